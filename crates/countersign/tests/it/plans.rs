//! Signing by a plan: what it refuses before anything is logged, and what it leaves as it is.

use std::fs;

use countersign::HashAlgorithm::Sha256;
use countersign::sigstore::{IdentityToken, Trust};
use countersign::{Result, SignOptions, Signed, Signer, SignerOptions, SigningPlan, WitnessPolicy};
use countersign_sandbox::{Fault, Sandbox, Service};

use crate::release::*;
use crate::signing::start;

const GPG: &str = "-----BEGIN PGP SIGNATURE-----\n\niAMEAP8=\n-----END PGP SIGNATURE-----\n";

/// Signs under the release's policy.
fn sign(release: &Release, signer: &Signer, names: &[&str]) -> Result<Vec<Signed>> {
    let mut options = SignOptions::default();
    options.policy = Some(release.parse(&release.policy)?);
    let paths: Vec<_> = names.iter().map(|name| release.path(name)).collect();
    SigningPlan::new(&paths, signer, &options)?.sign(&|_| ())
}

#[track_caller]
fn expect_refusal(release: &Release, signer: &Signer, names: &[&str], text: &str) {
    let before = release.snapshot("");
    let error = sign(release, signer, names).unwrap_err().to_string();
    assert!(error.contains(text), "{error}");
    assert!(release.snapshot("") == before);
}

/// A signer who has not logged in yet.
fn person(release: &Release, sandbox: &Sandbox, email: &str, rekor_version: Option<u32>) -> Signer {
    release.write("instance.json", sandbox.trust_config().to_string());
    let mut options = SignerOptions::default();
    options.trust = Some(Trust::load_config(release.path("instance.json")).unwrap());
    options.login.token = Some(IdentityToken::parse(&sandbox.token(email).unwrap()).unwrap());
    options.rekor_version = rekor_version;
    Signer::new(options).unwrap()
}

/// From now on, a request to one of these services fails with an error that names no policy.
fn close(sandbox: &Sandbox, services: &[Service]) {
    for &service in services {
        sandbox.inject(service, Fault::TooManyRequests { retry_after: 3600 }, 100);
    }
}

fn line(name: &str, bytes: &str) -> String {
    format!("{}  {name}\n", Sha256.hash(bytes.as_bytes()).to_hex())
}

#[test]
fn the_builds_own_list_is_signed_as_it_is_and_its_signatures_are_no_difference() {
    let (_sandbox, release, [ada, bo, _]) = start();
    let list = format!(
        "# From the build.\r\n{}{}",
        line("./sub/b", "two"),
        line("a", "one")
    );
    release.write("dist/SHA256SUMS", &list);
    release.write("dist/SHA256SUMS.asc", GPG);
    release.write("dist/a.asc", GPG);
    for signer in [ada, bo] {
        assert_eq!(
            sign(&release, &signer, &["dist"]).unwrap()[0].warnings,
            [""; 0]
        );
    }
    assert_eq!(release.read("dist/SHA256SUMS"), list.as_bytes());
    let _ = release.expect("dist", true, &["ada", "bo"], "2 files");
}

#[test]
fn a_file_that_any_list_of_the_build_calls_corrupt_is_not_signed() {
    for list in ["dist/SHA256SUMS", "dist/checksums-1.4.txt"] {
        let (_sandbox, release, [ada, ..]) = start();
        release.write(list, line("a", "as built") + &line("sub/b", "two"));
        expect_refusal(&release, &ada, &["dist"], "a has changed");
        expect_refusal(&release, &ada, &[list], "a has changed");
    }
}

#[test]
fn a_file_that_a_root_beside_it_contradicts_is_not_signed() {
    let (_sandbox, release, [ada, bo, _]) = start();
    sign(&release, &ada, &["dist"]).unwrap();
    release.write("dist/a", "rebuilt");
    assert!(
        sign(&release, &ada, &["dist/a"]).unwrap()[0].warnings[0].contains("a has changed since")
    );
    fs::remove_file(release.path("dist/a")).unwrap();
    sign(&release, &bo, &["dist/SHA256SUMS"]).unwrap();
    release.write("dist/a", "rebuilt");
    expect_refusal(&release, &bo, &["dist/a"], "a has changed since");
}

