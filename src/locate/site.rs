//! A place for a new file system in a device that exists.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use super::search::Finder;
use super::{Area, Choice, OpenError, choose, foreign, open_device};
use crate::device::{Access, Device, Error, Purpose, is_blank};
use crate::fs::ScanOptions;
use crate::patch::{self, Patch};

/// Clearing this much leaves no header of what was there before.
const HEADERS: usize = 16 << 10;

/// The piece in which new bytes are compared with old ones.
const PAGE: usize = 4 << 10;

/// A partition, an offset or a whole device, about to be formatted.
pub(crate) struct Site {
    device: Device,
    range: Range<usize>,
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
    pub fn open(
        path: &Path,
        choice: &Choice,
        options: &ScanOptions,
        access: Access<'_>,
    ) -> Result<Self, OpenError> {
        let mut device = open_device(path, options, access)?;
        let (mut area, start) = choose::place(&device, choice)?;
        if let Some(partition) = area.partitions.last() {
            device.extend_erased(partition.range.end)?;
            (area, _) = choose::place(&device, choice)?;
        }
        let range = start.unwrap_or(area.range.start)..area.range.end;
        let unbounded = start.is_some() && (area.partitions.is_empty() || range != area.range);
        let occupant = occupant(&device, options, &Area { range: range.clone(), ..area });
        Ok(Self { device, range, unbounded, occupant })
    }

    /// The most that fits.
    pub fn room(&self) -> u64 {
        let at_the_end = self.unbounded && self.range.end == self.device.bytes().len();
        let end = if at_the_end { self.device.capacity() } else { self.range.end };
        (end - self.range.start) as u64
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
        &self.device.bytes()[self.range.clone()]
    }

    pub fn notes(&self) -> &[String] {
        self.device.notes()
    }

    /// Stores the file system of `len` bytes that `fill` writes, except for the bytes in `kept`.
    /// Nothing is written until `fill` has succeeded, and then all or nothing.
    pub fn format(
        mut self,
        len: u64,
        kept: Range<usize>,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Error> {
        if len > self.room() {
            return Err(Error::NoRoom { needed: len, room: self.room() });
        }
        // Amid other data, blank bytes are all that shows how far the file system may grow.
        let cleared = if self.unbounded { len as usize } else { HEADERS.min(self.range.len()) };
        let region = self.range.start..self.range.start + cleared.max(len as usize);
        self.device.extend_erased(region.end)?;
        let old = &self.device.bytes()[region.clone()];
        let mut difference = Difference { old, kept, position: 0, patch: Patch::default() };
        fill(&mut difference).map_err(Error::Contents)?;
        difference.clear_to(cleared);
        let patch = difference.patch;
        self.device.commit(region, &patch, Purpose::Edit).map(drop)
    }
}

fn occupant(device: &Device, options: &ScanOptions, area: &Area) -> Option<Occupant> {
    let finder = Finder::new(device, options);
    let bytes = finder.bytes(&area.range);
    if let Some(found) = finder.header_at(area.range.start, area) {
        Some(Occupant::FileSystem(format!("a file system ({})", found.driver.title())))
    } else if let Some(foreign) = foreign::identify(bytes) {
        Some(Occupant::FileSystem(foreign.name.to_owned()))
    } else if !area.parts(device).is_empty() {
        Some(Occupant::PartitionTable)
    } else {
        (!is_blank(&bytes[..bytes.len().min(HEADERS)])).then_some(Occupant::Data)
    }
}

/// Turns a stream of new bytes into a patch of those that differ from the old.
struct Difference<'a> {
    old: &'a [u8],
    kept: Range<usize>,
    position: usize,
    patch: Patch,
}

impl Difference<'_> {
    fn put(&mut self, new: &[u8]) {
        let offset = self.position;
        self.position += new.len();
        if self.kept.contains(&offset) || self.old[offset..self.position] == *new {
            return;
        }
        match self.patch.writes.last_mut() {
            Some(last) if last.range().end == offset => last.bytes.extend_from_slice(new),
            _ => self.patch.writes.push(patch::Write { offset, bytes: new.to_vec() }),
        }
    }

    /// How many of the next `wanted` bytes lie in one page, and on one side of `kept`.
    fn step(&self, wanted: usize) -> usize {
        let borders = [self.kept.start, self.kept.end, (self.position / PAGE + 1) * PAGE];
        let ahead = borders.into_iter().filter(|&border| border > self.position);
        ahead.chain([self.old.len(), self.position + wanted]).min().unwrap_or(0) - self.position
    }

    /// Writes zeros up to `end`, unless all is blank already.
    fn clear_to(&mut self, end: usize) {
        if self.old.get(self.position..end).is_some_and(|rest| !is_blank(rest)) {
            while self.position < end {
                self.put(&[0; PAGE][..self.step(end - self.position)]);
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
