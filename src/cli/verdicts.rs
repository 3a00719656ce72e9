//! How `conform` and `fuzz` show a verdict: its colours, and its JSON.

use std::time::Duration;

use serde_json::{Value, json};

use super::output::{self, Palette};
use crate::testing::conform::conclusion::{Conclusion, flags};
use crate::testing::conform::judge::Judge;
use crate::testing::conform::report::{self, Account, Tone};

pub(super) fn painter(palette: Palette) -> impl Fn(Tone, &str) -> String {
    move |tone, text| {
        let style = match tone {
            Tone::Good => output::GOOD,
            Tone::Doubtful => output::DOUBTFUL,
            Tone::Bad => output::BAD,
        };
        palette.paint(style, text).to_string()
    }
}

/// The fields that the JSON of every run has.
fn run_json(judge: &Judge, passed: bool) -> Value {
    json!({
        "schema": 1,
        "format": judge.format(),
        "dialect": judge.dialect.iter().collect::<Value>(),
        "strict": judge.strict,
        "not_judged": judge.ignored.names(),
        "power_cuts": judge.hardships.power_cuts,
        "torn_writes": judge.hardships.torn_writes,
        "io_errors": judge.hardships.io_errors,
        "status": if passed { "passed" } else { "failed" },
    })
}

/// Those, and what qualifies the verdict.
pub(super) fn conclusion_json(conclusion: &Conclusion<'_>) -> Value {
    let thin = conclusion.thin.iter();
    let hints = conclusion.hints.iter().map(|hint| {
        json!({
            "role": hint.role.name(),
            "options": flags(&hint.options),
            "passed_with": hint.passed_with,
            "passed_without": hint.passed_without,
        })
    });
    let mut object = run_json(conclusion.judge, conclusion.passed);
    object["no_valid_case_passed"] = conclusion.unproven.iter().map(|role| role.name()).collect();
    object["few_cases"] = thin
        .map(|it| json!({ "role": it.role.name(), "judged": it.judged, "total": it.total }))
        .collect();
    object["dialect_hints"] = hints.collect();
    object["notes"] = conclusion.notes().into();
    object
}

pub(super) fn seconds_json(time: Duration) -> Value {
    (time.as_millis() as f64 / 1000.0).into()
}

pub(super) fn failure_json(account: &Account<'_>) -> Value {
    let failure = account.failure;
    let details: Value = failure.details.iter().map(|(label, text)| (*label, &**text)).collect();
    let saved = account.reproduction.and_then(|reproduction| reproduction.saved.as_ref());
    json!({
        "cause": failure.cause,
        "signature": failure.signature,
        "input": account.input,
        "details": details,
        "differs_from_ruling": failure.against_ruling,
        "accepted_by": failure.accepted_by.as_ref().map(flags),
        "stderr": report::stderr_lines(account.stderr).join("\n"),
        "saved": saved.map(|saved| saved.directory.to_string_lossy()),
        "images": saved.map_or(&[][..], |saved| &saved.images),
        "run": saved.map(|saved| &saved.command),
        "judge": account.reproduction.map(|reproduction| &reproduction.command),
    })
}
