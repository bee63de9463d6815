//! The coverage rules for a single file, applied to its own signatures and to what the lists say of it.

use countersign_core::report::{Checks, Verdict, check};
use countersign_core::{Error, text};

use super::File;
use crate::coverage::{Lines, Listing, SignedList};
use crate::evidence::{EvidenceSet, frame};
use crate::release;
use crate::run::Run;
use crate::subject::{remedy, signature_file};
use crate::tally::Tally;

/// All that was learnt of one file.
pub(super) struct Findings<'f, 'a> {
    pub(super) file: &'f File,
    pub(super) run: &'f Run<'a>,
    pub(super) evidence: &'f EvidenceSet,
    /// The signatures on the file itself.
    pub(super) own: Tally<'a>,
    /// Whether it holds some of those itself.
    pub(super) is_enclosing: bool,
    pub(super) found: Vec<Found<'f, 'a>>,
}

/// A list, and what it says of the file.
pub(super) struct Found<'f, 'a> {
    pub(super) list: &'f SignedList<'a>,
    pub(super) listing: Listing,
}

impl Found<'_, '_> {
    pub(super) fn is_contradiction(&self) -> bool {
        self.list.is_root && matches!(self.listing, Listing::Changed(_))
    }

    fn is_cover(&self) -> bool {
        self.list.is_root && matches!(self.listing, Listing::Same(_))
    }

    pub(super) fn is_silent(&self) -> bool {
        matches!(self.listing, Listing::Absent)
    }
}

impl<'f, 'a> Findings<'f, 'a> {
    /// `doubt` tells of a list that the budget had no room for, and that might refuse the file.
    pub(super) fn verdict(&self, doubt: Option<Error>) -> Verdict {
        if let Some(contradiction) = self.found.iter().find(|found| found.is_contradiction()) {
            return self.by_list(contradiction);
        }
        if let Some(doubt) = doubt {
            let format = self.evidence.format();
            return Verdict::failed(&self.file.artifact, format, check::CHECKSUM_LIST, &doubt);
        }
        // A file's own signatures name no release.
        let needs_list = self.run.policy.product.is_some() && self.cover().is_some();
        if self.own.is_met() && !needs_list {
            return self.by_own_signatures();
        }
        let undecided = || {
            self.found.iter().find(|found| {
                matches!(found.listing, Listing::Same(_))
                    && found.list.tally.check_decided().is_err()
            })
        };
        match self
            .cover()
            .or_else(undecided)
            .or_else(|| self.likeliest_list())
        {
            Some(found) => self.by_list(found),
            None => self.by_own_signatures(),
        }
    }

    /// A file can be the same in two releases, whose lists both lie beside it.
    fn cover(&self) -> Option<&Found<'f, 'a>> {
        let is_wanted = |found: &&Found<'f, 'a>| {
            let lines = found.list.checksums();
            lines.is_some_and(|lines| release::is_named_by(lines, self.run))
        };
        let mut covers = self.found.iter().filter(|found| found.is_cover());
        covers.clone().find(is_wanted).or_else(|| covers.next())
    }

    /// The list through which the file was most likely meant to pass, unless it was meant to pass by itself.
    fn likeliest_list(&self) -> Option<&Found<'f, 'a>> {
        if self.own.has_credits() {
            return None;
        }
        let is_meant = |found: &&Found<'f, 'a>| {
            let has_signer = found.list.tally.has_credits();
            let by_given_signatures = has_signer && !self.run.given.signatures.is_empty();
            let speaks_of_it = !found.is_silent() && (has_signer || self.evidence.is_empty());
            speaks_of_it || by_given_signatures || !self.run.given.lists.is_empty()
        };
        let rank = |found: &&Found<'f, 'a>| {
            (
                found.is_silent(),
                !found.list.is_root,
                !found.list.tally.has_credits(),
            )
        };
        self.found.iter().filter(is_meant).min_by_key(rank)
    }

    fn by_own_signatures(&self) -> Verdict {
        let mut checks = Checks::default();
        let mut next_step = None;
        if !self.own.is_met() {
            let path = self.file.path();
            if let Some(mistake) = path
                .filter(|_| !self.own.has_credits() && !self.is_enclosing)
                .and_then(|path| signature_file::mistake(path, self.run))
            {
                return Verdict::failed(
                    &self.file.artifact,
                    self.evidence.format(),
                    check::READ,
                    &mistake,
                );
            }
            self.explain_absence(&mut checks);
            next_step = path.map(|path| remedy::for_file(path, self.run));
        }
        if self.own.rests_on_enclosed_text() {
            checks.warn(frame::warning(&self.file.artifact.to_string()));
        }
        let mut verdict = self.own.clone().finish(
            &self.file.artifact,
            self.evidence.format(),
            checks,
            next_step,
        );
        if verdict.is_verified() {
            verdict.roots.push(verdict.subject.clone());
        }
        verdict
    }

