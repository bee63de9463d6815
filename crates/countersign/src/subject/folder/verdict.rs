//! The coverage rules for a folder, applied to what a [`Survey`] found.

use std::cmp::Reverse;
use std::collections::HashSet;

use countersign_core::report::{Checks, Standing, Verdict, check};
use countersign_core::{Error, Result, text};

use super::survey::{Examined, Survey};
use crate::coverage::{Checksums, ListFile, OUR_LIST, SignedList};
use crate::release;
use crate::run::Run;
use crate::subject::remedy;
use crate::tally::{Remedy, Tally};

const FORMAT: &str = "folder";

/// A file with its own signatures.
#[derive(Clone, Copy)]
struct SignedFile<'s, 'a> {
    name: &'s str,
    tally: &'s Tally<'a>,
    list: Option<&'s SignedList<'a>>,
}

/// The files of a folder, sorted by what covers them.
struct Coverage<'s, 'a> {
    survey: &'s Survey<'s, 'a>,
    run: &'s Run<'a>,
    /// The roots that a pass rests on. Lists come first, and the fullest list before the others.
    roots: Vec<SignedFile<'s, 'a>>,
    /// The files that are neither covered nor evidence.
    uncovered: Vec<&'s Examined<'a>>,
    /// The signatures that need no cover, though nothing verified them.
    unchecked_evidence: Vec<&'s str>,
    /// Why a file that is named as a signature could not be told from any other.
    unread: Option<Error>,
}

pub(super) fn conclude<'a>(survey: &Survey<'_, 'a>, run: &Run<'a>) -> Result<Verdict> {
    let coverage = Coverage::of(survey, run);
    let mut checks = Checks::default();
    coverage.check_damaged_lists(&mut checks);
    if let Some(doubt) = survey.doubt() {
        checks.fail(check::CHECKSUM_LIST, &doubt);
    }
    coverage.check_listed_files(&mut checks);
    let short = coverage.check_short_signatures(&mut checks)?;
    let uncovered = coverage.check_uncovered(&short, &mut checks);

    let deciding: Vec<SignedFile<'_, '_>> = short.iter().chain(&coverage.roots).copied().collect();
    coverage.warn_of_evidence(&deciding, &mut checks);
    coverage.warn_of_roots_signed_apart(&mut checks);
    let mut verdict = coverage.ask_quorum(&deciding, checks);
    verdict.uncovered = uncovered;
    if verdict.is_verified() {
        coverage.describe_pass(&mut verdict);
        coverage.name_release(&mut verdict);
    }
    Ok(verdict)
}

/// What keeps a folder from passing, besides changed files and too few signatures on its roots.
#[cfg(feature = "net")]
pub(super) struct Gaps {
    pub(super) uncovered: Vec<String>,
    pub(super) missing: Vec<String>,
    /// Under `[release]`, all the roots, of which there may be only one.
    pub(super) barred_roots: Vec<String>,
}

#[cfg(feature = "net")]
pub(super) fn gaps<'a>(survey: &Survey<'_, 'a>, run: &Run<'a>) -> Gaps {
    let coverage = Coverage::of(survey, run);
    let roots = coverage.roots.iter().map(|root| root.name.to_owned());
    Gaps {
        barred_roots: roots.filter(|_| run.policy.product.is_some()).collect(),
        uncovered: coverage
            .uncovered
            .iter()
            .map(|file| file.name.clone())
            .collect(),
        missing: coverage
            .missing_files()
            .into_iter()
            .map(|(name, _)| name.to_owned())
            .collect(),
    }
}

impl<'s, 'a> SignedFile<'s, 'a> {
    fn of_list(list: &'s SignedList<'a>) -> Self {
        Self {
            name: &list.name,
            tally: &list.tally,
            list: Some(list),
        }
    }

    fn of_member(file: &'s Examined<'a>, survey: &'s Survey<'s, 'a>) -> Option<Self> {
        Some(Self {
            name: &file.name,
            tally: file.tally.as_deref()?,
            list: survey.list_named(&file.name),
        })
    }

