//! Sorts leaked blocks into chains and whole subtrees, each of which is one finding.
//!
//! A leaked block that no other points to starts a chain. Chains that hold entries go first, and
//! take along all that their entries lead to. The other chains follow, and blank blocks on their
//! own make one last group.

use std::fmt;

use foldhash::HashSet;

use super::read::Volume;
use crate::base::order::Order;
use crate::base::text::Count;
use crate::volume::format::nicefs::layout::{Block, Slot};
use crate::volume::fs::bytes::is_blank;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::volume::format::nicefs) enum Holds {
    /// Blank blocks that are not linked to each other.
    Nothing,
    /// A chain of blank blocks.
    Zeros,
    Data,
    /// This many, not counting those in directories below.
    Entries(usize),
}

/// Leaked blocks that belong together: a chain, with all that it leads to if it is a directory.
#[derive(Clone, Debug)]
pub(in crate::volume::format::nicefs) struct Leak {
    pub first: Block,
    /// The first chain alone.
    pub chain: Vec<Block>,
    pub blocks: usize,
    pub holds: Holds,
}

impl fmt::Display for Leak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.blocks {
            1 => write!(f, "block {} is neither in use nor free", self.first)?,
            blocks => write!(
                f,
                "{blocks} blocks, starting at block {}, are neither in use nor free",
                self.first
            )?,
        }
        match self.holds {
            Holds::Nothing | Holds::Zeros => f.write_str("\ncontents: blank"),
            Holds::Data => f.write_str("\ncontents: data"),
            Holds::Entries(count) => {
                write!(f, "\ncontents: a directory of {}", Count(count as u64, "entry"))
            }
        }
    }
}

impl Volume {
    /// Every leaked block in just one group, directories first. Blank blocks on their own make one
    /// group, in which `chain` is not linked.
    pub fn leaks(&self, bytes: &[u8]) -> Vec<Leak> {
        let mut heads = self.heads(|block| self.is_leaked(block));
        // A head that an untidy block points to waits, in case that block starts a real chain.
        let targets: HashSet<Block> = self
            .scheme
            .untidy_blocks
            .iter()
            .filter(|&&block| self.is_leaked(block))
            .map(|&block| self.next(block))
            .collect();
        heads.order_by_key(|head| targets.contains(head));
        let mut grouper = Grouper { volume: self, bytes, taken: vec![false; self.limit.index()] };
        let directories: Vec<Block> =
            heads.iter().copied().filter(|&head| self.looks_like_directory(bytes, head)).collect();
        let children = grouper.children_of(&directories);
        // Directories that only point to each other are left for the second round.
        let tops = directories.iter().filter(|head| !children.contains(head)).chain(&directories);
        let mut leaks: Vec<Leak> = tops.filter_map(|&head| grouper.subtree(head)).collect();

        // A ring has no head, so every block gets a turn after the heads.
        let starts =
            heads.into_iter().chain(self.legal_blocks().filter(|&block| self.is_leaked(block)));
        let mut blanks = Vec::new();
        for first in starts {
            if grouper.taken[first.index()] {
                continue;
            }
            let chain = grouper.take_chain(first);
            let blank = chain.iter().all(|&block| is_blank(&bytes[self.geometry.payload(block)]));
            match chain.len() {
                1 if blank => blanks.push(first),
                blocks => leaks.push(Leak {
                    first,
                    chain,
                    blocks,
                    holds: if blank { Holds::Zeros } else { Holds::Data },
                }),
            }
        }
        if let Some(&first) = blanks.first() {
            leaks.push(Leak { first, blocks: blanks.len(), chain: blanks, holds: Holds::Nothing });
        }
        leaks
    }
}

struct Grouper<'a> {
    volume: &'a Volume,
    bytes: &'a [u8],
    taken: Vec<bool>,
}

impl Grouper<'_> {
    fn take_chain(&mut self, first: Block) -> Vec<Block> {
        let (volume, taken) = (self.volume, &mut self.taken);
        volume
            .follow(first)
            .take_while(|&block| {
                volume.is_leaked(block) && !std::mem::replace(&mut taken[block.index()], true)
            })
            .collect()
    }

    fn slots(&self, chain: &[Block]) -> Vec<Slot> {
        chain.iter().flat_map(|&block| self.volume.named_slots(self.bytes, block)).collect()
    }

    /// The blocks that the entries of `directories` point to.
    fn children_of(&mut self, directories: &[Block]) -> HashSet<Block> {
        let blocks: Vec<Block> =
            directories.iter().flat_map(|&head| self.take_chain(head)).collect();
        blocks.iter().for_each(|block| self.taken[block.index()] = false);
        self.slots(&blocks).iter().map(Slot::first).collect()
    }

    fn subtree(&mut self, first: Block) -> Option<Leak> {
        let chain = self.take_chain(first);
        let mut pending = self.slots(&chain);
        let (entries, mut blocks) = (pending.len(), chain.len());
        while let Some(slot) = pending.pop() {
            let below = self.take_chain(slot.first());
            blocks += below.len();
            if slot.is_directory() {
                pending.extend(self.slots(&below));
            }
        }
        (blocks > 0).then_some(Leak { first, chain, blocks, holds: Holds::Entries(entries) })
    }
}
