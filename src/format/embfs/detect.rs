//! Recognises a superblock by its geometry, since EMBFS has no fixed magic number.

use std::cmp::Reverse;

use super::dialect::{self, DEFAULT_MAGIC, SECTOR_SIZES};
use super::guess::{Guess, damaged, intact};
use super::layout::{Inode, Layout, POINTERS};
use super::read::{File, Partition};
use super::rescue::resembles_table;
use super::rules;
use crate::dialect::Dialect;
use crate::volume::bytes::until_nul;
use crate::volume::{Probe, Rival, ScanOptions, Severity};

impl Guess {
    fn read(&self, bytes: &[u8], options: &ScanOptions) -> Partition {
        Partition::read(bytes, self.geometry, self.superblock, options).check(bytes)
    }

    /// Whether the table is there and seems to hold data. That is far quicker than reading it.
    fn shows_data(&self, bytes: &[u8]) -> bool {
        self.geometry.fits(bytes.len())
            && resembles_table(
                &bytes[self.geometry.sector(self.geometry.table).start..],
                self.geometry.layout,
            )
    }

    /// The same for any file, even an empty one.
    fn shows_a_file(&self, bytes: &[u8]) -> bool {
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        let is_plausible = |offset: usize| {
            bytes[offset] != 0
                && layout.size_phys.at(offset).get(bytes) <= POINTERS as u64
                && str::from_utf8(until_nul(layout.name.at(offset).slice(bytes))).is_ok()
                && Inode::read(bytes, layout, offset).has_sound_sizes(geometry.sector_len)
        };
        geometry.fits(bytes.len()) && geometry.inodes().any(is_plausible)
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
            && (!self.is_far_fetched() || self.shows_a_file(bytes))
            && (self.superblock.magic == magic
                || (is_empty || self.shows_data(bytes)) && is_confirmed())
    }

    fn is_convincing(&self, bytes: &[u8], options: &ScanOptions) -> bool {
        self.is_credible(bytes, options)
            || self.geometry.fits(bytes.len())
                && self.read(bytes, options).problems.badness() == (0, 0)
    }
}

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    if let Some(Guess { geometry, superblock }) = intact(bytes, pins).next() {
        let len = superblock.part_size * geometry.sector_len as u64;
        return Some(Probe { intact: true, len, open_ended: false });
    }
    let probe = Probe { intact: false, len: bytes.len() as u64, open_ended: false };
    best_damaged(bytes, &ScanOptions::silent(pins)).map(|_| probe)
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

/// The best reading. A wrong one often has few errors, since an empty stretch of the image reads
/// as a flawless table. So until a checksum confirms the table, others may take its place.
pub(super) fn scan(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let Some(sound) = best_intact(bytes, options) else { return best_damaged(bytes, options) };
    let better = match sound.problems.badness() {
        (0, 0) => None,
        (0, _) if sound.filled() > 0 => None,
        (0, _) => misplaced_table(bytes, options),
        _ if sound.is_settled() => None,
        _ => best(damaged_with_files(bytes, options).filter(|other| other.outweighs(&sound))),
    };
    better.or(Some(sound))
}

/// Among readings with errors, the evidence counts for more than the number of errors.
fn best(readings: impl IntoIterator<Item = Partition>) -> Option<Partition> {
    readings.into_iter().min_by_key(|partition| {
        let evidence = partition.problems.has_errors().then(|| Reverse(partition.evidence()));
        (evidence, partition.problems.badness())
    })
}

fn best_intact(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let mut readings: Vec<Partition> =
        intact(bytes, &options.pins).map(|guess| guess.read(bytes, options)).collect();
    if readings.len() < 2 {
        return readings.pop();
    }
    // In the wrong layout a table can look flawless, because its inodes look free.
    let most = readings.iter().map(Partition::filled_beyond_chance).max();
    readings.retain(|partition| Some(partition.filled_beyond_chance()) == most);
    best(readings)
}

/// For a superblock that is sound in no layout that the pins allow.
fn best_damaged(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let is_pinned = options.pins != Dialect::new();
    match is_pinned.then(|| best_intact(bytes, &ScanOptions::silent(&Dialect::new()))).flatten() {
        // A sound superblock that only a pin rules out is not damaged, unless the files say so.
        Some(sound) => {
            best(damaged_with_files(bytes, options).filter(|it| it.is_a_match_for(&sound)))
        }
        None => {
            let guesses = damaged(bytes, &options.pins).into_iter();
            let credible = guesses.filter(|guess| guess.is_credible(bytes, options));
            best(credible.map(|guess| guess.read(bytes, options)))
        }
    }
}

fn damaged_with_files(bytes: &[u8], options: &ScanOptions) -> impl Iterator<Item = Partition> {
    let guesses = damaged(bytes, &options.pins).into_iter();
    guesses
        .filter(|guess| guess.shows_a_file(bytes) || guess.shows_data(bytes))
        .map(|guess| guess.read(bytes, options))
}

/// A table with data, and nothing wrong but one end of its range.
fn misplaced_table(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    damaged_with_files(bytes, options).find(|partition| {
        partition.problems.badness() == (1, 0)
            && partition.problems.has(&rules::BAD_TABLE_RANGE)
            && partition.filled() > 0
    })
}

/// The other readings that are about as likely as `chosen`.
pub(super) fn rivals(chosen: &Partition, bytes: &[u8], pins: &Dialect) -> Vec<Rival> {
    if chosen.is_settled() {
        return Vec::new();
    }
    let options = ScanOptions::silent(pins);
    let sound = intact(bytes, pins).map(|guess| guess.read(bytes, &options));
    // Without any contents to show, it takes a reading that is otherwise sound to blame the superblock.
    let damaged = damaged_with_files(bytes, &options)
        .filter(|other| other.filled() > 0 || other.problems.count(Severity::Error) == 1);
    let others = sound.chain(damaged).filter(|other| {
        other.is_a_match_for(chosen) && other.whereabouts() != chosen.whereabouts()
    });
    // Read from the wrong place, the end of a long name passes for the name of an empty file.
    let is_inside_a_name = |file: &&File| {
        chosen.plausible_files().any(|own| {
            let start = own.inode.offset;
            (start + 1..start + chosen.catalog.name(own.id).len()).contains(&file.inode.offset)
        })
    };
    let described = |other: Partition| {
        let files = other.plausible_files().filter(|file| !is_inside_a_name(file));
        let entries = files.map(|file| other.catalog.path(file.id)).collect();
        Rival { dialect: other.whereabouts(), entries }
    };
    others.map(described).collect()
}
