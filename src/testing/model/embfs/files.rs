//! Reads the inodes of an EMBFS image and the sectors that they name.

use std::ops::Range;

use super::checksum::{self, Checksum};
use super::layout::{Field, INODES, InodeFields, POINTERS};
use super::names::NameRules;
use super::packing;
use super::superblock::Superblock;
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Tree};
use crate::testing::model::bytes::first_nonzero;
use crate::testing::model::entries::{Entries, EntryId};
use crate::testing::model::flaw::message;
use crate::testing::model::reading::allows;
use crate::testing::model::room::{Allocation, Size};
use crate::testing::model::{Flaw, Reading, Room};

/// An image that has no errors in one dialect.
pub(super) struct Volume<'a> {
    files: Files<'a>,
    inode_count: &'static str,
    checksum: &'static str,
    pub warnings: Vec<Flaw>,
}

impl<'a> Volume<'a> {
    pub fn read(superblock: Superblock<'a>, pins: &Dialect) -> Result<Self, Flaw> {
        let names = NameRules::evident(&superblock, pins).ok_or_else(|| Flaw::no_dialect(pins))?;
        let mut files = Files::new(superblock, names);
        files.superblock.used_inodes().try_for_each(|inode| files.read_inode(inode))?;
        let inode_count = files.inode_count(pins)?;
        let checksum = files.checksum_method(pins)?;
        let mut warnings = files.superblock.warnings(files.sectors.len() as u64);
        warnings.append(&mut files.warnings);
        Ok(Self { files, inode_count, checksum, warnings })
    }

    pub fn into_reading(self) -> Reading {
        let Files { superblock, names, entries, files, .. } = &self.files;
        let Superblock { sector_size, part_size, table, .. } = superblock;
        // A driver may well allocate only after the table.
        let before_table = table.start - superblock.sectors;
        let capacity = before_table + (part_size - table.end);
        let allocations = files.iter().map(|file| {
            // A file with surplus sectors counts as one that is large enough to need them.
            let size = file.size.max((file.sectors.len() * sector_size).saturating_sub(1));
            Allocation::new(entries.path(file.id), Size::Bytes(size as u64))
        });
        Reading {
            tree: entries.to_tree(),
            dialect: (superblock.dialect())
                .with_static("inode-count", self.inode_count)
                .with_static("checksum", self.checksum)
                .with_static("name-bytes", names.name_bytes())
                .with_static("slash", names.slash()),
            warnings: self.warnings,
            unowned_blocks: 0,
            room: Room::new(packing(*sector_size), capacity, before_table, allocations.collect()),
        }
    }
}

/// The files whose own inodes and checksums are sound. Of two with one name, the first counts.
pub(super) fn read_each(superblock: &Superblock, dialect: &Dialect) -> Tree {
    let (mut tree, names) = (Tree::new(), NameRules::of(dialect));
    for inode in superblock.used_inodes().rev() {
        let mut alone = Files::new(superblock.clone(), names);
        if alone.read_inode(inode).is_ok() && alone.checksum_method(dialect).is_ok() {
            for (path, node) in alone.entries.nodes() {
                tree.insert(path, node);
            }
        }
    }
    tree
}

struct File {
    id: EntryId,
    inode: usize,
    size: usize,
    /// Which of the sectors in use are its own.
    sectors: Range<usize>,
}

struct Files<'a> {
    superblock: Superblock<'a>,
    fields: &'static InodeFields,
    names: NameRules,
    entries: Entries<'a>,
    files: Vec<File>,
    /// Each LBA in use, with its file. There are at most 96.
    sectors: Vec<(u64, EntryId)>,
    warnings: Vec<Flaw>,
}

impl<'a> Files<'a> {
    fn new(superblock: Superblock<'a>, names: NameRules) -> Self {
        let mut entries = Entries::for_image(superblock.view.image);
        // `names` judges them, since here a slash is a matter of dialect.
        entries.names_may_have_slashes = true;
        Self {
            fields: &superblock.view.layout.inode,
            names,
            entries,
            superblock,
            files: Vec::with_capacity(INODES),
            sectors: Vec::with_capacity(INODES),
            warnings: Vec::new(),
        }
    }

