//! Sigstore signatures that were published without a bundle: a `.sig` or a DSSE envelope, and the certificate that
//! may go with it.
//!
//! These files mean something only together, so they are verified as a set, and after all other evidence.

mod lookup;
#[cfg(feature = "net")]
mod save;
mod verify;

use std::collections::HashSet;
use std::path::Path;

use countersign_core::Error;
use countersign_core::budget::{self, Work};
use countersign_core::certificate::Certificate;
use countersign_core::content::{Content, Needs};
use countersign_core::digest::HashAlgorithm;
use countersign_core::key::PublicKey;
use countersign_core::report::Checks;
use countersign_sigstore::bundle::{Bundle, Bundles, bare};
use countersign_sigstore::identity::Identity;
use countersign_sigstore::verify::FORMAT;

pub(crate) use lookup::Lookups;
pub(super) use verify::verify_all;

use super::{Evidence, EvidenceFile, EvidenceSet, Kind, foreign, sigstore};
use crate::inspect::Item;
use crate::policy::{Holder, Policy};
use crate::run::Run;
use crate::tally::Tally;

/// Room for the longest RSA signature, in base64 and as UTF-16.
const LONGEST_SIGNATURE: usize = 4096;
/// Each costs a signature check. A signer has one.
const MOST_CERTIFICATES: usize = 16;

pub(super) const SIGNATURE: Kind = Kind {
    format: FORMAT,
    endings: &[],
    bare_endings: &[],
    shared_endings: &["sig"],
    recognises: |bytes| {
        bytes.len() <= LONGEST_SIGNATURE && foreign::is_raw_signature(&bare::unwrapped(bytes))
    },
    is_only_signatures: |_| false,
    parse: |name, bytes| {
        let signature = Bundle::from_signature(bare::unwrapped(bytes));
        Box::new(Bundles::one(name, signature))
    },
    own_credential: None,
};

pub(super) const CERTIFICATE: Kind = Kind {
    format: FORMAT,
    endings: &[],
    bare_endings: &[],
    shared_endings: &["pem", "cert", "crt"],
    recognises: |bytes| fulcio_certificate(bytes).is_some(),
    is_only_signatures: |_| false,
    parse: |_, bytes| Box::new(SigningCertificate(fulcio_certificate(bytes))),
    own_credential: None,
};

pub(super) const LONE_CERTIFICATE: &str =
    "it is a signing certificate, and no signature came with it, such as a .sig";

/// The certificate at the start of the file, if it names an identity as Fulcio's do.
pub(super) fn fulcio_certificate(bytes: &[u8]) -> Option<Certificate> {
    let leaf = bare::certificates(bytes).ok()?.into_iter().next()?;
    (!leaf.is_self_issued() && Identity::of(&leaf).is_ok()).then_some(leaf)
}

/// Whether the bytes are a signing certificate, and no authority that the policy trusts issued it to one of its signers.
pub(crate) fn is_certificate_of_no_signer(bytes: &[u8], run: &Run<'_>) -> bool {
    fulcio_certificate(bytes).is_some_and(|leaf| !is_a_signers(&leaf, run))
}

/// The signers that a certificate names, whoever issued it.
fn signers_named_in(leaf: &Certificate, policy: &Policy) -> Vec<usize> {
    match Identity::of(leaf) {
        Ok(identity) => policy.signers_admitting(&[Holder::Identity(&identity)]),
        Err(_) => Vec::new(),
    }
}

fn is_a_signers(leaf: &Certificate, run: &Run<'_>) -> bool {
    if signers_named_in(leaf, run.policy).is_empty() {
        return false;
    }
    let Ok(verifier) = run.sigstore() else {
        return false;
    };
    let mut checks = Checks::default();
    let issued = verifier.check_certificate(leaf, &[], leaf.not_before(), &mut checks);
    issued.is_ok() && checks.first_failure().is_none()
}

/// By itself it signs nothing and claims nothing.
struct SigningCertificate(Option<Certificate>);

impl Evidence for SigningCertificate {
    fn fault(&self) -> Option<&Error> {
        None
    }

    /// No log takes pure Ed25519 over a file, so a certificate's key needs only a digest.
    fn add_required_digests(&self, _: Option<&Policy>, needs: &mut Needs) {
        if let Some(leaf) = &self.0 {
            let hash = leaf.public_key().usual_scheme().hash();
            needs.digest(hash.unwrap_or(HashAlgorithm::Sha512));
        }
    }

