//! Being called as `fsck.FORMAT` or `mkfs.FORMAT`, and `fsvet links`, which makes those names.

use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::failure::About;
use super::options::Format;
use super::{Outcome, Output, Status, output};
use crate::os::system::directory;
use crate::volume::format;

/// Create the fsck.FORMAT and mkfs.FORMAT links that fsck(8) and mkfs(8) look for
#[derive(clap::Args)]
#[command(after_help = "Example:
  fsvet links /usr/local/sbin && fsck -t nicefs drive.img")]
pub(super) struct Args {
    /// A directory on PATH; created if it is missing
    dir: PathBuf,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let binary = std::env::current_exe()?;
    fs::create_dir_all(&args.dir).about(&args.dir)?;
    for format in format::ALL {
        for tool in ["fsck", "mkfs"] {
            let link = args.dir.join(format!("{tool}.{}", format.name()));
            if !fs::read_link(&link).is_ok_and(|target| target == binary) {
                directory::create_link(&link, binary.as_os_str().as_encoded_bytes())
                    .about(&link)?;
            }
            writeln!(out, "{}", output::shown(&link))?;
        }
    }
    Ok(Status::SUCCESS)
}

/// The process's arguments, with what the program's own name says spelled out.
pub(super) enum Invocation {
    /// For the command list.
    Fsvet(Vec<OsString>),
    /// For [`super::mkfs::Link`].
    Mkfs(Vec<OsString>),
}

impl Invocation {
    pub fn of(mut arguments: Vec<OsString>) -> Self {
        match arguments.first().and_then(|program| link_name(Path::new(program))) {
            Some(("fsck", format)) => {
                let start = ["fsvet", "fsck", "-t", format.name()].map(OsString::from);
                let rest = arguments.into_iter().skip(1);
                Self::Fsvet(start.into_iter().chain(with_progress_descriptor(rest)).collect())
            }
            Some(("mkfs", format)) => {
                arguments.insert(1, format.name().into());
                Self::Mkfs(arguments)
            }
            _ => Self::Fsvet(arguments),
        }
    }
}

fn link_name(program: &Path) -> Option<(&str, Format)> {
    let (tool, format) = program.file_name()?.to_str()?.split_once('.')?;
    Some((tool, format::by_name(format)?))
}

/// Turns a `-C` that has no descriptor into `-C0`, so that it does not take the device for one.
fn with_progress_descriptor(
    arguments: impl Iterator<Item = OsString>,
) -> impl Iterator<Item = OsString> {
    let is_number = |word: &OsString| word.to_str().is_some_and(|word| word.parse::<u32>().is_ok());
    let ends_in_c = |word: &str| {
        let flags = word.strip_prefix('-').and_then(|flags| flags.strip_suffix('C'));
        flags.is_some_and(|flags| flags.chars().all(|flag| "apnyrfvq".contains(flag)))
    };
    let mut arguments = arguments.peekable();
    std::iter::from_fn(move || {
        let mut argument = arguments.next()?;
        if argument.to_str().is_some_and(ends_in_c) && !arguments.peek().is_some_and(is_number) {
            argument.push("0");
        }
        Some(argument)
    })
}
