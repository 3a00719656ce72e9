//! EMBFS: a superblock, twelve inodes, and up to eight sectors a file.

mod checksum;
mod files;
mod filled;
mod free_inode;
mod layout;
mod misplaced;
mod names;
mod superblock;
mod view;

use super::flaw::message;
use super::owners::Owners;
use super::reading::best;
use super::room::Packing;
use super::{Bounds, Flaw, Model, Reachable, Reading, SharedBlock, Wanted};
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Tree, TreePath};
use files::Volume;
use free_inode::FreeInode;
use layout::{INODES, Layout, NAME_BYTES, POINTERS};
use names::NameRules;
use superblock::Superblock;
use view::{View, legal_sector_size};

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
            .with("free-inode", "name")
            .with("name-bytes", NAME_BYTES)
            .with("slash", "forbidden")
    }

    fn decode(&self, image: &[u8], pins: &Dialect) -> Result<Reading, Flaw> {
        let candidates = candidates(image, pins);
        let first = *candidates.first().ok_or_else(|| no_superblock(image, pins))?;
        let attempts = candidates.iter().flat_map(|&view| volumes(view, pins));
        let volume = best(attempts, |volume| volume.warnings.len())
            .unwrap_or_else(|| Err(Flaw::no_dialect(pins)))?;
        if !volume.warnings.is_empty() {
            misplaced::check(first, pins)?;
        }
        Ok(volume.into_reading())
    }

    fn reach(&self, image: &[u8], dialect: &Dialect, _: Wanted<'_>) -> Reachable {
        let tree = mount(image, dialect).map(|superblock| files::read_each(&superblock, dialect));
        Reachable::from_all_of(image, tree.unwrap_or_default())
    }

    fn shared_blocks(&self, image: &[u8], dialect: &Dialect) -> Vec<SharedBlock> {
        let Some(superblock) = mount(image, dialect) else { return Vec::new() };
        let (view, mut owners) = (superblock.view, Owners::default());
        for inode in superblock.used_inodes() {
            view.sectors(inode)
                .filter(|&lba| superblock.illegal_data_sector(lba).is_none())
                .for_each(|lba| owners.claim(lba, inode));
        }
        owners.into_shared(|inode| TreePath::root().join(view.name(inode)))
    }

    fn bounds(&self, dialect: &Dialect) -> Bounds {
        let (sector_size, names) = (sector_size(dialect), NameRules::of(dialect));
        Bounds {
            kinds: &[Kind::File],
            name_bytes: NAME_BYTES - usize::from(names.end_with_nul),
            names_are_utf8: true,
            names_may_have_slashes: names.may_have_slashes,
            mode: u16::MAX.into(),
            unjudged_mode_bits: FreeInode::of(dialect).flag(),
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

/// The plausible views that have the most filled inodes. If none is plausible, it is the one that
/// comes closest, so that its error is told.
fn candidates<'a>(image: &'a [u8], pins: &Dialect) -> Vec<View<'a>> {
    let mut views: Vec<View> = View::likely(image, pins).filter(View::is_plausible).collect();
    if views.is_empty() {
        views.extend(View::all(image, pins).min_by_key(View::implausible_fields));
    } else if views.len() > 1 {
        let counts: Vec<_> = views.iter().map(|&view| filled::filled_inodes(view, pins)).collect();
        let (most, mut counts) = (counts.iter().max(), counts.iter());
        views.retain(|_| counts.next() == most);
    }
    views
}

/// `view` with each meaning of `s_inode_end` that `pins` allow.
fn volumes<'a>(view: View<'a>, pins: &Dialect) -> impl Iterator<Item = Result<Volume<'a>, Flaw>> {
    view.table_ends(pins).map(move |end| Volume::read(Superblock::read(view, end, pins)?, pins))
}

/// The superblock as a driver of `dialect` takes it, whatever errors the inodes have.
fn mount<'a>(image: &'a [u8], dialect: &Dialect) -> Option<Superblock<'a>> {
    let mut superblock = View::likely(image, dialect).find_map(|view| {
        view.table_ends(dialect).find_map(|end| Superblock::read(view, end, dialect).ok())
    })?;
    // A half-done write can look like evidence of another rule.
    superblock.free_inode = FreeInode::of(dialect);
    Some(superblock)
}

/// Why there is no view of `image`.
fn no_superblock(image: &[u8], pins: &Dialect) -> Flaw {
    let Some((_, layout)) = view::encodings(pins).next() else { return Flaw::no_dialect(pins) };
    let (found, needed) = (image.len(), layout.superblock.size);
    Flaw::ruling(0, message!("the image has {found} bytes, but a superblock takes {needed}"))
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
