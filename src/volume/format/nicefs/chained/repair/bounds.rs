//! How far the volume reaches, whatever nextFreeBlock says.

use super::super::read::Volume;
use crate::volume::format::nicefs::layout::{BLOCK_RESERVED, Block};
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::bytes::{is_blank, is_zero};

impl Volume {
    /// What else nextFreeBlock may have been, if it is impossible, or shuts out blocks in use, or
    /// takes in blocks that never were.
    pub fn other_bounds(&self, bytes: &[u8]) -> Option<Vec<Block>> {
        let (stored, written) = (self.superblock.next_free, self.written_top(bytes));
        let is_possible = stored == self.limit;
        let is_cut = !is_possible && self.owners().any(|owner| self.is_cut_off(owner));
        if is_cut && written == self.image_end {
            return None;
        }
        let shut_out = self.limit..self.image_end;
        let is_shut_out =
            |owner| matches!(self.chain(owner).end, End::OutOfRange(it) if shut_out.contains(&it));
        let raised = self.owners().any(is_shut_out).then(|| self.unbounded_top(bytes)).flatten();
        let may_be_high =
            |top: &Block| !is_possible || (Block::FIRST.after()..stored).contains(top);
        let least = raised
            .filter(|&top| top > self.limit)
            .or_else(|| Some(self.top()).filter(may_be_high))?;
        let written = written.max(least);
        let is_allowed = |&value: &Block| {
            let is_flip = (value.0 ^ stored.0).is_power_of_two();
            // Blocks that were written may be a lost file, unless the count says that none is lost.
            let loses_nothing = match is_possible && value < stored {
                true => {
                    value == written
                        && written == least
                        && self.count_agrees()
                        && (is_flip || self.is_blank_from(bytes, value))
                }
                false => value >= written || self.count_agrees(),
            };
            (least..=self.image_end).contains(&value) && (is_flip || !is_cut) && loses_nothing
        };
        Some(stored.one_bit_away().chain([least, written]).filter(is_allowed).collect())
    }

    /// Whether a chain leads to a block that was written, and that only nextFreeBlock excludes.
    pub fn leads_beyond(&self, bytes: &[u8], owner: Owner) -> bool {
        let End::OutOfRange(block) = self.chain(owner).end else { return false };
        (self.limit.max(Block::FIRST)..self.image_end).contains(&block) && {
            let sector = &bytes[self.geometry.sector(block)];
            is_zero(BLOCK_RESERVED.slice(sector)) && !is_blank(sector)
        }
    }

    /// The top that the volume would have if nextFreeBlock set no limit.
    pub fn unbounded_top(&self, bytes: &[u8]) -> Option<Block> {
        let volume = self.widened(bytes)?;
        // A stray pointer into blank space does not count, and a tail that is cut off does.
        let is_complete = volume.count_agrees();
        let is_real = |&block: &Block| {
            let has_neighbour = !volume.is_unowned(block.before());
            !volume.is_unowned(block)
                && (volume.looks_written(bytes, block) || is_complete || has_neighbour)
        };
        let mut top = volume.legal_blocks().rfind(is_real).map_or(Block::FIRST, Block::after);
        while !is_complete && volume.is_legal(top) && volume.looks_written(bytes, top) {
            top = top.after();
        }
        Some(top)
    }

    /// The first block above all that have an owner or look written.
    pub fn written_top(&self, bytes: &[u8]) -> Block {
        let written = self.legal_blocks().rfind(|&block| self.looks_written(bytes, block));
        self.top().max(written.map_or(Block::FIRST, Block::after))
    }
}