    fn checksums(&self) -> Option<&'s Checksums> {
        self.list?.checksums()
    }

    fn damage(&self) -> Option<&'s Error> {
        self.list?.lines.as_ref()?.damage()
    }

    fn is_broken_list(&self) -> bool {
        self.list
            .and_then(|list| list.lines.as_ref())
            .is_some_and(|lines| lines.is_broken_list(self.name))
    }

    /// Whether it is a list that speaks of this file, or one that was too long to keep.
    fn may_name(&self, name: &str) -> bool {
        self.list
            .is_some_and(|list| list.lines.as_ref().is_none_or(|lines| lines.names(name)))
    }

    /// That it falls short, and the likeliest reason.
    fn shortfall(&self) -> String {
        let lines = self
            .tally
            .clone()
            .finish(self.name, FORMAT, Checks::default(), None)
            .quorum;
        let fault = lines
            .iter()
            .rfind(|line| line.status == Standing::Failed)
            .or(lines.first());
        let why = fault.map(|line| format!(" ({}: {})", line.name, line.detail));
        format!(
            "{} does not meet the policy{}",
            self.name,
            why.unwrap_or_default()
        )
    }
}

impl<'s, 'a> Coverage<'s, 'a> {
    fn of(survey: &'s Survey<'s, 'a>, run: &'s Run<'a>) -> Self {
        let mut coverage = Self {
            survey,
            run,
            roots: deciding_roots(survey),
            uncovered: Vec::new(),
            unchecked_evidence: Vec::new(),
            unread: None,
        };
        let counted = counted_evidence(survey);
        let certificates = run.lookups.counted_certificates();
        let tried: HashSet<&String> = survey.files.iter().flat_map(|file| &file.tried).collect();
        for file in survey
            .files
            .iter()
            .filter(|file| !survey.is_listed(&file.name) && !file.is_root)
        {
            let path = survey.members.path_of(&file.name);
            if counted.contains(&path.display().to_string())
                || survey.given_inside.contains(&file.name)
                || (certificates.contains(&path) && survey.members.is_only_certificate(&file.name))
            {
                continue;
            }
            let is_only_evidence = survey.is_only_evidence(&file.name);
            if let Err(error) = &is_only_evidence {
                coverage
                    .unread
                    .get_or_insert(error.clone().within(&file.name));
            }
            if is_only_evidence != Ok(true) {
                coverage.uncovered.push(file);
            } else if !tried.contains(&file.name) {
                coverage.unchecked_evidence.push(&file.name);
            }
        }
        coverage
    }

    /// A signed list that cannot be read must not let its files pass as merely uncovered, whatever they hold.
    fn check_damaged_lists(&self, checks: &mut Checks) {
        let mut faults: Vec<&Error> = Vec::new();
        faults.extend(self.uncovered.iter().filter_map(|file| file.doubt.as_ref()));
        faults.extend(
            self.roots
                .iter()
                .filter_map(|root| self.survey.too_long.get(root.name)),
        );
        // A damaged root matters if it is plainly a list, or if it may have been meant to cover what is uncovered.
        let matters =
            |root: &&SignedFile<'s, 'a>| root.is_broken_list() || !self.uncovered.is_empty();
        let damaged: Vec<&Error> = self
            .roots
            .iter()
            .filter(matters)
            .filter_map(SignedFile::damage)
            .collect();
        if damaged.len() == self.roots.len() {
            faults.extend(&damaged);
        }

        let mut reported = HashSet::new();
        for fault in faults
            .into_iter()
            .filter(|fault| reported.insert(fault.to_string()))
        {
            checks.fail(check::CHECKSUM_LIST, fault);
        }
        let too_long = self
            .uncovered
            .iter()
            .filter_map(|file| self.survey.too_long.get(&file.name));
        for fault in damaged
            .into_iter()
            .chain(too_long)
            .filter(|fault| !reported.contains(&fault.to_string()))
        {
            checks.warn(format_args!("not read as a checksum list: {fault}"));
        }
    }

    /// Any root list refuses a changed file. A list that is itself listed is plain data, and misses none.
    fn check_listed_files(&self, checks: &mut Checks) {
        let mut is_intact = true;
        for change in self
            .survey
            .files
            .iter()
            .filter_map(|file| file.change.as_ref())
            .chain(&self.survey.spellings.changes)
        {
            checks.fail(check::FILES, change);
            is_intact = false;
        }
        let lists = self.list_names();
        if lists.is_empty() {
            return;
        }
        let missing = self.missing_files();
        if !self.run.options.ignore_missing {
            for (name, list) in &missing {
                let error = self
                    .survey
                    .members
                    .explain_missing(name)
                    .map(|cause| cause.within(list));
                let error = error.unwrap_or_else(|| {
                    Error::refused(format_args!("{name} is in {list}, but is missing"))
                        .with_hint("for a partial download, give --ignore-missing")
                });
                checks.fail(check::FILES, &error);
                is_intact = false;
            }
        } else if !missing.is_empty() {
            checks.skip(
                check::FILES,
                format_args!("{} in {lists} not here", count(missing.len())),
            );
        }
        match self.listed_files().count() {
            _ if !is_intact => {}
            0 if self.roots.iter().any(|root| root.checksums().is_none()) => {}
            0 => {
                _ = checks.fail(
                    check::FILES,
                    &Error::refused(format_args!("none of the files in {lists} is here")),
                )
            }
            same => checks.pass(check::FILES, format_args!("{} as in {lists}", count(same))),
        }
    }

