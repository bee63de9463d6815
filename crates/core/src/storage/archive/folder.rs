//! Folders, listed and read without following a link or waiting on a FIFO.

use std::fs::{self, File, Metadata};
#[cfg(unix)]
use std::os::fd::OwnedFd;
use std::path::Path;

use super::not_regular;
use super::path::{Budget, inside};
#[cfg(windows)]
use crate::storage::{names, windows};
use crate::{Result, files, refuse};

const LINK: &str = if cfg!(windows) {
    "a symbolic link or a junction"
} else {
    "a symbolic link"
};
const SPECIAL: &str = "a FIFO, a socket or a device";

/// The path from `root` of every regular file below it, in byte order. Any link or special file is refused.
///
/// `root` itself may be a link, since the user named it.
pub fn list_folder(root: &Path) -> Result<Vec<String>> {
    list_folder_except(root, |_| false)
}

/// As [`list_folder`]. An entry whose path `is_left_out` is not looked into, whatever its kind.
pub fn list_folder_except(
    root: &Path,
    mut is_left_out: impl FnMut(&str) -> bool,
) -> Result<Vec<String>> {
    let (mut found, mut pending, mut budget) = (Vec::new(), vec![String::new()], Budget::default());
    while let Some(prefix) = pending.pop() {
        let folder = if prefix.is_empty() {
            root.to_owned()
        } else {
            root.join(&prefix)
        };
        let failed = |cause| files::unreadable(&folder, &cause);
        for entry in fs::read_dir(&folder).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            #[cfg(windows)]
            if windows::is_held_lock(&entry) {
                continue;
            }
            let path = match entry.file_name().into_string() {
                Ok(name) => format!("{prefix}{name}"),
                Err(name) => refuse!("the name of {prefix}{} is not UTF-8", name.display()),
            };
            budget.entry(&path)?;
            if is_left_out(&path) {
                continue;
            }
            #[cfg(windows)]
            check_reachable(&folder, &path)?;
            match entry.file_type().map_err(failed)? {
                kind if kind.is_file() => found.push(path),
                kind if kind.is_dir() => pending.push(path + "/"),
                kind => {
                    return Err(not_regular(
                        &path,
                        if kind.is_symlink() { LINK } else { SPECIAL },
                    ));
                }
            }
        }
    }
    found.sort_unstable();
    Ok(found)
}

/// Some tools can make an entry whose name opens another. Its own bytes would then go unread.
#[cfg(windows)]
fn check_reachable(folder: &Path, path: &str) -> Result<()> {
    let name = path.rsplit('/').next().unwrap_or(path);
    match names::fault_on_windows(name) {
        Some(fault) if !windows::leads_to_entry(folder, name) => {
            let error = crate::Error::refused(format_args!(
                "{path} {fault}, so Windows would not open it by that name"
            ));
            Err(error.with_hint("rename or remove it, or use the folder on another system"))
        }
        _ => Ok(()),
    }
}

/// Opens the regular file at `relative` inside `root`, or gives `None` if nothing is there.
///
/// `relative` may be foreign text: it cannot lead outside `root`, by `..` or through a link.
pub fn open_in_folder(root: &Path, relative: &str) -> Result<Option<File>> {
    Opener::new(root).open(relative)
}

/// [`open_in_folder`] for many files. It keeps the last one's folder open, so sorted paths are cheapest.
pub struct Opener<'a> {
    root: &'a Path,
    #[cfg(unix)]
    last: Option<(String, OwnedFd)>,
}

impl<'a> Opener<'a> {
    /// Opens nothing yet.
    pub fn new(root: &'a Path) -> Self {
        Self {
            root,
            #[cfg(unix)]
            last: None,
        }
    }

    /// See [`open_in_folder`].
    pub fn open(&mut self, relative: &str) -> Result<Option<File>> {
        self.open_as(relative, false)
    }

    /// As [`Opener::open`], for a path that [`list_folder`] has just given. That has asked its kind already.
    pub fn open_listed(&mut self, relative: &str) -> Result<Option<File>> {
        self.open_as(relative, true)
    }

