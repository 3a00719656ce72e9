//! Finds the volume in an image that has lost its superblock.
//!
//! Read with an empty root, all of the image is leaked, and sorts into subtrees. The largest few
//! are tried as the root in each revision.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::super::read::Volume;
use super::tails::ChainTails;
use crate::base::order::Order;
use crate::base::patch::Write;
use crate::volume::format::nicefs::layout::{Block, Geometry, Revision, Slot, Superblock};
use crate::volume::format::nicefs::leak::Leak;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::format::nicefs::{headless, rules};
use crate::volume::fs::budgets::ROOTS_TRIED;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{FAULT, MAKES_SENSE};
use crate::volume::fs::{Bits, Choice, Problems, ScanOptions};

/// That the image holds chains in this `geometry`.
pub(in crate::volume::format::nicefs) fn cost_without_header(
    bytes: &[u8],
    geometry: Geometry,
) -> Bits {
    let Some(bare) = Volume::bare(bytes, geometry) else { return Bits::ZERO };
    let tails = ChainTails::of(&bare);
    headless::cost(bytes, geometry, Block::FIRST, |slot, taken| {
        let len = tails.starting_at(slot.first())?.len.into();
        bare.fits(slot.size(), len).then(|| taken.take(bare.follow(slot.first()), len))?
    })
}

/// The volume below the likeliest directory that nothing points to.
pub(in crate::volume::format::nicefs) fn rebuild(
    bytes: &[u8],
    geometry: Geometry,
    options: &ScanOptions,
) -> Option<Volume> {
    let bare = Volume::bare(bytes, geometry)?;
    let mut tops = bare.leaks(bytes);
    tops.retain(Leak::is_directory);
    tops.order_by_key(|leak| Reverse(leak.blocks));
    let tails = ChainTails::of(&bare);
    let readings = Revision::allowed(&options.pins).filter_map(|revision| {
        let trees = tops.iter().take(ROOTS_TRIED).filter_map(|top| {
            let size = revision.directory_size(tails.entries_from(&bare, bytes, top.first()));
            let root = Slot::directory(b"", size, top.first());
            let tree = Volume::whole_image(bytes, geometry, revision, root, options)?;
            Some((cost_of_tree(&tree), tree))
        });
        let trees = Vec::from_iter(trees);
        // Only a tree with subdirectories shows the revision, and that need not be the largest.
        let pooled: Bits = trees.iter().map(|(cost, _)| cost.min(Bits::ZERO)).sum();
        Some((pooled, trees.into_iter().min_by(|a, b| a.0.order(b.0))?.1))
    });
    restored(bytes, &readings.min_by(|a, b| a.0.order(b.0))?.1, options)
}

fn cost_of_tree(volume: &Volume) -> Bits {
    let cost = |id| if volume.is_sound_chain(Owner::Entry(id)) { MAKES_SENSE } else { FAULT };
    volume.catalog.ids().skip(1).map(cost).sum()
}

impl Volume {
    /// All of the image as a volume in which nothing has an owner.
    pub(super) fn bare(bytes: &[u8], geometry: Geometry) -> Option<Self> {
        Self::whole_image(bytes, geometry, Revision::Counted, Slot::default(), &Default::default())
    }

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
