//! From `data.digest` down to every file, and what that leaves uncovered.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use countersign_core::digest::Digest;
use countersign_core::report::{Checks, Failed, check};
use countersign_core::text::count;
use countersign_core::{Context, Error, Result, names, text, yaml};
use serde_json::Value;

use crate::case::{Case, DIGESTS, Hashed, SIGNATURE};
use crate::digests::{self, Recorded, Slot, at, members};
use crate::flatten::Layout;
use crate::remote::{Remote, remotes};
use crate::signature::Signed;
use crate::{portable, resaved};

const CONTENT: &str = "changed content";
const GET_AGAIN: &str = "get the CASE again from its publisher; if it is yours, sign it again";

/// How the content of a CASE compares with its digests.
#[derive(Clone, Debug, Default)]
#[must_use]
#[non_exhaustive]
pub struct ContentChecks {
    /// `data-digest`, `flattened-document`, `files` and `coverage`, with the warnings.
    pub checks: Checks,
    /// The files that no digest covers. Part of a YAML file is written `PATH#KEY`.
    pub uncovered: Vec<String>,
    /// What is covered, and what was not fetched.
    pub summary: Vec<String>,
    /// The digest of the flattened document, as it was computed.
    pub flattened: Option<Digest>,
    pub(crate) pins: Vec<Pin>,
}

/// Another CASE whose archive this one names by its digest.
#[derive(Clone, Debug)]
pub(crate) struct Pin {
    pub(crate) archive_name: String,
    pub(crate) entry: Value,
}

impl Signed<'_> {
    /// Checks every file against what was signed. An uncovered one fails, unless it is allowed or is a licence text.
    pub fn check_content(&self, allow_uncovered: bool) -> ContentChecks {
        let (mut content, layout) = (ContentChecks::default(), self.claims.layout);
        let signed = content
            .checks
            .record(check::DATA_DIGEST, self.check_data_digest(), |what| {
                format!("{what} is {}", self.claims.digest)
            });
        // In the spec layout a changed document fails here too, and the other changes are still worth listing.
        if signed.is_ok() || layout == Layout::Spec {
            let _ = content.compare(self.case, layout, allow_uncovered);
        }
        if let Some((file, _)) = self.case.misnamed() {
            let title = self.case.title();
            content.checks.warn(format_args!(
                "the archive is named {file}, but what is signed in it is {title}"
            ));
        }
        content
    }

    fn check_data_digest(&self) -> Result<&'static str> {
        let (case, expected) = (self.case, self.claims.digest);
        let digests = case.files.get(DIGESTS).ok_or_else(|| missing(DIGESTS))?;
        let (what, found) = match self.claims.layout {
            Layout::Ibm => ("digests.yaml, byte for byte,", digests.digest),
            Layout::Spec => (
                "the canonical JSON of all documents",
                Hashed::of(&case.flatten(Layout::Spec)?).digest,
            ),
        };
        if found == expected {
            return Ok(what);
        }
        if self.claims.layout == Layout::Ibm && self.signs_canonical_json() {
            let error = Error::refused(format_args!(
                "{SIGNATURE}: data.digest: it is of the canonical JSON, and without headers.layout it must be of {DIGESTS}"
            ));
            return Err(error.with_hint("ask the publisher to sign with `countersign case sign`"));
        }
        Err(
            match resaved::explain(case, [(DIGESTS, expected)].into()).pop() {
                Some((_, resaved)) => resaved.within(CONTENT),
                None => changed(format!(
                    "{what} differs: expected {expected}, found {found}"
                )),
            },
        )
    }

    /// A signer who follows the words of the CASE specification takes the digest of a canonical JSON.
    fn signs_canonical_json(&self) -> bool {
        [Layout::Ibm, Layout::Spec]
            .into_iter()
            .filter_map(|layout| self.case.flatten(layout).ok())
            .any(|json| Hashed::of(&json).digest == self.claims.digest)
    }
}

impl Case {
    /// Checks the files against `digests.yaml`. The signature is not looked at, so a pass says nothing of their origin.
    pub fn check_digests(&self, allow_uncovered: bool) -> ContentChecks {
        let mut content = ContentChecks::default();
        let _ = content.compare(self, self.claimed_layout(), allow_uncovered);
        content
    }
}

/// Only for bytes that differ from a digest which is known to be of them.
fn changed(what: String) -> Error {
    Error::refused(what).within(CONTENT).with_hint(GET_AGAIN)
}

fn missing(path: &str) -> Error {
    Error::refused(format_args!("{path} is missing")).with_hint(GET_AGAIN)
}

