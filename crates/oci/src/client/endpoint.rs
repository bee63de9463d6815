//! One registry's side of the OCI distribution API.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::limits::{Limit, REDIRECTS, oci as limits};
use countersign_core::{Context, Error, ErrorKind, Result, json, refuse};
use countersign_net::{Client, Request, Response, Stream, Url, is_loopback};

use super::login::{Login, Scope};
use super::{Settings, reply};
use crate::content::{OCI_INDEX, OCI_MANIFEST, check_address};
use crate::manifest::Link;
use crate::reference::{Host, Reference};

const DOCKER_TYPES: &str = "application/vnd.docker.distribution.manifest.v2+json, application/vnd.docker.distribution.manifest.list.v2+json";
const BYTES: &str = "application/octet-stream";
/// A registry may not show a blob that it has just taken, or one that another signer is uploading again.
const BLOB_PAUSES: [Duration; 3] = [
    Duration::from_millis(200),
    Duration::from_secs(1),
    Duration::from_secs(3),
];

/// One registry.
pub struct Endpoint {
    settings: Arc<Settings>,
    host: Host,
    /// `SCHEME://HOST/v2/`.
    root: OnceLock<Result<Url>>,
    /// By origin: its own, and those of the servers that it sends us on to.
    logins: Mutex<HashMap<String, Arc<Login>>>,
}

/// A reply, whole or streamed.
trait Reply {
    fn head(&self) -> &Response;
}

impl Reply for Response {
    fn head(&self) -> &Response {
        self
    }
}

impl Reply for Stream {
    fn head(&self) -> &Response {
        self.head()
    }
}

impl Endpoint {
    pub(super) fn new(settings: &Arc<Settings>, host: &Host) -> Self {
        Self {
            settings: Arc::clone(settings),
            host: host.clone(),
            root: OnceLock::new(),
            logins: Mutex::default(),
        }
    }

    /// Without a scheme it is https. Only a loopback registry that does not speak TLS is tried in plain http.
    fn root(&self) -> Result<Url> {
        let at = |scheme: &str| {
            let root = Url::parse(&format!("{scheme}://{}/v2/", self.host.authority));
            root.map_err(|cause| {
                Error::refused(format_args!(
                    "\"{}\" is not a host: {cause}",
                    self.host.authority
                ))
            })
        };
        let choose = || {
            let root = at(self.host.scheme.unwrap_or("https"))?;
            if self.host.scheme.is_some()
                || !is_loopback(&root)
                || self.settings.client.is_offline()
            {
                return Ok(root);
            }
            match self
                .settings
                .client
                .clone()
                .with_attempts(1, Duration::ZERO)
                .get(root.as_str())
                .send()
            {
                Err(error)
                    if error.kind() == ErrorKind::Unreachable
                        && !error.to_string().contains("certificate") =>
                {
                    at("http")
                }
                outcome => outcome.map(|_| root),
            }
        };
        self.root.get_or_init(choose).clone()
    }

    fn url(&self, repository: &str, rest: &str) -> Result<Url> {
        self.root()?
            .join(&format!("./{repository}/{rest}"))
            .map_err(Error::refused)
    }

    fn login_at(&self, url: &Url) -> Result<Arc<Login>> {
        let origin = url.origin().ascii_serialization();
        let is_redirected = url.origin() != self.root()?.origin();
        let host = if is_redirected {
            Host::split(&origin)?.0
        } else {
            self.host.clone()
        };
        let mut logins = self.logins.lock().unwrap_or_else(PoisonError::into_inner);
        let new = || Arc::new(Login::new(&self.settings, host, url.clone(), is_redirected));
        Ok(Arc::clone(logins.entry(origin).or_insert_with(new)))
    }

