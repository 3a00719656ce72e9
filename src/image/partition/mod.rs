//! Partition tables: GPT, MBR, OSDI and MTPT.
//!
//! A partitioner overwrites only its own table, so a drive may carry the remains of others. GPT, MBR
//! and OSDI all start in the first sector, which shows the one that was written last. MTPT lies in
//! the last sector, and can stand beside any of them.

mod gpt;
mod mbr;
mod records;

use std::ops::Range;

/// The sector size of nearly every drive.
pub(crate) const SECTOR: usize = 512;

/// The logical sector sizes that a drive may have, the commonest first.
pub(crate) const SECTOR_SIZES: [usize; 4] = [SECTOR, 4096, 2048, 1024];

/// No table is followed further than this.
const MOST_PARTITIONS: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Partition {
    /// `GPT`, `MBR`, `OSDI` or `MTPT`.
    pub scheme: &'static str,
    /// From 1, by place in the table. Logical MBR partitions count from 5.
    pub number: u32,
    /// As the table states it, so it may pass the end of a truncated drive.
    pub range: Range<usize>,
    pub name: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Table {
    pub sector_size: usize,
    /// The bytes of the table itself.
    pub places: Vec<Range<usize>>,
    pub partitions: Vec<Partition>,
}

/// The tables that count on a drive. They may have no partitions.
pub(crate) struct Tables {
    /// The table in the first sector. An MBR does not store its sector size, so it is read once
    /// for each size that the drive may have.
    pub first: Vec<Table>,
    /// The table in the last sector.
    pub last: Option<Table>,
}

/// Reads the tables of `drive`, whose logical sector size may be known.
pub(crate) fn read(drive: &[u8], sector_size: Option<usize>) -> Tables {
    let last = records::mtpt(drive);
    let first = if mbr::protected_sectors(drive).is_some() {
        // A GPT is written with a backup at the end, so a table in the backup's place is newer.
        let is_current = |gpt: &Table| {
            let mut places = last.iter().flat_map(|last| &last.places);
            !places.any(|place| gpt.places.iter().any(|own| own.contains(&place.start)))
        };
        gpt::read(drive, sector_size).map(|gpt| Vec::from_iter(Some(gpt).filter(is_current)))
    } else {
        None
    };
    let first = first.unwrap_or_else(|| {
        let sizes = sector_size.as_ref().map_or(&SECTOR_SIZES[..], std::slice::from_ref);
        let mbr: Vec<Table> = sizes.iter().filter_map(|&size| mbr::read(drive, size)).collect();
        // OSDI fills its sector, while an MBR keeps what it finds in the place of boot code.
        let is_used = mbr.iter().any(|table| !table.partitions.is_empty());
        records::osdi(drive).filter(|_| !is_used).map_or(mbr, |osdi| vec![osdi])
    });
    Tables { first, last }
}

/// The sectors behind the first that start a table, whether it still counts or not.
pub(crate) fn headers(drive: &[u8]) -> Vec<Range<usize>> {
    gpt::headers(drive).chain(records::mtpt_sectors(drive)).collect()
}

fn little(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn big(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// The bytes of `count` sectors from LBA `first`, unless there are none.
fn sectors(first: u64, count: u64, sector_size: usize) -> Option<Range<usize>> {
    let offset = |lba: u64| usize::try_from(lba).ok()?.checked_mul(sector_size);
    Some(offset(first)?..offset(first.checked_add(count)?)?).filter(|range| !range.is_empty())
}
