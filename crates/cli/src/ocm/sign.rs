//! `countersign ocm sign`.

use std::cell::LazyCell;
use std::path::PathBuf;

use countersign_core::artifact::Artifact;
use countersign_core::certificate::Certificate;
use countersign_core::name::SubjectPattern;
use countersign_core::{Error, Result, yaml};
use countersign_keys::Signer;
use countersign_ocm::{
    Config, ConfiguredSigner, KeyMaterial, Named, Outcome, Padding, SignOptions, SignWith,
};

use super::keys;
use super::settings::Settings;
use super::targets::{Bar, Method, Targets};
use crate::reporting::Exit;
use crate::sigstore::session::SigningFlags;
use crate::sigstore::trust::TrustFlags;
use crate::terminal;

/// The older `ocm` tool's default.
const USUAL_TSA: &str = "http://timestamp.digicert.com";

const EXAMPLES: &str = "\
Examples:
  countersign ocm sign -s release -K key.pem app.tgz
  countersign ocm sign -s release -K key.pem -k chain.pem -S RSASSA-PSS \\
    ./ctf//example.org/app:1.4.0
  countersign ocm sign -s release \\
    -K 'pkcs11:token=release;object=ocm?module-path=/usr/lib/token.so' \\
    registry.example.org/ocm//example.org/app:1.4.0
  countersign ocm sign -s ada --keyless ./ctf";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The signature's name [default: the key's name, or "default"]
    #[arg(short, long, value_name = "NAME")]
    signature: Option<String>,
    /// The RSA key: a file, or a pkcs11: URI [default: the one in .ocmconfig]
    #[arg(short = 'K', long, value_name = "[NAME=]KEY", value_parser = keys::parse_key)]
    private_key: Vec<Named<KeyMaterial>>,
    /// The key's certificate and intermediates, which the signature then carries
    #[arg(short = 'k', long, value_name = "[NAME=]FILE", value_parser = keys::parse_key)]
    public_key: Vec<Named<KeyMaterial>>,
    /// RSASSA-PKCS1-V1_5 (the default), RSASSA-PSS or sigstore
    #[arg(short = 'S', long, value_name = "NAME", value_parser = Algorithm::parse)]
    algorithm: Option<Algorithm>,
    /// Sign with Sigstore, under your identity
    #[arg(long, conflicts_with_all = ["private_key", "public_key", "ca_cert", "issuer"])]
    keyless: bool,
    #[command(flatten)]
    method: Method,
    /// Sign every referenced version too
    #[arg(short = 'R', long)]
    recursive: bool,
    /// Check first that the certificate leads to this root (repeatable)
    #[arg(long, value_name = "FILE", requires = "public_key")]
    ca_cert: Vec<PathBuf>,
    /// Check first that the certificate's subject has these attributes
    #[arg(short = 'I', long, value_name = "[NAME:=]DN", value_parser = keys::parse_issuer, requires = "public_key")]
    issuer: Vec<Named<SubjectPattern>>,
    /// Have the digest dated by http://timestamp.digicert.com
    #[arg(long)]
    tsa: bool,
    /// Have the digest dated by this RFC 3161 authority
    #[arg(long, value_name = "URL")]
    tsa_url: Option<String>,
    /// Replace a signature of the same name
    #[arg(long)]
    force: bool,
    /// Sign, but store nothing
    #[arg(long)]
    dry_run: bool,
    /// Print each new signature, as its descriptor holds it
    #[arg(short, long, value_name = "FORM", ignore_case = true)]
    output: Option<Output>,
    /// With --update=false, as --dry-run
    #[arg(long, hide = true, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    update: Option<bool>,
    /// Open no network connection
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    instance: TrustFlags,
    #[command(flatten)]
    signing: SigningFlags,
    #[command(flatten)]
    targets: Targets,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Output {
    Json,
    Yaml,
}

#[derive(Clone, Copy, PartialEq)]
enum Algorithm {
    Rsa(Padding),
    Sigstore,
}

impl Algorithm {
    fn parse(name: &str) -> Result<Self> {
        match (Padding::from_name(name), name.to_ascii_lowercase().as_str()) {
            (Some(padding), _) => Ok(Self::Rsa(padding)),
            (_, "sigstore" | "sigstore-v2" | "sigstore/v1alpha1") => Ok(Self::Sigstore),
            _ => Err(Error::usage(
                "the algorithms are RSASSA-PKCS1-V1_5, RSASSA-PSS and sigstore",
            )),
        }
    }
}

