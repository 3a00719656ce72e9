//! A host directory as the source of a new file system.

use std::ffi::CString;
use std::fs::{File, Metadata};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rayon::prelude::*;
use rustix::fs::{self, AtFlags, Dir, FileType, Mode, OFlags, Stat};

use super::PathError;
use super::read_ahead::ReadAhead;
use crate::fs::{Catalog, Contents, EntryId, FileSystem, Refusal};
use crate::tree::{Kind, TreePath};

const DIRECTORY: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// Names in one path: few enough to stay under the smallest `PATH_MAX`, 1024.
const NAMES_PER_PATH: usize = 3;

/// Fewer files than this are not worth handing to another thread.
const FILES_PER_TASK: usize = 256;

/// Tells one host file from every other, whatever it is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    /// The file that `path` leads to, if there is one.
    pub fn at(path: &Path) -> Option<Self> {
        let of = |metadata: Metadata| Self { device: metadata.dev(), inode: metadata.ino() };
        path.metadata().ok().map(of)
    }

    #[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
    fn of(stat: &Stat) -> Self {
        Self { device: stat.st_dev as u64, inode: stat.st_ino as u64 }
    }
}

/// The names, kinds, modes and sizes below a host directory. Links are not followed.
pub(crate) struct Source {
    root: OwnedFd,
    /// Breadth first and in order of name, so that one tree always gives one catalog.
    pub catalog: Catalog,
    /// What no image can hold. It is not in the catalog.
    pub refusals: Vec<Refusal>,
    /// What could not be looked at. It is not in the catalog.
    pub failures: Vec<PathError>,
    /// The names under which the excluded file was met.
    pub excluded: Vec<TreePath>,
}

type Listing = Vec<(CString, io::Result<Stat>)>;

impl Source {
    /// Lists `directory` with the modes that `file_system` stores, leaving out the file `exclude`.
    /// Directories deeper than `max_depth` are not entered.
    pub fn scan(
        directory: &Path,
        file_system: &dyn FileSystem,
        max_depth: u32,
        exclude: Option<FileId>,
    ) -> io::Result<Self> {
        let mut source = Self {
            root: fs::open(directory, DIRECTORY, Mode::empty())?,
            catalog: Catalog::new(),
            refusals: Vec::new(),
            failures: Vec::new(),
            excluded: Vec::new(),
        };
        let mut level = vec![EntryId::ROOT];
        while !level.is_empty() {
            let first_below = source.catalog.len();
            // A part of a level at a time, because a listing is far larger than its entries.
            for part in level.chunks(64) {
                let listings: Vec<_> = part.par_iter().map(|&id| source.list(id)).collect();
                for (&id, listing) in part.iter().zip(listings) {
                    source.add_listing(id, listing, file_system, exclude);
                }
            }
            level = source.directories_from(first_below, max_depth);
        }
        Ok(source)
    }

    /// Lends `work` the contents, which other threads read a little ahead of it.
    pub fn with_contents<T>(&self, work: impl FnOnce(&mut dyn Contents) -> T) -> T {
        rayon::in_place_scope_fifo(|scope| work(&mut ReadAhead::start(self, scope)))
    }

    /// Every file with contents that cannot be opened.
    pub fn unreadable_files(&self) -> Vec<PathError> {
        let mut opener = Opener::new(self);
        self.catalog
            .ids()
            .filter(|&id| self.catalog[id].kind == Kind::File && self.catalog[id].size > 0)
            .filter_map(|id| opener.file(id).err().map(|error| self.error_at(id, error)))
            .collect()
    }

    pub(super) fn error_at(&self, id: EntryId, error: io::Error) -> PathError {
        PathError { path: self.catalog.path(id), error }
    }

    fn open_directory(&self, id: EntryId) -> io::Result<OwnedFd> {
        let mut names: Vec<&[u8]> =
            self.catalog.lineage(id).map(|above| self.catalog.name(above)).collect();
        names.push(b".");
        names.reverse();
        let mut opened: Option<OwnedFd> = None;
        for part in names.chunks(NAMES_PER_PATH) {
            let start = opened.as_ref().unwrap_or(&self.root);
            let flags = DIRECTORY | OFlags::NOFOLLOW;
            opened = Some(fs::openat(start, part.join(&b'/'), flags, Mode::empty())?);
        }
        Ok(opened.expect("there is at least one name"))
    }

