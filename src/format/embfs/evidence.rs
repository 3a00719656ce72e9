//! What speaks for one reading of the inode table against another.

use std::cmp::{Ordering, Reverse};

use super::dialect::Checksum;
use super::layout::Inode;
use super::read::{File, Partition};
use super::rules;

impl Partition {
    /// What speaks for a reading that has errors, the weightiest first.
    pub fn evidence(&self) -> impl Ord + use<> {
        let is_in_place = self.superblock.inode_start == self.geometry.table;
        let plausible = self.plausible_files().count();
        (self.weight(), self.witnesses(), plausible, Reverse(self.noise()), is_in_place)
    }

    /// The files whose checksums hold, and then those with contents.
    fn weight(&self) -> (usize, usize) {
        (self.confirmed(), self.filled_beyond_chance())
    }

    /// Blank bytes read as a checksum of 0 or 0xFFFF, and a few blank contents do have those.
    fn confirmed(&self) -> usize {
        let proves = |file: &&File| {
            file.is_verified()
                && file.inode.len() > 0
                && ![0, u16::MAX].contains(&file.inode.checksum)
        };
        self.files.iter().filter(proves).count()
    }

    /// Whether the table can be nowhere else. In a roomy range it may start whole inodes later.
    pub fn is_settled(&self) -> bool {
        self.confirmed() > 0 && !self.problems.has(&rules::ROOMY_TABLE)
    }

    /// The files that confirm this reading of the image.
    pub fn witnesses(&self) -> usize {
        // A checksum that is always 0 proves nothing, so then the pointers have to.
        let holds = |file: &&File| {
            file.is_verified()
                && (self.checksum != Checksum::Zero
                    || file.inode.sectors().iter().all(|&lba| self.is_usable(lba)))
        };
        self.files.iter().filter(|file| file.inode.len() > 0).filter(holds).count()
    }

    /// The files whose names and sizes make sense.
    pub fn plausible_files(&self) -> impl Iterator<Item = &File> {
        self.files.iter().filter(|file| self.has_sound_sizes(file) && self.has_sound_name(file))
    }

    /// The inodes that have contents, by their sizes or by their first pointer.
    pub fn filled(&self) -> usize {
        let is_filled = |file: &&File| {
            let Inode { size, sector_count, pointers, .. } = file.inode;
            self.has_sound_sizes(file) && size > 0
                || (size != 0 || sector_count != 0) && self.is_usable(pointers[0])
        };
        self.files.iter().filter(is_filled).count()
    }

    /// Random bytes now and then pass for a filled inode, but then its neighbours are noise.
    pub fn filled_beyond_chance(&self) -> usize {
        self.filled().saturating_sub(self.noise())
    }

    /// The inodes of which neither the sizes nor the name make sense.
    fn noise(&self) -> usize {
        let is_noise = |file: &&File| !self.has_sound_sizes(file) && !self.has_sound_name(file);
        self.files.iter().filter(is_noise).count()
    }

    /// Whether this reading may have as much to show for itself as `other`.
    pub fn is_a_match_for(&self, other: &Self) -> bool {
        self.plausible_files().next().is_some()
            && (self.confirmed(), self.filled()) >= other.weight()
    }

    /// Whether this reading, which takes a number in the superblock to be wrong, is likelier than
    /// one in which all are right. Only files can speak against that.
    pub fn outweighs(&self, sound: &Self) -> bool {
        let plausible = self.plausible_files().count().cmp(&sound.plausible_files().count());
        match self.weight().cmp(&sound.weight()) {
            Ordering::Greater => self.confirmed() > sound.confirmed() || plausible.is_ge(),
            Ordering::Equal => {
                plausible.is_gt() && self.problems.badness() <= sound.problems.badness()
            }
            Ordering::Less => false,
        }
    }

    fn has_sound_sizes(&self, file: &File) -> bool {
        file.inode.has_sound_sizes(self.geometry.sector_len)
    }

    fn has_sound_name(&self, file: &File) -> bool {
        str::from_utf8(self.catalog.name(file.id)).is_ok()
    }
}
