//! OpenPGP signatures (RFC 9580), detached or clear-signed.
//!
//! rPGP reads the packets and does the mathematics. Which signatures count is decided here, by the rules in
//! `docs/openpgp.md`. Nothing is ever decompressed or decrypted.

mod certificate;
mod changes;
mod claims;
mod key;
mod keyring;
mod packets;
mod self_signatures;
mod signature;
mod text_mode;
mod verify;

use countersign_core::budget::{self, Work};
use countersign_core::{Error, Result};
use pgp::types::Tag;

pub(crate) use certificate::Certificate;
pub(crate) use keyring::Keyring;

use self::signature::Signature;
use self::verify::{DataSignature, Framing};
use super::cleartext::{self, LABEL};
use super::enclosing::Enclosing;
use super::unlogged::{self, Signatures};
use super::{Evidence, Kind, OwnCredential, armour};

pub(crate) const KIND: Kind = Kind {
    format: "openpgp",
    endings: &[],
    bare_endings: &[],
    shared_endings: &["asc", "sig", "gpg", "sign", "pgp"],
    recognises: |bytes| packets::starts_as_signature(bytes) || armour::has_block(bytes, "PGP SIGN"),
    is_only_signatures: |bytes| {
        (KIND.recognises)(bytes)
            && !cleartext::is_meant(bytes)
            && detached("", bytes).fault().is_none()
    },
    parse,
    own_credential: Some(OwnCredential {
        noun: "an OpenPGP signature",
        encloses: Some(cleartext::is_meant),
    }),
};

fn parse(name: &str, bytes: &[u8]) -> Box<dyn Evidence> {
    if packets::starts_as_signature(bytes) || !cleartext::is_meant(bytes) {
        return Box::new(detached(name, bytes));
    }
    match clear_signed(name, bytes) {
        Ok(file) => Box::new(file),
        Err(error) => Box::new(Signatures::<DataSignature>::new(name, [Err(error)])),
    }
}

fn detached(name: &str, bytes: &[u8]) -> Signatures<DataSignature> {
    if packets::starts_as_signature(bytes) {
        return signatures_in(name, [Ok(bytes.to_vec())], Framing::Detached);
    }
    if let Err(error) = budget::afford(Work::each(bytes.len(), 20)) {
        return Signatures::new(name, [Err(error)]);
    }
    signatures_in(name, unlogged::blocks(bytes, LABEL), Framing::Detached)
}

fn clear_signed(name: &str, bytes: &[u8]) -> Result<Enclosing> {
    let (text, blocks) = cleartext::split(bytes)?;
    let signatures = signatures_in(name, blocks.into_iter().map(Ok), Framing::ClearSigned);
    Ok(Enclosing::new(
        name,
        text,
        Box::new(signatures),
        text_mode::is_copy,
    ))
}

fn signatures_in(
    name: &str,
    blocks: impl IntoIterator<Item = Result<Vec<u8>>>,
    framing: Framing,
) -> Signatures<DataSignature> {
    let of_block = |block: Result<Vec<u8>>| match block {
        Ok(bytes) => signatures_in_block(&bytes),
        Err(error) => vec![Err(error)],
    };
    let framed = |signature| DataSignature { signature, framing };
    let found = blocks.into_iter().flat_map(of_block);
    Signatures::new(name, found.map(|signature| signature.map(framed)))
}

/// One more than the limit is read, so that passing it is seen.
fn signatures_in_block(bytes: &[u8]) -> Vec<Result<Signature>> {
    let most = countersign_core::limits::detached::SIGNATURES.max;
    let mut found = Vec::new();
    for packet in packets::split(bytes).take(most.saturating_add(1)) {
        found.push(packet.and_then(|packet| match packet.tag {
            Tag::Signature => Signature::parse(packet.body),
            _ => Err(Error::refused(
                "it has an OpenPGP packet that is no signature",
            )),
        }));
    }
    found
}
