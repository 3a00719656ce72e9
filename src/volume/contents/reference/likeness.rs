//! Finds the files of a reference in some data, whole or with changes.
//!
//! Each aligned 16 bytes of the reference are an anchor in a hash table. The data is looked up at every
//! byte, and a hit is extended both ways. The matches with one file that follow each other in both are
//! then chained. So the work is linear in the reference and in the data, and no pair is compared.

use std::collections::BTreeMap;
use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use super::super::texture::{head, tail};
use super::{Original, Reference};
use crate::base::order::Order;
use crate::volume::fs::Effort;
use crate::volume::fs::budgets::{ANCHORS_TRIED, FEW, MATCHING, VISIT};
use crate::volume::fs::weights::{ENOUGH_BYTES, SHIFT_PER_SHARED_BYTE};

/// Any match of [`ENOUGH_BYTES`] has a whole anchor in it.
const ANCHOR: usize = ENOUGH_BYTES / 2;

pub(super) struct Index {
    /// By hash, the number of the last anchor plus one.
    last: Vec<u32>,
    anchors: Vec<Anchor>,
}

#[derive(Clone, Copy)]
struct Anchor {
    original: u32,
    offset: u32,
    /// The one before it with the same hash, plus one.
    earlier: u32,
}

impl Index {
    fn of(originals: &[Original]) -> Self {
        let count: usize = originals.iter().map(|it| it.data.len() / ANCHOR).sum();
        let mut index = Self { last: vec![0; count + 1], anchors: Vec::with_capacity(count) };
        for (original, it) in (0..).zip(originals) {
            let pieces = (0..u32::MAX).step_by(ANCHOR).zip(it.data.chunks_exact(ANCHOR));
            // A run of one byte is in too many files to say anything.
            for (offset, piece) in pieces.filter(|(_, it)| it[1..] != it[..ANCHOR - 1]) {
                let Ok(number) = u32::try_from(index.anchors.len() + 1) else { return index };
                let slot = index.slot(piece);
                let earlier = std::mem::replace(&mut index.last[slot], number);
                index.anchors.push(Anchor { original, offset, earlier });
            }
        }
        index
    }

    fn slot(&self, piece: &[u8]) -> usize {
        (xxh3_64(piece) % self.last.len() as u64) as usize
    }

    fn candidates(&self, piece: &[u8]) -> impl Iterator<Item = Anchor> {
        let anchor = |number: u32| Some(self.anchors[number.checked_sub(1)? as usize]);
        let first = anchor(self.last[self.slot(piece)]);
        std::iter::successors(first, move |it| anchor(it.earlier)).take(ANCHORS_TRIED)
    }
}

/// Bytes that are the same `at` some data and `from` an original on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Match {
    pub at: usize,
    pub from: usize,
    pub len: usize,
}

impl Match {
    /// The longest that has `at` and `from` in it.
    fn through(data: &[u8], at: usize, original: &[u8], from: usize) -> Self {
        let is_same = |(a, b): &(&[u8], &[u8])| a == b;
        let (mut back, mut on) = (0, 0);
        for step in [16 * ANCHOR, ANCHOR, 1] {
            let before = data[..at - back]
                .rchunks_exact(step)
                .zip(original[..from - back].rchunks_exact(step));
            back += step * before.take_while(is_same).count();
            let after =
                data[at + on..].chunks_exact(step).zip(original[from + on..].chunks_exact(step));
            on += step * after.take_while(is_same).count();
        }
        Self { at: at - back, from: from - back, len: back + on }
    }

    pub fn end(self) -> usize {
        self.at + self.len
    }

    /// How much further on its bytes lie in the data than in the original.
    pub fn shift(self) -> isize {
        self.at as isize - self.from as isize
    }

    /// The bytes that it adds to `earlier`, if it can follow that.
    fn beyond(self, earlier: Self) -> Option<usize> {
        let in_data = self.end().checked_sub(earlier.end())?;
        let in_original = (self.from + self.len).checked_sub(earlier.from + earlier.len)?;
        let follows = earlier.at < self.at && earlier.from < self.from;
        follows.then(|| self.len.min(in_data).min(in_original))
    }
}

/// What some data has of one original.
pub(crate) struct Likeness<'a> {
    pub original: &'a Original,
    /// In order, and at least one.
    pub matches: Vec<Match>,
    pub shared: usize,
}

