//! Chooses among the readings of an area, by their costs.
//!
//! 1. Readings of one header or one start are rivals, and the cheapest wins. If another comes close,
//!    nothing is written.
//! 2. A reading that is a file of another is evidence for that one, and drops out.
//! 3. So does one that is no cheaper than "this is no such file system".
//! 4. What is left are file systems. Of those, the ones that start a partition are the newer.

use super::search::Finder;
use super::{Area, Found, foreign};
use crate::base::order::Order;
use crate::base::tree::TreePath;
use crate::volume::fs::weights::{NEVER, TOSS_UP};
use crate::volume::fs::{Bits, Catalog, EntryId, LOST_AND_FOUND, Scan};
use crate::volume::repair;

/// How many readings with errors are asked whether they hold the others as files.
const MOST_HOLDERS: usize = 8;

impl Finder<'_> {
    /// The cheapest of `rivals`.
    pub fn best_of(&self, rivals: Vec<Found>) -> Option<Found> {
        if rivals.len() < 2 {
            return rivals.into_iter().next();
        }
        // One that is sound or anchored can only be beaten by a reading that is plain to see.
        let is_sound = |it: &Found| {
            self.score(it).is_some_and(|it| it.is_clean() && it.has_entries || it.is_anchored)
        };
        let enough = if rivals.iter().any(is_sound) { NEVER } else { -NEVER };
        let cost = |it: &Found| self.cost(it, enough);
        let mut costs: Vec<(Bits, &Found)> =
            rivals.iter().filter_map(|it| Some((cost(it)?, it))).collect();
        // A format that leaves its first sector alone keeps the header of what was there before.
        let boot_len = |it: &Found| {
            self.score(it)
                .filter(|score| score.is_clean() && self.is_usual(it))
                .map_or(0, |it| it.boot_len)
        };
        let newer: Vec<&Found> = rivals.iter().filter(|it| boot_len(it) > 0).collect();
        costs.retain(|(_, old)| {
            !newer
                .iter()
                .any(|new| new.region.start == old.region.start && !new.is(old.file_system))
        });
        // Where two tables start a partition at one place, the shorter is the safer.
        costs.order_by_key(|(_, it)| (it.stated_end() > it.region.end, it.region.end));
        let is_alike =
            |a: &Found, b: &Found| a.region.start == b.region.start && a.is(b.file_system);
        let &(lowest, cheapest) = costs.iter().min_by(|a, b| a.0.order(b.0))?;
        let is_close = |it: &&(Bits, &Found)| it.0 < lowest + TOSS_UP;
        let (_, best) = costs.iter().filter(is_close).find(|(_, it)| is_alike(it, cheapest))?;
        let rival = costs.iter().filter(is_close).find(|(_, it)| !is_alike(it, cheapest));
        let rival = rival
            .map(|(_, it)| format!("{} at offset {:#x}", it.file_system.title(), it.region.start));
        Some(Found { rival: rival.or(best.rival.clone()), ..(*best).clone() })
    }

    pub fn best_for_each_header(&self, mut readings: Vec<Found>) -> Vec<Found> {
        readings.order_by_key(|it| it.region.start);
        let mut winners = Vec::new();
        while let Some(first) = readings.first().cloned() {
            let is_rival = |it: &mut Found| {
                it.region.start == first.region.start || self.share_header(&first, it)
            };
            winners.extend(self.best_of(readings.extract_if(.., is_rival).collect()));
        }
        winners
    }

    /// Whether `found` beats "this is no such file system". Where one is expected, and nothing else
    /// is known to be, any header does.
    pub fn is_believable(&self, found: &Found) -> bool {
        let is_expected =
            || found.is_intact() || foreign::identify(self.bytes(&found.region)).is_none();
        found.probe.is_some()
            && (found.starts_its_area() && is_expected() || self.is_convincing(found))
    }

    /// The file systems among the `readings` of `area`, in order of offset.
    pub fn choose_among(&self, mut readings: Vec<Found>, area: &Area) -> Vec<Found> {
        readings.order_by_key(|it| it.region.start);
        let (mut found, doubtful): (Vec<Found>, Vec<Found>) =
            readings.iter().cloned().partition(|it| self.is_believable(it));
        let mut holders_left = MOST_HOLDERS;
        for outer in &readings {
            let is_doubtful = doubtful.iter().any(|it| it.is_same(outer));
            // A sound one ends where it says.
            let may_hold = |inner: &Found| {
                inner.area.range == outer.area.range
                    && inner.region.start > outer.region.start
                    && (inner.region.start < outer.stated_end() || !self.is_clean(outer))
            };
            if holders_left > 0 && found.iter().any(may_hold) {
                holders_left -= usize::from(!self.is_clean(outer));
                let is_taken = |it: &Found| it.region.start == outer.region.start;
                if self.take_files_of(outer, &mut found)
                    && is_doubtful
                    && !found.iter().any(is_taken)
                {
                    found.push(outer.clone());
                }
            }
        }
        found.order_by_key(|it| it.region.start);
        self.keep_the_newer(&mut found, area);
        let is_whole = |it: &Found| readings.iter().any(|reading| reading.is_same(it));
        for index in 1..found.len() {
            let (next, is_neighbour) =
                (found[index].region.start, found[index].area.range == found[index - 1].area.range);
            let region = &mut found[index - 1].region;
            region.end = if is_neighbour { next.max(region.start) } else { region.end };
        }
        // A repair may have borrowed the directories of the next one.
        found.retain(|it| it.starts_its_area() || is_whole(it) || self.is_believable(it));
        found
    }

    /// Partitioning a drive leaves most of its old header in place, and formatting all of it may leave
    /// the table.
    fn keep_the_newer(&self, found: &mut Vec<Found>, area: &Area) {
        let is_in_a_partition = |it: &Found| it.area.partitions.len() > area.partitions.len();
        let head = found.iter().find(|it| !is_in_a_partition(it) && it.starts_its_area()).cloned();
        if let Some(head) = &head {
            found.retain(|it| {
                !is_in_a_partition(it)
                    || it.starts_its_area() && (it.is_intact() || !head.is_intact())
            });
        }
        if found.iter().any(is_in_a_partition) {
            found.retain(is_in_a_partition);
            let is_apart = |head: &Found| {
                head.is_intact() && found.iter().all(|it| it.region.start >= head.stated_end())
            };
            head.filter(is_apart).inspect(|head| self.pass_over(head));
        }
    }

    /// Notes a file system that is taken for a leftover.
    pub fn pass_over(&self, found: &Found) {
        let (title, offset) = (found.file_system.title(), found.region.start);
        self.notes.borrow_mut().push(format!(
            "{title} at offset {offset:#x} starts no partition and is taken for a leftover; \
             --offset {offset:#x} opens it"
        ));
    }

    /// Takes out of `others` each that is only a file in `outer`, and tells whether there was one.
    fn take_files_of(&self, outer: &Found, others: &mut Vec<Found>) -> bool {
        let before = others.len();
        let bytes = self.bytes(&outer.region);
        let Ok(scan) = outer.file_system.scan(bytes, &self.options) else { return false };
        take_files(&*scan, bytes, &[], outer, others);
        // The damage may be what hides the file.
        if scan.problems().has_errors()
            && self.repair_room.get() > 0
            && others.iter().any(|it| it.region.start > outer.region.start)
        {
            // Without room for a copy, the hidden files stay among the rivals.
            let _ = self.device.on_copy(outer.region.clone(), |repaired| {
                if let Ok((scan, report)) =
                    repair::salvage(outer.file_system, repaired, &self.options)
                {
                    take_files(&*scan, repaired, &report.may_differ, outer, others);
                }
            });
        }
        others.len() < before
    }
}

