//! Goes through a log, and reads the image at each cut.
//!
//! Reading the tree after every write would take time in the square of a file's size. So the
//! model says which bytes it read, and reads again only when a write changes one of those.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::rc::Rc;

use super::Logged;
use super::cut::{self, Cut};
use super::reboot::{Outage, Outages};
use crate::base::text::Count;
use crate::base::tree::{Kind, Tree, TreePath};
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::judge::replay::Session;
use crate::testing::conform::judge::survival::{Step, unlike};
use crate::testing::conform::subject::Reply;
use crate::testing::conform::write_log::{Event, LoggedWrite};
use crate::testing::model::{Flaw, Reachable};

const HARMS: &str = "a power cut harms a file that the operation does not name";
const UNDOES: &str = "a power cut undoes an operation that is done, but not synced";

pub(super) struct Sweep<'a> {
    run: &'a Logged<'a>,
    torn_writes: Option<NonZeroUsize>,
    /// Some wrong counters are only warnings. A driver that leaves any when it is done has its
    /// habits to blame for them, and not the cut.
    has_habits: bool,
    is_ordered: bool,
    image: Vec<u8>,
    /// The writes since the last `sync` that changed anything, each with the bytes that it replaced.
    unsynced: Vec<(usize, Vec<u8>)>,
    /// The writes of this operation, and its cuts so far.
    own: Range<usize>,
    cuts: Vec<Cut>,
    /// The first cut that left a named file neither as it was nor as it should become.
    pub half_done: Option<Failure>,
    /// The first cut that left an error or a leak.
    pub flawed: Option<Failure>,
    pub outages: Outages,
}

impl<'a> Sweep<'a> {
    pub fn new(run: &'a Logged<'a>, torn_writes: Option<NonZeroUsize>, has_habits: bool) -> Self {
        Self {
            run,
            torn_writes,
            has_habits,
            is_ordered: !run.log.events.contains(&Event::Sync),
            image: run.before.to_vec(),
            unsynced: Vec::new(),
            own: 0..0,
            cuts: Vec::new(),
            half_done: None,
            flawed: None,
            outages: Outages::default(),
        }
    }

    pub fn through_all(&mut self) -> Result<(), Failure> {
        let (run, Session { model, start, operations, replies, .. }) = (self.run, self.run.session);
        let mut old = Rc::new(start.tree.clone());
        for (index, events) in run.log.batches().enumerate() {
            let mut new = Rc::new(Tree::clone(&old));
            let succeeded = operations.get(index).is_some_and(|operation| {
                replies[index] == Reply::Ok
                    && model.apply(Rc::make_mut(&mut new), operation, &start.dialect).is_ok()
            });
            let count = events.iter().filter(|it| matches!(it, Event::Write(_))).count();
            self.own = self.own.end..self.own.end + count;
            let step = run.step(index, &old, &new);
            self.during(&step, events)?;

            let trees = [old.clone(), new.clone()];
            let outage = |cut| Outage { cut, index, own: self.own.clone(), trees: trees.clone() };
            self.outages.offer(&step, std::mem::take(&mut self.cuts), &outage);
            if succeeded {
                self.check_durable(&step)?;
            } else if count > 0 {
                // A file that ran out of room may be half written, and is judged no further.
                let found = self.reach(&|path| old.get(path).is_some()).tree;
                let is_spoilt = |path: &&TreePath| {
                    old.get(path)
                        .is_some_and(|it| it.kind == Kind::File && found.get(path) != Some(it))
                };
                let spoilt: Vec<TreePath> = step.named().filter(is_spoilt).cloned().collect();
                spoilt.iter().for_each(|path| drop(Rc::make_mut(&mut new).remove(path)));
            }
            old = new;
        }
        Ok(())
    }

    fn during(&mut self, step: &Step<'_>, events: &[Event]) -> Result<(), Failure> {
        let (mut read, mut last) = (None, None);
        for &event in events {
            match event {
                Event::Write(place) => self.write(step, place, &mut read, &mut last)?,
                _ => {
                    self.reorder(step)?;
                    self.unsynced.clear();
                }
            }
        }
        self.reorder(step)
    }

    /// Makes a write, in pieces if it may tear. `last` is the latest cut in order: it is worth a
    /// reboot only once another follows, since the operation may end with it.
    fn write(
        &mut self,
        step: &Step<'_>,
        place: usize,
        read: &mut Option<Vec<Range<usize>>>,
        last: &mut Option<Cut>,
    ) -> Result<(), Failure> {
        let write @ LoggedWrite { offset, data } = &self.run.log.writes[place];
        let pairs = || self.image[write.range()].iter().zip(data);
        let differs = |(old, new): (&u8, &u8)| old != new;
        let Some((first, end)) = pairs().position(differs).zip(pairs().rposition(differs)) else {
            return Ok(());
        };
        let changed = offset + first..offset + end + 1;
        if !self.is_ordered {
            self.unsynced.push((place, self.image[write.range()].to_vec()));
        }
        let tears = self.torn_writes.map(|unit| cut::tears(&changed, unit.get()));
        for end in tears.into_iter().flatten().chain([write.range().end]) {
            self.image[*offset..end].copy_from_slice(&data[..end - offset]);
            let cut = Cut::InOrder { write: place, len: end - offset };
            let overlaps = |it: &Range<usize>| it.start < changed.end && changed.start < it.end;
            if read.as_ref().is_none_or(|ranges| ranges.iter().any(overlaps)) {
                *read = Some(self.check_files(step, &cut)?);
            }
            self.check_accounts(step, &cut);
            self.cuts.extend(last.replace(cut));
        }
        Ok(())
    }

