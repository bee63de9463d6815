//! The signatures of minisign (<https://jedisct1.github.io/minisign/>) and of OpenBSD's signify.

mod key;
mod signature;

use countersign_core::content::{Content, Needs};
use countersign_core::digest::HashAlgorithm::Sha256;
use countersign_core::key::Scheme;
use countersign_core::open_hash::HashFunction::Blake2b512;
use countersign_core::report::{Checks, Failed, check};
use countersign_core::{Error, Result, look_alike, text};

pub(crate) use key::MinisignKey;

use self::signature::Signature;
use super::enclosing::Enclosing;
use super::unlogged::{self, IN_NO_LOG, Signatures, Unlogged};
use super::{Evidence, Kind, OwnCredential, armour};
use crate::inspect::{ClaimedSigner, Item};
use crate::policy::{Holder, Policy};
use crate::run::Run;
use crate::tally::{SigningKey, Tally, VerifiedSignature};

pub(crate) const KIND: Kind = Kind {
    format: "minisign",
    endings: &[],
    bare_endings: &[],
    shared_endings: &["minisig", "sig"],
    recognises: |bytes| {
        armour::decode(bytes.get(..64).unwrap_or(bytes))
            .trim_start()
            .starts_with(UNTRUSTED)
    },
    is_only_signatures: |bytes| (KIND.recognises)(bytes) && detached("", bytes).fault().is_none(),
    parse,
    own_credential: Some(OwnCredential {
        noun: "a minisign or signify file",
        encloses: Some(|start| embedded(start).is_some()),
    }),
};

const UNTRUSTED: &str = "untrusted comment:";

/// Only [`verify_by`] makes one.
struct Verified<'a> {
    key: &'a MinisignKey,
    signature: &'a Signature,
}

fn parse(name: &str, bytes: &[u8]) -> Box<dyn Evidence> {
    let Some((signature, message)) = embedded(bytes) else {
        return Box::new(detached(name, bytes));
    };
    let signatures = Box::new(Signatures::new(name, [Ok(signature)]));
    let is_copy =
        |content: &Content, message: &[u8]| Ok(*content.digest(Sha256)? == Sha256.hash(message));
    Box::new(Enclosing::new(name, message.to_vec(), signatures, is_copy))
}

/// The signature and the message of `signify -e`. What follows a signature is no message if it is another signature.
fn embedded(mut bytes: &[u8]) -> Option<(Signature, &[u8])> {
    if !bytes.starts_with(UNTRUSTED.as_bytes()) {
        return None;
    }
    let signature = Signature::take(&mut bytes).ok()?;
    let next = bytes.trim_ascii_start();
    let has_message = !next.is_empty() && !next.starts_with(UNTRUSTED.as_bytes());
    (signature.comment.is_none() && has_message).then_some((signature, bytes))
}

/// One signature, or several that were joined by `cat`.
fn detached(name: &str, bytes: &[u8]) -> Signatures<Signature> {
    let text = text::to_utf8(bytes).unwrap_or_default();
    let mut rest = text.trim_ascii_start();
    let signatures = std::iter::from_fn(|| {
        let signature = (!rest.is_empty()).then(|| Signature::take(&mut rest))?;
        rest = if signature.is_ok() {
            rest.trim_ascii_start()
        } else {
            &[]
        };
        Some(signature)
    });
    Signatures::new(name, signatures)
}

impl Signature {
    fn candidates<'p>(&self, policy: &'p Policy) -> impl Iterator<Item = (usize, &'p MinisignKey)> {
        policy.minisign_keys().filter(|(_, key)| key.id == self.id)
    }

    fn claimed_key(&self) -> String {
        format!("minisign key {}", self.id)
    }
}

impl Unlogged for Signature {
    fn add_required_digests(&self, policy: &Policy, needs: &mut Needs) {
        for (_, key) in self.candidates(policy) {
            if self.is_prehashed {
                needs.open_hash(Blake2b512, &[]);
            } else {
                needs.pure_ed25519(&key.key, &self.value);
                needs.bytes(look_alike::MINISIGN_PART);
            }
        }
    }

