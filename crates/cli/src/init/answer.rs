//! Telling what kind of signer an answer means. The library judges whether it is a sound one.

use std::path::{Path, PathBuf};

const KEY_ENDINGS: [&str; 7] = [".pub", ".pem", ".key", ".crt", ".der", ".asc", ".gpg"];

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Answer {
    Nothing,
    /// The first line of a pasted block.
    StartOfPem,
    /// A path, which may be mistyped, or a pasted key.
    Key(PathBuf),
    Person,
    /// With the service that probably hosts it.
    Repository(&'static str),
    Unknown,
}

impl Answer {
    pub(super) fn of(text: &str) -> Self {
        let has_server = text.contains("://") || text.starts_with("git@");
        let is_path =
            KEY_ENDINGS.iter().any(|ending| text.ends_with(ending)) && !text.contains('@');
        if text.is_empty() {
            Self::Nothing
        } else if text.starts_with("-----BEGIN ") {
            Self::StartOfPem
        } else if has_server {
            Self::Repository(if text.contains("github.com") {
                "github"
            } else {
                "gitlab"
            })
        } else if is_path || is_pasted_key(text) || looks_local(text) {
            Self::Key(path(text))
        } else if text.contains('/') {
            Self::Repository(if text.starts_with("gitlab.") {
                "gitlab"
            } else {
                "github"
            })
        } else if text.contains('@') && !text.starts_with('@') {
            Self::Person
        } else {
            Self::Unknown
        }
    }
}

fn is_pasted_key(text: &str) -> bool {
    let is_hex = text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_minisign = text.len() == 56 && text.starts_with("RW");
    is_hex || is_minisign || text.contains(" AAAA")
}

/// A name in a folder that exists is taken for a file. A repository of that name can be given by its URL.
fn looks_local(text: &str) -> bool {
    let path = path(text);
    text.starts_with(['.', '/', '~', '\''])
        || text.contains('\\')
        || path.is_file()
        || path.parent().is_some_and(Path::is_dir)
}

/// No shell has seen the answer, and a terminal puts quotes around a file that is dropped on it.
fn path(text: &str) -> PathBuf {
    let text = text.trim_matches(['\'', '"']);
    let at_home = text.strip_prefix('~');
    let at_home = at_home.and_then(|rest| rest.strip_prefix(std::path::is_separator));
    match (at_home, std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => PathBuf::from(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pasted_key_is_no_person_and_a_mistyped_path_is_no_repository() {
        for text in [
            "ssh-ed25519 AAAAC3/x ada@laptop",
            "keys/bo.pem",
            "./keys/bo",
            "src/absent",
            "bo.pub",
        ] {
            assert_eq!(Answer::of(text), Answer::Key(text.into()));
        }
    }

    #[test]
    fn an_address_tells_a_person_from_a_repository() {
        for (text, meant) in [
            ("Ada L <ada@example.org>", Answer::Person),
            ("example/app", Answer::Repository("github")),
            (
                "example/app/release.yml@refs/tags/*",
                Answer::Repository("github"),
            ),
            (
                "git@github.com:example/app.git",
                Answer::Repository("github"),
            ),
            ("https://git.example.org/a/b", Answer::Repository("gitlab")),
            ("octocat", Answer::Unknown),
            ("@octocat", Answer::Unknown),
        ] {
            assert_eq!(Answer::of(text), meant, "{text}");
        }
    }
}
