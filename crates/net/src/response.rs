//! Replies, and how a failed one is described.

use std::time::Duration;

use countersign_core::time::Timestamp;
use countersign_core::{Error, Result};
use url::Url;

/// Servers commonly begin to refuse requests at this many bytes.
const LARGE_REQUEST: u64 = 1_000_000;

/// A reply that was read whole.
#[derive(Clone, Debug)]
pub struct Response {
    pub(crate) url: Url,
    pub(crate) status: reqwest::StatusCode,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
    pub(crate) request_size: u64,
    /// The origin whose redirect made the request lose its credentials.
    pub(crate) credentials_left_at: Option<String>,
}

impl Response {
    pub(crate) fn head(reply: &reqwest::Response, request_size: u64) -> Self {
        let text = |value: &reqwest::header::HeaderValue| {
            String::from_utf8_lossy(value.as_bytes()).into_owned()
        };
        let headers = reply
            .headers()
            .iter()
            .map(|(name, value)| (name.to_string(), text(value)))
            .collect();
        Self {
            url: reply.url().clone(),
            status: reply.status(),
            headers,
            body: Vec::new(),
            request_size,
            credentials_left_at: None,
        }
    }

    pub(crate) fn body_mut(&mut self) -> &mut Vec<u8> {
        &mut self.body
    }

    /// The URL that answered, after any redirects.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        self.status.is_success()
    }

    /// The status code.
    pub fn status(&self) -> u16 {
        self.status.as_u16()
    }

    /// Every header, with its name in lower case. A repeated header stays repeated.
    pub fn headers(&self) -> &[(String, String)] {
        &self.headers
    }

    /// The first header with this lower-case name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(found, _)| found == name)
            .map(|(_, value)| value.as_str())
    }

    /// The body, whatever the status.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// The body of a 2xx reply, or else [`Response::error`].
    pub fn success(self) -> Result<Vec<u8>> {
        if self.status.is_success() {
            Ok(self.body)
        } else {
            Err(self.error())
        }
    }

    /// The URL, the status and the start of the body. A passing fault or a denial is no verdict; any other status is a
    /// refusal.
    pub fn error(&self) -> Error {
        let text = String::from_utf8_lossy(&self.body);
        let said: String = text
            .split_whitespace()
            .flat_map(|word| " ".chars().chain(word.chars()))
            .take(300)
            .collect();
        let message = format!(
            "{} answered {}{}{}{said}",
            shown(&self.url),
            self.status,
            self.circumstances(),
            if said.is_empty() { "" } else { ":" }
        );
        if self.is_denial() {
            Error::denied(message)
        } else if self.is_transient() {
            Error::unreachable(message)
        } else {
            Error::refused(message)
        }
    }

    /// What we know of the request that may explain the status.
    fn circumstances(&self) -> String {
        // A load balancer may answer a request that is too large with a bare 502.
        if self.status() == 413 || (self.status() == 502 && self.request_size >= LARGE_REQUEST) {
            let size = self.request_size;
            return format!(" to a request of {size} bytes, which may be too large for it");
        }
        match &self.credentials_left_at {
            Some(origin) if self.is_denial() || self.status() == 429 => {
                format!(" after a redirect from {origin}, which credentials do not follow")
            }
            _ => String::new(),
        }
    }

    /// Where a redirect points.
    pub fn redirect(&self) -> Option<&str> {
        self.header("location")
            .filter(|_| matches!(self.status(), 301..=303 | 307 | 308))
    }

    /// The pause that `Retry-After` asks for, given as seconds or as a date.
    pub fn retry_after(&self) -> Option<Duration> {
        let value = self.header("retry-after")?.trim();
        value.parse().map(Duration::from_secs).ok().or_else(|| {
            let date = jiff::fmt::rfc2822::DateTimeParser::new()
                .parse_timestamp(value)
                .ok()?;
            Some(
                date.duration_since(Timestamp::now())
                    .try_into()
                    .unwrap_or_default(),
            )
        })
    }

    /// Whether the server, or a proxy before it, would not let us in.
    pub fn is_denial(&self) -> bool {
        matches!(self.status(), 401 | 403 | 407)
    }

    /// Whether the status is one of a passing fault, so that another try may do better.
    pub fn is_transient(&self) -> bool {
        matches!(self.status(), 408 | 429 | 500 | 502..=599)
    }
}

/// A URL without the parts that may hold a secret.
pub(crate) fn shown(url: &Url) -> String {
    let port = url
        .port()
        .map(|port| format!(":{port}"))
        .unwrap_or_default();
    format!(
        "{}://{}{port}{}",
        url.scheme(),
        url.host_str().unwrap_or_default(),
        url.path()
    )
}

pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source())
        .last()
        .unwrap_or(error)
        .to_string()
}
