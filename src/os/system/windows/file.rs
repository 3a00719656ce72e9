//! Single files: opening, locking, syncing and replacing them.

use std::ffi::OsStr;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::path::{Component, Path, PathBuf, Prefix};
use std::time::{Duration, Instant};

use windows_sys::Win32::Foundation as code;
use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_BACKUP_SEMANTICS, LockFile};

use crate::os::system::{FileId, FileKind, FileStatus};

/// A bad sector under a map cannot be survived here, so all but very large files are read.
pub(crate) const SMALLEST_MAPPED: usize = 256 << 20;

pub(crate) const MEDIUM_ERRORS: &[i32] = &[
    code::ERROR_CRC as i32,
    code::ERROR_SEEK as i32,
    code::ERROR_SECTOR_NOT_FOUND as i32,
    code::ERROR_READ_FAULT as i32,
    code::ERROR_DEVICE_HARDWARE_ERROR as i32,
    code::ERROR_IO_DEVICE as i32,
];

/// A lock keeps everyone else from reading the bytes that it covers, so it covers one far past the
/// end of any file.
const LOCKED_BYTE: u64 = 1 << 62;

/// How long a rename waits for others, such as a virus scanner, to close a file.
const RENAME_PATIENCE: Duration = Duration::from_secs(5);

pub(crate) fn os_str(bytes: &[u8]) -> Option<&OsStr> {
    str::from_utf8(bytes).ok().map(OsStr::new)
}

pub(crate) fn status(file: &File) -> io::Result<FileStatus> {
    let class = winapi_util::file::typ(file)?;
    if !class.is_disk() {
        let kind = if class.is_char() { FileKind::CharacterDevice } else { FileKind::Pipe };
        return Ok(FileStatus { kind, id: None, len: 0, permissions: 0o644 });
    }
    let (metadata, numbers) = (file.metadata()?, winapi_util::file::information(file)?);
    let (kind, permissions) = match metadata.file_type() {
        it if it.is_symlink() => (FileKind::Link, 0o777),
        it if it.is_dir() => (FileKind::Directory, 0o755),
        _ if metadata.permissions().readonly() => (FileKind::File, 0o444),
        _ => (FileKind::File, 0o644),
    };
    let id = FileId { volume: numbers.volume_serial_number(), index: Some(numbers.file_index()) };
    Ok(FileStatus { kind, id: Some(id), len: metadata.len(), permissions })
}

pub(crate) fn status_at(path: &Path) -> io::Result<FileStatus> {
    status_with(path, 0)
}

/// Asks for no access, which succeeds even while another program has the file to itself.
pub(super) fn status_with(path: &Path, flags: u32) -> io::Result<FileStatus> {
    let mut options = File::options();
    status(&options.access_mode(0).custom_flags(FILE_FLAG_BACKUP_SEMANTICS | flags).open(path)?)
}

pub(crate) fn open(path: &Path, options: &OpenOptions) -> io::Result<(File, Option<PathBuf>)> {
    if is_raw_drive(path) {
        return Err(no_raw_drives());
    }
    // The flag lets a directory be opened, so that the caller can say what it is.
    let file = options.clone().custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)?;
    Ok((file, if path.is_symlink() { fs::canonicalize(path).ok() } else { Some(path.to_owned()) }))
}

/// Such as `\\.\PhysicalDrive1` or `\\.\E:`.
fn is_raw_drive(path: &Path) -> bool {
    let mut parts = path.components().filter(|part| *part != Component::RootDir);
    matches!((parts.next(), parts.next()),
        (Some(Component::Prefix(prefix)), None) if matches!(prefix.kind(), Prefix::DeviceNS(_)))
}

fn no_raw_drives() -> io::Error {
    let message = "raw drives are not supported on Windows; copy the drive to an image file";
    io::Error::new(ErrorKind::Unsupported, message)
}

pub(crate) fn claim_device(_path: &Path) -> io::Result<File> {
    Err(no_raw_drives())
}

