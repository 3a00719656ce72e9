//! Finds the volume in an image that has lost its superblock.
//!
//! Read with an empty root, all of the image is leaked, and sorts into subtrees. The largest few
//! are tried as the root, in each sector size and revision. One counts only if enough of its files
//! have chains that fit their sizes.

use std::cell::LazyCell;
use std::cmp::Reverse;

use foldhash::HashSet;

use super::super::read::Volume;
use super::tails::ChainTails;
use crate::base::order::Order;
use crate::base::patch::Write;
use crate::volume::format::nicefs::layout::{Block, Geometry, Revision, Slot, Superblock};
use crate::volume::format::nicefs::leak::Leak;
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::budgets::ROOTS_TRIED;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{ENOUGH_WITNESSES, SET_ASIDE};
use crate::volume::fs::{Choice, EntryId, Problems, ScanOptions};

/// The volume with the most sound entries below one directory that nothing points to.
pub(in crate::volume::format::nicefs) fn rebuild(
    bytes: &[u8],
    geometries: impl Iterator<Item = Geometry>,
    options: &ScanOptions,
) -> Option<Volume> {
    let convincing = |geometry: Geometry| {
        let volumes = rooted_volumes(bytes, geometry, options).into_iter();
        let volumes: Vec<_> =
            volumes.map(|volume| (TreeSupport::of(bytes, &volume), volume)).collect();
        // If the root is lost too, its subdirectories bear each other out.
        let pooled = |revision: Revision| -> usize {
            let alike = volumes.iter().filter(|(_, volume)| volume.scheme.revision == revision);
            alike.map(|(support, _)| support.witnesses).sum()
        };
        let are_many = Revision::ALL.iter().any(|&revision| pooled(revision) >= ENOUGH_WITNESSES);
        volumes.into_iter().filter(move |(it, _)| it.is_flawless || are_many && it.witnesses > 0)
    };
    let volumes = geometries.flat_map(convincing);
    let (_, volume) = volumes.min_by_key(|(support, _)| Reverse(support.net_entries))?;
    restored(bytes, &volume, options)
}

impl Volume {
    /// All of the image as a volume with this `root`.
    pub(super) fn whole_image(
        bytes: &[u8],
        geometry: Geometry,
        revision: Revision,
        root: Slot,
        options: &ScanOptions,
    ) -> Option<Self> {
        let next_free = Some(geometry.end(bytes.len())).filter(|&end| end > Block::FIRST)?;
        let superblock = Superblock { next_free, root, ..Superblock::default() };
        Self::read(bytes, geometry, revision, superblock, options).ok()
    }
}

fn rooted_volumes(bytes: &[u8], geometry: Geometry, options: &ScanOptions) -> Vec<Volume> {
    let read = |revision, root| Volume::whole_image(bytes, geometry, revision, root, options);
    let Some(bare) = read(Revision::Counted, Slot::default()) else { return Vec::new() };
    let mut tops = bare.leaks(bytes);
    tops.retain(Leak::is_directory);
    tops.order_by_key(|leak| Reverse(leak.blocks));
    let tails = LazyCell::new(|| ChainTails::of(&bare));
    let readings = tops.iter().take(ROOTS_TRIED).flat_map(|top| {
        let entries = tails.entries_from(&bare, bytes, top.first());
        let root =
            move |it: Revision| Slot::directory(b"", it.directory_size(entries), top.first());
        Revision::allowed(&options.pins).filter_map(move |revision| read(revision, root(revision)))
    });
    readings.collect()
}

/// What speaks for a tree. Programs are full of small numbers that read as an entry or two, and
/// `fsck -y` must not make a volume out of one.
struct TreeSupport {
    /// The sound entries less the others.
    net_entries: usize,
    /// The files that chance does not give; none if much else is wrong.
    witnesses: usize,
    /// Whether it is enough on its own, however few its files.
    is_flawless: bool,
}

impl TreeSupport {
    fn of(bytes: &[u8], volume: &Volume) -> Self {
        let entries = || volume.catalog.ids().skip(1);
        let sound = entries().filter(|&id| volume.is_sound_chain(Owner::Entry(id))).count();
        let files = entries().filter(|&id| volume.catalog[id].size > 0).count();
        let witnesses = entries().filter(|&id| is_witness(bytes, volume, id)).count();
        let is_mostly_sound =
            sound == entries().len() || witnesses * 2 >= files && sound * 4 >= entries().len() * 3;

        let is_plain = |id: EntryId| {
            has_plain_name(bytes, volume, id)
                && str::from_utf8(volume.catalog.name(id))
                    .is_ok_and(|name| !name.contains(char::is_control))
        };
        let top = volume.top();
        let unaccounted =
            || top.below().count() - volume.used - former_free_list(volume, top).len();
        Self {
            net_entries: (2 * sound).saturating_sub(entries().len()),
            witnesses: if is_mostly_sound { witnesses } else { 0 },
            is_flawless: (sound, witnesses) == (entries().len(), files)
                && sound > 0
                && (witnesses > 1 || entries().all(is_plain))
                && unaccounted() <= SET_ASIDE * witnesses,
        }
    }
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
    let next_free = found.written_top(bytes);
    let superblock = Superblock { next_free, active: found.active(), ..found.superblock };
    let mut volume =
        Volume::read(bytes, geometry, found.scheme.revision, superblock, options).ok()?;

    let mut free = former_free_list(found, next_free);
    let mut stored =
        Superblock { free_list: free.first().copied().unwrap_or_default(), ..superblock };
    let unowned = next_free.below().filter(|&block| found.is_unowned(block));
    let is_data = |&block: &Block| found.looks_written(bytes, block);
    let data = unowned.clone().filter(is_data).count();
    let listed: HashSet<Block> = free.iter().copied().collect();
    let unlisted = unowned.filter(|block| !listed.contains(block));
    let wiped = unlisted.clone().filter(|&block| is_blank(&bytes[geometry.sector(block)])).count();
    let may_be_wiped_root = unlisted.clone().any(|block| !is_data(&block));
    // Either the root is lost too, and `found` is only a part of the tree, or each chain of data
    // lost its owner in some other way. Where no root can have been wiped, one chain is the free list.
    let chains = found.heads(|block| found.is_unowned(block) && is_data(&block)).len();
    let unowned_chains = if free.is_empty() || may_be_wiped_root { chains } else { 0 };
    if unowned_chains > usize::from(!may_be_wiped_root) {
        // Under an empty root, the next step takes it all to /lost+found.
        free.clear();
        let (root, active) =
            (Slot::directory(b"", 0, Block::NULL), superblock.active + data + wiped.min(1));
        stored = Superblock { free_list: Block::NULL, active, root, ..superblock };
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
    let is_unowned = |block: &Block| volume.is_unowned(*block);
    let unowned: Vec<Block> = end.below().skip_while(is_unowned).filter(is_unowned).collect();
    let tails = ChainTails::of(volume);
    let lens = unowned.iter().filter_map(|&block| Some((tails.starting_at(block)?.len, block)));
    let Some((_, head)) = lens.max() else { return Vec::new() };
    let chain: Vec<Block> =
        volume.follow(head).filter(|block| unowned.binary_search(block).is_ok()).collect();
    if chain.len() == unowned.len() { chain } else { Vec::new() }
}
