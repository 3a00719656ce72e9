//! `fsvet cat`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::lookup::{self, LastLink};
use super::mounted::{self, MountArgs, Mounted};
use super::{Failure, Outcome, Output};
use crate::base::tree::{Kind, TreePath};
use crate::image::device::Access;
use crate::volume::fs::EntryId;

/// Print files from an image
///
/// Links are followed inside the image. A file with an error is refused. If the errors lie
/// elsewhere in the image, the file is printed and the exit status is 1.
#[derive(clap::Args)]
#[command(after_help = "Example:
  fsvet cat boot.img /init.lua")]
pub(super) struct Args {
    /// An image file or a block device; - is standard input
    image: PathBuf,

    /// The files to print, one after another
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<OsString>,

    #[command(flatten)]
    mount: MountArgs,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let mounted = args.mount.mount(&args.image, Access::READ)?;
    let files = args.paths.iter().map(|typed| sound_file(&mounted, &lookup::tree_path(typed)));
    let files = files.collect::<Result<Vec<_>, _>>()?;
    mounted.warn_of_gaps(|id| files.contains(&id));
    for file in files {
        out.until_closed(|out| mounted.copy(file, out)).about(&args.image)?;
    }
    mounted.image.confirm().about(&args.image)?;
    out.flush()?;
    Ok(mounted.warn_of_damage())
}

fn sound_file(mounted: &Mounted, path: &TreePath) -> Result<EntryId, Failure> {
    let id = lookup::resolve(mounted, path, LastLink::Follow)?;
    let reason = if mounted.catalog()[id].kind == Kind::Directory {
        "is a directory".to_owned()
    } else if let Some(error) = mounted.errors().find(|it| it.entry == Some(id)) {
        format!("the file is damaged: {}", mounted::advice(error))
    } else {
        return Ok(id);
    };
    Err(Failure::new(format!("{path}: {reason}")).about(&mounted.path))
}
