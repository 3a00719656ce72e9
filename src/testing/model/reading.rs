//! What decoding an image gives: its tree, in the dialect that suits it best.

use std::ops::Range;

use super::{Basis, Flaw, Room};
use crate::base::dialect::Dialect;
use crate::base::tree::{Tree, TreePath};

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

/// Says whether a path is worth reading. It must bound the walk: directories may form a cycle.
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

/// Whether `pins` leave `key` free or set it to `value`.
pub(super) fn allows(pins: &Dialect, key: &str, value: &str) -> bool {
    pins.get(key).is_none_or(|pinned| pinned == value)
}

/// The attempt with the fewest `warnings` or, failing that, the first error.
/// `attempts` come with the default first, which so wins ties.
pub(super) fn best<T>(
    attempts: impl Iterator<Item = Result<T, Flaw>>,
    warnings: fn(&T) -> usize,
) -> Option<Result<T, Flaw>> {
    let rank = |attempt: &Result<T, Flaw>| match attempt {
        Ok(decoded) => warnings(decoded),
        Err(flaw) if flaw.basis == Basis::TooLarge => usize::MAX - 1,
        Err(_) => usize::MAX,
    };
    let mut best = None;
    for attempt in attempts {
        if rank(&attempt) == 0 {
            return Some(attempt);
        }
        if best.as_ref().is_none_or(|best| rank(&attempt) < rank(best)) {
            best = Some(attempt);
        }
    }
    best
}
