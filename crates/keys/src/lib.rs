//! Private keys and signers for countersign.
//!
//! [`Signer::open`] takes what a user typed: a private key file, a public key file whose private half is in
//! ssh-agent, or a `pkcs11:` URI.
//!
//! ```
//! use countersign_core::key::{KeyKind, Scheme};
//! use countersign_keys::{KeyFormat, KeyOptions, Signer};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("release.key");
//! Signer::generate(KeyKind::Ed25519)?.save(&path, KeyFormat::OpenSsh)?;
//! let signer = Signer::open(&path, &KeyOptions::default())?;
//! let signature = signer.sign(Scheme::Ed25519, b"release")?;
//! assert!(signer.public_key().verifies(Scheme::Ed25519, b"release", &signature));
//! # Ok::<(), countersign_core::Error>(())
//! ```
//!
//! This crate is an implementation detail. Depend on `countersign`, which re-exports the stable part.

mod agent;
mod ecdsa;
mod encrypted;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod key_file;
mod openssh;
mod options;
mod pair;
mod pkcs8_file;
mod private_key;
mod signer;
#[cfg(feature = "pkcs11")]
mod token;
#[cfg(any(feature = "pkcs11", feature = "fuzzing"))]
mod token_uri;

use countersign_core::limits::keys as limits;
pub use options::{KeyOptions, Secret, SecretRequest, ask_user, ask_user_for_new};
pub use pair::KeyPairFiles;
pub use private_key::random;
pub use signer::{KeyFormat, Signer};
