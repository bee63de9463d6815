//! Verifying a bare signature: first all that needs no log, and then the bundle that its log entry makes of it.

use countersign_core::budget::{self, Work};
use countersign_core::certificate::Certificate;
use countersign_core::content::Content;
use countersign_core::digest::HashAlgorithm::Sha256;
use countersign_core::key::PublicKey;
use countersign_core::report::{Checks, Failed, check};
use countersign_core::{Error, ErrorKind, Result, line_ends};
use countersign_sigstore::bundle::{Bundle, NamedBundle};
use countersign_sigstore::identity::Identity;

use super::lookup::LookedUp;
use super::{
    BareSignature, CertificateFile, LONE_CERTIFICATE, MOST_CERTIFICATES, signers_named_in,
};
use crate::evidence::{EvidenceFile, EvidenceSet, sigstore};
use crate::policy::{Holder, Policy};
use crate::run::Run;
use crate::tally::Tally;

const CHANGED: &str = "the file has changed since it was signed, or the signature or its certificate is another file's";

/// Each file has an equal share of what is left of the budget, and no less than `least` for a signature.
pub(in crate::evidence) fn verify_all(
    evidence: &EvidenceSet,
    least: Work,
    run: &Run<'_>,
    content: &Content,
    tally: &mut Tally<'_>,
) {
    let signatures = evidence.bare_signatures();
    if signatures.is_empty() {
        for certificate in evidence.certificates() {
            reject(
                &certificate.file.name,
                &Error::refused(LONE_CERTIFICATE),
                tally,
            );
        }
        return;
    }
    let candidates = candidates_in(evidence, run.policy);
    let by_file: Vec<_> = signatures
        .chunk_by(|a, b| std::ptr::eq(a.file, b.file))
        .collect();
    for (done, of_one_file) in by_file.iter().enumerate() {
        let share = budget::left() / (by_file.len() - done);
        let Some(first) = of_one_file.first() else {
            continue;
        };
        budget::allow(share.max(least), || {
            tally.add_from(first.file, |tally| {
                verify_file(of_one_file, &candidates, run, content, tally)
            })
        });
    }
}

/// A certificate that names some of the policy's signers. No other can make a signature count.
struct Candidate<'s> {
    certificate: CertificateFile<'s>,
    signers: Vec<usize>,
}

fn candidates_in<'s>(evidence: &'s EvidenceSet, policy: &Policy) -> Vec<Candidate<'s>> {
    let all = evidence.certificates().map(|certificate| Candidate {
        certificate,
        signers: signers_named_in(certificate.leaf, policy),
    });
    all.filter(|one| !one.signers.is_empty()).collect()
}

