//! The gaps between extents, and what is normal for them in one image.

use std::ops::Range;

use super::super::read::Rom;
use crate::volume::fs::budgets::HEAD_BYTES;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{ENOUGH_SIGHTINGS, LONGEST_PADDING};

/// A page.
const MAX_ALIGNMENT: usize = 4096;

pub(super) struct Space<'a> {
    bytes: &'a [u8],
    /// In order of address.
    pub gaps: Vec<Range<usize>>,
    /// What nearly all addresses are a multiple of.
    pub alignment: usize,
    /// The longest gap that passes for padding.
    pub padding: usize,
    /// Whether the writer leaves its padding blank.
    blank_padding: bool,
    claims: usize,
}

impl<'a> Space<'a> {
    pub fn new(rom: &Rom, bytes: &'a [u8]) -> Self {
        let entries = || rom.claims.iter().filter(|claim| claim.owner.is_some());
        let addresses = || entries().map(|claim| claim.extent.start());
        let claims = addresses().count();
        let misaligned_at =
            |alignment: usize| addresses().filter(|address| address % alignment != 0).count();
        // One address may be the damage, if two others show the habit.
        let tolerated = usize::from(claims > 2);
        let alignments = std::iter::successors(Some(2), |alignment| Some(alignment * 2));
        let alignment = alignments
            .take_while(|&alignment| {
                alignment <= MAX_ALIGNMENT && claims > 0 && misaligned_at(alignment) <= tolerated
            })
            .last()
            .unwrap_or(1);

        // The longest gap may be the damage, so the next one shows the habit.
        let usual = rom.gaps();
        let mut short: Vec<usize> =
            usual.iter().map(Range::len).filter(|&len| len <= LONGEST_PADDING).collect();
        short.sort_unstable();
        let habit = if short.len() * 4 > claims {
            short.iter().rev().nth(1).copied().unwrap_or(0)
        } else {
            0
        };
        let padding = habit.max(alignment - 1);
        let pads = || usual.iter().filter(|gap| gap.len() <= padding);
        let blank_padding =
            pads().filter(|&gap| !is_blank(&bytes[gap.clone()])).count() * 2 <= pads().count();
        Self { bytes, gaps: usual, alignment, padding, blank_padding, claims }
    }

    pub fn is_blank(&self, range: &Range<usize>) -> bool {
        let bytes = &self.bytes[range.clone()];
        let sample = bytes.len().min(HEAD_BYTES);
        is_blank(&bytes[..sample]) && is_blank(&bytes[bytes.len() - sample..])
    }

    /// Whether `range` holds data that wants an owner, if it has none.
    pub fn is_stray(&self, range: &Range<usize>) -> bool {
        (range.len() > self.padding || self.blank_padding) && !self.is_blank(range)
    }

    /// Whether `range` could lie between two extents without anything having been lost.
    pub fn is_filler(&self, range: &Range<usize>) -> bool {
        range.len() <= self.padding || self.is_blank(range)
    }

    /// Whether the writer leaves old data in its padding, or between most extents.
    pub fn has_old_data(&self) -> bool {
        self.padding > 0 && !self.blank_padding || self.is_habit(self.strays().count())
    }

    fn is_habit(&self, strays: usize) -> bool {
        self.claims >= ENOUGH_SIGHTINGS && strays * 4 > self.claims * 3
    }

    /// Whether unowned data outside `except` shows that something was lost. It does not in an
    /// image that has old data between most of its extents.
    pub fn shows_loss(&self, except: Vec<Range<usize>>) -> bool {
        let strays = without(&self.gaps, except).iter().filter(|gap| !self.is_filler(gap)).count();
        strays > 0 && !self.is_habit(strays)
    }

    /// The gap in which `address` lies.
    pub fn gap_at(&self, address: usize) -> Option<&Range<usize>> {
        self.gaps
            .get(self.gaps.partition_point(|gap| gap.end <= address))
            .filter(|gap| gap.start <= address)
    }

    /// The gaps that hold data.
    pub fn strays(&self) -> impl Iterator<Item = &Range<usize>> {
        self.gaps.iter().filter(|gap| self.is_stray(gap))
    }
}

/// What is left of `gaps` without the `taken` ranges.
pub(super) fn without(gaps: &[Range<usize>], mut taken: Vec<Range<usize>>) -> Vec<Range<usize>> {
    taken.sort_unstable_by_key(|range| range.start);
    let mut taken = taken.into_iter().peekable();
    let mut left = Vec::new();
    let mut covered = 0;
    for gap in gaps {
        covered = covered.max(gap.start);
        while let Some(range) = taken.next_if(|range| range.start < gap.end) {
            left.push(covered..range.start);
            covered = covered.max(range.end);
        }
        left.push(covered..gap.end);
    }
    left.retain(|range| !range.is_empty());
    left
}
