//! Where NiceFS keeps things.

use std::fmt;
use std::ops::Range;

use crate::base::dialect::Dialect;
use crate::volume::fs::Area::{Chain, Header, Table};
use crate::volume::fs::FieldKind::{Count, Flags, Magic, Name, Pointer, Reserved, Size};
use crate::volume::fs::{Choice, Field, Setting, Values, choice};

pub(super) const SIGNATURE: &[u8; 8] = b"NiceFS1\0";

// The superblock, from the start of sector 2.
pub(super) const MAGIC: Field = Field::new("header", Magic, Header, 0, 8);
pub(super) const NEXT_FREE: Field = Field::new("nextFreeBlock", Pointer, Header, 8, 2);
pub(super) const FREE_LIST: Field = Field::new("freeList", Pointer, Header, 10, 2);
pub(super) const ACTIVE_COUNT: Field = Field::new("activeBlockCount", Count, Header, 12, 2);
const ROOT_ENTRY: usize = 14;
pub(super) const SUPERBLOCK_LEN: usize = ROOT_ENTRY + ENTRY_LEN;

// An entry. The mode is the high half of the size's first byte.
pub(super) const NAME: Field = Field::new("name", Name, Table, 0, 16);
pub(super) const MODE: Field = Field::new("fileMode", Flags, Table, 16, 1);
pub(super) const SIZE: Field = Field::new("fileSize", Size, Table, 16, 3).low_bits(20);
pub(super) const FIRST_BLOCK: Field = Field::new("firstBlock", Pointer, Table, 19, 2);
pub(super) const ENTRY_RESERVED: Field = Field::new("reserved", Reserved, Table, 21, 11);
pub(super) const ENTRY_LEN: usize = 32;

// A block.
pub(super) const NEXT_BLOCK: Field = Field::new("nextBlock", Pointer, Chain, 0, 2);
pub(super) const BLOCK_RESERVED: Field = Field::new("reserved", Reserved, Chain, 2, 30);
pub(super) const BLOCK_HEADER_LEN: usize = 32;

pub(super) const MAX_SIZE: u32 = SIZE.max() as u32;
pub(super) const PERMISSIONS: u8 = 7;
pub(super) const DIRECTORY: u8 = 8;
/// The boot sector and the superblock, which activeBlockCount includes in a volume of chains.
pub(super) const FIXED_SECTORS: usize = 2;
/// One less than the highest nextFreeBlock.
pub(super) const MAX_SECTORS: usize = 65_534;

/// The default comes first.
pub(super) const SECTOR_SIZES: [usize; 7] = [512, 64, 128, 256, 1024, 2048, 4096];
pub(super) const SECTOR_SIZE: Setting = Setting {
    key: "sector-size",
    values: Values::PowersOfTwo(64, 4096),
    default: Some("512"),
    help: "bytes in a sector",
};

pub(super) const INDEXED: &str = "indexed";
pub(super) const REVISION: Setting =
    Setting { values: Values::Words(&["counted", "slotted", INDEXED]), ..Revision::SETTING };

/// How an entry leads to its blocks, which decides how blocks are numbered and laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scheme {
    /// Each block points to the next, as in both [`Revision`]s.
    Chained,
    Indexed,
}

impl Scheme {
    pub fn pinned(pins: &Dialect) -> Option<Self> {
        let word = pins.get(REVISION.key)?;
        Some(if word == INDEXED { Self::Indexed } else { Self::Chained })
    }
}

/// The two revisions of chains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Revision {
    Counted,
    Slotted,
}

choice!(
    Revision,
    "revision",
    "which of the author's three designs the volume follows",
    Counted = "counted",
    Slotted = "slotted"
);

impl Revision {
    /// The size to store for a directory of `entries`.
    pub fn directory_size(self, entries: usize) -> u32 {
        match self {
            Self::Counted => entries.min(MAX_SIZE as usize) as u32,
            Self::Slotted => 0,
        }
    }
}

/// The number of a block. In a volume of chains that is its sector's number, counted from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Block(pub u16);

impl Block {
    pub const NULL: Self = Self(0);
    /// In a volume of chains.
    pub const FIRST: Self = Self(3);

