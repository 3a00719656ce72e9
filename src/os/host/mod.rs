//! Host directories to a catalog with its contents, and back.

mod cursor;
mod exclusion;
mod extract;
mod files_below;
mod read_ahead;
mod source;
mod walk;

use std::io;

pub(crate) use exclusion::Exclusion;
pub(crate) use extract::{Entries, Extraction};
pub(crate) use files_below::files_below;
pub(crate) use source::Source;
pub(crate) use walk::{Visit, Walk};

use crate::base::tree::TreePath;

/// A path in a tree that the host would not read or write.
#[derive(Debug, thiserror::Error)]
#[error("{path}: {error}")]
pub(crate) struct PathError {
    pub path: TreePath,
    pub error: io::Error,
}
