//! The flags that choose a Sigstore instance.

use std::path::{Path, PathBuf};

use clap::builder::BoolishValueParser;
use countersign_core::{Error, Result};
use countersign_sigstore::trust::{Instance, Trust, TrustStore, TrustedRoot};

use crate::arguments::{lacks_variable, typed};

const HEADING: &str = "Sigstore instance";

#[derive(clap::Args, Clone, Default)]
pub(crate) struct TrustFlags {
    /// Use Sigstore's staging instance
    #[arg(long, global = true, help_heading = HEADING, env = "SIGSTORE_STAGING", value_parser = BoolishValueParser::new())]
    staging: bool,
    /// Use the instance with this TUF repository, or a built-in one: production, staging or github
    #[arg(long, global = true, help_heading = HEADING, value_name = "URL")]
    instance: Option<String>,
    /// Use this client trust configuration: a trusted root and a signing configuration
    #[arg(long, global = true, help_heading = HEADING, value_name = "FILE")]
    trust_config: Option<PathBuf>,
}

impl TrustFlags {
    /// The chosen trust material. `trusted_root` is the value of `--trusted-root`, where a command has that flag: a
    /// file, or the name of a built-in instance.
    pub(crate) fn load(&self, trusted_root: Option<&Path>, offline: bool) -> Result<Trust> {
        self.check_names_one(trusted_root.is_some())?;
        match (&self.trust_config, trusted_root) {
            (Some(config), _) => Trust::load_config(config),
            (_, Some(root)) => match root.to_str().and_then(Instance::from_name) {
                Some(instance) => TrustStore::new(offline).load(&instance),
                None => TrustedRoot::load(root).map(Trust::from),
            },
            (None, None) => TrustStore::new(offline).load(&self.instance()),
        }
    }

    /// The trust configuration, if that is how the instance is named.
    pub(crate) fn load_config(&self) -> Result<Option<Trust>> {
        self.check_names_one(false)?;
        self.trust_config
            .as_ref()
            .map(Trust::load_config)
            .transpose()
    }

    /// As in sigstore-python, a flag outranks the variable.
    pub(crate) fn typed_flags(&self) -> Vec<&'static str> {
        typed([
            (
                "--staging",
                self.staging && lacks_variable("SIGSTORE_STAGING"),
            ),
            ("--instance", self.instance.is_some()),
            ("--trust-config", self.trust_config.is_some()),
        ])
    }

    fn check_names_one(&self, has_trusted_root: bool) -> Result<()> {
        if self.typed_flags().len() + usize::from(has_trusted_root) > 1 {
            return Err(Error::usage(
                "give only one of --staging, --instance, --trust-config and --trusted-root",
            ));
        }
        Ok(())
    }

    /// The trust material of a command that also takes `--staging` beside a trusted root, which then outranks it.
    pub(super) fn load_leniently(
        &self,
        trusted_root: Option<&Path>,
        offline: bool,
    ) -> Result<Trust> {
        Self {
            staging: self.staging && trusted_root.is_none(),
            ..self.clone()
        }
        .load(trusted_root, offline)
    }

    /// The instance that `--instance` names, if it is the one flag given.
    pub(super) fn named_instance(&self) -> Option<Instance> {
        self.instance
            .as_ref()
            .filter(|_| self.trust_config.is_none())
            .map(|_| self.instance())
    }

    pub(super) fn config_file(&self) -> Option<&Path> {
        self.trust_config.as_deref()
    }

    pub(crate) fn is_given(&self) -> bool {
        self.staging || self.instance.is_some() || self.trust_config.is_some()
    }

    pub(crate) fn instance(&self) -> Instance {
        match &self.instance {
            Some(name) => Instance::from_name_or_url(name),
            None if self.staging => Instance::Staging,
            None => Instance::Production,
        }
    }
}
