//! OpenPGP key files: what they say of a key's life, what the policy hash covers, and drafts.

use countersign::{Draft, Subject, check};
use countersign_core::encoding;
use countersign_sandbox::unlogged::gpg::*;
use pgp::composed::KeyType;
use pgp::crypto::hash::HashAlgorithm;
use pgp::crypto::public_key::PublicKeyAlgorithm;
use pgp::packet::RevocationCode::{KeyCompromised, KeyRetired, KeySuperseded, NoReason};
use pgp::packet::SignatureType::{
    self, CertGeneric, CertPositive, KeyRevocation, SubkeyBinding, SubkeyRevocation,
};
use pgp::packet::SubpacketData::{self, KeyExpirationTime};
use pgp::types::{KeyVersion, RevocationKey, RevocationKeyClass};

use crate::openpgp::{ADA, APP, BO, trusting, trusting_two};
use crate::release::*;

const USER_ID: &str = "Ada <ada@example.org>";

/// A release whose key file has these parts, and which `signer` signed on day 30.
fn signed(parts: &[Vec<u8>], signer: &Key) -> Release {
    let release = trusting(&parts.concat());
    release.write("app.sig", signer.sign(APP));
    release
}

#[test]
fn a_signature_counts_only_if_it_is_dated_within_the_life_of_its_keys() {
    let (ada, subkey) = (Key::new(1), Key::new(2));
    let lasting = |count| [KeyExpirationTime(days(count))];
    let binding = |count| {
        ada.binding(&subkey, 0)
            .with(&lasting(count))
            .of_subkey(&subkey)
    };

    _ = signed(&[ada.certificate(&lasting(31))], &ada).expect(
        "app",
        true,
        &["ada"],
        "expired on 2025-02-01",
    );
    _ = signed(&[ada.certificate(&[]), binding(31)], &subkey).expect(
        "app",
        true,
        &["ada"],
        "expired on",
    );
    for late in [
        signed(&[ada.certificate(&lasting(30))], &ada),
        signed(&[ada.certificate(&[]), binding(30)], &subkey),
        signed(&[ada.certificate(&lasting(30)), binding(900)], &subkey),
    ] {
        let verdict = late.expect_failed("app", check::KEY_VALIDITY, "expired on 2025-01-31");
        assert!(verdict.next_steps()[0].starts_with("fetch a newer copy of OpenPGP key"));
    }
    let younger = Key::of(3, KeyVersion::V4, KeyType::Ed25519Legacy, MADE + 31 * DAY);
    _ = signed(&[younger.certificate(&[])], &younger).expect_failed(
        "app",
        check::KEY_VALIDITY,
        "was made only on",
    );
}

#[test]
fn the_newest_valid_self_signature_holds_whatever_its_date() {
    let ada = Key::new(1);
    let statement = |by: &Key, day, lifetime| {
        let unsigned = by
            .starts(CertPositive, day)
            .with(&[KeyExpirationTime(days(lifetime))]);
        unsigned.of_user_id(&ada, USER_ID)
    };
    let lapsed = ada.certificate(&[KeyExpirationTime(days(10))]);
    _ = signed(&[lapsed.clone(), statement(&ada, 100, 900)], &ada).expect(
        "app",
        true,
        &["ada"],
        "",
    );

    let mut damaged = statement(&ada, 100, 900);
    *damaged.last_mut().unwrap() ^= 1;
    for parts in [
        [ada.certificate(&[]), statement(&ada, 100, 10)],
        [lapsed.clone(), statement(&Key::new(2), 100, 900)],
        [lapsed.clone(), damaged],
        // A statement on the key alone that is silent on its life does not lengthen it.
        [
            lapsed,
            ada.starts(pgp::packet::SignatureType::Key, 100)
                .of_primary(&ada),
        ],
    ] {
        _ = signed(&parts, &ada).expect_failed("app", check::KEY_VALIDITY, "expired on 2025-01-11");
    }
}

