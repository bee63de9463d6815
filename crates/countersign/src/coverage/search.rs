//! Looking for signed lists among a subject's neighbours. Anyone can put any number there, so the likeliest come first.
//!
//! A root list can refuse a file, and so no list may be dropped for lack of budget. One that there is no room to
//! verify is kept as [unsettled](SignedList::doubt), and a search that cannot read them all is marked as cut short.

use std::path::{Path, PathBuf};

use countersign_core::budget::{self, Work};
use countersign_core::{Context, Result};

use super::signed_list::RootSizes;
use super::{Lines, ListFile, Lists, OUR_LIST, SignedList};
use crate::evidence::EvidenceSet;
use crate::run::Run;

const USUAL_NAMES: [&str; 6] = [
    "sha256sums",
    "sha512sums",
    "sha384sums",
    "shasums256",
    "checksums",
    "checksum",
];
const USUAL_ENDINGS: [&str; 5] = ["sha256", "sha512", "sha384", "sha256sum", "sha512sum"];

/// It takes less to read the lines of such a list than to verify one signature.
const LONGEST_READ_FIRST: usize = 16 * 1024;
/// If the folder itself is the subject, this many of its signed files count as one subject.
const FILES_TO_A_SHARE: usize = 50;

/// How likely a file is to be a list that has a subject, by its name alone.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Likelihood {
    /// `SHA256SUMS`, or `app.sha256` for the subject `app`.
    Usual,
    /// `app-1.2-checksums.txt`.
    Suggestive,
    Unknown,
    /// `other.sha256`, beside `other`.
    ForAnother,
}

/// Which signatures to try on the lists.
#[derive(Clone, Copy)]
pub(super) enum Signatures {
    Beside,
    Given,
}

struct Search<'r, 'a> {
    run: &'r Run<'a>,
    signatures: Signatures,
    left_to_verify: Work,
    found: Vec<SignedList<'a>>,
    /// The short lists that name no subject. They could only cover one that was renamed.
    postponed: Vec<(ListFile, Lines)>,
    sizes: RootSizes,
}

/// The signed lists among `paths`, in the order of their names. The subjects in `folder` share the cost.
pub(super) fn among<'a>(
    mut paths: Vec<PathBuf>,
    folder: &Path,
    signatures: Signatures,
    run: &Run<'a>,
) -> Lists<SignedList<'a>> {
    // `SHA256SUMS` comes before the many ways to spell it in mixed case.
    let is_ours = |path: &Path| path.ends_with(OUR_LIST);
    paths.sort_by_cached_key(|path| (!is_ours(path), likelihood(path, run)));
    let mut shares = run.subjects.count_in(folder).max(1);
    if run.subjects.has(folder) {
        shares += paths.len() / FILES_TO_A_SHARE;
    }
    let mut search = Search {
        run,
        signatures,
        left_to_verify: Work::VERIFYING_LISTS * shares,
        found: Vec::new(),
        postponed: Vec::new(),
        sizes: RootSizes::default(),
    };
    let finished = budget::apart(Work::FINDING_LISTS * shares, || {
        for path in &paths {
            search.consider(path, folder)?;
        }
        search.verify_postponed()
    });
    search.found.sort_by(|a, b| a.name.cmp(&b.name));
    let mut lists = Lists::from_iter(search.found);
    lists.cut_short = finished.err().map(|error| {
        error
            .within("not every list beside it could be read, and one might refuse it")
            .with_hint("move it and its signatures to a folder of their own")
    });
    lists
}

impl<'a> Search<'_, 'a> {
    fn consider(&mut self, path: &Path, folder: &Path) -> Result<()> {
        let with_enclosed = |list: ListFile| list.with_enclosed(self.run.finder.kinds);
        let load = || (ListFile::load(path).map(with_enclosed), budget::check());
        let (list, finished) = budget::at_most(budget::left(), load);
        if finished.is_err() && self.may_be_signed(path) {
            return finished.within(path.display());
        }
        let Some(list) = list else { return Ok(()) };
        let is_short = list.bytes.len() <= LONGEST_READ_FIRST;
        let is_subject = |name: &str| self.run.subjects.has(&folder.join(name));
        match is_short.then(|| list.untrusted_lines()).flatten() {
            Some(lines) if !lines.paths().any(is_subject) => self.postponed.push((list, lines)),
            lines => self.verify(&list, lines)?,
        }
        Ok(())
    }

    /// A list that is too long for what is left does no harm, if its evidence plainly holds no signature.
    fn may_be_signed(&self, path: &Path) -> bool {
        budget::afford(Work::READING_ONE).is_err()
            || self.evidence_of(path).may_hold_signature()
            || self
                .run
                .finder
                .shadowed_evidence_of(path)
                .may_hold_signature()
            || self.run.finder.encloses(path)
    }

    fn verify_postponed(&mut self) -> Result<()> {
        self.left_to_verify = self.left_to_verify + budget::left();
        for (list, lines) in std::mem::take(&mut self.postponed) {
            self.verify(&list, Some(lines))?;
        }
        Ok(())
    }

    fn verify(&mut self, list: &ListFile, lines: Option<Lines>) -> Result<()> {
        let mut signed = if self.left_to_verify > Work::NONE {
            // No list takes all that is left from those after it.
            let share = self.left_to_verify / 2;
            let (signed, used) = budget::measure(|| budget::apart(share, || self.try_on(list)));
            self.left_to_verify = self.left_to_verify - used;
            let Some(signed) = signed else { return Ok(()) };
            signed
        } else {
            SignedList::unverified(list, self.run)
        };
        if signed.lines.is_none() {
            signed.lines = lines.or_else(|| list.untrusted_lines());
        }
        self.sizes.add(&signed)?;
        self.found.push(signed);
        Ok(())
    }

    fn evidence_of(&self, path: &Path) -> EvidenceSet {
        match self.signatures {
            Signatures::Beside => self.run.finder.evidence_or_why_not(path),
            Signatures::Given => self.run.given.signatures.clone(),
        }
    }

    /// Gives `None` if no evidence is for the list.
    fn try_on(&self, list: &ListFile) -> Option<SignedList<'a>> {
        let evidence = self.evidence_of(list.path.as_deref()?);
        match self.signatures {
            Signatures::Beside => SignedList::verify_found(list, &evidence, self.run),
            Signatures::Given => {
                let signed = SignedList::verify_signatures(list, &evidence, self.run);
                let is_for_it = signed.tally.may_have_credits() || signed.tally.is_unsettled();
                is_for_it.then_some(signed)
            }
        }
    }
}

fn likelihood(path: &Path, run: &Run<'_>) -> Likelihood {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.to_ascii_lowercase();
    let is_sidecar = name
        .rsplit_once('.')
        .is_some_and(|(_, ending)| USUAL_ENDINGS.contains(&ending));
    let named_for = path.with_extension("");
    let is_for_a_subject = name.contains('.') && run.subjects.has(&named_for);
    if USUAL_NAMES.contains(&name.strip_suffix(".txt").unwrap_or(&name))
        || (is_sidecar && is_for_a_subject)
    {
        Likelihood::Usual
    } else if is_sidecar && run.finder.exists(&named_for) {
        Likelihood::ForAnother
    } else if is_for_a_subject || name.contains("sum") || name.contains("sha") {
        Likelihood::Suggestive
    } else {
        Likelihood::Unknown
    }
}
