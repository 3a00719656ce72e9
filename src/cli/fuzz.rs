//! `fsvet fuzz`

use std::io::Write;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, io};

use serde_json::{Value, json};

use super::failure::{About, Failure, Outcome, Status};
use super::options::{self, Format};
use super::output::{self, Output};
use super::programs::{self, ProgramOptions};
use super::progress::Progress;
use crate::conform::case::{Group, Role};
use crate::conform::judge::{Judge, Verdict};
use crate::conform::program::{Program, Saved, quote};
use crate::conform::report::{self, Account};
use crate::conform::results::Reproduction;
use crate::fuzz::{self, Campaign, Finding, Observer, Replay, Shard, Tally};
use crate::text::Count;

const DEFAULT_TIME: Duration = Duration::from_secs(60);

/// Fuzz someone else's program against the model
///
/// The roles, the protocol and the verdicts are those of `fsvet conform`. The inputs are generated:
/// valid and mutated images, trees, and sequences of operations. Each new kind of failure is shrunk,
/// explained and saved.
///
/// Exits with 0 if nothing was found, 1 if a program failed, and 2 if the campaign could not run.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet fuzz nicefs --driver 'lua5.2 driver.lua {image}' --time 300
  fsvet fuzz esromfs --reader './reader {image}' --seed 7 --runs 100000 --shard 2/4
  fsvet fuzz esromfs --reader './reader {image}' --replay fsvet-failures/esromfs/reader/fuzz-*
  fsvet fuzz embfs --export fuzzing")]
pub(super) struct Args {
    /// The format that the programs implement
    #[arg(value_parser = options::format(), ignore_case = true)]
    format: Format,

    /// Stop after this long [default: 60, unless --runs is given]
    #[arg(long, value_name = "SECONDS", value_parser = programs::seconds)]
    time: Option<Duration>,

    /// Stop after this many inputs, counted over all shards
    #[arg(long, value_name = "N")]
    runs: Option<NonZeroU64>,

    /// Fixes the sequence of inputs [default: random, and printed]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Take only share I, from 1, of N equal shares of the sequence
    #[arg(long, value_name = "I/N", value_parser = shard, default_value = "1/1")]
    shard: Shard,

    /// Stop at the first failure
    #[arg(long)]
    fail_fast: bool,

    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,

    /// Run saved failures again, and generate nothing
    #[arg(long, value_name = "DIR", num_args = 1..)]
    #[arg(conflicts_with_all = ["time", "runs", "seed", "shard"])]
    replay: Vec<PathBuf>,

    /// Write seeds and a dictionary for libFuzzer or AFL++ to DIR, and run nothing
    #[arg(long, value_name = "DIR")]
    #[arg(conflicts_with_all = ["replay", "json", "reader", "extractor", "writer", "driver"])]
    export: Option<PathBuf>,

    #[command(flatten)]
    programs: ProgramOptions,
}

fn shard(text: &str) -> Result<Shard, &'static str> {
    let parse = |(index, count): (&str, &str)| {
        Some(Shard { index: index.parse().ok()?, count: count.parse().ok()? })
    };
    let shard = text.split_once('/').and_then(parse).filter(|shard| shard.index <= shard.count);
    shard.ok_or("expected I/N, with I from 1 to N")
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let judge = args.programs.judge(args.format)?;
    if let Some(directory) = &args.export {
        let exported = fuzz::export(&judge, directory).about(directory)?;
        let (seeds, tokens) =
            (Count(exported.seeds as u64, "seed"), Count(exported.tokens as u64, "token"));
        writeln!(out, "{}: {seeds}, and a dictionary of {tokens}", output::shown(directory))?;
        return Ok(Status::SUCCESS);
    }
    let programs = args.programs.to_run(&judge)?;
    let printer = Printer { args, out, findings: Vec::new() };
    match args.replay.is_empty() {
        true => campaign(&judge, &programs, printer),
        false => replay(&judge, &programs, printer),
    }
}