impl Likeness<'_> {
    /// From its first match in the data to its last.
    pub fn span(&self) -> Range<usize> {
        self.matches[0].at..self.matches[self.matches.len() - 1].end()
    }

    /// The bytes of the original before the first match, and after the last.
    pub fn unmatched_ends(&self) -> [usize; 2] {
        let last = self.matches[self.matches.len() - 1];
        [self.matches[0].from, self.original.data.len() - last.from - last.len]
    }

    /// By how many bytes what it has of the original outweighs what it lacks.
    pub fn lead(&self) -> Option<usize> {
        (2 * self.shared).checked_sub(self.original.data.len()).filter(|&lead| lead > 0)
    }
}

impl Reference {
    /// Each stretch of `data` that has something of an original. They may overlap.
    pub(crate) fn likenesses(&self, data: &[u8]) -> impl Iterator<Item = Likeness<'_>> {
        let effort = Effort::new(MATCHING * (data.len() + MATCHING as usize) as u64);
        let mut found: BTreeMap<u32, Vec<Match>> = BTreeMap::new();
        for (at, number, original, from) in self.hits(data).take_while(|_| !effort.is_exhausted()) {
            if found.get(&number).and_then(|it| it.last()).is_none_or(|last| last.end() <= at) {
                let it = Match::through(data, at, original, from);
                let is_at_an_end = it.from == 0 || it.from + it.len == original.len();
                if (it.len >= ENOUGH_BYTES || is_at_an_end) && effort.spend(VISIT + it.len / ANCHOR)
                {
                    found.entry(number).or_default().push(it);
                }
            }
        }
        found.into_iter().flat_map(|(number, it)| chains(&self.originals[number as usize], it))
    }

    /// Whether some original has the end of `before`, and then the start of `after`.
    pub(in super::super) fn has_seam(&self, before: &[u8], after: &[u8]) -> bool {
        let (before, after) = (tail(before, ENOUGH_BYTES), head(after, ENOUGH_BYTES));
        let seam = [before, after].concat();
        self.hits(&seam).any(|(at, _, original, from)| {
            let it = Match::through(&seam, at, original, from);
            let ends_there = it.from + it.len == original.len() && it.end() > before.len();
            it.at == 0 && (it.len == seam.len() || ends_there)
        })
    }

    /// Each offset of `data` that has an anchor, with the anchor's original and its offset there.
    fn hits<'a>(&'a self, data: &[u8]) -> impl Iterator<Item = (usize, u32, &'a [u8], usize)> {
        let index = self.index.get_or_init(|| Index::of(&self.originals));
        data.windows(ANCHOR).enumerate().flat_map(move |(at, piece)| {
            index.candidates(piece).filter_map(move |Anchor { original, offset, .. }| {
                let (bytes, from) = (&self.originals[original as usize].data[..], offset as usize);
                bytes[from..].starts_with(piece).then_some((at, original, bytes, from))
            })
        })
    }
}

/// Sorts `matches` into chains, the best first. A change of the shift has to be paid for in bytes.
fn chains(original: &Original, mut matches: Vec<Match>) -> Vec<Likeness<'_>> {
    matches.order_by_key(|it| it.at);
    // For each match, the gain of the best chain that ends with it, and the match before it there.
    let mut best: Vec<(usize, Option<usize>)> = Vec::with_capacity(matches.len());
    for (index, &it) in matches.iter().enumerate() {
        let after = |earlier: usize| {
            let price = it.shift().abs_diff(matches[earlier].shift()) / SHIFT_PER_SHARED_BYTE;
            let gain = (best[earlier].0 + it.beyond(matches[earlier])?).checked_sub(price)?;
            Some((gain, Some(earlier))).filter(|_| gain > best[earlier].0.max(it.len))
        };
        let gains = (index.saturating_sub(FEW)..index).filter_map(after);
        best.push(gains.max().unwrap_or((it.len, None)));
    }
    let mut ends = Vec::from_iter(0..matches.len());
    ends.order_by_key(|&end| std::cmp::Reverse(best[end].0));
    let mut is_taken = vec![false; matches.len()];
    let chain = |end: usize| {
        let links = std::iter::successors(Some(end), |&index| best[index].1);
        let own = links.take_while(|&index| !std::mem::replace(&mut is_taken[index], true));
        let mut matches = Vec::from_iter(own.map(|index| matches[index]));
        matches.reverse();
        let later = matches.array_windows().filter_map(|&[earlier, it]| it.beyond(earlier));
        let shared = matches.first()?.len + later.sum::<usize>();
        Some(Likeness { original, matches, shared })
    };
    ends.into_iter().filter_map(chain).collect()
}
