//! The checks that can refuse a folder.

use std::collections::HashSet;

use countersign_core::report::{Checks, Verdict, check};
use countersign_core::{Error, Result, text};

use super::count;
use super::coverage::Coverage;
use super::signed_file::SignedFile;
use crate::release;

impl<'s, 'a> Coverage<'s, 'a> {
    /// A signed list that cannot be read must not let its files pass as merely uncovered, whatever they hold.
    pub(super) fn check_damaged_lists(&self, checks: &mut Checks) {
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
    pub(super) fn check_listed_files(&self, checks: &mut Checks) {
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

    /// Gives the uncovered files whose signatures fall short, unless uncovered files are allowed. Lists come first.
    pub(super) fn check_short_signatures(
        &self,
        checks: &mut Checks,
    ) -> Result<Vec<SignedFile<'s, 'a>>> {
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

    /// Gives the uncovered files, but for those that more signatures on the `short` ones would cover.
    pub(super) fn check_uncovered(
        &self,
        short: &[SignedFile<'s, 'a>],
        checks: &mut Checks,
    ) -> Vec<String> {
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

    /// Under `[release]`, the pass must rest on one list.
    pub(super) fn name_release(&self, verdict: &mut Verdict) {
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
}
