//! Finds the volume in an image that has lost its superblock.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::layout::{
    Block, DIRECTORY, FIXED_SECTORS, Geometry, PERMISSIONS, Revision, Slot, Superblock,
};
use super::leaks::Holds;
use super::read::{Owner, Volume};
use super::rules;
use crate::fs::bytes::is_zero;
use crate::fs::{Choice, EntryId, Problems, ScanOptions};
use crate::patch::Write;

/// Freed directories look like roots too, so the largest few are compared.
const ROOTS_TRIED: usize = 8;
/// With fewer convincing files than this, a volume must have no flaw at all, and at most
/// `SET_ASIDE` blocks for each file that nothing accounts for.
const ENOUGH_WITNESSES: usize = 4;
const SET_ASIDE: usize = 16;

/// The volume with the most sound entries below one directory that nothing points to.
pub(super) fn rescue(
    bytes: &[u8],
    geometries: impl Iterator<Item = Geometry>,
    options: &ScanOptions,
) -> Option<Volume> {
    let volumes = geometries
        .filter(|geometry| geometry.end(bytes.len()) > Block::FIRST)
        .flat_map(|geometry| rooted_volumes(bytes, geometry, options));
    let judged = volumes.filter_map(|volume| Some((evidence(bytes, &volume)?, volume)));
    let (_, volume) = judged.min_by_key(|&(evidence, _)| Reverse(evidence))?;
    restored(bytes, &volume, options)
}

fn whole_image(bytes: &[u8], geometry: Geometry, root: Slot) -> Superblock {
    Superblock {
        next_free: geometry.end(bytes.len()),
        free_list: Block::NULL,
        active: FIXED_SECTORS,
        root,
    }
}

fn rooted_volumes(bytes: &[u8], geometry: Geometry, options: &ScanOptions) -> Vec<Volume> {
    let Ok(bare) = Volume::read(
        bytes,
        geometry,
        Revision::Counted,
        whole_image(bytes, geometry, Slot::default()),
        options,
    ) else {
        return Vec::new();
    };
    let mut tops = bare.leaks(bytes);
    tops.retain(|leak| matches!(leak.holds, Holds::Entries(_)));
    tops.sort_by_key(|leak| Reverse(leak.blocks));
    let readings = tops.iter().take(ROOTS_TRIED).flat_map(|top| {
        let entries = bare.entries_from(bytes, top.first);
        Revision::allowed(&options.pins).map(move |revision| {
            let root = Slot::new(
                b"",
                DIRECTORY | PERMISSIONS,
                revision.directory_size(entries),
                top.first,
            );
            Volume::read(bytes, geometry, revision, whole_image(bytes, geometry, root), options)
        })
    });
    readings.flatten().collect()
}

/// The sound entries less the others, if chance cannot account for them. Programs are full of small
/// numbers that read as an entry or two, and `fsck -y` must not make a volume out of one.
fn evidence(bytes: &[u8], volume: &Volume) -> Option<usize> {
    let entries = || volume.catalog.ids().skip(1);
    let sound = entries().filter(|&id| volume.is_sound_chain(Owner::Entry(id))).count();
    let files = entries().filter(|&id| volume.catalog[id].size > 0).count();
    let witnesses = entries().filter(|&id| is_witness(bytes, volume, id)).count();
    let many = witnesses >= ENOUGH_WITNESSES
        && (sound == entries().len() || witnesses * 2 >= files && sound * 4 >= entries().len() * 3);

    let is_plain = |id: EntryId| {
        has_plain_name(bytes, volume, id)
            && str::from_utf8(volume.catalog.name(id))
                .is_ok_and(|name| !name.contains(char::is_control))
    };
    let top = volume.orphans().top;
    let unaccounted = || top.below().count() - volume.used - former_free_list(volume, top).len();
    let flawless = sound == entries().len()
        && witnesses == files
        && (witnesses > 1 || entries().all(is_plain));
    let few = sound > 0 && flawless && unaccounted() <= SET_ASIDE * witnesses;
    (many || few).then(|| 2 * sound - entries().len())
}

