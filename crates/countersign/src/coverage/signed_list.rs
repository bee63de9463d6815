//! Checksum lists with their signatures, and where to find those that may cover a single file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::digest::Digest;
use countersign_core::{Context, Error, Result, files, limits};

use super::search::{self, Signatures};
use super::{Checksums, HasLines, Lines, ListFile, Listing};
use crate::evidence::{EvidenceName, EvidenceSet, NO_FORMAT};
use crate::run::Run;
use crate::tally::Tally;

/// A list whose signatures have been verified.
pub(crate) struct SignedList<'a> {
    pub(crate) name: String,
    pub(crate) path: Option<PathBuf>,
    pub(crate) digest: Digest,
    size: usize,
    /// Whether it holds its own signatures.
    pub(crate) is_enclosing: bool,
    /// The `format` of its evidence.
    pub(crate) format: &'static str,
    pub(crate) tally: Tally<'a>,
    /// Whether its signatures meet the policy.
    pub(crate) is_root: bool,
    /// A root always has them.
    pub(crate) lines: Option<Lines>,
}

impl<'a> SignedList<'a> {
    pub(crate) fn verify(list: &ListFile, evidence: &EvidenceSet, run: &Run<'a>) -> Self {
        Self::verify_signatures(list, evidence, run).with_lines_of(list)
    }

    /// For a list that is in the subject, or was given. Junk beside it must not keep it from being read.
    pub(crate) fn with_lines_of(mut self, list: &ListFile) -> Self {
        if self.lines.is_none() {
            self.lines = budget::apart(Work::UNBOUNDED, || list.untrusted_lines());
        }
        self
    }

    /// As [`SignedList::verify_signatures`], where `evidence` is what was found beside the list. Gives `None` if no
    /// evidence is for it.
    ///
    /// An added file `SUMS.ada` must not hide a root `SUMS` by taking its `SUMS.ada.sig`. But such evidence is mostly that
    /// other file's indeed, so a report has it only if it may make this list a root.
    pub(crate) fn verify_found(
        list: &ListFile,
        evidence: &EvidenceSet,
        run: &Run<'a>,
    ) -> Option<Self> {
        let has_evidence = !evidence.is_empty() || !list.enclosed.is_empty();
        let signed = has_evidence.then(|| Self::verify_signatures(list, evidence, run));
        let is_root = signed.as_ref().is_some_and(|signed| signed.is_root);
        let Some(path) = list.path.as_deref().filter(|_| !is_root) else {
            return signed;
        };
        let shadowed = run.finder.shadowed_evidence_of(path);
        if shadowed.is_empty() {
            return signed;
        }
        let mut all = evidence.and(&shadowed);
        if shadowed.has_bare_signature() {
            all.extend(run.finder.lone_certificates_of(path));
        }
        all.drop_lone_certificates();
        let by_all = Self::verify_signatures(list, &all, run);
        match by_all.is_root || by_all.tally.is_unsettled() {
            true => Some(by_all),
            false => signed,
        }
    }

    /// As [`SignedList::verify`], but only the lines of a root are read.
    pub(super) fn verify_signatures(
        list: &ListFile,
        evidence: &EvidenceSet,
        run: &Run<'a>,
    ) -> Self {
        let evidence = evidence.and(&list.enclosed);
        let mut content =
            Content::from_bytes(&list.bytes, &evidence.required_digests(Some(run.policy)));
        if let Some(path) = &list.path {
            content = content.with_origin(path);
        }
        let tally = evidence.verify(run, &content);
        Self::with_tally(list, *content.main_digest(), tally, evidence.format())
    }

    fn with_tally(list: &ListFile, digest: Digest, tally: Tally<'a>, format: &'static str) -> Self {
        let is_root = tally.is_met();
        Self {
            name: list.name.clone(),
            path: list.path.clone(),
            digest,
            size: list.bytes.len(),
            is_enclosing: list.enclosed.enclosed_text().is_some(),
            format,
            tally,
            is_root,
            // The policy's signers chose the length of a root, so it is no part of the budget.
            lines: is_root.then(|| list.lines()),
        }
    }

    /// A list whose signatures the budget has no room for.
    pub(super) fn unverified(list: &ListFile, run: &Run<'a>) -> Self {
        let content = Content::from_bytes(&list.bytes, &Needs::default());
        let mut signed = Self::with_tally(
            list,
            *content.main_digest(),
            Tally::new(run.policy),
            NO_FORMAT,
        );
        signed
            .tally
            .reject_over_budget(&format!("the signatures of {}", list.name));
        signed
    }

    /// What it covers, if its lines were kept and it is not damaged.
    pub(crate) fn checksums(&self) -> Option<&Checksums> {
        self.lines.as_ref()?.checksums()
    }