/// A repair keeps unowned bytes as loose files, which proves nothing about whose they are.
pub(super) fn is_loose(catalog: &Catalog, id: EntryId) -> bool {
    catalog[id].depth == 2 && catalog.name(catalog[id].parent) == LOST_AND_FOUND
}

/// Removes each of `others` that starts in a file that is large enough to be it. Its own files,
/// which a search from the wrong start may come upon, are all smaller. A file that a repair has both
/// found and `changed` is too unsure to count.
fn take_files(
    scan: &dyn Scan,
    bytes: &[u8],
    changed: &[TreePath],
    outer: &Found,
    others: &mut Vec<Found>,
) {
    let catalog = scan.catalog();
    let stated_len = |inner: &Found| (inner.stated_end() - inner.region.start) as u64;
    let shortest = others.iter().map(stated_len).min().unwrap_or(u64::MAX);
    let is_guess = |id: EntryId| {
        let path = catalog.path(id);
        is_loose(catalog, id)
            || path.names().next() == Some(LOST_AND_FOUND) && changed.binary_search(&path).is_ok()
    };
    for id in catalog.ids().filter(|&id| catalog[id].size >= shortest && !is_guess(id)) {
        let extents = scan.extents(bytes, id);
        others.retain(|inner| {
            let start = inner.region.start.checked_sub(outer.region.start).filter(|&it| it > 0);
            catalog[id].size < stated_len(inner)
                || !start.is_some_and(|start| extents.iter().any(|at| at.contains(&start)))
        });
    }
}