    fn verify(&self, name: &str, run: &Run<'_>, content: &Content, tally: &mut Tally<'_>) {
        if self.candidates(run.policy).next().is_none() {
            let error = unlogged::from_nobody(self.claimed_key());
            return unlogged::reject(name, check::SIGNER, &error, tally);
        }
        for (signer, key) in self.candidates(run.policy) {
            let mut checks = Checks::default();
            match verify_by(key, self, content, &mut checks) {
                Ok(verified) => _ = tally.credit(name, &verified, checks),
                Err(_) => tally.reject(name, vec![signer], checks),
            }
        }
    }

    fn describe(&self, name: &str) -> Item {
        let kind = match (&self.comment, self.is_prehashed) {
            (None, _) => "signify signature",
            (Some(_), true) => "minisign signature",
            (Some(_), false) => "minisign signature, of the older form",
        };
        let mut item = Item::new(name, kind);
        item.add("signer", self.claimed_key());
        item.signer = Some(ClaimedSigner::KeyName {
            name: self.id.0.to_vec(),
            shown: self.claimed_key(),
        });
        item.add_each("trusted comment", self.shown_comment());
        item.add("log", "none");
        item.add("covers", "one file, whose digest it does not hold");
        item
    }
}

impl Signature {
    /// minisign puts tabs between its fields.
    fn shown_comment(&self) -> Option<String> {
        let comment = self.comment.as_ref()?;
        Some(String::from_utf8_lossy(&comment.text).replace('\t', " "))
    }
}

fn verify_by<'a>(
    key: &'a MinisignKey,
    signature: &'a Signature,
    content: &Content,
    checks: &mut Checks,
) -> Result<Verified<'a>, Failed> {
    if !checks.require(check::SIGNATURE_FORM, is_over(content, key, signature))? {
        return Err(checks.fail(check::SIGNATURE, &unlogged::does_not_fit(key)));
    }
    checks.pass(check::SIGNATURE, "Ed25519");
    if let Some(comment) = &signature.comment {
        let signed = [&signature.value[..], &comment.text].concat();
        if !key
            .key
            .verifies(Scheme::Ed25519, &signed, &comment.signature)
        {
            let error = Error::refused("its trusted comment is not the one that was signed");
            return Err(checks.fail(
                check::TRUSTED_COMMENT,
                &error.with_hint("download the signature again"),
            ));
        }
        checks.pass(
            check::TRUSTED_COMMENT,
            String::from_utf8_lossy(&comment.text),
        );
    }
    Ok(Verified { key, signature })
}

fn is_over(content: &Content, key: &MinisignKey, signature: &Signature) -> Result<bool> {
    if signature.is_prehashed {
        let digest = content.open_hash(Blake2b512, &[])?.finish();
        return Ok(key.key.verifies(Scheme::Ed25519, &digest, &signature.value));
    }
    content.check_was_read()?;
    look_alike::check_label(content)?;
    content
        .bytes()
        .map_or(Ok(()), look_alike::check_not_minisign_part)?;
    content.has_pure_ed25519(&key.key, &signature.value)
}

impl VerifiedSignature for Verified<'_> {
    const FORMAT: &'static str = KIND.format;

    fn key(&self) -> SigningKey {
        (&self.key.key).into()
    }

    fn holders(&self) -> Vec<Holder<'_>> {
        vec![Holder::Minisign(self.key)]
    }

    fn describe(&self) -> String {
        match self.signature.shown_comment() {
            Some(comment) => format!(
                "{}, {IN_NO_LOG}, with the trusted comment \"{comment}\"",
                self.key
            ),
            None => format!("{}, {IN_NO_LOG}", self.key),
        }
    }

    fn fingerprint(&self) -> Option<String> {
        Some(self.key.id.to_string())
    }
}
