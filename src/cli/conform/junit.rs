//! `conform --junit`: a test suite for each role.

use quick_junit::{NonSuccessKind, Report, SerializeError, TestCase, TestCaseStatus, TestSuite};

use crate::testing::conform::case::Role;
use crate::testing::conform::conclusion::Conclusion;
use crate::testing::conform::report::describe;
use crate::testing::conform::results::{Record, Results, Status};

pub(super) fn render(results: &Results) -> Result<String, SerializeError> {
    let format = results.judge.format();
    let mut report = Report::new(format!("fsvet conform {format}"));
    let conclusion = results.conclusion();
    for role in results.roles() {
        let name = format!("{format}.{}", role.name());
        let mut suite = TestSuite::new(&name);
        for record in results.records.iter().filter(|record| record.role == role) {
            let mut case = TestCase::new(&record.case.name, status(record));
            case.set_classname(&name).set_time(record.elapsed);
            suite.add_test_case(case);
        }
        add_conclusion(&mut suite, role, &conclusion);
        report.add_test_suite(suite);
    }
    report.to_string()
}

/// Adds to the suite of `role` what the verdict says beyond its cases.
pub(in crate::cli) fn add_conclusion(
    suite: &mut TestSuite,
    role: Role,
    conclusion: &Conclusion<'_>,
) {
    for note in conclusion.notes() {
        suite.add_property(("note", note.as_str()));
    }
    // Without this, a run in which everything was skipped would show as green.
    if conclusion.unproven.contains(&role) {
        let mut failure = TestCaseStatus::non_success(NonSuccessKind::Failure);
        failure.set_message("no valid case passed");
        let mut case = TestCase::new("some valid case passes", failure);
        case.set_classname(suite.name.clone());
        suite.add_test_case(case);
    }
}

fn status(record: &Record) -> TestCaseStatus {
    let (mut status, prefix) = match record.status {
        Status::Passed => return TestCaseStatus::success(),
        Status::Failed => (TestCaseStatus::non_success(NonSuccessKind::Failure), ""),
        Status::Differs => (TestCaseStatus::skipped(), "optional: "),
        Status::Known => (TestCaseStatus::skipped(), "known failure: "),
        Status::Skipped => (TestCaseStatus::skipped(), ""),
    };
    let cause = record.failure().map(|failure| failure.cause.as_str());
    status
        .set_message(format!("{prefix}{}", cause.or(record.skipped_because()).unwrap_or_default()));
    status.set_description(describe(record).to_string());
    status
}
