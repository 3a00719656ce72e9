//! For each problem, the guesses at what the damage was.

use super::dialect::{self, TableEnd};
use super::read::Partition;
use super::rules;
use super::variants::Variants;
use crate::fs::{Candidate, Choice, Problem};

impl Partition {
    pub fn explain(&self, bytes: &[u8], problem: &Problem) -> Vec<Candidate> {
        let is = |rule| problem.rule == rule;
        let layout = self.geometry.layout;
        let file = problem.entry.and_then(|id| self.file(id));
        // Until the superblock says where the table is, any other change may hide it.
        let misplaced = self.superblock.inode_start != self.geometry.table;
        // Every pointer of one file that is out of range has the same explanations.
        let is_repeat = || {
            let same = self.problems.of(problem.rule).find(|other| other.entry == problem.entry);
            same.is_some_and(|first| first.range != problem.range)
        };
        match file {
            _ if misplaced => self.table_ranges(bytes),
            _ if is(&rules::LBA_OUT_OF_RANGE) && is_repeat() => Vec::new(),
            _ if is(&rules::BAD_SECTOR_SIZE) => {
                vec![Candidate::set(bytes, layout.sector_size, self.geometry.sector_len as u64)]
            }
            _ if is(&rules::TRUNCATED) || is(&rules::BAD_PARTITION_SIZE) => {
                self.partition_sizes(bytes)
            }
            _ if is(&rules::BAD_TABLE_RANGE) => {
                [self.table_ranges(bytes), self.partition_sizes(bytes)].concat()
            }
            _ if is(&rules::ROOMY_TABLE) => self.later_tables(bytes),
            Some(file) if is(&rules::CROSS_LINK) => {
                let shares = |other: &&super::read::File| {
                    other.inode.sectors().iter().any(|lba| file.inode.sectors().contains(lba))
                };
                let suspects = self.files.iter().filter(shares).filter(|other| {
                    other.id == file.id || other.is_verified() == file.is_verified()
                });
                suspects
                    .flat_map(|suspect| Variants::new(self, bytes, suspect).candidates())
                    .collect()
            }
            Some(file)
                if is(&rules::LBA_OUT_OF_RANGE)
                    || is(&rules::BAD_SIZE)
                    || is(&rules::CHECKSUM_MISMATCH) =>
            {
                let mut candidates = Variants::new(self, bytes, file).candidates();
                // If the contents are right, the superblock puts them out of bounds.
                if file.is_verified()
                    && (self.checksum != dialect::Checksum::Zero || candidates.is_empty())
                {
                    candidates
                        .extend([self.table_ranges(bytes), self.partition_sizes(bytes)].concat());
                }
                candidates
            }
            _ => Vec::new(),
        }
    }

    /// Sizes that hold the table and every file that is whole: one bit away, or the whole image.
    fn partition_sizes(&self, bytes: &[u8]) -> Vec<Candidate> {
        let field = self.geometry.layout.part_size;
        let verified =
            self.pointers().filter(|&(file, _, lba)| file.is_verified() || lba.0 < self.size());
        let reach =
            verified.map(|(.., lba)| lba.0 + 1).max().unwrap_or(0).max(self.geometry.table_end().0);
        let sizes = field
            .one_bit_away(bytes)
            .chain([self.image_sectors])
            .filter(|size| (reach..=self.image_sectors).contains(size));
        sizes
            .map(|size| {
                Candidate::set(bytes, field, size).doubted(u32::from(size != self.image_sectors))
            })
            .collect()
    }

    fn table_ranges(&self, bytes: &[u8]) -> Vec<Candidate> {
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        if self.superblock.inode_start != geometry.table {
            return vec![Candidate::set(bytes, layout.inode_start, geometry.table.0)];
        }
        let ends = TableEnd::ALL.iter().map(|end| geometry.table_end().0 - end.shortfall());
        ends.map(|end| Candidate::set(bytes, layout.inode_end, end)).collect()
    }

    /// A range may look roomy only because it starts too early.
    fn later_tables(&self, bytes: &[u8]) -> Vec<Candidate> {
        let start = |end: &TableEnd| {
            (self.superblock.inode_end.0 + end.shortfall())
                .saturating_sub(self.geometry.table_sectors())
        };
        let candidate = |end| {
            Candidate::set(bytes, self.geometry.layout.inode_start, start(end)).only_if_complete()
        };
        let shows_a_file =
            self.tally.witnesses > 0 || self.files.iter().any(|file| file.is_plausible);
        TableEnd::ALL.iter().map(candidate).filter(|_| !shows_a_file).collect()
    }
}
