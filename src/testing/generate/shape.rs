//! What a format can hold, and how much of it a caller wants.

use std::ops::RangeInclusive;

/// The limits of a format in one dialect, and the borders at which its layout changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub longest_name: usize,
    pub utf8_names: bool,
    pub largest_file: usize,
    pub largest_mode: u32,
    pub most_entries: usize,
    pub directories: bool,
    pub links: bool,
    /// The bytes of a file that one block holds. Where there are no blocks, a usual buffer size.
    pub block: usize,
    /// The entries of a directory that one block holds, where directories have blocks.
    pub entries_per_block: Option<usize>,
    /// The data blocks that one index block lists, where there are index blocks.
    pub blocks_per_index: Option<usize>,
}

impl Shape {
    /// The bytes of a file that one index block lists.
    pub fn index_span(&self) -> Option<usize> {
        self.blocks_per_index.map(|blocks| blocks * self.block)
    }

    /// The blocks that `data_blocks` take with their index.
    pub fn with_index(&self, data_blocks: usize) -> usize {
        data_blocks + self.blocks_per_index.map_or(0, |blocks| data_blocks.div_ceil(blocks))
    }
}

/// How large a generated tree and its image may be.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    /// How many files, directories and links, as far as the format allows.
    pub entries: RangeInclusive<usize>,
    /// The most bytes of contents, over all files.
    pub bytes: usize,
    pub longest_name: usize,
    /// The largest sector size to draw. A pinned one is always kept.
    pub largest_sector: usize,
    /// The most unused blocks of each kind: free ones among the files, and spare ones at the end.
    pub unused_blocks: usize,
}

impl Budget {
    /// Images of a few KB, for fuzz targets.
    pub const TINY: Self = Self {
        entries: 0..=6,
        bytes: 1500,
        longest_name: 255,
        largest_sector: 512,
        unused_blocks: 3,
    };

    /// Images that a person can still read through.
    pub const SMALL: Self = Self {
        entries: 1..=14,
        bytes: 12_000,
        longest_name: 255,
        largest_sector: 4096,
        unused_blocks: 8,
    };

    /// About 40 entries, for campaigns.
    pub const CAMPAIGN: Self = Self {
        entries: 32..=48,
        bytes: 80_000,
        longest_name: 255,
        largest_sector: 16384,
        unused_blocks: 24,
    };
}
