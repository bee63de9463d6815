//! An OCI image layout: a folder of blobs, and an `index.json` that no signature is over.

mod content;
mod docker_save;
mod entries;
mod folder;
mod json_text;
mod names;
mod platforms;
mod signatures;

use std::path::Path;

use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::limits::{Limit, oci as limits};
use countersign_core::{Context, Error, Result, files, json, refuse};

pub use self::content::Completeness;
pub use self::entries::Choice;
use self::folder::{Folder, blob_at, blob_name};
use crate::attachment::{self, Attached, SMALL};
use crate::content::check_address;
use crate::manifest::{Link, Manifest};
use crate::referrer::Referrer;
use crate::store::{self, Resolved, Store};

const INDEX: &str = "index.json";
const MARKER: &str = "oci-layout";

/// A layout whose index has been read.
#[derive(Debug)]
pub struct Layout {
    folder: Folder,
    entries: Vec<Link>,
}

impl Layout {
    /// Whether a folder says that it is one.
    pub fn is_at(folder: &Path) -> bool {
        folder.join(MARKER).is_file() && folder.join(INDEX).is_file()
    }

    /// Lists the files, and reads the index.
    pub fn open(root: &Path) -> Result<Self> {
        root.metadata()
            .map_err(|cause| files::unreadable(root, &cause))?;
        let index = root.join(INDEX);
        // A folder of another kind may be large, or hold links.
        if index.symlink_metadata().is_err() {
            return Err(no_layout(root));
        }
        let folder = Folder::list(root)?;
        let bytes = folder.read(INDEX, limits::MANIFEST)?;
        let bytes = bytes.ok_or_else(|| no_layout(root))?;
        let entries = json::value(&bytes).and_then(|index| Link::all_in(&index));
        let entries = entries.within(index.display())?;
        limits::MANIFESTS
            .check(entries.len())
            .within(index.display())?;
        Ok(Self { folder, entries })
    }

    /// Names the other images in the layout, and the files that are no part of one.
    ///
    /// Refuses what a tool might load in the place of `image`, to which `choice` led.
    pub fn besides(&self, image: &Resolved, choice: &Choice) -> Result<Vec<String>> {
        let mut others = self.others_in_index(image, choice)?;
        others.extend(self.others_for_docker(image, choice)?);
        others.extend(self.stray_files().map(str::to_owned));
        Ok(others)
    }

    fn stray_files(&self) -> impl Iterator<Item = &str> {
        let known = [MARKER, INDEX, docker_save::FILE];
        let is_stray = move |name: &&str| !known.contains(name) && blob_at(name).is_none();
        self.folder.names().filter(is_stray)
    }

    fn read(&self, digest: &Digest, limit: Limit) -> Result<Option<Vec<u8>>> {
        let Some(bytes) = self.folder.read(&blob_name(digest), limit)? else {
            return Ok(None);
        };
        check_address(digest, &digest.algorithm().hash(&bytes))?;
        Ok(Some(bytes))
    }

    fn listed_manifest(&self, digest: &Digest) -> Result<Manifest> {
        store::listed(self.manifest(digest)?)
    }

    /// The small blobs that mention an image. `cosign save` lists no referrer in the index.
    fn blobs_that_mention(&self, image: &Digest) -> Result<Vec<Digest>> {
        let hex = image.to_hex();
        let small = Limit {
            max: SMALL,
            ..limits::MANIFEST
        };
        let mut found = Vec::new();
        for (count, digest) in self.folder.names().filter_map(blob_at).enumerate() {
            limits::LAYOUT_BLOBS.check(count + 1)?;
            if digest.algorithm() == HashAlgorithm::Sha256
                && let Ok(Some(bytes)) = self.read(&digest, small)
                && str::from_utf8(&bytes).is_ok_and(|text| text.contains(&hex))
            {
                found.push(digest);
            }
        }
        Ok(found)
    }

    fn add_referrers(&self, image: &Digest, attached: &mut Attached) -> Result<()> {
        for (count, digest) in self.blobs_that_mention(image)?.iter().enumerate() {
            // A bundle's own blobs mention the image too.
            limits::REFERRERS.check(count / 2)?;
            if let Ok(manifest) = self.listed_manifest(digest)
                && manifest.subject() == Some(*image)
            {
                attached.add(&attachment::referrer_name(digest), Ok(manifest));
            }
        }
        Ok(())
    }
}

impl Store for Layout {
    fn manifest(&self, digest: &Digest) -> Result<Option<Vec<u8>>> {
        self.read(digest, limits::MANIFEST)
    }

    fn blob(&self, digest: &Digest, limit: Limit) -> Result<Vec<u8>> {
        match self.read(digest, limit)? {
            Some(bytes) => Ok(bytes),
            None => refuse!("the blob {digest} is missing"),
        }
    }

    fn attached(&self, image: &Digest) -> Attached {
        let mut attached = Attached::default();
        for (ending, digest) in self.older_tags_of(image) {
            let name = attachment::older_tag_name(ending);
            attached.add(&name, self.listed_manifest(&digest));
        }
        if let Err(error) = self.add_referrers(image, &mut attached) {
            attached.faults.push(("the referrers".to_owned(), error));
        }
        attached
    }

    fn put_blob(&self, bytes: &[u8]) -> Result<()> {
        let digest = HashAlgorithm::Sha256.hash(bytes);
        let name = blob_name(&digest);
        self.folder.prepare_for(&name)?;
        if matches!(self.read(&digest, limits::ATTACHED), Ok(Some(_))) {
            return Ok(());
        }
        self.folder.write(&name, bytes)
    }

    /// The index stays as it is. So two signers need no lock, and a tool that wants one image there still finds one.
    fn put_referrer(&self, referrer: &Referrer) -> Result<()> {
        self.put_blob(&referrer.bytes)
    }
}

fn no_layout(root: &Path) -> Error {
    let error = Error::refused(format_args!(
        "{} is not an OCI layout: that is a folder with an {INDEX}",
        root.display()
    ));
    error.with_hint(
        "unpack it if it is an archive; `cosign save --dir FOLDER IMAGE` writes a layout with its signatures",
    )
}
