//! Runs a subject on an input, and judges the answers that need no image to be decoded.

use super::{Judge, Judgement, Trial, Verdict, compare};
use crate::base::dialect::Dialect;
use crate::base::tree::Tree;
use crate::testing::conform::case::{Group, Input, Role};
use crate::testing::conform::failure::Failure;
use crate::testing::conform::hardships::Hardships;
use crate::testing::conform::ignored::Ignored;
use crate::testing::conform::subject::{Answer, Attempt, Halt, Reply, Request, Subject};
use crate::testing::model::Reading;

/// One subject being judged on one input.
pub(super) struct Review<'a> {
    pub judge: &'a Judge,
    pub subject: &'a dyn Subject,
    pub trial: &'a Trial,
    /// The model's reading of the input's image, if it has one without errors.
    pub reading: Option<&'a Reading>,
    /// Whether the subject must start anew.
    pub is_fresh: bool,
}

impl Review<'_> {
    pub fn judgement(&self) -> Result<Judgement, Halt> {
        let mut judgement = match &self.trial.input {
            input if input.size() > self.judge.largest_image => {
                self.skipped("the image is over --largest-image")
            }
            Input::Lookups { image, paths } => self.lookups(image, paths)?,
            _ => self.single_run()?,
        };
        if self.hardships().io_errors && is_excusable(&judgement.verdict) {
            add(&mut judgement.verdict, self.under_io_errors()?);
        }
        if let Verdict::Failed(failure) = &mut judgement.verdict {
            failure.optional |= self.trial.group == Group::Optional;
            if let Some(later) = &mut failure.exhibits.later {
                judgement.stderr = std::mem::take(&mut later.stderr);
            }
        }
        Ok(judgement)
    }

    pub fn skipped(&self, reason: &str) -> Judgement {
        let (verdict, entries) = (Verdict::Skipped(reason.into()), self.entries());
        Judgement { verdict, stderr: Vec::new(), left: None, asks_nothing: true, entries }
    }

    pub fn request<'a>(&'a self, input: &'a Input) -> Request<'a> {
        Request { is_fresh: self.is_fresh, ..Request::new(input, self.expected()) }
    }

    pub fn hardships(&self) -> Hardships {
        self.judge.hardships.of(self.subject.role())
    }

    pub fn ignored(&self, reading: &Reading) -> Ignored {
        let mode_bits = self.judge.model.bounds(&reading.dialect).unjudged_mode_bits;
        Ignored { mode_bits, ..self.judge.ignored }
    }

    fn single_run(&self) -> Result<Judgement, Halt> {
        let wants_log = self.hardships().power_cuts;
        let Attempt { answer, stderr, left, .. } =
            self.subject.attempt(Request { wants_log, ..self.request(&self.trial.input) })?;
        let mut verdict = self.verdict(&answer, &stderr)?;
        if let (Answer::Edited { replies, image, log: Some(log) }, Some(start)) =
            (&answer, self.reading.filter(|_| wants_log && is_excusable(&verdict)))
        {
            add(&mut verdict, self.under_power_cuts(&self.session(start, replies), image, log)?);
        }
        if let (Verdict::Failed(Failure { runaway: false, .. }), Some(tree)) =
            (&verdict, self.expected())
            && let Some(reason) = self.subject.excuse(tree)?
        {
            verdict = Verdict::Skipped(reason);
        }
        let left = match answer {
            Answer::Image(image) | Answer::Edited { image, .. } => Some(image),
            _ => left,
        };
        let entries = self.entries();
        let asks_nothing = match self.subject.role() {
            Role::Driver => self.trial.input.operations().is_empty(),
            Role::Reader | Role::Extractor | Role::Loader => entries == 0,
            Role::Writer | Role::Formatter => false,
        };
        Ok(Judgement { verdict, stderr, left, asks_nothing, entries })
    }

    pub fn expected(&self) -> Option<&Tree> {
        self.reading.map(|reading| &reading.tree)
    }

    pub fn entries(&self) -> usize {
        match &self.trial.input {
            Input::Tree(tree) => tree.len(),
            _ => self.expected().map_or(0, Tree::len),
        }
    }

    pub fn pins(&self) -> Dialect {
        self.judge.pins_with(&self.trial.dialect)
    }

    fn verdict(&self, answer: &Answer, stderr: &[u8]) -> Result<Verdict, Halt> {
        let skipped = |reason: &str| Ok(Verdict::Skipped(reason.into()));
        let outcome = match (answer, &self.trial.input, self.reading) {
            (Answer::Broke(failure), ..) => Err(failure.clone()),
            (Answer::Unsupported, ..) => return skipped(UNSUPPORTED),
            (Answer::Inapplicable(reason), ..) => return skipped(reason),
            (_, Input::Tree(tree), _) => self.on_tree(answer, tree, stderr),
            (_, Input::Drive(drive), _) => self.on_drive(answer, drive, stderr)?,
            (_, _, Some(reading)) => self.on_sound_image(answer, reading, stderr),
            _ if self.trial.group == Group::Damaged || matches!(answer, Answer::Refused) => Ok(()),
            _ if self.judge.ignored.contents => return skipped("contents are not judged"),
            _ => Err(self.missed_error()),
        };
        let did_nothing = matches!(answer, Answer::Edited { replies, .. }
            if replies.contains(&Reply::Unsupported) && !replies.contains(&Reply::Ok));
        match outcome {
            Err(failure) => Ok(Verdict::Failed(failure)),
            Ok(()) if did_nothing => skipped("its operations are unsupported"),
            Ok(()) => Ok(Verdict::Passed),
        }
    }

    fn missed_error(&self) -> Failure {
        let failure =
            Failure::new("accepts an image with errors").contrasting("status 65", "status 0");
        let image = self.trial.input.image().unwrap_or_default();
        let flaw = self.judge.model.decode(image, &self.pins()).err();
        flaw.into_iter().fold(failure, |failure, flaw| failure.with("error", flaw))
    }

    fn on_sound_image(
        &self,
        answer: &Answer,
        reading: &Reading,
        stderr: &[u8],
    ) -> Result<(), Failure> {
        let (model, ignored) = (self.judge.model, self.ignored(reading));
        match answer {
            Answer::Garbled(failure) => Err(failure.clone()),
            Answer::Tree(tree) if self.subject.uses_host_directory() => {
                let executable = model.bounds(&reading.dialect).executable_bit;
                let executable = executable.filter(|_| self.subject.shows_modes());
                compare::on_host(&reading.tree, tree, executable, ignored)
            }
            Answer::Tree(tree) => compare::everything(&reading.tree, tree, ignored),
            Answer::Edited { replies, image, .. } => self.on_edit(reading, replies, image),
            _ => Err(refusal("an image without errors", stderr)),
        }
    }
}

/// Whether it is worth seeing what happens when the hardware fails too.
fn is_excusable(verdict: &Verdict) -> bool {
    matches!(verdict, Verdict::Passed | Verdict::Failed(Failure { optional: true, .. }))
}

/// Keeps the worse of an excusable `verdict` and a `further` one.
fn add(verdict: &mut Verdict, mut further: Verdict) {
    if let Verdict::Failed(failure) = &mut further {
        failure.takes_hardship = true;
    }
    if matches!(verdict, Verdict::Passed) || !is_excusable(&further) {
        *verdict = further;
    }
}

/// Why a case is skipped for a subject that says so itself.
pub(super) const UNSUPPORTED: &str = "unsupported (status 77)";

pub(super) fn refusal(what: &str, stderr: &[u8]) -> Failure {
    Failure::new(format!("refuses {what}")).contrasting("status 0", "status 65").signed(stderr)
}
