//! Where a C compiler puts the fields of the two EMBFS structs.
//!
//! The offsets are worked out from the declarations and an alignment rule, not from a table.

use crate::dialect::Dialect;
use crate::model::reading::allows;

pub(super) const INODES: usize = 12;
pub(super) const POINTERS: usize = 8;
pub(super) const NAME_BYTES: usize = 128;
pub(super) const RESERVED_BYTES: usize = 462;

/// One way to compile the structs.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// The value of the dialect key `layout`.
    pub name: &'static str,
    pub lba_bits: u32,
    /// The greatest alignment that any field gets.
    alignment: usize,
}

/// The default comes first.
const LAYOUTS: [Layout; 5] = [
    Layout { name: "natural", lba_bits: 28, alignment: 8 },
    Layout { name: "natural", lba_bits: 48, alignment: 8 },
    Layout { name: "packed", lba_bits: 28, alignment: 1 },
    Layout { name: "packed", lba_bits: 48, alignment: 1 },
    Layout { name: "i386", lba_bits: 48, alignment: 4 },
];

/// The place of an integer field, or of the first element of an array.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub offset: usize,
    pub width: usize,
}

impl Field {
    /// This field of a struct that starts at `base`.
    pub fn at(self, base: usize) -> Self {
        Self { offset: base + self.offset, ..self }
    }

    pub fn element(self, index: usize) -> Self {
        self.at(index * self.width)
    }
}

pub(super) struct SuperblockFields {
    pub magic: Field,
    pub num_inodes: Field,
    pub part_size: Field,
    pub part_used: Field,
    pub version: Field,
    pub sector_size: Field,
    pub inode_start: Field,
    pub inode_end: Field,
    pub reserved: Field,
    pub size: usize,
}

pub(super) struct InodeFields {
    pub size_virt: Field,
    pub size_phys: Field,
    pub pointers: Field,
    pub checksum: Field,
    pub flags: Field,
    pub size: usize,
}

impl Layout {
    /// The layouts that `pins` allow. `i386` implies its own `lba`.
    pub fn allowed(pins: &Dialect) -> impl Iterator<Item = Self> {
        let lba_is_implied = pins.get("layout") == Some("i386");
        LAYOUTS.into_iter().filter(move |layout| {
            let lba_fits = pins.number("lba").is_none_or(|bits| bits == u64::from(layout.lba_bits));
            allows(pins, "layout", layout.name) && (lba_fits || lba_is_implied)
        })
    }

    pub fn of(dialect: &Dialect) -> Self {
        Self::allowed(dialect).next().unwrap_or(LAYOUTS[0])
    }

    fn lba_bytes(self) -> usize {
        if self.lba_bits == 28 { 4 } else { 8 }
    }

    pub fn superblock(self) -> SuperblockFields {
        let mut fields = Struct::new(self);
        SuperblockFields {
            magic: fields.integer(2),
            num_inodes: fields.integer(4),
            part_size: fields.integer(4),
            part_used: fields.integer(4),
            version: fields.integer(4),
            sector_size: fields.integer(2),
            inode_start: fields.integer(self.lba_bytes()),
            inode_end: fields.integer(self.lba_bytes()),
            reserved: fields.skip(1, 16).array(1, RESERVED_BYTES),
            size: fields.end.next_multiple_of(self.lba_bytes().min(self.alignment)),
        }
    }

    pub fn inode(self) -> InodeFields {
        let mut fields = Struct::new(self);
        InodeFields {
            size_virt: fields.skip(1, NAME_BYTES).integer(2),
            size_phys: fields.integer(2),
            pointers: fields.array(self.lba_bytes(), POINTERS),
            checksum: fields.integer(2),
            flags: fields.integer(2),
            size: fields.skip(self.lba_bytes(), 3).end,
        }
    }

    pub fn superblock_sectors(self, sector_size: usize) -> u64 {
        self.superblock().size.div_ceil(sector_size) as u64
    }

    pub fn table_sectors(self, sector_size: usize) -> u64 {
        (INODES * self.inode().size).div_ceil(sector_size) as u64
    }
}

/// A struct being laid out, field by field.
struct Struct {
    alignment: usize,
    end: usize,
}

impl Struct {
    fn new(layout: Layout) -> Self {
        Self { alignment: layout.alignment, end: 0 }
    }

    fn array(&mut self, width: usize, length: usize) -> Field {
        let offset = self.end.next_multiple_of(width.min(self.alignment));
        self.end = offset + width * length;
        Field { offset, width }
    }

    fn integer(&mut self, width: usize) -> Field {
        self.array(width, 1)
    }

    fn skip(&mut self, width: usize, length: usize) -> &mut Self {
        self.array(width, length);
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_are_those_that_gcc_gives() {
        let superblocks = LAYOUTS.map(Layout::superblock).map(|s| {
            [
                s.num_inodes.offset,
                s.sector_size.offset,
                s.inode_end.offset,
                s.reserved.offset,
                s.size,
            ]
        });
        let inodes =
            LAYOUTS.map(Layout::inode).map(|i| [i.pointers.offset, i.flags.offset, i.size]);
        assert_eq!(
            superblocks,
            [
                [4, 20, 28, 48, 512],
                [4, 20, 32, 56, 520],
                [2, 18, 24, 44, 506],
                [2, 18, 28, 52, 514],
                [4, 20, 32, 56, 520]
            ]
        );
        assert_eq!(
            inodes,
            [[132, 166, 180], [136, 202, 232], [132, 166, 180], [132, 198, 224], [132, 198, 224]]
        );
    }
}
