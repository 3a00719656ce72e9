//! Finds the file systems on a device and opens the one that the user means.
//!
//! A sound, bare image is opened as itself. Anything else takes three steps: [`search`] lists the
//! readings, [`score`] gives each its cost in bits, and [`contest`] chooses. [`faults`] does the same
//! for the dump with each fault undone that its bytes suggest.

mod choose;
mod contest;
mod error;
mod faults;
mod foreign;
mod leftovers;
mod located;
mod ownership;
mod parts;
mod score;
mod search;
mod site;
mod survey;
mod tables;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use error::OpenError;
pub(crate) use leftovers::BootSector;
pub(crate) use located::Located;
pub(super) use score::Score;
pub(crate) use site::Site;
pub(crate) use survey::{Sighting, Sightings, survey};

use crate::image::partition::Partition;
use crate::image::{self, Device, Hints, Medium};
use crate::volume::format;
use crate::volume::fs::{FileSystem, Probe, ScanOptions};

/// Which file system the user asks for. What is left open is detected.
#[derive(Clone, Copy, Default)]
pub(crate) struct Choice {
    pub format: Option<&'static dyn FileSystem>,
    /// From the start of the partition, if one is chosen, or else of the unpacked device.
    pub offset: Option<u64>,
    pub partition: Option<u32>,
    /// The drive's logical sector size, in which an MBR counts.
    pub sector_size: Option<usize>,
}

impl Choice {
    /// The same with its offset counted from the start of the address range that `device` is at.
    fn within(&self, device: &Device) -> Result<Self, OpenError> {
        let (Some(offset), None) = (self.offset, self.partition) else { return Ok(*self) };
        let (origin, len) = (device.origin(), device.bytes().len());
        let local = offset.checked_sub(origin).filter(|&local| local <= len as u64);
        let len = usize::try_from(origin).unwrap_or(usize::MAX).saturating_add(len);
        Ok(Self { offset: Some(local.ok_or(OpenError::PastTheEnd { offset, len })?), ..*self })
    }

    fn describe_drive(&self, device: &mut Device) {
        if let Some(size) = self.sector_size {
            device.set_sector_size(size);
        }
    }
}

/// Takes the wrappers off `medium`, as far as there is no choice to make.
pub(crate) fn unwrap(
    medium: Arc<dyn Medium>,
    hints: &Hints,
    options: &ScanOptions,
) -> Result<Device, image::Error> {
    Device::new(medium, hints, &options.limits, &|bytes| starts_intact(bytes, options))
}

/// Runs `search` on `device`, and again from the start whenever it comes upon new bad sectors.
fn past_read_errors<T>(
    device: &mut Device,
    options: &ScanOptions,
    mut search: impl FnMut(&mut Device) -> Result<T, OpenError>,
) -> Result<T, OpenError> {
    loop {
        let result = search(device);
        if !device.admit_read_errors()? {
            return result;
        }
        device.rewind(&|bytes| starts_intact(bytes, options))?;
    }
}

fn starts_intact(bytes: &[u8], options: &ScanOptions) -> bool {
    format::ALL
        .iter()
        .any(|file_system| file_system.probe(bytes, &options.pins).is_some_and(|it| it.intact))
}

/// A whole device, or a partition of it.
#[derive(Clone, Debug)]
struct Area {
    /// Inside the device, even if a table states more.
    range: Range<usize>,
    /// The partitions that lead here, outermost first, with ranges from the start of the device.
    partitions: Vec<Partition>,
}

impl Area {
    fn whole(device: &Device) -> Self {
        Self { range: 0..device.bytes().len(), partitions: Vec::new() }
    }

    /// Its number in the outermost table.
    fn number(&self) -> Option<u32> {
        self.partitions.first().map(|partition| partition.number)
    }

    /// "OSDI partition 2", in the innermost table.
    fn label(&self) -> String {
        self.labels().last().unwrap_or_default()
    }

    /// "OSDI partition 2", for each table on the way.
    fn labels(&self) -> impl Iterator<Item = String> {
        let label = |part: &Partition| format!("{} partition {}", part.scheme, part.number);
        self.partitions.iter().map(label)
    }
}

/// A file system on a device.
#[derive(Clone)]
struct Found {
    file_system: &'static dyn FileSystem,
    /// `None` if the header is lost.
    probe: Option<Probe>,
    /// From its first byte to the last that it could use.
    region: Range<usize>,
    area: Area,
    /// Another reading of the same bytes that is about as good.
    rival: Option<String>,
}

impl Found {
    fn new(
        file_system: &'static dyn FileSystem,
        probe: Option<Probe>,
        start: usize,
        area: &Area,
    ) -> Self {
        Self { file_system, probe, region: start..area.range.end, area: area.clone(), rival: None }
    }

    fn is(&self, file_system: &dyn FileSystem) -> bool {
        self.file_system.name() == file_system.name()
    }

    fn is_same(&self, other: &Self) -> bool {
        self.is(other.file_system) && self.region == other.region
    }

    fn is_intact(&self) -> bool {
        self.probe.as_ref().is_some_and(|probe| probe.intact)
    }

    fn is_open_ended(&self) -> bool {
        self.probe.as_ref().is_some_and(|probe| probe.open_ended)
    }

    fn starts_its_area(&self) -> bool {
        self.region.start == self.area.range.start
    }

    /// Where the header says that it ends. That may be past the end of the device.
    fn stated_end(&self) -> usize {
        let len = self.probe.as_ref().map_or(0, |probe| probe.len);
        self.region.start.saturating_add(usize::try_from(len).unwrap_or(usize::MAX))
    }

    /// "OSDI partition 2", "offset 0x1000", both or neither.
    fn labels(&self) -> impl Iterator<Item = String> {
        let offset = format!("offset {:#x}", self.region.start);
        self.area.labels().chain((!self.starts_its_area()).then_some(offset))
    }
}
