//! Makes and changes EMBFS images.

use crate::bugs::Bug::*;
use crate::dialect::dialect;
use crate::disk::{Disk, Outcome, Refusal, require, require_if, require_unless};
use crate::embfs::{
    CHECKSUM, FLAGS, Geometry, INODE_BYTES, NAME_BYTES, PART_USED, POINTERS, SIZE_PHYS, SIZE_VIRT,
    TABLE_BYTES, checksum, contents, is_intact, name, sectors,
};
use crate::protocol::{Kind, Operation, Tree, is_legal_name};

pub fn write(tree: &Tree) -> Outcome<Disk> {
    let table_end = 1 + TableRoundedDown.swaps(TABLE_BYTES.div_ceil(512), TABLE_BYTES / 512);
    let part_size = table_end + 12 * 8;
    let mut disk = Disk::new(vec![0; part_size * 512]);
    write_superblock(&mut disk, part_size, table_end);
    disk.write(512, &[dialect().free_inode.blank(); TABLE_BYTES]);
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
    disk.write(512, &vec![dialect().free_inode.blank(); KeepsInodes.swaps(cleared, 0)]);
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
            dialect().free_inode.release(volume.disk, inode);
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
    if SortsTable.planted() {
        let start = volume.geometry.inodes()[0];
        let mut inodes = Vec::from_iter(volume.disk.slice(start, TABLE_BYTES).chunks(INODE_BYTES));
        inodes.sort_by_key(|&inode| (inode[0] == 0, inode));
        volume.disk.write(start, &inodes.concat());
    }
    let used = used_sectors(disk)?;
    disk.set_little(PART_USED, 4, used);
    Ok(())
}

pub fn used_sectors(disk: &mut Disk) -> Outcome<usize> {
    let volume = Volume { geometry: Geometry::of(disk)?, disk };
    Ok(volume.superblock_sectors() + volume.geometry.table.len() + volume.in_use().len())
}

struct Volume<'a> {
    disk: &'a mut Disk,
    geometry: Geometry,
}

impl Volume<'_> {
    fn files(&self) -> impl Iterator<Item = usize> {
        self.geometry.files(self.disk).into_iter()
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

    fn allocate(&self, owner: usize) -> Outcome<usize> {
        let mut in_use = self.in_use();
        if SkipsDamagedFiles.planted() {
            let kept =
                self.files().filter(|&it| it == owner || is_intact(self.disk, &self.geometry, it));
            in_use = kept.flat_map(|inode| sectors(self.disk, inode)).collect();
        }
        let highest = in_use.iter().copied().max().unwrap_or(0);
        let first = self.superblock_sectors().max(NeverReusesSectors.swaps(0, highest));
        let table = AllocatesAfterLbaSix.swaps(self.geometry.table.clone(), 0..6);
        (first..self.geometry.part_size + AllocatesPastPartition.swaps(0, 1))
            .find(|lba| !table.contains(lba) && !in_use.contains(lba))
            .ok_or(Refusal)
    }

    fn set_name(&mut self, inode: usize, path: &[u8]) -> Outcome<()> {
        let name = &path[1..];
        let longest = NAME_BYTES - usize::from(dialect().names_end_with_nul);
        require(is_legal_name(name) && name.len() <= longest)?;
        require_if(WantsTerminator, name.len() < NAME_BYTES)?;
        require_unless(AcceptsAnyEncoding, str::from_utf8(name).is_ok())?;
        let padding = RenameLeavesTail.swaps(NAME_BYTES - name.len(), 0);
        self.disk.write(inode, &[name, &vec![0; padding]].concat());
        Ok(())
    }

    fn put(&mut self, path: &[u8], mode: usize, data: &[u8]) -> Outcome<()> {
        require(mode <= 0xffff)?;
        let rule = dialect().free_inode;
        let free = self.geometry.inodes().into_iter().find(|&it| rule.is_free(self.disk, it));
        require_if(ReplaceNeedsFreeInode, free.is_some())?;
        let existing = self.find(path).ok();
        let inode = existing.or(free).ok_or(Refusal)?;
        if existing.is_none() {
            if NamesBeforeClearing.planted() {
                self.set_name(inode, path)?;
            }
            // The old pointers must be gone before the inode is in use.
            if !ReusedInodeKeepsSectors.planted() {
                self.disk.write(inode + NAME_BYTES, &[0; INODE_BYTES - NAME_BYTES]);
            }
            self.disk.sync_unless(NoSyncBeforeName);
            self.set_name(inode, path)?;
            self.disk.sync();
            rule.claim(self.disk, inode);
        }
        if existing.is_none() || !KeepsOldFlags.planted() {
            self.disk.set_little(inode + FLAGS, 2, mode | rule.flag());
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
        // The count must never take in a pointer that is not set.
        for index in old..new {
            let lba = self.allocate(inode)?;
            if CountsBeforePointing.planted() {
                self.disk.set_little(inode + SIZE_PHYS, 2, index + 1);
            }
            self.disk.set_little(inode + POINTERS + 4 * index, 4, lba);
            self.disk.sync_unless(NoSyncBeforeCount);
            self.disk.set_little(inode + SIZE_PHYS, 2, index + 1);
        }
        self.disk.set_little(inode + SIZE_PHYS, 2, new);
        self.disk.sync();
        self.disk.write(inode + POINTERS + 4 * new, &[0; 32][4 * new..]);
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
