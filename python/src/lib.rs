//! `countersign._native`: converts values between Python and the library, and holds no rule.
//!
//! The Python files beside it give the public names and types. `_native.pyi` describes this module to them.

mod error;
mod policy;
mod sign;
mod sigstore;
mod subject;
mod threads;
mod verify;

#[pyo3::pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use crate::policy::Policy;
    #[pymodule_export]
    use crate::sign::sign;
    #[pymodule_export]
    use crate::sigstore::{Bundle, Rule, Trust};
    #[pymodule_export]
    use crate::subject::Subject;
    #[pymodule_export]
    use crate::verify::{inspect, verify};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
