//! Fuzzing inside the process of an engine that sees coverage.

mod engine;
pub mod foreign;
mod mutator;
mod operation_edits;
mod report;
#[cfg(test)]
mod tests;
mod tree_edits;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use super::finding::Origin;
use super::{engine_input, groups};
use crate::testing::conform::case::{Group, Role};
use crate::testing::conform::case_runner::CaseRunner;
use crate::testing::conform::hardships::Hardships;
use crate::testing::conform::in_process::InProcess;
use crate::testing::conform::judge::{Judge, Judgement, Trial, Verdict};
use crate::testing::conform::known::KnownFailures;
use crate::testing::conform::setup_error::SetupError;
use crate::testing::conform::subject::Subject;
use crate::testing::conform::{Driver, Reader, Suite, SuiteError};
use engine::Engine;
use mutator::{Memory, Mutator};
use report::Reporter;

/// A fuzz target and its mutator. See the [module](super) for an example.
pub struct Fuzzer {
    judge: Judge,
    known: KnownFailures,
    implementation: Implementation,
    reporter: Reporter,
    memory: Mutex<Memory>,
    counts: Counts,
    started: Instant,
}

enum Implementation {
    Reader(Box<dyn Reader + Send>),
    Driver(Box<dyn Driver + Send>),
    Foreign(foreign::Callee),
}

/// What came of the inputs so far.
#[derive(Default)]
struct Counts {
    all: AtomicU64,
    /// Inputs without errors that got the right answer.
    right: AtomicU64,
    damaged: AtomicU64,
    unsupported: AtomicU64,
    known: AtomicU64,
    /// Whether some right answer took work, as that on an empty volume does not.
    is_proven: AtomicBool,
}

impl Fuzzer {
    /// Fuzzes `reader` in the format and dialect of `suite`, as strictly, and with the same parts
    /// ignored. It goes on past the suite's known failures, and runs the known cases once to learn
    /// their causes. The suite's filters play no part.
    pub fn reader(suite: &Suite, reader: impl Reader + Send + 'static) -> Result<Self, SuiteError> {
        Self::new(suite, Implementation::Reader(Box::new(reader)))
    }

    /// Fuzzes `driver` likewise, on sequences of operations. That is an error for esromfs.
    pub fn driver(suite: &Suite, driver: impl Driver + Send + 'static) -> Result<Self, SuiteError> {
        Self::new(suite, Implementation::Driver(Box::new(driver)))
    }

    fn new(suite: &Suite, implementation: Implementation) -> Result<Self, SuiteError> {
        let mut runner = suite.runner(Hardships::default())?;
        let judge = runner.judge.clone();
        if implementation.role() == Role::Driver && !judge.model.bounds(&judge.given).editable {
            return Err(SetupError::NoDriverRole { format: judge.format() }.into());
        }
        // A C function need not be safe for threads. A damaged case fails by crashing, as we would.
        runner.jobs = NonZeroUsize::MIN;
        implementation
            .as_subject(|subject| runner.learn_causes(subject, &[Group::Valid, Group::Optional]))
            .map_err(|halt| SuiteError(halt.to_string()))?;
        let (CaseRunner { known, .. }, started) = (runner, Instant::now());
        let (reporter, memory, counts) = Default::default();
        Ok(Self { judge, known, implementation, reporter, memory, counts, started })
    }

    /// Saves failures under `directory`, and not under `fsvet-failures`.
    #[must_use]
    pub fn out(mut self, directory: impl Into<PathBuf>) -> Self {
        self.reporter.out = directory.into();
        self
    }

    /// Runs the code on `input`. A wrong answer is shrunk and saved, and the error is its report.
    ///
    /// A reader's input is an image. An input on which honest programs differ is run only if the
    /// suite is strict.
    pub fn check(&self, input: &[u8]) -> Result<(), SuiteError> {
        let number = self.counts.all.fetch_add(1, Relaxed);
        let judge = &self.judge;
        let input = engine_input::decode(self.implementation.role(), input).ok();
        let input = input.filter(|it| operation_edits::are_fair(judge, it.operations()));
        let Some((trial, reading)) = input.and_then(|it| groups::classify_counted(judge, it))
        else {
            return Ok(());
        };
        self.implementation
            .as_subject(|subject| {
                let judgement = judge.try_knowing(subject, &trial, reading.as_ref())?;
                let Some(failure) = judgement.failure().filter(|it| judge.counts(it)) else {
                    self.counts.note(&trial, &judgement);
                    return Ok(None);
                };
                if self.known.excuses(subject.role(), failure) {
                    self.counts.known.fetch_add(1, Relaxed);
                    return Ok(None);
                }
                let (after, input) = (self.started.elapsed(), trial.input.to_string());
                let origin = Origin { number, after, input };
                self.reporter.report(judge, subject, trial, judgement, origin).map(Some)
            })
            .unwrap_or_else(|halt| Some(halt.to_string()))
            .map_or(Ok(()), |report| Err(SuiteError(report)))
    }

    /// Changes the input in the first `size` bytes of `data`, and gives its new size, which is at
    /// most `max_size`.
    ///
    /// `engine` is the engine's own mutator, such as `libfuzzer_sys::fuzzer_mutate`. Names, sizes
    /// and contents pass through it, which is how the values that the code compares them with come
    /// to be tried.
    pub fn mutate(
        &self,
        data: &mut [u8],
        size: usize,
        max_size: usize,
        seed: u32,
        mut engine: impl FnMut(&mut [u8], usize, usize) -> usize,
    ) -> usize {
        let mutator = Mutator {
            judge: &self.judge,
            role: self.implementation.role(),
            engine: Engine::new(&mut engine),
            memory: &mut self.memory.lock().unwrap_or_else(PoisonError::into_inner),
            max_size: max_size.min(data.len()),
        };
        let child = mutator.child_of(&data[..size.min(data.len())], seed);
        data[..child.len()].copy_from_slice(&child);
        child.len()
    }
}

impl Implementation {
    fn as_subject<T>(&self, act: impl FnOnce(&dyn Subject) -> T) -> T {
        match self {
            Self::Reader(reader) => act(&InProcess::Reader(&**reader)),
            Self::Driver(driver) => act(&InProcess::Driver(&**driver)),
            Self::Foreign(callee) => act(callee),
        }
    }

    fn role(&self) -> Role {
        self.as_subject(|subject| subject.role())
    }
}

impl Counts {
    fn note(&self, trial: &Trial, judgement: &Judgement) {
        let count = match (trial.group, &judgement.verdict) {
            (Group::Damaged, _) => &self.damaged,
            (_, Verdict::Skipped(_)) => &self.unsupported,
            _ => {
                self.is_proven.fetch_or(!judgement.asks_nothing, Relaxed);
                &self.right
            }
        };
        count.fetch_add(1, Relaxed);
    }
}