fn campaign(judge: &Judge, programs: &[Program], printer: Printer<'_>) -> Outcome {
    let args = printer.args;
    let campaign = Campaign {
        judge,
        programs,
        // Short enough to type, and to pass through any JSON parser whole.
        seed: args.seed.unwrap_or_else(|| fastrand::u32(..).into()),
        shard: args.shard,
        runs: args.runs.map(NonZeroU64::get),
        time: args.time.or(args.runs.is_none().then_some(DEFAULT_TIME)),
        jobs: args.programs.jobs(),
        fail_fast: args.fail_fast,
    };
    let (status, started) = (Progress::status("fuzzing"), Instant::now());
    let live = Live { campaign: &campaign, printer: Mutex::new(printer), status, started };
    let outcome = campaign.run(&live);
    drop(live.status);
    let mut printer = live.printer.into_inner().unwrap_or_else(PoisonError::into_inner);
    let tally = outcome?;

    // A program that has failed is not also told that it proved nothing.
    let mut unproven: Vec<Role> = programs.iter().map(|program| program.role).collect();
    unproven.retain(|&role| tally.proofs.get(&role) == Some(&0) && tally.findings == 0);
    let passed = tally.findings == 0 && unproven.is_empty();
    if !passed {
        programs.iter().for_each(programs::mention_slip);
    }
    printer.conclude(&campaign, &tally, &unproven, started.elapsed())?;
    Ok(match (passed, tally.interrupted) {
        (false, _) => Status::FAILED,
        (true, true) => programs::INTERRUPTED,
        (true, false) => Status::SUCCESS,
    })
}

fn replay(judge: &Judge, programs: &[Program], mut printer: Printer<'_>) -> Outcome {
    let args = printer.args;
    let mut outcomes = Vec::new();
    for place in &args.replay {
        let replay = Replay::open(judge, place).map_err(Failure::new).about(place)?;
        let (judge, role) = (replay.judge.clone(), replay.role);
        let missing = || Failure::usage(format!("name the program with --{}", role.name()));
        let program =
            programs.iter().find(|it| it.role == role).ok_or_else(missing).about(place)?;
        let finding = match replay.run(program) {
            Ok(finding) => finding,
            Err(halt) => return programs::halted(halt),
        };
        let status = match &finding.judgement.verdict {
            Verdict::Failed(failure) if judge.counts(failure) => "failed",
            Verdict::Skipped(_) => "skipped",
            _ => "passed",
        };
        if status == "failed" {
            let saved = Saved { directory: place.clone(), command: program.command_for(place) };
            printer.finding(&judge, program, &finding, Some(saved))?;
        }
        outcomes.push((place, status));
    }
    let passed = printer.findings.is_empty();
    if args.json {
        let each = outcomes
            .iter()
            .map(|(place, status)| json!({ "saved": place.to_string_lossy(), "status": status }));
        let mut object = printer.json(judge, passed);
        object["replayed"] = each.collect();
        writeln!(printer.out, "{object}")?;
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
    fn ran(&self, tally: &Tally) {
        self.status.say(|| {
            let rate = tally.total() as f64 / self.started.elapsed().as_secs_f64();
            let (runs, findings) =
                (Count(tally.total(), "run"), Count(tally.findings as u64, "finding"));
            format!("{runs}, {rate:.0} a second, {findings}; seed {}", self.campaign.seed)
        });
    }

    fn shrinking(&self, cause: &str) {
        self.status.say(|| format!("shrinking a failure: {cause}"));
    }

    fn found(&self, program: &Program, finding: Finding) -> io::Result<()> {
        let judge = self.campaign.judge;
        let mut printer = self.printer.lock().unwrap_or_else(PoisonError::into_inner);
        let parent = printer.args.programs.out(judge, program.role);
        self.status.suspend(|| {
            let saved = finding.save(judge, program, &parent).about(&parent);
            printer.finding(judge, program, &finding, programs::or_warn(saved))
        })
    }
}

struct Printer<'a> {
    args: &'a Args,
    out: &'a mut Output,
    findings: Vec<Value>,
}

