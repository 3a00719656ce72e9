//! The GUID partition table. It counts only behind a protective MBR.

use std::ops::Range;

use super::{MOST_PARTITIONS, Partition, SECTOR_SIZES, Table, little, mbr, sectors};
use crate::base::order::Order;
use crate::volume::fs::bytes::is_zero;

const SIGNATURE: &[u8] = b"EFI PART";

/// Reads the primary table, or the backup at the end if that is damaged.
pub(super) fn read(drive: &[u8], sector_size: Option<usize>) -> Option<Table> {
    // An older table with another sector size may have survived.
    let protected = mbr::protected_sectors(drive);
    let mut sizes = SECTOR_SIZES;
    sizes.order_by_key(|&size| (Some(size) != sector_size, last_lba(drive, size) != protected));
    let backup = |size| read_at(drive, last_lba(drive, size)?, size);
    sizes.into_iter().find_map(|size| read_at(drive, 1, size).or_else(|| backup(size)))
}

/// The sectors that hold a primary or a backup header.
pub(super) fn headers(drive: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let places = |size| [Some(1), last_lba(drive, size)].map(|lba| sectors(lba?, 1, size));
    let is_header =
        |place: &Range<usize>| drive.get(place.clone()).is_some_and(|it| it.starts_with(SIGNATURE));
    SECTOR_SIZES.into_iter().flat_map(places).flatten().filter(is_header)
}

fn last_lba(drive: &[u8], sector_size: usize) -> Option<u64> {
    ((drive.len() / sector_size) as u64).checked_sub(1)
}

fn read_at(drive: &[u8], lba: u64, sector_size: usize) -> Option<Table> {
    const SHORTEST_HEADER: usize = 92;
    const SHORTEST_ENTRY: usize = 128;
    let place = sectors(lba, 1, sector_size)?;
    let sector = drive.get(place.clone())?;
    if !sector.starts_with(SIGNATURE) || little(&sector[24..32]) != lba {
        return None;
    }
    let header_len =
        Some(little(&sector[12..16]) as usize).filter(|&len| len >= SHORTEST_HEADER)?;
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
    let other_header = sectors(little(&header[32..40]), 1, sector_size).filter(|it| it.start > 0);
    let places =
        [0..sector_size, place, start..start + entries.len()].into_iter().chain(other_header);
    Some(Table {
        sector_size,
        places: places.collect(),
        partitions: partitions.take(MOST_PARTITIONS).collect(),
    })
}
