//! What `conform` and `fuzz` share: the programs under test, and how they are run and judged.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::failure::{About, Failure, Outcome, Status};
use super::options::{self, DialectOptions, Format};
use super::output;
use crate::os::program::{self, Place, Program, Servers, Template};
use crate::os::system::shell::quote;
use crate::testing::conform::case::Role;
use crate::testing::conform::case_runner::CaseRunner;
use crate::testing::conform::conclusion::flags;
use crate::testing::conform::config::{self, Config};
use crate::testing::conform::hardships::Hardships;
use crate::testing::conform::ignored::Ignored;
use crate::testing::conform::judge::Judge;
use crate::testing::conform::known::KnownFailures;
use crate::testing::conform::like::dialect_like;
use crate::testing::conform::saved::{DEFAULT_OUT, Saved};
use crate::testing::conform::setup_error::SetupError;
use crate::testing::conform::subject::Halt;
use crate::volume::format;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
#[command(next_help_heading = "Programs under test")]
pub(super) struct ProgramOptions {
    /// The format that the programs implement [default: that in fsvet.toml]
    #[arg(value_parser = options::format(), ignore_case = true, help_heading = None)]
    format: Option<Format>,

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
    #[arg(long, value_name = "PARTS", value_delimiter = ',', value_parser = ["contents", "modes"])]
    ignore: Vec<String>,

    /// Cut the power after each logged write, and reboot: --driver 'CMD {image} {writes}'
    #[arg(long)]
    power_cuts: bool,

    /// Cut it inside writes too, at multiples of BYTES [default: 1]
    #[arg(long, value_name = "BYTES", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "1")]
    torn_writes: Option<NonZeroUsize>,

    /// Fail each read and each write of the program's device in turn
    #[arg(long)]
    io_errors: bool,

    /// Start each program once, and send it all cases on standard input
    #[arg(long)]
    framed: bool,

    /// For a board: run COMMAND before each start of the program; implies --framed and one job
    #[arg(long, value_name = "COMMAND")]
    reset: Option<String>,

    /// Skip the inputs whose image is larger
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    largest_image: Option<u64>,

    /// Allow what FILE lists to fail; each line is `[ROLE] NAME` or `[ROLE] cause: TEXT`
    #[arg(long, value_name = "FILE")]
    known_failures: Option<PathBuf>,

    /// Do not read fsvet.toml
    #[arg(long)]
    no_config: bool,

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

    /// Take the dialect from a healthy, bare image that your code made
    #[arg(long, value_name = "IMAGE", help_heading = "Dialect")]
    like: Option<PathBuf>,
}

/// The options that name a program.
pub(super) const ROLES: [&str; 6] =
    ["reader", "extractor", "writer", "driver", "loader", "formatter"];

/// What the options and `fsvet.toml` come to.
pub(super) struct Setup {
    pub runner: CaseRunner,
    /// There may be none.
    pub programs: Vec<Program>,
}

impl Setup {
    /// Makes sure that there are programs, and that from now on they end with this process.
    pub fn prepare_to_run(&self) -> Result<(), Failure> {
        if self.programs.is_empty() {
            return Err(Failure::usage(
                "name a program to test with --reader, --loader, --extractor, --writer, --formatter or --driver, or in fsvet.toml",
            ));
        }
        // They are in process groups of their own, where the terminal's Ctrl-C does not reach.
        Ok(ctrlc::set_handler(program::interrupt)?)
    }
}

impl ProgramOptions {
    pub fn setup(&self) -> Result<Setup, Failure> {
        let config = self.config()?;
        let runner = CaseRunner::of(&config).map_err(Failure::usage)?;
        let programs = programs(&config, &runner.judge)?;
        let (asked, roles) = (self.hardships(), config.commands.keys());
        let met = roles.fold(Hardships::default(), |all, &role| all.or(asked.of(role)));
        if let Some(flag) = asked.flags().find(|flag| met.flags().all(|it| it != *flag)) {
            return Err(Failure::usage(format!(
                "{flag} needs a program with a device, such as a --driver"
            )));
        }
        Ok(Setup { runner, programs })
    }

    fn hardships(&self) -> Hardships {
        let Self { power_cuts, torn_writes, io_errors, .. } = *self;
        Hardships::default().or(Hardships { power_cuts, torn_writes, io_errors })
    }