    /// Each name, with a list that has it.
    fn missing_files(&self) -> Vec<(&'s str, &'s str)> {
        let mut missing = Vec::new();
        for root in self
            .roots
            .iter()
            .filter(|root| !self.survey.is_listed(root.name))
        {
            let names = root.checksums().into_iter().flat_map(Checksums::paths);
            let spared = self.release_file_in(root);
            missing.extend(
                names
                    .filter(|name| !self.survey.is_here(name) && Some(*name) != spared)
                    .map(|name| (name, root.name)),
            );
        }
        missing.sort_unstable();
        missing.dedup_by_key(|(name, _)| *name);
        missing
    }

    /// Its line says all that it holds, so nobody need download it.
    fn release_file_in(&self, list: &SignedFile<'s, 'a>) -> Option<&'s str> {
        let product = self.run.policy.product.as_ref()?;
        let named = release::file::named_in(list.name, list.checksums()?, product);
        named.ok().map(|named| named.path)
    }

    /// Under `[release]`, the pass must rest on one list.
    fn name_release(&self, verdict: &mut Verdict) {
        let list = self
            .roots
            .first()
            .and_then(|root| Some((root.name, root.checksums()?)));
        let Some((name, lines)) = list.filter(|_| self.run.policy.product.is_some()) else {
            return;
        };
        let others = text::some_of(self.roots.iter().skip(1).map(|root| root.name));
        if others.is_empty() {
            return release::name_by_list(verdict, name, lines, self.run);
        }
        let error = Error::refused(format_args!(
            "one list must cover the whole release, but besides {name} this was signed apart: {others}"
        ));
        release::refuse(
            verdict,
            &error.with_hint("keep one signed list and its files, and move the rest away"),
        );
    }

    fn listed_files(&self) -> impl Iterator<Item = &'s String> {
        self.survey
            .members
            .names
            .iter()
            .filter(|name| self.survey.is_listed(name))
    }

    fn list_names(&self) -> String {
        let lists = self.roots.iter().filter(|root| root.checksums().is_some());
        text::some_of(lists.map(|root| root.name))
    }

    /// Gives the uncovered files whose signatures fall short, unless uncovered files are allowed. Lists come first.
    fn check_short_signatures(&self, checks: &mut Checks) -> Result<Vec<SignedFile<'s, 'a>>> {
        let mut short = self.short_files();
        if self.run.options.allow_uncovered && !self.roots.is_empty() {
            for file in short {
                checks.warn(file.shortfall());
            }
            return Ok(Vec::new());
        }
        short.sort_by_key(|file| file.list.is_none());
        let is_refused = checks.first_failure().is_some();
        for (file, place) in short.iter().zip(0..) {
            if !is_refused {
                file.tally.check_decided()?;
            }
            // The first one's tree is shown, and gives the reason.
            match place {
                0 => checks.fail_shortfall(
                    check::SIGNATURES,
                    format_args!("{} does not meet the policy", file.name),
                ),
                _ => checks.fail_shortfall(check::SIGNATURES, file.shortfall()),
            };
        }
        Ok(short)
    }

    fn short_files(&self) -> Vec<SignedFile<'s, 'a>> {
        let survey = self.survey;
        let members = self
            .uncovered
            .iter()
            .filter_map(|file| SignedFile::of_member(file, survey));
        let from_elsewhere = survey
            .lists
            .all()
            .iter()
            .filter(|list| !list.is_root && !survey.members.has(&list.name));
        let mut tried: Vec<_> = members
            .chain(from_elsewhere.map(SignedFile::of_list))
            .collect();
        if self.run.given.signatures.is_empty() {
            return tried;
        }
        // Given signatures are tried on every file. That they are not for some file says nothing about it.
        if self.roots.is_empty() && !tried.iter().any(|file| file.tally.may_have_credits()) {
            return tried
                .into_iter()
                .min_by_key(|file| file.list.is_none())
                .into_iter()
                .collect();
        }
        tried.retain(|file| file.tally.may_have_credits());
        tried
    }

    /// Gives the uncovered files, but for those that more signatures on the `short` ones would cover.
    fn check_uncovered(&self, short: &[SignedFile<'s, 'a>], checks: &mut Checks) -> Vec<String> {
        if self.roots.is_empty() && short.is_empty() {
            checks.warn("it holds no signed checksum list, such as SHA256SUMS, and no signed file");
            return Vec::new();
        }
        let short_names: HashSet<&str> = short.iter().map(|file| file.name).collect();
        let is_pending = |name: &str| {
            let lists = self.survey.lists.that_may_have(Some(name), None);
            let mut short_lists = lists.filter(|list| short_names.contains(list.name.as_str()));
            short_names.contains(name)
                || short_lists.any(|list| SignedFile::of_list(list).may_name(name))
        };
        let names = self.uncovered.iter().map(|file| &file.name);
        let uncovered: Vec<String> = names.filter(|name| !is_pending(name)).cloned().collect();

        let found = format!("no signature covers {}", count(uncovered.len()));
        if uncovered.is_empty() && short.is_empty() {
            checks.pass(check::COVERAGE, "every file is covered");
        } else if !uncovered.is_empty() && self.run.options.allow_uncovered {
            checks.skip(check::COVERAGE, format_args!("waived: {found}"));
        } else if !uncovered.is_empty() {
            // A file that its list misspells is part of the release, and has its own next step.
            let missing = self.missing_files();
            let is_misspelt = missing
                .iter()
                .any(|(name, _)| self.survey.members.explain_missing(name).is_some());
            let hint = match is_misspelt && !self.run.options.ignore_missing {
                true => "remove nothing yet: the list may mean these files",
                false => {
                    "remove what is not covered, or give --allow-uncovered to leave it unchecked"
                }
            };
            checks.fail(check::COVERAGE, &Error::refused(found).with_hint(hint));
        }
        self.warn_of_lists_below(&uncovered, checks);
        uncovered
    }

    fn warn_of_lists_below(&self, uncovered: &[String], checks: &mut Checks) {
        for root in self.roots.iter().filter(|root| root.list.is_none()) {
            if let Some((folder, _)) = root.name.rsplit_once('/')
                && let next = uncovered.partition_point(|name| name.as_str() < folder)
                && uncovered
                    .get(next)
                    .is_some_and(|name| name.starts_with(folder))
                && ListFile::load(&self.survey.members.path_of(root.name)).is_some()
            {
                let name = root.name;
                checks.warn(format_args!(
                    "{name} is a list below the top; verify {folder} to check the files in it"
                ));
            }
        }
    }

    /// The first deciding file's evidence is spoken of in its tree.
    fn warn_of_evidence(&self, deciding: &[SignedFile<'s, 'a>], checks: &mut Checks) {
        let shown = deciding.first().map(|file| file.name);
        let tried_beside = self
            .survey
            .files
            .iter()
            .filter(|file| !file.tried.is_empty());
        for file in tried_beside.filter(|file| Some(file.name.as_str()) != shown) {
            let has_unlisted_evidence = file.tried.iter().any(|name| !self.survey.is_listed(name));
            for warning in file
                .tally
                .iter()
                .filter(|_| has_unlisted_evidence)
                .flat_map(|tally| tally.warnings())
            {
                checks.warn(warning);
            }
        }
        if let Some(error) = &self.unread {
            checks.warn(format_args!("not read as a signature: {error}"));
        }
        if !self.unchecked_evidence.is_empty() {
            let names = text::some_of(&self.unchecked_evidence);
            checks.warn(format_args!(
                "evidence that was not checked, and is in no signed list: {names}"
            ));
        }
    }

    /// Anyone can gather files that were signed apart, such as those of two releases.
    fn warn_of_roots_signed_apart(&self, checks: &mut Checks) {
        // Such a policy refuses them instead.
        if self.run.policy.product.is_some() {
            return;
        }
        let Some((list, others)) = self
            .roots
            .split_first()
            .filter(|(first, _)| first.checksums().is_some())
        else {
            return;
        };
        for other in others.iter().filter(|other| !list.may_name(other.name)) {
            checks.warn(format_args!(
                "{} is not in {}: they were signed apart, and may not belong together",
                other.name, list.name
            ));
        }
    }

    /// The tree is that of the first deciding file. The signers are those who signed them all.
    fn ask_quorum(&self, deciding: &[SignedFile<'s, 'a>], checks: Checks) -> Verdict {
        let folder = self.survey.members.folder;
        let first = deciding.first();
        let tally = first.map_or_else(|| Tally::new(self.run.policy), |file| file.tally.clone());
        let next_step = (!tally.is_met()).then(|| self.remedy(first));
        let mut verdict = tally.finish(folder.display(), FORMAT, checks, next_step);
        for other in deciding.iter().skip(1) {
            let signatures = other.tally.signatures();
            verdict
                .signers
                .retain(|signer| signatures.iter().any(|one| one.signer == *signer));
            verdict.signatures.extend(signatures);
        }
        verdict
    }

    fn remedy(&self, short: Option<&SignedFile<'s, 'a>>) -> Remedy {
        let folder = self.survey.members.folder;
        let Some(file) = short.filter(|file| file.name != OUR_LIST) else {
            return remedy::for_folder(folder, short.map(|file| file.name), self.run);
        };
        let path = file.list.and_then(|list| list.path.clone());
        remedy::for_signed(
            &path.unwrap_or_else(|| self.survey.members.path_of(file.name)),
            self.run,
        )
    }

    fn describe_pass(&self, verdict: &mut Verdict) {
        let lists = self.list_names();
        if !lists.is_empty() {
            verdict.summary.push(format!(
                "{} as in {lists}",
                count(self.listed_files().count())
            ));
        }
        let loose = self.roots.iter().filter(|root| root.checksums().is_none());
        let loose: Vec<&str> = loose.map(|root| root.name).collect();
        if !loose.is_empty() {
            let limit = if lists.is_empty() {
                "; with no signed list, nothing shows that none is missing"
            } else {
                ""
            };
            let names = text::some_of(&loose);
            verdict.summary.push(format!(
                "{} signed one by one ({names}){limit}",
                count(loose.len())
            ));
        }
        if let [
            SignedFile {
                list: Some(only), ..
            },
        ] = self.roots.as_slice()
        {
            verdict.digest = Some(only.digest);
        }
        verdict.roots = self.roots.iter().map(|root| root.name.to_owned()).collect();
        verdict.covered = self
            .listed_files()
            .map(String::as_str)
            .chain(loose)
            .map(str::to_owned)
            .collect();
        verdict.covered.sort_unstable();
    }
}

