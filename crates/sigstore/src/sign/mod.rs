//! Signing, as in section 2 of the Sigstore client specification: certificate, signature, timestamp, log.

mod batch;
pub(crate) mod config;
mod foresee;
pub(crate) mod fulcio;
mod keyless;
mod lookup;
pub(crate) mod rekor_v1;
mod rekor_v2;
mod search;
mod shard;
pub(crate) mod tiles;
mod tsa;
mod wait;
pub(crate) mod write;

use std::fmt;

use countersign_core::artifact::Artifact;
use countersign_core::certificate::Certificate;
use countersign_core::content::{Content, Needs};
use countersign_core::digest::{Digest, HashAlgorithm};
use countersign_core::key::{KeyKind, PublicKey, Scheme};
use countersign_core::limits;
use countersign_core::report::Checks;
use countersign_core::time::Timestamp;
use countersign_core::{Context, Error, Result, files, look_alike, refuse};
use countersign_keys::Signer;
use countersign_net::Client;
use serde_json::{Value, json};

pub use batch::{concurrently, explain_stop};
use config::{Services, SigningConfig};
pub use foresee::check_instance;
use keyless::Keyless;
pub use lookup::{Detached, repair};
pub use search::SearchableLogs;

use crate::bundle::{Bundle, Bundles, Envelope, IN_TOTO, Material, Payload};
use crate::identity::{Identity, IdentityPolicy};
use crate::oidc::{IdentityToken, Login};
use crate::trust::Trust;
use crate::verify::{Expected, Verified, Verifier};

const MISMATCHED_TRUST: &str =
    "check that the trusted root is current, and of the same instance as the services";

/// How to reach the services.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SignOptions {
    /// The version of Rekor to use. With `None`, the highest that the signing configuration lists.
    pub rekor_version: Option<u32>,
    /// Sign without a log if the signing configuration lists none. Verifiers must then waive the log too.
    pub allow_unlogged: bool,
    /// The time-outs, retries and TLS roots.
    #[doc(hidden)]
    pub client: Client,
}

impl SignOptions {
    /// The logs to sign at, and the timestamp authorities.
    fn services(&self, trust: &Trust) -> Result<(Services, Services)> {
        let config = SigningConfig::for_rekor(trust, self.rekor_version)?;
        let logs = if self.allow_unlogged && self.rekor_version.is_none() && config.has_no_log() {
            Services::NO_LOG
        } else {
            config.logs(self.rekor_version)?
        };
        Ok((logs, config.timestamp_authorities()?))
    }
}

/// One signer at one Sigstore instance. Many threads may sign through it at once.
pub struct Session {
    holder: Holder,
    trust: Trust,
    client: Client,
    timestamp_authorities: Services,
    logs: Services,
}

enum Holder {
    Keyless(Box<Keyless>),
    Key(Signer),
}

/// What makes one signature.
struct Credential {
    key: Signer,
    certificate: Option<Certificate>,
    /// When the certificate ends, by this machine's clock.
    end: Option<Timestamp>,
}

/// A bundle 0.3 that was verified after it was written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignedBundle {
    /// The JSON, on one line that ends with a newline.
    pub json: Vec<u8>,
    /// The same, parsed.
    #[doc(hidden)]
    pub bundle: Bundle,
    /// Who signed, when, and where it is logged.
    pub verified: Verified,
}

impl Session {
    /// Logs in, and gets a certificate for a new key that never leaves memory. Both are renewed as needed.
    pub fn keyless(trust: &Trust, login: Login, options: &SignOptions) -> Result<Self> {
        Self::keyless_if(trust, login, options, &|_| Ok(()))
    }