#[test]
fn a_stranger_gets_not_even_a_certificate() {
    let (sandbox, mut release, [ada, ..]) = start();
    close(&sandbox, &[Service::Fulcio, Service::RekorV2]);
    let eve = person(&release, &sandbox, "eve@example.org", None);
    expect_refusal(
        &release,
        &eve,
        &["dist"],
        "nobody in the policy: eve@example.org",
    );

    release.policy = release
        .policy
        .replace("[\"ada\", \"bo\", \"cy\"]", "[\"bo\", \"cy\"]");
    expect_refusal(
        &release,
        &ada,
        &["dist"],
        "ada is in no group that it requires",
    );
    release.policy = release.policy.replace(sandbox.url(Service::Oidc), ISSUER);
    expect_refusal(
        &release,
        &ada,
        &["dist"],
        "nobody in the policy: ada@example.org",
    );
}

#[test]
fn services_that_the_policy_does_not_trust_are_never_asked() {
    let (sandbox, mut release, [_, _, cy]) = start();
    let other = Sandbox::start().unwrap();
    for services in [&sandbox, &other] {
        close(
            services,
            &[
                Service::Fulcio,
                Service::RekorV1,
                Service::RekorV2,
                Service::Sigsum,
            ],
        );
    }
    let elsewhere = person(&release, &other, "ada@example.org", None);
    expect_refusal(
        &release,
        &elsewhere,
        &["app"],
        "does not have the instance's certificate authority",
    );
    let other_logs = WitnessPolicy::parse(other.sigsum_policy().as_bytes()).unwrap();
    let elsewhere = Signer::sigsum(release.path("cy.key"), other_logs, None).unwrap();
    expect_refusal(
        &release,
        &elsewhere,
        &["app"],
        "does not trust the Sigsum log",
    );

    release.policy = release
        .policy
        .replace("[sigsum]\npolicy = \"sigsum.policy\"\n", "");
    expect_refusal(&release, &cy, &["app"], "does not say which Sigsum logs");
    release.policy += "witnesses = \"sigsum.policy\"\n";
    let on_v1 = person(&release, &sandbox, "ada@example.org", Some(1));
    expect_refusal(&release, &on_v1, &["app"], "none cosigns for Rekor v1");
}

#[test]
fn an_earlier_signature_that_the_policy_does_not_count_is_made_again() {
    let (sandbox, mut release, [ada, ..]) = start();
    let on_v1 = person(&release, &sandbox, "ada@example.org", Some(1));
    sign(&release, &on_v1, &["app"]).unwrap();
    assert!(!sign(&release, &ada, &["app"]).unwrap()[0].is_new);

    release.write(
        "rekor.policy",
        sandbox.instance().rekor_v2.witness_policy(2),
    );
    release.policy += "witnesses = \"rekor.policy\"\n";
    assert!(sign(&release, &ada, &["app"]).unwrap()[0].is_new);
    let again = sign(&release, &ada, &["app"]).unwrap().remove(0);
    assert_eq!(
        (again.is_new, again.evidence),
        (false, release.path("app.ada.sigstore.json"))
    );
}

/// ada at the sandbox, as if its signing configuration listed only these logs.
fn ada_with_logs(release: &Release, sandbox: &Sandbox, logs: &[Service]) -> Signer {
    let mut trust = Trust::load_config(release.path("config.json")).unwrap();
    trust.rekor_v2_config = trust
        .signing_config
        .replace(sandbox.signing_config(logs).to_string());
    Signer::keyless(&trust, Some(&sandbox.token("ada@example.org").unwrap())).unwrap()
}

