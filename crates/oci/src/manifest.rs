//! OCI manifests and indexes, and the walk over all that one of them names.

use std::collections::HashSet;

use countersign_core::digest::Digest;
use countersign_core::fields::Fields;
use countersign_core::limits::oci as limits;
use countersign_core::{Context, Result, json, refuse};
use serde_json::Value;

/// A pointer to content, which OCI calls a descriptor.
#[derive(Clone, Debug)]
pub struct Link {
    /// The content's address.
    pub digest: Digest,
    /// What it says the content is.
    pub media_type: String,
    /// An object, or null.
    pub annotations: Value,
    pub(crate) size: Option<usize>,
    /// The system that an entry of an index is for. It is empty if none is given.
    pub(crate) os: String,
    /// Whether the content is meant to be kept elsewhere, as the base layers of Windows are.
    foreign: bool,
}

impl Link {
    /// Reads one.
    pub fn parse(fields: &Fields<'_>) -> Result<Self> {
        let size = fields.get("size")?.and_then(Value::as_u64);
        let platform = fields.get("platform")?;
        let os = platform.and_then(|platform| platform.get("os")?.as_str());
        Ok(Self {
            digest: fields
                .required("digest")?
                .parse()
                .within(fields.place("digest"))?,
            media_type: fields.text("mediaType")?,
            annotations: fields.get("annotations")?.cloned().unwrap_or_default(),
            size: size.and_then(|size| size.try_into().ok()),
            os: os.unwrap_or_default().to_owned(),
            foreign: fields
                .get("urls")?
                .and_then(Value::as_array)
                .is_some_and(|urls| !urls.is_empty()),
        })
    }

    /// The entries of an index that no signature is over. Go writes an empty list as null.
    pub(crate) fn all_in(index: &Value) -> Result<Vec<Self>> {
        Fields::new(index, "")?.list("manifests", Self::parse)
    }

    /// The text of one annotation.
    pub fn annotation(&self, name: &str) -> Option<&str> {
        self.annotations.get(name)?.as_str()
    }
}

/// A manifest or an index.
#[derive(Clone, Debug)]
pub struct Manifest {
    /// All of it.
    pub document: Value,
    /// Only an index has none.
    pub config: Option<Link>,
    /// Those of a manifest.
    pub layers: Vec<Link>,
    /// Those of an index.
    pub manifests: Vec<Link>,
}

impl Manifest {
    /// Refuses a document that one reader could take for a manifest, and another for an index.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        limits::MANIFEST.check(bytes.len())?;
        let document = json::value(bytes)?;
        let top = Fields::new(&document, "")?;
        let (config, is_index) = (
            top.optional("config", Link::parse)?,
            top.get("manifests")?.is_some(),
        );
        if top.get("schemaVersion")?.is_none_or(|version| version != 2)
            || config.is_some() == is_index
        {
            refuse!("not an OCI manifest or index");
        }
        let (layers, manifests) = (
            top.list("layers", Link::parse)?,
            top.list("manifests", Link::parse)?,
        );
        if is_index && !layers.is_empty() {
            refuse!("it has both the manifests of an OCI index and the layers of a manifest");
        }
        Ok(Self {
            document,
            config,
            layers,
            manifests,
        })
    }

    /// The config, and then the layers.
    pub(crate) fn blobs(&self) -> impl Iterator<Item = &Link> {
        self.config.iter().chain(&self.layers)
    }

    /// Whether it is about another manifest.
    pub fn is_referrer(&self) -> bool {
        self.document.get("subject").is_some_and(Value::is_object)
    }

    /// The manifest that it says it is about.
    pub(crate) fn subject(&self) -> Option<Digest> {
        let digest = self.document.pointer("/subject/digest")?;
        digest.as_str()?.parse().ok()
    }
}

/// Visits, once each, every manifest and blob below `top`, and gives their digests. `blob` is told whether the blob
/// may be absent.
pub fn closure(
    top: Manifest,
    mut manifest: impl FnMut(&Digest) -> Result<Option<Vec<u8>>>,
    blob: impl FnMut(&Digest, bool) -> Result<()>,
) -> Result<HashSet<Digest>> {
    let required = |digest: &Digest| match manifest(digest)? {
        Some(bytes) => Ok(Some(bytes)),
        None => refuse!("the manifest {digest} is missing"),
    };
    walk(top, required, blob)
}

/// As [`closure`], but a manifest that is missing is passed over.
pub(crate) fn walk(
    top: Manifest,
    mut manifest: impl FnMut(&Digest) -> Result<Option<Vec<u8>>>,
    mut blob: impl FnMut(&Digest, bool) -> Result<()>,
) -> Result<HashSet<Digest>> {
    let mut manifests = HashSet::new();
    let mut blobs = HashSet::new();
    // Only addresses wait their turn, since thousands of parsed manifests would not fit in memory.
    let mut pending = Vec::new();
    let mut current = Some(top);
    loop {
        if let Some(current) = current.take() {
            for link in current.blobs() {
                if blobs.insert(link.digest) {
                    blob(&link.digest, link.foreign)?;
                }
            }
            let below = current.manifests.iter().rev().map(|link| link.digest);
            pending.extend(below.filter(|digest| manifests.insert(*digest)));
            limits::MANIFESTS.check(manifests.len())?;
        }
        let Some(digest) = pending.pop() else { break };
        if let Some(bytes) = manifest(&digest)? {
            current = Some(Manifest::parse(&bytes).within(digest)?);
        }
    }
    blobs.extend(manifests);
    Ok(blobs)
}
