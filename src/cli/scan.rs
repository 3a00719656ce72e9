//! `fsvet scan`.

use std::borrow::Cow;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::failure::About;
use super::open::DumpArgs;
use super::options::{DialectOptions, LimitOptions};
use super::output::{complain_about, shown};
use super::{Failure, Outcome, Output, Status, input};
use crate::api::{ErrorCause, ErrorKind, Options, Summary, Survey};
use crate::os::files::{Access, ImageFile};
use crate::os::host::files_below;
use crate::{image, os};

/// List the file systems in a drive, a flash dump, an archive, any other file or a directory
///
/// Offsets count from the start of the unpacked file and are what --offset takes. Exits with 1 if
/// it finds none.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet scan firmware.hex
  fsvet scan saves/world
  fsvet scan --json drive.bin")]
pub(super) struct Args {
    /// The file, block device or directory to search, or - for standard input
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

/// A line of `--json`.
#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    file: Cow<'a, str>,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let (dialect, limits) = (args.dialect.pins(None)?, args.limits.limits());
    let options = Options { dialect, limits, ..Options::default() };
    if !input::is_stdin(&args.file) && args.file.is_dir() {
        return scan_directory(args, &options, out);
    }
    let (_, image) = args.dump.open(&args.file, Access::READ, &limits).about(&args.file)?;
    let survey = image.list(&options).about(&args.file)?;
    print(args, &args.file, &survey, out)?;
    survey.failure.map_or(Ok(Status::SUCCESS), Err).about(&args.file)
}

fn scan_directory(args: &Args, options: &Options, out: &mut Output) -> Outcome {
    if args.dump.has_mapfile() {
        return Err(Failure::usage("--mapfile describes one file, not a directory"));
    }
    let mut found_any = false;
    for (path, listed) in files_below(&args.file) {
        match listed.map_err(Failure::from).and_then(|()| search(args, &path, options)) {
            Ok(None) => {}
            Ok(Some(survey)) => {
                found_any = true;
                print(args, &path, &survey, out)?;
            }
            Err(failure) => complain_about(&path, failure.message()),
        }
        if out.is_closed() {
            break;
        }
    }
    let nothing = || Failure::new("no file system found in any file below it").about(&args.file);
    found_any.then_some(Status::SUCCESS).ok_or_else(nothing)
}

/// `None` if the file has nothing to show.
fn search(args: &Args, path: &Path, options: &Options) -> Result<Option<Survey>, Failure> {
    let file = match ImageFile::open(path, Access::READ, &options.limits) {
        // It was read with the first.
        Err(os::Error::Image(image::Error::LaterPart(_))) => return Ok(None),
        opened => opened?,
    };
    let listed = args.dump.image(&file).list(options);
    match listed.and_then(|mut survey| survey.failure.take().map_or(Ok(survey), Err)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) if *error.reason() == ErrorCause::NoSuchPlace => Ok(None),
        listed => Ok(Some(listed?)),
    }
}

fn print(args: &Args, path: &Path, survey: &Survey, out: &mut Output) -> Result<(), Failure> {
    for note in &survey.notes {
        complain_about(path, note);
    }
    for summary in &survey.volumes {
        if args.json {
            let line = Line { summary, file: path.to_string_lossy() };
            writeln!(out, "{}", serde_json::to_string(&line)?)?;
        } else if path == args.file {
            writeln!(out, "{summary}")?;
        } else {
            writeln!(out, "{}: {summary}", shown(path))?;
        }
    }
    Ok(())
}
