//! Verification against a small PKI and log that the tests make.
#![cfg(test)]

mod accepted;
mod advisories;
mod containers;
mod fixture;
mod identity;
mod published;
mod refused;
mod remembering;
mod single;
#[cfg(feature = "net")]
mod tuf;
