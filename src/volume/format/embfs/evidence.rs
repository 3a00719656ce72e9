//! What speaks for one reading of the inode table against another.
//!
//! A wrong reading often has few errors, since an empty stretch of the image reads as a flawless
//! table. So a reading pays for the damage that it assumes, and earns what its inodes say against
//! their being other bytes. Whether there is a partition at all is asked of [`chance`].

use foldhash::HashSet;

use super::dialect::DEFAULT_MAGIC;
use super::layout::{INODES, Inode};
use super::read::{File, Partition};
use super::rules;
use crate::volume::format::chance::{self, Files};
use crate::volume::fs::weights::{CHECKSUM, DAMAGED_DATA, FAULT, MAKES_SENSE, UNUSUAL};
use crate::volume::fs::{Bits, Field, Severity};
use crate::volume::repair::cost::Corruption;

impl Partition {
    /// The score of a checked reading.
    pub fn cost(&self, bytes: &[u8]) -> Bits {
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        // Another layout would take the same garbage for part of the label, so its width must not count.
        let changed = |field: Field, value: u64| {
            Corruption::of(bytes, field, 2 * self.size()).was(value).min(FAULT * 2)
        };
        let end = geometry.table_end().0;
        let wrong_end = changed(layout.inode_end, end).min(changed(layout.inode_end, end - 1));
        let is_cut_or_oversized =
            self.problems.has(&rules::TRUNCATED) || self.problems.has(&rules::BAD_PARTITION_SIZE);
        let superblock = changed(layout.sector_size, geometry.sector_len as u64)
            + changed(layout.inode_start, geometry.table.0)
            + wrong_end.when(self.table().end != self.stated_table_end())
            + changed(layout.num_inodes, self.inode_count.of(self.files.len()))
            + (FAULT + UNUSUAL).when(is_cut_or_oversized)
            + MAKES_SENSE.when(self.superblock.magic == DEFAULT_MAGIC);
        superblock
            + self.cost_of_inodes()
            + FAULT * self.files.iter().filter(|file| self.has_error(file)).count()
            + UNUSUAL * self.problems.count(Severity::Warning)
    }

    fn has_error(&self, file: &File) -> bool {
        let mut problems = self.problems.iter();
        problems.any(|it| it.entry == Some(file.id) && it.rule.severity == Severity::Error)
    }

    /// The cost of the table against its being part of an ordinary file.
    pub fn cost_of_files(&self, bytes: &[u8]) -> Bits {
        let (files, mut taken) = (Files::of(bytes), HashSet::default());
        let cost = |file: &File| {
            let (name, sectors) = (self.catalog.name(file.id), file.inode.sectors());
            let is_own = |&lba| self.is_usable(lba) && taken.insert(lba);
            if !file.inode.has_sound_sizes(self.geometry.sector_len) || !sectors.iter().all(is_own)
            {
                return FAULT;
            }
            let pieces = Vec::from_iter(sectors.iter().map(|&lba| self.geometry.sector(lba)));
            let (named, size) = (chance::of_name(name), file.inode.len());
            files.cost(name, size, &pieces).map_or(named.max(Bits::ZERO), |it| it + named)
                + UNUSUAL.when(sectors.len() != size.div_ceil(self.geometry.sector_len))
                + DAMAGED_DATA.when(!file.is_verified())
                - CHECKSUM.when(self.is_confirmed(file))
        };
        // What took the superblock may have taken the first inodes too.
        self.files.iter().skip_while(|file| file.is_wrecked).map(cost).sum()
    }

    /// Whether a checked reading with another magic number than the usual is more than small
    /// numbers that happen to be in range, as in the section headers of a program.
    pub fn rules_out_chance(&self, bytes: &[u8], is_in_range: bool) -> bool {
        let (errors, warnings) = self.problems.badness();
        let agreements = [
            is_in_range,
            errors <= 1 && warnings == 0,
            self.superblock.num_inodes == INODES as u64,
            self.superblock.part_size == self.image_sectors,
            self.superblock.part_used == self.used_sectors(),
            self.is_where_stated() && self.stated_table_end() == self.geometry.table_end(),
        ];
        let superblock: Bits = agreements.into_iter().map(|it| MAKES_SENSE.when(it)).sum();
        // One fault can ruin the whole table.
        chance::is_ruled_out(superblock + self.cost_of_files(bytes).min(FAULT))
    }

    /// The cost of the inodes in use being inodes, against their being any bytes.
    pub fn cost_of_inodes(&self) -> Bits {
        let cost = |file: &File| {
            let Inode { size, sector_count, pointers, .. } = file.inode;
            let needed = file.inode.len().div_ceil(self.geometry.sector_len);
            MAKES_SENSE.when(file.is_plausible)
                + MAKES_SENSE.when(size > 0 && needed as i16 == sector_count)
                + MAKES_SENSE.when((size != 0 || sector_count != 0) && self.is_usable(pointers[0]))
                - CHECKSUM.when(self.is_confirmed(file))
        };
        self.files.iter().map(cost).sum()
    }

    /// Whether the table can be nowhere else. In a roomy range it may start whole inodes later.
    pub fn is_settled(&self) -> bool {
        self.counts.confirmed > 0 && !self.problems.has(&rules::ROOMY_TABLE)
    }
}
