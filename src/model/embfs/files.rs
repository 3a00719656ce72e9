//! Reads the inodes of an EMBFS image and the sectors that they name.

use std::collections::BTreeMap;

use super::checksum::{self, Stamp};
use super::layout::{Field, INODES, InodeFields, NAME_BYTES, POINTERS};
use super::packing;
use super::superblock::Superblock;
use crate::dialect::Dialect;
use crate::model::reading::{GrowingTree, allows};
use crate::model::room::Holding;
use crate::model::{Flaw, Reading, Room};
use crate::text::Escaped;
use crate::tree::{Node, Tree, TreePath};

struct Files<'a> {
    superblock: &'a Superblock<'a>,
    fields: &'static InodeFields,
    tree: GrowingTree,
    /// The file of each LBA in use.
    owners: BTreeMap<u64, TreePath>,
    holdings: BTreeMap<TreePath, Holding>,
    stamps: Vec<Stamp>,
    warnings: Vec<Flaw>,
}

pub(super) fn read(superblock: &Superblock, pins: &Dialect) -> Result<Reading, Flaw> {
    let Superblock { sector_size, part_size, table, .. } = superblock;
    let mut files = Files::new(superblock);
    used_inodes(superblock).try_for_each(|inode| files.read_inode(inode))?;
    let inode_count = count_dialect(superblock, files.stamps.len(), pins)?;
    let checksum = checksum::method(&files.stamps, pins)?;

    let in_use = files.owners.len() as u64;
    // A driver may well allocate only after the table.
    let before_table = table.start - superblock.sectors();
    let capacity = before_table + (part_size - table.end);
    Ok(Reading {
        tree: files.tree.finish(),
        dialect: superblock.dialect().with("inode-count", inode_count).with("checksum", checksum),
        warnings: [superblock.warnings(in_use), files.warnings].concat(),
        unowned_blocks: 0,
        room: Room::new(packing(*sector_size), capacity, before_table, files.holdings),
    })
}

/// The files whose own inodes and checksums are sound. Of two with one name, the first counts.
pub(super) fn read_each(superblock: &Superblock, dialect: &Dialect) -> Tree {
    let mut tree = Tree::new();
    for inode in used_inodes(superblock).rev() {
        let mut alone = Files::new(superblock);
        if alone.read_inode(inode).is_ok() && checksum::method(&alone.stamps, dialect).is_ok() {
            for (path, node) in alone.tree.finish().iter() {
                tree.insert(path.clone(), node.clone());
            }
        }
    }
    tree
}

/// The offset of each inode that is not free.
fn used_inodes(superblock: &Superblock) -> impl DoubleEndedIterator<Item = usize> {
    let Superblock { view, sector_size, table, .. } = superblock;
    (0..INODES)
        .map(move |index| table.start as usize * sector_size + index * view.layout.inode.size)
        .filter(|&inode| view.image[inode] != 0)
}

/// What `s_num_inodes` counts.
fn count_dialect(
    superblock: &Superblock,
    used: usize,
    pins: &Dialect,
) -> Result<&'static str, Flaw> {
    let field = superblock.fields.num_inodes;
    let stored = superblock.view.signed(field);
    [("total", INODES), ("used", used)]
        .into_iter()
        .find(|&(name, count)| allows(pins, "inode-count", name) && stored == count as i64)
        .map(|(name, _)| name)
        .ok_or_else(|| {
            let message = match pins.get("inode-count") {
                Some("used") => {
                    format!("s_num_inodes is {stored}, but the number in use is {used}")
                }
                _ => format!("s_num_inodes is {stored}, not 12"),
            };
            Flaw::convention(field.offset, message)
        })
}

impl<'a> Files<'a> {
    fn new(superblock: &'a Superblock<'a>) -> Self {
        Self {
            superblock,
            fields: &superblock.view.layout.inode,
            tree: GrowingTree::for_image(superblock.view.image),
            owners: BTreeMap::new(),
            holdings: BTreeMap::new(),
            stamps: Vec::new(),
            warnings: Vec::new(),
        }
    }

    fn read_inode(&mut self, inode: usize) -> Result<(), Flaw> {
        let view = self.superblock.view;
        let path = self.read_name(inode)?;
        let (size, sector_count) = self.read_sizes(inode, &path)?;
        let mut data = Vec::new();
        for index in 0..POINTERS {
            let pointer = self.fields.pointers.element(index).at(inode);
            if index < sector_count {
                let start =
                    self.claim(pointer, index, &path)? as usize * self.superblock.sector_size;
                data.extend_from_slice(&view.image[start..start + self.superblock.sector_size]);
            } else if view.unsigned(pointer) != 0 {
                let message =
                    format!("i_offset[{index}] of {path} lies past i_size_phys but is not 0");
                self.warnings.push(Flaw::ruling(pointer.offset, message));
            }
        }
        let checksum = self.fields.checksum.at(inode);
        let stored = view.unsigned(checksum);
        self.stamps.push(Stamp::new(path.clone(), checksum.offset, stored, &data, size));
        self.holdings
            .insert(path.clone(), Holding::Bytes(size.max(data.len().saturating_sub(1)) as u64));
        data.truncate(size);
        let flags = view.unsigned(self.fields.flags.at(inode)) as u32;
        self.tree.insert(path, Node::file(flags, data))
    }

    fn read_name(&self, inode: usize) -> Result<TreePath, Flaw> {
        let field = &self.superblock.view.image[inode..inode + NAME_BYTES];
        let name = field.split(|&byte| byte == 0).next().unwrap_or(field);
        if str::from_utf8(name).is_err() {
            return Err(Flaw::spec(inode, format!("i_name `{}` is not UTF-8", Escaped(name))));
        }
        self.tree.admit(&TreePath::root(), name, inode)
    }

    /// The file's size in bytes and in sectors.
    fn read_sizes(&mut self, inode: usize, path: &TreePath) -> Result<(usize, usize), Flaw> {
        let (virt, phys) = (self.fields.size_virt.at(inode), self.fields.size_phys.at(inode));
        let size = self.read_size(virt, "i_size_virt", i16::MAX as usize, path)?;
        let sectors = self.read_size(phys, "i_size_phys", POINTERS, path)?;
        let needed = size.div_ceil(self.superblock.sector_size);
        if sectors != needed {
            let message = format!(
                "i_size_phys of {path} is {sectors}, but i_size_virt {size} needs {needed}"
            );
            if sectors < needed {
                return Err(Flaw::ruling(virt.offset, message));
            }
            self.warnings.push(Flaw::ruling(phys.offset, message));
        }
        Ok((size, sectors))
    }

    fn read_size(
        &self,
        field: Field,
        name: &str,
        limit: usize,
        path: &TreePath,
    ) -> Result<usize, Flaw> {
        let stored = self.superblock.view.signed(field);
        usize::try_from(stored).ok().filter(|&size| size <= limit).ok_or_else(|| {
            Flaw::ruling(field.offset, format!("{name} of {path} is {stored}, not 0 to {limit}"))
        })
    }

    /// Gives `path` the sector that `pointer` names.
    fn claim(&mut self, pointer: Field, index: usize, path: &TreePath) -> Result<u64, Flaw> {
        let lba = self.superblock.view.unsigned(pointer);
        let trouble = if let Some(objection) = self.superblock.objection_to_data_at(lba) {
            objection
        } else if let Some(rival) = self.owners.insert(lba, path.clone()) {
            format!("which {rival} uses already")
        } else {
            return Ok(lba);
        };
        Err(Flaw::ruling(
            pointer.offset,
            format!("i_offset[{index}] of {path} is {lba}, {trouble}"),
        ))
    }
}
