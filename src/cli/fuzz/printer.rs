//! Findings and the verdict of `fsvet fuzz`, as text, JSON and JUnit.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};
use serde_json::{Value, json};

use super::Args;
use crate::base::text::Count;
use crate::cli::conform::junit::add_conclusion;
use crate::cli::failure::Failure;
use crate::cli::output::{self, Output};
use crate::cli::{programs, verdicts};
use crate::os::fuzz::{Campaign, Statistics};
use crate::os::program::Program;
use crate::os::system::shell::quote;
use crate::testing::conform::case::{Group, Role};
use crate::testing::conform::conclusion::Conclusion;
use crate::testing::conform::judge::Judge;
use crate::testing::conform::report::{self, Account};
use crate::testing::conform::saved::{Reproduction, Saved};
use crate::testing::fuzz::Finding;

pub(super) struct Printer<'a> {
    pub args: &'a Args,
    pub out: &'a mut Output,
    pub findings: Vec<Value>,
    /// The findings again, for JUnit.
    failed_tests: Vec<(Role, TestCase)>,
}

impl<'a> Printer<'a> {
    pub fn new(args: &'a Args, out: &'a mut Output) -> Self {
        Self { args, out, findings: Vec::new(), failed_tests: Vec::new() }
    }

    pub fn finding(
        &mut self,
        judge: &Judge,
        program: &Program,
        finding: &Finding,
        saved: Option<Saved>,
    ) -> io::Result<()> {
        let Some(failure) = finding.judgement.failure() else { return Ok(()) };
        let reproduction = saved.map(|saved| Reproduction {
            command: self.replay_command(judge, program, &saved.directory),
            saved: Some(saved),
        });
        let account = Account {
            input: &finding.trial.input.to_string(),
            failure,
            stderr: &finding.judgement.stderr,
            reproduction: reproduction.as_ref(),
        };
        self.findings.push(finding_json(finding, &account));
        let description = format!("{}{account}", finding.background());
        let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
        status.set_message(&failure.cause).set_description(&description);
        let name = format!("finding {}: {}", self.findings.len(), failure.cause);
        self.failed_tests.push((finding.role, TestCase::new(name, status)));
        if self.args.json {
            return Ok(());
        }
        let label = self.out.palette().paint(output::BAD, "FAILED");
        let (role, group) = (finding.role.name(), finding.trial.group.name());
        writeln!(self.out, "{label} {role}: {} ({group} input)", failure.cause)?;
        writeln!(self.out, "{description}")?;
        self.out.flush()
    }

    fn replay_command(&self, judge: &Judge, program: &Program, place: &Path) -> String {
        format!("{} --replay={}", self.args.programs.command("fuzz", judge, program), quote(place))
    }

    /// A suite for each program, with a failed test for each finding or else one that passed.
    pub fn write_junit(
        &self,
        programs: &[Program],
        conclusion: &Conclusion<'_>,
    ) -> Result<(), Failure> {
        let Some(path) = &self.args.junit else { return Ok(()) };
        let format = conclusion.judge.format();
        let mut report = Report::new(format!("fsvet fuzz {format}"));
        for role in programs.iter().map(|program| program.role) {
            let name = format!("{format}.{}", role.name());
            let own = self.failed_tests.iter().filter(|(other, _)| *other == role);
            let mut tests: Vec<TestCase> = own.map(|(_, test)| test.clone()).collect();
            if tests.is_empty() {
                tests.push(TestCase::new("no findings", TestCaseStatus::success()));
            }
            let mut suite = TestSuite::new(&name);
            for mut test in tests {
                test.set_classname(&name);
                suite.add_test_case(test);
            }
            add_conclusion(&mut suite, role, conclusion);
            report.add_test_suite(suite);
        }
        programs::write_file(path, &report.to_string()?)
    }

    pub fn json(&self, conclusion: &Conclusion<'_>) -> Value {
        let mut object = verdicts::conclusion_json(conclusion);
        object["findings"] = self.findings.clone().into();
        object
    }

    pub fn conclude(
        &mut self,
        campaign: &Campaign<'_>,
        statistics: &Statistics,
        conclusion: &Conclusion<'_>,
        elapsed: Duration,
    ) -> io::Result<()> {
        let by_group = Group::ALL
            .map(|group| (group.name(), statistics.runs.get(&group).copied().unwrap_or(0)));
        let counts = by_group
            .into_iter()
            .chain([("skipped", statistics.skipped), ("failed", statistics.failed)])
            .chain([("known", statistics.known)]);
        if self.args.json {
            let mut object = self.json(conclusion);
            object["seed"] = campaign.seed.into();
            object["shard"] = format!("{}/{}", campaign.shard.index, campaign.shard.count).into();
            object["seconds"] = verdicts::seconds_json(elapsed);
            object["interrupted"] = statistics.interrupted.into();
            object["runs"] = statistics.total().into();
            object["counts"] = counts.collect();
            let optional = statistics.optional.iter().map(|((role, cause), runs)| json!({ "role": role.name(), "cause": cause, "runs": runs }));
            object["optional_failures"] = optional.collect();
            return writeln!(self.out, "{object}");
        }
        for ((role, cause), &runs) in &statistics.optional {
            let label = self.out.palette().paint(output::DOUBTFUL, "optional");
            let (role, runs) = (role.name(), Count(runs, "run"));
            writeln!(self.out, "{label} {role}: {cause} ({runs}; a finding only with --strict)")?;
        }
        let paint = &verdicts::painter(self.out.palette());
        let conclusion = report::verdict(conclusion, paint);
        let counts: Vec<String> = counts
            .filter(|&(_, count)| count > 0)
            .map(|(what, count)| format!("{count} {what}"))
            .collect();
        let (findings, runs) =
            (Count(statistics.findings as u64, "finding"), Count(statistics.total(), "run"));
        write!(self.out, "{conclusion}: {findings} in {runs} ({})", counts.join(", "))?;
        writeln!(self.out, ", {:.1} s, --seed {}", elapsed.as_secs_f64(), campaign.seed)
    }
}

fn finding_json(finding: &Finding, account: &Account<'_>) -> Value {
    let mut object = verdicts::failure_json(account);
    object["role"] = finding.role.name().into();
    object["group"] = finding.trial.group.name().into();
    object["input_bytes"] = finding.trial.input.size().into();
    object["explanation"] = finding.explanation.iter().cloned().collect();
    object["found"] = json!(finding.origin.as_ref().map(|origin| json!({
        "run": origin.number + 1,
        "seconds": verdicts::seconds_json(origin.after),
        "input": origin.input,
    })));
    object
}
