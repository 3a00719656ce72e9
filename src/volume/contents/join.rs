//! Joins loose blocks into files, where no pointer says how they belong together.
//!
//! Each possible link is priced against the alternative that one file ends in the first block and
//! another starts in the second. Links are then made from the cheapest up, as long as they are
//! cheaper than that, and as long as no block gets two successors, two predecessors or a ring.

use std::ops::Range;

use super::types;
use crate::base::order::Order;
use crate::volume::fs::budgets::{ALL_PAIRS, SEAM};
use crate::volume::fs::bytes::first_bytes;
use crate::volume::fs::weights::{
    FIRMEST_HABIT, LAST_BLOCK, MOST_FOR_A_LAST_BLOCK, SURE, TELLING_SEAM,
};
use crate::volume::fs::{Bits, Clues, ContentEvidence, Habit, LooseFile};

/// The `blocks` of each file, in order. Neighbours in the list are the likeliest to be linked,
/// either way round.
pub(crate) fn into_files(clues: Clues<'_>, blocks: &[Range<usize>]) -> Vec<Vec<Range<usize>>> {
    let Clues { bytes, contents, effort, .. } = clues;
    let data = |index: usize| &bytes[blocks[index].clone()];
    let seam = |from: usize, to: usize| match effort.spend(SEAM) {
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
    for from in 0..count {
        let ending = LAST_BLOCK + is_last(from);
        let near = from.saturating_sub(1)..count.min(from + 2);
        for to in (if count <= ALL_PAIRS { 0..count } else { near }).filter(|&to| to != from) {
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
        let data: Vec<u8> =
            blocks.iter().flat_map(|block| &bytes[block.clone()]).copied().collect();
        let (earlier, last) = data.split_at(data.len() - blocks.last().map_or(0, Range::len));
        let (size, is_sure) = match types::stated_len(&data).filter(|&len| len > earlier.len()) {
            Some(len) => (len, true),
            None => {
                let endings = contents.endings(earlier, last);
                let len = endings.likeliest();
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
