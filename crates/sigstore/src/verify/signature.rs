//! The signature, over the artifact or over a statement about it.

use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::digest::Digest;
use countersign_core::digest::HashAlgorithm::{self, Sha256};
use countersign_core::key::{KeyKind, PublicKey, Scheme};
use countersign_core::report::{Checks, Failed, check};
use countersign_core::{Error, Result, encoding, line_ends, look_alike, refuse, text};

use super::Scope;
use crate::bundle::body::{Body, Logged};
use crate::bundle::{Bundle, Envelope, Material, Payload, Statement};

const CHANGED: &str =
    "the file has changed since it was signed, or the signature is another file's";

/// A good signature, and the digest that it is over. Pure Ed25519 signs no digest.
pub(super) struct Signed(pub(super) Option<Digest>);

impl Bundle {
    /// Notes what verifying will need to know of the artifact. `key` is the expected one, for a key-signed bundle.
    pub fn add_required_digests(&self, key: Option<&PublicKey>, needs: &mut Needs) {
        let key = self.certificate().map(|leaf| leaf.public_key()).or(key);
        match (&self.payload, key) {
            (Payload::Envelope(envelope), _) => {
                let subjects = envelope
                    .statement()
                    .into_iter()
                    .flat_map(|statement| &statement.subjects);
                subjects
                    .filter_map(|(_, digests)| digests.first())
                    .for_each(|digest| needs.digest(digest.algorithm()));
            }
            (Payload::Message(hint), Some(key)) => {
                hint.iter().for_each(|hint| needs.digest(hint.algorithm()));
                for scheme in self.schemes(key) {
                    match scheme.hash() {
                        Some(hash) => needs.digest(hash),
                        None => needs.pure_ed25519(key, &self.signature),
                    }
                }
            }
            (Payload::Message(_), None) => {}
        }
    }

    /// Whether it names the digest of what it is for, and that is not the digest of `content`. Nothing is verified.
    pub fn is_for_other_content(&self, content: &Content) -> bool {
        let named = match &self.payload {
            Payload::Envelope(envelope) => {
                return envelope.statement().is_ok_and(|statement| {
                    statement.check_supported().is_ok() && find_subject(statement, content).is_err()
                });
            }
            Payload::Message(hint) => hint.or_else(|| self.logged_digest()),
        };
        named.is_some_and(|named| {
            content
                .digest(named.algorithm())
                .is_ok_and(|actual| *actual != named)
        })
    }

    /// Refuses a statement of a kind that says nothing of `content`, so that the bytes are not called changed.
    pub fn check_supported(&self, content: &Content) -> Result<()> {
        match self.envelope().map(Envelope::statement) {
            Some(Ok(statement)) if find_subject(statement, content).is_err() => {
                statement.check_supported()
            }
            _ => Ok(()),
        }
    }

    /// Makes the checks that need no log and no trusted root, to learn whether a bare signature is worth looking up.
    /// Gives the bundle with the digest that is signed. This is no verification.
    pub fn screen(
        &self,
        key: &PublicKey,
        content: &Content,
        predicate_types: &[String],
        checks: &mut Checks,
    ) -> Result<Self, Failed> {
        let Signed(digest) = check(self, key, Scope::Artifact(content), checks)?;
        check_statement(Some(predicate_types), self, content, checks)?;
        let mut bundle = self.clone();
        if let Payload::Message(hint) = &mut bundle.payload {
            *hint = digest;
        }
        Ok(bundle)
    }

    fn logged_digest(&self) -> Option<Digest> {
        match Body::parse(&self.entries.first()?.body).ok()?.logged {
            Logged::Signed(digest) => Some(digest),
            Logged::Payload(..) => None,
        }
    }

    /// The key that a key-signed bundle's log entry names. This is a claim.
    pub fn logged_key(&self) -> Option<PublicKey> {
        self.entries
            .iter()
            .find_map(|entry| PublicKey::from_spki(&Body::parse(&entry.body).ok()?.verifier).ok())
    }

