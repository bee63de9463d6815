//! One bundle whose kind the caller fixes beforehand, as sigstore-python's `verify_artifact` and `verify_dsse` do.

use countersign_core::Error;
use countersign_core::budget::{self, Work};
use countersign_core::content::{Content, Needs};
use countersign_core::digest::Digest;
use countersign_core::report::{Checks, Failed, Verdict, check};

use super::{Expected, FORMAT, Scope, Verifier};
use crate::bundle::Bundle;

/// What a bundle's signature must be over.
#[derive(Clone, Copy, Debug)]
pub enum Over<'a> {
    /// These very bytes. A statement about them does not count.
    Bytes(&'a [u8]),
    /// As [`Over::Bytes`], for the bytes with this digest.
    Digest(Digest),
    /// Its own DSSE envelope. A pass says nothing of any file: the caller must judge the payload and its type.
    ItsEnvelope,
}

impl Verifier {
    /// Makes every check on one bundle. It gives no [`Verified`](super::Verified), which a tally would take for a
    /// signature of the artifact in hand.
    #[doc(hidden)]
    pub fn verify_single(&self, bundle: &Bundle, over: Over<'_>, expected: &Expected) -> Verdict {
        let mut checks = Checks::default();
        // The checks record the failure.
        let _ = self.check_single(bundle, over, expected, &mut checks);
        Verdict::new("the bundle", FORMAT, checks)
    }

    fn check_single(
        &self,
        bundle: &Bundle,
        over: Over<'_>,
        expected: &Expected,
        checks: &mut Checks,
    ) -> Result<(), Failed> {
        let content = match over {
            Over::Bytes(bytes) => Some(hash_for(bundle, bytes, expected)),
            Over::Digest(digest) => Some(Content::from_digest(digest)),
            Over::ItsEnvelope => None,
        };
        if content.is_some() && bundle.envelope().is_some() {
            let error = Error::mismatch("the bundle", "a signature of the file", "a DSSE envelope")
                .with_hint("verify the envelope, and then look for the file in its statement");
            checks.require::<()>(check::SIGNATURE, Err(error))?;
        }
        let scope = content.as_ref().map_or(Scope::Envelope, Scope::Artifact);
        budget::at_most(Work::VERIFYING, || {
            self.check_in(scope, bundle, expected, checks).map(drop)
        })
    }
}

fn hash_for(bundle: &Bundle, bytes: &[u8], expected: &Expected) -> Content {
    let mut needs = Needs::default();
    budget::at_most(Work::READING, || {
        bundle.add_required_digests(expected.key(), &mut needs);
    });
    Content::from_bytes(bytes, &needs)
}
