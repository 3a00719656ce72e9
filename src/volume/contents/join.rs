//! Joins loose blocks into files, where no pointer says how they belong together.
//!
//! Neighbouring blocks that read as a file of a known type are that file. Each other link
//! is priced against the alternative that one file ends in the first block and
//! another starts in the second. Links are then made from the cheapest up, as long as they are
//! cheaper than that, and as long as no block gets two successors, two predecessors or a ring.

use std::ops::Range;

use super::edges::has_ended;
use super::texture::text_len;
use super::types::{self, Leading};
use crate::base::order::Order;
use crate::volume::fs::budgets::{ALL_PAIRS, BEST_RATIO, SEAM, WEIGHED_BYTES};
use crate::volume::fs::bytes::{first_bytes, joined};
use crate::volume::fs::weights::{
    FIRMEST_HABIT, LAST_BLOCK, MOST_FOR_A_LAST_BLOCK, NEVER, SURE, TELLING_SEAM,
};
use crate::volume::fs::{Bits, Clues, ContentEvidence, Effort, Habit, LooseFile};

/// The `blocks` of each file, in order. Neighbours in the list are the likeliest to be linked,
/// either way round.
pub(crate) fn into_files(clues: Clues<'_>, blocks: &[Range<usize>]) -> Vec<Vec<Range<usize>>> {
    let Clues { bytes, contents, effort, .. } = clues;
    let data = |index: usize| &bytes[blocks[index].clone()];
    let seam = |from: usize, to: usize| match effort.spend(SEAM) {
        // Lying side by side links two blocks, as a pointer would.
        true if from.abs_diff(to) == 1 => contents.continuation(data(from), data(to)),
        true => contents.joint(data(from), data(to)),
        false => Bits::ZERO,
    };
    let count = blocks.len();
    let seams: Vec<[Bits; 2]> = (1..count).map(|at| [seam(at - 1, at), seam(at, at - 1)]).collect();
    // Which way the writer goes shows in the neighbours that plainly continue each other.
    let habit = |way: usize| -> Habit {
        let telling = seams.iter().filter(|seam| (seam[0] - seam[1]).0.abs() > TELLING_SEAM.0);
        telling.map(|seam| seam[way] < seam[1 - way].min(Bits::ZERO)).chain([way == 0]).collect()
    };
    let habits = [habit(0), habit(1)];
    let elsewhere =
        (1.0 - habits[0].chance() - habits[1].chance()).max(1.0 - FIRMEST_HABIT) / count as f32;
    let starts: Vec<Bits> = (0..count).map(|at| contents.start(&[], data(at))).collect();
    let is_last = |at: usize| match effort.spend(SEAM + blocks[at].len()) {
        true => contents.endings(&[], data(at)).is_last.within(MOST_FOR_A_LAST_BLOCK),
        false => Bits::ZERO,
    };

    let mut links: Vec<(Bits, usize, usize)> = Vec::new();
    let (mut is_typed, mut is_closed) = (vec![false; count], vec![false; count]);
    let forward = Vec::from_iter(0..count);
    for order in [forward.clone(), forward.into_iter().rev().collect()] {
        for TypedRun { blocks: run, has_its_end } in typed_runs(clues, blocks, &order) {
            if run.iter().all(|&at| !is_typed[at]) && (run.len() > 1 || has_its_end) {
                is_closed[run[run.len() - 1]] = has_its_end;
                links.extend(run.windows(2).map(|pair| (-NEVER, pair[0], pair[1])));
                run.iter().for_each(|&at| is_typed[at] = true);
            }
        }
    }
    for from in (0..count).filter(|&at| !is_closed[at]) {
        let ending = LAST_BLOCK + is_last(from);
        let near = from.saturating_sub(1)..count.min(from + 2);
        for to in (if count <= ALL_PAIRS { 0..count } else { near })
            .filter(|&to| to != from && !is_typed[to])
        {
            let cost = match to {
                _ if to == from + 1 => Bits::of_chance(habits[0].chance()) + seams[from][0],
                _ if to + 1 == from => Bits::of_chance(habits[1].chance()) + seams[to][1],
                _ => Bits::of_chance(elsewhere) + seam(from, to),
            };
            links.push((cost - ending - starts[to], from, to));
        }
    }
    links.retain(|&(cost, ..)| cost < Bits::ZERO);
    links.order_by(|a, b| a.0.order(b.0));

    let (mut next, mut is_first) = (vec![None::<usize>; count], vec![true; count]);
    // For a block at either end of a file, the block at the other.
    let mut other_end: Vec<usize> = (0..count).collect();
    for (_, from, to) in links {
        if next[from].is_none() && is_first[to] && other_end[from] != to {
            (next[from], is_first[to]) = (Some(to), false);
            let (first, last) = (other_end[from], other_end[to]);
            (other_end[first], other_end[last]) = (last, first);
        }
    }
    let file = |first: usize| {
        std::iter::successors(Some(first), |&at| next[at]).map(|at| blocks[at].clone())
    };
    (0..count).filter(|&at| is_first[at]).map(|first| file(first).collect()).collect()
}

