//! The fallback: what is done about damage that nothing explains.

use std::fmt::Display;

use super::{
    ContentEvidence, EntryId, Field, Grade, Problem, ProblemKey, Problems, Rule, Severity, Unknown,
};
use crate::base::patch::{Workspace, Write};
use crate::base::tree::TreePath;

/// What a step of the fallback may have changed.
#[derive(Clone, Debug)]
pub(crate) enum Touched {
    Entry(EntryId),
    New(TreePath),
    /// The path may lead to another file than it did, which no checksum rules out.
    Mistakable(TreePath),
}

/// One thing that was done about one problem.
#[derive(Clone, Debug)]
pub(crate) struct FallbackStep {
    pub problem: ProblemKey,
    pub action: String,
    pub grade: Grade,
}

/// Why a repair is not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    NoRoom,
    NoRoomInACopy,
    OutOfEffort,
    UnknownDialect,
    WouldBeMisread,
    TwoReadings,
    UnknownVersion,
    UnreadableByteOrder,
    OnlyAHeader,
    FailsItsChecksum,
    DataCutOff,
    UnsoundFreeList,
    UnsoundRoot,
}

impl Obstacle {
    /// As a sentence for the report, with what would help.
    pub fn reason(self) -> &'static str {
        match self {
            Self::NoRoom => {
                "there is no room for the repair; write a larger copy with -y -o OUT, or take the files with `fsvet extract --salvage`"
            }
            Self::NoRoomInACopy => {
                "there is no room for the repair, even in a copy; take the files with `fsvet extract --salvage`"
            }
            Self::OutOfEffort => {
                "the search for the damage reached its limit; raise it with --repair-effort, or go on to the last resort with --force"
            }
            Self::UnknownDialect => {
                "the image may follow an unknown dialect; --force repairs it all the same"
            }
            Self::WouldBeMisread => {
                "the repaired image would be taken for another dialect; to repair it all the same, pin the dialect that -v shows"
            }
            Self::TwoReadings => {
                "the image can be read in two ways, and a repair could lose the files of the other; pin the dialect, or go on with --force"
            }
            Self::UnknownVersion => {
                "an image of an unknown version is only repaired if all the rest is sound, or with --force"
            }
            Self::UnreadableByteOrder => "nothing can be read in this byte order",
            Self::OnlyAHeader => "nothing is left of the image but the start of its header",
            Self::FailsItsChecksum => {
                "nothing explains the damage to this file; --restamp accepts what is left of it and stores a new checksum"
            }
            Self::DataCutOff => {
                "the image ends before data that is in use; --restamp keeps what is left"
            }
            Self::UnsoundFreeList => "the repair needs a sound free list and nextFreeBlock",
            Self::UnsoundRoot => "the repair needs a sound root directory",
        }
    }
}

/// How far the fallback may go.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Leeway {
    pub restamp: bool,
    pub force: bool,
    /// The result is only read, so files that share bytes need no copies.
    pub reading_only: bool,
    /// The image may grow to this many bytes.
    pub grow_to: usize,
    /// Space past this many bytes is not to be taken: a repair may have guessed that the file
    /// system reaches further, but its header did not say so.
    pub own_bytes: usize,
}

/// The image during a step of the fallback, and the record of what is done to it.
pub(crate) struct Mender<'a, 'w> {
    pub image: &'a mut Workspace<'w>,
    pub leeway: Leeway,
    pub contents: &'a dyn ContentEvidence,
    pub unknown: &'a Unknown,
    /// Whether breaking a rule counts as an error in this run.
    pub counts: &'a dyn Fn(&'static Rule) -> bool,
    pub steps: Vec<FallbackStep>,
    pub touched: Vec<Touched>,
    pub obstacles: Vec<(ProblemKey, Obstacle)>,
}

/// One kind of step.
pub(crate) type Stage<S> = fn(&S, &mut Mender<'_, '_>);

impl Mender<'_, '_> {
    pub fn no_room(&self) -> Obstacle {
        if self.leeway.grow_to == 0 { Obstacle::NoRoom } else { Obstacle::NoRoomInACopy }
    }

    /// Runs `stages` in order, up to the first that does something.
    pub fn first_of<S>(&mut self, scan: &S, stages: &[Stage<S>]) {
        for stage in stages {
            if self.steps.is_empty() {
                stage(scan, self);
            }
        }
    }

    /// The problems that break one of `rules` and are to be repaired.
    pub fn wanted<'p>(&self, problems: &'p Problems, rules: &[&'static Rule]) -> Vec<&'p Problem> {
        problems
            .iter()
            .filter(|problem| rules.contains(&problem.rule) && (self.counts)(problem.rule))
            .collect()
    }

    /// Like [`Mender::wanted`], for rules that concern an entry.
    pub fn wanted_entries<'p>(
        &self,
        problems: &'p Problems,
        rules: &[&'static Rule],
    ) -> Vec<(&'p Problem, EntryId)> {
        self.wanted(problems, rules)
            .into_iter()
            .filter_map(|problem| Some((problem, problem.entry?)))
            .collect()
    }

    /// Whether anything worse than a warning is still to be repaired.
    pub fn has_errors(&self, problems: &Problems) -> bool {
        problems
            .by_rule()
            .iter()
            .any(|&(rule, _)| rule.severity == Severity::Error && (self.counts)(rule))
    }

    pub fn record(&mut self, problem: &Problem, grade: Grade, action: impl Display) {
        // A problem past the limit for its rule is not shown, and neither is its repair.
        let action = if problem.message.is_empty() { String::new() } else { action.to_string() };
        self.steps.push(FallbackStep { problem: problem.key(), action, grade });
    }

    /// Stores `value` in `field`, as the repair of `problem`.
    pub fn set(&mut self, problem: &Problem, grade: Grade, field: Field, value: u64) {
        field.store(self.image, value);
        self.record(problem, grade, format_args!("set {} to {value}", field.name));
    }

    /// Makes the `writes` that put back a lost header, as the repair of `problem`.
    pub fn restore(&mut self, problem: &Problem, writes: &[Write], action: impl Display) {
        writes.iter().for_each(|write| self.image.write(write.offset, &write.bytes));
        self.record(problem, Grade::Inferred, action);
    }

    /// Notes that an entry's contents or name may no longer be what was stored.
    pub fn touch(&mut self, entry: EntryId) {
        self.touched.push(Touched::Entry(entry));
    }

    pub fn give_up(&mut self, problem: &Problem, why: Obstacle) {
        self.obstacles.push((problem.key(), why));
    }
}
