//! Where a C compiler puts the fields of the two EMBFS structs.
//!
//! The offsets are worked out from the declarations and an alignment rule, not from a table.

use std::sync::LazyLock;

use crate::base::dialect::Dialect;

pub(super) const INODES: usize = 12;
pub(super) const POINTERS: usize = 8;
pub(super) const NAME_BYTES: usize = 128;
pub(super) const RESERVED_BYTES: usize = 462;

/// One way to compile the structs.
pub(super) struct Layout {
    /// The value of the dialect key `layout`.
    pub name: &'static str,
    pub lba_bits: u32,
    pub superblock: SuperblockFields,
    pub inode: InodeFields,
}

/// The default comes first.
static LAYOUTS: LazyLock<[Layout; 5]> = LazyLock::new(|| {
    [
        Layout::new("natural", 28, 8),
        Layout::new("natural", 48, 8),
        Layout::new("packed", 28, 1),
        Layout::new("packed", 48, 1),
        Layout::new("i386", 48, 4),
    ]
});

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
    pub acl_creat: Field,
    pub acl_delet: Field,
    pub size: usize,
}

impl Layout {
    /// `alignment` is the greatest that any field gets.
    fn new(name: &'static str, lba_bits: u32, alignment: usize) -> Self {
        let lba_bytes = if lba_bits == 28 { 4 } else { 8 };
        let mut fields = Struct { alignment, end: 0 };
        let superblock = SuperblockFields {
            magic: fields.integer(2),
            num_inodes: fields.integer(4),
            part_size: fields.integer(4),
            part_used: fields.integer(4),
            version: fields.integer(4),
            sector_size: fields.integer(2),
            inode_start: fields.integer(lba_bytes),
            inode_end: fields.integer(lba_bytes),
            reserved: fields.skip(1, 16).array(1, RESERVED_BYTES),
            size: fields.end.next_multiple_of(lba_bytes.min(alignment)),
        };
        let mut fields = Struct { alignment, end: 0 };
        let inode = InodeFields {
            size_virt: fields.skip(1, NAME_BYTES).integer(2),
            size_phys: fields.integer(2),
            pointers: fields.array(lba_bytes, POINTERS),
            checksum: fields.integer(2),
            flags: fields.integer(2),
            acl_creat: fields.integer(lba_bytes),
            acl_delet: fields.skip(lba_bytes, 1).integer(lba_bytes),
            size: fields.end,
        };
        Self { name, lba_bits, superblock, inode }
    }

    /// The layouts that `pins` allow. `i386` implies its own `lba`.
    pub fn allowed(pins: &Dialect) -> impl Iterator<Item = &'static Self> {
        let (name, lba_bits) = (pins.get("layout"), pins.number("lba"));
        LAYOUTS.iter().filter(move |layout| {
            let lba_fits = lba_bits.is_none_or(|bits| bits == u64::from(layout.lba_bits));
            name.is_none_or(|name| name == layout.name) && (lba_fits || name == Some("i386"))
        })
    }

    pub fn of(dialect: &Dialect) -> &'static Self {
        Self::allowed(dialect).next().unwrap_or(&LAYOUTS[0])
    }

    pub fn superblock_sectors(&self, sector_size: usize) -> u64 {
        self.superblock.size.div_ceil(sector_size) as u64
    }

    pub fn table_sectors(&self, sector_size: usize) -> u64 {
        (INODES * self.inode.size).div_ceil(sector_size) as u64
    }
}

/// A struct being laid out, field by field.
struct Struct {
    alignment: usize,
    end: usize,
}

impl Struct {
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
        let superblocks = LAYOUTS.each_ref().map(|layout| &layout.superblock).map(|s| {
            [
                s.num_inodes.offset,
                s.sector_size.offset,
                s.inode_end.offset,
                s.reserved.offset,
                s.size,
            ]
        });
        let inodes = LAYOUTS.each_ref().map(|layout| &layout.inode).map(|i| {
            [i.pointers.offset, i.flags.offset, i.acl_creat.offset, i.acl_delet.offset, i.size]
        });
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
            [
                [132, 166, 168, 176, 180],
                [136, 202, 208, 224, 232],
                [132, 166, 168, 176, 180],
                [132, 198, 200, 216, 224],
                [132, 198, 200, 216, 224]
            ]
        );
    }
}
