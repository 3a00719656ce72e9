//! Why an operation must fail, or a format cannot hold an entry.

use crate::base::text::Escaped;
use crate::base::tree::TreePath;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Violation {
    #[error("the format is read-only")]
    ReadOnly,
    #[error("the format has no files")]
    NoFiles,
    #[error("the format has no directories")]
    NoDirectories,
    #[error("the format has no links")]
    NoLinks,
    #[error("{quantity} is {value}, and the limit is {limit}")]
    OverLimit { quantity: &'static str, value: u64, limit: u64 },
    #[error("a name is empty")]
    EmptyName,
    #[error("the name `{}` is reserved", Escaped(.0))]
    ReservedName(Vec<u8>),
    #[error("the name `{}` contains a slash", Escaped(.0))]
    SlashInName(Vec<u8>),
    #[error("the name `{}` contains a NUL", Escaped(.0))]
    NulInName(Vec<u8>),
    #[error("the name is not UTF-8")]
    NameNotUtf8,
    #[error("the link has no target")]
    LinkWithoutTarget,
    #[error("a directory cannot have contents")]
    DirectoryWithContents,
    #[error("the root is not an entry")]
    Root,
    #[error("there is no {0}")]
    Missing(TreePath),
    #[error("there is no directory {0}")]
    MissingParent(TreePath),
    #[error("{0} exists")]
    Exists(TreePath),
    #[error("{0} is not a file")]
    NotAFile(TreePath),
    #[error("{0} is not a directory")]
    NotADirectory(TreePath),
    #[error("{0} is not empty")]
    NotEmpty(TreePath),
    #[error("{to} lies inside {from}")]
    IntoItself { from: TreePath, to: TreePath },
}
