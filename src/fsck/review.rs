//! Second thoughts about a plan, each of which can keep the user from ending up worse off.

use foldhash::HashSet;

use super::ledger::Ledger;
use super::plan::{Change, Planner};
use super::rivals;
use crate::dialect::Dialect;
use crate::patch::Mark;
use crate::volume::{Scan, Touched, Unreadable};

/// Each candidate that is ruled out may cost a new plan.
const MOST_RULED_OUT: usize = 8;

const MISREAD: &str = "the repaired image would be taken for another dialect; to repair it all the \
    same, pin the dialect that -v shows";
const TOSS_UP: &str = "the image can be read in two ways, and a repair could lose the files of the \
    other; pin the dialect, or go on with --force";

impl Planner<'_, '_> {
    /// Plans until no candidate is ruled out, and gives the plan up if it cannot be trusted.
    pub(super) fn plan_and_review(&mut self) -> Result<(), Unreadable> {
        if self.scan.problems().badness() == (0, 0) {
            return Ok(());
        }
        let (start, pins) = (self.image.mark(), self.options.pins.clone());
        let rivals = rivals::of(&*self.scan, self.image, &self.policy.scan);
        loop {
            let ruled_out = self.ruled_out.len();
            self.plan();
            if self.ruled_out.len() == ruled_out {
                break;
            }
            self.start_again(start, &pins)?;
        }
        let hidden = rivals::hidden_from(&*self.scan, rivals);
        let is_toss_up = !hidden.is_empty() && !self.changes.is_empty();
        if !self.leeway.reading_only && self.would_be_misread() {
            self.start_again(start, &pins)?;
            self.ledger.block_all(MISREAD);
        } else if is_toss_up && !self.policy.force {
            self.start_again(start, &pins)?;
            self.ledger.block_all(TOSS_UP);
        } else if is_toss_up {
            let paths = hidden.iter().flat_map(|rival| rival.entries.iter().cloned());
            self.ledger.touch(&*self.scan, paths.map(Touched::New));
        }
        self.ledger.tell_of(&hidden);
        Ok(())
    }

    /// Rules out the candidates, after the `earlier` changes, that mended what later proved to be no
    /// structure, such as a file that was taken for a directory. Returns whether there were any.
    pub(super) fn rule_out_misguided(&mut self, earlier: usize) -> bool {
        let [guesses @ .., _] = &self.changes[earlier..] else { return false };
        let before = self.ruled_out.len();
        if guesses.is_empty() || self.exhausted || before >= MOST_RULED_OUT {
            return false;
        }
        let mut astray: HashSet<usize> =
            guesses.iter().flat_map(|change| &change.writes).map(|write| write.offset).collect();
        for field in self.scan.map(self.image).fields {
            astray.remove(&field.offset);
        }
        let is_misguided =
            |change: &&Change| change.writes.iter().all(|write| astray.contains(&write.offset));
        self.ruled_out.extend(guesses.iter().filter(is_misguided).map(|it| it.writes.clone()));
        self.ruled_out.len() > before
    }

    /// The image as the next check will see it, with nothing pinned but what the user pins. If
    /// that would hide errors by taking it for another dialect, the one that was repaired counts.
    pub(super) fn scan_what_is_left(&mut self, changed: bool) -> Result<Box<dyn Scan>, Unreadable> {
        let next = self.driver.scan(self.image, &self.policy.scan)?;
        let pins = &self.options.pins;
        let drifts = changed && next.dialect().overlaid(pins) != next.dialect();
        let meant = (drifts && self.errors(&*next) == 0).then(|| self.rescan().ok()).flatten();
        let Some(meant) = meant.filter(|meant| self.errors(&**meant) > 0) else { return Ok(next) };
        self.ledger.remark(format!(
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
        self.ledger = Ledger::new(self.driver, self.policy, &*self.scan);
        Ok(())
    }
}
