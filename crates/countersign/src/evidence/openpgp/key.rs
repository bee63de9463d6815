//! One primary key or subkey (RFC 9580, section 5.5), and its mathematics.

use countersign_core::budget::{self, Work};
use countersign_core::digest::Digest;
use countersign_core::key::{KeyKind, PublicKey, Scheme};
use countersign_core::{Error, Result, digest, limits};
use pgp::crypto::hash::HashAlgorithm;
use pgp::packet::PacketHeader;
use pgp::ser::Serialize;
use pgp::types::{
    EcdsaPublicParams, EddsaLegacyPublicParams, KeyDetails, Mpi, PublicParams, SignatureBytes, Tag,
    VerifyingKey,
};

use super::signature::{Signature, Time, upper_hex};
use crate::tally::SigningKey;

const SHORTEST_RSA: usize = 2048;

#[derive(Debug)]
pub(super) struct Key {
    parsed: pgp::packet::PublicKey,
    /// The same, if it is RSA of a usual size.
    rsa: Option<PublicKey>,
    version: u8,
    /// The packet as signatures and fingerprints hash it (section 5.2.4).
    pub(super) hashed_form: Vec<u8>,
    pub(super) fingerprint: Vec<u8>,
    pub(super) created: Time,
    pub(super) algorithm: Algorithm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Algorithm {
    /// One that the other kinds of signature use too.
    Usual(KeyKind),
    Secp256k1,
    Ed448,
    Dsa,
    /// It only encrypts, or rPGP lacks it.
    Other,
}

impl Key {
    pub(super) fn parse(body: &[u8]) -> Result<Self> {
        limits::detached::PACKET.check(body.len())?;
        budget::afford(Work::units(100))?;
        let length = body.len() as u32;
        let [_, _, high, low] = length.to_be_bytes();
        let (version, header, hash) = match body.first().copied().unwrap_or(0) {
            4 => (4, vec![0x99, high, low], HashAlgorithm::Sha1),
            6 => (
                6,
                [&[0x9b], &length.to_be_bytes()[..]].concat(),
                HashAlgorithm::Sha256,
            ),
            other => return Err(Error::mismatch("OpenPGP key version", "4 or 6", other)),
        };
        let malformed =
            || Error::refused("an OpenPGP key is malformed, or is RSA of over 8,192 bits");
        let packet = PacketHeader::new_fixed(Tag::PublicKey, length);
        let parsed =
            pgp::packet::PublicKey::try_from_reader(packet, body).map_err(|_| malformed())?;
        let hashed_form = [&header, body].concat();
        Ok(Self {
            version,
            fingerprint: hash.digest(&hashed_form).map_err(|_| malformed())?,
            hashed_form,
            created: parsed.created_at().as_secs().into(),
            algorithm: Algorithm::of(parsed.public_params()),
            rsa: rsa_key(parsed.public_params()),
            parsed,
        })
    }

    pub(super) fn id(&self) -> &[u8] {
        let id = match self.version {
            4 => self.fingerprint.last_chunk::<8>(),
            _ => self.fingerprint.first_chunk::<8>(),
        };
        id.map_or(&[], |id| id)
    }

    pub(super) fn is_called(&self, issuer: &[u8]) -> bool {
        issuer == self.fingerprint || issuer == self.id()
    }

    /// Whether the signature names this key, or names none.
    pub(super) fn may_have_made(&self, signature: &Signature) -> bool {
        let issuers = &signature.issuers;
        issuers.is_empty() || issuers.iter().any(|issuer| self.is_called(issuer))
    }

    /// Whether `digest` is shorter than RFC 9580, section 5.2.3, allows for this key. gpg makes such signatures, and
    /// rPGP fails some without checking them.
    pub(super) fn is_too_short(&self, digest: &[u8]) -> bool {
        let shortest = match self.algorithm {
            Algorithm::Usual(KeyKind::Ed25519 | KeyKind::P256) | Algorithm::Secp256k1 => 32,
            Algorithm::Usual(KeyKind::P384) => 48,
            Algorithm::Usual(KeyKind::P521) | Algorithm::Ed448 => 64,
            Algorithm::Usual(KeyKind::Rsa(_)) | Algorithm::Dsa | Algorithm::Other => 0,
        };
        digest.len() < shortest
    }

