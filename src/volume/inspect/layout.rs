//! Who owns each byte, and the same at a glance.

use std::ops::Range;

use super::{Inspection, range_of};
use crate::volume::fs::{EntryId, Region, RegionKind, Severity, Unknown};

/// What a byte is used for. In a cell of the block map, a later use hides an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Use {
    Unused,
    Free,
    Reserved,
    Data,
    Index,
    Table,
    Header,
    Leaked,
    /// The device could not supply it.
    Unknown,
    /// More than one structure claims it.
    Shared,
}

impl Use {
    pub const ALL: [Self; 10] = [
        Self::Unused,
        Self::Free,
        Self::Reserved,
        Self::Data,
        Self::Index,
        Self::Table,
        Self::Header,
        Self::Leaked,
        Self::Unknown,
        Self::Shared,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Unused => "unused",
            Self::Free => "free list",
            Self::Reserved => "reserved",
            Self::Data => "data",
            Self::Index => "index",
            Self::Table => "directory",
            Self::Header => "header",
            Self::Leaked => "leaked",
            Self::Unknown => "unknown bytes",
            Self::Shared => "shared",
        }
    }
}

impl From<RegionKind> for Use {
    fn from(kind: RegionKind) -> Self {
        match kind {
            RegionKind::Header => Self::Header,
            RegionKind::Table => Self::Table,
            RegionKind::Index => Self::Index,
            RegionKind::Data => Self::Data,
            RegionKind::Free => Self::Free,
            RegionKind::Reserved => Self::Reserved,
            RegionKind::Leaked => Self::Leaked,
        }
    }
}

/// A run of bytes with one use and one owner.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub range: Range<usize>,
    pub used_as: Use,
    pub owner: Option<EntryId>,
}

/// Spans that cover the first `len` bytes and all of `regions`, without overlapping.
pub(super) fn spans(regions: &[Region], len: usize) -> Vec<Span> {
    let claims = regions.iter().enumerate().filter(|(_, region)| !region.range.is_empty());
    let mut borders: Vec<(usize, isize, usize)> = claims
        .flat_map(|(index, region)| [(region.range.start, 1, index), (region.range.end, -1, index)])
        .chain([(len, 0, 0)])
        .collect();
    borders.sort_unstable();

    let mut spans: Vec<Span> = Vec::new();
    // While one region is open, the XOR of all indices seen so far is its index.
    let (mut start, mut open, mut sole) = (0, 0, 0);
    for (end, step, index) in borders {
        let (used_as, owner) = match open {
            0 => (Use::Unused, None),
            1 => regions
                .get(sole)
                .map_or((Use::Unused, None), |it: &Region| (it.kind.into(), it.owner)),
            _ => (Use::Shared, None),
        };
        match spans.last_mut() {
            _ if start == end => {}
            Some(last) if (last.used_as, last.owner) == (used_as, owner) => last.range.end = end,
            _ => spans.push(Span { range: start..end, used_as, owner }),
        }
        (start, open, sole) = (end, open + step, sole ^ index);
    }
    spans
}

/// `spans`, with what is only filler set apart. It keeps its owner.
pub(super) fn split_at_unknown(spans: Vec<Span>, unknown: &Unknown) -> Vec<Span> {
    let mut pieces = Vec::with_capacity(spans.len());
    for span in spans {
        let mut start = span.range.start;
        for filler in unknown.within(span.range.clone()) {
            pieces.push(Span { range: start..filler.start, ..span });
            start = filler.end;
            pieces.push(Span { range: filler, used_as: Use::Unknown, ..span });
        }
        pieces.push(Span { range: start..span.range.end, ..span });
    }
    pieces.retain(|piece| !piece.range.is_empty());
    pieces
}

/// One character of the block map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cell {
    pub used_as: Use,
    /// The worst finding that starts in it.
    pub finding: Option<Severity>,
}

impl Inspection<'_> {
    /// The bytes of a cell: the fewest units, as a power of two, that need at most `most` cells.
    pub fn cell_len(&self, most: usize) -> usize {
        let units = self.len().div_ceil(self.usage.unit_bytes);
        units.div_ceil(most).next_power_of_two() * self.usage.unit_bytes
    }

    pub fn cells(&self, cell_len: usize) -> Vec<Cell> {
        let blank = Cell { used_as: Use::Unused, finding: None };
        let mut cells = vec![blank; self.len().div_ceil(cell_len)];
        for span in &self.spans {
            for cell in &mut cells[span.range.start / cell_len..span.range.end.div_ceil(cell_len)] {
                cell.used_as = cell.used_as.max(span.used_as);
            }
        }
        for finding in self.report.findings.iter().filter(|it| it.severity > Severity::Note) {
            if let Some(cell) = cells.get_mut(range_of(finding).start / cell_len) {
                cell.finding = cell.finding.max(Some(finding.severity));
            }
        }
        cells
    }

    /// The bytes of each use that occurs.
    pub fn totals(&self) -> Vec<(Use, usize)> {
        let mut totals = Use::ALL.map(|used_as| (used_as, 0));
        for span in &self.spans {
            totals[span.used_as as usize].1 += span.range.len();
        }
        totals.into_iter().rev().filter(|&(_, bytes)| bytes > 0).collect()
    }

    /// What `span` is, with the first few claimants if it is shared.
    pub fn describe_span(&self, span: &Span) -> String {
        const MOST_NAMED: usize = 3;
        if span.used_as != Use::Shared {
            return self.describe(span.used_as, span.owner);
        }
        let claimants = self.claimants(span, MOST_NAMED + 1);
        let mut names: Vec<String> =
            claimants.iter().map(|it| self.describe(it.kind.into(), it.owner)).collect();
        if let Some(more) = names.get_mut(MOST_NAMED) {
            "others".clone_into(more);
        }
        format!("shared: {}", names.join(" and "))
    }

    /// Up to `most` regions that hold the first byte of `span`.
    fn claimants(&self, span: &Span, most: usize) -> Vec<&Region> {
        // Bounds the work where thousands of spans are shared.
        const MOST_SEARCHED: usize = 4096;
        let regions = &self.map.regions;
        let after =
            self.by_start.partition_point(|&it| regions[it].range.start <= span.range.start);
        let nearest =
            self.by_start[..after].iter().rev().take(MOST_SEARCHED).map(|&it| &regions[it]);
        let mut claimants: Vec<&Region> =
            nearest.filter(|it| it.range.contains(&span.range.start)).take(most).collect();
        claimants.reverse();
        claimants
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_name_gaps_and_overlaps_and_join_neighbours() {
        let region = |range, kind| Region { range, kind, owner: None };
        let regions = [
            region(8..12, RegionKind::Data),
            region(0..2, RegionKind::Header),
            region(10..14, RegionKind::Free),
            region(5..5, RegionKind::Table),
            region(14..16, RegionKind::Free),
        ];
        let found: Vec<_> =
            spans(&regions, 20).into_iter().map(|it| (it.range, it.used_as)).collect();
        let expected = [
            (0..2, Use::Header),
            (2..8, Use::Unused),
            (8..10, Use::Data),
            (10..12, Use::Shared),
            (12..16, Use::Free),
            (16..20, Use::Unused),
        ];
        assert_eq!(found, expected);
    }
}
