//! Keys and signatures in the forms of gpg, ssh-keygen, minisign and signify, right or wrong in any one way.
//!
//! The library's tests and the fuzz target `unlogged` make their samples with these. Each key comes from a small seed,
//! so none is a secret. `.ci/checks/unlogged-peers` runs the real programs.
#![allow(
    clippy::unwrap_used,
    reason = "only tests call this, and a sample that cannot be made fails the test"
)]

pub mod gpg;
pub mod minisign;
pub mod ssh;