#[test]
fn a_retired_key_keeps_its_earlier_signatures_and_any_other_revocation_voids_all() {
    let (ada, subkey) = (Key::new(1), Key::new(2));
    let whole = [
        ada.certificate(&[]),
        ada.binding(&subkey, 0).of_subkey(&subkey),
    ]
    .concat();
    let try_each = |day, why: &[SubpacketData]| {
        let of_primary = ada.starts(KeyRevocation, day).with(why).of_primary(&ada);
        let of_subkey = ada
            .starts(SubkeyRevocation, day)
            .with(why)
            .of_subkey(&subkey);
        [
            signed(&[whole.clone(), of_primary.clone()], &ada),
            signed(&[of_primary, whole.clone()], &subkey),
            signed(&[whole.clone(), of_subkey], &subkey),
        ]
    };
    for code in [KeySuperseded, KeyRetired] {
        for release in try_each(31, &[reason(code)]) {
            _ = release.expect("app", true, &["ada"], "after the date of its signature");
        }
        for release in try_each(30, &[reason(code)]) {
            _ = release.expect_failed("app", check::KEY_VALIDITY, "was revoked as");
        }
    }
    for why in [&[reason(KeyCompromised)][..], &[reason(NoReason)], &[]] {
        for release in try_each(2000, why) {
            _ = release.expect_failed("app", check::KEY_VALIDITY, "was revoked");
        }
    }
}

#[test]
fn a_revocation_is_found_in_any_copy_or_block_of_the_file() {
    let ada = Key::new(1);
    let release = signed(&[], &ada);
    let block = |bytes: &[u8]| armour("PUBLIC KEY BLOCK", bytes);
    let revocation = ada.starts(KeyRevocation, 40).of_primary(&ada);
    let old = block(&ada.certificate(&[]));
    let other = block(&Key::new(2).certificate(&[]));
    let newer = block(&[packet(6, &ada.body()), revocation.clone()].concat());
    for file in [
        format!("{old}Some prose.\n{other}{}", block(&revocation)),
        format!("{old}{newer}"),
        format!("{newer}{old}"),
        old.clone() + &block(&packet(2, &[4, 0x20, 0xff])),
    ] {
        release.write("ada.asc", file);
        _ = release.expect_failed("app", check::KEY_VALIDITY, "was revoked");
    }
    release.write("ada.asc", format!("{old}:{}", block(&revocation)));
    release.expect_invalid("remove the colon");
    release.write("ada.asc", [old.as_bytes(), &revocation].concat());
    release.expect_invalid("mixes armour and binary");
}

#[test]
fn only_the_key_or_its_named_revoker_can_revoke_it() {
    let (ada, bo) = (Key::new(1), Key::new(2));
    let by_bo = bo.starts(KeyRevocation, 40).of_primary(&ada);
    _ = signed(&[ada.certificate(&[]), by_bo.clone()], &ada).expect("app", true, &["ada"], "");

    let fingerprint = encoding::from_hex(bo.fingerprint()).unwrap();
    let revoker = RevocationKey::new(
        RevocationKeyClass::Default,
        PublicKeyAlgorithm::EdDSALegacy,
        &fingerprint,
    );
    let naming_bo = ada.certificate(&[SubpacketData::RevocationKey(revoker)]);
    _ = signed(&[naming_bo, by_bo], &ada).expect_failed("app", check::KEY_VALIDITY, "was revoked");

    let mut forged = ada.starts(KeyRevocation, 40).of_primary(&ada);
    *forged.last_mut().unwrap() ^= 1;
    let release = signed(&[ada.certificate(&[]), forged], &ada);
    _ = release.expect("app", true, &["ada"], "");
    assert!(release.parse(&release.policy).unwrap().warnings()[0].contains("damaged or forged"));
}

