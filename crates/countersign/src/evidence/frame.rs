//! When the signatures inside a file may speak for that file.
//!
//! They are over its text, and not over the frame around that. Anyone can build a frame from a detached signature, and
//! its comments can make the file a script or an archive. So such a file passes only under a name that says what it is.

use std::path::Path;

use countersign_core::{Error, Result};

use super::Given;
use crate::coverage::is_usual_list_name;

/// Those of signatures, and those of Debian's signed files.
const ENDINGS: [&str; 11] = [
    "asc",
    "buildinfo",
    "changes",
    "clearsigned",
    "dsc",
    "gpg",
    "minisig",
    "pgp",
    "sig",
    "sign",
    "signed",
];
/// Gentoo's and CPAN's, and that of RFC 9116.
const NAMES: [&str; 3] = ["Manifest", "SIGNATURE", "security.txt"];

/// Says why the signatures inside a file do not count for it, if they do not. `path` is where it is, if anywhere.
pub(crate) fn check_may_vouch(path: Option<&Path>, given: &Given) -> Result<()> {
    let Some(path) = path else {
        return Err(refusal(
            "and every byte of this subject must be signed",
            "to check only its text, verify it by its path, under a name that ends in .asc or .sig",
        ));
    };
    if !is_usual_name(&path.file_name().unwrap_or_default().to_string_lossy()) {
        return Err(refusal(
            "and its name is not that of a signed text",
            "do not run or unpack it; if it is meant as a signed text, end its name in .asc or .sig",
        ));
    }
    if !given.is_empty() && !given.has_file(path) {
        return Err(refusal(
            "and other evidence was given",
            "to check only its text, leave out --evidence",
        ));
    }
    Ok(())
}

/// What a pass must say, if it rests on the signatures inside this file.
pub(crate) fn warning(name: &str) -> String {
    format!("only the text inside {name} is signed, and not the lines around it")
}

fn is_usual_name(name: &str) -> bool {
    let has_ending = name.rsplit_once('.').is_some_and(|(_, ending)| {
        ENDINGS
            .iter()
            .any(|known| known.eq_ignore_ascii_case(ending))
    });
    has_ending
        || NAMES.iter().any(|known| known.eq_ignore_ascii_case(name))
        // apt puts the address of the archive before it.
        || name.ends_with("InRelease")
        || is_usual_list_name(name)
}

fn refusal(why: &str, hint: &str) -> Error {
    let error = Error::refused(format_args!(
        "the signatures inside it are of its text and not of the whole file, {why}"
    ));
    // The file is not what was signed, so nobody is to be asked to sign it.
    error.with_hint(hint).about_other_content()
}
