//! Which file each credit came from. A report's name for a signature is only a label, and a file may be named like it.

use std::path::{Path, PathBuf};

use super::{Tally, shared_keys};
use crate::evidence::EvidenceFile;

/// The default is that of a signature in no file, such as one in a package.
#[derive(Clone, Default)]
pub(super) struct Source {
    /// The file of evidence, if it is on the disk and apart from the signed file.
    path: Option<PathBuf>,
    /// Whether all of that file could be read, and every signature in it was credited.
    is_all_credited: bool,
    /// Whether that file could be put to use as something else.
    is_disguised: bool,
    /// Whether the signed file holds the signature, which is then over the text in it alone.
    is_inside: bool,
}

impl Tally<'_> {
    /// Runs `verify`, and notes that what it credits came from `file`.
    pub(crate) fn add_from(&mut self, file: &EvidenceFile, verify: impl FnOnce(&mut Self)) {
        let credited = self.credits.len();
        let rejected = self.count_rejections();
        verify(self);
        let source = Source {
            path: file.path.clone().filter(|_| !file.is_inside),
            is_all_credited: self.count_rejections() == rejected && file.evidence.fault().is_none(),
            is_disguised: file.is_disguised,
            is_inside: file.is_inside,
        };
        for credit in self.credits.iter_mut().skip(credited) {
            credit.source = source.clone();
        }
    }

    fn count_rejections(&self) -> usize {
        self.rejections.len().saturating_add(self.untold)
    }

    /// Whether a signature in this file of evidence counts.
    pub(crate) fn counts_from(&self, path: &Path) -> bool {
        self.sources()
            .any(|source| source.path.as_deref() == Some(path))
    }

    /// The files of evidence that hold credited signatures and nothing else.
    pub(crate) fn wholly_counted_files(&self) -> impl Iterator<Item = &Path> {
        let whole = self.sources().filter(|source| source.is_all_credited);
        whole.filter_map(|source| source.path.as_deref())
    }

    /// Those of [`Tally::wholly_counted_files`] that need no cover.
    pub(crate) fn mere_signature_files(&self) -> impl Iterator<Item = &Path> {
        let is_mere = |source: &&Source| source.is_all_credited && !source.is_disguised;
        let mere = self.sources().filter(is_mere);
        mere.filter_map(|source| source.path.as_deref())
    }

    /// Whether it is met, and would not be without the signatures inside the signed file.
    pub(crate) fn rests_on_enclosed_text(&self) -> bool {
        if !self.credits.iter().any(|credit| credit.source.is_inside) {
            return false;
        }
        let mut apart = Tally::new(self.policy);
        apart.credits.clone_from(&self.credits);
        apart.credits.retain(|credit| !credit.source.is_inside);
        self.is_met() && !apart.is_met()
    }

    fn sources(&self) -> impl Iterator<Item = &Source> {
        let counted = shared_keys::counted(self.policy, &self.credits);
        counted.into_iter().map(|credit| &credit.source)
    }
}
