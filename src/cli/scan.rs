//! `fsvet scan`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use serde::Serialize;

use super::failure::About;
use super::options::{DialectOptions, LimitOptions};
use super::output::complain_about;
use super::{Outcome, Output, Status};
use crate::fs::ScanOptions;
use crate::locate::{self, Listing};
use crate::text::Escaped;

/// List the file systems in a drive, a flash dump or any other file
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
    dialect: DialectOptions,

    #[command(flatten)]
    limits: LimitOptions,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let pins = args.dialect.pins(None)?;
    let options = ScanOptions { pins, limits: args.limits.limits(), ..ScanOptions::default() };
    let survey = locate::survey(&args.file, &options).about(&args.file)?;
    for note in &survey.notes {
        complain_about(&args.file, note);
    }
    if let Some(failure) = survey.failure {
        return Err(failure).about(&args.file);
    }
    let wrappers: String = survey.wrappers.iter().map(|name| format!("{name}, ")).collect();
    for listing in &survey.listings {
        if args.json {
            writeln!(out, "{}", serde_json::to_string(&Line::new(listing, &survey.wrappers))?)?;
        } else {
            writeln!(out, "{wrappers}{listing}")?;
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
    wrappers: &'a [&'static str],
}

impl<'a> Line<'a> {
    fn new(listing: &'a Listing, wrappers: &'a [&'static str]) -> Self {
        let status = match listing {
            Listing { obstacle: Some(_), .. } => "unreadable",
            Listing { damaged: true, .. } => "damaged",
            _ => "clean",
        };
        Self {
            schema: 1,
            offset: listing.offset,
            length: listing.len,
            format: listing.driver.name(),
            status,
            dialect: listing.dialect.iter().collect(),
            label: Escaped(&listing.label).to_string(),
            files: listing.files,
            partition: listing.partition,
            wrappers,
        }
    }
}
