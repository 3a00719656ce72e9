//! How far the volume reaches, whatever nextFreeBlock says.

use super::super::read::Volume;
use crate::volume::format::nicefs::layout::{BLOCK_RESERVED, Block, Superblock};
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::ScanOptions;
use crate::volume::fs::bytes::{is_blank, is_zero};

impl Volume {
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
        let superblock = Superblock { next_free: self.image_end, ..self.superblock };
        let volume = Self::read(
            bytes,
            self.geometry,
            self.scheme.revision,
            superblock,
            &ScanOptions::default(),
        )
        .ok()?;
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
