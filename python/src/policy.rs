//! The release policy.

use std::path::PathBuf;

use countersign::{Digest, HashAlgorithm};
use pyo3::prelude::*;

use crate::error::OrRaise;

#[pyclass(frozen, module = "countersign._native")]
pub(crate) struct Policy(pub(crate) countersign::Policy);

#[pymethods]
impl Policy {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| countersign::Policy::load(path))
            .map(Self)
            .or_raise()
    }

    #[staticmethod]
    fn parse(py: Python<'_>, text: &str, folder: PathBuf) -> PyResult<Self> {
        py.detach(|| countersign::Policy::parse(text, folder))
            .map(Self)
            .or_raise()
    }

    fn hash(&self) -> PyResult<String> {
        Ok(self.0.hash().or_raise()?.to_hex())
    }

    fn check_hash(&self, pinned: &str) -> PyResult<()> {
        let hex = pinned.trim().trim_start_matches("sha256:");
        let pinned =
            Digest::from_hex(HashAlgorithm::Sha256, hex).map_err(countersign::Error::usage);
        self.0.check_hash(&pinned.or_raise()?).or_raise()
    }

    fn warnings(&self) -> &[String] {
        self.0.warnings()
    }

    fn product(&self) -> Option<&str> {
        self.0.product()
    }

    fn describe(&self) -> String {
        self.0.to_string()
    }
}
