//! A host directory as the source of a new file system.

use std::fs::File;
use std::io;
use std::path::Path;

use rayon::prelude::*;

use super::PathError;
use crate::base::tree::{Kind, TreePath};
use crate::os::system::directory::Directory;
use crate::os::system::{FileId, FileKind, FileStatus};
use crate::volume::fs::{Catalog, EntryId, FileSystem, Refusal};

/// Fewer files than this are not worth handing to another thread.
const FILES_PER_TASK: usize = 256;

/// The names, kinds, modes and sizes below a host directory. Links are not followed.
pub(crate) struct Source {
    root: Directory,
    /// Breadth first and in order of name, so that one tree always gives one catalog.
    pub catalog: Catalog,
    /// What no image can hold. It is not in the catalog.
    pub refusals: Vec<Refusal>,
    /// What could not be looked at. It is not in the catalog.
    pub failures: Vec<PathError>,
    /// The names under which the excluded file was met.
    pub excluded: Vec<TreePath>,
}

type Listing = Vec<(Vec<u8>, io::Result<FileStatus>)>;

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
            root: Directory::open(directory)?,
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

    fn open_directory(&self, id: EntryId) -> io::Result<Directory> {
        let mut names: Vec<&[u8]> =
            self.catalog.lineage(id).map(|above| self.catalog.name(above)).collect();
        names.reverse();
        self.root.descend(&names)
    }

    fn list(&self, id: EntryId) -> io::Result<Listing> {
        let directory = self.open_directory(id)?;
        let mut names = directory.names()?;
        names.sort_unstable();
        let with_status = |name: Vec<u8>| {
            let status = directory.status(&name);
            (name, status)
        };
        Ok(names.into_par_iter().with_min_len(FILES_PER_TASK).map(with_status).collect())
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
        for (name, status) in listing {
            let path = || self.catalog.path(parent).join(&name);
            match status {
                Err(error) => self.failures.push(PathError { path: path(), error }),
                Ok(status) if exclude.is_some() && status.id == exclude => {
                    self.excluded.push(path())
                }
                Ok(status) => self.add(parent, &name, status, file_system),
            }
        }
    }

    fn add(
        &mut self,
        parent: EntryId,
        name: &[u8],
        status: FileStatus,
        file_system: &dyn FileSystem,
    ) {
        match kind_in_tree(status.kind) {
            Ok(kind) => {
                let mode = file_system.mode_from_host(kind, status.permissions);
                let size = if kind == Kind::Directory { 0 } else { status.len };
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

/// Fails with what a special file is.
fn kind_in_tree(kind: FileKind) -> Result<Kind, &'static str> {
    match kind {
        FileKind::File => Ok(Kind::File),
        FileKind::Directory => Ok(Kind::Directory),
        FileKind::Link => Ok(Kind::Link),
        FileKind::Pipe => Err("a named pipe"),
        FileKind::Socket => Err("a socket"),
        FileKind::CharacterDevice | FileKind::BlockDevice => Err("a device"),
        FileKind::Unknown => Err("a special file"),
    }
}

/// Opens the entries of a source. It keeps the last directory open, since siblings come together.
pub(super) struct Opener<'a> {
    source: &'a Source,
    last: Option<(EntryId, Directory)>,
}

impl<'a> Opener<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, last: None }
    }

    pub fn file(&mut self, id: EntryId) -> io::Result<File> {
        let name = self.source.catalog.name(id);
        self.parent_of(id)?.open_file(name)
    }

    pub fn link_target(&mut self, id: EntryId) -> io::Result<Vec<u8>> {
        let name = self.source.catalog.name(id);
        self.parent_of(id)?.link_target(name)
    }

    fn parent_of(&mut self, id: EntryId) -> io::Result<&Directory> {
        let parent = self.source.catalog[id].parent;
        let directory = match self.last.take() {
            Some((last, directory)) if last == parent => directory,
            _ => self.source.open_directory(parent)?,
        };
        Ok(&self.last.insert((parent, directory)).1)
    }
}
