//! Drafting the text of a new policy.

mod copying;
mod foreign;
mod key;
#[cfg(feature = "openpgp")]
mod openpgp;
mod origin;
mod text;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use countersign_core::key::PublicKey;
use countersign_core::{Context, Error, Result, files, names};
use countersign_sigstore::trust::Instance;
use countersign_sigsum::named;

pub(crate) use origin::Origin;

use super::identity::{IdentityRule, Who};
use super::proposal::Proposal;
use super::source::quoted;
use super::{Policy, Root, advice, mend, parse, spelling};
use copying::Copied;
use key::Preference;

/// A policy in the making, in which one group holds all the signers.
///
/// A rule that nobody could meet is mended where its meaning is plain, and refused otherwise.
#[derive(Clone, Debug)]
pub struct Draft {
    /// Where the policy will be stored. Its paths start there.
    folder: PathBuf,
    signers: Vec<Proposal>,
    keys: Vec<PublicKey>,
    /// The fingerprints and IDs by which a signature may name one of the OpenPGP and minisign keys.
    key_names: Vec<Vec<u8>>,
    #[cfg(feature = "openpgp")]
    openpgp_keys: Vec<openpgp::Known>,
    /// As a TOML value.
    threshold: String,
    root: Root,
    /// As the policy will write it.
    root_name: String,
    is_root_chosen: bool,
    sigsum_policy: Option<String>,
    product: Option<String>,
    has_copied_signers: bool,
    copied: Vec<Copied>,
    /// The signatures of a copied release and the files of a folder that gave no signer, each with the reason.
    omissions: Vec<String>,
    /// Remarks on rules that were mended or merged.
    remarks: Vec<String>,
}

