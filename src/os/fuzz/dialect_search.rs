//! Looks for dialect options that suit a program better, after it has failed on many valid inputs.
//!
//! That takes the suite's cases: they are alike in every dialect, and generated inputs are not.

use std::io;

use crate::testing::conform::case::Case;
use crate::testing::conform::case_runner::CaseRunner;
use crate::testing::conform::conclusion::DialectHint;
use crate::testing::conform::dialect_hint;
use crate::testing::conform::filter::Filter;
use crate::testing::conform::subject::{Halt, Subject};

/// Enough cases to show a clear gain.
const CASES: usize = 30;

pub(super) fn search(
    runner: &CaseRunner,
    subject: &dyn Subject,
) -> Result<Option<DialectHint>, Halt> {
    if dialect_hint::shows_its_dialect(subject.role()) {
        return Ok(None);
    }
    let all = dialect_hint::valid_cases(runner, subject);
    let stride = all.len().div_ceil(CASES).max(1);
    let cases: Vec<Case> = all.into_iter().step_by(stride).collect();
    let names = Filter::new(cases.iter().map(|case| &case.name)).map_err(io::Error::other)?;
    let runner = CaseRunner { filter: names, ..runner.clone() };
    let mut records = runner.run_cases(subject, &cases, &|_, _| Ok(()))?;
    dialect_hint::suggest(&runner, subject, &mut records)
}
