//! Where EMBFS keeps things, for each way that a compiler lays out its structs.

use std::fmt;
use std::ops::Range;

use super::dialect::{InodeCount, LbaWidth, Packing};
use crate::base::dialect::Dialect;
use crate::volume::fs::Area::{Header, Table};
use crate::volume::fs::FieldKind::{
    Checksum, Count, Flags, Magic, Name, Pointer, Reserved, Size, Tag,
};
use crate::volume::fs::bytes::to_offset;
use crate::volume::fs::{Area, ByteOrder, Choice, Field, FieldKind};

pub(super) const INODES: usize = 12;
pub(super) const POINTERS: usize = 8;
pub(super) const NAME_LEN: usize = 128;
pub(super) const MAX_SIZE: usize = i16::MAX as usize;
pub(super) const MAX_SECTORS: u64 = i32::MAX as u64;

impl InodeCount {
    /// What s_num_inodes should be.
    pub fn of(self, used: usize) -> u64 {
        (if self == Self::Total { INODES } else { used }) as u64
    }
}

/// A sector number, counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Lba(pub u64);

impl fmt::Display for Lba {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The superblock's fields, and an inode's from its own start.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub order: ByteOrder,
    pub width: LbaWidth,
    pub packing: Packing,

    pub magic: Field,
    pub num_inodes: Field,
    pub part_size: Field,
    pub part_used: Field,
    pub version: Field,
    pub sector_size: Field,
    pub inode_start: Field,
    pub inode_end: Field,
    pub label: Field,
    pub reserved: Field,
    pub superblock_len: usize,

    pub name: Field,
    pub size_virt: Field,
    pub size_phys: Field,
    pub pointers: [Field; POINTERS],
    pub checksum: Field,
    pub flags: Field,
    pub acls: [Field; 3],
    pub inode_len: usize,
}

/// The default comes first.
static ALL: [Layout; 10] = {
    use {ByteOrder::*, LbaWidth::*, Packing::*};
    [
        Layout::new(Little, Narrow, Natural),
        Layout::new(Little, Wide, Natural),
        Layout::new(Little, Narrow, Packed),
        Layout::new(Little, Wide, Packed),
        Layout::new(Little, Wide, I386),
        Layout::new(Big, Narrow, Natural),
        Layout::new(Big, Wide, Natural),
        Layout::new(Big, Narrow, Packed),
        Layout::new(Big, Wide, Packed),
        Layout::new(Big, Wide, I386),
    ]
};

/// Places fields one after another as a C compiler does.
struct Struct {
    area: Area,
    order: ByteOrder,
    max_alignment: usize,
    end: usize,
}

impl Struct {
    const fn field(&mut self, name: &'static str, kind: FieldKind, width: usize) -> Field {
        let is_array = matches!(kind, Name | Reserved);
        let offset = if is_array { self.end } else { self.aligned(width) };
        self.end = offset + width;
        Field::new(name, kind, self.area, offset, width).ordered(self.order)
    }

    const fn aligned(&self, width: usize) -> usize {
        self.end.next_multiple_of(if width < self.max_alignment {
            width
        } else {
            self.max_alignment
        })
    }
}

impl Layout {
    const fn new(order: ByteOrder, width: LbaWidth, packing: Packing) -> Self {
        let lba = if matches!(width, LbaWidth::Narrow) { 4 } else { 8 };
        let max_alignment = match packing {
            Packing::Natural => 8,
            Packing::Packed => 1,
            Packing::I386 => 4,
        };
        let mut s = Struct { area: Header, order, max_alignment, end: 0 };
        let mut i = Struct { area: Table, order, max_alignment, end: 0 };
        Self {
            order,
            width,
            packing,
            magic: s.field("s_block_mag", Magic, 2),
            num_inodes: s.field("s_num_inodes", Count, 4),
            part_size: s.field("s_part_size", Size, 4),
            part_used: s.field("s_part_used", Count, 4),
            version: s.field("s_version", Tag, 4),
            sector_size: s.field("s_sector_sz", Size, 2),
            inode_start: s.field("s_inode_start", Pointer, lba),
            inode_end: s.field("s_inode_end", Pointer, lba),
            label: s.field("s_name", Name, 16),
            reserved: s.field("s_reserved", Reserved, 462),
            superblock_len: s.aligned(lba),
            name: i.field("i_name", Name, NAME_LEN),
            size_virt: i.field("i_size_virt", Size, 2),
            size_phys: i.field("i_size_phys", Size, 2),
            pointers: [
                i.field("i_offset[0]", Pointer, lba),
                i.field("i_offset[1]", Pointer, lba),
                i.field("i_offset[2]", Pointer, lba),
                i.field("i_offset[3]", Pointer, lba),
                i.field("i_offset[4]", Pointer, lba),
                i.field("i_offset[5]", Pointer, lba),
                i.field("i_offset[6]", Pointer, lba),
                i.field("i_offset[7]", Pointer, lba),
            ],
            checksum: i.field("i_checksum", Checksum, 2),
            flags: i.field("i_flags_perms", Flags, 2),
            acls: [
                i.field("i_acl_creat", Flags, lba),
                i.field("i_acl_edit", Flags, lba),
                i.field("i_acl_delet", Flags, lba),
            ],
            inode_len: i.aligned(lba),
        }
    }

