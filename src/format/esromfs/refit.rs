//! Guesses where an extent was before the damage: in the gap that it fits.

use std::ops::Range;

use super::layout::{self, Extent};
use super::read::{Claim, Rom};
use super::space::{MAX_PADDING, Space};
use crate::fs::bytes::{blank_len, ending_doubt, written_len};
use crate::fs::{Candidate, EntryId, Field, doubt};
use crate::tree::Kind;

/// The most gaps to try that are more than a bit away.
const DISTANT_GAPS: usize = 8;
/// How much of a gap is searched for the start or the end of its data.
const SAMPLE: usize = 1 << 20;

/// A file, a link or the header's label, which may have the wrong address or size.
pub(super) struct Misfit<'a> {
    rom: &'a Rom,
    bytes: &'a [u8],
    owner: Option<EntryId>,
    extent: Extent,
    space: Space<'a>,
    /// Whether it is surely wrong. If it only overlaps another, that may be the wrong one.
    certain: bool,
}

impl<'a> Misfit<'a> {
    pub fn new(rom: &'a Rom, bytes: &'a [u8], owner: Option<EntryId>, certain: bool) -> Self {
        let extent = owner.map_or(Extent::of(0..rom.header.len()), |id| rom.record(id).extent);
        Self {
            rom,
            bytes,
            owner,
            extent,
            space: Space::new(rom, bytes, Some(Claim { extent, owner })),
            certain,
        }
    }

    pub fn candidates(&self) -> Vec<Candidate> {
        match self.owner {
            Some(id) => {
                [self.addresses(self.rom.address_field(id)), self.sizes(self.rom.size_field(id), 0)]
                    .concat()
            }
            None => self.sizes(layout::LABEL_LEN, layout::LABEL.offset),
        }
    }

    fn addresses(&self, field: Field) -> Vec<Candidate> {
        if self.extent.size == 0 {
            return Vec::new();
        }
        let near = field
            .one_bit_away(self.bytes)
            .filter(|&address| self.suits(address as usize, 1) || self.is_shared(address as u32));
        let roomy = || self.space.gaps.iter().filter(|gap| gap.len() >= self.extent.size as usize);
        let aligned = roomy().map(|gap| gap.start.next_multiple_of(self.space.alignment));
        let starts = aligned.chain(roomy().map(|gap| {
            gap.start + blank_len(&self.bytes[gap.start..gap.end.min(gap.start + SAMPLE)])
        }));
        let distant = starts
            .filter(|&address| self.suits(address, 2))
            .take(DISTANT_GAPS)
            .map(|address| address as u64);
        near.chain(distant).map(|address| Candidate::set(self.bytes, field, address)).collect()
    }

    /// Whether the extent fits a gap at `address`, leaving only filler on this many `sides`.
    fn suits(&self, address: usize, sides: usize) -> bool {
        let range = address..address + self.extent.size as usize;
        let Some(margins) = self.space.margins(&range) else { return false };
        let snug = margins.iter().filter(|margin| margin.len() <= self.space.padding).count();
        let clean = margins.iter().filter(|margin| self.space.is_filler(margin)).count();
        // Blank space is everywhere, so it takes a close fit to show that a file was there.
        let evidence = match self.space.is_blank(&range) {
            true if snug < margins.len() => 0,
            _ => clean,
        };
        evidence >= sides || self.certain && sides == 1
    }

    /// Whether another file has the extent that this one would have at `address`.
    fn is_shared(&self, address: u32) -> bool {
        let extent = Extent { address, ..self.extent };
        self.rom.claims.binary_search_by_key(&extent, |claim| claim.extent).is_ok()
    }

    /// `base` is the part of the extent that `field` does not count.
    fn sizes(&self, field: Field, base: usize) -> Vec<Candidate> {
        let start = self.extent.start() + base;
        let gap_end =
            self.space.gap_at(self.extent.start()).map_or(start, |gap| gap.end.max(start));
        let room = (gap_end - start) as u64;
        let may_be_empty = self.owner.is_some_and(|id| self.rom.catalog[id].kind == Kind::File);
        let near = field.one_bit_away(self.bytes).filter(|&size| size <= room);
        // An address that means nothing is a sign of an empty file.
        let distant = (room > 0 || self.extent.address == 0)
            .then(|| self.size_to_fill(start..gap_end).min(field.max()));
        let sizes = near
            .chain(distant.filter(|_| !self.shares_its_end()))
            .filter(|&size| size > 0 || may_be_empty);
        let sizes = sizes
            .filter(|&size| self.certain || self.leaves_nothing(start + size as usize, gap_end));
        sizes
            .map(|size| {
                Candidate::set(self.bytes, field, size)
                    .doubted(self.size_doubt(start..start + size as usize, gap_end))
            })
            .collect()
    }

    fn size_doubt(&self, range: Range<usize>, gap_end: usize) -> u32 {
        const CONTEXT: usize = 8;
        // Only the stated size of the file system speaks against a file that is all there.
        let whole =
            self.certain && self.extent.size > 0 && self.extent.end() <= self.bytes.len() as u64;
        let context = range.len().min(CONTEXT);
        match range.len() {
            0 if self.extent.address == 0 => 0,
            0 => doubt::STRONG,
            _ if whole => doubt::FAIR,
            _ if self.space.padding == 0 => u32::from(range.end < gap_end),
            _ => ending_doubt(
                &self.bytes[range.end - context..gap_end.min(range.end + SAMPLE)],
                context,
            ),
        }
    }

    fn size_to_fill(&self, room: Range<usize>) -> u64 {
        let sample =
            &self.bytes[room.start.max(room.end.saturating_sub(SAMPLE)).min(self.bytes.len())
                ..room.end.min(self.bytes.len())];
        let blank_tail = sample.len() - written_len(sample);
        let is_last = room.end == self.rom.bounds().end;
        let is_padded = self.space.padding > 0
            || is_last && blank_tail > MAX_PADDING
            || self.space.gaps.len() > 2;
        (room.len() - if is_padded { blank_tail } else { 0 }) as u64
    }

    /// Whether another extent ends where this one does, as when a writer shares the tails of files.
    fn shares_its_end(&self) -> bool {
        self.rom
            .claims
            .iter()
            .any(|claim| claim.owner != self.owner && claim.extent.end() == self.extent.end())
    }

    /// Whether every byte that the extent gives up by ending at `end` has another owner, or is filler.
    fn leaves_nothing(&self, end: usize, gap_end: usize) -> bool {
        let old_end = self.extent.within(self.bytes.len()).end;
        let mut later =
            self.space.gaps.iter().filter(|gap| gap.start >= gap_end && gap.start < old_end);
        let is_spare = |gap: &Range<usize>| {
            self.space.is_filler(gap)
                || gap.end == self.rom.bounds().end && gap.end - old_end.min(gap.end) > MAX_PADDING
        };
        self.space.is_filler(&(end.min(gap_end)..gap_end)) && later.all(is_spare)
    }
}
