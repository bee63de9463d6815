//! Folders: signed checksum lists, and files with signatures of their own.

use std::fs;

use countersign::HashAlgorithm::{Sha256, Sha512};

use crate::release::*;

const FILES: [(&str, &str); 2] = [("a.tar", "one\n"), ("docs/b é.txt", "two\n")];
const BOTH: &[&str] = &["ada", "cy"];

fn with_list(name: &str, line: impl Fn(&str, &[u8]) -> String) -> Release {
    let release = Release::new();
    FILES
        .iter()
        .for_each(|(file, text)| release.write(&format!("dist/{file}"), text));
    release.write(
        &format!("dist/{name}"),
        FILES
            .map(|(file, text)| line(file, text.as_bytes()))
            .concat(),
    );
    release.sign(&format!("dist/{name}"), BOTH);
    release
}

fn listed() -> Release {
    with_list("SHA256SUMS", |file, bytes| {
        format!("{}  {file}\n", Sha256.hash(bytes).to_hex())
    })
}

#[test]
fn published_forms_of_list_pass() {
    let _ = listed().expect("dist", true, BOTH, "2 files as in SHA256SUMS");
    let bsd = with_list("app_1.0_checksums.txt", |file, bytes| {
        format!("SHA512 (./{file}) = {}\r\n", Sha512.hash(bytes).to_hex())
    });
    let _ = bsd.expect("dist", true, BOTH, "2 files");
    let _ = bsd.expect(
        "dist/app_1.0_checksums.txt",
        true,
        BOTH,
        "only the list itself was checked",
    );
}

#[test]
fn changed_and_missing_files_are_each_named() {
    let mut release = listed();
    release.write("dist/a.tar", "one\r\n");
    fs::remove_file(release.path("dist/docs/b é.txt")).unwrap();
    let verdict = release.expect("dist", false, BOTH, "only its line ends differ");
    let failures: Vec<_> = verdict
        .failures()
        .map(|check| check.detail.split(':').next().unwrap())
        .collect();
    assert_eq!(
        failures,
        [
            "a.tar has changed",
            "docs/b é.txt is in SHA256SUMS, but is missing"
        ]
    );

    release.options.ignore_missing = true;
    let _ = release.expect("dist", false, BOTH, "a.tar has changed");
    release.write("dist/a.tar", "one\n");
    let _ = release.expect("dist", true, BOTH, "1 file in SHA256SUMS not here");
    fs::remove_file(release.path("dist/a.tar")).unwrap();
    let _ = release.expect(
        "dist",
        false,
        BOTH,
        "none of the files in SHA256SUMS is here",
    );
}

#[test]
fn an_added_file_is_refused_whatever_it_is_called() {
    let names = [
        "x",
        ".hidden",
        "docs/x",
        "SHA512SUMS",
        "x.proof",
        "SHA256SUMS.x.proof",
        "a.tar.sigstore.json",
        "SHA256SUMS.proof.proof",
    ];
    for name in names {
        let mut release = listed();
        release.write(&format!("dist/{name}"), "#!/bin/sh\n");
        assert_eq!(
            release.expect("dist", false, BOTH, "coverage").uncovered,
            [name]
        );
        release.options.allow_uncovered = true;
        assert_eq!(
            release.expect("dist", true, BOTH, "waived").uncovered,
            [name]
        );
    }
}

#[test]
fn a_list_is_not_believed_until_enough_have_signed_it() {
    let mut release = listed();
    release.write(
        "dist/SHA512SUMS",
        format!("{}  x\n", Sha512.hash(b"x").to_hex()),
    );
    release.write("dist/x", "x");
    release.sign("dist/SHA512SUMS", &["ada"]);
    let shortfall = "SHA512SUMS does not meet the policy";
    assert!(
        release
            .expect("dist", false, &["ada"], shortfall)
            .lacks_only_signatures()
    );
    release.options.allow_uncovered = true;
    assert_eq!(
        release.expect("dist", true, BOTH, shortfall).uncovered,
        ["SHA512SUMS", "x"]
    );
}

#[test]
fn a_list_cannot_reach_outside_its_folder() {
    let release = with_list("SHA256SUMS", |_, _| {
        format!("{}  ../app\n", Sha256.hash(b"a release\n").to_hex())
    });
    let _ = release.expect("dist", false, BOTH, "SHA256SUMS: line 1: the path ../app");
}

#[cfg(unix)]
#[test]
fn a_link_or_a_socket_is_refused_and_not_opened() {
    let release = listed();
    fs::rename(release.path("dist/a.tar"), release.path("a.tar")).unwrap();
    std::os::unix::fs::symlink("../a.tar", release.path("dist/a.tar")).unwrap();
    let _ = release.expect("dist", false, &[], "a symbolic link");
    fs::remove_file(release.path("dist/a.tar")).unwrap();
    let _socket = std::os::unix::net::UnixListener::bind(release.path("dist/a.tar")).unwrap();
    let _ = release.expect("dist", false, &[], "a FIFO, a socket or a device");
}

