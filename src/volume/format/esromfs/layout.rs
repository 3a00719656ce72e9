//! Where esromfs keeps things.

use std::ops::Range;

use crate::base::dialect::Dialect;
use crate::base::tree::Kind;
use crate::volume::fs::Area::{Header as InHeader, Table};
use crate::volume::fs::FieldKind::{Count, Flags, Magic, Name, Pointer, Size, Tag};
use crate::volume::fs::{ByteOrder, Choice, Field, choice};

// The header.
pub(super) const MAGIC: Field = Field::new("magic", Magic, InHeader, 0, 4);
pub(super) const BYTE_ORDER: Field = Field::new("endianness", Tag, InHeader, 4, 1);
pub(super) const VERSION: Field = Field::new("version", Tag, InHeader, 5, 1);
pub(super) const FS_SIZE: Field = Field::new("size", Size, InHeader, 6, 4);
pub(super) const ROOT_SIZE: Field = Field::new("root size", Size, InHeader, 10, 4);
pub(super) const ROOT_ADDRESS: Field = Field::new("root address", Pointer, InHeader, 14, 4);
pub(super) const LABEL_LEN: Field = Field::new("label length", Size, InHeader, 18, 1);
pub(super) const LABEL: Field = Field::new("label", Name, InHeader, 19, 0);

// A directory, and an entry in it.
pub(super) const COUNT: Field = Field::new("entry count", Count, Table, 0, 4);
pub(super) const TYPE: Field = Field::new("type", Tag, Table, 0, 1);
pub(super) const SIZE: Field = Field::new("size", Size, Table, 1, 4);
pub(super) const ADDRESS: Field = Field::new("address", Pointer, Table, 5, 4);
pub(super) const ATTRIBUTES: Field = Field::new("attributes", Flags, Table, 9, 1);
pub(super) const NAME_LEN: Field = Field::new("name length", Size, Table, 10, 1);
pub(super) const NAME: Field = Field::new("name", Name, Table, 11, 0);

pub(super) const MAX_NAME: usize = 255;
pub(super) const MAX_FS_SIZE: u64 = FS_SIZE.max();
pub(super) const EXECUTABLE: u8 = 1;
pub(super) const DEFAULT_LABEL: &[u8] = b"esromfs";

/// By type number.
pub(super) const KINDS: [Kind; 3] = [Kind::File, Kind::Directory, Kind::Link];

pub(super) fn type_of(kind: Kind) -> u8 {
    match kind {
        Kind::File => 0,
        Kind::Directory => 1,
        Kind::Link => 2,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MagicOrder {
    Little,
    Swapped,
}

choice!(
    MagicOrder,
    "magic-order",
    "whether a big-endian image swaps its magic number too",
    Little = "little",
    Swapped = "swapped"
);

impl MagicOrder {
    pub fn bytes(self) -> [u8; 4] {
        const NUMBER: u32 = 0x322f_8f3b;
        match self {
            Self::Little => NUMBER.to_le_bytes(),
            Self::Swapped => NUMBER.to_be_bytes(),
        }
    }
}

/// What a directory's size measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DirSize {
    Bytes,
    Body,
    Entries,
}

choice!(
    DirSize,
    "dir-size",
    "whether a directory's size is in bytes, in bytes without the count, or in entries",
    Bytes = "bytes",
    Body = "body",
    Entries = "entries"
);

impl DirSize {
    /// The size of a directory of `entries` that takes `len` bytes.
    pub fn of(self, len: usize, entries: usize) -> u32 {
        match self {
            Self::Bytes => len as u32,
            Self::Body => (len - COUNT.width) as u32,
            Self::Entries => entries as u32,
        }
    }
}

/// Everything that a dialect decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Style {
    pub order: ByteOrder,
    pub magic: MagicOrder,
    pub dir_size: DirSize,
}

impl Style {
    pub fn dialect(self) -> Dialect {
        self.dir_size.noted(self.magic.noted(self.order.noted(Dialect::new())))
    }

    pub fn order_tag(self) -> u8 {
        u8::from(self.order == ByteOrder::Big)
    }
}

/// An address and a size as stored. Either may lie outside the image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Extent {
    pub address: u32,
    pub size: u32,
}

impl Extent {
    pub fn of(range: Range<usize>) -> Self {
        Self { address: range.start as u32, size: range.len() as u32 }
    }

    pub fn start(self) -> usize {
        self.address as usize
    }

    pub fn end(self) -> u64 {
        u64::from(self.address) + u64::from(self.size)
    }