    /// Whether the signature is this key's over `digest`. None is, once the budget has run out.
    pub(super) fn made(&self, signature: &Signature, digest: &[u8]) -> bool {
        if signature.version != self.version || !digest.starts_with(&signature.digest_start) {
            return false;
        }
        if let Some(holds) = self.made_with_usual_rsa(signature, digest) {
            return holds;
        }
        let holds = |value| self.parsed.verify(signature.hash, digest, value).is_ok();
        budget::afford(self.algorithm.work()).is_ok()
            && match self.algorithm {
                Algorithm::Secp256k1 => with_low_s(&signature.value).as_ref().is_some_and(holds),
                _ => holds(&signature.value),
            }
    }

    /// Our own RSA is far faster than rPGP's. This gives `None` for a key or a hash that ours does not take.
    fn made_with_usual_rsa(&self, signature: &Signature, digest: &[u8]) -> Option<bool> {
        let key = self.rsa.as_ref()?;
        let hash = match signature.hash {
            HashAlgorithm::Sha256 => digest::HashAlgorithm::Sha256,
            HashAlgorithm::Sha384 => digest::HashAlgorithm::Sha384,
            HashAlgorithm::Sha512 => digest::HashAlgorithm::Sha512,
            _ => return None,
        };
        let (KeyKind::Rsa(bits), SignatureBytes::Mpis(numbers)) = (key.kind(), &signature.value)
        else {
            return None;
        };
        let [number] = numbers.as_slice() else {
            return None;
        };
        let (digest, value) = (
            Digest::new(hash, digest).ok()?,
            padded(number, bits.div_ceil(8))?,
        );
        Some(key.verifies_digest(Scheme::RsaPkcs1(hash), &digest, &value))
    }

    /// Refuses a key whose signatures of files never count.
    pub(super) fn check_strength(&self) -> Result<()> {
        let why = match self.algorithm {
            Algorithm::Other => "countersign cannot verify with its algorithm".to_owned(),
            algorithm if algorithm.is_weak() => format!("{algorithm} is too weak"),
            _ => return Ok(()),
        };
        let error = Error::refused(format_args!("{self} does not count, since {why}"));
        Err(error.with_hint("its owner must sign with Ed25519, or RSA of 2,048 bits or more"))
    }

    /// The numbers alone. The same ones may be in several OpenPGP keys, and in an SSH key too.
    pub(super) fn material(&self) -> SigningKey {
        let params = self.parsed.public_params();
        let bytes = params.to_bytes().unwrap_or_default();
        let last = |length: usize| bytes.get(bytes.len().checked_sub(length)?..);
        let point = |kind, length| PublicKey::from_point(kind, last(length)?).ok();
        let usual = match self.algorithm {
            Algorithm::Usual(KeyKind::Ed25519) => {
                bytes.last_chunk().copied().map(PublicKey::from_ed25519)
            }
            Algorithm::Usual(kind @ KeyKind::P256) => point(kind, 65),
            Algorithm::Usual(kind @ KeyKind::P384) => point(kind, 97),
            Algorithm::Usual(kind @ KeyKind::P521) => point(kind, 133),
            Algorithm::Usual(KeyKind::Rsa(_)) => self.rsa.clone(),
            Algorithm::Secp256k1 | Algorithm::Ed448 | Algorithm::Dsa | Algorithm::Other => None,
        };
        SigningKey::Unnamed(match usual {
            Some(key) => key.fingerprint(),
            None => digest::sha256(&[&bytes]),
        })
    }
}

impl Algorithm {
    fn of(params: &PublicParams) -> Self {
        match params {
            PublicParams::RSA(_) => {
                // The modulus comes first, and starts with its length in bits.
                let bytes = params.to_bytes().unwrap_or_default();
                let bits = bytes.first_chunk().copied().map_or(0, u16::from_be_bytes);
                Self::Usual(KeyKind::Rsa(bits.into()))
            }
            PublicParams::ECDSA(EcdsaPublicParams::P256 { .. }) => Self::Usual(KeyKind::P256),
            PublicParams::ECDSA(EcdsaPublicParams::P384 { .. }) => Self::Usual(KeyKind::P384),
            PublicParams::ECDSA(EcdsaPublicParams::P521 { .. }) => Self::Usual(KeyKind::P521),
            PublicParams::ECDSA(EcdsaPublicParams::Secp256k1 { .. }) => Self::Secp256k1,
            PublicParams::EdDSALegacy(EddsaLegacyPublicParams::Ed25519 { .. })
            | PublicParams::Ed25519(_) => Self::Usual(KeyKind::Ed25519),
            PublicParams::Ed448(_) => Self::Ed448,
            PublicParams::DSA(_) => Self::Dsa,
            _ => Self::Other,
        }
    }

