//! `fsvet fsck`.

mod examine;
mod human;
mod sequence;

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use super::mounted::MountArgs;
use super::open::UndoArgs;
use super::options;
use super::output::Palette;
use super::progress::Progress;
use super::trees::ReferenceArgs;
use super::{Failure, Outcome, Output, Status};
use crate::api::Options;
use crate::base::parallel;
use crate::os::system::FileId;
use crate::volume::check::Policy;
use crate::volume::fs::{Grade, Rule};
use sequence::{Printout, Sequence};

/// Check images, and repair them if asked
///
/// Nothing is written without -p or -y, and an image without errors is never written to.
///
/// The exit status is that of fsck(8), ORed over the images: 0 no errors, 1 errors corrected,
/// 4 errors left, 8 could not run, 16 usage.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet fsck boot.img
  fsvet fsck -y boot.img -o repaired.img
  fsvet fsck drive.img --reference backup.img
  fsvet fsck --json --strict drives/*.bin")]
pub(super) struct Args {
    /// Image files or block devices; - is standard input
    #[arg(value_name = "IMAGE", required = true)]
    images: Vec<PathBuf>,

    /// Only check, and write nothing (the default)
    #[arg(short = 'n', long, conflicts_with_all = ["preen", "yes", "output"])]
    dry_run: bool,

    /// Make the repairs that lose nothing and guess nothing
    #[arg(short, visible_short_alias = 'a', long)]
    preen: bool,

    /// Make every repair; wins over -p
    #[arg(short, long)]
    yes: bool,

    /// With -y or -p, leave IMAGE alone and write the repaired copy to OUT
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,

    /// With -o, write the bare image, not gzipped or as Intel HEX
    #[arg(long, requires = "output")]
    bare: bool,

    /// With -y, keep an EMBFS file whose checksum is wrong, and store a new checksum
    #[arg(long)]
    restamp: bool,

    /// Repair even if the dialect is unknown or ambiguous, the image seems to be a text-mode copy,
    /// or the search has reached --repair-effort
    #[arg(long)]
    force: bool,

    /// Treat warnings as errors
    #[arg(long)]
    strict: bool,

    /// Treat RULE as a note and leave it unrepaired; may be repeated
    #[arg(long, value_name = "RULE", value_parser = options::rule, value_delimiter = ',')]
    allow: Vec<&'static Rule>,

    /// Read every sector of the file system, to find those that cannot be read
    #[arg(short = 'c', long)]
    read_all: bool,

    /// Judge the contents of every file, and exit with 4 if one looks damaged
    #[arg(long)]
    contents: bool,

    /// Require a bootable NiceFS
    #[arg(long)]
    boot: bool,

    /// Print one JSON object for each image, one a line
    #[arg(long)]
    json: bool,

    /// Say nothing about an image without errors
    #[arg(short, long, conflicts_with = "json")]
    quiet: bool,

    /// Also print each image's whole dialect and, with --contents, every verdict
    #[arg(short, long)]
    verbose: bool,

    #[command(flatten)]
    reference: ReferenceArgs,

    #[command(flatten)]
    ignored: IgnoredFlags,

    #[command(flatten)]
    undo: UndoArgs,

    #[command(flatten)]
    mount: MountArgs,
}

/// Flags that fsck(8) and boot scripts pass to every checker.
#[derive(clap::Args)]
struct IgnoredFlags {
    /// Ignored: every check is a full one
    #[arg(short = 'f', hide_short_help = true)]
    _full: bool,

    /// Ignored: no question is ever asked
    #[arg(short = 'r', hide_short_help = true)]
    _interactive: bool,

    /// Ignored: long work shows a progress bar on a terminal
    #[arg(short = 'C', value_name = "FD", hide_short_help = true)]
    _progress: Option<String>,
}

impl Args {
    fn policy(&self) -> Result<Policy, Failure> {
        let options = Options {
            reference: self.reference.load(&self.images, &self.mount)?,
            strict: self.strict,
            allow: self.allow.iter().map(|rule| rule.name.to_owned()).collect(),
            boot: self.boot,
            restamp: self.restamp,
            force: self.force,
            contents: self.contents,
            ..self.mount.options()?
        };
        Ok(options.policy(None, self.weakest_repair())?)
    }

    fn weakest_repair(&self) -> Option<Grade> {
        if self.yes { Some(Grade::Lossy) } else { self.preen.then_some(Grade::Exact) }
    }

    fn validate(&self) -> Result<(), Failure> {
        let one_image_only = self.output.is_some()
            || self.undo.undo_file.is_some()
            || self.mount.open.dump.has_mapfile();
        if one_image_only && self.images.len() > 1 {
            return Err(Failure::usage("-o, --undo-file and --mapfile take one IMAGE at a time"));
        }
        let Some(output) = &self.output else { return Ok(()) };
        if self.weakest_repair().is_none() {
            return Err(Failure::usage("-o writes a repaired copy, so it needs -y or -p"));
        }
        if output.as_os_str() == "-" {
            return Err(Failure::usage("OUT must be a file: standard output takes the report"));
        }
        if FileId::at(output).is_some_and(|id| Some(id) == FileId::at(&self.images[0])) {
            return Err(Failure::usage("OUT is IMAGE itself; leave out -o to repair in place"));
        }
        let is_output =
            |path: &PathBuf| FileId::at(output).is_some_and(|id| Some(id) == FileId::at(path));
        if self.reference.paths.iter().any(is_output) {
            return Err(Failure::usage("OUT is a reference; name another file for the output"));
        }
        self.mount.open.dump.admit_output(output)
    }

    /// Two repairs of one file must not overlap, and file systems in one file share its journal.
    fn may_run_in_parallel(&self) -> bool {
        let mut seen = HashSet::new();
        let mut files = self.images.iter().filter_map(|image| FileId::at(image));
        self.images.len() > 1
            && (self.weakest_repair().is_none() || files.all(|file| seen.insert(file)))
    }
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    args.validate()?;
    let mut policy = args.policy()?;
    let palette = out.palette();
    let progress = match args.contents {
        true => Progress::bytes("Judging", 0),
        false => Progress::items("Checking", args.images.len() as u64),
    };
    policy.meter = args.contents.then(|| progress.meter.clone());
    let sequence = Mutex::new(Sequence::new(out, &progress, args.images.len()));
    let check = |index: usize| {
        let examined = examine::examine(args, &policy, &args.images[index]);
        let printout = printout(args, &examined, palette);
        progress.advance((!args.contents).into());
        sequence.lock().expect("printing does not panic").submit(index, printout);
    };
    progress.during(|| {
        if args.may_run_in_parallel() {
            parallel::for_each(args.images.len(), &check);
        } else {
            (0..args.images.len()).for_each(check);
        }
    });
    Ok(sequence.into_inner().expect("printing does not panic").finish())
}

fn printout(args: &Args, result: &examine::Examined<'_>, palette: Palette) -> Printout {
    let status = result.status();
    let mut stdout = Vec::with_capacity(256);
    let written: io::Result<()> = match &result.checked {
        _ if args.json => serde_json::to_writer(&mut stdout, &result.json())
            .map_err(io::Error::from)
            .and_then(|()| writeln!(stdout)),
        Some(checked) if !(args.quiet && status == Status::SUCCESS) => {
            human::write(&mut stdout, args, result.path, checked, palette)
        }
        _ => Ok(()),
    };
    written.expect("writing to memory does not fail");
    Printout { status, stdout, complaints: result.complaints() }
}
