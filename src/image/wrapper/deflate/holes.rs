//! Takes up a stream again behind a stretch that is lost.
//!
//! A Huffman code falls back into step by itself, so the block goes on if its tables came before the
//! hole. Otherwise the next header is looked for. What follows is placed by the stated length, and
//! each byte that repeats a lost one is lost too.
//!
//! Any bits decode to tokens, so a hole shows only in that no compressor would have written those.
//! The same test tells whether a hole has been taken too small.

use std::collections::BTreeSet;
use std::ops::Range;

use super::tokens::{Block, LONGEST_COPY, LONGEST_TOKEN, Token};
use super::{Reading, Step, Walker, unpack};
use crate::image::is_blank;
use crate::image::wrapper::Contents;
use crate::volume::contents::texture::SECTOR;
use crate::volume::fs::Cause;

/// The longest copy can take just two bits.
const MOST_BYTES_PER_BIT: usize = LONGEST_COPY / 2;

/// A compressor may put off a copy for a few literals, but not for so many equal ones. A wiped
/// sector decodes to five times as many equal tokens, at least.
const MOST_REPEATS: usize = 16;

/// Hashes a byte over 16 bits: 2^16 divided by the golden ratio.
const SPREAD: u16 = 0x9e37;

/// What is left of a stream with a hole.
pub(in crate::image::wrapper) struct Resumed {
    bytes: Vec<u8>,
    lost: Vec<Range<usize>>,
    /// The bytes of the file that were passed over.
    skipped: Range<usize>,
    /// How many bytes of the contents come before the hole, or 0 if those are garbled too.
    before: usize,
    /// The byte of the file at which the stream ends.
    pub end: usize,
}

impl Resumed {
    /// `bytes`, and then its own. Only a hole that `is_known` vouches for what comes before it, and
    /// nothing does for what comes after.
    pub fn behind(mut self, mut bytes: Vec<u8>, is_known: bool, what: &str) -> Contents {
        let (base, Range { start, end }) = (bytes.len(), self.skipped);
        bytes.append(&mut self.bytes);
        let doubted = base + if is_known { self.before } else { 0 }..bytes.len();
        let lost = self.lost.iter().map(|it| (base + it.start..base + it.end, Cause::Undecodable));
        let unknown = lost.chain([(doubted, Cause::FailedChecksum)]).collect();
        let damage =
            format!("{what} is damaged, and was read without offsets {start:#x} to {end:#x}");
        Contents { unknown, damage: Some(damage), ..bytes.into() }
    }
}

