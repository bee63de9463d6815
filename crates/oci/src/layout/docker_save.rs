//! What `docker load` would make of a layout.
//!
//! It takes the layers from the `manifest.json` that `docker save` adds, and not from the index. Without that file it
//! reads Docker's first form, which has a folder for each layer. Nothing signs either, so both are held to the image.

use countersign_core::fields::Fields;
use countersign_core::limits::oci as limits;
use countersign_core::{Context, Error, Result, json, refuse};
use serde_json::Value;

use super::folder::blob_name;
use super::{Choice, Layout};
use crate::store::Resolved;

pub(super) const FILE: &str = "manifest.json";

/// One image that `docker load` would make.
struct Entry {
    /// The path of the config, and then those of the layers.
    paths: Vec<String>,
    tags: Vec<String>,
}

impl Layout {
    /// Names the other images that `docker load` would make. Refuses one that could be taken for the chosen image.
    pub(super) fn others_for_docker(
        &self,
        image: &Resolved,
        choice: &Choice,
    ) -> Result<Vec<String>> {
        self.check_first_form(choice)?;
        let Some(bytes) = self.folder.read(FILE, limits::MANIFEST)? else {
            return Ok(Vec::new());
        };
        let mut others = Entry::all_in(&bytes).within(FILE)?;
        self.each_manifest(image, |_, manifest| {
            let blobs = manifest.blobs();
            let paths: Vec<String> = blobs.map(|blob| blob_name(&blob.digest)).collect();
            others.retain(|entry| entry.paths != paths);
        })?;
        if others.iter().any(|entry| entry.could_be(choice)) {
            let error = Error::refused(format_args!(
                "its {FILE} would have `docker load` make another image than the one that is signed"
            ));
            return Err(error.with_hint(format_args!(
                "save the image again, or remove {FILE} and load the layout by its index"
            )));
        }
        let describe = |entry: &Entry| format!("the image [{}] in {FILE}", entry.tags.join(", "));
        Ok(others.iter().map(describe).collect())
    }

    /// No tool writes that form into a layout. It is refused beside a `manifest.json` too, which the user may remove.
    fn check_first_form(&self, choice: &Choice) -> Result<()> {
        let found = self.folder.names().find(|name| describes_a_layer(name));
        match (found, choice) {
            (None, _) | (_, Choice::Digest(_)) => Ok(()),
            (Some(name), Choice::Only | Choice::Tag(_)) => {
                let error = Error::refused(format_args!(
                    "its {name} could have `docker load` make another image than the one that is signed"
                ));
                Err(error.with_hint("save the image again, into an empty folder"))
            }
        }
    }
}

impl Entry {
    fn all_in(bytes: &[u8]) -> Result<Vec<Self>> {
        let Value::Array(entries) = json::value(bytes)? else {
            refuse!("it is not a list of images");
        };
        limits::MANIFESTS.check(entries.len())?;
        let parse = |entry| Self::parse(&Fields::new(entry, "")?);
        entries.iter().map(parse).collect()
    }

    fn parse(fields: &Fields<'_>) -> Result<Self> {
        let texts = |name| -> Result<Vec<String>> {
            let items = fields.get(name)?.and_then(Value::as_array).into_iter();
            items
                .flatten()
                .map(|item| fields.as_text(name, item))
                .collect()
        };
        let mut paths = vec![fields.required("Config")?];
        paths.extend(texts("Layers")?);
        Ok(Self {
            paths,
            tags: texts("RepoTags")?,
        })
    }

    fn could_be(&self, choice: &Choice) -> bool {
        choice.could_mean(self.tags.iter().map(String::as_str))
    }
}

/// In the first form, every image starts from a `FOLDER/json`. The file `repositories` only gives names to those.
fn describes_a_layer(name: &str) -> bool {
    matches!(name.split_once('/'), Some((_, "json")))
}
