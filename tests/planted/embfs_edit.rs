//! Makes and changes EMBFS images.

use crate::bugs::Bug::*;
use crate::disk::{Disk, Outcome, Refusal, require, require_if, require_unless};
use crate::embfs::{
    CHECKSUM, FLAGS, Geometry, INODE_BYTES, NAME_BYTES, POINTERS, SIZE_PHYS, SIZE_VIRT,
    TABLE_BYTES, checksum, contents, name, sectors,
};
use crate::protocol::{Kind, Operation, Tree, is_legal_name};

pub fn write(tree: &Tree) -> Outcome<Disk> {
    let table_end = 1 + TableRoundedDown.swaps(TABLE_BYTES.div_ceil(512), TABLE_BYTES / 512);
    let part_size = table_end + 12 * 8;
    let mut disk = Disk::new(vec![0; part_size * 512]);
    write_superblock(&mut disk, part_size, table_end);
    for (path, node) in tree.iter().take(DropsThirteenthFile.swaps(usize::MAX, 12)) {
        if SkipsDirectories.planted() && (node.kind == Kind::Directory || path[1..].contains(&b'/'))
        {
            continue;
        }
        require(node.kind == Kind::File)?;
        let (mut path, mut data) = (path.clone(), node.data.clone());
        path.truncate(ShortensLongName.swaps(usize::MAX, 1 + NAME_BYTES));
        data.truncate(CutsLargeFile.swaps(usize::MAX, 8 * 512));
        apply(&mut disk, &Operation::Put { mode: node.mode as usize, path, data })?;
    }
    Ok(disk)
}

fn write_superblock(disk: &mut Disk, part_size: usize, table_end: usize) {
    disk.write(0, &[0; 512]);
    let superblock = [0x4d45, 12, part_size, table_end, 1, 512, 1, table_end];
    for (index, value) in superblock.into_iter().enumerate() {
        disk.set_little(4 * index, 4, value);
    }
}

pub fn format(disk: &mut Disk) -> Outcome<()> {
    let (sectors, table_end) = (disk.len() / 512, 1 + TABLE_BYTES.div_ceil(512));
    require(sectors >= table_end)?;
    write_superblock(disk, FixedPartitionSize.swaps(sectors, 2048), table_end);
    let cleared = ClearsOneSector.swaps(TABLE_BYTES, 512);
    disk.write(512, &vec![0; KeepsInodes.swaps(cleared, 0)]);
    Ok(())
}

pub fn apply(disk: &mut Disk, operation: &Operation) -> Outcome<()> {
    let mut volume = Volume { geometry: Geometry::of(disk)?, disk };
    match operation {
        Operation::Put { mode, path, data } => volume.put(path, *mode, data)?,
        Operation::Append { path, data } => {
            let inode = volume.find(path)?;
            let old = contents(volume.disk, &volume.geometry, inode)?;
            volume.store(inode, &[&old[..], data].concat())?;
        }
        Operation::Truncate { path, size } => volume.truncate(volume.find(path)?, *size)?,
        Operation::Mkdir { .. } => return Err(Refusal),
        Operation::Remove { path } => {
            let inode = volume.find(path)?;
            volume.disk.write(inode, &[0]);
            if let Some(last) = volume.files().last().filter(|_| CompactsTable.planted()) {
                volume.disk.carry(last, inode, INODE_BYTES);
            }
        }
        Operation::Move { from, to } => {
            require_unless(RenameOntoExisting, volume.find(to).is_err())?;
            volume.set_name(volume.find(from)?, to)?;
        }
    }
    if RewritesTable.planted() {
        volume.disk.rewrite(volume.geometry.inodes()[0], TABLE_BYTES);
    }
    let used = volume.superblock_sectors() + volume.geometry.table.len() + volume.in_use().len();
    disk.set_little(12, 4, used);
    Ok(())
}

struct Volume<'a> {
    disk: &'a mut Disk,
    geometry: Geometry,
}