    /// Whether a key-signed bundle is worth verifying under `key`: it names that key, or that key made its signature.
    pub fn may_be_from(&self, key: &PublicKey, content: &Content) -> bool {
        let Material::Key(hint) = &self.material else {
            return false;
        };
        match self.logged_key() {
            Some(logged) => logged == *key,
            None => {
                *hint == encoding::base64(key.fingerprint())
                    || verify(self, key, Scope::Artifact(content)).is_ok()
            }
        }
    }

    /// The ways in which `key` may have made the signature. None is weaker than SHA-256.
    fn schemes(&self, key: &PublicKey) -> Vec<Scheme> {
        let named = if let Payload::Message(hint) = &self.payload {
            hint.or_else(|| self.logged_digest())
                .map(|digest| digest.algorithm())
        } else {
            None
        };
        let mut hashes: Vec<HashAlgorithm> = match named {
            Some(hash) => vec![hash],
            // P-384 and P-521 were once used with SHA-256.
            None => key
                .usual_scheme()
                .hash()
                .into_iter()
                .chain([Sha256])
                .collect(),
        };
        hashes.dedup();
        match key.kind() {
            KeyKind::Ed25519 => vec![Scheme::Ed25519ph, Scheme::Ed25519],
            KeyKind::Rsa(_) => hashes
                .into_iter()
                .flat_map(|h| [Scheme::RsaPkcs1(h), Scheme::RsaPss(h)])
                .collect(),
            KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => {
                hashes.into_iter().map(Scheme::Ecdsa).collect()
            }
        }
    }
}

pub(super) fn check(
    bundle: &Bundle,
    key: &PublicKey,
    scope: Scope<'_>,
    checks: &mut Checks,
) -> Result<Signed, Failed> {
    checks.record(
        check::SIGNATURE,
        verify(bundle, key, scope).map_err(Error::about_other_content),
        |Signed(digest)| match (&bundle.payload, scope) {
            (Payload::Message(_), Scope::Artifact(content)) => format!(
                "{} over {}",
                key.kind(),
                digest.as_ref().unwrap_or(content.main_digest())
            ),
            _ => format!("{} over a statement", key.kind()),
        },
    )
}

fn verify(bundle: &Bundle, key: &PublicKey, scope: Scope<'_>) -> Result<Signed> {
    let (signed, artifact) = match (&bundle.payload, scope) {
        (Payload::Envelope(envelope), _) => {
            budget::afford(Work::each(envelope.payload().len(), 1))?;
            (over_envelope(bundle, key, envelope), None)
        }
        (Payload::Message(hint), Scope::Artifact(content)) => (
            over_artifact(bundle, key, hint.as_ref(), content)?,
            Some(content),
        ),
        (Payload::Message(_), Scope::Envelope) => {
            let error = Error::mismatch("the bundle", "a DSSE envelope", "a signature of a file");
            return Err(error.with_hint("verify it together with that file"));
        }
    };
    budget::check()?;
    signed.ok_or_else(|| {
        let signer = bundle
            .certificate()
            .map_or_else(|| key.to_string(), |_| "the certificate's key".to_owned());
        let what = artifact.map_or_else(
            || "the statement".to_owned(),
            |content| content.main_digest().to_string(),
        );
        let logged = bundle
            .logged_key()
            .filter(|logged| logged != key && bundle.certificate().is_none());
        let other = logged
            .map(|logged| format!("; the log entry names {logged}"))
            .unwrap_or_default();
        Error::refused(format_args!(
            "the signature is not one by {signer} over {what}{other}"
        ))
    })
}

fn over_envelope(bundle: &Bundle, key: &PublicKey, envelope: &Envelope) -> Option<Signed> {
    let message = envelope.signed_bytes();
    bundle.schemes(key).into_iter().find_map(|scheme| {
        match scheme.hash().map(|hash| hash.hash(&message)) {
            Some(digest) => key
                .verifies_digest(scheme, &digest, &bundle.signature)
                .then_some(Signed(Some(digest))),
            None => key
                .verifies(scheme, &message, &bundle.signature)
                .then_some(Signed(None)),
        }
    })
}

