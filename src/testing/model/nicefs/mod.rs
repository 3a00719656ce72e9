//! NiceFS: chains or lists of blocks, a free list and a high-water mark.

mod chained;
mod decode;
mod indexed;
mod reach;
mod shared;
mod volume;

use super::flaw::message;
use super::reading::{allows, best};
use super::room::Packing;
use super::{Basis, Bounds, Flaw, Model, Reachable, Reading, SharedBlock, Wanted};
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Tree};
use decode::Walk;

const MAGIC: &[u8] = b"NiceFS1\0";
/// The default comes first.
const SECTOR_SIZES: [usize; 7] = [512, 64, 128, 256, 1024, 2048, 4096];
const BLOCK_HEADER_BYTES: usize = 32;
const SLOT_BYTES: usize = 32;
/// The boot sector and the superblock.
const LEADING_SECTORS: usize = 2;
/// Beyond it, `nextFreeBlock` would overflow.
const LAST_BLOCK: usize = 65_534;
const LARGEST_SIZE: u64 = (1 << 20) - 1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Revision {
    Counted,
    Slotted,
    Indexed,
}

impl Revision {
    fn name(self) -> &'static str {
        match self {
            Self::Counted => "counted",
            Self::Slotted => "slotted",
            Self::Indexed => "indexed",
        }
    }

    fn of(dialect: &Dialect) -> Self {
        let is_asked = |revision: &Self| dialect.get("revision") == Some(revision.name());
        [Self::Slotted, Self::Indexed].into_iter().find(is_asked).unwrap_or(Self::Counted)
    }

    fn most_sectors(self) -> usize {
        match self {
            Self::Counted | Self::Slotted => LAST_BLOCK,
            Self::Indexed => LEADING_SECTORS + LAST_BLOCK,
        }
    }
}

pub(crate) struct Nicefs;

impl Model for Nicefs {
    fn name(&self) -> &'static str {
        "nicefs"
    }

    fn default_dialect(&self) -> Dialect {
        dialect_of(SECTOR_SIZES[0], Revision::Counted)
    }

    fn decode(&self, image: &[u8], pins: &Dialect) -> Result<Reading, Flaw> {
        let sizes: Vec<usize> = sector_sizes(image)
            .filter(|&size| pins.number("sector-size").is_none_or(|pinned| pinned == size as u64))
            .collect();
        if sizes.is_empty() {
            return Err(missing_magic(image, pins));
        }
        let best_of = |revisions: &[Revision]| {
            let attempts = sizes.iter().flat_map(|&size| {
                revisions
                    .iter()
                    .filter(|revision| allows(pins, "revision", revision.name()))
                    .map(move |&revision| Walk::new(image, size, revision))
            });
            best(attempts, |walk| walk.warnings.len()).map(|best| best.map(Walk::into_reading))
        };
        let is_error = |verdict: &Result<Reading, Flaw>| {
            verdict.as_ref().is_err_and(|flaw| flaw.basis != Basis::TooLarge)
        };
        // `indexed` is tried only if the older revisions fail, however many warnings they give.
        match best_of(&[Revision::Counted, Revision::Slotted]) {
            Some(older) if !is_error(&older) => older,
            Some(older) => {
                best_of(&[Revision::Indexed]).filter(|newer| !is_error(newer)).unwrap_or(older)
            }
            None => best_of(&[Revision::Indexed]).unwrap_or_else(|| Err(Flaw::no_dialect(pins))),
        }
    }

    fn reach(&self, image: &[u8], dialect: &Dialect, wanted: Wanted<'_>) -> Reachable {
        reach::reach(image, sector_size(dialect), Revision::of(dialect), wanted)
    }

    fn shared_blocks(&self, image: &[u8], dialect: &Dialect) -> Vec<SharedBlock> {
        shared::shared_blocks(image, sector_size(dialect), Revision::of(dialect))
    }

    fn bounds(&self, dialect: &Dialect) -> Bounds {
        let revision = Revision::of(dialect);
        Bounds {
            kinds: &[Kind::File, Kind::Directory],
            name_bytes: 16,
            names_are_utf8: false,
            names_may_have_slashes: false,
            mode: 7,
            unjudged_mode_bits: 0,
            file_bytes: LARGEST_SIZE,
            directory_entries: if revision == Revision::Slotted { u64::MAX } else { LARGEST_SIZE },
            image_bytes: (revision.most_sectors() * sector_size(dialect)) as u64,
            editable: true,
            executable_bit: Some(4),
            boot_sector_bytes: sector_size(dialect),
        }
    }

    fn blocks_needed(&self, tree: &Tree, dialect: &Dialect) -> u64 {
        packing(sector_size(dialect), Revision::of(dialect)).blocks_needed(tree)
    }

    fn smallest_image(&self, tree: &Tree, dialect: &Dialect) -> u64 {
        (LEADING_SECTORS as u64 + self.blocks_needed(tree, dialect)) * sector_size(dialect) as u64
    }
}

fn sector_size(dialect: &Dialect) -> usize {
    let asked = dialect.number("sector-size");
    SECTOR_SIZES.into_iter().find(|&size| asked == Some(size as u64)).unwrap_or(SECTOR_SIZES[0])
}

fn dialect_of(sector_size: usize, revision: Revision) -> Dialect {
    Dialect::new()
        .with_static("sector-size", sector_size.to_string())
        .with_static("revision", revision.name())
}

fn packing(sector_size: usize, revision: Revision) -> Packing {
    let indexed = revision == Revision::Indexed;
    let data_bytes = if indexed { sector_size } else { sector_size - BLOCK_HEADER_BYTES };
    Packing {
        bytes_per_block: data_bytes as u64,
        slots_per_block: Some((data_bytes / SLOT_BYTES) as u64),
        numbers_per_index_block: indexed.then_some(indexed::numbers_per_block(sector_size) as u64),
        files_keep_blocks: false,
    }
}

/// The sector sizes that put the magic at the start of sector 2.
fn sector_sizes(image: &[u8]) -> impl Iterator<Item = usize> {
    SECTOR_SIZES.into_iter().filter(|&size| image.get(size..size + MAGIC.len()) == Some(MAGIC))
}

fn missing_magic(image: &[u8], pins: &Dialect) -> Flaw {
    let expected = sector_size(pins);
    match sector_sizes(image).next() {
        // The spec leaves the sector size to the drive.
        Some(found) => Flaw::ruling(
            found,
            message!("the superblock is placed for sectors of {found} bytes, not {expected}"),
        ),
        None => Flaw::spec(expected, message!("sector 2 does not start with `NiceFS1` and a NUL")),
    }
}