    pub(super) fn is_weak(self) -> bool {
        matches!(self, Self::Dsa | Self::Usual(KeyKind::Rsa(..SHORTEST_RSA)))
    }

    /// rPGP's arithmetic is several times slower than that of the other kinds. The slowest are counted at less than
    /// they take, so that each fits into what every file of evidence is allowed.
    fn work(self) -> Work {
        let work = match self {
            Self::Usual(KeyKind::Ed25519) => Work::units(100),
            Self::Usual(kind @ KeyKind::Rsa(_)) => kind.work() * 4,
            Self::Usual(kind) => kind.work() * 6,
            Self::Secp256k1 => Work::units(200),
            Self::Ed448 | Self::Dsa => Work::units(5000),
            Self::Other => Work::NONE,
        };
        work.min(Work::VERIFYING_ONE - Work::units(200))
    }
}

fn rsa_key(params: &PublicParams) -> Option<PublicKey> {
    let PublicParams::RSA(_) = params else {
        return None;
    };
    let bytes = params.to_bytes().ok()?;
    let mut numbers = bytes.as_slice();
    let modulus = Mpi::try_from_reader(&mut numbers).ok()?;
    let exponent = Mpi::try_from_reader(&mut numbers).ok()?;
    PublicKey::from_rsa(modulus.as_ref(), exponent.as_ref()).ok()
}

/// OpenPGP writes a number without its leading zeros.
fn padded(number: &Mpi, length: usize) -> Option<Vec<u8>> {
    let zeros = vec![0; length.checked_sub(number.len())?];
    Some([&zeros, number.as_ref()].concat())
}

/// The secp256k1 crate takes only the lower of the two values that S can have, as Bitcoin does. gpg writes either.
fn with_low_s(value: &SignatureBytes) -> Option<SignatureBytes> {
    let SignatureBytes::Mpis(numbers) = value else {
        return None;
    };
    let [r, s] = numbers.as_slice() else {
        return None;
    };
    let signature =
        k256::ecdsa::Signature::from_slice(&[padded(r, 32)?, padded(s, 32)?].concat()).ok()?;
    let (r, s) = signature.normalize_s().unwrap_or(signature).split_bytes();
    Some(SignatureBytes::Mpis(vec![
        Mpi::from_slice(&r),
        Mpi::from_slice(&s),
    ]))
}

impl std::fmt::Display for Algorithm {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Usual(kind) => kind.fmt(f),
            Self::Secp256k1 => f.write_str("ECDSA secp256k1"),
            Self::Ed448 => f.write_str("Ed448"),
            Self::Dsa => f.write_str("DSA"),
            Self::Other => f.write_str("another algorithm"),
        }
    }
}

impl std::fmt::Display for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "OpenPGP key {}", upper_hex(&self.fingerprint))
    }
}
