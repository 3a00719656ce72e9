//! The command line: one file a command, and the only code that prints.

mod failure;
mod open;
mod options;
mod output;
mod progress;

mod completions;

mod explain;

mod inspect;

mod scan;

mod undo;

mod man;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::{Convention, Failure, Outcome, Status};
use output::Output;

/// Checks, repairs, builds and reads esromfs, EMBFS and NiceFS images, and tests other programs
/// that do.
#[derive(Parser)]
#[command(name = "fsvet", bin_name = "fsvet", version, propagate_version = true)]
#[command(max_term_width = 100, args_override_self = true)]
#[command(after_help = "Examples:
  fsvet explain
  fsvet help explain")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Explain(explain::Args),

    Inspect(inspect::Args),

    Scan(scan::Args),

    Undo(undo::Args),

    Completions(completions::Args),

    Man(man::Args),
}

impl Command {
    fn run(self, out: &mut Output) -> Outcome {
        match self {
            Self::Explain(args) => explain::run(&args, out),

            Self::Inspect(args) => inspect::run(&args, out),

            Self::Scan(args) => scan::run(&args, out),

            Self::Undo(args) => undo::run(&args, out),

            Self::Completions(args) => completions::run(&args, out),

            Self::Man(args) => man::run(&args),
        }
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let convention = Convention::of(arguments.get(1).and_then(|name| name.to_str()));
    let status = match Cli::try_parse_from(arguments) {
        Ok(cli) => finish(convention, |out| cli.command.run(out)),
        Err(error) => convention.report_usage(&error),
    };
    ExitCode::from(status.0)
}

/// Runs `command`, flushes what it printed and reports its failure, if any.
fn finish(convention: Convention, command: impl FnOnce(&mut Output) -> Outcome) -> Status {
    let mut out = Output::stdout();
    let outcome = command(&mut out);
    let flushed = out.flush().map_err(Failure::from);
    match outcome.and_then(|status| flushed.map(|()| status)) {
        Ok(status) => status,
        Err(failure) => convention.report(&failure),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_command_list_is_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn every_help_has_an_example_that_parses() {
        let cli = Cli::command();
        for command in std::iter::once(&cli).chain(cli.get_subcommands()) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples: Vec<Vec<String>> = help.lines().filter_map(example_words).collect();
            assert!(!examples.is_empty(), "`{}` has no example", command.get_name());
            for words in examples {
                let error = Cli::try_parse_from(&words).err().filter(clap::Error::use_stderr);
                assert!(error.is_none(), "{words:?}: {error:?}");
            }
        }
    }

    /// The `fsvet` command in an indented line of shell.
    fn example_words(line: &str) -> Option<Vec<String>> {
        let words = shlex::split(line.strip_prefix("  ")?)?;
        let command: Vec<String> = words
            .into_iter()
            .skip_while(|word| word != "fsvet")
            .take_while(|word| !["|", "<", ">", "&&"].contains(&word.as_str()))
            .collect();
        (!command.is_empty()).then_some(command)
    }
}
