//! Lists the readings of an area: each format at each place where it may start.
//!
//! The places are the first byte, the partitions, and the headers in a dump. [`super::score`] gives
//! each reading its cost, and [`super::contest`] chooses among them.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::score::{MOST_REPAIRS, Score};
use super::{Area, Found, foreign};
use crate::base::order::Order;
use crate::base::patch;
use crate::image::{Device, Error};
use crate::volume::contents::texture::{SECTOR, Texture};
use crate::volume::format;
use crate::volume::fs::weights::{NEVER, SURE};
use crate::volume::fs::{Bits, FileSystem, ScanOptions};

/// Every header, with all that it says about where its file system starts, lies within this many
/// bytes of that start.
pub(super) const HEADER_REACH: usize = 8 << 10;

/// Blank bytes are skipped, except for this many, which may be the rest of a file system.
const BLANK_REACH: usize = 16 << 20;

/// How far opening an image looks for a first file system. `scan` looks everywhere.
pub(super) const DUMP_REACH: usize = 1 << 30;

/// How far it looks for a second one behind the first.
pub(super) const TAIL_REACH: usize = 64 << 20;

/// How far it looks for the header of one that a fault of the dump has spoilt.
const FIRST_HEADER_REACH: usize = 4 << 20;

/// How many tables deep partitions are followed.
pub(super) const DEEPEST_TABLE: usize = 3;

/// How many headers in a dump are followed up with a scan.
pub(super) const MOST_SUSPECTS: usize = 256;

/// By format and region.
type Memo<T> = RefCell<HashMap<(&'static str, Range<usize>), Option<T>>>;

pub(super) struct Finder<'a> {
    pub device: &'a Device,
    pub options: ScanOptions,
    /// The format that wins where two headers claim one offset.
    pub preferred: Option<&'static dyn FileSystem>,
    /// Search every byte, however long that takes.
    pub exhaustive: bool,
    /// How many more repairs may be tried out.
    pub repair_room: Cell<usize>,
    pub scores: Memo<Score>,
    pub repaired: Memo<Bits>,
    /// What the user should hear about the choice.
    pub notes: RefCell<Vec<String>>,
    suspects: Cell<usize>,
}

impl<'a> Finder<'a> {
    pub fn new(device: &'a Device, options: &ScanOptions) -> Self {
        let mut options =
            ScanOptions { boot: false, unknown: Default::default(), ..options.clone() };
        options.limits.findings_per_rule = 0;
        Self {
            device,
            options,
            preferred: None,
            exhaustive: false,
            repair_room: Cell::new(MOST_REPAIRS),
            scores: RefCell::default(),
            repaired: RefCell::default(),
            notes: RefCell::default(),
            suspects: Cell::new(0),
        }
    }

