//! `countersign webcat`.

mod bundle;
mod enrollment;
pub(crate) mod flags;
mod generate;
mod git;
mod manifest;
mod policy_hash;
mod services;
mod sign;
mod verify;

use countersign_core::Result;

use crate::reporting::Exit;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  countersign webcat policy-hash https://app.example.org
  countersign webcat verify https://app.example.org \\
    --enrollment enrollment.json
  countersign webcat manifest generate -c webcat.config.json -d dist \\
    -p trust.policy -o manifest.json")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, once")]
enum Command {
    PolicyHash(policy_hash::Args),
    Verify(verify::Args),
    /// Write and hash a site's enrollment
    #[command(subcommand, after_help = enrollment::EXAMPLES)]
    Enrollment(enrollment::Command),
    /// Generate, sign, verify and hash a site's manifest
    #[command(subcommand, after_help = manifest::EXAMPLES)]
    Manifest(manifest::Command),
    /// Put an enrollment and a signed manifest together
    #[command(subcommand, after_help = bundle::EXAMPLES)]
    Bundle(bundle::Command),
}

pub(crate) fn run(args: Args) -> Result<Exit> {
    match args.command {
        Command::Verify(args) => return verify::run(args),
        Command::PolicyHash(args) => policy_hash::run(&args),
        Command::Enrollment(command) => enrollment::run(command),
        Command::Manifest(command) => return manifest::run(command),
        Command::Bundle(command) => bundle::run(command),
    }
    .map(|()| Exit::Done)
}
