//! Finding out what covers each file of a folder. The lists are verified first, and then each file is read once.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use countersign_core::{Error, ErrorKind, Result, budget, limits};
use rayon::prelude::*;

use super::allowance::Allowance;
use super::members::{Members, Reader};
use super::spellings::Spellings;
use crate::coverage::{Lines, ListFile, Listing, Lists, OUR_LIST, RootSizes, SignedList};
use crate::evidence::{EvidenceName, EvidenceSet, foreign, frame};
use crate::run::Run;
use crate::tally::Tally;

const LONGEST_IN_PARALLEL: usize = 64 * 1024;

/// What is known of a folder, before any rule is applied.
pub(super) struct Survey<'f, 'a> {
    pub(super) members: &'f Members<'f>,
    /// The lists with evidence at the top of the folder, and those that were given from elsewhere.
    pub(super) lists: Lists<SignedList<'a>>,
    /// One for each member, in their order.
    pub(super) files: Vec<Examined<'a>>,
    /// The members that the user gave as evidence, and that are well-formed as such.
    pub(super) given_inside: HashSet<String>,
    /// The members that start as lists, and are too long to be read as such.
    pub(super) too_long: HashMap<String, Error>,
    pub(super) allowance: Allowance,
    pub(super) spellings: Spellings,
    /// The members that hold a text with its signatures, and are no mere copy of a root list.
    enclosing: HashSet<String>,
    /// The place in `lists` of each, by its name.
    places: HashMap<String, usize>,
    /// For each name in a root list, the places of the roots that have it.
    listed: HashMap<String, Vec<usize>>,
    /// The folder's lists under the evidence beside them, if other evidence was given. They can only refuse.
    passed_over: Option<Arc<Lists<SignedList<'a>>>>,
}

/// One member.
pub(super) struct Examined<'a> {
    pub(super) name: String,
    /// How it differs from a root list that has it, or from one that might be a root.
    pub(super) change: Option<Error>,
    /// The fault of a root that is a damaged list, and that has this file's name but not its digest.
    pub(super) doubt: Option<Error>,
    /// Its own signatures, if any were tried.
    pub(super) tally: Option<Box<Tally<'a>>>,
    /// The members that were tried as its evidence.
    pub(super) tried: Vec<String>,
    pub(super) is_root: bool,
    /// Why the signatures inside it do not count for it. They may still make its text a list that covers other files.
    pub(super) barred_frame: Option<Error>,
}

impl Examined<'_> {
    fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            change: None,
            doubt: None,
            tally: None,
            tried: Vec::new(),
            is_root: false,
            barred_frame: None,
        }
    }
}

impl<'f, 'a> Survey<'f, 'a> {
    pub(super) fn of(members: &'f Members<'f>, run: &Run<'a>) -> Result<Self> {
        let mut survey = Self::with_lists(members, None, run)?;
        let progress = run
            .options
            .progress
            .as_ref()
            .filter(|_| run.has_one_subject);
        survey.files =
            members.examine_each(progress, |name, reader| survey.examine(name, reader, run))?;
        Ok(survey)
    }

    /// The folder as it will be once enough have signed `list`. The files in it are taken to match, and are not read.
    #[cfg(feature = "net")]
    pub(super) fn with_planned_root(
        members: &'f Members<'f>,
        list: &ListFile,
        run: &Run<'a>,
    ) -> Result<Self> {
        let mut survey = Self::with_lists(members, Some(list), run)?;
        survey.files = members.examine_each(None, |name, reader| match survey.is_listed(name) {
            true => Ok(Examined::new(name)),
            false => survey.examine(name, reader, run),
        })?;
        Ok(survey)
    }

