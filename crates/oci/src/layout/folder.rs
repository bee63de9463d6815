//! The files of a layout.
//!
//! No link is accepted. A layout is often packed before it is loaded, and a reader of tar files resolves a link
//! otherwise than the system does.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use countersign_core::digest::Digest;
use countersign_core::files::{self, WriteMode};
use countersign_core::limits::Limit;
use countersign_core::{Context, Result, archive};

#[derive(Debug)]
pub(super) struct Folder {
    root: PathBuf,
    /// Every file that was there at the start, in byte order.
    names: Vec<String>,
}

impl Folder {
    pub(super) fn list(root: &Path) -> Result<Self> {
        // Another signer's unfinished blob may be gone before its kind is asked.
        let mut unfinished = Vec::new();
        let is_unfinished = |name: &str| {
            let found = name.starts_with("blobs/sha256/") && files::is_temporary(name);
            if found {
                unfinished.push(name.to_owned());
            }
            found
        };
        let mut names = archive::list_folder_except(root, is_unfinished).within(root.display())?;
        names.extend(unfinished);
        names.sort_unstable();
        Ok(Self {
            root: root.to_owned(),
            names,
        })
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    /// Gives `None` if there is no such file.
    pub(super) fn open(&self, name: &str) -> Result<Option<File>> {
        archive::open_in_folder(&self.root, name)
    }

    /// Gives `None` if there is no such file.
    pub(super) fn read(&self, name: &str, limit: Limit) -> Result<Option<Vec<u8>>> {
        let Some(file) = self.open(name)? else {
            return Ok(None);
        };
        let path = self.path(name);
        let unreadable = |cause| files::unreadable(&path, &cause);
        let size = file.metadata().map_err(unreadable)?.len();
        let size = usize::try_from(size).unwrap_or(usize::MAX);
        limit.check(size).within(path.display())?;
        let mut bytes = Vec::with_capacity(size);
        let mut bounded = file.take((limit.max as u64).saturating_add(1));
        bounded.read_to_end(&mut bytes).map_err(unreadable)?;
        limit.check(bytes.len()).within(path.display())?;
        Ok(Some(bytes))
    }

    /// Makes the folder that is to hold a file, and refuses it if nothing can be written there.
    pub(super) fn prepare_for(&self, name: &str) -> Result<()> {
        let path = self.path(name);
        let folder = files::folder_of(&path);
        fs::create_dir_all(folder).map_err(|cause| files::unwritable(folder, &cause))?;
        files::check_writable(folder)
    }

    pub(super) fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        files::write(&self.path(name), bytes, WriteMode::Replace)
    }
}

/// Where a blob is in a layout.
pub(super) fn blob_name(digest: &Digest) -> String {
    format!("blobs/{}/{}", digest.algorithm().name(), digest.to_hex())
}

/// The blob whose place this is, in that very spelling.
pub(super) fn blob_at(name: &str) -> Option<Digest> {
    let (algorithm, hex) = name.strip_prefix("blobs/")?.split_once('/')?;
    let digest = format!("{algorithm}:{hex}").parse().ok()?;
    (blob_name(&digest) == name).then_some(digest)
}
