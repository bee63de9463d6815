//! `countersign policy diff`, `approve` and `accept`.

use std::path::PathBuf;

use countersign::{Digest, Error, Options, Policy, PolicyChange, Result, SigningPlan};
use countersign_core::{Context, text};

use crate::reporting::{Exit, VerifyFlags};
use crate::signer::SignerFlags;
use crate::{policy, render, terminal, verify};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  countersign policy diff countersign.toml next.toml")]
pub(crate) struct Diff {
    /// The policy in force
    old: PathBuf,
    /// The policy to compare with it
    new: PathBuf,
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  countersign policy approve --policy countersign.toml next.toml
  countersign policy approve --policy countersign.toml --key cy.key next.toml

The new policy needs the line previous = \"HASH\", with what `countersign policy hash` prints for the old one.")]
pub(crate) struct Approve {
    /// The policy in force, of which you are a signer
    #[arg(long, value_name = "OLD")]
    policy: PathBuf,
    /// The policy that is to follow it. The approval is written beside this file
    new: PathBuf,
    #[command(flatten)]
    signer: SignerFlags,
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  countersign policy accept --policy countersign.toml second.toml third.toml

Only the hash goes to standard output. Exit codes: 0 accepted, 1 refused, 2 wrong usage, 3 no verdict")]
pub(crate) struct Accept {
    /// The policy that you already trust
    #[arg(long, value_name = "OLD")]
    policy: PathBuf,
    /// Refuse unless that policy has this hash
    #[arg(long, value_name = "HEX", value_parser = verify::policy_hash)]
    policy_hash: Option<Digest>,
    #[command(flatten)]
    flags: VerifyFlags,
    /// The policies that follow it, the oldest first, each with its approvals beside it
    #[arg(required = true)]
    new: Vec<PathBuf>,
}

pub(crate) fn diff(args: &Diff) -> Result<()> {
    let (old, new) = (Policy::load(&args.old)?, policy::load(&args.new)?);
    let change = PolicyChange::new(&old, &new);
    for line in changes(&change)? {
        terminal::line(line)?;
    }
    if let Err(error) = change.check_previous() {
        terminal::warn(format_args!(
            "{} could not follow {}: {error}",
            args.new.display(),
            args.old.display()
        ));
    }
    Ok(())
}

pub(crate) fn approve(args: &Approve) -> Result<Exit> {
    let (old, new) = (Policy::load(&args.policy)?, policy::load(&args.new)?);
    let change = PolicyChange::new(&old, &new);
    change.check_previous().within(args.new.display())?;
    terminal::line(format_args!(
        "From {} to {}:",
        args.policy.display(),
        args.new.display()
    ))?;
    for line in changes(&change)? {
        terminal::line(format_args!("  {line}"))?;
    }
    let steps = change.steps_for_other_tools()?;
    if old.signs_with_key().is_none() && !steps.is_empty() {
        for step in steps {
            terminal::line(step)?;
        }
        let error =
            Error::refused("nothing was signed: these signers approve with their own tools");
        return Err(error.with_hint("run the commands above"));
    }
    steps.into_iter().for_each(terminal::note);
    let signer = args.signer.open()?;
    let plan = SigningPlan::approval(&change, &signer)?;
    if args.signer.is_declined("Approve this policy?") {
        return Err(Error::refused("nothing was signed"));
    }
    args.signer.carry_out(&plan)
}

pub(crate) fn accept(args: &Accept) -> Result<Exit> {
    let (trusted, chain) = args
        .flags
        .setup(args.policy.display(), "none", args.load())?;
    let mut options = Options::default();
    options.offline = args.flags.offline;
    options.at = args.flags.at();
    let report = countersign::accept(&trusted, &chain, &options);
    if args.flags.is_formatted() {
        return args.flags.print(&report);
    }

    let mut last = &trusted;
    for (verdict, new) in report.results().iter().zip(&chain) {
        if !verdict.is_verified() || !terminal::is_quiet() {
            terminal::styled_aside(&render::verdict(verdict));
        }
        if verdict.is_verified() {
            for line in changes(&PolicyChange::new(last, new))? {
                terminal::note(format_args!("  {line}"));
            }
            last = new;
        }
    }
    if let Some(path) = args.new.last().filter(|_| report.is_verified()) {
        last.warnings().iter().for_each(terminal::warn);
        terminal::note(format_args!(
            "From now on, use --policy {} with this --policy-hash:",
            text::shell_path(path)
        ));
        terminal::line(last.hash()?.to_hex())?;
    }
    Ok(Exit::of(&report))
}

impl Accept {
    fn load(&self) -> Result<(Policy, Vec<Policy>)> {
        let trusted = Policy::load(&self.policy)?;
        if let Some(pinned) = &self.policy_hash {
            trusted.check_hash(pinned)?;
        }
        let chain = self.new.iter().map(Policy::load).collect::<Result<_>>()?;
        Ok((trusted, chain))
    }
}

fn changes(change: &PolicyChange<'_>) -> Result<Vec<String>> {
    let mut lines = change.describe()?;
    if lines.is_empty() {
        lines.push("Nobody gains or loses any power.".to_owned());
    }
    Ok(lines)
}
