//! The partitions of an area, on a drive that may have two tables or an unknown sector size.
//!
//! An MBR counts in sectors, and an image file does not say how long they are. Sizes with which the
//! table passes the end of the drive are ruled out. Of the rest, the size with which most partitions
//! start at something known is taken. Two habits of partitioners confirm it or stand in for it: the
//! first partition starts at 1 MiB, and the last ends with the drive.

use std::cmp::Reverse;
use std::ops::Range;

use super::search::Finder;
use super::{Area, OpenError, foreign};
use crate::image::Device;
use crate::image::partition::{self, Partition, SECTOR, Table};
use crate::volume::fs::ScanOptions;

/// What partitioners align to.
const ALIGNMENT: usize = 1 << 20;

/// Partitions beyond this many are not asked about the sector size.
const MOST_WITNESSES: usize = 8;

/// The tables that count in an area.
pub(super) struct Layout {
    pub tables: Vec<Table>,
    /// False if the sector size is only a guess.
    pub is_certain: bool,
}

/// What speaks for reading a table with one sector size.
struct Signs {
    /// Partitions that start at a known header, and boot records of logical partitions.
    headers: usize,
    habits: usize,
}

const ALL_HABITS: usize = 2;

impl Area {
    pub(super) fn layout(&self, device: &Device) -> Layout {
        let found = partition::read(&device.bytes()[self.range.clone()], device.sector_size());
        let (first, is_certain) = self.settle_sector_size(device, found.first);
        Layout { tables: first.into_iter().chain(found.last).collect(), is_certain }
    }

    /// The partitions in this area's own tables.
    pub(super) fn subareas(&self, device: &Device) -> Vec<Area> {
        let partitions = self.layout(device).tables.into_iter().flat_map(|table| table.partitions);
        partitions.filter_map(|partition| self.subarea(partition)).collect()
    }

    fn subarea(&self, mut partition: Partition) -> Option<Area> {
        let Range { start, end } = self.range;
        let stated = &partition.range;
        partition.range = stated.start.checked_add(start)?..stated.end.checked_add(start)?;
        let range = partition.range.start.min(end)..partition.range.end.min(end);
        Some(Area { range, partitions: [&self.partitions[..], &[partition]].concat() })
    }

    /// Each different partition that has the number `wanted`. There is at least one.
    pub(super) fn numbered(&self, device: &Device, wanted: u32) -> Result<Vec<Area>, OpenError> {
        let mut parts = self.subareas(device);
        let mut numbers: Vec<u32> = parts.iter().filter_map(Area::number).collect();
        parts.retain(|part| part.number() == Some(wanted));
        parts.dedup_by_key(|part| part.range.clone());
        numbers.sort_unstable();
        numbers.dedup();
        let present: Vec<String> = numbers.iter().map(u32::to_string).collect();
        match (parts.is_empty(), present.is_empty()) {
            (false, _) => Ok(parts),
            (true, true) => Err(OpenError::NoTable),
            (true, false) => Err(OpenError::NoPartition { wanted, present: present.join(", ") }),
        }
    }

    /// The best of several readings of one table, and whether it is certain.
    fn settle_sector_size(
        &self,
        device: &Device,
        mut readings: Vec<Table>,
    ) -> (Option<Table>, bool) {
        let fits = |table: &Table| {
            table.partitions.iter().all(|partition| partition.range.end <= self.range.len())
        };
        // The commonest size stays in any case, since the drive may be truncated.
        let commonest = readings.first().map(|table| table.sector_size);
        readings.retain(|table| Some(table.sector_size) == commonest || fits(table));
        if readings.len() < 2 || readings.iter().all(|table| table.partitions.is_empty()) {
            return (readings.into_iter().next(), true);
        }
        let mut weighed: Vec<(Signs, Table)> =
            readings.into_iter().map(|table| (self.evidence(device, &table), table)).collect();
        // Sizes between these two are so rare that they count only where two exhibits speak for them.
        weighed.retain(|(evidence, table)| {
            matches!(table.sector_size, SECTOR | 4096)
                || evidence.headers.min(1) + evidence.habits >= 2
        });
        let best = weighed.iter().enumerate().max_by_key(|&(index, (evidence, _))| {
            (evidence.headers, evidence.habits == ALL_HABITS, Reverse(index))
        });
        let (own, table) = weighed.swap_remove(best.map_or(0, |(index, _)| index));
        let outweighs = |other: &Signs| {
            let (has_headers, has_habits) =
                (own.headers > other.headers, own.habits > other.habits);
            // A header may be a leftover and a habit chance, so a rare size needs two exhibits.
            match table.sector_size {
                SECTOR => has_habits || has_headers && own.habits == other.habits,
                _ => has_habits && (has_headers || own.habits == ALL_HABITS),
            }
        };
        let is_certain = weighed.iter().all(|(other, _)| outweighs(other));
        (Some(table), is_certain)
    }

    fn evidence(&self, device: &Device, table: &Table) -> Signs {
        let finder = Finder::new(device, &ScanOptions::default());
        let parts = table.partitions.iter().filter_map(|partition| self.subarea(partition.clone()));
        let occupied = parts.take(MOST_WITNESSES).filter(|part| finder.occupant_of(part).is_some());
        let ranges = || table.partitions.iter().map(|partition| &partition.range);
        let is_aligned = ranges().map(|range| range.start).min() == Some(ALIGNMENT);
        let end = ranges().map(|range| range.end).max().unwrap_or(0);
        let fills = end == self.range.len() || end == self.range.len() / ALIGNMENT * ALIGNMENT;
        Signs {
            headers: occupied.count() + table.places.len() - 1,
            habits: usize::from(is_aligned) + usize::from(fills),
        }
    }
}

impl Finder<'_> {
    /// The name of the file system or container, of any kind, that plainly starts `area`.
    pub fn occupant_of(&self, area: &Area) -> Option<&'static str> {
        // Without a stored sector size, a header also fits starts that are not its own.
        let own = self.header_at(area.range.start, area).filter(|found| {
            found.is_intact()
                && (!found.is_open_ended()
                    || self.is_usual(found)
                    || self.score(found).is_some_and(|it| it.is_clean() && it.has_entries))
        });
        let foreign = || foreign::identify(self.bytes(&area.range)).map(|foreign| foreign.name);
        own.map(|found| found.file_system.title()).or_else(foreign)
    }
}

/// The error for tables that give one number to different `parts`.
pub(super) fn disagreement(parts: &[Area]) -> OpenError {
    let line = |part: &Area| {
        format!("{}: --offset {:#x}, {} bytes", part.label(), part.range.start, part.range.len())
    };
    OpenError::TwoTables(parts.iter().map(line).collect())
}
