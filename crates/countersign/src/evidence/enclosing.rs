//! Files that hold both a text and its signatures: OpenPGP's clear-signed files, and those of `signify -e`.
//!
//! The signatures are over the text alone. They speak for a copy of the text, and for the file that holds them
//! only as [`frame`](super::frame) allows.

use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::key::PublicKey;
use countersign_core::report::check;
use countersign_core::{Error, Result, limits};

use super::{Evidence, unlogged};
use crate::coverage::ListFile;
use crate::inspect::{self, Item};
use crate::policy::Policy;
use crate::run::Run;
use crate::tally::Tally;

pub(super) struct Enclosing {
    name: String,
    /// The bytes that were signed.
    text: Vec<u8>,
    signatures: Box<dyn Evidence>,
    is_copy: IsCopy,
}

/// Whether the content is a copy of the text. An error says why that cannot be told.
type IsCopy = fn(&Content, &[u8]) -> Result<bool>;

impl Enclosing {
    pub(super) fn new(
        name: &str,
        text: Vec<u8>,
        signatures: Box<dyn Evidence>,
        is_copy: IsCopy,
    ) -> Self {
        Self {
            name: name.to_owned(),
            text,
            signatures,
            is_copy,
        }
    }

    fn verify_text(&self, run: &Run<'_>, tally: &mut Tally<'_>) {
        let mut needs = Needs::default();
        self.signatures
            .add_required_digests(Some(run.policy), &mut needs);
        let hashing = Work::each(self.text.len(), 2) + needs.work_of_rehashing(self.text.len());
        if budget::afford(hashing).is_err() {
            return tally.reject_over_budget(&self.name);
        }
        needs.assure_pure(usize::MAX);
        let text = Content::from_bytes(&self.text, &needs);
        self.signatures.verify(run, &text, tally);
    }

    fn check_is_for(&self, content: &Content) -> Result<()> {
        if (self.is_copy)(content, &self.text)? {
            return Ok(());
        }
        let error = Error::refused("it holds a text of its own, which is not this file's");
        Err(error.about_other_content())
    }
}

impl Evidence for Enclosing {
    fn fault(&self) -> Option<&Error> {
        self.signatures.fault()
    }

    fn has_signature(&self) -> bool {
        self.signatures.has_signature()
    }

    fn enclosed_text(&self) -> Option<&[u8]> {
        Some(&self.text)
    }

    fn add_required_digests(&self, _: Option<&Policy>, needs: &mut Needs) {
        needs.bytes(limits::detached::TEXT.max);
    }

    fn verify(&self, run: &Run<'_>, content: &Content, tally: &mut Tally<'_>) {
        let comparing = budget::afford(Work::each(self.text.len(), 2));
        match comparing.and_then(|()| self.check_is_for(content)) {
            Ok(()) => self.verify_text(run, tally),
            Err(error) => unlogged::reject(&self.name, check::SUBJECT, &error, tally),
        }
    }

    fn verify_inside(&self, run: &Run<'_>, _: &Content, tally: &mut Tally<'_>) {
        self.verify_text(run, tally);
    }

    fn is_for_other_content(&self, _: &Content, _: &[&PublicKey]) -> bool {
        false
    }

    fn describe(&self) -> Vec<Item> {
        let mut items = vec![match ListFile::from_bytes(&self.name, None, &self.text) {
            Some(list) => inspect::signed_list(&self.name, &list.lines()),
            None => Item::new(&self.name, "a text with its signatures"),
        }];
        items.extend(self.signatures.describe());
        for item in &mut items {
            item.is_enclosed = true;
        }
        items
    }
}
