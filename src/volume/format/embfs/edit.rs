//! The operations, on a partition without errors.

use super::layout::{Inode, NAME_LEN};
use super::read::{File, Partition};
use super::write::{NO_DIRECTORIES, no_inode_left, objections};
use crate::base::patch::Workspace;
use crate::base::tree::{Operation, TreePath};
use crate::volume::fs::{EditError, PathFault, Scan, ScanOptions};

impl Partition {
    /// The partition as `image` holds it now, in the same dialect.
    pub fn renewed(&self, image: &[u8]) -> Self {
        Self::read(
            image,
            self.geometry,
            self.superblock,
            &ScanOptions { pins: self.dialect(), ..ScanOptions::default() },
        )
    }

    pub fn apply_operation(
        &self,
        image: &mut Workspace<'_>,
        operation: &Operation,
    ) -> Result<(), EditError> {
        let now = self.renewed(image);
        match operation {
            Operation::Put { mode, path, data } => now.put(image, *mode, path, data)?,
            Operation::Append { path, data } => {
                let file = now.find(path)?;
                now.replace(image, path, file, &[&now.contents(image, file), &data[..]].concat())?;
            }
            Operation::Truncate { path, size } => {
                let file = now.find(path)?;
                now.within_limits(path, 0, *size)?;
                let mut data = now.contents(image, file);
                data.resize(*size as usize, 0);
                now.replace(image, path, file, &data)?;
            }
            Operation::Mkdir { path, .. } => {
                return Err(EditError::OverLimit(path.clone(), NO_DIRECTORIES.into()));
            }
            Operation::Remove { path } => now.clear_inode(image, now.find(path)?.inode.offset),
            Operation::Move { from, to } => {
                let file = now.find(from)?;
                if to.is_root() || now.find(to).is_ok() {
                    return Err(PathFault::Exists.at(to));
                }
                now.within_limits(to, 0, 0)?;
                store_name(image, file.inode.offset, name_in(to));
            }
        }
        self.renewed(image).store_counts(image);
        Ok(())
    }

    pub fn store_counts(&self, image: &mut Workspace<'_>) {
        let layout = self.geometry.layout;
        layout.num_inodes.store(image, self.inode_count.of(self.files.len()));
        layout.part_used.store(image, self.used_sectors());
    }

    fn put(
        &self,
        image: &mut Workspace<'_>,
        mode: u32,
        path: &TreePath,
        data: &[u8],
    ) -> Result<(), EditError> {
        self.within_limits(path, mode, data.len() as u64)?;
        let layout = self.geometry.layout;
        let inode = match self.find(path) {
            Ok(file) => file.inode,
            Err(_) => {
                let free = self.free_inodes(image).first().copied();
                let offset =
                    free.ok_or_else(|| EditError::OverLimit(path.clone(), no_inode_left()))?;
                image.write(offset, &self.free_inode.new_inode(layout, name_in(path), mode));
                Inode { offset, ..Inode::default() }
            }
        };
        let flags = mode | u32::from(self.free_inode.flag());
        layout.flags.at(inode.offset).store(image, flags.into());
        self.store_contents(image, &inode, data)
    }

    fn replace(
        &self,
        image: &mut Workspace<'_>,
        path: &TreePath,
        file: &File,
        data: &[u8],
    ) -> Result<(), EditError> {
        self.within_limits(path, 0, data.len() as u64)?;
        self.store_contents(image, &file.inode, data)
    }

    /// Stores `data` in the sectors that `old` has, and then in the lowest free ones.
    fn store_contents(
        &self,
        image: &mut Workspace<'_>,
        old: &Inode,
        data: &[u8],
    ) -> Result<(), EditError> {
        let pieces = data.chunks(self.geometry.sector_len);
        let mut inode = Inode {
            offset: old.offset,
            size: data.len() as i16,
            sector_count: pieces.len() as i16,
            ..Inode::default()
        };
        let mut lbas = old.sectors().iter().copied().chain(self.unowned());
        for (piece, pointer) in pieces.zip(&mut inode.pointers) {
            *pointer = lbas.next().ok_or(EditError::NoRoom)?;
            let sector = self.geometry.sector(*pointer);
            image.write(sector.start, piece);
            image.zero(sector.start + piece.len()..sector.end);
        }
        self.store_stamped(image, inode);
        Ok(())
    }

    /// Stores `inode` with the checksum of what it points to.
    pub fn store_stamped(&self, image: &mut Workspace<'_>, mut inode: Inode) {
        inode.checksum = self.compute(image, self.checksum, &inode).unwrap_or(inode.checksum);
        inode.numbers(self.geometry.layout).for_each(|(field, value)| field.store(image, value));
    }

    pub fn clear_inode(&self, image: &mut Workspace<'_>, offset: usize) {
        image.write(offset, &vec![self.free_inode.blank(); self.geometry.layout.inode_len]);
    }

    fn contents(&self, bytes: &[u8], file: &File) -> Vec<u8> {
        self.extents(bytes, file.id)
            .into_iter()
            .flat_map(|extent| &bytes[extent])
            .copied()
            .collect()
    }

    fn find(&self, path: &TreePath) -> Result<&File, EditError> {
        let id = self.catalog.find(path).ok_or_else(|| PathFault::NotFound.at(path))?;
        self.file(id).ok_or_else(|| PathFault::IsDirectory.at(path))
    }

    fn within_limits(&self, path: &TreePath, mode: u32, size: u64) -> Result<(), EditError> {
        match path.names().count() {
            0 => return Err(PathFault::IsDirectory.at(path)),
            2.. if !self.catalog.is_flat => return Err(PathFault::NoParent.at(path)),
            _ => {}
        }
        let (name, longest) = (name_in(path), self.name_bytes);
        EditError::unless_none(
            path,
            objections(self.geometry, longest, &self.catalog, name, mode, size),
        )
    }
}

fn name_in(path: &TreePath) -> &[u8] {
    &path.as_bytes()[1..]
}

pub(super) fn store_name(image: &mut Workspace<'_>, inode_offset: usize, name: &[u8]) {
    image.write(inode_offset, name);
    image.zero(inode_offset + name.len()..inode_offset + NAME_LEN);
}
