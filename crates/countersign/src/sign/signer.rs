//! Who signs, and in which way.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use countersign_core::certificate::Certificate;
use countersign_core::digest::HashAlgorithm;
use countersign_core::key::KeyKind;
use countersign_core::{Error, Result};
use countersign_keys::KeyOptions;
use countersign_sigstore::oidc::{Environment, IdentityToken, Login};
use countersign_sigstore::sign::Session;
use countersign_sigstore::trust::{Instance, Trust, TrustStore, TrustedRoot};
use countersign_sigsum::{RawKey, SubmitOptions};
use countersign_tlog::policy::WitnessPolicy;

use crate::evidence::ssh::{DEFAULT_NAMESPACE, SshKey, SshSigner};
use crate::policy::{Policy, Root};

/// A way of making a signature. The subject and the [`SignerOptions`] together choose it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SigningMethod {
    /// Through Sigstore, as whoever logs in or as the CI job.
    Keyless,
    /// Through Sigstore, with the signer's key.
    SigstoreWithKey,
    /// Through a Sigsum log, with the signer's Ed25519 key.
    Sigsum,
    /// With the signer's RSA key and its certificates, inside a CASE or an OCM component. Nothing is logged.
    Rsa,
    /// With the signer's key, as `ssh-keygen -Y sign` does. Nothing is logged.
    Ssh,
}

impl SigningMethod {
    pub(super) const ALL: [Self; 5] = [
        Self::Keyless,
        Self::SigstoreWithKey,
        Self::Sigsum,
        Self::Rsa,
        Self::Ssh,
    ];

    pub(super) fn uses_sigstore(self) -> bool {
        match self {
            Self::Keyless | Self::SigstoreWithKey => true,
            Self::Sigsum | Self::Rsa | Self::Ssh => false,
        }
    }
}

/// The words complete "signed ...".
impl fmt::Display for SigningMethod {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Keyless => "through Sigstore, as whoever logs in",
            Self::SigstoreWithKey => "through Sigstore, with the key",
            Self::Sigsum => "through Sigsum",
            Self::Rsa => "with the RSA key",
            Self::Ssh => "with the SSH key, in no log",
        })
    }
}

/// What a signer has to sign with. By default that is the identity of the CI job that this runs in.
#[derive(Clone)]
#[non_exhaustive]
pub struct SignerOptions {
    /// A private key file, the public key file of a key in ssh-agent, or a `pkcs11:` URI. Without one, signing is
    /// keyless.
    pub key: Option<PathBuf>,
    /// A file with the key's certificate and its chain, for a signature inside a CASE or an OCM component.
    pub certificates: Option<PathBuf>,
    /// Ask on the terminal for a key's passphrase or PIN.
    pub ask_for_passphrase: bool,
    /// Log the key's signature in one of these Sigsum logs.
    pub sigsum_policy: Option<WitnessPolicy>,
    /// A domain and the key file that it publishes, which public Sigsum logs ask for.
    pub rate_limit: Option<(String, PathBuf)>,
    /// Log the key's signature in Sigstore, even where it could sign in another way.
    pub prefer_sigstore: bool,
    /// Make an SSH signature with the key, and log nothing. A package is then signed as plain bytes.
    pub ssh: bool,
    /// The Sigstore instance, with its signing configuration.
    pub trust: Option<Trust>,
    /// The Sigstore instance to load, if `trust` is not given. With neither, it is the policy's, or else the public one.
    pub instance: Option<Instance>,
    /// The version of Rekor to use, instead of the highest that the instance has, or 2 under a policy with witnesses.
    pub rekor_version: Option<u32>,
    /// How to get an identity for keyless signing.
    pub login: Login,
    /// Is given the e-mail address of a login before that enters the instance's logs, and says whether it may.
    #[expect(
        clippy::type_complexity,
        reason = "a name for it would be one more public item"
    )]
    pub confirm_email: Option<Arc<dyn Fn(&str) -> bool + Send + Sync>>,
}

