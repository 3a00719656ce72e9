//! The one error type of the library.

use crate::volume::fs::{EditError, Refusal, Unreadable};

/// Why a call failed. `Display` names the cause, with any text from an image escaped.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes hold no file system of this format.
    NotFound,
    /// A revision that fsvet does not read, or an edit of a read-only format.
    Unsupported,
    /// One of the [`Limits`](crate::Limits) was reached.
    LimitReached,
    /// The image has errors, and the call needs one without.
    Damaged,
    /// The format or the image cannot hold what it was given.
    DoesNotFit,
    /// The operation does not suit the tree: a path is missing, exists, or is of the wrong kind.
    BadPath,
    /// A dialect key, a value or a rule name that the format does not have.
    BadOption,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<Unreadable> for Error {
    fn from(error: Unreadable) -> Self {
        let kind = match error {
            Unreadable::NotFound(_) => ErrorKind::NotFound,
            Unreadable::Unsupported { .. } | Unreadable::Undecided(_) => ErrorKind::Unsupported,
            Unreadable::TooDeep(_) | Unreadable::TooLarge(_) => ErrorKind::LimitReached,
        };
        Self::new(kind, error)
    }
}

impl From<EditError> for Error {
    fn from(error: EditError) -> Self {
        let kind = match error {
            EditError::OverLimit(..) | EditError::NoRoom => ErrorKind::DoesNotFit,
            EditError::ReadOnly(_) => ErrorKind::Unsupported,
            _ => ErrorKind::BadPath,
        };
        Self::new(kind, error)
    }
}

impl From<Vec<Refusal>> for Error {
    fn from(refusals: Vec<Refusal>) -> Self {
        let lines: Vec<String> = refusals.iter().map(Refusal::to_string).collect();
        Self::new(ErrorKind::DoesNotFit, lines.join("\n"))
    }
}
