//! The geometry that an EMBFS superblock states.

use std::ops::Range;

use super::free_inode::FreeInode;
use super::layout::{Field, INODES, RESERVED_BYTES, SuperblockFields};
use super::view::{TableEnd, View};
use crate::base::dialect::Dialect;
use crate::testing::model::Flaw;
use crate::testing::model::bytes::first_nonzero;
use crate::testing::model::flaw::{Message, message};

/// A superblock whose table lies inside its partition.
#[derive(Clone)]
pub(super) struct Superblock<'a> {
    pub view: View<'a>,
    pub fields: &'static SuperblockFields,
    pub sector_size: usize,
    pub part_size: u64,
    /// The sectors of the superblock itself.
    pub sectors: u64,
    /// The sectors set aside for the inodes.
    pub table: Range<u64>,
    table_end: TableEnd,
    pub free_inode: FreeInode,
}

impl<'a> Superblock<'a> {
    /// A superblock that keeps to `pins` and whose partition lies inside the image.
    pub fn read(view: View<'a>, table_end: TableEnd, pins: &Dialect) -> Result<Self, Flaw> {
        let superblock = Self::stated(view, table_end)?;
        superblock.check_not_truncated()?;
        superblock.check_pins(pins)?;
        superblock.with_free_inode(pins).ok_or_else(|| Flaw::no_dialect(pins))
    }

    /// A superblock that makes sense with either table end, even if the image is truncated.
    pub fn sound(view: View<'a>, pins: &Dialect) -> Option<Self> {
        view.table_ends(&Dialect::new())
            .find_map(|table_end| Self::stated(view, table_end).ok())
            .filter(|_| view.has_legal_inode_count())?
            .with_free_inode(pins)
    }

    fn with_free_inode(self, pins: &Dialect) -> Option<Self> {
        let free_inode = match pins.get("free-inode") {
            Some(name) => FreeInode::named(name)?,
            None => FreeInode::evident(&self),
        };
        Some(Self { free_inode, ..self })
    }

    fn stated(view: View<'a>, table_end: TableEnd) -> Result<Self, Flaw> {
        let fields = &view.layout.superblock;
        let sector_size = view.sector_size.ok_or_else(|| {
            let stored = view.signed(fields.sector_size);
            let message = message!("s_sector_sz is {stored}, not a power of two from 128 to 16384");
            Flaw::ruling(fields.sector_size.offset, message)
        })?;
        let stored = view.signed(fields.part_size);
        let part_size = u64::try_from(stored).map_err(|_| {
            let message = message!("s_part_size is {stored}, which is no size");
            Flaw::spec(fields.part_size.offset, message)
        })?;
        let sectors = view.layout.superblock_sectors(sector_size);
        let end = view.inode_end.saturating_add(u64::from(table_end == TableEnd::Inclusive));
        let table = view.inode_start..end;
        let free_inode = FreeInode::Name;
        let superblock =
            Self { view, fields, sector_size, part_size, sectors, table, table_end, free_inode };
        superblock.check_table()?;
        Ok(superblock)
    }

    /// Where a table with no spare sectors would end.
    fn least_table_end(&self) -> u64 {
        self.table.start + self.view.layout.table_sectors(self.sector_size)
    }

    /// The whole sectors of the image.
    pub fn sectors_present(&self) -> u64 {
        (self.view.image.len() / self.sector_size) as u64
    }