/// Whether the name is stored without NULs before or inside it.
fn has_plain_name(bytes: &[u8], volume: &Volume, id: EntryId) -> bool {
    bytes[volume.record(id).offset..].starts_with(volume.catalog.name(id))
}

/// Whether a file is too good to be chance: a chain of the right length, or a tidy block with data.
fn is_witness(bytes: &[u8], volume: &Volume, id: EntryId) -> bool {
    let chain = volume.record(id).chain;
    let is_file = volume.catalog[id].size > 0
        && volume.is_sound_chain(Owner::Entry(id))
        && has_plain_name(bytes, volume, id);
    let is_tidy = || {
        volume.is_tidy(chain.first)
            && Slot::read(bytes, volume.record(id).offset).reserved_is_zero()
    };
    is_file && (chain.len > 1 || is_tidy())
}

/// `found` under a superblock that just holds it, with the writes that store that superblock.
fn restored(bytes: &[u8], found: &Volume, options: &ScanOptions) -> Option<Volume> {
    let geometry = found.geometry;
    let written = found.limit.below().rfind(|&block| found.looks_written(bytes, block));
    let next_free = found.orphans().top.max(written.map_or(Block::FIRST, Block::after));
    let superblock =
        Superblock { next_free, active: FIXED_SECTORS + found.used, ..found.superblock };
    let mut volume = Volume::read(bytes, geometry, found.revision, superblock, options).ok()?;

    let mut free = former_free_list(found, next_free);
    let mut stored =
        Superblock { free_list: free.first().copied().unwrap_or_default(), ..superblock };
    let unowned = next_free.below().filter(|&block| found.is_unowned(block));
    let data = unowned.clone().filter(|&block| found.looks_written(bytes, block)).count();
    let listed: HashSet<Block> = free.iter().copied().collect();
    let wiped = unowned
        .filter(|&block| is_zero(&bytes[geometry.sector(block)]) && !listed.contains(&block))
        .take(3)
        .count();
    // With much data left over, or a block or two wiped, the root is lost too and `found` is only a
    // part of the tree. Under an empty root, the next step takes it all to /lost+found.
    if data > 0 && (1..=2).contains(&wiped) || free.is_empty() && data * 3 > found.used {
        free.clear();
        let root = Slot::new(b"", DIRECTORY | PERMISSIONS, 0, Block::NULL);
        stored = Superblock {
            free_list: Block::NULL,
            active: superblock.active + data + wiped,
            root,
            ..superblock
        };
    }
    let header = Write { offset: geometry.sector_len, bytes: stored.encode().to_vec() };
    let successors = free.iter().copied().skip(1).chain([Block::NULL]);
    let links = free
        .iter()
        .zip(successors)
        .map(|(&block, next)| geometry.next_pointer(block).write(bytes, next.into()));
    let place = header.range();
    volume.restoration = links.chain([header]).collect();

    volume.problems = Problems::new(options.limits.findings_per_rule);
    let message = format_args!(
        "sector 2 holds no superblock, but block {} holds a directory that nothing points to",
        superblock.root.first()
    );
    volume.problems.add(&rules::SUPERBLOCK_LOST, place, None, message);
    Some(volume)
}

/// The unowned blocks below `end`, if they all lie on one chain, as those of a free list do.
/// A run from block 3 on may be boot code, and stays set aside.
fn former_free_list(volume: &Volume, end: Block) -> Vec<Block> {
    let unowned: Vec<Block> = end
        .below()
        .skip_while(|&block| volume.is_unowned(block))
        .filter(|&block| volume.is_unowned(block))
        .collect();
    let runs = unowned.iter().filter_map(|&block| Some((volume.orphans().run(block)?.len, block)));
    let Some((_, head)) = runs.max() else { return Vec::new() };
    let chain: Vec<Block> =
        volume.follow(head).filter(|block| unowned.binary_search(block).is_ok()).collect();
    if chain.len() == unowned.len() { chain } else { Vec::new() }
}
