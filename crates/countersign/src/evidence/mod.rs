//! Detached evidence: the signatures that lie beside a file, or are given for it.
//!
//! A new kind is one module that implements [`Evidence`], one row of [`KINDS`], and its credential.

mod armour;
mod bare;
pub(crate) mod cleartext;
mod enclosing;
mod finder;
pub(crate) mod foreign;
pub(crate) mod frame;
mod given;
mod kinds;
mod likely;
pub(crate) mod minisign;
#[cfg(feature = "openpgp")]
pub(crate) mod openpgp;
mod set;
pub(crate) mod sigstore;
pub(crate) mod sigsum;
pub(crate) mod ssh;
mod unlogged;
pub(crate) mod unused;

use std::path::{Path, PathBuf};

use countersign_core::budget::{self, Work};
use countersign_core::certificate::Certificate;
use countersign_core::content::{Content, Needs};
use countersign_core::key::PublicKey;
use countersign_core::report::{Checks, check};
use countersign_core::{Error, ErrorKind, Result, files, limits};
use countersign_sigstore::bundle::Bundle;

pub(crate) use bare::{Lookups, is_certificate_of_no_signer};
pub(crate) use finder::Finder;
pub(crate) use given::{Given, InMemory};
pub(crate) use kinds::Kinds;
use kinds::OwnCredential;
pub(crate) use set::EvidenceSet;

use crate::inspect::Item;
use crate::policy::Policy;
use crate::run::Run;
use crate::tally::Tally;

/// Every kind of evidence. A raw signature can start with any byte, so it is asked about first.
const KINDS: &[&Kind] = &[
    &bare::SIGNATURE,
    &sigsum::KIND,
    &sigstore::KIND,
    &bare::CERTIFICATE,
    #[cfg(feature = "openpgp")]
    &openpgp::KIND,
    &ssh::KIND,
    &minisign::KIND,
];

/// What it takes to open a file and look at its start.
pub(crate) const OPENING: Work = Work::units(15);

/// The `format` of a verdict that no evidence was found for.
pub(crate) const NO_FORMAT: &str = "none";

/// How to find and read one kind of evidence.
pub(crate) struct Kind {
    /// Its name in a report.
    pub(crate) format: &'static str,
    /// What follows `FILE.` or `FILE.NAME.` in its name. Signing writes the first.
    pub(crate) endings: &'static [&'static str],
    /// What follows `FILE.` only.
    pub(crate) bare_endings: &'static [&'static str],
    /// Further endings, which other kinds of file have too. Under these, only the content makes a file evidence.
    pub(crate) shared_endings: &'static [&'static str],
    /// Whether the bytes are meant as this kind, even if they are malformed.
    pub(crate) recognises: fn(&[u8]) -> bool,
    /// Whether the bytes are well-formed, and hold nothing that another program could take for a file of its own.
    pub(crate) is_only_signatures: fn(&[u8]) -> bool,
    /// Takes the name for reports. What is malformed is reported when it is verified.
    pub(crate) parse: fn(&str, &[u8]) -> Box<dyn Evidence>,
    /// Set if only a credential of its own admits it.
    own_credential: Option<OwnCredential>,
}

impl Kind {
    /// The ending under which it is written.
    pub(crate) fn usual_ending(&self) -> &'static str {
        let mut endings = self.endings.iter().chain(self.shared_endings);
        endings.next().copied().unwrap_or_default()
    }

    fn has_ending_of(&self, name: &str) -> bool {
        let all = [self.endings, self.bare_endings, self.shared_endings];
        let mut endings = all.into_iter().flatten();
        endings.any(|ending| strip_ending(name.as_bytes(), ending).is_some())
    }

    /// Whether a file of this kind could be put to use as something else. A signature has parts that anyone can fill,
    /// and programs choose what to read by its ending.
    fn is_disguised(&self, name: &str, bytes: &[u8]) -> bool {
        let is_well_named = self.has_ending_of(name) || foreign::has_general_ending(name);
        !is_well_named || foreign::hides_armour(bytes)
    }
}

/// One or more signatures of one kind, read but not verified.
pub(crate) trait Evidence: Send + Sync {
    /// The first reason why any of it could not be read.
    fn fault(&self) -> Option<&Error>;

    /// Notes what verifying it will need to know of the signed bytes.
    fn add_required_digests(&self, policy: Option<&Policy>, needs: &mut Needs);

    /// Verifies each signature over `content`, and has the tally credit or reject it.
    fn verify(&self, run: &Run<'_>, content: &Content, tally: &mut Tally<'_>);

    /// As [`Evidence::verify`], where `content` is the very file that it was read from.
    fn verify_inside(&self, run: &Run<'_>, content: &Content, tally: &mut Tally<'_>) {
        self.verify(run, content, tally);
    }

