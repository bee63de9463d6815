//! OpenPGP, SSH, minisign and signify: signatures, clear-signed lists and key files.
#![no_main]

use std::fs;
use std::sync::LazyLock;

use countersign::{Artifact, HashAlgorithm::Sha256, Options, Policy, Subject, Verdict};
use countersign_fuzz::{Seeds, accepted, assert_printable, passes, prepare};
use countersign_sandbox::unlogged::{gpg, minisign, ssh};
use libfuzzer_sys::{fuzz_mutator, fuzz_target};
use pgp::composed::KeyType;
use pgp::crypto::ecc_curve::ECCCurve;
use pgp::packet::{RevocationCode, SignatureType, SubpacketData};
use pgp::types::KeyVersion;
use tempfile::TempDir;

const APP: &[u8] = b"a release\n";
/// No key here ever signs this.
const FORGED: &[u8] = b"a forgery\n";

struct Stage {
    scratch: TempDir,
    /// Any one of its signers is enough.
    policy: Policy,
    /// Signatures of `APP` by keys that the sample key files have.
    signatures: Vec<u8>,
}

static STAGE: LazyLock<Stage> = LazyLock::new(|| {
    let keys = Keys::new();
    prepare("unlogged", |seeds| {
        keys.add_signatures(seeds);
        keys.add_key_files(seeds);
        Ok(true.into())
    });
    let scratch = tempfile::tempdir().unwrap();
    fs::write(scratch.path().join("keyring"), keys.keyring()).unwrap();
    let credentials = format!(
        r#"[{{ openpgp = "keyring" }}, {{ ssh = "{}" }}, {{ ssh = "{}" }}, {{ minisign = "{}" }}]"#,
        keys.ssh[0].line(),
        keys.ssh[1].line(),
        keys.minisign.line()
    );
    Stage {
        policy: Policy::parse(&policy_of(&credentials), scratch.path()).unwrap(),
        signatures: keys.gpg.iter().flat_map(|key| key.sign(APP)).collect(),
        scratch,
    }
});

fuzz_target!(init: { LazyLock::force(&STAGE); }, |data: &[u8]| {
    as_evidence(data);
    as_key_file(data);
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    countersign_fuzz::mutate(data, size, max_size, seed)
});

fn as_evidence(data: &[u8]) {
    let policy = &STAGE.policy;
    passes(&verify(policy, APP, data));
    passes(&verify(policy, list().as_bytes(), data));
    assert!(!passes(&verify(policy, FORGED, data)));
    // Bytes have no name, so the signatures inside them never count.
    assert!(!passes(&verify_subject(
        policy,
        Artifact::Bytes(data.to_vec()).into()
    )));
    // What passes as its own evidence has one of the two signed lines.
    let file = STAGE.scratch.path().join("input.asc");
    fs::write(&file, data).unwrap();
    if passes(&verify_subject(policy, Subject::path(file))) {
        let text = String::from_utf8_lossy(data);
        assert!(text.contains(list().trim_end()) || text.contains("a release\n"));
    }
    accepted(countersign::inspect(&Artifact::Bytes(data.to_vec()).into()));
}

fn as_key_file(data: &[u8]) {
    fs::write(STAGE.scratch.path().join("key"), data).unwrap();
    for credential in ["openpgp", "ssh", "minisign"] {
        let text = policy_of(&format!("{{ {credential} = \"key\" }}"));
        let Some(policy) = accepted(Policy::parse(&text, STAGE.scratch.path())) else {
            continue;
        };
        assert_printable(&policy.to_string());
        policy.hash().unwrap();
        passes(&verify(&policy, APP, &STAGE.signatures));
        assert!(!passes(&verify(&policy, FORGED, &STAGE.signatures)));
    }
}

fn verify(policy: &Policy, subject: &[u8], evidence: &[u8]) -> Verdict {
    let subject = Subject::from(Artifact::Bytes(subject.to_vec())).with_evidence("input", evidence);
    verify_subject(policy, subject)
}

