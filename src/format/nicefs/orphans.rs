//! Evidence about the blocks without an owner: where their chains lead, and what they look like.

use std::sync::OnceLock;

use super::layout::{BLOCK_RESERVED, Block, FIXED_SECTORS, Slot, Superblock};
use super::read::{End, Owner, Volume};
use crate::fs::bytes::{is_blank, is_zero};
use crate::fs::{EntryId, ScanOptions, names};

/// What has been worked out about one scan so far. A check without errors needs none of it.
#[derive(Default)]
pub(super) struct Memo {
    orphans: OnceLock<Orphans>,
    unbounded: OnceLock<Option<(Block, usize)>>,
}

/// Where a chain leads if it is followed through any owner's blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub len: u16,
    pub last: Block,
}

/// Evidence about the unowned blocks, worked out once for a repair.
pub(super) struct Orphans {
    /// By block. `None` where the chain loops or leaves the volume.
    runs: Vec<Option<Run>>,
    /// The first block above all that have an owner.
    pub top: Block,
}

impl Orphans {
    pub fn run(&self, first: Block) -> Option<Run> {
        *self.runs.get(first.index())?
    }
}

impl Volume {
    pub fn orphans(&self) -> &Orphans {
        self.memo.orphans.get_or_init(|| {
            let top = self
                .limit
                .below()
                .rfind(|&block| !self.is_unowned(block))
                .map_or(Block::FIRST, Block::after);
            Orphans { runs: self.runs(), top }
        })
    }

    fn runs(&self) -> Vec<Option<Run>> {
        let mut runs: Vec<Option<Run>> = vec![None; self.limit.index()];
        let mut seen = vec![false; self.limit.index()];
        let mut path = Vec::new();
        for start in self.limit.below() {
            path.extend(
                self.follow(start)
                    .take_while(|block| !std::mem::replace(&mut seen[block.index()], true)),
            );
            while let Some(block) = path.pop() {
                let next = self.next(block);
                runs[block.index()] = match next.is_null() {
                    true => Some(Run { len: 1, last: block }),
                    false => runs
                        .get(next.index())
                        .copied()
                        .flatten()
                        .map(|run| Run { len: run.len + 1, ..run }),
                };
            }
        }
        runs
    }

    pub fn heads(&self, wanted: impl Fn(Block) -> bool) -> Vec<Block> {
        let mut blocks: Vec<Block> = self.limit.below().collect();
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

    pub fn named_slots<'a>(
        &self,
        bytes: &'a [u8],
        block: Block,
    ) -> impl Iterator<Item = Slot> + use<'a> {
        self.geometry.slots(block).map(|offset| Slot::read(bytes, offset)).filter(Slot::is_named)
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
                self.is_valid(first)
                    && (slot.reserved_is_zero() || self.is_unowned(first) && agrees())
            }
        };
        placed && names::flaw(slot.name(&mut Default::default())).is_none()
    }

    pub fn is_tidy(&self, block: Block) -> bool {
        self.untidy_blocks.binary_search(&block).is_err()
    }

    /// Whether a driver seems to have linked `block` to another.
    pub fn looks_chained(&self, block: Block) -> bool {
        self.is_tidy(block) && self.is_valid(self.next(block))
    }

    /// Whether a driver seems to have stored something in `block`: a tidy header, and data.
    pub fn looks_written(&self, bytes: &[u8], block: Block) -> bool {
        self.is_tidy(block) && !is_blank(&bytes[self.geometry.payload(block)])
    }

    /// The named slots in the chain from `first`, if it ends.
    pub fn entries_from(&self, bytes: &[u8], first: Block) -> usize {
        let len = self.orphans().run(first).map_or(1, |run| run.len.into());
        self.follow(first).take(len).map(|block| self.named_slots(bytes, block).count()).sum()
    }

    /// Whether a chain leads to a block that was written, and that only nextFreeBlock excludes.
    pub fn leads_beyond(&self, bytes: &[u8], owner: Owner) -> bool {
        let End::OutOfRange(block) = self.chain(owner).end else { return false };
        (self.limit.max(Block::FIRST)..self.image_end).contains(&block) && {
            let sector = &bytes[self.geometry.sector(block)];
            is_zero(BLOCK_RESERVED.slice(sector)) && !is_blank(sector)
        }
    }

    /// Whether a chain ends properly, and agrees with its entry's size.
    pub fn is_sound_chain(&self, owner: Owner) -> bool {
        let chain = self.chain(owner);
        let fits = |id: EntryId| match self.is_directory(id) {
            true => {
                self.record(id).size
                    == self.revision.directory_size(self.catalog.children(id).len())
            }
            false => self.fits(self.record(id).size, chain.len.into()),
        };
        chain.end == End::Null && owner.entry().is_none_or(fits)
    }

    /// The top and the used blocks that the volume would have if nextFreeBlock set no limit.
    pub fn unbounded(&self, bytes: &[u8]) -> Option<&(Block, usize)> {
        let read = || {
            let superblock = Superblock { next_free: self.image_end, ..self.superblock };
            let volume = Self::read(
                bytes,
                self.geometry,
                self.revision,
                superblock,
                &ScanOptions::default(),
            )
            .ok()?;
            // A stray pointer into blank space does not count, and a tail that is cut off does.
            let is_complete = volume.count_agrees();
            let is_real = |&block: &Block| {
                let has_neighbour = !volume.is_unowned(Block(block.0 - 1));
                !volume.is_unowned(block)
                    && (volume.looks_written(bytes, block) || is_complete || has_neighbour)
            };
            let mut top = volume.limit.below().rfind(is_real).map_or(Block::FIRST, Block::after);
            while !is_complete && volume.is_valid(top) && volume.looks_written(bytes, top) {
                top = top.after();
            }
            Some((top, volume.used))
        };
        self.memo.unbounded.get_or_init(read).as_ref()
    }

    /// The first block above all that have an owner or look written.
    pub fn written_top(&self, bytes: &[u8]) -> Block {
        let written = self.limit.below().rfind(|&block| self.looks_written(bytes, block));
        self.orphans().top.max(written.map_or(Block::FIRST, Block::after))
    }

    /// Whether activeBlockCount says that no unowned block was in use.
    pub fn count_agrees(&self) -> bool {
        self.superblock.active == FIXED_SECTORS + self.used
    }
}
