//! For the fuzz targets: identity tokens, the login's redirect, signing configurations, and the replies of Fulcio and
//! Rekor. What takes a client is meant for the scripted one in `countersign_net::fuzzing`.

use countersign_core::certificate::Certificate;
use countersign_core::{Error, Result};
use countersign_keys::Signer;
use countersign_net::Client;
use countersign_tlog::merkle::Hash;
use serde_json::Value;

use crate::bundle::{Bundle, LogEntry};
use crate::oidc::{IdentityToken, redirect};
use crate::sign::{config, fulcio, rekor_v1, tiles, write};
use crate::trust::Trust;

pub fn check_token(token: &IdentityToken, audience: &str) -> Result<()> {
    token.check(audience)
}

pub fn check_token_name(token: &IdentityToken, name: &str) -> Result<()> {
    token.check_name(name)
}

pub fn hide_token_in(token: &IdentityToken, error: Error) -> Error {
    token.hide_in(error)
}

pub fn code_in_redirect(query: &str, state: &str) -> Result<String> {
    redirect::code_in(query, state)
}

pub struct SigningConfig(config::SigningConfig);

impl SigningConfig {
    pub fn of(trust: &Trust) -> Result<Self> {
        config::SigningConfig::of(trust).map(Self)
    }

    pub fn provider(&self) -> Result<String> {
        self.0.provider()
    }

    pub fn certificate_authorities(&self) -> Result<Services> {
        self.0.certificate_authorities().map(Services)
    }

    pub fn timestamp_authorities(&self) -> Result<Services> {
        self.0.timestamp_authorities().map(Services)
    }

    pub fn logs(&self, version: Option<u32>) -> Result<Services> {
        self.0.logs(version).map(Services)
    }

    pub fn logs_ever(&self, version: u64) -> Vec<String> {
        self.0.logs_ever(version)
    }
}

pub struct Services(config::Services);

impl Services {
    pub fn version(&self) -> u64 {
        self.0.version
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn gather<T>(&self, ask: impl Fn(&str) -> Result<T>) -> Result<Vec<T>> {
        self.0.gather(ask)
    }

    pub fn first<T>(&self, ask: impl Fn(&str) -> Result<T>) -> Result<T> {
        self.0.first(ask)
    }
}

pub fn fulcio_certify(
    client: &Client,
    url: &str,
    token: &IdentityToken,
    key: &Signer,
) -> Result<Certificate> {
    fulcio::certify(client, url, token, key)
}

pub fn rekor_v1_submit(client: &Client, url: &str, proposal: &Value) -> Result<LogEntry> {
    rekor_v1::submit(client, url, proposal)
}

pub fn rekor_v1_search(client: &Client, url: &str, proposal: &Value) -> Result<Option<LogEntry>> {
    rekor_v1::search(client, url, proposal)
}

/// Writes the bundle with this entry in place of any others, and reads it again.
pub fn with_entry(bundle: &Bundle, entry: &LogEntry) -> Result<Bundle> {
    write::logged(bundle, write::entry(entry))
}

pub struct Tiles<'a>(tiles::Tiles<'a>);

impl<'a> Tiles<'a> {
    pub fn new(client: &'a Client, base: &'a str, size: u64) -> Self {
        Self(tiles::Tiles::new(client, base, size))
    }

    pub fn entry(&self, index: u64) -> Result<Vec<u8>> {
        self.0.entry(index)
    }

    pub fn inclusion_path(&mut self, index: u64) -> Result<Vec<Hash>> {
        self.0.inclusion_path(index)
    }
}
