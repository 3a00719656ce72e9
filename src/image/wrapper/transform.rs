//! The changes to a dump that leave no signature, and how each is undone. Whether one was made is for
//! `locate` to judge, which can also ask the file systems.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use memchr::memmem;

use crate::base::size;
use crate::base::text::Count;
use crate::image::Error;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Cause, Unknown};

/// So many equal bytes, after any blank ones, show that a dump starts again.
const TELLING_START: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transform {
    /// Every LF became CRLF.
    Crlf,
    /// Foreign bytes follow each page.
    Nand(Pages),
    /// The bytes of each 16-bit word changed places.
    Swap16,
    /// The bytes of each 32-bit word are reversed.
    Swap32,
    /// So many bytes were gained at this offset or, if negative, dropped.
    Slip { at: usize, by: isize },
    /// The dump starts again from its first byte, once or more.
    Restart,
    /// Each address with this bit set gave the byte of the one without.
    Stuck { line: u32 },
}

/// Where the data lies in each period: `parts` runs of `data` bytes, with `between` foreign ones
/// between them and `spare` after the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pages {
    pub data: usize,
    pub spare: usize,
    pub parts: usize,
    pub between: usize,
    /// The offset in the dump at which the first whole period starts.
    pub first: usize,
}

impl Transform {
    /// The bytes as they were before, and which of those are unknown.
    pub(super) fn undo(self, bytes: &[u8], unknown: &Unknown) -> Result<(Vec<u8>, Unknown), Error> {
        let mut undone = Vec::new();
        undone.try_reserve_exact(bytes.len()).map_err(|_| Error::OutOfMemory(bytes.len()))?;
        let unknown = match self {
            Self::Crlf => {
                let (mut dropped, mut from) = (Vec::new(), 0);
                for at in memmem::find_iter(bytes, b"\r\n") {
                    undone.extend_from_slice(&bytes[from..at]);
                    dropped.extend((!unknown.is_empty()).then_some(at));
                    from = at + 1;
                }
                undone.extend_from_slice(&bytes[from..]);
                unknown.moved(|offset| offset - dropped.partition_point(|&at| at < offset))
            }
            Self::Nand(pages) => {
                pages.runs(bytes.len()).for_each(|run| undone.extend_from_slice(&bytes[run]));
                unknown.moved(|offset| pages.data_before(offset))
            }
            Self::Swap16 | Self::Swap32 => {
                let len = if self == Self::Swap16 { 2 } else { 4 };
                undone.extend_from_slice(bytes);
                undone.chunks_exact_mut(len).for_each(<[u8]>::reverse);
                let words = unknown.parts().into_iter().map(|(range, cause)| {
                    (range.start / len * len..range.end.next_multiple_of(len), cause)
                });
                Unknown::from_iter(words).slice(0..bytes.len())
            }
            Self::Slip { at, by } => {
                let (before, after) = bytes.split_at(at.min(bytes.len()));
                let (gained, dropped) = (by.max(0).unsigned_abs(), by.min(0).unsigned_abs());
                undone.extend_from_slice(before);
                undone.resize(before.len() + dropped, 0);
                undone.extend_from_slice(after.get(gained..).unwrap_or_default());
                let moved =
                    |it: usize| if it <= at { it } else { it.saturating_add_signed(-by).max(at) };
                let mut unknown = unknown.moved(moved);
                unknown.extend([(before.len()..before.len() + dropped, Cause::Slip)]);
                unknown
            }
            Self::Restart => {
                let starts =
                    Vec::from_iter(Some(0).into_iter().chain(restarts(bytes)).chain([bytes.len()]));
                let tries = starts.array_windows().map(|&[start, end]| start..end);
                let longest = tries.rev().max_by_key(Range::len).unwrap_or_default();
                undone.extend_from_slice(&bytes[longest.clone()]);
                unknown.slice(longest)
            }
            Self::Stuck { line } => {
                undone.extend_from_slice(bytes);
                let starts = (1 << line..bytes.len()).step_by(2 << line);
                let copies = Vec::from_iter(starts.map(|at| at..bytes.len().min(at + (1 << line))));
                copies.iter().for_each(|copy| undone[copy.clone()].fill(0));
                let mut unknown = unknown.clone();
                unknown.extend(copies.into_iter().map(|copy| (copy, Cause::Repeated)));
                unknown
            }
        };
        Ok((undone, unknown))
    }

