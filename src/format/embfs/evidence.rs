//! What speaks for one reading of the inode table against another.

use std::cmp::{Ordering, Reverse};

use super::dialect::Checksum;
use super::layout::Inode;
use super::read::Partition;
use super::rules;

/// How many of the inodes in use are of each kind.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    /// With contents that satisfy the checksum or, where that is always 0, with legal pointers.
    pub witnesses: usize,
    /// The witnesses whose checksum is not one that blank bytes would give.
    confirmed: usize,
    /// With contents, by their sizes or by their first pointer.
    pub filled: usize,
    /// With a name and sizes that make sense.
    pub plausible: usize,
    /// With neither.
    pub noise: usize,
}

impl Tally {
    pub fn of(partition: &Partition) -> Self {
        let mut tally = Self::default();
        for file in &partition.files {
            let Inode { size, sector_count, pointers, checksum, .. } = file.inode;
            let has_sound_sizes = file.inode.has_sound_sizes(partition.geometry.sector_len);
            let is_witness = size > 0
                && file.is_verified()
                && (partition.checksum != Checksum::Zero
                    || file.inode.sectors().iter().all(|&lba| partition.is_usable(lba)));
            let is_filled = has_sound_sizes && size > 0
                || (size != 0 || sector_count != 0) && partition.is_usable(pointers[0]);
            tally.witnesses += usize::from(is_witness);
            tally.confirmed += usize::from(is_witness && checksum != 0 && checksum != u16::MAX);
            tally.filled += usize::from(is_filled);
            tally.plausible += usize::from(file.is_plausible);
            tally.noise += usize::from(!has_sound_sizes && !file.has_utf8_name);
        }
        tally
    }

    /// Random bytes now and then pass for a filled inode, but then its neighbours are noise.
    pub fn filled_beyond_chance(self) -> usize {
        self.filled.saturating_sub(self.noise)
    }

    pub fn weight(self) -> (usize, usize) {
        (self.confirmed, self.filled_beyond_chance())
    }

    /// Whether there may be as much to show here as in `other`.
    pub fn is_a_match_for(self, other: Self) -> bool {
        self.plausible > 0 && (self.confirmed, self.filled) >= other.weight()
    }

    /// Whether there is more to show here than in `other`. One checksum does not make up for
    /// fewer files, since a stray copy of an inode has one too.
    pub fn outweighs(self, other: Self) -> bool {
        match self.weight().cmp(&other.weight()) {
            Ordering::Greater => {
                let is_fuller = self.filled_beyond_chance() > other.filled_beyond_chance();
                self.plausible >= other.plausible || self.confirmed > other.confirmed && is_fuller
            }
            Ordering::Equal => self.plausible > other.plausible,
            Ordering::Less => false,
        }
    }
}

impl Partition {
    /// What speaks for a reading that has errors, the weightiest first.
    pub fn evidence(&self) -> impl Ord + use<> {
        let Tally { witnesses, plausible, noise, .. } = self.tally;
        let is_in_place = self.superblock.inode_start == self.geometry.table;
        (self.tally.weight(), witnesses, plausible, Reverse(noise), is_in_place)
    }

    /// Whether the table can be nowhere else. In a roomy range it may start whole inodes later.
    pub fn is_settled(&self) -> bool {
        self.tally.confirmed > 0 && !self.problems.has(&rules::ROOMY_TABLE)
    }
}
