//! Recognises a superblock by its geometry, since EMBFS has no fixed magic number.

use std::cmp::Reverse;

use super::dialect::{self, Checksum, DEFAULT_MAGIC, SECTOR_SIZES};
use super::layout::{Geometry, INODES, Inode, Layout, Lba, MAX_SECTORS, Superblock};
use super::read::{File, Partition};
use super::rescue::resembles_table;
use crate::dialect::Dialect;
use crate::volume::{Probe, ScanOptions};

/// One way to read a superblock.
#[derive(Clone, Copy)]
struct Guess {
    geometry: Geometry,
    superblock: Superblock,
    /// How many of its numbers must be wrong for this reading to be right.
    faults: usize,
}

impl Guess {
    fn new(geometry: Geometry, superblock: Superblock) -> Self {
        let (least, size) = (geometry.table_end().0, superblock.part_size);
        let sound_size = (least..=MAX_SECTORS).contains(&size);
        let most = if sound_size { size } else { least };
        let faults = [
            superblock.sector_size != geometry.sector_len as u64,
            superblock.inode_start != geometry.table,
            !(least - 1..=most).contains(&superblock.inode_end.0),
            !sound_size,
            superblock.num_inodes > INODES as u64,
        ];
        Self { geometry, superblock, faults: faults.into_iter().filter(|&fault| fault).count() }
    }

    fn is_possible(&self, pins: &Dialect) -> bool {
        let table = self.geometry.table.0;
        (self.geometry.superblock_sectors()..MAX_SECTORS).contains(&table)
            && pins.number(dialect::INODE_START.key).is_none_or(|pinned| pinned == table)
    }

    fn read(&self, bytes: &[u8], options: &ScanOptions) -> Partition {
        Partition::read(bytes, self.geometry, self.superblock, options).check(bytes)
    }

    /// Whether the table is there and seems to hold a file. That is far quicker than reading it.
    fn shows_files(&self, bytes: &[u8]) -> bool {
        self.geometry.fits(bytes.len())
            && resembles_table(
                &bytes[self.geometry.sector(self.geometry.table).start..],
                self.geometry.layout,
            )
    }

    /// A damaged superblock needs a second witness: the usual magic number, a file whose checksum
    /// holds, or nothing else being amiss.
    fn is_credible(&self, bytes: &[u8], options: &ScanOptions) -> bool {
        let magic = options.pins.number(dialect::MAGIC.key).unwrap_or(DEFAULT_MAGIC);
        let is_empty = self.superblock.part_used
            == self.geometry.superblock_sectors() + self.geometry.table_sectors();
        let is_confirmed = || {
            let partition = self.read(bytes, options);
            partition.witnesses() > 0 || partition.problems.badness() == (1, 0)
        };
        self.geometry.fits(bytes.len())
            && (self.superblock.magic == magic
                || (is_empty || self.shows_files(bytes)) && is_confirmed())
    }
}

impl Partition {
    /// What speaks for a reading that has errors, the weightiest first.
    fn evidence(&self) -> impl Ord + use<> {
        let sound = || {
            self.files.iter().filter(|file| file.inode.has_sound_sizes(self.geometry.sector_len))
        };

        let named =
            sound().filter(|file| str::from_utf8(self.catalog.name(file.id)).is_ok()).count();
        (self.witnesses(), self.filled(), named, self.superblock.inode_start == self.geometry.table)
    }

    /// The inodes that have contents, by their sizes or by their first pointer.
    fn filled(&self) -> usize {
        let is_filled = |inode: &Inode| {
            let has_size = inode.size != 0 || inode.sector_count != 0;
            inode.has_sound_sizes(self.geometry.sector_len) && inode.size > 0
                || has_size && self.is_usable(inode.pointers[0])
        };
        self.files.iter().filter(|file| is_filled(&file.inode)).count()
    }

    /// Random bytes now and then pass for a filled inode, but then its neighbours are noise: neither
    /// their sizes nor their names make sense.
    fn filled_beyond_chance(&self) -> usize {
        let is_noise = |file: &&File| {
            !file.inode.has_sound_sizes(self.geometry.sector_len)
                && str::from_utf8(self.catalog.name(file.id)).is_err()
        };
        let noise = self.files.iter().filter(is_noise).count();
        self.filled().saturating_sub(noise)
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
}

fn superblocks<'a>(
    bytes: &'a [u8],
    pins: &'a Dialect,
) -> impl Iterator<Item = (&'static Layout, Superblock)> {
    Layout::allowed(pins)
        .filter(|layout| layout.superblock_len <= bytes.len())
        .map(|layout| (layout, Superblock::read(bytes, layout)))
}

/// The readings in which every number of the superblock can be right.
fn intact<'a>(bytes: &'a [u8], pins: &'a Dialect) -> impl Iterator<Item = Guess> {
    superblocks(bytes, pins).filter_map(|(layout, superblock)| {
        let sector_len =
            dialect::sector_sizes(pins).find(|&len| len as u64 == superblock.sector_size)?;
        let guess =
            Guess::new(Geometry { layout, sector_len, table: superblock.inode_start }, superblock);
        (guess.faults == 0 && guess.is_possible(pins)).then_some(guess)
    })
}

