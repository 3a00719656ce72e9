//! `fsvet ls`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;

use anstyle::Style;

use super::lookup::{self, LastLink};
use super::mounted::{MountArgs, Mounted};
use super::output::{ASIDE, BOLD};
use super::{Outcome, Output};
use crate::base::text::Escaped;
use crate::base::tree::{Kind, TreePath};
use crate::image::device::Access;
use crate::os::host::Walk;
use crate::volume::fs::EntryId;

/// A link's target is cut to this many bytes.
const TARGET_SHOWN: usize = 4096;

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
    let catalog = mounted.catalog();
    let path = args.path.as_deref().map_or_else(TreePath::root, lookup::tree_path);
    let start = entry_to_list(&mounted, &path)?;
    if catalog[start].kind != Kind::Directory {
        line(args, &mounted, start, path.as_bytes(), out)?;
    } else if args.recursive || args.path.is_none() {
        for id in Walk::below(catalog, start).top_down() {
            line(args, &mounted, id, catalog.path(id).as_bytes(), out)?;
            if out.is_closed() {
                break;
            }
        }
    } else {
        let mut children: Vec<EntryId> = catalog.children(start).collect();
        children.sort_by_key(|&id| catalog.name(id));
        for id in children {
            line(args, &mounted, id, catalog.name(id), out)?;
        }
    }
    out.flush()?;
    mounted.warn_of_gaps(|id| catalog.is_inside(id, start));
    Ok(mounted.warn_of_damage())
}

/// A link to a directory stands for the directory, and any other link for itself.
fn entry_to_list(mounted: &Mounted, path: &TreePath) -> Result<EntryId, super::Failure> {
    match lookup::resolve(mounted, path, LastLink::Follow) {
        Ok(id) if mounted.catalog()[id].kind == Kind::Directory => Ok(id),
        _ => lookup::resolve(mounted, path, LastLink::Keep),
    }
}

fn line(
    args: &Args,
    mounted: &Mounted,
    id: EntryId,
    name: &[u8],
    out: &mut Output,
) -> io::Result<()> {
    let entry = &mounted.catalog()[id];
    let (letter, style) = match entry.kind {
        Kind::File => ('f', Style::new()),
        Kind::Directory => ('d', BOLD),
        Kind::Link => ('l', ASIDE),
    };
    if args.long {
        write!(out, "{letter} {:>3} {:>10} ", entry.mode, entry.size)?;
    }
    write!(out, "{}", out.palette().paint(style, Escaped(name)))?;
    if args.long && entry.kind == Kind::Link {
        let bytes = mounted.image.bytes();
        let extents = mounted.scan.extents(bytes, id).into_iter();
        let target: Vec<u8> =
            extents.flat_map(|extent| &bytes[extent]).copied().take(TARGET_SHOWN).collect();
        let more = if entry.size > TARGET_SHOWN as u64 { "..." } else { "" };
        write!(out, " -> {}{more}", Escaped(&target))?;
    }
    writeln!(out)
}
