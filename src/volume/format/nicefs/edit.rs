//! The operations, on a volume without errors.

use super::directories::Directories;
use super::layout::{Block, DIRECTORY, Slot};
use super::store::{Linkage, Store};
use super::volume::Volume;
use super::write::objections;
use crate::base::tree::{Operation, TreePath};
use crate::volume::fs::{EditError, Editor, PathFault};

pub(super) fn editor<L: Linkage>(volume: &Volume<L>) -> Editor<'_> {
    let mut directories = Directories::default();
    Editor(Box::new(move |image, operation| {
        let result =
            Edit { store: volume.store(image), directories: &mut directories }.apply(operation);
        directories.end_operation(result.is_err());
        result
    }))
}

struct Edit<'a, 'w, L> {
    store: Store<'a, 'w, L>,
    directories: &'a mut Directories,
}

impl<L: Linkage> Edit<'_, '_, L> {
    fn apply(&mut self, operation: &Operation) -> Result<(), EditError> {
        match operation {
            Operation::Put { mode, path, data } => self.put(*mode, path, data),
            Operation::Append { path, data } => {
                let (file, size) = self.file(path)?;
                within_limits(path, 0, (size + data.len()) as u64)?;
                self.store.rewrite_from(file, size, data)
            }
            Operation::Truncate { path, size } => {
                let (file, old_size) = self.file(path)?;
                within_limits(path, 0, *size)?;
                let kept = old_size.min(*size as usize);
                self.store.rewrite_from(file, kept, &vec![0; *size as usize - kept])
            }
            Operation::Mkdir { mode, path } => {
                self.vacancy(path)?;
                within_limits(path, *mode, 0)?;
                let entry = Slot::new(path.name(), *mode as u8 | DIRECTORY, 0, Block::NULL);
                self.link(path, entry).map(drop)
            }
            Operation::Remove { path } => {
                let offset = self.movable(path)?;
                let entry = self.store.slot(offset);
                if entry.is_directory() && !self.directories.places(&self.store, offset).is_empty()
                {
                    return Err(PathFault::NotEmpty.at(path));
                }
                self.directories.forget(entry.first());
                self.store.resize(offset, 0)?;
                self.unlink(path)
            }
            Operation::Move { from, to } => self.rename(from, to),
        }
    }

    fn put(&mut self, mode: u32, path: &TreePath, data: &[u8]) -> Result<(), EditError> {
        let existing = self.find(path).map(|_| self.file(path)).transpose()?;
        within_limits(path, mode, data.len() as u64)?;
        let file = match existing {
            Some((file, _)) => file,
            None => self.link(path, Slot::new(path.name(), 0, 0, Block::NULL))?,
        };
        let entry = self.store.slot(file).with_mode(mode as u8);
        self.store.image.write(file, &entry.0);
        let written = self.store.rewrite_from(file, 0, data);
        if written.is_err() && existing.is_none() {
            // The image is rolled back in any case. This does the same for the listing.
            self.unlink(path)?;
        }
        written
    }

    fn rename(&mut self, from: &TreePath, to: &TreePath) -> Result<(), EditError> {
        let (offset, parent) = (self.movable(from)?, self.parent(from)?);
        self.vacancy(to)?;
        if to.is_below(from) {
            return Err(PathFault::IntoItself.at(from));
        }
        within_limits(to, 0, 0)?;
        let entry = self.store.slot(offset);
        self.directories.unsettle(self.store.slot(parent).first());
        // Unlinking first frees room, and may move the new parent's entry.
        self.unlink(from)?;
        self.link(to, entry.named(to.name())).map(drop)
    }

    fn link(&mut self, path: &TreePath, entry: Slot) -> Result<usize, EditError> {
        let parent = self.vacancy(path)?;
        self.directories.insert(&mut self.store, parent, entry)
    }

    fn unlink(&mut self, path: &TreePath) -> Result<(), EditError> {
        let parent = self.parent(path)?;
        self.directories.remove(&mut self.store, parent, path.name())
    }

    /// The offset of the entry at `path`.
    fn find(&mut self, path: &TreePath) -> Option<usize> {
        path.names().try_fold(self.store.geometry.root_slot(), |offset, name| {
            let directory = Some(offset).filter(|&it| self.store.slot(it).is_directory())?;
            self.directories.places(&self.store, directory).get(name).copied()
        })
    }

    /// The offset and size of the file at `path`.
    fn file(&mut self, path: &TreePath) -> Result<(usize, usize), EditError> {
        let offset = self.find(path).ok_or_else(|| PathFault::NotFound.at(path))?;
        match self.store.slot(offset) {
            entry if entry.is_directory() => Err(PathFault::IsDirectory.at(path)),
            entry => Ok((offset, entry.size() as usize)),
        }
    }

    fn movable(&mut self, path: &TreePath) -> Result<usize, EditError> {
        if path.is_root() {
            return Err(PathFault::Root.at(path));
        }
        self.find(path).ok_or_else(|| PathFault::NotFound.at(path))
    }

    fn parent(&mut self, path: &TreePath) -> Result<usize, EditError> {
        // The parent of `//a` prints as the root, but is an entry with an empty name.
        let parent = path
            .parent()
            .filter(|_| !path.as_bytes().starts_with(b"//"))
            .and_then(|parent| self.find(&parent));
        parent
            .filter(|&parent| self.store.slot(parent).is_directory())
            .ok_or_else(|| PathFault::NoParent.at(path))
    }

    /// The directory in which `path` can be created.
    fn vacancy(&mut self, path: &TreePath) -> Result<usize, EditError> {
        match self.find(path) {
            Some(_) => Err(PathFault::Exists.at(path)),
            None => self.parent(path),
        }
    }
}

fn within_limits(path: &TreePath, mode: u32, size: u64) -> Result<(), EditError> {
    EditError::unless_none(path, objections(path.name(), mode, size))
}
