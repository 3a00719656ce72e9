//! Sorts leaked blocks into chains and whole subtrees, each of which is one finding.
//!
//! A leaked block that no other points to starts a chain. Chains that hold entries go first, and
//! take along all that their entries lead to. The other chains follow, and blank blocks on their
//! own make one last group.

use foldhash::HashSet;

use super::read::Volume;
use crate::base::order::Order;
use crate::volume::format::nicefs::layout::{Block, Slot};
use crate::volume::format::nicefs::leak::{Holds, Leak};
use crate::volume::fs::bytes::is_blank;

impl Volume {
    /// Every leaked block in just one group, directories first.
    pub fn leaks(&self, bytes: &[u8]) -> Vec<Leak> {
        let mut heads = self.heads(|block| self.is_leaked(block));
        // A head that an untidy block points to waits, in case that block starts a real chain.
        let untidy = self.scheme.untidy_blocks.iter().filter(|&&block| self.is_leaked(block));
        let targets: HashSet<Block> = untidy.map(|&block| self.next(block)).collect();
        heads.order_by_key(|head| targets.contains(head));
        let mut grouper =
            ChainGrouper { volume: self, bytes, taken: vec![false; self.limit.index()] };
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
                _ => leaks.push(Leak::chain(if blank { Holds::Zeros } else { Holds::Data }, chain)),
            }
        }
        leaks.extend((!blanks.is_empty()).then(|| Leak::unlinked(Holds::Nothing, blanks)));
        leaks
    }
}

struct ChainGrouper<'a> {
    volume: &'a Volume,
    bytes: &'a [u8],
    taken: Vec<bool>,
}

impl ChainGrouper<'_> {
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
        (blocks > 0).then(|| Leak { blocks, ..Leak::chain(Holds::Entries(entries), chain) })
    }
}