    pub fn allowed(pins: &Dialect) -> impl Iterator<Item = &'static Self> + Clone {
        let (order, width, packing) =
            (ByteOrder::pinned(pins), LbaWidth::pinned(pins), Packing::pinned(pins));
        ALL.iter().filter(move |layout| {
            order.is_none_or(|order| order == Some(layout.order))
                && width.is_none_or(|width| width == Some(layout.width))
                && packing.is_none_or(|packing| packing == Some(layout.packing))
        })
    }

    /// A 16-bit field. Knowing the width makes this several times as quick as [`Field::get`].
    #[inline(always)]
    pub fn short(&self, field: &Field, bytes: &[u8]) -> u16 {
        Field { width: 2, bits: 16, order: self.order, ..*field }.get(bytes) as u16
    }

    /// A 32-bit field, likewise.
    #[inline(always)]
    pub fn int(&self, field: &Field, bytes: &[u8]) -> u32 {
        Field { width: 4, bits: 32, order: self.order, ..*field }.get(bytes) as u32
    }

    fn read_pointers(&self, inode: &[u8]) -> [Lba; POINTERS] {
        let bytes = &inode[self.pointers[0].offset..];
        let numbers: [u64; POINTERS] = match (self.width, self.order) {
            (LbaWidth::Narrow, ByteOrder::Little) => decode(bytes, u32::from_le_bytes),
            (LbaWidth::Narrow, ByteOrder::Big) => decode(bytes, u32::from_be_bytes),
            (LbaWidth::Wide, ByteOrder::Little) => decode(bytes, u64::from_le_bytes),
            (LbaWidth::Wide, ByteOrder::Big) => decode(bytes, u64::from_be_bytes),
        };
        numbers.map(Lba)
    }

    pub fn dialect(&self) -> Dialect {
        self.order.noted(self.width.noted(self.packing.noted(Dialect::new())))
    }

    /// The first LBA that is too wide.
    pub fn lba_limit(&self) -> u64 {
        if self.width == LbaWidth::Narrow { 1 << 28 } else { 1 << 48 }
    }
}

fn decode<const WIDTH: usize, N: Into<u64>>(
    bytes: &[u8],
    number: impl Fn([u8; WIDTH]) -> N,
) -> [u64; POINTERS] {
    let fields = &bytes.as_chunks().0[..POINTERS];
    std::array::from_fn(|index| number(fields[index]).into())
}

/// A layout with a sector size and a place for the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Geometry {
    pub layout: &'static Layout,
    pub sector_len: usize,
    pub table: Lba,
}

impl Geometry {
    pub fn superblock_sectors(self) -> u64 {
        self.layout.superblock_len.div_ceil(self.sector_len) as u64
    }

    pub fn table_sectors(self) -> u64 {
        (INODES * self.layout.inode_len).div_ceil(self.sector_len) as u64
    }

    /// The first LBA after the 12 inodes.
    pub fn table_end(self) -> Lba {
        Lba(self.table.0.saturating_add(self.table_sectors()))
    }

    /// Whether the table follows the superblock, and all of it lies in `len` bytes.
    pub fn fits(self, len: usize) -> bool {
        let end = self
            .table
            .0
            .saturating_mul(self.sector_len as u64)
            .saturating_add((INODES * self.layout.inode_len) as u64);
        self.table.0 >= self.superblock_sectors() && end <= len as u64
    }

    pub fn sectors(self, len: usize) -> u64 {
        (len / self.sector_len) as u64
    }

    pub fn sector(self, lba: Lba) -> Range<usize> {
        let start = to_offset(lba.0.saturating_mul(self.sector_len as u64));
        start..start + self.sector_len
    }

    /// The offsets of the 12 inodes.
    pub fn inodes(self) -> impl Iterator<Item = usize> + Clone {
        (0..INODES).map(move |index| self.sector(self.table).start + index * self.layout.inode_len)
    }

    pub fn max_file_size(self) -> usize {
        MAX_SIZE.min(POINTERS * self.sector_len)
    }
}

/// The superblock's numbers, as unsigned as they are stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Superblock {
    pub magic: u64,
    pub num_inodes: u64,
    pub part_size: u64,
    pub part_used: u64,
    pub version: u64,
    pub sector_size: u64,
    pub inode_start: Lba,
    pub inode_end: Lba,
}

