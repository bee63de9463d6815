//! Which entry of a layout's index is the image.
//!
//! Anyone can write the index. So its labels never excuse an entry: one that another tool could run is an image.

use std::collections::HashSet;
use std::iter;

use countersign_core::digest::Digest;
use countersign_core::limits::{Limit, oci as limits};
use countersign_core::{Error, Result, refuse, text};

use super::names::{could_be_confused, tag_in};
use super::signatures::SignatureCheck;
use super::{INDEX, Layout};
use crate::attachment::{self, OLDER_TAGS, Room};
use crate::manifest::{Link, Manifest};
use crate::store::{Resolved, Store};

const TAG: &str = "org.opencontainers.image.ref.name";
const FULL_NAME: &str = "io.containerd.image.name";
/// The annotation in which `cosign save` says what an entry is.
const KIND: &str = "kind";
/// `cosign load` pushes an entry of these kinds under the name that it is given.
const IMAGE_KINDS: [&str; 2] = [
    "dev.cosignproject.cosign/image",
    "dev.cosignproject.cosign/imageIndex",
];
/// How `cosign save` labels what it found under the [`OLDER_TAGS`].
const SAVED_KINDS: [&str; 2] = [
    "dev.cosignproject.cosign/sigs",
    "dev.cosignproject.cosign/atts",
];

/// The media types of manifests that have no others below them.
const LEAVES: [&str; 2] = [
    "application/vnd.oci.image.manifest.v1+json",
    "application/vnd.docker.distribution.manifest.v2+json",
];

/// Which image of a layout is meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Choice {
    /// There must be no other.
    Only,
    /// The one under this name.
    Tag(String),
    /// This manifest, which the index need not list.
    Digest(Digest),
}

/// An entry that a tool could run.
struct Image<'a> {
    entry: &'a Link,
    /// Why it is one, if it is labelled as signatures.
    doubt: Option<Error>,
}

impl Choice {
    /// Whether whoever made this choice could take an image of these names for the chosen one.
    pub(super) fn could_mean<'a>(&self, mut names: impl Iterator<Item = &'a str>) -> bool {
        match self {
            Self::Only => true,
            Self::Tag(tag) => names.any(|name| could_be_confused(name, tag)),
            Self::Digest(_) => false,
        }
    }
}

impl Layout {
    /// Reads the chosen manifest.
    pub fn resolve(&self, choice: &Choice) -> Result<Resolved> {
        let digest = match choice {
            Choice::Only => {
                let entries = self.images().iter().map(|image| image.entry).collect();
                self.only(entries, "image")?
            }
            Choice::Tag(tag) => {
                let has_tag = |entry: &&Link| entry.annotation(TAG) == Some(tag);
                let tagged = self.entries.iter().filter(has_tag).collect();
                self.only(tagged, &format!("image with the tag \"{tag}\""))?
            }
            Choice::Digest(digest) => *digest,
        };
        match self.manifest(&digest)? {
            Some(bytes) => Resolved::new(digest, bytes),
            None => refuse!("the manifest {digest} is missing"),
        }
    }

    /// Names the other images in the index. Refuses one that could be taken for the chosen image.
    pub(super) fn others_in_index(&self, image: &Resolved, choice: &Choice) -> Result<Vec<String>> {
        let mut others = self.images();
        others.retain(|other| other.entry.digest != image.digest);
        let mut names = others.iter().flat_map(|other| names_of(other.entry));
        if let Some(name) = names.find(|name| choice.could_mean(iter::once(*name))) {
            let error = Error::refused(format_args!(
                "its {INDEX} gives the name {name} to another image than the one that is signed"
            ));
            return Err(error.with_hint(format_args!(
                "save the image alone, or name and load it by its digest, {}",
                image.digest
            )));
        }
        let describe = |other: &Image<'_>| format!("the image {}", other.describe());
        Ok(others.iter().map(describe).collect())
    }

    /// The manifests of cosign's older form that may be for an image, each with the ending of its tag.
    pub(super) fn older_tags_of(&self, image: &Digest) -> Vec<(&'static str, Digest)> {
        let mut found = Vec::new();
        for (ending, kind) in OLDER_TAGS.into_iter().zip(SAVED_KINDS) {
            let tag = attachment::tag_for(image) + ending;
            let is_meant = |entry: &&Link| match entry.annotation(TAG) {
                Some(name) => tag_in(name) == tag,
                None => entry.annotation(KIND) == Some(kind),
            };
            let mut entries = self.entries.iter().filter(is_meant);
            found.extend(entries.next_back().map(|entry| (ending, entry.digest)));
        }
        found
    }

