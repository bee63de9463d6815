//! Which of the given paths are signed, and as what.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use countersign_core::{Error, Result, files};

use crate::evidence::{EvidenceName, Finder};
use crate::run::Run;
use crate::subject::{
    Classified, Exclusions, Kind, Local, PACKAGE_NAMES, Package, Subject, classify, image,
    signatures_among,
};

/// The paths, with each image named by its digest, and each file as its folder spells it. Evidence is named after that.
pub(super) fn with_images_pinned(
    paths: &[impl AsRef<Path>],
    recursive: bool,
    run: &Run<'_>,
) -> Result<Vec<PathBuf>> {
    let finder = Finder::default();
    let mut pinned = Vec::new();
    for path in paths.iter().map(AsRef::as_ref) {
        match image::is_named_by(path) {
            true => pinned.extend(image::pin(path, recursive, run)?),
            false => pinned.push(finder.as_stored(path)),
        }
    }
    Ok(pinned)
}

/// Each path once, less those that are excluded or are evidence of another.
pub(super) fn to_sign<'p>(
    paths: &[&'p Path],
    exclusions: &Exclusions,
    finder: &Finder,
) -> Vec<&'p Path> {
    let mut signatures = signatures_among(paths, finder);
    // A signature of a kind that is not in use here is a file like any other to whoever names it.
    signatures.retain(|path| {
        EvidenceName::parse(path.as_os_str().as_encoded_bytes()).is_some()
            || finder.is_unlogged_signature(path)
    });
    let is_excluded = |path: &Path| {
        path.file_name()
            .is_some_and(|name| exclusions.matches(&name.to_string_lossy()))
    };
    let mut seen = HashSet::new();
    let wanted = paths
        .iter()
        .copied()
        .filter(|path| !signatures.contains(*path) && !is_excluded(path));
    wanted.filter(|path| seen.insert(place_of(path))).collect()
}

/// One path for all the ways of writing it. A link to a file is a place of its own, since evidence goes beside it.
pub(super) fn place_of(path: &Path) -> PathBuf {
    let folder = files::real_path(files::folder_of(path)).ok();
    let place = match path.is_dir() {
        true => files::real_path(path).ok(),
        false => folder
            .zip(path.file_name())
            .map(|(folder, name)| folder.join(name)),
    };
    place.unwrap_or_else(|| path.to_owned())
}

/// A package that has detached evidence stays as it is, since a change would void that.
pub(super) fn kind_of(path: &Path, detached: bool, finder: &Finder) -> Result<Box<dyn Kind>> {
    if detached && !image::is_named_by(path) {
        path.metadata()
            .map_err(|cause| files::unreadable(path, &cause))?;
    }
    let local = match classify(&Subject::path(path))? {
        Classified::Only(kind) => return Ok(kind),
        Classified::Local(local) => local,
    };
    if local.has_own_evidence(finder)? {
        return Ok(local.plain);
    }
    if detached {
        check_list_voids_nothing(path, &local)?;
        return Ok(local.plain);
    }
    match local.package() {
        Package::None => Ok(local.plain),
        Package::Found(package) => Ok(package),
        Package::Misnamed(_) => {
            let error = Error::usage(format_args!(
                "{} is a package, and is not named {PACKAGE_NAMES}",
                path.display()
            ));
            Err(error.with_hint("rename it, or sign it as a plain file with --detached"))
        }
    }
}

/// A folder's list goes inside it, and a signed package is refused for holding a file that it does not cover.
fn check_list_voids_nothing(path: &Path, local: &Local) -> Result<()> {
    if path.is_dir()
        && let Package::Found(package) = local.package()
        && package.has_signatures_inside()
    {
        let error = format!(
            "{} is a signed package, and a checksum list inside it would void that signature",
            path.display()
        );
        return Err(Error::refused(error).with_hint(
            "sign the folder that holds it, or pack it and sign the archive with --detached",
        ));
    }
    Ok(())
}
