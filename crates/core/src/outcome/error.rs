//! The one error type: what went wrong, what was expected instead, and what to do next.

use std::fmt::{self, Display};

use crate::text;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// How an [`Error`] bears on the verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A check failed, or the evidence, policy or trust material is malformed.
    Refused,
    /// The request itself makes no sense.
    Usage,
    /// A named file or a service could not be reached, so there is no verdict.
    Unreachable,
}

/// A failure with its cause and, where there is one, the next step.
///
/// The text may quote the input, and is cut to a fixed length. Escape it before it reaches a terminal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    hint: Option<String>,
    is_about_other_content: bool,
    is_denial: bool,
    is_over_budget: bool,
}

impl Error {
    /// A failed check or malformed input.
    pub fn refused(message: impl Display) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    /// A refusal because `what` has another value than it must.
    pub fn mismatch(what: impl Display, expected: impl Display, found: impl Display) -> Self {
        Self::refused(format_args!("{what}: expected {expected}, found {found}"))
    }

    /// A request that makes no sense.
    pub fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// A file or service that could not be reached.
    pub fn unreachable(message: impl Display) -> Self {
        Self::new(ErrorKind::Unreachable, message)
    }

    /// A service that would not let us in. It has not been read, so there is no verdict.
    #[doc(hidden)]
    pub fn denied(message: impl Display) -> Self {
        Self {
            is_denial: true,
            ..Self::unreachable(message)
        }
    }

    /// Whether it was made by [`Error::denied`].
    #[doc(hidden)]
    pub fn is_denial(&self) -> bool {
        self.is_denial
    }

    fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: text::capped(message),
            hint: None,
            is_about_other_content: false,
            is_denial: false,
            is_over_budget: false,
        }
    }

    /// Sets the next step.
    #[must_use]
    pub fn with_hint(mut self, hint: impl Display) -> Self {
        self.hint = Some(text::capped(hint));
        self
    }

    /// Puts the file, field or service at fault before the message.
    #[must_use]
    pub fn within(mut self, place: impl Display) -> Self {
        self.message = text::capped(format_args!("{place}: {}", self.message));
        self
    }

    /// Marks it as meaning that the bytes are not the ones that were signed.
    #[doc(hidden)]
    #[must_use]
    pub fn about_other_content(mut self) -> Self {
        self.is_about_other_content = true;
        self
    }

    pub(crate) fn is_about_other_content(&self) -> bool {
        self.is_about_other_content
    }

    /// Marks it as meaning that work was left undone, so that nothing is known of what that would have found.
    #[doc(hidden)]
    #[must_use]
    pub fn over_budget(mut self) -> Self {
        self.is_over_budget = true;
        self
    }

    /// Whether it means that the budget of work ran out, and so says nothing of the input.
    #[doc(hidden)]
    pub fn is_over_budget(&self) -> bool {
        self.is_over_budget
    }

    /// How this error bears on the verdict.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The next step, if one is known.
    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// [`Error::within`] for results.
pub trait Context {
    /// Puts the file, field or service at fault before the message of an error.
    #[must_use]
    fn within(self, place: impl Display) -> Self;
}

impl<T> Context for Result<T> {
    fn within(self, place: impl Display) -> Self {
        self.map_err(|error| error.within(place))
    }
}

/// Returns a refusal, with a message as for `format!`.
#[macro_export]
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::Error::refused(format_args!($($message)+)))
    };
}