    fn read_inode(&mut self, inode: usize) -> Result<(), Flaw> {
        let view = self.superblock.view;
        let name = view.name(inode);
        self.names.check(name, inode)?;
        let id = self.entries.add(EntryId::ROOT, name.into(), inode)?;
        let (size, sector_count) = self.read_sizes(inode, id)?;
        let first = self.sectors.len();
        let pointers = self.fields.pointers.at(inode);
        (0..sector_count).try_for_each(|index| self.claim(pointers.element(index), index, id))?;
        self.check_unused_pointers(pointers, sector_count, id);
        self.files.push(File { id, inode, size, sectors: first..self.sectors.len() });
        let flags = view.unsigned(self.fields.flags.at(inode)) as u32;
        let mode = flags & !self.superblock.free_inode.flag();
        let sectors = self.sectors[first..].iter().map(|&(lba, _)| self.superblock.sector(lba));
        self.entries.fill(id, Kind::File, mode, size, sectors)
    }

    /// The file's size in bytes and in sectors.
    fn read_sizes(&mut self, inode: usize, id: EntryId) -> Result<(usize, usize), Flaw> {
        let (virt, phys) = (self.fields.size_virt.at(inode), self.fields.size_phys.at(inode));
        let size = self.read_size(virt, "i_size_virt", i16::MAX as usize, id)?;
        let sectors = self.read_size(phys, "i_size_phys", POINTERS, id)?;
        let needed = size.div_ceil(self.superblock.sector_size);
        if sectors != needed {
            let path = self.entries.path(id);
            let message = message!(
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
        name: &'static str,
        limit: usize,
        id: EntryId,
    ) -> Result<usize, Flaw> {
        let stored = self.superblock.view.signed(field);
        usize::try_from(stored).ok().filter(|&size| size <= limit).ok_or_else(|| {
            let path = self.entries.path(id);
            Flaw::ruling(field.offset, message!("{name} of {path} is {stored}, not 0 to {limit}"))
        })
    }

    /// Gives the file `id` the sector that `pointer` names.
    fn claim(&mut self, pointer: Field, index: usize, id: EntryId) -> Result<(), Flaw> {
        let lba = self.superblock.view.unsigned(pointer);
        let reason = if let Some(reason) = self.superblock.illegal_data_sector(lba) {
            reason
        } else if let Some(&(_, owner)) = self.sectors.iter().find(|&&(used, _)| used == lba) {
            let owner = self.entries.path(owner);
            message!("which {owner} uses already")
        } else {
            self.sectors.push((lba, id));
            return Ok(());
        };
        let path = self.entries.path(id);
        let message = message!("i_offset[{index}] of {path} is {lba}, {reason}");
        Err(Flaw::ruling(pointer.offset, message))
    }

    fn check_unused_pointers(&mut self, pointers: Field, used: usize, id: EntryId) {
        let (image, end) = (self.superblock.view.image, pointers.element(POINTERS).offset);
        let mut start = pointers.element(used).offset;
        while let Some(byte) = first_nonzero(image, start, end - start) {
            let (index, path) = ((byte - pointers.offset) / pointers.width, self.entries.path(id));
            let message =
                message!("i_offset[{index}] of {path} lies past i_size_phys but is not 0");
            self.warnings.push(Flaw::ruling(pointers.element(index).offset, message));
            start = pointers.element(index + 1).offset;
        }
    }

    /// What `s_num_inodes` counts.
    fn inode_count(&self, pins: &Dialect) -> Result<&'static str, Flaw> {
        let field = self.superblock.fields.num_inodes;
        let (stored, used) = (self.superblock.view.signed(field), self.files.len());
        [("total", INODES), ("used", used)]
            .into_iter()
            .find(|&(name, count)| allows(pins, "inode-count", name) && stored == count as i64)
            .map(|(name, _)| name)
            .ok_or_else(|| {
                let message = match pins.get("inode-count") {
                    Some("used") => {
                        message!("s_num_inodes is {stored}, but the number in use is {used}")
                    }
                    _ => message!("s_num_inodes is {stored}, not 12"),
                };
                Flaw::convention(field.offset, message)
            })
    }

    fn checksum_method(&self, pins: &Dialect) -> Result<&'static str, Flaw> {
        if pins.get("checksum") == Some("ignored") {
            return Ok("ignored");
        }
        let checksum = |file: &File| {
            let field = self.fields.checksum.at(file.inode);
            let stored = self.superblock.view.unsigned(field) as u32;
            let lbas = self.sectors[file.sectors.clone()].iter();
            let sectors = lbas.map(|&(lba, _)| self.superblock.sector(lba));
            Checksum::new(file.id, field.offset, stored, file.size, sectors)
        };
        let checksums: Vec<Checksum> = self.files.iter().map(checksum).collect();
        checksum::method(&checksums, &self.entries, pins)
    }
}
