//! `fsvet scan`.

use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::open::DumpArgs;
use super::options::{DialectOptions, LimitOptions};
use super::output::complain_about;
use super::{Outcome, Output, Status};
use crate::api::Options;
use crate::os::files::Access;

/// List the file systems in a drive, a flash dump, an archive or any other file
///
/// Offsets count from the start of the unpacked file and are what --offset takes. Exits with 1 if
/// it finds none.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet scan firmware.hex
  fsvet scan --json drive.bin")]
pub(super) struct Args {
    /// The file or block device to search, or - for standard input
    file: PathBuf,

    /// Print one JSON object for each file system
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    dump: DumpArgs,

    #[command(flatten)]
    dialect: DialectOptions,

    #[command(flatten)]
    limits: LimitOptions,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let (dialect, limits) = (args.dialect.pins(None)?, args.limits.limits());
    let (_, image) = args.dump.open(&args.file, Access::READ, &limits).about(&args.file)?;
    let survey =
        image.list(&Options { dialect, limits, ..Options::default() }).about(&args.file)?;
    for note in &survey.notes {
        complain_about(&args.file, note);
    }
    if let Some(failure) = survey.failure {
        return Err(failure).about(&args.file);
    }
    for summary in &survey.volumes {
        if args.json {
            writeln!(out, "{}", serde_json::to_string(summary)?)?;
        } else {
            writeln!(out, "{summary}")?;
        }
    }
    Ok(Status::SUCCESS)
}
