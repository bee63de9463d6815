//! A Python file as a Rust reader.

use std::io::{self, Read};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// It takes the GIL for each read, and keeps the exception that ended the reading.
pub(crate) struct Stream {
    file: Py<PyAny>,
    pub(crate) exception: Option<PyErr>,
}

impl Stream {
    pub(crate) fn new(file: Py<PyAny>) -> Self {
        Self {
            file,
            exception: None,
        }
    }

    fn read_with_gil(&self, py: Python<'_>, buffer: &mut [u8]) -> PyResult<usize> {
        let chunk = self.file.bind(py).call_method1("read", (buffer.len(),))?;
        let chunk: &[u8] = chunk.extract()?;
        let too_long = || PyValueError::new_err("the file gave more bytes than were asked for");
        buffer
            .get_mut(..chunk.len())
            .ok_or_else(too_long)?
            .copy_from_slice(chunk);
        Ok(chunk.len())
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Python::attach(|py| self.read_with_gil(py, buffer)).map_err(|exception| {
            self.exception = Some(exception);
            io::Error::other("the file could not be read")
        })
    }
}
