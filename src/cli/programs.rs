//! What `conform` and `fuzz` share: the programs under test, and how they are run and judged.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Value, json};

use super::failure::{About, Failure, Outcome, Status};
use super::options::{DialectOptions, Format};
use super::output::{self, Palette};
use crate::base::parallel;
use crate::os::program::{self, Place, Program, Template};
use crate::os::system::shell::quote;
use crate::testing::conform::case::Role;
use crate::testing::conform::conclusion::{Conclusion, flags};
use crate::testing::conform::ignored::Ignored;
use crate::testing::conform::judge::Judge;
use crate::testing::conform::report::{self, Account, Tone};
use crate::testing::conform::saved::{DEFAULT_OUT, Saved};
use crate::testing::conform::setup_error::SetupError;
use crate::testing::conform::subject::Halt;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Programs under test")]
pub(super) struct ProgramOptions {
    /// Prints the listing of an image: 'CMD {image}'
    #[arg(long, value_name = "COMMAND")]
    reader: Option<String>,

    /// Unpacks an image into an empty directory: 'CMD {image} {dir}'
    #[arg(long, value_name = "COMMAND")]
    extractor: Option<String>,

    /// Builds an image: 'CMD {dir} {image}', or without {dir} from a listing on standard input
    #[arg(long, value_name = "COMMAND")]
    writer: Option<String>,

    /// Applies the operations on standard input to an image: 'CMD {image}'
    #[arg(long, value_name = "COMMAND")]
    driver: Option<String>,

    /// Prints the bytes of one file: 'CMD {image} {path}', or without {path} those of /init.lua
    #[arg(long, value_name = "COMMAND")]
    loader: Option<String>,

    /// Makes an empty volume on an existing drive, in place: 'CMD {image}'
    #[arg(long, value_name = "COMMAND")]
    formatter: Option<String>,

    /// Do not judge these parts of a tree
    #[arg(long, value_name = "PARTS", value_delimiter = ',')]
    ignore: Vec<Part>,

    /// Judge the image after every write that the driver logs: --driver 'CMD {image} {writes}'
    #[arg(long, requires = "driver")]
    power_cuts: bool,

    /// How long one run of a program may take [default: 5]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,

    /// How many programs to run at once [default: one for each processor]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,

    /// Count optional failures too, such as those in rare dialects and at extremes
    #[arg(long)]
    strict: bool,

    /// Where failing inputs are kept [default: fsvet-failures]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    #[command(flatten)]
    dialect: DialectOptions,
}

#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    Contents,
    Modes,
}

/// The options that name a program.
pub(super) const ROLES: [&str; 6] =
    ["reader", "extractor", "writer", "driver", "loader", "formatter"];

impl ProgramOptions {
    pub fn judge(&self, format: Format) -> Result<Judge, Failure> {
        let judge = Judge::new(format.name(), self.dialect.pins(Some(format))?, self.strict)
            .map_err(Failure::usage)?;
        let has = |part| self.ignore.contains(&part);
        let ignored = Ignored { contents: has(Part::Contents), modes: has(Part::Modes) };
        Ok(Judge { ignored, power_cuts: self.power_cuts, ..judge })
    }

    /// The programs that were named, which may be none.
    pub fn named(&self, judge: &Judge) -> Result<Vec<Program>, Failure> {
        if self.driver.is_some() && !judge.model.bounds(&judge.given).editable {
            return Err(Failure::usage(SetupError::NoDriverRole { format: judge.format() }));
        }
        let lines = [
            &self.reader,
            &self.extractor,
            &self.writer,
            &self.driver,
            &self.loader,
            &self.formatter,
        ];
        let timeout = self.timeout.unwrap_or(DEFAULT_TIMEOUT);
        let given = Role::ALL.into_iter().zip(lines).filter_map(|(role, line)| {
            let template = Template::parse(role, line.as_ref()?)
                .map_err(|error| Failure::usage(format!("--{}: {error}", role.name())));
            let (ignored, logs_writes) = (judge.ignored, judge.power_cuts && role == Role::Driver);
            let program =
                template.map(|template| Program { role, template, timeout, ignored, logs_writes });
            Some(program.and_then(|program| require_log(judge, &program).map(|()| program)))
        });
        given.collect()
    }

