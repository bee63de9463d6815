//! A single file or a digest. It passes by its own signatures, or by a root list beside it or given for it.

mod findings;
#[cfg(feature = "net")]
mod plan;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use countersign_core::artifact::Artifact;
use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::report::Verdict;
use countersign_core::{Context, Error, Result, files, limits};

use super::{Kind, Subject, is_final};
use crate::coverage::{Lines, ListFile, Listing, Lists, SignedList};
use crate::evidence::{EvidenceSet, Finder, frame};
use crate::inspect::{self, Claims, Item};
use crate::run::Run;
#[cfg(feature = "net")]
use crate::{
    policy::Policy,
    sign::{Job, Planner, Signer, SigningMethod},
};
use findings::{Findings, Found};

pub(super) struct File {
    artifact: Artifact,
    /// Whether the caller was promised that a pass vouches for every byte.
    needs_every_byte: bool,
}

impl Kind for File {
    fn verify(&self, run: &Run<'_>) -> Result<Verdict> {
        if let Some(path) = self.path() {
            path.metadata()
                .map_err(|cause| files::unreadable(path, &cause))?;
        }
        match self.path() {
            Some(path) if run.given.is_empty() => {
                let evidence = run.finder.evidence_of(path)?;
                self.verify_with(&evidence, &run.lists_beside(path), run)
            }
            _ => self.verify_with_given(run),
        }
    }

    fn inspect(&self, finder: &Finder) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        if let Some(path) = self.path() {
            items.extend(inspect::signed_file(path, finder)?);
            items.extend(self.inspect_lists_beside(path, finder)?);
        }
        match inspect::document(&self.artifact, items.is_empty()) {
            Ok(own) => items.extend(own),
            Err(error) if items.is_empty() => return Err(error),
            Err(_) => {}
        }
        Ok(items)
    }

    #[cfg(feature = "net")]
    fn signing_method(&self, signer: &Signer, policy: Option<&Policy>) -> Result<SigningMethod> {
        signer.detached_method(policy)
    }

    #[cfg(feature = "net")]
    fn plan(&self, planner: &Planner<'_>) -> Result<Job> {
        plan::plan(plan::regular_file(&self.artifact)?, planner).map(Job::Detached)
    }
}

impl File {
    pub(super) fn of(subject: &Subject) -> Self {
        Self {
            artifact: subject.artifact.clone(),
            needs_every_byte: subject.is_plain_file,
        }
    }

    /// Whether a list that is a root, or might be one, has the file's name or its digest.
    pub(super) fn may_be_in_a_root(&self, run: &Run<'_>) -> bool {
        let Some(path) = self.path() else {
            return true;
        };
        let mut searched = vec![run.lists_beside(path), run.given_lists()];
        if !run.given.signatures.is_empty() {
            searched.push(run.lists_under_given_signatures(path));
        }
        let mut needs = Needs::default();
        for lists in &searched {
            lists.add_required_digests(&mut needs);
        }
        let Ok(content) = self.artifact.read(&needs) else {
            return true;
        };
        let is_in_root = |found: &Found<'_, '_>| {
            let may_be_root = found.list.is_root || found.list.tally.check_decided().is_err();
            may_be_root && !found.is_silent()
        };
        searched.iter().any(|lists| {
            self.look_up_in(lists, &content, &run.finder)
                .iter()
                .any(is_in_root)
                || self.doubt_among(lists, &content, &run.finder).is_some()
        })
    }

    fn path(&self) -> Option<&Path> {
        if let Artifact::File(path) = &self.artifact {
            Some(path)
        } else {
            None
        }
    }

    /// Its path, with the name that its folder has for it.
    fn stored_path(&self, finder: &Finder) -> Option<PathBuf> {
        self.path().map(|path| finder.as_stored(path))
    }

    fn verify_with_given(&self, run: &Run<'_>) -> Result<Verdict> {
        let signatures = &run.given.signatures;
        let verdict = self.verify_with(signatures, &run.given_lists(), run)?;
        let Some(path) = self
            .path()
            .filter(|path| !is_final(&verdict) && !signatures.is_empty() && path.is_file())
        else {
            return Ok(verdict);
        };
        // The signatures may be for a list beside the file, under a name that does not say which.
        let lists = run.lists_under_given_signatures(path);
        if lists.is_plainly_empty() {
            Ok(verdict)
        } else {
            self.verify_with(signatures, &lists, run)
        }
    }

