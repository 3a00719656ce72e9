//! Where the fields of the two EMBFS structs lie, worked out as a C compiler would.

use std::ops::Range;

use crate::base::dialect::Dialect;
use crate::testing::generate::place::{Endian, Slot, sector_size};

pub(crate) const INODES: usize = 12;
pub(crate) const POINTERS: usize = 8;
pub(crate) const NAME_BYTES: usize = 128;

#[derive(Clone, Debug)]
pub(crate) struct Superblock {
    pub magic: Slot,
    pub num_inodes: Slot,
    pub part_size: Slot,
    pub part_used: Slot,
    pub version: Slot,
    pub sector_size: Slot,
    pub inode_start: Slot,
    pub inode_end: Slot,
    pub label: Range<usize>,
    pub reserved: Range<usize>,
    pub size: usize,
}

/// The name comes first, at offset 0.
#[derive(Clone, Debug)]
pub(crate) struct Inode {
    pub size_virt: Slot,
    pub size_phys: Slot,
    /// The first of the array.
    pub pointer: Slot,
    pub checksum: Slot,
    pub flags: Slot,
    pub acls: Range<usize>,
    pub size: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub superblock: Superblock,
    pub inode: Inode,
    pub sector: usize,
}

impl Layout {
    pub fn of(dialect: &Dialect) -> Self {
        let layout = dialect.get("layout");
        let lba = if dialect.get("lba") == Some("48") || layout == Some("i386") { 8 } else { 4 };
        let alignment = match layout {
            Some("packed") => 1,
            Some("i386") => 4,
            _ => lba,
        };
        Self {
            superblock: superblock(Struct { end: 0, alignment }, lba),
            inode: inode(Struct { end: NAME_BYTES, alignment }, lba),
            sector: sector_size(dialect, 128..=16384),
        }
    }

    pub fn superblock_sectors(&self) -> usize {
        self.superblock.size.div_ceil(self.sector)
    }

    pub fn table_sectors(&self) -> usize {
        (INODES * self.inode.size).div_ceil(self.sector)
    }
}

impl Inode {
    /// Marks `inode` as free or as in use, and changes as little else as a driver would.
    pub fn mark(&self, inode: &mut [u8], is_used: bool, dialect: &Dialect) {
        let (endian, rule) = (Endian::of(dialect), dialect.get("free-inode").unwrap_or("name"));
        let creat = Slot::new(self.acls.start, self.pointer.width);
        let has_creator = creat.load(inode, endian) != 0;
        match (rule, rule.strip_prefix("flag").and_then(|bit| bit.parse::<u32>().ok())) {
            (_, Some(bit)) => {
                let others = self.flags.load(inode, endian) & !(1 << bit);
                self.flags.store(inode, endian, others | u64::from(is_used) << bit);
            }
            ("acl", _) if is_used && !has_creator => {
                creat.store(inode, endian, 1);
                creat.nth(2).store(inode, endian, 0);
            }
            ("acl", _) if has_creator => creat.nth(2).store(inode, endian, (!is_used).into()),
            ("name", _) if !is_used => inode[0] = 0,
            ("erased", _) if !is_used => inode[0] = 0xff,
            _ => {}
        }
    }
}

fn superblock(mut fields: Struct, lba: usize) -> Superblock {
    Superblock {
        magic: fields.integer(2),
        num_inodes: fields.integer(4),
        part_size: fields.integer(4),
        part_used: fields.integer(4),
        version: fields.integer(4),
        sector_size: fields.integer(2),
        inode_start: fields.integer(lba),
        inode_end: fields.integer(lba),
        label: fields.array(1, 16),
        reserved: fields.array(1, 462),
        size: fields.size(),
    }
}

fn inode(mut fields: Struct, lba: usize) -> Inode {
    Inode {
        size_virt: fields.integer(2),
        size_phys: fields.integer(2),
        pointer: Slot::new(fields.array(lba, POINTERS).start, lba),
        checksum: fields.integer(2),
        flags: fields.integer(2),
        acls: fields.array(lba, 3),
        size: fields.size(),
    }
}

/// A struct whose members are being declared one after another.
struct Struct {
    end: usize,
    /// The most that any member is aligned to.
    alignment: usize,
}

impl Struct {
    fn array(&mut self, width: usize, count: usize) -> Range<usize> {
        let start = self.end.next_multiple_of(width.min(self.alignment));
        self.end = start + width * count;
        start..self.end
    }

    fn integer(&mut self, width: usize) -> Slot {
        Slot::new(self.array(width, 1).start, width)
    }

    fn size(&self) -> usize {
        self.end.next_multiple_of(self.alignment)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_offsets_that_gcc_gives() {
        for (lba, layout, expected) in [
            (28, "natural", [28, 512, 132, 164, 168, 180]),
            (48, "natural", [32, 520, 136, 200, 208, 232]),
            (28, "packed", [24, 506, 132, 164, 168, 180]),
            (48, "packed", [28, 514, 132, 196, 200, 224]),
            (48, "i386", [32, 520, 132, 196, 200, 224]),
        ] {
            let Layout { superblock, inode, .. } =
                Layout::of(&Dialect::new().with("lba", lba).with("layout", layout));
            let found = [
                superblock.inode_end.offset,
                superblock.size,
                inode.pointer.offset,
                inode.checksum.offset,
                inode.acls.start,
                inode.size,
            ];
            assert_eq!(found, expected, "{lba} {layout}");
        }
    }
}
