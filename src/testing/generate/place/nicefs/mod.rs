//! Lays out NiceFS images.

mod allotment;
mod write;

use arbitrary::Unstructured;
use fastrand::Rng;

use self::allotment::Allotment;
use super::outline::Outline;
use super::{Endian, Placed, Slot, Unplaceable};
use crate::base::dialect::Dialect;
use crate::base::tree::Tree;
use crate::testing::generate::dialects::Key;
use crate::testing::generate::{Budget, Generator, Placement, Quirk, Shape, trees};

/// The fields of the superblock, which is sector 2.
pub(crate) mod superblock {
    use super::Slot;

    pub const NEXT_FREE_BLOCK: Slot = Slot::new(8, 2);
    pub const FREE_LIST: Slot = Slot::new(10, 2);
    pub const ACTIVE_BLOCK_COUNT: Slot = Slot::new(12, 2);
    pub const ROOT_ENTRY: usize = 14;
}

/// The fields of a directory entry. The name comes first.
pub(crate) mod entry {
    use super::Slot;

    pub const NAME_BYTES: usize = 16;
    pub const MODE_AND_SIZE: Slot = Slot::new(16, 3);
    pub const FIRST_BLOCK: Slot = Slot::new(19, 2);
    pub const BYTES: usize = 32;
    pub const SIZE_BITS: usize = 20;
    pub const DIRECTORY: usize = 8;
}

/// The link in a block of a chain, in an index block and in a free block.
pub(crate) const NEXT_BLOCK: Slot = Slot::new(0, 2);
/// The first block number in an index block.
pub(crate) const NUMBER: Slot = Slot::new(2, 2);
pub(crate) const LAST_BLOCK: usize = 65534;

pub(crate) struct Nicefs;

pub(crate) fn sector_size(dialect: &Dialect) -> usize {
    super::sector_size(dialect, 64..=4096)
}

pub(crate) fn is_slotted(dialect: &Dialect) -> bool {
    dialect.get("revision") == Some("slotted")
}

pub(crate) fn is_indexed(dialect: &Dialect) -> bool {
    dialect.get("revision") == Some("indexed")
}

/// The number of the block in sector 3.
pub(crate) fn first_block(dialect: &Dialect) -> usize {
    if is_indexed(dialect) { 1 } else { 3 }
}

/// The bytes before the data in a data block.
fn block_header(dialect: &Dialect) -> usize {
    if is_indexed(dialect) { 0 } else { 32 }
}

impl Generator for Nicefs {
    fn name(&self) -> &'static str {
        "nicefs"
    }

    fn keys(&self) -> &'static [Key] {
        const SECTOR_SIZES: &[&str] =
            &["512", "64", "128", "256", "512", "128", "1024", "2048", "4096"];
        const REVISIONS: &[&str] = &["counted", "counted", "slotted", "indexed", "indexed"];
        &[
            Key { name: "sector-size", values: SECTOR_SIZES, stated: false },
            Key { name: "revision", values: REVISIONS, stated: false },
        ]
    }

    fn shape(&self, dialect: &Dialect) -> Shape {
        let block = sector_size(dialect) - block_header(dialect);
        Shape {
            longest_name: entry::NAME_BYTES,
            utf8_names: false,
            largest_file: (1 << entry::SIZE_BITS) - 1,
            largest_mode: 7,
            most_entries: usize::MAX,
            directories: true,
            links: false,
            block,
            entries_per_block: Some(block / entry::BYTES),
            blocks_per_index: is_indexed(dialect).then(|| (block - NUMBER.offset) / NUMBER.width),
        }
    }

    fn endian(&self, _: &Dialect) -> Endian {
        Endian::Big
    }

    fn quirks(&self) -> &'static [Quirk] {
        use Quirk::*;
        &[ReservedSet, SpareBlock, ReservedRun, StaleSlots, StrayPointers]
    }

    fn has_effect(&self, quirk: Quirk, dialect: &Dialect) -> bool {
        match quirk {
            Quirk::StaleSlots => !is_slotted(dialect),
            Quirk::StrayPointers => is_indexed(dialect),
            _ => true,
        }
    }

    fn designs(&self) -> Vec<Dialect> {
        vec![Dialect::new(), Dialect::new().with("revision", "indexed")]
    }

    /// With small sectors, even a small budget stretches to a file with a second index block.
    fn tree(&self, u: &mut Unstructured<'_>, dialect: &Dialect, budget: &Budget) -> Tree {
        let shape = self.shape(dialect);
        let affordable =
            shape.index_span().filter(|&span| shape.block <= 128 && span <= 2 * budget.bytes);
        let bytes = budget.bytes + affordable.unwrap_or(0);
        trees::draw(u, &shape, &Budget { bytes, ..budget.clone() })
    }

    fn place(
        &self,
        tree: &Tree,
        dialect: &Dialect,
        placement: &Placement,
    ) -> Result<Placed, Unplaceable> {
        let mut rng = Rng::with_seed(placement.seed);
        let outline = Outline::new(tree, &self.shape(dialect), placement, &mut rng)?;
        let allotment =
            Allotment::new(&outline, &self.shape(dialect), dialect, placement, &mut rng)?;
        write::image(outline, &allotment, dialect, placement)
    }
}
