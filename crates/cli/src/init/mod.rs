//! `countersign init`.

mod answer;
mod questions;

use std::io::IsTerminal;
use std::path::PathBuf;

use countersign::{Draft, Error, Options, Policy, Result, Subject};
use countersign_core::files::{self, WriteMode};
use countersign_core::text;

use crate::reporting::Exit;
use crate::{inspect, render, terminal};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  countersign init
  countersign init --identity ada@example.org --issuer google \\
    --github example/app/release.yml --key cy.pub --threshold 2
  countersign init --key builder-keys/ --threshold 5
  countersign init --key ada.asc --ssh bo.pub
  countersign init --gitlab example/app
  countersign init --github-release example/app
  countersign init --from app-1.3.tar.gz

With no signer given, it asks on the terminal.")]
pub(crate) struct Args {
    /// Trust this e-mail address or other Sigstore identity (repeatable)
    #[arg(long, value_name = "IDENTITY", requires = "issuer")]
    identity: Vec<String>,
    /// Who vouches for them: google, github, microsoft, gitlab or a URL. Give one for all, or one for each
    #[arg(long, value_name = "ISSUER", requires = "identity")]
    issuer: Vec<String>,
    /// Trust GitHub Actions in this repository, on any tag unless a ref is given (repeatable)
    #[arg(long, value_name = "OWNER/NAME[/WORKFLOW][@REF]")]
    github: Vec<String>,
    /// Trust GitLab CI in this project, on any tag unless a ref is given. On another server than gitlab.com, give the project's URL (repeatable)
    #[arg(long, value_name = "GROUP/NAME[//CONFIG][@REF]")]
    gitlab: Vec<String>,
    /// Trust GitHub's attestations of this repository's immutable releases (repeatable)
    #[arg(long, value_name = "OWNER/NAME")]
    github_release: Vec<String>,
    /// Trust the public key in this file, in each file of this folder, or pasted here. It may be of OpenPGP, minisign or signify (repeatable)
    #[arg(long, value_name = "FILE")]
    key: Vec<PathBuf>,
    /// Trust the SSH signatures of this key, or of the keys in this folder or allowed_signers file (repeatable)
    #[arg(long, value_name = "FILE")]
    ssh: Vec<PathBuf>,
    /// Trust whoever signed this release: a signed file, folder or package, or a bundle (repeatable)
    #[arg(long, value_name = "PATH")]
    from: Vec<PathBuf>,
    /// How many must sign: a number, any or all [default: all]
    #[arg(long, value_name = "K")]
    threshold: Option<String>,
    /// The product that every release must name
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    /// The Sigstore instance: production, staging, github or a trusted root file
    #[arg(long, value_name = "ROOT")]
    trusted_root: Option<String>,
    /// The Sigsum logs and witnesses: a built-in name or a file
    #[arg(long, value_name = "POLICY")]
    sigsum_policy: Option<String>,
    /// Where to write the policy, or `-`
    #[arg(short, long, value_name = "FILE", default_value = "countersign.toml")]
    output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    overwrite: bool,
}

