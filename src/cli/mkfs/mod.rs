//! `fsvet mkfs`.

mod link;
mod origin;
mod target;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

pub(super) use link::Link;

use super::failure::About;
use super::open::{PlaceArgs, UndoArgs};
use super::options::{self, DialectOptions, Format, LimitOptions};
use super::progress::Progress;
use super::{Failure, Outcome, Output, Status, output};
use crate::base::text::Count;
use crate::base::tree::Kind;
use crate::volume::fs::{BuildOptions, ScanOptions};
use origin::Origin;
use target::{Protection, Target};

/// Build an image
///
/// The same tree always gives the same bytes. A tree that the format cannot hold is refused with
/// status 65 and every offending path named; nothing is shortened or dropped.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet mkfs esromfs rom.img --from assets --label firmware
  fsvet mkfs nicefs drive.bin --from os --size 1M --gzip
  fsvet mkfs embfs disk.img --partition 2 --lba 48")]
pub(super) struct Args {
    /// The format to write
    #[arg(value_parser = options::format(), ignore_case = true)]
    format: Format,

    /// The file to create, or with --offset or --partition the one to write into; or a block device
    image: PathBuf,

    /// The directory whose contents fill the image
    #[arg(long, short = 'd', value_name = "DIR")]
    from: Option<PathBuf>,

    /// Fill the image from a listing, as `dump` prints it; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "from")]
    from_listing: Option<PathBuf>,

    /// The size in bytes, such as 64K, 1M or 0x8000 [default: just enough for the files, or the
    /// whole partition or device]
    #[arg(long, short, value_name = "N", value_parser = options::size)]
    size: Option<u64>,

    /// The volume's label (esromfs, EMBFS)
    #[arg(long, short = 'L')]
    label: Option<OsString>,

    /// Compress the image, as OpenComputers saves its drives
    #[arg(long, conflicts_with_all = ["offset", "partition"])]
    gzip: bool,

    /// Overwrite what is there; NiceFS still keeps the boot code and the table in sector 1
    #[arg(long, short, short_alias = 'F')]
    force: bool,

    /// Print nothing but errors
    #[arg(long, short)]
    quiet: bool,

    #[command(flatten)]
    place: PlaceArgs,

    #[command(flatten)]
    undo: UndoArgs,

    #[command(flatten)]
    dialect: DialectOptions,

    #[command(flatten)]
    limits: LimitOptions,
}

impl Args {
    fn scan_options(&self) -> Result<ScanOptions, Failure> {
        let pins = self.dialect.pins(Some(self.format))?;
        Ok(ScanOptions { pins, limits: self.limits.limits(), ..ScanOptions::default() })
    }
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    build(args, Target::choose(args)?, Protection::AnyData, out)
}

fn build(args: &Args, target: Target, protection: Protection, out: &mut Output) -> Outcome {
    let options = args.scan_options()?;
    let build_options = BuildOptions {
        dialect: options.pins,
        size: args.size.or(target.natural_size()),
        label: args.label.clone().map(OsString::into_encoded_bytes),
    };
    let listed = origin::read_listing(args)?;
    let origin = Origin::open(args, &listed, &options.limits)?;
    let catalog = origin.catalog();
    let blueprint = origin.lay_out(args, &build_options, &options.limits)?;
    if let Some(overwritten) = target.overwritten(&*blueprint, protection).filter(|_| !args.force) {
        let refusal = format!("that would overwrite {overwritten}; use --force to do so");
        return Err(Failure::new(refusal).about(&args.image));
    }
    let progress = Progress::bytes("Building", catalog.ids().map(|id| catalog[id].size).sum());
    let written = target.write(args, &*blueprint, |out| {
        origin.with_contents(|contents| blueprint.write(contents, &mut progress.counting(out)))
    });
    drop(progress);
    written.map_err(|error| origin.explain(args, error)).about(&args.image)?;
    if !args.quiet {
        let (image, format) = (output::shown(&args.image), args.format.title());
        let files = Count(catalog.count(Kind::File), "file");
        writeln!(out, "{image}: {format}, {files}, {}.", Count(blueprint.image_len(), "byte"))?;
    }
    Ok(Status::SUCCESS)
}