    pub fn bytes(&self, range: &Range<usize>) -> &'a [u8] {
        &self.device.bytes()[range.clone()]
    }

    /// Whether the search ended at [`MOST_SUSPECTS`].
    pub fn gave_up(&self) -> bool {
        self.suspects.get() > MOST_SUSPECTS
    }

    /// The file systems in `area`, in order of offset.
    pub fn search(&self, area: &Area) -> Result<Vec<Found>, Error> {
        let mut readings = self.in_partitions(area)?;
        let head = self.header_at(area.range.start, area);
        let is_open = |it: &&Found| !self.score(it).is_some_and(|score| score.is_anchored);
        let others = head.iter().filter(is_open).flat_map(|head| self.other_starts(head));
        readings.extend(others.chain(head.clone()));
        let mut readings = self.best_for_each_header(readings);
        if !readings.iter().any(|it| it.area.range != area.range && it.starts_its_area()) {
            let head =
                readings.iter().find(|it| it.area.range == area.range && self.is_believable(it));
            let in_dump = self.in_dump(area, head)?;
            readings.extend(in_dump);
        }
        if !readings.iter().any(Found::starts_its_area) {
            readings.extend(self.without_headers(area, &readings));
        }
        Ok(self.choose_among(readings, area))
    }

    /// The file system whose header lies at `start`.
    pub fn header_at(&self, start: usize, area: &Area) -> Option<Found> {
        let probe = |&file_system: &&'static dyn FileSystem| self.probe(file_system, start, area);
        let mut claims: Vec<Found> = format::ALL.iter().filter_map(probe).collect();
        if claims.iter().any(Found::is_intact) {
            claims.retain(Found::is_intact);
        }
        let preferred = claims.iter().find(|claim| self.preferred.is_some_and(|it| claim.is(it)));
        preferred.cloned().or_else(|| self.best_of(claims))
    }

    fn in_partitions(&self, area: &Area) -> Result<Vec<Found>, Error> {
        if area.partitions.len() >= DEEPEST_TABLE {
            return Ok(Vec::new());
        }
        let mut parts = area.subareas(self.device);
        // A partition that contains its own table would list itself again.
        parts.retain(|part| area.partitions.is_empty() || part.range != area.range);
        parts.order_by_key(|part| part.range.start);
        let mut found = Vec::new();
        let mut searched_to = area.range.start;
        for part in &parts {
            if part.range.start >= searched_to {
                found.extend(self.search(part)?);
                searched_to = part.range.end;
            } else {
                found.extend(self.header_at(part.range.start, part));
            }
        }
        Ok(found)
    }

    /// The best reading of each header behind the `head` of `area`, or anywhere if it has none.
    fn in_dump(&self, area: &Area, head: Option<&Found>) -> Result<Vec<Found>, Error> {
        let (start, reach) = match head {
            // Behind the file system of a partition or a real drive lies old data, not a neighbour.
            Some(_) if !area.partitions.is_empty() => return Ok(Vec::new()),
            Some(_) if self.device.is_block_device() && !self.exhaustive => return Ok(Vec::new()),
            Some(head) => (head.stated_end().max(head.region.start + 1), TAIL_REACH),
            None => {
                let claimed = foreign::identify(self.bytes(&area.range)).map(|it| it.opaque_len());
                (area.range.start.saturating_add(claimed.unwrap_or(0)), DUMP_REACH)
            }
        };
        let end = if self.exhaustive { usize::MAX } else { start.saturating_add(reach) };
        let mut hits = self.likely_starts(&(start.min(area.range.end)..end.min(area.range.end)))?;
        let mut found = Vec::new();
        while let Some(((start, _), file_system)) = hits.pop_first() {
            let Some(suspect) = self.probe(file_system, start, area) else { continue };
            self.suspects.update(|count| count + 1);
            if self.gave_up() {
                break;
            }
            let mut starts = self.other_starts(&suspect);
            for other in &starts {
                hits.remove(&(other.region.start, file_system.name()));
            }
            starts.push(suspect);
            let Some(best) = self.best_of(starts) else { continue };
            if self.cost(&best, NEVER).is_some_and(|cost| cost <= -SURE) {
                // The headers inside it are its files.
                let mut inside = hits.split_off(&(best.region.start + 1, ""));
                hits.append(&mut inside.split_off(&(best.stated_end(), "")));
            }
            found.push(best);
        }
        // The first byte and what the partitions hold have been judged already.
        let parts = if head.is_none() { area.subareas(self.device) } else { Vec::new() };
        found.retain(|it| {
            !it.starts_its_area() && !parts.iter().any(|part| part.range.contains(&it.region.start))
        });
        Ok(found)
    }

    /// Each format at the first byte, for a file system that has lost its header and holds the
    /// `others` as files. Its directories would be neither blank nor noise.
    fn without_headers(&self, area: &Area, others: &[Found]) -> Vec<Found> {
        let is_structure = |&at: &usize| {
            let sector = at..area.range.end.min(at + SECTOR);
            let is_taken = |it: &Found| it.region.start < sector.end && at < it.stated_end();
            !others.iter().any(is_taken)
                && matches!(Texture::of(self.bytes(&sector)), Texture::Binary | Texture::Text)
        };
        let last =
            others.iter().filter(|it| self.is_believable(it)).map(|it| it.region.start).max();
        let sectors = area.range.clone().step_by(SECTOR).take(TAIL_REACH / SECTOR);
        // The sector before a file may be all that is left of its holder.
        let is_abutted = |start: usize| {
            let before =
                self.bytes(&(start.saturating_sub(SECTOR / 8).max(area.range.start)..start));
            start - area.range.start < HEADER_REACH
                || Texture::of(before) != Texture::Noise && before.last() != Some(&0xff)
        };
        let may_be_held = last
            .is_some_and(|start| is_abutted(start) || sectors.clone().any(|at| is_structure(&at)));
        let formats = format::ALL.iter().filter(|_| may_be_held);
        formats.map(|&it| Found::new(it, None, area.range.start, area)).collect()
    }

    /// Every offset in `range` at which a header may start.
    pub fn headers_in(&self, range: &Range<usize>, area: &Area) -> Result<Vec<usize>, Error> {
        let hits = self.likely_starts(range)?.into_iter();
        let probed =
            hits.filter_map(|((start, _), file_system)| self.probe(file_system, start, area));
        Ok(probed.map(|found| found.region.start).collect())
    }

    fn likely_starts(&self, range: &Range<usize>) -> Result<Hits, Error> {
        let mut hits = Hits::new();
        let widen = |span: Range<usize>| {
            let start = span.start.saturating_sub(HEADER_REACH).max(range.start);
            start..range.end.min(span.end + BLANK_REACH)
        };
        let mut spans: Vec<_> =
            self.device.occupied(range.clone())?.into_iter().map(widen).collect();
        patch::merge(&mut spans);
        for span in spans {
            let (start, bytes) = (span.start, self.bytes(&span));
            for &file_system in format::ALL {
                let offsets = file_system.likely_offsets(bytes, &self.options.pins);
                hits.extend(
                    offsets.into_iter().map(|at| ((start + at, file_system.name()), file_system)),
                );
            }
        }
        Ok(hits)
    }

    pub fn probe(
        &self,
        file_system: &'static dyn FileSystem,
        start: usize,
        area: &Area,
    ) -> Option<Found> {
        let probe = file_system.probe(self.bytes(&(start..area.range.end)), &self.options.pins)?;
        Some(Found::new(file_system, Some(probe), start, area))
    }

    /// The later starts that the same header allows. Where a format does not store its sector
    /// size, a header at one offset fits a different start for each size.
    fn other_starts(&self, found: &Found) -> Vec<Found> {
        if !found.is_open_ended() {
            return Vec::new();
        }
        let bytes = self.bytes(&found.region);
        let starts_within = |len: usize| {
            found.file_system.likely_offsets(&bytes[..len.min(bytes.len())], &self.options.pins)
        };
        // The shortest prefix that shows this header shows no later one.
        let prefixes = found.file_system.header_ends().into_iter();
        let starts = prefixes.map(starts_within).find(|starts| starts.contains(&0));
        let later = starts.into_iter().flatten().filter(|&start| start > 0);
        later
            .filter_map(|start| {
                self.probe(found.file_system, found.region.start + start, &found.area)
            })
            .collect()
    }

    /// The first intact header of a usual dialect, whatever lies behind it.
    pub fn first_header(&self) -> Result<Option<Found>, Error> {
        let area = Area::whole(self.device);
        let hits = self.likely_starts(&(0..area.range.end.min(FIRST_HEADER_REACH)))?.into_iter();
        let mut probed =
            hits.filter_map(|((start, _), file_system)| self.probe(file_system, start, &area));
        Ok(probed.find(|it| it.is_intact() && self.is_usual(it)))
    }

    /// The start that the header of `found` has in the usual dialect, if that is another.
    pub fn usual_start(&self, found: &Found) -> Result<Option<Found>, Error> {
        let (start, Range { start: first, end }) = (found.region.start, found.area.range.clone());
        let near = start.saturating_sub(HEADER_REACH).max(first)..end.min(start + 2 * HEADER_REACH);
        let starts = self.headers_in(&near, &found.area)?.into_iter().filter(|&it| it != start);
        let mut others = starts.filter_map(|it| self.probe(found.file_system, it, &found.area));
        Ok(others.find(|it| self.is_usual(it) && self.share_header(it, found)))
    }

    /// Whether one header fits both starts, each with its own sector size.
    pub fn share_header(&self, a: &Found, b: &Found) -> bool {
        let (first, second) = if a.region.start < b.region.start { (a, b) } else { (b, a) };
        second.is(first.file_system)
            && second.region.start - first.region.start < HEADER_REACH
            && self.other_starts(first).iter().any(|it| it.region.start == second.region.start)
    }
}

/// Where to probe, in order of offset and then of format.
type Hits = BTreeMap<(usize, &'static str), &'static dyn FileSystem>;
