//! Reading and writing files, folders and archives.

pub mod archive;
pub mod artifact;
pub mod content;
pub mod files;
pub mod lock;
pub mod names;
mod read_ahead;
#[cfg(windows)]
mod windows;
