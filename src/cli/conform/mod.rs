//! `fsvet conform`

mod json;
pub(super) mod junit;

use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use super::failure::{About, Failure, Outcome, Status};
use super::output::{self, Output};
use super::programs::{self, ProgramOptions, Setup, write_file};
use super::progress::Progress;
use super::verdicts;
use crate::base::text::Count;
use crate::os::program::Program;
use crate::testing::conform::case::Role;
use crate::testing::conform::case_runner::CaseRunner;
use crate::testing::conform::cases;
use crate::testing::conform::filter::Filter;
use crate::testing::conform::judge::{Judge, Trial};
use crate::testing::conform::known::KnownFailures;
use crate::testing::conform::report::Report;
use crate::testing::conform::results::{self, Record, Results};
use crate::testing::conform::run;
use crate::testing::conform::saved::Reproduction;
use crate::testing::conform::subject::Subject;

/// Run the conformance suite on your own reader, mkfs or driver
///
/// Each COMMAND is split into words as a shell would, but no shell runs it. Your program must exit
/// with 0 when it is done, 65 if the input is bad, or 77 if it lacks a feature. Anything else is a
/// failure.
///
/// A listing has a line of `KIND MODE PATH [DATA]` for each entry, as `fsvet dump` prints it. The
/// operations and replies are those of `fsvet apply`.
///
/// What the options leave out is taken from fsvet.toml in the current directory, if there is one.
///
/// Exits with 0 if the programs passed, 1 if one failed, and 2 if the suite could not run.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet conform esromfs --reader './reader {image}'
  fsvet conform embfs --packed --writer './mkfs {dir} {image}' --junit report.xml
  fsvet conform nicefs --driver 'lua5.2 driver.lua {image}' --known-failures known.txt
  fsvet conform nicefs --driver 'lua5.2 driver.lua {image} {writes}' --power-cuts
  fsvet conform nicefs --reader './ls {image}' --ignore contents --loader './boot {image}'
  fsvet conform embfs --like made.img --framed --driver './driver serve' --io-errors
  fsvet conform nicefs --list --filter 'damaged/*'
  fsvet conform nicefs --export cases")]
pub(super) struct Args {
    /// Run only the cases whose names match; may be repeated
    #[arg(long, value_name = "GLOB")]
    filter: Vec<String>,

    /// Stop at the first failure
    #[arg(long)]
    fail_fast: bool,

    /// Write the cases that failed to FILE, for --known-failures
    #[arg(long, value_name = "FILE", conflicts_with_all = ["filter", "fail_fast"])]
    save_failures: Option<PathBuf>,

    /// Describe every failure in full, and not only one of each cause
    #[arg(long, short)]
    verbose: bool,

    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,

    /// Also write the results to FILE as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// List the cases, and run nothing
    #[arg(long, conflicts_with_all = ["junit", "save_failures"])]
    list: bool,

    /// Write the cases to DIR as plain files, and run nothing
    #[arg(long, value_name = "DIR")]
    #[arg(conflicts_with_all = ["list", "filter", "json", "junit"], conflicts_with_all = programs::ROLES)]
    export: Option<PathBuf>,

    #[command(flatten)]
    programs: ProgramOptions,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let mut setup = args.programs.setup()?;
    setup.runner.filter = Filter::new(&args.filter).map_err(Failure::usage)?;
    (setup.runner.fail_fast, setup.runner.is_timed) = (args.fail_fast, true);
    let Setup { runner, programs } = &setup;
    if let Some(directory) = &args.export {
        let count = cases::export(runner.judge.format(), &runner.judge.given, directory)
            .about(directory)?;
        writeln!(out, "{}: {}", output::shown(directory), Count(count as u64, "case"))?;
        return Ok(Status::SUCCESS);
    }
    if args.list {
        return list(args, &setup, out);
    }

    setup.prepare_to_run()?;
    let total = count_cases(runner, programs.iter().map(|program| program.role))?;
    let subjects: Vec<&dyn Subject> = programs.iter().map(|program| program as _).collect();
    let progress = Progress::items("cases", total as u64);
    let can_save = AtomicBool::new(true);
    let outcome = run::run(runner, &subjects, &|record, trial| {
        let program = programs.iter().find(|program| program.role == record.role);
        if let Some(program) = program.filter(|_| record.failure().is_some()) {
            progress.suspend(|| keep_input(args, &runner.judge, program, record, trial, &can_save));
        }
        progress.advance(1);
    });
    drop(progress);
    let results = match outcome {
        Ok(results) => results,
        Err(halt) => return programs::halted(halt),
    };

    for program in programs {
        if results.with(results::Status::Failed).any(|record| record.role == program.role) {
            programs::mention_slip(program);
        }
    }
    report(args, &results, out)?;
    Ok(if results.passed() { Status::SUCCESS } else { Status::FAILED })
}

fn count_cases(runner: &CaseRunner, roles: impl Iterator<Item = Role>) -> Result<usize, Failure> {
    match roles.map(|role| runner.cases(role).len()).sum() {
        0 => Err(Failure::usage("--filter matches no case; --list shows their names")),
        total => Ok(total),
    }
}

fn list(args: &Args, Setup { runner, programs }: &Setup, out: &mut Output) -> Outcome {
    let mut roles: Vec<Role> = programs.iter().map(|it| it.role).collect();
    if roles.is_empty() {
        // An extractor has the reader's cases.
        roles = vec![Role::Reader, Role::Writer, Role::Driver, Role::Loader, Role::Formatter];
    }
    count_cases(runner, roles.iter().copied())?;
    for role in roles {
        let cases = runner.cases(role);
        let width = cases.iter().map(|case| case.name.len()).max().unwrap_or(0);
        for case in &cases {
            if args.json {
                writeln!(out, "{}", json::case(role, case))?;
            } else {
                writeln!(
                    out,
                    "{} {:width$}  {} ({})",
                    role.name(),
                    case.name,
                    case.about,
                    case.basis
                )?;
            }
        }
    }
    Ok(Status::SUCCESS)
}

/// Saves the input of a case that failed, and notes how to run it again.
fn keep_input(
    args: &Args,
    judge: &Judge,
    program: &Program,
    record: &mut Record,
    trial: &Trial,
    can_save: &AtomicBool,
) {
    // A run that passes leaves nothing behind, unless it is told where.
    let is_wanted = record.has_failed() || args.programs.has_out();
    let place = args.programs.out(judge, program.role).join(&record.case.name);
    let mut saved = None;
    if is_wanted && can_save.load(Ordering::Relaxed) {
        let saving = program.save(judge, trial, &record.judgement, &place).about(&place);
        // One warning is enough.
        if saving.is_ok() || can_save.swap(false, Ordering::Relaxed) {
            saved = programs::or_warn(saving);
        }
    }
    let start = args.programs.command("conform", judge, program);
    let command = format!("{start} --filter {}", record.case.name);
    record.reproduction = Some(Reproduction { saved, command });
}

fn report(args: &Args, results: &Results, out: &mut Output) -> Result<(), Failure> {
    if args.json {
        writeln!(out, "{}", json::results(results))?;
    } else {
        let paint = &verdicts::painter(out.palette());
        write!(out, "{}", Report { results, verbose: args.verbose, paint })?;
    }
    if let Some(path) = &args.junit {
        write_file(path, &junit::render(results)?)?;
    }
    if let Some(path) = &args.save_failures {
        let failed =
            results.with(results::Status::Failed).chain(results.with(results::Status::Known));
        write_file(path, &KnownFailures::render(failed.map(|it| (it.role, &*it.case.name))))?;
    }
    Ok(())
}
