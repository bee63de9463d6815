//! From one policy to the next.

use countersign::{HashAlgorithm, Policy, PolicyChange, Report};
use countersign_sandbox::{Instance, Setup};

use crate::release::*;

/// Writes and reads the policy `name`, which follows `old`.
fn follow(release: &Release, name: &str, old: &Policy, text: &str) -> Policy {
    let previous = format!(
        "version = 1\nprevious = \"{}\"",
        old.hash().unwrap().to_hex()
    );
    release.write(name, text.replace("version = 1", &previous));
    Policy::load(release.path(name)).unwrap()
}

fn approve(release: &Release, name: &str, signers: &[&str]) {
    let form = Policy::load(release.path(name)).unwrap().canonical_form();
    let file = format!("{name}.approval");
    release.write(&file, form.unwrap());
    release.sign(&file, signers);
    std::fs::remove_file(release.path(&file)).unwrap();
}

/// The first policy, and a second in which di takes the place of bo. Nobody has approved it.
fn replacing_bo() -> (Release, Policy, Policy) {
    let release = Release::new();
    let first = release.parse(POLICY).unwrap();
    let second = follow(&release, "second.toml", &first, &POLICY.replace("bo", "di"));
    (release, first, second)
}

fn accept(release: &Release, trusted: &Policy, chain: &[&Policy]) -> Report {
    let chain: Vec<Policy> = chain.iter().copied().cloned().collect();
    countersign::accept(trusted, &chain, &release.options)
}

/// Asserts that the last step to be judged fails `check`, and that `text` is in its verdict.
#[track_caller]
fn refused(report: &Report, check: &str, text: &str) {
    let last = report.results().last().unwrap();
    let shown = serde_json::to_string_pretty(last).unwrap();
    let has_failed = last.failures().any(|failure| failure.check == check);
    assert!(
        !report.is_verified() && has_failed && shown.contains(text),
        "{shown}"
    );
}

#[test]
fn each_step_needs_the_quorum_of_the_one_before() {
    let (release, first, second) = replacing_bo();
    let third = follow(&release, "third.toml", &second, &POLICY.replace("bo", "em"));
    approve(&release, "second.toml", &["ada", "di"]);
    approve(&release, "third.toml", &["ada", "bo"]);
    let report = accept(&release, &first, &[&second, &third]);
    refused(&report, "quorum", "has 1, needs 2");
    assert_eq!(report.results().len(), 1);

    approve(&release, "second.toml", &["cy"]);
    assert!(accept(&release, &first, &[&second]).is_verified());
    refused(
        &accept(&release, &first, &[&second, &third]),
        "quorum",
        "has 1, needs 2",
    );

    approve(&release, "third.toml", &["di"]);
    let report = accept(&release, &first, &[&second, &third]);
    assert!(report.is_verified());
    assert_eq!(report.results()[1].digest, third.hash().ok());
    assert!(!accept(&release, &first, &[]).is_verified());
}

#[test]
fn a_step_that_is_skipped_repeated_or_taken_back_is_refused_though_it_is_approved() {
    let (release, first, second) = replacing_bo();
    let third = follow(&release, "third.toml", &second, &POLICY.replace("bo", "em"));
    release.write("first.toml", POLICY);
    let stored = Policy::load(release.path("first.toml")).unwrap();
    for name in ["first.toml", "second.toml", "third.toml"] {
        approve(&release, name, &["ada", "cy"]);
    }
    for (trusted, chain, cause) in [
        (&first, vec![&third], "every policy in between"),
        (&first, vec![&third, &second], "every policy in between"),
        (&first, vec![&second, &second], "no next step"),
        (&first, vec![&second, &third, &stored], "no step leads back"),
        (&third, vec![&second], "no step leads back"),
        (&third, vec![&stored], "names no previous policy"),
    ] {
        refused(&accept(&release, trusted, &chain), "previous", cause);
    }
}

#[test]
fn comments_and_layout_may_change_after_approval_and_trust_may_not() {
    let (release, first, _) = replacing_bo();
    approve(&release, "second.toml", &["ada", "cy"]);
    let text = POLICY.replace("bo", "di");
    let commented = follow(
        &release,
        "second.toml",
        &first,
        &format!("# A comment.\n\n{text}"),
    );
    assert!(accept(&release, &first, &[&commented]).is_verified());

    let weaker = follow(
        &release,
        "second.toml",
        &first,
        &text.replace("threshold = 2", "threshold = 1"),
    );
    refused(&accept(&release, &first, &[&weaker]), "quorum", "has 0");
    release.write(
        "cy.pub",
        countersign_sandbox::Key::p256().unwrap().public().to_pem(),
    );
    let other_key = follow(&release, "second.toml", &first, &text);
    refused(&accept(&release, &first, &[&other_key]), "quorum", "has 0");
}

