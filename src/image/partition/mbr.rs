//! The master boot record, and the chain of logical partitions behind it.

use std::collections::HashSet;

use super::{MOST_PARTITIONS, Partition, SECTOR, Table, little, sectors};

const ENTRIES: usize = 446;

/// The type of the entry that stands for a GPT.
const PROTECTIVE: u8 = 0xee;

struct Entry {
    boot_flag: u8,
    kind: u8,
    first: u64,
    count: u64,
}

impl Entry {
    /// The four entries of the boot record at `lba`.
    fn read_all(drive: &[u8], lba: u64, sector_size: usize) -> Option<[Self; 4]> {
        let record = drive.get(sectors(lba, 1, sector_size)?.start..)?.get(..SECTOR)?;
        let entries = record[ENTRIES..].strip_suffix(&[0x55, 0xaa])?.as_chunks::<16>().0;
        Some(std::array::from_fn(|index| Self {
            boot_flag: entries[index][0],
            kind: entries[index][4],
            first: little(&entries[index][8..12]),
            count: little(&entries[index][12..16]),
        }))
    }

    /// Anything else in the boot flag is code or text, as in a FAT boot sector.
    fn is_valid(&self) -> bool {
        self.boot_flag & 0x7f == 0
    }

    fn is_extended(&self) -> bool {
        matches!(self.kind, 0x05 | 0x0f | 0x85)
    }

    fn partition(&self, base: u64, number: u32, sector_size: usize) -> Option<Partition> {
        let holds_data = !matches!(self.kind, 0 | PROTECTIVE) && !self.is_extended();
        let range = sectors(base + self.first, self.count, sector_size).filter(|_| holds_data)?;
        Some(Partition { scheme: "MBR", number, range, name: Vec::new() })
    }
}

/// The sector count of the entry that makes this a protective or a hybrid MBR, if there is one.
pub(super) fn protected_sectors(drive: &[u8]) -> Option<u64> {
    let mut entries = Entry::read_all(drive, 0, SECTOR)?.into_iter();
    entries.find(|entry| entry.kind == PROTECTIVE && entry.first == 1).map(|entry| entry.count)
}

pub(super) fn read(drive: &[u8], sector_size: usize) -> Option<Table> {
    let record = |lba| {
        Entry::read_all(drive, lba, sector_size).filter(|all| all.iter().all(Entry::is_valid))
    };
    let place =
        |lba: u64| lba as usize * sector_size + ENTRIES..lba as usize * sector_size + SECTOR;
    let primary = record(0)?;
    let numbered = primary.iter().zip(1..);
    let mut partitions: Vec<Partition> =
        numbered.filter_map(|(entry, number)| entry.partition(0, number, sector_size)).collect();
    let mut places = vec![place(0)];

    let extended = primary.iter().find(|entry| entry.is_extended()).map_or(0, |entry| entry.first);
    let primaries = partitions.len();
    let mut seen = HashSet::from([0]);
    let mut lba = extended;
    while seen.len() <= MOST_PARTITIONS && seen.insert(lba) {
        let Some([own, next, ..]) = record(lba) else { break };
        places.push(place(lba));
        let number = 5 + (partitions.len() - primaries) as u32;
        partitions.extend(own.partition(lba, number, sector_size));
        if !next.is_extended() {
            break;
        }
        lba = extended + next.first;
    }
    Some(Table { sector_size, places, partitions })
}
