//! Listed names that no member has, and that open a file all the same. On Windows and macOS, `app` opens `App`.
//!
//! The disk is asked, since only it knows which differences it ignores.

use std::collections::{BTreeSet, HashSet};

use countersign_core::content::Needs;
use countersign_core::{Error, Result};

use super::members::Members;
use crate::coverage::{Lines, Listing, SignedList};

/// What the lists say of files under other spellings than the folder's.
#[derive(Default)]
pub(super) struct Spellings {
    /// Each listed name, with a member that it is another spelling of.
    pub(super) pairs: BTreeSet<(String, String)>,
    /// The listed names in `pairs`.
    present: HashSet<String>,
    /// How those files differ from a root list, or from one that might be a root.
    pub(super) changes: Vec<Error>,
}

impl Spellings {
    pub(super) fn of<'l, 'a: 'l>(
        members: &Members<'_>,
        lists: impl Iterator<Item = &'l SignedList<'a>>,
    ) -> Result<Self> {
        let mut spellings = Self::default();
        for list in lists.filter(|list| list.is_root || list.tally.is_unsettled()) {
            let Some(lines) = &list.lines else { continue };
            let mut reader = members.reader();
            let others = lines.paths().filter(|listed| !members.has(listed));
            let mut opening =
                others.filter(|listed| !members.is_left_out(listed) && reader.can_open(listed));
            if list.is_root {
                for listed in opening {
                    spellings.compare(listed, lines, members)?;
                }
            } else if let Some(listed) = opening.next() {
                // Anyone can write such a list, with countless spellings of one long file, so nothing is read for it.
                let doubt = list.doubt(|_| Listing::Changed(Error::refused(listed)));
                let doubt = doubt.map(|doubt| doubt.within(listed));
                spellings.changes.extend(doubt);
            }
        }
        Ok(spellings)
    }

    /// Whether a member stands for this listed name.
    pub(super) fn has(&self, listed: &str) -> bool {
        self.present.contains(listed)
    }

    /// Both what the name opens and each member that it will cover must have the listed digest.
    fn compare(&mut self, listed: &str, lines: &Lines, members: &Members<'_>) -> Result<()> {
        let mut needs = Needs::default();
        lines.add_required_digests(&mut needs);
        let alike = members.spelt_like(listed);
        for name in alike.iter().map(String::as_str).chain([listed]) {
            let content = members.reader().hash(name, &needs)?;
            if let Listing::Changed(error) = lines.look_up_path(listed, &content) {
                self.changes.push(explain(error, listed, alike, lines));
                break;
            }
        }
        for member in alike {
            self.pairs.insert((listed.to_owned(), member.clone()));
            self.present.insert(listed.to_owned());
        }
        Ok(())
    }
}

fn explain(change: Error, listed: &str, alike: &[String], lines: &Lines) -> Error {
    match alike.iter().find(|member| lines.names(member)) {
        Some(other) => change.with_hint(format_args!(
            "the list has both {listed} and {other}, which are one file on this disk; \
             use the release on a disk that tells them apart"
        )),
        None => change,
    }
}
