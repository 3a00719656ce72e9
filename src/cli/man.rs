//! `fsvet man`.

use std::fs;
use std::path::PathBuf;

use clap::CommandFactory;

use super::failure::About;
use super::{Cli, Outcome, Status};

/// Write the manual pages into a directory
#[derive(clap::Args)]
#[command(after_help = "Example:
  fsvet man ~/.local/share/man/man1")]
pub(super) struct Args {
    /// Where fsvet.1 and a page for each command go; created if it is missing
    dir: PathBuf,
}

pub(super) fn run(args: &Args) -> Outcome {
    fs::create_dir_all(&args.dir).about(&args.dir)?;
    clap_mangen::generate_to(Cli::command(), &args.dir).about(&args.dir)?;
    Ok(Status::SUCCESS)
}
