//! Plans a repair on a scratch copy: explain what can be explained, fall back on cuts and copies
//! for the rest, and repeat.
//!
//! Every change is made at once and followed by a new scan, so that the next sees its effect. At
//! the end, the changes that the policy does not permit are taken back.

use std::cell::OnceCell;
use std::sync::Arc;

use super::examples;
use crate::base::patch::{Mark, Workspace, Write};
use crate::volume::check::{
    Borrowed, Policy, RepairId, Report, ReportBuilder, Verdicts, unknown_dialect,
};
use crate::volume::contents::{ContentModel, Look, Reference};
use crate::volume::fs::budgets::{FREE_GROWTH, MOST_ROUNDS};
use crate::volume::fs::{
    Clues, Effort, FileSystem, Grade, Leeway, Mender, Obstacle, Rule, Scan, ScanOptions, Scope,
    Unreadable,
};

const LEFTOVERS: &str = "after the repair, some data belongs to no file. It may be old, or a sign \
    of damage that breaks no rule; `fsvet inspect` shows where it is";

/// Changes that are made or left out together.
pub(super) struct PlannedChange {
    pub before: Mark,
    pub grade: Grade,
    pub repairs: Vec<RepairId>,
    /// Those of a hypothesis, which stands on its own. Empty for a step of the fallback.
    pub writes: Vec<Write>,
}

pub(super) struct RepairPlanner<'a, 'w> {
    pub file_system: &'a dyn FileSystem,
    pub policy: &'a Policy,
    pub image: &'a mut Workspace<'w>,
    /// Of `image` as it is now.
    pub scan: Box<dyn Scan>,
    /// Whether the image came with errors, and not only with warnings.
    pub is_damaged: bool,
    pub options: ScanOptions,
    pub leeway: Leeway,
    pub effort: Effort,
    contents: OnceCell<ContentModel>,
    /// The policy's, if it counts as evidence.
    pub consulted: Option<Arc<Reference>>,
    pub borrowed: Vec<Borrowed>,
    pub changes: Vec<PlannedChange>,
    pub report: ReportBuilder<'a>,
}

impl<'a, 'w> RepairPlanner<'a, 'w> {
    pub fn new(
        file_system: &'a dyn FileSystem,
        image: &'a mut Workspace<'w>,
        policy: &'a Policy,
        reading_only: bool,
    ) -> Result<Self, Unreadable> {
        let scan = file_system.scan(image, &policy.scan)?;
        let limits = &policy.scan.limits;
        let len = image.len() as u64;
        let grow_to =
            policy.grow_to.min(len + (4 * len + FREE_GROWTH).min(limits.extracted_bytes)) as usize;
        let stated = file_system.probe(image, &policy.scan.pins);
        let stated = stated.filter(|probe| probe.intact && !probe.open_ended && grow_to == 0);
        let own_bytes = stated.map_or(usize::MAX, |probe| probe.len as usize);
        let Policy { restamp, force, .. } = *policy;
        Ok(Self {
            file_system,
            policy,
            image,
            report: ReportBuilder::new(file_system, policy, &*scan),
            options: ScanOptions {
                pins: scan.settled().overlaid(&policy.scan.pins),
                ..policy.scan.clone()
            },
            is_damaged: scan.problems().has_errors() && policy.errors(&*scan) > 0,
            scan,
            leeway: Leeway { restamp, force, reading_only, grow_to, own_bytes },
            effort: Effort::new(limits.repair_effort),
            contents: OnceCell::new(),
            consulted: None,
            borrowed: Vec::new(),
            changes: Vec::new(),
        })
    }

    /// On the files as the whole plan leaves them. Where there is damage, none is passed over.
    pub fn verdicts(&self) -> Verdicts {
        let look = if self.is_damaged || !self.options.unknown.is_empty() {
            Look::All
        } else {
            self.policy.look()
        };
        let (written, borrowed) = (&self.image.patch(), self.borrowed.clone());
        Verdicts::of(&&*self.scan, self.image, written, self.policy, look, borrowed)
    }

    /// Leaves in the image those of the planned changes that the policy permits.
    pub fn finish(mut self) -> Result<(Box<dyn Scan>, Report), Unreadable> {
        let may_have_lost_sectors = self.may_have_lost_sectors();
        let cure = self.changes.iter().map(|change| change.grade).max();
        let cure = cure.filter(|_| self.errors() == 0);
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
        let mut report = self.report.report(&*left, applied, cure);
        report.may_have_lost_sectors = may_have_lost_sectors;
        Ok((left, report))
    }

