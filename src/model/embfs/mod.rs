//! EMBFS: a superblock, twelve inodes, and up to eight sectors a file.

mod checksum;
mod files;
mod filled;
mod layout;
mod misplaced;
mod superblock;

use super::bytes::Endian;
use super::reading::{allows, best};
use super::room::Packing;
use super::{Bounds, Flaw, Model, Reachable, Reading, Wanted};
use crate::dialect::Dialect;
use crate::tree::{Kind, Tree};
use layout::{INODES, Layout, NAME_BYTES, POINTERS};
use superblock::{Superblock, TableEnd, View, legal_sector_size};

const DEFAULT_SECTOR_SIZE: usize = 512;

pub(crate) struct Embfs;

impl Model for Embfs {
    fn name(&self) -> &'static str {
        "embfs"
    }

    fn default_dialect(&self) -> Dialect {
        Dialect::new()
            .with("endian", "little")
            .with("lba", 28)
            .with("layout", "natural")
            .with("magic", 0x4D45)
            .with("version", 1)
            .with("sector-size", DEFAULT_SECTOR_SIZE)
            .with("inode-end", "exclusive")
            .with("inode-count", "total")
            .with("checksum", "low")
    }

    fn decode(&self, image: &[u8], pins: &Dialect) -> Result<Reading, Flaw> {
        // If no view is plausible, it is the likeliest whose error is told.
        let mut views = views(image, pins);
        let doubts: Vec<usize> = views.iter().map(View::implausibility).collect();
        let (least, mut doubts) = (doubts.iter().min(), doubts.iter());
        views.retain(|_| doubts.next() == least);
        if least != Some(&0) {
            views.truncate(1);
        }
        filled::keep_fullest(&mut views);
        let reading = best(views.iter().flat_map(|&view| readings(view, pins)))
            .unwrap_or_else(|| Err(Flaw::no_dialect(pins)))?;
        if !reading.warnings.is_empty() {
            misplaced::check(image, filled::filled_inodes(views[0]), pins)?;
        }
        Ok(reading)
    }

    fn reach(&self, image: &[u8], dialect: &Dialect, _: Wanted<'_>) -> Reachable {
        let superblock = views(image, dialect).into_iter().find_map(|view| {
            table_ends(view, dialect).find_map(|end| Superblock::read(view, end, dialect).ok())
        });
        let tree = superblock.map(|superblock| files::read_each(&superblock, dialect));
        Reachable::from_all_of(image, tree.unwrap_or_default())
    }

    fn bounds(&self, dialect: &Dialect) -> Bounds {
        let sector_size = sector_size(dialect);
        Bounds {
            kinds: &[Kind::File],
            name_bytes: NAME_BYTES,
            names_are_utf8: true,
            mode: u16::MAX.into(),
            file_bytes: (POINTERS * sector_size).min(i16::MAX as usize) as u64,
            directory_entries: INODES as u64,
            image_bytes: i32::MAX as u64 * sector_size as u64,
            editable: true,
            executable_bit: None,
            boot_sector_bytes: 0,
        }
    }

    fn blocks_needed(&self, tree: &Tree, dialect: &Dialect) -> u64 {
        packing(sector_size(dialect)).blocks_needed(tree)
    }

    fn smallest_image(&self, tree: &Tree, dialect: &Dialect) -> u64 {
        let (layout, sector_size) = (Layout::of(dialect), sector_size(dialect));
        let before_table =
            layout.superblock_sectors(sector_size) + self.blocks_needed(tree, dialect);
        let table_start = before_table.max(dialect.number("inode-start").unwrap_or(0));
        let sectors = table_start.saturating_add(layout.table_sectors(sector_size));
        sectors.saturating_mul(sector_size as u64)
    }
}

/// `view` with each meaning of `s_inode_end` that `pins` allow.
fn readings(view: View, pins: &Dialect) -> impl Iterator<Item = Result<Reading, Flaw>> {
    table_ends(view, pins).map(move |end| files::read(&Superblock::read(view, end, pins)?, pins))
}

fn table_ends(view: View, pins: &Dialect) -> impl Iterator<Item = TableEnd> {
    TableEnd::likeliest_first(view).into_iter().filter(|end| allows(pins, "inode-end", end.name()))
}

/// `image` in each byte order and layout that `pins` allow, the default first.
fn views<'a>(image: &'a [u8], pins: &Dialect) -> Vec<View<'a>> {
    [Endian::Little, Endian::Big]
        .into_iter()
        .filter(|endian| allows(pins, "endian", endian.name()))
        .flat_map(|endian| {
            Layout::allowed(pins).map(move |layout| View { image, endian, layout, supposed: None })
        })
        .collect()
}

fn sector_size(dialect: &Dialect) -> usize {
    dialect.number("sector-size").and_then(legal_sector_size).unwrap_or(DEFAULT_SECTOR_SIZE)
}

fn packing(sector_size: usize) -> Packing {
    Packing {
        bytes_per_block: sector_size as u64,
        slots_per_block: None,
        numbers_per_index_block: None,
        files_keep_blocks: true,
    }
}
