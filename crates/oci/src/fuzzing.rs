//! For the fuzz targets: Docker's `config.json`, its helpers' replies, and what a registry says of logins and tags.

use countersign_core::Result;
use countersign_net::Url;

use crate::client::{docker_config, reply};
use crate::{Credential, Host};

pub struct DockerConfig(docker_config::DockerConfig);

impl DockerConfig {
    pub fn parse(text: &str) -> Result<Self> {
        docker_config::DockerConfig::parse(text).map(Self)
    }

    pub fn helper(&self, authority: &str) -> Option<&str> {
        self.0.helper(authority)
    }

    pub fn server_names<'a>(&'a self, authority: &'a str) -> Vec<&'a str> {
        self.0.server_names(authority)
    }

    pub fn login(&self, authority: &str) -> Result<Option<Credential>> {
        self.0.login(authority)
    }
}

pub fn helper_login(reply: &[u8]) -> Result<Option<Credential>> {
    docker_config::helper_login(reply)
}

/// The token service that a Bearer challenge among these headers names.
pub fn bearer_realm(headers: &[(String, String)]) -> Option<Url> {
    reply::Bearer::among(headers)?.realm
}

pub fn may_see_credentials(root: &Url, realm: &Url, named: &[Host]) -> bool {
    reply::may_see_credentials(root, realm, named)
}

pub fn token(body: &[u8]) -> Option<String> {
    reply::token(body)
}

pub fn tags(body: &[u8]) -> Result<Vec<String>> {
    reply::tags(body)
}

pub fn next_page(url: &Url, link: &str) -> Option<Url> {
    reply::next_page(url, link)
}
