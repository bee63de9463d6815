//! Names in an OCI registry. Each part is checked, since it ends up in a URL.

use std::fmt;

use countersign_core::digest::Digest;
use countersign_core::{Result, refuse};

/// The host of Docker Hub's API, which its other names stand for.
pub const DOCKER_HUB: &str = "registry-1.docker.io";

/// A registry's address.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Host {
    /// `HOST` or `HOST:PORT`.
    pub authority: String,
    /// `http` or `https`, where one was written.
    pub scheme: Option<&'static str>,
}

impl Host {
    /// Splits `[SCHEME://]HOST[:PORT][/PATH]` into the host and the path.
    pub fn split(text: &str) -> Result<(Self, &str)> {
        let (scheme, rest) = match text.split_once("://") {
            Some(("http", rest)) => (Some("http"), rest),
            Some(("https", rest)) => (Some("https"), rest),
            Some(("oci", rest)) => (None, rest),
            Some((other, _)) => refuse!("a registry cannot be reached by {other}://"),
            None => (None, text),
        };
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        if authority.is_empty()
            || !authority
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_.:[]".contains(c))
        {
            refuse!("a registry's host must be HOST or HOST:PORT");
        }
        let authority = match authority.to_ascii_lowercase().as_str() {
            "docker.io" | "index.docker.io" => DOCKER_HUB.to_owned(),
            other => other.to_owned(),
        };
        Ok((Self { authority, scheme }, path.trim_end_matches('/')))
    }

    /// The host without its port.
    pub fn name(&self) -> &str {
        match self.authority.rsplit_once(':') {
            Some((name, port)) if !port.ends_with(']') => name,
            _ => &self.authority,
        }
    }

    /// Docker's rule for telling a host from the first part of a path.
    pub fn starts(text: &str) -> bool {
        let first = text.split('/').next().unwrap_or_default();
        let is_path = first.starts_with('.') || first.contains('\\');
        first == "localhost" || (first.contains(['.', ':']) && !is_path)
    }
}

/// An artifact: `HOST/REPOSITORY:TAG` or `HOST/REPOSITORY@DIGEST`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Image {
    /// Empty, if the name is relative.
    pub host: Host,
    /// The path in the registry.
    pub repository: String,
    /// Which of the repository's manifests is meant.
    pub reference: Reference,
}

/// The name of a manifest in a repository.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Reference {
    /// A name that can move.
    Tag(String),
    /// The digest of its bytes.
    Digest(Digest),
}

impl Image {
    /// Reads a name, and completes it as Docker does.
    pub fn parse(text: &str) -> Result<Self> {
        let on_hub = format!("{DOCKER_HUB}/{text}");
        let (host, path) = Host::split(if text.contains('/') && Host::starts(text) {
            text
        } else {
            &on_hub
        })?;
        let mut image = Self::relative(path)?;
        if host.authority == DOCKER_HUB && !image.repository.contains('/') {
            image.repository.insert_str(0, "library/");
        }
        Ok(Self { host, ..image })
    }

    /// An artifact with no host. Of a tag and a digest, the digest counts, as it does for every client.
    pub fn relative(text: &str) -> Result<Self> {
        let (name, digest) = text
            .split_once('@')
            .map_or((text, None), |(name, digest)| (name, Some(digest)));
        let (repository, tag) = name.split_once(':').unwrap_or((name, "latest"));
        let reference = digest.map_or_else(
            || Reference::tag(tag),
            |digest| digest.parse().map(Reference::Digest),
        )?;
        Ok(Self {
            host: Host::default(),
            repository: repository_name(repository.trim_start_matches('/'))?,
            reference,
        })
    }
}

impl Reference {
    /// Checks the spelling of a tag.
    pub fn tag(tag: &str) -> Result<Self> {
        if !is_word(tag) {
            refuse!("\"{tag}\" is not a valid OCI tag");
        }
        Ok(Self::Tag(tag.to_owned()))
    }
}

/// Checks the spelling of a repository's path.
pub fn repository_name(name: &str) -> Result<String> {
    if !name.split('/').all(is_word) {
        refuse!("\"{name}\" is not a valid OCI repository name");
    }
    Ok(name.to_owned())
}

fn is_word(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
        && word
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c))
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tag(tag) => f.write_str(tag),
            Self::Digest(digest) => digest.fmt(f),
        }
    }
}

impl fmt::Display for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slash = if self.host.authority.is_empty() {
            ""
        } else {
            "/"
        };
        let mark = if matches!(self.reference, Reference::Tag(_)) {
            ':'
        } else {
            '@'
        };
        write!(
            f,
            "{}{slash}{}{mark}{}",
            self.host.authority, self.repository, self.reference
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn references_are_completed_as_docker_does() {
        let digest = format!("sha256:{}", "a".repeat(64));
        for (text, full) in [
            (
                "alpine",
                "registry-1.docker.io/library/alpine:latest".to_owned(),
            ),
            (
                "alpine:3.20",
                "registry-1.docker.io/library/alpine:3.20".to_owned(),
            ),
            ("docker.io/a/b:1", "registry-1.docker.io/a/b:1".to_owned()),
            ("http://localhost:5000/a:1", "localhost:5000/a:1".to_owned()),
            (
                &format!("r.example/a:1@{digest}"),
                format!("r.example/a@{digest}"),
            ),
        ] {
            assert_eq!(Image::parse(text).unwrap().to_string(), full);
        }
    }

    #[test]
    fn no_part_can_steer_the_url() {
        for text in [
            "r.example/a/../b",
            "r.example/a:1?x",
            "u@r.example/a",
            "r.example/a:../b",
            "ftp://r.example/a",
            "r.example/%2e",
        ] {
            assert!(Image::parse(text).is_err(), "{text}");
        }
    }
}