pub(super) fn run(args: &Args, settings: &Settings) -> Result<Exit> {
    let credentials = keys::credentials(
        &args.public_key,
        &args.private_key,
        &args.ca_cert,
        &args.issuer,
    );
    let name = args
        .signature
        .as_deref()
        .unwrap_or(credentials.default_signature_name());
    let mut how = SignOptions::new(name);
    how.hash = args.method.options(
        &args.targets,
        args.recursive,
        !args.dry_run && args.update != Some(false),
    )?;
    how.timestamp_url = args
        .tsa_url
        .clone()
        .or_else(|| args.tsa.then(|| USUAL_TSA.to_owned()));
    how.force = args.force;
    let padding = match (args.algorithm, args.keyless) {
        (Some(Algorithm::Rsa(_)), true) => {
            return Err(Error::usage("--keyless does not go with an RSA algorithm"));
        }
        (Some(Algorithm::Sigstore), _) | (_, true) => {
            return args.sign_keyless(&how, &settings.load(false)?);
        }
        (Some(Algorithm::Rsa(padding)), false) => Some(padding),
        (None, false) => None,
    };
    args.targets.check_exist()?;
    let config = settings.load(args.private_key.is_empty())?;
    if !args.private_key.is_empty() {
        let (signer, certificates) = credentials.signing_key(name)?;
        return args.sign(
            rsa(&signer, padding.unwrap_or_default(), &certificates),
            &how,
            &config,
        );
    }
    match config.signer(name, &credentials, padding)? {
        ConfiguredSigner::Rsa {
            signer,
            padding,
            certificates,
        } => args.sign(rsa(&signer, padding, &certificates), &how, &config),
        ConfiguredSigner::Keyless {
            has_own_instance: true,
        } if !args.instance.is_given() => {
            let error = Error::usage(format_args!(
                "{config}: a signingConfig alone is not enough to check what its servers say"
            ));
            Err(error.with_hint("name that Sigstore instance with --trust-config or --instance"))
        }
        ConfiguredSigner::Keyless { .. } => args.sign_keyless(&how, &config),
    }
}

fn rsa<'a>(signer: &'a Signer, padding: Padding, certificates: &'a [Certificate]) -> SignWith<'a> {
    SignWith::Rsa {
        signer,
        padding,
        certificates,
    }
}

impl Args {
    fn sign_keyless(&self, how: &SignOptions, config: &Config) -> Result<Exit> {
        if !self.private_key.is_empty() || self.offline || !how.hash.update {
            return Err(Error::usage(
                "a Sigstore signature goes into a public log, and takes no --private-key, --offline or --dry-run",
            ));
        }
        // Nobody is asked to log in for a target that then turns out to be unsound.
        let session = LazyCell::new(|| {
            self.signing
                .session(&self.instance.load(None, false)?, None)
        });
        let sign = |digest: &[u8]| {
            Ok(session
                .as_ref()
                .map_err(Error::clone)?
                .sign(&Artifact::Bytes(digest.to_vec()))?
                .json)
        };
        self.sign(SignWith::Sigstore(&sign), how, config)
    }

    fn sign(&self, with: SignWith<'_>, how: &SignOptions, config: &Config) -> Result<Exit> {
        let bar = Bar::new();
        let options = self.targets.options(self.offline, config, &bar);
        for target in self.targets.list() {
            for component in self.targets.open(&target, &options)? {
                let outcome = component.sign(with, how)?;
                bar.clear();
                outcome.coverage.warnings.iter().for_each(terminal::warn);
                self.print(&outcome, how)?;
            }
        }
        Ok(Exit::Done)
    }

    fn print(&self, outcome: &Outcome, how: &SignOptions) -> Result<()> {
        let done = if how.hash.update {
            "Signed"
        } else {
            "Not stored:"
        };
        for (version, signature) in outcome.versions.iter().zip(&outcome.signatures) {
            match self.output {
                None => terminal::line(format_args!(
                    "{done} {} as \"{}\", {}",
                    version.id, how.name, version.digest
                ))?,
                Some(Output::Json) => terminal::json(&signature.to_value())?,
                Some(Output::Yaml) => {
                    let document = format!("---\n{}", yaml::to_string(&signature.to_value()));
                    terminal::document(document.as_bytes())?;
                }
            }
        }
        Ok(())
    }
}
