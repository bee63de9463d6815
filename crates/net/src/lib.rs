//! The one HTTP client: blocking, bounded in size and time, and silent until the first request.
//!
//! This crate is an implementation detail. Depend on `countersign`, which re-exports the stable part.

mod backend;
mod client;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod guard;
mod reactor;
mod request;
mod resolver;
mod response;
mod stream;
mod throttle;
mod upload;

pub use client::Client;
pub use guard::{Guard, is_loopback};
pub use request::Request;
pub use response::Response;
pub use stream::Stream;
pub use throttle::{Wait, on_wait};
pub use url::Url;
