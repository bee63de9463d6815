//! Signing inside a package changes its bytes, and so would void any signature that was made over them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use countersign_core::content::{Content, Needs};
use countersign_core::{Error, Result, files};

use super::NearbyList;
use super::subjects::place_of;
use crate::coverage::Listing;
use crate::evidence::Finder;

/// Refuses to rewrite a package that has a detached signature, of any tool's, or that a signed list covers. Such a
/// list may be in any folder above it. `also_signed` are the files that this same run is about to sign.
///
/// Gives a warning for each unsigned list beside it that will no longer match.
pub(super) fn check_may_rewrite(package: &Path, also_signed: &[&Path]) -> Result<Vec<String>> {
    let finder = Finder::default();
    let also_signed: Vec<PathBuf> = also_signed
        .iter()
        .filter_map(|path| path.canonicalize().ok())
        .collect();
    let is_signed = |file: &Path| {
        !signatures_beside(file, &finder).is_empty()
            || file
                .canonicalize()
                .is_ok_and(|real| also_signed.contains(&real))
    };
    let mut warnings = Vec::new();
    // A link may lead to the package, and either place may have signatures.
    let places: BTreeSet<PathBuf> = files::real_path(package)
        .into_iter()
        .chain([place_of(package)])
        .collect();
    for place in places {
        if let Some(signature) = signatures_beside(&place, &finder).first() {
            return Err(would_void(package, signature));
        }
        for list in lists_that_cover(&place, &is_signed, &finder)? {
            if list.is_clear_signed || is_signed(&list.path) {
                return Err(would_void(package, &list.path));
            }
            warnings.push(format!(
                "{} will no longer match {}; make it again",
                list.path.display(),
                package.display()
            ));
        }
    }
    Ok(warnings)
}

/// The files that are named as signatures of `file`, of any tool's.
pub(super) fn signatures_beside(file: &Path, finder: &Finder) -> Vec<PathBuf> {
    let mut signatures = finder.beside(file).unwrap_or_default();
    signatures.extend(finder.foreign_beside(file).unwrap_or_default());
    signatures
}

/// The signed lists in the folders above `folder` that have a file of it.
pub(crate) fn signed_lists_above(folder: &Path) -> Vec<PathBuf> {
    let finder = Finder::default();
    let is_signed = |file: &Path| !signatures_beside(file, &finder).is_empty();
    let lists = lists_that_cover(&place_of(folder), &is_signed, &finder).unwrap_or_default();
    lists
        .into_iter()
        .map(|list| list.path)
        .filter(|path| is_signed(path))
        .collect()
}

/// Any list beside the package, and the signed ones further up.
fn lists_that_cover(
    package: &Path,
    is_signed: &dyn Fn(&Path) -> bool,
    finder: &Finder,
) -> Result<Vec<NearbyList>> {
    let mut covering = Vec::new();
    for (folder, height) in package.ancestors().skip(1).zip(0..) {
        let below = package.strip_prefix(folder).unwrap_or(package);
        let candidates = finder.all_in(folder).unwrap_or_default().into_iter();
        for list in candidates
            .filter(|path| {
                height == 0
                    || is_signed(path)
                    || path.extension().is_some_and(|ending| ending == "asc")
            })
            .filter_map(NearbyList::load)
        {
            if names(&list, below) || (height == 0 && has_digest(&list, package)?) {
                covering.push(list);
            }
        }
    }
    Ok(covering)
}

/// Whether the list has the package, or a file inside it.
fn names(list: &NearbyList, package: &Path) -> bool {
    let mut paths = list.lines.paths();
    paths.any(|path| Path::new(path).starts_with(package))
        || list.lines.names(&package.to_string_lossy())
}

/// A list also covers a file that was renamed.
fn has_digest(list: &NearbyList, package: &Path) -> Result<bool> {
    if !package.is_file() {
        return Ok(false);
    }
    let mut needs = Needs::default();
    list.lines.add_required_digests(&mut needs);
    let content = Content::from_file(package, &needs)?;
    Ok(matches!(
        list.lines.look_up_download(None, &content),
        Listing::Same(_) | Listing::DamagedWithDigest(_)
    ))
}

fn would_void(package: &Path, signed: &Path) -> Error {
    const REORDER: &str = "sign the package first, and only then make and sign what covers it";
    let error = Error::refused(format_args!(
        "a signature inside {} would change it, and so void {}",
        package.display(),
        signed.display()
    ));
    if package.is_dir() {
        error.with_hint(REORDER)
    } else {
        error.with_hint(format_args!(
            "add --detached to sign it as it is; or {REORDER}"
        ))
    }
}
