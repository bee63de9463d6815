//! `countersign policy`.

use std::path::{Path, PathBuf};

use countersign::{Error, HeaderSyntax, Policy, Result};

use crate::reporting::Exit;
use crate::{policy_change, terminal, webcat};

#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  countersign policy show countersign.toml
  countersign policy hash countersign.toml
  countersign policy diff countersign.toml next.toml")]
pub(crate) enum Command {
    /// Check that a policy and the files that it names are valid
    Check(File),
    /// Draw a policy's tree, and say how few signers could release alone
    Show(File),
    /// Print the hash of what a policy means
    Hash {
        #[command(flatten)]
        file: File,
        /// Print the bytes that are hashed instead
        #[arg(long)]
        canonical: bool,
    },
    /// Say who gains and who loses power from one policy to another
    Diff(policy_change::Diff),
    /// As a signer of the old policy, approve the one that is to follow it
    Approve(Box<policy_change::Approve>),
    /// Follow approved policies from the one that you trust, and print the last one's hash
    Accept(policy_change::Accept),
    /// Write a policy as WEBCAT headers or an enrollment, or say what cannot be expressed there
    #[command(after_help = "Examples:
  countersign policy export countersign.toml --to nginx
  countersign policy export countersign.toml --to enrollment \\
    --max-age 180d > enrollment.json")]
    Export(Export),
}

#[derive(clap::Args)]
pub(crate) struct Export {
    #[command(flatten)]
    file: File,
    /// An enrollment, or the two headers: plain, for a server's configuration, or for a _headers file
    #[arg(long, value_name = "FORM")]
    to: Form,
    /// How long a manifest lasts under an enrollment: seconds, or days such as 180d
    #[arg(long, value_name = "AGE", value_parser = webcat::flags::seconds, required_if_eq("to", "enrollment"))]
    max_age: Option<u64>,
    /// Where a site with a Sigsum enrollment keeps its past manifests
    #[arg(long, value_name = "URL", requires = "max_age")]
    cas_url: Option<String>,
    /// Do not refresh the trusted root that goes into an enrollment
    #[arg(long)]
    offline: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Form {
    Enrollment,
    Headers,
    Nginx,
    Apache,
    Caddy,
    HeadersFile,
}

#[derive(clap::Args)]
pub(crate) struct File {
    /// The release policy
    #[arg(value_name = "FILE", required_unless_present = "policy")]
    file: Option<PathBuf>,
    /// The same, as `verify` takes it
    #[arg(long, value_name = "FILE", conflicts_with = "file", hide = true)]
    policy: Option<PathBuf>,
}

impl File {
    fn path(&self) -> &Path {
        self.file
            .as_deref()
            .or(self.policy.as_deref())
            .unwrap_or(Path::new(""))
    }
}

/// Reads a policy, and prints its warnings.
pub(crate) fn load(path: &Path) -> Result<Policy> {
    let policy = Policy::load(path).map_err(|error| {
        match path.exists() || path.to_string_lossy().contains("://") {
            true => error,
            false => error.with_hint(
                "save the publisher's policy under that name, or write one with `countersign init`",
            ),
        }
    })?;
    policy.warnings().iter().for_each(terminal::warn);
    Ok(policy)
}

pub(crate) fn run(command: Command) -> Result<Exit> {
    match command {
        Command::Check(file) => {
            load(file.path())?;
            terminal::note(format_args!("{} is a valid policy", file.path().display()));
        }
        Command::Show(file) => {
            let policy = load(file.path())?;
            terminal::raw(format!(
                "{policy}Policy hash: {}\n",
                policy.hash()?.to_hex()
            ))?;
        }
        Command::Hash {
            file,
            canonical: true,
        } => terminal::document(&load(file.path())?.canonical_form()?)?,
        Command::Hash {
            file,
            canonical: false,
        } => terminal::line(load(file.path())?.hash()?.to_hex())?,
        Command::Diff(args) => policy_change::diff(&args)?,
        Command::Approve(args) => return policy_change::approve(&args),
        Command::Accept(args) => return policy_change::accept(&args),
        Command::Export(args) => export(&args)?,
    }
    Ok(Exit::Done)
}

fn export(args: &Export) -> Result<()> {
    if args.max_age.is_some() && !matches!(args.to, Form::Enrollment) {
        return Err(Error::usage(
            "--max-age goes only with an enrollment: headers have no expiry",
        ));
    }
    let policy = load(args.file.path())?;
    let export = match args.to {
        Form::Enrollment => policy.to_enrollment(
            args.max_age.unwrap_or(0),
            args.cas_url.as_deref(),
            args.offline,
        ),
        Form::Headers => policy.to_headers(HeaderSyntax::Http),
        Form::Nginx => policy.to_headers(HeaderSyntax::Nginx),
        Form::Apache => policy.to_headers(HeaderSyntax::Apache),
        Form::Caddy => policy.to_headers(HeaderSyntax::Caddy),
        Form::HeadersFile => policy.to_headers(HeaderSyntax::HeadersFile),
    }?;
    terminal::document(export.text.as_bytes())?;
    for warning in &export.warnings {
        terminal::warn(warning);
    }
    terminal::note(format_args!("Its WEBCAT policy hash is {}", export.hash));
    Ok(())
}
