//! The signatures that are attached to an image.

use countersign_core::content::{Content, Needs};
use countersign_core::key::PublicKey;
use countersign_core::report::{Checks, check};
use countersign_core::{Context, Error, Result};
use countersign_oci::{Attachment, Form};
use countersign_sigstore::bundle::{Bundle, Bundles, ImageClaim, NamedBundle};
use countersign_sigstore::verify::FORMAT;

use crate::evidence::{Evidence, EvidenceFile};
use crate::inspect::Item;
use crate::policy::Policy;
use crate::run::Run;
use crate::tally::Tally;

/// A signature in cosign's older form. It is over a claim, and the claim names the image.
struct SignedClaim {
    signature: NamedBundle,
    bytes: Vec<u8>,
    claim: ImageClaim,
}

impl EvidenceFile {
    /// Reads the layer of an attachment, or says why it could not be fetched.
    pub(crate) fn from_attachment(attachment: &Attachment, layer: &Result<Vec<u8>>) -> Self {
        let name = attachment.name.clone();
        let bytes = match layer {
            Ok(bytes) => bytes,
            Err(error) => return Self::unread(name, error.clone()),
        };
        match read(attachment, bytes) {
            Ok(evidence) => Self {
                name,
                path: None,
                is_inside: false,
                is_disguised: false,
                format: FORMAT,
                size: bytes.len(),
                evidence,
            },
            Err(error) => Self::unread(name, error),
        }
    }
}

fn read(attachment: &Attachment, bytes: &[u8]) -> Result<Box<dyn Evidence>> {
    let annotations = &attachment.layer.annotations;
    let named = |bundle| NamedBundle {
        name: attachment.name.clone(),
        bundle: Ok(bundle),
    };
    Ok(match attachment.form {
        Form::Bundle => Box::new(Bundles::parse(&attachment.name, bytes)),
        Form::Envelope => Box::new(named(Bundle::from_image_attestation(bytes, annotations)?)),
        Form::Claim => Box::new(SignedClaim {
            signature: named(Bundle::from_image_signature(annotations)?),
            claim: ImageClaim::parse(bytes).within("the signed claim")?,
            bytes: bytes.to_vec(),
        }),
    })
}

impl Evidence for SignedClaim {
    fn fault(&self) -> Option<&Error> {
        None
    }

    fn add_required_digests(&self, _: Option<&Policy>, needs: &mut Needs) {
        needs.digest(self.claim.digest.algorithm());
    }

    fn verify(&self, run: &Run<'_>, manifest: &Content, tally: &mut Tally<'_>) {
        if let Err(error) = self.claim.check(manifest) {
            let mut checks = Checks::default();
            checks.fail(check::SUBJECT, &error);
            return tally.reject(&self.signature.name, Vec::new(), checks);
        }
        let mut needs = Needs::default();
        self.signature
            .add_required_digests(Some(run.policy), &mut needs);
        let claim = Content::from_bytes(&self.bytes, &needs);
        self.signature.verify(run, &claim, tally);
    }

    fn is_for_other_content(&self, manifest: &Content, _: &[&PublicKey]) -> bool {
        self.claim.check(manifest).is_err()
    }

    fn describe(&self) -> Vec<Item> {
        let mut items = self.signature.describe();
        for item in &mut items {
            item.facts.retain(|fact| fact.name != "covers");
            let ImageClaim { name, digest } = &self.claim;
            item.add("covers", format_args!("{name} {digest}"));
        }
        items
    }
}
