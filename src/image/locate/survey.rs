//! A list of everything that a device holds.

use std::fmt;

use super::parts::{Coverage, PartWalk};
use super::search::Finder;
use super::{Area, Choice, Found, OpenError, foreign, parts, past_read_errors};
use crate::base::dialect::Dialect;
use crate::base::text::{Count, Escaped};
use crate::base::tree::Kind;
use crate::image::Device;
use crate::volume::check::unknown;
use crate::volume::fs::{FileSystem, ScanOptions};

/// One file system on a device.
#[derive(Clone)]
pub(crate) struct Sighting {
    pub file_system: &'static dyn FileSystem,
    /// The forms that it lies in, outermost first.
    pub wrappers: Vec<String>,
    /// The same as a report names them, with the part that was taken of each.
    steps: Vec<String>,
    /// What `--member` chooses it by.
    pub member: Option<Vec<u8>>,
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

impl Sighting {
    pub fn with_wrappers(&self) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            self.steps.iter().try_for_each(|step| write!(f, "{step}, "))?;
            write!(f, "{self}")
        })
    }

    /// With what `--member` takes.
    pub(super) fn with_member(&self) -> impl fmt::Display {
        fmt::from_fn(move |f| match &self.member {
            Some(member) => write!(f, "member \"{}\", {self}", Escaped(member)),
            None => write!(f, "{self}"),
        })
    }
}

impl fmt::Display for Sighting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "offset {} ({0:#x})", self.offset)?;
        for partition in &self.partitions {
            write!(f, ", {partition}")?;
        }
        if !self.partition_name.is_empty() {
            write!(f, " \"{}\"", Escaped(&self.partition_name))?;
        }
        write!(f, ": {}", self.file_system.name())?;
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
#[derive(Default)]
pub(crate) struct Sightings {
    pub summaries: Vec<Sighting>,
    /// What else there is to say: other file systems, a search cut short, an interrupted write.
    pub notes: Vec<String>,
    /// What was looked for, if nothing was found.
    pub failure: Option<OpenError>,
}

/// Searches all of `device`, and all its parts.
pub(crate) fn survey(mut device: Device, options: &ScanOptions) -> Result<Sightings, OpenError> {
    past_read_errors(&mut device, options, |device| {
        let (mut survey, mut coverage) = (Sightings::default(), Coverage::default());
        let walk = PartWalk::run(device, options, &mut |device, _| {
            survey.add(device, options, &mut coverage)
        })?;
        if !survey.summaries.is_empty() {
            survey.failure = None;
            walk.notes.into_iter().for_each(|note| survey.note(note));
        } else if !walk.had_one_part() {
            survey.failure = Some(walk.nothing_found());
        }
        Ok(survey)
    })
}

impl Sightings {
    /// Lists the file systems in the part that `device` is at, and tells whether there are any.
    fn add(
        &mut self,
        device: &mut Device,
        options: &ScanOptions,
        coverage: &mut Coverage,
    ) -> Result<bool, OpenError> {
        let search = |device: &Device| {
            let mut finder = Finder::new(device, options);
            finder.exhaustive = true;
            let whole = Area::whole(device);
            let found = finder.search(&whole)?;
            let failure = found.is_empty().then(|| finder.nothing_in(&whole));
            Ok::<_, OpenError>((found, failure, finder.shortfall()))
        };
        parts::prepare(device, &Choice::default())?;
        let mut searched = search(device)?;
        if parts::reconsider(device, options, &searched.0)? {
            searched = search(device)?;
        }
        let (mut found, failure, shortfall) = searched;
        self.failure = failure;
        let Some(last) = found.last_mut() else { return Ok(false) };
        super::located::reveal_erased_tail(device, last)?;

        let finder = Finder::new(device, options);
        let mut notes = device.notes();
        notes.extend(shortfall);
        notes.extend(Area::whole(device).subareas(device).iter().filter_map(|part| {
            let foreign = foreign::identify(finder.bytes(&part.range))?;
            Some(format!("{} holds {}", part.label(), foreign.name))
        }));
        found.retain(|found| coverage.admit(device, found));
        for found in &mut found {
            finder.claims(found, &Choice::default());
            self.summaries.push(finder.summarise(found));
        }
        let member = device.member().map(|it| format!("{}: ", Escaped(&it))).unwrap_or_default();
        for note in notes.into_iter().chain(finder.notes.take()) {
            self.note(format!("{member}{note}"));
        }
        Ok(true)
    }

    fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}

impl Finder<'_> {
    pub(super) fn summarise(&self, found: &Found) -> Sighting {
        let innermost = found.area.partitions.last();
        let mut summary = Sighting {
            file_system: found.file_system,
            wrappers: self.device.forms().map(|form| form.to_string()).collect(),
            steps: self.device.steps(),
            member: self.device.member(),
            offset: self.device.origin() + found.region.start as u64,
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
        let (bytes, unknown) = (self.bytes(&found.region), self.device.unknown());
        let options =
            ScanOptions { unknown: unknown.slice(found.region.clone()), ..self.options.clone() };
        match found.file_system.scan(bytes, &options) {
            Ok(scan) => {
                summary.dialect = scan.dialect();
                summary.label = scan.label().to_vec();
                summary.files = scan.catalog().count(Kind::File);
                summary.damaged = scan.problems().has_errors()
                    || unknown::problems(found.file_system, &*scan, bytes, &options).has_errors();
            }
            Err(unreadable) => summary.obstacle = Some(unreadable.to_string()),
        }
        summary
    }
}
