//! Credits verified signatures to the policy's signers, and asks the quorum.

mod abridge;
pub(crate) mod commands;
mod shared_keys;
mod shortfall;
mod sources;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::PathBuf;

use countersign_core::budget::{self, Work};
use countersign_core::key::PublicKey;
use countersign_core::report::{Check, Checks, CreditedSignature, Standing, Verdict, check};
use countersign_core::time::Timestamp;
use countersign_core::{Error, text};

pub(crate) use commands::OtherTool;

use self::sources::Source;
use crate::policy::{Holder, Policy};

/// What it takes to word a rejection and keep it.
const REJECTION: Work = Work::units(10);

/// A signature that passed every check of its kind.
///
/// Implement this only for a type that nothing but a successful verification can construct. It is the one way into
/// a [`Tally`].
pub(crate) trait VerifiedSignature {
    /// The `format` under which a report gives the signature.
    const FORMAT: &'static str;

    /// The key that made it.
    fn key(&self) -> SigningKey;

    /// All that the verification showed of who holds that key.
    fn holders(&self) -> Vec<Holder<'_>>;

    /// Who signed, when, and where it is logged, in one line.
    fn describe(&self) -> String;

    /// A time by which, as a log or an authority vouches, it had been made.
    fn signed_at(&self) -> Option<Timestamp> {
        None
    }

    fn log_index(&self) -> Option<u64> {
        None
    }

    /// The key as its own tool names it.
    fn fingerprint(&self) -> Option<String> {
        None
    }
}

/// The key that made a signature.
pub(crate) enum SigningKey {
    Public(PublicKey),
    /// One that a report does not show. It has the fingerprint that it would have as a [`PublicKey`], if it can be one.
    Unnamed(Fingerprint),
}

impl SigningKey {
    pub(crate) fn fingerprint(&self) -> Fingerprint {
        match self {
            Self::Public(key) => key.fingerprint(),
            Self::Unnamed(fingerprint) => *fingerprint,
        }
    }
}

impl From<&PublicKey> for SigningKey {
    fn from(key: &PublicKey) -> Self {
        Self::Public(key.clone())
    }
}

/// The signatures on one run of bytes: who is credited, and who is not and why.
#[derive(Clone)]
pub(crate) struct Tally<'a> {
    policy: &'a Policy,
    credits: Vec<Credit>,
    rejections: Vec<Rejection>,
    /// How many further rejections are only counted.
    untold: usize,
    /// The checks on each piece of evidence. They are for the record, and refuse nothing.
    checks: Checks,
    /// Why some evidence could not be examined at all.
    unexamined: Option<Error>,
}

/// What to do about the signatures that are missing.
pub(crate) struct Remedy {
    pub(crate) action: Action,
    /// The file that other tools could sign.
    pub(crate) file: Option<PathBuf>,
}

impl From<Action> for Remedy {
    fn from(action: Action) -> Self {
        Self { action, file: None }
    }
}

pub(crate) enum Action {
    /// The command that a missing signer would run.
    Sign(String),
    /// What someone else would download, if they have signed.
    Fetch(String),
}

/// Stands for a public key.
type Fingerprint = [u8; 32];

#[derive(Clone)]
struct Credit {
    signer: usize,
    key: Fingerprint,
    description: String,
    signature: CreditedSignature,
    source: Source,
}

/// Evidence that does not count.
#[derive(Clone)]
struct Rejection {
    /// The signers that it claims to be from.
    claimed: Vec<usize>,
    cause: String,
    hint: Option<String>,
    is_for_other_content: bool,
    is_over_budget: bool,
}

impl<'a> Tally<'a> {
    pub(crate) fn new(policy: &'a Policy) -> Self {
        Self {
            policy,
            credits: Vec::new(),
            rejections: Vec::new(),
            untold: 0,
            checks: Checks::default(),
            unexamined: None,
        }
    }

