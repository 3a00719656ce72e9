//! The command line: one file a command, and the only code that prints.

mod edit;
mod failure;
mod input;
mod mounted;
mod open;
mod options;
mod output;
mod programs;
mod progress;
mod trees;

mod adapter;
mod apply;
mod cat;
mod completions;
mod conform;
mod damage;
mod diff;
mod doubts;
mod dump;
mod explain;
mod extract;
mod fsck;
mod fuzz;
mod inspect;
mod links;
mod ls;
mod man;
mod merge;
mod mkdir;
mod mkfs;
mod mv;
mod put;
mod rm;
mod scan;
mod undo;
mod verdicts;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::{Convention, Failure, Outcome, Status};
use links::Invocation;
use output::Output;

/// Checks, repairs, builds and reads esromfs, EMBFS and NiceFS images, and tests other programs
/// that do.
#[derive(Parser)]
#[command(name = "fsvet", bin_name = "fsvet", version, propagate_version = true)]
#[command(max_term_width = 100, args_override_self = true)]
#[command(after_help = "Examples:
  fsvet mkfs nicefs drive.img --from files --size 1M
  fsvet fsck drive.img
  fsvet help fsck")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Fsck(fsck::Args),
    Mkfs(mkfs::Args),
    Ls(ls::Args),
    Cat(cat::Args),
    Dump(dump::Args),
    Extract(extract::Args),
    Diff(diff::Args),
    Merge(merge::Args),
    Put(put::Args),
    Mkdir(mkdir::Args),
    Rm(rm::Args),
    Mv(mv::Args),
    Apply(apply::Args),
    Explain(explain::Args),
    Inspect(inspect::Args),
    Scan(scan::Args),
    Undo(undo::Args),
    Damage(damage::Args),
    Conform(conform::Args),
    Fuzz(fuzz::Args),
    Adapter(adapter::Args),
    Completions(completions::Args),
    Man(man::Args),
    Links(links::Args),
}

impl Command {
    fn run(self, out: &mut Output) -> Outcome {
        match self {
            Self::Fsck(args) => fsck::run(&args, out),
            Self::Mkfs(args) => mkfs::run(&args, out),
            Self::Ls(args) => ls::run(&args, out),
            Self::Cat(args) => cat::run(&args, out),
            Self::Dump(args) => dump::run(&args, out),
            Self::Extract(args) => extract::run(&args, out),
            Self::Diff(args) => diff::run(&args, out),
            Self::Merge(args) => merge::run(&args, out),
            Self::Put(args) => put::run(&args),
            Self::Mkdir(args) => mkdir::run(&args),
            Self::Rm(args) => rm::run(&args),
            Self::Mv(args) => mv::run(&args),
            Self::Apply(args) => apply::run(&args, out),
            Self::Explain(args) => explain::run(&args, out),
            Self::Inspect(args) => inspect::run(&args, out),
            Self::Scan(args) => scan::run(&args, out),
            Self::Undo(args) => undo::run(&args, out),
            Self::Damage(args) => damage::run(&args, out),
            Self::Conform(args) => conform::run(&args, out),
            Self::Fuzz(args) => fuzz::run(&args, out),
            Self::Adapter(args) => adapter::run(&args, out),
            Self::Completions(args) => completions::run(&args, out),
            Self::Man(args) => man::run(&args),
            Self::Links(args) => links::run(&args, out),
        }
    }
}

/// The list with `fsck` alone. Setting up the other commands would slow every check down.
#[derive(Parser)]
#[command(name = "fsvet", bin_name = "fsvet", version, propagate_version = true)]
#[command(max_term_width = 100, args_override_self = true)]
enum OnlyFsck {
    Fsck(fsck::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let status = match Invocation::of(std::env::args_os().collect()) {
        Invocation::Fsvet(arguments) if arguments.get(1).is_some_and(|name| name == "fsck") => {
            let run = |OnlyFsck::Fsck(args), out: &mut Output| fsck::run(&args, out);
            execute(arguments, Convention::of(Some("fsck")), run)
        }
        Invocation::Fsvet(arguments) => {
            let convention = Convention::of(arguments.get(1).and_then(|name| name.to_str()));
            execute(arguments, convention, |cli: Cli, out| cli.command.run(out))
        }
        Invocation::Mkfs(arguments) => {
            execute(arguments, Convention::of(Some("mkfs")), |link: mkfs::Link, out| link.run(out))
        }
    };
    ExitCode::from(status.0)
}

/// Parses `arguments`, runs `command`, flushes what it printed and reports its failure, if any.
fn execute<P: Parser>(
    arguments: Vec<OsString>,
    convention: Convention,
    command: impl FnOnce(P, &mut Output) -> Outcome,
) -> Status {
    let parsed = match P::try_parse_from(arguments) {
        Ok(parsed) => parsed,
        Err(error) => return convention.report_usage(&error),
    };
    let mut out = Output::stdout();
    let outcome = command(parsed, &mut out);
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
        mkfs::Link::command().debug_assert();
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
