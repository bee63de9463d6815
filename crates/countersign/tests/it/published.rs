//! Evidence as other tools publish it: under their names, and without a bundle.

use countersign::{Draft, HashAlgorithm, Subject};
use countersign_core::encoding::base64;
use countersign_core::key::KeyKind;
use countersign_sandbox::{Key, Recipe, Signed, Signer, Version};

use crate::release::*;

pub(crate) const PROVENANCE: &str = "https://slsa.dev/provenance/v1";
const OPENPGP: &str = "-----BEGIN PGP SIGNATURE-----\n\niAMEAP8=\n-----END PGP SIGNATURE-----\n";

impl Release {
    /// Any one signer is enough.
    pub(crate) fn needing_one(mut self) -> Self {
        self.policy = self.policy.replace("threshold = 2", "threshold = 1");
        self
    }

    /// Writes `STEM.sig` and `STEM.pem` as cosign 2 does.
    pub(crate) fn write_pair(&self, stem: &str, signed: &Signed) {
        self.write(&format!("{stem}.sig"), base64(&signed.signature));
        if let Some(leaf) = &signed.certificate {
            self.write(&format!("{stem}.pem"), base64(leaf.to_pem()));
        }
    }

    /// Writes `dist/app` and a list that has it, and gives the list.
    pub(crate) fn write_list(&self) -> Vec<u8> {
        self.write("dist/app", "one");
        let digest = HashAlgorithm::Sha256.hash(b"one").to_hex();
        self.write("dist/checksums.txt", format!("{digest}  app\n"));
        self.read("dist/checksums.txt")
    }

    /// The envelope as the SLSA generators publish it.
    pub(crate) fn bare_envelope(&self, signed: &Signed) -> serde_json::Value {
        let bundle = self.instance.assemble(signed, Version::V3, &[], &[]);
        let mut envelope = bundle["dsseEnvelope"].clone();
        if let Some(leaf) = &signed.certificate {
            envelope["signatures"][0]["cert"] = leaf.to_pem().into();
        }
        envelope
    }

    #[track_caller]
    pub(crate) fn expect_no_verdict(&self, name: &str, text: &str) {
        assert!(self.expect(name, false, &[], text).is_undecided());
    }

    #[track_caller]
    pub(crate) fn expect_refusal(&self, name: &str, text: &str) {
        assert!(!self.expect(name, false, &[], text).is_undecided());
    }

    fn signed_by(&self, name: &str, bytes: &[u8]) -> Signed {
        self.person(name).sign_message(bytes).unwrap()
    }

    fn bundle_of(&self, signed: &Signed) -> String {
        let bundle = self.instance.bundle(signed, Recipe::at(signed_at()));
        bundle.unwrap().to_string()
    }
}

#[test]
fn a_bundle_is_found_under_each_name_in_use() {
    let release = Release::new().needing_one();
    let bundle = release.bundle_of(&release.signed_by("ada", &release.write_list()));
    for ending in [
        "bundle",
        "cosign.bundle",
        "intoto.jsonl",
        "publish.attestation",
        "provenance",
        "sig",
    ] {
        let name = format!("dist/checksums.txt.{ending}");
        release.write(&name, &bundle);
        for subject in ["dist", "dist/app", "dist/checksums.txt"] {
            _ = release.expect(subject, true, &["ada"], &name);
        }
        std::fs::remove_file(release.path(&name)).unwrap();
    }
}