#[test]
fn a_key_signs_only_if_it_is_bound_and_marked_for_that() {
    let (ada, subkey, eve) = (Key::new(1), Key::new(2), Key::new(3));
    let certifying = [
        packet(6, &ada.body()),
        ada.starts(CertPositive, 0)
            .with(&[flags(false)])
            .of_user_id(&ada, USER_ID),
    ]
    .concat();
    let with = |binding: Vec<u8>| signed(&[certifying.clone(), binding], &subkey);
    _ = with(ada.binding(&subkey, 0).of_subkey(&subkey)).expect(
        "app",
        true,
        &["ada"],
        &ada.fingerprint(),
    );

    let unflagged = ada.binding(&subkey, 0).with(&[flags(false)]);
    let no_back_signature = ada.starts(SubkeyBinding, 0).with(&[flags(true)]);
    let mut for_eve = ada.starts(SubkeyBinding, 0);
    for_eve.config.hashed_subpackets.extend(
        eve.binding(&subkey, 0)
            .config
            .hashed_subpackets
            .split_off(2),
    );
    for (release, cause) in [
        (
            signed(std::slice::from_ref(&certifying), &ada),
            "is not marked for signing",
        ),
        (
            with(unflagged.of_subkey(&subkey)),
            "is not marked for signing",
        ),
        (
            with(no_back_signature.of_subkey(&subkey)),
            "no valid back-signature",
        ),
        (with(for_eve.of_subkey(&subkey)), "no valid back-signature"),
        (
            with(eve.binding(&subkey, 0).of_subkey(&subkey)),
            "no valid binding",
        ),
        (
            signed(&[packet(6, &ada.body()), packet(13, b"Ada")], &ada),
            "no valid self-signature",
        ),
    ] {
        _ = release.expect_failed("app", check::KEY_VALIDITY, cause);
    }
}

#[test]
fn a_key_without_user_ids_or_with_sha1_self_signatures_counts_with_a_warning() {
    let ada = Key::of(1, KeyVersion::V4, KeyType::Rsa(2048), MADE);
    let bare = signed(&[packet(6, &ada.body())], &ada);
    _ = bare.expect("app", true, &["ada"], "");
    assert!(bare.parse(&bare.policy).unwrap().warnings()[0].contains("has no user ID"));

    let hashed_with = |hash| {
        let mut statement = ada.starts(CertPositive, 0);
        statement.config.hash_alg = hash;
        signed(
            &[packet(6, &ada.body()), statement.of_user_id(&ada, USER_ID)],
            &ada,
        )
    };
    _ = hashed_with(HashAlgorithm::Sha1).expect(
        "app",
        true,
        &["ada"],
        "made with SHA1, which is weak",
    );
    _ = hashed_with(HashAlgorithm::Md5).expect_failed(
        "app",
        check::KEY_VALIDITY,
        "no valid self-signature",
    );
}

