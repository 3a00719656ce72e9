//! The search for file systems: at the start of an area, in its partitions, and through a dump.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;

use super::health::Health;
use super::{Area, Found, foreign};
use crate::base::order::Order;
use crate::base::patch;
use crate::image::{Device, Error};
use crate::volume::format;
use crate::volume::fs::{FileSystem, ScanOptions};

/// Every header, with all that it says about where its file system starts, lies within this many
/// bytes of that start.
pub(super) const HEADER_REACH: usize = 8 << 10;

/// Blank bytes are skipped, except for this many, which may be the rest of a file system.
const BLANK_REACH: usize = 16 << 20;

/// How far opening an image looks for a first file system. `scan` looks everywhere.
pub(super) const DUMP_REACH: usize = 1 << 30;

/// How far it looks for a second one behind the first.
const TAIL_REACH: usize = 64 << 20;

/// How many tables deep partitions are followed.
pub(super) const DEEPEST_TABLE: usize = 3;

/// How many headers in a dump are followed up with a scan.
pub(super) const MOST_SUSPECTS: usize = 256;

/// How many of those that came to nothing are asked whether they hold the others as files.
const MOST_ENCLOSURES: usize = 8;

pub(super) struct Finder<'a> {
    pub device: &'a Device,
    pub options: ScanOptions,
    /// The format that wins where two headers claim one offset.
    pub preferred: Option<&'static dyn FileSystem>,
    /// Search every byte, however long that takes.
    pub exhaustive: bool,
    /// How many repairs have been tried out.
    pub repairs: Cell<usize>,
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
            repairs: Cell::new(0),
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
        let head = self.header_at(area.range.start, area);
        let mut found = self.search_partitions(area)?;
        if let Some(head) = &head {
            found.retain(|inner| self.supersedes(inner, head));
            let is_apart = |inner: &Found| {
                inner.region.start >= head.stated_end() && !self.share_header(head, inner)
            };
            if head.is_intact() && !found.is_empty() && found.iter().all(is_apart) {
                self.pass_over(head);
            }
        }
        if found.is_empty() {
            found = self.search_unpartitioned(area, head)?;
        }
        if !found.iter().any(Found::starts_its_area) {
            self.prefer_headerless_holder(area, &mut found);
        }
        Ok(found)
    }

    /// Whether `inner`, which lies in a partition, counts rather than `head`, which starts the drive.
    /// Partitioning a drive leaves most of its old header in place.
    pub fn supersedes(&self, inner: &Found, head: &Found) -> bool {
        if !inner.starts_its_area() || head.is_intact() && !inner.is_intact() {
            return false;
        }
        if inner.region.start == head.region.start {
            // A table in the last bytes of a file system is one of its files.
            return head.is_open_ended()
                || !head.is_intact()
                || head.stated_end() < head.region.end;
        }
        let merit = |found| self.health(found).map(|it| (it.is_clean(), it.sound));
        let unconfined = Found { region: inner.region.start..head.region.end, ..inner.clone() };
        !self.share_header(head, inner) || merit(&unconfined) >= merit(head)
    }

    /// Whether one header fits both starts, each with its own sector size.
    pub fn share_header(&self, a: &Found, b: &Found) -> bool {
        let (first, second) = if a.region.start < b.region.start { (a, b) } else { (b, a) };
        self.rivals(first).iter().any(|rival| rival.region.start == second.region.start)
    }

    /// Notes a file system that is taken for a leftover.
    pub fn pass_over(&self, found: &Found) {
        let (title, offset) = (found.file_system.title(), found.region.start);
        self.notes.borrow_mut().push(format!(
            "{title} at offset {offset:#x} starts no partition and is taken for a leftover; \
             --offset {offset:#x} opens it"
        ));
    }

    /// The file system whose header lies at `start`.
    pub fn header_at(&self, start: usize, area: &Area) -> Option<Found> {
        let bytes = self.bytes(&(start..area.range.end));
        let probed = |&file_system: &&'static dyn FileSystem| {
            Some(Found::new(
                file_system,
                Some(file_system.probe(bytes, &self.options.pins)?),
                start,
                area,
            ))
        };
        let mut claims: Vec<Found> = format::ALL.iter().filter_map(probed).collect();
        if claims.iter().any(Found::is_intact) {
            claims.retain(Found::is_intact);
        }
        // A format that leaves its first sector alone keeps the header of what was there before.
        let is_newer = |claim: &Found| {
            claim.is_open_ended() && self.health(claim).is_some_and(|it| it.is_clean() && it.usual)
        };
        let preferred =
            claims.iter().position(|claim| self.preferred.is_some_and(|it| claim.is(it)));
        let index = preferred.or_else(|| Some(1 + claims.iter().skip(1).position(is_newer)?));
        claims.into_iter().nth(index.unwrap_or(0))
    }

    fn search_partitions(&self, area: &Area) -> Result<Vec<Found>, Error> {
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
        // Where two tables start a partition at one place, the shorter is the safer.
        found.order_by_key(|found| {
            let is_cut = found.stated_end() > found.region.end;
            (found.region.start, !found.starts_its_area(), is_cut, found.region.end)
        });
        found.dedup_by_key(|found| found.region.start);
        Ok(found)
    }

    fn search_unpartitioned(&self, area: &Area, head: Option<Found>) -> Result<Vec<Found>, Error> {
        let foreign = || foreign::identify(self.bytes(&area.range));
        let head = head.map(|head| self.settle_head(head)).filter(|head| {
            head.is_intact()
                || foreign().is_none()
                || self.health(head).is_some_and(Health::is_convincing)
        });
        let Some(head) = head else {
            let claimed = foreign().map_or(0, |it| it.opaque_len());
            let start = area.range.start.saturating_add(claimed);
            let (mut found, mut doubtful) = self.search_dump(area, start, DUMP_REACH)?;
            // What the partitions hold has been judged already.
            for part in area.subareas(self.device) {
                found.retain(|it| !part.range.contains(&it.region.start));
                doubtful.retain(|it| !part.range.contains(&it.region.start));
            }
            return Ok(end_at_neighbours(self.add_damaged(found, doubtful)));
        };
        // Behind the file system of a partition or a real drive lies old data, not a neighbour.
        if !area.partitions.is_empty() || self.device.is_block_device() && !self.exhaustive {
            return Ok(vec![head]);
        }
        let (mut found, _) = self.search_dump(area, head.stated_end(), TAIL_REACH)?;
        found.retain(|other| other.region.start > head.region.start);
        if !found.is_empty() {
            self.remove_files_of(&head, &mut found);
        }
        found.insert(0, head);
        Ok(end_at_neighbours(found))
    }

    /// The convincing file systems from `start` on, and the headers that came to nothing.
    fn search_dump(
        &self,
        area: &Area,
        start: usize,
        reach: usize,
    ) -> Result<(Vec<Found>, Vec<Found>), Error> {
        let end = if self.exhaustive { usize::MAX } else { start.saturating_add(reach) };
        let range = start.min(area.range.end)..end.min(area.range.end);
        let mut hits = self.likely_starts(&range)?;
        let (mut found, mut doubtful) = (Vec::new(), Vec::new());
        while let Some(((start, _), file_system)) = hits.pop_first() {
            let Some(suspect) = self.probe(file_system, start, area) else { continue };
            self.suspects.update(|count| count + 1);
            if self.gave_up() {
                break;
            }
            let rivals = self.rivals(&suspect);
            for rival in &rivals {
                hits.remove(&(rival.region.start, file_system.name()));
            }
            match self.best_of(rivals.into_iter().chain([suspect])) {
                Some((best, health)) if health.is_convincing() => {
                    hits = hits.split_off(&(best.stated_end(), ""));
                    found.push(best);
                }
                best => doubtful.extend(best.map(|(best, _)| best)),
            }
        }
        Ok((found, doubtful))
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

    fn probe(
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
    fn rivals(&self, found: &Found) -> Vec<Found> {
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

    fn best_of(&self, choices: impl Iterator<Item = Found>) -> Option<(Found, Health)> {
        let read = choices.filter_map(|found| self.health(&found).map(|health| (found, health)));
        read.max_by_key(|(_, health)| health.rank())
    }

    /// The start of an area is where a file system is expected, so a rival must be plainly better.
    fn settle_head(&self, head: Found) -> Found {
        let bytes = self.bytes(&head.region);
        let ordinary = || bytes.starts_with(&[0; 64]) && self.is_usual(&head);
        if !head.is_open_ended() || ordinary() {
            return head;
        }
        let is_open_to_doubt = |own: &Health| !own.is_clean() || !own.has_entries;
        let Some(own) = self.health(&head).filter(is_open_to_doubt) else { return head };
        let Some((rival, other)) = self.best_of(self.rivals(&head).into_iter()) else {
            return head;
        };
        // An empty volume reads alike from each start, but erased flash ends at the true one.
        let erased = bytes.iter().take_while(|&&byte| byte == 0xff).count();
        let follows_padding = head.region.start + erased == rival.region.start;
        let has_more = other.sound > own.sound || other.is_clean() && other.has_entries;
        if has_more || follows_padding && other.sound == own.sound { rival } else { head }
    }

    /// Falls back on badly damaged file systems, which may also hold the sound ones as files.
    fn add_damaged(&self, mut found: Vec<Found>, mut doubtful: Vec<Found>) -> Vec<Found> {
        if found.is_empty() {
            let fits = |it: &Found| it.is_intact() && it.stated_end() <= self.device.capacity();
            doubtful.retain(|it| fits(it) || self.sound_once_repaired(it) > 0);
            return doubtful;
        }
        doubtful.truncate(MOST_ENCLOSURES);
        doubtful.retain(|outer| self.remove_files_of(outer, &mut found));
        found.extend(doubtful);
        found.order_by_key(|found| found.region.start);
        found
    }

    /// Replaces those of `found` that are files in a file system without a header by that one.
    fn prefer_headerless_holder(&self, area: &Area, found: &mut Vec<Found>) {
        for &file_system in format::ALL {
            let start = area.range.start;
            let outer = self.probe(file_system, start, area);
            let outer = outer.unwrap_or_else(|| Found::new(file_system, None, start, area));
            let is_rival = outer.is_intact() && outer.is_open_ended();
            if !found.is_empty() && !is_rival && self.remove_files_of(&outer, found) {
                found.insert(0, outer);
                return;
            }
        }
    }
}

/// Where to probe, in order of offset and then of format.
type Hits = BTreeMap<(usize, &'static str), &'static dyn FileSystem>;

/// Ends each region where the next begins.
fn end_at_neighbours(mut found: Vec<Found>) -> Vec<Found> {
    for index in 1..found.len() {
        let next = found[index].region.start;
        let region = &mut found[index - 1].region;
        region.end = next.max(region.start);
    }
    found
}
