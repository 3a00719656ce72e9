//! Infers where a dump has dropped, repeated or gained some bytes.
//!
//! A file system says where things should start: its files, or its sectors. The bytes show where things
//! do start: after a line, after blank bytes, at a signature. The cheapest way to match the two, with a
//! price on each change of the distance between them, proposes the slips. All are undone on trial. Each
//! in turn is then moved to its best place, and stays if the score is worse without it.

mod starts;
mod tables;

use std::ops::Range;

use self::starts::{BLANK_RUN, Expected, Proposal, REACH};
use super::super::Found;
use super::{Score, score_of};
use crate::image::{Device, Error, Transform};
use crate::volume::contents::texture::SECTOR;
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::weights::{FAULT, SURE, TOSS_UP, UNUSUAL};
use crate::volume::fs::{Bits, Cause, ScanOptions};

/// The proposals that are tried, and the places that are tried for one.
const MOST_PROPOSALS: usize = 16;
const MOST_PLACES: usize = 12;

/// Each proposal takes some twenty scans. So those that come to nothing may cover this many bytes in all.
const MOST_IN_VAIN: usize = 32 << 20;

/// Its offsets are those of the dump, from the start of the file system.
#[derive(Clone)]
struct Slip {
    at: usize,
    by: isize,
    /// Where else it could be.
    between: Range<usize>,
}

/// Undoes the slips in `found`, and gives the bits that this gains.
pub(super) fn undo(
    device: &mut Device,
    options: &ScanOptions,
    found: &Found,
) -> Result<Bits, Error> {
    let (base, bytes) = (found.region.start, &device.bytes()[found.region.clone()]);
    let trial = Trial { bytes, options, found, expected: Expected::of(found, bytes, options) };
    let (slips, likely) = trial.settled();
    let Some(gain) = trial.sure_gain(&slips) else { return Ok(Bits::ZERO) };
    let moved = |at: usize| {
        let earlier = slips.iter().take_while(|it| it.at < at);
        earlier.fold(at, |at, it| at.saturating_add_signed(-it.by))
    };
    let undone = trial.undone(&slips);
    let expected = Expected::of(found, &undone, options);
    // A dump that has slipped may do so again, too near its end for that to show.
    let places = Vec::from_iter(likely.into_iter().map(moved).chain(expected.end()));
    let mut doubts = expected.unconfirmed_around(&places, &undone);
    for Slip { at, by, between } in &slips {
        match device.undo(Transform::Slip { at: base + moved(*at), by: *by }) {
            Err(Error::TooLarge(..) | Error::TooManyLayers(_)) => {
                doubts.push(moved(*at)..undone.len());
                break;
            }
            result => result?,
        }
        let start = moved(*at).saturating_sub(at - between.start);
        doubts.push(start..start + between.len() + (-by).max(1) as usize);
    }
    doubts.into_iter().for_each(|it| device.distrust(base + it.start..base + it.end, Cause::Slip));
    Ok(gain)
}

struct Trial<'a> {
    bytes: &'a [u8],
    options: &'a ScanOptions,
    found: &'a Found,
    expected: Expected,
}

