//! Where the chain from each block ends, if it is followed through any owner's blocks.

use super::super::read::Volume;
use crate::volume::format::nicefs::layout::Block;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ChainTail {
    pub len: u16,
    pub last: Block,
}

#[derive(Default)]
pub(super) struct ChainTails {
    by_first: Vec<Option<ChainTail>>,
}

impl ChainTails {
    /// Visits each block once: it goes forward to a block that it has seen, and then counts back.
    pub fn of(volume: &Volume) -> Self {
        let mut tails = Self { by_first: vec![None; volume.limit.index()] };
        let mut seen = vec![false; volume.limit.index()];
        let mut is_new = |block: &Block| !std::mem::replace(&mut seen[block.index()], true);
        let mut path = Vec::new();
        for start in volume.legal_blocks() {
            path.extend(volume.follow(start).take_while(&mut is_new));
            while let Some(block) = path.pop() {
                tails.by_first[block.index()] = match volume.next(block) {
                    Block::NULL => Some(ChainTail { len: 1, last: block }),
                    next => {
                        tails.starting_at(next).map(|tail| ChainTail { len: tail.len + 1, ..tail })
                    }
                };
            }
        }
        tails
    }

    /// `None` where the chain loops or leaves the volume.
    pub fn starting_at(&self, first: Block) -> Option<ChainTail> {
        *self.by_first.get(first.index())?
    }

    /// The named slots in the chain from `first`, or in that block alone if the chain does not end.
    pub fn entries_from(&self, volume: &Volume, bytes: &[u8], first: Block) -> usize {
        let len = self.starting_at(first).map_or(1, |tail| tail.len.into());
        let blocks = volume.follow(first).take(len);
        blocks.map(|block| volume.named_slots(bytes, block).count()).sum()
    }
}
