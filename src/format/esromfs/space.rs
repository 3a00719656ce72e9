//! The gaps between extents, and what is normal for them in one image.

use std::ops::Range;

use super::read::{Claim, Rom};
use crate::fs::bytes::is_blank;

const MAX_ALIGNMENT: usize = 4096;
/// Without an alignment to explain it, a longer gap is no padding.
pub(super) const MAX_PADDING: usize = 64;
/// Fewer extents than this show no habit of leaving old data between them.
const ENOUGH_CLAIMS: usize = 8;
/// A gap is judged by this much of each end, so that a sparse image stays cheap.
const SAMPLE: usize = 4096;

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
    misaligned: usize,
    claims: usize,
}

impl<'a> Space<'a> {
    /// The space in `rom` if `except` claimed nothing.
    pub fn new(rom: &Rom, bytes: &'a [u8], except: Option<Claim>) -> Self {
        let addresses = || {
            rom.claims
                .iter()
                .filter(|claim| claim.owner.is_some())
                .map(|claim| claim.extent.start())
        };
        let claims = addresses().count();
        let misaligned_at =
            |alignment: usize| addresses().filter(|address| address % alignment != 0).count();
        let tolerated = if claims < 3 { 0 } else { (claims / 8).max(1) };
        let alignments = std::iter::successors(Some(2), |alignment| Some(alignment * 2));
        let alignment = alignments
            .take_while(|&alignment| {
                alignment <= MAX_ALIGNMENT && claims > 0 && misaligned_at(alignment) <= tolerated
            })
            .last()
            .unwrap_or(1);

        // The longest gap may be the damage, so the next one shows the habit.
        let usual = rom.gaps(None);
        let mut short: Vec<usize> =
            usual.iter().map(Range::len).filter(|&len| len <= MAX_PADDING).collect();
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
        Self {
            bytes,
            gaps: rom.gaps(except),
            alignment,
            padding,
            blank_padding,
            misaligned: misaligned_at(alignment),
            claims,
        }
    }

    pub fn is_blank(&self, range: &Range<usize>) -> bool {
        let bytes = &self.bytes[range.clone()];
        let sample = bytes.len().min(SAMPLE);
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

    /// Whether unowned data outside `except` shows that something was lost. It does not in an
    /// image that has old data between most of its extents.
    pub fn shows_loss(&self, except: Vec<Range<usize>>) -> bool {
        let strays = without(&self.gaps, except).iter().filter(|gap| !self.is_filler(gap)).count();
        let is_habit = self.claims >= ENOUGH_CLAIMS && strays * 4 > self.claims * 3;
        strays > 0 && !is_habit
    }

    /// The gap in which `address` lies.
    pub fn gap_at(&self, address: usize) -> Option<&Range<usize>> {
        self.gaps
            .get(self.gaps.partition_point(|gap| gap.end <= address))
            .filter(|gap| gap.start <= address)
    }

    /// What `range` would leave of its gap on either side, if it lies wholly in one.
    pub fn margins(&self, range: &Range<usize>) -> Option<[Range<usize>; 2]> {
        let gap = self.gap_at(range.start).filter(|gap| range.end <= gap.end)?;
        Some([gap.start..range.start, range.end..gap.end])
    }

    /// How unlike a writer's work this is: data without an owner, loose gaps, odd addresses.
    pub fn oddness(&self) -> u64 {
        let oddness = |gap: &Range<usize>| match gap.len().ilog2() {
            magnitude if self.is_stray(gap) => 16 + 2 * magnitude,
            _ if gap.len() <= self.padding => 0,
            _ => 2,
        };
        self.gaps.iter().map(|gap| u64::from(oddness(gap))).sum::<u64>()
            + 8 * self.misaligned as u64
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
