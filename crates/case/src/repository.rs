//! Many CASEs at once: a repository, or any folder of archives.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use countersign_core::digest::Digest;
use countersign_core::report::{Checks, Report, check};
use countersign_core::text::count;
use countersign_core::{Context, Error, Result, archive, files, text, yaml};
use rayon::prelude::*;

use crate::anchor::Anchor;
use crate::case::{Case, DESCRIPTOR, DIGESTS, Hashed, SIGNATURE};
use crate::content::{Pin, first_few};
use crate::digests::{self, Recorded};
use crate::verify::{Findings, VerifyOptions};

const VERSION: &str = "version.yaml";
const OTHER_CASE: &str =
    "the repository serves another CASE than it lists; copy that version's folder again";
/// Any of these marks a CASE, so that one without its `case.yaml` cannot pass as a folder of the archives in it.
const PARTS: [&str; 3] = [DESCRIPTOR, DIGESTS, SIGNATURE];

/// Verifies each of `paths` that is a CASE, and every CASE below each other folder, in parallel.
///
/// An archive must also fit the `version.yaml` beside it in such a folder, and the digest that any of the others
/// pins for it. `progress` is given the number done and the total.
pub fn verify_all(
    paths: &[impl AsRef<Path>],
    anchor: &Anchor,
    options: &VerifyOptions,
    progress: impl Fn(usize, usize) + Sync,
) -> Report {
    let jobs: Vec<Job> = paths
        .iter()
        .flat_map(|path| discover(path.as_ref()))
        .collect();
    let done = AtomicUsize::new(0);
    let run = |job: &Job| {
        let outcome = job.run(anchor, options);
        progress(done.fetch_add(1, Ordering::Relaxed) + 1, jobs.len());
        outcome
    };
    // One CASE needs no thread pool.
    let outcomes: Vec<_> = if jobs.len() > 1 {
        jobs.par_iter().with_max_len(1).map(run).collect()
    } else {
        jobs.iter().map(run).collect()
    };

    let mut at_hand: HashMap<String, Vec<(&Path, Hashed)>> = HashMap::new();
    for (job, (_, archive)) in jobs.iter().zip(&outcomes) {
        for (name, whole) in archive {
            at_hand
                .entry(name.clone())
                .or_default()
                .push((&job.path, *whole));
        }
    }
    let conclude = |(job, (mut findings, _)): (&Job, (Findings, _))| {
        check_pins(&findings.content.pins, &at_hand, &mut findings.checks);
        job.warning
            .iter()
            .for_each(|warning| findings.checks.warn(warning));
        findings.into_verdict(&job.path)
    };
    jobs.iter().zip(outcomes).map(conclude).collect()
}

#[derive(Default)]
struct Job {
    path: PathBuf,
    /// Whether it was found beside a `version.yaml`.
    described: bool,
    /// Whether it was found as `VERSION/NAME-VERSION.tgz`. Anyone could have removed the `version.yaml` there.
    filed: bool,
    /// Why there is nothing to read.
    fault: Option<Error>,
    warning: Option<String>,
}

impl Job {
    fn new(path: PathBuf, fault: Option<Error>) -> Self {
        Self {
            path,
            fault,
            ..Self::default()
        }
    }

    /// Also gives an archive's own digest, under each name by which another CASE could mean it.
    fn run(
        &self,
        anchor: &Anchor,
        options: &VerifyOptions,
    ) -> (Findings, BTreeMap<String, Hashed>) {
        if let Some(fault) = &self.fault {
            return (Findings::failed(check::REPOSITORY, fault), BTreeMap::new());
        }
        let mut findings = Findings::default();
        let Some(case) = findings.examine(&self.path, anchor, options) else {
            return (findings, BTreeMap::new());
        };
        if let Some(flattened) = findings.content.flattened.filter(|_| self.described) {
            check_version(&case, flattened, &mut findings.checks);
        } else if let Some((name, signed)) = file_name(&self.path).zip(case.archive_name())
            && self.filed
            && plain_name(&name) != plain_name(&signed)
        {
            findings.checks.fail(
                check::REPOSITORY,
                &misnamed(&signed, &name).with_hint(OTHER_CASE),
            );
        }
        let names = [case.archive_name(), file_name(&self.path)]
            .into_iter()
            .flatten();
        (
            findings,
            names
                .filter_map(|name| Some((name, case.archive.as_ref()?.whole)))
                .collect(),
        )
    }
}

fn file_name(path: &Path) -> Option<String> {
    path.file_name()
        .map(|name| name.to_string_lossy().into_owned())
}

/// An archive's name without its ending, and without a `v` before its version.
fn plain_name(name: &str) -> String {
    let stem = name
        .strip_suffix(".tgz")
        .or_else(|| name.strip_suffix(".tar.gz"))
        .unwrap_or(name);
    let plain = |part| {
        str::strip_prefix(part, 'v')
            .filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
            .unwrap_or(part)
    };
    stem.split('-').map(plain).collect::<Vec<_>>().join("-")
}