    /// Judges the ways in which only some of the writes since the last `sync` may have landed.
    fn reorder(&mut self, step: &Step<'_>) -> Result<(), Failure> {
        self.for_each_part(&mut |sweep, cut, is_in_order| {
            if !is_in_order {
                sweep.check_files(step, &cut)?;
                sweep.check_accounts(step, &cut);
                sweep.cuts.push(cut);
            }
            Ok(())
        })
    }

    /// Checks that an operation which is done needs none of the writes since the last `sync`.
    fn check_durable(&mut self, step: &Step<'_>) -> Result<(), Failure> {
        self.for_each_part(&mut |sweep, cut, _| {
            let found = sweep.reach(&|path| step.concerns(path)).tree;
            let is_undone = |path: &&TreePath| !step.is_alike(step.new.get(path), found.get(path));
            step.named().find(is_undone).map_or(Ok(()), |path| {
                let failure = unlike(UNDOES, path, step.new.get(path), found.get(path));
                Err(sweep.run.blame(failure, step, &sweep.own, &cut))
            })
        })
    }

    /// Calls `judge` with the image at each such cut, and with whether writes in order give it too.
    fn for_each_part(
        &mut self,
        judge: &mut dyn FnMut(&mut Self, Cut, bool) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let places: Vec<usize> = self.unsynced.iter().map(|&(place, _)| place).collect();
        let Some((&first, &last)) = places.first().zip(places.last()) else { return Ok(()) };
        for landed in cut::parts(&places) {
            self.land_only(&landed);
            let is_in_order = places.starts_with(&landed);
            judge(self, Cut::Reordered { unsynced: first..last + 1, landed }, is_in_order)?;
        }
        self.land_only(&places);
        Ok(())
    }

    fn land_only(&mut self, landed: &[usize]) {
        let writes = &self.run.log.writes;
        for (place, replaced) in self.unsynced.iter().rev() {
            self.image[writes[*place].range()].copy_from_slice(replaced);
        }
        for &place in landed {
            self.image[writes[place].range()].copy_from_slice(&writes[place].data);
        }
    }

    fn reach(&self, wanted: &dyn Fn(&TreePath) -> bool) -> Reachable {
        let Session { model, start, .. } = self.run.session;
        model.reach(&self.image, &start.dialect, wanted)
    }

    /// Gives the bytes that the verdict rests on.
    fn check_files(&mut self, step: &Step<'_>, cut: &Cut) -> Result<Vec<Range<usize>>, Failure> {
        // Once one file is half changed, reading a growing file again and again would tell nothing.
        let is_settled = |path: &&TreePath| {
            self.half_done.is_some() && step.new.get(path).is_some_and(|it| it.kind == Kind::File)
        };
        let settled: BTreeSet<&TreePath> = step.named().filter(is_settled).collect();
        let found = self.reach(&|path| step.concerns(path) && !settled.contains(path));
        let blame = |failure| self.run.blame(failure, step, &self.own, cut);
        step.check_others(&found.tree, HARMS).map_err(blame)?;
        if self.half_done.is_none() {
            self.half_done = step.half_done(&found.tree).map(blame);
        }
        Ok(found.read)
    }

    fn check_accounts(&mut self, step: &Step<'_>, cut: &Cut) {
        if self.flawed.is_none() {
            self.flawed = self.flaw().map(|failure| self.run.blame(failure, step, &self.own, cut));
        }
    }

    fn flaw(&self) -> Option<Failure> {
        let Session { model, start, .. } = self.run.session;
        let failure = Failure::new("a power cut leaves leaks, wrong counters or other errors");
        let of_flaw = |flaw: &Flaw| {
            failure.clone().at(FailureSite::Byte(flaw.offset as usize)).with("error", flaw)
        };
        let failure = match model.decode(&self.image, &start.dialect) {
            Err(flaw) => of_flaw(&flaw),
            Ok(cut) if cut.unowned_blocks > start.unowned_blocks => {
                failure.with("error", Count(cut.unowned_blocks, "unowned block"))
            }
            Ok(cut) => of_flaw(cut.warnings.first().filter(|_| !self.has_habits)?),
        };
        Some(Failure { optional: true, ..failure })
    }
}
