//! Which files are roots, which are covered, and which are missing.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::path::Path;

use countersign_core::{Error, text};

use super::signed_file::SignedFile;
use crate::coverage::{Checksums, SignedList};
use crate::release;
use crate::run::Run;
use crate::subject::folder::survey::{Examined, Survey};

/// The files of a folder, sorted by what covers them.
pub(super) struct Coverage<'s, 'a> {
    pub(super) survey: &'s Survey<'s, 'a>,
    pub(super) run: &'s Run<'a>,
    /// The roots that a pass rests on. Lists come first, and the fullest list before the others.
    pub(super) roots: Vec<SignedFile<'s, 'a>>,
    /// The files that are neither covered nor evidence.
    pub(super) uncovered: Vec<&'s Examined<'a>>,
    /// The signatures that need no cover, though nothing verified them.
    pub(super) unchecked_evidence: Vec<&'s str>,
    /// Why a file that is named as a signature could not be told from any other.
    pub(super) unread: Option<Error>,
}

impl<'s, 'a> Coverage<'s, 'a> {
    pub(super) fn of(survey: &'s Survey<'s, 'a>, run: &'s Run<'a>) -> Self {
        let mut coverage = Self {
            survey,
            run,
            roots: deciding_roots(survey),
            uncovered: Vec::new(),
            unchecked_evidence: Vec::new(),
            unread: None,
        };
        let counted = counted_evidence(survey);
        let certificates = run.lookups.counted_certificates();
        let tried: HashSet<&String> = survey.files.iter().flat_map(|file| &file.tried).collect();
        for file in survey
            .files
            .iter()
            .filter(|file| !survey.is_listed(&file.name) && !file.is_root)
        {
            let path = survey.members.path_of(&file.name);
            if counted.contains(path.as_path())
                || survey.given_inside.contains(&file.name)
                || (certificates.contains(&path) && survey.members.is_only_certificate(&file.name))
            {
                continue;
            }
            let is_only_evidence = survey.is_only_evidence(&file.name);
            if let Err(error) = &is_only_evidence {
                coverage
                    .unread
                    .get_or_insert(error.clone().within(&file.name));
            }
            if is_only_evidence != Ok(true) {
                coverage.uncovered.push(file);
            } else if !tried.contains(&file.name) {
                coverage.unchecked_evidence.push(&file.name);
            }
        }
        coverage
    }

    /// Each name, with a list that has it.
    pub(super) fn missing_files(&self) -> Vec<(&'s str, &'s str)> {
        let mut missing = Vec::new();
        for root in self
            .roots
            .iter()
            .filter(|root| !self.survey.is_listed(root.name))
        {
            let names = root.checksums().into_iter().flat_map(Checksums::paths);
            let spared = self.release_file_in(root);
            missing.extend(
                names
                    .filter(|name| !self.survey.is_here(name) && Some(*name) != spared)
                    .map(|name| (name, root.name)),
            );
        }
        missing.sort_unstable();
        missing.dedup_by_key(|(name, _)| *name);
        missing
    }

    /// Its line says all that it holds, so nobody need download it.
    fn release_file_in(&self, list: &SignedFile<'s, 'a>) -> Option<&'s str> {
        let product = self.run.policy.product.as_ref()?;
        let named = release::file::named_in(list.name, list.checksums()?, product);
        named.ok().map(|named| named.path)
    }

    pub(super) fn listed_files(&self) -> impl Iterator<Item = &'s String> {
        self.survey
            .members
            .names
            .iter()
            .filter(|name| self.survey.is_listed(name))
    }

    pub(super) fn list_names(&self) -> String {
        let lists = self.roots.iter().filter(|root| root.checksums().is_some());
        text::some_of(lists.map(|root| root.name))
    }

    pub(super) fn short_files(&self) -> Vec<SignedFile<'s, 'a>> {
        let survey = self.survey;
        let members = self
            .uncovered
            .iter()
            .filter_map(|file| SignedFile::of_member(file, survey));
        let from_elsewhere = survey
            .lists
            .all()
            .iter()
            .filter(|list| !list.is_root && !survey.members.has(&list.name));
        let mut tried: Vec<_> = members
            .chain(from_elsewhere.map(SignedFile::of_list))
            .collect();
        if self.run.given.signatures.is_empty() {
            return tried;
        }
        // Given signatures are tried on every file. That they are not for some file says nothing about it.
        if self.roots.is_empty() && !tried.iter().any(|file| file.tally.may_have_credits()) {
            return tried
                .into_iter()
                .min_by_key(|file| file.list.is_none())
                .into_iter()
                .collect();
        }
        tried.retain(|file| file.tally.may_have_credits());
        tried
    }
}

/// The evidence that counts for another file. A signature inside a file does not make that file mere evidence.
fn counted_evidence<'s>(survey: &'s Survey<'_, '_>) -> HashSet<&'s Path> {
    let tallies = survey.files.iter().filter_map(|file| file.tally.as_ref());
    tallies
        .flat_map(|tally| tally.mere_signature_files())
        .collect()
}

/// The roots that no root list has, and any listed list that alone covers some file.
fn deciding_roots<'s, 'a>(survey: &'s Survey<'s, 'a>) -> Vec<SignedFile<'s, 'a>> {
    let is_outermost = |list: &SignedList<'_>| !survey.is_listed(&list.name);
    let is_needed = |list: &SignedFile<'_, '_>| {
        let mut names = list.checksums().into_iter().flat_map(Checksums::paths);
        names.any(|name| survey.is_here(name) && !survey.lists_of(name).any(is_outermost))
    };
    let lists = survey
        .lists
        .all()
        .iter()
        .filter(|list| list.is_root)
        // A damaged list covers no more than its own file.
        .filter(|list| list.checksums().is_some() || !survey.is_barred_frame(&list.name))
        .map(SignedFile::of_list);
    let mut roots: Vec<_> = lists
        .filter(|list| !survey.is_listed(list.name) || is_needed(list))
        .collect();
    roots.sort_by_key(|list| {
        let length = list.checksums().map(|checksums| checksums.paths().count());
        (survey.is_listed(list.name), Reverse(length))
    });

    let others = survey
        .files
        .iter()
        .filter(|file| !survey.is_listed(&file.name) && file.is_root);
    let others = others.filter_map(|file| SignedFile::of_member(file, survey));
    roots.extend(others.filter(|file| file.list.is_none()));
    roots
}
