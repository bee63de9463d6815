//! Requests: time-outs, retries and redirects.

use std::time::Duration;

use countersign_core::limits::{self, Limit};
use countersign_core::{Context, Error, ErrorKind, Result, refuse};
use reqwest::Method;
use url::Url;

use crate::backend::{Backend, timed_out};
use crate::client::Client;
use crate::reactor::Deadline;
use crate::response::{Response, shown};
use crate::stream::{CODINGS, Stream, Wire};
use crate::throttle::Patience;
use crate::upload::{Body, Upload};

/// A server that asks for a longer pause than this is given up on.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// How much is read of a streamed reply that is not a success, to explain it.
const EXPLANATION: usize = 16 * 1024;
const FORM: &str = "application/x-www-form-urlencoded";

/// A request in the making.
#[must_use]
pub struct Request<'a> {
    client: &'a Client,
    method: Method,
    url: String,
    headers: Vec<(String, String)>,
    body: Option<Body>,
    is_body_public: bool,
    follow: bool,
    decode: bool,
    /// Set while the reply is to be read whole.
    limit: Option<Limit>,
}

impl<'a> Request<'a> {
    pub(crate) fn new(client: &'a Client, method: Method, url: &str, body: Option<Body>) -> Self {
        let (url, limit) = (url.to_owned(), Some(limits::HTTP_BODY));
        Self {
            client,
            method,
            url,
            headers: Vec::new(),
            body,
            is_body_public: false,
            follow: true,
            decode: false,
            limit,
        }
    }

