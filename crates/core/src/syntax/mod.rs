//! Reading and writing text: JSON, YAML, hex, base64 and times.

pub mod canonical;
pub mod encoding;
pub mod fields;
pub mod json;
pub mod line_ends;
mod shell;
pub mod text;
pub mod time;
pub mod yaml;
