//! Infers foreign bytes at a fixed period, such as the spare bytes of NAND or a header on each block.
//!
//! 1. The period is a distance at which the same kind of break keeps coming, or one that divides the
//!    dump into pages.
//! 2. Cut into rows of that length, the foreign bytes are columns that do not go with their rows: they
//!    are constant, or random amid text.
//! 3. The layouts that take in most of those columns are tried.

use std::ops::Range;

use foldhash::HashMap;

use super::{Reading, is_plain};
use crate::base::order::Order;
use crate::image::{Pages, is_blank};
use crate::volume::fs::Bits;
use crate::volume::fs::weights::{FAULT, FLIP, SURE, UNUSUAL};

/// The bytes that are looked at, from where the data starts.
const SAMPLED_BYTES: usize = 256 << 10;
const PERIODS: Range<usize> = 65..20_000;
const SMALLEST_PAGE: usize = 64;
const MOST_ROWS: usize = 64;
/// The later breaks that each is paired with.
const NEIGHBOURS: usize = 32;
const MOST_BREAKS: usize = 2048;
const MOST_PERIODS: usize = 4;
const MOST_LAYOUTS: usize = 12;
/// A run of so many bytes of one kind makes its end a break.
const RUN: usize = 6;

/// The layouts that `bytes` suggest, each with its rarity less its marks.
pub(super) fn of(bytes: &[u8], reading: &Reading) -> Vec<(Pages, Bits)> {
    let header = reading.first.as_ref().map(|found| found.region.start);
    let written = || {
        bytes
            .chunks(SAMPLED_BYTES / 16)
            .position(|it| !is_blank(it))
            .map(|it| it * (SAMPLED_BYTES / 16))
    };
    let start = header.or_else(written).unwrap_or(0);
    let sample = &bytes[start..bytes.len().min(start + SAMPLED_BYTES)];
    // Compressed files with random spare bytes show nothing, but that they are all wrong.
    let is_mostly_wrong = header.is_some()
        && reading.score().is_none_or(|it| {
            it.damaged_files > it.sound_files || !it.is_clean() && it.sound_files < 2
        });
    let is_whole = |period: usize| bytes.len() >= period && bytes.len().is_multiple_of(period);
    // A break may show only in every other row.
    let parts = |it: usize| {
        (1..=4).filter(move |&count| it.is_multiple_of(count)).map(move |count| it / count)
    };
    let mut periods = Vec::from_iter(
        distances(sample).into_iter().flat_map(parts).filter(|it| PERIODS.contains(it)),
    );
    periods.extend(Pages::USUAL.map(Pages::period).into_iter().filter(|&it| is_whole(it)));
    let is_paged = |&period: &usize| {
        is_whole(period) && (1..=page_in(period) / 8).contains(&(period - page_in(period)))
    };
    periods.extend(PERIODS.take_while(|&it| is_mostly_wrong && it < bytes.len()).filter(is_paged));
    // The rows of a table break as regularly as pages do.
    periods.retain(|&period| reading.score().is_none_or(|it| it.table_row != Some(period)));
    periods.sort_unstable();
    periods.dedup();

    let mut all = Vec::new();
    for period in periods {
        let columns = Columns::of(sample, start, period);
        for pages in columns.layouts(header.unwrap_or(0)) {
            let is_usual = Pages::USUAL.contains(&pages);
            let marks = marks(sample, start, pages);
            let is_even = pages.data.is_power_of_two();
            let is_aligned = [0, pages.spare].contains(&pages.first);
            let rarity = Bits::one_of(period) * (2 - usize::from(is_even))
                + Bits::one_of(period).when(!is_aligned)
                + UNUSUAL.when(pages.parts > 1 || pages.first > 0);
            let rarity = rarity.when(!is_usual) + FAULT.when(!is_whole(period));
            let is_plain = is_whole(period) && pages.parts == 1 && is_even && is_aligned;
            if marks > rarity || is_plain && (is_usual || is_mostly_wrong) {
                all.push((pages, rarity - marks));
            }
        }
    }
    all.order_by(|a, b| a.1.order(b.1));
    let mut room = 0..MOST_LAYOUTS;
    all.retain(|(pages, _)| Pages::USUAL.contains(pages) || room.next().is_some());
    // A file system has columns of its own, so marks can only pay for the fault, and break a tie.
    let (best, floor) = (all.first().map_or(Bits::ZERO, |it| it.1), -FAULT * 2 - SURE);
    all.iter()
        .map(|&(pages, cost)| (pages, cost.max(floor + (cost - best).min(SURE * 2))))
        .collect()
}

