//! Judges the image after each write that a driver logged, as if the power had failed there.
//!
//! The model follows the replies to know the tree before and after each operation. The logged
//! writes are then applied one at a time. Every entry that the operation does not name must still
//! be readable as it was; what lies in a directory that is being moved may be at either place.
//! No spec promises more, so errors in the accounts and a half-changed named file are optional
//! failures, and only the first of each is looked for.
//!
//! Reading the tree after every write would take time in the square of a file's size. So the
//! model says which bytes it read, and reads again only when a write changes one of those.

use std::collections::BTreeSet;
use std::ops::Range;

use super::compare;
use super::replay::{Session, paths};
use crate::base::text::Count;
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::testing::conform::excerpt::{hex, operation_line};
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::subject::Reply;
use crate::testing::conform::write_log::{AtomicWrite, WriteLog};
use crate::testing::model::{Flaw, Reachable, Reading};

pub(super) fn check(
    session: &Session<'_>,
    end: &Reading,
    before: &[u8],
    after: &[u8],
    log: &WriteLog,
) -> Result<(), Failure> {
    check_log(session.operations.len(), before, after, log)?;
    let mut cuts = Cuts { session, end, image: before.to_vec(), torn: None, flawed: None };
    let mut old = session.start.tree.clone();
    for (index, writes) in log.batches().enumerate() {
        let operation = session.operations.get(index);
        let mut new = old.clone();
        let succeeded = operation.is_some_and(|operation| {
            session.replies[index] == Reply::Ok
                && session.model.apply(&mut new, operation, &session.start.dialect).is_ok()
        });
        cuts.during(&Step { index, operation, old: &old, new: &new, writes })?;
        if !succeeded && !writes.is_empty() {
            // A file that ran out of room may be half written, and is judged no further.
            let found = cuts.reach(&|path| old.get(path).is_some()).tree;
            for path in operation
                .into_iter()
                .flat_map(paths)
                .filter(|path| found.get(path) != old.get(path))
            {
                if old.get(path).is_some_and(|node| node.kind == Kind::File) {
                    new.remove(path);
                }
            }
        }
        old = new;
    }
    match (cuts.torn, cuts.flawed) {
        (Some(torn), Some(flawed)) => {
            let lines: Vec<String> =
                flawed.details.iter().map(|(label, text)| format!("{label}: {text}")).collect();
            Err(torn.with("besides", format!("{}\n{}", flawed.cause, lines.join("\n"))))
        }
        (torn, flawed) => torn.or(flawed).map_or(Ok(()), Err),
    }
}

/// Checks that the log tells the whole story.
fn check_log(
    operations: usize,
    before: &[u8],
    after: &[u8],
    log: &WriteLog,
) -> Result<(), Failure> {
    if log.operations.len() != operations {
        let lines = |count: usize| Count(count as u64, "line");
        return Err(Failure::new("does not log `done` once for each operation")
            .contrasting(lines(operations), lines(log.operations.len())));
    }
    let mut image = before.to_vec();
    for write in log.batches().flatten() {
        let Some(place) = image.get_mut(write.range()) else {
            let failure = Failure::new("logs a write past the end of the image");
            return Err(failure.with("write", describe(write)));
        };
        place.copy_from_slice(&write.data);
    }
    match image.iter().zip(after).position(|(logged, left)| logged != left) {
        Some(offset) => Err(Failure::new("the log of writes does not give the image")
            .at(FailureSite::Byte(offset))
            .with("logged", format!("from byte {offset}: {}", hex(&image[offset..])))
            .with("actual", format!("from byte {offset}: {}", hex(&after[offset..])))),
        None => Ok(()),
    }
}

fn describe(write: &AtomicWrite) -> String {
    format!("{} at offset {}", Count(write.data.len() as u64, "byte"), write.offset)
}

/// One operation, or the time after the last.
struct Step<'a> {
    index: usize,
    operation: Option<&'a Operation>,
    old: &'a Tree,
    new: &'a Tree,
    writes: &'a [AtomicWrite],
}

impl Step<'_> {
    fn named(&self) -> impl Iterator<Item = &TreePath> {
        self.operation.into_iter().flat_map(paths)
    }

    /// Where `path` ends up, if it lies in a directory that moves.
    fn destination(&self, path: &TreePath) -> Option<TreePath> {
        let Some(Operation::Move { from, to }) = self.operation else { return None };
        let rest = path.as_bytes().strip_prefix(from.as_bytes())?;
        rest.starts_with(b"/").then(|| TreePath::new([to.as_bytes(), rest].concat()))
    }
}

struct Cuts<'a> {
    session: &'a Session<'a>,
    end: &'a Reading,
    image: Vec<u8>,
    /// The first cut that left a named file neither as it was nor as it should become.
    torn: Option<Failure>,
    /// The first cut that left an error or a leak.
    flawed: Option<Failure>,
}