#[test]
fn one_key_cannot_be_two_signers() {
    let (mut release, ada, bo) = trusting_two();
    let renewed = ada.certificate(&[KeyExpirationTime(days(900))]);
    let redated = Key::of(1, KeyVersion::V4, KeyType::Ed25519Legacy, MADE + 1);
    for file in [
        renewed.clone(),
        [bo.certificate(&[]), ada.certificate(&[])].concat(),
        redated.certificate(&[]),
    ] {
        release.write("bo.asc", file);
        release.expect_invalid("already belongs to \"ada\"");
    }
    let raw = encoding::hex(ada.body().last_chunk::<32>().unwrap());
    release.trust(2, &[ADA, &format!("bo = {{ key = \"{raw}\" }}")]);
    release.expect_invalid("already belongs to \"ada\"");
    release.write("bo.asc", renewed);
    release.trust(
        1,
        &[r#"ada = [{ openpgp = "ada.asc" }, { openpgp = "bo.asc" }]"#],
    );
    release.expect_invalid("already belongs to \"ada\"");

    let shared = Key::new(3);
    release.trust(2, &[ADA, BO]);
    for (name, key) in [("ada.asc", &ada), ("bo.asc", &bo)] {
        release.write(
            name,
            [
                key.certificate(&[]),
                key.binding(&shared, 0).of_subkey(&shared),
            ]
            .concat(),
        );
    }
    release.write("app.sig", shared.sign(APP));
    _ = release.expect(
        "app",
        false,
        &["ada"],
        "its key has already counted for ada",
    );
}

#[test]
fn a_fingerprint_picks_one_primary_key_of_a_file() {
    let (ada, bo, subkey) = (Key::new(1), Key::new(2), Key::new(3));
    let keyring = [
        ada.certificate(&[]),
        ada.binding(&subkey, 0).of_subkey(&subkey),
        bo.certificate(&[]),
    ];
    let mut release = signed(&keyring, &bo);
    _ = release.expect("app", true, &["ada"], "");
    let pick = |release: &mut Release, fingerprint: &str| {
        release.trust(
            1,
            &[&format!(
                "ada = {{ openpgp = \"ada.asc\", fingerprint = \"{fingerprint}\" }}"
            )],
        );
    };
    pick(&mut release, &ada.fingerprint().to_lowercase());
    _ = release.expect_failed("app", check::SIGNER, "nobody in the policy");
    for (fingerprint, cause) in [
        (subkey.fingerprint(), "that is a subkey"),
        ("0".repeat(40), "no primary key in the file has it"),
        (
            ada.fingerprint().split_off(24),
            "expected 40 or 64, found 16",
        ),
    ] {
        pick(&mut release, &fingerprint);
        release.expect_invalid(cause);
    }
}

#[test]
fn the_policy_hash_covers_what_bears_on_a_verdict_and_no_more() {
    let (ada, other) = (Key::new(1), Key::new(2));
    let plain = ada.certificate(&[]);
    let release = trusting(&plain);
    let hash_with = |more: Vec<u8>| {
        release.write("ada.asc", [plain.clone(), more].concat());
        release.parse(&release.policy).unwrap().hash().unwrap()
    };
    let restated = |more: &[SubpacketData]| {
        ada.starts(CertPositive, 5)
            .with(more)
            .of_user_id(&ada, USER_ID)
    };
    let revoked = |day, code| {
        ada.starts(KeyRevocation, day)
            .with(&[reason(code)])
            .of_primary(&ada)
    };
    let subkey = ada.binding(&other, 0).of_subkey(&other);
    let first = hash_with(Vec::new());
    for same in [
        other.starts(CertGeneric, 5).of_user_id(&ada, USER_ID),
        restated(&[]),
        ada.starts(SubkeyBinding, 0).of_subkey(&other),
        plain.clone(),
    ] {
        assert_eq!(hash_with(same), first);
    }
    let mut seen = std::collections::HashSet::from([first]);
    for (number, different) in [
        restated(&[KeyExpirationTime(days(9))]),
        restated(&[flags(false)]),
        revoked(9, KeyCompromised),
        revoked(9, KeyRetired),
        revoked(10, KeyRetired),
        other.certificate(&[]),
        [
            subkey.clone(),
            ada.starts(SubkeyRevocation, 9).of_subkey(&other),
        ]
        .concat(),
        subkey,
    ]
    .into_iter()
    .enumerate()
    {
        assert!(seen.insert(hash_with(different)), "{number}");
    }
}

#[test]
fn the_hashed_form_is_the_one_in_the_manual() {
    let ada = Key::new(1);
    let release = trusting(&ada.certificate(&[KeyExpirationTime(days(1))]));
    let form = release
        .parse(&release.policy)
        .unwrap()
        .canonical_form()
        .unwrap();
    let key = encoding::hex(countersign_core::digest::sha256(&[
        &[0x99, 0, 51],
        &ada.body(),
    ]));
    let expected = format!(
        r#"[{{"openpgp":[{{"primary":{{"expires":1735776000,"key":"{key}","revoked":null,"role":"signs"}},"subkeys":[]}}]}}]"#
    );
    assert!(String::from_utf8(form).unwrap().contains(&expected));
}

#[test]
fn a_flooded_key_is_read_or_refused_by_the_name_of_a_limit() {
    let ada = Key::new(1);
    let certification = Key::new(2).starts(CertGeneric, 5).of_user_id(&ada, USER_ID);
    let release = signed(&[ada.certificate(&[]), certification.repeat(5000)], &ada);
    _ = release.expect("app", true, &["ada"], "");

    release.write(
        "ada.asc",
        [ada.certificate(&[]), certification.repeat(30_000)].concat(),
    );
    release.expect_invalid("export-minimal");
    let subkeys = packet(14, &[4, 0, 0, 0, 0, 99]).repeat(30_000);
    release.write("ada.asc", [ada.certificate(&[]), subkeys].concat());
    release.expect_invalid("units of work on an OpenPGP key file");
}

#[test]
fn a_wrong_kind_of_key_file_is_named() {
    let ada = Key::new(1);
    let mut release = trusting(&[]);
    for (file, cause) in [
        (
            armour("PRIVATE KEY BLOCK", b"secret").into_bytes(),
            "this is a private key",
        ),
        (packet(5, &ada.body()), "this is a private key"),
        (
            ada.sign_armoured(APP).into_bytes(),
            "holds no OpenPGP public key",
        ),
        (packet(6, &[3; 40]), "expected 4 or 6, found 3"),
        (
            b"\0\0\0\x20\x01\x01\0\x02KBXf".to_vec(),
            "gpg's own database",
        ),
    ] {
        release.write("ada.asc", file);
        release.expect_invalid(cause);
    }
    release.write("ada.asc", ada.certificate(&[]));
    release.trust(1, &[r#"ada = { key = "ada.asc" }"#]);
    release.expect_invalid("write `openpgp` in its place");
}

#[test]
fn a_folder_of_keys_gives_a_signer_for_each_person() {
    let (ada, bo, bos_other) = (Key::new(1), Key::new(2), Key::new(3));
    let mut release = Release::new();
    let revocation = ada.starts(KeyRevocation, 40).of_primary(&ada);
    release.write("keys/ada.gpg", ada.certificate(&[]));
    release.write(
        "keys/lovelace.gpg",
        [ada.certificate(&[]), revocation].concat(),
    );
    release.write(
        "keys/bo.asc",
        [bo.certificate(&[]), bos_other.certificate(&[])].concat(),
    );
    release.write("keys/README.md", "The builders' keys.\n");
    let mut draft = Draft::new(release.path(""));
    draft.add_key_file(release.path("keys")).unwrap();
    let warnings = draft.warnings().join("\n");
    assert!(
        warnings.contains("hold one key") && warnings.contains("README.md"),
        "{warnings}"
    );
    release.policy = draft.finish().unwrap().0;

    release.write(
        "app.sig",
        [ada.sign(APP), bo.sign(APP), bos_other.sign(APP)].concat(),
    );
    let verdict = release.expect("app", false, &["bo"], "has 1, needs 2");
    assert!(verdict.quorum[1].detail.contains("was revoked"));
}

#[test]
fn a_draft_from_a_release_needs_the_key_itself() {
    let ada = Key::new(1);
    let mut release = signed(&[ada.certificate(&[])], &ada);
    let app = Subject::path(release.path("app"));
    let mut draft = Draft::new(release.path(""));
    let error = draft.add_signers_of(&app).unwrap_err().to_string();
    assert!(
        error.contains(&ada.fingerprint()) && error.contains("--key FILE"),
        "{error}"
    );

    draft
        .add_key_file(String::from_utf8(release.read("ada.asc")).unwrap())
        .unwrap();
    draft.add_signers_of(&app).unwrap();
    assert_eq!(draft.warnings(), [""; 0]);
    release.policy = draft.finish().unwrap().0;
    _ = release.expect("app", true, &["ada"], "");
}

#[test]
fn an_rsa_signature_that_starts_with_a_zero_byte_counts_until_it_is_changed() {
    let ada = Key::of(1, KeyVersion::V4, KeyType::Rsa(2048), MADE);
    let on_day = |day| {
        ada.starts(pgp::packet::SignatureType::Binary, day)
            .of_data(APP)
    };
    let usual = (1..5).map(|day| on_day(day).len()).max().unwrap();
    let dated = |second| {
        let time = pgp::types::Timestamp::from_secs(MADE + DAY + second);
        let mut unsigned = ada.starts(pgp::packet::SignatureType::Binary, 1);
        unsigned.config.hashed_subpackets[0].data = SubpacketData::SignatureCreationTime(time);
        unsigned.of_data(APP)
    };
    let mut short = (0..9000).map(dated).find(|one| one.len() < usual).unwrap();
    let release = trusting(&ada.certificate(&[]));
    release.write("app.sig", &short);
    assert!(release.verify("app").is_verified());
    *short.last_mut().unwrap() ^= 1;
    release.write("app.sig", &short);
    assert!(!release.verify("app").is_verified());
}

/// rPGP makes no such signature, so this changes the hash that another one names.
fn with_hash(mut packets: Vec<u8>, kind: SignatureType, hash: HashAlgorithm) -> Vec<u8> {
    let start = [
        4,
        kind.into(),
        PublicKeyAlgorithm::EdDSALegacy.into(),
        HashAlgorithm::Sha512.into(),
    ];
    let place = packets.windows(4).position(|bytes| bytes == start).unwrap();
    packets[place + 3] = hash.into();
    packets
}

#[test]
fn a_revocation_whose_hash_is_too_short_to_check_is_believed() {
    let (ada, subkey) = (Key::new(1), Key::new(2));
    let binding = ada.binding(&subkey, 0).of_subkey(&subkey);
    for hash in [HashAlgorithm::Sha1, HashAlgorithm::Sha224] {
        let of_subkey = ada.starts(SubkeyRevocation, 40).of_subkey(&subkey);
        let of_subkey = with_hash(of_subkey, SubkeyRevocation, hash);
        let parts = [ada.certificate(&[]), binding.clone(), of_subkey];
        _ = signed(&parts, &subkey).expect_failed("app", check::KEY_VALIDITY, "was revoked");
        _ = signed(&parts, &ada).expect("app", true, &["ada"], "");

        let of_primary = ada.starts(KeyRevocation, 40).of_primary(&ada);
        let parts = [
            ada.certificate(&[]),
            with_hash(of_primary, KeyRevocation, hash),
        ];
        _ = signed(&parts, &ada).expect_failed("app", check::KEY_VALIDITY, "was revoked");
    }
}

#[test]
fn a_false_revocation_of_a_subkey_is_named_in_a_warning() {
    let (ada, subkey) = (Key::new(1), Key::new(2));
    let binding = ada.binding(&subkey, 0).of_subkey(&subkey);
    let mut forged = ada.starts(SubkeyRevocation, 40).of_subkey(&subkey);
    *forged.last_mut().unwrap() ^= 1;
    let release = signed(&[ada.certificate(&[]), binding, forged], &subkey);
    _ = release.expect("app", true, &["ada"], "");
    let warnings = release.parse(&release.policy).unwrap().warnings().concat();
    assert!(
        warnings.contains("subkey") && warnings.contains("damaged or forged"),
        "{warnings}"
    );
}

#[test]
fn a_self_signature_whose_hash_is_too_short_takes_powers_away_and_gives_none() {
    let (ada, subkey) = (Key::new(1), Key::new(2));
    let lasting = |count| KeyExpirationTime(days(count));
    let statement = |day, says| {
        ada.starts(CertPositive, day)
            .with(&[says])
            .of_user_id(&ada, USER_ID)
    };
    let unchecked = |says| with_hash(statement(5, says), CertPositive, HashAlgorithm::Sha1);
    let rebound = |says| {
        let binding = ada
            .starts(SubkeyBinding, 5)
            .with(&[says])
            .of_subkey(&subkey);
        let binding = with_hash(binding, SubkeyBinding, HashAlgorithm::Sha1);
        let first = ada.binding(&subkey, 0).of_subkey(&subkey);
        signed(&[ada.certificate(&[]), first, binding], &subkey)
    };
    for release in [
        signed(&[ada.certificate(&[]), unchecked(lasting(10))], &ada),
        signed(
            &[ada.certificate(&[lasting(10)]), unchecked(lasting(900))],
            &ada,
        ),
        rebound(lasting(10)),
    ] {
        _ = release.expect_failed("app", check::KEY_VALIDITY, "expired on 2025-01-11");
    }
    for release in [
        signed(&[ada.certificate(&[]), unchecked(flags(false))], &ada),
        signed(
            &[
                ada.certificate(&[]),
                statement(1, flags(false)),
                unchecked(flags(true)),
            ],
            &ada,
        ),
        rebound(flags(false)),
    ] {
        _ = release.expect_failed("app", check::KEY_VALIDITY, "");
    }
    let renewed = [
        ada.certificate(&[]),
        unchecked(lasting(10)),
        statement(6, lasting(900)),
    ];
    _ = signed(&renewed, &ada).expect("app", true, &["ada"], "");
}
