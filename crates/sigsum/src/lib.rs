//! Sigsum: proofs that a signed checksum is in a witnessed log, and the clients that submit to logs and monitor them.
//!
//! This crate is an implementation detail. Depend on `countersign`, which re-exports the stable part.

mod ascii;
#[cfg(feature = "net")]
mod dns;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod head;
mod key_list;
mod leaf;
#[cfg(feature = "net")]
mod log;
#[cfg(feature = "net")]
pub mod monitor;
pub mod named;
mod proof;
#[cfg(feature = "net")]
mod submit;
mod token;
mod verify;

use countersign_core::limits::sigsum as limits;
pub use countersign_tlog::policy::WitnessPolicy;
pub use countersign_tlog::vkey::RawKey;
#[cfg(feature = "net")]
pub use dns::Resolver;
pub use head::{TreeHead, origin};
pub use key_list::KeyList;
pub use leaf::{Leaf, LeafRequest, message_of, namespaced, parse_raw_hash};
pub use proof::{ConsistencyProof, InclusionProof, Proof};
#[cfg(feature = "net")]
pub use submit::{Progress, SubmitOptions, sign_and_submit, submit};
pub use token::{Domain, Token, TokenInput, txt_record};
pub use verify::VerifiedProof;

/// Signs with pure Ed25519, the only scheme in Sigsum.
#[cfg(feature = "sign")]
pub fn sign(
    signer: &countersign_keys::Signer,
    message: &[u8],
) -> countersign_core::Result<[u8; 64]> {
    let signature = signer.sign(countersign_core::key::Scheme::Ed25519, message)?;
    let length = signature.len();
    signature
        .try_into()
        .map_err(|_| countersign_core::Error::mismatch("bytes in an Ed25519 signature", 64, length))
}