#[test]
fn no_signature_of_a_file_a_list_or_a_statement_is_an_approval() {
    let (release, first, second) = replacing_bo();
    release.sign("second.toml", &["ada", "bo", "cy"]);
    refused(
        &accept(&release, &first, &[&second]),
        "quorum",
        "an ordinary signature of the file",
    );

    let hash = second.hash().unwrap();
    release.write("second.toml.approval", second.canonical_form().unwrap());
    release.write(
        "SHA256SUMS",
        format!("{}  second.toml.approval\n", hash.to_hex()),
    );
    release.sign("SHA256SUMS", &["ada", "bo"]);
    for name in ["ada", "bo"] {
        let statement =
            release
                .person(name)
                .sign_statement("x", &hash, "https://slsa.dev/provenance/v1");
        release.file_bundle("second.toml.approval", name, &statement.unwrap());
    }
    assert!(release.verify("second.toml.approval").is_verified());
    refused(
        &accept(&release, &first, &[&second]),
        "quorum",
        "the kind of statement",
    );
}

#[test]
fn approvals_are_judged_by_the_old_trust_settings() {
    let mut release = Release::new();
    let first = release.parse(POLICY).unwrap();
    release.instance = Instance::new(&Setup::around(signed_at())).unwrap();
    release.write("root.json", release.instance.trusted_root().to_string());
    release.write("sigsum.policy", release.instance.sigsum.policy(None, 2));
    let second = follow(&release, "second.toml", &first, POLICY);
    approve(&release, "second.toml", &["ada", "bo", "cy"]);
    refused(&accept(&release, &first, &[&second]), "quorum", "has 0");
}

