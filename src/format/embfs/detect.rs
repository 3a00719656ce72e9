//! Recognises a superblock by its geometry, since EMBFS has no fixed magic number.

use std::cmp::Reverse;

use super::dialect::{self, Checksum, DEFAULT_MAGIC, SECTOR_SIZES};
use super::layout::{Geometry, INODES, Layout, Lba, MAX_SECTORS, Superblock};
use super::read::{File, Partition};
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

    /// A damaged superblock needs a second witness: the usual magic number, or a file whose checksum holds.
    fn is_credible(&self, bytes: &[u8], options: &ScanOptions) -> bool {
        let magic = options.pins.number(dialect::MAGIC.key).unwrap_or(DEFAULT_MAGIC);
        let speaks = |it: Partition| it.witnesses() > 0 || it.problems.badness() == (1, 0);
        self.geometry.fits(bytes.len())
            && (self.superblock.magic == magic || speaks(self.read(bytes, options)))
    }
}

impl Partition {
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

/// The credible readings in which one number is wrong.
fn damaged(bytes: &[u8], options: &ScanOptions) -> Vec<Guess> {
    let pins = &options.pins;
    let mut guesses = Vec::new();
    for (layout, superblock) in superblocks(bytes, pins) {
        for sector_len in dialect::sector_sizes(pins) {
            let stated = Geometry { layout, sector_len, table: superblock.inode_start };
            let from_end = superblock.inode_end.0.wrapping_sub(stated.table_sectors());
            let elsewhere = [Lba(from_end), Lba(from_end.wrapping_add(1))];
            let elsewhere = elsewhere.into_iter().filter(|&table| table != stated.table);
            for table in std::iter::once(stated.table).chain(elsewhere) {
                let guess = Guess::new(Geometry { table, ..stated }, superblock);
                if guess.faults == 1 && guess.is_possible(pins) && guess.is_credible(bytes, options)
                {
                    guesses.push(guess);
                }
            }
        }
    }
    guesses
}

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    let options = || ScanOptions::silent(pins);
    let guess =
        intact(bytes, pins).next().or_else(|| damaged(bytes, &options()).first().copied())?;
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
    let mut readings = Vec::new();
    for guess in intact(bytes, &options.pins) {
        let partition = guess.read(bytes, options);
        if partition.problems.badness() == (0, 0) {
            return Some(partition);
        }
        readings.push(partition);
    }
    // A checksum that holds settles where the table and the sectors lie.
    let is_doubtful = |partition: &Partition| {
        partition.problems.has_errors()
            && (partition.checksum == Checksum::Zero || partition.witnesses() == 0)
    };
    if readings.iter().all(is_doubtful) {
        readings.extend(damaged(bytes, options).iter().map(|guess| guess.read(bytes, options)));
    }
    readings.into_iter().min_by_key(|partition| {
        let damaged = partition.problems.has_errors();
        let sound = partition.files.iter().filter(|file| {
            file.inode.has_sound_sizes(partition.geometry.sector_len) && file.inode.len() > 0
        });
        let evidence = damaged.then(|| {
            (
                partition.witnesses(),
                sound.count(),
                partition.superblock.inode_start == partition.geometry.table,
            )
        });
        (damaged, Reverse(evidence), partition.problems.badness())
    })
}
