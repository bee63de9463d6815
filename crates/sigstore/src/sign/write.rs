//! Writing bundles. Zeros and empty lists are written out, because sigstore-python refuses a proof without them.

use countersign_core::digest::Digest;
use countersign_core::encoding::base64;
use countersign_core::{Context, Result};
use serde_json::{Map, Value, json};

use crate::bundle::{Bundle, Envelope, InclusionProof, LogEntry, Material, Payload};

pub(super) const MEDIA_TYPE: &str = "application/vnd.dev.sigstore.bundle.v0.3+json";

/// The bundle in version 0.3.
pub(super) fn bundle(bundle: &Bundle) -> Value {
    with_entries(bundle, bundle.entries.iter().map(entry).collect())
}

/// `bundle` with a `TransparencyLogEntry` that a log gave, in place of any others.
pub(crate) fn logged(bundle: &Bundle, entry: Value) -> Result<Bundle> {
    Bundle::parse(with_entries(bundle, vec![entry]).to_string().as_bytes())
        .within("its entry is malformed")
}

fn with_entries(bundle: &Bundle, entries: Vec<Value>) -> Value {
    let signer = match &bundle.material {
        Material::Certificate(leaf, _) => ("certificate", json!({"rawBytes": base64(leaf.der())})),
        Material::Key(hint) => ("publicKey", json!({"hint": hint})),
    };
    let stamps: Vec<_> = bundle
        .timestamps
        .iter()
        .map(|stamp| json!({"signedTimestamp": base64(stamp)}))
        .collect();
    let stamps = json!({"rfc3161Timestamps": stamps});
    let content = match &bundle.payload {
        Payload::Message(hint) => {
            let fields = [
                ("messageDigest", hint.as_ref().map(digest).into()),
                ("signature", base64(&bundle.signature).into()),
            ];
            ("messageSignature", object(fields))
        }
        Payload::Envelope(signed) => ("dsseEnvelope", envelope(signed, &bundle.signature)),
    };
    let material = object([
        signer,
        ("tlogEntries", entries.into()),
        ("timestampVerificationData", stamps),
    ]);
    object([
        ("mediaType", MEDIA_TYPE.into()),
        ("verificationMaterial", material),
        content,
    ])
}

pub(super) fn envelope(envelope: &Envelope, signature: &[u8]) -> Value {
    json!({
        "payload": base64(envelope.payload()),
        "payloadType": envelope.payload_type(),
        "signatures": [{"sig": base64(signature)}],
    })
}

fn digest(digest: &Digest) -> Value {
    let algorithm = format!("SHA2_{}", digest.algorithm().size() * 8);
    json!({"algorithm": algorithm, "digest": base64(digest.as_bytes())})
}

pub(crate) fn entry(entry: &LogEntry) -> Value {
    let kind = entry
        .kind
        .as_ref()
        .map(|(kind, version)| json!({"kind": kind, "version": version}));
    let promise = entry
        .promise
        .as_ref()
        .map(|promise| json!({"signedEntryTimestamp": base64(promise)}));
    object([
        ("logIndex", entry.index.to_string().into()),
        ("logId", json!({"keyId": base64(&entry.log_id)})),
        ("kindVersion", kind.into()),
        (
            "integratedTime",
            (entry.integrated_time != 0)
                .then(|| entry.integrated_time.to_string())
                .into(),
        ),
        ("inclusionPromise", promise.into()),
        ("inclusionProof", entry.proof.as_ref().map(proof).into()),
        ("canonicalizedBody", base64(&entry.body).into()),
    ])
}

fn proof(proof: &InclusionProof) -> Value {
    object([
        ("logIndex", proof.index.to_string().into()),
        ("rootHash", base64(proof.root).into()),
        ("treeSize", proof.size.to_string().into()),
        ("hashes", proof.path.iter().map(base64).collect()),
        (
            "checkpoint",
            proof
                .checkpoint
                .as_ref()
                .map(|note| json!({"envelope": note}))
                .into(),
        ),
    ])
}

/// An object of those fields that are not null.
fn object<const N: usize>(fields: [(&str, Value); N]) -> Value {
    let present = fields.into_iter().filter(|(_, value)| !value.is_null());
    present
        .map(|(name, value)| (name.to_owned(), value))
        .collect::<Map<_, _>>()
        .into()
}