#[test]
fn a_policy_with_witnesses_signs_at_rekor_v2_where_v1_is_the_default() {
    let (sandbox, mut release, _) = start();
    let ada = ada_with_logs(&release, &sandbox, &[Service::RekorV1]);
    release.write(
        "rekor.policy",
        sandbox.instance().rekor_v2.witness_policy(2),
    );
    release.policy += "witnesses = \"rekor.policy\"\n";
    sign(&release, &ada, &["app"]).unwrap();
    let _ = release.expect("app", false, &["ada"], "cosigned by");
    assert_eq!(sandbox.requests(Service::RekorV1), 0);
}

#[test]
fn an_instance_without_a_log_serves_only_a_policy_that_waives_it() {
    let (sandbox, mut release, _) = start();
    let ada = ada_with_logs(&release, &sandbox, &[]);
    expect_refusal(&release, &ada, &["app"], "lists no log");
    release.policy += "allow-unlogged = true\n";
    for is_new in [true, false] {
        assert_eq!(sign(&release, &ada, &["app"]).unwrap()[0].is_new, is_new);
    }
    let _ = release.expect("app", false, &["ada"], "not logged");
}

#[test]
fn a_batch_that_stops_says_how_far_it_came_and_a_second_run_does_the_rest() {
    let (sandbox, release, [ada, ..]) = start();
    sandbox.inject(Service::RekorV2, Fault::None, 1);
    sandbox.inject(Service::RekorV2, Fault::Status(400), 1);
    let error = sign(&release, &ada, &["app", "dist/a"]).unwrap_err();
    assert!(
        error.to_string().starts_with("signed 1 of 2 files"),
        "{error}"
    );
    assert!(error.hint().unwrap().contains("same command again"));
    let signed = sign(&release, &ada, &["app", "dist/a"]).unwrap();
    assert_eq!(signed.iter().filter(|one| one.is_new).count(), 1);
}

#[test]
fn stale_evidence_is_named_on_every_run() {
    let (_sandbox, release, [ada, bo, cy]) = start();
    for signer in [&bo, &cy] {
        sign(&release, signer, &["dist/a"]).unwrap();
    }
    release.write("dist/a", "rebuilt");
    for subject in ["dist/a", "dist/a", "dist"] {
        let warnings = sign(&release, &ada, &[subject]).unwrap().remove(0).warnings;
        let [proof, bundle] = warnings.as_slice() else {
            panic!("{warnings:?}")
        };
        assert!(proof.contains("a.proof is stale") && bundle.contains("a.sigstore.json is stale"));
    }
}

#[test]
fn a_look_alike_is_signed_only_through_a_list() {
    let (_sandbox, release, [ada, bo, cy]) = start();
    let policy = release
        .parse(&release.policy)
        .unwrap()
        .canonical_form()
        .unwrap();
    let look_alikes =
        [&b"DSSEv1 1 a 1 b"[..], Sha256.hash(b"").as_bytes(), &policy].map(<[u8]>::to_vec);
    for (bytes, number) in look_alikes.iter().zip(0..) {
        let name = format!("dist/{number}");
        release.write(&name, bytes);
        expect_refusal(&release, &ada, &["app", &name], "could pass for the other");
        expect_refusal(&release, &cy, &[&name], "could pass for the other");
    }
    for signer in [ada, bo] {
        sign(&release, &signer, &["dist"]).unwrap();
    }
    let _ = release.expect("dist/0", true, &["ada", "bo"], "");
}

#[cfg(feature = "ocm")]
mod packages {
    use countersign::Subject;
    use countersign_core::archive::Writer;

    use super::*;

    const PACKAGE: &str = "dist/sub/app.tar";

    fn write_package(release: &Release) {
        countersign_ocm::write_archive(
            &release.path("component"),
            "example.org/app",
            "1.0.0",
            &[("a", b"a")],
        )
        .unwrap();
        let mut tar = Writer::tar(Vec::new());
        for (name, bytes) in release.snapshot("component") {
            tar.add(&name, &bytes).unwrap();
        }
        release.write(PACKAGE, tar.finish().unwrap());
    }

