//! Plans a repair on a scratch copy: explain what can be explained, mend the rest, and repeat.

use std::ops::{ControlFlow, Range};

use super::search::Pass;
use crate::check::{Policy, Report, unknown_dialect};
use crate::check::{RepairId, ReportBuilder};
use crate::fs::{
    Candidate, FileSystem, Grade, Leeway, Mender, Rule, Scan, ScanOptions, Touched, Unreadable,
};
use crate::patch::{Mark, Workspace, Write};

/// Each round mends one kind of fault everywhere, so few are needed. This only guards the loop.
const MAX_ROUNDS: usize = 64;
/// What a repair may add to an image, beyond four times its length.
const FREE_GROWTH: u64 = 64 << 20;

const LEFTOVERS: &str = "after the repair, some data belongs to no file. It may be old, or a sign \
    of damage that breaks no rule; `fsvet inspect` shows where it is";

/// Changes that are made or left out together.
pub(super) struct Change {
    before: Mark,
    grade: Grade,
    repairs: Vec<RepairId>,
    /// Those of a candidate, which stands on its own. Empty for a step of last resort.
    pub writes: Vec<Write>,
}

pub(super) struct Planner<'a, 'w> {
    pub driver: &'a dyn FileSystem,
    pub policy: &'a Policy,
    pub image: &'a mut Workspace<'w>,
    /// Of `image` as it is now.
    pub scan: Box<dyn Scan>,
    pub exhausted: bool,
    /// Bytes that no candidate may change, as an earlier plan has shown.
    pub off_limits: Vec<Range<usize>>,
    pub restarts: usize,
    pub options: ScanOptions,
    pub leeway: Leeway,
    effort: u64,
    pub changes: Vec<Change>,
    pub report: ReportBuilder<'a>,
}

impl<'a, 'w> Planner<'a, 'w> {
    pub fn new(
        driver: &'a dyn FileSystem,
        image: &'a mut Workspace<'w>,
        policy: &'a Policy,
        reading_only: bool,
    ) -> Result<Self, Unreadable> {
        let scan = driver.scan(image, &policy.scan)?;
        let limits = &policy.scan.limits;
        let len = image.len() as u64;
        let grow_to =
            policy.grow_to.min(len + (4 * len + FREE_GROWTH).min(limits.extracted_bytes)) as usize;
        let stated = driver.probe(image, &policy.scan.pins);
        let stated = stated.filter(|probe| probe.intact && !probe.open_ended && grow_to == 0);
        let own_bytes = stated.map_or(usize::MAX, |probe| probe.len as usize);
        Ok(Self {
            driver,
            policy,
            image,
            report: ReportBuilder::new(driver, policy, &*scan),
            options: pinned(policy, &*scan),
            scan,
            exhausted: false,
            off_limits: Vec::new(),
            restarts: 0,
            leeway: Leeway {
                restamp: policy.restamp,
                force: policy.force,
                reading_only,
                grow_to,
                own_bytes,
            },
            effort: limits.repair_effort,
            changes: Vec::new(),
        })
    }

    /// Plans, and leaves in the image what the policy permits.
    pub fn run(mut self) -> Result<(Box<dyn Scan>, Report), Unreadable> {
        self.plan_and_review()?;
        let cured = self.errors(&*self.scan) == 0;
        let cure = self.changes.iter().map(|change| change.grade).max().filter(|_| cured);
        if cure == Some(Grade::Inferred) && self.scan.has_leftovers(self.image) {
            self.report.remark(LEFTOVERS.into());
        }
        self.report.conclude(&*self.scan);
        let applied = self.keep_permitted();
        let left = if self.leeway.reading_only {
            self.rescan()?
        } else {
            self.scan_what_is_left(applied.is_some())?
        };
        let report = self.report.report(&*left, applied, cure);
        Ok((left, report))
    }

    /// Makes every change that it can. It breaks off if one turns out to be misguided.
    pub fn plan(&mut self) -> ControlFlow<()> {
        if let Some(rule) = unknown_dialect::rule_that_all_files_break(&*self.scan, self.policy) {
            // One wrong number in a header can make every file look wrong.
            if self.pass(Pass::Complete) {
                return ControlFlow::Continue(());
            }
            self.report.suspect_dialect(rule);
            if !self.policy.force {
                self.report.block_all(
                    "the image may follow an unknown dialect; --force repairs it all the same",
                );
                return ControlFlow::Continue(());
            }
        }
        for _ in 0..MAX_ROUNDS {
            self.search();
            if self.finds_misguided() {
                return ControlFlow::Break(());
            }
            if self.exhausted && !self.policy.force {
                self.report.block_all("the search for the damage reached its limit; raise it with --repair-effort, or go on to the last resort with --force");
                break;
            }
            if self.errors(&*self.scan) == 0 || !self.mend() {
                break;
            }
            if self.finds_misguided() {
                return ControlFlow::Break(());
            }
        }
        if self.exhausted {
            let effort = self.policy.scan.limits.repair_effort;
            self.report.remark(format!("the search for the damage stopped at its limit of {effort}; raise it with --repair-effort"));
        }
        ControlFlow::Continue(())
    }

