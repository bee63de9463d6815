//! A folder, in which every file must be a root, or be listed by one.

mod allowance;
mod exclusions;
mod members;
#[cfg(feature = "net")]
mod naming;
#[cfg(feature = "net")]
mod oversights;
#[cfg(feature = "net")]
mod plan;
mod spellings;
mod survey;
mod verdict;

use std::path::PathBuf;

use countersign_core::report::Verdict;
use countersign_core::{Result, archive};

pub(crate) use exclusions::{Exclusions, NO_EXCLUSIONS};
#[cfg(feature = "net")]
pub(super) use oversights::is_private_key;

use super::Kind;
use crate::evidence::Finder;
use crate::inspect::{self, Claims, Item};
use crate::run::Run;
#[cfg(feature = "net")]
use crate::{
    policy::Policy,
    sign::{Job, Planner, Signer, SigningMethod},
};

pub(super) struct Folder(pub(super) PathBuf);

impl Kind for Folder {
    fn verify(&self, run: &Run<'_>) -> Result<Verdict> {
        let members = members::Members::list(&self.0, run.exclusions)?;
        verdict::conclude(&survey::Survey::of(&members, run)?, run)
    }

    fn inspect(&self, finder: &Finder) -> Result<Vec<Item>> {
        let mut claims = Claims::default();
        for name in archive::list_folder(&self.0)? {
            let path = self.0.join(name);
            claims.extend(inspect::signed_file(&path, finder)?)?;
            claims.extend(inspect::enclosing_file(&path, finder)?)?;
        }
        Ok(claims.into())
    }

    #[cfg(feature = "net")]
    fn signing_method(&self, signer: &Signer, policy: Option<&Policy>) -> Result<SigningMethod> {
        signer.detached_method(policy)
    }

    #[cfg(feature = "net")]
    fn plan(&self, planner: &Planner<'_>) -> Result<Job> {
        plan::plan(&self.0, planner).map(Job::Detached)
    }
}
