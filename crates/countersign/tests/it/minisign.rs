//! The signatures of minisign and signify.

use countersign::{Draft, HashAlgorithm::Sha256, Subject, check};
use countersign_sandbox::unlogged::minisign::{Key, blake2b};

use crate::release::*;

const APP: &[u8] = b"a release\n";

fn trusting(key: &Key) -> Release {
    let mut release = Release::new();
    release.write(
        "ada.pub",
        format!("untrusted comment: a key\n{}\n", key.line()),
    );
    release.trust(1, &[r#"ada = { minisign = "ada.pub" }"#]);
    release
}

#[test]
fn each_form_counts_for_these_bytes_and_this_key_only() {
    let (key, mut impostor) = (Key::new(1), Key::new(2));
    impostor.id = key.id;
    let release = trusting(&key);
    let forms = |key: &Key, bytes| {
        [
            key.minisign("ED", "1.0", bytes),
            key.minisign("Ed", "1.0", bytes),
            key.signify(bytes),
        ]
    };
    for signature in forms(&key, APP) {
        for text in [signature.replace('\n', "\r\n"), signature] {
            release.write("app.minisig", text);
            _ = release.expect(
                "app",
                true,
                &["ada"],
                "minisign key AB00000000000001, in no log",
            );
        }
    }
    for signature in [forms(&key, b"other"), forms(&impostor, APP)].concat() {
        release.write("app.minisig", signature);
        _ = release.expect_failed("app", check::SIGNATURE, "the file has changed");
    }
    release.write("app.minisig", Key::new(2).signify(APP));
    _ = release.expect_failed("app", check::SIGNER, "nobody in the policy");
}

#[test]
fn the_trusted_comment_is_signed_and_shown() {
    let key = Key::new(1);
    let release = trusting(&key);
    for algorithm in ["ED", "Ed"] {
        let signature = key.minisign(algorithm, "version:1.0\tfile:app", APP);
        release.write("app.minisig", &signature);
        _ = release.expect("app", true, &["ada"], "version:1.0 file:app");
        release.write("app.minisig", signature.replace("1.0", "2.0"));
        _ = release.expect_failed("app", check::TRUSTED_COMMENT, "not the one that was signed");
    }
    let signature = key.minisign("ED", "1.0", APP);
    release.write("app.minisig", signature.split("\ntrusted").next().unwrap());
    _ = release.expect("app", false, &[], "its trusted comment is missing");
}

#[test]
fn the_parts_that_minisign_signs_do_not_pass_for_files() {
    let key = Key::new(1);
    let release = trusting(&key);
    let with_comment = [key.raw(&blake2b(APP)), b"timestamp:1".to_vec()].concat();
    for part in [blake2b(APP), with_comment] {
        release.write("app", &part);
        release.write("app.sig", key.signify(&part));
        _ = release.expect_failed(
            "app",
            check::SIGNATURE_FORM,
            "a signed part of a minisign signature",
        );
    }
}

#[test]
fn several_signers_of_a_long_file_are_all_verified() {
    let keys = [1, 2, 3].map(Key::new);
    let mut release = Release::new();
    let signers = keys
        .each_ref()
        .map(|key| format!("k{} = {{ minisign = \"{}\" }}", key.id[0], key.line()));
    release.trust(3, &signers.each_ref().map(String::as_str));
    // No second hash of this fits into the budget, unless the policy assures it.
    let long = vec![7; 41 << 20];
    release.write("app", &long);
    release.write("app.sig", keys.map(|key| key.signify(&long)).concat());
    _ = release.expect("app", true, &["k1", "k2", "k3"], "");
}

#[test]
fn an_embedded_list_covers_its_files() {
    let key = Key::new(1);
    let release = trusting(&key);
    let list = format!("SHA256 (a) = {}\n", Sha256.hash(b"one").to_hex());
    let signed = key.signify(list.as_bytes()) + &list;
    release.write("dist/a", "one");
    release.write("dist/SHA256.sig", &signed);
    for subject in ["dist", "dist/a", "dist/SHA256.sig"] {
        _ = release.expect(subject, true, &["ada"], "");
    }
    release.write("dist/SHA256", &list);
    assert_eq!(release.expect("dist", true, &["ada"], "").roots, ["SHA256"]);
    release.write("dist/SHA256", list.repeat(2));
    _ = release.expect_failed("dist/SHA256", check::SUBJECT, "a text of its own");

    std::fs::remove_file(release.path("dist/SHA256")).unwrap();
    release.write("dist/b", "two");
    let line = format!("SHA256 (b) = {}", Sha256.hash(b"two").to_hex());
    release.write("dist/SHA256.sig", signed.replace("a signature", &line));
    assert!(release.verify("dist/a").is_verified() && !release.verify("dist/b").is_verified());
    release.write("dist/SHA256.sig", signed + &line);
    _ = release.expect_failed("dist/b", check::SIGNATURE, "the file has changed");
}

#[test]
fn a_comment_that_quotes_a_checksum_does_not_make_a_list() {
    let key = Key::new(1);
    let mut release = trusting(&key);
    let comment = format!("SHA256 (app) = {}", Sha256.hash(APP).to_hex());
    release.write("given", key.minisign("ED", &comment, APP));
    release.options.evidence = vec![release.path("given")];
    _ = release.expect("app", true, &["ada"], "");
}

#[test]
fn one_key_under_two_ids_or_a_secret_key_is_refused() {
    let (key, mut renamed) = (Key::new(1), Key::new(1));
    renamed.id = [9; 8];
    let mut release = trusting(&key);
    release.trust(
        2,
        &[
            r#"ada = { minisign = "ada.pub" }"#,
            &format!("bo = {{ minisign = \"{}\" }}", renamed.line()),
        ],
    );
    release.expect_invalid("already belongs to \"ada\"");
    let secret = countersign_core::encoding::base64([&b"EdSc"[..], &[0; 154]].concat());
    release.write("ada.pub", format!("untrusted comment: a key\n{secret}\n"));
    release.expect_invalid("this is a private key");
}

#[test]
fn a_key_is_drafted_and_inspected() {
    let key = Key::new(1);
    let mut release = trusting(&key);
    release.write("app.minisig", key.minisign("ED", "version 1", APP));
    for (name, claim) in [("ada.pub", "public key"), ("app", "version 1")] {
        let items = countersign::inspect(&Subject::path(release.path(name))).unwrap();
        let said = serde_json::to_string(&items).unwrap();
        assert!(
            said.contains(claim) && said.contains("AB00000000000001"),
            "{said}"
        );
    }
    for (given, name) in [(release.path("ada.pub"), "ada"), (key.line().into(), "key")] {
        let mut draft = Draft::new(release.path(""));
        draft.add_key_file(given).unwrap();
        release.policy = draft.finish().unwrap().0;
        _ = release.expect("app", true, &[name], "");
    }
}
