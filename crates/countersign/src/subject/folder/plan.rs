//! Planning the signature of a folder, which is on its checksum list.

use std::path::Path;

use countersign_core::content::Content;
use countersign_core::digest::Digest;
use countersign_core::report::Release;
use countersign_core::{Context, Error, Result, archive, files, limits, refuse, text};

use super::members::{Members, Reader};
use super::survey::Survey;
use super::{naming, oversights, verdict};
use crate::coverage::{Lines, ListFile, Listing, Lists, OUR_LIST, base_name};
use crate::evidence::EvidenceSet;
use crate::sign::{
    Detached, FirstName, NearbyList, PlannedList, Planner, Strictness, signed_lists_above,
};

/// A folder on its way to a signed list.
struct FolderPlan<'a, 'p> {
    members: &'a Members<'a>,
    planner: &'a Planner<'p>,
    /// The name of the list to sign.
    list_name: &'a str,
    /// Its lines, if it is there already.
    existing: Option<&'a Lines>,
    /// Every list at the top, such as the one that the build made.
    nearby: &'a Lists<NearbyList>,
}

/// One file of the folder.
struct Hashed<'a> {
    name: &'a str,
    sha256: Digest,
    is_changed: bool,
    is_private_key: bool,
    /// The members beside it that are evidence of an earlier build.
    stale: Vec<String>,
    warnings: Vec<String>,
}

/// A list that is there is signed as it is, since it may be the build's word or carry someone's signature.
pub(super) fn plan(folder: &Path, planner: &Planner<'_>) -> Result<Detached> {
    let members = Members::list(folder, planner.run.exclusions)?;
    let nearby = planner.lists_in(folder);
    let existing = existing_list(&members, &nearby, planner)?;
    let lines = existing.as_ref().map(ListFile::lines);
    if let Some(damage) = lines.as_ref().and_then(Lines::damage) {
        return Err(damage
            .clone()
            .within(folder.display())
            .with_hint("move it away to start a new list"));
    }
    let plan = FolderPlan {
        members: &members,
        planner,
        list_name: existing.as_ref().map_or(OUR_LIST, |list| &list.name),
        existing: lines.as_ref(),
        nearby: &nearby,
    };
    let hashed = plan.hash_all()?;
    let mut warnings = plan.warnings(&hashed);
    let list = match &existing {
        Some(list) => {
            warnings.extend(plan.check_existing(list, &hashed)?);
            PlannedList::existing(list.bytes.clone())
        }
        None => {
            let files = hashed.iter().map(|file| (file.name, file.sha256));
            let unwritten_release =
                naming::release_to_add(files, planner).within(folder.display())?;
            PlannedList {
                bytes: plan.new_list(&hashed, unwritten_release.as_ref())?,
                is_new: true,
                unwritten_release,
            }
        }
    };
    let release = naming::release_in(plan.list_name, &list.bytes, planner, &mut warnings)
        .within(folder.display())?;

    let file = members.path_of(plan.list_name);
    let beside = planner.finder().beside(&file)?;
    let evidence = planner.evidence_of_signed(&file, &beside);
    let content = Content::from_bytes(&list.bytes, &planner.needs_of_signed(&evidence));
    let stale = planner.stale_evidence(&evidence, &content);
    warnings.extend(stale.map(|path| Planner::stale_warning(path, &file)));
    Ok(Detached {
        subject: folder.to_owned(),
        file,
        list: Some(list),
        release,
        has_private_key: existing.is_none() && hashed.iter().any(|file| file.is_private_key),
        content,
        beside,
        first_name: FirstName::Plain,
        warnings,
    })
}

/// `SHA256SUMS` if it is there. Otherwise another list of the whole folder that somebody has signed, so that the
/// signers do not end up on two lists.
fn existing_list(
    members: &Members<'_>,
    nearby: &Lists<NearbyList>,
    planner: &Planner<'_>,
) -> Result<Option<ListFile>> {
    let mut signed = nearby
        .all()
        .iter()
        .filter(|list| !list.lines.is_sidecar(&list.name) && planner.has_evidence(&list.path));
    // On Windows and macOS, a new list could not be written beside `sha256sums`.
    let ours = planner.finder().as_stored(&members.path_of(OUR_LIST));
    let ours = members.name_of(&ours);
    let name = match members.has(&ours) {
        true => Some(ours.as_str()),
        false => signed
            .find(|list| is_of_whole_folder(list, members))
            .map(|list| list.name.as_str()),
    };
    let Some(name) = name else { return Ok(None) };
    let path = members.path_of(name);
    Ok(Some(ListFile {
        name: name.to_owned(),
        bytes: files::read(&path, limits::CHECKSUM_LIST)?,
        path: Some(path),
        enclosed: EvidenceSet::default(),
    }))
}

