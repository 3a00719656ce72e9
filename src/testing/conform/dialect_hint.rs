//! Finds the dialect options that suit a failing subject better, by trying the cases again.
//!
//! A reader that expects packed structures just fails, and nothing in its answer says why. So a
//! sample of the failed cases is run under each set of options, and all valid cases under those
//! that cured some of the sample, the best first. Options are named if they cure every failure of
//! one cause and break nothing, or if clearly more cases pass: a real program has bugs in its own
//! dialect too. If failures are left under the best options, further ones are tried on top of those.

use std::cmp::Reverse;
use std::io;
use std::time::{Duration, Instant};

use super::case::{Case, Group, Role};
use super::case_runner::CaseRunner;
use super::conclusion::DialectHint;
use super::failure::Failure;
use super::filter::Filter;
use super::hardships::Hardships;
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

/// The value that waives a check. It would cure a plain bug too, so it excuses no failure.
const WAIVER: &str = "ignored";

/// Enough cases to show a clear gain.
const CASES_FOR_A_FUZZER: usize = 30;

/// Notes in `records` the options that cure them, and gives those under which most cases pass.
pub(crate) fn suggest(
    runner: &CaseRunner,
    subject: &dyn Subject,
    records: &mut [Record],
) -> Result<Option<DialectHint>, Halt> {
    let (mut base, mut left, mut best) = (Dialect::new(), open_causes(records), None);
    let may_go_on = patience();
    while !left.is_empty() && !open_causes(records).is_empty() && may_go_on() {
        let (sample, has_time, mut promising) = (sample(&left), patience(), Vec::new());
        let judge = runner.judge.clone().with_options(&base);
        // There are many guesses, so each gets only the simplest cases.
        let few = &sample[..sample.len().min(SAMPLED_CAUSES)];
        let likely = alternatives(&judge, subject.role()).into_iter().map(|it| (it, &sample[..]));
        let further = likely.chain(guesses(&judge).map(|it| (it, few)));
        for (options, cases) in further.take_while(|_| has_time()) {
            let retrial = Retrial::new(runner, subject, options.overlaid(&base));
            let cures = retrial.cures_among(cases)?;
            promising.push((cures, retrial));
            if cures == sample.len() {
                break;
            }
        }
        promising.retain(|&(cures, _)| cures > 0);
        promising.order_by_key(|&(cures, _)| Reverse(cures));

        let (has_time, before) = (patience(), left.concat().len());
        for (_, retrial) in promising {
            if open_causes(records).is_empty() || !has_time() {
                break;
            }
            let Some(after) = retrial.run()? else { continue };
            best = retrial.compare(records, &after, best.as_ref()).or(best);
            let still = causes(&after, &|_| true);
            if still.concat().len() < left.concat().len() {
                (base, left) = (retrial.options, still);
            }
        }
        if left.concat().len() == before {
            break;
        }
    }
    Ok(best)
}

/// The same after a fuzzer has found failures. That takes some of the suite's cases: they are alike
/// in every dialect, and generated inputs are not.
pub(crate) fn search(
    runner: &CaseRunner,
    subject: &dyn Subject,
) -> Result<Option<DialectHint>, Halt> {
    let all = valid_cases(runner, subject);
    let stride = all.len().div_ceil(CASES_FOR_A_FUZZER).max(1);
    let cases: Vec<Case> = all.into_iter().step_by(stride).collect();
    let names = Filter::new(cases.iter().map(|case| &case.name)).map_err(io::Error::other)?;
    let runner = CaseRunner { filter: names, ..runner.clone() };
    let mut records = runner.run_cases(subject, &cases, &|_, _| Ok(()))?;
    suggest(&runner, subject, &mut records)
}

/// Tells whether [`PATIENCE`] still lasts. WebAssembly may have no clock, so there it always does.
fn patience() -> impl Fn() -> bool {
    let started = (!cfg!(target_family = "wasm")).then(Instant::now);
    move || started.is_none_or(|started| started.elapsed() < PATIENCE)
}

fn valid_cases(runner: &CaseRunner, subject: &dyn Subject) -> Vec<Case> {
    let mut cases = runner.cases(subject.role());
    cases.retain(|case| case.group == Group::Valid);
    cases
}

