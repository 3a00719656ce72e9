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
use crate::os::files::padded;
use crate::os::host::Exclusion;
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
  fsvet mkfs esromfs flash.img --from . --exclude .git --size 1M --fill 0xff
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

    /// With --from, leave out what matches; a GLOB without a / matches a name at any depth, as
    /// .git or '*.o' does; may be repeated
    #[arg(long, value_name = "GLOB", requires = "from")]
    exclude: Vec<Exclusion>,

    /// The byte for the unused space at the end, such as 0xff for flash [default: 0 in a new file]
    #[arg(long, value_name = "BYTE", value_parser = byte)]
    fill: Option<u8>,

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

#[derive(Debug, thiserror::Error)]
#[error("expected a number from 0 to 255, such as 0xff")]
struct NotAByte;

fn byte(text: &str) -> Result<u8, NotAByte> {
    options::size(text).ok().and_then(|number| number.try_into().ok()).ok_or(NotAByte)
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
    let origin = Origin::open(args, &listed, &build_options.dialect, &options.limits)?;
    let catalog = origin.catalog();
    let blueprint = origin.lay_out(args, &build_options, &options.limits)?;
    if let Some(overwritten) = target.overwritten(&*blueprint, protection).filter(|_| !args.force) {
        let refusal = format!("that would overwrite {overwritten}; use --force to do so");
        return Err(Failure::new(refusal).about(&args.image));
    }
    let progress = Progress::bytes("Building", catalog.ids().map(|id| catalog[id].size).sum());
    let write = |out: &mut dyn Write| {
        origin.with_contents(|contents| blueprint.write(contents, &mut progress.counting(out)))
    };
    let written = target.write(args, &*blueprint, |out| match args.fill {
        Some(filler) => padded(out, blueprint.image_len(), filler, write),
        None => write(out),
    });
    drop(progress);
    written.map_err(|error| origin.explain(args, error)).about(&args.image)?;
    if !args.quiet {
        origin.warn_of_links(args);
        let (image, format) = (output::shown(&args.image), args.format.title());
        let files = Count(catalog.count(Kind::File), "file");
        writeln!(out, "{image}: {format}, {files}, {}.", Count(blueprint.image_len(), "byte"))?;
    }
    Ok(Status::SUCCESS)
}
