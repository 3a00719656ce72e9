//! The geometry that an EMBFS superblock states.

use std::ops::Range;

use super::layout::{Field, INODES, Layout, RESERVED_BYTES, SuperblockFields};
use crate::dialect::Dialect;
use crate::model::Flaw;
use crate::model::bytes::{Endian, first_nonzero};

pub(super) fn legal_sector_size(size: u64) -> Option<usize> {
    (size.is_power_of_two() && (128..=16_384).contains(&size)).then_some(size as usize)
}

/// An image, taken to have one byte order and layout.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub image: &'a [u8],
    pub endian: Endian,
    pub layout: &'static Layout,
    /// A field that is taken to hold another number than it does.
    pub supposed: Option<(Field, u64)>,
}

impl View<'_> {
    pub fn unsigned(&self, field: Field) -> u64 {
        match self.supposed {
            Some((changed, number)) if changed.offset == field.offset => number,
            _ => self.endian.unsigned(self.image, field.offset, field.width),
        }
    }

    pub fn signed(&self, field: Field) -> i64 {
        self.endian.signed(self.image, field.offset, field.width)
    }

    pub fn has_superblock(&self) -> bool {
        self.image.len() >= self.layout.superblock.size
    }

    /// How many fields of the superblock make no sense in this view.
    pub fn implausibility(&self) -> usize {
        if !self.has_superblock() {
            return usize::MAX;
        }
        let fields = &self.layout.superblock;
        let part_size = self.unsigned(fields.part_size);
        let plausible = [
            legal_sector_size(self.unsigned(fields.sector_size)).is_some(),
            self.unsigned(fields.num_inodes) <= INODES as u64,
            (1..=part_size).contains(&self.unsigned(fields.inode_start)),
            (1..=part_size).contains(&self.unsigned(fields.inode_end)),
        ];
        plausible.iter().filter(|&&sensible| !sensible).count()
    }
}

/// What `s_inode_end` names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TableEnd {
    /// The first sector after the table.
    Exclusive,
    /// The table's last sector.
    Inclusive,
}

impl TableEnd {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exclusive => "exclusive",
            Self::Inclusive => "inclusive",
        }
    }

    /// The default first, unless the range is just the one that an inclusive end gives.
    pub fn likeliest_first(view: View) -> [Self; 2] {
        let looks_inclusive = || {
            let fields = &view.layout.superblock;
            let sector_size = legal_sector_size(view.unsigned(fields.sector_size))?;
            let span =
                view.unsigned(fields.inode_end).checked_sub(view.unsigned(fields.inode_start))?;
            Some(span == view.layout.table_sectors(sector_size) - 1)
        };
        if view.has_superblock() && looks_inclusive() == Some(true) {
            [Self::Inclusive, Self::Exclusive]
        } else {
            [Self::Exclusive, Self::Inclusive]
        }
    }
}

/// A superblock whose table lies inside its partition.
pub(super) struct Superblock<'a> {
    pub view: View<'a>,
    pub fields: &'static SuperblockFields,
    pub sector_size: usize,
    pub part_size: u64,
    /// The sectors set aside for the inodes.
    pub table: Range<u64>,
    table_end: TableEnd,
}

impl<'a> Superblock<'a> {
    /// A superblock that keeps to `pins` and whose partition lies inside the image.
    pub fn read(view: View<'a>, table_end: TableEnd, pins: &Dialect) -> Result<Self, Flaw> {
        let superblock = Self::stated(view, table_end)?;
        superblock.check_not_truncated()?;
        superblock.check_pins(pins)?;
        Ok(superblock)
    }

    /// A superblock that makes sense with either table end, even if the image is truncated.
    pub fn sound(view: View<'a>) -> Option<Self> {
        TableEnd::likeliest_first(view)
            .into_iter()
            .find_map(|table_end| Self::stated(view, table_end).ok())
            .filter(|superblock| view.unsigned(superblock.fields.num_inodes) <= INODES as u64)
    }

    fn stated(view: View<'a>, table_end: TableEnd) -> Result<Self, Flaw> {
        let fields = &view.layout.superblock;
        if !view.has_superblock() {
            let (found, needed) = (view.image.len(), fields.size);
            let message = format!("the image has {found} bytes, but a superblock takes {needed}");
            return Err(Flaw::ruling(0, message));
        }
        let sector_size =
            legal_sector_size(view.unsigned(fields.sector_size)).ok_or_else(|| {
                let stored = view.signed(fields.sector_size);
                let message =
                    format!("s_sector_sz is {stored}, not a power of two from 128 to 16384");
                Flaw::ruling(fields.sector_size.offset, message)
            })?;
        let part_size = read_part_size(view, fields.part_size)?;
        let end = view.unsigned(fields.inode_end);
        let table = view.unsigned(fields.inode_start)
            ..end.saturating_add(u64::from(table_end == TableEnd::Inclusive));
        let superblock = Self { view, fields, sector_size, part_size, table, table_end };
        superblock.check_table()?;
        Ok(superblock)
    }

