//! What a run of the suite found.

use std::time::Duration;

use super::case::{Case, Group, Role};
use super::conclusion::{Conclusion, Coverage, DialectHint};
use super::failure::Failure;
use super::judge::{Judge, Judgement, Verdict};
use super::known::Entry;
use super::saved::Reproduction;
use crate::base::order::Order;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Passed,
    Failed,
    /// It failed in an optional corner, in a run that is not strict.
    Differs,
    /// It failed, as the file of known failures says.
    Known,
    Skipped,
}

impl Status {
    pub const ALL: [Self; 5] =
        [Self::Passed, Self::Failed, Self::Differs, Self::Known, Self::Skipped];

    pub fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::Differs => "differs",
            Self::Known => "known",
            Self::Skipped => "skipped",
        }
    }
}

/// One case on one subject.
pub(crate) struct Record {
    pub role: Role,
    pub case: Case,
    pub status: Status,
    pub judgement: Judgement,
    /// What the input is, in a few words.
    pub input: String,
    pub input_size: usize,
    pub operations: usize,
    pub elapsed: Duration,
    pub reproduction: Option<Reproduction>,
}

impl Record {
    pub fn has_failed(&self) -> bool {
        self.status == Status::Failed
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.judgement.failure()
    }

    /// Whether it shows that the subject can do its job at all.
    pub fn proves_competence(&self) -> bool {
        self.is_valid_and_right() && !self.judgement.asks_nothing
    }

    pub fn is_valid_and_right(&self) -> bool {
        self.case.group == Group::Valid && matches!(self.status, Status::Passed | Status::Differs)
    }

    /// How much a person has to read to follow the case: operations, then entries, then bytes.
    fn reading_effort(&self) -> (usize, usize, usize) {
        (self.operations, self.judgement.entries, self.input_size)
    }

    pub fn skipped_because(&self) -> Option<&str> {
        match &self.judgement.verdict {
            Verdict::Skipped(reason) => Some(reason),
            _ => None,
        }
    }
}

/// The `chosen` failures that share a cause, each set with the best one to show first.
///
/// That is the easiest to follow among those that are about the cause. A case is taken to be so
/// if the cause fails a large share of its feature: any other just happens to meet it.
pub(crate) fn by_cause<'a>(
    records: &'a [Record],
    chosen: &dyn Fn(&Record) -> bool,
) -> Vec<Vec<&'a Record>> {
    let key = |record: &'a Record| (record.role, record.failure().map(Failure::key));
    let mut causes: Vec<Vec<&Record>> = Vec::new();
    for record in records.iter().filter(|record| chosen(record)) {
        match causes.iter_mut().find(|alike| key(alike[0]) == key(record)) {
            Some(alike) => alike.push(record),
            None => causes.push(vec![record]),
        }
    }
    let topic = |record: &Record| (record.role, record.case.group, record.case.feature);
    let ordered = |alike: Vec<&'a Record>| {
        let share = |of: &&Record| {
            let failed = alike.iter().filter(|it| topic(it) == topic(of)).count();
            // One more, so that a feature of a single case does not outweigh all others.
            failed as f64 / (1 + records.iter().filter(|it| topic(it) == topic(of)).count()) as f64
        };
        let mut shares: Vec<(f64, &Record)> = alike.iter().map(|it| (share(it), *it)).collect();
        let most = shares.iter().map(|&(share, _)| share).fold(0.0, f64::max);
        shares.order_by_key(|(share, it)| (it.case.group, 2.0 * share < most, it.reading_effort()));
        shares.into_iter().map(|(_, record)| record).collect()
    };
    causes.into_iter().map(ordered).collect()
}

pub(crate) struct Results {
    pub judge: Judge,
    pub records: Vec<Record>,
    /// Cases that were chosen, but not reached.
    pub not_run: usize,
    /// Roles in which no valid case passed.
    pub unproven: Vec<Role>,
    /// Known failures whose cases all passed.
    pub now_passing: Vec<Entry>,
    /// Known failures that name no case.
    pub unmatched: Vec<Entry>,
    pub hints: Vec<DialectHint>,
}

impl Results {
    pub(super) fn new(judge: Judge) -> Self {
        Self {
            judge,
            records: Vec::new(),
            not_run: 0,
            unproven: Vec::new(),
            now_passing: Vec::new(),
            unmatched: Vec::new(),
            hints: Vec::new(),
        }
    }

    pub fn passed(&self) -> bool {
        self.unproven.is_empty() && self.with(Status::Failed).next().is_none()
    }

    pub fn with(&self, status: Status) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(move |record| record.status == status)
    }

    /// The roles that have a record, in order.
    pub fn roles(&self) -> impl Iterator<Item = Role> {
        Role::ALL.into_iter().filter(|&role| self.records.iter().any(|record| record.role == role))
    }

    /// The roles for which most of the valid cases were skipped.
    fn thin_verdicts(&self) -> Vec<Coverage> {
        let coverage = |role| {
            let is_valid = |it: &&Record| it.role == role && it.case.group == Group::Valid;
            let valid = self.records.iter().filter(is_valid);
            let judged = valid.clone().filter(|it| it.status != Status::Skipped).count() as u64;
            Coverage { role, judged, total: valid.count() as u64 }
        };
        self.roles().map(coverage).filter(Coverage::is_thin).collect()
    }

    pub fn conclusion(&self) -> Conclusion<'_> {
        Conclusion {
            judge: &self.judge,
            passed: self.passed(),
            unproven: &self.unproven,
            thin: self.thin_verdicts(),
            hints: &self.hints,
        }
    }
}
