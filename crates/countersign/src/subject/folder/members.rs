//! The files of a folder: reading them, and telling which are only evidence.

use std::cell::Cell;
use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use countersign_core::archive::{self, Opener};
use countersign_core::content::{Content, Needs};
use countersign_core::{Error, Result, files, limits, names};
use rayon::prelude::*;

use super::Exclusions;
use crate::coverage::base_name;
use crate::evidence::{EvidenceName, EvidenceSet, Finder, Kinds, foreign};
use crate::options::Progress;
use crate::subject::signature_file::is_only_a_signature;

pub(super) struct Members<'a> {
    pub(super) folder: &'a Path,
    /// The path from the folder of every file, in byte order.
    pub(super) names: Vec<String>,
    /// The files and folders that a signer has excluded.
    pub(super) left_out: Vec<String>,
    /// Those of `names` that end as evidence does.
    evidence_names: Vec<String>,
    /// `names` by their [folded](names::fold) form. Only a listed name that is not among them needs this.
    by_spelling: OnceLock<HashMap<String, Vec<String>>>,
}

/// Opens the members one after another, and follows no link.
pub(super) struct Reader<'a> {
    folder: &'a Path,
    opener: Opener<'a>,
    meter: Option<&'a Meter<'a>>,
}

/// Counts the bytes that several threads have hashed.
struct Meter<'a> {
    progress: &'a Progress,
    done: AtomicU64,
    total: u64,
}

impl<'a> Members<'a> {
    /// Any link or special file is refused.
    pub(super) fn list(folder: &'a Path, exclusions: &Exclusions) -> Result<Self> {
        let mut left_out = Vec::new();
        let names = archive::list_folder_except(folder, |path| {
            let is_excluded = exclusions.matches(path);
            if is_excluded {
                left_out.push(path.to_owned());
            }
            is_excluded
        })?;
        left_out.sort_unstable();
        let mut evidence_names = names.clone();
        evidence_names.retain(|name| EvidenceName::parse_any(name.as_bytes()).is_some());
        Ok(Self {
            folder,
            names,
            left_out,
            evidence_names,
            by_spelling: OnceLock::new(),
        })
    }

    /// Whether a signer has excluded this file, or a folder that holds it.
    pub(super) fn is_left_out(&self, name: &str) -> bool {
        self.left_out
            .iter()
            .any(|path| Path::new(name).starts_with(path))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.names
            .binary_search_by(|known| known.as_str().cmp(name))
            .is_ok()
    }

    /// The members whose name some disk takes for this one.
    pub(super) fn spelt_like(&self, name: &str) -> &[String] {
        let by_spelling = self.by_spelling.get_or_init(|| {
            let mut alike: HashMap<_, Vec<String>> = HashMap::new();
            for name in &self.names {
                let spelling = names::fold(name);
                alike.entry(spelling).or_default().push(name.clone());
            }
            alike
        });
        by_spelling
            .get(&names::fold(name))
            .map_or(&[], Vec::as_slice)
    }

    pub(super) fn path_of(&self, name: &str) -> PathBuf {
        path_in(self.folder, name)
    }

    /// The files that are named as evidence of this one.
    pub(super) fn evidence_beside(&self, name: &str, finder: &Finder) -> Result<Vec<PathBuf>> {
        match self.may_have_evidence(name) {
            true => finder.beside(&self.path_of(name)),
            false => Ok(Vec::new()),
        }
    }

    /// As [`Members::evidence_beside`], with the evidence that other tools publish under other endings.
    pub(super) fn evidence_of(&self, name: &str, finder: &Finder) -> Result<EvidenceSet> {
        match self.may_have_evidence(name) {
            true => finder.evidence_of(&self.path_of(name)),
            false => Ok(EvidenceSet::default()),
        }
    }

    /// The bytes in the files that are named like evidence of this one.
    pub(super) fn size_of_evidence(&self, name: &str, finder: &Finder) -> usize {
        match self.may_have_evidence(name) {
            true => finder.size_beside(&self.path_of(name)),
            false => 0,
        }
    }

    /// Most files have none, which the sorted names show without another look at the disk.
    pub(super) fn may_have_evidence(&self, name: &str) -> bool {
        let next = self
            .evidence_names
            .partition_point(|other| other.as_str() <= name);
        let next = self.evidence_names.get(next);
        next.is_some_and(|next| next.starts_with(name))
    }

    /// Whether it is meant to hold a text with its signatures.
    pub(super) fn encloses(&self, name: &str, kinds: Kinds) -> bool {
        let encloses = |file| kinds.are_enclosed_in_file(file);
        kinds.may_be_enclosed() && self.reader().open(name).is_ok_and(encloses)
    }

    /// The name of a path that starts with the folder's.
    pub(super) fn name_of(&self, path: &Path) -> String {
        name_from(self.folder, path)
    }

    /// The name of a file that the user gave by any path, if it is in the folder.
    pub(super) fn find(&self, path: &Path) -> Option<String> {
        let folder = self.folder.canonicalize().ok()?;
        let path = path.canonicalize().ok()?;
        path.starts_with(&folder).then(|| name_from(&folder, &path))
    }