    fn only(&self, entries: Vec<&Link>, what: &str) -> Result<Digest> {
        let digests: HashSet<Digest> = entries.iter().map(|entry| entry.digest).collect();
        let error = match (entries.first(), digests.len()) {
            (Some(only), 1) => return Ok(only.digest),
            (None, _) => Error::refused(format_args!("its {INDEX} lists no {what}")),
            (Some(_), _) => Error::refused(format_args!("its {INDEX} lists more than one {what}")),
        };
        let names: Vec<String> = self.images().iter().map(Image::describe).collect();
        if names.is_empty() {
            return Err(error);
        }
        Err(error.with_hint(format_args!(
            "name one, as oci:FOLDER:TAG or oci:FOLDER@DIGEST; it has {}",
            text::some_of(names)
        )))
    }

    fn images(&self) -> Vec<Image<'_>> {
        let mut check = SignatureCheck::new(self);
        let mut images = Vec::new();
        for entry in &self.entries {
            let is_excused = match has_name_of_an_image(entry) {
                true => Ok(false),
                false => check.holds_only_signatures(entry),
            };
            if !matches!(is_excused, Ok(true)) {
                let doubt = is_excused.err();
                images.push(Image { entry, doubt });
            }
        }
        // oras lists each platform of an index beside that index.
        let parts = self.unnamed_parts_of(&images);
        images.retain(|image| !(is_unnamed(image.entry) && parts.contains(&image.entry.digest)));
        images
    }

    /// The digests of the unnamed images that lie below the index of another.
    ///
    /// Each index is held to its digest, so none lies below itself. What cannot be read has no parts.
    fn unnamed_parts_of(&self, images: &[Image<'_>]) -> HashSet<Digest> {
        let entries = images.iter().map(|image| image.entry);
        let unnamed = entries.clone().filter(|entry| is_unnamed(entry));
        let unnamed: HashSet<Digest> = unnamed.map(|entry| entry.digest).collect();
        let mut parts = HashSet::new();
        if unnamed.is_empty() {
            return parts;
        }
        let mut queue = IndexQueue::default();
        for entry in entries {
            queue.add(entry);
        }
        while let Some((digest, limit)) = queue.pending.pop() {
            let bytes = self.blob(&digest, limit);
            let Ok(index) = bytes.and_then(|bytes| Manifest::parse(&bytes)) else {
                continue;
            };
            for link in &index.manifests {
                if unnamed.contains(&link.digest) {
                    parts.insert(link.digest);
                }
                queue.add(link);
            }
        }
        parts
    }
}

/// The indexes that are yet to be read, each once, and within one allowance for all of them.
#[derive(Default)]
struct IndexQueue {
    room: Room,
    seen: HashSet<Digest>,
    pending: Vec<(Digest, Limit)>,
}

impl IndexQueue {
    /// The label is believed, since a false one only leaves more entries to count as images.
    fn add(&mut self, link: &Link) {
        if LEAVES.contains(&link.media_type.as_str()) || self.seen.contains(&link.digest) {
            return;
        }
        if let Ok(limit) = self.room.reserve(link, limits::MANIFEST) {
            self.seen.insert(link.digest);
            self.pending.push((link.digest, limit));
        }
    }
}

impl Image<'_> {
    fn describe(&self) -> String {
        let name = match self.entry.annotation(TAG) {
            Some(tag) => format!("{tag} ({})", self.entry.digest),
            None => self.entry.digest.to_string(),
        };
        match &self.doubt {
            Some(doubt) => format!("{name} (labelled as signatures, but {doubt})"),
            None => name,
        }
    }
}

fn names_of(entry: &Link) -> impl Iterator<Item = &str> {
    let keys = [TAG, FULL_NAME].into_iter();
    keys.filter_map(|key| entry.annotation(key))
}

fn has_name_of_an_image(entry: &Link) -> bool {
    let kind = entry.annotation(KIND);
    let is_loaded_by_cosign = kind.is_some_and(|kind| IMAGE_KINDS.contains(&kind));
    is_loaded_by_cosign || names_of(entry).any(|name| !tag_in(name).starts_with("sha256-"))
}

fn is_unnamed(entry: &Link) -> bool {
    names_of(entry).next().is_none() && entry.annotation(KIND).is_none()
}
