//! What the sandbox's services read: requests to Fulcio and Rekor, a token's claims, and the paths of tiles.
#![no_main]

use std::sync::LazyLock;

use countersign_core::encoding::{base64, pem};
use countersign_core::key::KeyKind;
use countersign_core::time::Timestamp;
use countersign_core::{Result, json};
use countersign_fuzz::{Seeds, accepted, mutate, prepare, string};
use countersign_keys::KeyFormat;
use countersign_sandbox::fuzzing::{self, FulcioRequest};
use countersign_sandbox::{Content, IN_TOTO, Instance, Key, Leaf, Log, Setup, Signer, Workflow};
use libfuzzer_sys::{fuzz_mutator, fuzz_target};
use serde_json::{Value, json};

const AT: Timestamp = Timestamp::constant(1_772_460_420, 0);
const EMAIL: &str = "ada@example.org";

struct Known {
    /// The key that made every sample, and the digests of the message and the payload that it signed.
    facts: Value,
    instance: Instance,
    entries: Vec<Vec<u8>>,
}

static KNOWN: LazyLock<Known> = LazyLock::new(|| Known {
    facts: prepare("servers", samples),
    instance: Instance::new(&Setup::around(AT)).unwrap(),
    entries: (0..258u16)
        .map(|number| number.to_be_bytes().to_vec())
        .collect(),
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate(data, size, max_size, seed)
});
fuzz_target!(init: { LazyLock::force(&KNOWN); }, |data: &[u8]| {
    let facts = &KNOWN.facts;
    fulcio(data, facts);
    rekor_v1(data, facts);
    rekor_v2(data, facts);
    claims(data);
    str::from_utf8(data).into_iter().for_each(tile);
});

fn samples(seeds: &Seeds) -> Result<Value> {
    let private = countersign_keys::Signer::generate(KeyKind::P256)?;
    let pair = rcgen::KeyPair::from_pem(&private.export(KeyFormat::Pkcs8)?).unwrap();
    let csr = pem(
        "CERTIFICATE REQUEST",
        rcgen::CertificateParams::default()
            .serialize_request(&pair)
            .unwrap()
            .der(),
    );
    let (key, leaf) = (
        Key::from(private),
        Leaf::email(EMAIL, "https://id.example.org", AT),
    );
    let certificate = Instance::new(&Setup::around(AT))?
        .ca
        .issue(key.public(), &leaf)?;
    let (public, verifier, proof) = (
        key.public().to_pem(),
        base64(certificate.to_pem()),
        key.sign(EMAIL.as_bytes())?,
    );
    let given = json!({"x509Certificate": {"rawBytes": base64(certificate.der())}, "keyDetails": "PKIX_ECDSA_P256_SHA_256"});
    let signer = Signer {
        certificate: Some(certificate),
        ..Signer::bare(key)
    };
    let message = signer.sign_message(b"a release\n")?;
    let statement =
        signer.sign_statement("release", &message.digest, "https://example.org/predicate")?;
    let Content::Envelope { payload, .. } = &statement.content else {
        panic!("a statement has an envelope")
    };
    let payload_hash = statement.body(Log::V1)?["spec"]["payloadHash"]["value"].take();
    let facts = json!({"key": public, "digest": message.digest.to_hex(), "payload": payload_hash});

    let add = |name, request: Value, takes: fn(&[u8], &Value) -> bool| {
        assert!(
            takes(request.to_string().as_bytes(), &facts),
            "the sample {name} is refused"
        );
        seeds.add(name, request.to_string());
    };
    add(
        "csr",
        json!({"credentials": {"oidcIdentityToken": "a.b.c"}, "certificateSigningRequest": base64(csr)}),
        fulcio,
    );
    let request = json!({"publicKey": {"content": public}, "proofOfPossession": base64(proof)});
    add("key", json!({"publicKeyRequest": request}), fulcio);
    add("hashedrekord", message.body(Log::V1)?, rekor_v1);
    let envelope = fuzzing::envelope(IN_TOTO, payload, &statement.signature).to_string();
    let spec = json!({"proposedContent": {"envelope": envelope, "verifiers": [verifier]}});
    add(
        "dsse",
        json!({"apiVersion": "0.0.1", "kind": "dsse", "spec": spec}),
        rekor_v1,
    );
    let mut intoto = statement.body(Log::V1Intoto)?;
    intoto["spec"]["content"]["envelope"]["payload"] = base64(base64(payload)).into();
    add("intoto", intoto, rekor_v1);
    let signature = json!({"content": base64(&message.signature), "verifier": given});
    let record = json!({"digest": base64(message.digest.as_bytes()), "signature": signature});
    add(
        "rekor-v2",
        json!({"hashedRekordRequestV002": record}),
        rekor_v2,
    );
    let workflow = Workflow {
        repository: "example/app",
        file: "release.yml",
        git_ref: "refs/tags/v1",
    };
    seeds.add("workflow", workflow.claims().to_string());
    Ok(facts)
}

/// Whether the request is taken, as for the two logs below.
fn fulcio(data: &[u8], facts: &Value) -> bool {
    let Some(request) = accepted(FulcioRequest::parse(data)) else {
        return false;
    };
    assert_ne!(request.token(), Some(""));
    let key = accepted(request.key(EMAIL));
    key.inspect(|key| {
        assert_eq!(
            key.to_pem(),
            string(&facts["key"]),
            "a forged proof of possession passed"
        )
    })
    .is_some()
}

fn rekor_v1(data: &[u8], facts: &Value) -> bool {
    let Some((body, terms)) = accepted(fuzzing::check_rekor_v1(data)) else {
        return false;
    };
    let body: Value = json::parse(&body).unwrap();
    let (place, fact) = match string(&body["kind"]) {
        "hashedrekord" => ("/spec/data/hash/value", "digest"),
        "dsse" => ("/spec/payloadHash/value", "payload"),
        _ => ("/spec/content/payloadHash/value", "payload"),
    };
    assert_eq!(
        body.pointer(place),
        Some(&facts[fact]),
        "a forged entry passed"
    );
    assert!(
        terms.contains(&format!("sha256:{}", string(&facts[fact]))),
        "the entry cannot be found by its digest"
    );
    true
}

fn rekor_v2(data: &[u8], facts: &Value) -> bool {
    let Some(body) = accepted(fuzzing::check_rekor_v2(data)) else {
        return false;
    };
    let body: Value = json::parse(&body).unwrap();
    let digest = countersign_core::encoding::from_hex(string(&facts["digest"])).unwrap();
    assert_eq!(
        body["spec"]["hashedRekordV002"]["data"]["digest"],
        base64(digest),
        "a forged entry passed"
    );
    true
}

fn claims(data: &[u8]) {
    let leaf = json::parse(data).and_then(|claims| fuzzing::leaf_of(&claims, AT));
    let Some(leaf) = accepted(leaf) else {
        return;
    };
    let key = KNOWN.instance.rekor_v1.public();
    assert!(
        accepted(KNOWN.instance.ca.issue(key, &leaf))
            .is_none_or(|issued| issued.public_key() == key)
    );
}

fn tile(path: &str) {
    let Some(tile) = fuzzing::read_tile(&KNOWN.entries, path) else {
        return;
    };
    let width = path
        .split_once(".p/")
        .map_or(256, |(_, width)| width.parse().unwrap());
    assert_eq!(
        tile.len(),
        width * if path.starts_with("entries/") { 4 } else { 32 }
    );
}
