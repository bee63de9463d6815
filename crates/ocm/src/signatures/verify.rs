//! Verification: each signature on its own, and then the content once.

use std::collections::HashMap;
use std::sync::Arc;

use countersign_core::budget;
use countersign_core::digest::Digest;
use countersign_core::key::PublicKey;
use countersign_core::report::{Checks, Failed, Verdict, check};
use countersign_core::text::{count, some_of};
use countersign_core::{Error, Result};

use crate::hashing::method::{self, Method};
use crate::hashing::recipe::Normalisation;
use crate::open::component::Component;
use crate::resources::coverage::Coverage;
use crate::resources::graph::claim_references;
use crate::resources::walk::{Walk, check_reachable};
use crate::schema::descriptor::Descriptor;
use crate::schema::element::RecordedDigest;
use crate::signatures::signature::Signature;
use crate::signatures::trust::{Signed, Trust};

/// The name of this format in a report.
pub const FORMAT: &str = "ocm";

/// A trusted signature over the descriptor as it stands. It says nothing of the content until
/// [`Component::check_content`] has passed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verified {
    /// The signature's name.
    pub name: String,
    /// Who made it.
    pub signer: Signed,
    /// The normalisation and dialect in which its digest matched.
    pub normalisation: Normalisation,
    /// The descriptor's digest, which is what was signed.
    pub digest: Digest,
    recorded: RecordedDigest,
    /// The very descriptor that matched, so that this cannot vouch for another's content.
    descriptor: Arc<Descriptor>,
}