impl Printer<'_> {
    fn finding(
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
            against_ruling: failure.against_ruling == Some(true),
            stderr: &finding.judgement.stderr,
            reproduction: reproduction.as_ref(),
        };
        self.findings.push(finding_json(finding, &account));
        if self.args.json {
            return Ok(());
        }
        let label = self.out.palette().paint(output::BAD, "FAILED");
        let (role, group) = (finding.role.name(), finding.trial.group.name());
        writeln!(self.out, "{label} {role}: {} ({group} input)", failure.cause)?;
        writeln!(self.out, "{}{account}", explanation(finding))?;
        self.out.flush()
    }

    fn replay_command(&self, judge: &Judge, program: &Program, place: &Path) -> String {
        format!("{} --replay={}", self.args.programs.command("fuzz", judge, program), quote(place))
    }

    fn json(&self, judge: &Judge, passed: bool) -> Value {
        let mut object = programs::run_json(judge, passed);
        object["findings"] = self.findings.clone().into();
        object
    }

    fn conclude(
        &mut self,
        campaign: &Campaign<'_>,
        tally: &Tally,
        unproven: &[Role],
        elapsed: Duration,
    ) -> io::Result<()> {
        let passed = tally.findings == 0 && unproven.is_empty();
        let by_group =
            Group::ALL.map(|group| (group.name(), tally.runs.get(&group).copied().unwrap_or(0)));
        let counts =
            by_group.into_iter().chain([("skipped", tally.skipped), ("failed", tally.failed)]);
        if self.args.json {
            let mut object = self.json(campaign.judge, passed);
            object["seed"] = campaign.seed.into();
            object["shard"] = format!("{}/{}", campaign.shard.index, campaign.shard.count).into();
            object["seconds"] = programs::seconds_json(elapsed);
            object["interrupted"] = tally.interrupted.into();
            object["runs"] = tally.total().into();
            object["counts"] = counts.collect();
            object["no_valid_case_passed"] = unproven.iter().map(|role| role.name()).collect();
            return writeln!(self.out, "{object}");
        }
        let paint = &programs::painter(self.out.palette());
        let conclusion = report::conclusion(campaign.judge, unproven, passed, paint);
        let counts: Vec<String> = counts
            .filter(|&(_, count)| count > 0)
            .map(|(what, count)| format!("{count} {what}"))
            .collect();
        let (findings, runs) =
            (Count(tally.findings as u64, "finding"), Count(tally.total(), "run"));
        write!(self.out, "{conclusion}: {findings} in {runs} ({})", counts.join(", "))?;
        writeln!(self.out, ", {:.1} s, --seed {}", elapsed.as_secs_f64(), campaign.seed)
    }
}

fn explanation(finding: &Finding) -> impl fmt::Display {
    fmt::from_fn(|f| {
        let origin = finding.origin.iter().map(|origin| {
            format!(
                "run {}, after {:.1} s, as {}",
                origin.number + 1,
                origin.after.as_secs_f64(),
                origin.input
            )
        });
        report::lines(f, "found", origin)?;
        finding.explanation.iter().try_for_each(|(label, lines)| report::lines(f, label, lines))
    })
}

fn finding_json(finding: &Finding, account: &Account<'_>) -> Value {
    let mut object = programs::failure_json(account);
    object["role"] = finding.role.name().into();
    object["group"] = finding.trial.group.name().into();
    object["input_bytes"] = finding.trial.input.size().into();
    object["explanation"] = finding.explanation.iter().cloned().collect();
    object["found"] = json!(finding.origin.as_ref().map(|origin| json!({
        "run": origin.number + 1,
        "seconds": programs::seconds_json(origin.after),
        "input": origin.input,
    })));
    object
}
