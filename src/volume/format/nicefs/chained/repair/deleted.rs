//! Finds files outside the tree: on the free list, and in blocks that a reformat left behind.

use foldhash::{HashMap, HashSet};

use super::super::read::{Chains, Volume};
use super::tails::ChainTails;
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::volume::format::chance;
use crate::volume::format::nicefs::layout::{Block, Geometry, Scheme, Slot};
use crate::volume::format::nicefs::repair::Gatherer;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::budgets::SEAM;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{LEADS_TO_DATA, UNUSUAL};
use crate::volume::fs::{Bits, Clues, LooseFile, Wanted};

/// Whether some unowned block lists a file whose chain is all there.
pub(super) fn holds_a_tree(volume: &Volume, bytes: &[u8]) -> bool {
    let Some(wide) = volume.widened(bytes) else { return false };
    let tails = ChainTails::of(&wide);
    let is_whole_file = |slot: Slot| {
        let len = || tails.starting_at(slot.first()).map_or(0, |tail| tail.len.into());
        let is_file = slot.size() > 0 && !slot.is_directory() && slot.reserved_is_zero();
        is_file
            && wide.is_unowned(slot.first())
            && wide.fits(slot.size(), len())
            && wide.looks_written(bytes, slot.first())
    };
    let mut blocks = wide.legal_blocks().filter(|&it| wide.is_unowned(it) && wide.is_tidy(it));
    blocks.any(|block| wide.named_slots(bytes, block).any(is_whole_file))
}

pub(super) fn loose_files(volume: &Volume, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile> {
    volume.gather(clues, wanted, |it| it.lost_chains(), |it| it.free_list())
}

/// The chains in an image that has neither a superblock nor enough of a tree to rebuild one.
pub(in crate::volume::format::nicefs) fn carve(clues: Clues<'_>, pins: &Dialect) -> Vec<LooseFile> {
    let bytes = clues.bytes;
    let links = |volume: &Volume| {
        let is_written =
            |block: Block| volume.is_legal(block) && volume.looks_written(bytes, block);
        let links = volume.legal_blocks().filter(|&it| is_written(it)).map(|it| volume.next(it));
        let links: Vec<Block> = links.filter(|link| !link.is_null()).collect();
        let targets: HashSet<&Block> = links.iter().filter(|&&link| is_written(link)).collect();
        // Those that lead to a written block of their own, less the others.
        (2 * targets.len()).saturating_sub(links.len())
    };
    let volumes = Geometry::allowed(Scheme::Chained, pins).filter_map(|it| Volume::bare(bytes, it));
    let best = volumes.map(|volume| (links(&volume), volume)).max_by_key(|(links, _)| *links);
    best.filter(|&(links, _)| chance::is_ruled_out(LEADS_TO_DATA * links)).map_or(
        Vec::new(),
        |(_, volume)| {
            let mut gatherer = Gatherer::new(&volume, clues);
            gatherer.lost_chains();
            gatherer.files
        },
    )
}

impl Gatherer<'_, Chains> {
    /// Whole trees first, the largest first, since their entries have the names and the sizes.
    fn lost_chains(&mut self) {
        let volume = self.volume;
        let mut leaks = volume.leaks(self.clues.bytes);
        leaks.order_by_key(|leak| std::cmp::Reverse(leak.blocks));
        for leak in leaks.iter().filter(|leak| leak.is_directory()) {
            self.tree(leak.first(), volume.unowned_chain(leak.first()));
        }
        for head in volume.heads(|block| volume.is_leaked(block) && !self.is_taken[block.index()]) {
            // What the drive held before it had a volume has no block headers.
            if volume.follow(head).take(2).any(|block| volume.is_tidy(block)) {
                let chain = self.take(volume.unowned_chain(head));
                self.several(chain);
            }
        }
    }

    /// Freeing a file overwrites its pointers, but leaves its blocks side by side on the list.
    fn free_list(&mut self) {
        let (volume, bytes) = (self.volume, self.clues.bytes);
        let mut free: Vec<Block> = volume.blocks(Owner::FreeList).collect();
        let places: HashMap<Block, usize> = free.iter().copied().zip(0..).collect();
        let directories = volume.catalog.ids().filter(|&id| volume.is_directory(id));
        let live = directories.flat_map(|id| volume.blocks(Owner::Entry(id)));
        let freed = free.iter().copied().filter(|&block| volume.looks_like_directory(bytes, block));
        let slots = live.chain(freed).flat_map(|block| volume.geometry.slots(block));
        for slot in slots.map(|at| Slot::read(bytes, at)).filter(|slot| !slot.is_directory()) {
            if let Some(&place) = places.get(&slot.first())
                && let Some(blocks) = self.freed_blocks(slot.size(), &free, place)
            {
                self.deleted(&slot, blocks);
            }
        }
        free.retain(|block| !self.is_taken[block.index()]);
        self.several(free);
    }

    /// The blocks of a file of `size` whose first is at `place` on the `free` list, if they still fit.
    fn freed_blocks(&self, size: u32, free: &[Block], place: usize) -> Option<Vec<Block>> {
        let (geometry, Clues { bytes, contents, effort, .. }) = (self.volume.geometry, self.clues);
        let count = geometry.blocks_for_size(size);
        (count > 0 && effort.spend(2 * count * SEAM)).then_some(())?;
        let forward: Vec<Block> = free[place..].iter().copied().take(count).collect();
        let backward = free[..=place].iter().copied().rev().take(count).collect();
        let data = |block: Block| &bytes[geometry.payload(block)];
        let cost = |blocks: &[Block]| {
            let seams = blocks.windows(2).map(|it| contents.continuation(data(it[0]), data(it[1])));
            let earlier = blocks.iter().nth_back(1).map_or(&[][..], |&block| data(block));
            let ending = contents
                .endings(earlier, data(blocks[count - 1]))
                .evidence(geometry.tail_len(size));
            // Good seams must not hide a bad one: they may be those of another file.
            seams.map(|seam| seam.max(Bits::ZERO)).sum::<Bits>() + ending
        };
        let is_there = |blocks: &Vec<Block>| {
            blocks.len() == count && blocks.iter().all(|it| !self.is_taken[it.index()])
        };
        let priced = [forward, backward].into_iter().filter(is_there).map(|it| (cost(&it), it));
        let (cost, blocks) = priced.min_by(|a, b| a.0.order(b.0))?;
        (cost < UNUSUAL).then_some(blocks)
    }

    /// Blocks that may hold several files, as an old free list does.
    fn several(&mut self, blocks: Vec<Block>) {
        let (volume, bytes) = (self.volume, self.clues.bytes);
        // A block in the middle of a program may look like a directory too.
        let is_data = |&block: &Block| {
            !is_blank(&bytes[volume.geometry.payload(block)])
                && !volume.looks_like_directory(bytes, block)
        };
        for file in volume.joined(self.clues, &blocks) {
            if file.iter().any(is_data) {
                self.nameless(file[0], &file);
            }
        }
    }
}
