//! Judges a driver as if the power had failed during each operation that it logged.
//!
//! The model follows the replies to know the tree before and after each operation. At every cut,
//! each entry that the operation does not name must still be readable as it was. No spec promises
//! more, so errors in the accounts and a half-changed named file are optional failures, and only
//! the first of each is looked for. Then the driver is started again on some of the cuts.

mod cut;
mod reboot;
mod sweep;

use std::ops::Range;

use super::Verdict;
use super::replay::Session;
use super::survival::Step;
use super::verdict::Review;
use crate::base::text::Count;
use crate::base::tree::Tree;
use crate::testing::conform::excerpt::{hex, operation_line};
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::subject::Halt;
use crate::testing::conform::write_log::WriteLog;
use cut::Cut;
use sweep::Sweep;

impl Review<'_> {
    pub fn under_power_cuts(
        &self,
        session: &Session<'_>,
        after: &[u8],
        log: &WriteLog,
    ) -> Result<Verdict, Halt> {
        let run = Logged { session, before: self.trial.input.image().unwrap_or_default(), log };
        let end = session.model.decode(after, &session.start.dialect);
        let has_habits =
            !session.start.warnings.is_empty() || end.is_ok_and(|it| !it.warnings.is_empty());
        let mut sweep = Sweep::new(&run, self.hardships().torn_writes, has_habits);
        if let Err(failure) = run.check_log(after).and_then(|()| sweep.through_all()) {
            return Ok(Verdict::Failed(failure));
        }
        let failures = [sweep.outages.reboot(self, &run)?, sweep.half_done, sweep.flawed];
        let worst = failures.into_iter().flatten().reduce(|first, other| {
            let lines = other.details.iter().map(|(label, text)| format!("\n{label}: {text}"));
            let is_first_aside = first.optional && first.details.iter().all(|it| it.0 != "besides");
            let aside = other.cause.clone() + &lines.collect::<String>();
            if is_first_aside { first.with("besides", aside) } else { first }
        });
        Ok(worst.map_or(Verdict::Passed, Verdict::Failed))
    }
}

/// A run of a driver that was not interrupted.
struct Logged<'a> {
    session: &'a Session<'a>,
    before: &'a [u8],
    log: &'a WriteLog,
}

impl<'a> Logged<'a> {
    /// Checks that the log tells the whole story.
    fn check_log(&self, after: &[u8]) -> Result<(), Failure> {
        let (due, logged) = (self.session.operations.len(), self.log.batches().count() - 1);
        if logged != due {
            let lines = |count: usize| Count(count as u64, "line");
            return Err(Failure::new("does not log `done` once for each operation")
                .contrasting(lines(due), lines(logged)));
        }
        let mut image = self.before.to_vec();
        for write in &self.log.writes {
            let Some(place) = image.get_mut(write.range()) else {
                let failure = Failure::new("logs a write past the end of the image");
                return Err(failure.with("write", cut::shown(write)));
            };
            place.copy_from_slice(&write.data);
        }
        if image == after {
            return Ok(());
        }
        match image.iter().zip(after).position(|(logged, left)| logged != left) {
            Some(offset) => Err(Failure::new("the log of writes does not give the image")
                .at(FailureSite::Byte(offset))
                .with("logged", format!("from byte {offset}: {}", hex(&image[offset..])))
                .with("actual", format!("from byte {offset}: {}", hex(&after[offset..])))),
            None => Ok(()),
        }
    }

    fn step(&self, index: usize, old: &'a Tree, new: &'a Tree) -> Step<'a> {
        let Session { operations, ignored, .. } = *self.session;
        Step { index, operation: operations.get(index), old, new, ignored }
    }

    /// Adds to `failure` the moment of the cut, and the image. `own` are the writes of `step`.
    fn blame(
        &self,
        mut failure: Failure,
        step: &Step<'_>,
        own: &Range<usize>,
        cut: &Cut,
    ) -> Failure {
        let operation = match self.session.operations.get(step.index) {
            Some(operation) => operation_line(step.index, operation),
            None => "none: the write follows the last `done`".into(),
        };
        let write = cut.describe(own, self.log);
        failure.details.splice(..0, [("operation", operation), ("write", write)]);
        failure.exhibits.cut = Some(cut.image(self.before, self.log));
        failure
    }
}
