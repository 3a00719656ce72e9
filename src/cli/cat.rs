//! `fsvet cat`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::mounted::{self, MountArgs};
use super::{Failure, Outcome, Output, input};
use crate::api::{Entry, ErrorKind, File, Volume};
use crate::base::tree::TreePath;
use crate::os::files::Access;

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
    let files = args.paths.iter().map(|typed| open(&mounted.volume, input::tree_path(typed)));
    let files = files.collect::<Result<Vec<_>, _>>().about(&args.image)?;
    mounted.warn_of_gaps(|id| files.iter().any(|(entry, _)| entry.id == id));
    for (_, file) in files {
        out.until_closed(|out| file.stream(out)).about(&args.image)?;
    }
    mounted.confirm()?;
    out.flush()?;
    Ok(mounted.warn_of_damage())
}

fn open(volume: &Volume, path: TreePath) -> Result<(Entry<'_>, File<'_>), Failure> {
    let entry = volume.metadata(path.clone())?;
    entry.open().map(|file| (entry, file)).map_err(|error| match error.kind() {
        ErrorKind::Damaged => {
            Failure::new(format!("{path}: the file is damaged: {}", mounted::advice(error)))
        }
        _ => error.into(),
    })
}
