//! What a key says of itself: its self-signatures, bindings and revocations.
//!
//! The policy pins the key file, so the file is taken as it stands. The newest valid statement holds for all time,
//! since exports often drop the older ones.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use countersign_core::budget::{self, Work};
use pgp::crypto::hash::HashAlgorithm;
use pgp::packet::{RevocationCode, SignatureType};

use super::certificate::{Certificate, Member, Revocation, Role};
use super::key::{Algorithm, Key};
use super::signature::{Signature, Time};

/// A revocation, with the key that it follows in the file.
type Placed = (Option<Vec<u8>>, Signature);

/// The packets about one primary key, none of them verified yet.
pub(super) struct Gathered {
    pub(super) primary: Key,
    pub(super) direct: Vec<Signature>,
    pub(super) user_ids: BTreeMap<Vec<u8>, Vec<Signature>>,
    /// By their fingerprints.
    pub(super) subkeys: BTreeMap<Vec<u8>, Subkey>,
    pub(super) subkey_revocations: Vec<Placed>,
    pub(super) has_unread_revocation: bool,
    pub(super) has_unread_direct: bool,
}

pub(super) struct Subkey {
    pub(super) key: Key,
    pub(super) bindings: Vec<Signature>,
    pub(super) has_unread_revocation: bool,
}

/// A user ID, and its newest valid self-signature.
struct Certified<'a> {
    user_id: &'a [u8],
    signature: &'a Signature,
    is_revoked: bool,
}

impl Subkey {
    pub(super) fn new(key: Key) -> Self {
        Self {
            key,
            bindings: Vec::new(),
            has_unread_revocation: false,
        }
    }
}

impl Gathered {
    pub(super) fn new(primary: Key) -> Self {
        Self {
            primary,
            direct: Vec::new(),
            user_ids: BTreeMap::new(),
            subkeys: BTreeMap::new(),
            subkey_revocations: Vec::new(),
            has_unread_revocation: false,
            has_unread_direct: false,
        }
    }

    /// `revocations` are those of any primary key in the file.
    pub(super) fn evaluate(mut self, revocations: &[Placed]) -> Certificate {
        let subkeys = std::mem::take(&mut self.subkeys).into_values();
        let subkeys = subkeys.map(|subkey| self.subkey(subkey)).collect();
        let own_form = [self.primary.hashed_form.as_slice()];
        let revoked = match self.has_unread_revocation {
            true => Some(Revocation::UNREAD),
            false => self.revocation(revocations, &self.primary.fingerprint, &own_form),
        };

        let is_own = |(_, one): &Placed| self.is_named_by(one);
        let has_false_revocation = revoked.is_none() && revocations.iter().any(is_own);

        let certified = self.certified_user_ids();
        let rank = |one: &&Certified<'_>| (!one.is_revoked, one.signature.created);
        let on_user_id = certified.iter().max_by_key(rank).map(|one| one.signature);
        let direct = newest(&self.direct, |one| vouches(&self.primary, one, &own_form));
        let mut statements: Vec<&Signature> = direct.into_iter().chain(on_user_id).collect();
        statements.sort_by_key(|one| Reverse(one.created));

        let mut role = self.role_of_primary(&statements);
        let mut expires = end_of_life(&self.primary, &statements);
        let mut limits = self.limits_among(&self.direct, direct, &own_form);
        limits.extend(self.limits_on_user_ids(on_user_id));
        for limit in limits {
            let mut as_if_valid = [&[limit], statements.as_slice()].concat();
            as_if_valid.sort_by_key(|one| Reverse(one.created));
            restrict(&self.primary, &as_if_valid, &mut role, &mut expires);
        }
        let made = Made::by(&statements);
        let user_id = name_among(&certified);
        Certificate {
            user_id,
            subkeys,
            primary: Member {
                key: self.primary,
                role,
                expires,
                revoked,
                has_false_revocation,
                weak_hash: made.weak_hash,
                updated: made.at,
            },
        }
    }

    fn role_of_primary(&self, statements: &[&Signature]) -> Role {
        // keys.openpgp.org serves a key without its user IDs, and so without any self-signature.
        let is_bare = self.user_ids.is_empty() && self.direct.is_empty() && !self.has_unread_direct;
        if self.primary.algorithm == Algorithm::Other {
            return Role::Invalid("is of an algorithm that countersign cannot verify");
        }
        if statements.is_empty() && !is_bare {
            return Role::Invalid("has no valid self-signature");
        }
        match statements.iter().find_map(|one| one.about_key.may_sign) {
            Some(false) => Role::Other,
            Some(true) | None => Role::Signs,
        }
    }

