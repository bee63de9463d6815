//! Subjects that look like signatures, as a shell's `*` brings them in.

use countersign::{Report, Subject};

use crate::release::*;
use crate::stand_ins::line;

const BOTH: &[&str] = &["ada", "bo"];

fn verify(release: &Release, names: &[&str]) -> Report {
    let subjects = names.iter().map(|name| Subject::path(release.path(name)));
    let subjects = Subject::without_signatures(subjects.collect());
    let policy = release.parse(&release.policy).unwrap();
    countersign::verify(&policy, &subjects, &release.options).unwrap()
}

/// Asserts that `app` passes, and that `name` is refused with `text` in its verdict.
#[track_caller]
fn expect_refused(release: &Release, name: &str, text: &str) {
    let report = verify(release, &[name, "app"]);
    let [app, other] = report.results() else {
        panic!("{report:#?}");
    };
    assert!(app.is_verified() && !other.is_verified() && other.subject.ends_with(name));
    assert!(format!("{other:?}").contains(text), "{other:#?}");
}

#[test]
fn the_signatures_that_are_passed_over_are_named() {
    let release = Release::new();
    release.write("SUMS", line("app", "a release\n"));
    release.sign("SUMS", BOTH);
    release.sign("app", &["cy"]);
    let report = verify(&release, &["SUMS.ada.sigstore.json", "app", "app.proof"]);
    assert!(report.is_verified() && report.results().len() == 1);
    let summary = report.results()[0].summary.last().unwrap();
    for words in ["passed over", "SUMS.ada.sigstore.json", "app.proof"] {
        assert!(summary.contains(words), "{summary}");
    }
}

#[test]
fn a_file_that_a_root_names_is_never_passed_over() {
    let mut release = Release::new();
    let signed = release.person("ada").sign_message(&release.read("app"));
    release.write_pair("app", &signed.unwrap());
    let list = line("app", "a release\n") + &line("app.pem", "ours") + &line("app.sig", "ours");
    release.write("SUMS", list);
    release.sign("SUMS", BOTH);
    for name in ["app.pem", "app.sig"] {
        expect_refused(&release, name, "has changed");
    }

    release.write("elsewhere/SUMS", release.read("SUMS"));
    release.sign("elsewhere/SUMS", BOTH);
    std::fs::remove_file(release.path("SUMS")).unwrap();
    release.options.evidence = vec![release.path("elsewhere/SUMS")];
    expect_refused(&release, "app.pem", "has changed");
}

#[test]
fn a_certificate_is_passed_over_only_if_it_is_a_signers() {
    let release = Release::new();
    release.sign("app", BOTH);
    let app = release.read("app");
    let stranger = release.person("eve");
    let of_another_authority = Release::new().person("ada");
    for signer in [stranger, of_another_authority] {
        release.write_pair("app", &signer.sign_message(&app).unwrap());
        expect_refused(&release, "app.pem", "none of the policy's signers");
        expect_refused(&release, "app.pem", "name the folder");
    }

    release.write_pair("app", &release.person("ada").sign_message(&app).unwrap());
    let report = verify(&release, &["app", "app.pem", "app.sig"]);
    assert!(
        report.is_verified() && report.results().len() == 1,
        "{report:#?}"
    );

    std::fs::remove_file(release.path("app.sig")).unwrap();
    let report = verify(&release, &["app", "app.pem"]);
    assert!(report.is_verified() && report.results().len() == 1);
}

#[test]
fn nothing_is_passed_over_for_a_list_that_nobody_signed() {
    let release = Release::new();
    release.sign("app", BOTH);
    release.write("settings", line("x", "anything"));
    release.sign("settings", &["eve"]);
    expect_refused(
        &release,
        "settings.eve.sigstore.json",
        "not a file that was signed",
    );
}
