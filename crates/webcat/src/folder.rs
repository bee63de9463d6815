//! The audit of a build folder.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use countersign_core::archive::{list_folder, open_in_folder};
use countersign_core::digest::{HashAlgorithm, Hasher};
use countersign_core::limits::JSON;
use countersign_core::report::{Checks, Failed, check};
use countersign_core::{Context, Error, Result, files};
use rayon::prelude::*;

use crate::findings::{self, Findings};
use crate::judge::Notes;
use crate::manifest::Manifest;
use crate::own_files::{self, Judged};
use crate::{Design, Document, Hash, Progress, limits, path};

pub(crate) const INDEX_NAMES: [&str; 2] = ["index.html", "index.htm"];
const CHUNK: usize = 128 * 1024;

/// Which files may be in a folder without being in its manifest. They are reported all the same.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FolderOptions {
    /// Any file may.
    pub allow_uncovered: bool,
    /// These files, and all in these folders, may.
    pub exclude: Vec<String>,
}

/// The signed manifest that the folder would serve in `design`.
pub(crate) fn document(root: &Path, design: Design) -> Result<Document> {
    let (name, place) = (design.manifest_path(), root.join(design.manifest_path()));
    let Some(bytes) = read(root, name, JSON.max)? else {
        return Err(Error::refused(format_args!("there is no {}", place.display()))
            .with_hint("name the signed manifest with --bundle or --manifest; webcat.json also needs --headers"));
    };
    Document::parse_served(&bytes, design).within(place.display())
}

pub(crate) fn audit(
    root: &Path,
    judged: Judged<'_>,
    manifest: &Manifest,
    options: &FolderOptions,
    progress: Progress<'_>,
    notes: &mut Notes,
    checks: &mut Checks,
) -> Result<(), Failed> {
    let present = checks.require(check::FOLDER, list_folder(root).within(root.display()))?;
    let present: BTreeSet<&str> = present.iter().map(String::as_str).collect();
    let mut findings = Findings::default();
    let mut listed = BTreeSet::<(&str, &Hash)>::new();
    for (path, hash) in &manifest.files {
        match locate(manifest, path, hash, &present) {
            Ok(name) => _ = listed.insert((name, hash)),
            Err(error) => findings.add(check::FILE_PRESENT, error),
        }
    }

    // WEBCAT's tool publishes each fallback page under its hash, for auditors.
    for hash in &manifest.fallbacks {
        let copy = present.get(own_files::fallback_copy(hash).as_str());
        listed.extend(copy.map(|name| (*name, hash)));
    }

    let mut wanted: BTreeSet<&str> = listed.iter().map(|(name, _)| *name).collect();
    let (mut others, mut own) = (Vec::new(), 0);
    for &name in present.difference(&wanted) {
        if own_files::is_place(name) {
            let bytes = checks
                .require(check::FOLDER, read(root, name, JSON.max))?
                .unwrap_or_default();
            let Some(objection) = judged.objection(name, &bytes) else {
                own += 1;
                continue;
            };
            checks.warn(format_args!("{name} {objection}"));
        }
        others.push(name);
    }
    wanted.extend(others.iter().filter(|name| is_wasm(name)));
    let hashes = hash_all(root, &wanted.into_iter().collect::<Vec<_>>(), progress);
    let hashes = checks.require(check::FOLDER, hashes)?;
    for (name, expected) in listed {
        if let Some(found) = hashes.get(name).filter(|found| *found != expected) {
            let bytes = read(root, name, limits::LINE_END_TRIAL.max).ok().flatten();
            findings.add(
                check::FILE_HASH,
                findings::changed(manifest, name, expected, found, bytes.as_deref()),
            );
        }
    }

    // WebAssembly may be listed by its hash alone.
    others.retain(|name| {
        !hashes
            .get(name)
            .is_some_and(|hash| manifest.wasm.contains(hash))
    });
    let found: BTreeSet<&Hash> = hashes.values().chain(manifest.files.values()).collect();
    if let absent @ 1.. = manifest
        .wasm
        .iter()
        .filter(|hash| !found.contains(hash))
        .count()
    {
        checks.warn(format_args!(
            "WebAssembly modules that the manifest lists are not files of the folder ({absent})"
        ));
    }
    let matched = match present.len() - own - others.len() {
        1 => format!("1 file in {} matches the manifest", root.display()),
        count => format!("{count} files in {} match the manifest", root.display()),
    };
    findings.report(
        &[
            (check::FILE_PRESENT, "every listed file is there".to_owned()),
            (check::FILE_HASH, matched.clone()),
        ],
        checks,
    );
    check_coverage(&others, options, checks);
    notes.uncovered = others.into_iter().map(str::to_owned).collect();
    notes.summary.extend(checks.all_passed().then_some(matched));
    Ok(())
}

