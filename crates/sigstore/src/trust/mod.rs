//! Trust material: what it holds, and where it comes from.

mod cache;
pub(crate) mod root;
mod store;
#[cfg(feature = "net")]
mod tuf;

use std::fmt;
use std::path::Path;

use countersign_core::{Context, Error, Result, files, json};
use serde::Deserialize;
use serde_json::value::RawValue;
use sigstore_trust_root::SigstoreInstance;

pub use root::TrustedRoot;
pub use store::TrustStore;

/// A Sigstore deployment that publishes its trust material by TUF.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instance {
    /// The public instance.
    Production,
    /// The public instance for trials.
    Staging,
    /// GitHub's instance for private repositories, which has no log.
    GitHub,
    /// The repository at this URL, whose first root was given to [`TrustStore::trust_instance`].
    Other(String),
}

impl Instance {
    /// The built-in instance called `production`, `staging` or `github`.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Production, Self::Staging, Self::GitHub]
            .into_iter()
            .find(|instance| instance.to_string() == name)
    }

    /// A built-in instance's name, or else the URL of a TUF repository.
    #[doc(hidden)]
    pub fn from_name_or_url(text: &str) -> Self {
        Self::from_name(text).unwrap_or_else(|| Self::from_url(text))
    }

    /// The instance whose TUF repository is at `url`.
    pub fn from_url(url: &str) -> Self {
        let url = url.trim_end_matches('/');
        let built_in = [Self::Production, Self::Staging, Self::GitHub]
            .into_iter()
            .find(|known| known.url() == url);
        built_in.unwrap_or_else(|| Self::Other(url.to_owned()))
    }

    fn url(&self) -> &str {
        match self {
            Self::Production => "https://tuf-repo-cdn.sigstore.dev",
            Self::Staging => "https://tuf-repo-cdn.sigstage.dev",
            Self::GitHub => "https://tuf-repo.github.com",
            Self::Other(url) => url,
        }
    }

    fn built_in(&self) -> Option<SigstoreInstance> {
        match self {
            Self::Production => Some(SigstoreInstance::PublicGood),
            Self::Staging => Some(SigstoreInstance::Staging),
            Self::GitHub => Some(SigstoreInstance::GitHub),
            Self::Other(_) => None,
        }
    }
}

impl fmt::Display for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Production => "production",
            Self::Staging => "staging",
            Self::GitHub => "github",
            Self::Other(url) => url,
        })
    }
}

/// An instance's trust material.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trust {
    /// What verifies.
    pub root: TrustedRoot,
    /// Why the root may be out of date, if it may be.
    pub stale: Option<String>,
    /// The JSON of the signing configuration, which lists the services.
    #[doc(hidden)]
    pub signing_config: Option<String>,
    /// A second one, for those who ask for Rekor v2 while the first lists only v1.
    #[doc(hidden)]
    pub rekor_v2_config: Option<String>,
}

impl Trust {
    /// Reads a client trust configuration: a trusted root and a signing configuration in one file.
    pub fn load_config(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        files::parse_text(path, Self::parse_config)
    }

    /// As [`Trust::load_config`], from the text.
    #[doc(hidden)]
    pub fn parse_config(text: &str) -> Result<Self> {
        const MEDIA_TYPE: &str = "application/vnd.dev.sigstore.clienttrustconfig.v0.1+json";
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Config<'a> {
            media_type: String,
            #[serde(borrow, alias = "trusted_root")]
            trusted_root: Option<&'a RawValue>,
            #[serde(borrow, alias = "signing_config")]
            signing_config: Option<&'a RawValue>,
        }

        let config: Config<'_> = json::parse(text.as_bytes())?;
        if config.media_type != MEDIA_TYPE {
            let error = Error::mismatch("mediaType", MEDIA_TYPE, config.media_type);
            return Err(error.with_hint("a trusted root alone goes with --trusted-root"));
        }
        let root = config
            .trusted_root
            .ok_or_else(|| Error::refused("missing field `trustedRoot`"))?;
        Ok(Self {
            signing_config: config.signing_config.map(|raw| raw.get().to_owned()),
            ..TrustedRoot::parse(root.get()).within("trustedRoot")?.into()
        })
    }
}

impl From<TrustedRoot> for Trust {
    fn from(root: TrustedRoot) -> Self {
        Self {
            root,
            stale: None,
            signing_config: None,
            rekor_v2_config: None,
        }
    }
}
