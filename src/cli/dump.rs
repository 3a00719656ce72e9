//! `fsvet dump`.

use std::io::{self, Write};
use std::path::PathBuf;

use super::failure::About;
use super::mounted::{MountArgs, Mounted};
use super::{Outcome, Output, Status};
use crate::base::tree::{listing, percent};
use crate::os::files::Access;
use crate::os::host::Walk;
use crate::volume::fs::EntryId;

/// Print the whole tree as a listing: the reference reader
///
/// Each line is KIND MODE PATH DATA, with % and every byte outside ! to ~ written as %XX.
/// An image with errors is refused with status 65.
#[derive(clap::Args)]
#[command(after_help = "Example:
  fsvet dump boot.img > boot.listing")]
pub(super) struct Args {
    /// An image file or a block device; - is standard input
    image: PathBuf,

    #[command(flatten)]
    mount: MountArgs,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let mounted = args.mount.mount_sound(&args.image, Access::READ)?;
    mounted.total_bytes()?;
    mounted.warn_of_gaps(|_| true);
    out.until_closed(|out| write_listing(&mounted, out)).about(&args.image)?;
    mounted.confirm()?;
    Ok(Status::SUCCESS)
}

fn write_listing(mounted: &Mounted, out: &mut dyn Write) -> io::Result<()> {
    let catalog = mounted.catalog();
    let mut encoder = Encoder { out, encoded: Vec::new() };
    for id in Walk::below(catalog, EntryId::ROOT).top_down() {
        let entry = &catalog[id];
        let start = listing::line_start(entry.kind, entry.mode, &catalog.path(id));
        encoder.out.write_all(start.as_bytes())?;
        if entry.size > 0 {
            encoder.out.write_all(b" ")?;
            mounted.volume.entry(id).open_as_it_is().stream(&mut encoder)?;
        }
        encoder.out.write_all(b"\n")?;
    }
    Ok(())
}

/// Writes what it is given in the `%XX` encoding, a piece at a time.
struct Encoder<'a> {
    out: &'a mut dyn Write,
    encoded: Vec<u8>,
}

impl Write for Encoder<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(64 << 10)];
        self.encoded.clear();
        percent::encode_into(&mut self.encoded, piece);
        self.out.write_all(&self.encoded)?;
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
