//! What Rekor v2 checks in a request, and the body that it makes of it (sigstore/rekor-tiles, api/proto/rekor/v2).

use countersign_core::certificate::Certificate;
use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::encoding::from_any_base64;
use countersign_core::key::PublicKey;
use countersign_core::{Error, Result, json, refuse};
use serde::Deserialize;

use super::limits;
use super::rekor_v1_proposal::{check_digest_signature, digest_scheme};
use crate::body::{self, Verifier};

/// Like the real log, this one refuses unknown fields, and so the withdrawn `dsseRequestV002`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Request {
    #[serde(
        rename = "hashedRekordRequestV002",
        alias = "hashed_rekord_request_v002"
    )]
    pub(crate) record: Record,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record {
    digest: String,
    signature: Signature,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Signature {
    content: String,
    verifier: GivenVerifier,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct GivenVerifier {
    #[serde(alias = "public_key")]
    public_key: Option<Der>,
    #[serde(alias = "x509_certificate")]
    x509_certificate: Option<Der>,
    #[serde(alias = "key_details")]
    key_details: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Der {
    #[serde(rename = "rawBytes", alias = "raw_bytes")]
    raw_bytes: String,
}

impl Record {
    /// The body to log, if the signature holds.
    pub(crate) fn check(&self) -> Result<Vec<u8>> {
        let given = &self.signature.verifier;
        let verifier: Verifier = match (&given.public_key, &given.x509_certificate) {
            (Some(key), None) => PublicKey::from_spki(&from_any_base64(&key.raw_bytes)?)?.into(),
            (None, Some(certificate)) => {
                Certificate::from_der(&from_any_base64(&certificate.raw_bytes)?)?.into()
            }
            _ => refuse!("expected one of publicKey and x509Certificate"),
        };
        let scheme = digest_scheme(&verifier.key);
        let details = body::key_details(verifier.key.kind(), scheme);
        if given.key_details != details {
            return Err(Error::mismatch("keyDetails", details, &given.key_details));
        }
        let digest = Digest::new(
            scheme.hash().unwrap_or(HashAlgorithm::Sha512),
            &from_any_base64(&self.digest)?,
        )?;
        let signature = from_any_base64(&self.signature.content)?;
        check_digest_signature(&verifier.key, &digest, &signature)?;
        let body = json::jcs(&body::hashedrekord_v2(
            &digest, &signature, &verifier, scheme,
        ))?;
        limits::TILE_ENTRY.check(body.len())?;
        Ok(body)
    }
}
