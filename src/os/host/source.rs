//! A host directory as the source of a new file system.

use std::fs::File;
use std::io;
use std::path::Path;

use foldhash::HashMap;

use super::{Exclusion, PathError};
use crate::base::parallel;
use crate::base::tree::{Kind, TreePath};
use crate::os::system::directory::Directory;
use crate::os::system::{FileId, FileKind, FileStatus};
use crate::volume::fs::links::{Broken, follow_links};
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
    /// The names under which the image itself was met.
    pub left_out: Vec<TreePath>,
}

type Listing = Vec<(Vec<u8>, io::Result<FileStatus>)>;

impl Source {
    /// Lists `directory` with the modes that `file_system` stores, leaving out the file `image`
    /// and the `exclusions`. Directories deeper than `max_depth` are not entered.
    pub fn scan(
        directory: &Path,
        file_system: &dyn FileSystem,
        max_depth: u32,
        image: Option<FileId>,
        exclusions: &[Exclusion],
    ) -> io::Result<Self> {
        let mut source = Self {
            root: Directory::open(directory)?,
            catalog: Catalog::new(),
            refusals: Vec::new(),
            failures: Vec::new(),
            left_out: Vec::new(),
        };
        let mut level = vec![EntryId::ROOT];
        while !level.is_empty() {
            let first_below = source.catalog.len();
            // A part of a level at a time, because a listing is far larger than its entries.
            for part in level.chunks(64) {
                let listings = parallel::map(part, |&id| source.list(id));
                for (&id, listing) in part.iter().zip(listings) {
                    source.add_listing(id, listing, file_system, image, exclusions);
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

    /// Each link that climbs above the root, or whose absolute target is not in the tree, with its target.
    pub fn links_that_leave(&self) -> Vec<(TreePath, Vec<u8>)> {
        let mut opener = Opener::new(self);
        let links = self.catalog.ids().filter(|&id| self.catalog[id].kind == Kind::Link);
        let targets: HashMap<_, _> =
            links.filter_map(|id| Some((id, opener.link_target(id).ok()?))).collect();
        let target_of = |id| targets.get(&id).map(Vec::as_slice);
        let leaving = follow_links(&self.catalog, &target_of, usize::MAX).into_iter().filter_map(
            |(id, to)| {
                let target = targets.get(&id)?;
                let is_on_the_host = target.starts_with(b"/") && to.entry == Err(Broken::Dangling);
                (to.climbs_out || is_on_the_host).then(|| (self.catalog.path(id), target.clone()))
            },
        );
        leaving.collect()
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
        let statuses = parallel::map(&Vec::from_iter(names.chunks(FILES_PER_TASK)), |names| {
            Vec::from_iter(names.iter().map(|name| directory.status(name)))
        });
        Ok(names.into_iter().zip(statuses.into_iter().flatten()).collect())
    }

    fn add_listing(
        &mut self,
        parent: EntryId,
        listing: io::Result<Listing>,
        file_system: &dyn FileSystem,
        image: Option<FileId>,
        exclusions: &[Exclusion],
    ) {
        let listing = match listing {
            Ok(listing) => listing,
            Err(error) => return self.failures.push(self.error_at(parent, error)),
        };
        for (name, status) in listing {
            let path = || self.catalog.path(parent).join(&name);
            let is_directory = status.as_ref().is_ok_and(|it| it.kind == FileKind::Directory);
            match status {
                _ if exclusions.iter().any(|it| it.covers(&path(), is_directory)) => {}
                Err(error) => self.failures.push(PathError { path: path(), error }),
                Ok(status) if image.is_some() && status.id == image => self.left_out.push(path()),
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

#[derive(Debug, thiserror::Error)]
enum SpecialFile {
    #[error("a named pipe")]
    Pipe,
    #[error("a socket")]
    Socket,
    #[error("a device")]
    Device,
    #[error("a special file")]
    Other,
}

fn kind_in_tree(kind: FileKind) -> Result<Kind, SpecialFile> {
    match kind {
        FileKind::File => Ok(Kind::File),
        FileKind::Directory => Ok(Kind::Directory),
        FileKind::Link => Ok(Kind::Link),
        FileKind::Pipe => Err(SpecialFile::Pipe),
        FileKind::Socket => Err(SpecialFile::Socket),
        FileKind::CharacterDevice | FileKind::BlockDevice => Err(SpecialFile::Device),
        FileKind::Unknown => Err(SpecialFile::Other),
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
