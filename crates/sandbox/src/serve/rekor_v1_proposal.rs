//! What Rekor v1 checks in a proposed entry, and the body that it makes of it (sigstore/rekor, pkg/types).

use countersign_core::certificate::Certificate;
use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::encoding::{base64, from_any_base64, from_base64, from_pem};
use countersign_core::key::{KeyKind, PublicKey, Scheme};
use countersign_core::{Context, Error, Result, json, refuse};
use serde_json::Value;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use super::fulcio_request::check_permitted;
use super::limits;
use crate::body::{self, Verifier};
use crate::signer::{IN_TOTO, pae};

/// An entry whose signatures hold.
pub(crate) struct Proposal {
    pub(crate) body: Vec<u8>,
    /// What the index finds it by, in lower case: digests, names and PEM keys.
    pub(crate) terms: Vec<String>,
}

impl Proposal {
    pub(crate) fn check(entry: &Value) -> Result<Self> {
        match (text(entry, "/kind")?, text(entry, "/apiVersion")?) {
            ("hashedrekord", "0.0.1") => hashedrekord(entry),
            ("dsse", "0.0.1") => dsse(entry),
            ("intoto", "0.0.1") => first_intoto(entry),
            ("intoto", "0.0.2") => intoto(entry),
            (kind, version) => {
                let known = "hashedrekord 0.0.1, dsse 0.0.1, intoto 0.0.1 or intoto 0.0.2";
                Err(Error::mismatch(
                    "the kind of entry",
                    known,
                    format_args!("{kind} {version}"),
                ))
            }
        }
    }

    fn new<'a>(
        body: &Value,
        digests: Vec<String>,
        by: impl IntoIterator<Item = &'a Verifier>,
    ) -> Result<Self> {
        let terms = by
            .into_iter()
            .flat_map(names)
            .chain(digests)
            .map(|term| term.to_lowercase())
            .collect();
        Ok(Self {
            body: json::jcs(body)?,
            terms,
        })
    }
}

fn hashedrekord(entry: &Value) -> Result<Proposal> {
    let (digest, signature) = (
        digest(entry, "/spec/data/hash")?,
        bytes(entry, "/spec/signature/content")?,
    );
    let verifier = read_verifier(&bytes(entry, "/spec/signature/publicKey/content")?)?;
    check_digest_signature(&verifier.key, &digest, &signature)?;
    Proposal::new(
        &body::hashedrekord(&digest, &signature, &verifier),
        vec![digest.to_string()],
        [&verifier],
    )
}

/// The one scheme in which a key may sign a `hashedrekord`, in either version of Rekor.
pub(super) fn digest_scheme(key: &PublicKey) -> Scheme {
    if key.kind() == KeyKind::Ed25519 {
        Scheme::Ed25519ph
    } else {
        key.usual_scheme()
    }
}

pub(super) fn check_digest_signature(
    key: &PublicKey,
    digest: &Digest,
    signature: &[u8],
) -> Result<()> {
    check_permitted(key)?;
    let scheme = digest_scheme(key);
    if let Some(hash) = scheme.hash().filter(|hash| *hash != digest.algorithm()) {
        return Err(Error::mismatch(
            format_args!("the hash for {} keys", key.kind()),
            hash,
            digest.algorithm(),
        ));
    }
    if !key.verifies_digest(scheme, digest, signature) {
        refuse!("the signature does not verify");
    }
    Ok(())
}

fn dsse(entry: &Value) -> Result<Proposal> {
    let serialized = text(entry, "/spec/proposedContent/envelope")?.as_bytes();
    let envelope: Value = json::parse(serialized).within("the envelope")?;
    let (payload_type, payload) = (
        text(&envelope, "/payloadType")?,
        from_any_base64(text(&envelope, "/payload")?)?,
    );
    let keys = each(entry, "/spec/proposedContent/verifiers", |key| {
        read_verifier(&bytes(key, "")?)
    })?;
    let mut signatures = each(&envelope, "/signatures", |signature| {
        attribute(
            payload_type,
            &payload,
            from_any_base64(text(signature, "/sig")?)?,
            &keys,
        )
    })?;
    signatures.sort_by_key(|(signature, _)| base64(signature));
    let hash = HashAlgorithm::Sha256.hash(serialized);
    let (body, digests) = (
        body::dsse(&hash, &payload, &signatures),
        digests(&hash, payload_type, &payload),
    );
    Proposal::new(
        &body,
        digests,
        signatures.iter().map(|(_, verifier)| verifier),
    )
}

fn first_intoto(entry: &Value) -> Result<Proposal> {
    let serialized = text(entry, "/spec/content/envelope")?.as_bytes();
    let envelope: Value = json::parse(serialized).within("the envelope")?;
    let payload_type = text(&envelope, "/payloadType")?;
    let payload = bytes(&envelope, "/payload")?;
    let signature = bytes(&envelope, "/signatures/0/sig")?;
    let key = read_verifier(&bytes(entry, "/spec/publicKey")?)?;
    let (_, verifier) = attribute(payload_type, &payload, signature, &[key])?;
    let hash = HashAlgorithm::Sha256.hash(serialized);
    Proposal::new(
        &body::first_intoto(&hash, &payload, &verifier),
        digests(&hash, payload_type, &payload),
        [&verifier],
    )
}

