//! `fsvet diff`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::failure::About;
use super::mounted::MountArgs;
use super::{Failure, Outcome, Output, Status, input, trees};
use crate::base::tree::{Kind, Node, Tree, percent};
use crate::os::files::Access;
use crate::volume::format;

/// List the paths that differ between two images, or an image and a directory
///
/// Kinds, contents and the targets of links count; modes do not. The exit status is that of diff(1):
/// 0 no differences, 1 some, 2 trouble, such as an image with errors.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet diff last-week.img drive.img
  fsvet diff --json files boot.img")]
pub(super) struct Args {
    /// An image or a directory; - is standard input
    #[arg(value_name = "A")]
    old: PathBuf,

    /// The same, to compare with it
    #[arg(value_name = "B")]
    new: PathBuf,

    /// Print one JSON object for each path
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    mount: MountArgs,
}

/// A line of `--json`.
#[derive(Serialize)]
struct Line {
    change: &'static str,
    path: String,
    old: Option<Side>,
    new: Option<Side>,
    /// Of the first byte that differs.
    offset: Option<usize>,
}

#[derive(Serialize)]
struct Side {
    kind: &'static str,
    size: usize,
}

impl Side {
    fn of(node: &Node) -> Self {
        let kind = match node.kind {
            Kind::File => "file",
            Kind::Directory => "directory",
            Kind::Link => "link",
        };
        Self { kind, size: node.data.len() }
    }
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    if input::is_stdin(&args.old) && input::is_stdin(&args.new) {
        return Err(Failure::usage("only one of A and B can be standard input"));
    }
    if args.mount.open.dump.has_mapfile() {
        return Err(Failure::usage("--mapfile describes one file, and diff has two"));
    }
    let (old_tree, new_tree) =
        (load(args, &args.old, &args.new)?, load(args, &args.new, &args.old)?);
    let mut status = Status::SUCCESS;
    for path in BTreeSet::from_iter(old_tree.iter().chain(new_tree.iter()).map(|(path, _)| path)) {
        let (old, new) = (old_tree.get(path), new_tree.get(path));
        let (change, offset) = match (old, new) {
            (None, _) => ("added", None),
            (_, None) => ("removed", None),
            (Some(old), Some(new)) if old.kind != new.kind => ("changed", None),
            (Some(old), Some(new)) if old.data == new.data => continue,
            (Some(old), Some(new)) => {
                let same = old.data.iter().zip(&new.data).take_while(|(a, b)| a == b);
                ("changed", Some(same.count()))
            }
        };
        status = Status::FAILED;
        if args.json {
            let (old, new) = (old.map(Side::of), new.map(Side::of));
            let line = Line { change, path: percent::encode(path.as_bytes()), old, new, offset };
            writeln!(out, "{}", serde_json::to_string(&line)?)?;
        } else {
            writeln!(out, "{change} {path}")?;
        }
    }
    Ok(status)
}

fn load(args: &Args, path: &Path, other: &Path) -> Result<Tree, Failure> {
    let limits = args.mount.options()?.limits;
    if trees::is_directory(path) {
        let (tree, is_complete) = trees::of_directory(path, other, &limits)?;
        let incomplete = || Failure::new("some of it cannot be read").about(path);
        return is_complete.then_some(tree).ok_or_else(incomplete);
    }
    let mounted = args.mount.mount_sound(path, Access::READ)?;
    mounted.warn_of_gaps(|_| true);
    let tree = format::read_tree(&*mounted.volume.scan, mounted.volume.bytes(), &limits);
    mounted.confirm()?;
    tree.about(path)
}
