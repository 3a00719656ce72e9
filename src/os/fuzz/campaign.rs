//! The fuzzing loop.
//!
//! Inputs are started in order, and the loop pauses whenever one fails in a new way, until all
//! before it are done. So each finding is the first of its kind in the sequence, however many
//! jobs there are.

use std::collections::BTreeMap;
use std::io;
use std::num::{NonZeroU64, NonZeroUsize};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::draw;
use crate::base::order::Order;
use crate::base::parallel;
use crate::os::program::{Program, TIMES_OUT};
use crate::testing::conform::case::{Group, Role};
use crate::testing::conform::case_runner::{CaseRunner, RUNAWAYS_TOLERATED};
use crate::testing::conform::conclusion::{Coverage, DialectHint};
use crate::testing::conform::dialect_hint;
use crate::testing::conform::judge::{Judge, Judgement, Trial, Verdict};
use crate::testing::conform::known::KnownFailures;
use crate::testing::conform::subject::Halt;
use crate::testing::fuzz::finding::{Finding, Observation, Origin};

/// From this many bytes on, an input gets a second try with more time.
const HUGE_INPUT: usize = 4 << 20;

/// With this many findings there is enough to fix.
const MOST_FINDINGS: usize = 20;

/// How long one failure is shrunk for at least, if the campaign is over, and at most.
const SHRINKING: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(30));

/// Every `count`th input, from number `index - 1` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shard {
    pub index: NonZeroU64,
    pub count: NonZeroU64,
}

pub(crate) struct Campaign<'a> {
    pub judge: &'a Judge,
    /// Failures with these causes are only counted.
    pub known: &'a KnownFailures,
    pub programs: &'a [Program],
    pub seed: u64,
    pub shard: Shard,
    /// The length of the sequence, over all shards.
    pub runs: Option<u64>,
    pub time: Option<Duration>,
    pub jobs: NonZeroUsize,
    pub fail_fast: bool,
}