impl Volume<'_> {
    fn files(&self) -> impl Iterator<Item = usize> {
        self.geometry.inodes().into_iter().filter(|&inode| self.disk[inode] != 0)
    }

    fn find(&self, path: &[u8]) -> Outcome<usize> {
        let compared = ComparesShortNames.swaps(usize::MAX, NAME_BYTES - 1);
        let wanted = || path[1..].iter().take(compared);
        self.files()
            .find(|&inode| name(self.disk, inode).iter().take(compared).eq(wanted()))
            .ok_or(Refusal)
    }

    fn in_use(&self) -> Vec<usize> {
        let inodes = DeletedFilesKeepSectors.swaps(self.files().collect(), self.geometry.inodes());
        inodes.into_iter().flat_map(|inode| sectors(self.disk, inode)).collect()
    }

    fn superblock_sectors(&self) -> usize {
        AllocatesInSuperblock.swaps(512_usize.div_ceil(self.geometry.sector), 1)
    }

    fn allocate(&self) -> Outcome<usize> {
        let in_use = self.in_use();
        let highest = in_use.iter().copied().max().unwrap_or(0);
        let first = self.superblock_sectors().max(NeverReusesSectors.swaps(0, highest));
        let table = AllocatesAfterLbaSix.swaps(self.geometry.table.clone(), 0..6);
        (first..self.geometry.part_size + AllocatesPastPartition.swaps(0, 1))
            .find(|lba| !table.contains(lba) && !in_use.contains(lba))
            .ok_or(Refusal)
    }

    fn set_name(&mut self, inode: usize, path: &[u8]) -> Outcome<()> {
        let name = &path[1..];
        require(is_legal_name(name) && name.len() <= NAME_BYTES)?;
        require_if(WantsTerminator, name.len() < NAME_BYTES)?;
        require_unless(AcceptsAnyEncoding, str::from_utf8(name).is_ok())?;
        if !RenameLeavesTail.planted() {
            self.disk.write(inode, &[0; NAME_BYTES]);
        }
        self.disk.write(inode, name);
        Ok(())
    }

    fn put(&mut self, path: &[u8], mode: usize, data: &[u8]) -> Outcome<()> {
        require(mode <= 0xffff)?;
        let free = self.geometry.inodes().into_iter().find(|&inode| self.disk[inode] == 0);
        require_if(ReplaceNeedsFreeInode, free.is_some())?;
        let existing = self.find(path).ok();
        let inode = existing.or(free).ok_or(Refusal)?;
        if existing.is_none() {
            self.disk
                .write(inode, &vec![0; ReusedInodeKeepsSectors.swaps(INODE_BYTES, NAME_BYTES)]);
            self.set_name(inode, path)?;
        }
        if existing.is_none() || !KeepsOldFlags.planted() {
            self.disk.set_little(inode + FLAGS, 2, mode);
        }
        self.store(inode, data)
    }

    fn truncate(&mut self, inode: usize, size: usize) -> Outcome<()> {
        let mut data = contents(self.disk, &self.geometry, inode)?;
        let (old_checksum, shrinks) = (checksum(&data), size < data.len());
        self.resize(inode, size)?;
        if ExposesOldBytes.planted() {
            data = contents(self.disk, &self.geometry, inode)?;
        }
        data.resize(size, 0);
        self.store(inode, &data)?;
        if shrinks && StaleChecksum.planted() {
            self.disk.set_little(inode + CHECKSUM, 2, old_checksum);
        }
        Ok(())
    }

    /// Gives a file its new size and just the sectors for it.
    fn resize(&mut self, inode: usize, size: usize) -> Outcome<()> {
        require_unless(OverflowsSize, size <= 0x7fff)?;
        let (old, new) = (sectors(self.disk, inode).len(), size.div_ceil(self.geometry.sector));
        require(new <= 8)?;
        for index in old..new {
            self.disk.set_little(inode + POINTERS + 4 * index, 4, self.allocate()?);
            self.disk.set_little(inode + SIZE_PHYS, 2, index + 1);
        }
        self.disk.write(inode + POINTERS + 4 * new, &[0; 32][4 * new..]);
        self.disk.set_little(inode + SIZE_PHYS, 2, new);
        self.disk.set_little(inode + SIZE_VIRT, 2, size);
        Ok(())
    }

    fn store(&mut self, inode: usize, data: &[u8]) -> Outcome<()> {
        self.resize(inode, data.len())?;
        let sector = self.geometry.sector;
        for (lba, piece) in sectors(self.disk, inode).into_iter().zip(data.chunks(sector)) {
            self.disk.write(lba * sector, piece);
        }
        self.disk.set_little(inode + CHECKSUM, 2, checksum(data));
        Ok(())
    }
}
