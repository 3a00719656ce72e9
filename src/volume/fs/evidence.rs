//! What a repair goes by: the contents of files, and the habits of the writer.

use std::cell::Cell;
use std::ops::Range;

use super::weights::FIRMEST_HABIT;
use super::{Bits, Unknown};

/// Each cost is relative to knowing nothing, so a negative one speaks in favour.
pub(crate) trait ContentEvidence {
    /// That `after` directly follows `before` in one file, where a pointer may have said so.
    fn continuation(&self, before: &[u8], after: &[u8]) -> Bits;

    /// The same where nothing else links them, so that sharing no vocabulary counts in full.
    fn joint(&self, before: &[u8], after: &[u8]) -> Bits;

    /// That a file starts with `data`, where `before` is what lies before it, if that matters.
    fn start(&self, before: &[u8], data: &[u8]) -> Bits;

    /// That a file ends with `data`, and that `after` is no part of it.
    fn end(&self, data: &[u8], after: &[u8]) -> Bits;

    /// Where a file ends in its last `block`, which follows the bytes `earlier`.
    fn endings(&self, earlier: &[u8], block: &[u8]) -> Endings;

    /// That the file called `name` is each of these `files` in `image`, going by the
    /// syntax and the checksums of its type. The best costs nothing, so that a file which is
    /// broken whichever way is repaired as any other.
    fn wholes(&self, name: &[u8], image: &[u8], files: &[Whole<'_>]) -> Vec<Bits>;

    /// The files that lie side by side in `data`, without the padding between them.
    fn split(&self, data: &[u8]) -> Vec<Range<usize>>;
}

/// All the bytes that a file may consist of.
pub(crate) struct Whole<'a> {
    pub extents: &'a [Range<usize>],
    /// Whether its entry says so as it is.
    pub is_stored: bool,
}

/// The cost of each length that a file's share of its last block may have.
pub(crate) struct Endings {
    /// For the lengths from 1 on. Their chances add up to 1.
    costs: Vec<Bits>,
    /// The cost of the file ending in this block at all, against its going on.
    pub is_last: Bits,
    /// Whether a file of the reference ends as this one most likely does.
    pub is_known: bool,
}

impl Endings {
    /// From the cost of each length against the file going on there.
    pub fn normalised(mut costs: Vec<Bits>) -> Self {
        let total = Bits::of_chance(costs.iter().map(|cost| cost.chance()).sum());
        costs.iter_mut().for_each(|cost| *cost = *cost - total);
        Self { is_last: total + Bits::one_of(costs.len()), costs, is_known: false }
    }

    /// The cost of `len`, against every length being as likely.
    pub fn evidence(&self, len: usize) -> Bits {
        let cost = len.checked_sub(1).and_then(|index| self.costs.get(index));
        cost.map_or(Bits::ZERO, |&cost| cost - Bits::one_of(self.costs.len()))
    }

    pub fn likeliest(&self) -> usize {
        let lengths = (1..).zip(self.costs.iter().copied());
        lengths.min_by(|a, b| a.1.order(b.1)).map_or(0, |(len, _)| len)
    }

    /// The cost of the length being more than `len`.
    pub fn longer_than(&self, len: usize) -> Bits {
        Bits::of_chance(self.costs.iter().skip(len).map(|cost| cost.chance()).sum())
    }
}

/// What a format consults when it proposes explanations.
#[derive(Clone, Copy)]
pub(crate) struct Clues<'a> {
    /// The image as it was scanned.
    pub bytes: &'a [u8],
    pub unknown: &'a Unknown,
    pub contents: &'a dyn ContentEvidence,
    pub effort: &'a Effort,
    /// Whether the image came with errors. Without, what breaks no rule is not suspect.
    pub is_damaged: bool,
    /// Whether the repair has accepted a loss, after which unowned data is no surprise.
    pub has_losses: bool,
}

impl<'a> Clues<'a> {
    /// For an image that is known to have lost something.
    pub fn of_losses(
        bytes: &'a [u8],
        unknown: &'a Unknown,
        contents: &'a dyn ContentEvidence,
        effort: &'a Effort,
    ) -> Self {
        Self { bytes, unknown, contents, effort, is_damaged: true, has_losses: true }
    }
}

/// The work that a repair may still do. [`budgets`](super::budgets) has the prices.
#[derive(Debug)]
pub(crate) struct Effort(Cell<Option<u64>>);

impl Effort {
    pub fn new(units: u64) -> Self {
        Self(Cell::new(Some(units)))
    }

    /// Takes `units`, and says whether there were that many.
    pub fn spend(&self, units: usize) -> bool {
        self.0.update(|left| left?.checked_sub(units as u64));
        !self.is_exhausted()
    }

    pub fn is_exhausted(&self) -> bool {
        self.0.get().is_none()
    }
}

/// How often a writer does one thing rather than another, learnt from the sound part of an image.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Habit {
    followed: usize,
    seen: usize,
}

impl Habit {
    pub fn note(&mut self, is_followed: bool) {
        self.followed += usize::from(is_followed);
        self.seen += 1;
    }

    /// How often it was followed, with half a sighting each way for a start.
    pub fn share(self) -> f32 {
        (2 * self.followed + 1) as f32 / (2 * self.seen + 2) as f32
    }

    pub fn chance(self) -> f32 {
        self.share().min(FIRMEST_HABIT)
    }

    /// The cost of following or breaking the habit, where anything would seem to follow it one
    /// time in `places`.
    pub fn evidence(self, is_followed: bool, places: f32) -> Bits {
        let by_chance = 1.0 / places.max(2.0);
        let chance = self.chance().max(by_chance);
        let odds =
            if is_followed { chance / by_chance } else { (1.0 - chance) / (1.0 - by_chance) };
        Bits::of_chance(odds)
    }
}

impl FromIterator<bool> for Habit {
    fn from_iter<I: IntoIterator<Item = bool>>(sightings: I) -> Self {
        let mut habit = Self::default();
        sightings.into_iter().for_each(|is_followed| habit.note(is_followed));
        habit
    }
}
