//! The encoders, one for each format, and what they have in common.

mod canvas;
pub(crate) mod embfs;
pub(crate) mod esromfs;
pub(crate) mod nicefs;
mod outline;
mod spread;

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

pub(crate) use canvas::{Endian, Slot};

use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;

/// An image, and where its parts went.
#[derive(Clone, Debug, Default)]
pub(crate) struct Placed {
    pub image: Vec<u8>,
    /// Every node, and the root.
    pub footprints: BTreeMap<TreePath, Footprint>,
    /// The unused sectors before the spare ones: in NiceFS, the free list from its head.
    pub free: Vec<Range<usize>>,
    /// Whether a quirk found something to apply to, so that a check warns.
    pub suspect: bool,
}

/// Where one file, directory or link went, in bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Footprint {
    /// The start of its entry or inode; 0 for a root that has none.
    pub entry: usize,
    /// Its extent, or its whole sectors in order. The EMBFS root has the inode table.
    pub extents: Vec<Range<usize>>,
    /// Its index blocks in order, which are not among the extents.
    pub indexes: Vec<Range<usize>>,
}

/// Why a tree has no image in some dialect and placement.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot build the image: {0}")]
pub(crate) struct Unplaceable(#[from] Obstacle);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Obstacle {
    #[error("more than {0} entries")]
    TooManyEntries(usize),
    #[error("it would take {0} bytes")]
    TooManyBytes(usize),
    #[error("it would need block {0}")]
    NoSuchBlock(usize),
    #[error("the inode table at LBA {0} is in the superblock")]
    TableInSuperblock(usize),
    #[error("{0} has no directory")]
    Orphan(TreePath),
    #[error("{0} is a directory")]
    Directory(TreePath),
    #[error("{0} is a link")]
    Link(TreePath),
    #[error("{0} has too long a name")]
    LongName(TreePath),
    #[error("{0} is too large")]
    LargeFile(TreePath),
    #[error("{0} has too large a mode")]
    LargeMode(TreePath),
}

/// The sector size of `dialect`, brought into the range that the format allows.
fn sector_size(dialect: &Dialect, allowed: RangeInclusive<u64>) -> usize {
    let size = dialect.number("sector-size").unwrap_or(512);
    size.clamp(*allowed.start(), *allowed.end()).next_power_of_two() as usize
}
