//! Detached OpenPGP signatures: their forms, and the rules on each signature.

use countersign::{Artifact, HashAlgorithm::Sha256, Subject, check};
use countersign_core::budget::{self, Work};
use countersign_sandbox::unlogged::gpg::*;
use pgp::composed::{DsaKeySize, KeyType};
use pgp::crypto::ecc_curve::ECCCurve;
use pgp::crypto::hash::HashAlgorithm;
use pgp::packet::{Notation, SignatureConfig, SignatureType, Subpacket, SubpacketData};
use pgp::types::KeyVersion::{V4, V6};

use crate::release::*;

pub(crate) const APP: &[u8] = b"a release\n";
pub(crate) const ADA: &str = r#"ada = { openpgp = "ada.asc" }"#;
pub(crate) const BO: &str = r#"bo = { openpgp = "bo.asc" }"#;

/// A release that needs only ada, whose key file is this.
pub(crate) fn trusting(certificate: &[u8]) -> Release {
    let mut release = Release::new();
    release.write("ada.asc", armour("PUBLIC KEY BLOCK", certificate));
    release.trust(1, &[ADA]);
    release
}

/// A release that needs both ada and bo, and their keys.
pub(crate) fn trusting_two() -> (Release, Key, Key) {
    let (ada, bo) = (Key::new(1), Key::new(2));
    let mut release = trusting(&ada.certificate(&[]));
    release.write("bo.asc", bo.certificate(&[]));
    release.trust(2, &[ADA, BO]);
    (release, ada, bo)
}

#[test]
fn each_kind_of_key_counts_and_a_changed_file_does_not() {
    for (version, kind) in [
        (V4, KeyType::Ed25519Legacy),
        (V4, KeyType::Rsa(2048)),
        (V4, KeyType::ECDSA(ECCCurve::P256)),
        (V4, KeyType::ECDSA(ECCCurve::P384)),
        (V4, KeyType::ECDSA(ECCCurve::P521)),
        (V4, KeyType::ECDSA(ECCCurve::Secp256k1)),
        (V6, KeyType::Ed25519),
        (V6, KeyType::Ed448),
        (V6, KeyType::ECDSA(ECCCurve::P256)),
    ] {
        let key = Key::of(1, version, kind, MADE);
        let release = trusting(&key.certificate(&[]));
        release.write("app.sig", key.sign(APP));
        let verdict = release.expect("app", true, &["ada"], "in no log");
        let signature = &verdict.signatures[0];
        assert_eq!(signature.fingerprint, Some(key.fingerprint()));
        assert_eq!((signature.format, signature.signed_at), ("openpgp", None));
        release.write("app", "a release\r\n");
        _ = release.expect_failed("app", check::SIGNATURE, "the file has changed");
    }
}

#[test]
fn secp256k1_counts_with_either_value_of_s() {
    let key = Key::of(1, V4, KeyType::ECDSA(ECCCurve::Secp256k1), MADE);
    let release = trusting(&key.certificate(&[]));
    let low = key.sign(APP);
    let (start, s) = low.split_at(low.len() - 32);
    let order = "fffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141";
    let mut high = countersign_core::encoding::from_hex(order).unwrap();
    let mut borrow = false;
    for (byte, taken) in high.iter_mut().zip(s).rev() {
        (*byte, borrow) = byte.borrowing_sub(*taken, borrow);
    }
    release.write(
        "app.sig",
        [&start[..start.len() - 2], &[1, 0], &high].concat(),
    );
    _ = release.expect("app", true, &["ada"], "secp256k1");
}

