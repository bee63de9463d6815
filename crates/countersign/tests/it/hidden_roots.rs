//! No added file may hide a root that refuses the subject.

use std::fs;

use countersign_core::limits;
use countersign_sandbox::unlogged::ssh::Key;

use crate::release::*;
use crate::stand_ins::line;

const UNSETTLED: &str = "SUMS might refuse it";

/// `dist/app` has ada's signature, and a list with her signature in `dist/SUMS.ada-lovelace.sig` has it as `listed`.
fn listing(listed: &str) -> Release {
    let (mut release, ada) = (Release::new(), Key::new(1));
    release.trust(1, &[&format!("ada = {{ ssh = \"{}\" }}", ada.line())]);
    let list = line("app", listed);
    release.write("dist/app", "old");
    release.write("dist/app.sig", ada.sign("file", b"old"));
    release.write(
        "dist/SUMS.ada-lovelace.sig",
        ada.sign("file", list.as_bytes()),
    );
    release.write("dist/SUMS", list);
    release
}

#[test]
fn too_many_files_of_evidence_leave_a_list_unsettled() {
    let strangers = Key::new(9).sign("file", b"other");
    let most = limits::EVIDENCE_FILES.max;
    for (count, ending, content) in [(most + 1, "proof", ""), (most, "sig", &strangers)] {
        let (mut refusing, agreeing) = (listing("new"), listing("old"));
        for number in 0..count {
            refusing.write(&format!("dist/SUMS.{number}.{ending}"), content);
            agreeing.write(&format!("dist/SUMS.{number}.{ending}"), content);
        }
        _ = agreeing.expect("dist/app", true, &["ada"], "");
        _ = refusing.expect("dist/app", false, &[], UNSETTLED);
        _ = refusing.expect(
            "dist/app",
            false,
            &[],
            "over the limit of 256 evidence files",
        );
        refusing.options.allow_uncovered = true;
        assert!(!refusing.verify("dist").is_verified());

        fs::rename(refusing.path("dist/app"), refusing.path("app")).unwrap();
        refusing.options.evidence = vec![refusing.path("dist/app.sig"), refusing.path("dist/SUMS")];
        _ = refusing.expect("app", false, &[], UNSETTLED);
    }
}

#[test]
fn a_file_with_a_longer_name_does_not_take_the_signature_of_a_list() {
    let mut release = listing("new");
    release.write("dist/SUMS.ada-lovelace", "");
    _ = release.expect("dist/app", false, &["ada"], "app has changed");
    release.options.allow_uncovered = true;
    _ = release.expect("dist", false, &["ada"], "app has changed");
}

#[test]
fn the_signature_of_a_file_with_a_longer_name_is_not_held_against_a_list() {
    let release = listing("new");
    release.write("dist/SUMS.ada-lovelace", "notes");
    release.write(
        "dist/SUMS.ada-lovelace.sig",
        Key::new(1).sign("file", b"notes"),
    );
    assert_eq!(
        release.expect("dist/app", true, &["ada"], "").warnings,
        [""; 0]
    );
    assert_eq!(release.verify("dist").uncovered, ["SUMS"]);
}

#[cfg(feature = "openpgp")]
#[test]
fn a_clear_signed_list_is_found_behind_any_number_of_likelier_names() {
    use countersign_sandbox::unlogged::gpg;

    let ada = gpg::Key::new(1);
    let release = crate::openpgp::trusting(&ada.certificate(&[]));
    release.write("app.sig", ada.sign(&release.read("app")));
    release.write("0", "");
    for number in 0..limits::detached::LOOKED_INTO.max {
        fs::hard_link(release.path("0"), release.path(&format!("{number}-sum"))).unwrap();
    }
    for name in [
        "SHA256SUMS",
        "app.sha256",
        "app.sha256.asc",
        "SHA256SUMS.ada.asc",
    ] {
        release.write(name, gpg::clear_sign(&line("app", "new"), &[&ada]));
        _ = release.expect("app", false, &["ada"], "app has changed");
        fs::remove_file(release.path(name)).unwrap();
    }
}

#[test]
fn a_given_signature_finds_its_list_past_a_file_with_a_longer_name() {
    for (listed, verified, words) in [("old", true, ""), ("new", false, "app has changed")] {
        let mut release = listing(listed);
        release.write("dist/SUMS.ada-lovelace", "");
        release.write("app", "old");
        release.options.evidence = vec![release.path("dist/SUMS.ada-lovelace.sig")];
        _ = release.expect("app", verified, &["ada"], words);
        release.options.evidence.push(release.path("dist/app.sig"));
        _ = release.expect("app", verified, &["ada"], words);
    }
}

#[test]
fn a_list_beside_a_file_refuses_it_under_a_given_signature_of_any_name() {
    let mut release = listing("new");
    let renamed = release.path("manifest-ada.sig");
    fs::rename(release.path("dist/SUMS.ada-lovelace.sig"), &renamed).unwrap();
    release.options.evidence = vec![renamed, release.path("dist/app.sig")];
    _ = release.expect("dist/app", false, &["ada"], "app has changed");
}
