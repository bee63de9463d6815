//! Holding every manifest, config and layer of an image in a layout to its digest.

use std::collections::HashSet;

use countersign_core::content::{Content, Needs};
use countersign_core::digest::Digest;
use countersign_core::parallel::{self, Cost};
use countersign_core::{Context, Result, files};

use super::Layout;
use super::folder::blob_name;
use crate::content::check_address;
use crate::manifest;
use crate::store::{Resolved, Store};

/// How much of an image a layout holds. All that it holds is intact.
#[derive(Debug, Default)]
pub struct Completeness {
    /// How many configs and layers were hashed.
    pub checked: usize,
    /// The manifests, configs and layers that are not there.
    pub missing: Vec<Digest>,
    /// The layers that are not there, since the image says that they are kept elsewhere.
    pub foreign: Vec<Digest>,
    /// Whether some platform has its config and all of its layers.
    pub has_whole_platform: bool,
}

impl Layout {
    /// Refuses an image if anything below its manifest differs from its digest.
    pub fn check_content(&self, image: &Resolved) -> Result<Completeness> {
        let mut found = Completeness::default();
        let mut blobs = Vec::new();
        let read = |digest: &Digest| {
            let bytes = self.manifest(digest)?;
            found.missing.extend(bytes.is_none().then_some(*digest));
            Ok(bytes)
        };
        manifest::walk(image.manifest.clone(), read, |digest, is_foreign| {
            blobs.push((*digest, is_foreign));
            super::limits::LAYOUT_BLOBS.check(blobs.len())
        })?;

        let present = parallel::map(&blobs, Cost::Long(None), |(digest, _)| {
            self.check_blob(digest)
        })?;
        for ((digest, is_foreign), is_present) in blobs.into_iter().zip(present) {
            match (is_present, is_foreign) {
                (true, _) => found.checked += 1,
                (false, true) => found.foreign.push(digest),
                (false, false) => found.missing.push(digest),
            }
        }
        let missing: HashSet<&Digest> = found.missing.iter().collect();
        found.has_whole_platform = self.has_whole_platform(image, &missing)?;
        Ok(found)
    }

    /// Tells whether the blob is there.
    fn check_blob(&self, digest: &Digest) -> Result<bool> {
        let name = blob_name(digest);
        let Some(file) = self.folder.open(&name)? else {
            return Ok(false);
        };
        let path = self.folder.path(&name);
        let mut needs = Needs::default();
        needs.digest(digest.algorithm());
        let content = Content::from_open_file(file, &needs, &|_, _| ());
        let content = content.map_err(|cause| files::unreadable(&path, &cause))?;
        check_address(digest, content.digest(digest.algorithm())?).within(path.display())?;
        Ok(true)
    }
}
