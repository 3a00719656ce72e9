//! What is where in an image, for any format: a layout, a block map, annotated bytes and a page.

mod chains;
mod dump;
mod html;
mod layout;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub(crate) use dump::{Line, Target};
pub(crate) use layout::{Cell, Span, Use};

use crate::base::order::Order;
use crate::base::text::Escaped;
use crate::volume::check::{Finding, Report};
use crate::volume::fs::{
    Cause, EntryId, Field, FieldKind, FileSystem, Map, RegionKind, Scan, Unknown, Usage,
};

/// An image with everything that is known about it.
pub(crate) struct Inspection<'a> {
    pub file_system: &'a dyn FileSystem,
    pub bytes: &'a [u8],
    pub scan: &'a dyn Scan,
    pub report: &'a Report,
    pub usage: Usage,
    /// The ranges of the file system that cannot be relied on, in order.
    pub unknown: Vec<(Range<usize>, Cause)>,
    /// The image once every planned repair is made.
    repaired: &'a [u8],
    map: Map,
    /// The fields of `map` that have any bytes, in order of offset.
    fields: Vec<Field>,
    /// The indices of the regions of `map`, in order of offset.
    by_start: Vec<usize>,
    spans: Vec<Span>,
}

impl<'a> Inspection<'a> {
    pub fn new(
        file_system: &'a dyn FileSystem,
        bytes: &'a [u8],
        unknown: &Unknown,
        scan: &'a dyn Scan,
        report: &'a Report,
        repaired: &'a [u8],
    ) -> Self {
        let (mut map, usage) = (scan.map(bytes), scan.usage());
        // In a format without directories, the one table lists the root.
        for table in map.regions.iter_mut().filter(|region| region.kind == RegionKind::Table) {
            table.owner.get_or_insert(EntryId::ROOT);
        }
        let mut fields: Vec<Field> = map.fields.iter().copied().filter(|it| it.width > 0).collect();
        fields.order_by_key(|field| field.offset);
        fields.dedup();
        let stated =
            usize::try_from(usage.total).unwrap_or(usize::MAX).saturating_mul(usage.unit_bytes);
        let spans = layout::spans(&map.regions, stated.min(bytes.len()));
        let spans = layout::split_at_unknown(spans, unknown);
        let unknown = unknown.slice(0..spans.last().map_or(0, |span| span.range.end)).parts();
        let mut by_start: Vec<usize> = (0..map.regions.len()).collect();
        by_start.order_by_key(|&index| map.regions[index].range.start);
        Self {
            file_system,
            bytes,
            scan,
            report,
            usage,
            unknown,
            repaired,
            map,
            fields,
            by_start,
            spans,
        }
    }

    /// The length of the file system, as far as the image holds it.
    pub fn len(&self) -> usize {
        self.spans.last().map_or(0, |span| span.range.end)
    }

    /// Every byte with its use, in order.
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// "blocks 3-7", or "bytes 0x13-0x2f" in a format without blocks. What starts before the first
    /// block is told in sectors.
    pub fn place(&self, range: &Range<usize>) -> String {
        let Usage { unit, unit_bytes, first_unit, .. } = self.usage;
        let (first, last) = (range.start, range.end.saturating_sub(1).max(range.start));
        let sector = |offset: usize| ((offset / unit_bytes) as u64 + first_unit).to_string();
        let (unit, from, to) = match self.usage.address_of(first) {
            Some(_) => (unit, self.address(first), self.address(last)),
            None => ("sector", sector(first), sector(last)),
        };
        if from == to { format!("{unit} {from}") } else { format!("{unit}s {from}-{to}") }
    }

    /// The number by which the format knows the unit at `offset`, or a dash if it has none.
    pub fn address(&self, offset: usize) -> String {
        match self.usage.address_of(offset) {
            _ if self.usage.unit_bytes == 1 => format!("{offset:#x}"),
            Some(address) => address.to_string(),
            None => "-".to_owned(),
        }
    }

    /// "data of /init.lua", "free list", "unused".
    pub fn describe(&self, used_as: Use, owner: Option<EntryId>) -> String {
        match owner {
            Some(id) => format!("{} of {}", used_as.name(), self.scan.catalog().path(id)),
            None => used_as.name().to_owned(),
        }
    }

    /// The value of `field` in `bytes`, safe to print.
    fn value(&self, field: &Field, bytes: &[u8]) -> String {
        let raw = &bytes[field.range()];
        match field.kind {
            FieldKind::Name => {
                let len = raw.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
                format!("\"{}\"", Escaped(&raw[..len]))
            }
            FieldKind::Reserved if raw.iter().all(|&byte| byte == 0) => "zeros".to_owned(),
            FieldKind::Reserved => "not all zeros".to_owned(),
            FieldKind::Magic | FieldKind::Checksum | FieldKind::Flags => {
                format!("{:#x}", field.get(bytes))
            }
            FieldKind::Pointer if self.usage.unit_bytes == 1 => format!("{:#x}", field.get(bytes)),
            _ => field.get(bytes).to_string(),
        }
    }

    /// The value that the planned repair gives `field`, if that is another.
    fn repaired_value(&self, field: &Field) -> Option<String> {
        let differs = self.repaired.get(field.range())? != &self.bytes[field.range()];
        let value = differs.then(|| self.value(field, self.repaired))?;
        (value != self.value(field, self.bytes)).then_some(value)
    }
}

/// The bytes that a finding is about; at least one.
fn range_of(finding: &Finding) -> Range<usize> {
    let start = usize::try_from(finding.offset).unwrap_or(usize::MAX);
    start..start.saturating_add(usize::try_from(finding.length).unwrap_or(usize::MAX).max(1))
}