    #[test]
    fn a_folder_lists_a_package_as_it_is_once_signed_and_a_second_run_changes_nothing() {
        let (_sandbox, release, [ada, ..]) = start();
        write_package(&release);
        assert!(
            sign(&release, &ada, &["dist", PACKAGE])
                .unwrap()
                .iter()
                .all(|signed| signed.is_new)
        );
        let before = release.snapshot("dist");
        assert!(
            sign(&release, &ada, &["dist", PACKAGE])
                .unwrap()
                .iter()
                .all(|signed| !signed.is_new)
        );
        assert!(release.snapshot("dist") == before);
    }

    #[test]
    fn a_package_is_not_rewritten_under_any_signature_over_it() {
        let (_sandbox, release, [ada, bo, _]) = start();
        write_package(&release);
        let digest = Sha256.hash(&release.read(PACKAGE)).to_hex();
        release.write("dist/sub/hashes", format!("{digest}  renamed.tar\n"));
        expect_refusal(&release, &ada, &[PACKAGE, "dist/sub/hashes"], "so void");
        for signature in ["dist/sub/hashes.asc", "dist/sub/app.tar.asc"] {
            release.write(signature, GPG);
            expect_refusal(&release, &ada, &[PACKAGE], "so void");
            expect_refusal(
                &release,
                &ada,
                &[&format!("{PACKAGE}//example.org/app:1.0.0")],
                "so void",
            );
            fs::remove_file(release.path(signature)).unwrap();
        }
        sign(&release, &ada, &["dist"]).unwrap();
        expect_refusal(&release, &bo, &[PACKAGE], "SHA256SUMS");
    }

    #[test]
    fn published_evidence_beside_a_package_changes_no_pass_and_is_never_voided() {
        let (sandbox, mut release, [ada, bo, _]) = start();
        write_package(&release);
        // An unrelated file under one of the new endings is no obstacle to signing.
        release.write(&format!("{PACKAGE}.provenance"), "built on Tuesday");
        sign(&release, &ada, &[PACKAGE, "app"]).unwrap();
        release.write(
            &format!("{PACKAGE}.provenance"),
            release.read("app.sigstore.json"),
        );
        expect_refusal(&release, &bo, &[PACKAGE], "so void");
        fs::remove_file(release.path(&format!("{PACKAGE}.provenance"))).unwrap();
        sign(&release, &bo, &[PACKAGE]).unwrap();

        let issuer = sandbox.url(Service::Oidc);
        let leaf = countersign_sandbox::Leaf::email("ada@example.org", issuer, release.options.at);
        let key = countersign_sandbox::Key::p256().unwrap();
        let person = sandbox.instance().certify(key, &leaf).unwrap();
        release.write_pair(
            PACKAGE,
            &person.sign_message(&release.read(PACKAGE)).unwrap(),
        );
        release.write(&format!("{PACKAGE}.bundle"), "# v2 git bundle\n");
        let requests = sandbox.requests(Service::RekorV1);
        for offline in [true, false] {
            release.options.offline = offline;
            assert_eq!(
                release.expect(PACKAGE, true, &["ada", "bo"], "").format,
                "ocm"
            );
        }
        assert_eq!(sandbox.requests(Service::RekorV1), requests);
    }