fn is_of_whole_folder(list: &NearbyList, members: &Members<'_>) -> bool {
    let Some(checksums) = list.lines.checksums() else {
        return false;
    };
    let is_accounted_for = |name: &String| {
        *name == list.name || checksums.has(name) || members.is_only_evidence(name, |_| false)
    };
    members.has(&list.name)
        && checksums.paths().all(|name| members.has(name))
        && members.names.iter().all(is_accounted_for)
}

impl<'a> FolderPlan<'a, '_> {
    fn hash_all(&self) -> Result<Vec<Hashed<'a>>> {
        let hash = |name: &'a str, reader: &mut Reader<'_>| {
            let is_content = name != self.list_name && !files::is_temporary(name);
            is_content.then(|| self.hash(name, reader)).transpose()
        };
        let hashed = self
            .members
            .examine_each(self.planner.run.options.progress.as_ref(), hash)?;
        Ok(hashed.into_iter().flatten().collect())
    }

    fn hash(&self, name: &'a str, reader: &mut Reader<'_>) -> Result<Hashed<'a>> {
        check_name(name)?;
        let evidence =
            EvidenceSet::load(&self.members.evidence_beside(name, self.planner.finder())?);
        let mut needs = evidence.required_digests(self.planner.policy());
        let others: Vec<&NearbyList> = self
            .nearby
            .that_may_have(Some(name), None)
            .filter(|list| list.name != self.list_name)
            .collect();
        for lines in self
            .existing
            .into_iter()
            .chain(others.iter().map(|list| &list.lines))
        {
            lines.add_required_digests(&mut needs);
        }
        let content = reader.hash(name, &needs)?;

        let mut warnings = Vec::new();
        // A new list must not bless a file that the build's own list calls corrupt.
        let strictness = if self.existing.is_some() {
            Strictness::OnlyRoots
        } else {
            Strictness::AnyList
        };
        for list in others {
            warnings.extend(
                self.planner
                    .check_against(list, name, &content, strictness)?,
            );
        }
        let stale = self.planner.stale_evidence(&evidence, &content);
        Ok(Hashed {
            name,
            sha256: *content.main_digest(),
            is_changed: self.existing.is_some_and(|lines| {
                matches!(lines.look_up_path(name, &content), Listing::Changed(_))
            }),
            is_private_key: oversights::is_private_key(name, &content),
            stale: stale.map(|path| self.members.name_of(path)).collect(),
            warnings,
        })
    }

    /// It leaves out its own signatures, which grow in number as more people sign. It also leaves out stale evidence,
    /// so that this can be removed later.
    fn new_list(&self, hashed: &[Hashed<'_>], added: Option<&Release>) -> Result<Vec<u8>> {
        let stale: std::collections::HashSet<&String> =
            hashed.iter().flat_map(|file| &file.stale).collect();
        let own = self.own_signatures();
        let mut lines = Vec::new();
        for file in hashed {
            let name = file.name.to_owned();
            let may_be_left_out = own.contains(&name) || stale.contains(&name);
            if !may_be_left_out
                || !self
                    .members
                    .is_only_evidence(&name, |name| name == OUR_LIST)
            {
                lines.push((name, file.sha256));
            }
        }
        if lines.is_empty() {
            refuse!("{} holds no file to sign", self.members.folder.display());
        }
        if let Some((name, digest)) = added.map(naming::line_for) {
            let place = lines.partition_point(|(other, _)| *other < name);
            lines.insert(place, (name, digest));
        }
        let line = |(name, digest): (String, Digest)| format!("{}  {name}\n", digest.to_hex());
        let text: String = lines.into_iter().map(line).collect();
        limits::CHECKSUM_LIST.check(text.len())?;
        Ok(text.into_bytes())
    }

    /// The members that are named as signatures of the list, of any tool's.
    fn own_signatures(&self) -> Vec<String> {
        let paths = self
            .planner
            .signatures_beside(&self.members.path_of(self.list_name));
        paths
            .iter()
            .map(|path| self.members.name_of(path))
            .collect()
    }

    /// Has the verifier judge the folder as it will be once the list is a root, and stops at any difference.
    fn check_existing(&self, list: &ListFile, hashed: &[Hashed<'_>]) -> Result<Vec<String>> {
        let run = &self.planner.run;
        let survey = Survey::with_planned_root(self.members, list, run)?;
        let gaps = verdict::gaps(&survey, run);
        let mut warnings = Vec::new();
        let changed = hashed.iter().filter(|file| file.is_changed);
        let mut differences: Vec<String> = changed
            .map(|file| format!("{} has changed", file.name))
            .collect();
        differences.extend(survey.spellings.changes.iter().map(Error::to_string));
        let own = self.own_signatures();
        for name in gaps
            .uncovered
            .iter()
            .filter(|name| !files::is_temporary(name))
        {
            let may_be_root = run.policy.product.is_none();
            if may_be_root && self.planner.has_evidence(&self.members.path_of(name)) {
                warnings.push(format!(
                    "{name} is not in {}, so verify may refuse the folder until its own signatures meet the policy",
                    list.name
                ));
            } else if own.contains(name) && self.planner.policy().is_none() {
                warnings.push(format!(
                    "{name} is not known as a signature, so verify will refuse it as not covered"
                ));
            } else {
                differences.push(format!("{name} is new"));
            }
        }
        differences.extend(gaps.missing.iter().map(
            |name| match self.members.explain_missing(name) {
                Some(cause) => cause.to_string(),
                None if self.members.is_left_out(name) => {
                    format!("{name} is listed, so it cannot be excluded")
                }
                None => format!("{name} is gone"),
            },
        ));
        let apart = gaps.barred_roots.iter().filter(|name| **name != list.name);
        differences.extend(apart.map(|name| format!("{name} is new, and signed apart")));
        if differences.is_empty() {
            return Ok(warnings);
        }
        let path = self.members.path_of(&list.name);
        let error = Error::refused(format_args!(
            "the folder does not match {}: {}",
            path.display(),
            text::some_of(differences)
        ));
        let spare = match gaps.uncovered.is_empty() {
            true => "",
            false => "move the new files away, or leave them out with --exclude; ",
        };
        Err(error.with_hint(format_args!(
            "{spare}if the change is meant, remove {} and any signatures of it; everyone then signs again",
            list.name
        )))
    }

    fn warnings(&self, hashed: &[Hashed<'_>]) -> Vec<String> {
        let mut warnings: Vec<String> = hashed
            .iter()
            .flat_map(|file| file.warnings.clone())
            .collect();
        let folder = self.members.folder;
        for file in hashed {
            for stale in &file.stale {
                warnings.push(
                    match self.existing.is_some_and(|lines| lines.names(stale)) {
                        true => format!(
                            "{stale} is stale, but {} has it, so it must stay",
                            self.list_name
                        ),
                        false => {
                            Planner::stale_warning(&folder.join(stale), &folder.join(file.name))
                        }
                    },
                );
            }
        }
        let listed = hashed
            .iter()
            .filter(|file| self.existing.is_none_or(|lines| lines.names(file.name)));
        let names: Vec<&str> = listed.clone().map(|file| file.name).collect();
        let keys: Vec<&str> = listed
            .filter(|file| file.is_private_key)
            .map(|file| file.name)
            .collect();
        warnings.extend(oversights::warnings(&names, &keys));
        let published = hashed.iter().map(|file| file.name);
        warnings.extend(oversights::unportable(published.chain([self.list_name])));
        if !self.members.left_out.is_empty() {
            let names = text::some_of(&self.members.left_out);
            warnings.push(format!(
                "left out, and not to be published in this folder: {names}"
            ));
        }
        if self.existing.is_none() {
            warnings.extend(self.warnings_on_a_new_list());
        }
        warnings
    }

    fn warnings_on_a_new_list(&self) -> Vec<String> {
        let folder = self.members.folder;
        let mut warnings = Vec::new();
        for path in self
            .planner
            .finder()
            .foreign_beside(&folder.join(OUR_LIST))
            .unwrap_or_default()
        {
            warnings.push(format!(
                "{} is older than the new {OUR_LIST}, and may not fit it",
                path.display()
            ));
        }
        for list in signed_lists_above(folder) {
            warnings.push(format!(
                "{} will not cover the new {OUR_LIST}, so its folder will be refused",
                list.display()
            ));
        }
        for list in self.nearby.all() {
            let listed = list
                .lines
                .checksums()
                .into_iter()
                .flat_map(|checksums| checksums.paths());
            let gone = text::some_of(
                listed.filter(|name| !self.members.has(name) && !self.members.has(base_name(name))),
            );
            if !gone.is_empty() {
                warnings.push(format!(
                    "{} names files that are not here: {gone}",
                    list.name
                ));
            }
        }
        warnings
    }
}

/// Printing a list with such a name, as `sha256sum -c` does, could steer a terminal or show a line that is not there.
fn check_name(name: &str) -> Result<()> {
    if name.contains(text::is_unsafe) || name == "-" {
        let error = Error::refused(format_args!(
            "the name \"{name}\" cannot stand safely in a checksum list"
        ));
        return Err(error.with_hint("rename the file"));
    }
    archive::normalise(name).map(drop)
}
