//! The release policy: who the signers are, and how many must agree.

mod advice;
mod credential;
mod describe;
mod diff;
mod draft;
#[cfg(feature = "webcat")]
mod export;
mod groups;
mod hash;
mod identity;
mod key_source;
mod mend;
mod parse;
mod pinned;
mod proposal;
mod release;
mod source;
mod spelling;

use std::path::{Path, PathBuf};

use countersign_core::digest::Digest;
use countersign_core::key::{KeyKind, PublicKey};
use countersign_core::quorum::Quorum;
use countersign_core::{Result, files};
use countersign_sigstore::trust::{Instance, TrustedRoot};
use countersign_tlog::policy::WitnessPolicy;

pub(crate) use credential::{Credential, Holder};
pub use draft::Draft;
pub(crate) use draft::Origin;
#[cfg(feature = "webcat")]
pub use export::{Export, HeaderSyntax};
pub(crate) use identity::IdentityRule;
pub(crate) use proposal::Proposal;

use crate::evidence::minisign::MinisignKey;
use crate::evidence::ssh::SshSigner;

/// The statement that says no more than a signature does. An image is signed through one.
pub(crate) const COSIGN_SIGN: &str = "https://sigstore.dev/cosign/sign/v1";
const NPM_PUBLISH: &str = "https://github.com/npm/attestation/tree/main/specs/publish/v0.1";

/// The statements that count as approval where a policy lists none. Policy hashes cover this list, so it is fixed
/// for version 1.
const APPROVALS: [&str; 6] = [
    "https://docs.pypi.org/attestations/publish/v1",
    NPM_PUBLISH,
    COSIGN_SIGN,
    "https://slsa.dev/provenance/v0.1",
    "https://slsa.dev/provenance/v0.2",
    "https://slsa.dev/provenance/v1",
];

/// A valid release policy, with the contents of every file that it names.
#[derive(Clone, Debug)]
pub struct Policy {
    /// Signer `n` is leaf `n` of the quorum.
    pub(crate) signers: Vec<Signer>,
    pub(crate) quorum: Quorum,
    pub(crate) sigstore: SigstoreRules,
    pub(crate) sigsum: Option<WitnessPolicy>,
    /// The name in `[release]`.
    pub(crate) product: Option<String>,
    /// The hash of the policy that this one follows.
    pub(crate) previous: Option<Digest>,
    pub(crate) warnings: Vec<String>,
    /// The file that it was read from, for the commands that a report suggests.
    pub(crate) path: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub(crate) struct Signer {
    pub(crate) name: String,
    pub(crate) credentials: Vec<Credential>,
}

#[derive(Clone, Debug)]
pub(crate) struct SigstoreRules {
    pub(crate) root: Root,
    pub(crate) witnesses: Option<WitnessPolicy>,
    pub(crate) allow_unlogged: bool,
    pub(crate) allow_no_sct: bool,
    /// Sorted, each once.
    pub(crate) predicate_types: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) enum Root {
    BuiltIn(Instance),
    File(TrustedRoot),
}

impl Root {
    fn has_log(&self) -> bool {
        self.has_log_of_kind("log")
    }

    fn has_certificate_log(&self) -> bool {
        self.has_log_of_kind("certificate log")
    }

    fn has_log_of_kind(&self, log: &str) -> bool {
        match self {
            Self::BuiltIn(instance) => *instance != Instance::GitHub,
            Self::File(root) => root.services().any(|(role, _)| role == log),
        }
    }
}

impl Policy {
    /// Reads a policy file, and the files that it names. An error gives the line and the cause.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut policy = files::parse_text(path, |text| Self::parse(text, folder))?;
        policy.path = Some(path.to_owned());
        Ok(policy)
    }

    /// Reads the text of a policy. The paths in it are relative to `folder`.
    pub fn parse(text: &str, folder: impl AsRef<Path>) -> Result<Self> {
        parse::policy(text, folder.as_ref())
    }

    /// What is allowed but looks like a mistake, such as a signer who is in no group, or a rule that nobody could meet.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Whether `countersign sign` can sign for any of its signers, and whether each of those needs a key for it.
    #[doc(hidden)]
    pub fn signs_with_key(&self) -> Option<bool> {
        let all = self.credentials().map(|(_, credential)| credential);
        let mut ours = all.filter(|credential| credential.is_for_sign()).peekable();
        ours.peek()?;
        Some(ours.all(|credential| credential.identity_rule().is_none()))
    }

    /// Whether an Ed25519 key of its signers can count only through Sigstore, which `sign` must then be told to use.
    #[doc(hidden)]
    pub fn needs_sigstore_flag(&self) -> bool {
        let mut kinds = self.keys().map(|(_, key)| key.kind());
        self.sigsum.is_none() && kinds.any(|kind| kind == KeyKind::Ed25519)
    }

    /// The name in `[release]`, which every release must carry.
    pub fn product(&self) -> Option<&str> {
        self.product.as_deref()
    }

