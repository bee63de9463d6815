//! For the fuzz targets: the guard's private checks, and a client that answers from a script and has no socket.

use std::sync::{Arc, Mutex, PoisonError};

use countersign_core::{Error, Result};
use reqwest::StatusCode;
use url::Url;

use crate::{Client, Guard, Response};

pub fn check_literal(guard: &Guard, url: &Url) -> Result<()> {
    guard.check_literal(url)
}

pub fn allows(guard: &Guard, url: &Url) -> bool {
    guard.allows(url)
}

/// What a scripted server says to one request.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

/// Replies in order, of which the last is repeated. No redirect is followed, and nothing is tried again.
#[derive(Debug)]
pub struct Script {
    replies: Vec<Reply>,
    asked: Mutex<Vec<String>>,
}

impl Script {
    pub fn new(replies: impl Into<Vec<Reply>>) -> Arc<Self> {
        Arc::new(Self {
            replies: replies.into(),
            asked: Mutex::default(),
        })
    }

    /// It is offline, so a request that the script does not answer, such as a streamed one, fails.
    pub fn client(self: &Arc<Self>) -> Client {
        let mut client = Client::new(true);
        client.script = Some(Arc::clone(self));
        client
    }

    /// The URL of each request so far, as the caller spelt it.
    pub fn asked(&self) -> Vec<String> {
        let asked = self.asked.lock().unwrap_or_else(PoisonError::into_inner);
        asked.clone()
    }

    pub(crate) fn answer(&self, url: &str) -> Result<Response> {
        let mut asked = self.asked.lock().unwrap_or_else(PoisonError::into_inner);
        let reply = self.replies.get(asked.len()).or(self.replies.last());
        asked.push(url.to_owned());
        let reply = reply.ok_or_else(|| Error::unreachable("the script has no reply"))?;
        Ok(Response {
            url: Url::parse(url).map_err(Error::refused)?,
            status: StatusCode::from_u16(reply.status).map_err(Error::refused)?,
            headers: reply.headers.clone(),
            body: reply.body.clone(),
            request_size: 0,
            credentials_left_at: None,
        })
    }
}