/// What speaks for `pages` in a `sample` from the offset `start`. Foreign bytes interrupt text or blank
/// bytes just at their edges, or stay the same amid bytes that change. Text that runs on has none.
fn marks(sample: &[u8], start: usize, pages: Pages) -> Bits {
    let period = pages.period();
    let first = (pages.first + period - start % period) % period;
    let rows = (first..sample.len()).step_by(period);
    let gaps = rows.flat_map(|row| pages.gaps().map(move |gap| row + gap.start..row + gap.end));
    let edge = |beside: Range<usize>, own: usize| {
        let (bytes, earlier) =
            (sample.get(beside.clone())?, |at: usize| sample.get(at.checked_sub(period)?));
        let is_constant = |at: usize| earlier(at) == Some(&sample[at]);
        Some(if is_blank(bytes) {
            UNUSUAL.when(sample[own] != bytes[0])
        } else if bytes.iter().all(|&it| is_plain(it)) {
            if is_plain(sample[own]) { -FLIP } else { UNUSUAL }
        } else {
            UNUSUAL.when(is_constant(own) && !beside.into_iter().any(is_constant))
        })
    };
    let mark = |gap: Range<usize>| {
        let whole = sample.get(gap.start.checked_sub(RUN)?..gap.end)?;
        if gap.len() > 2 && whole.iter().all(|&it| is_plain(it)) {
            return Some(-SURE);
        }
        let after = edge(gap.end..gap.end + RUN, gap.end - 1).unwrap_or_default();
        Some(edge(gap.start - RUN..gap.start, gap.start)? + after)
    };
    gaps.filter(|gap| !gap.is_empty()).filter_map(mark).sum()
}

/// The largest power of two that leaves room for a foreign byte.
fn page_in(period: usize) -> usize {
    1 << (period - 1).ilog2()
}

/// The commonest distances between breaks of one kind: where text or blank bytes end or start, and
/// where the same four bytes come again.
fn distances(sample: &[u8]) -> Vec<usize> {
    let kind = |byte: u8| {
        if is_plain(byte) {
            0
        } else if byte == 0 {
            1
        } else if byte == 0xff {
            2
        } else {
            3
        }
    };
    let (mut breaks, mut at) = (<[Vec<usize>; 6]>::default(), 0);
    for run in sample.chunk_by(|&a, &b| kind(a) == kind(b)) {
        let own = kind(run[0]);
        if own < 3 && run.len() >= if own == 2 { 2 } else { RUN } {
            breaks[own].push(at);
            breaks[3 + own].push(at + run.len());
        }
        at += run.len();
    }
    let mut votes = vec![0_u32; PERIODS.end.min(sample.len())];
    let mut vote = |distance: usize| votes.get_mut(distance).into_iter().for_each(|it| *it += 1);
    for places in &breaks {
        for (index, place) in places.iter().enumerate().take(MOST_BREAKS) {
            places[index + 1..].iter().take(NEIGHBOURS).for_each(|later| vote(later - place));
        }
    }
    let (mut seen, mut voted) = (HashMap::default(), HashMap::default());
    for (at, &word) in sample.array_windows::<4>().enumerate().take(SAMPLED_BYTES / 4) {
        if let Some(distance) =
            seen.insert(word, at).map(|before| at - before).filter(|it| PERIODS.contains(it))
            && voted.insert(distance, at / distance) != Some(at / distance)
        {
            vote(distance);
        }
    }
    // Sectors have their own period. Another has to show in a good part of the rows, and stand out.
    let is_periodic = |&it: &usize| {
        let (own, beside) =
            (votes[it] as usize, votes[it - 1].min(*votes.get(it + 1).unwrap_or(&0)) as usize);
        it % 512 != 0
            && !it.is_power_of_two()
            && own >= 3 + 2 * beside
            && 8 * own * it >= sample.len().min(MOST_ROWS * it) / 2
    };
    let mut periods = Vec::from_iter((PERIODS.start..votes.len()).filter(is_periodic));
    periods.order_by_key(|&it| std::cmp::Reverse(votes[it]));
    periods.truncate(MOST_PERIODS);
    periods
}