    /// Credits a signature to the one signer whose credential admits it, and tells whether there is one.
    pub(crate) fn credit<S: VerifiedSignature>(
        &mut self,
        evidence: &str,
        signature: &S,
        mut checks: Checks,
    ) -> bool {
        let holders = signature.holders();
        let names = holders.iter().find_map(|holder| holder.name_and_issuer());
        let mut description = signature.describe();
        let signers = self.policy.signers_admitting(&holders);
        if let (true, Some((_, issuer))) = (signers.is_empty(), &names) {
            description += &format!(", with the issuer {issuer}");
        }
        let mut admitted = only_signer(self.policy, &signers, &description);
        if signers.is_empty()
            && let Some(wanted) = self.policy.near_miss(&holders)
        {
            admitted = admitted.map_err(|error| error.with_hint(wanted));
        }
        // A step that was denied its work may have passed over something that would refuse the signature.
        let signer = match checks.require(check::SIGNER, budget::check().and(admitted)) {
            Ok(signer) if checks.all_passed() => signer,
            _ => {
                self.reject(evidence, signers, checks);
                return false;
            }
        };

        let mut credited = CreditedSignature::new(self.policy.name(signer), S::FORMAT, evidence);
        let key = signature.key();
        match (names, &key) {
            (Some((identity, issuer)), _) => {
                credited.identity = Some(identity);
                credited.issuer = Some(issuer);
            }
            (None, SigningKey::Public(key)) => credited.key = Some(key.clone()),
            (None, SigningKey::Unnamed(_)) => {}
        }
        credited.fingerprint = signature.fingerprint();
        credited.signed_at = signature.signed_at();
        credited.log_index = signature.log_index();
        // A file may hold the signatures of several signers, each of whom is owed a turn.
        if self.credits.iter().all(|credit| credit.signer != signer) {
            budget::grant(Work::VERIFYING_ONE);
        }
        self.credits.push(Credit {
            signer,
            key: key.fingerprint(),
            description: text::capped(description),
            signature: credited,
            source: Source::default(),
        });
        self.checks.add_for_the_record(evidence, checks);
        true
    }

    /// Records evidence that failed one of `checks`. `claimed` are the signers that it says it is from.
    pub(crate) fn reject(&mut self, evidence: &str, claimed: Vec<usize>, checks: Checks) {
        budget::spend(REJECTION);
        if let Some(failure) = checks.first_failure() {
            let rejection = Rejection {
                claimed,
                cause: text::capped(format_args!("{evidence}: {}", failure.detail)),
                hint: failure.hint.clone(),
                is_for_other_content: failure.is_about_other_content(),
                is_over_budget: failure.is_over_budget(),
            };
            if !self.add_rejection(rejection) {
                return;
            }
        }
        self.checks.add_for_the_record(evidence, checks);
    }

    /// Records evidence that was not verified, since the budget has run out.
    pub(crate) fn reject_over_budget(&mut self, evidence: &str) {
        let mut checks = Checks::default();
        checks.fail(check::SIGNATURE, &budget::exceeded());
        self.reject(evidence, Vec::new(), checks);
    }

    /// Records evidence that could not be examined, since it or its trusted root could not be read.
    pub(crate) fn reject_unexamined(&mut self, evidence: &str, error: Error) {
        let mut checks = Checks::default();
        checks.fail(check::READ, &error);
        self.reject(evidence, Vec::new(), checks);
        self.unexamined.get_or_insert(error);
    }

    /// Records a signature that may count once a service has been asked. `claimed` are the signers that it names.
    pub(crate) fn reject_waiting(
        &mut self,
        evidence: &str,
        claimed: Vec<usize>,
        why: &Error,
        in_full: Error,
    ) {
        let mut checks = Checks::default();
        checks.fail(check::LOG, why);
        self.reject(evidence, claimed, checks);
        self.unexamined.get_or_insert(in_full);
    }

