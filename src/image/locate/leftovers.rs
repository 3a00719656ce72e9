//! What a new file system must erase of a drive's past, so that nothing older is found in its place.

use std::io::{self, Write};
use std::ops::Range;

use super::search::{DEEPEST_TABLE, DUMP_REACH, Finder, HEADER_REACH};
use super::{Area, foreign};
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::patch;
use crate::image::{Error, partition};
use crate::volume::format;
use crate::volume::fs::{self, FileSystem, ScanOptions};

/// The first bytes of a drive, where a format leaves them to boot code and partition tables.
pub(crate) struct BootSector {
    /// As they were, less the signatures of other file systems.
    pub(super) bytes: Vec<u8>,
    /// What those were the signatures of.
    erased: Vec<&'static str>,
}

impl BootSector {
    /// Takes up to `len` bytes from the start of `drive`.
    pub fn of(drive: &[u8], len: usize) -> Self {
        let mut sector = Self { bytes: drive[..len.min(drive.len())].to_vec(), erased: Vec::new() };
        // A long boot sector takes in the starts of old partitions too.
        for start in (0..sector.bytes.len()).step_by(partition::SECTOR) {
            // One signature may hide another, so this goes on until none is left.
            let mut signatures = signatures_in(&drive[start..]);
            while sector.erase(start, &signatures) {
                signatures = signatures_in(&sector.bytes[start..]);
            }
        }
        sector
    }

    /// Whether that changed anything.
    fn erase(&mut self, base: usize, signatures: &[(&'static str, Range<usize>)]) -> bool {
        let mut changed = false;
        for (name, place) in signatures {
            let end = (base + place.end).min(self.bytes.len());
            let bytes = &mut self.bytes[(base + place.start).min(end)..end];
            if !fs::bytes::is_zero(bytes) {
                bytes.fill(0);
                changed = true;
                if !self.erased.contains(name) {
                    self.erased.push(name);
                }
            }
        }
        changed
    }

    /// Passes a new image on to `out`, with this in place of its first bytes.
    pub fn overlay<'a>(&'a self, out: &'a mut dyn Write) -> impl Write {
        Overlay { start: &self.bytes, out }
    }

    /// What to tell the user.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        self.erased
            .iter()
            .map(|name| format!("erased the signature of {name} from the boot sector"))
    }
}

/// The bytes by which a file system of any kind is known to start at the first byte.
fn signatures_in(bytes: &[u8]) -> Vec<(&'static str, Range<usize>)> {
    let own = format::ALL.iter().flat_map(|&file_system| {
        header_fields(file_system, bytes).into_iter().map(move |field| (file_system.title(), field))
    });
    foreign::all(bytes).map(|foreign| (foreign.name, foreign.signature)).chain(own).collect()
}

fn header_fields(file_system: &dyn FileSystem, bytes: &[u8]) -> Vec<Range<usize>> {
    let pins = Dialect::new();
    let scan = file_system
        .probe(bytes, &pins)
        .map(|_| file_system.scan(bytes, &ScanOptions::silent(&pins)));
    let Some(Ok(scan)) = scan else { return Vec::new() };
    let fields = scan.map(bytes).fields.into_iter();
    let header = fields.filter(|field| field.area == fs::Area::Header && field.is_number());
    header.map(|field| field.range()).collect()
}

impl Finder<'_> {
    /// The old tables and headers that have to go when all of `place` is given to a file system of
    /// `len` bytes. They are in order, and count from the start of `place`.
    pub fn leftovers(
        &self,
        place: &Area,
        len: usize,
        keeps_table: bool,
    ) -> Result<Vec<Range<usize>>, Error> {
        let Range { start, end } = place.range;
        let mut ranges = Vec::new();
        self.marks_of(place, 0, &mut ranges);
        // Headers elsewhere matter only to the search through a dump, which spares real drives.
        if !self.device.is_block_device() {
            let headers = self.headers_in(&(start..start + len.min(DUMP_REACH)), place)?;
            ranges.extend(headers.into_iter().map(|at| at..(at + HEADER_REACH).min(start + len)));
        }
        // Behind a shorter file system, only what would be found before it is erased.
        if !keeps_table {
            ranges.retain(|range| range.start < start + len);
            ranges.iter_mut().for_each(|range| range.end = range.end.min(start + len));
            self.marks_of(place, DEEPEST_TABLE, &mut ranges);
        }
        patch::merge(&mut ranges);
        Ok(ranges
            .into_iter()
            .map(|range| range.start - start..range.end.min(end) - start)
            .collect())
    }

    /// Adds the tables and signatures of `area`, and the headers in its partitions.
    fn marks_of(&self, area: &Area, depth: usize, ranges: &mut Vec<Range<usize>>) {
        let (base, bytes) = (area.range.start, self.bytes(&area.range));
        let signatures = foreign::all(bytes).map(|foreign| foreign.signature);
        let marks = signatures.chain(partition::headers(bytes));
        ranges.extend(marks.map(|mark| base + mark.start..base + mark.end));
        if depth >= DEEPEST_TABLE {
            return;
        }
        let mut parts = area.subareas(self.device);
        parts.order_by_key(|part| part.range.start);
        let mut followed_to = base;
        for part in parts {
            let start = part.range.start;
            let to_the_end = Area { range: start..area.range.end, ..part.clone() };
            if self.header_at(start, &to_the_end).is_some() {
                ranges.push(start..area.range.end.min(start + HEADER_REACH));
            }
            // Partitions that overlap could multiply the work at each level.
            let overlaps = start < followed_to;
            self.marks_of(&part, if overlaps { DEEPEST_TABLE } else { depth + 1 }, ranges);
            followed_to = followed_to.max(part.range.end);
        }
    }
}

/// Writes `start` in place of the first bytes that it is given.
struct Overlay<'a> {
    start: &'a [u8],
    out: &'a mut dyn Write,
}

impl Write for Overlay<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.start.is_empty() {
            return self.out.write(bytes);
        }
        let written = self.out.write(&self.start[..self.start.len().min(bytes.len())])?;
        self.start = &self.start[written..];
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
