//! What to verify or inspect.

use std::path::PathBuf;

use countersign::{Artifact, Digest, Error};
use pyo3::prelude::*;

use crate::error::OrRaise;

#[pyclass(frozen, module = "countersign._native")]
pub(crate) struct Subject(pub(crate) countersign::Subject);

#[pymethods]
impl Subject {
    #[staticmethod]
    fn path(path: PathBuf) -> Self {
        Self(countersign::Subject::path(path))
    }

    #[staticmethod]
    fn file(path: PathBuf) -> Self {
        Self(countersign::Subject::file(path))
    }

    #[staticmethod]
    fn data(data: &[u8]) -> Self {
        Self(Artifact::Bytes(data.to_vec()).into())
    }

    #[staticmethod]
    fn digest(text: &str) -> PyResult<Self> {
        let digest: Digest = text.parse().map_err(Error::usage).or_raise()?;
        Ok(Self(Artifact::Digest(digest).into()))
    }

    fn with_evidence(&self, name: &str, data: &[u8]) -> Self {
        Self(self.0.clone().with_evidence(name, data))
    }
}
