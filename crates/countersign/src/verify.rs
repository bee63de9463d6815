//! Verifying subjects under a release policy.

use std::sync::atomic::{AtomicU64, Ordering};

use countersign_core::parallel::{self, Cost};
use countersign_core::report::{Report, Status, Verdict, check};
use countersign_core::{Result, text};
use rayon::prelude::*;

use crate::evidence::{self, Given, NO_FORMAT};
use crate::options::Options;
use crate::policy::Policy;
use crate::release;
use crate::run::{KeptRoot, Run, Subjects};
use crate::subject::{
    Classified, Kind, PACKAGE_NAMES, Package, SetAside, Subject, classify, image, is_final,
};

/// The time goes on waiting for a registry, so more are in flight than there are cores.
const IMAGES_AT_ONCE: Cost = Cost::Waiting(20);

/// Judges each subject by `policy`. Several subjects are verified in parallel.
///
/// A refusal is a [`Report`] too: ask [`Report::is_verified`]. An error means that the given evidence could not be read,
/// or that the options ask for a version which could never be met.
pub fn verify(policy: &Policy, subjects: &[Subject], options: &Options) -> Result<Report> {
    verify_all(Run::new(policy, options, &KeptRoot::default()), subjects)
}

/// Verifies under one policy many times, and loads that policy's trusted root only once.
///
/// The root is loaded by the first call that needs it, with that call's `offline`. It is then never refreshed, so a
/// program that runs for days should make a new verifier each day. Many threads may share one.
#[derive(Debug)]
pub struct PolicyVerifier {
    policy: Policy,
    root: KeptRoot,
}

impl PolicyVerifier {
    /// Reads no file and opens no socket.
    pub fn new(policy: Policy) -> Self {
        Self {
            policy,
            root: KeptRoot::default(),
        }
    }

    /// As [`verify`]. Nothing but the trusted root is remembered from an earlier call.
    pub fn verify(&self, subjects: &[Subject], options: &Options) -> Result<Report> {
        verify_all(Run::new(&self.policy, options, &self.root), subjects)
    }
}

fn verify_all(mut run: Run<'_>, subjects: &[Subject]) -> Result<Report> {
    release::check_demands(run.policy, run.options)?;
    run.given = Given::load(&run.options.evidence, run.finder.kinds)?;
    run.subjects = Subjects::new(subjects).into();
    run.has_one_subject = subjects.len() == 1;
    let mut verdicts = verdicts_on(subjects, &run);
    let set_aside = SetAside::sort(subjects, &run);
    set_aside.name_passed_over(&mut verdicts);
    // Progress has been told in full, and these would start it anew.
    run.has_one_subject &= set_aside.to_verify.is_empty();
    let further = set_aside.to_verify.par_iter();
    verdicts.par_extend(further.map(|subject| verdict_on(subject, &run)));
    let all = subjects.iter().chain(set_aside.to_verify);
    let artifacts = all.map(|subject| &subject.artifact);
    evidence::unused::explain(artifacts.zip(&mut verdicts), &run);
    release::warn_of_mixed_versions(&mut verdicts, run.policy);
    #[cfg(feature = "net")]
    if run.options.save_bundles {
        run.lookups.save_bundles(&mut verdicts);
    }
    Ok(Report::from_iter(verdicts))
}

fn verdicts_on(subjects: &[Subject], run: &Run<'_>) -> Vec<Verdict> {
    if let [only] = subjects {
        return vec![verdict_on(only, run)];
    }
    let done = AtomicU64::new(0);
    let judge = |subject: &Subject| {
        let verdict = verdict_on(subject, run);
        run.progress(
            done.fetch_add(1, Ordering::Relaxed) + 1,
            subjects.len() as u64,
        );
        verdict
    };
    let mut arguments = subjects.iter().filter_map(Subject::argument);
    match arguments.any(image::is_in_registry) {
        true => parallel::each(subjects, IMAGES_AT_ONCE, judge),
        false => subjects.par_iter().map(judge).collect(),
    }
}

pub(crate) fn verdict_on(subject: &Subject, run: &Run<'_>) -> Verdict {
    run.with_log_if_needed(&subject.artifact, |run| verdict_in_one_run(subject, run))
}

fn verdict_in_one_run(subject: &Subject, run: &Run<'_>) -> Verdict {
    let verdict = if subject.evidence.is_empty() {
        verify_subject(subject, run)
    } else {
        verify_subject(
            subject,
            &run.with_given(
                run.given
                    .and_from_memory(&subject.evidence, run.finder.kinds),
            ),
        )
    };
    verdict
        .unwrap_or_else(|error| Verdict::failed(&subject.artifact, NO_FORMAT, check::READ, &error))
}

fn verify_subject(subject: &Subject, run: &Run<'_>) -> Result<Verdict> {
    let local = match classify(subject)? {
        Classified::Only(kind) => return verify_as(&*kind, run),
        Classified::Local(local) => local,
    };
    if !run.given.is_empty() {
        return verify_as(&*local.plain, run);
    }

    // Detached signatures come first, since they cover every byte and a package's own signatures do not.
    let mut as_plain = None;
    if local.has_detached_evidence(run)? {
        let verdict = verify_as(&*local.plain, run).unwrap_or_else(|error| {
            Verdict::failed(&subject.artifact, NO_FORMAT, check::READ, &error)
        });
        if is_final(&verdict) {
            return Ok(verdict);
        }
        as_plain = Some(verdict);
    }
    match (local.package(), as_plain) {
        (Package::Found(package), None) => verify_as(&*package, run),
        (Package::Found(package), Some(as_plain)) => verify_package_too(&*package, as_plain, run),
        (package, as_plain) => {
            let mut verdict = as_plain.map_or_else(|| verify_as(&*local.plain, run), Ok)?;
            if matches!(package, Package::Misnamed(_)) {
                verdict.warnings.push(format!(
                    "a CASE or an OCM archive must be named {PACKAGE_NAMES}"
                ));
            }
            if !verdict.is_verified() {
                let hint = subject.argument().and_then(image::hint_for_folder);
                verdict.warnings.extend(hint);
            }
            Ok(verdict)
        }
    }
}

/// Every way to a pass leads through here.
fn verify_as(kind: &dyn Kind, run: &Run<'_>) -> Result<Verdict> {
    let mut verdict = kind.verify(run)?;
    release::check(&mut verdict, run);
    Ok(verdict)
}

/// Anyone can put evidence beside a package, or take it away. So evidence that falls short leaves the package to
/// be judged by its own signatures.
fn verify_package_too(package: &dyn Kind, mut as_plain: Verdict, run: &Run<'_>) -> Result<Verdict> {
    if as_plain.format == NO_FORMAT && !as_plain.is_undecided() {
        return verify_as(package, run);
    }
    let Ok(mut verdict) = verify_as(package, run) else {
        return Ok(as_plain);
    };
    if !verdict.is_verified() {
        let cause = verdict
            .failures()
            .find(|check| check.is_about_other_content());
        let warning = cause.map(|check| format!("inside the package: {}", check.detail));
        as_plain.warnings.extend(warning);
        return Ok(as_plain);
    }
    let warning =
        "its detached signatures do not meet the policy, so only the signatures inside it count";
    verdict.warnings.push(warning.to_owned());
    for check in &as_plain.checks {
        if let (Some(evidence), Status::Fail) = (&check.evidence, check.status) {
            let warning = format_args!("not counted: {evidence}: {}", check.detail);
            verdict.warnings.push(text::capped(warning));
        }
    }
    Ok(verdict)
}
