//! The client of the distribution API.
//!
//! The `oci-client` crate (0.18) is not used. It builds its own HTTP client, so no guard could judge the addresses
//! that unsigned input leads to. It reads manifests and tokens with no bound on their size, sends a login to whatever
//! token service a challenge names, and does not retry or wait out a rate limit.

mod docker;
pub(crate) mod docker_config;
mod endpoint;
mod fallback;
mod login;
pub(crate) mod reply;
mod repository;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use countersign_core::{Error, Result};
use countersign_net::{Client, Guard};

pub use self::endpoint::Endpoint;
pub use self::repository::Repository;
use crate::credential::LoginSource;
use crate::reference::Host;

/// The registries of one run. Each is logged in to once, however many threads use it.
pub struct Registries {
    settings: Arc<Settings>,
    endpoints: Mutex<HashMap<Host, Arc<Endpoint>>>,
}

struct Settings {
    /// Guarded, since most URLs come from unsigned input.
    client: Client,
    guard: Guard,
    /// The hosts that the user named or allowed.
    named: Vec<Host>,
    logins: Option<Arc<dyn LoginSource>>,
}

impl Registries {
    /// Only the registries that the user `named` and the hosts of `--allow-host` may have loopback or private
    /// addresses. `logins` is asked before Docker's configuration.
    pub fn new(
        client: Client,
        mut named: Vec<Host>,
        allow_hosts: &[String],
        logins: Option<Arc<dyn LoginSource>>,
    ) -> Result<Self> {
        let mut guard = Guard::default();
        for host in &named {
            if host.name() == host.authority {
                guard.allow(&format!("{}:443", host.authority))?;
                guard.allow(&format!("{}:80", host.authority))?;
            } else {
                guard.allow(&host.authority)?;
            }
        }
        for allowed in allow_hosts {
            let (host, _) = Host::split(allowed).map_err(Error::usage)?;
            guard.allow(&host.authority)?;
            named.push(host);
        }
        let settings = Settings {
            client: client.with_guard(guard.clone()),
            guard,
            named,
            logins,
        };
        Ok(Self {
            settings: Arc::new(settings),
            endpoints: Mutex::default(),
        })
    }

    /// The guarded client, for other URLs that come from the same input.
    pub fn client(&self) -> &Client {
        &self.settings.client
    }

    /// One registry. A scheme that the user gave its host outweighs the one in `host`.
    pub fn endpoint(&self, host: &Host) -> Arc<Endpoint> {
        let host = self
            .settings
            .named
            .iter()
            .find(|named| named.authority == host.authority && named.scheme.is_some())
            .unwrap_or(host);
        let mut endpoints = self
            .endpoints
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let endpoint = endpoints
            .entry(host.clone())
            .or_insert_with(|| Arc::new(Endpoint::new(&self.settings, host)));
        Arc::clone(endpoint)
    }
}
