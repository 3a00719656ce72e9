//! Which cases to run, and running them on one subject.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use super::case::{Case, Group, Role};
use super::cases;
use super::config::Config;
use super::filter::Filter;
use super::judge::{Judge, Trial, Verdict};
use super::known::KnownFailures;
use super::results::{Record, Status};
use super::setup_error::SetupError;
use super::subject::{Halt, Subject};
use crate::base::order::Order;
use crate::base::parallel;

/// Sees each record while it still has its input and the images that the subject left.
pub(crate) type Finish<'a> = &'a (dyn Fn(&mut Record, &Trial) -> Result<(), Halt> + Sync);

/// A subject that has had to be stopped on this many valid cases, and has passed none, is given up
/// on: waiting out every other case would tell nothing more.
pub(crate) const RUNAWAYS_TOLERATED: usize = 3;

/// Chooses cases, and runs them on a subject.
#[derive(Clone)]
pub(crate) struct CaseRunner {
    pub judge: Judge,
    pub filter: Filter,
    pub known: KnownFailures,
    pub jobs: NonZeroUsize,
    pub fail_fast: bool,
    /// Whether records say how long their cases took. WebAssembly has no clock to ask.
    pub is_timed: bool,
}

impl CaseRunner {
    /// Every case, with nothing known to fail.
    pub fn new(judge: Judge) -> Self {
        let (filter, known) = (Filter::default(), KnownFailures::default());
        Self {
            judge,
            filter,
            known,
            jobs: parallel::default_jobs(),
            fail_fast: false,
            is_timed: false,
        }
    }

    /// Every case, as `config` has it.
    pub fn of(config: &Config) -> Result<Self, SetupError> {
        let judge = Judge {
            ignored: config.ignored,
            hardships: config.hardships,
            largest_image: config.largest_image.unwrap_or(usize::MAX),
            ..Judge::new(&config.format, config.dialect.clone(), config.strict)?
        };
        let (known, plain) = (KnownFailures::parse(&config.known_failures)?, Self::new(judge));
        Ok(Self { known, jobs: config.jobs.unwrap_or(plain.jobs), ..plain })
    }

    /// The chosen cases of `role`, the valid ones first.
    pub fn cases(&self, role: Role) -> Vec<Case> {
        let mut cases = self.all_cases(role);
        cases.retain(|case| self.filter.takes(&case.name));
        cases.order_by_key(|case| case.group);
        cases
    }

    pub(super) fn all_cases(&self, role: Role) -> Vec<Case> {
        cases::all(self.judge.format(), role, &self.judge.given)
    }

    pub(crate) fn run_cases(
        &self,
        subject: &dyn Subject,
        cases: &[Case],
        finish: Finish<'_>,
    ) -> Result<Vec<Record>, Halt> {
        let finished = Mutex::new(BTreeMap::new());
        let jobs = self.jobs.min(NonZeroUsize::new(cases.len()).unwrap_or(NonZeroUsize::MIN));
        parallel::count_up::<Halt>(jobs, |index| {
            let Some(case) = cases.get(index as usize) else { return Ok(false) };
            let record = self.run_case(subject, case, finish)?;
            let stops = self.fail_fast && record.has_failed();
            let mut records = finished.lock().unwrap_or_else(PoisonError::into_inner);
            records.insert(index, record);
            Ok(!stops && !is_hopeless(records.values()))
        })?;
        Ok(finished.into_inner().unwrap_or_else(PoisonError::into_inner).into_values().collect())
    }

    pub(super) fn run_case(
        &self,
        subject: &dyn Subject,
        case: &Case,
        finish: Finish<'_>,
    ) -> Result<Record, Halt> {
        let (role, trial) = (subject.role(), Trial::of(case));
        let started = self.is_timed.then(Instant::now);
        let mut judgement = self.judge.try_on(subject, &trial)?;
        let status = match &judgement.verdict {
            Verdict::Passed => Status::Passed,
            Verdict::Skipped(_) => Status::Skipped,
            Verdict::Failed(_) if self.known.covers(role, &case.name) => Status::Known,
            Verdict::Failed(failure) if self.known.excuses(role, failure) => Status::Known,
            Verdict::Failed(failure) if self.judge.counts(failure) => Status::Failed,
            Verdict::Failed(_) => Status::Differs,
        };
        if status == Status::Passed {
            judgement.stderr = Vec::new();
        }
        let mut record = Record {
            role,
            case: case.clone(),
            status,
            judgement,
            input: trial.input.to_string(),
            input_size: trial.input.size(),
            operations: trial.input.operations().len(),
            elapsed: started.map(|it| it.elapsed()).unwrap_or_default(),
            reproduction: None,
        };
        finish(&mut record, &trial)?;
        record.judgement.drop_images();
        Ok(record)
    }

    /// Runs the known cases of `groups`, and makes their causes known: a fuzzer has no cases.
    pub fn learn_causes(&mut self, subject: &dyn Subject, groups: &[Group]) -> Result<(), Halt> {
        let role = subject.role();
        if self.known.entries().is_empty() {
            return Ok(());
        }
        let mut cases = self.all_cases(role);
        cases.retain(|case| groups.contains(&case.group) && self.known.covers(role, &case.name));
        let records = self.run_cases(subject, &cases, &|_, _| Ok(()))?;
        records.iter().filter_map(Record::failure).for_each(|it| self.known.add_cause(role, it));
        Ok(())
    }

    /// Whether some valid case passes. Where a filter has left none that could, others are tried:
    /// a program that refuses everything passes every damaged case.
    pub(super) fn is_proven(
        &self,
        subject: &dyn Subject,
        records: &[Record],
    ) -> Result<bool, Halt> {
        if records.iter().any(Record::proves_competence) {
            return Ok(true);
        }
        let missed_chance = |record: &Record| {
            record.case.group == Group::Valid
                && matches!(record.status, Status::Failed | Status::Skipped)
        };
        if self.filter.takes_all() || records.iter().any(missed_chance) {
            return Ok(false);
        }
        self.passes_some_valid_case(subject)
    }

    fn passes_some_valid_case(&self, subject: &dyn Subject) -> Result<bool, Halt> {
        let mut records = Vec::new();
        for case in self.all_cases(subject.role()).iter().filter(|case| case.group == Group::Valid)
        {
            records.push(self.run_case(subject, case, &|_, _| Ok(()))?);
            if records.iter().any(Record::proves_competence) || is_hopeless(records.iter()) {
                break;
            }
        }
        Ok(records.iter().any(Record::proves_competence))
    }
}

fn is_hopeless<'a>(records: impl Iterator<Item = &'a Record> + Clone) -> bool {
    let ran_away = |record: &&Record| {
        record.case.group == Group::Valid
            && record.has_failed()
            && record.failure().is_some_and(|failure| failure.runaway)
    };
    !records.clone().any(Record::proves_competence)
        && records.filter(ran_away).count() >= RUNAWAYS_TOLERATED
}