impl Trial<'_> {
    fn undone(&self, slips: &[Slip]) -> Vec<u8> {
        let (mut undone, mut from) = (Vec::with_capacity(self.bytes.len()), 0);
        for &Slip { at, by, .. } in slips {
            undone.extend_from_slice(self.bytes.get(from..at).unwrap_or_default());
            undone.resize(undone.len() + by.min(0).unsigned_abs(), 0);
            from = from.max(at) + by.max(0).unsigned_abs();
        }
        undone.extend_from_slice(self.bytes.get(from..).unwrap_or_default());
        undone
    }

    fn score(&self, bytes: &[u8]) -> Score {
        let score = score_of(self.found, bytes, self.options);
        score.unwrap_or_else(|| Score { errors: 1, ..Score::default() })
    }

    /// The score of `bytes`, less the marks of their starts.
    fn cost_of(&self, bytes: &[u8]) -> Bits {
        self.score(bytes).cost - self.expected.marks(bytes)
    }

    fn cost(&self, slips: &[Slip]) -> Bits {
        let rarity = slips.iter().map(|it| UNUSUAL + Bits::one_of(it.by.unsigned_abs())).sum();
        self.cost_of(&self.undone(slips)) + rarity
    }

    /// The slips that each pay for themselves, and the places around which others may lie.
    fn settled(&self) -> (Vec<Slip>, Vec<usize>) {
        let unit = self.expected.unit as isize;
        // Sectors look alike, so they show a distance only up to a multiple of their length.
        let shortest =
            |by: isize| if unit > 1 { (by + unit / 2).rem_euclid(unit) - unit / 2 } else { by };
        let slip = |Proposal { between, by }| Slip { at: between.start, by: shortest(by), between };
        let proposals = self.expected.proposals(self.bytes).into_iter().take(MOST_PROPOSALS);
        let mut slips = Vec::from_iter(proposals.map(slip).filter(|it| it.by != 0));
        let (mut likely, mut index, mut in_vain) = (Vec::new(), 0, 0);
        while index < slips.len() {
            // One that does not pay on its own may be part of the next.
            let mut without = slips.clone();
            let Slip { by, between, .. } = without.remove(index);
            if let Some(next) = without.get_mut(index) {
                (next.by, next.between.start) = (shortest(next.by + by), between.start);
            }
            without.retain(|it| it.by != 0);
            let gain = self.cost(&without) - self.improve(&mut slips, index);
            // Among sectors, the score shows where a slip lies. Among files it may mislead.
            let is_vague = gain >= TOSS_UP && (gain < SURE || unit == 1);
            likely.extend(is_vague.then_some(slips[index].at));
            if gain >= SURE {
                index += 1;
            } else {
                (slips, in_vain) = (without, in_vain + self.bytes.len());
                if in_vain + self.bytes.len() > MOST_IN_VAIN {
                    slips.truncate(index);
                }
            }
        }
        (slips, likely)
    }

    /// What undoing `slips` gains, if that is beyond doubt.
    fn sure_gain(&self, slips: &[Slip]) -> Option<Bits> {
        let (first, now) = slips.first().map(|_| (self.cost_of(self.bytes), self.cost(slips)))?;
        // Bytes may instead be missing at the end.
        let missing = self.found.stated_end().saturating_sub(self.found.region.end).min(REACH);
        let if_cut = self.cost_of(&[self.bytes, &vec![0; missing]].concat());
        let is_sure = now + SURE * 2 <= first.min(if_cut) && self.are_borne_out(slips);
        is_sure.then(|| first - now - FAULT)
    }

    /// Whether more than marks speaks for `slips`. Files of one kind may all bear the same false one.
    fn are_borne_out(&self, slips: &[Slip]) -> bool {
        let undone = self.undone(slips);
        let (first, after) = (self.score(self.bytes), self.score(&undone));
        let in_dump = |at: usize| {
            let step =
                |at: usize, it: &Slip| at.saturating_add_signed(it.by * isize::from(it.at <= at));
            slips.iter().fold(at, step)
        };
        let echoes = UNUSUAL * self.expected.echoes(self.bytes, &undone, in_dump);
        // Where no error is explained, the files must be the better for it.
        let gain = match first.is_clean() || after.errors > first.errors {
            true => {
                first.contents - after.contents
                    + SURE.when(after.damaged_files < first.damaged_files)
            }
            false => after.evidence() - first.evidence(),
        };
        // Damage can pass for a small gain.
        after.has_entries && gain - echoes >= SURE * 2
    }

    /// Gives the slip at `index` its best length and place, and tells what all then cost.
    fn improve(&self, slips: &mut [Slip], index: usize) -> Bits {
        let (Slip { by, between, .. }, unit) = (slips[index].clone(), self.expected.unit);
        let mut cost = |at: usize, by: isize| {
            (slips[index].at, slips[index].by) = (at, by);
            self.cost(slips)
        };
        let last = |by: isize| between.end.saturating_sub(by.max(0) as usize).max(between.start);
        let lengths = (-2..=2).filter(|_| unit > 1).map(|sectors| by + sectors * unit as isize);
        let costs = lengths.map(|by| (cost(between.start.midpoint(last(by)), by), by));
        let by = costs.min_by(|a, b| a.0.order(b.0)).map_or(by, |it| it.1);
        let range = between.start..last(by);
        // Bytes that were read twice show just where.
        let len = by.max(0) as usize;
        let is_repeat = |&at: &usize| {
            let (before, after) = self.bytes.split_at(at);
            let is_twice = |it: &[u8]| before.ends_with(it) && written_len(it) > 0;
            len >= BLANK_RUN && after.get(..len).is_some_and(is_twice)
        };
        let repeat = range.clone().take(16 * REACH).find(is_repeat);
        let step = range.len().div_ceil(MOST_PLACES).max(unit / 2).max(SECTOR / 16);
        let places = repeat.into_iter().chain(range.clone().step_by(step)).chain([range.end]);
        let costs = Vec::from_iter(places.map(|at| (cost(at, by), at)));
        let (cost, at) = costs.iter().copied().min_by(|a, b| a.0.order(b.0)).unwrap_or_default();
        // It lies no further off than the nearest places that are surely worse.
        let worse = || costs.iter().filter(|it| it.0 >= cost + SURE).map(|it| it.1);
        let start = worse().filter(|&it| it < at).max().unwrap_or(range.start);
        let end = worse().filter(|&it| it > at).min().unwrap_or(range.end);
        slips[index] = Slip { at, by, between: start..end };
        cost
    }
}
