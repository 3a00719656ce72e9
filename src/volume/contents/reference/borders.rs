//! Tells apart files that lie side by side, when a reference has some of them.
//!
//! Of the stretches that are like an original, those are taken that match the most and do not overlap.
//! A file may have changed at its ends, so each gap between two is shared out at the least cost: some
//! to the one before it, some to the one after it, and the rest to files that the reference lacks.

use std::ops::Range;

use foldhash::HashSet;

use super::super::ContentModel;
use super::super::texture::{head, tail};
use super::super::types::Leading;
use super::Reference;
use crate::base::order::Order;
use crate::volume::fs::budgets::{BEST_RATIO, HEAD_BYTES, NEARBY};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{
    ANY_BYTE, ENOUGH_BYTES, ENOUGH_SIGHTINGS, MOST, OVERLAP, UNUSUAL, VERIFIED, last_line,
};
use crate::volume::fs::{Bits, ContentEvidence, Effort};

/// Where a file lies for sure, and how many more bytes its original has before that and after it.
#[derive(Clone)]
struct Known {
    span: Range<usize>,
    unmatched: [usize; 2],
    lead: usize,
}

/// The likenesses in `data` that lead by the most together, in order.
fn known_files(reference: &Reference, data: &[u8]) -> Vec<Known> {
    let known = reference.likenesses(data).filter_map(|it| {
        let (mut span, mut unmatched) = (it.span(), it.unmatched_ends());
        // Short of the original's end, a match may have run on into the neighbour by chance.
        let [front, back] = unmatched.map(|len| if len > 0 { ENOUGH_SIGHTINGS } else { 0 });
        (span, unmatched) =
            (span.start + front..span.end - back, [unmatched[0] + front, unmatched[1] + back]);
        Some(Known { lead: it.lead().filter(|_| !span.is_empty())?, span, unmatched })
    });
    let mut all = Vec::from_iter(known);
    all.order_by_key(|it| it.span.end);
    let clear_of = |it: &Known| all.partition_point(|other| other.span.end <= it.span.start);
    // The most that can be had from the first so many.
    let mut best = vec![0];
    for it in &all {
        best.push((best[clear_of(it)] + it.lead).max(best[best.len() - 1]));
    }
    let (mut chosen, mut count) = (Vec::new(), all.len());
    while count > 0 {
        count -= 1;
        if best[count + 1] > best[count] {
            chosen.push(all[count].clone());
            count = clear_of(&all[count]);
        }
    }
    chosen.reverse();
    chosen
}

/// Each power of two is about as likely as any other.
fn of_length(len: usize) -> Bits {
    UNUSUAL + Bits::one_of(len)
}

/// The cost of a file having `len` bytes beyond the `known` ones, where its original has `unmatched`.
/// It seldom grows by half.
fn drift(len: usize, unmatched: usize, known: usize) -> Bits {
    match len.abs_diff(unmatched) {
        0 => Bits::ZERO,
        by => UNUSUAL.when(unmatched == 0) + of_length(by) + MOST.when(2 * by > known),
    }
}

/// The bytes between two known files, or between one and an end of the data.
struct Gap<'a> {
    reference: &'a Reference,
    /// With those files.
    around: &'a [u8],
    range: Range<usize>,
    /// What the originals have on its side, for each file that is there.
    unmatched: [Option<usize>; 2],
}

impl Gap<'_> {
    /// How much more its words are like those of the file before it than of the one after it. What a
    /// file repeats all the time is no rare vocabulary, but tells it from its neighbour.
    fn leaning(&self) -> Bits {
        let words = |bytes| HashSet::from_iter(<[u8]>::windows(bytes, ENOUGH_SIGHTINGS));
        let before = words(tail(&self.around[..self.range.start], HEAD_BYTES));
        let after = words(head(&self.around[self.range.end..], HEAD_BYTES));
        let own = words(head(&self.around[self.range.clone()], HEAD_BYTES));
        let count = |side: &HashSet<_>, other: &HashSet<_>| {
            side.difference(other).filter(|it| own.contains(*it)).count() as f32
        };
        let (a, b) = (count(&before, &after), count(&after, &before));
        Bits(UNUSUAL.0 * (a - b) / (a + b + OVERLAP))
    }
}