impl ContentChecks {
    /// Compares a CASE with its `digests.yaml`.
    pub(crate) fn compare(
        &mut self,
        case: &Case,
        layout: Layout,
        allow_uncovered: bool,
    ) -> Result<(), Failed> {
        let definitions = self
            .checks
            .require(check::FLATTENED_DOCUMENT, digests::definitions(case))?;
        let found = Hashed::of(
            &self
                .checks
                .require(check::FLATTENED_DOCUMENT, case.flatten(Layout::Ibm))?,
        );
        self.flattened = Some(found.digest);
        let _ = self.checks.record(
            check::FLATTENED_DOCUMENT,
            check_flattened(case, layout, definitions, found),
            |()| format!("{} bytes of canonical JSON, {}", found.size, found.digest),
        );
        let slots = self.checks.require(check::FILES, digests::slots(case))?;
        let covered = self.check_files(case, definitions, &slots);

        let documents = case
            .flattened_paths(layout)
            .filter(|path| *path != DIGESTS)
            .count();
        self.summary.push(format!(
            "{}: {} and {} covered",
            case.title(),
            count(documents, "YAML document"),
            count(covered.len(), "other file")
        ));
        let found = self
            .find_uncovered(case, layout, &covered)
            .and_then(|()| self.note_remotes(case, definitions));
        self.checks.require(check::COVERAGE, found)?;
        self.judge_uncovered(&covered, allow_uncovered);
        Ok(())
    }

    /// Records one failure for each file that is wrong, and gives the paths that have a digest.
    fn check_files<'a>(
        &mut self,
        case: &Case,
        definitions: &Value,
        slots: &'a [Slot<'_>],
    ) -> BTreeSet<&'a str> {
        let (mut covered, mut skipped) = (BTreeSet::new(), BTreeSet::new());
        let (mut faults, mut other_digests) = (BTreeMap::new(), BTreeMap::new());
        for slot in slots {
            let (path, Some(recorded)) = (slot.path.as_str(), slot.place.entry(definitions)) else {
                continue;
            };
            if recorded.is_skipped() {
                skipped.insert(path);
                continue;
            }
            covered.insert(path);
            let Some(found) = case.files.get(path) else {
                faults.insert(path.to_owned(), missing(path));
                continue;
            };
            let fault = match recorded.difference(*found) {
                Ok(None) => continue,
                Ok(Some(difference)) => changed(format!("{path} differs: {difference}")),
                Err(error) => error.within(format_args!(
                    "{DIGESTS}: {}, the entry for {path}",
                    slot.place
                )),
            };
            faults.insert(path.to_owned(), fault);
            other_digests.extend(
                recorded
                    .digest()
                    .ok()
                    .filter(|it| *it != found.digest)
                    .map(|it| (path, it)),
            );
        }
        faults.extend(
            resaved::explain(case, other_digests)
                .into_iter()
                .map(|(path, it)| (path, it.within(CONTENT))),
        );
        let named: HashSet<_> = slots
            .iter()
            .map(|slot| (&slot.place.keys, slot.place.position))
            .collect();
        for place in digests::file_entries(definitions) {
            let is_skipped = place.entry(definitions).is_some_and(Recorded::is_skipped);
            if !named.contains(&(&place.keys, place.position)) && !is_skipped {
                let fault = Error::refused(format_args!(
                    "{DIGESTS} has the entry {place}, for a file that no document names"
                ));
                faults.insert(place.to_string(), fault.with_hint(GET_AGAIN));
            }
        }

        if !skipped.is_empty() {
            self.checks.warn(format_args!(
                "marked skip: true, so not checked: {}",
                text::list(skipped, "and")
            ));
        }
        if faults.is_empty() {
            self.checks.pass(
                check::FILES,
                format_args!("{} as recorded", count(covered.len(), "file")),
            );
        }
        faults
            .values()
            .for_each(|fault| _ = self.checks.fail(check::FILES, fault));
        covered
    }

    fn find_uncovered(
        &mut self,
        case: &Case,
        layout: Layout,
        covered: &BTreeSet<&str>,
    ) -> Result<()> {
        let mut odd = Vec::new();
        for path in case
            .paths()
            .filter(|path| !covered.contains(path) && *path != SIGNATURE)
        {
            if path == DIGESTS && layout == Layout::Ibm {
                continue;
            }
            let document = if layout.flattens(path) {
                case.document(path)?
            } else {
                None
            };
            let Some(document) = document else {
                self.uncovered.push(path.to_owned());
                continue;
            };
            let is_second = |oddity: &&yaml::Oddity| oddity.form == yaml::Form::SeveralDocuments;
            self.uncovered.extend(
                document
                    .oddities
                    .iter()
                    .find(is_second)
                    .map(|_| format!("{path}#second-document")),
            );
            odd.extend(
                document
                    .oddities
                    .iter()
                    .find(|it| !is_second(it))
                    .map(|first| format!("{path}, {first}")),
            );
            if layout == Layout::Ibm {
                self.uncovered.extend(dropped(path, &document.value));
            }
        }
        if !odd.is_empty() {
            self.checks.warn(format_args!(
                "other YAML readers may see other values than were signed: {}",
                odd.join("; ")
            ));
        }
        Ok(())
    }

    fn judge_uncovered(&mut self, covered: &BTreeSet<&str>, allowed: bool) {
        let folded: BTreeMap<String, &str> = covered
            .iter()
            .map(|path| (names::fold(path), *path))
            .collect();
        let twin = |path: &String| folded.get(&names::fold(path)).filter(|twin| **twin != path);
        if let Some((path, twin)) = self
            .uncovered
            .iter()
            .find_map(|path| Some((path, twin(path)?)))
        {
            self.checks.warn(format_args!(
                "unpacked on macOS or Windows, the unsigned {path} can overwrite {twin}"
            ));
        }
        let (licences, others): (Vec<_>, Vec<_>) = self
            .uncovered
            .iter()
            .partition(|path| path.starts_with("licenses/") && twin(path).is_none());
        if !licences.is_empty() {
            self.checks.warn(format_args!(
                "no digest covers these licence texts: {}",
                first_few(&licences)
            ));
        }
        let listed = format!("no digest covers {}", text::list(&others, "or"));
        if others.is_empty() {
            let but = if licences.is_empty() {
                ""
            } else {
                " outside licenses/"
            };
            self.checks
                .pass(check::COVERAGE, format_args!("every file{but} is covered"));
        } else if allowed {
            self.checks.skip(check::COVERAGE, listed);
        } else if self.checks.first_failure().is_some() {
            self.checks.fail(check::COVERAGE, &Error::refused(listed));
        } else {
            let hint = "anyone could have added or changed that; to accept the rest, give --allow-uncovered";
            self.checks
                .fail(check::COVERAGE, &Error::refused(listed).with_hint(hint));
        }
    }

    fn note_remotes(&mut self, case: &Case, definitions: &Value) -> Result<()> {
        let (pinned, loose): (Vec<_>, Vec<_>) = remotes(case, definitions)?
            .into_iter()
            .partition(Remote::is_pinned);
        for (has_entry, why) in [
            (true, "marked skip: true"),
            (false, "without an entry in digests.yaml"),
        ] {
            let labels: BTreeSet<_> = loose
                .iter()
                .filter(|it| it.recorded.is_some() == has_entry)
                .map(|it| &it.label)
                .collect();
            if !labels.is_empty() {
                self.checks.warn(format_args!(
                    "{why}, so not pinned: {}",
                    text::list(labels, "and")
                ));
            }
        }
        if !pinned.is_empty() {
            let digests = count(pinned.len(), "digest");
            self.summary.push(format!(
                "not fetched: the images, charts or CASEs behind {digests}"
            ));
        }
        let pin = |it: &Remote<'_>| {
            Some(Pin {
                archive_name: it.archive_name()?,
                entry: it.recorded?.0.clone(),
            })
        };
        self.pins.extend(pinned.iter().filter_map(pin));
        Ok(())
    }
}

