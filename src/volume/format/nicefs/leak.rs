//! Blocks without an owner that belong together. Each such group is one finding.

use std::fmt;

use super::layout::Block;
use crate::base::text::Count;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Holds {
    /// This many, not counting those in directories below.
    Entries(usize),
    /// An index, and the blocks that it lists.
    File,
    /// A piece of the free list.
    Freed,
    Data,
    /// A chain of blank blocks.
    Zeros,
    /// Blank blocks that are not linked.
    Nothing,
}

#[derive(Clone, Debug)]
pub(super) struct Leak {
    pub holds: Holds,
    /// Its chain, or that of its index blocks, if it has one.
    pub linked: Vec<Block>,
    /// Of those that an index lists, some may be wrong.
    pub data: Vec<Block>,
    /// With all that lies below a directory.
    pub blocks: usize,
}

impl Leak {
    pub fn chain(holds: Holds, chain: Vec<Block>) -> Self {
        Self { linked: chain.clone(), ..Self::unlinked(holds, chain) }
    }

    pub fn unlinked(holds: Holds, data: Vec<Block>) -> Self {
        Self { holds, linked: Vec::new(), blocks: data.len(), data }
    }

    pub fn first(&self) -> Block {
        self.linked.iter().chain(&self.data).copied().next().unwrap_or_default()
    }

    pub fn is_directory(&self) -> bool {
        matches!(self.holds, Holds::Entries(_))
    }

    /// Whether its blocks have nothing to do with each other.
    pub fn is_loose(&self) -> bool {
        self.linked.is_empty() && matches!(self.holds, Holds::Data | Holds::Nothing)
    }
}

impl fmt::Display for Leak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let first = self.first();
        match self.blocks {
            1 => write!(f, "block {first} is")?,
            all => write!(f, "{all} blocks, starting at block {first}, are")?,
        }
        f.write_str(" neither in use nor free\ncontents: ")?;
        match self.holds {
            Holds::Entries(count) => write!(f, "a directory of {}", Count(count as u64, "entry")),
            Holds::File => f.write_str("a file with its index"),
            Holds::Freed => f.write_str("a piece of the free list"),
            Holds::Data => f.write_str("data"),
            Holds::Zeros | Holds::Nothing => f.write_str("blank"),
        }
    }
}
