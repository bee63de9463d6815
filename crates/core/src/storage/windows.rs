//! Opening, locking and renaming files on Windows, where an open file is in the way of other programs.

use std::ffi::OsStr;
use std::fs::{self, DirEntry, File};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::{self, Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use super::names;

const ERROR_ACCESS_DENIED: i32 = 5;
const ERROR_SHARING_VIOLATION: i32 = 32;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;
const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;
const SHARE_NOTHING: u32 = 0;

/// It is named as a temporary file, so that one which a power cut left is cleared away as those are.
const LOCK_FILE: &str = ".countersign-lock.tmp";

/// A virus scanner or another signer may be reading a file, and will soon let go of it.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(20);

/// Waits until it alone has the folder's lock file open. The system removes the file when it is closed.
///
/// A folder itself cannot be locked, and a file elsewhere would not be seen by other users or machines.
pub(super) fn lock(folder: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create(true).truncate(false);
    options.share_mode(SHARE_NOTHING);
    options.custom_flags(FILE_FLAG_DELETE_ON_CLOSE | FILE_FLAG_OPEN_REPARSE_POINT);
    let path = folder.join(LOCK_FILE);
    loop {
        // Access is also denied while the last holder's file is being removed.
        match patiently(|| options.open(&path)) {
            Err(cause) if cause.raw_os_error() == Some(ERROR_SHARING_VIOLATION) => {}
            outcome => return outcome,
        }
    }
}

/// Whether it is the empty file that [`lock`] holds, which is no part of the folder.
pub(super) fn is_held_lock(entry: &DirEntry) -> bool {
    entry.file_name() == LOCK_FILE
        && entry
            .metadata()
            .is_ok_and(|found| found.is_file() && found.len() == 0)
        && File::open(entry.path()).is_err()
}

/// Whether no program has the file open.
pub(super) fn is_closed(path: &Path) -> bool {
    let mut options = File::options();
    options.read(true).share_mode(SHARE_NOTHING);
    options.custom_flags(FILE_FLAG_OPEN_REPARSE_POINT);
    options.open(path).is_ok()
}

/// Whether `name` in `folder` leads to the entry of that name. Windows takes `app.` for `app`, and `nul` for a device.
pub(super) fn leads_to_entry(folder: &Path, name: &str) -> bool {
    if names::fault_on_windows(name).is_none() {
        return true;
    }
    // Which names are devices depends on the version of Windows, so the system is asked.
    let resolved = path::absolute(folder.join(name));
    !name.contains(names::is_forbidden_on_windows)
        && resolved.is_ok_and(|resolved| resolved.file_name() == Some(OsStr::new(name)))
}

/// `tempfile`'s own renaming cannot replace a file that anyone has open, as the standard library's can on NTFS.
pub(super) fn replace(mut temporary: NamedTempFile, path: &Path) -> io::Result<()> {
    let read_only = fs::metadata(path).map(|old| old.permissions()).ok();
    let read_only = read_only.filter(fs::Permissions::readonly);
    if let Some(mut writable) = read_only.clone() {
        #[allow(clippy::permissions_set_readonly_false, reason = "this is not Unix")]
        writable.set_readonly(false);
        fs::set_permissions(path, writable)?;
    }
    let renamed = patiently(|| fs::rename(temporary.path(), path));
    temporary.disable_cleanup(renamed.is_ok());
    if let (Err(_), Some(before)) = (&renamed, read_only) {
        // The failure to rename is the one to report.
        let _ = fs::set_permissions(path, before);
    }
    renamed
}

/// Gives the file its name, unless that is taken.
pub(super) fn name_anew(temporary: NamedTempFile, path: &Path) -> io::Result<()> {
    let path = without_length_limit(path);
    let mut unnamed = Some(temporary);
    patiently(|| {
        let temporary = unnamed.take().ok_or(io::ErrorKind::NotFound)?;
        let named = temporary.persist_noclobber(&path);
        named.map(drop).map_err(|failure| {
            unnamed = Some(failure.file);
            failure.error
        })
    })
}

/// A new file that is not marked as temporary, since [`replace`] would leave that mark on it.
pub(super) fn create_in(
    folder: &Path,
    builder: &tempfile::Builder<'_, '_>,
) -> io::Result<NamedTempFile> {
    let folder = fs::canonicalize(folder).unwrap_or_else(|_| folder.to_owned());
    builder.make_in(folder, |path| File::create_new(path))
}

/// `tempfile` hands a path to the system as it is, and only the canonical form may be longer than 260 characters.
fn without_length_limit(path: &Path) -> PathBuf {
    let canonical = || {
        let absolute = path::absolute(path).ok()?;
        let folder = fs::canonicalize(absolute.parent()?).ok()?;
        Some(folder.join(absolute.file_name()?))
    };
    canonical().unwrap_or_else(|| path.to_owned())
}

/// Whether the error may only mean that another program has the file open.
pub(super) fn may_be_in_use(cause: &io::Error) -> bool {
    matches!(
        cause.raw_os_error(),
        Some(ERROR_ACCESS_DENIED | ERROR_SHARING_VIOLATION)
    )
}

fn patiently<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(cause) if may_be_in_use(&cause) && start.elapsed() < PATIENCE => {
                thread::sleep(PAUSE);
            }
            outcome => return outcome,
        }
    }
}
