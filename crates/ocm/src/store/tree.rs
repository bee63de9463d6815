//! The files of a folder, a tar or a tgz: read in any order, and changed so that an interruption loses nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use countersign_core::archive::{self, Form, Writer};
use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::files::{self, WriteMode};
use countersign_core::limits::Limit;
use countersign_core::lock::Lock;
use countersign_core::{Context, Error, Result, names};

use super::scan::Scanned;
use super::{Consumer, produce};
use crate::limits;
use crate::resources::artifact::Artifact;
use crate::work::progress::{self, Meter};

pub(crate) struct Tree {
    pub(super) path: PathBuf,
    form: Form,
    /// The size and the time of an archive, from before it was read.
    stamp: Option<Stamp>,
    members: HashMap<String, Member>,
    /// Digests other than SHA-256, for which a tar is read once more as a whole.
    rehashed: Mutex<HashMap<HashAlgorithm, HashMap<String, Digest>>>,
    meter: Meter,
}

type Stamp = (u64, SystemTime);

fn stamp_of(path: &Path) -> Option<Stamp> {
    let file = path.metadata().ok().filter(fs::Metadata::is_file)?;
    Some((file.len(), file.modified().ok()?))
}

#[derive(Default)]
struct Member {
    used: AtomicBool,
    /// A folder's files are read when they are wanted.
    scanned: Option<Scanned>,
}

impl Tree {
    pub(crate) fn open(path: &Path, meter: &Meter) -> Result<Self> {
        let (mut members, mut held) = (HashMap::new(), 0usize);
        let stamp = stamp_of(path);
        let form = if path.is_dir() {
            let names = archive::list_folder(path).within(path.display())?;
            members.extend(names.into_iter().map(|name| (name, Member::default())));
            Form::Folder
        } else {
            let scan = archive::walk(path, |entry| {
                let scanned = Scanned::read(entry, meter).within(entry.path())?;
                held = held.saturating_add(scanned.held());
                members.insert(
                    entry.path().to_owned(),
                    Member {
                        scanned: Some(scanned),
                        ..Member::default()
                    },
                );
                limits::DOCUMENTS
                    .check(held)
                    .map_err(|error| error.with_hint("unpack it, and name the folder"))
            });
            scan.within(path.display())?
        };
        Ok(Self {
            path: path.to_owned(),
            form,
            stamp,
            members,
            rehashed: Mutex::default(),
            meter: meter.clone(),
        })
    }

    /// The lock that keeps other signers from changing it, and the tree as it is now if it may have changed.
    pub(super) fn lock(&self) -> Result<(Lock, Option<Self>)> {
        let lock = Lock::take(&self.path)?;
        if self.stamp.is_some() && self.stamp == stamp_of(lock.path()) {
            return Ok((lock, None));
        }
        let now = Self::open(lock.path(), &self.meter)?;
        Ok((lock, Some(now)))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.members.contains_key(name)
    }