impl Default for SignerOptions {
    fn default() -> Self {
        let mut login = Login::default();
        login.ambient = Some(Environment::of_process());
        Self {
            key: None,
            certificates: None,
            ask_for_passphrase: false,
            sigsum_policy: None,
            rate_limit: None,
            prefer_sigstore: false,
            ssh: false,
            trust: None,
            instance: None,
            rekor_version: None,
            login,
            confirm_email: None,
        }
    }
}

/// A key's URI may hold a PIN, so nothing is shown.
impl fmt::Debug for SignerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignerOptions").finish_non_exhaustive()
    }
}

/// One person or workflow, ready to sign.
pub struct Signer {
    options: SignerOptions,
    key: OnceLock<countersign_keys::Signer>,
    certificates: Vec<Certificate>,
    /// The last Sigstore session and the root of its instance, so that one login serves many plans.
    session: Mutex<Option<(TrustedRoot, Arc<Session>)>>,
    submit_options: OnceLock<Result<SubmitOptions>>,
}

impl Signer {
    /// Reads the certificates. Opening the key and logging in wait until a plan needs them.
    pub fn new(options: SignerOptions) -> Result<Self> {
        let certificates = options
            .certificates
            .as_deref()
            .map(Certificate::load)
            .transpose()?;
        Ok(Self {
            options,
            key: OnceLock::new(),
            certificates: certificates.unwrap_or_default(),
            session: Mutex::default(),
            submit_options: OnceLock::new(),
        })
    }

    /// Signs through Sigstore as the subject of an OIDC token or, with none, as the CI job that this runs in.
    pub fn keyless(trust: &Trust, token: Option<&str>) -> Result<Self> {
        let mut options = SignerOptions {
            trust: Some(trust.clone()),
            ..SignerOptions::default()
        };
        options.login.token = token.map(IdentityToken::parse).transpose()?;
        let signer = Self::new(options)?;
        signer.session(trust, None, &|_| Ok(()))?;
        Ok(signer)
    }

    /// Signs through a Sigsum log of `policy`, with an Ed25519 key: a private key file, or the public key file of one
    /// in ssh-agent. `rate_limit` is a domain and the key file that it publishes, which public logs ask for.
    pub fn sigsum(
        key: impl AsRef<Path>,
        policy: WitnessPolicy,
        rate_limit: Option<(&str, &Path)>,
    ) -> Result<Self> {
        let signer = Self::new(SignerOptions {
            key: Some(key.as_ref().to_owned()),
            sigsum_policy: Some(policy),
            rate_limit: rate_limit.map(|(domain, key)| (domain.to_owned(), key.to_owned())),
            ..SignerOptions::default()
        })?;
        signer.open_key()?;
        signer.check_ready(SigningMethod::Sigsum, None)?;
        Ok(signer)
    }

    /// This may ask for a passphrase.
    pub(super) fn open_key(&self) -> Result<()> {
        if let (Some(path), None) = (&self.options.key, self.key.get()) {
            let key = open_key(path, &self.options)?;
            self.key.get_or_init(|| key);
        }
        Ok(())
    }

    /// The key, once [`Signer::open_key`] has been called.
    pub(crate) fn key(&self) -> Option<&countersign_keys::Signer> {
        self.key.get()
    }

    pub(crate) fn certificates(&self) -> &[Certificate] {
        &self.certificates
    }

    pub(crate) fn has_sigsum_policy(&self) -> bool {
        self.options.sigsum_policy.is_some()
    }

    pub(crate) fn prefers_sigstore(&self) -> bool {
        self.options.prefer_sigstore
    }

    pub(crate) fn asks_for_ssh(&self) -> bool {
        self.options.ssh
    }

