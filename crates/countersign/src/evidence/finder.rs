//! Finding evidence by its name. A name only suggests where to look: the content decides what a file is.

use std::collections::{BTreeSet, HashMap};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use countersign_core::budget::{self, Work};
use countersign_core::{Error, Result, files, limits, names};

use super::{EvidenceName, EvidenceSet, Kinds, foreign, likely, size_of_file};
use crate::coverage::is_usual_list_name;

/// Finds evidence beside files. Each folder is listed once, however many of its files are asked about.
#[derive(Default)]
pub(crate) struct Finder {
    pub(crate) kinds: Kinds,
    listings: Mutex<HashMap<PathBuf, Arc<Listing>>>,
}

/// The names in one folder, in byte order.
struct Listing(Vec<OsString>);

/// Which of the files that are named like a file's evidence to take.
#[derive(Clone, Copy, PartialEq)]
enum Naming {
    /// Those for which it is the longest name there.
    Own,
    /// The others: `SUMS.ada.sig` for `SUMS`, if there is a file `SUMS.ada`.
    Shadowed,
}

impl Finder {
    pub(crate) fn of(kinds: Kinds) -> Self {
        Self {
            kinds,
            ..Self::default()
        }
    }

    /// All the evidence beside `file`: what is named as nothing else is, and what its content shows to be evidence.
    pub(crate) fn evidence_of(&self, file: &Path) -> Result<EvidenceSet> {
        let mut evidence = self.load(file, Naming::Own)?;
        evidence.drop_lone_certificates();
        Ok(evidence)
    }

    /// The certificates that [`Finder::evidence_of`] leaves out, since no signature of its own goes with them.
    pub(crate) fn lone_certificates_of(&self, file: &Path) -> EvidenceSet {
        let mut evidence = self.evidence_with_certificates(file, Naming::Own);
        if evidence.has_bare_signature() {
            return EvidenceSet::default();
        }
        evidence.retain(|file| {
            let is_unread = file.evidence.fault().is_some_and(Error::is_over_budget);
            file.evidence.certificate().is_some() || is_unread
        });
        evidence
    }

    /// The evidence that could be for `file`, but is likelier for a file with a longer name. Anyone can add such a file.
    pub(crate) fn shadowed_evidence_of(&self, file: &Path) -> EvidenceSet {
        self.evidence_with_certificates(file, Naming::Shadowed)
    }

    fn evidence_with_certificates(&self, file: &Path, naming: Naming) -> EvidenceSet {
        let evidence = self.load(file, naming);
        evidence.unwrap_or_else(|error| EvidenceSet::unread(file, error))
    }

    fn load(&self, file: &Path, naming: Naming) -> Result<EvidenceSet> {
        let bundles_and_proofs = self.bundles_and_proofs(file, naming)?;
        budget::at_most(Work::READING, || {
            let mut evidence = EvidenceSet::load_among(&bundles_and_proofs, self.kinds);
            evidence.extend(self.published(file, naming)?);
            Ok(evidence)
        })
    }

    /// As [`Finder::evidence_of`], for a file that nobody named. Too much evidence is evidence that was left unread.
    pub(crate) fn evidence_or_why_not(&self, file: &Path) -> EvidenceSet {
        let evidence = self.evidence_of(file);
        evidence.unwrap_or_else(|error| EvidenceSet::unread(file, error))
    }

    /// The bytes in the files that are named like evidence of `file`.
    pub(crate) fn size_beside(&self, file: &Path) -> usize {
        let named = self.named_for(file, Naming::Own, |name| self.kinds.parse_any(name));
        let sizes = named.iter().flatten().map(|path| size_of_file(path));
        sizes.fold(0, usize::saturating_add)
    }

    /// The evidence beside `file` under the endings that other kinds of file have too.
    pub(crate) fn published_beside(&self, file: &Path) -> Result<EvidenceSet> {
        let mut evidence = self.published(file, Naming::Own)?;
        evidence.drop_lone_certificates();
        Ok(evidence)
    }

    fn published(&self, file: &Path, naming: Naming) -> Result<EvidenceSet> {
        let named = self.named_for(file, naming, |name| self.kinds.parse_shared(name))?;
        Ok(budget::at_most(Work::READING, || {
            likely::load(named, self.kinds)
        }))
    }

    /// The bundles and proofs beside `file` under the names that `sign` writes, sorted. Only regular files are taken, since a FIFO would never end.
    pub(crate) fn beside(&self, file: &Path) -> Result<Vec<PathBuf>> {
        self.bundles_and_proofs(file, Naming::Own)
    }