    /// The part that lies in an image of `len` bytes.
    pub fn within(self, len: usize) -> Range<usize> {
        self.start().min(len)..self.end().min(len as u64) as usize
    }
}

/// The header's numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub size: u32,
    pub root: Extent,
    pub label_len: u8,
}

impl Header {
    pub fn read(bytes: &[u8], order: ByteOrder) -> Self {
        let number = |field: Field| field.ordered(order).get(bytes) as u32;
        Self {
            size: number(FS_SIZE),
            root: Extent { address: number(ROOT_ADDRESS), size: number(ROOT_SIZE) },
            label_len: bytes[LABEL_LEN.offset],
        }
    }

    pub fn len(self) -> usize {
        LABEL.offset + usize::from(self.label_len)
    }

    /// The header up to its label.
    pub fn encode(self, style: Style) -> [u8; LABEL.offset] {
        let mut bytes = [0; LABEL.offset];
        bytes[MAGIC.range()].copy_from_slice(&style.magic.bytes());
        bytes[BYTE_ORDER.offset] = style.order_tag();
        bytes[LABEL_LEN.offset] = self.label_len;
        for (field, value) in
            [(FS_SIZE, self.size), (ROOT_SIZE, self.root.size), (ROOT_ADDRESS, self.root.address)]
        {
            field.ordered(style.order).set(&mut bytes, value.into());
        }
        bytes
    }
}

/// An entry as it is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct RawEntry<'a> {
    pub type_tag: u8,
    pub extent: Extent,
    pub attributes: u8,
    pub stored_name: &'a [u8],
}

impl<'a> RawEntry<'a> {
    /// The entry at the start of `bytes`, if all of it is there.
    #[inline]
    pub fn read(bytes: &'a [u8], order: ByteOrder) -> Option<Self> {
        let (fixed, rest) = bytes.split_first_chunk::<{ NAME.offset }>()?;
        let number = |field: Field| field.ordered(order).get(fixed) as u32;
        Some(Self {
            type_tag: fixed[TYPE.offset],
            extent: Extent { address: number(ADDRESS), size: number(SIZE) },
            attributes: fixed[ATTRIBUTES.offset],
            stored_name: rest.get(..fixed[NAME_LEN.offset].into())?,
        })
    }

    pub fn len(&self) -> usize {
        NAME.offset + self.stored_name.len()
    }

    pub fn kind(&self) -> Option<Kind> {
        KINDS.get(usize::from(self.type_tag)).copied()
    }

    /// The name without the NUL that ends a C string.
    pub fn name(&self) -> &'a [u8] {
        self.stored_name.strip_suffix(b"\0").unwrap_or(self.stored_name)
    }

    /// The least that must exist for the entry to be readable.
    pub fn end(&self) -> u64 {
        match self.kind() {
            Some(Kind::Directory) => u64::from(self.extent.address) + COUNT.width as u64,
            _ if self.extent.size == 0 => 0,
            _ => self.extent.end(),
        }
    }

    fn encode_into(&self, out: &mut Vec<u8>, order: ByteOrder) {
        let mut fixed = [0; NAME.offset];
        fixed[TYPE.offset] = self.type_tag;
        SIZE.ordered(order).set(&mut fixed, self.extent.size.into());
        ADDRESS.ordered(order).set(&mut fixed, self.extent.address.into());
        fixed[ATTRIBUTES.offset] = self.attributes;
        fixed[NAME_LEN.offset] = self.stored_name.len() as u8;
        out.extend_from_slice(&fixed);
        out.extend_from_slice(self.stored_name);
    }
}

/// The entries that follow the count at `address`, with their offsets, however many it promises.
pub(super) fn entries_after(
    bytes: &[u8],
    address: usize,
    order: ByteOrder,
) -> impl Iterator<Item = (usize, RawEntry<'_>)> {
    let mut next = address + COUNT.width;
    std::iter::from_fn(move || {
        let (offset, entry) = (next, RawEntry::read(bytes.get(next..)?, order)?);
        next += entry.len();
        Some((offset, entry))
    })
}

pub(super) fn encode_directory<'a>(
    entries: impl ExactSizeIterator<Item = RawEntry<'a>>,
    order: ByteOrder,
) -> Vec<u8> {
    let mut table = vec![0; COUNT.width];
    COUNT.ordered(order).set(&mut table, entries.len() as u64);
    entries.for_each(|entry| entry.encode_into(&mut table, order));
    table
}
