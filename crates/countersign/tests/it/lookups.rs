//! Signatures without a bundle, whose entries a running log is asked for.

use std::fs;

use countersign::{HashAlgorithm, Subject, Timestamp};
use countersign_core::encoding::base64;
use countersign_net::Client;
use countersign_sandbox::{Fault, Key, Leaf, Lie, Log, Sandbox, Service, Signed, Signer};
use serde_json::json;

use crate::published::PROVENANCE;
use crate::release::*;

/// A release that needs one signer, and that may ask the sandbox's log.
struct Online {
    sandbox: Sandbox,
    release: Release,
}

impl Online {
    fn new() -> Self {
        let sandbox = Sandbox::start().unwrap();
        let mut release = Release::new().needing_one();
        release.write("root.json", sandbox.trusted_root().to_string());
        release.options.offline = false;
        release.options.at = Timestamp::now();
        Self { sandbox, release }
    }

    fn person(&self, name: &str) -> Signer {
        let leaf = Leaf::email(&format!("{name}@example.org"), ISSUER, Timestamp::now());
        let key = Key::p256().unwrap();
        self.sandbox.instance().certify(key, &leaf).unwrap()
    }

    /// Signs and logs a file, and writes `STEM.sig` with any certificate.
    fn publish(&self, signer: &Signer, file: &str, stem: &str) -> Signed {
        let signed = signer.sign_message(&self.release.read(file)).unwrap();
        let instance = self.sandbox.instance();
        instance.log(&signed, Log::V1, Timestamp::now()).unwrap();
        self.release.write_pair(stem, &signed);
        signed
    }

    fn requests(&self) -> usize {
        self.sandbox.requests(Service::RekorV1)
    }
}

#[test]
fn a_pair_on_a_list_covers_its_folder_and_a_single_download() {
    let online = Online::new();
    let release = &online.release;
    release.write_list();
    online.publish(
        &online.person("ada"),
        "dist/checksums.txt",
        "dist/checksums.txt",
    );
    for subject in ["dist", "dist/app", "dist/checksums.txt"] {
        let before = online.requests();
        let verdict = release.expect(subject, true, &["ada"], "Rekor entry");
        assert_eq!(online.requests(), before + 1);
        assert!(
            !verdict.warnings.concat().contains("checksums.txt."),
            "{verdict:?}"
        );
    }
    release.write("dist/app", "changed");
    for subject in ["dist", "dist/app"] {
        _ = release.expect(subject, false, &["ada"], "has changed");
    }
}

#[test]
fn a_certificate_deep_in_a_folder_needs_no_cover_only_if_it_counted() {
    let online = Online::new();
    let release = &online.release;
    release.write("dist/sub/app", "one");
    let signed = online.publish(&online.person("ada"), "dist/sub/app", "dist/sub/app");
    _ = release.expect("dist", true, &["ada"], "");

    let other = online.person("eve").certificate.unwrap().to_pem();
    release.write("dist/sub/app.crt", &other);
    assert_eq!(release.verify("dist").uncovered, ["sub/app.crt"]);
    fs::remove_file(release.path("dist/sub/app.crt")).unwrap();
    release.write(
        "dist/sub/app.pem",
        signed.certificate.unwrap().to_pem() + &other,
    );
    assert_eq!(release.verify("dist").uncovered, ["sub/app.pem"]);
}

#[test]
fn a_pair_may_be_given_by_path_or_from_memory_under_any_names() {
    let mut online = Online::new();
    let list = online.release.write_list();
    online.publish(&online.person("ada"), "dist/checksums.txt", "elsewhere/x");
    let release = &mut online.release;
    let subject = Subject::from(countersign::Artifact::Bytes(b"one".into()))
        .with_evidence("certificate", release.read("elsewhere/x.pem"))
        .with_evidence("list", list)
        .with_evidence("signature", release.read("elsewhere/x.sig"));
    let policy = release.parse(&release.policy).unwrap();
    let report = countersign::verify(&policy, &[subject], &release.options).unwrap();
    assert!(report.is_verified(), "{report:?}");

    release.options.evidence = vec![
        release.path("elsewhere/x.sig"),
        release.path("elsewhere/x.pem"),
    ];
    for subject in ["dist", "dist/app", "dist/checksums.txt"] {
        release.options.offline = false;
        _ = release.expect(subject, true, &["ada"], "");
        release.options.offline = true;
        release.expect_no_verdict(subject, "needs the log");
    }
}