    #[inline(always)]
    pub fn read(pointer: Field, bytes: &[u8]) -> Self {
        Self(pointer.get(bytes) as u16)
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn is_null(self) -> bool {
        self == Self::NULL
    }

    pub fn after(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    pub fn before(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    pub fn one_bit_away(self) -> impl Iterator<Item = Block> {
        (0..u16::BITS).map(move |bit| Self(self.0 ^ 1 << bit))
    }

    /// The data blocks below this one, in a volume of chains.
    pub fn below(self) -> impl DoubleEndedIterator<Item = Block> + Clone {
        (Self::FIRST.0..self.0).map(Self)
    }
}

impl From<Block> for u64 {
    fn from(block: Block) -> u64 {
        block.0.into()
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Geometry {
    pub sector_len: usize,
    pub scheme: Scheme,
}

/// The sector sizes that `pins` allow.
pub(super) fn sector_sizes(pins: &Dialect) -> impl Iterator<Item = usize> + Clone + use<> {
    let pinned = pins.number(SECTOR_SIZE.key);
    SECTOR_SIZES.into_iter().filter(move |&len| pinned.is_none_or(|it| it == len as u64))
}

impl Geometry {
    /// Those of `scheme` that `pins` allow.
    pub fn allowed(scheme: Scheme, pins: &Dialect) -> impl Iterator<Item = Self> + Clone + use<> {
        let is_allowed = Scheme::pinned(pins).is_none_or(|pinned| pinned == scheme);
        sector_sizes(pins)
            .filter(move |_| is_allowed)
            .map(move |sector_len| Self { sector_len, scheme })
    }

    fn header_len(self) -> usize {
        if self.scheme == Scheme::Chained { BLOCK_HEADER_LEN } else { 0 }
    }

    /// The sectors that have no block number, and that activeBlockCount leaves out.
    pub fn unnumbered(self) -> usize {
        if self.scheme == Scheme::Chained { 0 } else { FIXED_SECTORS }
    }

    pub fn payload_len(self) -> usize {
        self.sector_len - self.header_len()
    }

    pub fn slots_per_block(self) -> usize {
        self.payload_len() / ENTRY_LEN
    }

    pub fn blocks_for_size(self, size: u32) -> usize {
        size.div_ceil(self.payload_len() as u32) as usize
    }

    /// How many data blocks an index block lists, after its link.
    pub fn numbers_per_index(self) -> usize {
        self.sector_len / NEXT_BLOCK.width - 1
    }

    /// The index blocks that it takes to list `count` data blocks. Chains need none.
    pub fn indexes_for(self, count: usize) -> usize {
        if self.scheme == Scheme::Chained { 0 } else { count.div_ceil(self.numbers_per_index()) }
    }

    /// The bytes of a file that lie in its last block.
    pub fn tail_len(self, size: u32) -> usize {
        size.checked_sub(1).map_or(0, |last| last as usize % self.payload_len() + 1)
    }

    /// The sectors that an image of `len` bytes offers.
    pub fn sectors(self, len: usize) -> usize {
        (len / self.sector_len).min(MAX_SECTORS + self.unnumbered())
    }

    /// The first block that an image of `len` bytes does not have.
    pub fn end(self, len: usize) -> Block {
        Block((self.sectors(len) + 1).saturating_sub(self.unnumbered()) as u16)
    }

    /// Where a field of the superblock lies.
    pub fn superblock(self, field: Field) -> Field {
        field.at(self.sector_len)
    }

    pub fn root_slot(self) -> usize {
        self.sector_len + ROOT_ENTRY
    }

    pub fn sector(self, block: Block) -> Range<usize> {
        let end = (block.index() + self.unnumbered()) * self.sector_len;
        end - self.sector_len..end
    }

    /// The block in which the byte at `offset` lies.
    pub fn block_at(self, offset: usize) -> Block {
        Block((offset / self.sector_len + 1).saturating_sub(self.unnumbered()) as u16)
    }

    pub fn payload(self, block: Block) -> Range<usize> {
        let sector = self.sector(block);
        sector.start + self.header_len()..sector.end
    }

    pub fn next_pointer(self, block: Block) -> Field {
        NEXT_BLOCK.at(self.sector(block).start)
    }

    /// The offsets of a directory block's slots.
    pub fn slots(self, block: Block) -> impl Iterator<Item = usize> + Clone {
        self.payload(block).step_by(ENTRY_LEN)
    }
}

/// The 32 bytes of a directory slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Slot(pub [u8; ENTRY_LEN]);

impl Slot {
    pub fn new(name: &[u8], mode: u8, size: u32, first: Block) -> Self {
        let mut slot = Self::default().named(name).with_mode(mode);
        SIZE.set(&mut slot.0, size.into());
        FIRST_BLOCK.set(&mut slot.0, first.into());
        slot
    }

    /// A directory with every permission.
    pub fn directory(name: &[u8], size: u32, first: Block) -> Self {
        Self::new(name, DIRECTORY | PERMISSIONS, size, first)
    }

    pub fn read(bytes: &[u8], offset: usize) -> Self {
        let mut slot = Self::default();
        slot.0.copy_from_slice(&bytes[offset..offset + ENTRY_LEN]);
        slot
    }

    pub fn named(mut self, name: &[u8]) -> Self {
        self.0[NAME.range()].fill(0);
        self.0[..name.len()].copy_from_slice(name);
        self
    }

    pub fn with_mode(mut self, mode: u8) -> Self {
        self.0[MODE.offset] = mode << 4 | self.0[MODE.offset] & 0x0f;
        self
    }

    pub fn is_named(&self) -> bool {
        self.0[NAME.range()] != [0; NAME.width]
    }

    /// The name without its NULs, kept in `buffer`.
    #[inline]
    pub fn name<'a>(&self, buffer: &'a mut [u8; NAME.width]) -> &'a [u8] {
        const ONES: u128 = u128::MAX / 0xff;
        buffer.copy_from_slice(NAME.slice(&self.0));
        // Nearly every name has NULs only at its end, which shows without a look at each byte.
        let word = u128::from_le_bytes(*buffer);
        let first_nul = (word.wrapping_sub(ONES) & !word & ONES << 7).trailing_zeros() / 8;
        if first_nul + word.leading_zeros() / 8 == NAME.width as u32 {
            return &buffer[..first_nul as usize];
        }
        let mut len = 0;
        for &byte in NAME.slice(&self.0) {
            buffer[len] = byte;
            len += usize::from(byte != 0);
        }
        &buffer[..len]
    }

    pub fn mode(&self) -> u8 {
        self.0[MODE.offset] >> 4
    }

    pub fn is_directory(&self) -> bool {
        self.mode() & DIRECTORY != 0
    }

    pub fn size(&self) -> u32 {
        SIZE.get(&self.0) as u32
    }

    pub fn first(&self) -> Block {
        Block::read(FIRST_BLOCK, &self.0)
    }

    pub fn reserved_is_zero(&self) -> bool {
        self.0[ENTRY_RESERVED.range()] == [0; ENTRY_RESERVED.width]
    }
}

/// The superblock after its signature.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Superblock {
    pub next_free: Block,
    pub free_list: Block,
    pub active: usize,
    pub root: Slot,
}

impl Superblock {
    pub fn read(bytes: &[u8], geometry: Geometry) -> Self {
        Self {
            next_free: Block::read(geometry.superblock(NEXT_FREE), bytes),
            free_list: Block::read(geometry.superblock(FREE_LIST), bytes),
            active: geometry.superblock(ACTIVE_COUNT).get(bytes) as usize,
            root: Slot::read(bytes, geometry.root_slot()),
        }
    }

    /// Whether nothing but the signature seems to be left of it.
    pub fn is_wiped(&self) -> bool {
        matches!((self.root.first().0, self.active), (0, 0) | (0xffff, 0xffff))
    }

    pub fn encode(&self) -> [u8; SUPERBLOCK_LEN] {
        let mut bytes = [0; SUPERBLOCK_LEN];
        bytes[MAGIC.range()].copy_from_slice(SIGNATURE);
        NEXT_FREE.set(&mut bytes, self.next_free.into());
        FREE_LIST.set(&mut bytes, self.free_list.into());
        ACTIVE_COUNT.set(&mut bytes, self.active as u64);
        bytes[ROOT_ENTRY..].copy_from_slice(&self.root.0);
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_loses_its_nuls_wherever_they_are() {
        for (pattern, letter) in (0..=u16::MAX).zip([1, 0x80, 0xff].into_iter().cycle()) {
            let stored =
                Vec::from_iter((0..NAME.width).map(|bit| (pattern >> bit & 1) as u8 * letter));
            let expected = vec![letter; pattern.count_ones() as usize];
            assert_eq!(Slot::default().named(&stored).name(&mut Default::default()), expected);
        }
    }
}
