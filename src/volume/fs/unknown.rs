//! The bytes of a file system that its device could not supply.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::{FileSystem, Rule};
use crate::base::patch::merge;

/// Why bytes are unknown. Where several apply to one file, the last names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cause {
    /// No record covers them, as when a programmer leaves out erased rows.
    Gap,
    /// A gzip stream or an archive's member is corrupt somewhere.
    FailedChecksum,
    /// A text-mode copy dropped bytes, so that the rest has moved.
    LineEnds,
    /// They lie among NAND spare bytes, and several page sizes fit.
    SpareBytes,
    /// Bytes were dropped or gained somewhere among them.
    Slip,
    /// The dump has a copy of other bytes in their place.
    Repeated,
    /// They, or the bytes that they repeat, were in a hole of a compressed stream.
    Undecodable,
    LostEnd,
    BadRecord,
    MissingBlock,
    NotRescued,
    ReadError,
}

impl Cause {
    /// Whether the bytes are made up. Otherwise they were read, and only some of them are wrong.
    pub fn leaves_filler(self) -> bool {
        !matches!(self, Self::FailedChecksum | Self::LineEnds | Self::SpareBytes | Self::Slip)
    }

    /// Whether the bytes have probably moved, which no repair puts right.
    pub fn moves_bytes(self) -> bool {
        matches!(self, Self::LineEnds | Self::SpareBytes)
    }

    /// The name in JSON. It never changes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gap => "gap",
            Self::FailedChecksum => "failed-checksum",
            Self::LineEnds => "line-ends",
            Self::SpareBytes => "spare-bytes",
            Self::Slip => "slip",
            Self::Repeated => "repeated",
            Self::Undecodable => "undecodable",
            Self::LostEnd => "lost-end",
            Self::BadRecord => "bad-record",
            Self::MissingBlock => "missing-block",
            Self::NotRescued => "not-rescued",
            Self::ReadError => "read-error",
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gap => "the dump has a gap there, which is read as erased flash",
            Self::FailedChecksum => "the wrapper around it is corrupt",
            Self::LineEnds => "a text-mode copy seems to have turned CRLF into LF",
            Self::SpareBytes => "it seems to be a NAND dump, but of no clear page size",
            Self::Slip => "the dump has dropped or gained bytes there",
            Self::Repeated => "the dump repeats other bytes there, so make a new one",
            Self::Undecodable => "a part of the compressed stream is lost",
            Self::LostEnd => "the end of the dump is lost",
            Self::BadRecord => "a line of the dump is missing or garbled",
            Self::MissingBlock => "a UF2 block is missing",
            Self::NotRescued => "the mapfile does not mark it as finished",
            Self::ReadError => "the device could not read it",
        })
    }
}

/// Ranges in order, none touching another. Options are cloned for every trial scan, hence shared.
type Ranges = Arc<[Range<usize>]>;

/// Ranges that cannot be relied on, such as an unreadable sector or a gap in a HEX file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Unknown {
    /// Those of all causes that leave filler.
    filler: Ranges,
    /// In order of cause. No list is empty.
    by_cause: Arc<[(Cause, Ranges)]>,
}

impl Unknown {
    pub fn is_empty(&self) -> bool {
        self.by_cause.is_empty()
    }

    /// The parts of `range` that are only filler, in order.
    pub fn within(&self, range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let first = self.filler.partition_point(|unknown| unknown.end <= range.start);
        let parts = self.filler[first..].iter();
        parts
            .map(move |unknown| unknown.start.max(range.start)..unknown.end.min(range.end))
            .take_while(|part| !part.is_empty())
    }

    /// Whether any byte of `range` is only filler.
    pub fn touches(&self, range: Range<usize>) -> bool {
        self.within(range).next().is_some()
    }

    /// The first part of `range` that is filler, other than for a gap.
    pub fn lost_within(&self, range: Range<usize>) -> Option<Range<usize>> {
        let lost =
            self.by_cause().filter(|&(cause, _)| cause.leaves_filler() && cause != Cause::Gap);
        let first = |(_, all): (Cause, &[Range<usize>])| {
            let next = all.get(all.partition_point(|unknown| unknown.end <= range.start))?;
            Some(next.start.max(range.start)..next.end.min(range.end)).filter(|it| !it.is_empty())
        };
        lost.filter_map(first).min_by_key(|part| part.start)
    }

