//! `fsvet mv`.

use std::ffi::OsString;
use std::path::PathBuf;

use super::edit::{self, EditArgs};
use super::{Outcome, input};
use crate::base::tree::Operation;

/// Move or rename a file or a directory in a NiceFS or EMBFS image
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet mv boot.img /init.lua /init.old
  fsvet mv boot.img /json.lua /lib/")]
pub(super) struct Args {
    /// An image file or a block device
    image: PathBuf,

    /// What to move
    from: OsString,

    /// Its new path, which must not exist, or the directory that it goes into
    to: OsString,

    #[command(flatten)]
    edit: EditArgs,
}

pub(super) fn run(args: &Args) -> Outcome {
    let mounted = args.edit.mount(&args.image)?;
    let from = input::tree_path(&args.from);
    let to = edit::destination(mounted.catalog(), &args.to, Some(from.name()));
    edit::apply_all(mounted, &[Operation::Move { from, to }])
}
