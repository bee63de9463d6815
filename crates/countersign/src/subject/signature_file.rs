//! Signatures that are named as subjects: by a shell's `*`, or out of habit from other tools.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use countersign_core::artifact::Artifact;
use countersign_core::{Error, files, limits, text};

use super::Subject;
use crate::coverage::ListFile;
use crate::evidence::{self, EvidenceName, Finder, cleartext, foreign};
use crate::run::Run;

impl Subject {
    /// Sets aside the files that are only signatures of the other subjects, or of a checksum list beside them. A
    /// shell's `*` brings those in. A file that is merely named like a signature stays.
    ///
    /// The first subject that stays carries them along, since only a policy can tell whether a signed list has one.
    /// [`verify`](crate::verify) passes over the others and names them, and gives such a one a verdict after the rest.
    pub fn without_signatures(subjects: Vec<Self>) -> Vec<Self> {
        let paths: Vec<&Path> = subjects.iter().filter_map(Self::as_path).collect();
        let signatures = signatures_among(&paths, &Finder::default());
        let is_signature = |subject: &Self| {
            let brings_more = !subject.evidence.is_empty() || !subject.set_aside.is_empty();
            !brings_more
                && subject
                    .as_path()
                    .is_some_and(|path| signatures.contains(path))
        };
        let (set_aside, mut kept): (Vec<_>, Vec<_>) = subjects.into_iter().partition(is_signature);
        if let Some(first) = kept.first_mut() {
            first.set_aside.extend(set_aside);
        }
        kept
    }

    pub(super) fn as_path(&self) -> Option<&Path> {
        if let Artifact::File(path) = &self.artifact {
            Some(path)
        } else {
            None
        }
    }
}

/// Those of `paths` that [`Subject::without_signatures`] sets aside. That is never all of them.
pub(crate) fn signatures_among(paths: &[&Path], finder: &Finder) -> HashSet<PathBuf> {
    let named: HashSet<&Path> = paths.iter().copied().collect();
    let is_for_another = |path: &&Path| {
        let is_wanted =
            |signed: PathBuf| named.contains(signed.as_path()) || ListFile::load(&signed).is_some();
        let is_signed_itself = || {
            finder
                .beside(path)
                .is_ok_and(|evidence| !evidence.is_empty())
        };
        signed_file(path).is_some_and(is_wanted) && is_signature(path) && !is_signed_itself()
    };
    let candidates = named.iter().copied().filter(|_| named.len() > 1);
    let signatures: HashSet<PathBuf> = candidates
        .filter(is_for_another)
        .map(Path::to_owned)
        .collect();
    if signatures.len() == named.len() {
        HashSet::new()
    } else {
        signatures
    }
}

/// The refusal of a signature that was given in place of the file that it is for.
pub(super) fn mistake(path: &Path, run: &Run<'_>) -> Option<Error> {
    if !is_signature(path) {
        return None;
    }
    let bytes = files::read(path, limits::JSON).ok()?;
    if evidence::is_certificate_of_no_signer(&bytes, run) {
        let error = Error::refused(
            "it is a certificate of none of the policy's signers, and not a file that was signed",
        );
        return Some(error.with_hint("leave it out, or name the folder in place of its files"));
    }
    let error = Error::refused("it is a signature, and not a file that was signed");
    Some(match signed_file(path) {
        // A pass for the list would say nothing of the download.
        Some(list) if ListFile::load(&list).is_some() => error.with_hint("it signs a checksum list: give the file that you downloaded, or its folder"),
        Some(signed) => error.with_hint(format_args!(
            "give {} in its place",
            text::shell_path(&signed)
        )),
        None => error.with_hint(format_args!(
            "download the file that it is named for; if that has another name, give it with --evidence {}",
            text::shell_path(path)
        )),
    })
}

/// The file beside it that it is named for.
pub(super) fn signed_file(signature: &Path) -> Option<PathBuf> {
    let name = signature.file_name()?.as_encoded_bytes();
    let name = foreign::parse_any_name(name)?;
    let names = name
        .signed_names()
        .filter_map(|name| str::from_utf8(name).ok());
    names
        .map(|name| signature.with_file_name(name))
        .find(|path| path.is_file())
}

fn is_signature(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let read = |name: &str| {
        let path = path.with_file_name(name);
        path.is_file()
            .then(|| files::read(&path, limits::JSON).ok())?
    };
    let signed = signed_file(path);
    let is_signed = |name: &str| signed.as_ref().is_none_or(|signed| signed.ends_with(name));
    is_only_a_signature(&name, read, is_signed)
}

/// Whether a file is a signature and nothing else, and so needs no cover even if it does not count.
///
/// Its name must say so and its content must bear that out, or any file could be slipped in under such a name.
/// `name` is its path in the release, and `is_in_release` tells of the other such paths.
pub(super) fn is_only_a_signature(
    name: &str,
    read: impl Fn(&str) -> Option<Vec<u8>>,
    is_in_release: impl Fn(&str) -> bool,
) -> bool {
    if EvidenceName::parse(name.as_bytes()).is_some() {
        return read(name).is_some_and(|bytes| evidence::is_only_signatures_as_named(name, &bytes));
    }
    // Other tools' endings are also those of ordinary files, so these must be named for a file of the release.
    let mut signed_names = foreign::parse_any_name(name.as_bytes())
        .into_iter()
        .flat_map(EvidenceName::signed_names)
        .filter_map(|signed| str::from_utf8(signed).ok());
    let Some(signed) = signed_names.find(|signed| is_in_release(signed)) else {
        return false;
    };
    let Some(bytes) = read(name) else {
        return false;
    };
    // Deeper down, a certificate could be one that some program is set up to trust.
    let is_at_top = !name.contains('/');
    let is_signed_copy = || {
        name.ends_with(".asc")
            && read(signed).is_some_and(|original| cleartext::is_copy(&bytes, &original))
    };
    foreign::is_signature(name, &bytes)
        || is_signed_copy()
        || evidence::is_only_signatures_as_named(name, &bytes)
        || (is_at_top && foreign::is_signing_certificate(name, &bytes))
}
