//! Judges the images that writers, formatters and drivers leave.

use super::verdict::{Review, refusal};
use super::{compare, replay};
use crate::base::dialect::Dialect;
use crate::base::text::Count;
use crate::base::tree::Tree;
use crate::testing::conform::case::Input;
use crate::testing::conform::excerpt::excerpt;
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::subject::{Answer, Halt, Reply, Request};
use crate::testing::model::{Basis, Flaw, Reading};

impl Review<'_> {
    pub fn on_tree(&self, answer: &Answer, tree: &Tree, stderr: &[u8]) -> Result<(), Failure> {
        let (model, pins) = (self.judge.model, self.pins());
        let objection = model.objections(tree, &pins).into_iter().next();
        let built = match answer {
            Answer::Image(image) => self.check_built(image, tree),
            Answer::Garbled(failure) => Err(failure.clone()),
            _ if objection.is_some() => return Ok(()),
            _ => return Err(refusal("a tree that the format can hold", stderr)),
        };
        let Some(objection) = objection else { return check_warnings(&built?) };

        // A writer that picks its own sector size may find a way where the default has none.
        let largest_mode = model.bounds(&pins).mode;
        let modes_fit = tree.iter().all(|(_, node)| node.mode <= largest_mode);
        if built.is_ok() && (modes_fit || self.subject.uses_host_directory()) {
            return Ok(());
        }
        Err(Failure::new("accepts a tree that the format cannot hold")
            .signed(objection.reason.to_string().as_bytes())
            .with("fault", excerpt(objection.to_string().as_bytes()))
            .contrasting("status 65", "status 0"))
    }

    fn check_built(&self, image: &[u8], tree: &Tree) -> Result<Reading, Failure> {
        let holds_tree =
            |reading: &Reading| compare::contents(tree, &reading.tree, self.judge.ignored);
        let outcome = self.decode_product(image).and_then(|it| holds_tree(&it).map(|()| it));
        outcome.map_err(|failure| {
            self.with_dialect_hint(failure, image, |other| holds_tree(other).is_ok())
        })
    }

    pub fn on_drive(
        &self,
        answer: &Answer,
        before: &[u8],
        stderr: &[u8],
    ) -> Result<Result<(), Failure>, Halt> {
        let is_too_small = before.len() < self.judge.smallest_drive();
        let formatted = match answer {
            Answer::Image(after) => self.check_formatted(before, after),
            Answer::Garbled(failure) => Err(failure.clone()),
            _ if is_too_small => return Ok(Ok(())),
            _ => Err(refusal("a drive that is large enough", stderr)),
        };
        Ok(match formatted {
            Err(_) if is_too_small => Err(Failure::new("accepts a drive that is too small")
                .contrasting("status 65", "status 0")),
            Err(failure) => Err(failure),
            Ok(volume) if volume.unowned_blocks == 0 => check_warnings(&volume),
            // It may set blocks aside on purpose, and then does so on a blank drive too.
            Ok(volume) => (self.format_blank(before.len())?)
                .map_or(Ok(()), |blank| check_leaks(&blank, &volume))
                .and_then(|()| check_warnings(&volume)),
        })
    }

    pub fn check_formatted(&self, before: &[u8], after: &[u8]) -> Result<Reading, Failure> {
        if after.len() != before.len() {
            let actual = match after.len() > before.len() {
                true => "more".to_owned(),
                false => Count(after.len() as u64, "byte").to_string(),
            };
            return Err(Failure::new("changes the length of the drive")
                .contrasting(Count(before.len() as u64, "byte"), actual));
        }
        let volume = self.check_built(after, &Tree::new())?;
        self.check_boot_sector(&volume, before, after)?;
        Ok(volume)
    }

    fn format_blank(&self, length: usize) -> Result<Option<Reading>, Halt> {
        Ok(match self.subject.attempt(Request::new(&Input::Drive(vec![0; length]), None))?.answer {
            Answer::Image(image) => self.decode_product(&image).ok(),
            _ => None,
        })
    }

    pub fn session<'a>(&'a self, start: &'a Reading, replies: &'a [Reply]) -> replay::Session<'a> {
        let (model, operations) = (self.judge.model, self.trial.input.operations());
        replay::Session { model, start, operations, replies, ignored: self.ignored(start) }
    }

    pub fn on_edit(&self, start: &Reading, replies: &[Reply], after: &[u8]) -> Result<(), Failure> {
        let input = &self.trial.input;
        let (before, operations) = (input.image().unwrap_or_default(), input.operations());
        if replies.len() != operations.len() {
            return Err(Failure::new("does not reply once to each operation").contrasting(
                Count(operations.len() as u64, "line"),
                Count(replies.len() as u64, "line"),
            ));
        }
        let session = self.session(start, replies);
        let end = match self.decode_product(after) {
            Ok(end) => end,
            Err(failure) => {
                // A wrong `ok` is nearer to the cause than the damage that it led to.
                let flaw = self.judge.model.decode(after, &self.pins()).err();
                session.check_successes(flaw.is_some_and(|it| it.basis == Basis::Ruling))?;
                return Err(
                    self.with_dialect_hint(failure, after, |end| session.check(&end.tree).is_ok())
                );
            }
        };
        if after.len() > before.len() {
            return Err(Failure::new("writes past the end of the image"));
        }
        check_leaks(start, &end)?;
        self.check_boot_sector(start, before, after)?;
        session.check(&end.tree)
    }

    fn check_boot_sector(
        &self,
        volume: &Reading,
        before: &[u8],
        after: &[u8],
    ) -> Result<(), Failure> {
        let length = self.judge.model.bounds(&volume.dialect).boot_sector_bytes;
        match before.iter().zip(after).take(length).position(|(old, new)| old != new) {
            Some(offset) => Err(Failure::new("writes to sector 1")
                .at(FailureSite::Byte(offset))
                .with("change", format!("first at byte {offset:#x}"))),
            None => Ok(()),
        }
    }

    fn decode_product(&self, image: &[u8]) -> Result<Reading, Failure> {
        self.judge.model.decode(image, &self.pins()).map_err(|flaw: Flaw| {
            let against_ruling = flaw.is_convention;
            Failure { against_ruling, ..Failure::new("leaves an image with errors") }
                .at(FailureSite::Byte(flaw.offset as usize))
                .signed(flaw.message.to_string().as_bytes())
                .contrasting("no errors", flaw)
        })
    }

    /// Adds to `failure` the options under which `image` would be right, if there are any.
    fn with_dialect_hint(
        &self,
        failure: Failure,
        image: &[u8],
        is_right: impl Fn(&Reading) -> bool,
    ) -> Failure {
        let Some(reading) = self.judge.model.decode(image, &Dialect::new()).ok().filter(is_right)
        else {
            return failure;
        };
        let pins = self.pins();
        let differs = |&(key, value): &(&str, &str)| pins.get(key).is_some_and(|pin| pin != value);
        let options = reading.dialect.iter().filter(differs);
        let hint = options.fold(Dialect::new(), |hint, (key, value)| hint.with(key, value));
        if hint == Dialect::new() {
            return failure;
        }
        // An image with little in it fits several dialects, so it cannot speak for the others.
        let signature = format!("{} {hint}", failure.signature);
        Failure { against_ruling: true, accepted_by: Some(hint), signature, ..failure }
    }
}

/// A new image has no past that could excuse going against what the spec recommends.
fn check_warnings(built: &Reading) -> Result<(), Failure> {
    let Some(warning) = built.warnings.iter().find(|it| it.basis == Basis::Spec) else {
        return Ok(());
    };
    Err(Failure { optional: true, ..Failure::new("leaves an image with a warning") }
        .at(FailureSite::Byte(warning.offset as usize))
        .signed(warning.message.to_string().as_bytes())
        .contrasting("no warning that rests on the spec", warning))
}

fn check_leaks(due: &Reading, found: &Reading) -> Result<(), Failure> {
    if found.unowned_blocks <= due.unowned_blocks {
        return Ok(());
    }
    let unowned = |reading: &Reading| Count(reading.unowned_blocks, "unowned block");
    Err(Failure::new("leaks blocks").contrasting(unowned(due), unowned(found)))
}
