//! For the fuzz targets: ssh-agent's replies and PKCS#11 URIs. No agent is asked, and no module is loaded.

use std::path::PathBuf;

use countersign_core::Result;

use crate::agent::reply;
use crate::{Secret, token_uri};

pub fn agent_lists(reply: &[u8], key: &[u8]) -> Result<bool> {
    reply::lists(reply, key)
}

pub fn agent_signature(reply: &[u8]) -> Result<&[u8]> {
    reply::signature(reply)
}

pub fn ecdsa_numbers(signature: &[u8]) -> Result<(&[u8], &[u8])> {
    reply::ecdsa_numbers(signature)
}

pub struct TokenUri(token_uri::TokenUri);

impl TokenUri {
    pub fn parse(uri: &str) -> Result<Self> {
        token_uri::TokenUri::parse(uri).map(Self)
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.0.get(name)
    }

    pub fn module(&self) -> Result<PathBuf> {
        self.0.module()
    }

    pub fn matches_token(&self, facts: [&str; 10]) -> bool {
        self.0.matches_token(facts)
    }

    pub fn has_pin(&self) -> bool {
        self.0.has_pin()
    }

    /// Reads the file that `pin-source` names, if there is one.
    pub fn pin(&self) -> Result<Option<Secret>> {
        self.0.pin()
    }
}
