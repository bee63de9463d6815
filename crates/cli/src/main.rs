//! The `countersign` command: arguments in, report out.

mod arguments;
mod case;
mod demo;
mod init;
mod inspect;
mod keygen;
mod manuals;
mod mistakes;
mod ocm;
mod policy;
mod policy_change;
#[cfg(test)]
mod released_commands;
mod render;
mod reporting;
mod sandbox;
mod sign;
mod signer;
mod sigstore;
mod sigsum;
mod terminal;
mod verify;
mod webcat;
mod wildcards;

use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use countersign_core::Result;

use reporting::Exit;

/// Did enough of the people you trust sign exactly these bytes?
#[derive(Parser)]
#[command(name = "countersign", version, max_term_width = 110)]
#[command(after_help = "Examples:
  # See it work, with no network.
  countersign demo
  # Say who must sign. Each of them then signs.
  countersign init
  countersign sign --policy countersign.toml dist/
  # Everyone else does this.
  countersign verify --policy countersign.toml dist/")]
struct Cli {
    #[command(flatten)]
    verbosity: terminal::Verbosity,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, once")]
#[command(defer = true)]
enum Command {
    /// Verify a release under a policy
    Verify(verify::Args),
    /// Sign a release, beside any other signers
    Sign(sign::Args),
    /// Write a policy
    Init(init::Args),
    /// Make a signing key
    Keygen(keygen::Args),
    /// Say what a file is and who it claims signed it, without verifying
    Inspect(inspect::Args),
    /// Check, show, hash or export a policy, or change to the next one
    #[command(subcommand)]
    Policy(policy::Command),
    /// Sign and verify a small release, with no network
    Demo(demo::Args),
    /// Sigstore bundles, with the command line of sigstore-python
    Sigstore(sigstore::Args),
    /// Sigsum proofs, logs and witness policies
    Sigsum(sigsum::Args),
    /// OCM component versions
    Ocm(ocm::Args),
    /// IBM CASE packages
    Case(case::Args),
    /// WEBCAT sites
    Webcat(webcat::Args),
    /// Local Sigstore and Sigsum services, for trying and testing
    Sandbox(sandbox::Args),
    /// Print a shell's completions
    Completions(manuals::Completions),
    /// Write the man pages
    Man(manuals::Man),
}

fn main() -> ExitCode {
    countersign_net::on_wait(terminal::waiting);
    let program = std::env::args_os().next().unwrap_or_default();
    match Path::new(&program)
        .file_stem()
        .and_then(|name| name.to_str())
    {
        Some("sigstore") => reporting::conclude(sigstore::run_as_tool()).as_replaced_tool(),
        Some(name @ ("sigsum-verify" | "sigsum-submit")) => {
            reporting::conclude(sigsum::run_as_tool(name)).as_replaced_tool()
        }
        _ if let Some(args) = arguments::shortcut(&["verify"]) => {
            reporting::conclude(verify::run(args))
        }
        _ if let Some(outcome) = sigstore::run_shortcut().or_else(sigsum::run_shortcut) => {
            reporting::conclude(outcome).as_replaced_tool()
        }
        _ => {
            let Cli { verbosity, command } =
                arguments::parse_or_explain(Cli::command, mistakes::in_refused_line);
            verbosity.apply();
            let replaces_a_tool = matches!(command, Command::Sigstore(_) | Command::Sigsum(_));
            let exit = reporting::conclude(run(command));
            if replaces_a_tool {
                exit.as_replaced_tool()
            } else {
                exit
            }
        }
    }
    .into()
}

fn run(command: Command) -> Result<Exit> {
    match command {
        Command::Verify(args) => verify::run(args),
        Command::Sign(args) => sign::run(&args),
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(&args),
        Command::Keygen(args) => keygen::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Policy(command) => policy::run(command),
        Command::Completions(args) => manuals::completions(&args),
        Command::Man(args) => manuals::man(&args),
        Command::Sigstore(args) => sigstore::run(args),
        Command::Sigsum(args) => sigsum::run(args),
        Command::Ocm(args) => ocm::run(args),
        Command::Case(args) => case::run(args),
        Command::Webcat(args) => webcat::run(args),
        Command::Sandbox(args) => sandbox::run(args),
    }
}

fn is_command(word: &str) -> bool {
    Command::has_subcommand(word)
}
