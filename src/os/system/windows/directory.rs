//! Directories and links.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use windows_sys::Win32::Storage::FileSystem::FILE_FLAG_OPEN_REPARSE_POINT;

use super::file::{os_str, status_with};
use crate::base::name_rules::NameRules;
use crate::os::system::{FileKind, FileStatus};

/// A link takes a privilege that few users have, and one to `//server/share` would make Explorer
/// log in there.
pub(crate) const HAS_LINKS_AND_MODES: bool = false;

/// `MAX_PATH`, less the room that a directory must leave for a short name.
pub(crate) const LONGEST_COMMON_PATH: Option<usize> = Some(247);

/// A path that starts with `\\?\`, which may be 32,767 characters long and is taken literally.
pub(crate) struct Directory(PathBuf);

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        if !fs::metadata(path)?.is_dir() {
            return Err(ErrorKind::NotADirectory.into());
        }
        // The drivers of some RAM disks cannot tell a canonical path.
        fs::canonicalize(path).or_else(|_| std::path::absolute(path)).map(Self)
    }

    /// Refuses whatever could name something other than an entry of this directory.
    fn place(&self, name: &[u8]) -> io::Result<PathBuf> {
        let is_entry =
            !matches!(name, b"" | b"." | b"..") && !name.iter().any(|it| br"/\:".contains(it));
        let name = os_str(name).filter(|_| is_entry).ok_or(ErrorKind::InvalidFilename)?;
        Ok(self.0.join(name))
    }

    pub fn enter(&self, name: &[u8]) -> io::Result<Self> {
        let place = self.place(name)?;
        // A junction counts as a link, and not as a directory.
        let is_directory = fs::symlink_metadata(&place)?.is_dir();
        if is_directory { Ok(Self(place)) } else { Err(ErrorKind::NotADirectory.into()) }
    }

    pub fn descend(&self, names: &[&[u8]]) -> io::Result<Self> {
        names.iter().try_fold(Self(self.0.clone()), |above, name| above.place(name).map(Self))
    }

    pub fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name().into_encoded_bytes())).collect()
    }

    pub fn status(&self, name: &[u8]) -> io::Result<FileStatus> {
        let mut status = status_with(&self.place(name)?, FILE_FLAG_OPEN_REPARSE_POINT)?;
        if status.kind == FileKind::Link {
            status.len = self.link_target(name)?.len() as u64;
        }
        Ok(status)
    }

    pub fn open_file(&self, name: &[u8]) -> io::Result<File> {
        File::open(self.place(name)?)
    }

    pub fn link_target(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        link_target(&self.place(name)?)
    }

    fn create<T>(&self, name: &[u8], make: fn(&Path) -> io::Result<T>) -> io::Result<T> {
        if !NameRules::HOST.accepts(name) {
            return Err(ErrorKind::InvalidFilename.into());
        }
        let place = self.place(name)?;
        // Where a directory has the name of a new file, Windows says that access is denied.
        let is_taken = || fs::symlink_metadata(&place).is_ok();
        make(&place)
            .map_err(|error| if is_taken() { ErrorKind::AlreadyExists.into() } else { error })
    }

    pub fn create_file(&self, name: &[u8]) -> io::Result<File> {
        self.create(name, |place| File::create_new(place))
    }

    pub fn create_directory(&self, name: &[u8]) -> io::Result<()> {
        self.create(name, |place| fs::create_dir(place))
    }

    pub fn create_link(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        create_link(&self.place(name)?, target)
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        let place = self.place(name)?;
        let leads_to_directory = fs::symlink_metadata(&place)?.file_type().is_symlink_dir();
        if leads_to_directory { fs::remove_dir(place) } else { fs::remove_file(place) }
    }

    pub fn remove_directory(&self, name: &[u8]) -> io::Result<()> {
        fs::remove_dir(self.place(name)?)
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        fs::rename(self.place(from)?, self.place(to)?)
    }

    pub fn set_permissions(&self, _permissions: u32) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn set_permissions(_file: &File, _permissions: u32) -> io::Result<()> {
    Ok(())
}

pub(crate) fn create_link(_path: &Path, _target: &[u8]) -> io::Result<()> {
    Err(io::Error::new(ErrorKind::Unsupported, "fsvet makes no links on Windows"))
}

pub(crate) fn link_target(path: &Path) -> io::Result<Vec<u8>> {
    Ok(fs::read_link(path)?.to_string_lossy().replace('\\', "/").into_bytes())
}

pub(crate) fn open_to_owner(_path: &Path) -> io::Result<()> {
    Ok(())
}

pub(crate) fn remove_tree(root: &Path) -> io::Result<()> {
    fs::remove_dir_all(root)
}
