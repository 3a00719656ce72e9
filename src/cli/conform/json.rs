//! `conform --json`. Fields may be added, never changed.

use serde_json::{Value, json};

use crate::cli::verdicts::{conclusion_json, failure_json, seconds_json};
use crate::testing::conform::case::{Case, Role};
use crate::testing::conform::known::Entry;
use crate::testing::conform::report::Account;
use crate::testing::conform::results::{Record, Results, Status};

pub(super) fn results(results: &Results) -> Value {
    let by_status = Status::ALL.map(|status| (status.name(), results.with(status).count()));
    let counts: Value = by_status.into_iter().chain([("not_run", results.not_run)]).collect();
    let entries = |entries: &[Entry]| -> Value { entries.iter().map(entry).collect() };
    let mut object = conclusion_json(&results.conclusion());
    object["counts"] = counts;
    object["known_now_passing"] = entries(&results.now_passing);
    object["known_unmatched"] = entries(&results.unmatched);
    object["cases"] = results.records.iter().map(record).collect();
    object
}

pub(super) fn case(role: Role, case: &Case) -> Value {
    json!({
        "role": role.name(),
        "name": case.name,
        "group": case.group.name(),
        "feature": case.feature,
        "about": case.about,
        "basis": case.basis.to_string(),
    })
}

fn record(record: &Record) -> Value {
    let mut object = case(record.role, &record.case);
    object["status"] = record.status.name().into();
    object["seconds"] = seconds_json(record.elapsed);
    object["skipped_because"] = record.skipped_because().into();
    object["failure"] = Account::of(record).map(|account| failure_json(&account)).into();
    object
}

fn entry(entry: &Entry) -> Value {
    json!({ "line": entry.line, "role": entry.role.map(Role::name), "name": entry.name })
}
