//! Getting a certificate from Fulcio (sigstore/fulcio, `fulcio.proto`).

use countersign_core::certificate::Certificate;
use countersign_core::digest::HashAlgorithm::Sha256;
use countersign_core::key::Scheme;
use countersign_core::{Context, Error, Result, encoding, json, limits, refuse};
use countersign_keys::Signer;
use countersign_net::Client;
use der::asn1::{AnyRef, BitStringRef, ObjectIdentifier};
use der::{Decode, Encode, Sequence, Tag, TagNumber};
use serde::Deserialize;
use x509_cert::spki::AlgorithmIdentifierRef;

use crate::oidc::IdentityToken;

const ECDSA_WITH_SHA256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.4.3.2");

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reply {
    signed_certificate_embedded_sct: Option<Issued>,
}

#[derive(Deserialize)]
struct Issued {
    chain: Chain,
}

#[derive(Deserialize)]
struct Chain {
    certificates: Vec<String>,
}

/// A certificate for `key`, a P-256 key. It is yet to be verified. The chain that comes with it is dropped, since a
/// bundle 0.3 has none and must verify without.
pub(crate) fn certify(
    client: &Client,
    url: &str,
    token: &IdentityToken,
    key: &Signer,
) -> Result<Certificate> {
    let request = encoding::pem("CERTIFICATE REQUEST", &signing_request(key)?);
    let body = serde_json::json!({
        "credentials": {"oidcIdentityToken": token.expose()},
        "certificateSigningRequest": encoding::base64(request),
    });
    let reply = client
        .post(
            &format!("{url}/api/v2/signingCert"),
            "application/json",
            body.to_string(),
        )
        .header("authorization", &format!("Bearer {}", token.expose()))
        .header("accept", "application/json")
        .send()?;
    let distrusted = matches!(reply.status(), 400 | 401 | 403);
    let reply = reply
        .success()
        .map_err(|error| match token.hide_in(error) {
            // Fulcio does not say what is wrong with a token.
            _ if distrusted && token.has_expired() => token.expiry(),
            error if distrusted => error.with_hint(format_args!(
                "check that it accepts tokens from {}",
                token.issuer()
            )),
            error => error,
        })?;
    let Some(issued) = json::parse::<Reply>(&reply)
        .within("its reply")?
        .signed_certificate_embedded_sct
    else {
        refuse!(
            "it issued no certificate with an embedded SCT, and a bundle has no place for a detached one"
        );
    };
    limits::CHAIN.check(issued.chain.certificates.len())?;
    let leaf = issued
        .chain
        .certificates
        .first()
        .map(|pem| Certificate::from_pem(pem))
        .transpose()?;
    match leaf.into_iter().flatten().next() {
        Some(leaf) if leaf.public_key() == key.public_key() => Ok(leaf),
        Some(leaf) => Err(Error::mismatch(
            "the certificate's key",
            key.public_key(),
            leaf.public_key(),
        )),
        None => refuse!("its reply has no certificate"),
    }
}

/// A PKCS#10 request (RFC 2986) with no subject. Fulcio's other proof of possession signs a claim of the token, and
/// only the server's configuration says which.
fn signing_request(key: &Signer) -> Result<Vec<u8>> {
    #[derive(Sequence)]
    struct Info<'a> {
        version: u8,
        subject: AnyRef<'a>,
        key: AnyRef<'a>,
        attributes: AnyRef<'a>,
    }
    #[derive(Sequence)]
    struct Request<'a> {
        info: Info<'a>,
        algorithm: AlgorithmIdentifierRef<'a>,
        signature: BitStringRef<'a>,
    }
    let empty = |tag| AnyRef::new(tag, &[]).map_err(Error::refused);
    let info = Info {
        version: 0,
        subject: empty(Tag::Sequence)?,
        key: AnyRef::from_der(key.public_key().spki()).map_err(Error::refused)?,
        attributes: empty(Tag::ContextSpecific {
            constructed: true,
            number: TagNumber(0),
        })?,
    };
    let signature = key.sign(
        Scheme::Ecdsa(Sha256),
        &info.to_der().map_err(Error::refused)?,
    )?;
    let algorithm = AlgorithmIdentifierRef {
        oid: ECDSA_WITH_SHA256,
        parameters: None,
    };
    let request = BitStringRef::from_bytes(&signature).and_then(|signature| {
        Request {
            info,
            algorithm,
            signature,
        }
        .to_der()
    });
    request.map_err(Error::refused)
}