/// Which signatures must hold.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Required<'a> {
    /// At least one, whatever its name.
    Any(&'a Trust),
    /// Each of these names, under its own trust.
    Named(&'a [(String, Trust)]),
}

impl Component {
    /// Verifies the required signatures and then everything that they cover. `subject` names the target in the verdict.
    pub fn verify(&self, subject: &str, required: Required<'_>) -> Verdict {
        let mut checks = Checks::default();
        let verified = match required {
            Required::Any(trust) => self.verify_any(trust, &mut checks),
            Required::Named(named) => self.verify_named(named, &mut checks),
        };
        // With no signature left and a failure on record, one more about the content would only be noise.
        let verified = verified
            .ok()
            .filter(|verified| !verified.is_empty() || checks.first_failure().is_none());
        let outcome = verified.and_then(|verified| {
            Some((self.check_content(&verified, &mut checks).ok()?, verified))
        });
        let mut verdict = Verdict::new(subject, FORMAT, checks);
        if let Some((coverage, verified)) = outcome {
            let line = |one: &Verified| {
                format!("\"{}\" by {}, {}", one.name, one.signer, one.normalisation)
            };
            verdict.summary = verified
                .iter()
                .map(line)
                .chain([self.describe(&coverage)])
                .collect();
            verdict.signers = verified.iter().map(|one| one.signer.to_string()).collect();
            verdict.signers.sort();
            verdict.signers.dedup();
            verdict.uncovered = coverage.uncovered;
        }
        verdict
    }

    fn verify_any(&self, trust: &Trust, checks: &mut Checks) -> Result<Vec<Verified>, Failed> {
        let attempt = |signature| {
            let mut own = Checks::default();
            (self.verify_signature(signature, trust, &mut own).ok(), own)
        };
        let attempts: Vec<_> = self.signatures().iter().map(attempt).collect();
        let verified: Vec<Verified> = attempts
            .iter()
            .filter_map(|(verified, _)| verified.clone())
            .collect();
        for (signature, (outcome, own)) in self.signatures().iter().zip(attempts) {
            // Another signer's signature is no fault, as long as one is ours.
            let take = if outcome.is_some() || verified.is_empty() {
                Checks::add_deciding
            } else {
                Checks::add_for_the_record
            };
            take(checks, &signature.name, own);
        }
        if self.signatures().is_empty() {
            return Err(checks.fail(check::SIGNATURE, &self.unsigned()));
        }
        Ok(verified)
    }

    fn verify_named(
        &self,
        named: &[(String, Trust)],
        checks: &mut Checks,
    ) -> Result<Vec<Verified>, Failed> {
        let attempt = |(name, trust): &(String, Trust)| {
            let mut own = Checks::default();
            let found = own.require(
                check::SIGNATURE,
                self.descriptor
                    .signature(name)
                    .ok_or_else(|| self.unsigned()),
            );
            let outcome =
                found.and_then(|signature| self.verify_signature(signature, trust, &mut own));
            checks.add_deciding(name, own);
            outcome
        };
        let verified: Vec<Verified> = named
            .iter()
            .map(attempt)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<_, _>>()?;
        // Anyone can copy a signature under another name. That is harmless only if no other signer could be meant.
        let mut first = HashMap::new();
        for (one, (name, trust)) in verified.iter().zip(named) {
            if let Some((other, its_trust)) = first.insert(
                one.signer.public_key().map(PublicKey::fingerprint),
                (name, trust),
            ) && !(trust.is_one_key() && its_trust.is_one_key())
            {
                let error = Error::refused(format_args!(
                    "\"{other}\" and \"{name}\" are by one key, which counts once"
                ));
                return Err(checks.fail(
                    check::SIGNER,
                    &error.with_hint("if that is meant, give the key as NAME=FILE for each"),
                ));
            }
        }
        Ok(verified)
    }

    fn unsigned(&self) -> Error {
        let names: Vec<String> = self
            .signatures()
            .iter()
            .map(|signature| format!("\"{}\"", signature.name))
            .collect();
        if names.is_empty() {
            return Error::refused(format_args!("{} has no signature", self.id()))
                .with_hint("ask its publisher for a signed copy");
        }
        Error::refused(format_args!(
            "{} has no signature of that name, only {}",
            self.id(),
            some_of(names)
        ))
        .with_hint("name one of those with --signature, or leave the flag out to try them all")
    }

    /// Checks that a signer in `trust` made `signature`, and that it is over this descriptor.
    ///
    /// Nothing is fetched unless the signature holds and the descriptor lacks the digests of its references.
    pub fn verify_signature(
        &self,
        signature: &Signature,
        trust: &Trust,
        checks: &mut Checks,
    ) -> Result<Verified, Failed> {
        let digest = checks.require(check::DESCRIPTOR_DIGEST, signature.digest.digest())?;
        let signer = budget::for_one_of(self.signatures().len(), || {
            let signer = trust.check(signature, &digest, checks)?;
            checks.require(check::SIGNATURE, budget::check().map(|()| signer))
        })?;
        let method = (signature.digest.normalisation.clone(), digest);
        let matched = self
            .matches
            .get(method, || self.match_digest(&signature.digest, &digest));
        let matched = matched.map_err(Error::about_other_content);
        let normalisation = checks.record(check::DESCRIPTOR_DIGEST, matched, |dialect| {
            format!("{digest}, by {dialect}")
        })?;
        Ok(Verified {
            name: signature.name.clone(),
            signer,
            normalisation,
            digest,
            recorded: signature.digest.clone(),
            descriptor: Arc::clone(&self.descriptor),
        })
    }

    fn match_digest(&self, recorded: &RecordedDigest, digest: &Digest) -> Result<Normalisation> {
        let named = self.session.dialect();
        let dialects = match named {
            Some(_) => vec![Normalisation::new(&recorded.normalisation, named)?],
            None => Normalisation::dialects(&recorded.normalisation)?,
        };
        method::find_dialect(&self.completed(recorded)?, digest, &dialects, named)
    }

    /// The descriptor with a digest on every reference.
    fn completed(&self, recorded: &RecordedDigest) -> Result<Descriptor> {
        if let Some(resource) = self.descriptor.undigested_resource() {
            return Err(Error::refused(format_args!(
                "resource {resource} has an access but no digest, so nothing vouches for its content"
            ))
            .with_hint(
                "an access is not signed, so anyone could have added it; get the descriptor from its publisher",
            ));
        }
        let mut descriptor = Descriptor::clone(&self.descriptor);
        claim_references(&mut descriptor.references, &self.descriptor.nested);
        match descriptor
            .references
            .iter()
            .find(|reference| reference.digest.is_none())
        {
            None => Ok(descriptor),
            Some(reference) if self.session.options.descriptor_only => {
                Err(Error::refused(format_args!(
                    "the reference to {} has no digest, so it has to be followed",
                    reference.target()
                ))
                .with_hint("leave out --descriptor-only"))
            }
            Some(_) => Walk::run(
                &self.session,
                &self.descriptor,
                Method::of(recorded, self.session.dialect())?,
            )?
            .root()
            .cloned(),
        }
    }

    /// Recomputes the digest of every resource and referenced component, and refuses files that do not belong in the
    /// archive. `verified` are this component's signatures that count, and the work is done once for all of them.
    /// The warnings go into `checks` too.
    pub fn check_content(
        &self,
        verified: &[Verified],
        checks: &mut Checks,
    ) -> Result<Coverage, Failed> {
        let is_ours = |one: &Verified| Arc::ptr_eq(&one.descriptor, &self.descriptor);
        let Some(first) = verified.first().filter(|_| verified.iter().all(is_ours)) else {
            return Err(checks.fail(
                check::CONTENT,
                &Error::refused("not checked, since no signature vouches for it"),
            ));
        };
        let dialects: Vec<Normalisation> = verified.iter().map(|one| one.normalisation).collect();
        let coverage = if self.session.options.descriptor_only {
            let coverage = checks.require(
                check::LAYOUT,
                Coverage::of_descriptor(&self.session, &self.descriptor, &dialects),
            )?;
            checks.skip(
                check::CONTENT,
                "only the descriptor was checked, and no resource or reference",
            );
            coverage
        } else {
            let walk = checks.record(check::CONTENT, self.walk(first, &dialects), |walk| {
                format!(
                    "{} in {} recomputed",
                    count(walk.resources, "resource"),
                    count(walk.graph.nodes.len(), "component version")
                )
            })?;
            let undigested = walk
                .graph
                .nodes
                .iter()
                .filter(|node| node.was_incomplete)
                .map(|node| node.descriptor.id.to_string());
            if let names @ [_, ..] = undigested.collect::<Vec<_>>().as_slice() {
                checks.warn(format_args!(
                    "resources of {} match, but record no digest for a later download to be held to",
                    some_of(names.to_vec())
                ));
            }
            let whole = self.complete_archive(&walk);
            checks.require(
                check::LAYOUT,
                Coverage::of_walk(&self.session, &walk, &dialects, whole.as_ref()),
            )?
        };
        coverage
            .warnings
            .iter()
            .for_each(|warning| checks.warn(warning));
        Ok(coverage)
    }

    fn walk(&self, first: &Verified, dialects: &[Normalisation]) -> Result<Walk> {
        dialects
            .iter()
            .try_for_each(|dialect| check_reachable(&self.descriptor, dialect))?;
        Walk::run(
            &self.session,
            &self.descriptor,
            Method::of(&first.recorded, self.session.dialect())?,
        )
    }

    /// One line on what a pass covers.
    pub fn describe(&self, coverage: &Coverage) -> String {
        if self.session.options.descriptor_only {
            return format!("{}: the descriptor only", self.id());
        }
        let referenced = count(
            coverage.components.saturating_sub(1),
            "referenced component",
        );
        format!(
            "{}: {} and {referenced} checked",
            self.id(),
            count(coverage.resources, "resource")
        )
    }
}
