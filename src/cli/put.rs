//! `fsvet put`.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use super::edit::{self, EditArgs};
use super::failure::About;
use super::mounted::Mounted;
use super::{Failure, Outcome, input};
use crate::base::tree::{Kind, Operation, TreePath};
use crate::os::system::file;

/// More than a file can hold in any format that can be edited, so the format refuses this much.
const MOST_READ: u64 = 16 << 20;

/// Copy a file into a NiceFS or EMBFS image, or replace one there
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet put boot.img init.lua /init.lua
  echo hello | fsvet put boot.img - /etc/motd")]
pub(super) struct Args {
    /// An image file or a block device
    image: PathBuf,

    /// The file to copy; - is standard input
    #[arg(value_name = "HOSTFILE")]
    source: PathBuf,

    /// Its path in the image, or the directory that it goes into
    #[arg(default_value = "/")]
    path: OsString,

    /// The mode to store, as in the listing; by default the host file's
    #[arg(short, long, value_parser = edit::mode)]
    mode: Option<u32>,

    #[command(flatten)]
    edit: EditArgs,
}

pub(super) fn run(args: &Args) -> Outcome {
    // Read first: the input may come from a command that has the image open.
    let name = input::name(&args.source);
    let data = input::read_up_to(&args.source, MOST_READ + 1).about(name)?;
    if data.len() as u64 > MOST_READ {
        let reason =
            format!("over {} MiB, far more than a file in an image holds", MOST_READ >> 20);
        return Err(Failure::new(reason).about(name));
    }
    let mounted = args.edit.mount(&args.image)?;
    let own_name = args.source.file_name().filter(|_| !input::is_stdin(&args.source));
    let path =
        edit::destination(mounted.catalog(), &args.path, own_name.map(OsStr::as_encoded_bytes));
    if path.is_root() {
        return Err(Failure::usage("PATH must name the file when it comes from standard input"));
    }
    let mode = args.mode.map_or_else(|| default_mode(args, &mounted, &path), Ok)?;
    edit::apply_all(mounted, &[Operation::Put { mode, path, data }])
}

/// The host file's mode. Standard input has none, so a file that it replaces keeps its own.
fn default_mode(args: &Args, mounted: &Mounted, path: &TreePath) -> Result<u32, Failure> {
    let from_host = |permissions| mounted.volume.format().0.mode_from_host(Kind::File, permissions);
    if input::is_stdin(&args.source) {
        let catalog = mounted.catalog();
        return Ok(catalog.find(path).map_or(from_host(0o644), |id| catalog[id].mode));
    }
    Ok(from_host(file::status_at(&args.source).about(&args.source)?.permissions))
}
