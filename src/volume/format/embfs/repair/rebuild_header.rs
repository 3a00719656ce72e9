//! Finds the inode table in an image that has lost its superblock.
//!
//! Each possible start of a sector is tried in each layout. Where the bytes resemble inodes, the
//! table is read with every sector size, and each reading is weighed against [`chance`].

use super::super::dialect;
use super::super::guess::resembles_table;
use super::super::layout::{Geometry, INODES, Layout, Lba, MAX_SECTORS};
use super::super::read::Partition;
use super::super::rules;
use super::super::write::new_superblock;
use super::{SHORTEST_SECTOR, lost_found};
use crate::base::order::Order;
use crate::base::patch::Write;
use crate::volume::format::chance;
use crate::volume::fs::budgets::{ROOTS_TRIED, SEARCHED_BYTES, SECTORS_SEEN, TOO_MANY};
use crate::volume::fs::bytes::{is_blank, written_len};
use crate::volume::fs::weights::UNUSUAL;
use crate::volume::fs::{Bits, Problems, ScanOptions};

pub(in super::super) fn rebuild(bytes: &[u8], options: &ScanOptions) -> Option<Partition> {
    let pins = &options.pins;
    let layouts: Vec<&Layout> = Layout::allowed(pins).collect();
    let shortest = layouts.iter().map(|layout| INODES * layout.inode_len).min()?;
    let offsets = (SHORTEST_SECTOR..(bytes.len() + 1).saturating_sub(shortest).min(SEARCHED_BYTES))
        .step_by(SHORTEST_SECTOR);
    let places = offsets.flat_map(|offset| {
        let likely = layouts.iter().filter(move |layout| resembles_table(bytes, offset, layout));
        likely.map(move |&layout| (offset, layout))
    });
    let geometries = places.flat_map(|(offset, layout)| {
        let sizes = dialect::sector_sizes(pins).filter(move |len| offset.is_multiple_of(*len));
        sizes.map(move |sector_len| Geometry {
            layout,
            sector_len,
            table: Lba((offset / sector_len) as u64),
        })
    });
    let possible = geometries.filter(|geometry| {
        geometry.fits(bytes.len()) && geometry.table_end().0 <= geometry.sectors(bytes.len())
    });
    let readings = possible.take(TOO_MANY).filter_map(|geometry| read_at(bytes, geometry, options));
    let mut readings = Vec::from_iter(readings.map(|it| (cost_of_table(&it, bytes), it)));
    // The rest of the image is read for the likeliest few only.
    readings.order_by(|a, b| a.0.order(b.0));
    let best = readings.into_iter().take(ROOTS_TRIED);
    let mut partition =
        chance::likeliest(best.map(|(cost, it)| (cost + cost_of_the_rest(&it, bytes), it)))?;

    let layout = partition.geometry.layout;
    // If inodes went with the superblock, the count is what will show that their sectors are lost.
    let first_inode =
        &bytes[partition.geometry.sector(partition.geometry.table).start..][..layout.inode_len];
    if is_blank(first_inode) || partition.files.first().is_some_and(|file| file.is_wrecked) {
        let wrecked = partition.pointers().filter(|(file, ..)| file.is_wrecked).count();
        let lost = lost_found::unowned_data(&partition, bytes).count();
        partition.superblock.part_used = partition.used_sectors() + lost as u64 - wrecked as u64;
    }
    partition.restoration = vec![Write { offset: 0, bytes: partition.superblock.encode(layout) }];
    partition.problems = Problems::new(options.limits.findings_per_rule);
    let message = format_args!(
        "sector 0 holds no superblock, but sector {} starts an inode table",
        partition.geometry.table
    );
    partition.problems.add(&rules::SUPERBLOCK_LOST, 0..layout.superblock_len, None, message);
    Some(partition)
}

/// The table at `geometry` under a new superblock, if any file bears it out.
fn read_at(bytes: &[u8], geometry: Geometry, options: &ScanOptions) -> Option<Partition> {
    let size = geometry.sectors(bytes.len()).min(MAX_SECTORS);
    let read = |files, sectors| {
        let superblock = new_superblock(geometry, &options.pins, files, sectors, size);
        Partition::read(bytes, geometry, superblock, options)
    };
    let first = Some(read(0, 0)).filter(|first| first.counts.witnesses > 0)?;
    Some(read(first.files.len(), first.pointers().count() as u64).check(bytes))
}

fn cost_of_table(partition: &Partition, bytes: &[u8]) -> Bits {
    let geometry = partition.geometry;
    Bits::one_of(geometry.sector(geometry.table).start / SHORTEST_SECTOR)
        + partition.cost_of_files(bytes)
        + UNUSUAL.when(partition.problems.badness() != (0, 0))
}

fn cost_of_the_rest(partition: &Partition, bytes: &[u8]) -> Bits {
    let geometry = partition.geometry;
    let used = partition.pointers().map(|(.., lba)| lba).filter(|&lba| partition.is_usable(lba));
    let top = used.fold(Lba(geometry.table_end().0 - 1), Lba::max);
    let others = partition.unowned().take_while(|&lba| lba < top).take(SECTORS_SEEN);
    let unexplained = others.map(|lba| written_len(&bytes[geometry.sector(lba)])).sum();
    chance::of_the_rest(unexplained, &bytes[geometry.sector(top).end..])
}
