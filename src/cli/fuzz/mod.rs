//! `fsvet fuzz`

mod printer;

use std::io::{self, Write};
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde_json::json;

use super::failure::{About, Failure, Outcome, Status};
use super::output::{self, Output};
use super::programs::{self, ProgramOptions, Setup};
use super::progress::Progress;
use crate::base::text::Count;
use crate::os::fuzz::{Campaign, Observer, Replay, Shard, Statistics};
use crate::os::program::Program;
use crate::testing::conform::case::{Group, Role};
use crate::testing::conform::conclusion::Conclusion;
use crate::testing::conform::judge::{Judge, Verdict};
use crate::testing::conform::saved::Saved;
use crate::testing::fuzz::{self, Finding};
use printer::Printer;

const DEFAULT_TIME: Duration = Duration::from_secs(60);

/// Fuzz your own reader, mkfs or driver
///
/// The roles, the protocol and the verdicts are those of `fsvet conform`. The inputs are generated:
/// valid and mutated images, trees, and sequences of operations. Each new kind of failure is shrunk,
/// explained and saved. What the options leave out is taken from fsvet.toml, if there is one.
///
/// Exits with 0 if nothing was found, 1 if a program failed, and 2 if the campaign could not run.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet fuzz nicefs --driver 'lua5.2 driver.lua {image}' --time 300
  fsvet fuzz esromfs --reader './reader {image}' --seed 7 --runs 100000 --shard 2/4
  fsvet fuzz esromfs --reader './reader {image}' --replay fsvet-failures
  fsvet fuzz embfs --export fuzzing")]
pub(super) struct Args {
    /// Stop after this long [default: 60, unless --runs is given]
    #[arg(long, value_name = "SECONDS", value_parser = programs::seconds)]
    time: Option<Duration>,

    /// Stop after this many inputs, counted over all shards
    #[arg(long, value_name = "N")]
    runs: Option<NonZeroU64>,

    /// Fixes the sequence of inputs [default: random, and printed]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Run only every Nth input, starting with the Ith; give each shard the same seed
    #[arg(long, value_name = "I/N", value_parser = shard, default_value = "1/1")]
    shard: Shard,

    /// Stop at the first failure
    #[arg(long)]
    fail_fast: bool,

    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,

    /// Also write the results to FILE as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Run the saved failures in these directories, or files that libFuzzer or AFL++ kept
    #[arg(long, value_name = "PATH", num_args = 1..)]
    #[arg(conflicts_with_all = ["time", "runs", "seed", "shard"])]
    replay: Vec<PathBuf>,

    /// Write seeds and a dictionary for libFuzzer or AFL++ to DIR, and run nothing
    #[arg(long, value_name = "DIR")]
    #[arg(conflicts_with_all = ["replay", "json", "junit"], conflicts_with_all = programs::ROLES)]
    export: Option<PathBuf>,

    #[command(flatten)]
    programs: ProgramOptions,
}

#[derive(Debug, thiserror::Error)]
#[error("expected I/N, with I from 1 to N")]
struct NotAShard;

fn shard(text: &str) -> Result<Shard, NotAShard> {
    let parse = |(index, count): (&str, &str)| {
        Some(Shard { index: index.parse().ok()?, count: count.parse().ok()? })
    };
    let shard = text.split_once('/').and_then(parse).filter(|shard| shard.index <= shard.count);
    shard.ok_or(NotAShard)
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let mut setup = args.programs.setup()?;
    if let Some(directory) = &args.export {
        let exported = fuzz::export(&setup.runner.judge, directory).about(directory)?;
        let (seeds, tokens) =
            (Count(exported.seeds as u64, "seed"), Count(exported.tokens as u64, "token"));
        writeln!(out, "{}: {seeds}, and a dictionary of {tokens}", output::shown(directory))?;
        return Ok(Status::SUCCESS);
    }
    setup.prepare_to_run()?;
    for program in &setup.programs {
        if let Err(halt) = setup.runner.learn_causes(program, &Group::ALL) {
            return programs::halted(halt);
        }
    }
    let printer = Printer::new(args, out);
    match args.replay.is_empty() {
        true => campaign(&setup, printer),
        false => replay(&setup, printer),
    }
}