impl ContentModel {
    pub(in super::super) fn split_by(
        &self,
        reference: &Reference,
        data: &[u8],
    ) -> Vec<Range<usize>> {
        let (known, mut files) = (known_files(reference, data), Vec::<Range<usize>>::new());
        for index in 0..=known.len() {
            let (before, after) = (index.checked_sub(1).map(|it| &known[it]), known.get(index));
            let start = before.map_or(0, |it| it.span.start);
            let gap =
                before.map_or(0, |it| it.span.end)..after.map_or(data.len(), |it| it.span.start);
            let others = self.left_between(&Gap {
                reference,
                around: &data[start..after.map_or(data.len(), |it| it.span.end)],
                range: gap.start - start..gap.end - start,
                unmatched: [before.map(|it| it.unmatched[1]), after.map(|it| it.unmatched[0])],
            });
            let others = gap.start + others.start..gap.start + others.end;
            if let Some(last) = files.last_mut() {
                last.end = others.start;
            }
            let pieces = self.split_files(&data[others.clone()]).into_iter();
            files.extend(pieces.map(|it| others.start + it.start..others.start + it.end));
            files.extend(after.map(|it| others.end..it.span.end));
        }
        files
    }

    /// The part of `gap` that belongs to neither of its neighbours.
    fn left_between(&self, gap: &Gap<'_>) -> Range<usize> {
        let bytes = &gap.around[gap.range.clone()];
        if is_blank(bytes) && gap.unmatched.iter().flatten().all(|&len| len == 0) {
            return 0..bytes.len();
        }
        let known = [gap.range.start, gap.around.len() - gap.range.end];
        // Where there is no file, nothing can be part of it.
        let beyond = |len: usize, side: usize| match gap.unmatched[side] {
            Some(unmatched) => Some(drift(len, unmatched, known[side])),
            None => (len == 0).then_some(Bits::ZERO),
        };
        let (borders, mut costs) = (self.borders_in(gap), Vec::new());
        for (index, &(end, at_the_end)) in borders.iter().enumerate() {
            for &(start, at_the_start) in &borders[index..] {
                let between = &bytes[end..start];
                let others = match between.len() {
                    0 => Bits::ZERO,
                    // Padding makes one border of two.
                    len if is_blank(between) => {
                        Bits::one_of(len) + (at_the_start - at_the_end).min(Bits::ZERO)
                    }
                    // Too short to have an anchor.
                    ..ENOUGH_BYTES if gap.reference.same_as(between).is_some() => -MOST,
                    len => UNUSUAL * 2 + of_length(len) + at_the_start,
                };
                let drifts = beyond(end, 0).zip(beyond(bytes.len() - start, 1));
                costs.extend(drifts.map(|(a, b)| (a + b + at_the_end + others, end..start)));
            }
        }
        costs.into_iter().min_by(|a, b| a.0.order(b.0)).map_or(0..bytes.len(), |it| it.1)
    }

    /// The likely places for a border in `gap`, in order, each with its cost against none.
    fn borders_in(&self, gap: &Gap<'_>) -> Vec<(usize, Bits)> {
        let (&Gap { around, ref range, unmatched, .. }, leaning) = (gap, gap.leaning());
        let bytes = &around[range.clone()];
        let typed = unmatched[0]
            .and_then(|_| Leading::of(around, 0, &Effort::new(BEST_RATIO * around.len() as u64)));
        let stated =
            typed.and_then(|it| it.len().checked_sub(range.start)).filter(|&it| it <= bytes.len());
        let [back, front] = unmatched.map(|len| len.unwrap_or(0).min(bytes.len()));
        let mut places = vec![0, back, bytes.len() - front, bytes.len(), stated.unwrap_or(0)];
        let pieces = self.split_files(bytes).into_iter().flat_map(|it| [it.start, it.end]);
        let line_ends = memchr::memchr_iter(b'\n', bytes).map(|at| at + 1);
        for all in [Vec::from_iter(pieces), Vec::from_iter(line_ends)] {
            places.extend(all.iter().take(NEARBY).chain(all.iter().rev().take(NEARBY)));
        }
        places.sort_unstable();
        places.dedup();
        let cost = |at: usize| match around.split_at(range.start + at) {
            ([], _) | (_, []) => Bits::ZERO,
            _ if stated.is_some_and(|end| at <= end) => {
                if stated == Some(at) {
                    -VERIFIED
                } else {
                    VERIFIED
                }
            }
            (earlier, later) => {
                let (mut end, mut start) = (self.end(earlier, &[]), self.start(&[], later));
                // At an end of its original, a file looks ended whether or not more was added.
                if at == 0 && unmatched[0] == Some(0) {
                    end =
                        (Bits::of_chance(last_line::ANY) - ANY_BYTE).when(earlier.ends_with(b"\n"));
                }
                if at == bytes.len() && unmatched[1] == Some(0) {
                    start = Bits::ZERO;
                }
                let leaning = leaning.when(at == 0) - leaning.when(at == bytes.len());
                end + start + leaning - self.continuation(earlier, later)
            }
        };
        places.into_iter().map(|at| (at, cost(at))).collect()
    }
}
