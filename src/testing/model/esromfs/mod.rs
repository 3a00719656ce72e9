//! esromfs: a header, then directories and contents at any addresses.

mod decode;
mod extents;
mod links;

use super::room::Packing;
use super::{Bounds, Flaw, Model, Reading};
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Tree};

/// The header up to its label.
const HEADER_BYTES: usize = 19;
/// A directory's count.
const COUNT_BYTES: usize = 4;
/// An entry up to its name.
const ENTRY_BYTES: usize = 11;

const BYTEWISE: Packing = Packing {
    bytes_per_block: 1,
    slots_per_block: None,
    numbers_per_index_block: None,
    files_keep_blocks: false,
};

pub(crate) struct Esromfs;

impl Model for Esromfs {
    fn name(&self) -> &'static str {
        "esromfs"
    }

    fn default_dialect(&self) -> Dialect {
        Dialect::new()
            .with("endian", "little")
            .with("magic-order", "little")
            .with("dir-size", "bytes")
    }

    fn decode(&self, image: &[u8], pins: &Dialect) -> Result<Reading, Flaw> {
        decode::decode(image, pins)
    }

    fn bounds(&self, _: &Dialect) -> Bounds {
        Bounds {
            kinds: &[Kind::File, Kind::Directory, Kind::Link],
            name_bytes: 255,
            names_are_utf8: false,
            names_may_have_slashes: false,
            mode: 1,
            unjudged_mode_bits: 0,
            file_bytes: u32::MAX.into(),
            directory_entries: u32::MAX.into(),
            image_bytes: u32::MAX.into(),
            editable: false,
            executable_bit: Some(1),
            boot_sector_bytes: 0,
        }
    }

    fn blocks_needed(&self, tree: &Tree, _: &Dialect) -> u64 {
        let mut bytes = COUNT_BYTES as u64;
        for (path, node) in tree.iter() {
            let contents = if node.kind == Kind::Directory { COUNT_BYTES } else { node.data.len() };
            bytes += (ENTRY_BYTES + path.name().len() + contents) as u64;
        }
        bytes
    }

    fn smallest_image(&self, tree: &Tree, dialect: &Dialect) -> u64 {
        let shortest_label = 1;
        HEADER_BYTES as u64 + shortest_label + self.blocks_needed(tree, dialect)
    }
}
