//! The component archive: one descriptor, and its blobs by name.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::{Context, Result, archive};

use super::tree::Tree;
use super::{Consumer, Edit, Leftovers, Store, folder_blob, lone, produce};
use crate::limits;
use crate::open::image::Reference;
use crate::resources::artifact::{Artifact, blob_address};
use crate::schema::access::Access;
use crate::schema::descriptor::Descriptor;
use crate::schema::element::Id;
use crate::work::progress;

pub(crate) const DESCRIPTOR: &str = "component-descriptor.yaml";

pub(crate) struct ComponentArchive {
    tree: Tree,
    descriptor: Descriptor,
}

impl ComponentArchive {
    pub(crate) fn new(tree: Tree) -> Result<Self> {
        let descriptor = Descriptor::parse(&tree.required(DESCRIPTOR)?).within(DESCRIPTOR)?;
        Ok(Self { tree, descriptor })
    }
}

/// The file of a local blob, which a reference cannot place outside `blobs/`.
pub(crate) fn blob_path(reference: &str) -> Result<String> {
    Ok(format!(
        "blobs/{}",
        archive::normalise(&reference.replacen(':', ".", 1))?
    ))
}

impl Store for ComponentArchive {
    fn list(&self, component: Option<&str>) -> Result<Vec<Id>> {
        Ok(lone::ids([&self.descriptor], component))
    }

    fn load(&self, id: &Id) -> Result<Option<Descriptor>> {
        Ok((self.descriptor.id == *id).then(|| self.descriptor.clone()))
    }

    fn update(&self, _: &[Vec<Id>], edit: Edit<'_>) -> Result<()> {
        let (lock, changed) = self.tree.lock()?;
        let changed = changed.map(Self::new).transpose()?;
        let Self { tree, descriptor } = changed.as_ref().unwrap_or(self);
        edit(descriptor)?.map_or(Ok(()), |text| {
            tree.commit(&lock, (DESCRIPTOR, &text), &BTreeMap::new(), &[])
        })
    }

    fn read(&self, _: &str, blob: &str, consume: Consumer<'_>) -> Result<()> {
        if self.is_folder(blob) {
            return folder_blob::read(&self.tree, &blob_path(blob)?, consume);
        }
        self.tree.read(&blob_path(blob)?, consume)
    }

    fn digest(&self, scope: &str, blob: &str, hash: HashAlgorithm) -> Result<Digest> {
        if self.is_folder(blob) {
            return produce(
                |consume| self.read(scope, blob, consume),
                |tar| progress::hash(tar, hash),
            );
        }
        self.tree.digest(&blob_path(blob)?, hash)
    }

    fn artifact(&self, scope: &str, blob: &str) -> Result<Artifact> {
        if self.is_folder(blob) {
            return produce(|consume| self.read(scope, blob, consume), Artifact::read);
        }
        self.tree.artifact(&blob_path(blob)?)
    }

    fn has_blob(&self, address: &Digest) -> bool {
        blob_path(&address.to_string()).is_ok_and(|path| self.tree.has(&path))
    }

    fn is_folder(&self, blob: &str) -> bool {
        blob_path(blob)
            .is_ok_and(|path| !self.tree.has(&path) && self.tree.below(&path).next().is_some())
    }

    fn manifest(&self, _: &str, reference: &Reference) -> Result<Option<Vec<u8>>> {
        let Reference::Digest(digest) = reference else {
            return Ok(None);
        };
        let bytes = self
            .tree
            .document(&blob_path(&digest.to_string())?, limits::MANIFEST)?;
        Ok(bytes.filter(|bytes| digest.algorithm().hash(bytes) == *digest))
    }

    fn misnamed_manifest(&self, blob: &str) -> Result<Option<Vec<u8>>> {
        self.tree.document(&blob_path(blob)?, limits::MANIFEST)
    }

    fn tree(&self) -> Option<&Tree> {
        Some(&self.tree)
    }

    /// A source or an excluded resource may keep a blob here. Its access is unsigned, so that excuses only a file that
    /// is named as tools name blobs.
    fn leftovers(&self) -> Leftovers {
        let excluded = self
            .descriptor
            .resources
            .iter()
            .filter(|resource| resource.is_excluded());
        let chunks = excluded
            .chain(&self.descriptor.sources)
            .flat_map(|element| match Access::of(element) {
                Ok(Access::Local { chunks, .. }) => chunks,
                _ => Vec::new(),
            });
        let unsigned: HashSet<String> = chunks.filter_map(|chunk| blob_path(&chunk).ok()).collect();
        let is_excused = |name: &String| unsigned.contains(name) && blob_address(name).is_some();
        // Whoever packed the archive chose the names of its blobs, and could have one overwrite a signed one.
        let clashing = self.tree.clashing();
        let unused = self.tree.unused().filter(|name| !clashing.contains(name));
        let (others, mut strays): (_, Vec<_>) = unused.map(str::to_owned).partition(is_excused);
        let described = |name| format!("{name} (which shares its name on Windows or macOS)");
        strays.extend(clashing.into_iter().map(described));
        Leftovers { strays, others }
    }
}

impl fmt::Display for ComponentArchive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tree.path.display().fmt(f)
    }
}
