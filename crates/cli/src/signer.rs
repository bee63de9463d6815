//! Who signs, as `sign` and `policy approve` both take it, and carrying out a plan on a terminal.

use std::collections::HashSet;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;

use countersign::{Error, Result, Signer, SignerOptions, SigningEvent, SigningMethod, SigningPlan};
use countersign_core::text;
use countersign_sigsum::Domain;
use countersign_sigsum::named::PolicyFolder;

use crate::arguments::typed;
use crate::reporting::Exit;
use crate::sigstore::session::SigningFlags;
use crate::sigstore::trust::TrustFlags;
use crate::{render, terminal};

#[derive(clap::Args)]
pub(crate) struct SignerFlags {
    /// Sign with this key instead of logging in: a private key, a public key of one in ssh-agent, or a pkcs11: URI
    #[arg(long, value_name = "KEY")]
    key: Option<PathBuf>,
    /// Log the key's signature in Sigsum, under this named policy or policy file
    #[arg(long, value_name = "POLICY", requires = "key")]
    sigsum_policy: Option<PathBuf>,
    /// The key for a Sigsum log's rate-limit token
    #[arg(long, value_name = "KEY", requires_all = ["token_domain", "key"])]
    token_key: Option<PathBuf>,
    /// The domain that publishes that key
    #[arg(long, value_name = "DOMAIN", requires = "token_key")]
    token_domain: Option<Domain>,
    /// Log the key's signature in Sigstore
    #[arg(long, conflicts_with = "sigsum_policy")]
    sigstore: bool,
    /// Make an SSH signature with the key, as `ssh-keygen -Y sign` does, and log nothing
    #[arg(long, requires = "key", conflicts_with_all = ["sigstore", "sigsum_policy"])]
    ssh: bool,
    /// The key's certificate and chain, for a CASE or OCM signature
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// Say what would be signed, and neither log in, log nor write
    #[arg(long)]
    dry_run: bool,
    /// Do not ask before your e-mail address enters the log, or a private key is listed
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    trust: TrustFlags,
    #[command(flatten)]
    signing: SigningFlags,
}

impl SignerFlags {
    pub(crate) fn open(&self) -> Result<Signer> {
        Signer::new(self.signer_options()?)
    }

    /// Whether the person at the terminal says no. Nobody is asked in a dry run.
    pub(crate) fn is_declined(&self, question: &str) -> bool {
        !self.dry_run && self.may_ask() && !confirm(question)
    }

    /// Signs as planned, and shows who has yet to sign.
    pub(crate) fn carry_out(&self, plan: &SigningPlan<'_>) -> Result<Exit> {
        self.warn_of_unused_flags(plan);
        let warnings = plan.warnings();
        for warning in &warnings {
            terminal::warn(warning);
        }
        let shown: HashSet<&String> = warnings.iter().collect();

        let spinner = terminal::Progress::new("Signing");
        let listener = |event: SigningEvent<'_>| show(event, &shown, &spinner);
        if self.dry_run {
            for line in plan.dry_run(&listener)? {
                terminal::line(line)?;
            }
            return Ok(Exit::Done);
        }
        if plan.has_private_key()
            && self.is_declined("The release holds a private key. Sign it all the same?")
        {
            return Err(
                Error::refused("nothing was signed").with_hint("move the key away, and sign again")
            );
        }
        plan.sign(&listener)?;
        drop(spinner);

        // A shortfall is no failure of this command.
        if !terminal::is_quiet()
            && let Some(standing) = plan.standing()
        {
            for verdict in standing.results() {
                terminal::styled(&render::standing(verdict))?;
            }
        }
        Ok(Exit::Done)
    }

    /// Some CI systems give their jobs a terminal, at which nobody sits.
    fn may_ask(&self) -> bool {
        let is_ci = std::env::var_os("CI").is_some_and(|value| !value.is_empty());
        !self.yes && !is_ci && io::stdin().is_terminal() && io::stderr().is_terminal()
    }

    fn signer_options(&self) -> Result<SignerOptions> {
        let mut options = SignerOptions::default();
        options.key = self.key.clone();
        options.certificates = self.cert.clone();
        options.ask_for_passphrase = true;
        options.sigsum_policy = self
            .sigsum_policy
            .as_deref()
            .map(|given| PolicyFolder::from_environment().load_name_or_file(given))
            .transpose()?;
        options.rate_limit = self
            .token_domain
            .as_ref()
            .map(Domain::to_string)
            .zip(self.token_key.clone());
        options.prefer_sigstore = self.sigstore;
        options.ssh = self.ssh;
        options.trust = self.trust.load_config()?;
        options.instance = self.trust.is_given().then(|| self.trust.instance());
        options.rekor_version = self.signing.rekor_version;
        if self.key.is_none() {
            options.login = self.signing.login()?;
        }
        if self.may_ask() {
            options.confirm_email = Some(Arc::new(confirm_email));
        }
        Ok(options)
    }

    fn warn_of_unused_flags(&self, plan: &SigningPlan<'_>) {
        use SigningMethod::{Keyless, Rsa, SigstoreWithKey, Sigsum};
        let sigsum = typed([
            ("--sigsum-policy", self.sigsum_policy.is_some()),
            ("--token-key", self.token_key.is_some()),
            ("--token-domain", self.token_domain.is_some()),
        ]);
        let mut sigstore = typed([
            ("--sigstore", self.sigstore),
            ("--rekor-version", self.signing.rekor_version.is_some()),
        ]);
        sigstore.extend(self.trust.typed_flags());
        let groups: [(Vec<&str>, &[SigningMethod], &str); 4] = [
            (sigsum, &[Sigsum], "nothing here is signed through Sigsum"),
            (
                sigstore,
                &[Keyless, SigstoreWithKey],
                "nothing here is signed through Sigstore",
            ),
            (
                self.signing.typed_login_flags(),
                &[Keyless],
                "a key signs without logging in",
            ),
            (
                typed([("--cert", self.cert.is_some())]),
                &[Rsa],
                "only an RSA signature inside a CASE or an OCM component carries a certificate",
            ),
        ];
        for (flags, methods, reason) in groups {
            for flag in flags
                .iter()
                .filter(|_| !methods.iter().any(|&method| plan.uses(method)))
            {
                terminal::warn(format_args!("{flag} is not used: {reason}"));
            }
        }
    }
}

fn confirm_email(email: &str) -> bool {
    let email = text::printable(email);
    confirm(&format!(
        "Signing puts {email} into the instance's logs. Sigstore's are public, and keep it for ever.\n\
         Sign as {email}?"
    ))
}

fn confirm(question: &str) -> bool {
    terminal::styled_aside(&format!("{question} (--yes skips this question) [y/N]: "));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).is_ok()
        && ["y", "yes"].contains(&answer.trim().to_ascii_lowercase().as_str())
}

/// `shown` are the warnings that were printed with the plan.
fn show(event: SigningEvent<'_>, shown: &HashSet<&String>, spinner: &terminal::Progress) {
    match event {
        SigningEvent::Signed(signed) => {
            for warning in signed
                .warnings
                .iter()
                .filter(|warning| !shown.contains(warning))
            {
                spinner.warn(warning);
            }
            spinner.note(signed);
        }
        SigningEvent::Warning(warning) => spinner.warn(warning),
        SigningEvent::Notice(notice) => spinner.note(notice),
        SigningEvent::Waiting(what) => spinner.update(0, 0, what),
        _ => {}
    }
}
