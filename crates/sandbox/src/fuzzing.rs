//! For the fuzz targets: what the services read, without the HTTP around it. Nothing here listens.

use countersign_core::key::PublicKey;
use countersign_core::time::Timestamp;
use countersign_core::{Result, json};
use serde_json::{Map, Value};

use crate::serve::identity::Identity;
use crate::serve::rekor_v1_proposal::Proposal;
use crate::serve::{fulcio_request, rekor_v2_request, tiles};
use crate::{Leaf, signer};

pub struct FulcioRequest(fulcio_request::Request);

impl FulcioRequest {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        json::parse(bytes).map(Self)
    }

    pub fn token(&self) -> Option<&str> {
        self.0.token()
    }

    pub fn key(&self, challenge: &str) -> Result<PublicKey> {
        self.0.key(challenge)
    }
}

/// What Fulcio would certify for a token with these claims.
pub fn leaf_of(claims: &Map<String, Value>, at: Timestamp) -> Result<Leaf> {
    Ok(Identity::of(claims, at)?.leaf)
}

/// The body that Rekor v1 would log, and the terms by which its index would find it.
pub fn check_rekor_v1(request: &[u8]) -> Result<(Vec<u8>, Vec<String>)> {
    let proposal = Proposal::check(&json::parse(request)?)?;
    Ok((proposal.body, proposal.terms))
}

/// The body that Rekor v2 would log.
pub fn check_rekor_v2(request: &[u8]) -> Result<Vec<u8>> {
    let request: rekor_v2_request::Request = json::parse(request)?;
    request.record.check()
}

pub fn read_tile(entries: &[Vec<u8>], path: &str) -> Option<Vec<u8>> {
    tiles::read(entries, path)
}

/// A DSSE envelope, for a sample request.
pub fn envelope(payload_type: &str, payload: &[u8], signature: &[u8]) -> Value {
    signer::envelope(payload_type, payload, signature)
}
