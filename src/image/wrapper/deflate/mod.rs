//! Mends a deflate stream that does not unpack to its stated length and CRC-32.
//!
//! The stream is first read as it stands, into tokens. [`flips`] then looks for one bit that
//! explains all. Failing that, [`holes`] looks for a stretch that is lost, and goes on behind it.
//! Both rest on one fact: the tokens from any point to the end, with the stated length, tell at
//! which offset of the contents that point lies. Positions in the stream count bits of the file.

mod checksum;
mod effort;
mod flips;
mod holes;
#[cfg(test)]
mod tests;
mod tokens;

use std::io::{self, BufRead, Read};
use std::ops::Range;

pub(super) use effort::Effort;
pub(crate) use effort::{Gauge, NewGauge};
use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
pub(super) use holes::Resumed;
use tokens::{Block, Cursor, Token};

use crate::base::text::Count;
use crate::volume::fs::Unknown;

/// Mending holds the contents up to three times over. This is eight times the largest NiceFS.
const LONGEST_CONTENTS: usize = 256 << 20;

/// A token that is kept counts as so many, so that the bound on work is one on memory too.
const KEPT_TOKEN: usize = 2 * size_of::<Step>();

/// What the contents should come to.
#[derive(Clone, Copy)]
pub(super) struct Seal {
    pub len: usize,
    pub crc: u32,
    /// Where the CRC is stored in the file.
    pub crc_at: usize,
}

pub(super) struct Stream<'a> {
    /// It ends with the stream, if there is a `seal`.
    pub file: &'a [u8],
    /// The byte at which the stream starts.
    pub start: usize,
    /// `None` if it follows the stream, as in gzip.
    pub seal: Option<Seal>,
    /// How many bytes it may unpack to.
    pub limit: u64,
}

/// What is wrong with a stream.
pub(super) enum Diagnosis {
    /// With these bits of the file flipped, the length and the CRC hold.
    Flipped {
        bits: Vec<usize>,
        /// Whether so few were tried that this is no chance.
        is_sure: bool,
    },
    Hole(Resumed),
    /// It has tokens that no compressor writes, `from` this byte of the file on.
    Garbled {
        from: usize,
    },
    Unexplained,
}

impl Stream<'_> {
    /// `lost` is the part of the file that is known to be lost.
    pub fn diagnose(&self, lost: Option<Range<usize>>, effort: &mut Effort) -> Diagnosis {
        let mut walker = Walker { stream: self, effort, known: None };
        walker.diagnose(lost).unwrap_or(Diagnosis::Unexplained)
    }

    /// Unpacks it, with the bit `flipped` put back.
    pub fn decoder(&self, flipped: Option<usize>) -> DeflateDecoder<impl BufRead> {
        let (at, mask) = flipped.map_or((self.start, 0), |bit| (bit / 8, 1 << (bit % 8)));
        let byte = io::Cursor::new(Vec::from_iter(self.file.get(at).map(|byte| byte ^ mask)));
        let rest = self.file.get(at + 1..).unwrap_or_default();
        DeflateDecoder::new(self.file[self.start..at].chain(byte).chain(rest))
    }

    /// Whether the usual decoder arrives at the seal, with the bit `flipped` put back.
    pub fn holds(&self, flipped: Option<usize>, effort: &mut Effort) -> bool {
        let mut reader = CrcReader::new(self.decoder(flipped));
        let outcome = io::copy(&mut (&mut reader).take(self.longest() as u64 + 1), &mut io::sink());
        let (read, len) = (reader.get_ref().total_in() as usize, reader.get_ref().total_out());
        let is_met = |seal: Seal| (seal.len as u64, seal.crc) == (len, reader.crc().sum());
        effort.spend_on_bytes(read + len as usize + tokens::WINDOW);
        outcome.is_ok() && self.seal_at(8 * (self.start + read)).is_some_and(is_met)
    }

    fn longest(&self) -> usize {
        self.limit.min(LONGEST_CONTENTS as u64) as usize
    }

    fn cursor(&self, at: usize) -> Cursor<'_> {
        Cursor::new(self.file, at)
    }

    /// The seal, if the stream ends at the bit `end`.
    fn seal_at(&self, end: usize) -> Option<Seal> {
        let crc_at = end.div_ceil(8);
        let word = |at: usize| Some(u32::from_le_bytes(*self.file.get(at..)?.first_chunk()?));
        match self.seal {
            Some(seal) => (crc_at == self.file.len()).then_some(seal),
            None => Some(Seal { len: word(crc_at + 4)? as usize, crc: word(crc_at)?, crc_at }),
        }
    }
}

