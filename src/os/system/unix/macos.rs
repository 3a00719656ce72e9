//! What macOS does in its own way. The items are described where `linux` has them.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use rustix::ioctl::{Getter, Opcode, ioctl, opcode};

// From <sys/disk.h>.
const DKIOCGETBLOCKSIZE: Opcode = opcode::read::<u32>(b'd', 24);
const DKIOCGETBLOCKCOUNT: Opcode = opcode::read::<u64>(b'd', 25);

/// A seek to the end of a block device gives 0 here.
pub(crate) fn len(mut file: &File) -> io::Result<u64> {
    match file.seek(SeekFrom::End(0))? {
        0 if file.metadata()?.file_type().is_block_device() => {
            geometry(file).map(|(size, count)| count.saturating_mul(size.into()))
        }
        len => Ok(len),
    }
}

pub(crate) fn sector_size(device: &File) -> Option<usize> {
    geometry(device).ok().map(|(size, _)| size as usize)
}

/// The size and the number of a disk's sectors.
#[allow(unsafe_code, reason = "only ioctl(2) tells")]
fn geometry(device: &File) -> io::Result<(u32, u64)> {
    // SAFETY: each request writes one value of the type that it is paired with.
    unsafe {
        let size = ioctl(device, Getter::<DKIOCGETBLOCKSIZE, u32>::new())?;
        Ok((size, ioctl(device, Getter::<DKIOCGETBLOCKCOUNT, u64>::new())?))
    }
}

/// `sync_all` asks for F_FULLFSYNC, which empties the drive's cache too. Network volumes and
/// devices do not have that, and get a plain fsync(2).
pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| match error.raw_os_error() {
        Some(libc::ENOTSUP | libc::ENOTTY | libc::ENODEV | libc::EINVAL) => {
            Ok(rustix::fs::fsync(file)?)
        }
        _ => Err(error),
    })
}

pub(crate) fn create_nameless(_directory: &Path) -> Option<File> {
    None
}

pub(crate) fn link_nameless(_file: &File, _name: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
