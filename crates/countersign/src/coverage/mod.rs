//! What a signature covers besides the file that it is on.
//!
//! A *root* is a file whose own signatures meet the policy. A root whose content is a checksum list covers the files
//! in it, and a file that such a list has with another digest is refused. `docs/commands.md` gives the rules in full.

mod checksums;
mod lines;
mod list_file;
mod lists;
mod names;
mod search;
mod signed_list;
mod windows_forms;

pub(crate) use checksums::{Checksums, base_name};
pub(crate) use lines::{Lines, Listing};
pub(crate) use list_file::ListFile;
pub(crate) use lists::{HasLines, Lists};
pub(crate) use names::is_usual_list_name;
pub(crate) use signed_list::{ListCache, RootSizes, SignedList};

/// The list that signing a folder writes.
pub(crate) const OUR_LIST: &str = "SHA256SUMS";