    /// The programs to run, which from now on end with this process.
    pub fn to_run(&self, judge: &Judge) -> Result<Vec<Program>, Failure> {
        let programs = self.named(judge)?;
        if programs.is_empty() {
            return Err(Failure::usage(
                "name a program to test with --reader, --loader, --extractor, --writer, --formatter or --driver",
            ));
        }
        // They are in process groups of their own, where the terminal's Ctrl-C does not reach.
        ctrlc::set_handler(program::interrupt)?;
        Ok(programs)
    }

    pub fn jobs(&self) -> NonZeroUsize {
        self.jobs.unwrap_or_else(parallel::default_jobs)
    }

    pub fn has_out(&self) -> bool {
        self.out.is_some()
    }

    /// The directory for the failing inputs of one program.
    pub fn out(&self, judge: &Judge, role: Role) -> PathBuf {
        self.out.as_deref().unwrap_or(Path::new(DEFAULT_OUT)).join(judge.format()).join(role.name())
    }

    /// The start of an `fsvet` command that judges `program` as this run does.
    pub fn command(&self, subcommand: &str, judge: &Judge, program: &Program) -> String {
        let fsvet = std::env::args_os().next().unwrap_or_else(|| "fsvet".into());
        let (role, line) = (program.role.name(), quote(program.template.line()));
        let mut words = vec![quote(fsvet), subcommand.into(), judge.format().into()];
        words.extend([format!("--{role} {line}"), flags(&judge.given)]);
        let ignored = judge.ignored.names().join(",");
        words.extend((!ignored.is_empty()).then(|| format!("--ignore {ignored}")));
        words.extend(
            (judge.power_cuts && program.role == Role::Driver).then(|| "--power-cuts".into()),
        );
        words.extend(self.timeout.map(|timeout| format!("--timeout {}", timeout.as_secs_f64())));
        words.extend(self.out.iter().map(|out| format!("--out={}", quote(out))));
        words.extend(judge.strict.then(|| "--strict".into()));
        words.retain(|word| !word.is_empty());
        words.join(" ")
    }
}

/// Power cuts need a driver that is told where to log its writes.
pub(super) fn require_log(judge: &Judge, program: &Program) -> Result<(), Failure> {
    if judge.power_cuts && program.role == Role::Driver && !program.template.mentions(Place::Writes)
    {
        return Err(Failure::usage(
            "power cuts need {writes} in the driver's command, for its log",
        ));
    }
    Ok(())
}

pub(super) fn write_file(path: &Path, text: &str) -> Result<(), Failure> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, text))
        .about(path)
}

#[derive(Debug, thiserror::Error)]
#[error("expected a number of seconds above 0, up to a year")]
pub(super) struct NotSeconds;

/// Parses a positive number of SECONDS.
pub(super) fn seconds(text: &str) -> Result<Duration, NotSeconds> {
    const YEAR: f64 = 365.0 * 24.0 * 3600.0;
    let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0 && seconds <= YEAR);
    seconds.map(Duration::from_secs_f64).ok_or(NotSeconds)
}

pub(super) fn halted(halt: Halt) -> Outcome {
    if matches!(halt, Halt::Interrupted) {
        output::complain(halt);
        return Ok(Status::INTERRUPTED);
    }
    Err(halt.into())
}

/// Points out what may be wrong with the command line of a program that failed.
pub(super) fn mention_slip(program: &Program) {
    if let Some(slip) = program.template.slip(program.role) {
        output::complain(format_args!("--{}: {slip}", program.role.name()));
    }
}

/// A verdict is worth having even where its input cannot be kept.
pub(super) fn or_warn(saved: Result<Saved, Failure>) -> Option<Saved> {
    let warn = |failure: Failure| {
        output::complain(format_args!("cannot keep the failing input: {}", failure.message()));
    };
    saved.map_err(warn).ok()
}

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
        "power_cuts": judge.power_cuts,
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
