//! Single files: opening, locking, syncing and replacing them.

use std::ffi::OsStr;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, OFlags, SeekFrom, Stat};
use rustix::io::Errno;

pub(crate) use super::kernel::{create_nameless, len, link_nameless, sector_size, sync};
use crate::os::system::{FileId, FileKind, FileStatus};

/// Below this size one `read` is cheaper than a map.
pub(crate) const SMALLEST_MAPPED: usize = 128 << 10;

/// The errors that say that one place on a medium is bad, and not the rest.
pub(crate) const MEDIUM_ERRORS: &[i32] = &[libc::EIO, libc::ENODATA, libc::EBADMSG, libc::EILSEQ];

/// `bytes` as a name or an argument, if the system can spell that. The way back is
/// `as_encoded_bytes`.
pub(crate) fn os_str(bytes: &[u8]) -> Option<&OsStr> {
    Some(OsStr::from_bytes(bytes))
}

pub(crate) fn status(file: &File) -> io::Result<FileStatus> {
    Ok(status_from(&rustix::fs::fstat(file)?))
}

/// The status of what `path` leads to.
pub(crate) fn status_at(path: &Path) -> io::Result<FileStatus> {
    Ok(status_from(&rustix::fs::stat(path)?))
}

#[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
pub(super) fn status_from(stat: &Stat) -> FileStatus {
    let kind = match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => FileKind::File,
        FileType::Directory => FileKind::Directory,
        FileType::Symlink => FileKind::Link,
        FileType::Fifo => FileKind::Pipe,
        FileType::Socket => FileKind::Socket,
        FileType::BlockDevice => FileKind::BlockDevice,
        FileType::CharacterDevice => FileKind::CharacterDevice,
        FileType::Unknown => FileKind::Unknown,
    };
    let id = match kind {
        FileKind::BlockDevice => FileId { volume: stat.st_rdev as u64, index: None },
        _ => FileId { volume: stat.st_dev as u64, index: Some(stat.st_ino as u64) },
    };
    let permissions = stat.st_mode as u32 & 0o777;
    FileStatus { kind, id: Some(id), len: stat.st_size as u64, permissions }
}

/// Opens anything, without waiting for a FIFO's writer. It also gives the file's own name, which
/// is never that of a link to it, if there is one.
pub(crate) fn open(path: &Path, options: &OpenOptions) -> io::Result<(File, Option<PathBuf>)> {
    let open = |flags| options.clone().custom_flags(flags).open(path);
    // Refusing links at first saves resolving the names that are none.
    match open(libc::O_NONBLOCK | libc::O_NOFOLLOW) {
        Err(error) if error.raw_os_error() == Some(libc::ELOOP) => {
            Ok((open(libc::O_NONBLOCK)?, fs::canonicalize(path).ok()))
        }
        result => Ok((result?, Some(path.to_owned()))),
    }
}

/// Opens a block device for writing. This fails while it is mounted, and keeps it from being so.
pub(crate) fn claim_device(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).custom_flags(libc::O_EXCL).open(path)
}

/// Creates a file that is no easier for others to read than one with `permissions`.
pub(crate) fn create_private(path: &Path, permissions: u32) -> io::Result<File> {
    let mode = permissions & 0o666 | 0o600;
    File::options().read(true).write(true).create_new(true).mode(mode).open(path)
}

pub(crate) fn stdin() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// Writes to standard output, with no buffer in between.
pub(crate) fn write_stdout(bytes: &[u8]) -> io::Result<usize> {
    Ok(rustix::io::write(io::stdout(), bytes)?)
}

/// Makes reads from a pipe that [`open`] gave wait for data.
pub(crate) fn make_blocking(pipe: &File) -> io::Result<()> {
    Ok(rustix::fs::fcntl_setfl(pipe, OFlags::empty())?)
}

pub(crate) fn read_at(file: &File, offset: usize, buffer: &mut [u8]) -> io::Result<()> {
    file.read_exact_at(buffer, offset as u64)
}

pub(crate) fn write_at(file: &File, offset: usize, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset as u64)
}

/// The first offset from `offset` on that is not in a hole.
pub(crate) fn next_data(file: &File, offset: usize) -> Option<usize> {
    match rustix::fs::seek(file, SeekFrom::Data(offset as u64)) {
        Ok(data) => usize::try_from(data).ok(),
        Err(Errno::NXIO) => None,
        // The medium cannot tell.
        Err(_) => Some(offset),
    }
}

/// Takes a lock that keeps out only others who ask for it, until the file is closed.
pub(crate) fn try_lock(file: &File) -> Result<(), TryLockError> {
    file.try_lock()
}

/// Gives `new` the owner and permissions of `old`, as far as we may.
pub(crate) fn inherit(new: &File, old: &File) {
    let Ok(old) = old.metadata() else { return };
    // Only root may give files away, and some file systems have no permissions to set.
    let _ = fchown(new, Some(old.uid()), None);
    let _ = fchown(new, None, Some(old.gid()));
    let _ = new.set_permissions(old.permissions());
}

/// Renames `from` to `to` in one step. Where an open file cannot be replaced, it calls `close`,
/// which must close the caller's handles to `to`.
pub(crate) fn replace(from: &Path, to: &Path, _close: impl FnOnce()) -> io::Result<()> {
    fs::rename(from, to)
}

/// Makes the names in `directory` durable.
pub(crate) fn sync_directory(directory: &Path) -> io::Result<()> {
    match File::open(directory).and_then(|directory| sync(&directory)) {
        // Some file systems cannot sync a directory, and one that we may not list cannot be opened.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EACCES)) => Ok(()),
        result => result,
    }
}
