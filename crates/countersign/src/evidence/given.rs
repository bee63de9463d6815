//! The evidence that the caller names or holds in memory: signatures, and the checksum lists that they may be for.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use countersign_core::budget::{self, Work};
use countersign_core::{ErrorKind, Result, files, limits};

use super::set::read_each;
use super::{EvidenceFile, EvidenceSet, Kinds, is_only_signatures};
use crate::coverage::ListFile;

#[derive(Clone, Default)]
pub(crate) struct Given {
    pub(crate) signatures: EvidenceSet,
    pub(crate) lists: Vec<Arc<ListFile>>,
}

/// A file of evidence that was never on the disk.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct InMemory {
    pub(crate) name: String,
    pub(crate) bytes: Arc<[u8]>,
}

impl Given {
    /// It is an error only if a file cannot be read. What is malformed is reported when it is verified.
    pub(crate) fn load(paths: &[PathBuf], kinds: Kinds) -> Result<Self> {
        let mut given = Self::default();
        let mut signatures = Vec::new();
        for path in paths {
            // The file is read once, since it may be a pipe. Only a list may be longer than a bundle.
            let read = files::read(path, limits::JSON);
            let list = match &read {
                Ok(bytes) => as_list(&path.display().to_string(), Some(path), bytes),
                Err(error) if error.kind() == ErrorKind::Unreachable => return Err(error.clone()),
                Err(_) => ListFile::load(path),
            };
            match list {
                Some(list) => given.add_list(list, kinds),
                None => signatures.push((path, read)),
            }
        }
        given.add_signatures(read_each(
            &signatures,
            |(_, read)| read.as_ref().map_or(0, Vec::len),
            |(path, read)| EvidenceFile::from_read(path, read.clone(), kinds),
        ));
        Ok(given)
    }

    pub(crate) fn and_from_memory(&self, files: &[InMemory], kinds: Kinds) -> Self {
        let mut given = self.clone();
        let mut signatures = Vec::new();
        for file in files {
            match as_list(&file.name, None, &file.bytes) {
                Some(list) => given.add_list(list, kinds),
                None => signatures.push(file),
            }
        }
        given.add_signatures(read_each(
            &signatures,
            |file| file.bytes.len(),
            |file| EvidenceFile::parse(file.name.clone(), &file.bytes, kinds),
        ));
        given
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.signatures.is_empty() && self.lists.is_empty()
    }

    /// Whether the caller named this file, by any path.
    pub(super) fn has_file(&self, path: &Path) -> bool {
        let Ok(wanted) = path.canonicalize() else {
            return false;
        };
        let lists = self.lists.iter().map(|list| &list.path);
        let signatures = self.signatures.files().map(|file| &file.path);
        let mut paths = lists.chain(signatures).flatten();
        paths.any(|given| given.canonicalize().is_ok_and(|given| given == wanted))
    }

    fn add_list(&mut self, list: ListFile, kinds: Kinds) {
        let list = budget::at_most(Work::READING, || list.with_enclosed(kinds));
        self.lists.push(Arc::new(list));
    }

    fn add_signatures(&mut self, files: Vec<EvidenceFile>) {
        self.signatures.0.extend(files.into_iter().map(Arc::new));
    }
}

/// The comment of a signature may quote a checksum.
fn as_list(name: &str, path: Option<&Path>, bytes: &[u8]) -> Option<ListFile> {
    ListFile::from_bytes(name, path, bytes).filter(|_| !is_only_signatures(bytes))
}

impl fmt::Debug for InMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} ({} bytes)", self.name, self.bytes.len())
    }
}
