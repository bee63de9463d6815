//! Reading files within a limit, and writing them so that an interruption loses nothing.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::NamedTempFile;

#[cfg(windows)]
use super::windows;
use crate::limits::{self, Limit};
use crate::{Context, Error, Result, text};

/// How the name of a file that is being written starts and ends.
const TEMPORARY: (&str, &str) = (".countersign-", ".tmp");

/// The error for a file that cannot be read.
pub fn unreadable(path: &Path, cause: &io::Error) -> Error {
    let error = Error::unreachable(format_args!(
        "cannot read {}: {}",
        path.display(),
        describe(cause)
    ));
    match path.to_str().and_then(hint_for_address) {
        Some(hint) => error.with_hint(hint),
        None if cause.kind() == io::ErrorKind::NotFound => {
            error.with_hint("check the name, and the folder that you are in")
        }
        None => error,
    }
}

/// Other tools take an address where countersign takes only a file.
fn hint_for_address(path: &str) -> Option<&'static str> {
    let (before, _) = path.split_once("://")?;
    // A path in a policy has been joined to the policy's folder.
    match before.rsplit('/').next()? {
        "awskms" | "gcpkms" | "azurekms" | "hashivault" | "openbao" => Some(
            "countersign has no KMS client: to sign, use the service's PKCS#11 module through a pkcs11: URI; \
             to verify, give the public key as a file, which `cosign public-key --key ADDRESS` prints",
        ),
        "docker" => Some("for an image, use `countersign verify`, `sign` or `inspect`"),
        "env" | "k8s" | "gitlab" => Some("save the key in a file, and give its path"),
        "http" | "https" => Some("download it first, and give its path"),
        _ => None,
    }
}

/// The error for a file that cannot be written.
pub fn unwritable(path: &Path, cause: &io::Error) -> Error {
    Error::unreachable(format_args!(
        "cannot write {}: {}",
        path.display(),
        describe(cause)
    ))
}

fn describe(cause: &io::Error) -> String {
    let text = cause.to_string();
    text.split(" (os error")
        .next()
        .unwrap_or_default()
        .trim_end_matches(['.', '\r', '\n'])
        .to_lowercase()
}

/// Reads a whole file of at most `limit` bytes.
pub fn read(path: &Path, limit: Limit) -> Result<Vec<u8>> {
    let file = File::open(path).map_err(|cause| unreadable(path, &cause))?;
    let size = file.metadata().map_or(0, |metadata| {
        usize::try_from(metadata.len()).unwrap_or(usize::MAX)
    });
    limit.check(size).within(path.display())?;
    let mut bytes = Vec::with_capacity(size);
    file.take(limit.max as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| unreadable(path, &cause))?;
    limit.check(bytes.len()).within(path.display())?;
    Ok(bytes)
}

/// Reads a file that a person typed. See [`text::decode`].
pub fn read_text(path: &Path) -> Result<String> {
    text::decode(&read(path, limits::TYPED_FILE)?).within(path.display())
}

/// Reads and parses a file that a person typed or pasted. An error names the file.
pub fn parse_text<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let text = read_text(path)?;
    let parsed = parse(&text).map_err(|error| text::blame_fence(error, text.as_bytes()));
    parsed.within(path.display())
}

/// Refuses a folder in which no file can be made.
pub fn check_writable(folder: &Path) -> Result<()> {
    // Only on Linux can a file have no name, and another signer must not take this one for part of the folder.
    let probe = if cfg!(target_os = "linux") {
        tempfile::tempfile_in(folder).map(drop)
    } else {
        create_in(folder, WriteMode::NewSecret).map(drop)
    };
    probe.map_err(|cause| unwritable(folder, &cause))
}

/// What [`write()`] may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteMode {
    /// Replace the file if it exists, keeping its permissions.
    Replace,
    /// Refuse if the file exists, even if it appears at the last moment.
    New,
    /// As `New`, and only the owner may read the file. On Windows, its folder decides who may.
    NewSecret,
}

/// Writes a file whole or not at all.
pub fn write(path: &Path, bytes: &[u8], mode: WriteMode) -> Result<()> {
    #[cfg(target_os = "linux")]
    if mode != WriteMode::Replace
        && let Some(written) = write_unnamed(
            path,
            bytes,
            if mode == WriteMode::New { 0o666 } else { 0o600 },
        )
    {
        return written.map_err(|cause| unwritable(path, &cause));
    }
    write_with(path, mode, |file| {
        file.write_all(bytes)
            .map_err(|cause| unwritable(path, &cause))
    })
}

