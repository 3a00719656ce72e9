//! What a format offers to a repair: explanations of the damage, and a last resort.

use std::fmt::{self, Display};

use super::bytes::differing_bits;
use super::{EntryId, Field, Problem, ProblemKey, Problems, Rule, ScanOptions, Severity};
use crate::dialect::Dialect;
use crate::patch::{Workspace, Write};
use crate::tree::TreePath;

/// How sure a repair is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Grade {
    /// Loses nothing and guesses nothing.
    Exact,
    /// The best explanation of the evidence. It loses nothing.
    Inferred,
    /// Gives up something that could not be put back.
    Lossy,
}

impl Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Inferred => "inferred",
            Self::Lossy => "lossy",
        })
    }
}

/// The repairing half of a scan. Methods that take `bytes` expect the bytes that were scanned.
pub(crate) trait Repairable {
    /// The part of the dialect that the damage leaves in no doubt. A repair must keep it.
    fn settled(&self) -> Dialect;

    /// The other readings of the image that `options` allow, and that are about as likely.
    fn rivals(&self, _bytes: &[u8], _options: &ScanOptions) -> Vec<Rival> {
        Vec::new()
    }

    /// Guesses at what `problem`'s bytes held before the damage. The engine tries each.
    fn candidates(&self, bytes: &[u8], problem: &Problem) -> Vec<Candidate>;

    /// What one call of [`Repairable::candidates`] and one whole scan cost, as repair effort.
    fn costs(&self) -> Costs;

    /// How much should have an owner and has none. A candidate that lowers it makes progress.
    fn residue(&self) -> u64 {
        0
    }

    /// How unlike a writer's work the image looks. It ranks candidates that leave equal errors.
    fn oddness(&self, _bytes: &[u8]) -> u64 {
        0
    }

    /// Whether the image, which has no errors now, holds data that looks as if it were lost.
    fn has_leftovers(&self, _bytes: &[u8]) -> bool {
        false
    }

    /// Takes the next step of last resort. It is called on a new scan until it records none.
    fn mend(&self, mender: &mut Mender<'_, '_>);
}

/// Another way to read an image.
#[derive(Clone, Debug)]
pub(crate) struct Rival {
    /// The pins that choose it.
    pub dialect: Dialect,
    /// What it finds in the root directory.
    pub entries: Vec<TreePath>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Costs {
    pub candidates: u64,
    pub scan: u64,
}

/// Weights for the evidence against a candidate.
pub(crate) mod doubt {
    /// Decides between two that are otherwise alike.
    pub const SLIGHT: u32 = 4;
    /// As much as a new warning, or as changing more than one bit.
    pub const FAIR: u32 = 8;
    /// More than changing several bits.
    pub const STRONG: u32 = 12;
    /// More than all other evidence.
    pub const DECISIVE: u32 = 32;
}

/// A guess at what some bytes held before the damage.
#[derive(Clone, Debug)]
pub(crate) struct Candidate {
    pub writes: Vec<Write>,
    pub action: String,
    pub grade: Grade,
    /// The bits that it changes.
    pub bits: u32,
    /// Evidence against it; see [`doubt`].
    pub doubt: u32,
    /// Entries whose contents depend on this guess.
    pub touches: Vec<EntryId>,
    /// Whether so much speaks for it that, among several faults, it goes first.
    pub clear: bool,
    /// Whether it is credible only if it leaves no errors at all.
    pub must_finish: bool,
}

impl Candidate {
    pub fn new(bytes: &[u8], writes: Vec<Write>, action: impl Display) -> Self {
        let bits =
            writes.iter().map(|write| differing_bits(&bytes[write.range()], &write.bytes)).sum();
        Self {
            writes,
            action: action.to_string(),
            grade: Grade::Inferred,
            bits,
            doubt: 0,
            touches: Vec::new(),
            clear: false,
            must_finish: false,
        }
    }

    /// The guess that `field` held `value`.
    pub fn set(bytes: &[u8], field: Field, value: u64) -> Self {
        let action = format_args!(
            "change {} at byte 0x{:x} from {} to {value}",
            field.name,
            field.offset,
            field.get(bytes)
        );
        Self::new(bytes, vec![field.write(bytes, value)], action).touching(field.owner)
    }

    /// The guess that `field` held these bytes.
    pub fn restore(bytes: &[u8], field: Field, value: &[u8], action: impl Display) -> Self {
        Self::new(bytes, vec![Write { offset: field.offset, bytes: value.to_vec() }], action)
    }

    pub fn touching(mut self, entries: impl IntoIterator<Item = EntryId>) -> Self {
        self.touches.extend(entries);
        self
    }

    pub fn doubted(self, doubt: u32) -> Self {
        Self { doubt: self.doubt + doubt, ..self }
    }

    pub fn exact(self) -> Self {
        Self { grade: Grade::Exact, touches: Vec::new(), ..self }
    }

    pub fn clear_if(self, clear: bool) -> Self {
        Self { clear, ..self }
    }

    pub fn only_if_complete(self) -> Self {
        self.only_if_complete_when(true)
    }

    pub fn only_if_complete_when(self, must_finish: bool) -> Self {
        Self { must_finish, ..self }
    }
}

/// What a step of last resort may have changed.
#[derive(Clone, Debug)]
pub(crate) enum Touched {
    Entry(EntryId),
    New(TreePath),
}

/// One thing that was done about one problem.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub problem: ProblemKey,
    pub action: String,
    pub grade: Grade,
}

/// How far a last resort may go.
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

/// The image during a step of last resort, and the record of what is done to it.
pub(crate) struct Mender<'a, 'w> {
    pub image: &'a mut Workspace<'w>,
    pub leeway: Leeway,
    /// Whether breaking a rule counts as an error in this run.
    pub counts: &'a dyn Fn(&'static Rule) -> bool,
    pub steps: Vec<Step>,
    pub touched: Vec<Touched>,
    pub obstacles: Vec<(ProblemKey, &'static str)>,
}

/// One kind of last resort.
pub(crate) type Stage<S> = fn(&S, &mut Mender<'_, '_>);

impl Mender<'_, '_> {
    /// Why a repair that needs more room than there is stays undone, and what would help.
    pub fn no_room(&self) -> &'static str {
        match self.leeway.grow_to {
            0 => {
                "there is no room for the repair; write a larger copy with -y -o OUT, or take the files with `fsvet extract --salvage`"
            }
            _ => {
                "there is no room for the repair, even in a copy; take the files with `fsvet extract --salvage`"
            }
        }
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
        self.steps.push(Step { problem: problem.key(), action, grade });
    }

    /// Stores `value` in `field`, as the repair of `problem`.
    pub fn set(&mut self, problem: &Problem, grade: Grade, field: Field, value: u64) {
        field.store(self.image, value);
        self.record(problem, grade, format_args!("set {} to {value}", field.name));
    }

    /// Notes that an entry's contents or name may no longer be what was stored.
    pub fn touch(&mut self, entry: EntryId) {
        self.touched.push(Touched::Entry(entry));
    }

    pub fn give_up(&mut self, problem: &Problem, why: &'static str) {
        self.obstacles.push((problem.key(), why));
    }
}