pub(crate) fn run(args: &Args) -> Result<Exit> {
    let output = &args.output;
    let to_stdout = output.as_os_str() == "-";
    if !to_stdout && !args.overwrite && output.exists() {
        let error = Error::refused(format_args!("{} already exists", output.display()));
        return Err(error.with_hint("edit it, or give --output FILE or --overwrite"));
    }
    let draft = args.draft()?;
    let (text, policy) = draft.finish()?;
    if to_stdout {
        terminal::raw(&text)?;
    } else {
        let mode = if args.overwrite {
            WriteMode::Replace
        } else {
            WriteMode::New
        };
        files::write(output, text.as_bytes(), mode)?;
        terminal::note(format_args!("Wrote {}:", output.display()));
        for line in policy
            .to_string()
            .lines()
            .take_while(|line| !line.is_empty())
        {
            terminal::note(format_args!("  {line}"));
        }
    }
    for warning in draft.warnings().iter().chain(policy.warnings()) {
        terminal::warn(warning);
    }
    if !args.from.is_empty() {
        terminal::styled_aside(
            "This policy trusts whoever signed the release that you gave. If that was already tampered with, it trusts \
             the tamperer.\nConfirm each signer by another channel, such as the project's own documentation.\n",
        );
        try_out(&policy, &args.from)?;
    } else if !to_stdout {
        let (command, key) = match policy.signs_with_key() {
            None => ("verify", ""),
            Some(true) if policy.needs_sigstore_flag() => ("sign", " --key PRIVATE-KEY --sigstore"),
            Some(true) => ("sign", " --key PRIVATE-KEY"),
            Some(false) => ("sign", ""),
        };
        let release = if policy.product().is_some() {
            " --release VERSION"
        } else {
            ""
        };
        let output = output.to_string_lossy();
        terminal::note(format_args!(
            "Next: countersign {command} --policy {}{key}{release} PATH",
            text::shell_word(&output)
        ));
    }
    Ok(Exit::Done)
}

/// The signers were only claimed, so the user should hear if their release does not verify.
fn try_out(policy: &Policy, releases: &[PathBuf]) -> Result<()> {
    let mut options = Options::default();
    // An image in a registry has just been read from there.
    options.offline = !releases
        .iter()
        .any(|release| release.to_string_lossy().starts_with("docker://"));
    options.ignore_missing = true;
    let subjects: Vec<Subject> = releases.iter().map(Subject::path).collect();
    for verdict in countersign::verify(policy, &subjects, &options)?.results() {
        // A bundle that was given by itself has no file to be tried on.
        if !verdict.is_verified() && verdict.format != "none" {
            terminal::warn(match verdict.is_undecided() {
                true => "the new policy could not be tried on that release offline:",
                false => "that release does not pass the new policy:",
            });
            terminal::styled_aside(&render::verdict(verdict));
        }
    }
    Ok(())
}

impl Args {
    fn draft(&self) -> Result<Draft> {
        let mut draft = Draft::new(files::folder_of(&self.output));
        if let Some(root) = &self.trusted_root {
            draft.set_trusted_root(root)?;
        }
        if let Some(policy) = &self.sigsum_policy {
            draft.set_sigsum_policy(policy)?;
        }
        self.add_signers(&mut draft)?;

        let must_ask =
            draft.signer_count() == 0 && self.from.is_empty() && std::io::stdin().is_terminal();
        if must_ask {
            questions::ask_for_signers(&mut draft)?;
        }
        if draft.signer_count() == 0 {
            return Err(Error::usage("a policy needs a signer").with_hint(
                "give --identity, --github, --gitlab, --github-release, --key, --ssh or --from",
            ));
        }
        match &self.threshold {
            Some(threshold) => draft.set_threshold(threshold)?,
            None if must_ask && draft.signer_count() > 1 => {
                questions::ask_for_threshold(&mut draft)?
            }
            None => {}
        }
        match &self.name {
            Some(name) => draft.set_product(name)?,
            None if must_ask => questions::ask_for_product(&mut draft),
            None => {}
        }
        Ok(draft)
    }

    fn add_signers(&self, draft: &mut Draft) -> Result<()> {
        if self.issuer.len() > 1 && self.issuer.len() != self.identity.len() {
            return Err(Error::usage(
                "give one --issuer for all the identities, or one for each",
            ));
        }
        for (identity, issuer) in self.identity.iter().zip(self.issuer.iter().cycle()) {
            draft.add_identity(identity, issuer)?;
        }
        for workflow in &self.github {
            draft.add_github(workflow)?;
        }
        for pipeline in &self.gitlab {
            draft.add_gitlab(pipeline)?;
        }
        for repository in &self.github_release {
            draft.add_github_release(repository)?;
        }
        for key in &self.key {
            draft.add_key_file(key)?;
        }
        for key in &self.ssh {
            draft.add_ssh_key_file(key)?;
        }
        for release in &self.from {
            draft.add_signers_of(&inspect::subject(release))?;
        }
        Ok(())
    }
}
