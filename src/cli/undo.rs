//! `fsvet undo`.

use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::open::{OpenArgs, UndoArgs};
use super::output::shown;
use super::{Outcome, Output, Status};
use crate::base::text::Count;
use crate::os::files;
use crate::os::journal::Undone;

/// Put back the bytes from before the last repair
///
/// Run it again to undo the repair before that one. It refuses if the image has changed since.
/// If a write was interrupted, it rolls that back.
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
    let undone = files::undo(&args.image, args.journal.undo_file.as_deref()).about(&args.image)?;
    let what = match undone {
        Undone::Repair { earlier: 0 } => "undid the last repair".to_owned(),
        Undone::Repair { earlier } => {
            let earlier = Count(earlier as u64, "earlier repair");
            format!("undid the last repair; {earlier} can still be undone")
        }
        Undone::InterruptedWrite => "rolled back a write that was interrupted".to_owned(),
    };
    writeln!(out, "{}: {what}", shown(&args.image))?;
    Ok(Status::SUCCESS)
}
