//! A request for a certificate, and its proof that the sender has the key (sigstore/fulcio, fulcio.proto).

use countersign_core::digest::HashAlgorithm::{Sha256, Sha384, Sha512};
use countersign_core::encoding::{from_any_base64, from_pem};
use countersign_core::key::{KeyKind, PublicKey, Scheme};
use countersign_core::{Context, Error, Result, refuse};
use der::Decode;
use serde::Deserialize;
use x509_cert::request::CertReq;

use crate::asn1;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Request {
    credentials: Option<Credentials>,
    #[serde(alias = "public_key_request")]
    public_key_request: Option<KeyRequest>,
    #[serde(alias = "certificate_signing_request")]
    certificate_signing_request: Option<String>,
}

#[derive(Deserialize)]
struct Credentials {
    #[serde(alias = "oidcIdentityToken")]
    oidc_identity_token: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct KeyRequest {
    #[serde(alias = "public_key")]
    public_key: RequestedKey,
    #[serde(alias = "proof_of_possession")]
    proof_of_possession: String,
}

#[derive(Deserialize)]
pub(super) struct RequestedKey {
    content: String,
}

impl Request {
    pub(crate) fn token(&self) -> Option<&str> {
        self.credentials
            .as_ref()?
            .oidc_identity_token
            .as_deref()
            .filter(|token| !token.is_empty())
    }

    /// The key to certify, if it signed the request or `challenge`.
    pub(crate) fn key(&self, challenge: &str) -> Result<PublicKey> {
        match (&self.certificate_signing_request, &self.public_key_request) {
            (Some(csr), None) => key_of_csr(csr).within("certificateSigningRequest"),
            (None, Some(request)) => proved_key(request, challenge).within("publicKeyRequest"),
            _ => refuse!("expected one of certificateSigningRequest and publicKeyRequest"),
        }
    }
}

fn key_of_csr(encoded: &str) -> Result<PublicKey> {
    let blocks = from_pem(&String::from_utf8_lossy(&from_any_base64(encoded)?))?;
    let Some((_, der)) = blocks
        .first()
        .filter(|(label, _)| label.ends_with("CERTIFICATE REQUEST"))
    else {
        refuse!("expected base64 of a PEM CERTIFICATE REQUEST");
    };
    let csr = CertReq::from_der(der).map_err(asn1::malformed)?;
    let key = PublicKey::from_spki(&asn1::encode(&csr.info.public_key)?)?;
    let scheme = match csr.algorithm.oid.to_string().as_str() {
        "1.2.840.10045.4.3.2" => Scheme::Ecdsa(Sha256),
        "1.2.840.10045.4.3.3" => Scheme::Ecdsa(Sha384),
        "1.2.840.10045.4.3.4" => Scheme::Ecdsa(Sha512),
        "1.2.840.113549.1.1.11" => Scheme::RsaPkcs1(Sha256),
        "1.3.101.112" => Scheme::Ed25519,
        other => refuse!("the signature algorithm {other} is not permitted"),
    };
    if scheme != key.usual_scheme() {
        return Err(Error::mismatch(
            &key,
            format_args!("{:?}", key.usual_scheme()),
            format_args!("{scheme:?}"),
        ));
    }
    possessed(key, &asn1::encode(&csr.info)?, csr.signature.raw_bytes())
}

fn proved_key(request: &KeyRequest, challenge: &str) -> Result<PublicKey> {
    let key = match from_pem(&request.public_key.content)?.first() {
        Some((label, der)) if label == "PUBLIC KEY" => PublicKey::from_spki(der)?,
        _ => refuse!("expected a PEM PUBLIC KEY"),
    };
    possessed(
        key,
        challenge.as_bytes(),
        &from_any_base64(&request.proof_of_possession)?,
    )
}

fn possessed(key: PublicKey, message: &[u8], signature: &[u8]) -> Result<PublicKey> {
    check_permitted(&key)?;
    if !key.verifies(key.usual_scheme(), message, signature) {
        refuse!("The signature supplied in the request could not be verified");
    }
    Ok(key)
}

/// The keys of Sigstore's algorithm registry, which Fulcio and Rekor both keep to.
pub(super) fn check_permitted(key: &PublicKey) -> Result<()> {
    match key.kind() {
        KeyKind::Rsa(bits) if ![2048, 3072, 4096].contains(&bits) => {
            refuse!("{} keys are not permitted", key.kind())
        }
        _ => key.validate(),
    }
}
