//! Where things lie in a NiceFS image of one sector size and revision.

use std::borrow::Cow;
use std::ops::Range;

use super::{LEADING_SECTORS, Revision, SLOT_BYTES};
use crate::testing::model::Flaw;
use crate::testing::model::bytes::{Endian, first_nonzero, until_nul};
use crate::testing::model::flaw::message;

// Offsets in the superblock.
const NEXT_FREE_BLOCK: usize = 8;
pub(super) const FREE_LIST: usize = 10;
pub(super) const ACTIVE_BLOCK_COUNT: usize = 12;
pub(super) const ROOT_ENTRY: usize = 14;

// Offsets in an entry, which starts with its name.
pub(super) const NAME_BYTES: usize = 16;
pub(super) const SIZE_AND_MODE: usize = 16;
pub(super) const FIRST_BLOCK: usize = 19;
pub(super) const ENTRY_RESERVED: usize = 21;

pub(super) const DIRECTORY_BIT: u32 = 8;

/// A block's number. Sector 3 is block 1 in the `indexed` revision, and block 3 in the others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Block(pub usize);

pub(super) const NULL: Block = Block(0);

/// What is left of a name field once every NUL is taken out.
pub(super) fn name_in(field: &[u8]) -> Cow<'_, [u8]> {
    let start = until_nul(field);
    if first_nonzero(field, start.len(), field.len() - start.len()).is_none() {
        return start.into();
    }
    field.iter().copied().filter(|&byte| byte != 0).collect()
}

/// The mode and the size that share three bytes of an entry.
pub(super) fn mode_and_size(packed: usize) -> (u32, usize) {
    ((packed >> 20) as u32, packed % (1 << 20))
}

/// An image that has a whole superblock, and every block below `nextFreeBlock`.
#[derive(Clone, Copy)]
pub(super) struct Volume<'a> {
    pub image: &'a [u8],
    /// Also where the superblock starts.
    pub sector_size: usize,
    pub revision: Revision,
    /// The block in sector 3.
    pub first: Block,
    pub next_free: Block,
    /// How many blocks there are, the never-used ones included.
    pub blocks: usize,
}

impl<'a> Volume<'a> {
    pub fn new(image: &'a [u8], sector_size: usize, revision: Revision) -> Result<Self, Flaw> {
        let length = image.len();
        let sectors = (length / sector_size).min(revision.most_sectors());
        let blocks = sectors.checked_sub(LEADING_SECTORS).ok_or_else(|| {
            let message = message!("the image ends after {length} bytes, inside sector 2");
            Flaw::ruling(sector_size, message)
        })?;
        let first = if revision == Revision::Indexed { 1 } else { LEADING_SECTORS + 1 };
        let (field, end) = (sector_size + NEXT_FREE_BLOCK, first + blocks);
        let next_free = Endian::Big.unsigned(image, field, 2) as usize;
        if !(first..=end).contains(&next_free) {
            let message = message!(
                "nextFreeBlock is {next_free}, but with {sectors} sectors it must be from {first} to {end}"
            );
            return Err(Flaw::ruling(field, message));
        }
        let (first, next_free) = (Block(first), Block(next_free));
        Ok(Self { image, sector_size, revision, first, next_free, blocks })
    }

    #[inline]
    pub fn number(&self, offset: usize, width: usize) -> usize {
        Endian::Big.unsigned(self.image, offset, width) as usize
    }

    pub fn block_at(&self, field: usize) -> Block {
        Block(self.number(field, 2))
    }

    pub fn start_of(&self, block: Block) -> usize {
        (LEADING_SECTORS + block.0 - self.first.0) * self.sector_size
    }

    /// The bytes of `block` that follow its first `header`.
    pub fn area(&self, block: Block, header: usize) -> Range<usize> {
        let start = self.start_of(block);
        start + header..start + self.sector_size
    }

    /// The chain whose first number is stored at `field`. It must have been claimed, which shows
    /// that it is legal and ends.
    pub fn chain(self, mut field: usize) -> impl Iterator<Item = Block> {
        std::iter::from_fn(move || {
            let block = Some(self.block_at(field)).filter(|&block| block != NULL)?;
            field = self.start_of(block);
            Some(block)
        })
    }

    pub fn is_named(&self, slot: usize) -> bool {
        self.image[slot..slot + NAME_BYTES] != [0; NAME_BYTES]
    }

    /// Where each slot in `area` starts that has a name.
    pub fn named_slots(self, area: Range<usize>) -> impl Iterator<Item = usize> {
        area.step_by(SLOT_BYTES).filter(move |&slot| self.is_named(slot))
    }
}
