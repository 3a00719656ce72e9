//! Which of the file systems on a device the user means, or why there is none.

use super::search::{DUMP_REACH, Finder, MOST_SUSPECTS, TAIL_REACH};
use super::{Area, Choice, Found, OpenError, faults, foreign, tables};
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::patch::Patch;
use crate::base::text::Count;
use crate::image::{Device, has_only_crlf, is_blank};
use crate::volume::contents::{Judge, Look, Verdict};
use crate::volume::format;
use crate::volume::fs::weights::{NEVER, SURE};
use crate::volume::fs::{FileSystem, Scan, ScanOptions};

/// The innermost partition of `area` that `offset` lies in, or else `area`, and the offset from the
/// start of the device.
pub(super) fn place(
    device: &Device,
    mut area: Area,
    offset: Option<u64>,
) -> Result<(Area, Option<usize>), OpenError> {
    let Some(offset) = offset else { return Ok((area, None)) };
    let len = area.range.len();
    let inside = usize::try_from(offset).ok().filter(|&offset| offset <= len);
    let start = area.range.start + inside.ok_or(OpenError::PastTheEnd { offset, len })?;
    loop {
        let mut parts = area.subareas(device);
        parts.retain(|part| part.range.contains(&start) && part.range != area.range);
        // Of two tables, the one with a partition at this very offset is meant. The shorter is safer.
        match parts.into_iter().min_by_key(|part| (part.range.start != start, part.range.end)) {
            // A table in its last sector is that of the area around it.
            Some(part) if part.range == (start..area.range.end) => return Ok((part, Some(start))),
            Some(part) => area = part,
            None => return Ok((area, Some(start))),
        }
    }
}

/// The work that has shown an image sound, which a check need not do again.
pub(super) struct Sound {
    pub scan: Box<dyn Scan>,
    /// If the files were glanced at: whether that was only a sample. None of them looks damaged.
    pub is_sample: Option<bool>,
}

