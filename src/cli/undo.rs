//! `fsvet undo`.

use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::open::{OpenArgs, UndoArgs};
use super::output::shown;
use super::{Outcome, Output, Status};
use crate::image::device::{self, Undone};

/// Put back the bytes from before the last repair
///
/// It refuses if the image has changed since. If a write was interrupted, it rolls that back.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet undo drive.img
  fsvet undo /dev/sdb1 --undo-file sdb1.undo")]
#[command(mut_args = hide_open_args)]
pub(super) struct Args {
    /// The image that was repaired
    image: PathBuf,

    #[command(flatten)]
    journal: UndoArgs,

    // The journal knows where the repair was, but scripts pass `undo` what they passed `fsck`.
    #[command(flatten)]
    _open: OpenArgs,
}

fn hide_open_args(arg: clap::Arg) -> clap::Arg {
    let is_ignored =
        matches!(arg.get_id().as_str(), "format" | "offset" | "partition" | "drive_sector_size");
    arg.hide(is_ignored)
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let undone = device::undo(&args.image, args.journal.undo_file.as_deref()).about(&args.image)?;
    let what = match undone {
        Undone::Repair => "undid the last repair",
        Undone::InterruptedWrite => "rolled back a write that was interrupted",
    };
    writeln!(out, "{}: {what}", shown(&args.image))?;
    Ok(Status::SUCCESS)
}