    /// Adds a header. Only `accept` and `content-type` follow a redirect to another origin, since any other may be
    /// a credential.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers
            .push((name.to_ascii_lowercase(), value.to_owned()));
        self
    }

    /// Says that the body holds no secret. Otherwise a form, or the body of a request with a credential, follows no
    /// redirect to another origin.
    pub fn public_body(self) -> Self {
        Self {
            is_body_public: true,
            ..self
        }
    }

    /// Gives a redirect to the caller instead of following it.
    pub fn without_redirects(self) -> Self {
        Self {
            follow: false,
            ..self
        }
    }

    /// Offers gzip, deflate and brotli, as a browser does, and undoes them. The headers stay as they were sent.
    pub fn decoded(self) -> Self {
        Self {
            decode: true,
            ..self
        }
    }

    /// Sets how large a body, once decoded, [`Request::send`] accepts.
    pub fn limit(self, limit: Limit) -> Self {
        Self {
            limit: Some(limit),
            ..self
        }
    }

    /// Sends the request and reads the reply. Failures to connect, cut replies and 5xx are tried again, after
    /// the pause that `Retry-After` asks for, and a rate limit is waited out.
    /// Any status of the last try is a [`Response`], not an error.
    pub fn send(self) -> Result<Response> {
        #[cfg(feature = "fuzzing")]
        if let Some(script) = &self.client.script {
            return script.answer(&self.url);
        }
        self.run().map(Stream::into_head)
    }

    /// As [`Request::send`], but leaves the body of a 2xx reply to be read, with no bound on its size or total time.
    /// Once that has begun, nothing is tried again.
    pub fn stream(self) -> Result<Stream> {
        Self {
            limit: None,
            ..self
        }
        .run()
    }

    fn run(mut self) -> Result<Stream> {
        let mut url = parse_url(&self.url)?;
        if self.client.is_offline() {
            return Err(Error::unreachable(format_args!(
                "{} is needed, but this run is offline",
                shown(&url)
            ))
            .with_hint("leave out --offline, or verify a local copy"));
        }
        let mut redirects = 0;
        let mut credentials_left_at = None;
        loop {
            let mut reply = self.retry(&url)?;
            let Some(location) = self.location(reply.head()) else {
                reply.head_mut().credentials_left_at = credentials_left_at;
                return Ok(reply);
            };
            redirects += 1;
            limits::REDIRECTS.check(redirects).within(shown(&url))?;
            let next = redirect_target(&url, location)?;
            if next.origin() != url.origin() {
                self.check_body_may_leave(&url, &next)?;
                if self.has_credentials() {
                    self.headers.retain(|(name, _)| is_harmless(name));
                    credentials_left_at = Some(url.origin().ascii_serialization());
                }
            }
            url = next;
        }
    }

    /// Where the request is to be sent next. RFC 9110, section 15.4: only 307 and 308 keep any method and its body.
    fn location<'r>(&self, reply: &'r Response) -> Option<&'r str> {
        let is_repeatable = matches!(self.method, Method::GET | Method::HEAD)
            || matches!(reply.status(), 307 | 308);
        reply.redirect().filter(|_| self.follow && is_repeatable)
    }

    fn has_credentials(&self) -> bool {
        self.headers.iter().any(|(name, _)| !is_harmless(name))
    }

    /// A body may repeat the credential in a header, as Fulcio's does, and OAuth sends its secrets as a form.
    fn check_body_may_leave(&self, from: &Url, to: &Url) -> Result<()> {
        let is_form = self
            .headers
            .iter()
            .any(|(name, value)| name == "content-type" && value == FORM);
        if self.body.is_none() || self.is_body_public || !(is_form || self.has_credentials()) {
            return Ok(());
        }
        Err(Error::unreachable(format_args!(
            "{} redirects to {}, but the request holds a credential, which is sent to no other server",
            shown(from),
            shown(to)
        ))
        .with_hint("if the service has moved there, give its new address"))
    }

    fn retry(&self, url: &Url) -> Result<Stream> {
        let backend = self.client.backend(url)?;
        let mut pause = self.client.first_pause;
        for _ in 1..self.client.attempts {
            let wait = match self.attempt_within_rate(backend, url) {
                Ok(reply) if !reply.head().is_transient() => return Ok(reply),
                Ok(reply) if self.is_rate_limit(reply.head()) => return Ok(reply),
                Ok(reply) => match reply.head().retry_after() {
                    Some(asked) if asked > LONGEST_PAUSE => return Ok(reply),
                    asked => asked.unwrap_or(pause),
                },
                Err(error) if error.kind() == ErrorKind::Unreachable => pause,
                Err(error) => return Err(error),
            };
            std::thread::sleep(wait);
            pause = pause.saturating_mul(2);
        }
        self.attempt_within_rate(backend, url)
    }

    /// Whether a reply is a 429 with a window that is worth waiting out. `Retry-After: 0` says that there is none.
    fn is_rate_limit(&self, reply: &Response) -> bool {
        let has_window = |asked: Duration| !asked.is_zero() && asked <= LONGEST_PAUSE;
        reply.status() == 429
            && !self.client.rate_window.is_zero()
            && reply.retry_after().is_none_or(has_window)
    }

    /// One try, however often a rate limit turns it away. It gives such a 429 only once the window has passed.
    fn attempt_within_rate(&self, backend: &Backend, url: &Url) -> Result<Stream> {
        let throttle = &self.client.throttle;
        let patience = Patience {
            window: self.client.rate_window,
            first_pause: self.client.first_pause,
            attempts: self.client.attempts,
        };
        if patience.window.is_zero() {
            return self.attempt(backend, url);
        }
        loop {
            let sent = throttle.admit(url);
            let reply = self.attempt(backend, url)?;
            if !self.is_rate_limit(reply.head()) {
                throttle.passed(url, sent);
                return Ok(reply);
            }
            if !throttle.refused(url, sent, reply.head().retry_after(), patience) {
                return Ok(reply);
            }
        }
    }

    fn attempt(&self, backend: &Backend, url: &Url) -> Result<Stream> {
        let silence = match self.limit {
            Some(_) => self.client.timeout,
            None => self.client.stall,
        };
        let deadline = Deadline::after(silence);
        let mut request = self.prepare(backend, url);
        let mut request_size = 0;
        if let Some(body) = &self.body {
            let upload = Upload::new(body, &deadline, silence)?;
            request_size = upload.size();
            // Some servers refuse an empty body that does not state its length.
            request = request
                .header("content-length", request_size)
                .body(reqwest::Body::wrap(upload));
        }
        let reply = match backend
            .reactor
            .wait(&deadline, async { request.send().await })
        {
            Some(outcome) => outcome.map_err(|cause| backend.not_sent(url, cause))?,
            None => return Err(timed_out(url)),
        };
        let head = Response::head(&reply, request_size);
        let renewal = self.limit.is_none().then_some(silence);
        let wire = Wire::new(reply, &backend.reactor, deadline, renewal);
        let mut reply = Stream::new(head, wire, self.decode)?;
        match self.limit {
            Some(limit) => reply.hold_all(limit)?,
            None if reply.head().is_success() => {}
            None => reply.hold(EXPLANATION)?,
        }
        Ok(reply)
    }

    fn prepare(&self, backend: &Backend, url: &Url) -> reqwest::RequestBuilder {
        let mut request = backend.client.request(self.method.clone(), url.clone());
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        if self.decode {
            request = request.header("accept-encoding", CODINGS);
        }
        request
    }
}

/// Whether a header is known to be no credential.
fn is_harmless(name: &str) -> bool {
    matches!(name, "accept" | "content-type")
}

fn parse_url(text: &str) -> Result<Url> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        Ok(url) => refuse!("{} is not an http or https URL", shown(&url)),
        Err(cause) => refuse!("\"{text}\" is not a URL: {cause}"),
    }
}

fn redirect_target(from: &Url, location: &str) -> Result<Url> {
    match from.join(location) {
        Ok(to) if to.scheme() == "https" || (to.scheme() == "http" && from.scheme() == "http") => {
            Ok(to)
        }
        Ok(to) => refuse!(
            "{} redirects to {}, which is not https",
            shown(from),
            shown(&to)
        ),
        Err(cause) => refuse!("{} redirects to a malformed URL: {cause}", shown(from)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_never_leaves_https() {
        let from = Url::parse("https://a.example/x/y").unwrap();
        assert_eq!(
            redirect_target(&from, "z").unwrap().as_str(),
            "https://a.example/x/z"
        );
        for location in ["http://a.example/", "file:///etc/hosts"] {
            assert!(
                redirect_target(&from, location)
                    .unwrap_err()
                    .to_string()
                    .contains("not https")
            );
        }
    }
}