    pub(crate) fn is_met(&self) -> bool {
        let signers = self.signers();
        self.policy
            .quorum
            .is_met(|signer| signers.contains(&signer))
    }

    /// Whether it falls short, and the budget had no room for some evidence that might have made that up.
    pub(crate) fn is_unsettled(&self) -> bool {
        self.why_unsettled().is_some()
    }

    /// The first evidence that was left unverified and the limit that it was past, if the tally is unsettled.
    pub(crate) fn why_unsettled(&self) -> Option<&str> {
        let first = self.rejections.iter().find(|one| one.is_over_budget)?;
        (!self.is_met()).then_some(&first.cause)
    }

    pub(crate) fn counts_for(&self, signer: usize) -> bool {
        self.signers().contains(&signer)
    }

    pub(crate) fn credited_signatures(&self) -> usize {
        self.credits.len()
    }

    pub(crate) fn has_credits(&self) -> bool {
        !self.credits.is_empty()
    }

    /// Whether it has credits, or evidence that could not be examined and might give some.
    pub(crate) fn may_have_credits(&self) -> bool {
        self.has_credits() || self.unexamined.is_some()
    }

    /// The error that leaves a shortfall without a verdict, since what could not be examined might have made it up.
    pub(crate) fn check_decided(&self) -> Result<(), Error> {
        match &self.unexamined {
            Some(error) if !self.is_met() => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Every signature that counts, a signer's second one too.
    pub(crate) fn signatures(&self) -> Vec<CreditedSignature> {
        let counted = shared_keys::counted(self.policy, &self.credits);
        counted
            .into_iter()
            .map(|credit| credit.signature.clone())
            .collect()
    }

    /// A warning for each piece of evidence that does not count, for a report that does not show this tally's tree.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.rejections
            .iter()
            .map(Rejection::warning)
            .chain(self.untold_warning())
    }

    pub(crate) fn signers(&self) -> BTreeSet<usize> {
        let counted = shared_keys::counted(self.policy, &self.credits);
        counted.into_iter().map(|credit| credit.signer).collect()
    }

    /// Asks the quorum, and gives the verdict. A failure among `subject_checks` refuses the subject.
    pub(crate) fn finish(
        mut self,
        subject: impl Display,
        format: &'static str,
        subject_checks: Checks,
        remedy: Option<Remedy>,
    ) -> Verdict {
        self.reject_shared_keys();
        let lines = self.policy.quorum.lines(|signer| self.standing(signer));
        let summary = lines
            .first()
            .map(|root| format!("{}: {}", root.name, root.detail));
        let summary = summary.unwrap_or_default();
        let is_changed = subject_checks
            .as_slice()
            .iter()
            .any(Check::is_about_other_content);

        let mut checks = std::mem::take(&mut self.checks);
        for rejection in self.rejections_outside_the_tree() {
            checks.warn(rejection.warning());
        }
        if let Some(warning) = self.untold_warning() {
            checks.warn(warning);
        }
        checks.extend(subject_checks);
        if let Err(error) = self.check_decided() {
            checks.fail(check::READ, &error);
        } else if self.is_met() {
            checks.pass(check::QUORUM, summary);
        } else {
            checks.fail_quorum(summary, &self.next_steps(is_changed, remedy));
        }

        let mut verdict = Verdict::new(subject, format, checks);
        let names: BTreeSet<&str> = self
            .signers()
            .into_iter()
            .map(|signer| self.policy.name(signer))
            .collect();
        verdict.signers = names.into_iter().map(str::to_owned).collect();
        verdict.signatures = self.signatures();
        verdict.quorum = lines;
        verdict
    }

    /// Turns the credits that lost their key to another signer into rejections.
    fn reject_shared_keys(&mut self) {
        let owners = shared_keys::owners(self.policy, &self.credits);
        for credit in std::mem::take(&mut self.credits) {
            let Some(&owner) = owners
                .get(&credit.key)
                .filter(|&&owner| owner != credit.signer)
            else {
                self.credits.push(credit);
                continue;
            };
            let owner = self.policy.name(owner);
            let error = Error::refused(format_args!("its key has already counted for {owner}"));
            let mut checks = Checks::default();
            checks.fail(
                check::SIGNER,
                &error.with_hint("each signer must sign with a key of their own"),
            );
            self.reject(&credit.signature.evidence, vec![credit.signer], checks);
        }
    }

    /// A signer has one line in the tree: their first signature that counts, or else their first that does not.
    fn standing(&self, signer: usize) -> (Standing, String) {
        if let Some(credit) = self.credits.iter().find(|credit| credit.signer == signer) {
            return (Standing::Met, credit.description.clone());
        }
        match self
            .rejections
            .iter()
            .find(|rejection| rejection.claimed.contains(&signer))
        {
            Some(rejection) => (Standing::Failed, rejection.cause.clone()),
            None => (Standing::Absent, "no signature found".to_owned()),
        }
    }

    fn rejections_outside_the_tree(&self) -> Vec<&Rejection> {
        let mut has_a_line = self.signers();
        let mut outside = Vec::new();
        for rejection in &self.rejections {
            let lines_before = has_a_line.len();
            has_a_line.extend(&rejection.claimed);
            if has_a_line.len() == lines_before {
                outside.push(rejection);
            }
        }
        outside
    }

    fn next_steps(&self, is_changed: bool, remedy: Option<Remedy>) -> Vec<String> {
        let mut seen = BTreeSet::new();
        let hints = self.rejections.iter().filter_map(|one| one.hint.as_ref());
        let mut steps: Vec<String> = hints.filter(|hint| seen.insert(*hint)).cloned().collect();
        let missing = shortfall::describe(self.policy, &self.signers());
        // Nobody should be asked to sign bytes that differ from what the others signed.
        let is_disputed = is_changed
            || self
                .rejections
                .iter()
                .any(|rejection| rejection.is_for_other_content);
        let candidates = shortfall::candidates(self.policy, &self.signers());
        let mut absent = candidates.clone();
        absent.retain(|&signer| self.standing(signer).0 == Standing::Absent);
        if !is_disputed {
            steps.extend(shortfall::attestations_to_fetch(self.policy, &absent));
        }
        let (action, file) = remedy.map(|remedy| (remedy.action, remedy.file)).unzip();
        match action.filter(|_| shortfall::can_any_sign(self.policy, &candidates)) {
            Some(Action::Sign(command))
                if !is_disputed && shortfall::can_any_run_sign(self.policy, &candidates) =>
            {
                steps.push(format!("{missing}: {command}"))
            }
            Some(Action::Fetch(what))
                if !is_disputed && (steps.is_empty() || !absent.is_empty()) =>
            {
                steps.push(format!("{missing}; if they have, {what}"))
            }
            _ if !is_disputed || steps.is_empty() => steps.push(missing),
            _ => {}
        }
        if let Some(file) = file.flatten().filter(|_| !is_disputed) {
            steps.extend(commands::for_other_tools(self.policy, &absent, &file));
        }
        steps
    }
}

impl Rejection {
    fn warning(&self) -> String {
        format!("not counted: {}", self.cause)
    }
}

/// The one signer among those whose credentials admit a signature by `who`. What fits two counts for neither.
pub(crate) fn only_signer(policy: &Policy, signers: &[usize], who: &str) -> Result<usize, Error> {
    match signers {
        [signer] => Ok(*signer),
        [] => Err(Error::refused(format_args!(
            "it is from nobody in the policy: {who}"
        ))),
        several => {
            let names = text::list(several.iter().map(|&signer| policy.name(signer)), "and");
            let error = Error::refused(format_args!(
                "it matches {names}, and so counts for none of them"
            ));
            Err(error.with_hint("narrow the policy's credentials until they do not overlap"))
        }
    }
}