fn discover(root: &Path) -> Vec<Job> {
    let is_part = |name: &&str| root.join(name).symlink_metadata().is_ok();
    if !root.is_dir() || PARTS.iter().any(is_part) {
        return vec![Job::new(root.to_owned(), None)];
    }
    let listing = match archive::list_folder(root) {
        Ok(listing) => listing,
        Err(fault) => return vec![Job::new(root.to_owned(), Some(fault))],
    };
    let split: Vec<_> = listing
        .iter()
        .map(|path| (path.as_str(), path.rsplit_once('/').unwrap_or(("", path))))
        .collect();
    let holding = |names: &[&str]| -> BTreeSet<&str> {
        split
            .iter()
            .filter(|(_, (_, name))| names.contains(name))
            .map(|(_, (folder, _))| *folder)
            .collect()
    };
    let (unpacked, described) = (holding(&PARTS), holding(&[VERSION]));
    let (mut found, mut awaiting, mut passed_over) = (BTreeMap::new(), BTreeSet::new(), Vec::new());
    for &(path, (folder, name)) in &split {
        let mut ancestors = path.match_indices('/').filter_map(|(at, _)| path.get(..at));
        // ibm-pak saves the Helm charts that a CASE names in a `charts` folder beside it.
        let is_chart = folder.rsplit('/').next() == Some("charts");
        if let Some(case) = ancestors.find(|ancestor| unpacked.contains(ancestor)) {
            found.insert(case, None);
        } else if (name.ends_with(".tgz") || name.ends_with(".tar.gz")) && !is_chart {
            found.insert(path, described.get(folder));
        } else if name == VERSION {
            awaiting.insert(folder);
        } else if name != "index.yaml" {
            passed_over.push(path);
        }
    }
    found
        .values()
        .flatten()
        .for_each(|folder| _ = awaiting.remove(*folder));

    let job = |(path, beside): (&str, Option<_>)| {
        let path = root.join(path);
        // The folder may have been given as `.`.
        let folder = path.parent().and_then(|folder| {
            file_name(folder).or_else(|| file_name(&folder.canonicalize().ok()?))
        });
        let names = file_name(&path).zip(folder);
        let filed = names.is_some_and(|(name, folder)| {
            let version = folder.strip_prefix('v').unwrap_or(&folder);
            version.starts_with(|c: char| c.is_ascii_digit())
                && plain_name(&name).ends_with(&format!("-{version}"))
        });
        Job {
            described: beside.is_some(),
            filed,
            ..Job::new(path, None)
        }
    };
    let mut jobs: Vec<Job> = found.into_iter().map(job).collect();
    let absent = || {
        Some(Error::refused(
            "the archive that this file describes is missing",
        ))
    };
    jobs.extend(
        awaiting
            .into_iter()
            .map(|folder| Job::new(root.join(folder).join(VERSION), absent())),
    );
    match jobs.first_mut() {
        Some(first) if !passed_over.is_empty() => {
            first.warning = Some(not_looked_at(root, &passed_over))
        }
        Some(_) => {}
        None => jobs.push(Job::new(
            root.to_owned(),
            Some(Error::refused("the folder holds no case.yaml and no .tgz")),
        )),
    }
    jobs
}

fn not_looked_at(root: &Path, paths: &[&str]) -> String {
    format!(
        "{} also holds files that are in no CASE and are not verified: {}",
        root.display(),
        first_few(paths)
    )
}

/// `version.yaml` is unsigned, so this shows only that the repository serves the CASE that it lists.
fn check_version(case: &Case, flattened: Digest, checks: &mut Checks) {
    let compare = || -> Result<bool> {
        let listed = yaml::parse(&files::read(
            &case.path.with_file_name(VERSION),
            yaml::SIZE,
        )?)
        .within(VERSION)?;
        if let Some((name, signed)) = file_name(&case.path)
            .zip(case.archive_name())
            .filter(|(a, b)| a != b)
        {
            return Err(misnamed(&signed, &name));
        }
        let Some(digest) = listed.get("digest").filter(|digest| !digest.is_null()) else {
            return Ok(false);
        };
        match digests::sha256(Some(digest))
            .within("digest")
            .within(VERSION)?
        {
            digest if digest == flattened => Ok(true),
            digest => Err(Error::mismatch(
                "the flattened digest, by version.yaml",
                digest,
                flattened,
            )),
        }
    };
    match checks.require(
        check::REPOSITORY,
        compare().map_err(|error| error.with_hint(OTHER_CASE)),
    ) {
        Ok(true) => checks.pass(
            check::REPOSITORY,
            format_args!("{VERSION} has the flattened digest"),
        ),
        Ok(false) => checks.warn(format_args!("{VERSION} has no digest")),
        Err(_) => {}
    }
}

fn misnamed(signed: &str, found: &str) -> Error {
    Error::mismatch("the archive's name, by what is signed in it", signed, found)
}

fn check_pins(pins: &[Pin], at_hand: &HashMap<String, Vec<(&Path, Hashed)>>, checks: &mut Checks) {
    let (mut matched, mut absent, mut faults) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for pin in pins {
        let Some(archives) = at_hand.get(&pin.archive_name) else {
            absent.insert(&pin.archive_name);
            continue;
        };
        for (path, whole) in archives {
            match Recorded(&pin.entry).difference(*whole) {
                Err(error) => faults.insert(format!(
                    "{DIGESTS}: the entry for {}: {error}",
                    pin.archive_name
                )),
                Ok(Some(difference)) => faults.insert(format!(
                    "{} is not the pinned archive ({difference})",
                    path.display()
                )),
                Ok(None) => matched.insert(&pin.archive_name),
            };
        }
    }
    if !absent.is_empty() {
        checks.warn(format_args!(
            "pinned, but not at hand to be checked: {}",
            text::list(absent, "and")
        ));
    }
    if !faults.is_empty() {
        let error = Error::refused(Vec::from_iter(faults).join("; "));
        checks.fail(
            check::DEPENDENCIES,
            &error.with_hint("get the archive as it was published; repacking changes it"),
        );
    } else if !matched.is_empty() {
        checks.pass(
            check::DEPENDENCIES,
            format_args!(
                "{} at hand and unchanged",
                count(matched.len(), "pinned archive")
            ),
        );
    }
}
