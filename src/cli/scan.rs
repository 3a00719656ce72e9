//! `fsvet scan`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use serde::Serialize;

use super::failure::About;
use super::open::DumpArgs;
use super::options::{DialectOptions, LimitOptions};
use super::output::complain_about;
use super::{Outcome, Output, Status};
use crate::base::text::Escaped;
use crate::image::locate::{self, Summary};
use crate::volume::fs::ScanOptions;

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
    let pins = args.dialect.pins(None)?;
    let options = ScanOptions { pins, limits: args.limits.limits(), ..ScanOptions::default() };
    let survey = locate::survey(&args.file, &args.dump.hints(), &options).about(&args.file)?;
    for note in &survey.notes {
        complain_about(&args.file, note);
    }
    if let Some(failure) = survey.failure {
        return Err(failure).about(&args.file);
    }
    for summary in &survey.summaries {
        if args.json {
            writeln!(out, "{}", serde_json::to_string(&Line::new(summary))?)?;
        } else {
            writeln!(out, "{}", summary.with_wrappers())?;
        }
    }
    Ok(Status::SUCCESS)
}

#[derive(Serialize)]
struct Line<'a> {
    schema: u32,
    offset: u64,
    length: u64,
    format: &'static str,
    status: &'static str,
    dialect: BTreeMap<&'a str, &'a str>,
    label: String,
    files: u64,
    partition: Option<u32>,
    wrappers: &'a [String],
    member: Option<String>,
}

impl<'a> Line<'a> {
    fn new(summary: &'a Summary) -> Self {
        let status = match summary {
            Summary { obstacle: Some(_), .. } => "unreadable",
            Summary { damaged: true, .. } => "damaged",
            _ => "clean",
        };
        Self {
            schema: 1,
            offset: summary.offset,
            length: summary.len,
            format: summary.file_system.name(),
            status,
            dialect: summary.dialect.iter().collect(),
            label: Escaped(&summary.label).to_string(),
            files: summary.files,
            partition: summary.partition,
            wrappers: &summary.wrappers,
            member: summary.member.as_deref().map(|member| Escaped(member).to_string()),
        }
    }
}
