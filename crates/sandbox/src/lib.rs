//! Throw-away local Sigstore and Sigsum services for trying and testing countersign.
//!
//! [`Instance`] is a whole Sigstore in memory. It opens no socket and reads no clock, and each of its steps can be
//! called alone, so that a test can make evidence that is wrong in exactly one way.
//!
//! ```
//! use countersign_sandbox::{Instance, Key, Leaf, Log, Recipe, Setup, Version};
//!
//! let at = "2026-03-02T14:07:00Z".parse()?;
//! let instance = Instance::new(&Setup::around(at))?;
//! let signer = instance.certify(Key::p256()?, &Leaf::email("ada@example.org", "https://id.example.org", at))?;
//! let signed = signer.sign_message(b"a release")?;
//! let bundle = instance.bundle(&signed, Recipe::at(at))?;
//!
//! // The same by steps, with an entry that names another file.
//! let mut body = signed.body(Log::V1)?;
//! body["spec"]["data"]["hash"]["value"] = "00".repeat(32).into();
//! let entry = instance.rekor_v1.append(&body, at)?;
//! let stamp = instance.tsa.stamp(&signed.signature, at)?;
//! let wrong = instance.assemble(&signed, Version::V3, &[entry], &[stamp]);
//! assert_eq!(wrong["messageSignature"], bundle["messageSignature"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! With the feature `serve`, `Sandbox` puts an instance behind the services' HTTP APIs on 127.0.0.1.
//!
//! This crate shares no code with countersign's Sigstore client and verifier: it is a second reading of the
//! protocols. It is an implementation detail, and its API is not stable.

mod asn1;
mod authority;
mod body;
mod bundle;
mod ct;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod instance;
mod issuer;
mod key;
mod ledger;
mod rekor_v1;
mod rekor_v2;
#[cfg(feature = "serve")]
mod serve;
mod signer;
mod sigsum;
mod tsa;
#[cfg(feature = "unlogged")]
#[doc(hidden)]
pub mod unlogged;
mod witness;

pub use authority::{Authority, Leaf, San};
pub use body::Log;
pub use bundle::{Recipe, Version};
pub use instance::{Instance, Setup, Urls};
pub use issuer::Validity;
pub use key::Key;
pub use rekor_v1::RekorV1;
pub use rekor_v2::RekorV2;
#[cfg(feature = "serve")]
pub use serve::{Fault, Lie, Sandbox, Service, Workflow, check_email, issuer_in, serve};
pub use signer::{Content, IN_TOTO, Signed, Signer};
pub use sigsum::SigsumLog;
pub use tsa::TimestampAuthority;
pub use witness::Witness;
