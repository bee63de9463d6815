//! Kinds of mistake from the advisories of other Sigstore clients (`docs/contributing/advisories.md`), and their
//! near relations.

use countersign_core::artifact::Artifact;
use countersign_core::digest::HashAlgorithm::{Sha256, Sha512};
use countersign_core::key::{KeyKind, PublicKey};
use countersign_core::{encoding, limits};
use countersign_sandbox::{Content, IN_TOTO, Key, Log, Signed, Signer, Version};
use countersign_sigstore::bundle::Envelope;
use countersign_sigstore::verify::Expected;
use countersign_tlog::note::Note;
use countersign_tlog::policy::WitnessPolicy;
use serde_json::{Value, json};

use crate::fixture::*;

#[test]
fn a_key_in_the_place_of_a_certificate_is_not_believed() {
    let mut world = World::new();
    world.configure = Box::new(|verifier| verifier.allow_unlogged = true);
    let signed = Signer::bare(Key::p256().unwrap())
        .sign_message(RELEASE)
        .unwrap();
    let older = json!({"base64Signature": encoding::base64(&signed.signature), "cert": encoding::base64(signed.key.to_pem())});
    world.refuses(&older, "identity", "a key, with no certificate");
    world.expected = Expected::Key(Key::p256().unwrap().public().clone());
    world.refuses(&older, "signature", "is not one by");
    world.expected = Expected::Key(signed.key);
    let _ = world.accepts(&older);
}

#[test]
fn the_payload_type_is_signed_byte_for_byte() {
    let world = World::new();
    let mut bundle = world.bundle(&world.statement(), |_| ());
    // U+0161 has the low byte of `a`.
    bundle["dsseEnvelope"]["payloadType"] = IN_TOTO.replacen('a', "\u{161}", 1).into();
    world.refuses(&bundle, "signature", "is not one by");
}

