//! `countersign webcat manifest generate`.

use std::fs;
use std::path::{Path, PathBuf};

use countersign_core::{Context, Error, Result, files, time};
use countersign_net::Client;
use countersign_webcat::{Config, GenerateOptions, Layout, TreeTime};

use super::flags::{Kind, Output, WitnessFlags};
use super::git;
use crate::terminal::{self, Progress};

/// Hash a site's folder into a manifest, ready to sign
#[derive(clap::Args)]
#[command(after_help = r#"The smallest configuration:
  {"app": "https://example.org/app", "version": "1.4.0", "default_csp": "default-src 'none'; script-src 'self'"}

Examples:
  countersign webcat manifest generate -c webcat.config.json -d dist \
    -p trust.policy -o manifest.json
  countersign webcat manifest generate --type sigstore -c webcat.config.json \
    -d dist -o manifest.json
  countersign webcat manifest generate --type headers -c webcat.config.json \
    -d dist -o dist/webcat.json"#)]
pub(super) struct Args {
    /// How the manifest is to be signed
    #[arg(long = "type", value_name = "TYPE", default_value = "sigsum")]
    kind: Kind,
    /// The site's webcat.config.json
    #[arg(short, long, value_name = "FILE", default_value = "webcat.config.json")]
    config: PathBuf,
    /// The folder that is served [default: the configuration's directory]
    #[arg(short, long, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// The site's version [default: the configuration's, or else the git tag at HEAD]
    #[arg(long, value_name = "VERSION", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    app_version: Option<String>,
    #[command(flatten)]
    witnesses: WitnessFlags,
    /// Take the Sigsum timestamp from this saved get-tree-head reply, and ask no log
    #[arg(long, value_name = "FILE")]
    timestamp: Option<PathBuf>,
    /// Write manifest_schema 1, which version 2.7 of the browser extension refuses [default: if the configuration needs it]
    #[arg(long, value_name = "N", value_parser = ["1"])]
    schema: Option<String>,
    /// List the files and folders whose names start with a dot
    #[arg(long)]
    include_dotfiles: bool,
    /// Leave out this file or folder; repeatable
    #[arg(long, value_name = "PATH")]
    exclude: Vec<String>,
    /// Open no network connection
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    output: Output,
}

pub(super) fn run(args: &Args) -> Result<()> {
    if args.kind == Kind::Headers && args.schema.is_some() {
        return Err(Error::usage("the header design has no --schema"));
    }
    if args.kind != Kind::Sigsum && (args.witnesses.is_given() || args.timestamp.is_some()) {
        return Err(Error::usage(
            "only the type sigsum has a Sigsum policy and a timestamp",
        ));
    }
    let config = config(args)?;
    let Some(directory) = args.directory.as_deref().or(config.directory()) else {
        return Err(Error::usage("the folder that is served is not named")
            .with_hint("give --directory, or set \"directory\" in the configuration"));
    };
    let mut options = GenerateOptions::default();
    options.layout = match (args.kind, &args.schema) {
        (Kind::Headers, _) => Layout::Headers,
        (_, Some(_)) => Layout::Schema1,
        (_, None) => config.layout(),
    };
    options.timestamp = (args.kind == Kind::Sigsum)
        .then(|| timestamp(args))
        .transpose()?;
    (options.include_dotfiles, options.exclude) = (args.include_dotfiles, args.exclude.clone());
    // A manifest cannot list itself.
    options.exclude.extend(
        args.output
            .path()
            .and_then(|output| inside(directory, output)),
    );

    let progress = Progress::new("Hashing files");
    let report = |done, total, path: &str| progress.update(done, total, path);
    let generated = countersign_webcat::generate(directory, &config, &options, &report)?;
    drop(progress);
    generated.warnings.iter().for_each(terminal::warn);
    args.output.document(&generated.document, None)?;
    let dated = options
        .timestamp
        .map(|head| format!(", and dates from {}", time::show(head.time())))
        .unwrap_or_default();
    terminal::note(format_args!(
        "The manifest lists {}{dated}.",
        countersign_core::text::count(generated.files, "file")
    ));
    Ok(())
}

fn config(args: &Args) -> Result<Config> {
    let mut config = Config::load(&args.config)?;
    if let Some(version) = &args.app_version {
        config.set_version(version);
    } else if config.version().is_none()
        && let Some(tag) =
            git::tag_at_head(files::folder_of(&args.config)).within(args.config.display())?
    {
        terminal::note(format_args!("The version is the git tag {tag}."));
        config.set_version(&tag);
    }
    Ok(config)
}

fn timestamp(args: &Args) -> Result<TreeTime> {
    let policy = args.witnesses.load()?;
    match &args.timestamp {
        Some(path) => TreeTime::verify(&files::read_text(path)?, &policy).within(path.display()),
        None => TreeTime::fetch(&policy, &Client::new(args.offline)),
    }
}

/// The path from `folder` of a file that exists in it.
fn inside(folder: &Path, file: &Path) -> Option<String> {
    let (folder, file) = (fs::canonicalize(folder).ok()?, fs::canonicalize(file).ok()?);
    Some(file.strip_prefix(folder).ok()?.to_str()?.to_owned())
}
