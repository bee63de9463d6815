//! What `countersign.sigstore` stands on: one bundle, a rule on its signer, and the trust to verify it with.

use countersign::{Digest, Error, HashAlgorithm, Result, Verdict};
use countersign_core::certificate::Certificate;
use countersign_core::report::{Checks, check};
use countersign_core::text;
use countersign_sigstore::bundle::Material;
use countersign_sigstore::identity::{Claim, Identity, IdentityPolicy};
use countersign_sigstore::trust::{self, Instance, TrustStore, TrustedRoot};
use countersign_sigstore::verify::{Expected, FORMAT, Over, Verifier};
use pyo3::import_exception;
use pyo3::prelude::*;

use crate::error::{OrRaise, cause, escaped};

import_exception!(countersign.sigstore.errors, CertValidationError);
import_exception!(countersign.sigstore.errors, VerificationError);

#[pyclass(frozen, module = "countersign._native")]
pub(crate) struct Bundle {
    bundle: countersign_sigstore::bundle::Bundle,
    #[pyo3(get)]
    text: String,
}

#[pymethods]
impl Bundle {
    #[staticmethod]
    fn parse(py: Python<'_>, data: &[u8]) -> PyResult<Self> {
        py.detach(|| {
            let text = text::decode(data)?;
            let bundle = countersign_sigstore::bundle::Bundle::parse(text.as_bytes())?;
            Ok(Self { bundle, text })
        })
        .or_raise()
    }

    fn certificate(&self) -> Option<&[u8]> {
        self.bundle.certificate().map(Certificate::der)
    }

    fn has_log_entry(&self) -> bool {
        !self.bundle.entries.is_empty()
    }

    fn signature(&self) -> &[u8] {
        &self.bundle.signature
    }
}

#[pyclass(frozen, module = "countersign._native")]
pub(crate) struct Rule(IdentityPolicy);

#[pymethods]
impl Rule {
    #[staticmethod]
    fn identity(name: String, issuer: Option<String>) -> Self {
        Self(match issuer {
            Some(issuer) => IdentityPolicy::identity(name, issuer),
            None => IdentityPolicy::Name(name),
        })
    }

    #[staticmethod]
    fn extension(oid: &str, value: String) -> PyResult<Self> {
        let unknown = || Error::usage(format_args!("{oid} is none of Fulcio's extensions"));
        let claim = Claim::from_oid(oid).ok_or_else(unknown).or_raise()?;
        Ok(Self(IdentityPolicy::Claim(claim, value)))
    }

    #[staticmethod]
    fn any_of(rules: Vec<Py<Self>>) -> Self {
        Self(IdentityPolicy::AnyOf(policies(&rules)))
    }

    #[staticmethod]
    fn all_of(rules: Vec<Py<Self>>) -> Self {
        Self(IdentityPolicy::AllOf(policies(&rules)))
    }

    #[staticmethod]
    fn anyone() -> Self {
        Self(IdentityPolicy::UnsafeNoOp)
    }

    /// Holds a certificate to the rule, without verifying the certificate itself.
    fn check(&self, der: &[u8]) -> PyResult<()> {
        let checked = Certificate::from_der(der)
            .and_then(|certificate| Identity::of(&certificate))
            .and_then(|identity| self.0.check(&identity));
        checked.map_err(|error| {
            VerificationError::new_err((escaped(&error.to_string()), error.hint().map(escaped)))
        })
    }
}

fn policies(rules: &[Py<Rule>]) -> Vec<IdentityPolicy> {
    rules.iter().map(|rule| rule.get().0.clone()).collect()
}

#[pyclass(frozen, module = "countersign._native")]
pub(crate) struct Trust(trust::Trust);

#[pymethods]
impl Trust {
    #[staticmethod]
    fn parse_root(py: Python<'_>, data: &[u8]) -> PyResult<Self> {
        Self::load(py, || Ok(TrustedRoot::parse(&text::decode(data)?)?.into()))
    }

