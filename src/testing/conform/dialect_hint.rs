//! Finds the dialect options that suit a failing subject better, by trying the cases again.
//!
//! A reader that expects packed structures just fails, and nothing in its answer says why. So a
//! sample of the failed cases is run under each set of options, and all valid cases under those
//! that cured some of the sample, the best first. Options are named if they cure every failure of
//! one cause and break nothing, or if clearly more cases pass: a real program has bugs in its own
//! dialect too.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use super::case::{Case, Group, Role};
use super::case_runner::CaseRunner;
use super::conclusion::DialectHint;
use super::judge::{FREE_KEYS, Judge, Verdict};
use super::results::{self, Record};
use super::subject::{Halt, Subject};
use crate::base::dialect::Dialect;
use crate::base::order::Order;

/// No further dialect is sampled after this long, and then none is tried in full after as long again.
const PATIENCE: Duration = Duration::from_secs(10);

/// A sample has the simplest case of this many causes, and twice as many spread over all failures.
const SAMPLED_CAUSES: usize = 4;

/// One compiler decides all of these at once, so they are tried in every combination.
const ABI_KEYS: [&str; 3] = ["endian", "lba", "layout"];

/// Notes in `records` the options that cure them, and gives those under which most cases pass.
pub(crate) fn suggest(
    runner: &CaseRunner,
    subject: &dyn Subject,
    records: &mut [Record],
) -> Result<Option<DialectHint>, Halt> {
    let sample = sample(&open_causes(records));
    if sample.is_empty() || shows_its_dialect(subject.role()) {
        return Ok(None);
    }
    let (has_time, mut promising) = (patience(), Vec::new());
    for options in alternatives(&runner.judge).into_iter().take_while(|_| has_time()) {
        let retrial = Retrial::new(runner, subject, options);
        promising.push((retrial.cures_among(&sample)?, retrial));
    }
    promising.retain(|&(cures, _)| cures > 0);
    promising.order_by_key(|&(cures, _)| Reverse(cures));

    let (has_time, mut best) = (patience(), None);
    for (_, retrial) in promising {
        if open_causes(records).is_empty() || !has_time() {
            break;
        }
        let hint = retrial.run(records, best.as_ref())?;
        best = hint.or(best);
    }
    Ok(best)
}

/// Tells whether [`PATIENCE`] still lasts. WebAssembly may have no clock, so there it always does.
fn patience() -> impl Fn() -> bool {
    let started = (!cfg!(target_family = "wasm")).then(Instant::now);
    move || started.is_none_or(|started| started.elapsed() < PATIENCE)
}

/// An image that it made shows its dialect, so the judge has named that already.
pub(crate) fn shows_its_dialect(role: Role) -> bool {
    matches!(role, Role::Writer | Role::Formatter)
}

pub(crate) fn valid_cases(runner: &CaseRunner, subject: &dyn Subject) -> Vec<Case> {
    let mut cases = runner.cases(subject.role());
    cases.retain(|case| case.group == Group::Valid);
    cases
}

/// The valid cases that failed and that no options are known to cure, by cause.
fn open_causes(records: &[Record]) -> Vec<Vec<Case>> {
    let is_open = |record: &&Record| {
        record.case.group == Group::Valid
            && record.has_failed()
            && record.failure().is_some_and(|it| !it.runaway && !it.is_fleeting)
    };
    let mut causes = results::by_cause(records.iter().filter(is_open));
    causes.retain(|alike| {
        alike.iter().any(|it| it.failure().is_some_and(|it| it.accepted_by.is_none()))
    });
    causes.iter().map(|alike| alike.iter().map(|record| record.case.clone()).collect()).collect()
}

fn sample(causes: &[Vec<Case>]) -> Vec<Case> {
    let simplest = causes.iter().take(SAMPLED_CAUSES).filter_map(|alike| alike.first());
    let others: Vec<&Case> = causes.iter().flat_map(|alike| alike.iter().skip(1)).collect();
    let stride = others.len().div_ceil(2 * SAMPLED_CAUSES).max(1);
    simplest.chain(others.into_iter().step_by(stride)).cloned().collect()
}

/// A sign test: if each change were the toss of a coin, this would be two standard deviations.
fn is_clear_gain(cured: usize, broken: usize) -> bool {
    cured.saturating_sub(broken).pow(2) > 4 * (cured + broken)
}

