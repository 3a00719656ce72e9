//! Why an operation fails.

use crate::base::tree::TreePath;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EditError {
    #[error("{0}: no such file or directory")]
    NotFound(TreePath),
    #[error("{0}: its directory does not exist")]
    NoParent(TreePath),
    #[error("{0}: already exists")]
    Exists(TreePath),
    #[error("{0}: is a directory")]
    IsDirectory(TreePath),
    #[error("{0}: the directory is not empty")]
    NotEmpty(TreePath),
    #[error("{0}: a directory cannot move into itself")]
    IntoItself(TreePath),
    #[error("the root cannot be removed or moved")]
    Root,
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