fn campaign(Setup { runner, programs }: &Setup, printer: Printer<'_>) -> Outcome {
    let (args, judge) = (printer.args, &runner.judge);
    let campaign = Campaign {
        judge,
        known: &runner.known,
        programs,
        // Short enough to type, and to pass through any JSON parser whole.
        seed: args.seed.unwrap_or_else(|| fastrand::u32(..).into()),
        shard: args.shard,
        runs: args.runs.map(NonZeroU64::get),
        time: args.time.or(args.runs.is_none().then_some(DEFAULT_TIME)),
        jobs: runner.jobs,
        fail_fast: args.fail_fast,
    };
    let (status, started) = (Progress::status("fuzzing"), Instant::now());
    let live = Live { campaign: &campaign, printer: Mutex::new(printer), status, started };
    let outcome = campaign.run(&live);
    drop(live.status);
    let mut printer = live.printer.into_inner().unwrap_or_else(PoisonError::into_inner);
    let statistics = outcome?;

    // A program that has failed is not also told that it proved nothing.
    let mut unproven: Vec<Role> = programs.iter().map(|program| program.role).collect();
    unproven.retain(|&role| statistics.proofs.get(&role) == Some(&0) && statistics.findings == 0);
    let passed = statistics.findings == 0 && unproven.is_empty();
    if !passed {
        programs.iter().for_each(programs::mention_slip);
    }
    let (thin, hints) = (statistics.thin_verdicts(), &statistics.hints);
    let conclusion = Conclusion { judge, passed, unproven: &unproven, thin, hints };
    printer.conclude(&campaign, &statistics, &conclusion, started.elapsed())?;
    printer.write_junit(programs, &conclusion)?;
    Ok(match (passed, statistics.interrupted) {
        (false, _) => Status::FAILED,
        (true, true) => Status::INTERRUPTED,
        (true, false) => Status::SUCCESS,
    })
}

fn replay(Setup { runner, programs }: &Setup, mut printer: Printer<'_>) -> Outcome {
    let (args, judge) = (printer.args, &runner.judge);
    let mut outcomes = Vec::new();
    let places: Vec<PathBuf> = args.replay.iter().flat_map(|path| Replay::all_in(path)).collect();
    for place in &places {
        let replay = Replay::open(judge, place).about(place)?;
        let (judge, role) = (replay.judge.clone(), replay.role);
        let missing = || Failure::usage(format!("name the program with --{}", role.name()));
        let program =
            programs.iter().find(|it| it.role == role).ok_or_else(missing).about(place)?;
        programs::require_log(&judge, program).about(place)?;
        let finding = match replay.run(program) {
            Ok(finding) => finding,
            Err(halt) => return programs::halted(halt),
        };
        let status = match &finding.judgement.verdict {
            Verdict::Failed(failure) if runner.known.excuses(role, failure) => "known",
            Verdict::Failed(failure) if judge.counts(failure) => "failed",
            Verdict::Skipped(_) => "skipped",
            _ => "passed",
        };
        if status == "failed" {
            let saved = match place.is_dir() {
                true => Some(program.saved_in(place, &finding.judgement)),
                false => save(args, &judge, program, &finding),
            };
            printer.finding(&judge, program, &finding, saved)?;
        }
        outcomes.push((place, status));
    }
    let passed = printer.findings.is_empty();
    let conclusion = Conclusion { judge, passed, unproven: &[], thin: Vec::new(), hints: &[] };
    printer.write_junit(programs, &conclusion)?;
    if args.json {
        let each = outcomes
            .iter()
            .map(|(place, status)| json!({ "saved": place.to_string_lossy(), "status": status }));
        let mut object = printer.json(&conclusion);
        object["replayed"] = each.collect();
        writeln!(printer.out, "{object}")?;
    } else if outcomes.is_empty() {
        writeln!(printer.out, "There is no saved failure to replay.")?;
    } else {
        for (place, status) in outcomes {
            writeln!(printer.out, "{}: {status}", output::shown(place))?;
        }
    }
    Ok(if passed { Status::SUCCESS } else { Status::FAILED })
}

/// Shows a campaign as it goes.
struct Live<'a> {
    campaign: &'a Campaign<'a>,
    printer: Mutex<Printer<'a>>,
    status: Progress,
    started: Instant,
}

impl Observer for Live<'_> {
    fn ran(&self, statistics: &Statistics) {
        self.status.say(|| {
            let rate = statistics.total() as f64 / self.started.elapsed().as_secs_f64();
            let (runs, findings) =
                (Count(statistics.total(), "run"), Count(statistics.findings as u64, "finding"));
            format!("{runs}, {rate:.0} a second, {findings}; seed {}", self.campaign.seed)
        });
    }

    fn shrinking(&self, cause: &str) {
        self.status.say(|| format!("shrinking a failure: {cause}"));
    }

    fn found(&self, program: &Program, finding: Finding) -> io::Result<()> {
        let judge = self.campaign.judge;
        let mut printer = self.printer.lock().unwrap_or_else(PoisonError::into_inner);
        self.status.suspend(|| {
            let saved = save(printer.args, judge, program, &finding);
            printer.finding(judge, program, &finding, saved)
        })
    }
}

fn save(args: &Args, judge: &Judge, program: &Program, finding: &Finding) -> Option<Saved> {
    let parent = args.programs.out(judge, program.role);
    let place = finding.place_in(&parent);
    let saved = program.save(judge, &finding.trial, &finding.judgement, &place);
    let saved = saved.and_then(|saved| finding.write_manifest(judge, &place).map(|()| saved));
    programs::or_warn(saved.about(&parent))
}
