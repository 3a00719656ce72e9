//! What Linux does in its own way.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD};

/// The length of a file or a block device.
pub(crate) fn len(mut file: &File) -> io::Result<u64> {
    file.seek(SeekFrom::End(0))
}

/// The logical sector size of a block device.
pub(crate) fn sector_size(device: &File) -> Option<usize> {
    rustix::fs::ioctl_blksszget(device).ok().map(|size| size as usize)
}

/// Makes what was written durable.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// A new file in `directory` that has no name until [`link_nameless`], if the system has those.
pub(crate) fn create_nameless(directory: &Path) -> Option<File> {
    let file = File::options().write(true).custom_flags(libc::O_TMPFILE).open(directory);
    file.ok().filter(|file| path_of(file).exists())
}

pub(crate) fn link_nameless(file: &File, name: &Path) -> io::Result<()> {
    Ok(rustix::fs::linkat(CWD, path_of(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}