    /// Whether it is plain, without verifying it, that it was made for other bytes. `keys` may have made it.
    fn is_for_other_content(&self, content: &Content, keys: &[&PublicKey]) -> bool;

    /// What it claims.
    fn describe(&self) -> Vec<Item>;

    /// Whether any of it could be read as a signature.
    fn has_signature(&self) -> bool {
        self.fault().is_none()
    }

    /// Whether it holds the digest of what it is for.
    fn names_its_content(&self) -> bool {
        false
    }

    /// What it is, if it is well-formed but can never speak for a file.
    fn unsupported(&self) -> Option<Error> {
        None
    }

    /// The signatures in it that came without a bundle, each with its name. The methods above pass over them, since
    /// they need the rest of the [`EvidenceSet`].
    fn bare_signatures(&self) -> Vec<(&str, &Bundle)> {
        Vec::new()
    }

    /// The text that it holds, and that its signatures are over.
    fn enclosed_text(&self) -> Option<&[u8]> {
        None
    }

    /// The certificate that it brings for a bare signature.
    fn certificate(&self) -> Option<&Certificate> {
        None
    }
}

/// A file of evidence, of whatever kind.
pub(crate) struct EvidenceFile {
    pub(crate) name: String,
    /// Where it is, unless it was given from memory.
    pub(crate) path: Option<PathBuf>,
    /// Whether it is the very file that is being verified, which holds a text with its signatures.
    pub(crate) is_inside: bool,
    /// Whether it needs cover even if it counts. See [`Kind::is_disguised`].
    pub(crate) is_disguised: bool,
    pub(crate) format: &'static str,
    /// The bytes that were read.
    size: usize,
    pub(crate) evidence: Box<dyn Evidence>,
}

impl EvidenceFile {
    /// A file that cannot be read is evidence that does not count.
    fn load(path: &Path, kinds: Kinds) -> Self {
        Self::from_read(path, read_file(path), kinds)
    }

    fn from_read(path: &Path, read: Result<Vec<u8>>, kinds: Kinds) -> Self {
        let name = path.display().to_string();
        let mut file = match read {
            Ok(bytes) => Self::parse(name, &bytes, kinds),
            Err(error) => Self::unread(name, error),
        };
        file.path = Some(path.to_owned());
        file
    }

    /// Whether it is of a kind that only a credential of its own admits.
    pub(crate) fn has_own_credential(&self) -> bool {
        let mut kinds = KINDS.iter().filter(|kind| kind.own_credential.is_some());
        kinds.any(|kind| kind.format == self.format)
    }

    fn unread_at(path: &Path, error: Error) -> Self {
        Self::from_read(path, Err(error), Kinds::default())
    }

    pub(crate) fn unread(name: String, error: Error) -> Self {
        Self {
            path: None,
            is_inside: false,
            is_disguised: false,
            format: kind_by_name(&name).format,
            size: 0,
            evidence: Box::new(Unread {
                name: name.clone(),
                check: check::BUNDLE,
                error,
            }),
            name,
        }
    }

    /// The same file, as evidence that does not count for this reason.
    fn barred(&self, error: Error) -> Self {
        Self {
            name: self.name.clone(),
            path: self.path.clone(),
            evidence: Box::new(Unread {
                name: self.name.clone(),
                check: check::SUBJECT,
                error,
            }),
            ..*self
        }
    }

    fn verify(&self, run: &Run<'_>, content: &Content, tally: &mut Tally<'_>) {
        tally.add_from(self, |tally| match self.is_inside {
            true => self.evidence.verify_inside(run, content, tally),
            false => self.evidence.verify(run, content, tally),
        });
    }

    /// The content tells the kind. The name only chooses the words for bytes that are of no kind.
    pub(crate) fn parse(name: String, bytes: &[u8], kinds: Kinds) -> Self {
        let file = budget::afford(Work::each(bytes.len(), 1))
            .map(|()| Self::parse_by_kind(name.clone(), bytes, kinds));
        match (file, budget::check()) {
            // What was read before the budget ran out may still count.
            (Ok(file), finished) if finished.is_ok() || file.evidence.has_signature() => file,
            _ => Self::unread(name, budget::exceeded()),
        }
    }

    fn parse_by_kind(name: String, bytes: &[u8], kinds: Kinds) -> Self {
        let recognised = kind_of(bytes);
        if recognised.is_none()
            && let Some(error) = foreign::explain(bytes)
        {
            return Self::unread(name, error);
        }
        let kind = recognised.unwrap_or_else(|| kind_by_name(&name));
        if let Err(error) = kinds.check_reads(kind, bytes.len()) {
            return Self::unread(name, error);
        }
        Self {
            name: name.clone(),
            path: None,
            is_inside: false,
            is_disguised: kind.is_disguised(&name, bytes),
            format: kind.format,
            size: bytes.len(),
            evidence: (kind.parse)(&name, bytes),
        }
    }
}

