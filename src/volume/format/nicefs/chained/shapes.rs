//! Judges what a block without an owner holds, and where the chains of such blocks start.

use super::read::Volume;
use crate::volume::format::nicefs::layout::{Block, Slot};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::names;

impl Volume {
    /// The `wanted` blocks that no other of them points to.
    pub fn heads(&self, wanted: impl Fn(Block) -> bool) -> Vec<Block> {
        let mut blocks: Vec<Block> = self.legal_blocks().collect();
        blocks.retain(|&block| wanted(block));
        // Old data on a drive points anywhere, and must not hide the start of a real chain.
        let leads_on = |&&block: &&Block| {
            !self.is_reserved(block) && (self.is_tidy(block) || !self.is_tidy(self.next(block)))
        };
        let mut is_follower = vec![false; self.limit.index()];
        for next in blocks.iter().filter(leads_on).map(|&block| self.next(block)) {
            is_follower.get_mut(next.index()).into_iter().for_each(|follows| *follows = true);
        }
        blocks.retain(|block| !is_follower[block.index()]);
        blocks
    }

    /// Whether the chain from `head` holds entries, judged by its first few.
    pub fn looks_like_directory(&self, bytes: &[u8], head: Block) -> bool {
        const BLOCKS: usize = 16;
        const SLOTS: usize = 16;
        let (mut named, mut sound, mut telling) = (0, 0, false);
        let blocks = self
            .follow(head)
            .take(BLOCKS)
            .take_while(|&block| block == head || self.is_unowned(block));
        for slot in blocks.flat_map(|block| self.named_slots(bytes, block)).take(SLOTS) {
            named += 1;
            if self.is_sound(&slot) {
                sound += 1;
                // A short text followed by zeros reads as an empty file with mode 0.
                telling |= slot.mode() != 0 || !slot.first().is_null();
            }
        }
        telling && sound * 4 >= named * 3
    }

    fn is_sound(&self, slot: &Slot) -> bool {
        const FAR_ENOUGH: usize = 64;
        let (first, size) = (slot.first(), slot.size());
        let agrees = || {
            let blocks = self.follow(first).take(FAR_ENOUGH).count();
            match slot.is_directory() {
                true => {
                    blocks < FAR_ENOUGH && size as usize <= blocks * self.geometry.slots_per_block()
                }
                false => blocks < FAR_ENOUGH && self.fits(size, blocks),
            }
        };
        let placed = match first.is_null() {
            true => size == 0,
            false => {
                self.is_legal(first)
                    && (slot.reserved_is_zero() || self.is_unowned(first) && agrees())
            }
        };
        placed && names::flaw(slot.name(&mut Default::default())).is_none()
    }

    pub fn is_tidy(&self, block: Block) -> bool {
        self.scheme.untidy_blocks.binary_search(&block).is_err()
    }

    /// Whether a driver seems to have linked `block` to another.
    pub fn looks_chained(&self, block: Block) -> bool {
        self.is_tidy(block) && self.is_legal(self.next(block))
    }

    /// Whether a driver seems to have stored something in `block`: a tidy header, and data.
    pub fn looks_written(&self, bytes: &[u8], block: Block) -> bool {
        self.is_tidy(block) && !is_blank(&bytes[self.geometry.payload(block)])
    }
}