    fn with_lists(
        members: &'f Members<'f>,
        planned: Option<&ListFile>,
        run: &Run<'a>,
    ) -> Result<Self> {
        let mut too_long = HashMap::new();
        let encloses = |name: &&String| members.encloses(name, run.finder.kinds);
        let mut enclosing = HashSet::new();
        if run.finder.kinds.may_be_enclosed() {
            enclosing = members.names.par_iter().filter(encloses).cloned().collect();
        }
        let may_have_evidence = |name: &&String| {
            !run.given.is_empty() || members.may_have_evidence(name) || enclosing.contains(*name)
        };
        let allowance = Allowance {
            files: members.names.iter().filter(may_have_evidence).count(),
        };
        let mut lists = verify_lists(members, &enclosing, allowance, run, &mut too_long)?;
        let copies = copies_of_roots(&lists);
        lists.retain(|list| !copies.contains(&list.name));
        enclosing.retain(|name| !copies.contains(name));
        if let Some(planned) = planned {
            lists.retain(|list| list.name != planned.name);
            let mut root = SignedList::verify(
                planned,
                &members.evidence_of(&planned.name, &run.finder)?,
                run,
            );
            root.is_root = true;
            root.lines = Some(planned.lines());
            lists.push(root);
        }

        let mut listed: HashMap<String, Vec<usize>> = HashMap::new();
        for (place, list) in lists.iter().enumerate().filter(|(_, list)| list.is_root) {
            let checksums = list.lines.as_ref().and_then(Lines::checksums);
            for name in checksums
                .into_iter()
                .flat_map(|checksums| checksums.paths())
            {
                listed.entry(name.to_owned()).or_default().push(place);
            }
        }
        let passed_over =
            (!run.given.is_empty()).then(|| run.lists_beside(&members.path_of(OUR_LIST)));
        let others = passed_over.iter().flat_map(|lists| lists.all());
        let spellings = Spellings::of(members, lists.iter().chain(others))?;
        for (name, member) in &spellings.pairs {
            if let Some(places) = listed.get(name).cloned() {
                listed.entry(member.clone()).or_default().extend(places);
            }
        }
        let well_formed = run.given.signatures.files().filter(|file| {
            file.evidence.fault().is_none() && file.evidence.enclosed_text().is_none()
        });
        Ok(Self {
            members,
            places: lists
                .iter()
                .map(|list| list.name.clone())
                .zip(0..)
                .collect(),
            lists: lists.into_iter().collect(),
            files: Vec::new(),
            given_inside: well_formed
                .filter_map(|file| members.find(file.path.as_ref()?))
                .collect(),
            too_long,
            allowance,
            enclosing,
            listed,
            spellings,
            passed_over,
        })
    }

    /// Whether a listed file is here, under this or another spelling that the disk takes for it.
    pub(super) fn is_here(&self, name: &str) -> bool {
        self.members.has(name) || self.spellings.has(name)
    }

    /// Whether a root list has this name.
    pub(super) fn is_listed(&self, name: &str) -> bool {
        self.listed.contains_key(name)
    }

    /// See [`Members::is_only_evidence`]. It is an error if the budget had no room to tell.
    pub(super) fn is_only_evidence(&self, name: &str) -> Result<bool> {
        if foreign::parse_any_name(name.as_bytes()).is_none() {
            return Ok(false);
        }
        self.allowance.run(self.members.size_of(name), || {
            let is_evidence = self
                .members
                .is_only_evidence(name, |name| self.is_listed(name));
            budget::check().map(|()| is_evidence)
        })
    }

