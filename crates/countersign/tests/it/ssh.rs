//! SSH signatures, and the lines that hold their keys.

use countersign::{Draft, Subject, check};
use countersign_core::encoding;
use countersign_sandbox::unlogged::ssh::Key;

use crate::release::*;

const APP: &[u8] = b"a release\n";
const ADA: &str = r#"ada = { ssh = "ada.pub" }"#;

fn trusting(key: &Key) -> Release {
    let mut release = Release::new();
    release.write("ada.pub", format!("{} ada@laptop\n", key.line()));
    release.trust(1, &[ADA]);
    release
}

#[test]
fn a_signature_counts_for_its_key_its_namespace_and_its_bytes() {
    let key = Key::new(1);
    let mut release = trusting(&key);
    release.write(
        "app.sig",
        Key::new(2).sign("file", APP) + &key.sign("file", APP),
    );
    _ = release.expect("app", true, &["ada"], "in no log");
    for (signature, check, cause) in [
        (
            key.sign("file", b"other"),
            check::SIGNATURE,
            "the file has changed",
        ),
        (
            Key::new(2).sign("file", APP),
            check::SIGNER,
            "nobody in the policy: SSH key SHA256:",
        ),
        (
            key.sign("git", APP),
            check::NAMESPACE,
            r#"expected "file", found "git""#,
        ),
    ] {
        release.write("app.sig", signature);
        _ = release.expect_failed("app", check, cause);
    }
    release.trust(
        1,
        &[r#"ada = [{ ssh = "ada.pub" }, { ssh = "ada.pub", namespace = "git" }]"#],
    );
    _ = release.expect("app", true, &["ada"], "");
}

#[test]
fn no_byte_of_a_signature_can_change() {
    let mut key = Key::new(1);
    key.device = Some(1);
    let release = trusting(&key);
    let good = key.sign_bare("file", APP);
    release.write("app.sig", encoding::pem("SSH SIGNATURE", &good));
    _ = release.expect("app", true, &["ada"], "SSH security key");
    for place in 0..good.len() {
        let mut changed = good.clone();
        changed[place] ^= 1;
        release.write("app.sig", encoding::pem("SSH SIGNATURE", &changed));
        assert!(!release.verify("app").is_verified(), "{place}");
    }
}

#[test]
fn a_security_key_is_another_key_than_its_numbers_alone() {
    let mut key = Key::new(1);
    key.device = Some(0);
    let release = trusting(&key);
    _ = release.expect("app", false, &[], "ssh-keygen -Y sign -f KEY -n file");
    release.write("app.sig", key.sign("file", APP));
    _ = release.expect("app", true, &["ada"], "with no touch");
    release.write("app.sig", Key::new(1).sign("file", APP));
    _ = release.expect_failed("app", check::SIGNER, "nobody in the policy");
}

#[test]
fn a_key_credential_takes_no_ssh_signature() {
    let key = Key::new(1);
    let mut release = trusting(&key);
    release.write("app.sig", key.sign("file", APP));
    let as_key = r#"ada = { key = "ada.pub" }"#;
    release.trust(1, &[as_key]);
    _ = release.expect(
        "app",
        false,
        &[],
        "it is an SSH signature; only a signer such as { ssh",
    );
    release.trust(
        1,
        &[
            as_key,
            &format!("bo = {{ ssh = \"{}\" }}", Key::new(2).line()),
        ],
    );
    _ = release.expect("app", false, &[], "ada has that key as a `key`");

    release.trust(1, &[as_key, r#"bo = { ssh = "ada.pub" }"#]);
    release.expect_invalid("already belongs to \"ada\"");
    release.trust(1, &[r#"ada = [{ key = "ada.pub" }, { ssh = "ada.pub" }]"#]);
    _ = release.expect("app", true, &["ada"], "");
}

#[test]
fn an_option_is_enforced_or_named() {
    let key = Key::new(1);
    let mut release = trusting(&key);
    let write = |release: &Release, start: &str| {
        release.write("ada.pub", format!("{start} {}\n", key.line()))
    };
    for start in [
        "ada@example.org",
        "no-reply@example.org",
        r#"ada namespaces="git,file""#,
    ] {
        write(&release, start);
        assert_eq!(release.parse(&release.policy).unwrap().warnings(), [""; 0]);
    }
    for (start, named) in [
        (r#"ada valid-before="20270101""#, "valid-before"),
        (
            r#"ada namespaces="file",valid-after="20270101""#,
            "valid-after",
        ),
        ("*@example.org cert-authority", "cert-authority"),
        ("Cert-Authority", "Cert-Authority"),
        ("verify-required", "verify-required"),
        (r#"command="echo ssh-ed25519 AAAA""#, "command="),
        (
            r#"ada namespaces="git""#,
            "write the signer's `namespace` as git",
        ),
        (r#"ada namespaces="*,!file""#, "does not plainly allow"),
    ] {
        write(&release, start);
        release.expect_invalid(named);
    }
    write(&release, r#"ada valid-before="20270101""#);
    release.trust(1, &[r#"ada = { key = "ada.pub" }"#]);
    assert!(release.parse(&release.policy).unwrap().warnings()[0].contains("valid-before"));
}

#[test]
fn an_allowed_signers_file_gives_a_signer_for_each_name() {
    let [ada, bo, bos_other] = [1, 2, 3].map(Key::new);
    let mut release = trusting(&ada);
    let lines = format!(
        "ada@example.org {}\nbo namespaces=\"git\" {}\nbo {}\n",
        ada.line(),
        bo.line(),
        bos_other.line()
    );
    release.write("ada.pub", lines.replace("namespaces=\"git\" ", ""));
    release.expect_invalid("3 keys found where one is expected");

    release.write("allowed_signers", lines);
    let mut draft = Draft::new(release.path(""));
    draft
        .add_ssh_key_file(release.path("allowed_signers"))
        .unwrap();
    release.policy = draft.finish().unwrap().0;
    release.write(
        "app.sig",
        bo.sign("git", APP) + &bos_other.sign("file", APP),
    );
    let verdict = release.expect("app", false, &["bo"], "has 1, needs 2");
    assert_eq!(verdict.signatures.len(), 2);
}

#[test]
fn a_draft_from_a_release_takes_the_key_and_the_namespace() {
    let mut release = Release::new();
    release.write("app.sig", Key::new(1).sign("app@example.org", APP));
    let mut draft = Draft::new(release.path(""));
    draft
        .add_signers_of(&Subject::path(release.path("app")))
        .unwrap();
    release.policy = draft.finish().unwrap().0;
    _ = release.expect("app", true, &["key"], "app@example.org");
}

#[cfg(feature = "net")]
mod signing {
    use countersign::{Result, SignOptions, Signed, Signer, SignerOptions, SigningPlan};
    use countersign_core::key::KeyKind;
    use countersign_keys::KeyFormat;

    use super::*;

    fn make_key(release: &Release, name: &str, kind: KeyKind) {
        let key = countersign_keys::Signer::generate(kind).unwrap();
        key.save(release.path(name), KeyFormat::Pkcs8).unwrap();
        release.write(
            &format!("{name}.pub"),
            key.public_key().to_openssh("").unwrap(),
        );
    }

    fn ssh_signer(release: &Release, key: &str) -> Signer {
        let mut who = SignerOptions::default();
        who.key = Some(release.path(key));
        who.ssh = true;
        Signer::new(who).unwrap()
    }

    /// Under the policy, the method is left to be chosen.
    fn sign(release: &Release, key: &str, path: &str, under_policy: bool) -> Result<Signed> {
        let mut who = SignerOptions::default();
        who.key = Some(release.path(key));
        who.ssh = !under_policy;
        let mut options = SignOptions::default();
        options.policy = under_policy.then(|| release.parse(&release.policy).unwrap());
        let signer = Signer::new(who)?;
        Ok(SigningPlan::new(&[release.path(path)], &signer, &options)?
            .sign(&|_| ())?
            .remove(0))
    }

    #[test]
    fn each_kind_of_key_signs_once_and_replaces_nothing() {
        let mut release = Release::new();
        release.write("dist/a", "one");
        let kinds = [
            KeyKind::Ed25519,
            KeyKind::P256,
            KeyKind::P384,
            KeyKind::P521,
            KeyKind::Rsa(2048),
        ];
        let names = ["a", "b", "c", "d", "e"];
        for (name, kind) in names.into_iter().zip(kinds) {
            make_key(&release, name, kind);
            let before = release.snapshot("dist");
            assert!(sign(&release, name, "dist", false).unwrap().is_new);
            let after = release.snapshot("dist");
            assert!(before.iter().all(|(name, bytes)| after[name] == *bytes));
            assert!(!sign(&release, name, "dist", false).unwrap().is_new);
            assert_eq!(release.snapshot("dist"), after);
        }
        let signers = names.map(|name| format!("{name} = {{ ssh = \"{name}.pub\" }}"));
        release.trust(5, &signers.each_ref().map(String::as_str));
        _ = release.expect("dist", true, &names, "SHA256SUMS.sig");
    }

    #[test]
    fn the_policy_gives_the_method_and_the_namespace_and_keeps_strangers_out() {
        let mut release = Release::new();
        make_key(&release, "ada", KeyKind::Ed25519);
        make_key(&release, "eve", KeyKind::P256);
        release.trust(1, &[r#"ada = { ssh = "ada.pub", namespace = "app" }"#]);
        sign(&release, "ada", "app", false).unwrap();
        _ = release.expect_failed("app", check::NAMESPACE, "found \"file\"");
        assert!(sign(&release, "ada", "app", true).unwrap().is_new);
        _ = release.expect("app", true, &["ada"], "");

        let refusal = |release: &Release| {
            let mut options = SignOptions::default();
            options.policy = release.parse(&release.policy).ok();
            SigningPlan::new(
                &[release.path("app")],
                &ssh_signer(release, "eve"),
                &options,
            )
            .unwrap_err()
        };
        assert!(
            refusal(&release)
                .to_string()
                .contains("nobody in the policy: SSH key")
        );
        release.trust(1, &[r#"eve = { key = "eve.pub" }"#]);
        assert!(
            refusal(&release)
                .hint()
                .unwrap()
                .contains("add it as `ssh` too")
        );
    }

    #[test]
    fn a_second_run_over_a_shells_star_signs_no_signature() {
        let release = Release::new();
        make_key(&release, "ada", KeyKind::Ed25519);
        sign(&release, "ada", "app", false).unwrap();
        let before = release.snapshot("");
        let paths = [release.path("app"), release.path("app.sig")];
        countersign::sign(&paths, &ssh_signer(&release, "ada")).unwrap();
        assert_eq!(release.snapshot(""), before);
    }

    #[test]
    fn the_signature_of_an_earlier_build_is_kept_and_named() {
        let release = Release::new();
        make_key(&release, "ada", KeyKind::Ed25519);
        sign(&release, "ada", "app", false).unwrap();
        let earlier = release.read("app.sig");
        release.write("app", "the next build");
        let signed = sign(&release, "ada", "app", false).unwrap();
        assert!(signed.is_new && signed.warnings[0].contains("app.sig is stale"));
        assert_eq!(release.read("app.sig"), earlier);
    }

    #[test]
    fn a_list_that_someone_has_signed_with_another_tool_is_the_one_that_is_signed() {
        let release = Release::new();
        make_key(&release, "ada", KeyKind::Ed25519);
        let list = release.write_list();
        release.write(
            "dist/checksums.txt.minisig",
            countersign_sandbox::unlogged::minisign::Key::new(1).signify(&list),
        );
        let signed = sign(&release, "ada", "dist", false).unwrap();
        assert_eq!(signed.evidence, release.path("dist/checksums.txt.sig"));
    }
}