    fn bundles_and_proofs(&self, file: &Path, naming: Naming) -> Result<Vec<PathBuf>> {
        let mut found = Vec::new();
        let mut total_size = 0usize;
        for path in self.named_for(file, naming, |name| EvidenceName::parse(name))? {
            let Some(metadata) = path.metadata().ok().filter(fs::Metadata::is_file) else {
                continue;
            };
            // One that is too long by itself is refused unread.
            let size = usize::try_from(metadata.len())
                .ok()
                .filter(|size| *size <= limits::JSON.max);
            total_size = total_size.saturating_add(size.unwrap_or(0));
            found.push(path);
            let within_limits = limits::EVIDENCE_FILES
                .check(found.len())
                .and(limits::EVIDENCE.check(total_size));
            within_limits.map_err(|error| {
                error
                    .over_budget()
                    .within(file.display())
                    .with_hint("move away the bundles and proofs that are not needed")
            })?;
        }
        Ok(found)
    }

    /// The files beside `file` that are named like another tool's signatures of it, or that are such signatures.
    #[cfg(feature = "net")]
    pub(crate) fn foreign_beside(&self, file: &Path) -> Result<Vec<PathBuf>> {
        let mut found = self.named_for(file, Naming::Own, foreign::parse_name)?;
        found.retain(|path| path.is_file());
        let published = self.published_beside(file)?;
        found.extend(published.files().filter_map(|file| file.path.clone()));
        found.sort();
        found.dedup();
        Ok(found)
    }

    /// The entries of `folder` that some likely evidence there could be for, sorted.
    pub(crate) fn signed_in(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let listing = self.listing(folder)?;
        let names = listing
            .0
            .iter()
            .filter_map(|name| self.kinds.parse_any(name.as_encoded_bytes()));
        let signed = names.flat_map(EvidenceName::signed_names);
        let signed: BTreeSet<&OsStr> = signed.filter_map(|name| listing.find(name)).collect();
        Ok(signed
            .into_iter()
            .map(|name| entry_of(folder, name))
            .collect())
    }

    /// As [`Finder::signed_in`], with the files that hold signatures of their own text. Those may have any name.
    pub(crate) fn signed_or_enclosing_in(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut found = self.signed_in(folder)?;
        if !self.kinds.may_be_enclosed() {
            return Ok(found);
        }
        let mut entries = self.all_in(folder)?;
        entries.sort_by_cached_key(|path| !may_be_named_for_a_list(path));
        let unopened = entries.split_off(entries.len().min(limits::detached::LOOKED_INTO.max));
        // Added files must not push a root out of sight, so a usual name is opened however many come before it.
        entries.extend(
            unopened
                .into_iter()
                .filter(|path| is_named_for_a_list(path)),
        );
        found.extend(entries.into_iter().filter(|path| self.encloses(path)));
        found.sort();
        found.dedup();
        Ok(found)
    }

    /// Whether it holds signatures that only a credential of their own admits, of a kind that is looked for.
    #[cfg(feature = "net")]
    pub(crate) fn is_unlogged_signature(&self, path: &Path) -> bool {
        let file = budget::at_most(Work::READING, || likely::read(path, self.kinds));
        file.is_ok_and(|file| file.has_own_credential())
    }

    /// Whether it is a regular file that is meant to hold a text with its signatures.
    pub(crate) fn encloses(&self, path: &Path) -> bool {
        path.is_file()
            && fs::File::open(path).is_ok_and(|file| self.kinds.are_enclosed_in_file(file))
    }

    /// The entries of `folder` that end as any tool's signatures do, each with the entry that it is named for.
    pub(super) fn named_like_signatures(
        &self,
        folder: &Path,
    ) -> Result<Vec<(PathBuf, Option<PathBuf>)>> {
        let listing = self.listing(folder)?;
        let mut found = Vec::new();
        for name in &listing.0 {
            if let Some(parsed) = foreign::parse_any_name(name.as_encoded_bytes()) {
                let signed = listing
                    .signed_by(parsed)
                    .map(|signed| entry_of(folder, signed));
                found.push((entry_of(folder, name), signed));
            }
        }
        Ok(found)
    }

    /// Every entry of `folder`, sorted.
    pub(crate) fn all_in(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        Ok(self
            .listing(folder)?
            .0
            .iter()
            .map(|name| entry_of(folder, name))
            .collect())
    }

    /// Whether the folder of `path` has an entry of that name.
    pub(crate) fn exists(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        let listing = self.listing(files::folder_of(path));
        listing.is_ok_and(|listing| listing.find(name).is_some())
    }

    /// The path with the name that its folder has for it. On Windows and macOS, a file opens under other names too.
    pub(crate) fn as_stored(&self, path: &Path) -> PathBuf {
        let listing = self.listing(files::folder_of(path)).ok();
        let stored = listing.and_then(|listing| listing.respell(path));
        stored.unwrap_or_else(|| path.to_owned())
    }

    /// Whether anything at the top of `folder` is named like evidence.
    pub(crate) fn has_evidence_in(&self, folder: &Path) -> Result<bool> {
        let listing = self.listing(folder)?;
        Ok(listing
            .0
            .iter()
            .any(|name| EvidenceName::parse(name.as_encoded_bytes()).is_some()))
    }