    /// Sends what `start` makes of `url`. A server that challenges it, also after a redirect, is answered once, with
    /// the login that belongs to that server.
    fn call<'a, R: Reply>(
        &'a self,
        scope: Scope<'_>,
        url: &Url,
        start: impl Fn(&'a Client, &str) -> Request<'a>,
        finish: fn(Request<'a>) -> Result<R>,
    ) -> Result<R> {
        let root = self.root()?;
        if url.scheme() != "https" && root.scheme() == "https" {
            refuse!("{} points to a URL that is not https", self.host.authority);
        }
        let mut url = url.clone();
        let mut authorization = self.login_at(&url)?.known(scope)?;
        let mut answered = Vec::new();
        let mut challenges = 0;
        loop {
            let mut request = start(&self.settings.client, url.as_str()).public_body();
            if let Some(value) = &authorization {
                request = request.header("authorization", value);
            }
            let reply = finish(request)?;
            let head = reply.head();
            if !matches!(head.status(), 401 | 403) {
                return Ok(reply);
            }
            let server = head.url().origin();
            if head.status() == 403 && server != root.origin() && !answered.contains(&server) {
                // Storage behind a registry takes a signed URL, and no login would help.
                return Err(head.error());
            }
            let login = self.login_at(head.url())?;
            if head.status() == 403 || answered.contains(&server) {
                return Err(login.denied(scope, &head.error()));
            }
            challenges += 1;
            REDIRECTS.check(challenges).within(&self.host.authority)?;
            authorization = match login.known(scope)? {
                Some(known) if server != url.origin() => Some(known),
                _ => {
                    answered.push(server);
                    Some(login.answer(scope, head, authorization.as_deref())?)
                }
            };
            url = head.url().clone();
        }
    }

    /// The bytes of a manifest. What the registry says their digest is counts for nothing.
    pub fn manifest(&self, repository: &str, reference: &Reference) -> Result<Option<Vec<u8>>> {
        self.manifest_within(repository, reference, limits::MANIFEST)
    }

    pub(super) fn manifest_within(
        &self,
        repository: &str,
        reference: &Reference,
        limit: Limit,
    ) -> Result<Option<Vec<u8>>> {
        let accept = format!("{OCI_MANIFEST}, {OCI_INDEX}, {DOCKER_TYPES}");
        let url = self.url(repository, &format!("manifests/{reference}"))?;
        let get = |client, url: &str| {
            Client::get(client, url)
                .header("accept", &accept)
                .limit(limit)
        };
        let reply = self.call(Scope::pull(repository), &url, get, Request::send)?;
        if reply.status() == 404 {
            return Ok(None);
        }
        let bytes = reply.success()?;
        if let Reference::Digest(digest) = reference {
            check_address(digest, &digest.algorithm().hash(&bytes))?;
        }
        Ok(Some(bytes))
    }

    /// A blob that is held in memory.
    pub fn document(&self, repository: &str, digest: &Digest, limit: Limit) -> Result<Vec<u8>> {
        let url = self.url(repository, &format!("blobs/{digest}"))?;
        let get = |client, url: &str| Client::get(client, url).limit(limit);
        let bytes = self
            .call(Scope::pull(repository), &url, get, Request::send)?
            .success()?;
        check_address(digest, &digest.algorithm().hash(&bytes)).map(|()| bytes)
    }

    /// A blob of any size. The caller checks its digest.
    pub fn blob(&self, repository: &str, digest: &Digest) -> Result<Stream> {
        let url = self.url(repository, &format!("blobs/{digest}"))?;
        self.call(Scope::pull(repository), &url, Client::get, Request::stream)?
            .success()
    }

    /// Every tag of a repository, or none if there is no such repository.
    pub fn tags(&self, repository: &str) -> Result<Vec<String>> {
        let (mut tags, mut next, mut pages) =
            (Vec::new(), Some(self.url(repository, "tags/list")?), 0);
        while let Some(url) = next {
            pages += 1;
            limits::TAG_PAGES.check(pages)?;
            let reply = self.call(Scope::pull(repository), &url, Client::get, Request::send)?;
            if reply.status() == 404 && pages == 1 {
                break;
            }
            next = reply
                .header("link")
                .and_then(|link| reply::next_page(reply.url(), link));
            tags.extend(reply::tags(&reply.success()?)?);
        }
        Ok(tags)
    }

    /// Adds what the referrers API lists to `found`, if the registry has that API. What came before an error is kept.
    pub(super) fn referrers(
        &self,
        repository: &str,
        image: &Digest,
        found: &mut Vec<Link>,
    ) -> Result<()> {
        let get = |client, url: &str| {
            let request = Client::get(client, url).header("accept", OCI_INDEX);
            request.limit(limits::MANIFEST)
        };
        let mut next = Some(self.url(repository, &format!("referrers/{image}"))?);
        let mut pages = 0;
        let mut size = 0usize;
        while let Some(url) = next {
            pages += 1;
            limits::REFERRER_PAGES.check(pages)?;
            let reply = self.call(Scope::pull(repository), &url, get, Request::send)?;
            if pages == 1 && lacks_referrers_api(&reply) {
                break;
            }
            let link = reply.header("link");
            next = link.and_then(|link| reply::next_page(reply.url(), link));
            let page = reply.success()?;
            size = size.saturating_add(page.len());
            limits::MANIFEST.check(size)?;
            found.extend(Link::all_in(&json::value(&page)?)?);
            limits::REFERRERS.check(found.len())?;
        }
        Ok(())
    }

    /// Uploads a blob under its SHA-256 digest.
    pub fn put_blob(&self, repository: &str, bytes: &[u8]) -> Result<()> {
        let (scope, uploads) = (
            Scope::push(repository),
            self.url(repository, "blobs/uploads/")?,
        );
        let started = self.call(
            scope,
            &uploads,
            |client, url| client.post(url, BYTES, []),
            Request::send,
        )?;
        let place = started
            .header("location")
            .and_then(|place| started.url().join(place).ok());
        started.success()?;
        let Some(mut place) = place else {
            refuse!("{} gave no place to upload to", self.host.authority)
        };
        place
            .query_pairs_mut()
            .append_pair("digest", &HashAlgorithm::Sha256.hash(bytes).to_string());
        self.call(
            scope,
            &place,
            |client, url| client.put(url, BYTES, bytes),
            Request::send,
        )?
        .success()
        .map(drop)
    }

    /// Stores a manifest under a tag or its digest.
    pub fn put_manifest(
        &self,
        repository: &str,
        reference: &Reference,
        media_type: &str,
        bytes: &[u8],
    ) -> Result<()> {
        let url = self.url(repository, &format!("manifests/{reference}"))?;
        let mut pauses = BLOB_PAUSES.iter();
        loop {
            let reply = self.call(
                Scope::push(repository),
                &url,
                |client, url| client.put(url, media_type, bytes),
                Request::send,
            )?;
            // An index may list a manifest that was deleted, which is for the caller to find out.
            let may_pass_later = media_type != OCI_INDEX && misses_a_blob(&reply);
            match pauses.next() {
                Some(pause) if may_pass_later => thread::sleep(*pause),
                _ => return reply.success().map(drop),
            }
        }
    }
}

fn misses_a_blob(reply: &Response) -> bool {
    matches!(reply.status(), 400 | 404)
        && String::from_utf8_lossy(reply.body()).contains("BLOB_UNKNOWN")
}

/// The specification says 404. Registries also answer as for any unknown path, with a web page too.
fn lacks_referrers_api(reply: &Response) -> bool {
    let kind = reply.header("content-type").unwrap_or_default();
    matches!(reply.status(), 400 | 404 | 405 | 406 | 501)
        || (reply.is_success() && !kind.starts_with(OCI_INDEX))
}