/// Has `fill` write a temporary file beside `path`, and renames that once it is on the disk.
pub fn write_with<T>(
    path: &Path,
    mode: WriteMode,
    fill: impl FnOnce(&mut File) -> Result<T>,
) -> Result<T> {
    let failed = |cause: io::Error| unwritable(path, &cause);
    let mut temporary = temporary_in(folder_of(path), mode).map_err(failed)?;
    if let (WriteMode::Replace, Ok(old)) = (mode, fs::metadata(path)) {
        temporary
            .as_file()
            .set_permissions(old.permissions())
            .map_err(failed)?;
    }
    let value = fill(temporary.as_file_mut())?;
    temporary.as_file().sync_all().map_err(failed)?;
    persist(temporary, path, mode)?;
    Ok(value)
}

/// Gives a file from [`temporary_in`] its name.
pub fn persist(temporary: NamedTempFile, path: &Path, mode: WriteMode) -> Result<()> {
    rename(temporary, path, mode).map_err(|cause| match cause.kind() {
        io::ErrorKind::AlreadyExists => {
            Error::refused(format_args!("{} already exists", path.display()))
        }
        #[cfg(windows)]
        _ if windows::may_be_in_use(&cause) => {
            unwritable(path, &cause).with_hint("close any program that has it open, and try again")
        }
        _ => unwritable(path, &cause),
    })
}

#[cfg(not(windows))]
fn rename(temporary: NamedTempFile, path: &Path, mode: WriteMode) -> io::Result<()> {
    let renamed = match mode {
        WriteMode::Replace => temporary.persist(path),
        WriteMode::New | WriteMode::NewSecret => temporary.persist_noclobber(path),
    };
    renamed.map(drop).map_err(|failure| failure.error)
}

#[cfg(windows)]
fn rename(temporary: NamedTempFile, path: &Path, mode: WriteMode) -> io::Result<()> {
    match mode {
        WriteMode::Replace => windows::replace(temporary, path),
        WriteMode::New | WriteMode::NewSecret => windows::name_anew(temporary, path),
    }
}

/// A file to fill and then rename. Those that a killed run left in `folder` are removed, since a signed folder or
/// site would be refused for holding one.
pub fn temporary_in(folder: &Path, mode: WriteMode) -> io::Result<NamedTempFile> {
    remove_abandoned(folder);
    create_in(folder, mode)
}

fn temporary_builder() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(TEMPORARY.0).suffix(TEMPORARY.1);
    builder
}

/// The file is locked for as long as it is open, which tells it from an abandoned one.
#[cfg(not(windows))]
fn create_in(folder: &Path, mode: WriteMode) -> io::Result<NamedTempFile> {
    let mut builder = temporary_builder();
    if mode != WriteMode::NewSecret {
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    }
    loop {
        let temporary = builder.tempfile_in(folder)?;
        // Another run may take it for abandoned in the moment before it is locked.
        if temporary.as_file().lock().is_err() || temporary.path().try_exists()? {
            return Ok(temporary);
        }
    }
}

/// Being open tells the file from an abandoned one. A lock would keep others from reading it once it has its name.
#[cfg(windows)]
fn create_in(folder: &Path, _: WriteMode) -> io::Result<NamedTempFile> {
    windows::create_in(folder, &temporary_builder())
}

fn remove_abandoned(folder: &Path) {
    // Writing many files into one folder lists it only once.
    static LAST: Mutex<Option<PathBuf>> = Mutex::new(None);
    if LAST
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .replace(folder.to_owned())
        .as_deref()
        == Some(folder)
    {
        return;
    }
    let names = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name());
    for name in names
        .filter_map(|name| name.into_string().ok())
        .filter(|name| is_temporary(name))
    {
        remove_if_abandoned(folder, &name);
    }
}

/// One that belongs to another user stays, and does this write no harm.
#[cfg(not(windows))]
fn remove_if_abandoned(folder: &Path, name: &str) {
    if let Ok(Some(file)) = crate::archive::open_in_folder(folder, name)
        && file.try_lock().is_ok()
    {
        let _ = fs::remove_file(folder.join(name));
    }
}