impl Superblock {
    pub fn read(bytes: &[u8], layout: &Layout) -> Self {
        Self {
            magic: layout.short(&layout.magic, bytes).into(),
            num_inodes: layout.int(&layout.num_inodes, bytes).into(),
            part_size: layout.int(&layout.part_size, bytes).into(),
            part_used: layout.int(&layout.part_used, bytes).into(),
            version: layout.int(&layout.version, bytes).into(),
            sector_size: layout.short(&layout.sector_size, bytes).into(),
            inode_start: Lba(layout.inode_start.get(bytes)),
            inode_end: Lba(layout.inode_end.get(bytes)),
        }
    }

    pub fn numbers(&self, layout: &Layout) -> [(Field, u64); 8] {
        [
            (layout.magic, self.magic),
            (layout.num_inodes, self.num_inodes),
            (layout.part_size, self.part_size),
            (layout.part_used, self.part_used),
            (layout.version, self.version),
            (layout.sector_size, self.sector_size),
            (layout.inode_start, self.inode_start.0),
            (layout.inode_end, self.inode_end.0),
        ]
    }

    /// The superblock with an empty label.
    pub fn encode(&self, layout: &Layout) -> Vec<u8> {
        let mut bytes = vec![0; layout.superblock_len];
        self.numbers(layout).into_iter().for_each(|(field, value)| field.set(&mut bytes, value));
        bytes
    }
}

/// The part of an inode that describes the contents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Inode {
    pub offset: usize,
    pub size: i16,
    pub sector_count: i16,
    pub pointers: [Lba; POINTERS],
    pub checksum: u16,
}

impl Inode {
    pub fn read(bytes: &[u8], layout: &Layout, offset: usize) -> Self {
        let bytes = &bytes[offset..];
        Self {
            offset,
            size: layout.short(&layout.size_virt, bytes) as i16,
            sector_count: layout.short(&layout.size_phys, bytes) as i16,
            pointers: layout.read_pointers(bytes),
            checksum: layout.short(&layout.checksum, bytes),
        }
    }

    /// Each field in the image, with its value.
    pub fn numbers(&self, layout: &Layout) -> impl Iterator<Item = (Field, u64)> + use<> {
        let scalars = [
            (layout.size_virt, self.size as u16),
            (layout.size_phys, self.sector_count as u16),
            (layout.checksum, self.checksum),
        ];
        let pointers = layout.pointers.into_iter().zip(self.pointers.map(|lba| lba.0));
        let offset = self.offset;
        scalars
            .into_iter()
            .map(|(field, value)| (field, value.into()))
            .chain(pointers)
            .map(move |(field, value)| (field.at(offset), value))
    }

    /// The pointers in use. Where i_size_phys is absurd, those before the first 0.
    pub fn sectors(&self) -> &[Lba] {
        let stated = usize::try_from(self.sector_count).ok().filter(|&count| count <= POINTERS);
        &self.pointers
            [..stated.unwrap_or_else(|| self.pointers.iter().take_while(|lba| lba.0 != 0).count())]
    }

    pub fn with_size(self, size: i16) -> Self {
        Self { size, ..self }
    }

    pub fn with_sector_count(self, sector_count: i16) -> Self {
        Self { sector_count, ..self }
    }

    pub fn len(&self) -> usize {
        self.size.max(0) as usize
    }

    pub fn has_sound_sizes(&self, sector_len: usize) -> bool {
        self.sectors().len() as i16 == self.sector_count
            && self.size >= 0
            && self.len() <= self.sectors().len() * sector_len
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_are_those_of_gcc() {
        let offsets = |l: &Layout| {
            let superblock =
                [l.num_inodes, l.sector_size, l.inode_start, l.inode_end, l.label, l.reserved];
            let inode = [l.pointers[0], l.checksum, l.acls[0]];
            (
                superblock.map(|field| field.offset),
                l.superblock_len,
                inode.map(|field| field.offset),
                l.inode_len,
            )
        };
        assert_eq!(offsets(&ALL[0]), ([4, 20, 24, 28, 32, 48], 512, [132, 164, 168], 180));
        assert_eq!(offsets(&ALL[1]), ([4, 20, 24, 32, 40, 56], 520, [136, 200, 208], 232));
        assert_eq!(offsets(&ALL[2]), ([2, 18, 20, 24, 28, 44], 506, [132, 164, 168], 180));
        assert_eq!(offsets(&ALL[3]), ([2, 18, 20, 28, 36, 52], 514, [132, 196, 200], 224));
        assert_eq!(offsets(&ALL[4]), ([4, 20, 24, 32, 40, 56], 520, [132, 196, 200], 224));
    }
}