/// `skip` is not honoured here: without this digest, no file has a signed name.
fn check_flattened(case: &Case, layout: Layout, definitions: &Value, found: Hashed) -> Result<()> {
    let difference = Recorded(at(definitions, &["case"])).difference(found);
    let Some(difference) = difference.within("digestDefs.case").within(DIGESTS)? else {
        return Ok(());
    };
    // Only countersign writes the spec layout, so its flattening is known.
    match portable::unsettled_form(case).filter(|_| layout == Layout::Ibm) {
        None => Err(changed(format!(
            "the flattened document differs ({difference}): one of its YAML files was changed, added or removed"
        ))),
        Some(form) => Err(Error::refused(format_args!(
            "the flattened document has another digest ({difference}): either one of its YAML files is not the \
             signed one, or the signer's tool flattened this in another way: {form}"
        ))
        .with_hint(GET_AGAIN)),
    }
}

/// The parts of a flattened file that leave no trace in IBM's flattened document.
fn dropped(path: &str, value: &Value) -> Vec<String> {
    let is_inventory = path.starts_with("inventory/") && path.ends_with("/inventory.yaml");
    match value {
        // An absent file is flattened to null as well.
        Value::Null if !path.starts_with("certifications/") && path != "resourceGroups.yaml" => {
            vec![path.to_owned()]
        }
        _ if is_inventory && at(value, &["inventory"]).is_null() => vec![path.to_owned()],
        _ if is_inventory => members(value)
            .filter(|(key, _)| *key != "inventory")
            .map(|(key, _)| format!("{path}#{key}"))
            .collect(),
        _ => Vec::new(),
    }
}

/// A list for a warning, which must not drown the verdict.
pub(crate) fn first_few(items: &[impl AsRef<str>]) -> String {
    const NAMED: usize = 5;
    let more = (items.len() > NAMED).then(|| format!("{} more", items.len() - NAMED));
    text::list(
        items
            .iter()
            .take(NAMED)
            .map(AsRef::as_ref)
            .chain(more.as_deref()),
        "and",
    )
}
