//! Which kinds of evidence are looked for.
//!
//! A kind that only its own credential admits is not looked for under a policy without that credential. Such files
//! then take none of the budget, and cannot change a verdict.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::{Error, Result, limits};

use super::{EvidenceFile, EvidenceName, EvidenceSet, KINDS, Kind, armour};
use crate::policy::Policy;

/// What a kind has if only a credential of its own admits it. That credential is named as the kind's `format` is.
pub(super) struct OwnCredential {
    /// The words complete "it is ...".
    pub(super) noun: &'static str,
    /// Whether a file that starts with these bytes is meant to hold a text with its signatures.
    pub(super) encloses: Option<fn(&[u8]) -> bool>,
}

/// The default is every kind.
#[derive(Clone, Copy, Default)]
pub(crate) struct Kinds {
    is_left_out: [bool; KINDS.len()],
}

impl Kinds {
    pub(crate) fn for_policy(policy: &Policy) -> Self {
        let mut kinds = Self::default();
        for (kind, is_left_out) in KINDS.iter().zip(&mut kinds.is_left_out) {
            let mut credentials = policy.credentials();
            *is_left_out = kind.own_credential.is_some()
                && !credentials
                    .any(|(_, one)| one.own_kind().is_some_and(|own| own.format == kind.format));
        }
        kinds
    }

    fn iter(self) -> impl Iterator<Item = &'static Kind> {
        let all = KINDS.iter().zip(self.is_left_out);
        all.filter_map(|(&kind, is_left_out)| (!is_left_out).then_some(kind))
    }

    /// Says why a file of this kind is not read, if it is not.
    pub(super) fn check_reads(self, kind: &Kind, length: usize) -> Result<()> {
        let Some(own) = &kind.own_credential else {
            return Ok(());
        };
        if self.iter().any(|wanted| wanted.format == kind.format) {
            return limits::detached::FILE.check(length);
        }
        let error = Error::refused(format_args!("it is {}", own.noun));
        Err(error.with_hint(format_args!(
            "only a signer such as {{ {} = \"KEY\" }} takes one, and the policy has none",
            kind.format
        )))
    }

    /// A name under one of the endings that other kinds of file have too.
    pub(super) fn parse_shared(self, name: &[u8]) -> Option<EvidenceName<'_>> {
        let mut kinds = self.iter();
        kinds.find_map(|kind| EvidenceName::with_ending(name, kind.shared_endings, true))
    }

    pub(super) fn parse_any(self, name: &[u8]) -> Option<EvidenceName<'_>> {
        EvidenceName::parse(name).or_else(|| self.parse_shared(name))
    }

    /// Whether any of them can be inside the file that it is for.
    pub(crate) fn may_be_enclosed(self) -> bool {
        self.tests_of_enclosing().next().is_some()
    }

    pub(crate) fn are_enclosed_in(self, start: &[u8]) -> bool {
        self.tests_of_enclosing().any(|encloses| encloses(start))
    }

    fn tests_of_enclosing(self) -> impl Iterator<Item = fn(&[u8]) -> bool> {
        self.iter()
            .filter_map(|kind| kind.own_credential.as_ref()?.encloses)
    }

    /// Whether the file is meant to hold a text with its signatures. Little of it is read.
    pub(crate) fn are_enclosed_in_file(self, file: File) -> bool {
        let mut start = Vec::with_capacity(armour::START);
        let read = file.take(armour::START as u64).read_to_end(&mut start);
        read.is_ok() && self.are_enclosed_in(&start)
    }

    /// The signatures that these bytes hold of their own text.
    pub(crate) fn enclosed_in(self, name: &str, bytes: &[u8]) -> EvidenceSet {
        let parse = || EvidenceFile {
            is_inside: true,
            ..EvidenceFile::parse(name.to_owned(), bytes, self)
        };
        let file = self.are_enclosed_in(bytes).then(parse);
        EvidenceSet(file.into_iter().map(Arc::new).collect())
    }

    /// Notes what [`Kinds::enclosed_in_content`] will need.
    pub(crate) fn add_required_bytes(self, needs: &mut Needs) {
        if self.may_be_enclosed() {
            needs.bytes(limits::detached::FILE.max);
        }
    }

    /// As [`Kinds::enclosed_in`], as evidence of the whole of `content`. `may_vouch` is what
    /// [`check_may_vouch`](super::frame::check_may_vouch) says of it.
    pub(crate) fn enclosed_in_content(
        self,
        name: &str,
        content: &Content,
        may_vouch: impl Fn() -> Result<()>,
    ) -> EvidenceSet {
        let mut enclosed = self.enclosed_in_stream(name, content);
        for file in &mut enclosed.0 {
            if file.evidence.enclosed_text().is_some()
                && let Err(error) = may_vouch()
            {
                *file = Arc::new(file.barred(error));
            }
        }
        enclosed
    }

    fn enclosed_in_stream(self, name: &str, content: &Content) -> EvidenceSet {
        match content.bytes() {
            Some(bytes) => budget::at_most(Work::READING, || self.enclosed_in(name, bytes)),
            None if self.are_enclosed_in(content.start()) => {
                EvidenceSet::unread(name.as_ref(), limits::detached::FILE.exceeded())
            }
            None => EvidenceSet::default(),
        }
    }
}
