//! The approval of a policy: plain signatures of its canonical form, beside its file.
//!
//! No checksum list covers it, and `sign` refuses that form as a file, so no signature of a release is an approval.

use std::path::{Path, PathBuf};

use countersign_core::artifact::Artifact;
use countersign_core::content::Content;
use countersign_core::report::{Checks, Verdict, check};
use countersign_core::{Result, files, limits, text};

use super::Kind;
use crate::change::PolicyChange;
use crate::evidence::{EvidenceSet, Finder, NO_FORMAT};
use crate::inspect::Item;
use crate::run::{Audience, Run};
use crate::tally::{Action, Remedy, Tally};
#[cfg(feature = "net")]
use crate::{
    policy::Policy,
    sign::{Detached, FirstName, Job, PlannedList, Planner, Signer, SigningMethod},
};

pub(crate) struct Approval {
    /// The new policy's file.
    path: PathBuf,
    form: Vec<u8>,
}

impl Approval {
    pub(crate) fn of(change: &PolicyChange<'_>) -> Result<Self> {
        Ok(Self {
            path: change.path()?,
            form: change.new.canonical_form()?,
        })
    }

    /// What the approvals are named for. No such file need exist.
    pub(crate) fn signed_path(policy: &Path) -> PathBuf {
        policy.with_added_extension("approval")
    }

    pub(crate) fn verdict(&self, run: &Run<'_>) -> Verdict {
        // The artifact only tells that the bytes can be read again.
        run.with_log_if_needed(&Artifact::Bytes(Vec::new()), |run| {
            let verdict = self.verify(run);
            verdict.unwrap_or_else(|error| {
                Verdict::failed(self.path.display(), NO_FORMAT, check::READ, &error)
            })
        })
    }

    /// Those that are named for the policy's own file are tried too. The content decides what each is.
    fn evidence(&self, finder: &Finder) -> Result<EvidenceSet> {
        let mut evidence = finder.evidence_of(&Self::signed_path(&self.path))?;
        let mut others = finder.evidence_of(&self.path)?;
        others.retain(|other| evidence.files().all(|known| known.path != other.path));
        evidence.extend(others);
        Ok(evidence)
    }

    /// The signatures of the file's text, which is how anyone would sign it out of habit.
    fn signatures_of_text<'a>(&self, evidence: &EvidenceSet, run: &Run<'a>) -> Tally<'a> {
        match files::read(&self.path, limits::TYPED_FILE) {
            Ok(text) => tally_over(&text, evidence, run),
            Err(_) => Tally::new(run.policy),
        }
    }

    fn remedy(&self, run: &Run<'_>) -> Remedy {
        let new = text::shell_path(&self.path);
        let action = match run.audience {
            Audience::Signers => {
                let old = text::shell_word(&run.policy.title()).into_owned();
                Action::Sign(format!("countersign policy approve --policy {old} {new}"))
            }
            Audience::Users => Action::Fetch(format!(
                "download all the files {new}.approval.* into the same folder"
            )),
        };
        action.into()
    }
}

fn tally_over<'a>(bytes: &[u8], evidence: &EvidenceSet, run: &Run<'a>) -> Tally<'a> {
    let needs = evidence.required_digests(Some(run.policy));
    evidence.verify(run, &Content::from_bytes(bytes, &needs))
}

impl Kind for Approval {
    fn verify(&self, run: &Run<'_>) -> Result<Verdict> {
        let mut evidence = self.evidence(&run.finder)?;
        let mut tally = tally_over(&self.form, &evidence, run);
        let mut checks = Checks::default();
        if !tally.is_met() {
            let ordinary = self.signatures_of_text(&evidence, run);
            for signature in ordinary.signatures() {
                let name = signature.evidence;
                checks.warn(format_args!(
                    "not counted: {name} is an ordinary signature of the file, and no approval; `countersign policy approve` makes one"
                ));
            }
            if ordinary.has_credits() {
                let is_ordinary =
                    |path: &Path| ordinary.wholly_counted_files().any(|one| one == path);
                evidence.retain(|file| !file.path.as_deref().is_some_and(is_ordinary));
                tally = tally_over(&self.form, &evidence, run);
            }
        }
        let mut verdict = tally.finish(
            self.path.display(),
            evidence.format(),
            checks,
            Some(self.remedy(run)),
        );
        verdict.digest = Some(countersign_core::digest::HashAlgorithm::Sha256.hash(&self.form));
        Ok(verdict)
    }

    fn inspect(&self, finder: &Finder) -> Result<Vec<Item>> {
        self.evidence(finder)?.describe()
    }

    #[cfg(feature = "net")]
    fn signing_method(&self, signer: &Signer, policy: Option<&Policy>) -> Result<SigningMethod> {
        signer.detached_method(policy)
    }

    #[cfg(feature = "net")]
    fn plan(&self, planner: &Planner<'_>) -> Result<Job> {
        let file = Self::signed_path(&self.path);
        let beside = planner.finder().beside(&file)?;
        let evidence = planner.evidence_of_signed(&file, &beside);
        let content = Content::from_bytes(&self.form, &planner.needs_of_signed(&evidence));
        let stale = planner.stale_evidence(&evidence, &content);
        let warnings = stale.map(|path| {
            format!(
                "{} approves an earlier draft, and does not count",
                path.display()
            )
        });
        Ok(Job::Detached(Detached {
            subject: self.path.clone(),
            warnings: warnings.collect(),
            file,
            list: Some(PlannedList::existing(self.form.clone())),
            content,
            beside,
            first_name: FirstName::Signers,
            has_private_key: false,
            release: None,
        }))
    }

    #[cfg(feature = "net")]
    fn standing(&self, run: &Run<'_>) -> Option<Verdict> {
        Some(self.verdict(run))
    }
}