fn verify_subject(policy: &Policy, subject: Subject) -> Verdict {
    let mut options = Options::default();
    options.offline = true;
    let report = countersign::verify(policy, &[subject], &options).unwrap();
    report.results()[0].clone()
}

fn policy_of(credential: &str) -> String {
    format!("version = 1\nrequire = \"ada\"\nsigners.ada = {credential}\n")
}

fn list() -> String {
    format!("{}  app\n", Sha256.hash(APP).to_hex())
}

/// The same in every run.
struct Keys {
    /// The last is a subkey of the first.
    gpg: [gpg::Key; 4],
    ssh: [ssh::Key; 2],
    minisign: minisign::Key,
}

impl Keys {
    fn new() -> Self {
        let mut security_key = ssh::Key::new(2);
        security_key.device = Some(1);
        Self {
            gpg: [
                gpg::Key::new(1),
                gpg::Key::of(2, KeyVersion::V6, KeyType::Ed25519, gpg::MADE),
                gpg::Key::of(
                    3,
                    KeyVersion::V4,
                    KeyType::ECDSA(ECCCurve::Secp256k1),
                    gpg::MADE,
                ),
                gpg::Key::of(4, KeyVersion::V4, KeyType::Rsa(2048), gpg::MADE),
            ],
            ssh: [ssh::Key::new(1), security_key],
            minisign: minisign::Key::new(3),
        }
    }

    fn keyring(&self) -> Vec<u8> {
        let [first, second, third, subkey] = &self.gpg;
        let lifetime = SubpacketData::KeyExpirationTime(gpg::days(90));
        [
            first.certificate(&[]),
            first.binding(subkey, 0).of_subkey(subkey),
            second.certificate(&[]),
            third.certificate(&[lifetime]),
        ]
        .concat()
    }

    fn add_signatures(&self, seeds: &Seeds) {
        let list = list();
        for (number, key) in self.gpg.iter().enumerate() {
            seeds.add(&format!("binary-{number}"), key.sign(APP));
            seeds.add(
                &format!("armoured-{number}"),
                key.sign_armoured(APP).repeat(2),
            );
            seeds.add(&format!("clear-{number}"), gpg::clear_sign(&list, &[key]));
            let in_text_mode = key.starts(SignatureType::Text, 30).of_data(list.as_bytes());
            seeds.add(&format!("text-{number}"), in_text_mode);
        }
        for (number, key) in self.ssh.iter().enumerate() {
            seeds.add(&format!("ssh-{number}"), key.sign("file", APP));
        }
        seeds.add("minisign", self.minisign.minisign("ED", "timestamp:1", APP));
        seeds.add(
            "minisign-older",
            self.minisign.minisign("Ed", "timestamp:1", APP),
        );
        seeds.add("signify", self.minisign.signify(APP));
        seeds.add(
            "signify-embedded",
            self.minisign.signify(list.as_bytes()) + &list,
        );
    }

    fn add_key_files(&self, seeds: &Seeds) {
        let [first, .., subkey] = &self.gpg;
        let retired = [gpg::reason(RevocationCode::KeyRetired)];
        let revocations = [
            first
                .starts(SignatureType::KeyRevocation, 40)
                .with(&retired)
                .of_primary(first),
            first
                .starts(SignatureType::SubkeyRevocation, 40)
                .of_subkey(subkey),
        ];
        seeds.add("keyring", self.keyring());
        seeds.add(
            "keyring-armoured",
            gpg::armour("PUBLIC KEY BLOCK", &self.keyring()),
        );
        seeds.add(
            "revoked",
            [first.certificate(&[]), revocations.concat()].concat(),
        );
        seeds.add(
            "allowed-signers",
            format!("ada namespaces=\"git,file\" {} a@b\n", self.ssh[1].line()),
        );
        seeds.add(
            "minisign-key",
            format!("untrusted comment: a key\n{}\n", self.minisign.line()),
        );
    }
}
