//! A place for a new file system in a device that exists.

use std::io::{self, Write};
use std::ops::Range;

use super::search::Finder;
use super::{Area, BootSector, Choice, OpenError, choose, foreign, parts, tables};
use crate::base::dialect::Dialect;
use crate::base::patch::{self, Patch};
use crate::image::{Device, Error, Rewrite, is_blank, partition};
use crate::volume::fs::ScanOptions;

/// Clearing this much leaves no header of what was there before.
const HEADERS: usize = 16 << 10;

/// The piece in which new bytes are compared with old ones.
const PAGE: usize = 4 << 10;

/// A partition, an offset or a whole device, about to be formatted.
pub(crate) struct Site {
    device: Device,
    area: Area,
    options: ScanOptions,
    /// Whether it was given by an offset, so that nothing records where it ends.
    unbounded: bool,
    occupant: Option<Occupant>,
}

/// What is there now.
enum Occupant {
    /// Holds its description.
    FileSystem(String),
    PartitionTable,
    Data,
}

impl Site {
    pub fn on(
        mut device: Device,
        choice: &Choice,
        options: &ScanOptions,
    ) -> Result<Self, OpenError> {
        let choice = &parts::select_for_writing(&mut device, choice, options)?;
        let (mut area, start) = place(&device, choice)?;
        if let Some(partition) = area.partitions.last() {
            let end = partition.range.end;
            device.extend_erased(end)?;
            let ends = area.partitions.iter().map(|partition| partition.range.end);
            area.range.end = ends.fold(device.bytes().len(), usize::min);
            area.range.start = partition.range.start.min(area.range.end);
        }
        let range = start.unwrap_or(area.range.start)..area.range.end;
        let unbounded = start.is_some() && (area.partitions.is_empty() || range != area.range);
        // The old contents are in whatever dialect they were written in.
        let options = ScanOptions { pins: Dialect::new(), ..options.clone() };
        let outer = foreign::identify(&device.bytes()[area.range.clone()]);
        let outer = outer.filter(|outer| outer.encloses(range.start - area.range.start));
        let area = Area { range, ..area };
        let occupant = match outer {
            Some(outer) if start.is_some() => Some(Occupant::FileSystem(outer.name.to_owned())),
            _ => occupant(&device, &options, &area),
        };
        Ok(Self { device, area, options, unbounded, occupant })
    }

    /// The most that fits.
    pub fn room(&self) -> u64 {
        let at_the_end = self.unbounded && self.area.range.end == self.device.bytes().len();
        let end = if at_the_end { self.device.capacity() } else { self.area.range.end };
        (end - self.area.range.start) as u64
    }

    /// The size that fills a partition or a device. `None` at an offset.
    pub fn natural_size(&self) -> Option<u64> {
        (!self.unbounded).then(|| self.room())
    }

    /// What formatting would destroy, as far as its first bytes tell.
    pub fn occupant(&self) -> Option<String> {
        self.occupant.as_ref().map(|occupant| match occupant {
            Occupant::FileSystem(description) => description.clone(),
            Occupant::PartitionTable => "a partition table".to_owned(),
            Occupant::Data => "data".to_owned(),
        })
    }

    /// Whether a file system is there now, or a table of partitions that may hold some.
    pub fn holds_file_system(&self) -> bool {
        matches!(self.occupant, Some(Occupant::FileSystem(_) | Occupant::PartitionTable))
    }

    /// What is there now.
    pub fn bytes(&self) -> &[u8] {
        &self.device.bytes()[self.area.range.clone()]
    }

    pub fn notes(&self) -> Vec<String> {
        self.device.notes()
    }

