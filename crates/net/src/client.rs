//! The client: its settings, and its connections.

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use countersign_core::certificate::Certificate;
use countersign_core::{Context, Error, Result};
use reqwest::Method;
use url::Url;

use crate::backend::Backend;
use crate::guard::{Guard, is_loopback};
use crate::request::Request;
use crate::resolver::Resolver;
use crate::throttle::Throttle;
use crate::upload::Body;

/// Names a PEM file of TLS roots to trust beside the system's.
pub(crate) const CA_BUNDLE_VARIABLE: &str = "COUNTERSIGN_CA_BUNDLE";
/// The public Sigstore services count requests by the minute.
const RATE_WINDOW: Duration = Duration::from_secs(60);

/// An HTTP client. It honours `HTTPS_PROXY`, `HTTP_PROXY`, `NO_PROXY`, `SSL_CERT_FILE` and `COUNTERSIGN_CA_BUNDLE`.
///
/// A proxy's loopback is not ours, so a loopback host is always asked directly.
///
/// Clones share connections, and wait out a rate limit together. No thread or TLS stack starts before the first request.
#[derive(Clone, Debug)]
pub struct Client {
    backend: Arc<Backends>,
    offline: bool,
    roots: Vec<Certificate>,
    guard: Option<Guard>,
    direct: bool,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) rate_window: Duration,
    pub(crate) stall: Duration,
    pub(crate) timeout: Duration,
    pub(crate) attempts: u32,
    pub(crate) first_pause: Duration,
    #[cfg(feature = "fuzzing")]
    pub(crate) script: Option<Arc<crate::fuzzing::Script>>,
}

/// A resolver is not told the port, and a proxy is set for a whole backend, so each kind of host has its own.
#[derive(Debug, Default)]
struct Backends {
    usual: OnceLock<Result<Backend>>,
    allowed: OnceLock<Result<Backend>>,
    loopback: OnceLock<Result<Backend>>,
}

impl Default for Client {
    fn default() -> Self {
        Self {
            backend: Arc::default(),
            offline: false,
            roots: Vec::new(),
            guard: None,
            direct: false,
            throttle: Arc::default(),
            rate_window: RATE_WINDOW,
            stall: Duration::from_secs(30),
            timeout: Duration::from_secs(30),
            attempts: 4,
            first_pause: Duration::from_millis(500),
            #[cfg(feature = "fuzzing")]
            script: None,
        }
    }
}

impl Client {
    /// With `offline`, every request fails and no socket opens.
    pub fn new(offline: bool) -> Self {
        Self {
            offline,
            ..Self::default()
        }
    }

    /// Trusts these TLS roots too.
    #[must_use]
    pub fn with_roots(self, roots: Vec<Certificate>) -> Self {
        Self {
            roots,
            backend: Arc::default(),
            ..self
        }
    }

    /// Sets how long one attempt may take, from connecting to the last byte of the reply. The time starts again
    /// whenever the server takes more of a large upload.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sets how long the server of a streamed reply may stay silent.
    #[must_use]
    pub fn with_stall_timeout(self, stall: Duration) -> Self {
        Self { stall, ..self }
    }

    /// Has `guard` judge the address of every request and redirect. Behind a proxy, which resolves names itself,
    /// it sees only the addresses that a URL spells out.
    #[must_use]
    pub fn with_guard(self, guard: Guard) -> Self {
        Self {
            guard: Some(guard),
            backend: Arc::default(),
            ..self
        }
    }

    /// Connects directly, whatever proxy the environment names.
    #[must_use]
    pub fn without_proxy(self) -> Self {
        Self {
            direct: true,
            backend: Arc::default(),
            ..self
        }
    }

    /// Sets how often a request is tried, and the pause before the second try. Each later pause is twice as long.
    /// A 429 then counts as a try like any other, unless [`Client::with_rate_window`] follows.
    #[must_use]
    pub fn with_attempts(self, attempts: u32, first_pause: Duration) -> Self {
        Self {
            attempts,
            first_pause,
            rate_window: Duration::ZERO,
            ..self
        }
    }

    /// Sets how long a server may answer nothing but 429 before it is given up on.
    #[must_use]
    pub fn with_rate_window(self, rate_window: Duration) -> Self {
        Self {
            rate_window,
            ..self
        }
    }

    /// Whether requests are forbidden.
    pub fn is_offline(&self) -> bool {
        self.offline
    }

    /// Starts a GET request.
    pub fn get(&self, url: &str) -> Request<'_> {
        Request::new(self, Method::GET, url, None)
    }

    /// Starts a HEAD request.
    pub fn head(&self, url: &str) -> Request<'_> {
        Request::new(self, Method::HEAD, url, None)
    }

    /// Starts a POST request. It may be sent more than once.
    pub fn post(&self, url: &str, content_type: &str, body: impl Into<Vec<u8>>) -> Request<'_> {
        Request::new(
            self,
            Method::POST,
            url,
            Some(Body::Bytes(body.into().into())),
        )
        .header("content-type", content_type)
    }

    /// Starts a PUT request.
    pub fn put(&self, url: &str, content_type: &str, body: impl Into<Vec<u8>>) -> Request<'_> {
        Request::new(
            self,
            Method::PUT,
            url,
            Some(Body::Bytes(body.into().into())),
        )
        .header("content-type", content_type)
    }

    /// Starts a PUT request that sends a file of any size in constant memory.
    pub fn put_file(&self, url: &str, content_type: &str, file: &Path) -> Request<'_> {
        Request::new(self, Method::PUT, url, Some(Body::File(file.to_owned())))
            .header("content-type", content_type)
    }

    /// The connections through which `url` may be asked for.
    pub(crate) fn backend(&self, url: &Url) -> Result<&Backend> {
        self.guard
            .iter()
            .try_for_each(|guard| guard.check_literal(url))?;
        let allowed = self.guard.as_ref().is_some_and(|guard| guard.allows(url));
        // A guard that has let a loopback URL pass allows it.
        let (slot, direct) = match (is_loopback(url), allowed) {
            (true, _) => (&self.backend.loopback, true),
            (false, true) => (&self.backend.allowed, self.direct),
            (false, false) => (&self.backend.usual, self.direct),
        };
        let backend = slot
            .get_or_init(|| self.build(allowed, direct))
            .as_ref()
            .map_err(Error::clone)?;
        if let Some(resolver) = &backend.resolver {
            resolver.watch(url);
        }
        Ok(backend)
    }

    fn build(&self, allowed: bool, direct: bool) -> Result<Backend> {
        let mut roots = self.roots.clone();
        if let Some(path) = std::env::var_os(CA_BUNDLE_VARIABLE).filter(|path| !path.is_empty()) {
            roots.extend(Certificate::load(Path::new(&path)).within(CA_BUNDLE_VARIABLE)?);
        }
        let resolver = self.guard.as_ref().map(|_| Resolver::new(allowed));
        Backend::new(&roots, resolver, direct)
    }
}