    /// The files below the folder `name`, in no order.
    pub(super) fn below<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let paths = self.members.keys().map(String::as_str);
        paths.filter(move |path| {
            path.strip_prefix(name)
                .is_some_and(|rest| rest.starts_with('/'))
        })
    }

    pub(super) fn is_unpacked(&self) -> bool {
        self.form == Form::Folder
    }

    /// The files of an archive that would share a name if it were unpacked on Windows or macOS, in byte order.
    pub(super) fn clashing(&self) -> BTreeSet<&str> {
        if self.is_unpacked() {
            return BTreeSet::new();
        }
        let pairs = names::clashes(self.members.keys().map(String::as_str));
        pairs.into_iter().flat_map(<[&str; 2]>::from).collect()
    }

    /// The files that nothing has asked for, in byte order.
    pub(super) fn unused(&self) -> impl Iterator<Item = &str> {
        let unused = self
            .members
            .iter()
            .filter(|(_, member)| !member.used.load(Ordering::Relaxed));
        unused
            .map(|(name, _)| name.as_str())
            .collect::<BTreeSet<_>>()
            .into_iter()
    }

    fn scanned(&self, name: &str) -> Result<Option<&Scanned>> {
        let member = self.members.get(name).ok_or_else(|| self.missing(name))?;
        member.used.store(true, Ordering::Relaxed);
        Ok(member.scanned.as_ref())
    }

    fn missing(&self, name: &str) -> Error {
        Error::refused(format_args!(
            "{name} is missing from {}",
            self.path.display()
        ))
    }

    /// The bytes of a file, unless it is absent or plainly neither a manifest nor a descriptor.
    pub(super) fn document(&self, name: &str, limit: Limit) -> Result<Option<Vec<u8>>> {
        if !self.has(name) {
            return Ok(None);
        } else if let Some(scanned) = self.scanned(name)? {
            return Ok(scanned.document());
        }
        let (file, mut bytes) = (self.file(name)?, Vec::new());
        let failed = |cause| files::unreadable(&self.path.join(name), &cause);
        let most = limit.max as u64;
        if file.metadata().map_err(failed)?.len() > most {
            return Ok(None);
        }
        file.take(most).read_to_end(&mut bytes).map_err(failed)?;
        Ok(Some(bytes))
    }

    /// As [`Tree::document`], for a file that must be one.
    pub(super) fn required(&self, name: &str) -> Result<Vec<u8>> {
        self.scanned(name)?;
        let max = limits::DESCRIPTOR.max;
        let unfit = || {
            Error::refused(format_args!(
                "{name} is not a manifest or descriptor of at most {max} bytes"
            ))
        };
        self.document(name, limits::DESCRIPTOR)?.ok_or_else(unfit)
    }

    fn file(&self, name: &str) -> Result<File> {
        archive::open_in_folder(&self.path, name)?.ok_or_else(|| self.missing(name))
    }

    /// In a tar this costs a pass of its own.
    pub(super) fn read(&self, name: &str, consume: Consumer<'_>) -> Result<()> {
        if self.scanned(name)?.is_none() {
            return consume(&mut self.meter.watch(self.file(name)?));
        }
        let mut outcome = Err(self.missing(name));
        archive::walk(&self.path, |entry| {
            if entry.path() == name {
                outcome = consume(&mut self.meter.watch(entry));
            }
            Ok(())
        })?;
        outcome
    }

    pub(super) fn digest(&self, name: &str, hash: HashAlgorithm) -> Result<Digest> {
        match self.scanned(name)? {
            None => produce(
                |consume| self.read(name, consume),
                |stream| progress::hash(stream, hash),
            ),
            Some(scanned) if hash == HashAlgorithm::Sha256 => Ok(scanned.sha256),
            Some(_) => {
                let mut rehashed = self.rehashed.lock().unwrap_or_else(PoisonError::into_inner);
                if let std::collections::hash_map::Entry::Vacant(slot) = rehashed.entry(hash) {
                    let mut digests = HashMap::new();
                    archive::walk(&self.path, |entry| {
                        digests.insert(
                            entry.path().to_owned(),
                            progress::hash(self.meter.watch(entry), hash)?,
                        );
                        Ok(())
                    })?;
                    slot.insert(digests);
                }
                rehashed
                    .get(&hash)
                    .and_then(|digests| digests.get(name))
                    .copied()
                    .ok_or_else(|| self.missing(name))
            }
        }
    }

    pub(super) fn artifact(&self, name: &str) -> Result<Artifact> {
        match self
            .scanned(name)?
            .and_then(|scanned| scanned.artifact.clone())
        {
            Some(artifact) => Ok(*artifact),
            None => produce(|consume| self.read(name, consume), Artifact::read),
        }
    }

    /// Adds `blobs`, then replaces the file `top` that names them, and only then removes `stale`.
    pub(super) fn commit(
        &self,
        lock: &Lock,
        top: (&str, &[u8]),
        blobs: &BTreeMap<String, Vec<u8>>,
        stale: &[String],
    ) -> Result<()> {
        let blobs = blobs
            .iter()
            .map(|(name, bytes)| (name.as_str(), bytes.as_slice()));
        if self.form == Form::Folder {
            blobs
                .chain([top])
                .try_for_each(|(name, bytes)| self.put(name, bytes, top.0))?;
            // One that stays behind is merely unused.
            stale
                .iter()
                .for_each(|name| drop(fs::remove_file(self.path.join(name))));
            return Ok(());
        }
        files::write_with(lock.path(), WriteMode::Replace, |file| {
            let mut writer = if self.form == Form::Tgz {
                Writer::tgz(file)
            } else {
                Writer::tar(file)
            };
            let mut skipped: std::collections::HashSet<&str> =
                stale.iter().map(String::as_str).collect();
            for (name, bytes) in [top].into_iter().chain(blobs) {
                writer.add(name, bytes)?;
                skipped.insert(name);
            }
            let mut has_same_top = false;
            archive::walk(lock.path(), |entry| {
                if entry.path() == top.0 {
                    let found = progress::hash(entry, HashAlgorithm::Sha256)?;
                    has_same_top = found == self.digest(top.0, HashAlgorithm::Sha256)?;
                } else if !skipped.contains(entry.path()) {
                    writer.copy(entry)?;
                }
                Ok(())
            })?;
            // A change that kept the archive's size and time may be someone's signature.
            if !has_same_top {
                let error = Error::refused(format_args!(
                    "{} was changed by someone else meanwhile",
                    self.path.display()
                ));
                return Err(error.with_hint("run the command again"));
            }
            writer.finish().map(drop)
        })
    }

    /// A temporary file that a crash left inside the folder would be outside its layout, so it is made beside the
    /// folder wherever that can be done. A new file gets the permissions of the file `top`.
    fn put(&self, name: &str, bytes: &[u8], top: &str) -> Result<()> {
        let target = self.path.join(name);
        let beside = || -> std::io::Result<_> {
            let like = fs::metadata(&target).or_else(|_| fs::metadata(self.path.join(top)))?;
            let mut temporary =
                files::temporary_in(files::folder_of(&self.path), WriteMode::NewSecret)?;
            temporary.write_all(bytes)?;
            temporary.as_file().set_permissions(like.permissions())?;
            temporary.as_file().sync_all()?;
            Ok(temporary)
        };
        if let Ok(temporary) = beside()
            && files::persist(temporary, &target, WriteMode::Replace).is_ok()
        {
            return Ok(());
        }
        files::write(&target, bytes, WriteMode::Replace)
    }
}