    fn verify(&self, _: &Run<'_>, _: &Content, _: &mut Tally<'_>) {}

    fn is_for_other_content(&self, _: &Content, _: &[&PublicKey]) -> bool {
        false
    }

    fn describe(&self) -> Vec<Item> {
        Vec::new()
    }

    fn certificate(&self) -> Option<&Certificate> {
        self.0.as_ref()
    }
}

/// One signature, and the certificates that are likeliest to be its signer's.
pub(super) struct BareSignature<'s> {
    name: &'s str,
    file: &'s EvidenceFile,
    bundle: &'s Bundle,
    certificates: Vec<CertificateFile<'s>>,
}

#[derive(Clone, Copy)]
struct CertificateFile<'s> {
    file: &'s EvidenceFile,
    leaf: &'s Certificate,
}

impl EvidenceSet {
    /// A signature goes with the certificates that are named like it. If none is, it may go with any that is left over.
    /// Verifying goes on to the other certificates, if these do not make it count.
    pub(super) fn bare_signatures(&self) -> Vec<BareSignature<'_>> {
        let by_file = self
            .files()
            .map(|file| (file, file.evidence.bare_signatures()));
        let by_file: Vec<_> = by_file.filter(|(_, found)| !found.is_empty()).collect();
        let stems: HashSet<_> = by_file.iter().map(|(file, _)| stem(file)).collect();
        let (named, left_over): (Vec<_>, Vec<_>) = self
            .certificates()
            .partition(|certificate| stems.contains(&stem(certificate.file)));

        let mut signatures = Vec::new();
        for (file, found) in by_file {
            let mut certificates = named.clone();
            certificates.retain(|one| stem(one.file) == stem(file));
            if certificates.is_empty() {
                certificates.clone_from(&left_over);
            }
            certificates.truncate(MOST_CERTIFICATES);
            signatures.extend(found.into_iter().map(|(name, bundle)| BareSignature {
                name,
                file,
                bundle,
                certificates: match bundle.certificate() {
                    Some(_) => Vec::new(),
                    None => certificates.clone(),
                },
            }));
        }
        signatures
    }

    /// Drops its certificates, if it has no signature that they could go with.
    pub(crate) fn drop_lone_certificates(&mut self) {
        if !self.has_bare_signature() {
            self.retain(|file| file.evidence.certificate().is_none());
        }
    }

    pub(crate) fn has_bare_signature(&self) -> bool {
        self.files()
            .any(|file| !file.evidence.bare_signatures().is_empty())
    }

    fn certificates(&self) -> impl Iterator<Item = CertificateFile<'_>> {
        self.files().filter_map(|file| {
            let leaf = file.evidence.certificate()?;
            Some(CertificateFile { file, leaf })
        })
    }
}

/// The signatures that came in `file`.
pub(super) fn those_in<'b, 's>(
    signatures: &'b [BareSignature<'s>],
    file: &'b EvidenceFile,
) -> impl Iterator<Item = &'b BareSignature<'s>> {
    signatures
        .iter()
        .filter(move |one| std::ptr::eq(one.file, file))
}

/// The name without its last ending.
fn stem(file: &EvidenceFile) -> (Option<&Path>, Option<&std::ffi::OsStr>) {
    let name = Path::new(&file.name);
    (name.parent(), name.file_stem())
}

impl BareSignature<'_> {
    pub(super) fn add_required_digests(&self, policy: Option<&Policy>, needs: &mut Needs) {
        for (_, key) in policy.into_iter().flat_map(Policy::keys) {
            if budget::afford(Work::units(1)).is_err() {
                break;
            }
            self.bundle.add_required_digests(Some(key), needs);
        }
        if self.bundle.envelope().is_some() {
            self.bundle.add_required_digests(None, needs);
        }
    }

    pub(super) fn describe(&self) -> Vec<Item> {
        if self.certificates.is_empty() {
            return vec![sigstore::claims::of_bundle(self.name, self.bundle)];
        }
        let with_certificate = |certificate: &CertificateFile<'_>| {
            let bundle = self.bundle.with_certificate(certificate.leaf);
            let mut item = sigstore::claims::of_bundle(self.name, &bundle);
            item.add("certificate", &certificate.file.name);
            item
        };
        self.certificates.iter().map(with_certificate).collect()
    }
}