#[test]
fn a_key_and_an_identity_make_a_quorum_and_copies_count_once() {
    let mut online = Online::new();
    online.release.policy = POLICY.into();
    let ada = online.publish(&online.person("ada"), "app", "app");
    online.release.write_pair("app.copy", &ada);
    _ = online.release.expect("app", false, &["ada"], "");
    assert_eq!(online.requests(), 1);

    let cy = Signer::bare(Key::p256().unwrap());
    online.release.write("cy.pub", cy.key.public().to_pem());
    online.publish(&cy, "app", "app.cy");
    _ = online.release.expect("app", true, &["ada", "cy"], "");
}

#[test]
fn the_log_is_not_asked_in_vain() {
    let online = Online::new();
    let release = &online.release;
    online.publish(&online.person("eve"), "app", "app");
    release.expect_refusal("app", "nobody in the policy");
    let from_another_authority = release.person("ada").sign_message(&release.read("app"));
    release.write_pair("app", &from_another_authority.unwrap());
    release.expect_refusal("app", "certificate");

    release.write_list();
    online.publish(
        &online.person("ada"),
        "dist/checksums.txt",
        "dist/checksums.txt",
    );
    online.publish(&online.person("ada"), "dist/app", "dist/app");
    let signed = online.person("bo").sign_message(b"one").unwrap();
    let recipe = countersign_sandbox::Recipe::at(Timestamp::now());
    let bundle = online.sandbox.instance().bundle(&signed, recipe).unwrap();
    release.write("dist/app.sigstore.json", bundle.to_string());
    _ = release.expect("dist/app", true, &["bo"], "");
    assert_eq!(online.requests(), 0);
}

#[test]
fn only_a_sound_entry_for_this_signature_counts() {
    let online = Online::new();
    let release = &online.release;
    let ada = online.person("ada");
    release.write_pair("app", &ada.sign_message(&release.read("app")).unwrap());
    release.expect_refusal("app", "the log has no entry for it");

    online.publish(&ada, "app", "app");
    for (lie, cause) in [
        (Lie::BadPromise, "signed entry timestamp"),
        (Lie::BadProof, "inclusion-proof"),
        (Lie::BadHead, "checkpoint's signature"),
        (Lie::OtherData, ""),
    ] {
        online.sandbox.lie(Service::RekorV1, lie, 1);
        _ = release.expect("app", false, &[], cause);
    }
    online
        .sandbox
        .inject(Service::RekorV1, Fault::Status(403), 1);
    release.expect_no_verdict("app", "app.pem needs the log: Rekor v1");
    _ = release.expect("app", true, &["ada"], "");
}

#[test]
fn a_bare_envelope_is_found_in_each_kind_of_entry_even_if_laid_out_anew() {
    let online = Online::new();
    let release = &online.release;
    let digest = HashAlgorithm::Sha256.hash(&release.read("app"));
    for kind in ["dsse", "intoto"] {
        let signed = online
            .person("ada")
            .sign_statement(kind, &digest, PROVENANCE)
            .unwrap();
        let envelope = release.bare_envelope(&signed);
        release.write("app.intoto.jsonl", format!("{envelope}\n"));
        release.expect_refusal("app", "the log has no entry for it");

        let text = envelope.to_string();
        let pem = base64(signed.certificate.unwrap().to_pem());
        let spec = match kind {
            "dsse" => json!({"proposedContent": {"envelope": text, "verifiers": [pem]}}),
            _ => json!({"content": {"envelope": text}, "publicKey": pem}),
        };
        let entry = json!({"apiVersion": "0.0.1", "kind": kind, "spec": spec}).to_string();
        let url = format!(
            "{}/api/v1/log/entries",
            online.sandbox.url(Service::RekorV1)
        );
        let reply = Client::default()
            .post(&url, "application/json", entry)
            .send();
        assert_eq!(reply.unwrap().status(), 201);

        let recorded = format!("the {kind} 0.0.1 entry records");
        _ = release.expect("app", true, &["ada"], &recorded);
        release.write("app.intoto.jsonl", format!("{envelope:#}"));
        _ = release.expect("app", true, &["ada"], &recorded);
    }
}