    /// The policy under which approvals of the next one are judged. A statement counts for nothing there, since CI
    /// systems attest whatever a build leaves behind.
    pub(crate) fn for_approvals(&self) -> Self {
        let mut policy = self.clone();
        policy.product = None;
        policy.sigstore.predicate_types.clear();
        for signer in &mut policy.signers {
            signer.credentials.retain(Credential::can_approve);
        }
        policy
    }

    /// What a message calls it.
    pub(crate) fn title(&self) -> String {
        let path = self.path.as_ref().map(|path| path.display().to_string());
        path.unwrap_or_else(|| "the policy".to_owned())
    }

    /// Every credential, with the number of its signer.
    pub(crate) fn credentials(&self) -> impl Iterator<Item = (usize, &Credential)> {
        let signers = self.signers.iter().enumerate();
        signers.flat_map(|(number, signer)| {
            signer
                .credentials
                .iter()
                .map(move |credential| (number, credential))
        })
    }

    pub(crate) fn credentials_of(&self, signer: usize) -> &[Credential] {
        self.signers
            .get(signer)
            .map_or(&[], |signer| &signer.credentials)
    }

    /// Every pinned key, with the number of its signer. No key is here twice.
    pub(crate) fn keys(&self) -> impl Iterator<Item = (usize, &PublicKey)> {
        self.credentials()
            .filter_map(|(signer, credential)| Some((signer, credential.key()?)))
    }

    #[cfg(feature = "openpgp")]
    pub(crate) fn openpgp_keys(
        &self,
    ) -> impl Iterator<Item = (usize, &crate::evidence::openpgp::Certificate)> {
        let keyrings = self
            .credentials()
            .filter_map(|(signer, one)| Some((signer, one.keyring()?)));
        keyrings.flat_map(|(signer, keyring)| keyring.certificates().map(move |key| (signer, key)))
    }

    pub(crate) fn ssh_signers(&self) -> impl Iterator<Item = (usize, &SshSigner)> {
        self.credentials()
            .filter_map(|(signer, credential)| Some((signer, credential.ssh()?)))
    }

    pub(crate) fn minisign_keys(&self) -> impl Iterator<Item = (usize, &MinisignKey)> {
        self.credentials()
            .filter_map(|(signer, credential)| Some((signer, credential.minisign()?)))
    }

    /// How the name of its first signer's signature is likely to end.
    pub(crate) fn usual_ending(&self) -> &'static str {
        let first = self.credentials().next();
        first.map_or("sig", |(_, credential)| credential.usual_ending())
    }

    pub(crate) fn identity_rules(&self) -> impl Iterator<Item = &IdentityRule> {
        self.credentials()
            .filter_map(|(_, credential)| credential.identity_rule())
    }

    /// The signers with a credential that admits any of `holders`, each once.
    pub(crate) fn signers_admitting(&self, holders: &[Holder<'_>]) -> Vec<usize> {
        let admits =
            |credential: &Credential| holders.iter().any(|&holder| credential.admits(holder));
        let signers = self.signers.iter().enumerate();
        let admitting = signers.filter(|(_, signer)| signer.credentials.iter().any(admits));
        admitting.map(|(number, _)| number).collect()
    }

    /// For a signature that no credential admits: what the policy asks of a run of that same repository.
    pub(crate) fn near_miss(&self, holders: &[Holder<'_>]) -> Option<String> {
        self.credentials().find_map(|(signer, credential)| {
            let wanted = holders
                .iter()
                .find_map(|&holder| credential.near_miss(holder))?;
            Some(format!("{} is {wanted}", self.name(signer)))
        })
    }

    /// The signers who can add to the quorum.
    pub(crate) fn required_signers(&self) -> Vec<usize> {
        let signers = self
            .quorum
            .fold(|signer| vec![signer], |_, members| members.concat());
        signers.unwrap_or_default()
    }

    /// The policy that one signature over the bytes themselves meets, if it is by this credential at these services.
    /// With no credential, nothing meets it.
    #[cfg(feature = "net")]
    pub(crate) fn of_one(
        credential: Option<Credential>,
        root: Option<&TrustedRoot>,
        sigsum: Option<&WitnessPolicy>,
    ) -> Result<Self> {
        const NAME: &str = "signer";
        let mut quorum = countersign_core::quorum::QuorumBuilder::default();
        quorum
            .leaf(NAME.as_bytes())
            .map_err(crate::Error::refused)?;
        Ok(Self {
            signers: vec![Signer {
                name: NAME.to_owned(),
                credentials: Vec::from_iter(credential),
            }],
            quorum: quorum
                .require(NAME.as_bytes())
                .map_err(crate::Error::refused)?,
            sigstore: SigstoreRules {
                root: root
                    .cloned()
                    .map_or(Root::BuiltIn(Instance::Production), Root::File),
                witnesses: None,
                allow_unlogged: false,
                allow_no_sct: false,
                predicate_types: vec![COSIGN_SIGN.to_owned()],
            },
            sigsum: sigsum.cloned(),
            product: None,
            previous: None,
            warnings: Vec::new(),
            path: None,
        })
    }

    pub(crate) fn name(&self, signer: usize) -> &str {
        self.signers.get(signer).map_or("", |signer| &signer.name)
    }
}