    /// Why a file cannot pass, if this list might be a root and might have the file with another digest.
    /// `look_up` finds the file in its lines.
    pub(crate) fn doubt(&self, look_up: impl FnOnce(&Lines) -> Listing) -> Option<Error> {
        let is_changed = |lines| matches!(look_up(lines), Listing::Changed(_));
        let cause = self.tally.why_unsettled()?;
        if !self.lines.as_ref().is_none_or(is_changed) {
            return None;
        }
        let name = &self.name;
        let error = Error::refused(cause).over_budget().within(format_args!(
            "{name} might refuse it, and not all of that list's signatures could be verified"
        ));
        Some(error.with_hint(format_args!(
            "move away the signatures of {name} that are not needed, or that list if it is of another release"
        )))
    }

    /// A list that the caller gave is signed by the given signatures, or by those beside it.
    pub(crate) fn verify_given(list: &ListFile, run: &Run<'a>) -> Self {
        let mut evidence = run.given.signatures.clone();
        if let Some(path) = &list.path {
            let mut beside = run.finder.evidence_or_why_not(path);
            beside.retain(|found| evidence.files().all(|given| given.path != found.path));
            evidence.extend(beside);
        }
        match Self::verify_found(list, &evidence, run) {
            Some(signed) => signed.with_lines_of(list),
            None => Self::verify(list, &evidence, run),
        }
    }
}

/// Counts the bytes of the lists that are kept whole.
#[derive(Default)]
pub(crate) struct RootSizes(usize);

impl RootSizes {
    pub(crate) fn add(&mut self, list: &SignedList<'_>) -> Result<()> {
        if list.is_root {
            self.0 = self.0.saturating_add(list.size);
        }
        limits::ROOT_LISTS.check(self.0).within(&list.name)
    }
}

impl HasLines for SignedList<'_> {
    fn lines(&self) -> Option<&Lines> {
        self.lines.as_ref()
    }
}

type Lists<'a> = Arc<super::Lists<SignedList<'a>>>;
/// Each folder has a slot of its own, so that work on one holds up no other.
type ByFolder<'a> = Mutex<HashMap<PathBuf, Arc<OnceLock<Lists<'a>>>>>;

/// The lists that may cover single files. Each is verified once, however many files it covers.
#[derive(Default)]
pub(crate) struct ListCache<'a> {
    given: OnceLock<Lists<'a>>,
    beside: ByFolder<'a>,
    under_given_signatures: ByFolder<'a>,
}

impl<'a> Run<'a> {
    /// The lists that were given, and those that the given signatures lie beside.
    pub(crate) fn given_lists(&self) -> Lists<'a> {
        self.lists
            .given
            .get_or_init(|| self.verify_given_lists())
            .clone()
    }

    /// The lists beside `file`, under the evidence beside them.
    pub(crate) fn lists_beside(&self, file: &Path) -> Lists<'a> {
        let folder = files::folder_of(file);
        cached(&self.lists.beside, folder, || {
            let paths = self
                .finder
                .signed_or_enclosing_in(folder)
                .unwrap_or_default();
            search::among(paths, folder, Signatures::Beside, self)
        })
    }

    /// The lists beside `file`, under the given signatures. This looks into every file there.
    pub(crate) fn lists_under_given_signatures(&self, file: &Path) -> Lists<'a> {
        let folder = files::folder_of(file);
        cached(&self.lists.under_given_signatures, folder, || {
            let paths = self.finder.all_in(folder).unwrap_or_default();
            search::among(paths, folder, Signatures::Given, self)
        })
    }

    fn verify_given_lists(&self) -> Lists<'a> {
        let mut lists: Vec<_> = self
            .given
            .lists
            .iter()
            .map(|list| SignedList::verify_given(list, self))
            .collect();
        let signatures = self.given.signatures.files();
        let paths = signatures.filter_map(|signature| signature.path.as_deref());
        for path in paths.flat_map(signed_paths) {
            if lists.iter().all(|list| list.path.as_ref() != Some(&path))
                && let Some(list) = ListFile::load(&path)
            {
                lists.push(SignedList::verify(&list, &self.given.signatures, self));
            }
        }
        Arc::new(lists.into_iter().collect())
    }
}

/// Every file that evidence may be named for. An added `SUMS.ada` must not take `SUMS.ada.sig` from `SUMS`.
fn signed_paths(evidence: &Path) -> impl Iterator<Item = PathBuf> {
    let name = evidence.file_name().unwrap_or_default().as_encoded_bytes();
    EvidenceName::parse_any(name)
        .into_iter()
        .flat_map(EvidenceName::signed_names)
        .filter_map(|name| str::from_utf8(name).ok())
        .map(|name| evidence.with_file_name(name))
        .filter(|path| path.is_file())
}

fn cached<'a>(
    cache: &ByFolder<'a>,
    folder: &Path,
    find: impl FnOnce() -> super::Lists<SignedList<'a>>,
) -> Lists<'a> {
    let mut slots = cache.lock().unwrap_or_else(PoisonError::into_inner);
    let slot = slots.entry(folder.to_owned()).or_default().clone();
    drop(slots);
    slot.get_or_init(|| Arc::new(find())).clone()
}
