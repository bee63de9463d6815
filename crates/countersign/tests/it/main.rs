//! The library, on releases that the tests sign.
#![cfg(test)]

mod budget;
mod changes;
mod dead_rules;
mod downloads;
mod drafts;
mod embedding;
mod folders;
#[cfg(feature = "openpgp")]
mod frames;
mod github_releases;
mod hash;
mod hidden_roots;
mod images;
#[cfg(feature = "net")]
mod lookups;
mod minisign;
mod model;
mod naming;
#[cfg(feature = "openpgp")]
mod openpgp;
#[cfg(feature = "openpgp")]
mod openpgp_keys;
#[cfg(feature = "openpgp")]
mod openpgp_lists;
mod pipelines;
#[cfg(feature = "net")]
mod plans;
mod platforms;
mod policies;
mod properties;
mod published;
mod quorum;
mod release;
mod released_api;
mod set_aside;
#[cfg(feature = "net")]
mod signing;
mod ssh;
mod stand_ins;