fn over_artifact(
    bundle: &Bundle,
    key: &PublicKey,
    hint: Option<&Digest>,
    content: &Content,
) -> Result<Option<Signed>> {
    look_alike::check_label(content)?;
    if let Some(hint) = hint {
        let actual = content.digest(hint.algorithm())?;
        if actual != hint {
            return Err(changed(
                Error::mismatch("the artifact's digest", hint, actual),
                hint,
                content,
            ));
        }
    }
    let mut unknown = None;
    for scheme in bundle.schemes(key) {
        match scheme.hash().map(|hash| content.digest(hash)) {
            Some(Ok(digest)) if key.verifies_digest(scheme, digest, &bundle.signature) => {
                return Ok(Some(Signed(Some(*digest))));
            }
            None if content.has_pure_ed25519(key, &bundle.signature)? => {
                return Ok(Some(Signed(None)));
            }
            Some(Err(error)) => unknown = Some(error),
            None if content.size().is_none() => {
                unknown = Some(
                    Error::refused("the signature is not Ed25519ph over this digest").with_hint(
                        "a pure Ed25519 signature can only be checked against the file itself",
                    ),
                );
            }
            _ => {}
        }
    }
    unknown.map_or(Ok(None), Err)
}

fn changed(error: Error, signed: &Digest, content: &Content) -> Error {
    let converted = content
        .with_other_line_ends(signed.algorithm())
        .contains(signed);
    error.with_hint(if converted { line_ends::HINT } else { CHANGED })
}

/// If a statement is signed, checks that it is about the artifact and of a kind that counts, and gives it.
pub(super) fn check_statement(
    predicate_types: Option<&[String]>,
    bundle: &Bundle,
    content: &Content,
    checks: &mut Checks,
) -> Result<Option<Vec<u8>>, Failed> {
    let Some(envelope) = bundle.envelope() else {
        return Ok(None);
    };
    let statement = checks.require(check::SUBJECT, envelope.statement())?;
    checks.record(
        check::SUBJECT,
        find_subject(statement, content).map_err(Error::about_other_content),
        |(name, digest)| format!("{name} {digest}").trim().to_owned(),
    )?;
    if let Some(allowed) = predicate_types {
        checks.record(check::PREDICATE_TYPE, counts(statement, allowed), |()| {
            &statement.predicate_type
        })?;
    }
    Ok(Some(envelope.payload().to_vec()))
}

fn find_subject<'a>(statement: &'a Statement, content: &Content) -> Result<(&'a str, &'a Digest)> {
    let all = || {
        statement
            .subjects
            .iter()
            .flat_map(|(name, all)| all.iter().map(move |one| (name.as_str(), one)))
    };
    if let Some(found) = all().find(|(_, digest)| content.digests().any(|known| known == *digest)) {
        return Ok(found);
    }
    let comparable =
        all().find_map(|(_, digest)| Some((digest, content.digest(digest.algorithm()).ok()?)));
    match (comparable, all().next()) {
        (Some((signed, actual)), _) if statement.subjects.len() == 1 => Err(changed(
            Error::mismatch("the artifact's digest", signed, actual),
            signed,
            content,
        )),
        (Some((_, actual)), _) => {
            let count = statement.subjects.len();
            let error = Error::refused(format_args!(
                "{actual} is not among the statement's {count} subjects"
            ));
            let converted = content.with_other_line_ends(actual.algorithm());
            Err(
                error.with_hint(if all().any(|(_, one)| converted.contains(one)) {
                    line_ends::HINT
                } else {
                    CHANGED
                }),
            )
        }
        (None, first) => {
            first
                .map(|(_, digest)| content.digest(digest.algorithm()))
                .transpose()?;
            refuse!("no subject of the statement has a SHA-256, SHA-384 or SHA-512 digest")
        }
    }
}

fn counts(statement: &Statement, allowed: &[String]) -> Result<()> {
    if !allowed.contains(&statement.predicate_type) {
        let wanted = if allowed.is_empty() {
            "a signature over the file itself".into()
        } else {
            text::list(allowed, "or")
        };
        return Err(Error::mismatch("the kind of statement", wanted, &statement.predicate_type)
            .with_hint("if this kind of statement approves a release, list it in predicate-types under [sigstore]"));
    }
    Ok(())
}