/// From the first byte of `range` that is filler to the last. Only the two ends of a stream have a
/// known offset, so what lies between two holes is lost with them.
pub(super) fn span(unknown: &Unknown, range: Range<usize>) -> Option<Range<usize>> {
    unknown.within(range).reduce(|first, last| first.start..last.end)
}

/// Flips the `bits` of `bytes`.
pub(super) fn flip(bytes: &mut [u8], bits: &[usize]) {
    bits.iter().for_each(|bit| bytes[bit / 8] ^= 1 << (bit % 8));
}

/// The one bit by which the start of `bytes` differs from `magic`.
pub(super) fn flip_in_magic(bytes: &[u8], magic: &[u8]) -> Option<usize> {
    let pairs = bytes.get(..magic.len())?.iter().zip(magic).rev();
    let difference = pairs.fold(0_u64, |all, (a, b)| all << 8 | u64::from(a ^ b));
    difference.is_power_of_two().then(|| difference.ilog2() as usize)
}

/// `stream` without the 0x00 or 0xFF that may stand in place of its end, and would unpack too.
pub(super) fn unwiped(stream: &[u8]) -> &[u8] {
    let filler = stream.last().filter(|byte| matches!(byte, 0 | 0xff));
    &stream[..stream.iter().rposition(|byte| Some(byte) != filler).map_or(0, |last| last + 1)]
}

/// Says that `what` has these flipped `bits`.
pub(super) fn describe_flips(what: &str, bits: &[usize], is_sure: bool) -> String {
    let (count, at) = (Count(bits.len() as u64, "flipped bit"), bits[0] / 8);
    match is_sure {
        true => format!("{what} has {count} at offset {at:#x}, as its checksum confirms"),
        false => format!(
            "{what} seems to have {count} at offset {at:#x}, but is too long for its checksum to \
             prove that"
        ),
    }
}

#[derive(Clone, Copy)]
struct Step {
    at: usize,
    token: Token,
}

/// A stream as it stands, from some point until it ends or fails.
#[derive(Default)]
struct Reading {
    steps: Vec<Step>,
    /// Where each header starts, and the index of the step that follows it.
    headers: Vec<(usize, usize)>,
    /// Where the last token or header ends, or that which fails starts.
    end: usize,
    /// How many bytes the steps unpack to.
    len: usize,
    is_whole: bool,
}

impl Reading {
    /// Where the header `index` and its steps end.
    fn block_end(&self, index: usize) -> (usize, usize) {
        self.headers.get(index + 1).copied().unwrap_or((self.end, self.steps.len()))
    }
}

/// Adds what `token` unpacks to. What it copies from before the start is 0.
fn unpack<T: Copy + Default>(token: Token, all: &mut Vec<T>, literal: impl FnOnce(u8) -> T) {
    match token {
        Token::Literal(byte) | Token::Stored(byte) => all.push(literal(byte)),
        Token::Copy { distance, .. } => {
            let end = all.len() + token.len();
            match all.len().checked_sub(distance.into()) {
                None => all.resize(end, T::default()),
                Some(source) => {
                    while all.len() < end {
                        all.extend_from_within(source..all.len().min(source + end - all.len()));
                    }
                }
            }
        }
        Token::End => {}
    }
}

/// Goes through a stream. Every method gives `None` once the effort is spent.
struct Walker<'a> {
    stream: &'a Stream<'a>,
    effort: &'a mut Effort,
    /// A header, and the offset that it has been found to have.
    known: Option<(usize, Option<usize>)>,
}