fn verify_file(
    signatures: &[BareSignature<'_>],
    candidates: &[Candidate<'_>],
    run: &Run<'_>,
    content: &Content,
    tally: &mut Tally<'_>,
) {
    for signature in signatures {
        let credited = tally.credited_signatures();
        let likeliest = signature.attempts(run.policy, content);
        if budget::afford(Work::NONE).is_err() {
            return tally.reject_over_budget(signature.name);
        }
        for attempt in &likeliest {
            attempt.verify(run, content, tally);
        }
        if tally.credited_signatures() > credited {
            continue;
        }

        // Names only suggest what goes together, and an added file must not part a signature from its certificate.
        let untried = signature.untried_among(candidates, tally);
        let others = signature.attempts_with(untried.iter().take(MOST_CERTIFICATES), content);
        if budget::afford(Work::NONE).is_err() {
            return tally.reject_over_budget(signature.name);
        }
        for attempt in &others {
            attempt.verify(run, content, tally);
        }
        if untried.len() > MOST_CERTIFICATES && tally.credited_signatures() == credited {
            reject(signature.name, &too_many_certificates(), tally);
        } else if likeliest.is_empty() && others.is_empty() {
            signature.reject_as_unfitting(run, content, tally);
        }
    }
}

fn too_many_certificates() -> Error {
    let error = Error::refused(format_args!(
        "over {MOST_CERTIFICATES} more certificates might go with it, and not all were tried"
    ));
    error
        .over_budget()
        .with_hint("move away the certificates that are not needed")
}

fn reject(name: &str, error: &Error, tally: &mut Tally<'_>) {
    let mut checks = Checks::default();
    checks.fail(check::SIGNATURE, error);
    tally.reject(name, Vec::new(), checks);
}

fn by_nobody(policy: &Policy) -> Error {
    const FETCH: &str =
        "if it was published with a certificate (.pem, .cert or .crt), that file is needed too";
    if policy.keys().next().is_none() {
        return Error::refused("no certificate came with it, and the policy has no key")
            .with_hint(FETCH);
    }
    Error::refused("no certificate came with it, and no key in the policy made it over these bytes")
        .with_hint(FETCH)
        .about_other_content()
}

/// A bare signature, taken as one signer's.
struct Attempt<'s> {
    signature: &'s BareSignature<'s>,
    bundle: Bundle,
    key: PublicKey,
    /// Where the certificate is, if it has a file of its own.
    certificate_file: Option<&'s EvidenceFile>,
}

impl BareSignature<'_> {
    /// One for each of its likeliest certificates, and each of the policy's keys, that made it.
    fn attempts(&self, policy: &Policy, content: &Content) -> Vec<Attempt<'_>> {
        if let Some(leaf) = self.bundle.certificate() {
            return vec![self.attempt(self.bundle.clone(), leaf.public_key(), None)];
        }
        let mut attempts = Vec::new();
        for (_, key) in policy.keys().filter(|(_, key)| self.is_by(key, content)) {
            attempts.push(self.attempt(self.bundle.with_key(key), key, None));
        }
        attempts.extend(self.attempts_with(self.certificates.iter(), content));
        attempts
    }

    fn attempts_with<'s>(
        &'s self,
        certificates: impl Iterator<Item = &'s CertificateFile<'s>>,
        content: &Content,
    ) -> Vec<Attempt<'s>> {
        let fitting = certificates.filter(|one| self.is_by(one.leaf.public_key(), content));
        fitting.map(|one| self.attempt_with(one)).collect()
    }

    fn is_by(&self, key: &PublicKey, content: &Content) -> bool {
        budget::check().is_ok() && self.bundle.may_be_from(key, content)
    }

    /// The certificates, apart from its likeliest, with which it could still change the verdict.
    fn untried_among<'c>(
        &self,
        candidates: &[Candidate<'c>],
        tally: &Tally<'_>,
    ) -> Vec<CertificateFile<'c>> {
        if self.bundle.certificate().is_some() || candidates.is_empty() || tally.is_met() {
            return Vec::new();
        }
        let counted = tally.signers();
        let mut untried = Vec::new();
        for Candidate {
            certificate,
            signers,
        } in candidates
        {
            let mut tried = self.certificates.iter();
            let is_tried = tried.any(|one| std::ptr::eq(one.file, certificate.file));
            if !is_tried && !signers.iter().all(|signer| counted.contains(signer)) {
                untried.push(*certificate);
            }
        }
        untried
    }

    /// The first certificate stands for them all, so that the report can say whose signature does not fit.
    fn reject_as_unfitting(&self, run: &Run<'_>, content: &Content, tally: &mut Tally<'_>) {
        match self.certificates.first() {
            Some(first) => self.attempt_with(first).verify(run, content, tally),
            None => reject(self.name, &by_nobody(run.policy), tally),
        }
    }

    fn attempt_with<'s>(&'s self, certificate: &CertificateFile<'s>) -> Attempt<'s> {
        let bundle = self.bundle.with_certificate(certificate.leaf);
        self.attempt(
            bundle,
            certificate.leaf.public_key(),
            Some(certificate.file),
        )
    }

    fn attempt<'s>(
        &'s self,
        bundle: Bundle,
        key: &PublicKey,
        certificate_file: Option<&'s EvidenceFile>,
    ) -> Attempt<'s> {
        Attempt {
            signature: self,
            bundle,
            key: key.clone(),
            certificate_file,
        }
    }
}