    fn certified_user_ids(&self) -> Vec<Certified<'_>> {
        let mut certified = Vec::new();
        for (user_id, signatures) in &self.user_ids {
            let length = (user_id.len() as u32).to_be_bytes();
            let form = [&self.primary.hashed_form, &[0xb4][..], &length, user_id];
            let is_valid = |one: &Signature| vouches(&self.primary, one, &form);
            let certifies = |one: &Signature| is_certification(one.kind) && is_valid(one);
            let Some(signature) = newest(signatures, certifies) else {
                continue;
            };
            let revokes = |one: &Signature| {
                one.kind == SignatureType::CertRevocation
                    && one.created >= signature.created
                    && is_valid(one)
            };
            certified.push(Certified {
                user_id,
                signature,
                is_revoked: signatures.iter().any(revokes),
            });
        }
        certified
    }

    fn limits_on_user_ids(&self, valid: Option<&Signature>) -> Vec<&Signature> {
        let mut limits = Vec::new();
        for (user_id, signatures) in &self.user_ids {
            let length = (user_id.len() as u32).to_be_bytes();
            let form = [&self.primary.hashed_form, &[0xb4][..], &length, user_id];
            limits.extend(self.limits_among(signatures, valid, &form));
        }
        limits.retain(|one| is_certification(one.kind));
        limits
    }

    /// The self-signatures that are no older than `valid` and cannot give a key its powers, but may take them away.
    /// One whose hash is too short cannot be checked, and is believed as such a revocation is.
    fn limits_among<'s>(
        &self,
        signatures: &'s [Signature],
        valid: Option<&Signature>,
        form: &[&[u8]],
    ) -> Vec<&'s Signature> {
        let is_current = |one: &&Signature| valid.is_none_or(|valid| one.created >= valid.created);
        let is_limit = |one: &&Signature| {
            digest(one, form).is_some_and(|digest| {
                self.primary.is_too_short(&digest)
                    || (!may_give_powers(one) && self.primary.made(one, &digest))
            })
        };
        let own = signatures
            .iter()
            .filter(|one| self.primary.may_have_made(one));
        own.filter(is_current).filter(is_limit).collect()
    }

    fn subkey(&self, subkey: Subkey) -> Member {
        let form = [self.primary.hashed_form.as_slice(), &subkey.key.hashed_form];
        let binds = |one: &Signature| {
            one.kind == SignatureType::SubkeyBinding && vouches(&self.primary, one, &form)
        };
        let binding = newest(&subkey.bindings, binds);
        let may_sign = binding.is_some_and(|one| one.about_key.may_sign == Some(true));
        let back = binding.and_then(|one| one.about_key.back_signature.as_deref());
        let back = back.and_then(|body| Signature::parse(body).ok());
        let back = back.filter(|one| {
            may_sign && one.kind == SignatureType::KeyBinding && vouches(&subkey.key, one, &form)
        });
        let mut role = match binding {
            None => Role::Invalid("has no valid binding to its primary key"),
            Some(_) if !may_sign => Role::Other,
            Some(_) if subkey.key.algorithm == Algorithm::Other => {
                Role::Invalid("is of an algorithm that countersign cannot verify")
            }
            // Without one, anyone could claim another person's signing key as their own subkey.
            Some(_) if back.is_none() => {
                Role::Invalid("has no valid back-signature of its primary key")
            }
            Some(_) => Role::Signs,
        };
        let mut expires = end_of_life(&subkey.key, binding.as_slice());
        for limit in self.limits_among(&subkey.bindings, binding, &form) {
            if limit.kind == SignatureType::SubkeyBinding {
                restrict(&subkey.key, &[limit], &mut role, &mut expires);
            }
        }
        let revoked = match subkey.has_unread_revocation {
            true => Some(Revocation::UNREAD),
            false => self.revocation(&self.subkey_revocations, &subkey.key.fingerprint, &form),
        };
        let is_own = |(follows, one): &Placed| {
            follows.as_ref() == Some(&subkey.key.fingerprint) && self.is_named_by(one)
        };
        let has_false_revocation = revoked.is_none() && self.subkey_revocations.iter().any(is_own);
        let made = Made::by(&Vec::from_iter(binding.into_iter().chain(&back)));
        Member {
            role,
            expires,
            revoked,
            has_false_revocation,
            weak_hash: made.weak_hash,
            updated: made.at,
            key: subkey.key,
        }
    }

    fn is_named_by(&self, signature: &Signature) -> bool {
        !signature.issuers.is_empty() && self.primary.may_have_made(signature)
    }

    /// The strictest of the revocations that are over `form`. One that cannot be checked is believed, if it names a key
    /// that could revoke it, and its place in the file or the start of its digest shows that it is for that key.
    fn revocation(&self, all: &[Placed], place: &[u8], form: &[&[u8]]) -> Option<Revocation> {
        budget::afford(Work::each(all.len(), 50)).ok()?;
        let counts = |(follows, signature): &&Placed| {
            let is_in_place = follows.as_deref() == Some(place);
            if !self.primary.may_have_made(signature) {
                return is_in_place && self.is_from_revoker(signature);
            }
            match digest(signature, form) {
                Some(digest) if self.primary.is_too_short(&digest) => {
                    is_in_place || digest.starts_with(&signature.digest_start)
                }
                Some(digest) => self.primary.made(signature, &digest),
                None => is_in_place,
            }
        };
        let revocations = all.iter().filter(counts);
        revocations
            .map(|(_, signature)| revocation_by(signature))
            .min()
    }

    /// Section 5.2.3.23. That other key is not in the file, as a rule.
    fn is_from_revoker(&self, revocation: &Signature) -> bool {
        let statements = self.direct.iter().chain(self.user_ids.values().flatten());
        let mut revokers = statements.flat_map(|one| &one.about_key.revokers);
        let is_issuer = |revoker: &Vec<u8>| {
            let mut issuers = revocation.issuers.iter();
            issuers.any(|issuer| revoker.ends_with(issuer))
        };
        budget::afford(Work::units(100)).is_ok() && revokers.any(is_issuer)
    }
}

