//! Hex dumps in which each field has a row, with its name, its value and its owner.

use std::ops::Range;

use super::{Inspection, Use, range_of};
use crate::base::order::Order;
use crate::base::tree::TreePath;
use crate::volume::check::Finding;
use crate::volume::fs::{Area, Field, Usage};

/// The bytes in a full row.
const ROW: usize = 16;

/// The size of a block in a format that has none.
const NOMINAL_BLOCK: usize = 512;

/// What to dump.
pub(crate) enum Target {
    At(u64),
    Block(u64),
    Path(TreePath),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum NoSuchTarget {
    #[error("offset {0:#x} is past the end, which is at {1:#x}")]
    Offset(u64, usize),
    #[error("there is no block {0}; they run from {1} to {2}")]
    Block(u64, u64, u64),
    #[error("{0}: no such file or directory")]
    Path(TreePath),
}

pub(crate) enum Line<'a> {
    /// Starts a stretch with one use and owner.
    Heading(Use, String),
    Row {
        offset: usize,
        bytes: &'a [u8],
        note: String,
    },
    /// This many bytes repeat the row above.
    Repeated(usize),
    /// It is about the row above.
    Finding(&'a Finding),
}

impl<'a> Inspection<'a> {
    /// The stretches that make up `target`, in order. An offset runs on to the end.
    pub fn ranges(&self, target: &Target) -> Result<Vec<Range<usize>>, NoSuchTarget> {
        match target {
            Target::At(offset) => self.range_at(*offset).map(|range| vec![range]),
            Target::Block(number) => self.block(*number).map(|range| vec![range]),
            Target::Path(path) => self.ranges_of(path),
        }
    }

    fn range_at(&self, offset: u64) -> Result<Range<usize>, NoSuchTarget> {
        let len = self.bytes.len();
        let start = usize::try_from(offset).ok().filter(|&start| start < len);
        let start = start.ok_or(NoSuchTarget::Offset(offset, len))?;
        let field = self.fields.iter().find(|field| field.range().contains(&start));
        Ok(field.map_or(start, |field| field.offset)..len)
    }

    fn block(&self, number: u64) -> Result<Range<usize>, NoSuchTarget> {
        let size = if self.usage.unit_bytes == 1 { NOMINAL_BLOCK } else { self.usage.unit_bytes };
        let Usage { first_unit: first, unnumbered, .. } = self.usage;
        let count = (self.bytes.len().div_ceil(size) as u64).saturating_sub(unnumbered);
        let index = number.checked_sub(first).filter(|&index| index < count);
        let last = (first + count).saturating_sub(1);
        let start =
            (index.ok_or(NoSuchTarget::Block(number, first, last))? + unnumbered) as usize * size;
        Ok(start..self.bytes.len().min(start + size))
    }

    /// The record that describes the entry, then its contents.
    fn ranges_of(&self, path: &TreePath) -> Result<Vec<Range<usize>>, NoSuchTarget> {
        let id = self.scan.catalog().find(path).ok_or_else(|| NoSuchTarget::Path(path.clone()))?;
        let regions = self.map.regions.iter().filter(|region| region.owner == Some(id));
        let contents: Vec<Range<usize>> = regions.map(|region| region.range.clone()).collect();
        let is_record = |field: &&Field| {
            field.owner == Some(id)
                && field.area != Area::Chain
                && !contents.iter().any(|range| range.contains(&field.offset))
        };
        let record = self.fields.iter().filter(is_record).map(Field::range);
        let record = record.reduce(|all, next| all.start..all.end.max(next.end));
        Ok(record.into_iter().chain(contents).collect())
    }

    /// The rows of the header's fields.
    pub fn header(&self) -> impl Iterator<Item = (usize, &'static str, String)> {
        let fields = self.fields.iter().filter(|field| field.area == Area::Header);
        fields.map(|field| (field.offset, field.name, self.value(field, self.bytes)))
    }

    /// Shows `emit` each line of the dump of `range`.
    pub fn dump<E>(
        &self,
        range: Range<usize>,
        emit: &mut dyn FnMut(Line<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let findings = self.report.findings.iter().filter(|it| range.contains(&range_of(it).start));
        let mut findings: Vec<&Finding> = findings.collect();
        findings.order_by_key(|finding| std::cmp::Reverse(finding.offset));
        let mut dumper = Dumper { inspection: self, findings, emit };

        let first = self.spans.partition_point(|span| span.range.end <= range.start);
        for span in self.spans[first..].iter().take_while(|span| span.range.start < range.end) {
            let part = span.range.start.max(range.start)..span.range.end.min(range.end);
            let heading = format!("{}: {}", self.place(&part), self.describe_span(span));
            (dumper.emit)(Line::Heading(span.used_as, heading))?;
            dumper.stretch(part)?;
        }
        if range.end > self.len() {
            (dumper.emit)(Line::Heading(Use::Unused, "past the end of the file system".into()))?;
            dumper.stretch(range.start.max(self.len())..range.end)?;
        }
        Ok(())
    }
}

struct Dumper<'i, 'a, E> {
    inspection: &'i Inspection<'a>,
    /// Those still to show, the next one last.
    findings: Vec<&'a Finding>,
    emit: &'i mut dyn FnMut(Line<'a>) -> Result<(), E>,
}

impl<E> Dumper<'_, '_, E> {
    fn stretch(&mut self, range: Range<usize>) -> Result<(), E> {
        let fields = &self.inspection.fields;
        let first = fields.partition_point(|field| field.offset < range.start);
        let mut position = range.start;
        for field in fields[first..].iter().take_while(|field| field.offset < range.end) {
            self.rows(position..field.offset, String::new())?;
            self.rows(field.range(), self.note(field))?;
            position = position.max(field.range().end);
        }
        self.rows(position..range.end, String::new())
    }

    fn note(&self, field: &Field) -> String {
        let inspection = self.inspection;
        let value = inspection.value(field, inspection.bytes);
        let planned =
            inspection.repaired_value(field).map(|new| format!(", repair makes it {new}"));
        let owner = field.owner.map(|id| format!("  ({})", inspection.scan.catalog().path(id)));
        format!(
            "{} = {value}{}{}",
            field.name,
            planned.unwrap_or_default(),
            owner.unwrap_or_default()
        )
    }

    /// Rows of plain bytes, with `note` on the first.
    fn rows(&mut self, range: Range<usize>, mut note: String) -> Result<(), E> {
        let all = self.inspection.bytes;
        let mut offset = range.start;
        while offset < range.end {
            let bytes = &all[offset..range.end.min(offset + ROW)];
            (self.emit)(Line::Row { offset, bytes, note: std::mem::take(&mut note) })?;
            offset += bytes.len();
            let repeats =
                all[offset..range.end].chunks(ROW).take_while(|&row| row == bytes).count();
            if repeats > 1 {
                (self.emit)(Line::Repeated(repeats * ROW))?;
                offset += repeats * ROW;
            }
            while let Some(finding) = self.findings.pop_if(|it| range_of(it).start < offset) {
                (self.emit)(Line::Finding(finding))?;
            }
        }
        Ok(())
    }
}