#[cfg(windows)]
fn remove_if_abandoned(folder: &Path, name: &str) {
    let path = folder.join(name);
    if windows::is_closed(&path) {
        let _ = fs::remove_file(path);
    }
}

/// Whether `path` is that of a file that [`write_with`] has not finished.
pub fn is_temporary(path: &str) -> bool {
    path.rsplit('/')
        .next()
        .is_some_and(|name| name.starts_with(TEMPORARY.0) && name.ends_with(TEMPORARY.1))
}

/// Writes a new file that has no name until it is whole, so that even `kill -9` leaves nothing behind. Gives `None`
/// where the system or the file system cannot do that.
#[cfg(target_os = "linux")]
fn write_unnamed(path: &Path, bytes: &[u8], permissions: u32) -> Option<io::Result<()>> {
    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};
    use std::os::fd::AsRawFd;

    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let mut file = File::from(open(folder_of(path), flags, Mode::from_raw_mode(permissions)).ok()?);
    if let Err(cause) = file.write_all(bytes).and_then(|()| file.sync_all()) {
        return Some(Err(cause));
    }
    linkat(
        CWD,
        format!("/proc/self/fd/{}", file.as_raw_fd()),
        CWD,
        path,
        AtFlags::SYMLINK_FOLLOW,
    )
    .ok()
    .map(Ok)
}

/// The folder that holds `path`: `.` for a bare name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// The absolute path with links resolved, as a user would write it: on Windows, without `\\?\` where that is possible.
///
/// So a folder may lack a prefix that its files have. To compare such paths, use [`fs::canonicalize`].
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    dunce::canonicalize(path)
}

/// Whether two paths lead to one file.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    identity(one).is_ok_and(|one| identity(other).is_ok_and(|other| one == other))
}

#[cfg(unix)]
fn identity(path: &Path) -> io::Result<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;

    fs::metadata(path).map(|found| (found.dev(), found.ino()))
}

#[cfg(not(unix))]
fn identity(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    #[test]
    fn a_failed_or_refused_write_keeps_the_old_file_and_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("f");
        write(&path, b"old", WriteMode::New).unwrap();
        assert!(
            write(&path, b"new", WriteMode::New)
                .unwrap_err()
                .to_string()
                .ends_with("already exists")
        );
        let interrupted = write_with(&path, WriteMode::Replace, |file| {
            file.write_all(b"ne").unwrap();
            Err::<(), _>(Error::refused("stop"))
        });
        assert!(interrupted.is_err());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn what_a_killed_run_left_is_removed_and_a_write_in_progress_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let in_progress = temporary_in(
            &folder
                .path()
                .join("../")
                .join(folder.path().file_name().unwrap()),
            WriteMode::New,
        );
        let abandoned = folder.path().join(".countersign-abc123.tmp");
        fs::write(&abandoned, "ha").unwrap();
        write(&folder.path().join("f"), b"whole", WriteMode::Replace).unwrap();
        assert!(!abandoned.exists());
        assert!(in_progress.unwrap().path().exists());
    }

    #[test]
    fn a_file_that_is_read_only_or_being_read_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("f");
        fs::write(&path, "old").unwrap();
        let mut permissions = fs::metadata(&path).unwrap().permissions();
        permissions.set_readonly(true);
        fs::set_permissions(&path, permissions).unwrap();
        let reader = File::open(&path).unwrap();
        let closing = std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(300));
            drop(reader);
        });
        write(&path, b"new", WriteMode::Replace).unwrap();
        closing.join().unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert!(fs::metadata(&path).unwrap().permissions().readonly());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_path_may_be_longer_than_260_characters() {
        let top = tempfile::tempdir().unwrap();
        let folder = top.path().join("a".repeat(150)).join("b".repeat(150));
        fs::create_dir_all(&folder).unwrap();
        let path = folder.join("f");
        write(&path, b"old", WriteMode::New).unwrap();
        write(&path, b"new", WriteMode::Replace).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
    }

    #[test]
    fn a_long_file_is_refused_and_a_missing_one_is_unreachable() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("f");
        let limit = Limit {
            name: "bytes",
            max: 3,
        };
        assert_eq!(
            read(&path, limit).unwrap_err().kind(),
            ErrorKind::Unreachable
        );
        fs::write(&path, "abcd").unwrap();
        assert!(
            read(&path, limit)
                .unwrap_err()
                .to_string()
                .ends_with("over the limit of 3 bytes")
        );
    }
}
