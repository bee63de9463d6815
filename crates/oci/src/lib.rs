//! OCI names, manifests and layouts, the signatures that are attached to an image, and a client for registries.
//!
//! This crate is an implementation detail. Depend on `countersign`, which re-exports the stable part.

mod attachment;
#[cfg(feature = "net")]
mod client;
mod content;
mod credential;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod layout;
pub mod manifest;
mod reference;
mod referrer;
mod store;

pub use attachment::{Attached, Attachment, Form, Room};
#[cfg(feature = "net")]
pub use client::{Endpoint, Registries, Repository};
pub use content::{OCI_INDEX, OCI_MANIFEST, check_address};
pub use credential::{Credential, LoginQuery, LoginSource};
pub use layout::{Choice, Completeness, Layout};
pub use reference::{DOCKER_HUB, Host, Image, Reference, repository_name};
pub use referrer::Referrer;
pub use store::{Resolved, Store, fetch_each};