/// The length of a file of evidence, or 0 if it will not be read.
fn size_of_file(path: &Path) -> usize {
    let size = path.metadata().ok();
    let size = size.and_then(|metadata| usize::try_from(metadata.len()).ok());
    size.filter(|size| *size <= limits::JSON.max).unwrap_or(0)
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    budget::afford(OPENING + Work::each(size_of_file(path), 1))?;
    files::read(path, limits::JSON)
}

fn kind_of(bytes: &[u8]) -> Option<&'static Kind> {
    KINDS.iter().copied().find(|kind| (kind.recognises)(bytes))
}

/// As [`kind_of`], among the kinds that have a credential of their own. The start of a file is enough for those.
fn own_kind_of(start: &[u8]) -> Option<&'static Kind> {
    let mut kinds = KINDS.iter().copied();
    kinds.find(|kind| kind.own_credential.is_some() && (kind.recognises)(start))
}

fn kind_by_name(name: &str) -> &'static Kind {
    let has_ending = |kind: &&Kind| {
        kind.endings
            .iter()
            .any(|ending| strip_ending(name.as_bytes(), ending).is_some())
    };
    KINDS
        .iter()
        .copied()
        .find(has_ending)
        .unwrap_or(&sigstore::KIND)
}

/// Whether the bytes are signatures of a kind that can be verified, and nothing else.
pub(crate) fn is_only_signatures(bytes: &[u8]) -> bool {
    KINDS.iter().any(|kind| (kind.is_only_signatures)(bytes))
}

/// As [`is_only_signatures`], for a file whose name must be one of that kind's.
pub(crate) fn is_only_signatures_as_named(name: &str, bytes: &[u8]) -> bool {
    let mut kinds = KINDS.iter().filter(|kind| !kind.is_disguised(name, bytes));
    kinds.any(|kind| (kind.is_only_signatures)(bytes))
}

/// A name that ends as evidence does.
#[derive(Clone, Copy)]
pub(crate) struct EvidenceName<'a> {
    /// The name without its ending: `FILE` or `FILE.NAME`.
    pub(crate) stem: &'a [u8],
    may_name_signer: bool,
}

impl<'a> EvidenceName<'a> {
    pub(crate) fn parse(name: &'a [u8]) -> Option<Self> {
        KINDS.iter().find_map(|kind| {
            Self::with_ending(name, kind.endings, true)
                .or_else(|| Self::with_ending(name, kind.bare_endings, false))
        })
    }

    /// Also under the endings that other kinds of file have too.
    pub(crate) fn parse_any(name: &'a [u8]) -> Option<Self> {
        Kinds::default().parse_any(name)
    }

    fn with_ending(name: &'a [u8], endings: &[&str], may_name_signer: bool) -> Option<Self> {
        let stem = endings
            .iter()
            .find_map(|ending| strip_ending(name, ending))?;
        Some(Self {
            stem,
            may_name_signer,
        })
    }

    /// The names of the files that it could be for, the likeliest first.
    pub(crate) fn signed_names(self) -> impl Iterator<Item = &'a [u8]> {
        let before_last_dot = move |name: &&'a [u8]| {
            let dot = name
                .iter()
                .rposition(|&byte| byte == b'.' || byte == b'/')?;
            name.get(..dot)
                .filter(|_| self.may_name_signer && name.get(dot) == Some(&b'.'))
        };
        std::iter::successors(Some(self.stem), before_last_dot)
    }
}

fn strip_ending<'a>(name: &'a [u8], ending: &str) -> Option<&'a [u8]> {
    name.strip_suffix(ending.as_bytes())?.strip_suffix(b".")
}

/// A file that is too long, is of a kind that is not verified, could not be read, or may not speak for the subject.
struct Unread {
    name: String,
    check: &'static str,
    error: Error,
}

impl Evidence for Unread {
    fn fault(&self) -> Option<&Error> {
        Some(&self.error)
    }

    fn add_required_digests(&self, _: Option<&Policy>, _: &mut Needs) {}

    fn verify(&self, _: &Run<'_>, _: &Content, tally: &mut Tally<'_>) {
        if self.error.kind() == ErrorKind::Unreachable {
            return tally.reject_unexamined(&self.name, self.error.clone());
        }
        let mut checks = Checks::default();
        checks.fail(self.check, &self.error);
        tally.reject(&self.name, Vec::new(), checks);
    }

    fn is_for_other_content(&self, _: &Content, _: &[&PublicKey]) -> bool {
        false
    }

    fn describe(&self) -> Vec<Item> {
        vec![Item::malformed(&self.name, &self.error)]
    }
}
