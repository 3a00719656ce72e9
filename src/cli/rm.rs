//! `fsvet rm`.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::PathBuf;

use super::edit::{self, EditArgs};
use super::{Outcome, input};
use crate::base::tree::Operation;
use crate::os::host::Walk;

/// Remove files and directories from a NiceFS or EMBFS image
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet rm boot.img /etc/motd
  fsvet rm -r boot.img /lost+found")]
pub(super) struct Args {
    /// An image file or a block device
    image: PathBuf,

    /// Files or empty directories; if one cannot be removed, none is
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<OsString>,

    /// Remove directories with all that they hold
    #[arg(short, short_alias = 'R', long)]
    recursive: bool,

    /// Pass over a PATH that does not exist
    #[arg(short, long)]
    force: bool,

    #[command(flatten)]
    edit: EditArgs,
}

pub(super) fn run(args: &Args) -> Outcome {
    let mounted = args.edit.mount(&args.image)?;
    let catalog = mounted.catalog();
    let mut doomed = BTreeSet::new();
    let mut impossible = Vec::new();
    for path in args.paths.iter().map(|path| input::tree_path(path)) {
        match catalog.find(&path) {
            None if args.force => {}
            Some(top) if !path.is_root() => {
                doomed.insert(top);
                if args.recursive {
                    doomed.extend(Walk::below(catalog, top).top_down());
                }
            }
            // The format says why it cannot be done.
            _ => impossible.push(path),
        }
    }
    // Backwards, a directory is empty before its turn and no entry has to move up.
    let paths = impossible.into_iter().chain(doomed.into_iter().rev().map(|id| catalog.path(id)));
    let operations: Vec<Operation> = paths.map(|path| Operation::Remove { path }).collect();
    edit::apply_all(mounted, &operations)
}