#[test]
fn files_may_be_signed_one_by_one() {
    let release = Release::new();
    for (name, signers) in [
        ("dist/app.tar", &["ada", "bo"]),
        ("dist/app.tar.gz", &["ada", "cy"]),
    ] {
        release.write(name, name);
        release.sign(name, signers);
    }
    assert!(
        release
            .expect("dist", true, &["ada"], "nothing shows that none is missing")
            .warnings
            .is_empty()
    );
    release.write("dist/app.tar.gz", "changed");
    let _ = release.expect("dist", false, &[], "app.tar.gz does not meet the policy");
}

#[test]
fn a_folder_with_nothing_signed_is_never_a_pass() {
    let mut release = Release::new();
    release.options.allow_uncovered = true;
    fs::create_dir(release.path("dist")).unwrap();
    let _ = release.expect("dist", false, &[], "no signed checksum list");
    release.write(
        "dist/SHA256SUMS",
        format!("{}  a\n", Sha256.hash(b"a").to_hex()),
    );
    release.write("dist/a", "a");
    let _ = release.expect("dist", false, &[], "no signed checksum list");
}

#[test]
fn given_evidence_may_lie_inside_the_folder() {
    let mut release = listed();
    fs::rename(
        release.path("dist/SHA256SUMS.proof"),
        release.path("dist/cy-signature"),
    )
    .unwrap();
    release.options.evidence = ["dist/cy-signature", "dist/SHA256SUMS.ada.sigstore.json"]
        .map(|name| release.path(name))
        .into();
    let _ = release.expect("dist", true, BOTH, "2 files");
    release.write("dist/cy-signature.x.proof", "#!/bin/sh\n");
    assert_eq!(
        release.expect("dist", false, BOTH, "coverage").uncovered,
        ["cy-signature.x.proof"]
    );
}

#[test]
fn a_listed_list_cannot_be_swapped_for_another_signed_one() {
    let release = listed();
    let line = |file: &str| {
        format!(
            "{}  {file}\n",
            Sha256.hash(&release.read(&format!("dist/{file}"))).to_hex()
        )
    };
    release.write("dist/a.tar.sha256", line("a.tar"));
    release.write(
        "dist/SHA256SUMS",
        ["a.tar", "a.tar.sha256", "docs/b é.txt"].map(line).concat(),
    );
    release.sign("dist/SHA256SUMS", BOTH);
    release.sign("dist/a.tar.sha256", BOTH);
    let _ = release.expect("dist", true, BOTH, "3 files");

    release.write("dist/old.tar", "an older release\n");
    release.write("dist/a.tar.sha256", line("old.tar"));
    release.sign("dist/a.tar.sha256", BOTH);
    let _ = release.expect("dist", false, BOTH, "a.tar.sha256 has changed");
}

#[test]
fn a_list_may_name_itself() {
    let release = listed();
    let own = format!("{}  SHA256SUMS\n", Sha256.hash(b"").to_hex());
    let start = [
        release.read("dist/SHA256SUMS"),
        own.into(),
        b"# a comment\n".repeat(400),
    ]
    .concat();
    let again = format!(
        "SHA512 (SHA256SUMS) = {}\n",
        Sha512.hash(&start[..4096]).to_hex()
    );
    release.write("dist/SHA256SUMS", [start, again.into()].concat());
    release.sign("dist/SHA256SUMS", BOTH);
    let _ = release.expect("dist", true, BOTH, "2 files");
}

#[test]
fn a_list_cannot_be_moved_over_a_file_that_it_lists() {
    let release = listed();
    let line =
        |bytes: &[u8]| format!("{}  plugins.sha256\n", Sha256.hash(bytes).to_hex()).into_bytes();
    let list = release.read("dist/SHA256SUMS");
    for name in [
        "SHA256SUMS",
        "SHA256SUMS.proof",
        "SHA256SUMS.ada.sigstore.json",
    ] {
        fs::remove_file(release.path(&format!("dist/{name}"))).unwrap();
    }
    for (listed, verified, words) in [
        (&list[..], true, "2 files"),
        (b"plugins", false, "it names itself"),
    ] {
        release.write("dist/plugins.sha256", [list.clone(), line(listed)].concat());
        release.sign("dist/plugins.sha256", BOTH);
        let _ = release.expect("dist", verified, BOTH, words);
    }
}

#[test]
fn evidence_beside_a_listed_file_is_reported_unless_it_is_also_something_else() {
    let release = listed();
    release.sign("dist/a.tar", &["bo", "cy"]);
    assert!(
        release
            .expect("dist", true, BOTH, "2 files")
            .warnings
            .is_empty()
    );
    release.sign("dist/a.tar", &["eve"]);
    release.write(
        "dist/a.tar.copy.sigstore.json",
        release.read("dist/SHA256SUMS.ada.sigstore.json"),
    );
    let verdict = release.expect("dist", true, BOTH, "from nobody in the policy");
    assert_eq!(verdict.warnings.len(), 2);

    let mut settings: serde_json::Value =
        serde_json::from_slice(&release.read("dist/a.tar.eve.sigstore.json")).unwrap();
    settings["admin"] = true.into();
    release.write("dist/a.tar.eve.sigstore.json", settings.to_string());
    assert_eq!(
        release.expect("dist", false, BOTH, "coverage").uncovered,
        ["a.tar.eve.sigstore.json"]
    );
}