#[test]
fn a_refusal_names_each_likely_file_and_says_why_it_was_not_used() {
    let release = Release::new().needing_one();
    let signed = release.signed_by("ada", &release.write_list());
    let authority = release.instance.ca.chain()[1].to_pem();
    for (ending, content, why) in [
        ("sig", OPENPGP, "it is an OpenPGP signature"),
        ("asc", OPENPGP, "it is an OpenPGP signature"),
        (
            "sig",
            "-----BEGIN SSH SIGNATURE-----\n",
            "it is an SSH signature",
        ),
        ("sig", "untrusted comment: a\nRUQA\n", "it is a minisign"),
        ("sig", "", "it is empty"),
        (
            "sig",
            "<html>Not Found</html>",
            "its content is not a bundle",
        ),
        (
            "bundle",
            "```json\n{\"payloadType\": 1}\n```",
            "it was pasted with the fence",
        ),
        ("bundle", "# v2 git bundle\n", "it is a git bundle"),
        ("bundle", r#"{"mediaType": "x"}"#, "missing field"),
        (
            "provenance",
            r#"{"predicateType": "x"}"#,
            "not a Sigstore bundle: it is an in-toto",
        ),
        ("pem", &authority, "it is a certificate, but not"),
        ("pem", &signed.key.to_pem(), "it is a key"),
        (
            "crt",
            &signed.certificate.unwrap().to_pem(),
            "it is a signing certificate, and no",
        ),
    ] {
        let name = format!("dist/checksums.txt.{ending}");
        release.write(&name, content);
        for subject in ["dist", "dist/app", "dist/checksums.txt"] {
            release.expect_refusal(subject, &format!("{name}: {why}"));
        }
        std::fs::remove_file(release.path(&name)).unwrap();
    }
}

#[test]
fn the_provenance_of_a_whole_release_is_pointed_out_to_its_own_files() {
    let release = Release::new().needing_one();
    let digest = HashAlgorithm::Sha256.hash(&release.read("app"));
    let signed = release
        .person("ada")
        .sign_statement("app", &digest, PROVENANCE);
    release.write("multiple.intoto.jsonl", release.bundle_of(&signed.unwrap()));
    release.expect_refusal("app", "multiple.intoto.jsonl: it is not named for any file");
    release.write("other", "other");
    assert!(
        !release
            .verify("other")
            .warnings
            .concat()
            .contains("multiple")
    );
}

#[test]
fn other_files_however_many_or_large_do_not_disturb_a_pass() {
    let release = Release::new().needing_one();
    let signed = release.signed_by("ada", &release.read("app"));
    release.write("app.zz.bundle", release.bundle_of(&signed));
    for number in 0..300 {
        release.write(&format!("app.{number}.sig"), OPENPGP);
    }
    for ending in ["bundle", "pem", "provenance"] {
        let file = std::fs::File::create(release.path(&format!("app.{ending}"))).unwrap();
        file.set_len(1 << 30).unwrap();
    }
    assert!(
        release
            .expect("app", true, &["ada"], "")
            .warnings
            .is_empty()
    );

    // Nor does real evidence past the limit, which under the names that `sign` writes is refused.
    release.sign("app", &["bo"]);
    for number in 0..300 {
        release.write(&format!("app.{number}.sig"), base64(&signed.signature));
    }
    _ = release.expect("app", true, &["ada", "bo"], "");
}

#[test]
fn offline_a_pair_gives_no_verdict_and_disturbs_no_pass() {
    let release = Release::new().needing_one();
    let list = release.write_list();
    release.write_pair("dist/checksums.txt", &release.signed_by("ada", &list));
    for subject in ["dist", "dist/app", "dist/checksums.txt"] {
        release.expect_no_verdict(subject, "checksums.txt.sig with ");
        release.expect_no_verdict(subject, "checksums.txt.pem needs the log");
    }
    release.sign("dist/checksums.txt", &["bo"]);
    for subject in ["dist", "dist/app", "dist/checksums.txt"] {
        _ = release.expect(subject, true, &["bo"], "");
    }
}

#[test]
fn a_changed_file_is_refused_though_another_waits_for_the_log() {
    let release = Release::new().needing_one();
    release.write_list();
    release.sign("dist/checksums.txt", &["bo"]);
    release.write("dist/app", "changed");
    release.write("dist/extra", "extra");
    release.write_pair("dist/extra", &release.signed_by("ada", b"extra"));
    release.expect_refusal("dist", "has changed");
}

#[test]
fn what_could_never_count_is_refused_without_the_log() {
    let release = Release::new().needing_one();
    release.write_pair("app", &release.signed_by("eve", &release.read("app")));
    release.expect_refusal("app", "app.pem names eve@example.org");
    release.write_pair("app", &release.signed_by("ada", b"other"));
    release.expect_refusal("app", "the file has changed since");
    release.write_pair("app", &release.signed_by("ada", b"a release\r\n"));
    release.expect_refusal("app", "line ends");
    std::fs::remove_file(release.path("app.pem")).unwrap();
    release.expect_refusal("app", "no certificate came with it");

    let digest = HashAlgorithm::Sha256.hash(&release.read("app"));
    let signed = release
        .person("ada")
        .sign_statement("app", &digest, "https://example.org/scan");
    release.write(
        "app.intoto.jsonl",
        release.bare_envelope(&signed.unwrap()).to_string(),
    );
    release.expect_refusal("app", "the kind of statement");
}

#[test]
fn only_a_key_needs_no_log_under_allow_unlogged() {
    for kind in [
        KeyKind::P256,
        KeyKind::P384,
        KeyKind::Ed25519,
        KeyKind::Rsa(2048),
    ] {
        let mut release = Release::new().needing_one();
        let cy = Signer::bare(Key::generate(kind).unwrap());
        release.write("cy.pub", cy.key.public().to_pem());
        let signed = cy.sign_message(&release.write_list()).unwrap();
        release.write("dist/checksums.txt.sig", &signed.signature);
        release.expect_no_verdict("dist", "allow-unlogged");

        release.policy += "allow-unlogged = true\n";
        _ = release.expect("dist", true, &["cy"], "not logged");
        _ = release.expect("dist/app", true, &["cy"], "not logged");
        release.write("app.sig", &signed.signature);
        release.expect_refusal("app", "no key in the policy made it");
        release.write_pair("app", &release.signed_by("ada", &release.read("app")));
        release.expect_no_verdict("app", "needs the log");
    }
}

#[test]
fn a_model_signature_is_named_and_no_file_is_called_changed() {
    let mut release = Release::new().needing_one();
    release.write("model/weights", "weights");
    let digest = HashAlgorithm::Sha256.hash(b"the digests of all files");
    let kind = "https://model_signing/signature/v1.0";
    let signed = release.person("ada").sign_statement("model", &digest, kind);
    release.write("model/model.sig", release.bundle_of(&signed.unwrap()));
    for evidence in [vec![], vec![release.path("model/model.sig")]] {
        release.options.evidence = evidence;
        for subject in ["model", "model/weights"] {
            let verdict = release.expect(subject, false, &[], "it is a model signature");
            assert!(!serde_json::to_string(&verdict).unwrap().contains("changed"));
        }
    }
}

#[test]
fn inspect_and_a_draft_read_the_signer_from_the_certificate() {
    let release = Release::new();
    let list = release.write_list();
    release.write_pair("dist/checksums.txt", &release.signed_by("ada", &list));
    for name in [
        "dist",
        "dist/app",
        "dist/checksums.txt.sig",
        "dist/checksums.txt.pem",
    ] {
        let subject = Subject::path(release.path(name));
        let items = countersign::inspect(&subject).unwrap();
        let mut facts = items.iter().flat_map(|item| &item.facts);
        assert!(
            facts.any(|fact| fact.value == "ada@example.org"),
            "{items:?}"
        );

        let mut draft = Draft::new(release.path(""));
        draft.add_signers_of(&subject).unwrap();
        let (text, _) = draft.finish().unwrap();
        assert!(text.contains(r#"identity = "ada@example.org""#), "{text}");
        assert!(!text.contains("it is in no log"), "{text}");
    }
}