/// Follows a campaign as it goes.
pub(crate) trait Observer: Sync {
    fn ran(&self, statistics: &Statistics);
    fn shrinking(&self, cause: &str);
    fn found(&self, program: &Program, finding: Finding) -> io::Result<()>;
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Statistics {
    /// Runs by group, without those that shrinking took.
    pub runs: BTreeMap<Group, u64>,
    pub skipped: u64,
    /// Failing runs, repeats included.
    pub failed: u64,
    /// Runs that fail with a known cause.
    pub known: u64,
    /// Runs that fail only in a strict campaign, by cause.
    pub optional: BTreeMap<(Role, String), u64>,
    pub findings: usize,
    pub hints: Vec<DialectHint>,
    /// For each role: how many valid inputs it had, and what came of them.
    valid: BTreeMap<Role, Outcomes>,
    /// How many valid inputs passed, for each role that has had one.
    pub proofs: BTreeMap<Role, u64>,
    pub interrupted: bool,
    /// The time that the proofs took.
    proof_time: Duration,
    runaways: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Outcomes {
    total: u64,
    skipped: u64,
    failed: u64,
}

impl Statistics {
    /// The roles for which most of the valid inputs were skipped.
    pub fn thin_verdicts(&self) -> Vec<Coverage> {
        let coverage = |(&role, it): (&Role, &Outcomes)| Coverage {
            role,
            judged: it.total - it.skipped,
            total: it.total,
        };
        self.valid.iter().map(coverage).filter(Coverage::is_thin).collect()
    }

    pub fn total(&self) -> u64 {
        self.runs.values().sum()
    }

    /// `program`, and if it `hangs`, with a time limit that is just enough for most runs.
    fn limited(&self, program: &Program, hangs: bool) -> Program {
        let usual = self.proof_time.div_f64(self.proofs.values().sum::<u64>().max(1) as f64);
        let hasty = (4 * usual).clamp(program.timeout / 20, program.timeout);
        Program { timeout: if hangs { hasty } else { program.timeout }, ..program.clone() }
    }

    fn is_hopeless(&self) -> bool {
        self.proofs.values().all(|&count| count == 0) && self.runaways >= RUNAWAYS_TOLERATED
    }
}

#[derive(Default)]
struct State {
    statistics: Statistics,
    /// How many inputs of this shard have been taken.
    taken: u64,
    /// The failures that have been reported, or that need not be.
    reported: Vec<Observation>,
    /// Failures of kinds that have not.
    fresh: Vec<Observation>,
}

impl Campaign<'_> {
    pub fn run(&self, observer: &dyn Observer) -> Result<Statistics, Halt> {
        let started = Instant::now();
        let mut state = State::default();
        while !self.is_over(&state, started) {
            let shared = Mutex::new(state);
            let outcome = self.run_until_news(&shared, started, observer);
            state = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
            match outcome {
                Err(Halt::Interrupted) => state.statistics.interrupted = true,
                other => other?,
            }
            self.report_news(&mut state, started, observer)?;
        }
        match self.look_for_dialects(&mut state.statistics) {
            Err(Halt::Interrupted) => state.statistics.interrupted = true,
            other => other?,
        }
        Ok(state.statistics)
    }

    /// A program in another dialect fails on a large share of the valid inputs.
    fn look_for_dialects(&self, statistics: &mut Statistics) -> Result<(), Halt> {
        if self.fail_fast || statistics.interrupted || statistics.runaways > 0 {
            return Ok(());
        }
        let runner = CaseRunner { jobs: self.jobs, ..CaseRunner::new(self.judge.clone()) };
        for (&role, _) in statistics.valid.iter().filter(|(_, it)| 4 * it.failed > it.total) {
            statistics.hints.extend(dialect_hint::search(&runner, self.program(role))?);
        }
        Ok(())
    }

    fn is_over(&self, state: &State, started: Instant) -> bool {
        let enough = if self.fail_fast { 1 } else { MOST_FINDINGS };
        state.statistics.interrupted
            || state.statistics.findings >= enough
            || state.statistics.is_hopeless()
            || self.runs.is_some_and(|runs| self.number(state.taken) >= runs)
            || self.time.is_some_and(|time| started.elapsed() >= time)
    }

    /// The place in the whole sequence of this shard's input `nth`.
    fn number(&self, nth: u64) -> u64 {
        nth.wrapping_mul(self.shard.count.get()).wrapping_add(self.shard.index.get() - 1)
    }

    fn run_until_news(
        &self,
        shared: &Mutex<State>,
        started: Instant,
        observer: &dyn Observer,
    ) -> Result<(), Halt> {
        let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let roles: Vec<Role> = self.programs.iter().map(|program| program.role).collect();
        parallel::count_up(self.jobs, |_| {
            let mut state = lock();
            if self.is_over(&state, started) || !state.fresh.is_empty() {
                return Ok(false);
            }
            let number = self.number(state.taken);
            state.taken += 1;
            drop(state);

            let (recipe, trial) = draw::input(self.judge, &roles, self.seed, number)
                .ok_or_else(|| io::Error::other("no input can be made in this dialect"))?;
            let program = lock().with_fitting_limit(self.program(recipe.role));
            let begun = Instant::now();
            let judgement = self.try_patiently(&program, &trial)?;
            let origin =
                Origin { number, after: started.elapsed(), input: trial.input.to_string() };

            let mut state = lock();
            state.note(self, Observation { recipe, trial, judgement, origin }, begun.elapsed());
            observer.ran(&state.statistics);
            Ok(true)
        })
    }

    /// A slow program on a huge input is no finding, so there a time-out has to happen twice.
    fn try_patiently(&self, program: &Program, trial: &Trial) -> Result<Judgement, Halt> {
        let judgement = self.judge.try_on(program, trial)?;
        if !is_time_out(&judgement) || trial.input.size() < HUGE_INPUT {
            return Ok(judgement);
        }
        self.judge.try_on(&Program { timeout: 4 * program.timeout, ..program.clone() }, trial)
    }

    fn program(&self, role: Role) -> &Program {
        let found = self.programs.iter().find(|program| program.role == role);
        found.expect("recipes are drawn for the programs' roles")
    }

    fn report_news(
        &self,
        state: &mut State,
        started: Instant,
        observer: &dyn Observer,
    ) -> Result<(), Halt> {
        let mut fresh = std::mem::take(&mut state.fresh);
        fresh.order_by_key(|observation| observation.origin.number);
        for observation in fresh {
            if state.is_reported(&observation) || self.fail_fast && state.statistics.findings > 0 {
                continue;
            }
            observer
                .shrinking(observation.judgement.failure().map_or("", |failure| &failure.cause));
            let program = self.program(observation.recipe.role);
            let left = self.time.map_or(SHRINKING.1, |time| time.saturating_sub(started.elapsed()));
            let time = left.clamp(SHRINKING.0, SHRINKING.1);
            let stand_in = state.statistics.limited(program, is_time_out(&observation.judgement));
            let smallest = match observation.shrunk(self.judge, program, &stand_in, time) {
                Err(Halt::Interrupted) => {
                    state.statistics.interrupted = true;
                    observation
                }
                other => other?,
            };
            state.statistics.findings += 1;
            observer.found(program, Finding::of(self.judge, &smallest))?;
            state.reported.push(smallest);
        }
        Ok(())
    }
}

impl State {
    fn note(&mut self, campaign: &Campaign<'_>, observation: Observation, took: Duration) {
        let (statistics, group) = (&mut self.statistics, observation.trial.group);
        *statistics.runs.entry(group).or_default() += 1;
        let (judge, role, judgement) =
            (campaign.judge, observation.recipe.role, &observation.judgement);
        if group == Group::Valid {
            statistics.proofs.entry(role).or_default();
        }
        if judgement.failure().is_some_and(|it| campaign.known.excuses(role, it)) {
            statistics.known += 1;
            if !self.is_reported(&observation) {
                self.reported.push(observation);
            }
            return;
        }
        if group == Group::Valid {
            let valid = statistics.valid.entry(role).or_default();
            valid.total += 1;
            valid.skipped += u64::from(matches!(judgement.verdict, Verdict::Skipped(_)));
            valid.failed += u64::from(judgement.failure().is_some_and(|it| judge.counts(it)));
        }
        if let Some(failure) = judgement.failure().filter(|it| !judge.counts(it)) {
            *statistics.optional.entry((role, failure.cause.clone())).or_default() += 1;
        }
        match &observation.judgement.verdict {
            Verdict::Skipped(_) => statistics.skipped += 1,
            Verdict::Failed(failure) if judge.counts(failure) => {
                statistics.failed += 1;
                statistics.runaways += usize::from(failure.runaway && group == Group::Valid);
                if !self.is_reported(&observation) {
                    self.fresh.push(observation);
                }
            }
            _ if group == Group::Valid && !judgement.asks_nothing => {
                *statistics.proofs.entry(role).or_default() += 1;
                statistics.proof_time += took;
            }
            _ => {}
        }
    }

    fn is_reported(&self, observation: &Observation) -> bool {
        let Observation { recipe, judgement, .. } = observation;
        self.reported
            .iter()
            .any(|known| known.recipe.role == recipe.role && known.fails_as(judgement))
    }

    /// Once a program is known to hang, each further hang is a repeat and not worth the full wait.
    fn with_fitting_limit(&self, program: &Program) -> Program {
        let hangs = |known: &Observation| {
            known.recipe.role == program.role && is_time_out(&known.judgement)
        };
        self.statistics.limited(program, self.reported.iter().any(hangs))
    }
}

fn is_time_out(judgement: &Judgement) -> bool {
    judgement.failure().is_some_and(|failure| failure.cause.starts_with(TIMES_OUT))
}