/// The valid cases that failed, by cause, for each cause with a `wanted` failure.
fn causes(records: &[Record], wanted: &dyn Fn(&Failure) -> bool) -> Vec<Vec<Case>> {
    let is_open = |record: &Record| {
        record.case.group == Group::Valid
            && record.has_failed()
            && record.failure().is_some_and(Failure::may_be_of_a_dialect)
    };
    let mut causes = results::by_cause(records, &is_open);
    causes.retain(|alike| alike.iter().any(|it| it.failure().is_some_and(wanted)));
    causes.iter().map(|alike| alike.iter().map(|record| record.case.clone()).collect()).collect()
}

/// Those that no options are known to cure.
fn open_causes(records: &[Record]) -> Vec<Vec<Case>> {
    causes(records, &|failure| failure.accepted_by.is_none())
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
fn alternatives(judge: &Judge, role: Role) -> Vec<Dialect> {
    let (mut singles, mut combined) = (Vec::new(), vec![Dialect::new()]);
    // An image that the program made shows these keys, so the judge has named them already.
    let builds = matches!(role, Role::Writer | Role::Formatter);
    for key in judge.generator.keys().iter().filter(|_| !builds) {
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

fn guesses(judge: &Judge) -> impl Iterator<Item = Dialect> {
    let open = judge.generator.guesses().iter().filter(|(key, _)| judge.given.get(key).is_none());
    open.flat_map(|(key, values)| values.iter().map(|value| Dialect::new().with(key, value)))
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
    /// Whether any image can follow the options.
    has_images: bool,
}

impl<'a> Retrial<'a> {
    fn new(runner: &CaseRunner, subject: &'a dyn Subject, options: Dialect) -> Self {
        let fixed = &runner.judge.dialect;
        let only_narrows = options.iter().all(|(key, _)| fixed.get(key).is_none());
        let mut runner = runner.clone();
        runner.judge =
            Judge { hardships: Hardships::default(), ..runner.judge }.with_options(&options);
        let has_images =
            Judge::new(runner.judge.format(), runner.judge.given.clone(), false).is_ok();
        let cases = valid_cases(&runner, subject);
        Self { cases, runner, subject, options, only_narrows, has_images }
    }

    fn cures_among(&self, sample: &[Case]) -> Result<usize, Halt> {
        let mut cases = self.cases.clone();
        cases.retain(|case| sample.iter().any(|old| old.name == case.name));
        let after = self.runner.run_cases(self.subject, &cases, &|_, _| Ok(()))?;
        Ok(sample.iter().filter(|case| self.cures(case, &after)).count())
    }

    fn cures(&self, case: &Case, after: &[Record]) -> bool {
        // A case that is gone probes what the options rule out.
        is_right(after, case).unwrap_or(self.has_images)
    }

    /// Runs all cases. `None` if the subject had to be given up on.
    fn run(&self) -> Result<Option<Vec<Record>>, Halt> {
        let after = self.runner.run_cases(self.subject, &self.cases, &|_, _| Ok(()))?;
        Ok((after.len() == self.cases.len()).then_some(after))
    }

    /// Marks the cured cases in `before`. Gives a hint if it beats `best`.
    fn compare(
        &self,
        before: &mut [Record],
        after: &[Record],
        best: Option<&DialectHint>,
    ) -> Option<DialectHint> {
        let changed = |from: &[Record], to: &[Record]| {
            let failed = from.iter().filter(|record| record.has_failed());
            failed.filter(|record| is_right(to, &record.case) == Some(true)).count()
        };
        let (gained, broken) = (changed(before, after), changed(after, before));
        let passed =
            |records: &[Record]| records.iter().filter(|it| it.is_valid_and_right()).count();
        let hint = DialectHint {
            role: self.subject.role(),
            options: self.options.clone(),
            passed_without: passed(before),
            passed_with: passed(after),
        };
        let is_best = is_clear_gain(gained, broken)
            && hint.passed_with > best.map_or(hint.passed_without, |best| best.passed_with);

        let mut causes = open_causes(before);
        let is_gone = |alike: &[Case]| broken == 0 && alike.iter().all(|it| self.cures(it, after));
        let waives = self.options.iter().any(|(_, value)| value == WAIVER);
        causes.retain(|alike| !waives && (is_best || is_gone(alike)));
        for case in causes.iter().flatten().filter(|case| self.cures(case, after)) {
            let record = before.iter_mut().find(|record| record.case.name == case.name);
            if let Some(Verdict::Failed(failure)) = record.map(|it| &mut it.judgement.verdict) {
                failure.accepted_by = Some(self.options.clone());
                failure.against_ruling |= !self.only_narrows;
            }
        }
        is_best.then_some(hint)
    }
}