#[test]
fn the_new_keys_enter_the_hash_only_when_they_are_there() {
    let release = Release::new();
    let form = |text: &str| {
        String::from_utf8(release.parse(text).unwrap().canonical_form().unwrap()).unwrap()
    };
    assert!(!form(POLICY).contains("previous") && !form(POLICY).contains("\"release\""));
    let hex = HashAlgorithm::Sha256.hash(b"").to_hex();
    let both = form(&format!(
        "previous = \"{}\"\nrelease.name = \"app\"\n{POLICY}",
        hex.to_uppercase()
    ));
    let added = format!(r#""previous":"{hex}","release":{{"name":"app"}},"#);
    assert_eq!(both.replace(&added, ""), form(POLICY));
    assert!(both.contains(&added));

    let at_the_end = release.parse(&format!("{POLICY}previous = \"{hex}\"\n"));
    assert!(
        at_the_end
            .unwrap_err()
            .to_string()
            .contains("previous is inside [")
    );
}

#[test]
fn every_change_of_trust_is_told() {
    let release = Release::new();
    let other = Instance::new(&Setup::around(signed_at())).unwrap();
    release.write("other.json", other.trusted_root().to_string());
    release.write("other.policy", other.sigsum.policy(None, 2));
    release.write("lenient.policy", release.instance.sigsum.policy(None, 1));
    let added = |lines: &str| format!("{POLICY}{lines}");
    let old = release.parse(POLICY).unwrap();
    for (text, gain, loss) in [
        (
            POLICY.replace("bo", "di"),
            "di becomes a signer: di@example.org",
            "di is no longer a signer",
        ),
        (
            POLICY.replace("bo@", "b0@"),
            "bo can now sign as b0@",
            "bo can no longer sign as b0@",
        ),
        (
            POLICY.replace("= 2", "= 1"),
            "ada can now release alone",
            "ada can no longer release alone",
        ),
        (
            POLICY.replace("= 2", "= 1"),
            "could release go from 2 to 1",
            "needs 2 of ada, bo and cy, in place of 1",
        ),
        (
            POLICY.replace("= 2", "= 3"),
            "cy is now needed for every release",
            "cy is no longer needed",
        ),
        (
            POLICY.replace(", \"cy\"]", "]"),
            "cy counts toward no release",
            "cy now counts",
        ),
        (
            POLICY.replace("= \"team\"", "= \"bo\""),
            "needs bo, in place of team",
            "needs team",
        ),
        (
            POLICY.replace("team", "crew"),
            "The new group crew",
            "The group crew is gone",
        ),
        (
            POLICY.replace("root.json", "other.json"),
            "trusted root changes",
            "trusted root changes",
        ),
        (
            POLICY.replace("sigsum.policy", "other.policy"),
            "now trusts the log",
            "no longer trusts the witness",
        ),
        (
            POLICY.replace("sigsum.policy", "lenient.policy"),
            "to at least 1 of",
            "to at least 2 of",
        ),
        (
            POLICY
                .replace("= 2", "= 3")
                .replace("{ key = \"cy.pub\" }", "{ github-release = \"o/r\" }"),
            "No later policy could ever be approved, since cy cannot",
            "cy can now sign as",
        ),
        (
            added("witnesses = \"other.policy\""),
            "Sigstore changes from none",
            "to none",
        ),
        (
            added("allow-unlogged = true"),
            "need no longer be in a log",
            "must now be in a log",
        ),
        (
            added("allow-no-sct = true"),
            "need no longer be in a certificate log",
            "must now be in a cert",
        ),
        (
            added("predicate-types = [\"urn:x\"]"),
            "urn:x now counts",
            "urn:x no longer counts",
        ),
        (
            added("[release]\nname = \"app\""),
            "must now name app",
            "need no longer be named",
        ),
    ] {
        let new = release.parse(&text).unwrap();
        for (from, to, wanted) in [(&old, &new, gain), (&new, &old, loss)] {
            let told = PolicyChange::new(from, to).describe().unwrap().join("\n");
            assert!(told.contains(wanted), "{wanted}:\n{told}");
        }
    }
    let same = follow(&release, "same.toml", &old, POLICY);
    assert_eq!(PolicyChange::new(&old, &same).describe().unwrap(), [""; 0]);
}

#[cfg(feature = "net")]
#[test]
fn signers_approve_through_a_plan_once_each_and_a_newcomer_cannot() {
    let (_sandbox, release, [ada, bo, cy]) = crate::signing::start();
    let first = release.parse(&release.policy.replace("bo", "di")).unwrap();
    let second = follow(&release, "second.toml", &first, &release.policy);
    let approve = |old, signer| {
        let plan = countersign::SigningPlan::approval(&PolicyChange::new(old, &second), signer)?;
        let is_new = plan.sign(&|_| ())?[0].is_new;
        Ok::<_, countersign::Error>((is_new, plan.standing().unwrap().is_verified()))
    };
    assert!(
        approve(&first, &bo)
            .unwrap_err()
            .to_string()
            .contains("nobody in the policy")
    );
    assert!(
        approve(&second, &ada)
            .unwrap_err()
            .to_string()
            .contains("no next step")
    );
    assert_eq!(approve(&first, &ada), Ok((true, false)));
    assert_eq!(approve(&first, &ada), Ok((false, false)));
    assert_eq!(approve(&first, &cy), Ok((true, true)));
    assert!(accept(&release, &first, &[&second]).is_verified());
    assert!(!release.path("second.toml.approval").exists());
    assert!(
        release
            .path("second.toml.approval.ada.sigstore.json")
            .exists()
    );
}

/// What `diff` says when ada's key file, which a credential of this kind names, is replaced.
fn told_of_key(kind: &str, old: &[u8], new: &[u8]) -> String {
    let release = Release::new();
    let text = format!("version = 1\nrequire = \"ada\"\nsigners.ada.{kind} = \"ada.key\"");
    let [old, new] = [old, new].map(|key| {
        release.write("ada.key", key);
        release.parse(&text).unwrap()
    });
    PolicyChange::new(&old, &new).describe().unwrap().join("\n")
}

#[test]
fn another_key_under_the_same_id_is_told_in_full() {
    use countersign_core::encoding::{base64, from_base64};
    let [old, other] =
        [1, 2].map(|seed| countersign_sandbox::unlogged::minisign::Key::new(seed).line());
    let mut forged = from_base64(&other).unwrap();
    forged[..10].copy_from_slice(&from_base64(&old).unwrap()[..10]);
    let new = base64(forged);
    let told = told_of_key("minisign", old.as_bytes(), new.as_bytes());
    let [gain, loss] = told.lines().collect::<Vec<_>>()[..] else {
        panic!("{told}")
    };
    assert!(
        gain.contains("can now sign") && gain.contains(&new),
        "{told}"
    );
    assert!(
        loss.contains("can no longer") && loss.contains(&old),
        "{told}"
    );
}

#[cfg(feature = "openpgp")]
#[test]
fn a_refreshed_openpgp_key_is_told_by_what_changed() {
    use countersign_sandbox::unlogged::gpg::{Key, days};
    use pgp::packet::{SignatureType::KeyRevocation, SubpacketData::KeyExpirationTime};
    let (ada, subkey) = (Key::new(1), Key::new(2));
    let plain = ada.certificate(&[]);
    let revocation = ada.starts(KeyRevocation, 5).of_primary(&ada);
    let revoked = [plain.clone(), revocation].concat();
    let with_subkey = [plain.clone(), ada.binding(&subkey, 0).of_subkey(&subkey)].concat();
    let expiring = ada.certificate(&[KeyExpirationTime(days(31))]);
    let with_another = [plain.clone(), Key::new(3).certificate(&[])].concat();
    for (old, new, wanted) in [
        (&revoked, &plain, "is not revoked, where the old copy says"),
        (
            &revoked,
            &with_another,
            "is not revoked, where the old copy says",
        ),
        (&plain, &revoked, "and is revoked, where"),
        (&plain, &with_subkey, "is new, and may sign"),
        (&with_subkey, &plain, "no longer signs"),
        (&plain, &expiring, "expires on 2025-02-01"),
    ] {
        let told = told_of_key("openpgp", old, new);
        assert!(told.contains(wanted), "{wanted}: {told}");
    }
}
