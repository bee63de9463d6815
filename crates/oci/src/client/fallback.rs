//! Adding a referrer to the index under an image's fallback tag.
//!
//! A registry cannot change a tag only if it is as we read it. So another signer who read the index before our write
//! can undo that write with theirs. We go on reading until the index has held all that we have seen for longer than
//! such a signer would take, and write again whenever something has gone.
//!
//! A registry refuses an index that lists a manifest which it does not have. That manifest may have been deleted, or
//! be so new that the registry does not show it yet. Only waiting tells the two apart.

use std::time::{Duration, Instant};
use std::{mem, slice, thread};

use countersign_core::digest::Digest;
use countersign_core::fields::Fields;
use countersign_core::limits::oci as limits;
use countersign_core::{Context, Error, Result, json, refuse};
use serde_json::{Map, Value, json};

use super::Repository;
use crate::attachment;
use crate::content::OCI_INDEX;
use crate::manifest::Link;
use crate::reference::Reference;
use crate::referrer::Referrer;
use crate::store::{Store, fetch_each};

const MOST_WRITES: usize = 20;
/// The index must be found whole this many times in a row.
const QUIET_READS: usize = 3;
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const MOST_REFUSALS: usize = 8;
/// How long a registry is given to show a manifest, before it is asked again.
const SETTLING: Duration = Duration::from_secs(2);

/// Succeeds only once a read of the tag has held the referrer.
pub(super) fn add(repository: &Repository, referrer: &Referrer) -> Result<()> {
    let tag = attachment::tag_for(&referrer.subject);
    let mut seen = Vec::new();
    let mut refusals = Refusals::default();
    let mut pause = SHORTEST_PAUSE;
    let mut writes = 0;
    let mut quiet_reads = 0;
    loop {
        let start = Instant::now();
        let mut index = Index::read(repository, &tag).within(format_args!("the tag {tag}"))?;
        let deleted = mem::take(&mut refusals.deleted);
        seen.retain(|entry| !is_among(entry, &deleted));
        let had_others = index.complete_with(&seen);
        let had_ours = index.complete_with(slice::from_ref(&referrer.entry));
        if had_others && had_ours {
            seen = index.entries;
            quiet_reads += 1;
        } else if writes < MOST_WRITES {
            index.entries.retain(|entry| !is_among(entry, &deleted));
            seen.clone_from(&index.entries);
            quiet_reads = 0;
            if let Err(error) = index.write(repository, &tag) {
                let absent = index.absent(repository)?;
                refusals.wait_out(error, absent, &referrer.digest)?;
                // Others may have written meanwhile, so the next write starts from a new read.
                continue;
            }
            refusals.doubted.clear();
            writes += 1;
        } else {
            let error = Error::unreachable(format_args!(
                "the tag {tag} lost entries {MOST_WRITES} times, as others wrote it too"
            ));
            return Err(error.with_hint("run the same command again once they have finished"));
        }
        if quiet_reads == QUIET_READS {
            return Ok(());
        }
        // Another signer's read and write take about as long as ours.
        pause = pause.max(start.elapsed()).min(LONGEST_PAUSE);
        thread::sleep(pause);
    }
}

/// What the refused writes have shown.
#[derive(Default)]
struct Refusals {
    count: usize,
    /// Whether one came while the registry showed every manifest.
    had_unexplained: bool,
    /// The manifests that were absent at the last refusal.
    doubted: Vec<Digest>,
    /// Those that were still absent after a pause. The next write leaves them out.
    deleted: Vec<Digest>,
}

impl Refusals {
    /// Returns when the write is worth trying again, and otherwise gives the error.
    fn wait_out(&mut self, error: Error, absent: Vec<Digest>, ours: &Digest) -> Result<()> {
        self.count += 1;
        let lags = absent.contains(ours);
        if self.count == MOST_REFUSALS && lags {
            let error = Error::unreachable(format_args!(
                "the registry took the referrer {ours}, but does not show it, so it could not be listed: {error}"
            ));
            return Err(error.with_hint("run the same command again later"));
        }
        // The first time, a manifest may have appeared just after the refusal.
        let is_unexplained = absent.is_empty();
        if self.count == MOST_REFUSALS || (is_unexplained && self.had_unexplained) {
            return Err(error);
        }
        self.had_unexplained |= is_unexplained;

        // A registry that does not show our referrer yet may not show another signer's either.
        let absent = if lags { Vec::new() } else { absent };
        let is_doubted = |digest: &Digest| self.doubted.contains(digest);
        if !absent.is_empty() && absent.iter().all(is_doubted) {
            self.deleted = absent;
        } else {
            self.doubted = absent;
            thread::sleep(SETTLING);
        }
        Ok(())
    }
}

fn digest_of(entry: &Value) -> Result<Digest> {
    Ok(Link::parse(&Fields::new(entry, "")?)?.digest)
}

fn is_among(entry: &Value, digests: &[Digest]) -> bool {
    digest_of(entry).is_ok_and(|digest| digests.contains(&digest))
}

struct Index {
    /// Its other members, which are kept as they are.
    rest: Map<String, Value>,
    entries: Vec<Value>,
}

impl Index {
    fn read(repository: &Repository, tag: &str) -> Result<Self> {
        let document = match repository.tagged(tag.to_owned())? {
            Some(bytes) => json::value(&bytes)?,
            None => json!({"schemaVersion": 2, "mediaType": OCI_INDEX, "manifests": []}),
        };
        Link::all_in(&document)?;
        match document {
            Value::Object(mut rest) if rest.contains_key("manifests") => {
                let entries = match rest.shift_remove("manifests") {
                    Some(Value::Array(entries)) => entries,
                    _ => Vec::new(),
                };
                Ok(Self { rest, entries })
            }
            _ => refuse!("it holds something other than an index, which is left as it is"),
        }
    }

    /// Adds those of `known` that it lacks, and tells whether it had them all.
    fn complete_with(&mut self, known: &[Value]) -> bool {
        let before = self.entries.len();
        for entry in known {
            let is_same = |other: &Value| other.get("digest") == entry.get("digest");
            if !self.entries.iter().any(is_same) {
                self.entries.push(entry.clone());
            }
        }
        self.entries.len() == before
    }

    /// The listed manifests that the registry says it does not have.
    fn absent(&self, repository: &Repository) -> Result<Vec<Digest>> {
        limits::REFERRERS.check(self.entries.len())?;
        let if_absent = |entry: &Value| {
            let digest = digest_of(entry)?;
            Ok(repository.manifest(&digest)?.is_none().then_some(digest))
        };
        let found = fetch_each(&self.entries, if_absent);
        found.into_iter().filter_map(Result::transpose).collect()
    }

    fn write(&self, repository: &Repository, tag: &str) -> Result<()> {
        let mut document = self.rest.clone();
        document.insert("manifests".to_owned(), self.entries.clone().into());
        let bytes = Value::Object(document).to_string().into_bytes();
        let reference = Reference::Tag(tag.to_owned());
        repository
            .endpoint
            .put_manifest(&repository.name, &reference, OCI_INDEX, &bytes)
    }
}