#[test]
fn a_signed_payload_that_is_no_statement_approves_nothing() {
    let world = World::new();
    let subject = json!([{"digest": {"sha256": Sha256.hash(RELEASE).to_hex()}}]);
    let untyped =
        json!({"_type": "https://in-toto.io/Statement/v1", "subject": subject}).to_string();
    let twice = untyped.replacen('{', r#"{"predicateType":"a","predicateType":"b","#, 1);
    for (payload, cause) in [
        ("<p>", "not valid JSON"),
        (&untyped, "predicateType"),
        (&twice, "given twice"),
    ] {
        let signed = world
            .signer(|_| ())
            .sign_envelope(IN_TOTO, payload.as_bytes())
            .unwrap();
        world.refuses(&world.bundle(&signed, |_| ()), "subject", cause);
    }
}

#[test]
fn the_checks_are_not_shared_out_among_bundles() {
    let mut world = World::new();
    world.configure = Box::new(|verifier| verifier.predicate_types = Some(vec![PROVENANCE.into()]));
    let ada = world.signer(|_| ());
    let eve = world.signer(|leaf| {
        leaf.names = vec![countersign_sandbox::San::Email("eve@example.org".into())]
    });
    let lines = [
        (&ada, RELEASE, "https://scan.example.org"),
        (&ada, b"other", PROVENANCE),
        (&eve, RELEASE, PROVENANCE),
    ]
    .map(|(signer, bytes, kind)| {
        signer
            .sign_statement("app", &Sha256.hash(bytes), kind)
            .unwrap()
    })
    .map(|signed| world.bundle(&signed, |_| ()).to_string());
    let verdict = world.verify(&lines.join("\n"));
    let failed: Vec<_> = verdict.failures().map(|check| check.check).collect();
    assert_eq!(
        (verdict.is_verified(), failed),
        (false, vec!["predicate-type", "subject", "identity"])
    );
}

#[test]
fn a_good_entry_does_not_excuse_an_unrelated_one() {
    let world = World::new();
    let signed = world.message();
    let mut entries =
        [&signed, &world.message()].map(|one| world.instance.log(one, Log::V1, at(5)).unwrap());
    for _ in 0..2 {
        let bundle = world.instance.assemble(&signed, Version::V3, &entries, &[]);
        world.refuses(&bundle, "log-entry", "another signature");
        entries.reverse();
    }
}

#[test]
fn the_work_in_one_bundle_is_bounded() {
    let world = World::new();
    for (list, limit) in [
        ("/verificationMaterial/tlogEntries", limits::LOG_ENTRIES),
        (
            "/verificationMaterial/timestampVerificationData/rfc3161Timestamps",
            limits::TIMESTAMPS,
        ),
        (
            "/verificationMaterial/x509CertificateChain/certificates",
            limits::CHAIN,
        ),
    ] {
        let mut bundle = world.bundle(&world.message(), |recipe| recipe.version = Version::V2);
        let list = bundle.pointer_mut(list).unwrap();
        *list = vec![list[0].clone(); limit.max + 1].into();
        world.refuses(&bundle, "bundle", "over the limit");
    }
}

#[test]
fn a_timestamp_authority_cannot_borrow_the_place_of_a_sibling() {
    let (mut world, sibling) = (World::new(), World::new());
    let signed = world.message();
    let stamp = world
        .instance
        .tsa
        .respond(&Sha256.hash(&signed.signature), at(1), None, true)
        .unwrap();
    let entry = world.instance.log(&signed, Log::V2, at(5)).unwrap();
    let bundle = world
        .instance
        .assemble(&signed, Version::V3, &[entry], &[stamp]);
    let _ = world.accepts(&bundle);

    let chain = "/timestampAuthorities/0/certChain/certificates";
    world.root.pointer_mut(chain).unwrap()[0] = sibling.root.pointer(chain).unwrap()[0].clone();
    world.refuses(
        &bundle,
        "timestamp",
        "not from an authority in the trusted root",
    );
    // A root that is listed alone vouches for all that it issued.
    world
        .root
        .pointer_mut(chain)
        .unwrap()
        .as_array_mut()
        .unwrap()
        .remove(0);
    let _ = world.accepts(&bundle);
}

/// The log's key signs the tree under another origin, and honest witnesses cosign it as that other log's.
fn under_origin(world: &World, log: Log, origin: &str) -> Value {
    let mut bundle = world.plain(log);
    let envelope = &mut entry(&mut bundle)["inclusionProof"]["checkpoint"]["envelope"];
    let text = Note::parse(envelope.as_str().unwrap()).unwrap().text;
    let text = format!("{origin}\n{}", text.split_once('\n').unwrap().1);
    let signed = match log {
        Log::V2 => world.instance.rekor_v2.sign_checkpoint(&text),
        _ => world.instance.rekor_v1.sign_checkpoint(&text),
    };
    let mut note = Note::parse(&signed.unwrap()).unwrap();
    note.signatures[0].name = origin.split(' ').next().unwrap().into();
    let witnesses = world.instance.rekor_v2.witnesses();
    note.signatures.extend(
        witnesses
            .iter()
            .map(|witness| witness.cosign_unchecked(&text, at(5)).unwrap()),
    );
    *envelope = note.to_string().into();
    bundle
}

#[test]
fn cosignatures_of_another_log_do_not_count() {
    let mut world = World::new();
    // Whoever runs Rekor v1 chooses its name, which only matters once witnesses must have watched it.
    let _ = world.accepts(&under_origin(&world, Log::V1, "other.example.org - 1"));
    world.refuses(
        &under_origin(&world, Log::V2, "other.example.org - 1"),
        "checkpoint",
        "the checkpoint's origin",
    );

    let policy = world.instance.rekor_v2.witness_policy(3);
    let witnesses_only: String = policy
        .split_inclusive('\n')
        .filter(|line| !line.starts_with("log "))
        .collect();
    let policy = WitnessPolicy::parse(witnesses_only.as_bytes()).unwrap();
    world.configure = Box::new(move |verifier| verifier.witnesses = Some(policy.clone()));
    let _ = world.accepts(&under_origin(&world, Log::V1, "rekor.example.org - 1"));
    let _ = world.accepts(&under_origin(&world, Log::V2, "rekor2.example.org"));
    for (log, origin) in [
        (Log::V1, "other.example.org - 1"),
        (Log::V2, "other.example.org - 1"),
        (Log::V2, "rekor2.example.org - 1"),
    ] {
        world.refuses(
            &under_origin(&world, log, origin),
            "checkpoint",
            "the checkpoint's origin",
        );
    }
}

#[test]
fn a_signature_of_a_statement_is_not_one_of_a_file() {
    let mut world = World::new();
    world.configure = Box::new(|verifier| verifier.predicate_types = Some(Vec::new()));
    let signed = world.statement();
    let Content::Envelope {
        payload_type,
        payload,
    } = signed.content.clone()
    else {
        panic!("not a statement")
    };
    world.artifact = Artifact::Bytes(Envelope::new(payload_type, payload).signed_bytes());
    // Rekor v2 logs both alike, so the signer's own entry and timestamp serve.
    let recast = world.bundle(
        &Signed {
            content: Content::Message,
            ..signed
        },
        |recipe| recipe.log = Some(Log::V2),
    );
    world.refuses(&recast, "signature", "a DSSE envelope");
}

#[test]
fn a_signature_of_a_sigsum_leaf_is_not_one_of_a_file() {
    let mut world = World::new();
    let leaf = [
        b"sigsum.org/v1/tree-leaf\0",
        Sha256.hash(RELEASE).as_bytes(),
    ]
    .concat();
    let signed = Signer::bare(Key::generate(KeyKind::Ed25519).unwrap())
        .sign_message(&leaf)
        .unwrap();
    (world.artifact, world.expected) = (Artifact::Bytes(leaf), Expected::Key(signed.key.clone()));
    world.configure = Box::new(|verifier| verifier.allow_unlogged = true);
    world.refuses(
        &world.bundle(&signed, |recipe| recipe.log = None),
        "signature",
        "a Sigsum leaf",
    );
}

#[test]
fn a_signature_of_a_git_commit_is_not_one_of_a_file() {
    let mut world = World::new();
    let blob = [
        b"SSHSIG\0\0\0\x03git\0\0\0\0\0\0\0\x06sha256\0\0\0\x20",
        Sha256.hash(RELEASE).as_bytes(),
    ]
    .concat();
    let signed = Signer::bare(Key::generate(KeyKind::P256).unwrap())
        .sign_message(&blob)
        .unwrap();
    (world.artifact, world.expected) = (Artifact::Bytes(blob), Expected::Key(signed.key.clone()));
    world.refuses(
        &world.bundle(&signed, |_| ()),
        "signature",
        "an SSH signature",
    );
}

#[test]
fn a_key_for_which_anyone_can_sign_signs_nothing() {
    let world = World::new();
    let (mut neutral, mut signature) = ([0; 32], vec![0; 64]);
    (neutral[0], signature[0]) = (1, 1);
    let key = PublicKey::from_ed25519(neutral);
    let leaf = countersign_sandbox::Leaf::email(ADA, ISSUER, at(0));
    let certificate = Some(world.instance.ca.issue(&key, &leaf).unwrap());
    let (scheme, digest) = (key.usual_scheme(), Sha512.hash(b""));
    let signed = Signed {
        key,
        certificate,
        signature,
        scheme,
        digest,
        ..world.statement()
    };
    world.refuses(&world.bundle(&signed, |_| ()), "signature", "is not one by");
}

/// The policy hash ignores the order of a trusted root's lists.
#[test]
fn the_order_of_the_logs_changes_no_verdict() {
    let (mut world, other) = (World::new(), World::new());
    let mut namesake = other.root["tlogs"][0].clone();
    namesake["logId"] = world.root["tlogs"][0]["logId"].clone();
    world.root["tlogs"].as_array_mut().unwrap().push(namesake);
    let bundle = world.plain(Log::V1);
    let before = world.verify(&bundle).is_verified();
    world.root["tlogs"].as_array_mut().unwrap().reverse();
    assert_eq!(world.verify(&bundle).is_verified(), before);
}
