//! What each role must answer on each kind of input.

use super::{Judge, Trial, Verdict, compare, replay};
use crate::conform::case::{Group, Input};
use crate::conform::failure::Failure;
use crate::conform::program;
use crate::conform::subject::{Answer, Reply, Subject};
use crate::dialect::Dialect;
use crate::model::{Basis, Flaw, Reading};
use crate::text::Count;
use crate::tree::{Operation, Tree};

/// One answer being judged.
pub(super) struct Hearing<'a> {
    pub judge: &'a Judge,
    pub subject: &'a dyn Subject,
    pub trial: &'a Trial,
    pub stderr: &'a [u8],
}

impl Hearing<'_> {
    pub fn verdict(&self, answer: Answer, reading: Option<&Reading>) -> Verdict {
        let did_nothing = matches!(&answer, Answer::Edited { replies, .. }
            if replies.contains(&Reply::Unsupported) && !replies.contains(&Reply::Ok));
        let outcome = match (answer, &self.trial.input, reading) {
            (Answer::Broke(failure), ..) => Err(failure),
            (Answer::Unsupported, ..) => return Verdict::Skipped("unsupported (status 77)".into()),
            (Answer::Inapplicable(reason), ..) => return Verdict::Skipped(reason),
            (answer, Input::Tree(tree), _) => self.on_tree(answer, tree),
            (answer, _, Some(reading)) => self.on_sound_image(answer, reading),
            (answer, _, None) => self.on_damaged_image(&answer),
        };
        match outcome {
            Err(failure) => Verdict::Failed(failure),
            Ok(()) if did_nothing => Verdict::Skipped("its operations are unsupported".into()),
            Ok(()) => Verdict::Passed,
        }
    }

    fn pins(&self) -> Dialect {
        self.judge.pins(&self.trial.dialect)
    }

    fn refusal(&self, what: &str) -> Failure {
        Failure::new(format!("refuses {what}"))
            .contrasting("status 0", "status 65")
            .signed(self.stderr)
    }

    fn on_damaged_image(&self, answer: &Answer) -> Result<(), Failure> {
        if self.trial.group == Group::Damaged || matches!(answer, Answer::Refused) {
            return Ok(());
        }
        let failure =
            Failure::new("accepts an image with errors").contrasting("status 65", "status 0");
        let image = self.trial.input.image().unwrap_or_default();
        let flaw = self.judge.model.decode(image, &self.pins()).err();
        Err(flaw.into_iter().fold(failure, |failure, flaw| failure.with("error", flaw)))
    }

    fn on_sound_image(&self, answer: Answer, reading: &Reading) -> Result<(), Failure> {
        match (answer, &self.trial.input) {
            (Answer::Garbled(failure), _) => Err(failure),
            (Answer::Tree(tree), _) if self.subject.uses_host_directory() => {
                compare::on_host(&reading.tree, &tree, self.judge.executable_bit())
            }
            (Answer::Tree(tree), _) => compare::everything(&reading.tree, &tree),
            (
                Answer::Edited { replies, image },
                Input::Operations { image: before, operations },
            ) => self.on_edit(reading, before, operations, &replies, &image),
            _ => Err(self.refusal("an image without errors")),
        }
    }

    fn on_tree(&self, answer: Answer, tree: &Tree) -> Result<(), Failure> {
        let (model, pins) = (self.judge.model, self.pins());
        let objection = model.objections(tree, &pins).into_iter().next();
        let built = match answer {
            Answer::Image(image) => self.check_built(&image, tree),
            Answer::Garbled(failure) => Err(failure),
            _ if objection.is_some() => return Ok(()),
            _ => return Err(self.refusal("a tree that the format can hold")),
        };
        let Some(objection) = objection else { return built };

        // A writer that picks its own sector size may find a way where the default has none.
        let largest_mode = model.bounds(&pins).mode;
        let modes_fit = tree.iter().all(|(_, node)| node.mode <= largest_mode);
        if built.is_ok() && (modes_fit || self.subject.uses_host_directory()) {
            return Ok(());
        }
        Err(Failure::new("accepts a tree that the format cannot hold")
            .signed(objection.reason.as_bytes())
            .with("fault", program::excerpt(objection.to_string().as_bytes()))
            .contrasting("status 65", "status 0"))
    }

    fn check_built(&self, image: &[u8], tree: &Tree) -> Result<(), Failure> {
        let holds_tree = |reading: &Reading| compare::contents(tree, &reading.tree);
        let outcome = self.decode_product(image).and_then(|reading| holds_tree(&reading));
        outcome
            .map_err(|failure| self.with_remedy(failure, image, |other| holds_tree(other).is_ok()))
    }

    fn on_edit(
        &self,
        start: &Reading,
        before: &[u8],
        operations: &[Operation],
        replies: &[Reply],
        after: &[u8],
    ) -> Result<(), Failure> {
        if replies.len() != operations.len() {
            return Err(Failure::of_protocol("does not reply once to each operation").contrasting(
                Count(operations.len() as u64, "line"),
                Count(replies.len() as u64, "line"),
            ));
        }
        let session = replay::Session { model: self.judge.model, start, operations, replies };
        let end = match self.decode_product(after) {
            Ok(end) => end,
            Err(failure) => {
                // A wrong `ok` is nearer to the cause than the damage that it led to.
                session.check_successes()?;
                return Err(
                    self.with_remedy(failure, after, |end| session.check(&end.tree).is_ok())
                );
            }
        };
        if after.len() > before.len() {
            return Err(Failure::of_protocol("writes past the end of the image"));
        }
        if end.unowned_blocks > start.unowned_blocks {
            let unowned = |reading: &Reading| Count(reading.unowned_blocks, "unowned block");
            return Err(Failure::new("leaks blocks").contrasting(unowned(start), unowned(&end)));
        }
        self.check_boot_sector(start, before, after)?;
        session.check(&end.tree)
    }

    /// The NiceFS spec keeps sector 1 for boot code and partition tables.
    fn check_boot_sector(
        &self,
        start: &Reading,
        before: &[u8],
        after: &[u8],
    ) -> Result<(), Failure> {
        let sector =
            start.dialect.number("sector-size").filter(|_| self.judge.format() == "nicefs");
        let mut pairs = before.iter().zip(after).take(sector.unwrap_or(0) as usize);
        match pairs.position(|(old, new)| old != new) {
            Some(offset) => Err(Failure::of_protocol("writes to sector 1")
                .with("change", format!("first at byte {offset:#x}"))),
            None => Ok(()),
        }
    }

    fn decode_product(&self, image: &[u8]) -> Result<Reading, Failure> {
        self.judge.model.decode(image, &self.pins()).map_err(|flaw: Flaw| {
            let against_ruling = Some(flaw.basis == Basis::Ruling);
            Failure { against_ruling, ..Failure::new("leaves an image with errors") }
                .signed(flaw.message.as_bytes())
                .contrasting("no errors", flaw)
        })
    }

    /// Adds to `failure` the options under which `image` would be right, if there are any.
    fn with_remedy(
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
        let remedy = options.fold(Dialect::new(), |remedy, (key, value)| remedy.with(key, value));
        if remedy == Dialect::new() {
            return failure;
        }
        // An image with little in it fits several dialects, so it cannot speak for the others.
        let signature = format!("{} {remedy}", failure.signature);
        Failure { against_ruling: Some(true), accepted_by: Some(remedy), signature, ..failure }
    }
}
