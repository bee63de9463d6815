//! Telling a manifest of signatures from an image that is labelled as one.
//!
//! Tools load an image whatever its media types say. So the bytes decide: there must be nothing in them to run.

use std::collections::HashSet;

use countersign_core::digest::Digest;
use countersign_core::fields::Fields;
use countersign_core::limits::oci as limits;
use countersign_core::{Context, Result, files, json, refuse};
use serde_json::Value;

use super::Layout;
use super::folder::blob_name;
use super::json_text::digest_if_json;
use crate::attachment::{Form, Room};
use crate::content::check_address;
use crate::manifest::{Link, Manifest};
use crate::store::Store;

/// Looks into entries of one layout's index, within one allowance for all of them.
pub(super) struct SignatureCheck<'a> {
    layout: &'a Layout,
    room: Room,
    /// The layers that have been read already.
    read: HashSet<Digest>,
    /// Those of them that are JSON.
    texts: HashSet<Digest>,
}

impl<'a> SignatureCheck<'a> {
    pub(super) fn new(layout: &'a Layout) -> Self {
        Self {
            layout,
            room: Room::default(),
            read: HashSet::new(),
            texts: HashSet::new(),
        }
    }

    /// Gives `false` unless the entry is labelled as a manifest of signatures, or as a list of such manifests.
    /// Refuses one that is so labelled, and could yet be run.
    pub(super) fn holds_only_signatures(&mut self, entry: &Link) -> Result<bool> {
        let Some(manifest) = self.manifest(entry) else {
            return Ok(false);
        };
        if manifest.config.is_some() {
            return self.is_of_signatures(&manifest);
        }
        for link in &manifest.manifests {
            match self.manifest(link) {
                Some(below) if self.is_of_signatures(&below)? => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    fn manifest(&mut self, link: &Link) -> Option<Manifest> {
        Manifest::parse(&self.document(link).ok()?).ok()
    }

    fn document(&mut self, link: &Link) -> Result<Vec<u8>> {
        let limit = self.room.reserve(link, limits::MANIFEST)?;
        self.layout.blob(&link.digest, limit)
    }

    fn is_of_signatures(&mut self, manifest: &Manifest) -> Result<bool> {
        let Some(config) = &manifest.config else {
            return Ok(false);
        };
        let layers = &manifest.layers;
        if layers.is_empty() || layers.iter().any(|layer| Form::of(layer).is_none()) {
            return Ok(false);
        }
        let config = json::value(&self.document(config)?).within("its config")?;
        if describes_an_image(&config, layers).within("its config")? {
            refuse!("it has the config of an image");
        }
        for Link { digest, .. } in layers {
            if self.read.insert(*digest) && self.is_json_text(digest)? {
                self.texts.insert(*digest);
            }
            if !self.texts.contains(digest) {
                refuse!("its layer {digest} is no signature");
            }
        }
        Ok(true)
    }

    /// A layer that is missing or changed is refused, since containerd finds a blob by its content under any name.
    fn is_json_text(&self, digest: &Digest) -> Result<bool> {
        let name = blob_name(digest);
        let Some(file) = self.layout.folder.open(&name)? else {
            refuse!("the blob {digest} is missing");
        };
        let unreadable = |cause| files::unreadable(&self.layout.folder.path(&name), &cause);
        let Some(found) = digest_if_json(file, digest.algorithm()).map_err(unreadable)? else {
            return Ok(false);
        };
        check_address(digest, &found)?;
        Ok(true)
    }
}

/// The config of signatures is empty, or names no platform, no settings and no layers but the signatures themselves.
///
/// A runtime does not unpack layers whose `diff_ids` it knows, so a config alone can run another image's files.
fn describes_an_image(config: &Value, layers: &[Link]) -> Result<bool> {
    let config = Fields::new(config, "")?;
    let has_platform = !config.text("os")?.is_empty() || !config.text("architecture")?.is_empty();
    let has_settings = config.object("config")?.members().next().is_some();

    let own: HashSet<String> = layers.iter().map(|one| one.digest.to_string()).collect();
    let is_own = |id: &Value| id.as_str().is_some_and(|id| own.contains(id));
    let has_other_layers = match config.object("rootfs")?.get("diff_ids")? {
        None => false,
        Some(Value::Array(ids)) => !ids.iter().all(is_own),
        Some(_) => true,
    };
    Ok(has_platform || has_settings || has_other_layers)
}