    /// The bytes are read once, for the signatures and the lists together.
    fn verify_with<'a>(
        &self,
        evidence: &EvidenceSet,
        lists: &Lists<SignedList<'a>>,
        run: &Run<'a>,
    ) -> Result<Verdict> {
        // Given evidence decides what may cover the file. It cannot silence a root that lies beside it.
        let mut passed_over = Vec::new();
        if let Some(path) = self.path().filter(|_| !run.given.is_empty()) {
            passed_over.push(run.lists_beside(path));
            if !run.given.signatures.is_empty() && path.is_file() {
                passed_over.push(run.lists_under_given_signatures(path));
            }
        }
        let mut needs = evidence.required_digests(Some(run.policy));
        for lists in passed_over.iter().map(Arc::as_ref).chain([lists]) {
            lists.add_required_digests(&mut needs);
        }
        run.finder.kinds.add_required_bytes(&mut needs);
        let content = self.read(&needs, run)?;
        let enclosed = self.signatures_inside(&content, run);
        let evidence = &evidence.and(&enclosed);

        let mut found = self.look_up_in(lists, &content, &run.finder);
        // A clear-signed subject is found among the lists too. The signatures of its text must not look like its own.
        let is_own_text =
            |list: &SignedList<'_>| list.is_enclosing && list.digest == *content.main_digest();
        found.retain(|found| !is_own_text(found.list) || found.is_contradiction());
        let others = passed_over
            .iter()
            .flat_map(|lists| self.look_up_in(lists, &content, &run.finder));
        found.extend(others.filter(Found::is_contradiction));
        let findings = Findings {
            file: self,
            run,
            evidence,
            own: evidence.verify(run, &content),
            is_enclosing: !enclosed.is_empty(),
            found,
        };
        let mut searched = passed_over.iter().map(Arc::as_ref).chain([lists]);
        let doubt = searched.find_map(|lists| self.doubt_among(lists, &content, &run.finder));
        let mut verdict = findings.verdict(doubt);
        verdict.digest = Some(*content.main_digest());
        let is_subject = |list: &&SignedList<'a>| list.digest == *content.main_digest();
        let itself = lists.all().iter().find(is_subject);
        if let Some(list) = itself.filter(|_| verdict.is_verified()) {
            if let (None, Some(lines)) = (&verdict.release, list.checksums()) {
                crate::release::name_by_list(&mut verdict, &list.name, lines, run);
            }
            let warning = match run.has_one_subject {
                true => {
                    "only the list itself was checked; verify its folder to check the files in it"
                }
                false => "this pass is for the list itself, and not for the files in it",
            };
            verdict.warnings.push(warning.to_owned());
        }
        Ok(verdict)
    }

    fn signatures_inside(&self, content: &Content, run: &Run<'_>) -> EvidenceSet {
        let path = self.path().filter(|_| !self.needs_every_byte);
        let may_vouch = || frame::check_may_vouch(path, &run.given);
        let name = self.artifact.to_string();
        run.finder
            .kinds
            .enclosed_in_content(&name, content, may_vouch)
    }

    fn read(&self, needs: &Needs, run: &Run<'_>) -> Result<Content> {
        let Some(path) = self.path() else {
            return self.artifact.read(needs);
        };
        let watch = |done, total| {
            if run.has_one_subject {
                run.progress(done, total);
            }
        };
        run.subjects.read_once(path, needs, || {
            Content::from_file_watched(path, needs, &watch)
        })
    }

    fn look_up_in<'l, 'a>(
        &self,
        lists: &'l Lists<SignedList<'a>>,
        content: &Content,
        finder: &Finder,
    ) -> Vec<Found<'l, 'a>> {
        let stored = self.stored_path(finder);
        let look_up = |list: &'l SignedList<'a>| Found {
            list,
            listing: match &list.lines {
                Some(lines) => self.look_up(lines, list.path.as_deref(), content, finder),
                None => Listing::Absent,
            },
        };
        lists
            .that_may_have(stored.as_deref().and_then(name_of), Some(content))
            .map(look_up)
            .collect()
    }

    /// Why one of the lists might refuse the file, for all that the budget had room to learn.
    fn doubt_among(
        &self,
        lists: &Lists<SignedList<'_>>,
        content: &Content,
        finder: &Finder,
    ) -> Option<Error> {
        let stored = self.stored_path(finder);
        let doubt = |list: &SignedList<'_>| {
            list.doubt(|lines| self.look_up(lines, list.path.as_deref(), content, finder))
        };
        let mut relevant = lists.that_may_have(stored.as_deref().and_then(name_of), Some(content));
        lists.cut_short.clone().or_else(|| relevant.find_map(doubt))
    }

    /// A list in a folder above the file may have it by its whole path.
    fn look_up(
        &self,
        lines: &Lines,
        list: Option<&Path>,
        content: &Content,
        finder: &Finder,
    ) -> Listing {
        let respelt = self.path_as_listed(lines, finder);
        let file = respelt.as_deref().or(self.path());
        let path = file
            .zip(list)
            .and_then(|(file, list)| path_from(files::folder_of(list), file));
        match path.filter(|path| lines.names(path)) {
            Some(path) => lines.look_up_path(&path, content),
            None => lines.look_up_download(file.and_then(name_of), content),
        }
    }

    /// Its path, if the list has it under another name that opens it too. On Windows and macOS, `app` opens `App`.
    fn path_as_listed(&self, lines: &Lines, finder: &Finder) -> Option<PathBuf> {
        let path = self.path()?;
        let typed = name_of(path)?;
        if lines.has(typed) {
            return None;
        }
        let stored = finder.as_stored(path);
        let spellings: Vec<&str> = lines.spellings_of(name_of(&stored)?).collect();
        if spellings.contains(&typed) {
            return None;
        }
        let mut others = spellings.into_iter().map(|name| path.with_file_name(name));
        others.find(|other| files::is_same_file(other, path))
    }

    /// The signed lists beside the file that speak of it, and their evidence.
    fn inspect_lists_beside(&self, path: &Path, finder: &Finder) -> Result<Vec<Item>> {
        let mut needs = Needs::default();
        let mut lists = Vec::new();
        let mut total_size = 0usize;
        for path in finder
            .signed_or_enclosing_in(files::folder_of(path))
            .unwrap_or_default()
        {
            let Some(list) = ListFile::load(&path) else {
                continue;
            };
            let mut list = budget::at_most(Work::READING, || list.with_enclosed(finder.kinds));
            let lines = list.lines();
            total_size = total_size
                .saturating_add(lines.size_in_memory())
                .saturating_add(list.enclosed.size());
            limits::CLAIMS.check(total_size).within(&list.name)?;
            lines.add_required_digests(&mut needs);
            list.bytes = Vec::new();
            lists.push((list, lines));
        }
        if lists.is_empty() || !path.is_file() {
            return Ok(Vec::new());
        }
        let content = self.artifact.read(&needs)?;
        let mut claims = Claims::default();
        for (list, lines) in lists {
            let listing = self.look_up(&lines, None, &content, finder);
            if matches!(listing, Listing::Absent) {
                continue;
            }
            claims.extend(list.enclosed.describe()?)?;
            let evidence = list
                .path
                .as_deref()
                .map(|path| finder.evidence_or_why_not(path));
            let Some(evidence) = evidence.filter(|evidence| !evidence.is_empty()) else {
                continue;
            };
            let mut item = inspect::signed_list(&list.name, &lines);
            match listing {
                Listing::Same(listed) => {
                    item.add("this file", format_args!("is listed as {listed}"))
                }
                Listing::Changed(error) | Listing::Namesake(_, error) => {
                    item.add("this file", error)
                }
                Listing::DamagedWithDigest(_) | Listing::DamagedWithName(_) | Listing::Absent => {}
            }
            claims.extend(vec![item])?;
            claims.extend(evidence.describe()?)?;
        }
        Ok(claims.into())
    }
}

fn name_of(path: &Path) -> Option<&str> {
    path.file_name()?.to_str()
}

/// The path of `file` as a list in `folder` writes it, if it lies in a folder below.
fn path_from(folder: &Path, file: &Path) -> Option<String> {
    if folder == files::folder_of(file) {
        return None;
    }
    let file = files::folder_of(file)
        .canonicalize()
        .ok()?
        .join(file.file_name()?);
    let below = file.strip_prefix(folder.canonicalize().ok()?).ok()?;
    let parts: Option<Vec<&str>> = below.iter().map(|part| part.to_str()).collect();
    parts.map(|parts| parts.join("/"))
}
