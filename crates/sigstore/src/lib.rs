//! Sigstore: bundles, identities, trusted roots, verification and signing.
//!
//! This crate is an implementation detail. Depend on `countersign`, which re-exports the stable part.

pub mod bundle;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
pub mod identity;
#[cfg(feature = "net")]
pub mod oidc;
mod proto;
#[cfg(feature = "net")]
pub mod sign;
pub mod trust;
pub mod verify;