/// The file that a server would send for `path`.
fn locate<'a>(
    manifest: &Manifest,
    path: &str,
    hash: &Hash,
    present: &BTreeSet<&'a str>,
) -> Result<&'a str> {
    let find = |path: &str| present.get(path::to_file(path).ok()?.as_str()).copied();
    let usual = || INDEX_NAMES.iter().map(|name| format!("{path}{name}"));
    let found = match (path.ends_with('/'), &manifest.index) {
        // With `clean_urls`, a page is listed without its ending too.
        (false, _) => find(path).or_else(|| {
            let page = format!("{path}.html");
            find(&page).filter(|_| manifest.files.get(&page) == Some(hash))
        }),
        (true, Some(index)) => find(&format!("{path}{index}")),
        (true, None) if manifest.design == Design::Headers => usual().find_map(|path| find(&path)),
        // Schema 1 does not name the index, but lists it under its own path too.
        (true, None) => {
            let agrees =
                |path: &String| manifest.files.get(path).is_none_or(|listed| listed == hash);
            usual()
                .filter(agrees)
                .find_map(|path| find(&path))
                .or_else(|| twin(manifest, path, hash).and_then(find))
        }
    };
    found.ok_or_else(|| Error::refused(format_args!("{path} is missing from the folder")))
}

/// A file that is listed directly in `folder` with this hash.
fn twin<'a>(manifest: &'a Manifest, folder: &str, hash: &Hash) -> Option<&'a str> {
    let below = manifest.files.range(folder.to_owned()..).skip(1);
    let mut below =
        below.map_while(|(path, listed)| Some((path, path.strip_prefix(folder)?, listed)));
    below
        .find(|(_, name, listed)| *listed == hash && !name.contains('/'))
        .map(|(path, ..)| path.as_str())
}

fn check_coverage(uncovered: &[&str], options: &FolderOptions, checks: &mut Checks) {
    let waived = |name: &str| options.allow_uncovered || path::is_excluded(name, &options.exclude);
    let refused: Vec<_> = uncovered.iter().filter(|name| !waived(name)).collect();
    match (refused.first(), uncovered.len()) {
        (None, 0) => checks.pass(check::COVERAGE, "the manifest lists every file"),
        (None, count) => checks.skip(
            check::COVERAGE,
            format_args!("files that the manifest lacks are allowed ({count})"),
        ),
        (Some(first), _) => {
            let more = if refused.len() > 1 {
                format!(" and {} more", refused.len() - 1)
            } else {
                String::new()
            };
            let error = Error::refused(format_args!("the manifest lacks {first}{more}"));
            checks.fail(
                check::COVERAGE,
                &error.with_hint(
                    "remove what does not belong, or pass --exclude PATH or --allow-uncovered",
                ),
            );
        }
    }
}

pub(crate) fn is_wasm(name: &str) -> bool {
    name.rsplit_once('.')
        .is_some_and(|(_, extension)| extension.eq_ignore_ascii_case("wasm"))
}

/// Hashes files of a folder in parallel.
pub(crate) fn hash_all<'a>(
    root: &Path,
    names: &[&'a str],
    progress: Progress<'_>,
) -> Result<BTreeMap<&'a str, Hash>> {
    let done = AtomicU64::new(0);
    let one = |buffer: &mut Vec<u8>, name: &&'a str| {
        let failed = |cause| files::unreadable(&root.join(name), &cause);
        let file =
            open_in_folder(root, name)?.ok_or_else(|| failed(io::ErrorKind::NotFound.into()))?;
        let hash = hash_stream(file, buffer, |_| Ok(())).map_err(failed)?;
        progress(
            done.fetch_add(1, Ordering::Relaxed) + 1,
            names.len() as u64,
            name,
        );
        Ok((*name, hash))
    };
    names.par_iter().map_init(buffer, one).collect()
}

pub(crate) fn buffer() -> Vec<u8> {
    vec![0; CHUNK]
}

/// Hashes a stream to its end. `watch` sees each chunk, and may stop the reading.
pub(crate) fn hash_stream(
    mut reader: impl Read,
    buffer: &mut [u8],
    mut watch: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<Hash> {
    let mut hasher = Hasher::new(HashAlgorithm::Sha256);
    loop {
        let chunk = match reader.read(buffer) {
            Ok(0) => {
                return hasher
                    .finish()
                    .as_bytes()
                    .try_into()
                    .map_err(io::Error::other);
            }
            Ok(length) => buffer.get(..length).unwrap_or_default(),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
            Err(cause) => return Err(cause),
        };
        watch(chunk)?;
        hasher.update(chunk);
    }
}

/// Up to one byte more than `most` of a file, if it is there.
fn read(root: &Path, name: &str, most: usize) -> Result<Option<Vec<u8>>> {
    let Some(file) = open_in_folder(root, name)? else {
        return Ok(None);
    };
    let mut bytes = Vec::new();
    file.take(most as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| files::unreadable(&root.join(name), &cause))?;
    Ok(Some(bytes))
}
