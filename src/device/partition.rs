//! Partition tables: GPT, MBR, OSDI and MTPT. They are read and never written.

use std::collections::HashSet;
use std::ops::Range;

use crate::fs::bytes::{is_zero, until_nul};

/// The sector size of MBR, and the usual one of the others.
const SECTOR: usize = 512;

/// MTPT does not store its sector size; the place of the table shows it.
const SECTOR_SIZES: [usize; 6] = [SECTOR, 256, 1024, 2048, 4096, 128];

/// No table is followed further than this.
const MOST_PARTITIONS: usize = 1024;

/// The length of an OSDI or MTPT record.
const RECORD: usize = 32;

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

/// The partitions of the first table on `drive` that has any. A protective or boot MBR often
/// stands beside another table, so it comes last.
pub(crate) fn read(drive: &[u8]) -> Vec<Partition> {
    let mut tables = [gpt, osdi, mtpt, mbr].into_iter().filter_map(|scheme| scheme(drive));
    tables.find(|table| !table.is_empty()).unwrap_or_default()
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

/// Reads the primary table, or the backup at the end if that is damaged.
fn gpt(drive: &[u8]) -> Option<Vec<Partition>> {
    let primary = |sector_size| gpt_at(drive, 1, sector_size);
    let backup = |sector_size: usize| {
        let protected = drive.get(MBR_ENTRIES + 4) == Some(&MBR_PROTECTIVE);
        let last = (drive.len() / sector_size).checked_sub(1).filter(|_| protected)?;
        gpt_at(drive, last as u64, sector_size)
    };
    [SECTOR, 4096].into_iter().find_map(|size| primary(size).or_else(|| backup(size)))
}

fn gpt_at(drive: &[u8], lba: u64, sector_size: usize) -> Option<Vec<Partition>> {
    const SHORTEST_HEADER: usize = 92;
    const SHORTEST_ENTRY: usize = 128;
    let sector = drive.get(sectors(lba, 1, sector_size)?)?;
    if !sector.starts_with(b"EFI PART") || little(&sector[24..32]) != lba {
        return None;
    }
    let header_len = (little(&sector[12..16]) as usize).max(SHORTEST_HEADER);
    let mut header = sector.get(..header_len)?.to_vec();
    header[16..20].fill(0);
    let count = Some(little(&header[80..84]) as usize).filter(|&count| count <= 1 << 16)?;
    let entry_len = Some(little(&header[84..88]) as usize)
        .filter(|len| (SHORTEST_ENTRY..=sector_size).contains(len))?;
    let start = sectors(little(&header[72..80]), 1, sector_size)?.start;
    let entries = drive.get(start..)?.get(..count * entry_len)?;
    let sums_to = |bytes: &[u8], stored: &[u8]| u64::from(crc32fast::hash(bytes)) == little(stored);
    if !sums_to(&header, &sector[16..20]) || !sums_to(entries, &header[88..92]) {
        return None;
    }
    let used = entries.chunks_exact(entry_len).zip(1..).filter(|(entry, _)| !is_zero(&entry[..16]));
    let partitions = used.filter_map(|(entry, number)| {
        let (first, last) = (little(&entry[32..40]), little(&entry[40..48]));
        let range = sectors(first, last.checked_sub(first)?.checked_add(1)?, sector_size)?;
        let units = entry[56..128].chunks_exact(2).map(|unit| little(unit) as u16);
        let name =
            String::from_utf16_lossy(&units.take_while(|&unit| unit != 0).collect::<Vec<_>>());
        Some(Partition { scheme: "GPT", number, range, name: name.into_bytes() })
    });
    Some(partitions.take(MOST_PARTITIONS).collect())
}

const MBR_ENTRIES: usize = 446;
const MBR_PROTECTIVE: u8 = 0xee;

struct MbrEntry {
    kind: u8,
    first: u64,
    count: u64,
}

impl MbrEntry {
    /// The four entries of the boot record at `lba`.
    fn read_all(drive: &[u8], lba: u64) -> Option<[Self; 4]> {
        let sector = drive.get(sectors(lba, 1, SECTOR)?)?;
        let entries = sector[MBR_ENTRIES..].strip_suffix(&[0x55, 0xaa])?.as_chunks::<16>().0;
        let entry = |index: usize| Self {
            kind: entries[index][4],
            first: little(&entries[index][8..12]),
            count: little(&entries[index][12..16]),
        };
        // Anything else in the boot flags is code or text, as in a FAT boot sector.
        entries.iter().all(|entry| entry[0] & 0x7f == 0).then(|| std::array::from_fn(entry))
    }

    fn is_extended(&self) -> bool {
        matches!(self.kind, 0x05 | 0x0f | 0x85)
    }

    fn partition(&self, base: u64, number: u32) -> Option<Partition> {
        let holds_data = !matches!(self.kind, 0 | MBR_PROTECTIVE) && !self.is_extended();
        let range = sectors(base + self.first, self.count, SECTOR).filter(|_| holds_data)?;
        Some(Partition { scheme: "MBR", number, range, name: Vec::new() })
    }
}

fn mbr(drive: &[u8]) -> Option<Vec<Partition>> {
    let primary = MbrEntry::read_all(drive, 0)?;
    let mut partitions: Vec<Partition> =
        primary.iter().zip(1..).filter_map(|(entry, number)| entry.partition(0, number)).collect();
    if let Some(extended) = primary.iter().find(|entry| entry.is_extended()) {
        partitions.extend(logical_partitions(drive, extended.first));
    }
    Some(partitions)
}

fn logical_partitions(drive: &[u8], extended: u64) -> Vec<Partition> {
    let mut partitions = Vec::new();
    let mut seen = HashSet::from([0]);
    let mut lba = extended;
    while seen.len() <= MOST_PARTITIONS && seen.insert(lba) {
        let Some([own, next, ..]) = MbrEntry::read_all(drive, lba) else { break };
        partitions.extend(own.partition(lba, 5 + partitions.len() as u32));
        if !next.is_extended() {
            break;
        }
        lba = extended + next.first;
    }
    partitions
}

fn osdi(drive: &[u8]) -> Option<Vec<Partition>> {
    const SIGNATURE: &[u8] = b"\x01\0\0\0\0\0\0\0OSDI\xaa\xaa\x55\x55";
    let records = drive.get(..SECTOR).filter(|sector| sector.starts_with(SIGNATURE))?;
    let used = numbered(records).filter(|(record, _)| !is_zero(&record[8..16]));
    let partitions = used.filter_map(|(record, number)| {
        let first = little(&record[..4]).checked_sub(1)?;
        let range = sectors(first, little(&record[4..8]), SECTOR)?;
        Some(Partition { scheme: "OSDI", number, range, name: until_nul(&record[19..]).to_vec() })
    });
    Some(partitions.collect())
}

fn mtpt(drive: &[u8]) -> Option<Vec<Partition>> {
    let records = SECTOR_SIZES.into_iter().find_map(|size| {
        let last = (drive.len() / size).checked_sub(1)?;
        Some(&drive[last * size..][..size]).filter(|sector| &sector[20..24] == b"mtpt")
    })?;
    let used = numbered(records).filter(|(record, _)| record[0] != 0);
    let partitions = used.filter_map(|(record, number)| {
        let first = big(&record[24..28]).checked_sub(1)?;
        let range = sectors(first, big(&record[28..32]), records.len())?;
        Some(Partition { scheme: "MTPT", number, range, name: until_nul(&record[..20]).to_vec() })
    });
    Some(partitions.collect())
}

/// The records after the signature record, with their partition numbers.
fn numbered(sector: &[u8]) -> impl Iterator<Item = (&[u8], u32)> {
    sector.chunks_exact(RECORD).skip(1).zip(1..)
}
