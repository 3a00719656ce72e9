//! `fsvet mkdir`.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::PathBuf;

use super::edit::{self, EditArgs};
use super::{Outcome, input};
use crate::base::tree::{Kind, Operation, TreePath};
use crate::volume::fs::Catalog;

/// Create directories in a NiceFS image
#[derive(clap::Args)]
#[command(after_help = "Example:
  fsvet mkdir -p boot.img /usr/lib")]
pub(super) struct Args {
    /// An image file or a block device
    image: PathBuf,

    /// The directories; if one cannot be created, none is
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<OsString>,

    /// Create missing parents too, and accept a directory that exists
    #[arg(short, long)]
    parents: bool,

    /// The mode to store, as in the listing; by default every permission
    #[arg(short, long, value_parser = edit::mode)]
    mode: Option<u32>,

    #[command(flatten)]
    edit: EditArgs,
}

pub(super) fn run(args: &Args) -> Outcome {
    let mounted = args.edit.mount(&args.image)?;
    let mode =
        args.mode.unwrap_or(mounted.volume.format().0.mode_from_host(Kind::Directory, 0o755));
    let mut paths: Vec<TreePath> = args.paths.iter().map(|path| input::tree_path(path)).collect();
    if args.parents {
        paths = missing_directories(mounted.catalog(), &paths);
    }
    let operations: Vec<_> =
        paths.into_iter().map(|path| Operation::Mkdir { mode, path }).collect();
    edit::apply_all(mounted, &operations)
}

/// The directories that `paths` need and that do not exist, each once and after its parent.
fn missing_directories(catalog: &Catalog, paths: &[TreePath]) -> Vec<TreePath> {
    let mut planned = HashSet::new();
    let mut missing = Vec::new();
    for path in paths {
        let mut directory = TreePath::root();
        for name in path.names() {
            directory = directory.join(name);
            if !edit::is_directory(catalog, &directory) && planned.insert(directory.clone()) {
                missing.push(directory.clone());
            }
        }
    }
    missing
}