    /// Why the bytes after those that it gives are unknown, if there may be any.
    pub(super) fn lost_end(self) -> Option<Cause> {
        (self == Self::Restart).then_some(Cause::Repeated)
    }

    /// Reads the argument of `--transform`.
    pub fn parse_list(text: &str) -> Result<Vec<Self>, UnknownTransform> {
        text.split(',').filter(|_| !text.eq_ignore_ascii_case("none")).map(str::parse).collect()
    }

    /// As `--transform` takes it.
    pub fn flag(self) -> String {
        match self {
            Self::Crlf => "crlf".to_owned(),
            Self::Nand(pages) => format!("nand={pages}"),
            Self::Swap16 => "swap16".to_owned(),
            Self::Swap32 => "swap32".to_owned(),
            Self::Slip { at, by } => format!("slip={at}{by:+}"),
            Self::Restart => "restart".to_owned(),
            Self::Stuck { line } => format!("stuck={line}"),
        }
    }
}

impl fmt::Display for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Crlf => f.write_str("text-mode copy with CRLF for LF"),
            Self::Nand(pages) => write!(f, "NAND pages of {pages} bytes"),
            Self::Swap16 => f.write_str("swapped 16-bit words"),
            Self::Swap32 => f.write_str("swapped 32-bit words"),
            Self::Slip { at, by } => {
                let (len, how) = (
                    Count(by.unsigned_abs() as u64, "byte"),
                    if by < 0 { "dropped" } else { "gained" },
                );
                write!(f, "slip with {len} {how} near {at:#x}")
            }
            Self::Restart => f.write_str("dump that restarts and repeats itself"),
            Self::Stuck { line } => write!(f, "dump with address line {line} stuck"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error(
    "expected none, crlf, swap16, swap32, restart, stuck=LINE, slip=OFFSET-N, slip=OFFSET+N, or \
     nand=PAGE+SPARE as in nand=2048+64"
)]
pub(crate) struct UnknownTransform;

impl FromStr for Transform {
    type Err = UnknownTransform;

    fn from_str(text: &str) -> Result<Self, UnknownTransform> {
        let text = text.trim().to_ascii_lowercase();
        let with_numbers = || match text.split_once('=')? {
            ("nand", pages) => Pages::parse(pages).map(Self::Nand),
            ("stuck", line) => {
                Some(Self::Stuck { line: line.parse().ok().filter(|it| (4..31).contains(it))? })
            }
            ("slip", slip) => {
                let (at, by) = slip.split_at(slip.find(['+', '-'])?);
                let at = size::size(at).ok()?.try_into().ok()?;
                Some(Self::Slip { at, by: by.parse::<i16>().ok()?.into() })
            }
            _ => None,
        };
        let plain = [Self::Crlf, Self::Swap16, Self::Swap32, Self::Restart];
        plain.into_iter().find(|it| it.flag() == text).or_else(with_numbers).ok_or(UnknownTransform)
    }
}

/// Whether `bytes` have line feeds, and a carriage return before each.
pub(crate) fn has_only_crlf(bytes: &[u8]) -> bool {
    let mut feeds = memchr::memchr_iter(b'\n', bytes).peekable();
    feeds.peek().is_some() && feeds.all(|at| bytes[..at].ends_with(b"\r"))
}