/// The evidence that counts for another file. A signature inside a file does not make that file mere evidence.
fn counted_evidence(survey: &Survey<'_, '_>) -> HashSet<String> {
    let mut counted = HashSet::new();
    for file in &survey.files {
        let Some(tally) = &file.tally else { continue };
        let own = survey.members.path_of(&file.name).display().to_string();
        let names = tally.signatures().into_iter().map(|one| one.evidence);
        counted.extend(names.filter(|name| *name != own));
    }
    counted
}

/// The roots that no root list has, and any listed list that alone covers some file.
fn deciding_roots<'s, 'a>(survey: &'s Survey<'s, 'a>) -> Vec<SignedFile<'s, 'a>> {
    let is_outermost = |list: &SignedList<'_>| !survey.is_listed(&list.name);
    let is_needed = |list: &SignedFile<'_, '_>| {
        let mut names = list.checksums().into_iter().flat_map(Checksums::paths);
        names.any(|name| survey.is_here(name) && !survey.lists_of(name).any(is_outermost))
    };
    let lists = survey
        .lists
        .all()
        .iter()
        .filter(|list| list.is_root)
        .map(SignedFile::of_list);
    let mut roots: Vec<_> = lists
        .filter(|list| !survey.is_listed(list.name) || is_needed(list))
        .collect();
    roots.sort_by_key(|list| {
        let length = list.checksums().map(|checksums| checksums.paths().count());
        (survey.is_listed(list.name), Reverse(length))
    });

    let others = survey
        .files
        .iter()
        .filter(|file| !survey.is_listed(&file.name) && file.is_root);
    let others = others.filter_map(|file| SignedFile::of_member(file, survey));
    roots.extend(others.filter(|file| file.list.is_none()));
    roots
}

fn count(files: usize) -> String {
    format!("{files} file{}", if files == 1 { "" } else { "s" })
}