impl Walker<'_> {
    /// Takes ever more sectors around the byte `suspect` as lost, until the rest makes sense.
    pub(super) fn find_hole(&mut self, reading: &Reading, suspect: usize) -> Option<Resumed> {
        let file = self.stream.file;
        let is_wiped = |sector: usize| file.chunks(SECTOR).nth(sector).is_some_and(is_blank);
        let (mut first, mut past) = (suspect / SECTOR, suspect / SECTOR + 1);
        // The zeros of a wiped sector may decode to a run, which is odd only in what follows it.
        first -= (0..first).rev().take_while(|&sector| is_wiped(sector)).count();
        past += (past..).take_while(|&sector| is_wiped(sector)).count();
        let margins = (0..usize::BITS).map(|doublings| 1 << doublings);
        let mut holes = margins
            .map(|margin| (margin, (past + margin - 1) * SECTOR))
            .take_while(|&(_, end)| end < file.len())
            .flat_map(|(margin, end)| [0, margin].map(|it| first.saturating_sub(it) * SECTOR..end));
        holes.find_map(|hole| self.resume(reading, hole))
    }

    /// What the stream holds without the bytes `hole` of the file, unless that is garbled.
    pub(super) fn resume(&mut self, reading: &Reading, hole: Range<usize>) -> Option<Resumed> {
        let cut = reading.end.min(8 * hole.start.max(self.stream.start));
        let begun = reading.steps.partition_point(|step| step.at <= cut);
        let before = &reading.steps[..begun.saturating_sub(1)];
        let lost_from: usize = before.iter().map(|step| step.token.len()).sum();
        self.effort.spend_on_bytes(begun)?;
        let fits = |offset: usize, at: usize| {
            offset.checked_sub(lost_from).is_some_and(|len| len / MOST_BYTES_PER_BIT <= at - cut)
        };

        let header = reading.headers.iter().rfind(|&&(at, _)| at <= cut)?;
        let mut cursor = self.stream.cursor(header.0);
        let block = self.header(&mut cursor).filter(|_| cursor.at <= cut);
        let in_block = block.and_then(|block| {
            let (at, offset) = self.in_step(&block, 8 * hole.end)?;
            fits(offset, at).then_some((block, at, offset))
        });
        let (block, at, offset) = in_block.or_else(|| {
            let mut headers = (8 * hole.end..8 * self.stream.file.len()).map_while(|at| {
                self.effort.spend(1)?;
                Some(self.block_at(at).filter(|&(_, at, offset)| fits(offset, at)))
            });
            headers.find_map(|found| found)
        })?;
        let after = self.read(Some(block), at).filter(|after| after.is_whole)?;

        let len = offset + after.len;
        let (mut bytes, mut is_lost) = (self.reserve(len)?, self.reserve(len)?);
        before.iter().for_each(|step| unpack(step.token, &mut bytes, |byte| byte));
        bytes.resize(offset, 0);
        is_lost.resize(lost_from, false);
        is_lost.resize(offset, true);
        for step in &after.steps {
            unpack(step.token, &mut bytes, |byte| byte);
            unpack(step.token, &mut is_lost, |_| false);
        }
        if first_garbled(&after.steps, offset, &bytes, &is_lost).is_some() {
            return None;
        }
        let (mut lost, mut start) = (Vec::new(), lost_from);
        for run in is_lost[lost_from..].chunk_by(|a, b| a == b) {
            self.effort.spend(size_of::<Range<usize>>())?;
            lost.extend(run[0].then_some(start..start + run.len()));
            start += run.len();
        }
        let (skipped, end) = (cut / 8..at.div_ceil(8), after.end.div_ceil(8));
        let is_sound = first_garbled(before, 0, &bytes, &[]).is_none();
        Some(Resumed { bytes, lost, skipped, before: if is_sound { lost_from } else { 0 }, end })
    }

    /// A token of `block` that is read wherever the first one from `start` on begins, and its offset.
    fn in_step(&mut self, block: &Block, start: usize) -> Option<(usize, usize)> {
        let mut starts = BTreeSet::from_iter(start..start + LONGEST_TOKEN);
        loop {
            self.effort.spend(4)?;
            let at = starts.pop_first()?;
            let mut cursor = self.stream.cursor(at);
            if starts.is_empty() {
                return Some((at, self.offset_in(block, cursor)?));
            }
            match block.token(&mut cursor) {
                Some(Token::End) => match self.offset_after(block, cursor) {
                    Some(offset) => return Some((at, offset)),
                    None => continue,
                },
                token => starts.extend(token.map(|_| cursor.at)),
            }
        }
    }

    /// The block whose header is at `at`, with the place and the offset of its first token.
    fn block_at(&mut self, at: usize) -> Option<(Block, usize, usize)> {
        let mut cursor = self.stream.cursor(at);
        let block = self.header(&mut cursor).filter(|block| block.is_telling)?;
        self.offset_in(&block, cursor).map(|offset| (block, cursor.at, offset))
    }
}

/// The first of the `steps`, which unpack to the `bytes` from `offset` on, that no compressor writes.
///
/// That is a copy from further back than an earlier copy which starts with the same bytes: every
/// search for a match starts with the nearest, and even the quickest knows where its copies start.
/// In noise, about one copy in ten is such. It is also a token that repeats where one copy would do.
pub(super) fn first_garbled(
    steps: &[Step],
    mut offset: usize,
    bytes: &[u8],
    is_lost: &[bool],
) -> Option<usize> {
    let known = |at: usize, len: usize| {
        let is_known = is_lost.get(at..at + len).is_none_or(|it| !it.contains(&true));
        bytes.get(at..at + len).filter(|_| is_known)
    };
    let mut latest = vec![0; 1 << u16::BITS];
    let mut is_far = |here: usize, len: usize, distance: usize| {
        let copied @ &[a, b, c, ..] = known(here, len)? else { return None };
        let slot = u16::from_le_bytes([a, b]) ^ u16::from(c).wrapping_mul(SPREAD);
        let earlier = std::mem::replace(&mut latest[usize::from(slot)], here);
        Some(distance > here || here - earlier < distance && known(earlier, len) == Some(copied))
    };
    let odd = steps.iter().enumerate().find(|&(index, &Step { token, .. })| {
        let here = offset;
        offset += token.len();
        let repeats = token.len() < LONGEST_COPY
            && steps[..index]
                .last_chunk::<MOST_REPEATS>()
                .is_some_and(|last| last.iter().all(|step| step.token == token));
        match token {
            Token::Copy { len, distance } => {
                repeats || is_far(here, len.into(), distance.into()) == Some(true)
            }
            Token::Literal(_) => repeats,
            Token::Stored(_) | Token::End => false,
        }
    });
    odd.map(|(_, step)| step.at)
}