    #[test]
    fn evidence_beside_a_package_cannot_refuse_it_and_a_root_list_can() {
        let (_sandbox, release, [ada, bo, _]) = start();
        write_package(&release);
        let unsigned = release.read(PACKAGE);
        for signer in [&ada, &bo] {
            sign(&release, signer, &[PACKAGE, "app"]).unwrap();
        }
        release.write(
            &format!("{PACKAGE}.sigstore.json"),
            release.read("app.sigstore.json"),
        );
        assert_eq!(
            release
                .expect(PACKAGE, true, &["ada", "bo"], "not counted")
                .format,
            "ocm"
        );
        let policy = release.parse(&release.policy).unwrap();
        let as_file = countersign::verify(
            &policy,
            &[Subject::file(release.path(PACKAGE))],
            &release.options,
        );
        assert!(!as_file.unwrap().is_verified());

        release.write(
            "SHA256SUMS",
            format!("{}  app.tar\n", Sha256.hash(&unsigned).to_hex()),
        );
        for signer in [&ada, &bo] {
            sign(&release, signer, &["SHA256SUMS"]).unwrap();
        }
        fs::rename(release.path(PACKAGE), release.path("app.tar")).unwrap();
        let _ = release.expect("app.tar", false, &["ada", "bo"], "app.tar has changed");
    }
}

#[test]
fn a_list_of_the_whole_folder_that_has_a_signature_is_the_one_to_sign() {
    let (_sandbox, release, [ada, bo, _]) = start();
    release.write(
        "dist/checksums.txt",
        line("a", "one") + &line("sub/b", "two"),
    );
    sign(&release, &ada, &["dist/checksums.txt"]).unwrap();
    sign(&release, &bo, &["dist"]).unwrap();
    assert!(!release.path("dist/SHA256SUMS").exists());
    let _ = release.expect("dist", true, &["ada", "bo"], "checksums.txt");
}

#[test]
fn a_sidecar_or_a_list_with_the_builds_paths_stops_a_corrupt_file() {
    for (list, text) in [
        ("dist/a.sha256", line("a", "other")),
        ("dist/sums.txt", line("out/a", "other")),
    ] {
        let (_sandbox, release, [ada, _, _]) = start();
        release.write(list, text);
        expect_refusal(&release, &ada, &["dist"], list.trim_start_matches("dist/"));
    }
}

#[test]
fn a_subject_that_is_spelt_twice_is_signed_once() {
    let (_sandbox, release, [ada, _, _]) = start();
    let signed = sign(&release, &ada, &["dist/a", "dist/sub/../a"]).unwrap();
    assert_eq!(signed.len(), 1);
}

#[test]
fn an_address_enters_no_log_unless_its_owner_agrees_and_is_asked_for_once() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering};

    let (sandbox, release, _) = start();
    release.write("instance.json", sandbox.trust_config().to_string());
    let asked = Arc::new(AtomicUsize::new(0));
    let ada = |answer: bool| {
        let mut options = SignerOptions::default();
        options.trust = Some(Trust::load_config(release.path("instance.json")).unwrap());
        let token = sandbox.token("ada@example.org").unwrap();
        options.login.token = Some(IdentityToken::parse(&token).unwrap());
        let asked = asked.clone();
        options.confirm_email = Some(Arc::new(move |email| {
            assert_eq!(email, "ada@example.org");
            asked.fetch_add(1, Ordering::Relaxed);
            answer
        }));
        Signer::new(options).unwrap()
    };
    sign(&release, &ada(true), &["dist/a", "dist/sub/b"]).unwrap();
    assert_eq!(asked.load(Ordering::Relaxed), 1);
    close(&sandbox, &[Service::Fulcio]);
    expect_refusal(&release, &ada(false), &["app"], "nothing was signed");
}

#[test]
fn a_clearsigned_copy_of_the_list_is_a_signature_only_with_the_same_text() {
    let (_sandbox, release, [ada, _, _]) = start();
    let list = line("a", "one") + &line("sub/b", "two");
    let clearsigned =
        |text: &str| format!("-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA512\n\n{text}{GPG}");
    release.write("dist/SHA256SUMS", &list);
    for other in [
        clearsigned(&(line("c", "three") + &list)),
        clearsigned(&list) + "more\n",
    ] {
        release.write("dist/SHA256SUMS.asc", other);
        expect_refusal(&release, &ada, &["dist"], "SHA256SUMS.asc is new");
    }
    release.write("dist/SHA256SUMS.asc", clearsigned(&list));
    sign(&release, &ada, &["dist"]).unwrap();
}
