//! Directories and links.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::fs::{self, AtFlags, Dir, Mode, OFlags, RawMode};
use rustix::io::Errno;

use super::file::status_from;
use crate::os::system::FileStatus;

/// Whether fsvet can make links, and give files an executable bit.
pub(crate) const HAS_LINKS_AND_MODES: bool = true;

/// The longest path that every program can open, where that is less than fsvet can.
pub(crate) const LONGEST_COMMON_PATH: Option<usize> = None;

const DIRECTORY: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// Names in one path: few enough to stay under the smallest `PATH_MAX`, 1024.
const NAMES_PER_PATH: usize = 3;

/// An open directory. It may lie deeper than `PATH_MAX`. Each method takes the name of one entry,
/// and none follows a link of that name.
pub(crate) struct Directory(OwnedFd);

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(fs::open(path, DIRECTORY, Mode::empty())?))
    }

    pub fn enter(&self, name: &[u8]) -> io::Result<Self> {
        Ok(Self(fs::openat(&self.0, name, DIRECTORY | OFlags::NOFOLLOW, Mode::empty())?))
    }

    /// Enters each of `names` in turn, quickly. They must be known to be directories.
    pub fn descend(&self, names: &[&[u8]]) -> io::Result<Self> {
        let mut paths = names.chunks(NAMES_PER_PATH).map(|part| part.join(&b'/'));
        let first = self.enter(&paths.next().unwrap_or_else(|| b".".into()))?;
        paths.try_fold(first, |above, path| above.enter(&path))
    }

    /// In no order, and without `.` and `..`.
    pub fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut names = Vec::new();
        for entry in Dir::read_from(&self.0)? {
            match entry?.file_name().to_bytes() {
                b"." | b".." => {}
                name => names.push(name.to_vec()),
            }
        }
        Ok(names)
    }

    pub fn status(&self, name: &[u8]) -> io::Result<FileStatus> {
        Ok(status_from(&fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)?))
    }

    pub fn open_file(&self, name: &[u8]) -> io::Result<File> {
        // A link or a pipe may have taken the file's place.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK;
        Ok(fs::openat(&self.0, name, flags, Mode::empty())?.into())
    }

    pub fn link_target(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(&self.0, name, Vec::new())?.into_bytes())
    }

    /// Like the other two that create, it fails with `AlreadyExists` if the name is taken.
    pub fn create_file(&self, name: &[u8]) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        Ok(fs::openat(&self.0, name, flags, Mode::RUSR | Mode::WUSR)?.into())
    }

    pub fn create_directory(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::mkdirat(&self.0, name, Mode::RWXU)?)
    }

    pub fn create_link(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, &self.0, name)?)
    }

    /// Removes a file or a link.
    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    pub fn remove_directory(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::REMOVEDIR)?)
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(&self.0, from, &self.0, to)?)
    }

    pub fn set_permissions(&self, permissions: u32) -> io::Result<()> {
        set_permissions(&self.0, permissions)
    }
}

pub(crate) fn set_permissions(file: impl AsFd, permissions: u32) -> io::Result<()> {
    match fs::fchmod(file, Mode::from_raw_mode(permissions as RawMode)) {
        // A host file system without modes, such as FAT, still takes the contents.
        Ok(()) | Err(Errno::PERM | Errno::NOTSUP) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

pub(crate) fn create_link(path: &Path, target: &[u8]) -> io::Result<()> {
    Ok(fs::symlink(target, path)?)
}

pub(crate) fn link_target(path: &Path) -> io::Result<Vec<u8>> {
    Ok(std::fs::read_link(path)?.into_os_string().into_vec())
}

/// Lets the owner read the file, or read and change the directory, at `path`.
pub(crate) fn open_to_owner(path: &Path) -> io::Result<()> {
    let metadata = std::fs::symlink_metadata(path)?;
    let (mode, needed) =
        (metadata.permissions().mode(), if metadata.is_dir() { 0o700 } else { 0o400 });
    if mode & needed == needed {
        return Ok(());
    }
    std::fs::set_permissions(path, Permissions::from_mode(mode | needed))
}

/// Removes `root` and all in it, whatever its permissions. Each directory first moves up into
/// `root`, so that no depth is too much.
pub(crate) fn remove_tree(root: &Path) -> io::Result<()> {
    open_to_owner(root)?;
    let mut pending = vec![root.to_owned()];
    let mut moved = 0_u64;
    while let Some(directory) = pending.pop() {
        for entry in std::fs::read_dir(&directory)?.collect::<io::Result<Vec<_>>>()? {
            let mut place = entry.path();
            if !entry.file_type()?.is_dir() {
                std::fs::remove_file(place)?;
                continue;
            }
            open_to_owner(&place)?;
            if directory != root {
                moved += 1;
                place = root.join(format!(".removing-{moved}"));
                std::fs::rename(entry.path(), &place)?;
            }
            pending.push(place);
        }
        if directory != root {
            std::fs::remove_dir(directory)?;
        }
    }
    std::fs::remove_dir(root)
}