    fn list(&self, id: EntryId) -> io::Result<Listing> {
        let mut directory = Dir::new(self.open_directory(id)?)?;
        let mut names = Vec::new();
        for entry in &mut directory {
            let entry = entry?;
            if !matches!(entry.file_name().to_bytes(), b"." | b"..") {
                names.push(entry.file_name().to_owned());
            }
        }
        names.sort_unstable();
        let directory = directory.fd()?;
        let with_stat = |name: CString| {
            let stat = fs::statat(directory, &name, AtFlags::SYMLINK_NOFOLLOW);
            (name, stat.map_err(io::Error::from))
        };
        Ok(names.into_par_iter().with_min_len(FILES_PER_TASK).map(with_stat).collect())
    }

    fn add_listing(
        &mut self,
        parent: EntryId,
        listing: io::Result<Listing>,
        file_system: &dyn FileSystem,
        exclude: Option<FileId>,
    ) {
        let listing = match listing {
            Ok(listing) => listing,
            Err(error) => return self.failures.push(self.error_at(parent, error)),
        };
        for (name, stat) in listing {
            let path = || self.catalog.path(parent).join(name.to_bytes());
            match stat {
                Err(error) => self.failures.push(PathError { path: path(), error }),
                Ok(stat) if exclude == Some(FileId::of(&stat)) => self.excluded.push(path()),
                Ok(stat) => self.add(parent, name.to_bytes(), &stat, file_system),
            }
        }
    }

    fn add(&mut self, parent: EntryId, name: &[u8], stat: &Stat, file_system: &dyn FileSystem) {
        match kind_of(stat) {
            Ok(kind) => {
                #[allow(clippy::unnecessary_cast, reason = "the type differs between systems")]
                let mode = file_system.mode_from_host(kind, stat.st_mode as u32 & 0o777);
                let size = if kind == Kind::Directory { 0 } else { stat.st_size as u64 };
                self.catalog.push(parent, name, kind, mode, size);
            }
            Err(special) => self.refusals.push(Refusal {
                path: Some(self.catalog.path(parent).join(name)),
                reason: format!("it is {special}, which {} cannot hold", file_system.title()),
            }),
        }
    }

    /// The directories from the entry at `first` on, less those that lie too deep.
    fn directories_from(&self, first: usize, max_depth: u32) -> Vec<EntryId> {
        (first..)
            .map_while(|index| self.catalog.id(index))
            .filter(|&id| self.catalog[id].kind == Kind::Directory)
            .filter(|&id| self.catalog[id].depth <= max_depth)
            .collect()
    }
}

fn kind_of(stat: &Stat) -> Result<Kind, &'static str> {
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => Ok(Kind::File),
        FileType::Directory => Ok(Kind::Directory),
        FileType::Symlink => Ok(Kind::Link),
        FileType::Fifo => Err("a named pipe"),
        FileType::Socket => Err("a socket"),
        FileType::CharacterDevice | FileType::BlockDevice => Err("a device"),
        FileType::Unknown => Err("a special file"),
    }
}

/// Opens the entries of a source. It keeps the last directory open, since siblings come together.
pub(super) struct Opener<'a> {
    source: &'a Source,
    last: Option<(EntryId, OwnedFd)>,
}

impl<'a> Opener<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, last: None }
    }

    pub fn file(&mut self, id: EntryId) -> io::Result<File> {
        // The flags matter if a link or a pipe has taken the file's place since the scan.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK;
        let name = self.source.catalog.name(id);
        Ok(fs::openat(self.parent_of(id)?, name, flags, Mode::empty())?.into())
    }

    pub fn link_target(&mut self, id: EntryId) -> io::Result<Vec<u8>> {
        let name = self.source.catalog.name(id);
        Ok(fs::readlinkat(self.parent_of(id)?, name, Vec::new())?.into_bytes())
    }

    fn parent_of(&mut self, id: EntryId) -> io::Result<&OwnedFd> {
        let parent = self.source.catalog[id].parent;
        let directory = match self.last.take() {
            Some((last, directory)) if last == parent => directory,
            _ => self.source.open_directory(parent)?,
        };
        Ok(&self.last.insert((parent, directory)).1)
    }
}