    /// `fsvet.toml` with the options laid over it.
    fn config(&self) -> Result<Config, Failure> {
        let given = self.format.map(|format| format.name());
        let file = if self.no_config { None } else { Config::here(given)? }.unwrap_or_default();
        let format = self.format.or_else(|| format::by_name(&file.format)).ok_or_else(|| {
            Failure::usage(format!(
                "name a format ({}), or write an {}",
                format::names(),
                config::FILE
            ))
        })?;
        let mut dialect = self.dialect.pins(Some(format))?;
        if let Some(path) = &self.like {
            dialect =
                dialect_like(format.name(), &fs::read(path).about(path)?, &dialect).about(path)?;
            let taken =
                if dialect.is_empty() { "the default dialect".into() } else { flags(&dialect) };
            output::complain(format_args!("{}: taken as {taken}", output::shown(path)));
        } else {
            dialect = file.dialect.overlaid(&dialect);
        }
        let known_failures = match &self.known_failures {
            Some(path) => {
                let list = fs::read(path).about(path)?;
                KnownFailures::parse(&list).about(path).map(|_| list)?
            }
            None => file.known_failures,
        };
        let lines = [
            &self.reader,
            &self.extractor,
            &self.writer,
            &self.driver,
            &self.loader,
            &self.formatter,
        ];
        let named = Role::ALL.into_iter().zip(lines);
        let named: Vec<_> = named.filter_map(|(role, line)| Some((role, line.clone()?))).collect();
        // A command that names its own files is not one for the file's way of starting them.
        let is_framed_too = named.iter().all(|(_, line)| Template::parse_plain(line).is_ok());
        let reset = self.reset.clone().or(file.reset.filter(|_| is_framed_too));
        let parts = self.ignore.iter().filter_map(|name| Ignored::by_name(name));
        let largest_image = self.largest_image.map(|it| usize::try_from(it).unwrap_or(usize::MAX));
        Ok(Config {
            format: format.name().into(),
            dialect,
            strict: self.strict || file.strict,
            ignored: parts.reduce(Ignored::or).unwrap_or(file.ignored),
            hardships: self.hardships().or(file.hardships),
            known_failures,
            largest_image: largest_image.or(file.largest_image),
            commands: if named.is_empty() { file.commands } else { named.into_iter().collect() },
            is_framed: self.framed || reset.is_some() || file.is_framed && is_framed_too,
            timeout: self.timeout.or(file.timeout),
            jobs: if reset.is_some() { Some(NonZeroUsize::MIN) } else { self.jobs.or(file.jobs) },
            reset,
        })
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
        words.extend(judge.hardships.of(program.role).flags());
        words.extend(program.servers.as_ref().map(|servers| match servers.reset_line() {
            Some(line) => format!("--reset {}", quote(line)),
            None => "--framed".into(),
        }));
        words.extend(self.timeout.map(|timeout| format!("--timeout {}", timeout.as_secs_f64())));
        words.extend(self.no_config.then(|| "--no-config".into()));
        words.extend(self.out.iter().map(|out| format!("--out={}", quote(out))));
        words.extend(judge.strict.then(|| "--strict".into()));
        words.retain(|word| !word.is_empty());
        words.join(" ")
    }
}

fn programs(config: &Config, judge: &Judge) -> Result<Vec<Program>, Failure> {
    let reset = config.reset.as_deref().map(Template::parse_plain).transpose();
    let reset = reset.map_err(|error| Failure::usage(format!("--reset: {error}")))?;
    let servers = config.is_framed.then(|| Arc::new(Servers::new(reset)));
    let program = |(&role, line): (&Role, &String)| {
        let template = match role {
            Role::Driver if !judge.model.bounds(&judge.given).editable => {
                return Err(Failure::usage(SetupError::NoDriverRole { format: judge.format() }));
            }
            Role::Extractor if config.is_framed => {
                return Err(Failure::usage("an extractor needs files, so it cannot be --framed"));
            }
            _ if config.is_framed => Template::parse_plain(line),
            _ => Template::parse(role, line),
        };
        let template = template.map_err(|it| Failure::usage(format!("--{}: {it}", role.name())))?;
        let (timeout, servers) = (config.timeout.unwrap_or(DEFAULT_TIMEOUT), servers.clone());
        let program = Program { role, template, timeout, ignored: judge.ignored, servers };
        require_log(judge, &program).map(|()| program)
    };
    config.commands.iter().map(program).collect()
}

/// Power cuts need a driver that is told where to log its writes.
pub(super) fn require_log(judge: &Judge, program: &Program) -> Result<(), Failure> {
    let has_log = program.servers.is_some() || program.template.mentions(Place::Writes);
    if judge.hardships.of(program.role).power_cuts && !has_log {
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
    text.parse().ok().and_then(config::time_limit).ok_or(NotSeconds)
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
