//! The stages that every countersign format shares: digests, public keys, certificate paths, timestamps, bounded
//! readers, the quorum tree and the report. Nothing here opens a socket.
//!
//! This crate is an implementation detail. Depend on `countersign`, which re-exports the stable part.

pub mod budget;
mod crypto;
pub mod limits;
mod outcome;
pub mod parallel;
mod pki;
pub mod program;
mod storage;
mod syntax;

pub use crypto::{digest, ecdsa, key, look_alike, open_hash, prehashed};
pub use outcome::error::{Context, Error, ErrorKind, Result};
pub use outcome::{quorum, report};
pub use pki::{certificate, chain, name, rfc3161};
pub use storage::{archive, artifact, content, files, lock, names};
pub use syntax::{canonical, encoding, fields, json, line_ends, text, time, yaml};