    /// The root lists that have this name.
    pub(super) fn lists_of(&self, name: &str) -> impl Iterator<Item = &SignedList<'a>> {
        let places = self.listed.get(name).into_iter().flatten();
        places.filter_map(|&place| self.lists.all().get(place))
    }

    pub(super) fn list_named(&self, name: &str) -> Option<&SignedList<'a>> {
        self.lists.all().get(*self.places.get(name)?)
    }

    /// Whether it is a member of which no more than the text inside can be signed.
    pub(super) fn is_barred_frame(&self, name: &str) -> bool {
        let place = self
            .files
            .binary_search_by(|file| file.name.as_str().cmp(name));
        let file = place.ok().and_then(|place| self.files.get(place));
        file.is_some_and(|file| file.barred_frame.is_some() && !file.is_root)
    }

    /// The evidence to try on a member, and the names of the members among it that were found beside it.
    fn evidence_for(&self, name: &str, run: &Run<'a>) -> Result<(EvidenceSet, Vec<String>)> {
        if !run.given.is_empty() {
            let needs_signatures = !self.is_listed(name) && !self.given_inside.contains(name);
            let evidence = if needs_signatures {
                run.given.signatures.clone()
            } else {
                EvidenceSet::default()
            };
            return Ok((evidence, Vec::new()));
        }
        // A covered file is plain data. Its bundles are tried only so that the report can speak of them.
        let evidence = if self.is_listed(name) {
            let mut beside = self.members.evidence_beside(name, &run.finder)?;
            beside.retain(|path| !self.is_listed(&self.members.name_of(path)));
            beside.truncate(self.allowance.tried_on_covered_file());
            EvidenceSet::load(&beside)
        } else {
            self.members.evidence_of(name, &run.finder)?
        };
        let paths = evidence.files().filter_map(|file| file.path.as_ref());
        let names = paths.map(|path| self.members.name_of(path)).collect();
        Ok((evidence, names))
    }

    fn examine(&self, name: &str, reader: &mut Reader<'_>, run: &Run<'a>) -> Result<Examined<'a>> {
        let size = size_of_evidence(name, self.enclosing.contains(name), self.members, run);
        self.allowance
            .run(size, || self.examine_within_budget(name, reader, run))
    }

    fn examine_within_budget(
        &self,
        name: &str,
        reader: &mut Reader<'_>,
        run: &Run<'a>,
    ) -> Result<Examined<'a>> {
        let (mut evidence, tried) = self.evidence_for(name, run)?;
        let mut examined = Examined {
            tried,
            ..Examined::new(name)
        };
        let path = self.members.path_of(name);
        let own_list = self.list_named(name);
        let has_frame =
            self.enclosing.contains(name) || own_list.is_some_and(|list| list.is_enclosing);
        let needs_frame = has_frame && !self.is_listed(name);
        let may_vouch = || frame::check_may_vouch(Some(&path), &run.given);
        if needs_frame {
            examined.barred_frame = may_vouch().err();
        }
        // A root's tally counts the signatures inside it, and so is not that of the file if those are barred.
        if let Some(list) = own_list.filter(|list| !list.is_root || examined.barred_frame.is_none())
        {
            examined.tally = Some(Box::new(list.tally.clone()));
            examined.is_root = list.is_root;
            evidence = EvidenceSet::default();
        }
        let lists = self.lines_that_name(name);
        let unsettled = self.unsettled_that_name(name);
        let is_enclosing = needs_frame && examined.tally.is_none();
        if lists.is_empty() && unsettled.is_empty() && evidence.is_empty() && !is_enclosing {
            return Ok(examined);
        }

        let mut needs = evidence.required_digests(Some(run.policy));
        let unsettled_lines = unsettled.iter().filter_map(|list| list.lines.as_ref());
        for lines in lists.iter().copied().chain(unsettled_lines) {
            lines.add_required_digests(&mut needs);
        }
        if is_enclosing {
            run.finder.kinds.add_required_bytes(&mut needs);
        }
        let content = run
            .subjects
            .read_once(&path, &needs, || reader.hash(name, &needs))?;
        if is_enclosing {
            evidence.extend(run.finder.kinds.enclosed_in_content(
                &path.display().to_string(),
                &content,
                may_vouch,
            ));
        }
        for list in unsettled {
            if let Some(doubt) = list.doubt(|lines| lines.look_up_path(name, &content)) {
                examined.change = Some(doubt.within(name));
            }
        }
        for lines in lists {
            match lines.look_up_path(name, &content) {
                Listing::Changed(error) => examined.change = Some(error),
                Listing::DamagedWithName(error) => examined.doubt = Some(error),
                Listing::Same(_)
                | Listing::Namesake(..)
                | Listing::DamagedWithDigest(_)
                | Listing::Absent => {}
            }
        }
        if !evidence.is_empty() {
            let mut tally = evidence.verify(run, &content);
            tally.abridge(self.allowance.told_rejections());
            examined.is_root = tally.is_met();
            examined.tally = Some(Box::new(tally));
        }
        Ok(examined)
    }

    /// The lines of the roots that speak of a member. A damaged list that is itself listed is plain data.
    fn lines_that_name(&self, name: &str) -> Vec<&Lines> {
        let is_plain_data = |list: &SignedList<'_>| {
            list.lines
                .as_ref()
                .is_some_and(|lines| lines.damage().is_some())
                && self.is_listed(&list.name)
        };
        let own = self.lists.that_may_have(Some(name), None);
        let own = own.filter(|list| !is_plain_data(list));
        let roots = own
            .chain(self.passed_over_that_may_have(name))
            .filter(|list| list.is_root);
        roots
            .filter_map(|list| list.lines.as_ref())
            .filter(|lines| lines.names(name))
            .collect()
    }

    /// The lists that speak of a member, and that might be roots for all that the budget had room to learn.
    fn unsettled_that_name(&self, name: &str) -> Vec<&SignedList<'a>> {
        let own = self.lists.that_may_have(Some(name), None);
        own.chain(self.passed_over_that_may_have(name))
            .filter(|list| list.lines.as_ref().is_some_and(|lines| lines.names(name)))
            .filter(|list| list.tally.is_unsettled())
            .collect()
    }

    fn passed_over_that_may_have(&self, name: &str) -> impl Iterator<Item = &SignedList<'a>> {
        let all = self.passed_over.iter();
        all.flat_map(move |lists| lists.that_may_have(Some(name), None))
    }

    /// Why a list whose lines the budget had no room for might refuse any member.
    pub(super) fn doubt(&self) -> Option<Error> {
        let passed_over = self.passed_over.as_deref();
        let mut all = passed_over
            .into_iter()
            .chain([&self.lists])
            .flat_map(Lists::all);
        let cut_short = passed_over.and_then(|lists| lists.cut_short.clone());
        cut_short.or_else(|| all.find_map(|list| list.doubt(|_| Listing::Absent)))
    }
}

