//! `mkfs.FORMAT`, as mkfs(8) calls it.

use std::fs::File;
use std::io;
use std::path::Path;

use clap::Parser;

use super::target::{Protection, Target};
use crate::cli::failure::About;
use crate::cli::{Failure, Outcome, Output, options};

/// The unit in which mkfs(8) gives a size.
const BLOCK_BYTES: u64 = 1024;

/// Build a file system on a device or in a file
///
/// A device or file that exists is formatted at its own size. It takes --force only to overwrite
/// a file system, a partition table, a swap area, an encrypted or RAID volume, or an archive.
#[derive(Parser)]
#[command(name = "fsvet", version, max_term_width = 100, args_override_self = true)]
#[command(override_usage = "mkfs.FORMAT [OPTIONS] <IMAGE> [BLOCKS]")]
#[command(mut_arg("format", |format| format.hide(true).index(1)))]
#[command(mut_arg("image", |image| image.help("A block device or a file").index(2)))]
#[command(after_help = "Examples:
  mkfs.nicefs drive.img 1024
  mkfs -t embfs -L data /dev/sdb1")]
pub(in crate::cli) struct Link {
    /// The size in blocks of 1024 bytes
    #[arg(index = 3, value_parser = options::size, conflicts_with = "size")]
    blocks: Option<u64>,

    /// Read the whole device first, and stop if a part cannot be read
    #[arg(short)]
    check: bool,

    /// Ignored: a summary is printed unless -q is given
    #[arg(short = 'v')]
    _verbose: bool,

    #[command(flatten)]
    args: super::Args,
}

impl Link {
    pub fn run(self, out: &mut Output) -> Outcome {
        let size = self.blocks.map(|blocks| blocks.saturating_mul(BLOCK_BYTES));
        let args = super::Args { size: size.or(self.args.size), ..self.args };
        let exists = args.image.exists();
        let target = if exists { Target::existing(&args)? } else { Target::choose(&args)? };
        if exists && self.check {
            read_through(&args.image).about(&args.image)?;
        }
        super::build(&args, target, Protection::FileSystems, out)
    }
}

fn read_through(device: &Path) -> Result<u64, Failure> {
    let read = File::open(device).and_then(|mut file| io::copy(&mut file, &mut io::sink()));
    read.map_err(|error| Failure::new(format!("not all of it can be read: {error}")))
}
