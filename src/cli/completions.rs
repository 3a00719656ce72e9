//! `fsvet completions`.

use std::io::Write;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Outcome, Output, Status};

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:
  fsvet completions bash > ~/.local/share/bash-completion/completions/fsvet")]
pub(super) struct Args {
    /// The shell to complete for
    shell: Shell,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    // The generator panics if a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "fsvet", &mut script);
    out.write_all(&script)?;
    Ok(Status::SUCCESS)
}