/// Finds the lists at the top that have evidence, adds those that were given, and verifies them all.
fn verify_lists<'a>(
    members: &Members<'_>,
    enclosing: &HashSet<String>,
    allowance: Allowance,
    run: &Run<'a>,
    too_long: &mut HashMap<String, Error>,
) -> Result<Vec<SignedList<'a>>> {
    let mut lists = Vec::new();
    let mut given_at_top = HashSet::new();
    for list in &run.given.lists {
        match list.path.as_ref().and_then(|path| members.find(path)) {
            Some(name) if !name.contains('/') => _ = given_at_top.insert(name),
            _ => lists.push(SignedList::verify_given(list, run)),
        }
    }
    // A name stands for a member, so a list from elsewhere must not pass for one.
    for list in &mut lists {
        while members.has(&list.name) {
            list.name = format!("the given {}", list.name);
        }
    }

    let mut candidates = Vec::new();
    for name in members.names.iter().filter(|name| !name.contains('/')) {
        let has_evidence = match run.given.is_empty() {
            true => members.may_have_evidence(name),
            false => !run.given.signatures.is_empty() || given_at_top.contains(name),
        };
        if has_evidence || enclosing.contains(name) {
            candidates.push(name);
        }
    }
    let verify = |name: &&String| {
        let size = size_of_evidence(name, enclosing.contains(*name), members, run);
        verify_list(
            name,
            given_at_top.contains(*name),
            members,
            (allowance, size),
            run,
        )
    };
    // A list is held whole while it is verified, so the long ones wait for their turn.
    let is_short = |name: &&String| members.size_of(name) <= LONGEST_IN_PARALLEL;
    let early = candidates
        .par_iter()
        .map(|name| is_short(name).then(|| verify(name)));
    let mut sizes = RootSizes::default();
    for (name, early) in candidates.iter().zip(early.collect::<Vec<_>>()) {
        match early.unwrap_or_else(|| verify(name)) {
            Ok(Some(list)) => {
                sizes.add(&list)?;
                lists.push(list);
            }
            Ok(None) => {}
            Err(error) if error.kind() == ErrorKind::Unreachable => return Err(error),
            Err(error) => _ = too_long.insert((*name).clone(), error),
        }
    }
    Ok(lists)
}

/// The clear-signed lists that count as signatures of the root which they are named for, and so only repeat it.
fn copies_of_roots(lists: &[SignedList<'_>]) -> HashSet<String> {
    let roots = lists
        .iter()
        .filter(|list| list.is_root && !list.is_enclosing);
    let roots: HashMap<&[u8], _> = roots.map(|root| (root.name.as_bytes(), root)).collect();
    let is_copy = |list: &SignedList<'_>| {
        let named = EvidenceName::parse_any(list.name.as_bytes())?;
        let root = named.signed_names().find_map(|name| roots.get(name))?;
        let counts = root.tally.counts_from(list.path.as_ref()?);
        Some(counts && list.checksums() == root.checksums())
    };
    let copies = lists
        .iter()
        .filter(|list| list.is_enclosing && is_copy(list) == Some(true));
    copies.map(|list| list.name.clone()).collect()
}

/// Gives `None` if the file is no list, or has no evidence. `size` is that of its evidence.
fn verify_list<'a>(
    name: &str,
    was_given: bool,
    members: &Members<'_>,
    (allowance, size): (Allowance, usize),
    run: &Run<'a>,
) -> Result<Option<SignedList<'a>>> {
    // The list is part of the subject, so reading it is no work on evidence.
    let file = members.reader().open(name)?;
    let list = ListFile::read(file, name, &members.path_of(name));
    if matches!(list, Ok(None)) {
        return Ok(None);
    }
    allowance.run(size, || {
        let list = list.map(|list| list.map(|list| list.with_enclosed(run.finder.kinds)));
        let mut verified = if was_given {
            list?.map(|list| SignedList::verify_given(&list, run))
        } else if run.given.is_empty() {
            let evidence = members.evidence_of(name, &run.finder)?;
            if evidence.is_empty() && list.is_err() {
                return Ok(None);
            }
            let verify = |list: ListFile| {
                let signed = SignedList::verify_found(&list, &evidence, run)?;
                Some(signed.with_lines_of(&list))
            };
            list?.and_then(verify)
        } else {
            list?.map(|list| SignedList::verify(&list, &run.given.signatures, run))
        };
        if let Some(list) = &mut verified {
            list.tally.abridge(allowance.told_rejections());
        }
        Ok(verified)
    })
}

/// The bytes of the evidence that may be tried on a member.
fn size_of_evidence(name: &str, is_enclosing: bool, members: &Members<'_>, run: &Run<'_>) -> usize {
    let beside = members.size_of_evidence(name, &run.finder);
    let inside = match is_enclosing {
        true => members.size_of(name).min(limits::detached::FILE.max),
        false => 0,
    };
    beside
        .saturating_add(inside)
        .saturating_add(run.given.signatures.size())
}
