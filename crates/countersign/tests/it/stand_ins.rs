//! Files that nobody signed, under names that could have them taken for signed ones or for signatures.

use std::fs;

use countersign::HashAlgorithm::Sha256;
use countersign::Subject;
use countersign_sandbox::unlogged::ssh;

use crate::release::*;

const BOTH: &[&str] = &["ada", "bo"];

pub(crate) fn line(name: &str, content: &str) -> String {
    format!("{}  {name}\n", Sha256.hash(content.as_bytes()).to_hex())
}

#[test]
fn a_list_cannot_take_the_place_of_an_empty_file() {
    for (name, verified, words) in [
        ("site.conf", false, "the digest of an empty file"),
        ("SHA256SUMS", true, "1 file as in"),
        ("app_1.0_checksums.txt", true, "1 file as in"),
    ] {
        let release = Release::new();
        let list = format!("dist/{name}");
        release.write("dist/app", "one");
        release.write(&list, line("app", "one") + &line(name, ""));
        release.sign(&list, BOTH);
        _ = release.expect("dist", verified, BOTH, words);
    }
}

/// Puts a file under each name that the report gives to a signature.
fn assert_no_label_covers_a_file(release: &Release) {
    let signatures = release.expect("dist", true, BOTH, "").signatures;
    assert_eq!(signatures.len(), 2);
    for signature in signatures {
        fs::write(&signature.evidence, "unsigned").unwrap();
        let verdict = release.expect("dist", false, BOTH, "no signature covers 1 file");
        assert!(signature.evidence.ends_with(&verdict.uncovered[0]));
        fs::remove_file(&signature.evidence).unwrap();
    }
}

#[test]
fn a_file_that_is_named_as_a_report_names_a_signature_is_not_covered() {
    let mut release = Release::new();
    let list = release.write_list();
    release.sign("dist/checksums.txt", BOTH);
    let mut bundles = Vec::new();
    for name in BOTH {
        let bundle = format!("dist/checksums.txt.{name}.sigstore.json");
        bundles.extend(release.read(&bundle));
        bundles.push(b'\n');
        fs::remove_file(release.path(&bundle)).unwrap();
    }
    release.write("dist/checksums.txt.sigstore.json", bundles);
    assert_no_label_covers_a_file(&release);

    let (ada, bo) = (ssh::Key::new(1), ssh::Key::new(2));
    release.trust(
        2,
        &[
            &format!("ada = {{ ssh = \"{}\" }}", ada.line()),
            &format!("bo = {{ ssh = \"{}\" }}", bo.line()),
        ],
    );
    let signatures = ada.sign("file", &list) + &bo.sign("file", &list);
    release.write("dist/checksums.txt.sig", signatures);
    assert_no_label_covers_a_file(&release);
}

#[test]
fn a_file_that_is_named_as_a_report_names_a_given_list_is_not_covered() {
    let release = Release::new();
    release.write("SUMS", line("app", "one"));
    release.sign("SUMS", BOTH);
    release.write("dist/app", "one");
    release.write("dist/list", "unsigned");
    release.write("dist/the given list", "unsigned");
    let subject = Subject::path(release.path("dist"))
        .with_evidence("list", release.read("SUMS"))
        .with_evidence("ada", release.read("SUMS.ada.sigstore.json"))
        .with_evidence("bo", release.read("SUMS.bo.sigstore.json"));
    let policy = release.parse(&release.policy).unwrap();
    let report = countersign::verify(&policy, &[subject], &release.options).unwrap();
    assert!(!report.is_verified());
    assert_eq!(report.results()[0].uncovered, ["list", "the given list"]);
}

#[cfg(feature = "openpgp")]
#[test]
fn no_key_or_certificate_goes_uncovered_as_a_signature() {
    use countersign_sandbox::unlogged::gpg;

    let ada = gpg::Key::new(1);
    let release = crate::openpgp::trusting(&ada.certificate(&[]));
    let list = line("sub/app", "one");
    let signature = ada.sign(list.as_bytes());
    release.write("dist/sub/app", "one");
    release.write("dist/SUMS.sig", &signature);
    release.write("dist/SUMS", list);

    let key = gpg::Key::new(2).certificate(&[]);
    let block = gpg::armour("PUBLIC KEY BLOCK", &key);
    let stuffed = gpg::packet(2, &[b"\x04\n", block.as_bytes()].concat());
    let relabelled = |label| block.replace("PGP PUBLIC KEY BLOCK", label).into_bytes();
    for (name, content) in [
        ("SUMS.ca.crt", signature.clone()),
        ("SUMS.bundle", signature.clone()),
        ("sub/app.pem", signature.clone()),
        ("sub/app.sigstore.json", signature.clone()),
        ("sub/app.asc", stuffed),
        ("sub/app.asc", relabelled("PGP SIGNATURE")),
        ("sub/app.asc", relabelled("SSH SIGNATURE")),
        ("sub/app.asc", relabelled("PKCS7")),
    ] {
        let path = format!("dist/{name}");
        release.write(&path, content);
        assert_eq!(release.verify("dist").uncovered, [name]);
        fs::remove_file(release.path(&path)).unwrap();
    }
    release.write("dist/sub/app.asc", signature);
    _ = release.expect("dist", true, &["ada"], "");
}