impl Cuts<'_> {
    fn during(&mut self, step: &Step<'_>) -> Result<(), Failure> {
        let mut read: Option<Vec<Range<usize>>> = None;
        for (number, write) in step.writes.iter().enumerate() {
            let Some(changed) = self.apply(write) else { continue };
            let overlaps = |it: &Range<usize>| it.start < changed.end && changed.start < it.end;
            if read.as_ref().is_none_or(|ranges| ranges.iter().any(overlaps)) {
                let found = self.reach_for(step);
                self.check_others(step, &found.tree).map_err(|it| self.blame(it, step, number))?;
                if self.torn.is_none() {
                    self.torn = self.tear(step, &found.tree).map(|it| self.blame(it, step, number));
                }
                read = Some(found.read);
            }
            if self.flawed.is_none() {
                self.flawed = self.flaw().map(|it| self.blame(it, step, number));
            }
        }
        Ok(())
    }

    /// Makes `write`, and gives the range from the first byte that it changed to the last.
    fn apply(&mut self, write: &AtomicWrite) -> Option<Range<usize>> {
        let place = &mut self.image[write.range()];
        let differs = |(old, new): (&u8, &u8)| old != new;
        let first = place.iter().zip(&write.data).position(differs)?;
        let last = place.iter().zip(&write.data).rposition(differs)?;
        place.copy_from_slice(&write.data);
        Some(write.offset + first..write.offset + last + 1)
    }

    fn reach(&self, wanted: &dyn Fn(&TreePath) -> bool) -> Reachable {
        self.session.model.reach(&self.image, &self.session.start.dialect, wanted)
    }

    fn reach_for(&self, step: &Step<'_>) -> Reachable {
        // Once one file is torn, reading a growing file again and again would tell nothing.
        let is_settled = |path: &&TreePath| {
            self.torn.is_some() && step.new.get(path).is_some_and(|node| node.kind == Kind::File)
        };
        let settled: BTreeSet<&TreePath> = step.named().filter(is_settled).collect();
        self.reach(&|path| {
            step.old.get(path).or(step.new.get(path)).is_some() && !settled.contains(path)
        })
    }

    fn is_alike(&self, due: Option<&Node>, found: Option<&Node>) -> bool {
        let ignored = self.session.ignored;
        let (Some(due), Some(found)) = (due, found) else { return due == found };
        due.kind == found.kind
            && (ignored.modes || due.mode == found.mode)
            && (ignored.contents || due.data == found.data)
    }

    fn check_others(&self, step: &Step<'_>, found: &Tree) -> Result<(), Failure> {
        let is_at = |path: &TreePath, node| self.is_alike(Some(node), found.get(path));
        let harmed = step.old.iter().find(|&(path, node)| {
            !is_at(path, node)
                && step.named().all(|named| named != path)
                && !step.destination(path).is_some_and(|moved| is_at(&moved, node))
        });
        let Some((path, node)) = harmed else { return Ok(()) };
        let failure = Failure::new("a power cut harms a file that the operation does not name")
            .at(FailureSite::Entry(path.clone()));
        Err(match found.get(path) {
            Some(other) if other.kind == node.kind && other.data != node.data => {
                Failure { details: compare::data_difference(path, node, other).details, ..failure }
            }
            other => failure
                .with("path", compare::shown(path))
                .contrasting(state(Some(node)), state(other)),
        })
    }

    /// Whether the named paths are neither all as they were, nor all as they should become.
    fn tear(&self, step: &Step<'_>, found: &Tree) -> Option<Failure> {
        let unlike =
            |tree: &Tree| step.named().find(|path| !self.is_alike(tree.get(path), found.get(path)));
        let path = unlike(step.new).and(unlike(step.old))?;
        let due = format!("{}, or {}", state(step.old.get(path)), state(step.new.get(path)));
        let failure = Failure::new("a power cut leaves the named file half changed")
            .at(FailureSite::Entry(path.clone()))
            .with("path", compare::shown(path));
        let actual = match step.operation {
            Some(Operation::Move { .. }) => "the move is half done".to_owned(),
            _ => format!("{}, which is neither", state(found.get(path))),
        };
        Some(Failure { optional: true, ..failure.contrasting(due, actual) })
    }

    fn flaw(&self) -> Option<Failure> {
        let Session { model, start, .. } = self.session;
        let failure = Failure::new("a power cut leaves leaks, wrong counters or other errors");
        let of_flaw = |flaw: &Flaw| {
            failure.clone().at(FailureSite::Byte(flaw.offset as usize)).with("error", flaw)
        };
        let failure = match model.decode(&self.image, &start.dialect) {
            Err(flaw) => of_flaw(&flaw),
            Ok(cut) if cut.unowned_blocks > start.unowned_blocks => {
                failure.with("error", Count(cut.unowned_blocks, "unowned block"))
            }
            // Some wrong counters are only warnings. A driver that leaves any when it is done has
            // its habits to blame for them, and not the cut.
            Ok(cut) => {
                let is_habit = !start.warnings.is_empty() || !self.end.warnings.is_empty();
                of_flaw(cut.warnings.first().filter(|_| !is_habit)?)
            }
        };
        Some(Failure { optional: true, ..failure })
    }

    /// Adds to `failure` the moment of the cut, and the image.
    fn blame(&self, mut failure: Failure, step: &Step<'_>, number: usize) -> Failure {
        let operation = match step.operation {
            Some(operation) => operation_line(step.index, operation),
            None => "none: the write follows the last `done`".into(),
        };
        let (count, write) = (step.writes.len(), describe(&step.writes[number]));
        let write = format!("{} of {count}, after which the power fails: {write}", number + 1);
        failure.details.splice(..0, [("operation", operation), ("write", write)]);
        failure.exhibits.cut = Some(self.image.clone());
        failure
    }
}

fn state(node: Option<&Node>) -> String {
    match node {
        Some(node) => format!("{} with mode {}", compare::describe(node), node.mode),
        None => "nothing that can be read".into(),
    }
}
