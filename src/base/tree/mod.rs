//! The format-neutral file tree, the operations on it and their text forms.

pub(crate) mod listing;
pub(crate) mod operation;
mod path;
pub(crate) mod percent;
pub(crate) mod syntax;

use std::collections::BTreeMap;

pub use operation::Operation;
pub use path::TreePath;

/// What a path names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Link,
}

/// A file, directory or link with its contents.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Node {
    /// What it is.
    pub kind: Kind,
    /// The esromfs executable bit, the low three NiceFS mode bits, or EMBFS `i_flags_perms`.
    pub mode: u32,
    /// A file's contents or a link's target. Empty for a directory.
    pub data: Vec<u8>,
}

impl Node {
    /// A regular file.
    pub fn file(mode: u32, data: impl Into<Vec<u8>>) -> Self {
        Self { kind: Kind::File, mode, data: data.into() }
    }

    /// A directory.
    pub fn directory(mode: u32) -> Self {
        Self { kind: Kind::Directory, mode, data: Vec::new() }
    }

    /// A symbolic link.
    pub fn link(mode: u32, target: impl Into<Vec<u8>>) -> Self {
        Self { kind: Kind::Link, mode, data: target.into() }
    }
}

/// Every file, directory and link of a file system, by path and without the root.
///
/// This is plain data: it accepts any path, and a format refuses what it cannot hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tree(BTreeMap<TreePath, Node>);

impl Tree {
    /// An empty tree.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stores `node` at `path` and returns what was there.
    pub fn insert(&mut self, path: impl Into<TreePath>, node: Node) -> Option<Node> {
        self.0.insert(path.into(), node)
    }

    /// Removes the one node at `path`, and nothing below it.
    pub fn remove(&mut self, path: &TreePath) -> Option<Node> {
        self.0.remove(path)
    }

    /// The node at `path`.
    pub fn get(&self, path: &TreePath) -> Option<&Node> {
        self.0.get(path)
    }

    /// Every node in byte order of path, so a directory comes before what it holds.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&TreePath, &Node)> {
        self.0.iter()
    }

    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the root is empty.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes the node at `path`, and all below it.
    pub(crate) fn remove_all(&mut self, path: &TreePath) {
        self.0.retain(|other, _| other != path && !other.is_below(path));
    }

    pub(crate) fn into_nodes(self) -> impl Iterator<Item = (TreePath, Node)> {
        self.0.into_iter()
    }

    pub(crate) fn nodes_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        self.0.values_mut()
    }

    /// Every node below `directory`, at any depth.
    pub(crate) fn below(&self, directory: &TreePath) -> impl Iterator<Item = (&TreePath, &Node)> {
        let prefix = directory.join(b"");
        self.0
            .range(prefix.clone()..)
            .take_while(move |(path, _)| path.as_bytes().starts_with(prefix.as_bytes()))
    }
}

impl<P: Into<TreePath>> FromIterator<(P, Node)> for Tree {
    fn from_iter<I: IntoIterator<Item = (P, Node)>>(nodes: I) -> Self {
        Self(nodes.into_iter().map(|(path, node)| (path.into(), node)).collect())
    }
}