/// This kind encodes the payload and the signatures twice, and takes the client's word for the envelope's hash.
fn intoto(entry: &Value) -> Result<Proposal> {
    let payload_type = text(entry, "/spec/content/envelope/payloadType")?;
    let payload = from_base64(bytes(entry, "/spec/content/envelope/payload")?)?;
    let signatures = each(entry, "/spec/content/envelope/signatures", |signature| {
        let key = read_verifier(&bytes(signature, "/publicKey")?)?;
        attribute(
            payload_type,
            &payload,
            from_base64(bytes(signature, "/sig")?)?,
            &[key],
        )
    })?;
    let hash = digest(entry, "/spec/content/hash")?;
    let body = body::intoto(&hash, payload_type, &payload, &signatures);
    Proposal::new(
        &body,
        digests(&hash, payload_type, &payload),
        signatures.iter().map(|(_, verifier)| verifier),
    )
}

/// Pairs an envelope's signature with its key. Rekor v1 tries SHA-256 alone, whatever the curve.
fn attribute(
    payload_type: &str,
    payload: &[u8],
    signature: Vec<u8>,
    keys: &[Verifier],
) -> Result<(Vec<u8>, Verifier)> {
    let signed = pae(payload_type, payload);
    let made_it = |Verifier { key, .. }: &&Verifier| match key.usual_scheme() {
        Scheme::Ecdsa(_) => key.verifies(Scheme::Ecdsa(HashAlgorithm::Sha256), &signed, &signature),
        scheme => key.verifies(scheme, &signed, &signature),
    };
    match keys.iter().find(made_it) {
        Some(verifier) => Ok((signature, verifier.clone())),
        None => refuse!("no key verifies the envelope's signature with SHA-256 or as pure Ed25519"),
    }
}

/// The digests of an envelope, its payload and a statement's subjects.
fn digests(envelope: &Digest, payload_type: &str, payload: &[u8]) -> Vec<String> {
    let statement: Option<Value> = json::parse(payload)
        .ok()
        .filter(|_| payload_type == IN_TOTO);
    let subjects = statement
        .iter()
        .filter_map(|statement| statement.get("subject")?.as_array())
        .flatten();
    let named = subjects
        .filter_map(|subject| subject.get("digest")?.as_object())
        .flatten();
    let own = [
        envelope.to_string(),
        HashAlgorithm::Sha256.hash(payload).to_string(),
    ];
    named
        .filter_map(|(hash, hex)| Some(format!("{hash}:{}", hex.as_str()?)))
        .chain(own)
        .collect()
}

fn names(verifier: &Verifier) -> Vec<String> {
    let names = verifier
        .certificate
        .as_ref()
        .and_then(|it| it.decoded::<SubjectAltName>().ok().flatten());
    let names = names
        .into_iter()
        .flat_map(|names| names.0)
        .filter_map(|name| match name {
            GeneralName::Rfc822Name(text) | GeneralName::UniformResourceIdentifier(text) => {
                Some(text.to_string())
            }
            _ => None,
        });
    names.chain([verifier.to_pem()]).collect()
}

pub(super) fn read_verifier(pem: &[u8]) -> Result<Verifier> {
    match from_pem(&String::from_utf8_lossy(pem))?.first() {
        Some((label, der)) if label == "PUBLIC KEY" => Ok(PublicKey::from_spki(der)?.into()),
        Some((label, der)) if label == "CERTIFICATE" => Ok(Certificate::from_der(der)?.into()),
        _ => refuse!("expected base64 of a PEM PUBLIC KEY or CERTIFICATE"),
    }
}

fn text<'a>(value: &'a Value, pointer: &str) -> Result<&'a str> {
    value
        .pointer(pointer)
        .and_then(Value::as_str)
        .ok_or_else(|| Error::refused("expected a string").within(pointer))
}

fn bytes(value: &Value, pointer: &str) -> Result<Vec<u8>> {
    from_base64(text(value, pointer)?).within(pointer)
}

fn digest(value: &Value, pointer: &str) -> Result<Digest> {
    let name = text(value, &format!("{pointer}/algorithm"))?;
    let Some(hash) = HashAlgorithm::from_name(name)
        .ok()
        .filter(|hash| hash.name() == name)
    else {
        return Err(Error::mismatch(pointer, "sha256, sha384 or sha512", name));
    };
    Digest::from_hex(hash, text(value, &format!("{pointer}/value"))?).within(pointer)
}

fn each<T>(value: &Value, pointer: &str, read: impl Fn(&Value) -> Result<T>) -> Result<Vec<T>> {
    let Some(items) = value
        .pointer(pointer)
        .and_then(Value::as_array)
        .filter(|items| !items.is_empty())
    else {
        refuse!("{pointer}: expected a list of one or more");
    };
    limits::SIGNATURES.check(items.len())?;
    items
        .iter()
        .map(read)
        .collect::<Result<_>>()
        .within(pointer)
}
