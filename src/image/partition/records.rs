//! OSDI and MTPT, the tables of OpenComputers: one sector of records, the first being a signature.

use std::ops::Range;

use super::{Partition, SECTOR, Table, big, little, sectors};
use crate::volume::fs::bytes::{is_zero, until_nul};

/// MTPT does not store its sector size; the place of the table shows it.
const MTPT_SECTOR_SIZES: [usize; 6] = [SECTOR, 256, 1024, 2048, 4096, 128];

const RECORD: usize = 32;

pub(super) fn osdi(drive: &[u8]) -> Option<Table> {
    const SIGNATURE: &[u8] = b"\x01\0\0\0\0\0\0\0OSDI\xaa\xaa\x55\x55";
    let records = drive.get(..SECTOR).filter(|sector| sector.starts_with(SIGNATURE))?;
    let used = numbered(records).filter(|(record, _)| !is_zero(&record[8..16]));
    let partitions = used.filter_map(|(record, number)| {
        let first = little(&record[..4]).checked_sub(1)?;
        let range = sectors(first, little(&record[4..8]), SECTOR)?;
        Some(Partition { scheme: "OSDI", number, range, name: until_nul(&record[19..]).to_vec() })
    });
    Some(table(0..SECTOR, partitions))
}

/// The last sector, for each sector size with which it starts like a table.
pub(super) fn mtpt_sectors(drive: &[u8]) -> impl Iterator<Item = Range<usize>> {
    MTPT_SECTOR_SIZES.into_iter().filter_map(|size| {
        let start = (drive.len() / size).checked_sub(1)? * size;
        (&drive[start + 20..][..4] == b"mtpt").then_some(start..start + size)
    })
}

pub(super) fn mtpt(drive: &[u8]) -> Option<Table> {
    let place = mtpt_sectors(drive).next()?;
    let records = &drive[place.clone()];
    let used = numbered(records).filter(|(record, _)| record[0] != 0);
    let partitions = used.filter_map(|(record, number)| {
        let first = big(&record[24..28]).checked_sub(1)?;
        let range = sectors(first, big(&record[28..32]), records.len())?;
        Some(Partition { scheme: "MTPT", number, range, name: until_nul(&record[..20]).to_vec() })
    });
    Some(table(place, partitions))
}

/// The records after the signature record, with their partition numbers.
fn numbered(sector: &[u8]) -> impl Iterator<Item = (&[u8], u32)> {
    sector.chunks_exact(RECORD).skip(1).zip(1..)
}

fn table(sector: Range<usize>, partitions: impl Iterator<Item = Partition>) -> Table {
    Table { sector_size: sector.len(), places: vec![sector], partitions: partitions.collect() }
}
