//! The services over HTTP, each on a free port of 127.0.0.1.

mod ct;
mod faults;
mod folder;
mod fulcio;
pub(crate) mod fulcio_request;
pub(crate) mod identity;
mod oidc;
mod refusal;
mod rekor_v1;
pub(crate) mod rekor_v1_proposal;
mod rekor_v2;
pub(crate) mod rekor_v2_request;
mod sigsum;
pub(crate) mod tiles;
mod token;
mod tsa;

use countersign_core::limits::sandbox as limits;
use std::collections::BTreeMap;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io};

use axum::extract::DefaultBodyLimit;
use axum::serve::ListenerExt;
use axum::{Router, middleware};
use countersign_core::time::Timestamp;
use countersign_core::{Error, Result};
use serde_json::{Value, json};

pub use self::faults::{Fault, Lie};
pub use self::folder::{issuer_in, serve};
pub use self::identity::{Workflow, check_email};
use self::refusal::Refusal;
use crate::instance::{Instance, Setup, Urls};
use crate::ledger::lock;

/// One of the sandbox's services.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Service {
    /// The OpenID Connect provider.
    Oidc,
    /// Fulcio and its CT log.
    Fulcio,
    /// The timestamp authority.
    Tsa,
    /// Rekor v1.
    RekorV1,
    /// Rekor v2.
    RekorV2,
    /// The Sigsum log.
    Sigsum,
}

impl Service {
    /// Every service.
    pub const ALL: [Self; 6] = [
        Self::Oidc,
        Self::Fulcio,
        Self::Tsa,
        Self::RekorV1,
        Self::RekorV2,
        Self::Sigsum,
    ];

    fn routes(self) -> Router<Arc<Shared>> {
        match self {
            Self::Oidc => oidc::routes(),
            Self::Fulcio => fulcio::routes().nest(ct::PATH, ct::routes()),
            Self::Tsa => tsa::routes(),
            Self::RekorV1 => rekor_v1::routes(),
            Self::RekorV2 => rekor_v2::routes(),
            Self::Sigsum => sigsum::routes(),
        }
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Oidc => "OIDC provider",
            Self::Fulcio => "Fulcio",
            Self::Tsa => "Timestamps",
            Self::RekorV1 => "Rekor v1",
            Self::RekorV2 => "Rekor v2",
            Self::Sigsum => "Sigsum log",
        })
    }
}

/// Running services, which stop when this is dropped. Use it from synchronous code only.
///
/// ```
/// use countersign_sandbox::{Fault, Lie, Sandbox, Service};
///
/// let sandbox = Sandbox::start()?;
/// let (config, token) = (sandbox.trust_config(), sandbox.token("ada@example.org")?);
/// sandbox.inject(Service::RekorV2, Fault::TooManyRequests { retry_after: 1 }, 2);
/// sandbox.lie(Service::Tsa, Lie::WrongNonce, 1);
/// assert_eq!(sandbox.requests(Service::Fulcio), 0);
/// # Ok::<(), countersign_core::Error>(())
/// ```
pub struct Sandbox {
    shared: Arc<Shared>,
    runtime: tokio::runtime::Runtime,
}

/// What the handlers see.
struct Shared {
    instance: Instance,
    setup: Setup,
    urls: BTreeMap<Service, String>,
    logins: oidc::Logins,
    search: rekor_v1::SearchIndex,
    faults: faults::Faults,
    settings: Mutex<Settings>,
}

struct Settings {
    certificate_lifetime: Duration,
    token_lifetime: Duration,
    user: Option<String>,
}

impl Shared {
    fn url(&self, service: Service) -> &str {
        self.urls.get(&service).map_or("", String::as_str)
    }

    /// Services that look the same, and that nobody trusts.
    fn impostor(&self) -> Result<Instance> {
        Instance::new(&self.setup)
    }
}

