//! What is worth telling about a folder, though it refuses nothing.

use countersign_core::report::Checks;
use countersign_core::text;

use super::coverage::Coverage;
use super::signed_file::SignedFile;
use crate::coverage::ListFile;
use crate::evidence::frame;

impl<'s, 'a> Coverage<'s, 'a> {
    pub(super) fn warn_of_lists_below(&self, uncovered: &[String], checks: &mut Checks) {
        for root in self.roots.iter().filter(|root| root.list.is_none()) {
            if let Some((folder, _)) = root.name.rsplit_once('/')
                && let next = uncovered.partition_point(|name| name.as_str() < folder)
                && uncovered
                    .get(next)
                    .is_some_and(|name| name.starts_with(folder))
                && ListFile::load(&self.survey.members.path_of(root.name)).is_some()
            {
                let name = root.name;
                checks.warn(format_args!(
                    "{name} is a list below the top; verify {folder} to check the files in it"
                ));
            }
        }
    }

    /// The first deciding file's evidence is spoken of in its tree.
    pub(super) fn warn_of_evidence(&self, deciding: &[SignedFile<'s, 'a>], checks: &mut Checks) {
        let shown = deciding.first().map(|file| file.name);
        let tried_beside = self
            .survey
            .files
            .iter()
            .filter(|file| !file.tried.is_empty());
        for file in tried_beside.filter(|file| Some(file.name.as_str()) != shown) {
            let has_unlisted_evidence = file.tried.iter().any(|name| !self.survey.is_listed(name));
            for warning in file
                .tally
                .iter()
                .filter(|_| has_unlisted_evidence)
                .flat_map(|tally| tally.warnings())
            {
                checks.warn(warning);
            }
        }
        if let Some(error) = &self.unread {
            checks.warn(format_args!("not read as a signature: {error}"));
        }
        if !self.unchecked_evidence.is_empty() {
            let names = text::some_of(&self.unchecked_evidence);
            checks.warn(format_args!(
                "evidence that was not checked, and is in no signed list: {names}"
            ));
        }
    }

    /// Of a file that holds a text with its signatures, only the text is signed.
    pub(super) fn warn_of_frames(&self, checks: &mut Checks) {
        for root in &self.roots {
            let is_covered =
                self.survey.members.has(root.name) && !self.survey.is_barred_frame(root.name);
            if is_covered && root.tally.rests_on_enclosed_text() {
                checks.warn(frame::warning(root.name));
            }
        }
        for file in &self.uncovered {
            if let Some(error) = &file.barred_frame {
                // This is worded as a tally words it, so that the report has it once.
                let path = self.survey.members.path_of(&file.name);
                checks.warn(format_args!("not counted: {}: {error}", path.display()));
            }
        }
    }

    /// Anyone can gather files that were signed apart, such as those of two releases.
    pub(super) fn warn_of_roots_signed_apart(&self, checks: &mut Checks) {
        // Such a policy refuses them instead.
        if self.run.policy.product.is_some() {
            return;
        }
        let Some((list, others)) = self
            .roots
            .split_first()
            .filter(|(first, _)| first.checksums().is_some())
        else {
            return;
        };
        for other in others.iter().filter(|other| !list.may_name(other.name)) {
            checks.warn(format_args!(
                "{} is not in {}: they were signed apart, and may not belong together",
                other.name, list.name
            ));
        }
    }
}
