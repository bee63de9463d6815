//! All the evidence on one run of bytes, and how its files share the budget.
//!
//! Every file is first allowed what an ordinary signature takes, to be read and again to be verified. So no amount
//! of junk in other files can keep that signature from counting.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::key::KeyKind;
use countersign_core::{Error, Result};

use super::{EvidenceFile, Kinds, NO_FORMAT, bare, likely, size_of_file};
use crate::inspect::{Claims, Item};
use crate::policy::Policy;
use crate::run::Run;
use crate::tally::Tally;

/// However long a file is, it is hashed anew for this many pure signatures that could count.
const MOST_ASSURED: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct EvidenceSet(pub(super) Vec<Arc<EvidenceFile>>);

impl EvidenceSet {
    pub(crate) fn load(paths: &[PathBuf]) -> Self {
        Self::load_among(paths, Kinds::default())
    }

    pub(super) fn load_among(paths: &[PathBuf], kinds: Kinds) -> Self {
        Self::read(
            paths,
            |path| size_of_file(path),
            |path| EvidenceFile::load(path, kinds),
        )
    }

    /// Has `read` read each source, whose `size` in bytes sets its share of the budget.
    pub(crate) fn read<S>(
        sources: &[S],
        size: impl Fn(&S) -> usize,
        read: impl Fn(&S) -> EvidenceFile,
    ) -> Self {
        let files = read_each(sources, size, read);
        Self(files.into_iter().map(Arc::new).collect())
    }

    /// One file, with any certificate that lies beside it under the same name.
    pub(crate) fn with_certificate_beside(file: EvidenceFile, path: &Path) -> Self {
        let endings = bare::CERTIFICATE
            .shared_endings
            .iter()
            .filter(|_| path.is_file());
        let others = endings
            .filter_map(|ending| likely::read(&path.with_extension(ending), Kinds::default()).ok());
        let certificates = others.filter(|other| other.evidence.certificate().is_some());
        Self(
            [file]
                .into_iter()
                .chain(certificates)
                .map(Arc::new)
                .collect(),
        )
    }

    /// Stands for the evidence beside `file`, when there is too much of it to be read.
    pub(crate) fn unread(file: &Path, error: Error) -> Self {
        Self(vec![Arc::new(EvidenceFile::unread_at(file, error))])
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any of it is a signature, or was left unread for lack of budget.
    pub(crate) fn may_hold_signature(&self) -> bool {
        self.files().any(|file| {
            file.evidence.has_signature()
                || file.evidence.fault().is_some_and(Error::is_over_budget)
        })
    }

    /// The bytes that it was read from.
    pub(crate) fn size(&self) -> usize {
        self.files().map(|file| file.size).sum()
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &EvidenceFile> {
        self.0.iter().map(Arc::as_ref)
    }

    /// The text that one of its files holds, with signatures of that text.
    pub(crate) fn enclosed_text(&self) -> Option<&[u8]> {
        self.files().find_map(|file| file.evidence.enclosed_text())
    }

    #[must_use]
    pub(crate) fn and(&self, other: &Self) -> Self {
        Self([self.0.as_slice(), &other.0].concat())
    }

    pub(crate) fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&EvidenceFile) -> bool) {
        self.0.retain(|file| keep(file));
    }

    pub(crate) fn required_digests(&self, policy: Option<&Policy>) -> Needs {
        let bare = self.bare_signatures();
        let of_file = |file: &Arc<EvidenceFile>| {
            let mut needs = Needs::default();
            file.evidence.add_required_digests(policy, &mut needs);
            for signature in bare::those_in(&bare, file) {
                signature.add_required_digests(policy, &mut needs);
            }
            if budget::check().is_err() {
                needs.mark_incomplete();
            }
            needs
        };
        let each = budget::at_most(Work::GLANCE, || {
            budget::fairly(&self.0, Work::READING_ONE / 2, |file| file.size, of_file)
        });
        let mut needs = Needs::default();
        needs.assure_pure(policy.map_or(0, rehashes_of_a_quorum));
        // `FILE.sig` has its turn before any `FILE.NAME.sig`, whatever bytes they hold.
        let mut each: Vec<_> = self.files().zip(each).collect();
        each.sort_by_key(|(file, _)| file.name.len());
        for (_, one) in each {
            needs.merge(one);
        }
        needs
    }

    /// `content` must answer [`EvidenceSet::required_digests`].
    pub(crate) fn verify<'a>(&self, run: &Run<'a>, content: &Content) -> Tally<'a> {
        let of_file = |file: &Arc<EvidenceFile>| {
            let mut tally = Tally::new(run.policy);
            file.verify(run, content, &mut tally);
            tally
        };
        let least = work_of_one_signature(run.policy);
        let mut tally = Tally::new(run.policy);
        budget::at_most(Work::VERIFYING, || {
            for one in budget::fairly(&self.0, least, |file| file.size, of_file) {
                tally.merge(one);
            }
            bare::verify_all(self, least, run, content, &mut tally);
        });
        if content.has_left_out_pure() && !tally.is_met() {
            tally.reject_over_budget("some signatures that hash the file anew");
        }
        tally
    }

    /// The `format` of a verdict that rests on it.
    pub(crate) fn format(&self) -> &'static str {
        match self.0.first() {
            None => NO_FORMAT,
            Some(first) if self.files().all(|file| file.format == first.format) => first.format,
            Some(_) => "mixed",
        }
    }

    pub(crate) fn describe(&self) -> Result<Vec<Item>> {
        let mut claims = Claims::default();
        for file in self.files() {
            claims.extend(file.evidence.describe())?;
        }
        for signature in self.bare_signatures() {
            claims.extend(signature.describe())?;
        }
        Ok(claims.into())
    }
}

/// Has `read` read each source, within the part of the budget that is for reading.
pub(super) fn read_each<S, T>(
    sources: &[S],
    size: impl Fn(&S) -> usize,
    read: impl Fn(&S) -> T,
) -> Vec<T> {
    budget::at_most(Work::READING, || {
        budget::fairly(sources, Work::READING_ONE, size, read)
    })
}

/// The policy, and not the evidence, says how many cosignatures an ordinary signature has.
fn work_of_one_signature(policy: &Policy) -> Work {
    let lists = policy.sigsum.iter().chain(&policy.sigstore.witnesses);
    let witnesses = lists.map(|list| list.witnesses().len()).max();
    let cosignature = KeyKind::Ed25519.work() + Work::units(10);
    Work::VERIFYING_ONE + cosignature * witnesses.unwrap_or(0)
}

/// Each signer of signify, of minisign's older form or with an OpenPGP key of version 6 needs one. A stale signature
/// may lie beside theirs.
fn rehashes_of_a_quorum(policy: &Policy) -> usize {
    let signers = policy.credentials().filter(|(_, one)| one.may_rehash());
    let pinned = signers.count().saturating_mul(2).min(MOST_ASSURED);
    pure_signatures_of_a_quorum(policy).saturating_add(pinned)
}

/// No log takes a pure Ed25519 signature of a file. A bare one names no key, so each is tried with each.
fn pure_signatures_of_a_quorum(policy: &Policy) -> usize {
    if !policy.sigstore.allow_unlogged {
        return 0;
    }
    let keys = policy
        .keys()
        .filter(|(_, key)| key.kind() == KeyKind::Ed25519);
    keys.count().saturating_pow(2).clamp(1, MOST_ASSURED)
}
