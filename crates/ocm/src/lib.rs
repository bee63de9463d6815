//! Signing and verifying component versions of the Open Component Model, in archives and registries.
//!
//! ```
//! use countersign_core::key::KeyKind;
//! use countersign_core::time::Timestamp;
//! use countersign_keys::Signer;
//! use countersign_ocm::{Component, Options, Padding, Required, SignOptions, SignWith, Trust};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let archive = folder.path().join("app");
//! countersign_ocm::write_archive(&archive, "example.org/app", "1.0.0", &[("notes", b"hello")])?;
//! let signer = Signer::generate(KeyKind::Rsa(2048))?;
//! let with = SignWith::Rsa { signer: &signer, padding: Padding::Pss, certificates: &[] };
//! Component::open(&archive, &Options::default())?.sign(with, &SignOptions::new("release"))?;
//!
//! let mut trust = Trust::new(Timestamp::now());
//! trust.keys.push(signer.public_key().clone());
//! assert!(Component::open(&archive, &Options::default())?.verify("app", Required::Any(&trust)).is_verified());
//! # Ok::<(), countersign_core::Error>(())
//! ```
//!
//! This crate is an implementation detail. Depend on `countersign`, which re-exports the stable part.

mod config;
mod credentials;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod hashing;
mod open;
#[cfg(feature = "net")]
mod remote;
#[cfg(not(feature = "net"))]
#[path = "remote/absent.rs"]
mod remote;
mod resources;
mod schema;
mod signatures;
mod store;
mod work;

pub use config::Config;
pub use config::sigstore::read_verifier_spec;
use countersign_core::limits::ocm as limits;
pub use credentials::configured::ConfiguredSigner;
pub use credentials::demand::{Demand, DemandOptions};
pub use credentials::material::KeyMaterial;
pub use credentials::named::Named;
pub use credentials::{Credentials, KeySource};
pub use hashing::hash::{HashOptions, Hashed, Outcome};
pub use hashing::recipe::Normalisation;
pub use open::component::Component;
pub use open::detect::{check_place_exists, is_target};
pub use open::selection::Selection;
pub use open::session::Options;
pub use resources::coverage::Coverage;
pub use schema::element::{Id, RecordedDigest};
pub use signatures::sign::{SignOptions, SignWith};
pub use signatures::signature::{Padding, Signature};
pub use signatures::trust::{Authority, Signed, Trust};
pub use signatures::verify::{FORMAT, Required, Verified};
pub use store::create::write_archive;
pub use work::progress::Progress;
