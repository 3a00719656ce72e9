//! The cases of the `indexed` revision: those about index blocks and null entries, and those of the
//! older revisions that do not depend on chains.

mod damaged;
mod scripts;
mod valid;

use super::super::Catalogue;
use super::super::run::Run;
use super::{capacity, damaged as any_damaged, scripts as any_scripts, valid as any_valid};

pub(super) const CATALOGUE: Catalogue = Catalogue {
    images: &[
        ("mode", any_valid::modes),
        ("name", any_valid::names),
        ("index", valid::orders),
        ("index", valid::lengths),
        ("index", valid::spares),
        ("slot", any_valid::slots),
        ("slot", valid::null_slots),
        ("block-number", valid::block_numbers),
        ("free-list", any_valid::free_lists),
        ("superblock", any_valid::superblocks),
        ("superblock", any_damaged::superblocks),
        ("block-number", damaged::block_numbers),
        ("cycle", damaged::cycles),
        ("cycle", any_damaged::directory_cycles),
        ("index", damaged::lists),
        ("directory", damaged::directories),
        ("ownership", damaged::ownership),
        ("truncated", damaged::truncated),
    ],
    trees: &[("index", valid::trees), ("capacity", capacity::trees)],
    scripts: Some(&[
        ("mkdir", any_scripts::mkdirs),
        ("directory", any_scripts::directories),
        ("mv", any_scripts::moves),
        ("refusal", any_scripts::refusals),
        ("index", scripts::indexes),
        ("index", scripts::spares),
        ("slot", scripts::null_slots),
        ("free-list", any_scripts::free_lists),
        ("block-number", any_scripts::block_numbers),
        ("full", any_scripts::full),
        ("full", scripts::full),
        ("cycle", scripts::cycles),
    ]),
};

/// The sizes at which the layout changes.
#[derive(Clone, Copy)]
struct Borders {
    /// The bytes in a block.
    block: usize,
    /// The slots in a block.
    slots: usize,
    /// The numbers in an index block.
    numbers: usize,
    /// The bytes that one index block lists.
    span: usize,
    /// Whether a file can be so large that it has three index blocks.
    has_long_files: bool,
}

impl Borders {
    fn of(run: &Run) -> Self {
        let (block, numbers) = (run.shape.block, run.shape.blocks_per_index.unwrap_or(1));
        let (slots, span) = (run.shape.entries_per_block.unwrap_or(1), block * numbers);
        Self { block, slots, numbers, span, has_long_files: 2 * span < run.shape.largest_file }
    }
}
