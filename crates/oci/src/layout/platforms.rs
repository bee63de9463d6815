//! Which of the manifests below an index are its platforms. The index is signed, so its labels are believed.

use std::collections::{HashMap, HashSet};

use countersign_core::digest::Digest;
use countersign_core::{Context, Result};

use super::Layout;
use crate::manifest::{self, Link, Manifest};
use crate::store::{Resolved, Store};

/// buildx puts this on the entry of a manifest that is about another.
const REFERENCE_TYPE: &str = "vnd.docker.reference.type";
const IMAGE_CONFIGS: [&str; 2] = [
    "application/vnd.oci.image.config.v1+json",
    "application/vnd.docker.container.image.v1+json",
];
/// How the media types of layers start, if they hold an image's files.
const IMAGE_LAYERS: [&str; 2] = [
    "application/vnd.oci.image.layer.",
    "application/vnd.docker.image.rootfs.",
];

/// What the indexes above a manifest say that it is.
#[derive(Clone, Copy)]
enum Role {
    Platform,
    Attestation,
    Unstated,
}

impl Layout {
    /// Whether some platform lacks neither its config nor a layer.
    pub(super) fn has_whole_platform(
        &self,
        image: &Resolved,
        missing: &HashSet<&Digest>,
    ) -> Result<bool> {
        let mut roles = HashMap::new();
        let mut found = false;
        self.each_manifest(image, |digest, manifest| {
            let role = roles.get(digest).copied().unwrap_or(Role::Unstated);
            for link in &manifest.manifests {
                roles.entry(link.digest).or_insert(role.of_entry(link));
            }
            let is_whole = !manifest.blobs().any(|blob| missing.contains(&blob.digest));
            found |= is_whole && is_platform(manifest, role);
        })?;
        Ok(found)
    }

    /// Gives each of the image's manifests and indexes that is there, an index before its entries.
    pub(super) fn each_manifest(
        &self,
        image: &Resolved,
        mut visit: impl FnMut(&Digest, &Manifest),
    ) -> Result<()> {
        visit(&image.digest, &image.manifest);
        let read = |digest: &Digest| {
            let bytes = self.manifest(digest)?;
            if let Some(bytes) = &bytes {
                visit(digest, &Manifest::parse(bytes).within(digest)?);
            }
            Ok(bytes)
        };
        manifest::walk(image.manifest.clone(), read, |_, _| Ok(())).map(drop)
    }
}

impl Role {
    /// `self` is the role of the index that has the entry.
    fn of_entry(self, entry: &Link) -> Self {
        if entry.annotation(REFERENCE_TYPE).is_some() {
            return Self::Attestation;
        }
        match (self, entry.os.as_str()) {
            (Self::Attestation, _) | (_, "unknown") => Self::Attestation,
            (inherited, "") => inherited,
            (_, _) => Self::Platform,
        }
    }
}

fn is_platform(manifest: &Manifest, role: Role) -> bool {
    let Some(config) = &manifest.config else {
        return false;
    };
    match role {
        Role::Platform => true,
        Role::Attestation => false,
        Role::Unstated => {
            IMAGE_CONFIGS.contains(&config.media_type.as_str())
                && manifest.layers.iter().all(is_image_layer)
        }
    }
}

fn is_image_layer(layer: &Link) -> bool {
    let mut starts = IMAGE_LAYERS.iter();
    starts.any(|start| layer.media_type.starts_with(start))
}