/// When and how some statements were made.
struct Made {
    at: Time,
    weak_hash: Option<HashAlgorithm>,
}

impl Made {
    fn by(statements: &[&Signature]) -> Self {
        let mut hashes = statements.iter().map(|one| one.hash);
        Self {
            at: statements.iter().map(|one| one.created).max().unwrap_or(0),
            weak_hash: hashes
                .find(|hash| matches!(hash, HashAlgorithm::Sha1 | HashAlgorithm::Ripemd160)),
        }
    }
}

/// Of two from the same second, the later in the file.
fn newest(signatures: &[Signature], is_valid: impl Fn(&Signature) -> bool) -> Option<&Signature> {
    let mut sorted: Vec<&Signature> = signatures.iter().collect();
    sorted.sort_by_key(|one| one.created);
    sorted.into_iter().rfind(|one| is_valid(one))
}

/// Whether `key` signed these parts of a key, in a way that can give a key its powers.
fn vouches(key: &Key, signature: &Signature, parts: &[&[u8]]) -> bool {
    may_give_powers(signature)
        && digest(signature, parts).is_some_and(|digest| key.made(signature, &digest))
}

fn may_give_powers(signature: &Signature) -> bool {
    signature.hash != HashAlgorithm::Md5 && signature.unknown_critical.is_none()
}

/// Takes away what `statements` deny the key, and gives it nothing. They come newest first.
fn restrict(key: &Key, statements: &[&Signature], role: &mut Role, expires: &mut Option<Time>) {
    let may_sign = statements.iter().find_map(|one| one.about_key.may_sign);
    if may_sign == Some(false) && matches!(role, Role::Signs) {
        *role = Role::Other;
    }
    *expires = expires
        .iter()
        .copied()
        .chain(end_of_life(key, statements))
        .min();
}

fn digest(signature: &Signature, parts: &[&[u8]]) -> Option<Vec<u8>> {
    let mut hasher = signature.hash.new_hasher().ok()?;
    hasher.update(&signature.salt);
    for part in parts.iter().copied().chain([signature.trailer.as_slice()]) {
        budget::afford(Work::each(part.len(), 10)).ok()?;
        hasher.update(part);
    }
    Some(hasher.finalize().into_vec())
}

fn is_certification(kind: SignatureType) -> bool {
    use SignatureType::{CertCasual, CertGeneric, CertPersona, CertPositive};
    matches!(kind, CertGeneric | CertPersona | CertCasual | CertPositive)
}

/// `statements` come newest first. A key lives no longer than the statement that binds it.
fn end_of_life(key: &Key, statements: &[&Signature]) -> Option<Time> {
    let lifetime = statements.iter().find_map(|one| one.about_key.lifetime);
    let lifetime = lifetime.filter(|seconds| *seconds != 0);
    let end = lifetime.map(|seconds| key.created.saturating_add(seconds));
    let lapses = statements.first().and_then(|one| one.expires);
    end.into_iter().chain(lapses).min()
}

fn revocation_by(signature: &Signature) -> Revocation {
    match signature.about_key.reason {
        Some(RevocationCode::KeySuperseded) => Revocation::From(signature.created, "superseded"),
        Some(RevocationCode::KeyRetired) => Revocation::From(signature.created, "retired"),
        Some(RevocationCode::KeyCompromised) => Revocation::Always("as compromised"),
        _ => Revocation::Always("for a reason that may mean that it was compromised"),
    }
}

fn name_among(certified: &[Certified<'_>]) -> Option<String> {
    let rank = |one: &&Certified<'_>| {
        let signature = one.signature;
        (
            !one.is_revoked,
            signature.about_key.is_primary_user_id,
            signature.created,
        )
    };
    let best = certified.iter().max_by_key(rank)?;
    Some(countersign_core::text::capped(String::from_utf8_lossy(
        best.user_id,
    )))
}
