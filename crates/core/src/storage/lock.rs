//! Making the signers of one local target take turns, so that none overwrites another's signature.

use std::fs::File;
use std::path::{Path, PathBuf};

#[cfg(windows)]
use super::windows::lock;
use crate::{Result, files};

/// Held while a target is read again and rewritten. The system releases it if the process dies.
#[derive(Debug)]
#[must_use]
pub struct Lock {
    path: PathBuf,
    _held: File,
}

impl Lock {
    /// Waits for its turn at a folder, or at a file that need not exist yet. All files of a folder share one lock.
    pub fn take(target: &Path) -> Result<Self> {
        let failed = |cause| files::unwritable(target, &cause);
        let absent = |cause| {
            let folder = files::real_path(files::folder_of(target))?;
            Ok(folder.join(target.file_name().ok_or(cause)?))
        };
        let path = files::real_path(target).or_else(absent).map_err(failed)?;
        // A file is replaced by renaming, so a lock on the file itself would not outlast the first writer.
        let held = lock(if path.is_dir() {
            &path
        } else {
            files::folder_of(&path)
        })
        .map_err(failed)?;
        Ok(Self { path, _held: held })
    }

    /// The target with links resolved. Write to this, so that a link is not replaced by a file.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

#[cfg(not(windows))]
fn lock(folder: &Path) -> std::io::Result<File> {
    let held = File::open(folder)?;
    held.lock()?;
    Ok(held)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;
    use std::time::Duration;

    use super::*;
    use crate::archive;

    #[test]
    fn a_folder_and_its_files_share_a_lock_until_it_is_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let real = files::real_path(folder.path()).unwrap();
        for target in [real.clone(), real.join("absent")] {
            let lock = Lock::take(&target).unwrap();
            assert_eq!(lock.path(), target);
            let (sender, taken) = mpsc::channel();
            let other = real.join("other");
            thread::spawn(move || sender.send(Lock::take(&other)));
            assert!(taken.recv_timeout(Duration::from_millis(300)).is_err());
            drop(lock);
            assert!(taken.recv().unwrap().is_ok());
        }
        assert!(Lock::take(&real.join("no/folder")).is_err());
    }

    #[test]
    fn a_lock_is_no_file_of_its_folder_and_leaves_none() {
        let folder = tempfile::tempdir().unwrap();
        let lock = Lock::take(folder.path()).unwrap();
        files::write(&folder.path().join("f"), b"", files::WriteMode::Replace).unwrap();
        assert_eq!(archive::list_folder(folder.path()).unwrap(), ["f"]);
        drop(lock);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
