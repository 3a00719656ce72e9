//! Chooses among the readings of an image.
//!
//! Whether an image is valid is for the rulings in `docs/dialects.md` to say. If it is not, every
//! reading with a wrong number or two in its superblock gets one score (see [`super::evidence`]),
//! and the cheapest wins. Those that come close to it are its rivals.

use super::guess::{Guess, damaged, doubly_damaged, intact};
use super::read::{File, Partition};
use super::rules;
use crate::base::dialect::Dialect;
use crate::volume::fs::weights::SURE;
use crate::volume::fs::{Rival, ScanOptions};

pub(super) fn best(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let Some(ruled) = by_the_rulings(bytes, options) else {
        let mut guesses = damaged_guesses(bytes, options).peekable();
        let others =
            guesses.peek().map(|_| doubly_damaged(bytes, &options.pins)).unwrap_or_default();
        let others = others
            .into_iter()
            .map(|guess| guess.read(bytes, options))
            .filter(|it| it.counts.confirmed > 0);
        let readings = guesses.map(|guess| guess.read(bytes, options)).chain(others);
        return cheapest(readings.map(|reading| reading.check(bytes)), bytes);
    };
    let (errors, warnings) = ruled.problems.badness();
    if errors + warnings == 0 || errors > 0 && ruled.is_settled() {
        return Some(ruled);
    }
    let guesses = || worth_a_score(bytes, &options.pins);
    if errors == 0 && !guesses().any(|other| is_misplaced_table(other, &ruled, bytes, options)) {
        return Some(ruled);
    }
    let mut ruled = Some(ruled);
    let readings = guesses().map(|guess| {
        let known = ruled.take_if(|ruled| ruled.geometry == guess.geometry);
        known.unwrap_or_else(|| guess.read(bytes, options).check(bytes))
    });
    cheapest(readings.filter(|reading| reading.problems.has_errors()), bytes)
}

fn cheapest(readings: impl Iterator<Item = Partition>, bytes: &[u8]) -> Option<Partition> {
    let mut readings = readings.collect::<Vec<_>>();
    if readings.len() <= 1 {
        return readings.pop();
    }
    let costs = readings.iter().map(|reading| reading.cost(bytes)).enumerate();
    let (best, _) = costs.min_by(|a, b| a.1.order(b.1))?;
    Some(readings.swap_remove(best))
}

/// Of the sound superblocks whose tables have the most filled inodes, the one with the least wrong.
fn by_the_rulings(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let readings: Vec<Partition> =
        intact(bytes, &options.pins).map(|guess| guess.read(bytes, options)).collect();
    let most = readings.iter().map(|it| it.counts.filled_beyond_chance()).max()?;
    let fullest = readings.into_iter().filter(|it| it.counts.filled_beyond_chance() == most);
    fullest.map(|reading| reading.check(bytes)).min_by_key(|reading| reading.problems.badness())
}

/// The ruling on a table with more data than the `ruled` one, and nothing wrong but its range.
fn is_misplaced_table(
    other: Guess,
    ruled: &Partition,
    bytes: &[u8],
    options: &ScanOptions,
) -> bool {
    let other = (other.geometry != ruled.geometry).then(|| other.read(bytes, options));
    other.filter(|other| other.counts.filled > ruled.counts.filled).is_some_and(|other| {
        let problems = other.check(bytes).problems;
        problems.badness() == (1, 0) && problems.has(&rules::BAD_TABLE_RANGE)
    })
}

fn worth_a_score<'a>(bytes: &'a [u8], pins: &'a Dialect) -> impl Iterator<Item = Guess> {
    let damaged = damaged(bytes, pins).into_iter();
    intact(bytes, pins)
        .chain(damaged.filter(|guess| guess.claims_no_data() || guess.shows_a_file(bytes)))
}

/// What a superblock may mean that is sound in no layout that the pins allow.
pub(super) fn damaged_guesses(bytes: &[u8], options: &ScanOptions) -> impl Iterator<Item = Guess> {
    let no_pins = ScanOptions::silent(&Dialect::new());
    let unpinned = (!options.pins.is_empty()).then(|| by_the_rulings(bytes, &no_pins)).flatten();
    damaged(bytes, &options.pins).into_iter().filter(move |guess| match &unpinned {
        // A sound superblock that only a pin rules out is not damaged, unless the files say so.
        Some(sound) => {
            let pinned = guess.read(bytes, options);
            pinned.counts.plausible > 0 && pinned.cost_of_inodes() <= sound.cost_of_inodes()
        }
        None => guess.is_credible(bytes, options),
    })
}

/// The other readings that `chosen` is not surely ahead of.
pub(super) fn rivals(chosen: &Partition, bytes: &[u8], pins: &Dialect) -> Vec<Rival> {
    if chosen.is_settled() {
        return Vec::new();
    }
    let bound = chosen.cost(bytes) + SURE;
    // Without data, a reading leads only by having fewer errors, which it may owe to seeing less.
    let is_unbacked = chosen.counts.filled == 0;
    let is_rival = |other: &Partition| {
        other.geometry != chosen.geometry && (is_unbacked || other.cost(bytes) < bound)
    };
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
    let options = ScanOptions::silent(pins);
    worth_a_score(bytes, pins)
        .map(|guess| guess.read(bytes, &options).check(bytes))
        .filter(is_rival)
        .map(described)
        .collect()
}
