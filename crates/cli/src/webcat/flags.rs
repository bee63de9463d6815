//! Flags that several `webcat` commands share.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use countersign_core::files::{self, WriteMode};
use countersign_core::{Context, Error, Result, limits, text};
use countersign_sigsum::WitnessPolicy;
use countersign_sigsum::named::PolicyFolder;
use countersign_webcat::{Document, HeaderPolicy};

use crate::terminal;

#[derive(clap::Args)]
pub(super) struct Output {
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Output {
    pub(super) fn path(&self) -> Option<&Path> {
        self.output
            .as_deref()
            .filter(|path| *path != Path::new("-"))
    }

    pub(super) fn bytes(&self, bytes: &[u8]) -> Result<()> {
        self.prepare()?.map_or_else(
            || terminal::document(bytes),
            |path| files::write(path, bytes, WriteMode::Replace),
        )
    }

    /// Signatures that the file already has on the same manifest are kept. `input` is where `document` was read.
    pub(super) fn document(&self, document: &Document, input: Option<&Path>) -> Result<()> {
        let Some(path) = self.prepare()? else {
            return terminal::document(document.to_json().as_bytes());
        };
        let real = |path: &Path| fs::canonicalize(path).ok();
        document.save(
            path,
            input
                .and_then(real)
                .is_none_or(|input| Some(input) != real(path)),
        )
    }

    /// Makes the file's folder, since a new site has no `.well-known/webcat` yet.
    pub(super) fn prepare(&self) -> Result<Option<&Path>> {
        if let Some(folder) = self.path().map(files::folder_of) {
            fs::create_dir_all(folder).map_err(|cause| files::unwritable(folder, &cause))?;
        }
        Ok(self.path())
    }
}

#[derive(clap::Args)]
pub(super) struct WitnessFlags {
    /// The Sigsum policy file: logs, witnesses and quorum
    #[arg(short = 'p', long, value_name = "FILE")]
    policy_file: Option<PathBuf>,
    /// A built-in or installed Sigsum policy; see `sigsum policy list`
    #[arg(short = 'P', long, value_name = "NAME", conflicts_with = "policy_file")]
    named_policy: Option<String>,
}

impl WitnessFlags {
    pub(super) fn is_given(&self) -> bool {
        self.policy_file.is_some() || self.named_policy.is_some()
    }

    pub(super) fn load(&self) -> Result<WitnessPolicy> {
        let policy = match (&self.policy_file, &self.named_policy) {
            (Some(path), _) => WitnessPolicy::load(path)?,
            (None, Some(name)) => PolicyFolder::from_environment().load(name)?,
            (None, None) => {
                return Err(Error::usage("the type sigsum needs a Sigsum policy")
                    .with_hint("give -p FILE or -P NAME"));
            }
        };
        policy.warnings().iter().for_each(terminal::warn);
        Ok(policy)
    }
}

/// How a site is signed.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Kind {
    /// An enrollment of Sigsum keys
    Sigsum,
    /// An enrollment of claims on a Sigstore certificate
    Sigstore,
    /// The header design: Sigstore identities in two response headers, and webcat.json
    #[value(alias = "header")]
    Headers,
}

/// A positive number of seconds, or of days if it ends in `d`.
pub(crate) fn seconds(text: &str) -> Result<u64> {
    let (number, unit) = text
        .strip_suffix('d')
        .map_or((text, 1), |days| (days, 24 * 3600));
    // JavaScript reads no larger integer exactly.
    let seconds = number
        .parse::<u64>()
        .ok()
        .and_then(|n| n.checked_mul(unit))
        .filter(|n| (1..1 << 53).contains(n));
    seconds.ok_or_else(|| Error::usage("expected a number of seconds, or of days such as 180d"))
}

/// The policy in a header file, or in standard input for `-`.
pub(super) fn header_policy(path: &Path) -> Result<HeaderPolicy> {
    if path != Path::new("-") {
        return HeaderPolicy::load(path);
    }
    let mut bytes = Vec::new();
    let read = io::stdin()
        .take(limits::TYPED_FILE.max as u64 + 1)
        .read_to_end(&mut bytes);
    let size = read.map_err(|cause| files::unreadable(Path::new("standard input"), &cause))?;
    let text = limits::TYPED_FILE
        .check(size)
        .and_then(|()| text::decode(&bytes));
    text.and_then(|text| HeaderPolicy::parse(&text))
        .within("standard input")
}