    /// The sector `lba`, which the caller has found to be present.
    pub fn sector(&self, lba: u64) -> &'a [u8] {
        &self.view.image[lba as usize * self.sector_size..][..self.sector_size]
    }

    /// Where each inode starts that the image has all of.
    pub fn inodes(&self) -> impl DoubleEndedIterator<Item = usize> + use<'a> {
        let (image, size) = (self.view.image, self.view.layout.inode.size);
        let table = usize::try_from(self.table.start * self.sector_size as u64);
        let table = table.unwrap_or(usize::MAX);
        let present = (image.len().saturating_sub(table) / size).min(INODES);
        (0..present).map(move |index| table + index * size)
    }

    /// Those of [`Self::inodes`] that are not free.
    pub fn used_inodes(&self) -> impl DoubleEndedIterator<Item = usize> + use<'a> {
        let (view, rule) = (self.view, self.free_inode);
        self.inodes().filter(move |&inode| rule.keeps(&view, inode))
    }

    /// Why no file may have the sector `lba`, as the end of a sentence.
    pub fn illegal_data_sector(&self, lba: u64) -> Option<Message> {
        let (part_size, lba_bits) = (self.part_size, self.view.layout.lba_bits);
        if lba >= part_size {
            Some(message!("but s_part_size is {part_size}"))
        } else if lba >> lba_bits != 0 {
            Some(message!("which has more than {lba_bits} bits"))
        } else if lba < self.sectors {
            Some(message!("which is in the superblock"))
        } else if self.table.contains(&lba) {
            Some(message!("which is in the range of the inode table"))
        } else {
            None
        }
    }

    fn check_not_truncated(&self) -> Result<(), Flaw> {
        let (stored, present) = (self.part_size, self.sectors_present());
        if stored > present {
            let message =
                message!("s_part_size is {stored}, but the image has {present} whole sectors");
            return Err(Flaw::ruling(self.fields.part_size.offset, message));
        }
        Ok(())
    }

    fn check_table(&self) -> Result<(), Flaw> {
        let Range { start, end } = self.table;
        let (first, part_size) = (self.sectors, self.part_size);
        if !(first..part_size).contains(&start) {
            let message = message!(
                "s_inode_start is {start}, but the superblock ends at LBA {first} and the partition at {part_size}"
            );
            return Err(Flaw::ruling(self.fields.inode_start.offset, message));
        }
        if end > part_size {
            return Err(self.end_flaw(message!("which passes s_part_size ({part_size})")));
        }
        if end < self.least_table_end() {
            return Err(self.range_flaw());
        }
        Ok(())
    }

    fn end_flaw(&self, reason: Message) -> Flaw {
        let (stored, meaning) = (self.view.inode_end, self.table_end.name());
        let message = message!("s_inode_end ({meaning}) is {stored}, {reason}");
        Flaw::ruling(self.fields.inode_end.offset, message)
    }

    fn range_flaw(&self) -> Flaw {
        let (first, last) = (self.table.start, self.least_table_end() - 1);
        self.end_flaw(message!("but 12 inodes fill LBAs {first} to {last}"))
    }

    /// The dialect keys that are fields of the superblock: key, field's name, field and value.
    fn stated_keys(&self) -> [(&'static str, &'static str, Field, u64); 4] {
        let &SuperblockFields { magic, version, sector_size, inode_start, .. } = self.fields;
        [
            ("magic", "s_block_mag", magic, self.view.unsigned(magic)),
            ("version", "s_version", version, self.view.unsigned(version)),
            ("sector-size", "s_sector_sz", sector_size, self.sector_size as u64),
            ("inode-start", "s_inode_start", inode_start, self.table.start),
        ]
    }

    fn check_pins(&self, pins: &Dialect) -> Result<(), Flaw> {
        for (key, name, field, stored) in self.stated_keys() {
            if let Some(pinned) = pins.number(key).filter(|&pinned| pinned != stored) {
                let message = message!("{name} is {stored}, but the dialect has {key}={pinned}");
                return Err(Flaw::ruling(field.offset, message));
            }
        }
        Ok(())
    }

    /// Every dialect key that is settled before the files are read.
    pub fn dialect(&self) -> Dialect {
        let assumed = Dialect::new()
            .with_static("endian", self.view.endian.name())
            .with_static("free-inode", self.free_inode.name())
            .with_static("lba", self.view.layout.lba_bits.to_string())
            .with_static("layout", self.view.layout.name)
            .with_static("inode-end", self.table_end.name());
        let stated = self.stated_keys().into_iter();
        stated
            .fold(assumed, |dialect, (key, .., value)| dialect.with_static(key, value.to_string()))
    }

    /// The warnings of a superblock whose files take `file_sectors`.
    pub fn warnings(&self, file_sectors: u64) -> Vec<Flaw> {
        let mut warnings = Vec::new();
        if self.table.end > self.least_table_end() {
            warnings.push(self.range_flaw());
        }
        let stored = self.view.signed(self.fields.part_used);
        let used = self.sectors + (self.table.end - self.table.start) + file_sectors;
        if u64::try_from(stored) != Ok(used) {
            let message = message!(
                "s_part_used is {stored}, but the superblock, the table and the files take {used} sectors"
            );
            warnings.push(Flaw::ruling(self.fields.part_used.offset, message));
        }
        if let Some(byte) =
            first_nonzero(self.view.image, self.fields.reserved.offset, RESERVED_BYTES)
        {
            warnings.push(Flaw::ruling(byte, message!("s_reserved is not all 0")));
        }
        warnings
    }
}
