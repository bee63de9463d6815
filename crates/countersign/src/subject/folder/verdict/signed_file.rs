//! A file that has signatures of its own, and what it says if it is a list.

use countersign_core::Error;
use countersign_core::report::{Checks, Standing};

use super::FORMAT;
use crate::coverage::{Checksums, SignedList};
use crate::subject::folder::survey::{Examined, Survey};
use crate::tally::Tally;

/// A file with its own signatures.
#[derive(Clone, Copy)]
pub(super) struct SignedFile<'s, 'a> {
    pub(super) name: &'s str,
    pub(super) tally: &'s Tally<'a>,
    pub(super) list: Option<&'s SignedList<'a>>,
}

impl<'s, 'a> SignedFile<'s, 'a> {
    pub(super) fn of_list(list: &'s SignedList<'a>) -> Self {
        Self {
            name: &list.name,
            tally: &list.tally,
            list: Some(list),
        }
    }

    pub(super) fn of_member(file: &'s Examined<'a>, survey: &'s Survey<'s, 'a>) -> Option<Self> {
        Some(Self {
            name: &file.name,
            tally: file.tally.as_deref()?,
            list: survey.list_named(&file.name),
        })
    }

    pub(super) fn checksums(&self) -> Option<&'s Checksums> {
        self.list?.checksums()
    }

    pub(super) fn damage(&self) -> Option<&'s Error> {
        self.list?.lines.as_ref()?.damage()
    }

    pub(super) fn is_broken_list(&self) -> bool {
        self.list
            .and_then(|list| list.lines.as_ref())
            .is_some_and(|lines| lines.is_broken_list(self.name))
    }

    /// Whether it is a list that speaks of this file, or one that was too long to keep.
    pub(super) fn may_name(&self, name: &str) -> bool {
        self.list
            .is_some_and(|list| list.lines.as_ref().is_none_or(|lines| lines.names(name)))
    }

    /// That it falls short, and the likeliest reason.
    pub(super) fn shortfall(&self) -> String {
        let lines = self
            .tally
            .clone()
            .finish(self.name, FORMAT, Checks::default(), None)
            .quorum;
        let fault = lines
            .iter()
            .rfind(|line| line.status == Standing::Failed)
            .or(lines.first());
        let why = fault.map(|line| format!(" ({}: {})", line.name, line.detail));
        format!(
            "{} does not meet the policy{}",
            self.name,
            why.unwrap_or_default()
        )
    }
}
