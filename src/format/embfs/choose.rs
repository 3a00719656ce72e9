//! Chooses among the readings of an image.
//!
//! A wrong reading often has few errors, since an empty stretch of the image reads as a flawless
//! table. So the files count for more than the errors, and only the best readings are checked.

use std::cmp::Reverse;

use super::guess::{Guess, damaged, intact};
use super::read::{File, Partition};
use super::rules;
use crate::dialect::Dialect;
use crate::fs::{Rival, ScanOptions, Severity};

pub(super) fn best(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let Some(sound) = best_intact(bytes, options) else {
        let readings = damaged_guesses(bytes, options).map(|guess| guess.read(bytes, options));
        return best_by(Partition::evidence, readings, bytes);
    };
    let better = match sound.problems.badness() {
        (0, 0) => None,
        (0, _) => misplaced_table(&sound, bytes, options),
        _ if sound.is_settled() => None,
        _ => better_than(&sound, bytes, options)
            .or_else(|| misplaced_table(&sound, bytes, options))
            .or_else(|| empty_table(&sound, bytes, options)),
    };
    better.or(Some(sound))
}

/// Checks the `readings` that have the most `merit`, and takes the best of those.
fn best_by<M: Ord>(
    merit: impl Fn(&Partition) -> M,
    readings: impl Iterator<Item = Partition>,
    bytes: &[u8],
) -> Option<Partition> {
    let readings: Vec<Partition> = readings.collect();
    let most = readings.iter().map(&merit).max()?;
    let finalists = readings.into_iter().filter(|reading| merit(reading) == most);
    finalists.map(|reading| reading.check(bytes)).min_by_key(|partition| {
        let evidence = partition.problems.has_errors().then(|| Reverse(partition.evidence()));
        (evidence, partition.problems.badness())
    })
}

fn best_intact(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let readings = intact(bytes, &options.pins).map(|guess| guess.read(bytes, options));
    best_by(|partition| partition.tally.filled_beyond_chance(), readings, bytes)
}

/// What a superblock may mean that is sound in no layout that the pins allow.
pub(super) fn damaged_guesses(bytes: &[u8], options: &ScanOptions) -> impl Iterator<Item = Guess> {
    let unpinned = match options.pins.is_empty() {
        true => None,
        false => best_intact(bytes, &ScanOptions::silent(&Dialect::new())).map(|sound| sound.tally),
    };
    damaged(bytes, &options.pins).into_iter().filter(move |guess| match unpinned {
        // A sound superblock that only a pin rules out is not damaged, unless the files say so.
        Some(sound) => guess.read(bytes, options).tally.is_a_match_for(sound),
        None => guess.is_credible(bytes, options),
    })
}

/// The readings with one wrong number in the superblock, and perhaps a file. They are unchecked.
fn alternatives(bytes: &[u8], options: &ScanOptions) -> impl Iterator<Item = Partition> {
    let guesses = damaged(bytes, &options.pins).into_iter();
    guesses.filter(|guess| guess.shows_a_file(bytes)).map(|guess| guess.read(bytes, options))
}

/// A table with more data than the `sound` one, and nothing wrong but one end of its range.
fn misplaced_table(sound: &Partition, bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let fuller =
        alternatives(bytes, options).filter(|other| other.tally.filled > sound.tally.filled);
    fuller.map(|other| other.check(bytes)).find(|other| {
        other.problems.badness() == (1, 0) && other.problems.has(&rules::BAD_TABLE_RANGE)
    })
}

/// For a `sound` reading that shows only noise: an empty table, as `s_part_used` says there is.
fn empty_table(sound: &Partition, bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    if sound.tally.plausible + sound.tally.filled > 0 || sound.tally.noise == 0 {
        return None;
    }
    let guesses = damaged(bytes, &options.pins).into_iter().filter(Guess::claims_no_data);
    let mut readings = guesses.map(|guess| guess.read(bytes, options).check(bytes));
    readings.find(|other| other.problems.badness() == (1, 0))
}

/// Only files can speak against a superblock that is `sound`. Chance makes a file or so out of any
/// bytes, so they have to hold, or else `s_part_used` has to bear them out.
fn better_than(sound: &Partition, bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let fuller = alternatives(bytes, options).filter(|other| other.tally.outweighs(sound.tally));
    best_by(Partition::evidence, fuller, bytes).filter(|other| {
        let is_weightier = other.tally.weight() > sound.tally.weight();
        let adds_up = !other.problems.has(&rules::USED_COUNT);
        is_weightier && (other.tally.witnesses > 0 || adds_up)
            || adds_up && other.problems.badness() <= sound.problems.badness()
    })
}

/// The other readings that are about as likely as `chosen`.
pub(super) fn rivals(chosen: &Partition, bytes: &[u8], pins: &Dialect) -> Vec<Rival> {
    if chosen.is_settled() {
        return Vec::new();
    }
    let options = ScanOptions::silent(pins);
    let is_other = |other: &Partition| other.geometry != chosen.geometry;
    let competes = |other: &Partition| other.tally.is_a_match_for(chosen.tally);
    let sound = intact(bytes, pins)
        .map(|guess| guess.read(bytes, &options))
        .filter(is_other)
        .filter(|other| competes(other) || other.tally.plausible > chosen.tally.plausible);
    // With no contents to show, only a reading that is otherwise sound can blame the superblock.
    let damaged = alternatives(bytes, &options)
        .filter(is_other)
        .filter(competes)
        .map(|other| other.check(bytes))
        .filter(|other| other.tally.filled > 0 || other.problems.count(Severity::Error) == 1);
    // Read from the wrong place, the end of a long name passes for the name of an empty file.
    let is_inside_a_name = |file: &File| {
        chosen.files.iter().filter(|own| own.is_plausible).any(|own| {
            let start = own.inode.offset;
            (start + 1..start + chosen.catalog.name(own.id).len()).contains(&file.inode.offset)
        })
    };
    let described = |other: Partition| {
        let files = other.files.iter().filter(|file| file.is_plausible && !is_inside_a_name(file));
        let entries = files.map(|file| other.catalog.path(file.id)).collect();
        Rival { dialect: other.whereabouts(), entries }
    };
    sound.chain(damaged).map(described).collect()
}