/// The readings in which just one number is wrong.
fn damaged<'a>(bytes: &'a [u8], pins: &'a Dialect) -> impl Iterator<Item = Guess> {
    // A sound superblock that only a pin rules out is not damaged.
    let is_ruled_out = *pins != Dialect::new()
        && intact(bytes, pins).next().is_none()
        && intact(bytes, &Dialect::new()).next().is_some();
    let near = superblocks(bytes, pins).filter(move |(_, superblock)| {
        let is_hopeless = superblock.num_inodes > INODES as u64
            && !SECTOR_SIZES.contains(&(superblock.sector_size as usize));
        !is_ruled_out && !is_hopeless
    });
    let guesses = near.flat_map(|(layout, superblock)| {
        dialect::sector_sizes(pins).flat_map(move |sector_len| {
            let stated = Geometry { layout, sector_len, table: superblock.inode_start };
            let from_end = superblock.inode_end.0.wrapping_sub(stated.table_sectors());
            let may_move = superblock.sector_size == sector_len as u64;
            let elsewhere = [Lba(from_end), Lba(from_end.wrapping_add(1))]
                .into_iter()
                .filter(move |&table| may_move && table != stated.table);
            std::iter::once(stated.table)
                .chain(elsewhere)
                .map(move |table| Guess::new(Geometry { table, ..stated }, superblock))
        })
    });
    guesses.filter(|guess| guess.faults == 1 && guess.is_possible(pins))
}

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    let credible =
        || damaged(bytes, pins).find(|guess| guess.is_credible(bytes, &ScanOptions::silent(pins)));
    let guess = intact(bytes, pins).next().or_else(credible)?;
    let len = match guess.faults {
        0 => guess.superblock.part_size * guess.geometry.sector_len as u64,
        _ => bytes.len() as u64,
    };
    Some(Probe { intact: guess.faults == 0, len, open_ended: false })
}

/// Offsets with a legal sector size where a superblock has it, and a file system that ends inside `dump`.
pub(super) fn likely_offsets(dump: &[u8], pins: &Dialect) -> Vec<usize> {
    let is_sector_size = |pair: [u8; 2]| {
        [u16::from_le_bytes(pair), u16::from_be_bytes(pair)]
            .iter()
            .any(|&size| size.is_power_of_two() && SECTOR_SIZES.contains(&size.into()))
    };
    let mut field_offsets: Vec<usize> =
        Layout::allowed(pins).map(|layout| layout.sector_size.offset).collect();
    field_offsets.sort_unstable();
    field_offsets.dedup();
    let sizes = dump
        .array_windows()
        .enumerate()
        .filter(|&(_, &[a, b])| (a == 0) != (b == 0) && is_sector_size([a, b]));
    let starts = sizes
        .flat_map(|(at, _)| field_offsets.iter().filter_map(move |&offset| at.checked_sub(offset)));
    // Program code is full of small numbers, so in a dump the geometry alone is not enough.
    let options = ScanOptions::silent(pins);
    starts
        .filter(|&start| {
            intact(&dump[start..], pins).any(|guess| guess.is_convincing(&dump[start..], &options))
        })
        .collect()
}

impl Guess {
    fn is_convincing(&self, bytes: &[u8], options: &ScanOptions) -> bool {
        self.is_credible(bytes, options)
            || self.geometry.fits(bytes.len())
                && self.read(bytes, options).problems.badness() == (0, 0)
    }
}

/// The best reading. If there are errors, a table that checksums confirm beats one with fewer
/// errors, since an empty stretch of the image reads as a flawless table.
pub(super) fn scan(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let mut readings: Vec<Partition> =
        intact(bytes, &options.pins).map(|guess| guess.read(bytes, options)).collect();
    // In the wrong layout a table can look flawless, because its inodes look free.
    if readings.len() > 1 {
        let most = readings.iter().map(Partition::filled_beyond_chance).max();
        readings.retain(|partition| Some(partition.filled_beyond_chance()) == most);
    }
    // A checksum that holds settles where the table and the sectors lie.
    let is_doubtful = |partition: &Partition| {
        partition.problems.has_errors()
            && (partition.checksum == Checksum::Zero || partition.witnesses() == 0)
    };
    if readings.iter().all(is_doubtful) {
        // Only files can speak against a superblock that is sound, and not against its layout.
        let sound: Vec<&Layout> =
            intact(bytes, &options.pins).map(|guess| guess.geometry.layout).collect();
        let is_rival = |guess: &Guess| {
            sound.is_empty()
                || sound.iter().any(|&layout| std::ptr::eq(layout, guess.geometry.layout))
                    && guess.shows_files(bytes)
        };
        let rivals = damaged(bytes, &options.pins)
            .filter(|guess| is_rival(guess) && guess.is_credible(bytes, options));
        readings.extend(rivals.map(|guess| guess.read(bytes, options)));
    }
    readings.into_iter().min_by_key(|partition| {
        let evidence = partition.problems.has_errors().then(|| Reverse(partition.evidence()));
        (evidence, partition.problems.badness())
    })
}