    /// As [`Session::keyless`]. `check_token` may refuse the login before a certificate is issued and logged for it.
    pub fn keyless_if(
        trust: &Trust,
        login: Login,
        options: &SignOptions,
        check_token: &dyn Fn(&IdentityToken) -> Result<()>,
    ) -> Result<Self> {
        // The configuration is judged first, so that nobody logs in for nothing.
        let (logs, timestamp_authorities) = options.services(trust)?;
        let authorities = SigningConfig::of(trust)?.certificate_authorities()?;
        if logs.version != 1 && timestamp_authorities.is_empty() {
            refuse!(
                "a certificate needs a signing time, which only Rekor v1 gives of itself, and the signing \
                 configuration lists no timestamp authority valid now"
            );
        }
        if trust.root.0.ct_logs.is_empty() {
            let error = Error::refused(
                "the trusted root has no certificate transparency log, so no certificate could be checked",
            );
            return Err(error.with_hint("sign with --key"));
        }
        let token = login.token(trust, &options.client)?;
        check_token(&token)?;
        let keyless = Keyless::start(login, token, authorities, trust, &options.client)?;
        Ok(Self {
            holder: Holder::Keyless(Box::new(keyless)),
            trust: trust.clone(),
            client: options.client.clone(),
            timestamp_authorities,
            logs,
        })
    }

    /// Signs with a key of one's own. The signatures are timestamped and logged, and have no certificate.
    pub fn with_key(trust: &Trust, key: Signer, options: &SignOptions) -> Result<Self> {
        rekor_v2::key_details(key.public_key())?;
        let (logs, timestamp_authorities) = options.services(trust)?;
        Ok(Self {
            holder: Holder::Key(key),
            trust: trust.clone(),
            client: options.client.clone(),
            timestamp_authorities,
            logs,
        })
    }

    /// The version of Rekor that it signs at. With `None`, nothing is logged.
    #[doc(hidden)]
    pub fn rekor_version(&self) -> Option<u32> {
        let version = u32::try_from(self.logs.version).ok();
        version.filter(|_| !self.logs.is_empty())
    }