/// The offsets at which `bytes` start again, and go on as they did for as long as they did.
pub(crate) fn restarts(bytes: &[u8]) -> impl Iterator<Item = usize> {
    /// A start that recurs more often than this is a pattern.
    const MOST_TRIES: usize = 1024;
    let blank = TELLING_START * bytes.chunks(TELLING_START).take_while(|it| is_blank(it)).count();
    let start = bytes.get(blank..blank + TELLING_START);
    let hits = start.into_iter().flat_map(|start| memmem::find_iter(bytes, start)).skip(1);
    let hits = Vec::from_iter(hits.take(MOST_TRIES).map(|at| at - blank).chain([bytes.len()]));
    let is_copy = |at: usize, end: usize, first: usize| {
        let len = first.min(end - at);
        bytes[at..at + len] == bytes[..len]
    };
    let copies = hits.array_windows().take_while(|&&[at, end]| is_copy(at, end, hits[0]));
    Vec::from_iter(copies.map(|&[at, _]| at)).into_iter()
}

impl Pages {
    /// The geometries of common chips.
    pub const USUAL: [Self; 9] = [
        Self::plain(512, 16),
        Self::plain(2048, 64),
        Self::plain(2048, 112),
        Self::plain(2048, 128),
        Self::plain(4096, 128),
        Self::plain(4096, 218),
        Self::plain(4096, 224),
        Self::plain(4096, 232),
        Self::plain(4096, 256),
    ];

    pub const fn plain(data: usize, spare: usize) -> Self {
        Self { data, spare, parts: 1, between: 0, first: 0 }
    }

    /// `[PARTSx]DATA[+BETWEEN]+SPARE[@FIRST]`.
    fn parse(text: &str) -> Option<Self> {
        let number = |text: &str| text.parse::<u16>().ok().map(usize::from);
        let (text, first) = text.split_once('@').unwrap_or((text, "0"));
        let (parts, text) = text.split_once('x').unwrap_or(("1", text));
        let (parts, first) = (parts.parse::<u8>().ok()?.into(), number(first)?);
        let pages = match Option::<Vec<_>>::from_iter(text.split('+').map(number))?[..] {
            [data, spare] if parts == 1 && spare > 0 => Self { first, ..Self::plain(data, spare) },
            [data, between, spare] if parts > 1 => Self { data, spare, parts, between, first },
            _ => return None,
        };
        (pages.data > 0 && pages.first < pages.period()).then_some(pages)
    }

    pub fn period(self) -> usize {
        self.parts * (self.data + self.between) - self.between + self.spare
    }

    /// The foreign bytes within a period.
    pub fn gaps(self) -> impl Iterator<Item = Range<usize>> {
        (1..=self.parts).map(move |part| {
            let start = part * (self.data + self.between) - self.between;
            start..start + if part < self.parts { self.between } else { self.spare }
        })
    }

    /// How far into a period the dump starts.
    fn lead(self) -> usize {
        (self.period() - self.first) % self.period()
    }

    /// The data in a dump of `len` bytes.
    fn runs(self, len: usize) -> impl Iterator<Item = Range<usize>> {
        let starts = (0..len + self.lead()).step_by(self.period());
        let ends = starts.flat_map(move |start| self.gaps().map(move |gap| start + gap.start));
        let in_dump = move |at: usize| at.saturating_sub(self.lead()).min(len);
        ends.map(move |end| in_dump(end - self.data)..in_dump(end))
    }

    /// How many bytes before `offset` are data.
    fn data_before(self, offset: usize) -> usize {
        let before = |at: usize| {
            let rest = at % self.period();
            let own =
                self.gaps().map(|gap| rest.saturating_sub(gap.start - self.data).min(self.data));
            at / self.period() * self.parts * self.data + own.sum::<usize>()
        };
        before(offset + self.lead()) - before(self.lead())
    }
}

impl fmt::Display for Pages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self { data, spare, parts: 1, .. } => write!(f, "{data}+{spare}"),
            Self { data, spare, parts, between, .. } => {
                write!(f, "{parts}x{data}+{between}+{spare}")
            }
        }?;
        if self.first > 0 { write!(f, "@{}", self.first) } else { Ok(()) }
    }
}