/// For each offset within a period, how much likelier its bytes are as foreign than as part of their rows.
struct Columns {
    /// The sums up to each column, over two periods.
    sums: Vec<f32>,
    period: usize,
}

impl Columns {
    /// `sample` starts at the offset `start` of the dump.
    fn of(sample: &[u8], start: usize, period: usize) -> Self {
        let rows = Vec::from_iter(
            sample.chunks_exact(period).filter(|row| !is_blank(row)).take(MOST_ROWS),
        );
        let (mut as_random, mut as_constant) = (vec![0.0; period], vec![0.0; period]);
        for (number, row) in rows.iter().enumerate() {
            let mut counts = [0_u16; 256];
            row.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
            // Of a byte, by the others in its row.
            let costs = counts.map(|count| {
                Bits::of_chance((f32::from(count.max(1)) - 0.5) / (period + 128) as f32).0
            });
            for (column, &byte) in row.iter().enumerate() {
                let own = costs[usize::from(byte)];
                as_random[column] += own - 8.0;
                as_constant[column] += own
                    - if number == 0 {
                        8.0
                    } else if rows[number - 1][column] == byte {
                        0.0
                    } else {
                        12.0
                    };
            }
        }
        let gain = |column: usize| {
            let column = (column + period - start % period) % period;
            f32::max(as_random[column], as_constant[column])
        };
        let sums = (0..2 * period)
            .scan(0.0, |sum, column| Some(std::mem::replace(sum, *sum + gain(column))));
        Self { sums: sums.collect(), period }
    }

    fn sum(&self, start: usize, len: usize) -> f32 {
        self.sums[start % self.period + len] - self.sums[start % self.period]
    }

    fn gain(&self, pages: Pages) -> Bits {
        Bits(pages.gaps().map(|gap| self.sum(pages.first + gap.start, gap.len())).sum())
    }

    /// A few that fit best. `header` is where a file system starts, most likely with a page.
    fn layouts(&self, header: usize) -> Vec<Pages> {
        let period = self.period;
        let plain = |spare: usize, first: usize| Pages {
            first: first % period,
            ..Pages::plain(period - spare, spare)
        };
        // The run of columns that stands out most, whatever its length.
        let (mut run, mut start) = (0..0, 0);
        for end in 1..2 * period - 1 {
            if self.sums[end] <= self.sums[start] || end - start > period / 2 {
                start = end;
            } else if self.sums[end] - self.sums[start] > self.sums[run.end] - self.sums[run.start]
            {
                run = start..end;
            }
        }
        let mut all = Vec::from_iter((!run.is_empty()).then(|| plain(run.len(), run.end)));
        let (page, spare) = (page_in(period), period - page_in(period));
        if 2 * spare <= page {
            for first in [0, spare, header, run.end, run.start + spare] {
                all.push(plain(spare, first));
            }
            for first in [0, header % period] {
                let counts = (1..)
                    .map(|shift| 1 << shift)
                    .take_while(|parts| page / parts >= 2 * SMALLEST_PAGE);
                let split = counts.flat_map(|parts| {
                    let layout = move |between| Pages {
                        data: page / parts,
                        spare: spare - (parts - 1) * between,
                        parts,
                        between,
                        first,
                    };
                    (1..=spare / (parts - 1)).map(layout).filter(|it| it.between != it.spare)
                });
                all.extend(split.max_by(|a, b| self.gain(*a).order(self.gain(*b))));
            }
        }
        all.order_by_key(|it| (it.data, it.between, it.first));
        all.dedup();
        all
    }
}