    /// What to tell a signer whose signatures enter no log.
    #[doc(hidden)]
    pub fn warning(&self) -> Option<&'static str> {
        self.logs.is_empty().then_some(
            "the signing configuration lists no log, so nothing is logged, and verifiers need allow-unlogged",
        )
    }

    /// Who the certificate says is signing. A key of one's own has no identity.
    pub fn identity(&self) -> Option<&Identity> {
        self.keyless_holder().map(|keyless| &keyless.identity)
    }

    /// The certificate in use now.
    #[doc(hidden)]
    pub fn certificate(&self) -> Option<Certificate> {
        self.keyless_holder().map(Keyless::certificate)
    }

    fn keyless_holder(&self) -> Option<&Keyless> {
        if let Holder::Keyless(keyless) = &self.holder {
            Some(keyless)
        } else {
            None
        }
    }

    /// Signs the artifact's bytes, which are read once.
    pub fn sign(&self, artifact: &Artifact) -> Result<SignedBundle> {
        let (hash, message) = match &self.holder {
            Holder::Keyless(_) => (HashAlgorithm::Sha256, None),
            Holder::Key(key) => (
                digest_scheme(key.public_key()).1,
                whole_message(key, artifact)?,
            ),
        };
        let mut needs = Needs::default();
        needs.digest(hash);
        let content = match &message {
            Some(message) => Content::from_bytes(message, &needs),
            None => artifact.read(&needs)?,
        };
        // Bytes from memory are a message that a format has made, and no file.
        if let Artifact::File(_) = artifact {
            look_alike::check_start(&content)?;
        }
        let digest = *content.digest(hash)?;
        self.publish(&Payload::Message(Some(digest)), digest, |key| {
            let scheme = digest_scheme(key.public_key()).0;
            message.as_ref().map_or_else(
                || key.sign_digest(scheme, &digest),
                |message| key.sign(scheme, message),
            )
        })
    }

    /// Signs an in-toto statement, byte for byte, in a DSSE envelope. [`statement`] makes one.
    pub fn sign_statement(&self, statement: &[u8]) -> Result<SignedBundle> {
        // Base64 makes it a third longer, and the bundle must stay readable.
        limits::JSON
            .check(statement.len().saturating_add(statement.len() / 2))
            .within("the statement's bundle")?;
        let envelope = Envelope::new(IN_TOTO.to_owned(), statement.to_vec());
        let Some(&subject) = envelope
            .statement()?
            .subjects
            .iter()
            .find_map(|(_, digests)| digests.first())
        else {
            refuse!("no subject of the statement has a SHA-256, SHA-384 or SHA-512 digest");
        };
        let message = envelope.signed_bytes();
        self.publish(&Payload::Envelope(envelope), subject, |key| {
            let scheme = match (self.logs.version, key.public_key().usual_scheme()) {
                // Rekor v1 checks an envelope with SHA-256, whatever the curve.
                (1, Scheme::Ecdsa(_)) => Scheme::Ecdsa(HashAlgorithm::Sha256),
                (2, _) => digest_scheme(key.public_key()).0,
                (_, usual) => usual,
            };
            key.sign(scheme, &message)
        })
    }

    /// Whether one of `bundles` is this signer's over the artifact's bytes or, if one is given, over `statement`.
    #[doc(hidden)]
    pub fn has_signed(
        &self,
        artifact: &Artifact,
        statement: Option<&[u8]>,
        bundles: &Bundles,
    ) -> bool {
        let (_, verified) = self.verifier().verify(artifact, bundles, &self.expected());
        verified.is_some_and(|verified| verified.statement() == statement)
    }

    fn publish(
        &self,
        payload: &Payload,
        subject: Digest,
        sign: impl Fn(&Signer) -> Result<Vec<u8>>,
    ) -> Result<SignedBundle> {
        let attempt = |credential: &Credential| {
            self.record(credential, payload, sign(&credential.key)?, subject)
        };
        match &self.holder {
            Holder::Key(key) => attempt(&Credential {
                key: key.clone(),
                certificate: None,
                end: None,
            }),
            Holder::Keyless(keyless) => keyless.with_credential(attempt),
        }
    }

    /// Has a signature timestamped and logged.
    fn record(
        &self,
        credential: &Credential,
        payload: &Payload,
        signature: Vec<u8>,
        subject: Digest,
    ) -> Result<SignedBundle> {
        let Self {
            client,
            trust: Trust { root, .. },
            ..
        } = self;
        let timestamps = self
            .timestamp_authorities
            .gather(|url| tsa::stamp(client, url, &signature, root))?;
        // Its entry would stay in the log, and be of no use.
        if credential.end.is_some_and(|end| end < Timestamp::now()) {
            return Err(Error::unreachable(
                "the signing certificate ran out before the signature could be logged",
            ));
        }
        let material = match &credential.certificate {
            Some(certificate) => Material::Certificate(certificate.clone(), Vec::new()),
            None => Material::hint_at(credential.key.public_key()),
        };
        let payload = payload.clone();
        let mut bundle = Bundle {
            form: "bundle 0.3",
            material,
            payload,
            signature,
            entries: Vec::new(),
            timestamps,
        };
        let proposal = self.proposal(credential, &bundle, &subject)?;
        let accept = |entry| self.seal(&write::logged(&bundle, entry)?, subject);
        let logged = self.logs.gather(|url| match self.logs.version {
            1 => accept(write::entry(&rekor_v1::submit(client, url, &proposal)?)),
            _ => rekor_v2::submit(client, url, &proposal, root, accept),
        })?;
        <[_; 1]>::try_from(logged)
            .map(|[only]| only)
            .or_else(|several| {
                bundle.entries = several
                    .into_iter()
                    .flat_map(|signed| signed.bundle.entries)
                    .collect();
                self.seal(&bundle, subject)
            })
    }

    fn proposal(
        &self,
        credential: &Credential,
        bundle: &Bundle,
        subject: &Digest,
    ) -> Result<Value> {
        let Credential {
            key, certificate, ..
        } = credential;
        let pem = || {
            certificate
                .as_ref()
                .map_or_else(|| key.public_key().to_pem(), Certificate::to_pem)
        };
        match (self.logs.version, bundle.envelope()) {
            (1, None) => Ok(rekor_v1::hashedrekord(subject, &bundle.signature, &pem())),
            (1, Some(envelope)) => Ok(rekor_v1::dsse(envelope, &bundle.signature, &pem())),
            (_, None) => rekor_v2::request(subject, &bundle.signature, credential),
            (_, Some(envelope)) => rekor_v2::request(
                &digest_scheme(key.public_key())
                    .1
                    .hash(&envelope.signed_bytes()),
                &bundle.signature,
                credential,
            ),
        }
    }

    /// Writes the bundle, and verifies those very bytes.
    fn seal(&self, bundle: &Bundle, subject: Digest) -> Result<SignedBundle> {
        let json = format!("{}\n", write::bundle(bundle)).into_bytes();
        let bundle = Bundle::parse(&json)?;
        let content = Content::from_digest(subject);
        let mut checks = Checks::default();
        match self
            .verifier()
            .check(&bundle, &content, &self.expected(), &mut checks)
        {
            Ok(verified) => Ok(SignedBundle {
                json,
                bundle,
                verified,
            }),
            Err(_) => Err(refusal("the new bundle", &checks)),
        }
    }

    fn verifier(&self) -> Verifier {
        let mut verifier = Verifier::new(self.trust.clone());
        verifier.allow_unlogged = self.logs.is_empty();
        verifier
    }

    fn expected(&self) -> Expected {
        match &self.holder {
            Holder::Key(key) => Expected::Key(key.public_key().clone()),
            Holder::Keyless(keyless) => Expected::Identity(IdentityPolicy::identity(
                keyless.identity.name(),
                keyless.identity.issuer(),
            )),
        }
    }
}

