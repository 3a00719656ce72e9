//! Second thoughts about a plan, each of which can keep the user from ending up worse off.

use std::collections::{BTreeMap, BTreeSet};

use super::plan::Planner;
use crate::check::ReportBuilder;
use crate::check::ambiguity;
use crate::dialect::Dialect;
use crate::fs::{Region, Role, Scan, Touched, Unreadable};
use crate::patch::{Mark, Write};

/// How often a plan starts again for a misguided candidate. After that, what it spoils is listed.
const MOST_RESTARTS: usize = 4;

const MISREAD: &str = "the repaired image would be taken for another dialect; to repair it all the \
    same, pin the dialect that -v shows";
const TOSS_UP: &str = "the image can be read in two ways, and a repair could lose the files of the \
    other; pin the dialect, or go on with --force";

impl Planner<'_, '_> {
    /// Plans until no candidate is misguided, and gives the plan up if it cannot be trusted.
    pub(super) fn plan_and_review(&mut self) -> Result<(), Unreadable> {
        if self.scan.problems().badness() == (0, 0) {
            return Ok(());
        }
        let (start, pins) = (self.image.mark(), self.options.pins.clone());
        let rivals = ambiguity::of(&*self.scan, self.image, &self.policy.scan);
        while self.plan().is_break() {
            self.restarts += 1;
            self.start_again(start, &pins)?;
        }
        let hidden = ambiguity::hidden_from(&*self.scan, rivals);
        let is_toss_up = !hidden.is_empty() && !self.changes.is_empty();
        if !self.leeway.reading_only && self.would_be_misread() {
            self.start_again(start, &pins)?;
            self.report.block_all(MISREAD);
        } else if is_toss_up && !self.policy.force {
            self.start_again(start, &pins)?;
            self.report.block_all(TOSS_UP);
        } else if is_toss_up {
            let paths = hidden.iter().flat_map(|rival| rival.entries.iter().cloned());
            self.report.touch(&*self.scan, paths.map(Touched::New));
        }
        self.report.tell_of(&hidden);
        Ok(())
    }

    /// Looks for candidates that mended what has since proved to be something else, such as a file
    /// that was taken for a directory. Returns whether to plan again, with that off limits.
    pub(super) fn finds_misguided(&mut self) -> bool {
        let [earlier @ .., _] = &self.changes[..] else { return false };
        let stands = |write: &&Write| self.image.get(write.range()) == Some(&write.bytes);
        let writes = earlier.iter().flat_map(|change| &change.writes).filter(stands);
        let mut astray: BTreeMap<usize, usize> =
            writes.map(|write| (write.offset, write.range().end)).collect();
        if astray.is_empty() {
            return false;
        }
        let map = self.scan.map(self.image);
        for field in &map.fields {
            astray.remove(&field.offset);
        }
        let (mut places, mut spoiled) = (Vec::new(), BTreeSet::new());
        for Region { range, role, owner } in map.regions {
            let hits = astray.range(..range.end).rev().take_while(|&(_, &end)| end > range.start);
            for (&start, &end) in hits {
                places.push(start..end);
                spoiled.extend(owner.filter(|_| role == Role::Data));
            }
        }
        if places.is_empty() || self.exhausted || self.restarts == MOST_RESTARTS {
            self.report.touch(&*self.scan, spoiled.into_iter().map(Touched::Entry));
            return false;
        }
        places.extend(spoiled.into_iter().flat_map(|id| self.scan.extents(self.image, id)));
        self.off_limits.extend(places);
        true
    }

    /// The image as the next check will see it, with nothing pinned but what the user pins. If
    /// that would hide errors by taking it for another dialect, the one that was repaired counts.
    pub(super) fn scan_what_is_left(&mut self, changed: bool) -> Result<Box<dyn Scan>, Unreadable> {
        let next = self.driver.scan(self.image, &self.policy.scan)?;
        let pins = &self.options.pins;
        let drifts = changed && next.dialect().overlaid(pins) != next.dialect();
        let meant = (drifts && self.errors(&*next) == 0).then(|| self.rescan().ok()).flatten();
        let Some(meant) = meant.filter(|meant| self.errors(&**meant) > 0) else { return Ok(next) };
        self.report.remark(format!(
            "the image now also passes for another dialect, with other files; to see the errors that are left, pin {pins}"
        ));
        Ok(meant)
    }

    /// Whether the next check would not see the image that the plan has cured.
    fn would_be_misread(&self) -> bool {
        let is_same = |next: Box<dyn Scan>| {
            self.errors(&*next) == 0 && next.catalog().len() == self.scan.catalog().len()
        };
        let is_cured = !self.changes.is_empty() && self.errors(&*self.scan) == 0;
        is_cured && !self.driver.scan(self.image, &self.policy.scan).is_ok_and(is_same)
    }

    /// Gives up the whole plan, and goes back to the `start` and its `pins`.
    fn start_again(&mut self, start: Mark, pins: &Dialect) -> Result<(), Unreadable> {
        self.image.roll_back(start);
        self.changes.clear();
        self.options.pins = pins.clone();
        self.scan = self.driver.scan(self.image, &self.policy.scan)?;
        self.report = ReportBuilder::new(self.driver, self.policy, &*self.scan);
        Ok(())
    }
}