/// A new file gets the access rights of its directory.
pub(crate) fn create_private(path: &Path, _permissions: u32) -> io::Result<File> {
    File::create_new(path)
}

pub(crate) fn create_nameless(_directory: &Path) -> Option<File> {
    None
}

pub(crate) fn link_nameless(_file: &File, _name: &Path) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

pub(crate) fn stdin() -> io::Result<File> {
    io::stdin().as_handle().try_clone_to_owned().map(File::from)
}

/// A console takes only text, which the standard library turns into UTF-16.
pub(crate) fn write_stdout(bytes: &[u8]) -> io::Result<usize> {
    use std::io::{IsTerminal, Write};
    let mut stdout = io::stdout().lock();
    if stdout.is_terminal() {
        stdout.write_all(String::from_utf8_lossy(bytes).as_bytes())?;
        return stdout.flush().map(|()| bytes.len());
    }
    File::from(stdout.as_handle().try_clone_to_owned()?).write(bytes)
}

pub(crate) fn make_blocking(_pipe: &File) -> io::Result<()> {
    Ok(())
}

pub(crate) fn len(file: &File) -> io::Result<u64> {
    Ok(file.metadata()?.len())
}

pub(crate) fn sector_size(_device: &File) -> Option<usize> {
    None
}

pub(crate) fn read_at(file: &File, offset: usize, buffer: &mut [u8]) -> io::Result<()> {
    let mut done = 0;
    while done < buffer.len() {
        match file.seek_read(&mut buffer[done..], (offset + done) as u64)? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            count => done += count,
        }
    }
    Ok(())
}

pub(crate) fn write_at(file: &File, offset: usize, bytes: &[u8]) -> io::Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match file.seek_write(&bytes[done..], (offset + done) as u64)? {
            0 => return Err(ErrorKind::WriteZero.into()),
            count => done += count,
        }
    }
    Ok(())
}

pub(crate) fn next_data(_file: &File, offset: usize) -> Option<usize> {
    Some(offset)
}

#[allow(unsafe_code, reason = "the standard library can only lock a whole file")]
pub(crate) fn try_lock(file: &File) -> Result<(), TryLockError> {
    let (low, high) = (LOCKED_BYTE as u32, (LOCKED_BYTE >> 32) as u32);
    // SAFETY: the handle is open, and the other arguments are plain numbers.
    if unsafe { LockFile(file.as_raw_handle(), low, high, 1, 0) } != 0 {
        return Ok(());
    }
    match io::Error::last_os_error() {
        error if is_among(&error, &[code::ERROR_LOCK_VIOLATION]) => Err(TryLockError::WouldBlock),
        error => Err(TryLockError::Error(error)),
    }
}

pub(crate) fn inherit(_new: &File, _old: &File) {}

/// NTFS replaces a file that is open. FAT and network drives do not.
pub(crate) fn replace(from: &Path, to: &Path, close: impl FnOnce()) -> io::Result<()> {
    const IN_USE: &[u32] = &[code::ERROR_ACCESS_DENIED, code::ERROR_SHARING_VIOLATION];
    let (mut close, deadline) = (Some(close), Instant::now() + RENAME_PATIENCE);
    loop {
        match fs::rename(from, to) {
            Err(error) if is_among(&error, IN_USE) => match close.take() {
                Some(close) => close(),
                None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(3)),
                None => return Err(error),
            },
            result => return result,
        }
    }
}

pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Only some volumes can flush a directory, and only through a handle that may write.
pub(crate) fn sync_directory(directory: &Path) -> io::Result<()> {
    let mut options = File::options();
    let Ok(directory) =
        options.write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(directory)
    else {
        return Ok(());
    };
    match directory.sync_all() {
        Err(error) if MEDIUM_ERRORS.contains(&error.raw_os_error().unwrap_or(0)) => Err(error),
        _ => Ok(()),
    }
}

fn is_among(error: &io::Error, codes: &[u32]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&code.cast_unsigned()))
}
