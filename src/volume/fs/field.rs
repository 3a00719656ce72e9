//! The field map: where each number and name lies, and who owns each byte.

use std::ops::Range;

use super::EntryId;
use crate::base::patch::{Workspace, Write};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ByteOrder {
    Little,
    Big,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FieldKind {
    Magic,
    /// A version, byte order or entry type.
    Tag,
    /// An address in the format's own unit; see [`super::Usage`].
    Pointer,
    Size,
    Count,
    Flags,
    Checksum,
    /// Bytes of any length, not a number.
    Name,
    /// Bytes of any length, not a number.
    Reserved,
}

/// The kind of structure that a field is part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Area {
    Header,
    /// A directory or an inode table.
    Table,
    /// A block of a file or directory.
    Chain,
    FreeList,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    /// As the format's author calls it.
    pub name: &'static str,
    pub kind: FieldKind,
    pub area: Area,
    pub offset: usize,
    pub width: usize,
    pub order: ByteOrder,
    /// A number takes the low `bits` bits of its bytes; any above belong to another field.
    pub bits: u32,
    /// The entry that the field describes.
    pub owner: Option<EntryId>,
}

impl Field {
    pub const fn new(
        name: &'static str,
        kind: FieldKind,
        area: Area,
        offset: usize,
        width: usize,
    ) -> Self {
        let bits = if width < 8 { width as u32 * 8 } else { 64 };
        Self { name, kind, area, offset, width, order: ByteOrder::Big, bits, owner: None }
    }

    /// This field in the structure that starts at `base`.
    pub const fn at(self, base: usize) -> Self {
        Self { offset: base + self.offset, ..self }
    }

    pub const fn ordered(self, order: ByteOrder) -> Self {
        Self { order, ..self }
    }

    pub const fn low_bits(self, bits: u32) -> Self {
        Self { bits, ..self }
    }

    pub const fn of(self, owner: EntryId) -> Self {
        Self { owner: Some(owner), ..self }
    }

    pub const fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.width
    }

    pub fn slice<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.range()]
    }

    pub fn is_number(&self) -> bool {
        !matches!(self.kind, FieldKind::Name | FieldKind::Reserved)
    }

    /// The largest number that fits.
    pub const fn max(&self) -> u64 {
        u64::MAX >> (64 - self.bits)
    }

    #[inline(always)]
    fn raw(&self, bytes: &[u8]) -> u64 {
        let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        // The usual widths need no loop, which matters where the width is not a constant.
        let big_endian = match bytes[self.range()] {
            [a, b] => u16::from_be_bytes([a, b]).into(),
            [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
            [a, b, c, d, e, f, g, h] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
            ref other => other.iter().fold(0, append),
        };
        match self.order {
            ByteOrder::Big => big_endian,
            ByteOrder::Little => big_endian.swap_bytes() >> (64 - 8 * self.width.clamp(1, 8)),
        }
    }

    #[inline(always)]
    pub fn get(&self, bytes: &[u8]) -> u64 {
        self.raw(bytes) & self.max()
    }

    /// The write that stores the low bits of `value` and keeps any neighbour in the same bytes.
    pub fn write(&self, bytes: &[u8], value: u64) -> Write {
        Write { offset: self.offset, bytes: self.encode(bytes, value)[..self.width].to_vec() }
    }

    pub fn set(&self, bytes: &mut [u8], value: u64) {
        let encoded = self.encode(bytes, value);
        bytes[self.range()].copy_from_slice(&encoded[..self.width]);
    }

    pub fn store(&self, image: &mut Workspace<'_>, value: u64) {
        let encoded = self.encode(image, value);
        image.write(self.offset, &encoded[..self.width]);
    }

    fn encode(&self, bytes: &[u8], value: u64) -> [u8; 8] {
        let raw = self.raw(bytes) & !self.max() | value & self.max();
        match self.order {
            ByteOrder::Little => raw.to_le_bytes(),
            ByteOrder::Big => (raw << (64 - 8 * self.width)).to_be_bytes(),
        }
    }

    /// Storing `value`, as a phrase for a report.
    pub fn describe_change(&self, bytes: &[u8], value: u64) -> String {
        let (name, offset) = (self.name, self.offset);
        match self.kind {
            FieldKind::Magic if self.width > 4 => "write the signature again".to_owned(),
            FieldKind::Magic => "write the magic number again".to_owned(),
            _ if !self.is_number() => format!("clear the {name} bytes at 0x{offset:x}"),
            _ => format!("change {name} at byte 0x{offset:x} from {} to {value}", self.get(bytes)),
        }
    }

    /// Every value that differs from the stored one in a single bit.
    pub fn one_bit_away(&self, bytes: &[u8]) -> impl Iterator<Item = u64> + use<> {
        let value = self.get(bytes);
        (0..self.bits).map(move |bit| value ^ 1 << bit)
    }
}

/// What a stretch of the image is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RegionKind {
    Header,
    /// A directory or an inode table.
    Table,
    /// A block that lists the blocks of a file or a directory.
    Index,
    /// A file's contents or a link's target, with any block header and slack.
    Data,
    /// On a free list.
    Free,
    /// Set aside for something else, such as boot code.
    Reserved,
    /// Should have an owner, and has none.
    Leaked,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub range: Range<usize>,
    pub kind: RegionKind,
    pub owner: Option<EntryId>,
}

/// Everything here lies inside the image, however damaged that is.
#[derive(Clone, Debug)]
pub(crate) struct Map {
    /// Every field of every structure that could be reached.
    pub fields: Vec<Field>,
    /// One for each block or extent; those of one owner, and of the free list, in chain order.
    /// They overlap where the image is damaged. Bytes in none are unused.
    pub regions: Vec<Region>,
}

impl Map {
    pub fn with_capacity(fields: usize, regions: usize) -> Self {
        Self { fields: Vec::with_capacity(fields), regions: Vec::with_capacity(regions) }
    }
}
