//! Tells apart files that lie side by side, when a reference has some of them.
//!
//! Of the stretches that are like an original, those are taken that match the most and do not overlap.
//! A file may have changed at its ends, so each gap between two is shared out at the least cost: some
//! to the one before it, some to the one after it, and the rest to files that the reference lacks.

use std::ops::Range;

use super::super::ContentModel;
use super::Reference;
use crate::base::order::Order;
use crate::volume::fs::budgets::NEARBY;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{ENOUGH_SIGHTINGS, UNUSUAL};
use crate::volume::fs::{Bits, ContentEvidence};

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

/// The cost of a file having `len` bytes beyond its last match, where its original has `unmatched`.
fn drift(len: usize, unmatched: usize) -> Bits {
    match len.abs_diff(unmatched) {
        0 => Bits::ZERO,
        by => UNUSUAL.when(unmatched == 0) + Bits::one_of(2 * by),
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
            let others = self.left_between(data, before, after);
            if let Some(last) = files.last_mut() {
                last.end = others.start;
            }
            let pieces = self.split_files(&data[others.clone()]).into_iter();
            files.extend(pieces.map(|it| others.start + it.start..others.start + it.end));
            files.extend(after.map(|it| others.end..it.span.end));
        }
        files
    }

    /// The bytes between two files that are part of neither.
    fn left_between(
        &self,
        data: &[u8],
        before: Option<&Known>,
        after: Option<&Known>,
    ) -> Range<usize> {
        let gap = before.map_or(0, |it| it.span.end)..after.map_or(data.len(), |it| it.span.start);
        let unmatched = [before.map(|it| it.unmatched[1]), after.map(|it| it.unmatched[0])];
        let bytes = &data[gap.clone()];
        if is_blank(bytes) && unmatched.iter().flatten().all(|&len| len == 0) {
            return gap;
        }
        let pieces = self.split_files(bytes).into_iter().flat_map(|it| [it.start, it.end]);
        let line_ends = memchr::memchr_iter(b'\n', bytes).map(|at| at + 1);
        let [back, front] = unmatched.map(|len| len.unwrap_or(0).min(bytes.len()));
        let mut places = vec![0, back, bytes.len() - front, bytes.len()];
        for all in [Vec::from_iter(pieces), Vec::from_iter(line_ends)] {
            places.extend(all.iter().take(NEARBY).chain(all.iter().rev().take(NEARBY)));
        }
        places.sort_unstable();
        places.dedup();
        let own = &data[..after.map_or(gap.end, |it| it.span.end)];
        let border = |at: usize| {
            let (earlier, later) = own.split_at(gap.start + at);
            let earlier = &earlier[before.map_or(0, |it| it.span.start)..];
            let cost = self.end(earlier, &[]) + self.start(&[], later) - self.joint(earlier, later);
            cost.when(!earlier.is_empty() && !later.is_empty())
        };
        let places = Vec::from_iter(places.into_iter().map(|at| (at, border(at))));
        // Where there is no file, nothing can be part of it.
        let beyond = |len: usize, unmatched: Option<usize>| match unmatched {
            Some(unmatched) => Some(drift(len, unmatched)),
            None => (len == 0).then_some(Bits::ZERO),
        };
        let mut costs = Vec::new();
        for (index, &(end, at_the_end)) in places.iter().enumerate() {
            for &(start, at_the_start) in &places[index..] {
                let between = &bytes[end..start];
                let others = match between.len() {
                    0 => Bits::ZERO,
                    // Padding makes one border of two.
                    len if is_blank(between) => {
                        Bits::one_of(len) + (at_the_start - at_the_end).min(Bits::ZERO)
                    }
                    len => UNUSUAL + Bits::one_of(len) + at_the_start,
                };
                let drifts =
                    beyond(end, unmatched[0]).zip(beyond(bytes.len() - start, unmatched[1]));
                costs.extend(drifts.map(|(a, b)| (a + b + at_the_end + others, end..start)));
            }
        }
        let best = costs.into_iter().min_by(|a, b| a.0.order(b.0));
        best.map_or(gap.clone(), |(_, it)| gap.start + it.start..gap.start + it.end)
    }
}
