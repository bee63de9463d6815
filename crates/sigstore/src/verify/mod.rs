//! Verification, as in section 4 of the Sigstore client specification. Each step is a named check.

mod certificate;
mod entry;
mod log;
mod release;
mod sct;
mod signature;
mod single;
mod time;

use std::fmt;

use countersign_core::artifact::Artifact;
use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::key::PublicKey;
use countersign_core::report::{Checks, Failed, Verdict, check};
use countersign_core::time::Timestamp;
use countersign_core::{Error, Result};
use countersign_tlog::policy::WitnessPolicy;

use crate::bundle::{Bundle, Bundles, Material, NamedBundle};
use crate::identity::{Identity, IdentityPolicy};
use crate::trust::Trust;

pub use release::{ReleaseVerifier, VerifiedRelease};
pub use single::Over;

/// The `format` of a verdict on Sigstore evidence.
pub const FORMAT: &str = "sigstore";

/// Checks bundles against one trusted root. It opens no socket and keeps no state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verifier {
    trust: Trust,
    /// Whether the certificate must be that of GitHub's release attester, instead of one from Fulcio.
    is_for_releases: bool,
    /// Accept a bundle that is in no trusted log. A certificate then needs a timestamp.
    pub allow_unlogged: bool,
    /// Accept a certificate that is in no trusted certificate transparency log.
    pub allow_no_sct: bool,
    /// The witnesses that must have cosigned the log's checkpoint.
    pub witnesses: Option<WitnessPolicy>,
    /// The kinds of statement that count. With `None`, any does.
    pub predicate_types: Option<Vec<String>>,
    /// The present. A signature from after it is refused.
    pub at: Timestamp,
}

/// Who must have signed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Expected {
    /// The holder of a Fulcio certificate that this rule admits.
    Identity(IdentityPolicy),
    /// The holder of this key.
    Key(PublicKey),
}

/// A signature that passed every check. Only verification makes one.
#[derive(Clone, Debug)]
pub struct Verified {
    key: PublicKey,
    identity: Option<Identity>,
    signed_at: Option<Timestamp>,
    log_index: Option<u64>,
    statement: Option<Vec<u8>>,
}

/// What a signature must vouch for.
#[derive(Clone, Copy)]
enum Scope<'a> {
    /// These bytes, directly or as the subject of a statement.
    Artifact(&'a Content),
    /// The bundle's own envelope, whatever that holds.
    Envelope,
}

impl Verifier {
    /// A verifier that waives nothing. `trust` is a [`Trust`] or a trusted root.
    pub fn new(trust: impl Into<Trust>) -> Self {
        let (trust, at) = (trust.into(), Timestamp::now());
        Self {
            trust,
            is_for_releases: false,
            allow_unlogged: false,
            allow_no_sct: false,
            witnesses: None,
            predicate_types: None,
            at,
        }
    }

    #[cfg(feature = "net")]
    #[doc(hidden)]
    pub fn trusted_root(&self) -> &crate::trust::TrustedRoot {
        &self.trust.root
    }

    /// Verifies that one of `bundles` is the expected signer's over `artifact`, and gives the first that is.
    pub fn verify(
        &self,
        artifact: &Artifact,
        bundles: &Bundles,
        expected: &Expected,
    ) -> (Verdict, Option<Verified>) {
        let mut needs = Needs::default();
        let mut in_turn: Vec<&NamedBundle> = bundles.as_slice().iter().collect();
        // Should the budget run out, the bundles that could pass have been tried first.
        in_turn.sort_by_cached_key(|named| !expected.is_claimed_by(named));
        budget::at_most(Work::READING, || {
            for bundle in in_turn.iter().flat_map(|named| &named.bundle) {
                bundle.add_required_digests(expected.key(), &mut needs);
            }
        });
        let content = match artifact.read(&needs) {
            Ok(content) => content,
            Err(error) => {
                return (
                    Verdict::failed(artifact, FORMAT, check::ARTIFACT, &error),
                    None,
                );
            }
        };
        budget::at_most(Work::VERIFYING, || {
            self.find_first(artifact, &in_turn, &content, expected)
        })
    }

    fn find_first(
        &self,
        artifact: &Artifact,
        bundles: &[&NamedBundle],
        content: &Content,
        expected: &Expected,
    ) -> (Verdict, Option<Verified>) {
        let (mut checks, mut refused) = (Checks::default(), Vec::new());
        for named in bundles.iter().take_while(|_| budget::check().is_ok()) {
            let mut own = Checks::default();
            if let Ok(verified) = self.check_named(named, content, expected, &mut own) {
                refused
                    .into_iter()
                    .for_each(|(name, other)| checks.add_for_the_record(name, other));
                checks.add_deciding(&named.name, own);
                let mut verdict = Verdict::new(artifact, FORMAT, checks);
                verdict.signers.push(verified.signer());
                verdict.summary.push(verified.to_string());
                return (verdict, Some(verified));
            }
            refused.push((&named.name, own));
        }
        refused
            .into_iter()
            .for_each(|(name, own)| checks.add_deciding(name, own));
        (Verdict::new(artifact, FORMAT, checks), None)
    }

    /// As [`Verifier::check`], for a bundle that may be malformed.
    #[doc(hidden)]
    pub fn check_named(
        &self,
        named: &NamedBundle,
        content: &Content,
        expected: &Expected,
        checks: &mut Checks,
    ) -> Result<Verified, Failed> {
        self.check(
            checks.require(check::BUNDLE, named.bundle.as_ref().map_err(Error::clone))?,
            content,
            expected,
            checks,
        )
    }

