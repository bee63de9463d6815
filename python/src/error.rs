//! The library's errors and refusals as Python exceptions. Their text is escaped, since a traceback goes to a terminal.

use countersign::{Check, Error, ErrorKind};
use countersign_core::text::printable;
use pyo3::{PyErr, PyResult, import_exception};

import_exception!(countersign._errors, RefusedError);
import_exception!(countersign._errors, UnreachableError);
import_exception!(countersign._errors, UsageError);

/// Turns the library's result into Python's.
pub(crate) trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for countersign::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| exception(&error))
    }
}

fn exception(error: &Error) -> PyErr {
    let arguments = (escaped(&error.to_string()), error.hint().map(escaped));
    match error.kind() {
        ErrorKind::Usage => UsageError::new_err(arguments),
        ErrorKind::Unreachable => UnreachableError::new_err(arguments),
        _ => RefusedError::new_err(arguments),
    }
}

/// A failed check on one line.
pub(crate) fn cause(failure: &Check) -> String {
    let place = failure.evidence.as_ref().map(|name| format!("{name}: "));
    let place = place.unwrap_or_default();
    escaped(&format!("{place}{}: {}", failure.check, failure.detail))
}

pub(crate) fn escaped(text: &str) -> String {
    printable(text).into_owned()
}