impl Finder<'_> {
    pub fn choose(&self, choice: &Choice) -> Result<Found, OpenError> {
        let area = match choice.partition {
            Some(number) => self.partition(number)?,
            None => Area::whole(self.device),
        };
        let (area, start) = place(self.device, area, choice.offset)?;
        if let Some(start) = start {
            return self.choose_at(start, &area, choice.format);
        }
        let (mut wanted, others): (Vec<Found>, Vec<Found>) = self
            .search(&area)?
            .into_iter()
            .partition(|found| choice.format.is_none_or(|format| found.is(format)));
        // A file system that starts a partition is newer than one that the table cuts across.
        let starts_a_partition =
            |found: &Found| found.starts_its_area() && found.area.range != area.range;
        if wanted.iter().any(starts_a_partition) {
            for stray in wanted.extract_if(.., |found| !found.starts_its_area()) {
                self.pass_over(&stray);
            }
        }
        if wanted.len() > 1 {
            return Err(self.several(&wanted));
        }
        match (wanted.pop(), choice.format) {
            (Some(Found { probe: None, file_system, .. }), None) => {
                Err(OpenError::LostHeader { title: file_system.title(), name: file_system.name() })
            }
            (Some(found), _) if self.is_misled_by_pins(&found) => Err(self.nothing_in(&area)),
            (Some(found), _) => Ok(found),
            (None, Some(format)) => self.without_header(format, &area, &others),
            (None, None) => Err(self.nothing_in(&area)),
        }
    }

    /// Where two tables have a partition of this number, the one that holds a file system.
    fn partition(&self, number: u32) -> Result<Area, OpenError> {
        let parts = Area::whole(self.device).numbered(self.device, number)?;
        let mut likely = parts.clone();
        if parts.len() > 1 {
            likely.retain(|part| self.header_at(part.range.start, part).is_some());
            likely.order_by_key(|part| part.range.end);
            likely.dedup_by_key(|part| part.range.start);
        }
        <[Area; 1]>::try_from(likely).map(|[part]| part).map_err(|_| tables::disagreement(&parts))
    }

    /// Whether `found` is only a shifted view of a file system that starts its area in another
    /// dialect, as a wrong sector size makes of NiceFS.
    fn is_misled_by_pins(&self, found: &Found) -> bool {
        if found.starts_its_area() || self.options.pins == Dialect::new() {
            return false;
        }
        let unpinned =
            Finder::new(self.device, &ScanOptions { pins: Dialect::new(), ..self.options.clone() });
        let head = unpinned
            .header_at(found.area.range.start, &found.area)
            .filter(|head| head.is(found.file_system) && head.stated_end() > found.region.start);
        let cost = head.and_then(|head| unpinned.cost(&head, NEVER));
        cost.is_some_and(|cost| self.cost(found, NEVER).is_none_or(|own| cost + SURE < own))
    }

    /// The image that fills the device, with what has shown it sound, if nothing at all speaks against it.
    pub fn sound_and_bare(&self, choice: &Choice, options: &ScanOptions) -> Option<(Found, Sound)> {
        let (area, bytes) = (Area::whole(self.device), self.device.bytes());
        let mut headers =
            format::ALL.iter().filter_map(|&it| self.probe(it, 0, &area)).filter(Found::is_intact);
        let found = headers.next().filter(|found| choice.format.is_none_or(|it| found.is(it)))?;
        let is_alone = headers.next().is_none() && area.subareas(self.device).is_empty();
        let is_meant = choice.partition.is_none() && choice.offset.unwrap_or(0) == 0;
        let end = found.stated_end();
        (is_alone && is_meant && end <= bytes.len()).then_some(())?;
        let scan =
            found.file_system.scan(bytes, options).ok().filter(|it| !it.problems().has_errors())?;
        // An empty volume reads alike from each start that its header allows.
        (scan.catalog().len() > 1 || self.is_usual(&found)).then_some(())?;
        if !self.device.is_block_device() {
            self.device
                .occupied(end..bytes.len().min(end + TAIL_REACH))
                .ok()
                .filter(Vec::is_empty)?;
        }
        if !faults::are_sought(self.device) {
            return Some((found, Sound { scan, is_sample: None }));
        }
        (!faults::is_repeated(bytes, &found) && !has_only_crlf(bytes)).then_some(())?;
        let (unknown, written) = (&options.unknown, &Patch::default());
        let judged =
            Judge { holdings: &&*scan, bytes, unknown, written, meter: None }.files(Look::Glance);
        let is_sound = judged.files.iter().all(|(_, it)| it.verdict != Verdict::Damaged);
        is_sound.then_some((found, Sound { scan, is_sample: Some(judged.is_sample) }))
    }

    fn choose_at(
        &self,
        start: usize,
        area: &Area,
        format: Option<&'static dyn FileSystem>,
    ) -> Result<Found, OpenError> {
        let mut found = match format {
            Some(format) => {
                let probe = format.probe(self.bytes(&(start..area.range.end)), &self.options.pins);
                Found::new(format, probe, start, area)
            }
            None => self.header_at(start, area).ok_or_else(|| {
                self.nothing_in(&Area { range: start..area.range.end, ..area.clone() })
            })?,
        };
        if found.starts_its_area() && found.is_open_ended() {
            let is_neighbour = |other: &&Found| other.region.start >= found.stated_end();
            let neighbour = self.search(area)?.iter().find(is_neighbour).map(|it| it.region.start);
            found.region.end = neighbour.unwrap_or(found.region.end);
        }
        Ok(found)
    }

    fn several(&self, found: &[Found]) -> OpenError {
        OpenError::Several(
            found.iter().map(|found| self.summarise(found).with_member().to_string()).collect(),
        )
    }

    /// Where a file system of `format` that has lost its header would be.
    fn without_header(
        &self,
        format: &'static dyn FileSystem,
        area: &Area,
        others: &[Found],
    ) -> Result<Found, OpenError> {
        let occupant = |place: &Area| {
            let within = |other: &&Found| {
                place.range.contains(&other.region.start)
                    && other.starts_its_area()
                    && self.is_convincing(other)
            };
            let own = others.iter().find(within).map(|other| other.file_system.title());
            own.or_else(|| foreign::identify(self.bytes(&place.range)).map(|foreign| foreign.name))
        };
        let headless = |place: &Area| {
            let probe = format.probe(self.bytes(&place.range), &self.options.pins);
            Found::new(format, probe, place.range.start, place)
        };
        let cost = |found: &Found| self.cost(found, -SURE).unwrap_or_default();

        let parts = area.subareas(self.device);
        let mut vacant: Vec<Found> = parts
            .iter()
            .filter(|part| occupant(part).is_none() && !is_blank(self.bytes(&part.range)))
            .take(MOST_SUSPECTS)
            .map(headless)
            .collect();
        if vacant.len() > 1 {
            vacant.retain(|found| self.is_convincing(found));
        }
        if vacant.len() > 1 {
            return Err(self.several(&vacant));
        }
        let whole = headless(area);
        let other = others.first().map(|other| other.file_system.title());
        match (vacant.pop(), occupant(area)) {
            (Some(part), None) if cost(&whole) < cost(&part).min(-SURE) => Ok(whole),
            (Some(part), _) => Ok(part),
            (None, None) if parts.is_empty() && other.is_none() || self.is_convincing(&whole) => {
                Ok(whole)
            }
            (None, occupant) => Err(match occupant.or(other) {
                Some(found) => OpenError::OtherFormat { found, wanted: format.title() },
                None => self.nothing_in(area),
            }),
        }
    }

    /// Says what `area` holds instead of a file system, or what was looked for.
    pub fn nothing_in(&self, area: &Area) -> OpenError {
        let bytes = self.bytes(&area.range);
        if let Some(foreign) = foreign::identify(bytes) {
            let titles: Vec<&str> =
                format::ALL.iter().map(|file_system| file_system.title()).collect();
            let (name, titles) = (foreign.name, titles.join(", "));
            return OpenError::NotFound(format!("it is {name}; fsvet reads only {titles}"));
        }
        let mut lines = vec![format::not_found().to_string()];
        if bytes.is_empty() {
            lines.push("it is empty".to_owned());
        } else if self.device.occupied(sample(area)).is_ok_and(|spans| spans.is_empty()) {
            lines.push(format!("its {} are blank", Count(sample(area).len() as u64, "byte")));
        }
        lines.extend(area.subareas(self.device).iter().take(16).map(|part| self.describe(part)));
        if bytes.len() > DUMP_REACH && !self.exhaustive {
            lines.push("only the first GiB was searched; `fsvet scan` searches it all".to_owned());
        }
        lines.extend(self.shortfall());
        lines.extend(self.device.notes());
        if self.options.pins.iter().next().is_some() {
            lines.push(format!("only the dialect {} was tried", self.options.pins));
        }
        lines.push(
            "if a header was lost, name its format with -t to search for the rest".to_owned(),
        );
        OpenError::NotFound(lines.join("\n  "))
    }

    /// Says so if the search was cut short.
    pub fn shortfall(&self) -> Option<String> {
        let advice = "--offset opens one that lies further on";
        self.gave_up().then(|| {
            format!("the search stopped at its limit of {MOST_SUSPECTS} headers; {advice}")
        })
    }

    fn describe(&self, part: &Area) -> String {
        let label = part.label();
        let foreign = foreign::identify(self.bytes(&part.range));
        format!("{label} holds {}", foreign.map_or("nothing known", |foreign| foreign.name))
    }
}

/// As much of an area as a search reads.
fn sample(area: &Area) -> std::ops::Range<usize> {
    area.range.start..area.range.end.min(area.range.start + DUMP_REACH)
}
