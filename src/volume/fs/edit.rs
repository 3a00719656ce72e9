//! Operations on an image, and why one fails.

use super::PathFault;
use crate::base::patch::Workspace;
use crate::base::tree::{Operation, TreePath};

type Edit<'a> = dyn FnMut(&mut Workspace<'_>, &Operation) -> Result<(), EditError> + 'a;

/// Applies one operation after another to an image that nothing else changes meanwhile.
pub(crate) struct Editor<'a>(pub Box<Edit<'a>>);

impl Editor<'_> {
    /// Applies `operation`, or changes nothing.
    pub fn apply(
        &mut self,
        image: &mut Workspace<'_>,
        operation: &Operation,
    ) -> Result<(), EditError> {
        let mark = image.mark();
        self.0(image, operation).inspect_err(|_| image.roll_back(mark))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EditError {
    #[error("{0}: {1}")]
    Path(TreePath, PathFault),
    #[error("{0}: {1}")]
    OverLimit(TreePath, String),
    #[error("no room left in the image")]
    NoRoom,
    #[error("{0} images are read-only; extract the files and build a new one with mkfs")]
    ReadOnly(&'static str),
}

impl EditError {
    /// Fails with the first objection to `path`, if there is one.
    pub fn unless_none(
        path: &TreePath,
        objections: impl IntoIterator<Item = Option<String>>,
    ) -> Result<(), Self> {
        match objections.into_iter().flatten().next() {
            Some(reason) => Err(Self::OverLimit(path.clone(), reason)),
            None => Ok(()),
        }
    }
}

impl PathFault {
    pub(crate) fn at(self, path: &TreePath) -> EditError {
        EditError::Path(path.clone(), self)
    }
}