    /// Makes every check on one bundle, and stops at the first that fails. `content` answers [`Bundle::add_required_digests`].
    #[doc(hidden)]
    pub fn check(
        &self,
        bundle: &Bundle,
        content: &Content,
        expected: &Expected,
        checks: &mut Checks,
    ) -> Result<Verified, Failed> {
        self.check_in(Scope::Artifact(content), bundle, expected, checks)
    }

    fn check_in(
        &self,
        scope: Scope<'_>,
        bundle: &Bundle,
        expected: &Expected,
        checks: &mut Checks,
    ) -> Result<Verified, Failed> {
        self.trust
            .stale
            .iter()
            .for_each(|warning| checks.warn(warning));
        checks.pass(check::BUNDLE, bundle.form);
        if let Scope::Artifact(content) = scope {
            checks.require(check::SUBJECT, bundle.check_supported(content))?;
        }
        let key = checks.require(check::IDENTITY, signing_key(bundle, expected))?;

        let entries = log::trusted_entries(self, bundle, checks)?;
        let times = time::establish(self, bundle, &entries, checks)?;
        let identity = match &bundle.material {
            Material::Certificate(leaf, others) => Some(certificate::check(
                self, leaf, others, &entries, &times, checks,
            )?),
            Material::Key(_) => None,
        };
        let log_index = log::check_inclusion(self, &entries, &times, checks)?;
        let signed = signature::check(bundle, key, scope, checks)?;
        let counting = self.predicate_types.as_deref();
        let statement = match scope {
            Scope::Artifact(content) => {
                signature::check_statement(counting, bundle, content, checks)?
            }
            Scope::Envelope => None,
        };
        entry::check(bundle, key, &signed, &entries, checks)?;
        // A step that was denied its work may have passed over something that would refuse the bundle.
        checks.require(check::BUNDLE, budget::check())?;

        // This comes last, so that a refusal can say who really did sign.
        let verified = Verified {
            key: key.clone(),
            identity,
            signed_at: times.iter().copied().min(),
            log_index,
            statement,
        };
        match (expected, &verified.identity) {
            (Expected::Identity(IdentityPolicy::UnsafeNoOp), _) => {
                checks.skip(check::IDENTITY, "any signer is accepted")
            }
            (Expected::Identity(policy), Some(found)) => {
                checks.record(check::IDENTITY, policy.check(found), |()| found)?
            }
            _ => checks.pass(check::IDENTITY, key),
        }
        Ok(verified)
    }
}

/// The key to check the signature with. A bundle's own key is used only if a certificate stands behind it.
fn signing_key<'a>(bundle: &'a Bundle, expected: &'a Expected) -> Result<&'a PublicKey> {
    match (bundle.certificate(), expected) {
        (Some(leaf), Expected::Identity(_)) => Ok(leaf.public_key()),
        (None, Expected::Key(key)) => Ok(key),
        (None, Expected::Identity(_)) => Err(Error::mismatch(
            "the signer",
            "an identity",
            "a key, with no certificate",
        )
        .with_hint("verify it with that key: countersign sigstore verify key --key FILE")),
        (Some(leaf), Expected::Key(key)) => {
            let claimed = Identity::of(leaf)
                .map_or_else(|_| "nobody".to_owned(), |identity| identity.to_string());
            Err(Error::mismatch(
                "the signer",
                key,
                format_args!("a certificate that names {claimed}"),
            ))
        }
    }
}

impl Expected {
    /// Whether the bundle says that it is this signer's. Nothing is verified.
    fn is_claimed_by(&self, named: &NamedBundle) -> bool {
        match (self, named.bundle.as_ref().map(Bundle::certificate)) {
            (Self::Identity(policy), Ok(Some(leaf))) => {
                Identity::of(leaf).is_ok_and(|claimed| policy.check(&claimed).is_ok())
            }
            (Self::Key(_), Ok(None)) => true,
            _ => false,
        }
    }

    fn key(&self) -> Option<&PublicKey> {
        if let Self::Key(key) = self {
            Some(key)
        } else {
            None
        }
    }
}

impl Verified {
    /// Who signed, unless it was the holder of a bare key.
    pub fn identity(&self) -> Option<&Identity> {
        self.identity.as_ref()
    }

    /// The key that made the signature.
    #[doc(hidden)]
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// The earliest time at which a log or a timestamp authority saw the signature.
    pub fn signed_at(&self) -> Option<Timestamp> {
        self.signed_at
    }

    /// The index of the log entry.
    pub fn log_index(&self) -> Option<u64> {
        self.log_index
    }

    /// The signed in-toto statement, if the signature is not over the artifact itself.
    pub fn statement(&self) -> Option<&[u8]> {
        self.statement.as_deref()
    }

    fn signer(&self) -> String {
        self.identity.as_ref().map_or_else(
            || self.key.to_string(),
            |identity| identity.name().to_owned(),
        )
    }
}

/// Who signed, when, and where it is logged.
impl fmt::Display for Verified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.identity {
            Some(identity) => f.write_str(&identity.signer())?,
            None => f.write_str(&self.signer())?,
        }
        self.signed_at
            .iter()
            .try_for_each(|at| write!(f, ", signed {}", at.strftime("%Y-%m-%d %H:%M UTC")))?;
        match self.log_index {
            Some(index) => write!(f, ", Rekor entry {index}"),
            None => f.write_str(", not logged"),
        }
    }
}