impl Draft {
    /// Starts a policy that is to be stored in `folder`. Unless a threshold is set, all its signers must sign.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: folder.into(),
            signers: Vec::new(),
            keys: Vec::new(),
            key_names: Vec::new(),
            #[cfg(feature = "openpgp")]
            openpgp_keys: Vec::new(),
            threshold: quoted("all"),
            root: Root::BuiltIn(Instance::Production),
            root_name: Instance::Production.to_string(),
            is_root_chosen: false,
            sigsum_policy: None,
            product: None,
            has_copied_signers: false,
            copied: Vec::new(),
            omissions: Vec::new(),
            remarks: Vec::new(),
        }
    }

    /// Trusts a Sigstore identity. `issuer` is a URL, `google`, `github`, `microsoft` or `gitlab`.
    pub fn add_identity(&mut self, identity: &str, issuer: &str) -> Result<()> {
        let typed = Who::Named {
            name: identity.trim().to_owned(),
            issuer: spelling::issuer(issuer.trim())?,
        };
        let typed = IdentityRule::new(typed, BTreeMap::new());
        let rule = mend::identity_rule(&typed, matches!(self.root, Root::BuiltIn(_)))?;
        if rule.who != typed.who {
            self.remarks.push(format!(
                "no certificate names {typed}, so the policy has {}",
                rule.to_toml()
            ));
        }
        if matches!(&rule.who, Who::Named { name, .. } if name.contains(mend::WORKFLOWS)) {
            self.remarks.push(format!(
                "if {identity} is a reusable workflow, any repository can sign under that name; --github names the repository that is built"
            ));
        }
        self.add(Proposal::identity(&rule));
        Ok(())
    }

    /// Trusts GitHub Actions in `OWNER/NAME[/WORKFLOW][@REF]`, on any tag unless a ref is given. The repository's
    /// address will do too.
    pub fn add_github(&mut self, workflow: &str) -> Result<()> {
        self.add_run(Who::GitHub(spelling::github_workflow(workflow.trim())?));
        Ok(())
    }

    /// Trusts GitLab CI in `GROUP/NAME[//CONFIG][@REF]`, on any tag unless a ref is given. A project on another server
    /// than gitlab.com is given by its address.
    pub fn add_gitlab(&mut self, pipeline: &str) -> Result<()> {
        self.add_run(Who::GitLab(spelling::gitlab_pipeline(pipeline.trim())?));
        Ok(())
    }

    /// Trusts GitHub's attestations of the immutable releases of `OWNER/NAME`.
    pub fn add_github_release(&mut self, repository: &str) -> Result<()> {
        self.add(Proposal::release(&spelling::github_repository(
            repository.trim(),
        )?));
        Ok(())
    }

    /// Trusts the public key in a file, the key in each file of a folder, or a key that was pasted in place of a path.
    ///
    /// The key itself is written into the policy, but for an OpenPGP key, whose file is named. An OpenSSH key is
    /// trusted for Sigsum and Sigstore: see [`Draft::add_ssh_key_file`].
    pub fn add_key_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.add_keys(path.as_ref(), Preference::Key)
    }

    /// As [`Draft::add_key_file`], but trusts the keys' SSH signatures. The file may be an `allowed_signers` file.
    pub fn add_ssh_key_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.add_keys(path.as_ref(), Preference::Ssh)
    }

    /// What was mended or left out, and what the policy lacks for a copied release to pass.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.remarks.clone();
        for omission in &self.omissions {
            warnings.push(format!("left out {omission}"));
        }
        warnings.extend(self.obstacles());
        warnings
    }

    /// How many signers it has so far.
    pub fn signer_count(&self) -> usize {
        self.signers.len()
    }

    /// Sets how many of the signers so far must sign: a number, `any` or `all`.
    pub fn set_threshold(&mut self, threshold: &str) -> Result<()> {
        let count = self.signers.len();
        self.threshold = match (threshold, threshold.parse::<usize>()) {
            ("any" | "all", _) => quoted(threshold),
            (_, Ok(number)) if (1..=count).contains(&number) => number.to_string(),
            _ => {
                return Err(Error::usage(format_args!(
                    "the threshold must be any, all or a number from 1 to {count}, not {threshold}"
                )));
            }
        };
        Ok(())
    }

    /// Sets the product that every release must name, as `[release]` does.
    pub fn set_product(&mut self, name: &str) -> Result<()> {
        crate::release::file::check_product(name.trim())?;
        self.product = Some(name.trim().to_owned());
        Ok(())
    }

    /// Sets the Sigstore instance: `production`, `staging`, `github` or the path of a trusted root. If the instance
    /// has no log or no certificate log, the policy waives it.
    pub fn set_trusted_root(&mut self, root: &str) -> Result<()> {
        self.root = parse::root(root, Path::new(""))?;
        self.root_name = match self.root {
            Root::BuiltIn(_) => root.to_owned(),
            Root::File(_) => self.path_from_policy(root)?,
        };
        self.is_root_chosen = true;
        Ok(())
    }

    /// Sets the Sigsum logs and witnesses: a built-in name or the path of a Sigsum policy.
    pub fn set_sigsum_policy(&mut self, policy: &str) -> Result<()> {
        parse::sigsum_policy(policy, Path::new(""))?;
        self.sigsum_policy = Some(match named::built_in(policy) {
            Some(_) => policy.to_owned(),
            None => self.path_from_policy(policy)?,
        });
        Ok(())
    }

    /// The commented text of the policy, and the policy that it reads as.
    pub fn finish(&self) -> Result<(String, Policy)> {
        let text = self.text();
        let policy = Policy::parse(&text, &self.folder).within("the new policy")?;
        advice::check_attester_counts_once(&policy)?;
        advice::check_not_npm_alone(&policy)?;
        Ok((text, policy))
    }

    fn add_run(&mut self, run: Who) {
        self.add(Proposal::identity(&IdentityRule::new(run, BTreeMap::new())));
    }

    /// What matches two signers counts for neither, so of two rules of which one includes the other, the wider stays.
    fn add(&mut self, proposal: Proposal) {
        if let Some(wider) = self.signers.iter().find(|known| known.includes(&proposal)) {
            self.remarks.extend(remark_on_merging(&proposal, wider));
            return;
        }
        for narrower in self
            .signers
            .extract_if(.., |known| proposal.includes(known))
        {
            self.remarks.extend(remark_on_merging(&narrower, &proposal));
        }
        self.signers.push(proposal);
    }

    /// A path from the current folder, as it is seen from the policy's on any system.
    fn path_from_policy(&self, given: &str) -> Result<String> {
        if self.folder == Path::new(".") || self.folder.as_os_str().is_empty() {
            return Ok(names::with_slashes(given));
        }
        let absolute = |path: &Path| {
            std::path::absolute(path).map_err(|cause| files::unreadable(path, &cause))
        };
        let file = absolute(Path::new(given))?;
        let folder = absolute(&self.folder)?;
        let path = file.strip_prefix(folder).unwrap_or(&file);
        Ok(names::with_slashes(&path.to_string_lossy()))
    }
}

fn remark_on_merging(narrower: &Proposal, wider: &Proposal) -> Option<String> {
    let remark = format!(
        "{} is no signer of its own, since {} admits all that it does",
        narrower.rule, wider.rule
    );
    (narrower.rule != wider.rule).then_some(remark)
}