    /// Whether it was asked to, or the policy knows its key in no other way and no log was asked for.
    pub(super) fn signs_as_ssh(&self, policy: Option<&Policy>) -> bool {
        let is_only_way = |(policy, key): (&Policy, &countersign_keys::Signer)| {
            let key = key.public_key();
            policy
                .ssh_signers()
                .any(|(_, known)| known.key.public_key() == key)
                && policy.keys().all(|(_, known)| known != key)
        };
        let asks_for_log = self.prefers_sigstore() || self.has_sigsum_policy();
        self.options.ssh || (!asks_for_log && policy.zip(self.key()).is_some_and(is_only_way))
    }

    /// Its key, in the namespace that the policy has for it.
    pub(super) fn as_ssh(&self, policy: Option<&Policy>) -> Result<SshSigner> {
        let key = self
            .key()
            .ok_or_else(|| Error::usage("an SSH signature needs a key"))?;
        let key = SshKey::of(key.public_key())?;
        let mut known = policy.into_iter().flat_map(Policy::ssh_signers);
        let known = known.find(|(_, known)| known.key == key);
        let namespace = known.map_or(DEFAULT_NAMESPACE, |(_, known)| &known.namespace);
        Ok(SshSigner {
            namespace: namespace.to_owned(),
            key,
        })
    }

    /// How it signs plain bytes. A log keeps a signature for ever, so none is chosen by default for a key that either
    /// could take.
    pub(crate) fn detached_method(&self, policy: Option<&Policy>) -> Result<SigningMethod> {
        let Some(key) = self.key() else {
            return match self.options.ssh {
                true => Err(Error::usage("an SSH signature needs a key").with_hint("give --key")),
                false => Ok(SigningMethod::Keyless),
            };
        };
        if self.signs_as_ssh(policy) {
            return Ok(SigningMethod::Ssh);
        }
        let is_ed25519 = key.public_key().kind() == KeyKind::Ed25519;
        let policy_takes_sigsum =
            is_ed25519 && policy.is_some_and(|policy| policy.sigsum.is_some());
        if !self.prefers_sigstore() && (self.has_sigsum_policy() || policy_takes_sigsum) {
            return Ok(SigningMethod::Sigsum);
        }
        let names_instance = self.options.trust.is_some() || self.options.instance.is_some();
        if self.prefers_sigstore() || !is_ed25519 || names_instance {
            return Ok(SigningMethod::SigstoreWithKey);
        }
        let hint = match policy {
            Some(_) => "give --sigstore, since the policy trusts no Sigsum log",
            None => {
                "give --sigsum-policy NAME, such as sigsum-generic-2025-1, or --sigstore; --ssh signs with no log"
            }
        };
        Err(Error::usage("an Ed25519 key can sign through Sigsum or Sigstore").with_hint(hint))
    }

    /// Refuses what would make signing in this way fail, as far as that shows without a service.
    pub(super) fn check_ready(&self, method: SigningMethod, policy: Option<&Policy>) -> Result<()> {
        if let (SigningMethod::Sigsum, Some(key)) = (method, self.key()) {
            RawKey::try_from(key.public_key())?;
            self.sigsum_logs(policy)?;
            self.submit_options()?;
        }
        Ok(())
    }

    /// Whether a SHA-256 digest is all that a Sigstore signature needs of a file.
    pub(super) fn signs_sha256_digests(&self) -> bool {
        self.key().is_none_or(|key| {
            key.signs_digests()
                && key.public_key().usual_scheme().hash() == Some(HashAlgorithm::Sha256)
        })
    }

