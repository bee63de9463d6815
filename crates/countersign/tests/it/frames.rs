//! Files that hold a text with its signatures. Those are of the text, and anyone can write what is around it.

use countersign::{Artifact, Subject, Verdict, check};
use countersign_sandbox::unlogged::{gpg, minisign};

use crate::openpgp::trusting;
use crate::release::*;
use crate::stand_ins::line;

const BARRED: &str = "of its text and not of the whole file";
const ONLY_TEXT: &str = "only the text inside";

/// For signify and for OpenPGP, a release that needs ada, and her `text` in a frame that is also a script.
fn framed(text: &str) -> [(Release, String); 2] {
    let key = minisign::Key::new(1);
    let mut by_signify = Release::new();
    by_signify.trust(1, &[&format!("ada = {{ minisign = \"{}\" }}", key.line())]);
    let embedded = key
        .signify(text.as_bytes())
        .replace("a signature", "; echo unsigned; exit");

    let key = gpg::Key::new(1);
    let begin = "-----BEGIN PGP SIGNATURE-----\n";
    let comment = format!("{begin}Comment: ; echo unsigned\n");
    let clear_signed = gpg::clear_sign(text, &[&key]).replace(begin, &comment);
    [
        (by_signify, embedded + text),
        (trusting(&key.certificate(&[])), clear_signed),
    ]
}

fn verify(release: &Release, subject: Subject) -> Verdict {
    let policy = release.parse(&release.policy).unwrap();
    let report = countersign::verify(&policy, &[subject], &release.options).unwrap();
    report.results()[0].clone()
}

#[test]
fn a_frame_passes_only_under_the_name_of_a_signed_text() {
    for text in [line("a", "one"), "a note\n".to_owned()] {
        for (release, file) in framed(&text) {
            for name in [
                "note.asc",
                "SHA256.sig",
                "bookworm.InRelease",
                "app_1.0.dsc",
                "app-CHECKSUM",
                "sha256.sum",
                "shasum.txt",
                "SHASUM",
                "CHECKSUMS.md",
                "checksums.TXT",
                "CHECKSUM (1)",
                "SHA256SUMS.txt.1",
            ] {
                release.write(name, &file);
                _ = release.expect(name, true, &["ada"], ONLY_TEXT);
            }
            for name in [
                "install.sh",
                "app.tar.gz",
                "SHA256SUMS.sh",
                "checksum",
                "update-checksums",
            ] {
                release.write(name, &file);
                let verdict = release.expect_failed(name, check::SUBJECT, BARRED);
                assert!(verdict.next_steps()[0].contains("do not run or unpack it"));
                assert_eq!(verdict.next_steps().len(), 1);
            }
        }
    }
}

#[test]
fn a_frame_is_no_detached_signature_of_itself() {
    for (mut release, file) in framed("a note\n") {
        release.write("install.sh", &file);
        release.write("install.sh.sig", &file);
        _ = release.expect("install.sh", false, &[], BARRED);
        release.options.evidence = vec![release.path("install.sh")];
        _ = release.expect("install.sh", false, &[], BARRED);
    }
}

#[test]
fn a_frame_does_not_pass_as_bytes_as_a_plain_file_or_despite_other_evidence() {
    for (mut release, file) in framed(&line("a", "one")) {
        release.write("SUMS.asc", &file);
        let path = release.path("SUMS.asc");
        for subject in [
            Artifact::Bytes(file.into_bytes()).into(),
            Subject::file(&path),
            Subject::path(&path).with_evidence("other", "junk"),
        ] {
            let verdict = verify(&release, subject);
            assert!(
                !verdict.is_verified() && verdict.warnings.concat().contains(BARRED),
                "{verdict:?}"
            );
        }
        release.options.evidence = vec![path];
        _ = release.expect("SUMS.asc", true, &["ada"], ONLY_TEXT);
    }
}

#[test]
fn a_renamed_list_covers_its_files_and_not_its_own_frame() {
    for (mut release, file) in framed(&line("a", "one")) {
        release.write("dist/a", "one");
        release.write("dist/SUMS.asc", &file);
        _ = release.expect("dist", true, &["ada"], ONLY_TEXT);

        std::fs::rename(release.path("dist/SUMS.asc"), release.path("dist/setup.sh")).unwrap();
        _ = release.expect("dist/a", true, &["ada"], "");
        _ = release.expect("dist", false, &[], BARRED);
        release.options.allow_uncovered = true;
        let verdict = release.expect("dist", true, &["ada"], BARRED);
        assert_eq!(verdict.covered, ["a"]);
        assert_eq!(verdict.uncovered, ["setup.sh"]);
    }
}

#[test]
fn a_frame_around_any_other_text_is_not_covered_in_a_folder() {
    for text in [
        "a note\n".to_owned(),
        format!("Origin: here\n{}", line("b", "two")),
    ] {
        let lists = framed(&line("a", "one"));
        for ((mut release, file), (_, list)) in framed(&text).into_iter().zip(lists) {
            release.write("dist/a", "one");
            release.write("dist/SUMS.asc", list);
            release.write("dist/setup.sh", &file);
            release.write("dist/sub/setup.sh", &file);
            _ = release.expect("dist", false, &[], BARRED);
            release.options.allow_uncovered = true;
            assert_eq!(
                release.expect("dist", true, &["ada"], BARRED).covered,
                ["a"]
            );
        }
    }
}

#[test]
fn a_frame_that_is_signed_whole_passes_under_any_name() {
    let [_, (release, file)] = framed(&line("a", "one"));
    release.write("dist/a", "one");
    release.write("dist/notes", &file);
    release.write("dist/notes.sig", gpg::Key::new(1).sign(file.as_bytes()));
    for subject in ["dist", "dist/notes"] {
        let verdict = release.expect(subject, true, &["ada"], "");
        assert!(!verdict.warnings.concat().contains(ONLY_TEXT));
    }
}