    #[staticmethod]
    fn parse_config(py: Python<'_>, data: &[u8]) -> PyResult<Self> {
        Self::load(py, || trust::Trust::parse_config(&text::decode(data)?))
    }

    #[staticmethod]
    fn of_instance(
        py: Python<'_>,
        name_or_url: &str,
        offline: bool,
        first_root: Option<&[u8]>,
    ) -> PyResult<Self> {
        let instance = Instance::from_name_or_url(name_or_url);
        let store = TrustStore::new(offline);
        Self::load(py, || match first_root {
            Some(root) if !offline => store.trust_instance(&instance, root),
            _ => store.load(&instance),
        })
    }

    fn stale(&self) -> Option<String> {
        self.0.stale.as_deref().map(escaped)
    }

    fn verify_bytes(
        &self,
        py: Python<'_>,
        data: &[u8],
        bundle: &Bundle,
        rule: &Rule,
    ) -> PyResult<()> {
        self.verify(py, bundle, Over::Bytes(data), rule)
    }

    fn verify_digest(
        &self,
        py: Python<'_>,
        algorithm: &str,
        digest: &[u8],
        bundle: &Bundle,
        rule: &Rule,
    ) -> PyResult<()> {
        let digest = HashAlgorithm::from_name(algorithm)
            .and_then(|algorithm| Digest::new(algorithm, digest))
            .map_err(|error| VerificationError::new_err(escaped(&error.to_string())))?;
        self.verify(py, bundle, Over::Digest(digest), rule)
    }

    /// Gives the payload's type and the payload, which can be had in no other way.
    fn verify_envelope<'a>(
        &self,
        py: Python<'_>,
        bundle: &'a Bundle,
        rule: &Rule,
    ) -> PyResult<(&'a str, &'a [u8])> {
        self.verify(py, bundle, Over::ItsEnvelope, rule)?;
        let envelope = bundle.bundle.envelope();
        let envelope =
            envelope.ok_or_else(|| VerificationError::new_err("the bundle has no envelope"))?;
        Ok((envelope.payload_type(), envelope.payload()))
    }
}

impl Trust {
    fn load(py: Python<'_>, load: impl FnOnce() -> Result<trust::Trust> + Send) -> PyResult<Self> {
        py.detach(load).map(Self).or_raise()
    }

    fn verify(&self, py: Python<'_>, bundle: &Bundle, over: Over<'_>, rule: &Rule) -> PyResult<()> {
        py.detach(|| {
            // A verifier holds the present time, so each call has its own.
            let verifier = Verifier::new(self.0.root.clone());
            let expected = Expected::Identity(rule.0.clone());
            let verdict = verifier.verify_single(&bundle.bundle, over, &expected);
            if verdict.is_verified() {
                return Ok(());
            }
            let arguments = cause_and_next_step(&verdict);
            Err(match has_trusted_certificate(&verifier, bundle) {
                true => VerificationError::new_err(arguments),
                false => CertValidationError::new_err(arguments),
            })
        })
    }
}

fn cause_and_next_step(verdict: &Verdict) -> (String, Option<String>) {
    let causes: Vec<String> = verdict.failures().map(cause).collect();
    let next_step = verdict.next_steps().into_iter().next().map(escaped);
    (causes.join("\n"), next_step)
}

/// This only chooses the exception. sigstore-python looks at the chain before the log, and its callers tell a bundle
/// of another instance by that.
fn has_trusted_certificate(verifier: &Verifier, bundle: &Bundle) -> bool {
    let Material::Certificate(leaf, others) = &bundle.bundle.material else {
        return true;
    };
    let mut checks = Checks::default();
    let _ = verifier.check_certificate(leaf, others, leaf.not_before(), &mut checks);
    let verdict = Verdict::new("the certificate", FORMAT, checks);
    let mut failures = verdict.failures();
    failures.all(|failure| failure.check != check::CERTIFICATE_CHAIN)
}