#[test]
fn signatures_count_however_they_are_laid_out() {
    let (release, ada, bo) = trusting_two();
    let (first, second) = (ada.sign(APP), bo.sign(APP));
    let packets = [first.clone(), second.clone()].concat();
    let joined = ada.sign_armoured(APP) + &bo.sign_armoured(APP);
    for layout in [
        vec![("app.asc", joined.clone().into_bytes())],
        vec![("app.asc", joined.replace('\n', "\r\n").into_bytes())],
        vec![("app.sign", armour("SIGNATURE", &packets).into_bytes())],
        vec![("app.gpg", packets)],
        vec![("app.ada.sig", first), ("app.bo.asc", second)],
    ] {
        for (name, bytes) in &layout {
            release.write(name, bytes);
        }
        _ = release.expect("app", true, &["ada", "bo"], "has 2, needs 2");
        for (name, _) in layout {
            std::fs::remove_file(release.path(name)).unwrap();
        }
    }
}

#[test]
fn a_repeated_signature_or_a_second_subkey_counts_once() {
    let (release, ada, _) = trusting_two();
    let subkey = Key::new(3);
    release.write(
        "ada.asc",
        [
            ada.certificate(&[]),
            ada.binding(&subkey, 0).of_subkey(&subkey),
        ]
        .concat(),
    );
    release.write(
        "app.sig",
        [ada.sign(APP), ada.sign(APP), subkey.sign(APP)].concat(),
    );
    let verdict = release.expect("app", false, &["ada"], "has 1, needs 2");
    assert_eq!(verdict.signatures.len(), 3);
}

#[test]
fn a_stranger_or_a_damaged_block_is_only_a_note() {
    let (release, ada, bo) = trusting_two();
    let stranger = Key::new(9);
    let damaged = bo.sign_armoured(APP).replace("\n\n", "\n\n!");
    let blocks = [
        stranger.sign_armoured(APP),
        ada.sign_armoured(APP),
        damaged,
        bo.sign_armoured(APP),
    ];
    release.write("app.asc", blocks.concat());
    let verdict = release.expect("app", true, &["ada", "bo"], "");
    let [unknown, damaged] = verdict.warnings.as_slice() else {
        panic!("{verdict:#?}")
    };
    assert!(unknown.ends_with(&format!(
        "nobody in the policy: OpenPGP key {}",
        stranger.fingerprint()
    )));
    assert!(damaged.contains("signature 3: its armour is damaged"));
}

#[test]
fn the_issuer_is_only_a_hint() {
    let (release, ada, bo) = trusting_two();
    let mut unnamed = ada.starts(SignatureType::Binary, 30);
    unnamed.config.hashed_subpackets.pop();
    let mut in_bos_name = ada.starts(SignatureType::Binary, 30);
    in_bos_name.config.hashed_subpackets = bo
        .starts(SignatureType::Binary, 30)
        .config
        .hashed_subpackets;
    release.write("app.sig", in_bos_name.of_data(APP));
    _ = release.expect_failed("app", check::SIGNATURE, &bo.fingerprint());
    release.write("app.sig", unnamed.of_data(APP));
    _ = release.expect("app", false, &["ada"], "no signature found");
}

