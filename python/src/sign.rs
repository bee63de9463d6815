//! Signing.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use countersign::sigstore::{IdentityToken, Instance, Trust};
use countersign::{
    Error, Result, SignOptions, Signer, SignerOptions, SigningEvent, SigningMethod, SigningPlan,
};
use countersign_sigsum::named::PolicyFolder;
use pyo3::prelude::*;

use crate::error::{OrRaise, escaped};
use crate::policy::Policy;
use crate::threads::in_parallel;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Arguments {
    policy: Option<Py<Policy>>,
    release: Option<String>,
    detached: bool,
    exclude: Vec<String>,
    recursive: bool,
    allow_hosts: Vec<String>,
    key: Option<PathBuf>,
    cert: Option<PathBuf>,
    ssh: bool,
    sigstore: bool,
    sigsum_policy: Option<PathBuf>,
    token_key: Option<PathBuf>,
    token_domain: Option<String>,
    identity_token: Option<String>,
    trust_config: Option<PathBuf>,
    instance: Option<String>,
    rekor_version: Option<u32>,
}

/// The subject, the evidence, whether that is new, and the warnings. `pathlib` would spoil a `docker://` name.
type Signed = (OsString, OsString, bool, Vec<String>);

/// `warn` is called with the plan's warnings before anything is logged, so by raising it stops the work.
#[pyfunction]
pub(crate) fn sign(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    arguments: Arguments,
    warn: &Bound<'_, PyAny>,
) -> PyResult<Vec<Signed>> {
    let signer = py
        .detach(|| Signer::new(arguments.signer_options()?))
        .or_raise()?;
    let options = arguments.sign_options();
    let plan = in_parallel(py, || SigningPlan::new(&paths, &signer, &options))?;
    for warning in arguments.unused_by(&plan).chain(plan.warnings()) {
        warn.call1((escaped(&warning),))?;
    }

    let later = Mutex::new(Vec::new());
    let listener = |event: SigningEvent<'_>| {
        if let SigningEvent::Warning(warning) = event {
            later
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(escaped(warning));
        }
    };
    let signed = in_parallel(py, || plan.sign(&listener));
    for warning in later.into_inner().unwrap_or_else(PoisonError::into_inner) {
        warn.call1((warning,))?;
    }
    let each = signed?.into_iter();
    Ok(each
        .map(|one| {
            (
                one.subject.into(),
                one.evidence.into(),
                one.is_new,
                one.warnings,
            )
        })
        .collect())
}

impl Arguments {
    fn sign_options(&self) -> SignOptions {
        let mut options = SignOptions::default();
        options.policy = self.policy.as_ref().map(|policy| policy.get().0.clone());
        options.release = self.release.clone();
        options.detached = self.detached;
        options.exclude = self.exclude.clone();
        options.recursive = self.recursive;
        options.allow_hosts = self.allow_hosts.clone();
        options
    }

    fn signer_options(&self) -> Result<SignerOptions> {
        self.check_go_together()?;
        let mut options = SignerOptions::default();
        options.key = self.key.clone();
        options.certificates = self.cert.clone();
        options.ssh = self.ssh;
        options.prefer_sigstore = self.sigstore;
        if let Some(given) = &self.sigsum_policy {
            options.sigsum_policy =
                Some(PolicyFolder::from_environment().load_name_or_file(given)?);
        }
        options.rate_limit = self.token_domain.clone().zip(self.token_key.clone());
        options.login.token = self
            .identity_token
            .as_deref()
            .map(IdentityToken::parse)
            .transpose()?;
        options.trust = self
            .trust_config
            .as_ref()
            .map(Trust::load_config)
            .transpose()?;
        options.instance = self.instance.as_deref().map(Instance::from_name_or_url);
        options.rekor_version = self.rekor_version;
        Ok(options)
    }

    /// What the command's parser demands of its flags. Without a key, signing would be keyless and public.
    fn check_go_together(&self) -> Result<()> {
        let for_a_key = [
            ("cert", self.cert.is_some()),
            ("sigsum_policy", self.sigsum_policy.is_some()),
            ("token_key", self.token_key.is_some()),
            ("ssh", self.ssh),
        ];
        let ways = [self.ssh, self.sigstore, self.sigsum_policy.is_some()];
        let mistake = if let (None, Some(name)) = (&self.key, given(for_a_key).next()) {
            format!("{name} needs key")
        } else if self.token_key.is_some() != self.token_domain.is_some() {
            "token_key and token_domain go together".to_owned()
        } else if ways.into_iter().filter(|&is_given| is_given).count() > 1 {
            "give only one of ssh, sigstore and sigsum_policy".to_owned()
        } else if self.trust_config.is_some() && self.instance.is_some() {
            "give only one of trust_config and instance".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::usage(mistake))
    }

    fn unused_by(&self, plan: &SigningPlan<'_>) -> impl Iterator<Item = String> {
        let keyless = plan.uses(SigningMethod::Keyless);
        let sigstore = keyless || plan.uses(SigningMethod::SigstoreWithKey);
        let sigsum = plan.uses(SigningMethod::Sigsum);
        let unused = [
            (
                "cert",
                self.cert.is_some() && !plan.uses(SigningMethod::Rsa),
            ),
            ("identity_token", self.identity_token.is_some() && !keyless),
            ("sigstore", self.sigstore && !sigstore),
            ("trust_config", self.trust_config.is_some() && !sigstore),
            ("instance", self.instance.is_some() && !sigstore),
            ("rekor_version", self.rekor_version.is_some() && !sigstore),
            ("sigsum_policy", self.sigsum_policy.is_some() && !sigsum),
            ("token_key", self.token_key.is_some() && !sigsum),
        ];
        given(unused).map(|name| {
            format!("{name} is not used: nothing here is signed in a way that needs it")
        })
    }
}

fn given<const N: usize>(names: [(&'static str, bool); N]) -> impl Iterator<Item = &'static str> {
    names
        .into_iter()
        .filter_map(|(name, is_given)| is_given.then_some(name))
}
