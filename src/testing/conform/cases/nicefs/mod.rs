//! The cases that only NiceFS has.

mod capacity;
mod damaged;
mod damaged_scripts;
mod indexed;
mod scripts;
mod valid;

use super::Catalogue;
use super::specimen::Specimen;
use crate::base::dialect::Dialect;
use crate::testing::generate::Slot;
use crate::testing::generate::nicefs::{
    NEXT_BLOCK, NUMBER, entry, is_indexed, sector_size, superblock,
};

pub(super) fn catalogue(dialect: &Dialect) -> Catalogue {
    if is_indexed(dialect) { indexed::CATALOGUE } else { CHAINED }
}

const CHAINED: Catalogue = Catalogue {
    images: &[
        ("mode", valid::modes),
        ("name", valid::names),
        ("chain", valid::chains),
        ("slot", valid::slots),
        ("block-number", valid::block_numbers),
        ("free-list", valid::free_lists),
        ("superblock", valid::superblocks),
        ("superblock", damaged::superblocks),
        ("block-number", damaged::block_numbers),
        ("cycle", damaged::chain_cycles),
        ("cycle", damaged::directory_cycles),
        ("chain", damaged::chain_lengths),
        ("directory", damaged::directory_sizes),
        ("ownership", damaged::ownership),
        ("truncated", damaged::truncated),
    ],
    trees: &[("capacity", capacity::trees)],
    scripts: Some(&[
        ("mkdir", scripts::mkdirs),
        ("directory", scripts::directories),
        ("mv", scripts::moves),
        ("refusal", scripts::refusals),
        ("free-list", scripts::free_lists),
        ("block-number", scripts::block_numbers),
        ("full", scripts::full),
        ("cycle", damaged_scripts::chains),
        ("cycle", damaged_scripts::directories),
    ]),
};

/// A field that holds a block number.
#[derive(Clone, Copy)]
enum Pointer {
    /// `firstBlock` in the entry of a path.
    First(&'static str),
    /// `nextBlock` in the first block of a path.
    Second(&'static str),
    /// The link in the last block of a path, or in its last index block if it has any.
    End(&'static str),
    /// The number at this place in the first index block of a path.
    Number(&'static str, usize),
    FreeHead,
    /// `nextBlock` in the last block of the free list.
    FreeEnd,
}

impl Pointer {
    fn locate(self, image: &Specimen) -> (usize, Slot) {
        let last = |blocks: &[std::ops::Range<usize>]| blocks[blocks.len() - 1].start;
        match self {
            Self::First(path) => (image.entry(path), entry::FIRST_BLOCK),
            Self::Second(path) => (image.start(path), NEXT_BLOCK),
            Self::End(path) if is_indexed(&image.dialect) => {
                (last(image.indexes(path)), NEXT_BLOCK)
            }
            Self::End(path) => (last(image.extents(path)), NEXT_BLOCK),
            Self::Number(path, place) => (image.indexes(path)[0].start, NUMBER.nth(place)),
            Self::FreeHead => (superblock_start(image), superblock::FREE_LIST),
            Self::FreeEnd => (last(&image.free), NEXT_BLOCK),
        }
    }

    fn get(self, image: &Specimen) -> u64 {
        let (base, slot) = self.locate(image);
        image.get(base, slot)
    }

    fn set(self, image: &mut Specimen, block: u64) {
        let (base, slot) = self.locate(image);
        image.set(base, slot, block);
    }

    /// Makes this pointer lead where `other` does.
    fn follow(self, image: &mut Specimen, other: Self) {
        self.set(image, other.get(image));
    }
}

fn superblock_start(image: &Specimen) -> usize {
    sector_size(&image.dialect)
}

/// Changes the size in the entry of `path`, and not its mode.
fn set_size(image: &mut Specimen, path: &str, size: usize) {
    let mode = image.field(path, entry::MODE_AND_SIZE) >> entry::SIZE_BITS;
    image.set_field(path, entry::MODE_AND_SIZE, mode << entry::SIZE_BITS | size as u64);
}

/// Changes all four mode bits in the entry of `path`, and not its size.
fn set_mode(image: &mut Specimen, path: &str, mode: u64) {
    let size = image.field(path, entry::MODE_AND_SIZE) % (1 << entry::SIZE_BITS);
    image.set_field(path, entry::MODE_AND_SIZE, mode << entry::SIZE_BITS | size);
}

/// Gives the unused slot after the entry of `path` all of that entry but its name.
fn leave_deleted_copy(image: &mut Specimen, path: &str) {
    let at = image.entry(path);
    let fields = at + entry::NAME_BYTES..at + entry::BYTES;
    image.bytes.copy_within(fields.clone(), fields.start + entry::BYTES);
}