    pub fn errors(&self, scan: &dyn Scan) -> usize {
        self.policy.errors(scan)
    }

    pub fn rank(&self, rule: &'static Rule) -> usize {
        crate::check::rank(self.driver, rule)
    }

    pub fn rescan(&self) -> Result<Box<dyn Scan>, Unreadable> {
        self.driver.scan(self.image, &self.options)
    }

    /// A scan that is only judged, so that its problems need no words.
    pub fn rescan_silently(&self) -> Result<Box<dyn Scan>, Unreadable> {
        let mut options = self.options.clone();
        options.limits.findings_per_rule = 0;
        self.driver.scan(self.image, &options)
    }

    /// Takes `cost` from the effort that is left, if there is that much.
    pub fn spend(&mut self, cost: u64) -> bool {
        self.exhausted |= cost > self.effort;
        self.effort = self.effort.saturating_sub(cost);
        !self.exhausted
    }

    /// Runs `look` on the image as `writes` would leave it.
    pub fn with_writes<T>(&mut self, writes: &[Write], look: impl FnOnce(&Self) -> T) -> T {
        let before = self.write(writes);
        let seen = look(self);
        self.image.roll_back(before);
        seen
    }

    fn write(&mut self, writes: &[Write]) -> Mark {
        let before = self.image.mark();
        writes.iter().for_each(|write| self.image.write(write.offset, &write.bytes));
        before
    }

    /// Makes the change that `candidate` proposes, which left the image as in the silent scan `after`.
    pub fn accept(&mut self, candidate: Candidate, mut after: Box<dyn Scan>) {
        if self.errors(&*after) > 0 {
            after = self.with_writes(&candidate.writes, Self::rescan).unwrap_or(after);
        }
        let repair = self.report.explained(&*self.scan, &*after, &candidate);
        let Candidate { writes, grade, touches, .. } = candidate;
        let before = self.write(&writes);
        self.report.touch(&*self.scan, touches.into_iter().map(Touched::Entry));
        self.advance(Change { before, grade, repairs: vec![repair], writes }, after);
    }

    /// Takes one step of last resort. Returns whether there was one.
    fn mend(&mut self) -> bool {
        let before = self.image.mark();
        let counts = |rule: &'static Rule| self.policy.counts(rule);
        let mut mender = Mender {
            image: self.image,
            leeway: self.leeway,
            counts: &counts,
            steps: Vec::new(),
            touched: Vec::new(),
            obstacles: Vec::new(),
        };
        self.scan.mend(&mut mender);
        let Mender { steps, touched, obstacles, .. } = mender;
        self.report.block(obstacles);
        let grade =
            steps.iter().map(|step| step.grade).max().filter(|_| self.image.mark() != before);
        match grade.map(|grade| (grade, self.rescan())) {
            Some((grade, Ok(after))) => {
                let repairs = self.report.mended(&*self.scan, &*after, steps);
                self.report.touch(&*self.scan, touched);
                self.advance(Change { before, grade, repairs, writes: Vec::new() }, after);
                return true;
            }
            Some((_, Err(error))) => {
                self.report.remark(format!("a repair is left out, because after it: {error}"))
            }
            None => {}
        }
        self.image.roll_back(before);
        false
    }

    fn advance(&mut self, change: Change, after: Box<dyn Scan>) {
        self.changes.push(change);
        self.options.pins = after.settled().overlaid(&self.options.pins);
        self.scan = after;
    }

    /// Takes back the changes that are not permitted, and every last resort that came after one,
    /// since that could destroy the evidence for it. Returns the repairs that stay, if any change does.
    fn keep_permitted(&mut self) -> Option<Vec<RepairId>> {
        let permitted = |change: &Change| Some(change.grade) <= self.policy.apply;
        let mut kept = std::mem::take(&mut self.changes);
        let later = kept.split_off(kept.iter().take_while(|change| permitted(change)).count());
        if let Some(first) = later.first() {
            self.image.roll_back(first.before);
        }
        for change in
            later.into_iter().filter(|change| permitted(change) && !change.writes.is_empty())
        {
            let damage =
                |planner: &Self| planner.rescan().map_or(u64::MAX, |scan| planner.damage(&*scan));
            let inside = change.writes.iter().all(|write| write.range().end <= self.image.len());
            if inside && self.with_writes(&change.writes, damage) < damage(self) {
                self.write(&change.writes);
                kept.push(change);
            }
        }
        (!kept.is_empty()).then(|| kept.into_iter().flat_map(|change| change.repairs).collect())
    }
}

fn pinned(policy: &Policy, scan: &dyn Scan) -> ScanOptions {
    ScanOptions { pins: scan.settled().overlaid(&policy.scan.pins), ..policy.scan.clone() }
}