    fn explain_absence(&self, checks: &mut Checks) {
        let roots = self
            .found
            .iter()
            .filter(|found| found.list.is_root && found.is_silent());
        let roots = text::some_of(roots.map(|found| &found.list.name));
        if !roots.is_empty() {
            checks.warn(format_args!(
                "neither this file's name nor its digest is in the signed {roots}"
            ));
        }
        match self.file.path() {
            _ if !self.evidence.is_empty() => {}
            Some(_) => checks.warn("no signature lies beside it, and no signed list that has it"),
            None => checks.warn(
                "no evidence was given; name a bundle, a proof or a signed list with --evidence",
            ),
        }
    }

    fn by_list(&self, found: &Found<'f, 'a>) -> Verdict {
        let list = found.list;
        let mut checks = Checks::default();
        // Given signatures were tried on the file too, and it is no news that they are the list's.
        if self.run.given.signatures.is_empty() {
            for warning in self.own.warnings() {
                checks.warn(warning);
            }
        }
        if !list.is_root && list.tally.check_decided().is_ok() {
            checks.fail_shortfall(
                check::SIGNATURES,
                format_args!("{} does not meet the policy", list.name),
            );
        }
        let listed_as = self.check_listing(found, &mut checks);
        let to_sign = list.path.as_deref().filter(|_| listed_as.is_some());
        let next_step = to_sign.map(|path| remedy::for_signed(path, self.run));
        let mut verdict =
            list.tally
                .clone()
                .finish(&self.file.artifact, list.format, checks, next_step);
        if let Some(name) = listed_as.filter(|_| verdict.is_verified()) {
            verdict
                .summary
                .push(format!("listed in {} as {name}", list.name));
            verdict.roots.push(list.name.clone());
            verdict.covered.push(name.to_owned());
            if let Some(lines) = list.checksums() {
                release::name_by_list(&mut verdict, &list.name, lines, self.run);
            }
        }
        verdict
    }

    /// Gives the name under which the list has the file's digest.
    fn check_listing<'l>(&self, found: &'l Found<'f, 'a>, checks: &mut Checks) -> Option<&'l str> {
        let list = found.list;
        match &found.listing {
            Listing::Same(name) => {
                if list.is_root {
                    checks.pass(
                        check::FILES,
                        format_args!("listed in {} as {name}", list.name),
                    );
                }
                return Some(name);
            }
            Listing::Changed(error) | Listing::Namesake(_, error) if !list.is_root => {
                checks.warn(format_args!("{}: {error}", list.name));
            }
            Listing::Changed(error) => {
                _ = checks.fail(check::FILES, &self.contradiction(list, error))
            }
            // The file may be another of that name, so this says nothing against a package's own signatures.
            Listing::Namesake(_, error) => {
                let error = Error::refused(error).within(&list.name);
                checks.fail(check::FILES, &error.with_hint("get the file again"));
            }
            Listing::DamagedWithDigest(error) | Listing::DamagedWithName(error) => {
                checks.fail(check::CHECKSUM_LIST, error);
            }
            Listing::Absent => _ = checks.fail(check::FILES, &absent_from(list)),
        }
        None
    }

    /// A folder of downloads may hold the lists of two releases.
    fn contradiction(&self, list: &SignedList<'_>, error: &Error) -> Error {
        let error = error.clone().within(&list.name);
        let agreeing = match self.cover() {
            Some(found) => &found.list.name,
            None if self.own.is_met() => "its own signatures",
            None => return error,
        };
        error.with_hint(format_args!(
            "it does match {agreeing}; if {} is of another release, move that list away",
            list.name
        ))
    }
}

fn absent_from(list: &SignedList<'_>) -> Error {
    if let Some(damage) = list.lines.as_ref().and_then(Lines::damage) {
        return damage.clone();
    }
    Error::refused(format_args!(
        "{} has neither its name nor its digest",
        list.name
    ))
    .with_hint(
        "check that the list is of the same release, and that a digest is of the list's algorithm",
    )
}
