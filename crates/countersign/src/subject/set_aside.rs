//! Deciding which of the subjects that look like signatures may go without a verdict.
//!
//! The caller asked about each of them, and anyone can put a signature or a certificate in the place of a file.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use countersign_core::budget::{self, Work};
use countersign_core::report::Verdict;
use countersign_core::{files, limits, text};
use rayon::prelude::*;

use super::Subject;
use super::file::File;
use super::signature_file::signed_file;
use crate::coverage::SignedList;
use crate::evidence;
use crate::run::Run;

/// What [`Subject::without_signatures`] set aside, sorted under a policy.
#[derive(Default)]
pub(crate) struct SetAside<'s> {
    /// Those that need a verdict after all.
    pub(crate) to_verify: Vec<&'s Subject>,
    /// The others, by the place of the subject whose verdict names them.
    passed_over: BTreeMap<usize, Vec<&'s Path>>,
}

impl<'s> SetAside<'s> {
    pub(crate) fn sort(subjects: &'s [Subject], run: &Run<'_>) -> Self {
        let all: Vec<&Subject> = subjects.iter().flat_map(|one| &one.set_aside).collect();
        let mut sorted = Self::default();
        if all.is_empty() {
            return sorted;
        }
        let paths: HashSet<&Path> = all.iter().filter_map(|one| one.as_path()).collect();
        let places = subjects.iter().zip(0..);
        let places: HashMap<&Path, usize> = places
            .filter_map(|(subject, place)| Some((subject.as_path()?, place)))
            .collect();
        let pass_over = |subject: &&'s Subject| {
            let path = subject.as_path()?;
            let signed = first_signed(path, &paths)?;
            let place = places.get(signed.as_path()).copied();
            let is_for_something = place.is_some() || is_signed_list(&signed, run);
            let needs_no_verdict = is_for_something
                && !File::of(subject).may_be_in_a_root(run)
                && !is_strangers_certificate(path, run);
            needs_no_verdict.then_some((place.unwrap_or(0), path))
        };
        let outcomes: Vec<_> = all.par_iter().map(pass_over).collect();
        for (subject, outcome) in all.into_iter().zip(outcomes) {
            match outcome {
                Some((place, path)) => sorted.passed_over.entry(place).or_default().push(path),
                None => sorted.to_verify.push(subject),
            }
        }
        sorted
    }

    /// `verdicts` are those of the subjects, in their order.
    pub(crate) fn name_passed_over(&self, verdicts: &mut [Verdict]) {
        for (&place, paths) in &self.passed_over {
            let Some(verdict) = verdicts.get_mut(place) else {
                continue;
            };
            let names = text::some_of(paths.iter().map(|path| path.to_string_lossy()));
            let line = text::capped(format_args!(
                "passed over as signatures, and not verified as files: {names}"
            ));
            // Only a pass has a summary.
            match verdict.is_verified() {
                true => verdict.summary.push(line),
                false => verdict.warnings.push(line),
            }
        }
    }
}

/// The file that a signature is named for. That of `SUMS.asc.ots` is `SUMS`, if `SUMS.asc` was set aside too.
fn first_signed(signature: &Path, set_aside: &HashSet<&Path>) -> Option<PathBuf> {
    let mut chain = std::iter::successors(signed_file(signature), |path| signed_file(path));
    chain.find(|path| !set_aside.contains(path.as_path()))
}

/// Whether it is a list that some signer of the policy has signed, or may have. Anyone can write any other.
fn is_signed_list(path: &Path, run: &Run<'_>) -> bool {
    let is_it = |list: &SignedList<'_>| {
        let name = list.path.as_deref().and_then(Path::file_name);
        name == path.file_name() && list.tally.may_have_credits()
    };
    run.lists_beside(path).all().iter().any(is_it)
}

/// A certificate is also a thing that programs are set up to trust, and anyone can make one that looks like a signer's.
fn is_strangers_certificate(path: &Path, run: &Run<'_>) -> bool {
    let Ok(bytes) = files::read(path, limits::JSON) else {
        return true;
    };
    budget::apart(Work::SUBJECT, || {
        evidence::is_certificate_of_no_signer(&bytes, run)
    })
}
