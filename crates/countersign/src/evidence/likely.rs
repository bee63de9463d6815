//! Files whose endings are those of evidence and of other things too, such as `.sig`, `.pem` and `.bundle`.
//!
//! Such a file is evidence only if its content shows it. Any other is left alone, and counts towards no limit.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use countersign_core::budget::{self, Work};
use countersign_core::{Error, Result, files, limits, refuse};
use countersign_sigstore::bundle::{Bundles, bare};

use super::set::read_each;
use super::{
    EvidenceFile, EvidenceSet, Kinds, OPENING, foreign, own_kind_of, read_file, size_of_file,
};

/// The evidence among `paths`. The first that is past the limits stands for the rest, as evidence that was left unread.
pub(super) fn load(mut paths: Vec<PathBuf>, kinds: Kinds) -> EvidenceSet {
    // `FILE.sig` comes before any number of `FILE.NAME.sig`.
    paths.sort_by_key(|path| path.file_stem().map(|stem| stem.len()));
    let mut found = Vec::new();
    let mut left_out = None;
    let mut total_size = 0usize;
    // Other files count towards no limit, so there may be any number of them to look at.
    for (turn, some) in paths.chunks(limits::EVIDENCE_FILES.max).enumerate() {
        if left_out.is_some() && found.len() >= limits::EVIDENCE_FILES.max {
            break;
        }
        if turn > 0 && budget::left() == Work::NONE {
            let note = |path: &PathBuf| EvidenceFile::unread_at(path, budget::exceeded());
            left_out = left_out.or_else(|| some.first().map(note));
            break;
        }
        let read = read_each(
            some,
            |path| size_of_file(path),
            |path| read_or_note(path, kinds),
        );
        for (path, file) in some.iter().zip(read) {
            let Some(file) = file else { continue };
            let size = total_size.saturating_add(file.size);
            match check_has_room(found.len().saturating_add(1), size) {
                Ok(()) => {
                    total_size = size;
                    found.push(Arc::new(file));
                }
                Err(error) => {
                    _ = left_out.get_or_insert_with(|| EvidenceFile::unread_at(path, error))
                }
            }
        }
    }
    found.extend(left_out.map(Arc::new));
    found.sort_by(|a, b| a.name.cmp(&b.name));
    EvidenceSet(found)
}

fn check_has_room(files: usize, size: usize) -> Result<()> {
    let within_limits = limits::EVIDENCE_FILES
        .check(files)
        .and(limits::EVIDENCE.check(size));
    within_limits.map_err(|error| {
        let hint =
            "move away the signatures that are not needed, or name the right ones with --evidence";
        error.over_budget().with_hint(hint)
    })
}

/// A file that the budget had no room for may be evidence, so the report must speak of it.
fn read_or_note(path: &Path, kinds: Kinds) -> Option<EvidenceFile> {
    match (read(path, kinds), budget::check()) {
        (Ok(file), _) => Some(file),
        (Err(_), Err(exceeded)) => Some(EvidenceFile::unread_at(path, exceeded)),
        (Err(_), Ok(())) => None,
    }
}

/// The evidence in a file, or why it holds none.
pub(super) fn read(path: &Path, kinds: Kinds) -> Result<EvidenceFile> {
    let bytes = read_unless_plainly_other(path, kinds)?;
    let mut file = EvidenceFile::parse(path.display().to_string(), &bytes, kinds);
    if let Some(fault) = file
        .evidence
        .fault()
        .filter(|_| !file.evidence.has_signature())
    {
        budget::check()?;
        return Err(why_not(&bytes, fault));
    }
    file.path = Some(path.to_owned());
    Ok(file)
}

/// Only JSON and the kinds with a credential of their own are ever longer than a certificate.
/// So a git bundle of any size costs one short read.
fn read_unless_plainly_other(path: &Path, kinds: Kinds) -> Result<Vec<u8>> {
    budget::afford(OPENING)?;
    let metadata = path
        .metadata()
        .map_err(|cause| files::unreadable(path, &cause))?;
    if !metadata.is_file() {
        refuse!("it is not a regular file");
    }
    if metadata.len() > limits::DER.max as u64 {
        let mut start = Vec::new();
        File::open(path)
            .and_then(|file| file.take(foreign::START as u64).read_to_end(&mut start))
            .map_err(|cause| files::unreadable(path, &cause))?;
        // This passes over a byte-order mark, and the zeros of UTF-16.
        let first = start.iter().find(|byte| byte.is_ascii_graphic());
        if let Some(kind) = own_kind_of(&start) {
            kinds.check_reads(kind, usize::try_from(metadata.len()).unwrap_or(usize::MAX))?;
        } else if !matches!(first, Some(b'{' | b'[')) {
            return Err(foreign::explain(&start).unwrap_or_else(of_no_kind));
        }
    }
    read_file(path)
}

fn why_not(bytes: &[u8], fault: &Error) -> Error {
    if own_kind_of(bytes).is_some() {
        fault.clone()
    } else if let Some(error) = foreign::explain(bytes) {
        error
    } else if bytes.trim_ascii().is_empty() {
        Error::refused("it is empty")
    } else if bare::certificates(bytes).is_ok() {
        Error::refused("it is a certificate, but not one that Sigstore issued to a signer")
    } else if Bundles::is_meant(bytes) || bytes.starts_with(b"{") {
        fault.clone()
    } else {
        of_no_kind()
    }
}

fn of_no_kind() -> Error {
    Error::refused("its content is not a bundle, a signature or a signing certificate")
}