struct TypedRun<'a> {
    blocks: &'a [usize],
    /// Program text reads as a file up to any statement, and may go on in a block elsewhere.
    has_its_end: bool,
}

/// The runs of `blocks`, taken in this `order`, that each read as one file of a known type.
fn typed_runs<'o>(
    clues: Clues<'_>,
    blocks: &[Range<usize>],
    order: &'o [usize],
) -> Vec<TypedRun<'o>> {
    let len = blocks.first().map_or(1, Range::len);
    let order = &order[..order.len().min(WEIGHED_BYTES / len)];
    if !clues.effort.spend(len * order.len()) {
        return Vec::new();
    }
    let data = joined(clues.bytes, &Vec::from_iter(order.iter().map(|&at| blocks[at].clone())));
    let effort = &Effort::new(BEST_RATIO * data.len() as u64);
    let (mut runs, mut at, mut text_end) = (Vec::new(), 0, 0);
    while let Some(rest) = data.get(at * len..).filter(|rest| !rest.is_empty()) {
        if text_end <= at * len {
            text_end = at * len + text_len(rest);
        }
        let file = Leading::before_slack(rest, text_end - at * len, effort);
        let count = file.as_ref().map_or(1, |file| file.len().div_ceil(len));
        let blocks = &order[at..at + count];
        runs.extend(file.map(|it| TypedRun { blocks, has_its_end: it.file_type.marks_its_end() }));
        at += count;
    }
    runs
}

/// What contents say about a file whose entry is gone.
pub(crate) struct Appraisal {
    /// Its likeliest size.
    pub size: usize,
    /// Whether the rest of its last block is surely no part of it.
    pub is_sure: bool,
    extension: Option<&'static str>,
}

impl Appraisal {
    pub fn of(contents: &dyn ContentEvidence, bytes: &[u8], blocks: &[Range<usize>]) -> Self {
        let data = joined(bytes, blocks);
        let (earlier, last) = data.split_at(data.len() - blocks.last().map_or(0, Range::len));
        let (size, is_sure) = match Leading::alone(&data).filter(|it| it.len() > earlier.len()) {
            Some(file) if !file.file_type.is_text() => (file.len(), true),
            file => {
                let endings = contents.endings(earlier, last);
                // Old data after a text may be text too, but seldom goes on with its syntax.
                let stated = file
                    .filter(|_| !has_ended(last) && !endings.is_known)
                    .map(|it| it.len() - earlier.len());
                let len = stated.unwrap_or_else(|| endings.likeliest());
                (earlier.len() + len, endings.longer_than(len) >= SURE)
            }
        };
        let extension = types::extension(&data[..size]);
        Self { size, is_sure: is_sure || size == data.len(), extension }
    }

    /// The name for the file, and for the copy with all its blocks that goes with a guessed size.
    pub fn names(&self, number: impl std::fmt::Display) -> [String; 2] {
        [types::name(&number, self.extension), types::name(&number, Some(types::WHOLE))]
    }
}

/// The file in `blocks` cut to its likeliest size and, if that is a guess, also whole.
pub(crate) fn loose_files(
    clues: Clues<'_>,
    number: impl std::fmt::Display,
    blocks: Vec<Range<usize>>,
) -> impl Iterator<Item = LooseFile> {
    let appraisal = Appraisal::of(clues.contents, clues.bytes, &blocks);
    let trimmed = first_bytes(blocks.iter().cloned(), appraisal.size);
    let versions = [Some(trimmed), (!appraisal.is_sure).then_some(blocks)];
    let versions = appraisal.names(number).into_iter().zip(versions);
    versions.filter_map(|(name, extents)| Some(LooseFile::new(name, extents?)))
}
