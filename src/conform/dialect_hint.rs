//! Finds the dialect option that would accept a failing subject, by trying the cases again.
//!
//! A reader that expects packed structures just fails, and nothing in its answer says why.

use std::time::{Duration, Instant};

use super::case::{Case, Group, Role};
use super::judge::{FREE_KEYS, Judge, Verdict};
use super::results::{self, Record};
use super::run::Plan;
use super::subject::{Halt, Subject};
use crate::dialect::Dialect;

/// No further dialect is tried after this long.
const PATIENCE: Duration = Duration::from_secs(10);

/// How many causes of failure are looked into.
const MOST_CAUSES: usize = 4;

/// One compiler decides all of these at once, so they are tried in every combination.
const ABI_KEYS: [&str; 3] = ["endian", "lba", "layout"];

/// Notes in `records` the options that cure all failures of one cause, and break nothing else.
pub(super) fn suggest(
    plan: &Plan,
    subject: &dyn Subject,
    records: &mut [Record],
) -> Result<(), Halt> {
    // A writer's image shows its dialect, so the judge has named that already.
    if subject.role() == Role::Writer {
        return Ok(());
    }
    let started = Instant::now();
    for options in alternatives(&plan.judge) {
        let causes = open_causes(records);
        if causes.is_empty() || started.elapsed() > PATIENCE {
            break;
        }
        let retrial = Retrial::new(plan, subject, &options);
        for name in retrial.cured(&causes, records)? {
            let record = records.iter_mut().find(|record| record.case.name == name);
            if let Some(Verdict::Failed(failure)) = record.map(|it| &mut it.judgement.verdict) {
                failure.accepted_by = Some(options.clone());
                if !retrial.only_narrows {
                    failure.against_ruling = Some(true);
                }
            }
        }
    }
    Ok(())
}

/// The valid cases that failed and have no remedy yet, by cause.
fn open_causes(records: &[Record]) -> Vec<Vec<Case>> {
    let is_open = |record: &&Record| {
        record.case.group == Group::Valid
            && record.has_failed()
            && record.failure().is_some_and(|it| it.accepted_by.is_none() && !it.runaway)
    };
    let causes = results::by_cause(records.iter().filter(is_open)).into_iter().take(MOST_CAUSES);
    causes.map(|alike| alike.iter().map(|record| record.case.clone()).collect()).collect()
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
    all.sort_by_key(|options| options.iter().count());
    all
}

/// The run's cases under other options.
struct Retrial<'a> {
    plan: Plan,
    subject: &'a dyn Subject,
    options: &'a Dialect,
    cases: Vec<Case>,
    /// The options only pin what images state themselves, which leaves some cases out.
    only_narrows: bool,
}

impl<'a> Retrial<'a> {
    fn new(plan: &Plan, subject: &'a dyn Subject, options: &'a Dialect) -> Self {
        let fixed = plan.judge.dialect();
        let only_narrows = options.iter().all(|(key, _)| fixed.get(key).is_none());
        let mut plan = plan.clone();
        plan.judge.given = plan.judge.given.overlaid(options);
        let mut cases = plan.cases(subject.role());
        cases.retain(|case| case.group == Group::Valid);
        Self { plan, subject, options, cases, only_narrows }
    }

    /// The names of the cases in those `causes` that are gone entirely.
    fn cured(&self, causes: &[Vec<Case>], before: &[Record]) -> Result<Vec<String>, Halt> {
        if !self.looks_promising(causes)? {
            return Ok(Vec::new());
        }
        let after = self.plan.run_cases(self.subject, &self.cases, &|| ())?;
        let outcome = |records: &[Record], name: &str| {
            records.iter().find(|record| record.case.name == name).map(Record::is_valid_and_right)
        };
        let is_newly_broken = |record: &Record| {
            record.has_failed() && outcome(before, &record.case.name) == Some(true)
        };
        if after.len() < self.cases.len() || after.iter().any(is_newly_broken) {
            return Ok(Vec::new());
        }
        let is_cured = |case: &Case| outcome(&after, &case.name).unwrap_or(self.excludes(case));
        let gone = causes.iter().filter(|alike| alike.iter().all(is_cured));
        Ok(gone.flatten().map(|case| case.name.clone()).collect())
    }

    /// A cheap test before all cases are run: the first and the last of some cause pass.
    fn looks_promising(&self, causes: &[Vec<Case>]) -> Result<bool, Halt> {
        let passes = |old: Option<&Case>| -> Result<bool, Halt> {
            let Some(old) = old else { return Ok(false) };
            match self.cases.iter().find(|case| case.name == old.name) {
                Some(case) => Ok(self.plan.run_case(self.subject, case)?.is_valid_and_right()),
                None => Ok(self.excludes(old)),
            }
        };
        for alike in causes {
            if passes(alike.first())? && passes(alike.last())? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether `case` probes a value that the options rule out.
    fn excludes(&self, case: &Case) -> bool {
        let clashes = |(key, value)| self.options.get(key).is_some_and(|pin| pin != value);
        case.dialect.iter().any(clashes)
    }
}