    /// What stores the file system of `len` bytes that `fill` writes, and erases what is stale.
    /// `None` if that changes nothing.
    pub fn format(
        mut self,
        len: u64,
        boot: &BootSector,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Option<Rewrite>, Error> {
        let (region, patch) = self.plan(len, boot, fill)?;
        self.device.confirm()?;
        (!patch.is_empty()).then(|| self.device.rewrite(region, patch)).transpose()
    }

    /// The bytes of the device that [`Site::format`] is about, and its changes to them.
    pub(super) fn plan(
        &mut self,
        len: u64,
        boot: &BootSector,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(Range<usize>, Patch), Error> {
        if len > self.room() {
            return Err(Error::NoRoom { needed: len, room: self.room() });
        }
        let (start, len) = (self.area.range.start, len as usize);
        // Amid other data, blank bytes are all that shows how far the file system may grow.
        let (cleared, leftovers) = if self.unbounded {
            (len, Vec::new())
        } else {
            let finder = Finder::new(&self.device, &self.options);
            let leftovers = finder.leftovers(&self.area, len, !boot.bytes.is_empty())?;
            (HEADERS.min(self.area.range.len()), leftovers)
        };
        let end = leftovers.last().map_or(0, |last| last.end).max(cleared).max(len);
        self.device.extend_erased(start + end)?;
        let old = &self.device.bytes()[start..start + end];
        let mut difference = Difference { old, position: 0, patch: Patch::default() };
        fill(&mut boot.overlay(&mut difference)).map_err(Error::Contents)?;
        difference.clear(0..cleared);
        for leftover in leftovers {
            difference.clear(leftover);
        }
        let patch = difference.patch;
        Ok((start..start + len.max(patch.end()), patch))
    }
}

/// The place that `choice` names. It fails where a reader would guess, since a wrong guess destroys data.
fn place(device: &Device, choice: &Choice) -> Result<(Area, Option<usize>), OpenError> {
    let whole = Area::whole(device);
    let Some(number) = choice.partition else {
        let (area, start) = choose::place(device, whole.clone(), choice.offset)?;
        // If two tables end a partition at this offset differently, neither bounds the place.
        let differs = |part: &Area| Some(part.range.start) == start && part.range != area.range;
        let is_disputed = area.partitions.len() == 1 && whole.subareas(device).iter().any(differs);
        return Ok((if is_disputed { whole } else { area }, start));
    };
    let parts = whole.numbered(device, number)?;
    if !whole.layout(device).is_certain {
        return Err(OpenError::UnknownSectorSize);
    }
    let [part] = <[Area; 1]>::try_from(parts).map_err(|parts| tables::disagreement(&parts))?;
    choose::place(device, part, choice.offset)
}

fn occupant(device: &Device, options: &ScanOptions, area: &Area) -> Option<Occupant> {
    let finder = Finder::new(device, options);
    let bytes = finder.bytes(&area.range);
    if let Some(found) = finder.header_at(area.range.start, area) {
        Some(Occupant::FileSystem(format!("a file system ({})", found.file_system.title())))
    } else if let Some(foreign) = foreign::all(bytes).next() {
        Some(Occupant::FileSystem(foreign.name.to_owned()))
    } else if !area.layout(device).tables.is_empty() || !partition::headers(bytes).is_empty() {
        Some(Occupant::PartitionTable)
    } else {
        (!is_blank(&bytes[..bytes.len().min(HEADERS)])).then_some(Occupant::Data)
    }
}

/// Turns a stream of new bytes into a patch of those that differ from the old.
struct Difference<'a> {
    old: &'a [u8],
    position: usize,
    patch: Patch,
}

impl Difference<'_> {
    fn put(&mut self, new: &[u8]) {
        let offset = self.position;
        self.position += new.len();
        if self.old[offset..self.position] == *new {
            return;
        }
        match self.patch.writes.last_mut() {
            Some(last) if last.range().end == offset => last.bytes.extend_from_slice(new),
            _ => self.patch.writes.push(patch::Write { offset, bytes: new.to_vec() }),
        }
    }

    /// How many of the next `wanted` bytes lie in one page.
    fn step(&self, wanted: usize) -> usize {
        wanted.min(PAGE - self.position % PAGE).min(self.old.len() - self.position)
    }

    /// Writes zeros over the part of `range` that lies ahead, unless it is blank already.
    fn clear(&mut self, range: Range<usize>) {
        let start = range.start.max(self.position);
        if self.old.get(start..range.end).is_some_and(|rest| !is_blank(rest)) {
            self.position = start;
            while self.position < range.end {
                self.put(&[0; PAGE][..self.step(range.end - self.position)]);
            }
        }
    }
}

impl Write for Difference<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.step(bytes.len());
        self.put(&bytes[..len]);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