/// Sets of options that the user has not given, the smallest first.
fn alternatives(judge: &Judge) -> Vec<Dialect> {
    let (mut singles, mut combined) = (Vec::new(), vec![Dialect::new()]);
    for key in judge.generator.keys() {
        if judge.given.get(key.name).is_some() || FREE_KEYS.contains(&key.name) {
            continue;
        }
        // A key that images state varies, so what may help is to pin it to its default.
        let mut values = key.values.to_vec();
        values.retain(|&value| (value == key.values[0]) == key.stated);
        values.sort_unstable();
        values.dedup();
        let with_key = |options: &Dialect| -> Vec<Dialect> {
            values.iter().map(|value| options.clone().with(key.name, value)).collect()
        };
        if ABI_KEYS.contains(&key.name) {
            combined.extend(combined.iter().flat_map(with_key).collect::<Vec<_>>());
        } else {
            singles.extend(with_key(&Dialect::new()));
        }
    }
    let mut all: Vec<Dialect> = combined.into_iter().skip(1).chain(singles).collect();
    all.retain(|options| {
        options.get("layout") != Some("i386") || judge.given.get("lba") != Some("28")
    });
    all.order_by_key(|options| options.iter().count());
    all
}

/// `None` if `records` has no such case.
fn is_right(records: &[Record], case: &Case) -> Option<bool> {
    records.iter().find(|record| record.case.name == case.name).map(Record::is_valid_and_right)
}

/// The run's cases under other options.
struct Retrial<'a> {
    runner: CaseRunner,
    subject: &'a dyn Subject,
    options: Dialect,
    cases: Vec<Case>,
    /// The options only pin what images state themselves, which leaves some cases out.
    only_narrows: bool,
}

impl<'a> Retrial<'a> {
    fn new(runner: &CaseRunner, subject: &'a dyn Subject, options: Dialect) -> Self {
        let fixed = &runner.judge.dialect;
        let only_narrows = options.iter().all(|(key, _)| fixed.get(key).is_none());
        let mut runner = runner.clone();
        runner.judge = runner.judge.with_options(&options);
        Self { cases: valid_cases(&runner, subject), runner, subject, options, only_narrows }
    }

    fn cures_among(&self, sample: &[Case]) -> Result<usize, Halt> {
        let mut cases = self.cases.clone();
        cases.retain(|case| sample.iter().any(|old| old.name == case.name));
        let after = self.runner.run_cases(self.subject, &cases, &|_, _| Ok(()))?;
        Ok(sample.iter().filter(|case| self.cures(case, &after)).count())
    }

    fn cures(&self, case: &Case, after: &[Record]) -> bool {
        is_right(after, case).unwrap_or(self.excludes(case))
    }

    /// Runs all cases and marks the cured ones in `before`. Gives a hint if it beats `best`.
    fn run(
        &self,
        before: &mut [Record],
        best: Option<&DialectHint>,
    ) -> Result<Option<DialectHint>, Halt> {
        let after = self.runner.run_cases(self.subject, &self.cases, &|_, _| Ok(()))?;
        if after.len() < self.cases.len() {
            return Ok(None);
        }
        let changed = |from: &[Record], to: &[Record]| {
            let failed = from.iter().filter(|record| record.has_failed());
            failed.filter(|record| is_right(to, &record.case) == Some(true)).count()
        };
        let (gained, broken) = (changed(before, &after), changed(&after, before));
        let passed =
            |records: &[Record]| records.iter().filter(|it| it.is_valid_and_right()).count();
        let hint = DialectHint {
            role: self.subject.role(),
            options: self.options.clone(),
            passed_without: passed(before),
            passed_with: passed(&after),
        };
        let is_best = is_clear_gain(gained, broken)
            && hint.passed_with > best.map_or(hint.passed_without, |best| best.passed_with);

        let mut causes = open_causes(before);
        let is_gone = |alike: &[Case]| broken == 0 && alike.iter().all(|it| self.cures(it, &after));
        causes.retain(|alike| is_best || is_gone(alike));
        for case in causes.iter().flatten().filter(|case| self.cures(case, &after)) {
            let record = before.iter_mut().find(|record| record.case.name == case.name);
            if let Some(Verdict::Failed(failure)) = record.map(|it| &mut it.judgement.verdict) {
                failure.accepted_by = Some(self.options.clone());
                failure.against_ruling |= !self.only_narrows;
            }
        }
        Ok(is_best.then_some(hint))
    }

    /// Whether `case` probes a value that the options rule out.
    fn excludes(&self, case: &Case) -> bool {
        let clashes = |(key, value)| self.options.get(key).is_some_and(|pin| pin != value);
        case.dialect.iter().any(clashes)
    }
}