    /// The sectors of the superblock itself.
    pub fn sectors(&self) -> u64 {
        self.view.layout.superblock_sectors(self.sector_size)
    }

    /// The sectors that twelve inodes fill.
    pub fn table_sectors(&self) -> u64 {
        self.view.layout.table_sectors(self.sector_size)
    }

    /// The whole sectors of the image.
    pub fn sectors_present(&self) -> u64 {
        (self.view.image.len() / self.sector_size) as u64
    }

    /// Why no file may have the sector `lba`, as the end of a sentence.
    pub fn objection_to_data_at(&self, lba: u64) -> Option<String> {
        let lba_bits = self.view.layout.lba_bits;
        if lba >= self.part_size {
            Some(format!("but s_part_size is {}", self.part_size))
        } else if lba >> lba_bits != 0 {
            Some(format!("which has more than {lba_bits} bits"))
        } else if lba < self.sectors() {
            Some("which is in the superblock".to_owned())
        } else if self.table.contains(&lba) {
            Some("which is in the range of the inode table".to_owned())
        } else {
            None
        }
    }

    fn check_not_truncated(&self) -> Result<(), Flaw> {
        let (stored, present) = (self.part_size, self.sectors_present());
        if stored > present {
            let message =
                format!("s_part_size is {stored}, but the image has {present} whole sectors");
            return Err(Flaw::ruling(self.fields.part_size.offset, message));
        }
        Ok(())
    }

    fn check_table(&self) -> Result<(), Flaw> {
        let Range { start, end } = self.table;
        let (first, part_size) = (self.sectors(), self.part_size);
        if !(first..part_size).contains(&start) {
            let message = format!(
                "s_inode_start is {start}, but the superblock ends at LBA {first} and the partition at {part_size}"
            );
            return Err(Flaw::ruling(self.fields.inode_start.offset, message));
        }
        if end > part_size {
            return Err(self.end_flaw(&format!("which passes s_part_size ({part_size})")));
        }
        if end < start + self.table_sectors() {
            return Err(self.range_flaw());
        }
        Ok(())
    }

    fn end_flaw(&self, trouble: &str) -> Flaw {
        let (stored, meaning) = (self.view.unsigned(self.fields.inode_end), self.table_end.name());
        let message = format!("s_inode_end ({meaning}) is {stored}, {trouble}");
        Flaw::ruling(self.fields.inode_end.offset, message)
    }

    fn range_flaw(&self) -> Flaw {
        let (start, sectors) = (self.table.start, self.table_sectors());
        self.end_flaw(&format!("but 12 inodes fill LBAs {start} to {}", start + sectors - 1))
    }

    /// The dialect keys that are fields of the superblock.
    fn stated_keys(&self) -> [(&'static str, &'static str, Field); 4] {
        [
            ("magic", "s_block_mag", self.fields.magic),
            ("version", "s_version", self.fields.version),
            ("sector-size", "s_sector_sz", self.fields.sector_size),
            ("inode-start", "s_inode_start", self.fields.inode_start),
        ]
    }

    fn check_pins(&self, pins: &Dialect) -> Result<(), Flaw> {
        for (key, name, field) in self.stated_keys() {
            let stored = self.view.unsigned(field);
            if let Some(pinned) = pins.number(key).filter(|&pinned| pinned != stored) {
                let message = format!("{name} is {stored}, but the dialect has {key}={pinned}");
                return Err(Flaw::ruling(field.offset, message));
            }
        }
        Ok(())
    }

    /// Every dialect key that does not depend on the inodes.
    pub fn dialect(&self) -> Dialect {
        let taken = Dialect::new()
            .with("endian", self.view.endian.name())
            .with("lba", self.view.layout.lba_bits)
            .with("layout", self.view.layout.name)
            .with("inode-end", self.table_end.name());
        let stated = self.stated_keys().into_iter();
        stated.fold(taken, |dialect, (key, _, field)| dialect.with(key, self.view.unsigned(field)))
    }

    /// The warnings of a superblock whose files take `file_sectors`.
    pub fn warnings(&self, file_sectors: u64) -> Vec<Flaw> {
        let mut warnings = Vec::new();
        if self.table.end > self.table.start + self.table_sectors() {
            warnings.push(self.range_flaw());
        }
        let stored = self.view.signed(self.fields.part_used);
        let used = self.sectors() + (self.table.end - self.table.start) + file_sectors;
        if u64::try_from(stored) != Ok(used) {
            let message = format!(
                "s_part_used is {stored}, but the superblock, the table and the files take {used} sectors"
            );
            warnings.push(Flaw::ruling(self.fields.part_used.offset, message));
        }
        if let Some(byte) =
            first_nonzero(self.view.image, self.fields.reserved.offset, RESERVED_BYTES)
        {
            warnings.push(Flaw::ruling(byte, "s_reserved is not all 0"));
        }
        warnings
    }
}

fn read_part_size(view: View, field: Field) -> Result<u64, Flaw> {
    let stored = view.signed(field);
    u64::try_from(stored)
        .map_err(|_| Flaw::spec(field.offset, format!("s_part_size is {stored}, which is no size")))
}