#[test]
fn a_saved_bundle_replaces_nothing_and_serves_offline() {
    let mut online = Online::new();
    online.release.write_list();
    online.publish(
        &online.person("ada"),
        "dist/checksums.txt",
        "dist/checksums.txt",
    );
    let release = &mut online.release;
    release.write("dist/checksums.txt.sigstore.json", "someone else's");
    let mut expected = release.snapshot("dist");
    _ = release.expect("dist/app", true, &["ada"], "");
    assert_eq!(release.snapshot("dist"), expected);

    release.options.save_bundles = true;
    let saved = "checksums.txt.ada.sigstore.json";
    _ = release.expect("dist/app", true, &["ada"], saved);
    expected.insert(saved.into(), release.read(&format!("dist/{saved}")));
    release.options.evidence = ["sig", "pem"]
        .map(|ending| release.path(&format!("dist/checksums.txt.{ending}")))
        .into();
    _ = release.expect("dist/app", true, &["ada"], "");
    assert_eq!(release.snapshot("dist"), expected);

    release.options.evidence.clear();
    release.options.offline = true;
    let verdict = release.expect("dist/app", true, &["ada"], saved);
    assert!(!verdict.warnings.concat().contains("needs the log"));
}

#[test]
fn allow_uncovered_does_not_hide_a_change_from_a_list_that_needs_the_log() {
    let mut online = Online::new();
    online.release.options.allow_uncovered = true;
    online.release.write_list();
    online.publish(
        &online.person("ada"),
        "dist/checksums.txt",
        "dist/checksums.txt",
    );
    let release = &online.release;
    release.write("dist/app", "changed");
    release.write("dist/notes", "notes");
    let signed = online.person("ada").sign_message(b"notes").unwrap();
    let recipe = countersign_sandbox::Recipe::at(Timestamp::now());
    let bundle = online.sandbox.instance().bundle(&signed, recipe).unwrap();
    release.write("dist/notes.sigstore.json", bundle.to_string());
    _ = release.expect("dist", false, &["ada"], "has changed");
}

/// ada's list has `dist/app` as `listed`, and her two files have these stems.
fn listed_by_a_pair(listed: &str, signature: &str, certificate: &str) -> Online {
    let online = Online::new();
    let release = &online.release;
    release.write("dist/app", "old");
    release.write("dist/SUMS", crate::stand_ins::line("app", listed));
    online.publish(&online.person("ada"), "dist/SUMS", "ada");
    release.write(&format!("dist/{signature}.sig"), release.read("ada.sig"));
    release.write(&format!("dist/{certificate}.pem"), release.read("ada.pem"));
    online
}

#[test]
fn no_added_file_parts_a_signature_from_its_certificate() {
    for (signature, certificate, added, copy_of) in [
        ("SUMS", "SUMS.keyless", "SUMS.pem", "eve.pem"),
        ("SUMS", "SUMS.keyless", "SUMS.keyless.sig", "eve.sig"),
        ("SUMS", "SUMS.keyless", "SUMS.keyless", "empty"),
        ("SUMS.keyless", "SUMS", "SUMS.keyless", "empty"),
    ] {
        for (listed, verified, words) in [("old", true, ""), ("new", false, "app has changed")] {
            let online = listed_by_a_pair(listed, signature, certificate);
            let release = &online.release;
            online.publish(&online.person("eve"), "app", "eve");
            release.write("empty", "");
            release.write(&format!("dist/{added}"), release.read(copy_of));
            _ = release.expect("dist/app", verified, &["ada"], words);
        }
    }
}

#[test]
fn too_many_certificates_leave_a_list_unsettled() {
    let online = listed_by_a_pair("new", "SUMS", "SUMS.zz");
    let release = &online.release;
    online.publish(&online.person("bo"), "dist/app", "dist/app");
    for number in 0..40 {
        release.write(
            &format!("dist/SUMS.{number}.pem"),
            release.read("dist/app.pem"),
        );
    }
    _ = release.expect("dist/app", false, &[], "SUMS might refuse it");
}

#[test]
fn many_honest_pairs_stay_within_the_budget() {
    let online = Online::new();
    let release = &online.release;
    release.write_list();
    for number in 0..40 {
        let stem = format!("dist/checksums.txt.{number}");
        online.publish(&online.person("ada"), "dist/checksums.txt", &stem);
    }
    for subject in ["dist", "dist/app"] {
        _ = release.expect(subject, true, &["ada"], "");
    }
}
