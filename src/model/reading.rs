//! What decoding an image gives: its tree, or the flaw that stands in the way.

use std::fmt;
use std::ops::Range;

use super::Room;
use super::bounds::reserved_name;
use crate::dialect::Dialect;
use crate::tree::{Node, Tree, TreePath};

/// An image without errors, as the model reads it.
#[derive(Clone, Debug)]
pub(crate) struct Reading {
    pub tree: Tree,
    /// The dialect that it was read in, with every key.
    pub dialect: Dialect,
    pub warnings: Vec<Flaw>,
    /// Blocks that are neither in use nor free: the run that NiceFS may reserve from sector 3.
    /// If a driver makes this grow, it has leaked.
    pub unowned_blocks: u64,
    /// Judges whether operations on this image have room.
    pub room: Room,
}

/// Says whether a path is worth reading.
pub(crate) type Wanted<'a> = &'a dyn Fn(&TreePath) -> bool;

/// What a reader finds that follows pointers and checks nothing else.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reachable {
    pub tree: Tree,
    /// A change to bytes outside these ranges leaves the tree as it is.
    pub read: Vec<Range<usize>>,
}

impl Reachable {
    pub(super) fn from_all_of(image: &[u8], tree: Tree) -> Self {
        Self { tree, read: std::iter::once(0..image.len()).collect() }
    }
}

/// What a complaint rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    /// The format's author states it.
    Spec,
    /// The author left it open, and we chose.
    Ruling,
    /// No verdict: the tree is out of all proportion to the image, so the model gave up.
    TooLarge,
}

/// An error or a warning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Flaw {
    pub message: String,
    /// The byte of the image where the offending field starts.
    pub offset: u64,
    pub basis: Basis,
    /// The image is consistent, and another reading of the spec could allow it. Most rulings are
    /// not like that: no reading lets a block be both in use and free.
    pub is_convention: bool,
}

impl Flaw {
    pub(super) fn spec(offset: usize, message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            offset: offset as u64,
            basis: Basis::Spec,
            is_convention: false,
        }
    }

    pub(super) fn ruling(offset: usize, message: impl Into<String>) -> Self {
        Self { basis: Basis::Ruling, ..Self::spec(offset, message) }
    }

    pub(super) fn convention(offset: usize, message: impl Into<String>) -> Self {
        Self { is_convention: true, ..Self::ruling(offset, message) }
    }

    pub(super) fn no_dialect(pins: &Dialect) -> Self {
        Self::ruling(0, format!("the format has no dialect with {pins}"))
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (byte {:#x})", self.message, self.offset)
    }
}

/// Whether `pins` leave `key` free or set it to `value`.
pub(super) fn allows(pins: &Dialect, key: &str, value: &str) -> bool {
    pins.get(key).is_none_or(|pinned| pinned == value)
}

/// The reading with the fewest warnings or, failing that, the first error.
/// `attempts` come with the default first, which so wins ties.
pub(super) fn best(
    attempts: impl Iterator<Item = Result<Reading, Flaw>>,
) -> Option<Result<Reading, Flaw>> {
    let rank = |attempt: &Result<Reading, Flaw>| match attempt {
        Ok(reading) => reading.warnings.len(),
        Err(flaw) if flaw.basis == Basis::TooLarge => usize::MAX - 1,
        Err(_) => usize::MAX,
    };
    let mut flawed = Vec::new();
    for attempt in attempts {
        if rank(&attempt) == 0 {
            return Some(attempt);
        }
        flawed.push(attempt);
    }
    flawed.into_iter().min_by_key(rank)
}

/// A tree being read from an image. It applies the rules on names that all formats share.
pub(super) struct GrowingTree {
    tree: Tree,
    /// Shared contents and deep nesting let a small image describe a huge tree.
    bytes_left: usize,
}

impl GrowingTree {
    pub fn for_image(image: &[u8]) -> Self {
        Self { tree: Tree::new(), bytes_left: image.len().saturating_mul(16).max(64 << 20) }
    }

    /// The path of a new entry whose name is stored at `offset`.
    pub fn admit(&self, parent: &TreePath, name: &[u8], offset: usize) -> Result<TreePath, Flaw> {
        if let Some(reason) = reserved_name(name) {
            return Err(Flaw::ruling(offset, format!("in directory {parent}, {reason}")));
        }
        let path = parent.join(name);
        match self.tree.get(&path) {
            Some(_) => Err(Flaw::ruling(offset, format!("a second entry is named {path}"))),
            None => Ok(path),
        }
    }

    pub fn insert(&mut self, path: TreePath, node: Node) -> Result<(), Flaw> {
        let cost = path.as_bytes().len() + node.data.len();
        self.bytes_left = self.bytes_left.checked_sub(cost).ok_or_else(|| Flaw {
            basis: Basis::TooLarge,
            ..Flaw::spec(0, "the paths and contents are too large to hold in memory")
        })?;
        self.tree.insert(path, node);
        Ok(())
    }

    pub fn finish(self) -> Tree {
        self.tree
    }
}