#[test]
fn each_rule_on_a_signature_refuses_by_its_own_check() {
    let key = Key::of(1, V4, KeyType::Rsa(2048), MADE);
    let release = trusting(&key.certificate(&[]));
    let notation = SubpacketData::Notation(Notation {
        readable: true,
        name: "only-for@example.org".into(),
        value: "tests".into(),
    });
    let try_with = |day, change: &dyn Fn(&mut SignatureConfig)| {
        let mut unsigned = key.starts(SignatureType::Binary, day);
        change(&mut unsigned.config);
        release.write("app.sig", unsigned.of_data(APP));
    };
    let add = |subpacket: Subpacket| {
        move |config: &mut SignatureConfig| config.hashed_subpackets.push(subpacket.clone())
    };
    let expiry = |count| {
        add(Subpacket::regular(SubpacketData::SignatureExpirationTime(days(count))).unwrap())
    };

    for hash in [
        HashAlgorithm::Sha224,
        HashAlgorithm::Sha384,
        HashAlgorithm::Sha3_256,
        HashAlgorithm::Sha3_512,
    ] {
        try_with(30, &|config| config.hash_alg = hash);
        _ = release.expect("app", true, &["ada"], &hash.to_string());
    }
    try_with(30, &add(Subpacket::regular(notation.clone()).unwrap()));
    _ = release.expect("app", true, &["ada"], "");
    try_with(30, &expiry(1000));
    _ = release.expect("app", true, &["ada"], "");

    for hash in [
        HashAlgorithm::Sha1,
        HashAlgorithm::Md5,
        HashAlgorithm::Ripemd160,
    ] {
        try_with(30, &|config| config.hash_alg = hash);
        _ = release.expect_failed("app", check::SIGNATURE_FORM, "only SHA-2 and SHA-3 count");
    }
    try_with(30, &add(Subpacket::critical(notation).unwrap()));
    _ = release.expect_failed(
        "app",
        check::SIGNATURE_FORM,
        "critical notation only-for@example.org",
    );
    try_with(
        30,
        &add(Subpacket::critical(SubpacketData::Experimental(101, "".into())).unwrap()),
    );
    _ = release.expect_failed(
        "app",
        check::SIGNATURE_FORM,
        "critical subpacket of type 101",
    );
    try_with(30, &|config| config.typ = SignatureType::Text);
    _ = release.expect_failed(
        "app",
        check::SIGNATURE_FORM,
        "counts only for a checksum list",
    );
    try_with(30, &expiry(10));
    _ = release.expect_failed("app", check::EXPIRY, "the signature expired on 2025-02-10");
    try_with(1000, &|_| ());
    _ = release.expect_failed("app", check::SIGNING_TIME, "which is after 2026-03-02");
}

#[test]
fn a_date_outside_the_hashed_area_is_no_date() {
    let key = Key::new(1);
    let release = trusting(&key.certificate(&[]));
    let mut unsigned = key.starts(SignatureType::Binary, 30);
    let date = unsigned.config.hashed_subpackets.remove(0);
    unsigned.config.unhashed_subpackets.push(date);
    release.write("app.sig", unsigned.of_data(APP));
    _ = release.expect("app", false, &[], "has no signed date");
}

#[test]
fn a_signature_of_a_key_is_none_of_a_file_with_that_keys_bytes() {
    let key = Key::new(1);
    let release = trusting(&key.certificate(&[]));
    let body = key.body();
    release.write("app", [&[0x99, 0, body.len() as u8], &body[..]].concat());
    release.write(
        "app.sig",
        key.starts(SignatureType::Key, 30).of_primary(&key),
    );
    _ = release.expect_failed("app", check::SIGNATURE_FORM, "of type 0x1f");
}

#[test]
fn a_weak_key_never_counts() {
    for (kind, name) in [
        (KeyType::Dsa(DsaKeySize::B1024), "DSA"),
        (KeyType::Rsa(1024), "RSA 1024"),
    ] {
        let key = Key::of(1, V4, kind, MADE);
        let release = trusting(&key.certificate(&[]));
        release.write("app.sig", key.sign(APP));
        _ = release.expect_failed("app", check::SIGNATURE_FORM, &format!("{name} is too weak"));
        assert!(release.parse(&release.policy).unwrap().warnings()[0].contains("too weak"));
    }
}

#[test]
fn a_missing_signer_is_given_the_gpg_command() {
    let (release, ada, bo) = trusting_two();
    release.write("app.asc", ada.sign_armoured(APP));
    let verdict = release.verify("app");
    let app = release.path("app").display().to_string();
    let key = bo.fingerprint();
    let command = format!(
        "bo signs with: gpg --local-user {key} --armor --output {app}.bo.asc --detach-sign {app}"
    );
    assert_eq!(verdict.next_steps().last(), Some(&command.as_str()));

    release.write("app", "other bytes");
    assert!(!release.verify("app").next_steps().concat().contains("gpg"));
}

