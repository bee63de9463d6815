//! `countersign case`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Subcommand};
use countersign_case::{Anchor, Case, FORMAT, Layout, SignOptions, VerifyOptions, Written};
use countersign_core::certificate::Certificate;
use countersign_core::name::SubjectPattern;
use countersign_core::report::Verdict;
use countersign_core::time::{self, Timestamp};
use countersign_core::{Error, ErrorKind, Result, files};
use countersign_keys::{KeyOptions, Signer};

use crate::reporting::{Exit, VerifyFlags};
use crate::terminal::{self, Progress};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  countersign case verify --key vendor.pem app-1.0.0.tgz
  countersign case sign --key release.key --cert chain.pem app/
  countersign case pack app/")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Verify a CASE, or every CASE in a repository or a folder of archives
    Verify(Verify),
    /// Refresh digests.yaml and write signature.yaml
    Sign(Sign),
    /// Write digests.yaml, or check it
    Digest {
        /// Write nothing, and fail unless digests.yaml matches and covers the files
        #[arg(long)]
        check: bool,
        /// Let the check pass with files that no digest covers
        #[arg(long, requires = "check")]
        allow_uncovered: bool,
        /// A CASE folder or archive
        path: PathBuf,
    },
    /// Print the canonical JSON of the YAML documents
    Flatten {
        /// ibm for the form that digests.yaml records, spec for the RFC 8785 form that the spec layout signs
        #[arg(long, default_value_t)]
        layout: Layout,
        /// A CASE folder or archive
        path: PathBuf,
    },
    /// Write a reproducible archive of a CASE folder
    Pack {
        /// The archive to write, or a folder for NAME-VERSION.tgz [default: the current folder]
        #[arg(short, long, value_name = "PATH")]
        output: Option<PathBuf>,
        /// A CASE folder
        path: PathBuf,
    },
}