    fn named_for(
        &self,
        file: &Path,
        naming: Naming,
        parse: impl Fn(&[u8]) -> Option<EvidenceName<'_>>,
    ) -> Result<Vec<PathBuf>> {
        if file.file_name().is_none() {
            return Ok(Vec::new());
        }
        let listing = self.listing(files::folder_of(file))?;
        let mut found = listing.named_for(file, naming, &parse);
        if let Some(stored) = listing.respell(file) {
            found.extend(listing.named_for(&stored, naming, &parse));
            found.sort();
            found.dedup();
        }
        Ok(found)
    }

    fn listing(&self, folder: &Path) -> Result<Arc<Listing>> {
        let mut listings = self.listings.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(listing) = listings.get(folder) {
            return Ok(listing.clone());
        }
        let listing = Listing::read(folder).map_err(|cause| files::unreadable(folder, &cause))?;
        Ok(listings
            .entry(folder.to_owned())
            .or_insert(Arc::new(listing))
            .clone())
    }
}

fn may_be_named_for_a_list(path: &Path) -> bool {
    let name = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_ascii_lowercase();
    ["sum", "sha", "digest", "hash"]
        .iter()
        .any(|word| name.contains(word))
}

/// As `CHECKSUM`, `app.sha256` and `SHA256SUMS.ada.asc` are.
fn is_named_for_a_list(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let mut stems = std::iter::successors(Some(&*name), |name| Some(name.rsplit_once('.')?.0));
    stems.any(is_usual_list_name)
}

/// A path as the user would write it, with no `./` before a bare name.
fn entry_of(folder: &Path, name: &OsStr) -> PathBuf {
    if folder == Path::new(".") {
        name.into()
    } else {
        folder.join(name)
    }
}

impl Listing {
    fn read(folder: &Path) -> std::io::Result<Self> {
        let mut names = Vec::new();
        for entry in fs::read_dir(folder)? {
            names.push(entry?.file_name());
        }
        names.sort_by(|a, b| a.as_encoded_bytes().cmp(b.as_encoded_bytes()));
        Ok(Self(names))
    }

    fn find(&self, wanted: &[u8]) -> Option<&OsStr> {
        let position = self
            .0
            .binary_search_by(|name| name.as_encoded_bytes().cmp(wanted))
            .ok()?;
        self.0.get(position).map(OsString::as_os_str)
    }

    /// The entry that `path` opens, if that has another name: in another case, say, or the long form of `APP~1.EXE`.
    fn respell(&self, path: &Path) -> Option<PathBuf> {
        let typed = path.file_name()?;
        if self.find(typed.as_encoded_bytes()).is_some() {
            return None;
        }
        let real = path.canonicalize().ok()?;
        let folded = names::fold(typed.to_str()?);
        let is_alike = |name: &&OsString| name.to_str().map(names::fold).as_ref() == Some(&folded);
        let alike = self.0.iter().filter(is_alike).map(OsString::as_os_str);
        let real_name = real.file_name().filter(|_| !path.is_symlink());
        let real_name = real_name.and_then(|name| self.find(name.as_encoded_bytes()));
        let mut entries = alike.chain(real_name).map(|name| path.with_file_name(name));
        entries.find(|entry| files::is_same_file(entry, path))
    }

    fn named_for(
        &self,
        file: &Path,
        naming: Naming,
        parse: impl Fn(&[u8]) -> Option<EvidenceName<'_>>,
    ) -> Vec<PathBuf> {
        let name = file.file_name().unwrap_or_default().as_encoded_bytes();
        let mut found = Vec::new();
        for candidate in self.starting_with(&[name, b"."].concat()) {
            let Some(parsed) = parse(candidate.as_encoded_bytes()) else {
                continue;
            };
            // A list that is yet to be written is not in the listing, but its evidence may be.
            let is_there = |signed: &&[u8]| *signed == name || self.find(signed).is_some();
            let mut signed = parsed.signed_names().filter(is_there);
            let found_as = match signed.position(|signed| signed == name) {
                Some(0) => Naming::Own,
                Some(_) => Naming::Shadowed,
                None => continue,
            };
            if found_as == naming {
                found.push(file.with_file_name(candidate));
            }
        }
        found
    }

    fn starting_with<'a>(&'a self, prefix: &'a [u8]) -> impl Iterator<Item = &'a OsString> {
        let first = self
            .0
            .partition_point(|name| name.as_encoded_bytes() < prefix);
        let rest = self.0.get(first..).unwrap_or_default();
        rest.iter()
            .take_while(move |name| name.as_encoded_bytes().starts_with(prefix))
    }

    /// The longest name wins: `app.tar.gz.proof` is not evidence of `app.tar` by someone called `gz`, if
    /// `app.tar.gz` is there.
    fn signed_by(&self, evidence: EvidenceName<'_>) -> Option<&OsStr> {
        evidence.signed_names().find_map(|name| self.find(name))
    }
}