/// The identity, or the key.
impl fmt::Display for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.holder {
            Holder::Keyless(keyless) => keyless.identity.fmt(f),
            Holder::Key(key) => key.fmt(f),
        }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Session({self})")
    }
}

/// An in-toto v1 statement about these names and digests. `predicate` is JSON: a [`Value`], or text that is taken as
/// it is.
pub fn statement(
    subjects: &[(String, Digest)],
    predicate_type: &str,
    predicate: &impl fmt::Display,
) -> Vec<u8> {
    let subject = |(name, digest): &(String, Digest)| json!({"name": name, "digest": {digest.algorithm().name(): digest.to_hex()}});
    let (subjects, predicate_type) = (
        subjects.iter().map(subject).collect::<Value>(),
        Value::from(predicate_type),
    );
    let head = r#""_type":"https://in-toto.io/Statement/v1""#;
    format!(r#"{{{head},"subject":{subjects},"predicateType":{predicate_type},"predicate":{predicate}}}"#).into_bytes()
}

/// How a key signs what is logged as a digest. For Ed25519 that is Ed25519ph.
fn digest_scheme(key: &PublicKey) -> (Scheme, HashAlgorithm) {
    let usual = key.usual_scheme();
    usual
        .hash()
        .map_or((Scheme::Ed25519ph, HashAlgorithm::Sha512), |hash| {
            (usual, hash)
        })
}

/// The artifact's bytes, if the key cannot sign their digest.
fn whole_message(key: &Signer, artifact: &Artifact) -> Result<Option<Vec<u8>>> {
    match artifact {
        _ if key.signs_digests() => Ok(None),
        _ if key.public_key().kind() == KeyKind::Ed25519 => Err(Error::refused(format_args!(
            "Rekor needs an Ed25519ph signature, which {key} cannot make"
        ))
        .with_hint("give the private key file, use an ECDSA key, or sign with Sigsum")),
        Artifact::File(path) => files::read(path, limits::keys::AGENT_SIGNED)
            .map(Some)
            .map_err(|error| {
                error.with_hint("give the private key file, or sign a list of checksums")
            }),
        Artifact::Bytes(bytes) => Ok(Some(bytes.clone())),
        _ => Ok(None),
    }
}

/// The first failed check, as an error about `what`.
fn refusal(what: &str, checks: &Checks) -> Error {
    let (check, detail) = checks
        .first_failure()
        .map(|failed| (failed.check, failed.detail.as_str()))
        .unwrap_or_default();
    Error::refused(format_args!("{what} fails the check {check}: {detail}"))
        .with_hint(MISMATCHED_TRUST)
}