    pub(super) fn reader(&self) -> Reader<'a> {
        Reader {
            folder: self.folder,
            opener: Opener::new(self.folder),
            meter: None,
        }
    }

    /// Runs `examine` on each member, in parallel. `progress` is told of the bytes that it hashes.
    pub(super) fn examine_each<'n, T: Send>(
        &'n self,
        progress: Option<&Progress>,
        examine: impl Fn(&'n str, &mut Reader<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let meter = progress.map(|progress| Meter {
            progress,
            done: AtomicU64::new(0),
            total: self.total_size(),
        });
        let reader = || Reader {
            meter: meter.as_ref(),
            ..self.reader()
        };
        self.names
            .par_iter()
            .map_init(reader, |reader, name| examine(name, reader))
            .collect()
    }

    fn total_size(&self) -> u64 {
        let sizes = self
            .names
            .par_iter()
            .filter_map(|name| self.path_of(name).symlink_metadata().ok());
        sizes
            .map(|found| found.len())
            .reduce(|| 0, u64::saturating_add)
    }

    /// See [`is_only_a_signature`]. `is_listed` tells of the files that belong to the release though they may not be here.
    pub(super) fn is_only_evidence(&self, name: &str, is_listed: impl Fn(&str) -> bool) -> bool {
        is_only_a_signature(
            name,
            |name| self.read_small(name),
            |other| self.has(other) || is_listed(other),
        )
    }

    /// Why a listed file seems to be missing, if it is here under a path that is nearly the same.
    pub(super) fn explain_missing(&self, listed: &str) -> Option<Error> {
        let name = base_name(listed);
        if self.has(listed.trim_end()) {
            let name = listed.trim_end();
            let error = Error::refused(format_args!(
                "the line of {name} ends in spaces, which are taken as part of its name"
            ));
            return Some(
                error.with_hint("have the publisher take those spaces out and sign the list again"),
            );
        }
        if let Some(alike) = self.spelt_like(listed).first() {
            let error = Error::refused(format_args!(
                "the list has {listed}, and here there is only {alike}, which is spelt differently"
            ));
            return Some(error.with_hint(
                "if it is that file, give it the listed name; copying can change case, and how accents are encoded",
            ));
        }
        if let Some(fault) = names::fault_on_windows(listed).filter(|_| cfg!(windows)) {
            let error = Error::refused(format_args!(
                "{listed} is missing: it {fault}, which Windows does not allow"
            ));
            return Some(error.with_hint("to verify the other files, give --ignore-missing"));
        }
        self.has(name).then(|| {
            Error::refused(format_args!("the list has {listed}, and here the file is called {name}"))
                .with_hint("give the files themselves as the subjects, or make the list from inside the folder")
        })
    }

    pub(super) fn size_of(&self, name: &str) -> usize {
        let metadata = self.path_of(name).symlink_metadata();
        metadata.map_or(0, |found| {
            usize::try_from(found.len()).unwrap_or(usize::MAX)
        })
    }

    /// Whether a file is one signing certificate and nothing else.
    pub(super) fn is_only_certificate(&self, name: &str) -> bool {
        self.read_small(name)
            .is_some_and(|bytes| foreign::is_signing_certificate(name, &bytes))
    }

    fn read_small(&self, name: &str) -> Option<Vec<u8>> {
        let file = self.reader().open(name).ok()?;
        let most = limits::JSON.max as u64;
        if file.metadata().ok()?.len() > most {
            return None;
        }
        let mut bytes = Vec::new();
        file.take(most).read_to_end(&mut bytes).ok()?;
        Some(bytes)
    }
}

/// Evidence is recognised by its path as text, so every path has the system's own separator throughout.
fn path_in(folder: &Path, name: &str) -> PathBuf {
    let path = folder.join(name);
    if cfg!(windows) {
        return path.components().collect();
    }
    path
}

fn name_from(folder: &Path, path: &Path) -> String {
    let inside = path.strip_prefix(folder).unwrap_or(path);
    let parts: Vec<_> = inside.iter().map(|part| part.to_string_lossy()).collect();
    parts.join("/")
}

impl Reader<'_> {
    /// Whether a name, which may be foreign text, leads to a regular file in the folder.
    pub(super) fn can_open(&mut self, name: &str) -> bool {
        matches!(self.opener.open(name), Ok(Some(_)))
    }

    pub(super) fn open(&mut self, name: &str) -> Result<File> {
        let file = self.opener.open_listed(name)?;
        file.ok_or_else(|| Error::refused(format_args!("{name} has just been removed")))
    }

    pub(super) fn hash(&mut self, name: &str, needs: &Needs) -> Result<Content> {
        let path = path_in(self.folder, name);
        let file = self.open(name)?;
        let counted = Cell::new(0);
        let count_up_to = |size: u64| {
            if let Some(meter) = self.meter {
                meter.add(size.saturating_sub(counted.replace(size)));
            }
        };
        let content = Content::from_open_file(file, needs, &|size, _| count_up_to(size));
        let content = content.map_err(|cause| files::unreadable(&path, &cause))?;
        count_up_to(content.size().unwrap_or(0));
        Ok(content.with_origin(&path))
    }
}

impl Meter<'_> {
    fn add(&self, bytes: u64) {
        let done = self
            .done
            .fetch_add(bytes, Ordering::Relaxed)
            .saturating_add(bytes);
        Progress::tell(Some(self.progress), done.min(self.total), self.total);
    }
}
