//! A whole run of the suite on one or more subjects.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use super::case::Role;
use super::case_runner::CaseRunner;
use super::diagnosis::{diagnose, recurs};
use super::dialect_hint;
use super::judge::Trial;
use super::results::{Record, Results, Status};
use super::subject::{Halt, Subject};

/// Runs the chosen cases on each subject. `observe` sees each record with its input, while the
/// record still has the images that the subject left.
pub(crate) fn run(
    runner: &CaseRunner,
    subjects: &[&dyn Subject],
    observe: &(dyn Fn(&mut Record, &Trial) + Sync),
) -> Result<Results, Halt> {
    let mut results = Results::new(runner.judge.clone());
    for &subject in subjects {
        let cases = runner.cases(subject.role());
        let chosen = cases.len();
        if chosen == 0 || runner.fail_fast && !results.passed() {
            results.not_run += chosen;
            continue;
        }

        // A cause that has recurred once is taken for real.
        let recurring = Mutex::new(BTreeSet::new());
        let mut records = runner.run_cases(subject, &cases, &|record, trial| {
            let cause = record.failure().map(|it| (it.cause.clone(), it.signature.clone()));
            if let Some(cause) = cause.filter(|_| record.has_failed()) {
                let recurring = || recurring.lock().unwrap_or_else(PoisonError::into_inner);
                let has_recurred = recurring().contains(&cause);
                if has_recurred || recurs(&runner.judge, subject, trial, &mut record.judgement)? {
                    recurring().insert(cause);
                    diagnose(&runner.judge, subject, trial, &mut record.judgement)?;
                }
            }
            observe(record, trial);
            Ok(())
        })?;
        results.not_run += chosen - records.len();

        let failed_fast = runner.fail_fast && records.iter().any(Record::has_failed);
        if !failed_fast && !runner.is_proven(subject, &records)? {
            results.unproven.push(subject.role());
        }
        if !runner.fail_fast {
            results.hints.extend(dialect_hint::suggest(runner, subject, &mut records)?);
        }
        results.records.append(&mut records);
    }
    review_known(&mut results, runner);
    Ok(results)
}

/// Finds the entries that the file of known failures could do without.
fn review_known(results: &mut Results, runner: &CaseRunner) {
    if runner.known.entries().is_empty() {
        return;
    }
    let all_cases = Role::ALL.map(|role| (role, runner.all_cases(role)));
    let was_run = |role| results.roles().any(|run| run == role);
    let has_passed = |role: Role, name: &str| {
        results.with(Status::Passed).any(|record| record.role == role && record.case.name == name)
    };
    let (mut now_passing, mut unmatched) = (Vec::new(), Vec::new());
    for entry in runner.known.entries() {
        let mut covered: Vec<(Role, &str)> = all_cases
            .iter()
            .flat_map(|(role, cases)| cases.iter().map(|case| (*role, case.name.as_str())))
            .filter(|&(role, name)| entry.covers(role, name))
            .collect();
        if covered.is_empty() {
            unmatched.push(entry.clone());
        }
        covered.retain(|&(role, _)| was_run(role));
        if !covered.is_empty() && covered.iter().all(|&(role, name)| has_passed(role, name)) {
            now_passing.push(entry.clone());
        }
    }
    (results.now_passing, results.unmatched) = (now_passing, unmatched);
}
