//! Where the `indexed` revision keeps what the others do not have.

use crate::volume::format::nicefs::layout::{
    Block, FIRST_BLOCK, Geometry, NEXT_BLOCK, SUPERBLOCK_LEN, Slot,
};
use crate::volume::fs::Area::{Chain, Header};
use crate::volume::fs::Field;
use crate::volume::fs::FieldKind::{self, Reserved};

pub(super) const FIRST: Block = Block(1);
pub(super) const FIRST_STORAGE: Field = Field { name: "firstStorage", ..FIRST_BLOCK };

// An index block: a link, and then numbers up to its end.
pub(super) const NEXT_INDEX: Field = Field { name: "nextIndex", ..NEXT_BLOCK };
pub(super) const NUMBER: Field = Field::new("dataBlock", FieldKind::Pointer, Chain, 0, 2);

/// A block number as it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Pointer {
    pub offset: usize,
    pub target: Block,
}

/// The bytes of an index block.
pub(in crate::volume::format::nicefs) fn index_block(
    geometry: Geometry,
    next: Block,
    numbers: impl Iterator<Item = Block>,
) -> Vec<u8> {
    let mut bytes: Vec<u8> =
        [next].into_iter().chain(numbers).flat_map(|block| block.0.to_be_bytes()).collect();
    bytes.resize(geometry.sector_len, 0);
    bytes
}

impl Geometry {
    /// The data blocks that a file or a directory of this size needs.
    pub(super) fn needed(self, is_directory: bool, size: u32) -> usize {
        match is_directory {
            true => (size as usize).div_ceil(self.slots_per_block()),
            false => self.blocks_for_size(size),
        }
    }

    pub(super) fn needed_by(self, slot: &Slot) -> usize {
        self.needed(slot.is_directory(), slot.size())
    }

    /// Whether a file of this size may have a spare data block.
    pub(super) fn ends_with_a_block(self, size: u32) -> bool {
        (size as usize).is_multiple_of(self.sector_len)
    }

    /// The offset of the number at `place` in the index block `index`.
    pub(in crate::volume::format::nicefs) fn number_offset(
        self,
        index: Block,
        place: usize,
    ) -> usize {
        self.sector(index).start + NEXT_INDEX.width + place * NUMBER.width
    }

    /// The numbers of `index` from `place` on, which should all be 0.
    pub(super) fn unused_numbers(self, index: Block, place: usize) -> Field {
        let offset = self.number_offset(index, place);
        Field::new("unused", Reserved, Chain, offset, self.sector(index).end - offset)
    }

    /// What follows the superblock in sector 2, as far as an image of `image_len` bytes has it.
    pub(super) fn superblock_padding(self, image_len: usize) -> Field {
        let offset = self.sector_len + SUPERBLOCK_LEN;
        Field::new("padding", Reserved, Header, offset, image_len.min(2 * self.sector_len) - offset)
    }
}
