//! `fsvet ls`.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use anstyle::Style;

use super::failure::About;
use super::mounted::MountArgs;
use super::output::{ASIDE, BOLD};
use super::{Outcome, Output, input};
use crate::api::{Entry, Error, Volume};
use crate::base::text::Escaped;
use crate::base::tree::{Kind, TreePath};
use crate::os::files::Access;
use crate::os::host::Walk;

/// A link's target is cut to this many bytes.
const TARGET_SHOWN: u64 = 4096;

/// List the files in an image
///
/// On an image with errors it lists what can be reached, and exits with 1.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet ls boot.img
  fsvet ls -l boot.img /lib")]
pub(super) struct Args {
    /// An image file or a block device; - is standard input
    image: PathBuf,

    /// A directory or a file; without one, every path in the image is listed
    path: Option<OsString>,

    /// Also show each entry's kind, its mode as in the listing, its size and a link's target
    #[arg(short, long)]
    long: bool,

    /// List every path below PATH
    #[arg(short = 'R', short_alias = 'r', long)]
    recursive: bool,

    #[command(flatten)]
    mount: MountArgs,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let mounted = args.mount.mount(&args.image, Access::READ)?;
    let (volume, catalog) = (&mounted.volume, mounted.catalog());
    let path = args.path.as_deref().map_or_else(TreePath::root, input::tree_path);
    let start = entry_to_list(volume, &path).about(&args.image)?;
    if start.kind() != Kind::Directory {
        line(args, start, path.as_bytes(), out)?;
    } else if args.recursive || args.path.is_none() {
        for entry in Walk::below(catalog, start.id).top_down().map(|id| volume.entry(id)) {
            line(args, entry, entry.path().as_bytes(), out)?;
            if out.is_closed() {
                break;
            }
        }
    } else {
        start.read_dir()?.try_for_each(|entry| line(args, entry, entry.name(), out))?;
    }
    out.flush()?;
    mounted.warn_of_gaps(|id| catalog.is_inside(id, start.id));
    Ok(mounted.warn_of_damage())
}

/// A link to a directory stands for the directory, and any other link for itself.
fn entry_to_list<'a>(volume: &'a Volume, path: &TreePath) -> Result<Entry<'a>, Error> {
    match volume.metadata(path.clone()) {
        Ok(entry) if entry.kind() == Kind::Directory => Ok(entry),
        _ => volume.symlink_metadata(path.clone()),
    }
}

fn line(args: &Args, entry: Entry<'_>, name: &[u8], out: &mut Output) -> io::Result<()> {
    let (letter, style) = match entry.kind() {
        Kind::File => ('f', Style::new()),
        Kind::Directory => ('d', BOLD),
        Kind::Link => ('l', ASIDE),
    };
    if args.long {
        write!(out, "{letter} {:>3} {:>10} ", entry.mode(), entry.size())?;
    }
    write!(out, "{}", out.palette().paint(style, Escaped(name)))?;
    if args.long && entry.kind() == Kind::Link {
        let mut target = Vec::new();
        entry.open_as_it_is().take(TARGET_SHOWN).read_to_end(&mut target)?;
        let more = if entry.size() > TARGET_SHOWN { "..." } else { "" };
        write!(out, " -> {}{more}", Escaped(&target))?;
    }
    writeln!(out)
}