    /// Each cause that occurs, with its ranges in order.
    pub fn by_cause(&self) -> impl Iterator<Item = (Cause, &[Range<usize>])> {
        self.by_cause.iter().map(|(cause, ranges)| (*cause, &**ranges))
    }
}

/// How the layers of a device hand their ranges on.
impl Unknown {
    /// Every range with its cause, in order of offset.
    pub fn parts(&self) -> Vec<(Range<usize>, Cause)> {
        let mut parts = Vec::new();
        for (cause, ranges) in self.by_cause() {
            parts.extend(ranges.iter().map(|range| (range.clone(), cause)));
        }
        parts.sort_by_key(|(range, _)| range.start);
        parts
    }

    pub fn extend(&mut self, more: impl IntoIterator<Item = (Range<usize>, Cause)>) {
        let mut more = more.into_iter().peekable();
        if more.peek().is_some() {
            *self = self.parts().into_iter().chain(more).collect();
        }
    }

    /// The same bytes after a change that takes each offset to `moved(offset)` and keeps the order.
    pub fn moved(&self, moved: impl Fn(usize) -> usize) -> Self {
        let parts = self.parts().into_iter();
        parts.map(|(range, cause)| (moved(range.start)..moved(range.end), cause)).collect()
    }

    /// All of `len` bytes as doubtful if any of these are, for when nothing tells where they went.
    pub fn spread(&self, len: usize) -> Self {
        Self::from_iter((!self.is_empty()).then_some((0..len, Cause::FailedChecksum)))
    }

    /// What lies in `range`, counted from its start.
    pub fn slice(&self, range: Range<usize>) -> Self {
        self.moved(|offset| offset.clamp(range.start, range.end) - range.start)
    }
}

impl FromIterator<(Range<usize>, Cause)> for Unknown {
    fn from_iter<I: IntoIterator<Item = (Range<usize>, Cause)>>(parts: I) -> Self {
        fn merged<'a>(parts: impl Iterator<Item = &'a (Range<usize>, Cause)>) -> Ranges {
            let mut ranges = parts.map(|(range, _)| range.clone()).collect();
            merge(&mut ranges);
            ranges.into()
        }
        let mut parts: Vec<_> = parts.into_iter().filter(|(range, _)| !range.is_empty()).collect();
        parts.sort_by_key(|&(_, cause)| cause);
        let alike = parts.chunk_by(|a, b| a.1 == b.1);
        Self {
            filler: merged(parts.iter().filter(|(_, cause)| cause.leaves_filler())),
            by_cause: alike.map(|parts| (parts[0].1, merged(parts.iter()))).collect(),
        }
    }
}

impl FromIterator<Range<usize>> for Unknown {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(ranges: I) -> Self {
        ranges.into_iter().map(|range| (range, Cause::ReadError)).collect()
    }
}

/// The rules that every format has, which judge the dump and not the file system in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DumpRule {
    DamagedWrapper,
    UnknownBytes,
    AssumedBytes,
}

impl DumpRule {
    /// Which of them `rule` is.
    pub fn of(rule: &Rule) -> Option<Self> {
        match rule.purpose {
            super::Purpose::Dump(rule) => Some(rule),
            _ => None,
        }
    }

    pub fn in_format(self, file_system: &dyn FileSystem) -> &'static Rule {
        let own = file_system.rules().iter().find(|rule| Self::of(rule) == Some(self));
        own.expect("`rules!` gives every format these rules")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_keeps_causes_apart_and_counts_only_filler_as_filler() {
        let parts = [(2..6, Cause::Gap), (6..9, Cause::BadRecord), (0..40, Cause::FailedChecksum)];
        let unknown = Unknown::from_iter(parts).slice(4..20);
        let expected =
            [(0..2, Cause::Gap), (0..16, Cause::FailedChecksum), (2..5, Cause::BadRecord)];
        assert_eq!(unknown.parts(), expected);
        assert_eq!(unknown.within(1..16).next(), Some(1..5));
        assert!(!unknown.touches(5..16));
    }
}
