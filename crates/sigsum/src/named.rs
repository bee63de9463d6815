//! Policies that go by a name: those built in, and those installed in the policy folder.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use countersign_core::{Error, Result, files, limits, text};
use countersign_tlog::policy::WitnessPolicy;

const FOLDER_VARIABLE: &str = "SIGSUM_POLICY_DIR";
const SUFFIX: &str = ".sigsum-policy";

const BUILT_IN: [(&str, &str); 4] = [
    (
        "sigsum-generic-2025-1",
        include_str!("../policies/sigsum-generic-2025-1.sigsum-policy"),
    ),
    (
        "sigsum-test-2025-3",
        include_str!("../policies/sigsum-test-2025-3.sigsum-policy"),
    ),
    (
        "sigsum-test1-2025",
        include_str!("../policies/sigsum-test1-2025.sigsum-policy"),
    ),
    (
        "sigsum-test2-2025",
        include_str!("../policies/sigsum-test2-2025.sigsum-policy"),
    ),
];

/// The names of the built-in policies.
pub fn built_in_names() -> impl Iterator<Item = &'static str> {
    BUILT_IN.iter().map(|(name, _)| *name)
}

/// The built-in policy with this name. Neither the environment nor any file can change it.
pub fn built_in(name: &str) -> Option<WitnessPolicy> {
    WitnessPolicy::parse_strict(built_in_text(name)?).ok()
}

fn built_in_text(name: &str) -> Option<&'static [u8]> {
    BUILT_IN
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, text)| text.as_bytes())
}

/// Whether `name` has the form of a policy name, `[a-z0-9][a-z0-9-]+`, which cannot leave the folder.
pub fn is_name(name: &str) -> bool {
    name.len() > 1
        && !name.starts_with('-')
        && name
            .bytes()
            .all(|c| matches!(c, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

/// A folder of `NAME.sigsum-policy` files, which come before the built-in policies.
#[derive(Clone, Debug)]
pub struct PolicyFolder(Option<PathBuf>);

impl PolicyFolder {
    /// `$SIGSUM_POLICY_DIR` or, on Unix, `/etc/sigsum/policy`. Elsewhere any user could create that path.
    pub fn from_environment() -> Self {
        let chosen = env::var_os(FOLDER_VARIABLE).filter(|folder| !folder.is_empty());
        Self(
            chosen
                .or_else(|| cfg!(unix).then(|| "/etc/sigsum/policy".into()))
                .map(PathBuf::from),
        )
    }

    /// This folder.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self(Some(folder.into()))
    }

    /// The installed and the built-in names, sorted.
    pub fn names(&self) -> BTreeSet<String> {
        let entries = self
            .0
            .iter()
            .flat_map(fs::read_dir)
            .flatten()
            .flatten()
            .filter(|entry| entry.path().is_file());
        let installed = entries
            .filter_map(|entry| Some(entry.file_name().to_str()?.strip_suffix(SUFFIX)?.to_owned()));
        installed
            .filter(|name| is_name(name))
            .chain(built_in_names().map(str::to_owned))
            .collect()
    }

    /// The policy with this name.
    pub fn load(&self, name: &str) -> Result<WitnessPolicy> {
        match self.installed(name)? {
            Some(path) => WitnessPolicy::load(path),
            None => built_in(name).ok_or_else(|| self.unknown(name)),
        }
    }

    /// The policy file at `given` or, if there is none and it has the form of a name, the policy with that name.
    pub fn load_name_or_file(&self, given: &Path) -> Result<WitnessPolicy> {
        match given
            .to_str()
            .filter(|name| is_name(name) && !given.exists())
        {
            Some(name) => self.load(name),
            None => WitnessPolicy::load(given),
        }
    }

    /// The text of the policy with this name.
    pub fn text(&self, name: &str) -> Result<Cow<'static, [u8]>> {
        match self.installed(name)? {
            Some(path) => files::read(&path, limits::TYPED_FILE).map(Cow::Owned),
            None => built_in_text(name)
                .map(Cow::Borrowed)
                .ok_or_else(|| self.unknown(name)),
        }
    }

    /// The file that is installed under this name. One that cannot be read is an error and never gives way to a
    /// built-in policy, which may be weaker.
    pub fn installed(&self, name: &str) -> Result<Option<PathBuf>> {
        if !is_name(name) {
            return Err(
                Error::refused(format_args!("\"{name}\" is not a policy name")).with_hint(
                    "a name has lower-case letters, digits and hyphens; give a policy file with -p",
                ),
            );
        }
        let Some(path) = self
            .0
            .as_ref()
            .map(|folder| folder.join(format!("{name}{SUFFIX}")))
        else {
            return Ok(None);
        };
        match path.symlink_metadata() {
            Ok(_) => Ok(Some(path)),
            Err(cause)
                if matches!(
                    cause.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                ) =>
            {
                Ok(None)
            }
            Err(cause) => Err(files::unreadable(&path, &cause)),
        }
    }

    fn unknown(&self, name: &str) -> Error {
        let place = self
            .0
            .as_ref()
            .map(|folder| format!(" or in {}", folder.display()))
            .unwrap_or_default();
        Error::refused(format_args!(
            "no policy named \"{name}\" is built in{place}"
        ))
        .with_hint(format_args!("use {}", text::list(self.names(), "or")))
    }
}