#[test]
fn evidence_that_nothing_checked_is_named() {
    let mut release = listed();
    release.write(
        "dist/SHA256SUMS.sigstore.json",
        release.read("dist/SHA256SUMS.ada.sigstore.json"),
    );
    release.options.evidence = ["dist/SHA256SUMS.proof", "dist/SHA256SUMS.ada.sigstore.json"]
        .map(|name| release.path(name))
        .into();
    let verdict = release.expect("dist", true, BOTH, "2 files");
    assert_eq!(
        verdict.warnings,
        ["evidence that was not checked, and is in no signed list: SHA256SUMS.sigstore.json"]
    );
}

fn sha256_line(file: &str, bytes: &[u8]) -> String {
    format!("{}  {file}\n", Sha256.hash(bytes).to_hex())
}

#[test]
fn a_list_is_a_list_under_any_name() {
    for name in ["checksums-1.2.3.txt", "hashes", "app.tar.gz"] {
        let mut release = with_list(name, sha256_line);
        assert_eq!(release.expect("dist", true, BOTH, "2 files").roots, [name]);
        release.write("dist/a.tar", "changed");
        release.options.allow_uncovered = true;
        release.options.ignore_missing = true;
        let _ = release.expect("dist", false, BOTH, "a.tar has changed");
    }
}

#[test]
fn a_damaged_list_never_lets_a_changed_file_pass_as_uncovered() {
    let mut release = with_list("hashes", |file, bytes| {
        format!("Next file:\n{}", sha256_line(file, bytes))
    });
    release.write("dist/notes", "notes");
    release.sign("dist/notes", BOTH);
    release.options.allow_uncovered = true;
    let _ = release.expect(
        "dist",
        true,
        BOTH,
        "not read as a checksum list: hashes: line 1",
    );
    release.write("dist/a.tar", "changed");
    let verdict = release.expect("dist", false, BOTH, "hashes: line 1");
    assert!(
        verdict
            .failures()
            .any(|check| check.detail.contains("a.tar"))
    );
}

#[test]
fn a_signed_file_that_holds_a_bare_digest_is_plain_data() {
    let release = Release::new();
    release.write("dist/app", "app");
    release.write("dist/app.sha256", Sha256.hash(b"app").to_hex());
    release.sign("dist/app", BOTH);
    release.sign("dist/app.sha256", BOTH);
    assert!(
        release
            .expect("dist", true, BOTH, "2 files signed one by one")
            .warnings
            .is_empty()
    );
}

#[test]
fn roots_that_were_signed_apart_are_named() {
    let release = listed();
    release.write("dist/conf.d/old", "an older release");
    release.sign("dist/conf.d/old", &["bo", "cy"]);
    let verdict = release.expect("dist", true, &["cy"], "conf.d/old is not in SHA256SUMS");
    assert_eq!(verdict.roots, ["SHA256SUMS", "conf.d/old"]);
}

#[test]
fn another_tools_signature_needs_no_cover_but_a_key_does() {
    let release = listed();
    let armoured = "-----BEGIN PGP SIGNATURE-----\n\niAMEAP8=\n-----END PGP SIGNATURE-----\n";
    release.write("dist/SHA256SUMS.asc", armoured);
    release.write("dist/a.tar.bo.asc", armoured);
    let _ = release.expect(
        "dist",
        true,
        BOTH,
        "not checked, and is in no signed list: SHA256SUMS.asc and a.tar.bo.asc",
    );
    release.write(
        "dist/SHA256SUMS.asc",
        armoured.replace("SIGNATURE", "PUBLIC KEY BLOCK"),
    );
    release.write("dist/other.asc", armoured);
    assert_eq!(
        release.expect("dist", false, BOTH, "coverage").uncovered,
        ["SHA256SUMS.asc", "other.asc"]
    );
}

#[test]
fn a_list_may_be_given_from_elsewhere() {
    let mut release = listed();
    for name in [
        "SHA256SUMS",
        "SHA256SUMS.proof",
        "SHA256SUMS.ada.sigstore.json",
    ] {
        fs::rename(release.path(&format!("dist/{name}")), release.path(name)).unwrap();
    }
    release.options.evidence = vec![release.path("SHA256SUMS")];
    let _ = release.expect("dist", true, BOTH, "2 files");
    release.write("dist/a.tar", "changed");
    let _ = release.expect("dist", false, BOTH, "a.tar has changed");
}

#[test]
fn a_partial_pass_gives_the_files_that_it_checked() {
    let mut release = listed();
    fs::rename(release.path("dist/a.tar"), release.path("dist/a (1).tar")).unwrap();
    release.options.allow_uncovered = true;
    release.options.ignore_missing = true;
    let verdict = release.expect("dist", true, BOTH, "1 file as in");
    assert_eq!(verdict.covered, ["docs/b é.txt"]);
    assert_eq!(verdict.uncovered, ["a (1).tar"]);
}