impl<'a> Walker<'a> {
    fn diagnose(&mut self, lost: Option<Range<usize>>) -> Option<Diagnosis> {
        // On a 32-bit system, not every file has a number for each bit.
        self.stream.file.len().checked_mul(16)?;
        let reading = self.read(None, 8 * self.stream.start)?;
        if let Some(lost) = lost {
            return self.resume(&reading, lost).map(Diagnosis::Hole);
        }
        let mut bytes = self.reserve(reading.len)?;
        reading.steps.iter().for_each(|step| unpack(step.token, &mut bytes, |byte| byte));
        let garbled = holes::first_garbled(&reading.steps, 0, &bytes, &[]);
        let seal = self.stream.seal_at(reading.end).filter(|_| reading.is_whole);
        let found = self.find_flip(&reading, bytes, seal).or_else(|| {
            // If nothing has moved, a hole could only lose more.
            let has_moved = seal.is_none_or(|seal| seal.len != reading.len);
            let suspect = has_moved.then_some(garbled.unwrap_or(reading.end))?;
            self.find_hole(&reading, suspect / 8).map(Diagnosis::Hole)
        });
        found.or(garbled.map(|at| Diagnosis::Garbled { from: at / 8 }))
    }

    fn reserve<T>(&mut self, len: usize) -> Option<Vec<T>> {
        let mut all = Vec::new();
        self.effort.spend_on_bytes(len)?;
        all.try_reserve_exact(len).ok().map(|()| all)
    }

    /// Reads on from `at`, which is in `block` or else starts one.
    fn read(&mut self, mut block: Option<Block>, at: usize) -> Option<Reading> {
        let mut cursor = self.stream.cursor(at);
        let mut reading = Reading { end: at, ..Reading::default() };
        while !reading.is_whole {
            self.effort.spend(KEPT_TOKEN)?;
            if let Some(current) = &block {
                let fits = |token: &Token| reading.len + token.len() <= self.stream.longest();
                let Some(token) = current.token(&mut cursor).filter(fits) else { break };
                reading.steps.push(Step { at: reading.end, token });
                reading.len += token.len();
                if token == Token::End {
                    (reading.is_whole, block) = (current.is_last, None);
                }
            } else {
                reading.headers.push((reading.end, reading.steps.len()));
                let Some(next) = self.header(&mut cursor) else { break };
                block = Some(next);
            }
            reading.end = cursor.at;
        }
        Some(reading)
    }

    fn header(&mut self, cursor: &mut Cursor<'_>) -> Option<Block> {
        let (start, block) = (cursor.at, Block::read(cursor));
        self.effort
            .spend_on_bytes(2 * (cursor.at - start) + block.as_ref().map_or(0, Block::size))?;
        block
    }

    /// Goes to the end of `block`, and gives the length of what it passed.
    fn pass(&mut self, block: &Block, cursor: &mut Cursor<'_>) -> Option<usize> {
        let mut len = 0_usize;
        loop {
            self.effort.spend(1)?;
            match block.token(cursor)? {
                Token::End => return Some(len),
                token => len = len.checked_add(token.len())?,
            }
        }
    }

    /// The offset in the contents of the token at `cursor`, counted back from the stated length.
    /// `None` if the tokens from there lead to no proper end.
    fn offset_in(&mut self, block: &Block, mut cursor: Cursor<'_>) -> Option<usize> {
        let len = self.pass(block, &mut cursor)?;
        self.offset_after(block, cursor)?.checked_sub(len)
    }

    /// The same for the end of `block`.
    fn offset_after(&mut self, block: &Block, mut cursor: Cursor<'_>) -> Option<usize> {
        let (mut is_over, mut len) = (block.is_last, 0_usize);
        while !is_over {
            if let Some((_, offset)) = self.known.filter(|&(at, _)| at == cursor.at) {
                return offset?.checked_sub(len);
            }
            let block = self.header(&mut cursor)?;
            (is_over, len) = (block.is_last, len.checked_add(self.pass(&block, &mut cursor)?)?);
        }
        let seal = self.stream.seal_at(cursor.at).filter(|it| it.len <= self.stream.longest())?;
        seal.len.checked_sub(len)
    }
}
