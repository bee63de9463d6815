//! An agent's replies, each without the length that comes before it.

use countersign_core::{Error, Result};

const FAILURE: u8 = 5;
const IDENTITIES_ANSWER: u8 = 12;
const SIGN_RESPONSE: u8 = 14;

/// Whether a list of identities has `key`.
pub(crate) fn lists(reply: &[u8], key: &[u8]) -> Result<bool> {
    let mut fields = body(reply, IDENTITIES_ANSWER)?;
    for _ in 0..fields.number()? {
        let (held, _comment) = (fields.string()?, fields.string()?);
        if held == key {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(crate) fn signature(reply: &[u8]) -> Result<&[u8]> {
    let mut fields = Fields(body(reply, SIGN_RESPONSE)?.string()?);
    let (algorithm, signature) = (fields.string()?, fields.string()?);
    if algorithm == b"ssh-rsa" {
        return Err(Error::refused("the agent signed with SHA-1")
            .with_hint("use an agent with rsa-sha2 support"));
    }
    Ok(signature)
}

/// RFC 5656, section 3.1.2.
pub(crate) fn ecdsa_numbers(signature: &[u8]) -> Result<(&[u8], &[u8])> {
    let mut numbers = Fields(signature);
    Ok((numbers.string()?, numbers.string()?))
}

fn body(reply: &[u8], expected: u8) -> Result<Fields<'_>> {
    match reply.split_first() {
        Some((&kind, body)) if kind == expected => Ok(Fields(body)),
        Some((&FAILURE, _)) => Err(Error::refused("the agent refused the request")
            .with_hint("see `ssh-add -l`: the key may have expired or need confirming, or the agent may be locked")),
        _ => Err(malformed_reply()),
    }
}

/// What is left of a reply (RFC 4251, section 5). Keys stay opaque, so that one of an unknown type does no harm.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn number(&mut self) -> Result<u32> {
        let (number, rest) = self.0.split_first_chunk().ok_or_else(malformed_reply)?;
        self.0 = rest;
        Ok(u32::from_be_bytes(*number))
    }

    fn string(&mut self) -> Result<&'a [u8]> {
        let length = self.number()? as usize;
        self.0.split_off(..length).ok_or_else(malformed_reply)
    }
}

fn malformed_reply() -> Error {
    Error::refused("the agent's reply is malformed")
}