impl Sandbox {
    /// Makes new keys and starts every service. They answer as soon as this returns.
    pub fn start() -> Result<Self> {
        let (mut listeners, mut urls) = (Vec::new(), BTreeMap::new());
        for service in Service::ALL {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).map_err(cannot_start)?;
            let path = if service == Service::Tsa {
                tsa::PATH
            } else {
                ""
            };
            urls.insert(
                service,
                format!(
                    "http://{}{path}",
                    listener.local_addr().map_err(cannot_start)?
                ),
            );
            listeners.push((service, listener));
        }
        let shared = Arc::new(share(urls)?);
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime
            .worker_threads(2)
            .enable_all()
            .build()
            .map_err(cannot_start)?;
        for (service, listener) in listeners {
            let _context = runtime.enter();
            listener.set_nonblocking(true).map_err(cannot_start)?;
            let listener = tokio::net::TcpListener::from_std(listener).map_err(cannot_start)?;
            let app = service
                .routes()
                .fallback(async || Refusal::not_found("path"))
                .method_not_allowed_fallback(async move || Refusal::wrong_method(service))
                .layer(DefaultBodyLimit::max(limits::REQUEST.max))
                .layer(middleware::map_response_with_state(service, refusal::dress))
                .layer(middleware::from_fn_with_state(
                    (Arc::clone(&shared), service),
                    faults::apply,
                ))
                .with_state(Arc::clone(&shared));
            runtime.spawn(
                axum::serve(
                    listener.tap_io(|stream| drop(stream.set_nodelay(true))),
                    app,
                )
                .into_future(),
            );
        }
        Ok(Self { shared, runtime })
    }

    /// A service's URL, as the signing configuration or the Sigsum policy has it. The provider's is the issuer.
    pub fn url(&self, service: Service) -> &str {
        self.shared.url(service)
    }

    /// An address of Rekor v2 that takes entries and serves no reads, as a front for several shards does.
    pub fn write_only_url(&self) -> String {
        format!("{}{}", self.url(Service::RekorV2), rekor_v2::WRITE_ONLY)
    }

    /// The authorities and logs behind the services.
    pub fn instance(&self) -> &Instance {
        &self.shared.instance
    }

    /// The `TrustedRoot`.
    pub fn trusted_root(&self) -> Value {
        self.instance().trusted_root()
    }

    /// A `SigningConfig` that lists these of the Rekor services.
    pub fn signing_config(&self, logs: &[Service]) -> Value {
        let list = |services: &[Service]| -> Vec<Value> {
            let entry = |&service: &Service| {
                json!({
                    "url": self.url(service),
                    "majorApiVersion": if service == Service::RekorV2 { 2 } else { 1 },
                    "validFor": {"start": self.shared.setup.trusted_from.to_string()},
                    "operator": "sandbox.example.org",
                })
            };
            services.iter().map(entry).collect()
        };
        json!({
            "mediaType": "application/vnd.dev.sigstore.signingconfig.v0.2+json",
            "caUrls": list(&[Service::Fulcio]),
            "oidcUrls": list(&[Service::Oidc]),
            "rekorTlogUrls": list(logs),
            "rekorTlogConfig": {"selector": "ANY"},
            "tsaUrls": list(&[Service::Tsa]),
            "tsaConfig": {"selector": "ANY"},
        })
    }

    /// The `ClientTrustConfig`, with both versions of Rekor.
    pub fn trust_config(&self) -> Value {
        json!({
            "mediaType": "application/vnd.dev.sigstore.clienttrustconfig.v0.1+json",
            "trustedRoot": self.trusted_root(),
            "signingConfig": self.signing_config(&[Service::RekorV2, Service::RekorV1]),
        })
    }

    /// The text of a Sigsum policy that has the log's URL and needs two of the three witnesses.
    pub fn sigsum_policy(&self) -> String {
        self.instance()
            .sigsum
            .policy(Some(self.url(Service::Sigsum)), 2)
    }

    /// An identity token for an e-mail address.
    pub fn token(&self, email: &str) -> Result<String> {
        self.token_with(json!({"email": email}))
    }

    /// An identity token with these claims, such as [`Workflow::claims`], over the usual ones. A null removes one.
    pub fn token_with(&self, claims: Value) -> Result<String> {
        self.shared.mint(claims)
    }

    /// Sets the life of the certificates issued from now on. At first it is ten minutes.
    pub fn set_certificate_lifetime(&self, lifetime: Duration) {
        lock(&self.shared.settings).certificate_lifetime = lifetime;
    }

    /// Sets the life of the tokens issued from now on. At first it is an hour.
    pub fn set_token_lifetime(&self, lifetime: Duration) {
        lock(&self.shared.settings).token_lifetime = lifetime;
    }

    /// Has the provider log in this address, instead of asking, when a request has no `login_hint`.
    pub fn set_user(&self, email: &str) {
        lock(&self.shared.settings).user = Some(email.to_owned());
    }
}

fn share(urls: BTreeMap<Service, String>) -> Result<Shared> {
    let url = |service| urls.get(&service).cloned().unwrap_or_default();
    let named = Urls {
        fulcio: url(Service::Fulcio),
        ct: url(Service::Fulcio) + ct::PATH,
        tsa: url(Service::Tsa),
        rekor_v1: url(Service::RekorV1),
        rekor_v2: url(Service::RekorV2),
    };
    let setup = Setup {
        urls: named,
        ..Setup::around(now())
    };
    let (certificate_lifetime, token_lifetime) = (Duration::from_mins(10), Duration::from_hours(1));
    Ok(Shared {
        instance: Instance::new(&setup)?,
        setup,
        urls,
        logins: oidc::Logins::default(),
        search: rekor_v1::SearchIndex::default(),
        faults: faults::Faults::default(),
        settings: Mutex::new(Settings {
            certificate_lifetime,
            token_lifetime,
            user: None,
        }),
    })
}

/// The time in whole seconds, which is all that certificates, tokens and log entries hold.
fn now() -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default()
}

fn seconds(duration: Duration) -> i64 {
    duration.as_secs().try_into().unwrap_or(i64::MAX)
}

fn cannot_start(cause: io::Error) -> Error {
    Error::unreachable(format_args!(
        "cannot start the sandbox on 127.0.0.1: {cause}"
    ))
}