    fn open_as(&mut self, relative: &str, is_listed: bool) -> Result<Option<File>> {
        let normal = inside(relative)?;
        if normal.is_empty() {
            refuse!("the path \"{relative}\" names no file");
        }
        let (folders, name) = normal.rsplit_once('/').unwrap_or(("", &normal));
        open(self, (folders, name), relative, is_listed)
    }
}

/// Each step is opened from the one before, so a link that appears meanwhile is not followed either.
#[cfg(unix)]
fn open(
    opener: &mut Opener<'_>,
    (folders, name): (&str, &str),
    relative: &str,
    is_listed: bool,
) -> Result<Option<File>> {
    use rustix::fs::{AtFlags, FileType, Mode, OFlags, fstat, openat, statat};
    use rustix::io::Errno;

    let root = opener.root;
    let failed = |cause: Errno| files::unreadable(&root.join(relative), &cause.into());
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    let descend = |at: &OwnedFd, step: &str, wanted: FileType| {
        // Opening a device can act on it, so the kind is asked first as well as after.
        let ask = || {
            statat(at, step, AtFlags::SYMLINK_NOFOLLOW)
                .map(|stat| FileType::from_raw_mode(stat.st_mode))
        };
        match if is_listed { Ok(wanted) } else { ask() } {
            Ok(kind) if kind == wanted => {}
            Ok(FileType::RegularFile | FileType::Directory) | Err(Errno::NOENT) => return Ok(None),
            Ok(FileType::Symlink) if wanted == FileType::Directory => {
                return Err(not_regular(relative, "behind a link"));
            }
            Ok(kind) => {
                return Err(not_regular(
                    relative,
                    if kind == FileType::Symlink {
                        LINK
                    } else {
                        SPECIAL
                    },
                ));
            }
            Err(cause) => return Err(failed(cause)),
        }
        let opened = openat(at, step, flags | OFlags::NOFOLLOW, Mode::empty()).map_err(failed)?;
        if FileType::from_raw_mode(fstat(&opened).map_err(failed)?.st_mode) != wanted {
            refuse!("{relative} changed while it was being opened");
        }
        Ok(Some(opened))
    };

    let folder = match opener.last.take() {
        Some(last) if last.0 == folders => last,
        _ => {
            let mut at = rustix::fs::open(root, flags | OFlags::DIRECTORY, Mode::empty())
                .map_err(|cause| files::unreadable(root, &cause.into()))?;
            for step in folders.split_terminator('/') {
                let Some(inner) = descend(&at, step, FileType::Directory)? else {
                    return Ok(None);
                };
                at = inner;
            }
            (folders.to_owned(), at)
        }
    };
    let (_, folder) = opener.last.insert(folder);
    Ok(descend(folder, name, FileType::RegularFile)?.map(File::from))
}

#[cfg(windows)]
fn open(
    opener: &mut Opener<'_>,
    (folders, name): (&str, &str),
    relative: &str,
    _: bool,
) -> Result<Option<File>> {
    if relative.contains(['\\', ':']) {
        refuse!(
            "the path {relative} has a backslash or a colon, which cannot be in a name on this system"
        );
    }
    let mut path = opener.root.to_owned();
    for (step, is_file) in folders
        .split_terminator('/')
        .map(|folder| (folder, false))
        .chain([(name, true)])
    {
        if names::is_device(step) && !windows::leads_to_entry(&path, step) {
            return Err(not_regular(relative, SPECIAL));
        }
        path.push(step);
        match fs::symlink_metadata(&path).map(|metadata| metadata.file_type()) {
            Ok(kind) if kind.is_symlink() => return Err(not_regular(relative, LINK)),
            Ok(kind) if !kind.is_file() && !kind.is_dir() => {
                return Err(not_regular(relative, SPECIAL));
            }
            Ok(kind) if kind.is_file() == is_file => {}
            Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
                return Err(files::unreadable(&path, &cause));
            }
            _ => return Ok(None),
        }
    }
    File::open(&path)
        .map(Some)
        .map_err(|cause| files::unreadable(&path, &cause))
}

#[cfg(unix)]
pub(super) fn is_executable(metadata: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::mode(metadata) & 0o100 != 0
}

#[cfg(not(unix))]
pub(super) fn is_executable(_: &Metadata) -> bool {
    false
}
