//! Second thoughts about a plan, each of which can keep the user from ending up worse off.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::plan::{PlannedChange, RepairPlanner};
use crate::base::dialect::Dialect;
use crate::base::patch::{Mark, Write, merge};
use crate::volume::check::{ReportBuilder, ambiguity};
use crate::volume::contents::texture::SECTOR;
use crate::volume::fs::{Catalog, EntryId, Grade, Obstacle, Scan, Touched, Unreadable};

impl RepairPlanner<'_, '_> {
    /// Plans, and gives the plan up if it cannot be trusted.
    pub(super) fn planned(mut self) -> Result<Self, Unreadable> {
        if self.scan.problems().badness() != (0, 0) {
            let shown = self.scan.catalog().clone();
            let faulty = self.scan.problems().errors().filter_map(|error| error.entry).collect();
            self.plan_unless_ambiguous()?;
            self.list_overwritten_files();
            self.list_vanished_entries(&shown, &faulty);
        }
        Ok(self)
    }

    fn plan_unless_ambiguous(&mut self) -> Result<(), Unreadable> {
        let start = self.changes.first().map_or(self.image.mark(), |first| first.before);
        let pins = self.options.pins.clone();
        let rivals = ambiguity::of(&*self.scan, self.image, &self.policy.scan);
        self.plan();
        let hidden = ambiguity::hidden_from(&*self.scan, rivals);
        let is_toss_up = !hidden.is_empty() && !self.changes.is_empty();
        if !self.leeway.reading_only && self.would_be_misread() {
            self.start_again(start, &pins)?;
            self.report.block_all(Obstacle::WouldBeMisread.reason());
        } else if is_toss_up && !self.policy.force {
            self.start_again(start, &pins)?;
            self.report.block_all(Obstacle::TwoReadings.reason());
        } else if is_toss_up {
            let paths = hidden.iter().flat_map(|rival| rival.entries.iter().cloned());
            self.report.touch(&*self.scan, paths.map(Touched::Mistakable));
        }
        self.report.remark_on_rivals(&hidden);
        Ok(())
    }

    /// Lists the files that a guess wrote into while it took them for something else.
    fn list_overwritten_files(&mut self) {
        let stands = |write: &&Write| self.image.get(write.range()) == Some(&write.bytes);
        let writes = self.changes.iter().flat_map(|change| &change.writes).filter(stands);
        let mut written: Vec<Range<usize>> = writes.map(Write::range).collect();
        merge(&mut written);
        let is_hit = |extent: &Range<usize>| {
            let next = written.get(written.partition_point(|write| write.end <= extent.start));
            next.is_some_and(|write| write.start < extent.end)
        };
        let files = self.scan.catalog().ids().filter(|_| !written.is_empty());
        let files = files
            .take_while(|&id| self.effort.spend(self.scan.catalog()[id].size as usize / SECTOR));
        let hit = files.filter(|&id| self.scan.extents(self.image, id).iter().any(is_hit));
        self.report.touch(&*self.scan, hit.map(Touched::Entry));
    }

    /// Lists what was `shown` before the repair, with contents and no error, and is now gone. A
    /// guess about one structure can cost another its place.
    fn list_vanished_entries(&mut self, shown: &Catalog, faulty: &HashSet<EntryId>) {
        let left = self.scan.catalog();
        let mut directories = Vec::from_iter(self.changes.first().map(|_| [EntryId::ROOT; 2]));
        while let Some([before, after]) = directories.pop() {
            let places: HashMap<&[u8], EntryId> =
                left.children(after).map(|id| (left.name(id), id)).collect();
            let mut vanished = Vec::new();
            for id in shown.children(before).filter(|id| !faulty.contains(id)) {
                match (places.get(shown.name(id)), shown.children(id).len()) {
                    (Some(&now), 1..) => directories.push([id, now]),
                    (None, entries) if entries > 0 || shown[id].size > 0 => vanished.push(id),
                    _ => {}
                }
            }
            if !vanished.is_empty() && !self.report.lists(shown.path(before)) {
                let paths = vanished.into_iter().map(|id| Touched::New(shown.path(id)));
                self.report.touch(&*self.scan, paths);
            }
        }
    }

    /// Whether some damage is left unexplained.
    pub(super) fn may_have_lost_sectors(&self) -> bool {
        let is_unexplained = |change: &PlannedChange| {
            change.writes.is_empty() && change.grade > Grade::Exact || change.grade == Grade::Lossy
        };
        self.is_damaged && (self.errors() > 0 || self.changes.iter().any(is_unexplained))
    }

    /// The image as the next check will see it, with nothing pinned but what the user pins. If
    /// that would hide errors by taking it for another dialect, the one that was repaired counts.
    pub(super) fn scan_what_is_left(&mut self, changed: bool) -> Result<Box<dyn Scan>, Unreadable> {
        let next = self.file_system.scan(self.image, &self.policy.scan)?;
        let pins = &self.options.pins;
        let drifts = changed && next.dialect().overlaid(pins) != next.dialect();
        let meant =
            (drifts && self.policy.errors(&*next) == 0).then(|| self.rescan().ok()).flatten();
        let Some(meant) = meant.filter(|meant| self.policy.errors(&**meant) > 0) else {
            return Ok(next);
        };
        self.report.remark(format!(
            "the image now also passes for another dialect, with other files; to see the errors that are left, pin {pins}"
        ));
        Ok(meant)
    }

    /// Whether the next check would not see the image that the plan has cured.
    fn would_be_misread(&self) -> bool {
        let is_same = |next: Box<dyn Scan>| {
            self.policy.errors(&*next) == 0 && next.catalog().len() == self.scan.catalog().len()
        };
        let is_cured = !self.changes.is_empty() && self.errors() == 0;
        is_cured && !self.file_system.scan(self.image, &self.policy.scan).is_ok_and(is_same)
    }

    /// Gives up the whole plan, and goes back to the `start` and its `pins`.
    fn start_again(&mut self, start: Mark, pins: &Dialect) -> Result<(), Unreadable> {
        self.image.roll_back(start);
        self.changes.clear();
        self.borrowed.clear();
        self.options.pins = pins.clone();
        self.scan = self.file_system.scan(self.image, &self.policy.scan)?;
        self.report = ReportBuilder::new(self.file_system, self.policy, &*self.scan);
        Ok(())
    }
}
