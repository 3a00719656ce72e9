//! The operations, on a volume without errors.

use super::layout::{Block, DIRECTORY, Slot};
use super::store::{Linkage, Store};
use super::write::objections;
use crate::base::tree::{Operation, TreePath};
use crate::volume::fs::EditError;

impl<L: Linkage> Store<'_, '_, L> {
    pub fn apply(&mut self, operation: &Operation) -> Result<(), EditError> {
        match operation {
            Operation::Put { mode, path, data } => self.put(*mode, path, data),
            Operation::Append { path, data } => {
                let (file, size) = self.file(path)?;
                within_limits(path, 0, (size + data.len()) as u64)?;
                self.rewrite_from(file, size, data)
            }
            Operation::Truncate { path, size } => {
                let (file, old_size) = self.file(path)?;
                within_limits(path, 0, *size)?;
                let kept = old_size.min(*size as usize);
                self.rewrite_from(file, kept, &vec![0; *size as usize - kept])
            }
            Operation::Mkdir { mode, path } => {
                let parent = self.vacancy(path)?;
                within_limits(path, *mode, 0)?;
                self.insert(parent, Slot::new(path.name(), *mode as u8 | DIRECTORY, 0, Block::NULL))
                    .map(drop)
            }
            Operation::Remove { path } => {
                let entry = self.movable(path)?;
                if self.slot(entry).is_directory() && !self.entries(entry).is_empty() {
                    return Err(EditError::NotEmpty(path.clone()));
                }
                self.resize(entry, 0)?;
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
            None => self.insert(self.vacancy(path)?, Slot::new(path.name(), 0, 0, Block::NULL))?,
        };
        let entry = self.slot(file).with_mode(mode as u8);
        self.image.write(file, &entry.0);
        self.rewrite_from(file, 0, data)
    }

    fn rename(&mut self, from: &TreePath, to: &TreePath) -> Result<(), EditError> {
        let entry = self.slot(self.movable(from)?);
        self.vacancy(to)?;
        if to.is_below(from) {
            return Err(EditError::IntoItself(from.clone()));
        }
        within_limits(to, 0, 0)?;
        // Unlinking first frees room, and may move the new parent's entry.
        self.unlink(from)?;
        self.insert(self.vacancy(to)?, entry.named(to.name())).map(drop)
    }

    fn unlink(&mut self, path: &TreePath) -> Result<(), EditError> {
        let parent = self.parent(path)?;
        // The last entry fills the hole, so that no other has to move.
        let remove = |entries: &mut Vec<Slot>| {
            if let Some(index) = entries.iter().position(|entry| has_name(entry, path.name())) {
                entries.swap_remove(index);
            }
        };
        self.change_entries(parent, remove).map(drop)
    }

    /// The offset of the entry at `path`.
    fn find(&self, path: &TreePath) -> Option<usize> {
        path.names().try_fold(self.geometry.root_slot(), |directory, name| {
            let entries = self.slot(directory).is_directory().then(|| self.entries(directory))?;
            entries.into_iter().find(|&entry| has_name(&self.slot(entry), name))
        })
    }

    /// The offset and size of the file at `path`.
    fn file(&self, path: &TreePath) -> Result<(usize, usize), EditError> {
        let offset = self.find(path).ok_or_else(|| EditError::NotFound(path.clone()))?;
        match self.slot(offset) {
            entry if entry.is_directory() => Err(EditError::IsDirectory(path.clone())),
            entry => Ok((offset, entry.size() as usize)),
        }
    }

    fn movable(&self, path: &TreePath) -> Result<usize, EditError> {
        if path.is_root() {
            return Err(EditError::Root);
        }
        self.find(path).ok_or_else(|| EditError::NotFound(path.clone()))
    }

    fn parent(&self, path: &TreePath) -> Result<usize, EditError> {
        // The parent of `//a` prints as the root, but is an entry with an empty name.
        let parent = path
            .parent()
            .filter(|_| !path.as_bytes().starts_with(b"//"))
            .and_then(|parent| self.find(&parent));
        parent
            .filter(|&parent| self.slot(parent).is_directory())
            .ok_or_else(|| EditError::NoParent(path.clone()))
    }

    /// The directory in which `path` can be created.
    fn vacancy(&self, path: &TreePath) -> Result<usize, EditError> {
        match self.find(path) {
            Some(_) => Err(EditError::Exists(path.clone())),
            None => self.parent(path),
        }
    }
}

fn has_name(entry: &Slot, name: &[u8]) -> bool {
    entry.name(&mut Default::default()) == name
}

fn within_limits(path: &TreePath, mode: u32, size: u64) -> Result<(), EditError> {
    EditError::unless_none(path, objections(path.name(), mode, size))
}
