//! Plans a repair on a scratch copy: explain what can be explained, mend the rest, and repeat.

use foldhash::HashSet;

use super::ledger::{Ledger, RepairId};
use super::search::Pass;
use super::{Policy, Report, rivals, suspicion};
use crate::dialect::Dialect;
use crate::patch::{Mark, Workspace, Write};
use crate::volume::{
    Candidate, Driver, Grade, Leeway, Mender, Rule, Scan, ScanOptions, Touched, Unreadable,
};

/// Each round mends one kind of fault everywhere, so few are needed. This only guards the loop.
const MAX_ROUNDS: usize = 64;
/// Each candidate that is ruled out may cost a new plan.
const MOST_RULED_OUT: usize = 8;
/// What a repair may add to an image, beyond four times its length.
const FREE_GROWTH: u64 = 64 << 20;

const LEFTOVERS: &str = "after the repair, some data belongs to no file. It may be old, or a sign \
    of damage that breaks no rule; `fsvet inspect` shows where it is";
const MISREAD: &str = "the repaired image would be taken for another dialect; to repair it all the \
    same, pin the dialect that -v shows";

const TOSS_UP: &str = "the image can be read in two ways, and a repair could lose the files of the \
    other; pin the dialect, or go on with --force";

/// Changes that are made or left out together.
struct Change {
    before: Mark,
    grade: Grade,
    repairs: Vec<RepairId>,
    /// Those of a candidate, which stands on its own. Empty for a step of last resort.
    writes: Vec<Write>,
}

pub(super) struct Planner<'a, 'w> {
    driver: &'a dyn Driver,
    pub policy: &'a Policy,
    pub image: &'a mut Workspace<'w>,
    /// Of `image` as it is now.
    pub scan: Box<dyn Scan>,
    pub exhausted: bool,
    /// Candidates that turned out to change bytes of no structure.
    pub ruled_out: HashSet<Vec<Write>>,
    misguided: Option<Vec<Vec<Write>>>,
    options: ScanOptions,
    leeway: Leeway,
    effort: u64,
    changes: Vec<Change>,
    ledger: Ledger<'a>,
}

impl<'a, 'w> Planner<'a, 'w> {
    pub fn new(
        driver: &'a dyn Driver,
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
            ledger: Ledger::new(driver, policy, &*scan),
            options: pinned(policy, &*scan),
            scan,
            exhausted: false,
            ruled_out: HashSet::default(),
            misguided: None,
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
        let (start, pins) = (self.image.mark(), self.options.pins.clone());
        let has_findings = self.scan.problems().badness() != (0, 0);
        let rivals = has_findings.then(|| rivals::of(&*self.scan, self.image, &self.policy.scan));
        self.plan();
        while let Some(misguided) = self.misguided.take() {
            self.ruled_out.extend(misguided);
            self.start_again(start, &pins)?;
            self.plan();
        }
        let hidden = rivals::hidden_from(&*self.scan, rivals.unwrap_or_default());
        if !self.leeway.reading_only && self.would_be_misread() {
            self.start_again(start, &pins)?;
            self.ledger.block_all(MISREAD);
        } else if !hidden.is_empty() && !self.changes.is_empty() {
            if self.policy.force {
                let paths = hidden.iter().flat_map(|rival| rival.entries.iter().cloned());
                self.ledger.touch(&*self.scan, paths.map(Touched::New));
            } else {
                self.start_again(start, &pins)?;
                self.ledger.block_all(TOSS_UP);
            }
        }
        self.ledger.tell_of(&hidden);
        let cured = self.errors(&*self.scan) == 0;
        let cure = self.changes.iter().map(|change| change.grade).max().filter(|_| cured);
        if cure == Some(Grade::Inferred) && self.scan.has_leftovers(self.image) {
            self.ledger.remark(LEFTOVERS.into());
        }
        self.ledger.conclude(&*self.scan);
        let applied = self.keep_permitted();
        let left = if self.leeway.reading_only {
            self.rescan()?
        } else {
            self.scan_what_is_left(applied.is_some())?
        };
        let report = self.ledger.report(&*left, applied, cure);
        Ok((left, report))
    }

    /// The image as the next check will see it, with nothing pinned but what the user pins. If
    /// that would hide errors by taking it for another dialect, the one that was repaired counts.
    fn scan_what_is_left(&mut self, changed: bool) -> Result<Box<dyn Scan>, Unreadable> {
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

    fn plan(&mut self) {
        if let Some(rule) = suspicion::rule_that_all_files_break(&*self.scan, self.policy) {
            // One wrong number in a header can make every file look wrong.
            if self.pass(Pass::Complete) {
                return;
            }
            self.ledger.suspect_dialect(rule);
            if !self.policy.force {
                return self.ledger.block_all(
                    "the image may follow an unknown dialect; --force repairs it all the same",
                );
            }
        }
        for _ in 0..MAX_ROUNDS {
            let earlier = self.changes.len();
            self.search();
            let misguided = self.misguided_since(earlier);
            if !misguided.is_empty() && !self.exhausted && self.ruled_out.len() < MOST_RULED_OUT {
                self.misguided = Some(misguided);
                return;
            }
            if self.exhausted && !self.policy.force {
                self.ledger.block_all("the search for the damage reached its limit; raise it with --repair-effort, or go on to the last resort with --force");
                break;
            }
            if self.errors(&*self.scan) == 0 || !self.mend() {
                break;
            }
        }
        if self.exhausted {
            let effort = self.policy.scan.limits.repair_effort;
            self.ledger.remark(format!("the search for the damage stopped at its limit of {effort}; raise it with --repair-effort"));
        }
    }

    /// The candidates, after the `earlier` changes, that mended what later proved to be no structure,
    /// such as a file that was taken for a directory. They would spoil data.
    fn misguided_since(&self, earlier: usize) -> Vec<Vec<Write>> {
        let [guesses @ .., _] = &self.changes[earlier..] else { return Vec::new() };
        if guesses.is_empty() {
            return Vec::new();
        }
        let starts: HashSet<usize> =
            self.scan.map(self.image).fields.iter().map(|field| field.offset).collect();
        let is_astray =
            |change: &&Change| !change.writes.iter().any(|it| starts.contains(&it.offset));
        guesses.iter().filter(is_astray).map(|change| change.writes.clone()).collect()
    }

    pub fn errors(&self, scan: &dyn Scan) -> usize {
        self.policy.errors(scan)
    }

    pub fn rank(&self, rule: &'static Rule) -> usize {
        super::rank(self.driver, rule)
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
        let repair = self.ledger.explained(&*self.scan, &*after, &candidate);
        let Candidate { writes, grade, touches, .. } = candidate;
        let before = self.write(&writes);
        self.ledger.touch(&*self.scan, touches.into_iter().map(Touched::Entry));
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
        self.ledger.block(obstacles);
        let grade =
            steps.iter().map(|step| step.grade).max().filter(|_| self.image.mark() != before);
        match grade.map(|grade| (grade, self.rescan())) {
            Some((grade, Ok(after))) => {
                let repairs = self.ledger.mended(&*self.scan, &*after, steps);
                self.ledger.touch(&*self.scan, touched);
                self.advance(Change { before, grade, repairs, writes: Vec::new() }, after);
                return true;
            }
            Some((_, Err(error))) => {
                self.ledger.remark(format!("a repair is left out, because after it: {error}"))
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
