//! What a scan records as it goes.

use std::fmt::Display;
use std::ops::Range;

use super::{EntryId, Rule, Severity, Unreadable};

/// One broken rule at one place.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub rule: &'static Rule,
    pub range: Range<usize>,
    pub entry: Option<EntryId>,
    /// A first line, then any lines of detail. Empty past the limit for the rule.
    pub message: String,
}

/// Identifies a problem from one scan to the next.
pub(crate) type ProblemKey = (&'static str, usize);

impl Problem {
    pub fn key(&self) -> ProblemKey {
        (self.rule.name, self.range.start)
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} [{}]",
            self.message.lines().next().unwrap_or("it breaks a rule"),
            self.rule.name
        )
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Problems {
    list: Vec<Problem>,
    counts: Vec<(&'static Rule, usize)>,
    /// By severity.
    totals: [usize; 3],
    described_per_rule: usize,
}

impl Problems {
    pub fn new(described_per_rule: usize) -> Self {
        Self { described_per_rule, ..Self::default() }
    }

    /// Records a problem. `message` is only rendered while the rule is under its limit.
    pub fn add(
        &mut self,
        rule: &'static Rule,
        range: Range<usize>,
        entry: Option<EntryId>,
        message: impl Display,
    ) {
        self.record(rule, range, entry, &message);
    }

    #[cold]
    fn record(
        &mut self,
        rule: &'static Rule,
        range: Range<usize>,
        entry: Option<EntryId>,
        message: &dyn Display,
    ) {
        /// Problems seldom come alone.
        const AT_FIRST: usize = 12;
        if self.list.is_empty() {
            (self.list, self.counts) = (Vec::with_capacity(AT_FIRST), Vec::with_capacity(AT_FIRST));
        }
        let known = self.counts.iter().position(|&(counted, _)| counted == rule);
        let index = known.unwrap_or_else(|| {
            self.counts.push((rule, 0));
            self.counts.len() - 1
        });
        self.counts[index].1 += 1;
        self.totals[rule.severity as usize] += 1;
        let described = self.counts[index].1 <= self.described_per_rule;
        let message = if described { message.to_string() } else { String::new() };
        self.list.push(Problem { rule, range, entry, message });
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Problem> {
        self.list.iter()
    }

    pub fn of(&self, rule: &'static Rule) -> impl Iterator<Item = &Problem> {
        self.iter().filter(move |problem| problem.rule == rule)
    }

    /// Each rule that is broken, and how often.
    pub fn by_rule(&self) -> &[(&'static Rule, usize)] {
        &self.counts
    }

    pub fn has(&self, rule: &'static Rule) -> bool {
        self.counts.iter().any(|&(counted, _)| counted == rule)
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.totals[severity as usize]
    }

    pub fn errors(&self) -> impl Iterator<Item = &Problem> {
        self.iter().filter(|problem| problem.rule.severity == Severity::Error)
    }

    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }

    /// Errors, then warnings: of two dialects that fit, the one with less wins.
    pub fn badness(&self) -> (usize, usize) {
        (self.count(Severity::Error), self.count(Severity::Warning))
    }
}

/// The reading of an image with the fewest errors, then the fewest warnings, then the earliest.
/// A reading that passes a limit fails the scan, unless another has no errors.
pub(crate) fn best_reading<T>(
    readings: impl Iterator<Item = Result<T, Unreadable>>,
    problems: impl Fn(&T) -> &Problems,
) -> Result<Option<T>, Unreadable> {
    let mut best: Option<T> = None;
    let mut failure = None;
    for reading in readings {
        match reading {
            Ok(reading) if problems(&reading).badness() == (0, 0) => return Ok(Some(reading)),
            Ok(reading)
                if best
                    .as_ref()
                    .is_none_or(|best| problems(&reading).badness() < problems(best).badness()) =>
            {
                best = Some(reading)
            }
            Ok(_) => {}
            Err(error) => failure = Some(error),
        }
    }
    match failure {
        Some(error) if best.as_ref().is_none_or(|best| problems(best).has_errors()) => Err(error),
        _ => Ok(best),
    }
}
