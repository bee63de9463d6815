//! The coverage rules for a folder, applied to what a [`Survey`] found.

mod checks;
mod coverage;
mod signed_file;
mod warnings;

use countersign_core::report::{Checks, Verdict, check};
use countersign_core::{Result, text};

use self::coverage::Coverage;
use self::signed_file::SignedFile;
use super::survey::Survey;
use crate::coverage::OUR_LIST;
use crate::run::Run;
use crate::subject::remedy;
use crate::tally::{Remedy, Tally};

const FORMAT: &str = "folder";

pub(super) fn conclude<'a>(survey: &Survey<'_, 'a>, run: &Run<'a>) -> Result<Verdict> {
    let coverage = Coverage::of(survey, run);
    let mut checks = Checks::default();
    coverage.check_damaged_lists(&mut checks);
    if let Some(doubt) = survey.doubt() {
        checks.fail(check::CHECKSUM_LIST, &doubt);
    }
    coverage.check_listed_files(&mut checks);
    let short = coverage.check_short_signatures(&mut checks)?;
    let uncovered = coverage.check_uncovered(&short, &mut checks);

    let deciding: Vec<SignedFile<'_, '_>> = short.iter().chain(&coverage.roots).copied().collect();
    coverage.warn_of_evidence(&deciding, &mut checks);
    coverage.warn_of_frames(&mut checks);
    coverage.warn_of_roots_signed_apart(&mut checks);
    let mut verdict = coverage.ask_quorum(&deciding, checks);
    verdict.uncovered = uncovered;
    if verdict.is_verified() {
        coverage.describe_pass(&mut verdict);
        coverage.name_release(&mut verdict);
    }
    Ok(verdict)
}

/// What keeps a folder from passing, besides changed files and too few signatures on its roots.
#[cfg(feature = "net")]
pub(super) struct Gaps {
    pub(super) uncovered: Vec<String>,
    pub(super) missing: Vec<String>,
    /// Under `[release]`, all the roots, of which there may be only one.
    pub(super) barred_roots: Vec<String>,
}

#[cfg(feature = "net")]
pub(super) fn gaps<'a>(survey: &Survey<'_, 'a>, run: &Run<'a>) -> Gaps {
    let coverage = Coverage::of(survey, run);
    let roots = coverage.roots.iter().map(|root| root.name.to_owned());
    Gaps {
        barred_roots: roots.filter(|_| run.policy.product.is_some()).collect(),
        uncovered: coverage
            .uncovered
            .iter()
            .map(|file| file.name.clone())
            .collect(),
        missing: coverage
            .missing_files()
            .into_iter()
            .map(|(name, _)| name.to_owned())
            .collect(),
    }
}

impl<'s, 'a> Coverage<'s, 'a> {
    /// The tree is that of the first deciding file. The signers are those who signed them all.
    fn ask_quorum(&self, deciding: &[SignedFile<'s, 'a>], checks: Checks) -> Verdict {
        let folder = self.survey.members.folder;
        let first = deciding.first();
        let tally = first.map_or_else(|| Tally::new(self.run.policy), |file| file.tally.clone());
        let next_step = (!tally.is_met()).then(|| self.remedy(first));
        let mut verdict = tally.finish(folder.display(), FORMAT, checks, next_step);
        for other in deciding.iter().skip(1) {
            let signatures = other.tally.signatures();
            verdict
                .signers
                .retain(|signer| signatures.iter().any(|one| one.signer == *signer));
            verdict.signatures.extend(signatures);
        }
        verdict
    }

    fn remedy(&self, short: Option<&SignedFile<'s, 'a>>) -> Remedy {
        let folder = self.survey.members.folder;
        let Some(file) = short.filter(|file| file.name != OUR_LIST) else {
            return remedy::for_folder(folder, short.map(|file| file.name), self.run);
        };
        let path = file.list.and_then(|list| list.path.clone());
        remedy::for_signed(
            &path.unwrap_or_else(|| self.survey.members.path_of(file.name)),
            self.run,
        )
    }

    fn describe_pass(&self, verdict: &mut Verdict) {
        let lists = self.list_names();
        if !lists.is_empty() {
            verdict.summary.push(format!(
                "{} as in {lists}",
                count(self.listed_files().count())
            ));
        }
        let loose = self.roots.iter().filter(|root| root.checksums().is_none());
        let loose: Vec<&str> = loose.map(|root| root.name).collect();
        if !loose.is_empty() {
            let limit = if lists.is_empty() {
                "; with no signed list, nothing shows that none is missing"
            } else {
                ""
            };
            let names = text::some_of(&loose);
            verdict.summary.push(format!(
                "{} signed one by one ({names}){limit}",
                count(loose.len())
            ));
        }
        if let [
            SignedFile {
                list: Some(only), ..
            },
        ] = self.roots.as_slice()
        {
            verdict.digest = Some(only.digest);
        }
        verdict.roots = self.roots.iter().map(|root| root.name.to_owned()).collect();
        verdict.covered = self
            .listed_files()
            .map(String::as_str)
            .chain(loose)
            .map(str::to_owned)
            .collect();
        verdict.covered.sort_unstable();
    }
}

fn count(files: usize) -> String {
    format!("{files} file{}", if files == 1 { "" } else { "s" })
}
