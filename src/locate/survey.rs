//! A list of everything that a device holds.

use std::fmt;
use std::path::Path;

use super::search::Finder;
use super::{Area, Choice, Found, OpenError, foreign, open_device};
use crate::device::Access;
use crate::dialect::Dialect;
use crate::fs::{FileSystem, ScanOptions};
use crate::text::{Count, Escaped};
use crate::tree::Kind;

/// One file system on a device.
pub(crate) struct Listing {
    pub driver: &'static dyn FileSystem,
    /// From the start of the unpacked device.
    pub offset: u64,
    /// The bytes that its header claims, or 0 if that is lost.
    pub len: u64,
    /// Its number in the outermost table.
    pub partition: Option<u32>,
    /// "OSDI partition 2", for each table on the way.
    pub partitions: Vec<String>,
    /// The name in the innermost table.
    pub partition_name: Vec<u8>,
    pub dialect: Dialect,
    pub label: Vec<u8>,
    pub files: u64,
    pub damaged: bool,
    /// Why it cannot be read.
    pub obstacle: Option<String>,
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "offset {} ({0:#x})", self.offset)?;
        for partition in &self.partitions {
            write!(f, ", {partition}")?;
        }
        if !self.partition_name.is_empty() {
            write!(f, " \"{}\"", Escaped(&self.partition_name))?;
        }
        write!(f, ": {}", self.driver.name())?;
        if let Some(obstacle) = &self.obstacle {
            return write!(f, ", {obstacle}");
        }
        if !self.label.is_empty() {
            write!(f, ", label \"{}\"", Escaped(&self.label))?;
        }
        let damaged = if self.damaged { ", damaged" } else { "" };
        write!(f, ", {}{damaged} ({})", Count(self.files, "file"), self.dialect)
    }
}

/// What [`survey`] found.
pub(crate) struct Survey {
    pub wrappers: Vec<&'static str>,
    pub listings: Vec<Listing>,
    /// What else there is to say: other file systems, a search cut short, an interrupted write.
    pub notes: Vec<String>,
    /// What was looked for, if nothing was found.
    pub failure: Option<OpenError>,
}

/// Searches all of the device at `path`.
pub(crate) fn survey(path: &Path, options: &ScanOptions) -> Result<Survey, OpenError> {
    let mut device = open_device(path, options, Access::SALVAGE)?;
    let whole = Area::whole(&device);
    let mut finder = Finder::new(&device, options);
    finder.exhaustive = true;
    let mut found = finder.search(&whole)?;
    let failure = found.is_empty().then(|| finder.nothing_in(&whole));
    let mut notes = device.notes().to_vec();
    if failure.is_none() {
        notes.extend(finder.shortfall());
        notes.extend(whole.parts(&device).iter().filter_map(|part| {
            let foreign = foreign::identify(finder.bytes(&part.range))?;
            Some(format!("{} holds {}", part.label(), foreign.name))
        }));
    }
    if let Some(last) = found.last_mut() {
        super::image::reveal_erased_tail(&mut device, last)?;
    }
    let finder = Finder::new(&device, options);
    for found in &mut found {
        finder.claims(found, &Choice::default());
    }
    notes.extend(finder.notes.take());
    let listings = found.iter().map(|found| finder.list(found)).collect();
    device.confirm()?;
    Ok(Survey { wrappers: device.wrappers(), listings, notes, failure })
}

impl Finder<'_> {
    pub(super) fn list(&self, found: &Found) -> Listing {
        let innermost = found.area.partitions.last();
        let mut listing = Listing {
            driver: found.driver,
            offset: found.region.start as u64,
            len: found.probe.as_ref().map_or(0, |probe| probe.len),
            partition: found.area.number(),
            partitions: found.area.labels().collect(),
            partition_name: innermost.map(|part| part.name.clone()).unwrap_or_default(),
            dialect: Dialect::new(),
            label: Vec::new(),
            files: 0,
            damaged: false,
            obstacle: None,
        };
        match found.driver.scan(self.bytes(&found.region), &self.options) {
            Ok(scan) => {
                listing.dialect = scan.dialect();
                listing.label = scan.label().to_vec();
                listing.files = scan.catalog().count(Kind::File);
                listing.damaged = scan.problems().has_errors();
            }
            Err(unreadable) => listing.obstacle = Some(unreadable.to_string()),
        }
        listing
    }
}
