//! Reads EMBFS with 28-bit LBAs and natural alignment.

use std::ops::Range;

use crate::bugs::Bug::*;
use crate::dialect::{Checksum, dialect};
use crate::disk::{Disk, Outcome, require, require_if, require_unless};
use crate::protocol::{Kind, Node, Tree, join, until_nul};

pub const PART_USED: usize = 12;
pub const INODE_BYTES: usize = 180;
pub const TABLE_BYTES: usize = 12 * INODE_BYTES;
pub const NAME_BYTES: usize = 128;
pub const SIZE_VIRT: usize = 128;
pub const SIZE_PHYS: usize = 130;
pub const POINTERS: usize = 132;
pub const CHECKSUM: usize = 164;
pub const FLAGS: usize = 166;

pub struct Geometry {
    pub sector: usize,
    pub part_size: usize,
    pub table: Range<usize>,
}

impl Geometry {
    pub fn of(disk: &Disk) -> Outcome<Self> {
        require(disk.len() >= 512)?;
        let sector = FixedSectorSize.swaps(disk.little(20, 2), 512);
        require_unless(NoSectorSizeCheck, sector.is_power_of_two() && sector >= 128)?;
        let part_size = disk.little(8, 4);
        require(part_size <= disk.len() / sector)?;
        require_if(SizeFromImage, part_size * sector == disk.len())?;
        let table = FixedTablePosition.swaps(disk.little(24, 4), 1)..disk.little(28, 4);
        let table_end = table.start * sector + TablePastEnd.swaps(TABLE_BYTES, 1);
        require_unless(NoTableCheck, table_end <= part_size * sector)?;
        Ok(Self { sector, part_size, table })
    }

    /// The offset of each inode.
    pub fn inodes(&self) -> Vec<usize> {
        let per_sector = (self.sector / INODE_BYTES).max(1);
        let sector_wise =
            |index| index / per_sector * self.sector + index % per_sector * INODE_BYTES;
        (0..ElevenInodes.swaps(12, 11))
            .map(|index| InodesPerSector.swaps(index * INODE_BYTES, sector_wise(index)))
            .map(|offset| self.table.start * self.sector + offset)
            .collect()
    }

    /// The offset of each inode in use.
    pub fn files(&self, disk: &Disk) -> Vec<usize> {
        self.inodes().into_iter().filter(|&it| !dialect().free_inode.is_free(disk, it)).collect()
    }
}

pub fn read(disk: &Disk) -> Outcome<Tree> {
    let geometry = Geometry::of(disk)?;
    let mut tree = Tree::new();
    for inode in geometry.inodes() {
        let is_empty = disk.little(inode + SIZE_VIRT, 2) == 0;
        let is_marked = dialect().free_inode.is_free(disk, inode);
        let is_free = SignedFirstByte.swaps(is_marked, disk[inode].cast_signed() <= 0)
            && FreeMeansZeroed.swaps(true, is_empty);
        if is_free && StopsAtFreeInode.planted() {
            break;
        }
        if is_free || is_empty && FreeMeansEmpty.planted() {
            continue;
        }
        let flags = (disk.little(inode + FLAGS, 2) & !dialect().free_inode.flag()) as u16;
        let mode = SignedFlags.swaps(flags.into(), flags.cast_signed().into());
        let data = contents(disk, &geometry, inode)?;
        let stored = disk.little(inode + CHECKSUM, 2);
        require(stored == checksum(&data) || dialect().checksum == Checksum::Ignored)?;
        require(name(disk, inode).len() < NAME_BYTES || !dialect().names_end_with_nul)?;
        require_if(SignedChecksum, stored < 0x8000)?;
        tree.insert(join(b"", name(disk, inode))?, Node { kind: Kind::File, mode, data });
    }
    Ok(tree)
}

pub fn name(disk: &Disk, inode: usize) -> &[u8] {
    let field = disk.slice(inode, UnterminatedName.swaps(NAME_BYTES, INODE_BYTES));
    let end = field.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    TrimsName.swaps(until_nul(field), &field[..end])
}

/// The LBAs of a file's sectors.
pub fn sectors(disk: &Disk, inode: usize) -> Vec<usize> {
    let pointer = |index: usize| disk.little(inode + POINTERS + 4 * index, NarrowLba.swaps(4, 2));
    let count = disk.little(inode + SIZE_PHYS, 2);
    assert!(count <= 8 || !NoSectorCountCheck.planted(), "array overrun");
    (0..count.min(8))
        .map(|index| ContiguousSectors.swaps(pointer(index), pointer(0) + index))
        .collect()
}

pub fn contents(disk: &Disk, geometry: &Geometry, inode: usize) -> Outcome<Vec<u8>> {
    let mut data = Vec::new();
    for lba in sectors(disk, inode) {
        let offset = (lba * geometry.sector) & WrappingOffset.swaps(!0, 0xffff_ffff);
        require_unless(NoPointerCheck, offset < geometry.part_size * geometry.sector)?;
        require_if(DataAfterTable, lba >= geometry.table.end)?;
        data.extend_from_slice(disk.slice(lba * geometry.sector, geometry.sector));
    }
    let mut size = disk.little(inode + SIZE_VIRT, 2);
    require(size <= data.len() || size >= 0x8000 && NoNegativeSizeCheck.planted())?;
    require_if(WantsZeroSlack, data.iter().skip(size).all(|&byte| byte == 0))?;
    assert!(size <= 4096 || !SectorBuffer.planted(), "buffer overrun");
    if LastSectorModulo.planted() && size > 0 {
        size = data.len() - geometry.sector + size % geometry.sector;
    }
    Ok(data[..size].to_vec())
}

pub fn is_intact(disk: &Disk, geometry: &Geometry, inode: usize) -> bool {
    contents(disk, geometry, inode)
        .is_ok_and(|it| checksum(&it) == disk.little(inode + CHECKSUM, 2))
}

pub fn checksum(data: &[u8]) -> usize {
    let mut crc = u32::MAX;
    for &byte in data {
        crc ^= u32::from(byte);
        for _ in 0..8 {
            crc = (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
        }
    }
    let sum = match dialect().checksum {
        Checksum::Low => UnfinishedCrc.swaps(!crc, crc),
        Checksum::Xor => !crc ^ (!crc >> 16),
        Checksum::Uninverted => crc,
        Checksum::Ignored => data.iter().map(|&byte| u32::from(byte)).sum(),
    };
    sum as usize & 0xffff
}