    pub(super) fn sigsum_logs<'a>(
        &'a self,
        policy: Option<&'a Policy>,
    ) -> Result<&'a WitnessPolicy> {
        let logs = self
            .options
            .sigsum_policy
            .as_ref()
            .or_else(|| policy?.sigsum.as_ref());
        logs.ok_or_else(|| Error::usage("no Sigsum log is named").with_hint("give --sigsum-policy"))
    }

    /// The rate-limit key is opened only if a log is to be asked.
    pub(super) fn submit_options(&self) -> Result<&SubmitOptions> {
        let open = || {
            let mut submit = SubmitOptions::default();
            if let Some((domain, key)) = &self.options.rate_limit {
                submit.rate_limit = Some((domain.parse()?, open_key(key, &self.options)?));
            }
            Ok(submit)
        };
        self.submit_options
            .get_or_init(open)
            .as_ref()
            .map_err(Error::clone)
    }

    /// The Sigstore instance to sign at.
    pub(super) fn instance(&self, policy: Option<&Policy>) -> Result<Trust> {
        if let Some(trust) = &self.options.trust {
            return Ok(trust.clone());
        }
        let instance = match (&self.options.instance, policy) {
            (Some(instance), _) => instance.clone(),
            (None, Some(policy)) => instance_of(policy)?,
            (None, None) => Instance::Production,
        };
        TrustStore::new(false).load(&instance)
    }

    /// Witnesses cosign only for Rekor v2, so a policy that needs them asks for that.
    pub(super) fn session_options(
        &self,
        policy: Option<&Policy>,
    ) -> countersign_sigstore::sign::SignOptions {
        let needs_witnesses = policy.is_some_and(|policy| policy.sigstore.witnesses.is_some());
        let mut options = countersign_sigstore::sign::SignOptions::default();
        options.rekor_version = self.options.rekor_version.or(needs_witnesses.then_some(2));
        options.allow_unlogged = true;
        options
    }

    /// Without a key, this logs in and gets a certificate. `check_token` may refuse the login before it does.
    pub(super) fn session(
        &self,
        instance: &Trust,
        policy: Option<&Policy>,
        check_token: &dyn Fn(&IdentityToken) -> Result<()>,
    ) -> Result<Arc<Session>> {
        let mut kept = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        let options = self.session_options(policy);
        if let Some((root, session)) = kept.as_ref()
            && root.json() == instance.root.json()
            && (options.rekor_version.is_none() || options.rekor_version == session.rekor_version())
        {
            return Ok(session.clone());
        }
        let session = Arc::new(match self.key() {
            Some(key) => Session::with_key(instance, key.clone(), &options)?,
            None => {
                let check =
                    |token: &IdentityToken| check_token(token).and_then(|()| self.confirm(token));
                Session::keyless_if(instance, self.options.login.clone(), &options, &check)?
            }
        });
        *kept = Some((instance.root.clone(), session.clone()));
        Ok(session)
    }

    fn confirm(&self, token: &IdentityToken) -> Result<()> {
        match (&self.options.confirm_email, token.email()) {
            (Some(confirm), Some(email)) if !confirm(email) => Err(Error::refused("nothing was signed")
                .with_hint("to keep your address out of the log, sign with a key: `countersign keygen` makes one")),
            _ => Ok(()),
        }
    }
}

fn open_key(key: &Path, options: &SignerOptions) -> Result<countersign_keys::Signer> {
    let key_options = if options.ask_for_passphrase {
        KeyOptions::interactive()
    } else {
        KeyOptions::default()
    };
    countersign_keys::Signer::open(key, &key_options)
}

/// A trusted root file does not say where to sign, unless it is a copy of a built-in one.
fn instance_of(policy: &Policy) -> Result<Instance> {
    let root = match &policy.sigstore.root {
        Root::BuiltIn(instance) => return Ok(instance.clone()),
        Root::File(root) => root,
    };
    for instance in [Instance::Production, Instance::Staging] {
        let is_listed = |service: (&str, &str)| root.services().any(|listed| listed == service);
        if TrustStore::new(true)
            .load(&instance)
            .is_ok_and(|known| known.root.services().any(is_listed))
        {
            return Ok(instance);
        }
    }
    Err(Error::usage(
        "the policy trusts a private Sigstore instance, and does not say where its services are",
    )
    .with_hint("give --trust-config FILE or --instance URL"))
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key().map(|key| key.public_key());
        f.debug_struct("Signer")
            .field("key", &key)
            .finish_non_exhaustive()
    }
}