impl Attempt<'_> {
    fn verify(&self, run: &Run<'_>, content: &Content, tally: &mut Tally<'_>) {
        let name = self.signature.name;
        let mut checks = Checks::default();
        if checks
            .require(check::SUBJECT, self.bundle.check_supported(content))
            .is_err()
        {
            return tally.reject(name, Vec::new(), checks);
        }
        let Ok(claimed) = checks.require(check::SIGNER, self.claimed_signers(run.policy)) else {
            return tally.reject(name, Vec::new(), checks);
        };
        let Ok(mut bundle) = self.screen(run.policy, content, &mut checks) else {
            return tally.reject(name, claimed, checks);
        };
        if bundle.certificate().is_none() && run.policy.sigstore.allow_unlogged {
            self.verify_bundle(&bundle, run, content, tally);
            return;
        }
        // A signer counts once, so a second signature is not worth a request.
        if claimed.iter().any(|&signer| tally.counts_for(signer)) {
            return;
        }

        let entry = match tally.is_met() {
            true => Err(Error::unreachable("the policy is met without it")),
            false => run.look_up(&bundle, &self.key),
        };
        match entry.and_then(|entry| entry.ok_or_else(|| self.not_logged())) {
            Ok(entry) => bundle.entries.push(entry),
            Err(error) if error.kind() == ErrorKind::Unreachable => {
                let why = Error::unreachable(format_args!("it needs the log: {error}"));
                return tally.reject_waiting(name, claimed, &why, self.needs_the_log(&error));
            }
            Err(error) => {
                checks.fail(check::LOG, &error);
                return tally.reject(name, claimed, checks);
            }
        }
        if self.verify_bundle(&bundle, run, content, tally) {
            run.lookups.record(LookedUp {
                name: name.to_owned(),
                signature_file: self.signature.file.path.clone(),
                certificate_file: self.certificate_file.and_then(|file| file.path.clone()),
                signed_file: content.origin().map(Into::into),
                signer: claimed
                    .first()
                    .map(|&signer| run.policy.name(signer).to_owned()),
                bundle,
            });
        }
    }

    /// A stranger's signature could not count, so no log is asked about it.
    fn claimed_signers(&self, policy: &Policy) -> Result<Vec<usize>> {
        match self.bundle.certificate() {
            Some(leaf) => self.signers_named_by(leaf, policy),
            None => Ok(policy.signers_admitting(&[Holder::Key(&self.key)])),
        }
    }

    fn signers_named_by(&self, leaf: &Certificate, policy: &Policy) -> Result<Vec<usize>> {
        let identity = Identity::of(leaf)?;
        let holders = [Holder::Identity(&identity)];
        let signers = policy.signers_admitting(&holders);
        if !signers.is_empty() {
            return Ok(signers);
        }
        let place = self
            .certificate_file
            .map_or("its certificate", |file| &file.name);
        let error = Error::refused(format_args!(
            "it is from nobody in the policy: {place} names {}, with the issuer {}",
            identity.name(),
            identity.issuer()
        ));
        Err(match policy.near_miss(&holders) {
            Some(wanted) => error.with_hint(wanted),
            None => error,
        })
    }

    /// Only a failure is recorded, since a signature that goes on is checked again in full.
    fn screen(
        &self,
        policy: &Policy,
        content: &Content,
        checks: &mut Checks,
    ) -> Result<Bundle, Failed> {
        let mut own = Checks::default();
        let counting = &policy.sigstore.predicate_types;
        let screened = self.bundle.screen(&self.key, content, counting, &mut own);
        if screened.is_err() {
            let has_hint = own.first_failure().is_some_and(|one| one.hint.is_some());
            if !has_hint && self.bundle.envelope().is_none() {
                own.reword_hint(self.why_it_differs(content));
            }
            checks.extend(own);
        }
        screened
    }

    fn why_it_differs(&self, content: &Content) -> &'static str {
        let is_signed = |digest| {
            let converted = Content::from_digest(digest);
            self.signature.bundle.may_be_from(&self.key, &converted)
        };
        match content
            .with_other_line_ends(Sha256)
            .into_iter()
            .any(is_signed)
        {
            true => line_ends::HINT,
            false => CHANGED,
        }
    }

    /// Tells whether it is credited.
    fn verify_bundle(
        &self,
        bundle: &Bundle,
        run: &Run<'_>,
        content: &Content,
        tally: &mut Tally<'_>,
    ) -> bool {
        let named = NamedBundle {
            name: self.signature.name.to_owned(),
            bundle: Ok(bundle.clone()),
        };
        let before = tally.credited_signatures();
        sigstore::verify::bundle(&named, run, content, tally);
        tally.credited_signatures() > before
    }

    fn needs_the_log(&self, cause: &Error) -> Error {
        let name = self.signature.name;
        let files = match self.certificate_file {
            Some(certificate) => format!("{name} with {}", certificate.name),
            None => format!("the {} {name}", self.bundle.form),
        };
        let error = Error::unreachable(format_args!("{files} needs the log: {cause}"));
        let mut hint = "verify where the log can be reached; add --save-bundles there, and later runs need no log".to_owned();
        if self.bundle.certificate().is_none() {
            hint += "; a key that does not log its signatures needs allow-unlogged = true under [sigstore]";
        }
        error.with_hint(hint)
    }

    fn not_logged(&self) -> Error {
        Error::refused("the log has no entry for it").with_hint(match self.bundle.certificate() {
            Some(_) => "what was logged in Rekor v2 can be verified only from its bundle; ask the publisher for that",
            None => "to accept a key's signature that was never logged, write allow-unlogged = true under [sigstore]",
        })
    }
}
