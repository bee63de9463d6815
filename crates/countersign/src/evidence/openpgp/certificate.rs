//! A primary key with its subkeys, and when each may sign.

use std::fmt;

use countersign_core::{Error, Result, digest, encoding};
use pgp::crypto::hash::HashAlgorithm;
use serde_json::{Value, json};

use super::key::Key;
use super::signature::{Time, show, upper_hex};

/// One signer's key.
#[derive(Debug)]
pub(crate) struct Certificate {
    pub(super) primary: Member,
    pub(super) subkeys: Vec<Member>,
    pub(super) user_id: Option<String>,
}

/// A primary key or a subkey, with what its valid self-signatures say.
#[derive(Debug)]
pub(super) struct Member {
    pub(super) key: Key,
    pub(super) role: Role,
    pub(super) expires: Option<Time>,
    pub(super) revoked: Option<Revocation>,
    /// Whether the file has a revocation of it that names the primary key, and that the primary key did not make.
    pub(super) has_false_revocation: bool,
    /// Set if those self-signatures use a hash for which collisions can be made.
    pub(super) weak_hash: Option<HashAlgorithm>,
    /// The date of the newest of them, or zero.
    pub(super) updated: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Signs,
    /// It only certifies, encrypts or authenticates.
    Other,
    /// The words complete "the key ...".
    Invalid(&'static str),
}

/// The stricter comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Revocation {
    /// A thief can write any date, so no signature counts. The words complete "revoked ...".
    Always(&'static str),
    /// What it signed before this time still counts.
    From(Time, &'static str),
}

impl Revocation {
    pub(super) const UNREAD: Self = Self::Always("by a packet that cannot be read");
}

impl Certificate {
    /// That of the primary key, as gpg prints it.
    pub(crate) fn fingerprint(&self) -> String {
        upper_hex(&self.primary.key.fingerprint)
    }

    pub(crate) fn has_same_primary(&self, other: &Self) -> bool {
        self.primary.key.hashed_form == other.primary.key.hashed_form
    }

    pub(crate) fn user_id(&self) -> Option<&str> {
        self.user_id.as_deref()
    }

    /// The same as a [`PublicKey::fingerprint`](countersign_core::key::PublicKey::fingerprint) of the primary key.
    pub(crate) fn material(&self) -> [u8; 32] {
        self.primary.key.material().fingerprint()
    }

    /// Every fingerprint and key ID by which a signature may name it.
    pub(crate) fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.members()
            .flat_map(|one| [&one.key.fingerprint, one.key.id()])
    }

    /// Of two copies of one key, the greater knows more.
    pub(crate) fn freshness(&self) -> (usize, u64) {
        let revoked = self.members().filter(|one| one.revoked.is_some());
        let updated = self.members().map(|one| one.updated).max();
        (revoked.count(), updated.unwrap_or(0))
    }

    pub(super) fn members(&self) -> impl Iterator<Item = &Member> {
        std::iter::once(&self.primary).chain(&self.subkeys)
    }

    pub(super) fn signing_subkeys(&self) -> impl Iterator<Item = &Member> {
        self.subkeys.iter().filter(|one| one.role == Role::Signs)
    }

    /// Refuses a signature that `member` dated outside its own life or its primary key's.
    pub(super) fn check_could_sign(&self, member: &Member, dated: Time) -> Result<()> {
        self.check_alive(&self.primary, dated)?;
        self.check_alive(member, dated)?;
        if member.role != Role::Signs {
            let error = Error::refused(format_args!(
                "{} is not marked for signing",
                self.name_of(member)
            ));
            return Err(error.with_hint(self.fetch_newer()));
        }
        Ok(())
    }

    fn check_alive(&self, member: &Member, dated: Time) -> Result<()> {
        let name = self.name_of(member);
        let too_late = |event: String, at| {
            Error::refused(format_args!(
                "it is dated {}, and {name} {event} on {}",
                show(dated),
                show(at)
            ))
        };
        let replace = "ask its owner for a new key and a new signature";
        match (member.revoked, member.role, member.expires) {
            (Some(Revocation::Always(why)), _, _) => {
                Err(Error::refused(format_args!("{name} was revoked {why}")).with_hint(replace))
            }
            (Some(Revocation::From(at, why)), _, _) if dated >= at => {
                Err(too_late(format!("was revoked as {why}"), at).with_hint(replace))
            }
            (_, Role::Invalid(why), _) => {
                Err(Error::refused(format_args!("{name} {why}")).with_hint(self.fetch_newer()))
            }
            (_, _, Some(at)) if dated >= at => {
                Err(too_late("expired".to_owned(), at).with_hint(self.fetch_newer()))
            }
            _ if dated < member.key.created => {
                Err(too_late("was made only".to_owned(), member.key.created))
            }
            _ => Ok(()),
        }
    }

    fn fetch_newer(&self) -> String {
        format!(
            "fetch a newer copy of {} into the policy's key file, in case its owner has renewed it",
            self.primary.key
        )
    }

    /// What to know of a signature by `member` that counts.
    pub(super) fn cautions(&self, member: &Member, now: Time) -> Vec<String> {
        let mut cautions = Vec::new();
        for member in [&self.primary, member] {
            let name = self.name_of(member);
            if let Some(Revocation::From(at, why)) = member.revoked {
                cautions.push(format!(
                    "{name} was revoked as {why} on {}, after the date of its signature",
                    show(at)
                ));
            } else if let Some(at) = member.expires.filter(|at| *at <= now) {
                cautions.push(format!(
                    "{name} expired on {}, after the date of its signature",
                    show(at)
                ));
            }
            if let Some(hash) = member.weak_hash {
                cautions.push(format!(
                    "{name} has a self-signature made with {hash}, which is weak"
                ));
            }
            if member.key.algorithm.is_weak() {
                cautions.push(format!("{name} is {}, which is weak", member.key.algorithm));
            }
        }
        cautions
    }

    /// What to know when a policy names it.
    pub(super) fn warnings(&self) -> Option<String> {
        let could_ever_sign = |member: &Member| {
            let earliest = member.key.created.max(self.primary.key.created);
            self.check_could_sign(member, earliest)?;
            member.key.check_strength()
        };
        let outcomes: Vec<Result<()>> = self.members().map(could_ever_sign).collect();
        if !outcomes.contains(&Ok(())) {
            let why = outcomes.into_iter().find_map(Result::err)?;
            return Some(format!("no signature by this key can count: {why}"));
        }
        if let Some(member) = self.members().find(|one| one.has_false_revocation) {
            let name = self.name_of(member);
            return Some(format!(
                "{name} has a revocation that is damaged or forged, and is ignored; fetch a newer copy"
            ));
        }
        let key = &self.primary.key;
        (self.primary.updated == 0).then(|| {
            format!("{key} has no user ID, so the file does not say whether it has expired")
        })
    }

    pub(super) fn name_of(&self, member: &Member) -> String {
        match member.key.fingerprint == self.primary.key.fingerprint {
            true => member.key.to_string(),
            false => format!(
                "subkey {} of {}",
                upper_hex(member.key.id()),
                self.primary.key
            ),
        }
    }

    /// All that bears on a verdict, as `docs/contributing/policy-hash.md` specifies it.
    pub(crate) fn canonical_form(&self) -> Value {
        let mut subkeys: Vec<&Member> = self.signing_subkeys().collect();
        subkeys.sort_by_cached_key(|one| one.digest());
        let subkeys: Vec<Value> = subkeys.into_iter().map(Member::canonical_form).collect();
        json!({"primary": self.primary.canonical_form(), "subkeys": subkeys})
    }
}

impl Member {
    /// The fingerprint of version 4 is SHA-1, which a policy hash must not rest on.
    fn digest(&self) -> String {
        encoding::hex(digest::sha256(&[&self.key.hashed_form]))
    }

    pub(super) fn canonical_form(&self) -> Value {
        json!({
            "key": self.digest(),
            "role": match self.role {
                Role::Signs => "signs",
                Role::Other => "certifies",
                Role::Invalid(_) => "invalid",
            },
            "expires": self.expires,
            "revoked": self.revoked.map(|revocation| match revocation {
                Revocation::Always(_) => 0,
                Revocation::From(at, _) => at,
            }),
        })
    }
}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.primary.key.fmt(f)?;
        match &self.user_id {
            Some(user_id) => write!(f, " ({user_id})"),
            None => Ok(()),
        }
    }
}