#[derive(clap::Args)]
#[command(
    group(ArgGroup::new("anchor").required(true).args(["key", "ca_cert"])),
    after_help = "Examples:
  countersign case verify --key vendor.pem app-1.0.0.tgz
  countersign case verify --ca-cert root.pem --subject 'O=Acme' repo/case/"
)]
struct Verify {
    /// Public keys or certificates, any of which may have signed; repeatable. A pinned key does not expire
    #[arg(long, value_name = "FILE", conflicts_with = "subject")]
    key: Vec<PathBuf>,
    /// Trusted root certificates. It needs --subject, since a root alone would admit all its customers
    #[arg(long, value_name = "FILE", requires = "subject")]
    ca_cert: Vec<PathBuf>,
    /// Attributes that the signer's certificate must have, such as 'O=Acme, CN=Release'
    #[arg(long, value_name = "DN", requires = "ca_cert")]
    subject: Option<SubjectPattern>,
    /// Accept files that no digest covers. They are still listed
    #[arg(long)]
    allow_uncovered: bool,
    #[command(flatten)]
    flags: VerifyFlags,
    /// A CASE folder or archive, a CASE repository, or a folder of archives
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  countersign case sign --key release.key --cert chain.pem app/
  countersign case sign --key release.key --cert chain.pem --layout spec \\
    --expires 2035-01-01T00:00:00Z app/")]
struct Sign {
    /// An RSA private key file, or a pkcs11: URI
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The key's certificate and its chain, in one file or several
    #[arg(long, value_name = "FILE", required = true)]
    cert: Vec<PathBuf>,
    /// ibm, as IBM signs, or spec, as the CASE specification words it
    #[arg(long, default_value_t)]
    layout: Layout,
    /// When the signature stops being valid: an RFC 3339 time, or a date for the end of that day in UTC
    #[arg(long, value_name = "TIME", value_parser = expiry)]
    expires: Option<Timestamp>,
    /// A CASE folder or archive, which is changed in place
    path: PathBuf,
}

pub(crate) fn run(args: Args) -> Result<Exit> {
    match args.command {
        Command::Verify(args) => verify(args),
        Command::Sign(args) => sign(args),
        Command::Digest {
            check: true,
            allow_uncovered,
            path,
        } => check_digests(&path, allow_uncovered),
        Command::Digest { path, .. } => {
            print_digest(countersign_case::write_digests(&path).map_err(naming(&path))?)
        }
        Command::Flatten { layout, path } => {
            terminal::document(
                &Case::open(&path)
                    .and_then(|case| case.flatten(layout))
                    .map_err(naming(&path))?,
            )?;
            Ok(Exit::Done)
        }
        Command::Pack { output, path } => {
            let output = output.unwrap_or_else(|| default_output(&path));
            print_digest(countersign_case::pack(&path, output).map_err(naming(&path))?)
        }
    }
}

fn verify(args: Verify) -> Result<Exit> {
    let anchor = match args.subject {
        None => Anchor::load_keys(&args.key),
        Some(subject) => {
            certificates(&args.ca_cert).map(|roots| Anchor::Authority { roots, subject })
        }
    };
    let first = args.paths.first().map_or(Path::new(""), PathBuf::as_path);
    let anchor = args.flags.setup(first.display(), FORMAT, anchor)?;
    let mut options = VerifyOptions::default();
    (options.at, options.allow_uncovered) = (args.flags.at(), args.allow_uncovered);

    let progress = Progress::new("Verifying CASEs");
    let show = |done: usize, total: usize| {
        progress.update(done as u64, total as u64, format_args!("{done} of {total}"))
    };
    let report = countersign_case::verify_all(&args.paths, &anchor, &options, show);
    drop(progress);
    args.flags.print(&report)
}

fn sign(args: Sign) -> Result<Exit> {
    if args.expires.is_some() && args.layout != Layout::Spec {
        return Err(
            Error::usage("only the spec layout has an expiry").with_hint("add --layout spec")
        );
    }
    let certificates = certificates(&args.cert)?;
    args.path
        .metadata()
        .map_err(|cause| files::unreadable(&args.path, &cause))?;
    let signer = Signer::open(&args.key, &KeyOptions::interactive())?;
    let mut options = SignOptions::default();
    (options.layout, options.expires, options.set_aside) = (args.layout, args.expires, true);
    let written = countersign_case::sign(&args.path, &signer, &certificates, &options)
        .map_err(naming(&args.path))?;
    written.warnings.iter().for_each(terminal::warn);
    terminal::note(format_args!(
        "Signed {} in {} with {signer}",
        written.title,
        written.path.display()
    ));
    Ok(Exit::Done)
}

/// This prints no report, so that nobody takes a match with unsigned digests for "verified".
fn check_digests(path: &Path, allow_uncovered: bool) -> Result<Exit> {
    let case = Case::open(path).map_err(naming(path))?;
    let content = case.check_digests(allow_uncovered);
    let verdict = Verdict::new(path.display(), FORMAT, content.checks);
    verdict.warnings.iter().for_each(terminal::warn);
    match content.flattened {
        Some(digest) if verdict.is_verified() => {
            terminal::line(format_args!("{}  {}", digest.to_hex(), path.display()))?;
            terminal::note("digests.yaml is up to date; the signature was not checked");
            Ok(Exit::Done)
        }
        _ => {
            verdict.failures().for_each(|check| {
                terminal::error(&Error::refused(&check.detail).within(check.check))
            });
            Err(Error::refused(format_args!("digests.yaml does not fit {}", path.display()))
                .with_hint("if the changes are yours, give each new file a ref and run this again without --check"))
        }
    }
}

/// Puts the CASE before an error. One about an unreachable file names that file already.
fn naming(case: &Path) -> impl Fn(Error) -> Error {
    move |error| {
        if error.kind() == ErrorKind::Unreachable {
            error
        } else {
            error.within(case.display())
        }
    }
}

fn print_digest(written: Written) -> Result<Exit> {
    written.warnings.iter().for_each(terminal::warn);
    terminal::line(format_args!(
        "{}  {}",
        written.digest.to_hex(),
        written.path.display()
    ))?;
    Ok(Exit::Done)
}

/// The current folder, or from inside the CASE the one that holds it.
fn default_output(case: &Path) -> PathBuf {
    match (fs::canonicalize("."), fs::canonicalize(case)) {
        (Ok(here), Ok(case)) if here.starts_with(&case) => {
            let above = files::folder_of(&case);
            files::real_path(above).unwrap_or_else(|_| above.to_owned())
        }
        _ => ".".into(),
    }
}

fn certificates(paths: &[PathBuf]) -> Result<Vec<Certificate>> {
    Ok(paths
        .iter()
        .map(|path| Certificate::load(path))
        .collect::<Result<Vec<_>>>()?
        .concat())
}

fn expiry(text: &str) -> Result<Timestamp> {
    time::parse(&format!("{text}T23:59:59Z")).or_else(|_| time::parse(text))
}