    /// Makes every change that it can.
    pub fn plan(&mut self) {
        if !self.may_trust_the_dialect() {
            return;
        }
        for step in 0..MOST_ROUNDS {
            // Damage can hide without an error of its own, so the first search goes on past the last.
            let is_first = step == 0 && (self.is_damaged || self.leeway.reading_only);
            for _ in 0..MOST_ROUNDS {
                if !((is_first || self.errors() > 0) && self.round(Scope::File)) {
                    break;
                }
            }
            if self.effort.is_exhausted() && !self.policy.force {
                self.report.block_all(Obstacle::OutOfEffort.reason());
                break;
            }
            if self.errors() == 0 || !self.fall_back() {
                break;
            }
        }
        if self.effort.is_exhausted() {
            let effort = self.policy.scan.limits.repair_effort;
            self.report.remark(format!("the search for the damage stopped at its limit of {effort}; raise it with --repair-effort"));
        }
    }

    /// One wrong number in a header can make every file look wrong. If none does, the writer may
    /// read the format in a way that we do not know.
    fn may_trust_the_dialect(&mut self) -> bool {
        let broken = |planner: &Self| {
            unknown_dialect::rule_that_all_files_break(&*planner.scan, planner.policy)
        };
        if broken(self).is_some() {
            self.round(Scope::Volume);
        }
        let Some(rule) = broken(self) else { return true };
        self.report.suspect_dialect(rule);
        if !self.policy.force {
            self.report.block_all(Obstacle::UnknownDialect.reason());
        }
        self.policy.force
    }

    pub fn errors(&self) -> usize {
        self.policy.errors(&*self.scan)
    }

    fn contents(&self) -> &ContentModel {
        self.contents.get_or_init(|| {
            examples::learn(&*self.scan, self.image).consulting(self.consulted.clone())
        })
    }

    pub fn evidence(&self) -> Clues<'_> {
        let (unknown, effort) = (&self.options.unknown, &self.effort);
        let has_losses = self.changes.iter().any(|change| change.grade == Grade::Lossy);
        let (contents, is_damaged) = (self.contents(), self.is_damaged);
        Clues { bytes: self.image, unknown, contents, effort, is_damaged, has_losses }
    }

    pub fn rescan(&self) -> Result<Box<dyn Scan>, Unreadable> {
        self.file_system.scan(self.image, &self.options)
    }

    /// Takes one step of the fallback. Returns whether there was one.
    fn fall_back(&mut self) -> bool {
        let before = self.image.mark();
        let counts = |rule: &'static Rule| self.policy.counts(rule);
        let learn = || examples::learn(&*self.scan, self.image).consulting(self.consulted.clone());
        let mut mender = Mender {
            contents: self.contents.get_or_init(learn),
            image: self.image,
            leeway: self.leeway,
            unknown: &self.options.unknown,
            counts: &counts,
            steps: Vec::new(),
            touched: Vec::new(),
            obstacles: Vec::new(),
        };
        self.scan.fall_back(&mut mender);
        let Mender { steps, touched, obstacles, .. } = mender;
        self.report.block(obstacles.into_iter().map(|(key, why)| (key, why.reason())).collect());
        let grade =
            steps.iter().map(|step| step.grade).max().filter(|_| self.image.mark() != before);
        match grade.map(|grade| (grade, self.rescan())) {
            Some((grade, Ok(after))) => {
                let repairs = self.report.mended(&*self.scan, &*after, steps);
                self.report.touch(&*self.scan, touched);
                self.advance([PlannedChange { before, grade, repairs, writes: Vec::new() }], after);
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

    pub fn advance(
        &mut self,
        changes: impl IntoIterator<Item = PlannedChange>,
        after: Box<dyn Scan>,
    ) {
        self.changes.extend(changes);
        self.options.pins = after.settled().overlaid(&self.options.pins);
        self.scan = after;
    }

    /// Takes back the changes that are not permitted, and every step of the fallback that came after
    /// one, since that could destroy the evidence for it. Later hypotheses stay if they help on their
    /// own. Returns the repairs that stay, if any change does.
    fn keep_permitted(&mut self) -> Option<Vec<RepairId>> {
        let permitted = |change: &PlannedChange| Some(change.grade) <= self.policy.apply;
        let mut kept = std::mem::take(&mut self.changes);
        let mut later = kept.split_off(kept.iter().take_while(|change| permitted(change)).count());
        if let Some(first) = later.first() {
            self.image.roll_back(first.before);
        }
        let fits = |write: &Write| write.range().end <= self.image.len();
        later.retain(|it| permitted(it) && !it.writes.is_empty() && it.writes.iter().all(fits));
        if !later.is_empty() {
            let errors =
                |planner: &Self| planner.rescan().map_or(usize::MAX, |it| self.policy.errors(&*it));
            let (before, errors_before) = (self.image.mark(), errors(self));
            let writes = later.iter().flat_map(|change| &change.writes);
            writes.for_each(|write| self.image.write(write.offset, &write.bytes));
            match errors(self) < errors_before {
                true => kept.extend(later),
                false => self.image.roll_back(before),
            }
        }
        (!kept.is_empty()).then(|| kept.into_iter().flat_map(|change| change.repairs).collect())
    }
}
