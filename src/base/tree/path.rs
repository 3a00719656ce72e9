//! Paths inside an image.

use std::fmt;

use crate::base::text::Escaped;

/// An absolute path inside an image: bytes that start with `/`.
///
/// It is not normalised, so `.`, `..` and empty names stay as given. `Display` escapes control bytes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TreePath(Vec<u8>);

impl TreePath {
    /// The path `bytes`, with a `/` put in front if it has none.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        let mut bytes = bytes.into();
        if bytes.first() != Some(&b'/') {
            bytes.insert(0, b'/');
        }
        Self(bytes)
    }

    /// The path `/`.
    pub fn root() -> Self {
        Self(vec![b'/'])
    }

    /// Whether this is `/`.
    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// The whole path.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The names between the slashes. The root has none.
    pub fn names(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.0[1..].split(|&byte| byte == b'/').filter(|_| !self.is_root())
    }

    /// The last name. Empty for the root.
    pub fn name(&self) -> &[u8] {
        self.names().next_back().unwrap_or_default()
    }

    /// The directory that holds this path, unless it is the root.
    pub fn parent(&self) -> Option<TreePath> {
        (!self.is_root()).then(|| Self::new(&self.0[..self.0.len() - self.name().len() - 1]))
    }

    /// Whether this lies inside `directory`, at any depth.
    pub(crate) fn is_below(&self, directory: &TreePath) -> bool {
        self.0.starts_with(directory.join(b"").as_bytes())
    }

    /// The path of `name` in this directory.
    #[must_use]
    pub fn join(&self, name: &[u8]) -> TreePath {
        let directory: &[u8] = if self.is_root() { b"" } else { &self.0 };
        Self([directory, b"/", name].concat())
    }
}

impl From<&str> for TreePath {
    fn from(path: &str) -> Self {
        Self::new(path)
    }
}

impl fmt::Display for TreePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.0).fmt(f)
    }
}

impl fmt::Debug for TreePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}