#[test]
fn a_digest_cannot_stand_in_for_the_file() {
    let key = Key::new(1);
    let release = trusting(&key.certificate(&[]));
    let policy = release.parse(&release.policy).unwrap();
    let verify = |artifact: Artifact| {
        let subject = Subject::from(artifact).with_evidence("a.sig", key.sign(APP));
        countersign::verify(&policy, &[subject], &release.options).unwrap()
    };
    assert!(verify(Artifact::Bytes(APP.into())).is_verified());
    let refused = verify(Artifact::Digest(Sha256.hash(APP)));
    assert!(refused.results()[0].next_steps()[0].starts_with("give the file itself"));
}

#[test]
fn a_message_or_a_broken_packet_is_named_and_never_unpacked() {
    let key = Key::new(1);
    let release = trusting(&key.certificate(&[]));
    let good = key.sign(APP);
    for (bytes, cause) in [
        (vec![0xa3, 1, 0xed, 0xc1, 1], "is not unpacked"),
        (
            armour("MESSAGE", &packet(8, &[1; 99])).into_bytes(),
            "is not unpacked",
        ),
        (
            armour("SIGNATURE", &packet(8, &[1; 99])).into_bytes(),
            "does not unpack",
        ),
        (good[..good.len() - 1].to_vec(), "is cut short"),
        (packet(2, &[4, 0, 22, 10, 0xff, 0xff]), "malformed"),
        (packet(2, &[5; 40]), "expected 4 or 6, found 5"),
        (packet(2, &[4; 70_000]), "over the limit of 65536"),
        (good.repeat(40_000), "over the limit of 4194304"),
    ] {
        release.write("app.sig", bytes);
        _ = release.expect("app", false, &[], cause);
    }
}

#[test]
fn signatures_past_the_limit_are_not_read() {
    let key = Key::new(1);
    let release = trusting(&key.certificate(&[]));
    let stranger = Key::new(2).sign(APP);
    release.write("app.sig", [stranger.repeat(1023), key.sign(APP)].concat());
    _ = release.expect("app", true, &["ada"], "");
    release.write("app.sig", [stranger.repeat(1024), key.sign(APP)].concat());
    _ = release.expect(
        "app",
        false,
        &[],
        "over the limit of 1024 signatures in a file",
    );
}

#[test]
fn junk_stays_within_the_budget_and_leaves_a_good_file_counting() {
    let key = Key::of(1, V6, KeyType::Ed25519, MADE);
    let release = trusting(&key.certificate(&[]));
    let for_other_bytes: Vec<u8> = (0..8).flat_map(|_| key.sign(b"other")).collect();
    for number in 0..30 {
        release.write(&format!("app.{number}.sig"), for_other_bytes.repeat(130));
    }
    release.write("app.z.sig", key.sign(APP));
    let (_, used) = budget::measure(|| release.expect("app", true, &["ada"], "not counted"));
    assert!(used < Work::SUBJECT, "{used:?}");
}

#[test]
fn a_policy_without_the_credential_does_not_look_for_these() {
    let release = Release::new();
    release.sign("app", &["ada", "bo"]);
    release.write("app.asc", Key::new(1).sign_armoured(APP));
    let verdict = release.expect("app", true, &["ada", "bo"], "");
    assert_eq!((verdict.format, verdict.warnings), ("sigstore", vec![]));
}

#[test]
fn inspect_describes_signatures_and_keys() {
    let key = Key::new(1);
    let release = trusting(&key.certificate(&[SubpacketData::KeyExpirationTime(days(60))]));
    release.write("app.asc", key.sign_armoured(APP));
    for (name, claims) in [
        (
            "app",
            ["OpenPGP signature, version 4", "2025-01-31", "SHA512"],
        ),
        (
            "ada.asc",
            [
                "Ada <ada@example.org>",
                "Ed25519",
                "signs, until 2025-03-02",
            ],
        ),
    ] {
        let items = countersign::inspect(&Subject::path(release.path(name))).unwrap();
        let said = serde_json::to_string(&items).unwrap();
        assert!(said.contains(&key.fingerprint()), "{said}");
        assert!(claims.iter().all(|claim| said.contains(claim)), "{said}");
    }
}
