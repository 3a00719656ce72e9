//! Finds files outside the tree: on the free list, and in blocks that a reformat left behind.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::super::leaks::Holds;
use super::super::read::Volume;
use super::runs::Runs;
use crate::base::dialect::Dialect;
use crate::volume::contents::join;
use crate::volume::format::nicefs::layout::{Block, Geometry, Revision, Scheme, Slot, Superblock};
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::bytes::{first_bytes, is_blank};
use crate::volume::fs::{Bits, Evidence, LooseFile, ScanOptions, Wanted, names};
use crate::volume::repair::cost::UNUSUAL;

/// The volume with every sector of the image in it, as if all had been handed out.
fn widened(
    bytes: &[u8],
    geometry: Geometry,
    revision: Revision,
    superblock: Superblock,
) -> Option<Volume> {
    let superblock = Superblock { next_free: geometry.end(bytes.len()), ..superblock };
    Volume::read(bytes, geometry, revision, superblock, &ScanOptions::default()).ok()
}

/// Whether some unowned block lists a file whose chain is all there.
pub(super) fn holds_a_tree(volume: &Volume, bytes: &[u8]) -> bool {
    let Some(wide) = widened(bytes, volume.geometry, volume.scheme.revision, volume.superblock)
    else {
        return false;
    };
    let runs = Runs::of(&wide);
    let is_whole_file = |slot: Slot| {
        let len = || runs.starting_at(slot.first()).map_or(0, |run| run.len.into());
        let is_file = slot.size() > 0 && !slot.is_directory() && slot.reserved_is_zero();
        is_file
            && wide.is_unowned(slot.first())
            && wide.fits(slot.size(), len())
            && wide.looks_written(bytes, slot.first())
    };
    wide.legal_blocks().any(|block| {
        wide.is_unowned(block)
            && wide.is_tidy(block)
            && wide.named_slots(bytes, block).any(is_whole_file)
    })
}

pub(super) fn loose_files(
    volume: &Volume,
    evidence: Evidence<'_>,
    wanted: Wanted,
) -> Vec<LooseFile> {
    let wide = (wanted == Wanted::Deleted)
        .then(|| {
            widened(evidence.bytes, volume.geometry, volume.scheme.revision, volume.superblock)
        })
        .flatten();
    let mut gatherer = Gatherer::new(wide.as_ref().unwrap_or(volume), evidence);
    if wide.is_some() || volume.limit == volume.superblock.next_free {
        gatherer.lost_chains();
    }
    if wide.is_some() {
        gatherer.free_list();
    }
    gatherer.files
}

/// The chains in an image that has neither a superblock nor enough of a tree to rebuild one.
pub(in crate::volume::format::nicefs) fn carve(
    evidence: Evidence<'_>,
    pins: &Dialect,
) -> Vec<LooseFile> {
    /// Fewer linked blocks than this may be chance.
    const ENOUGH_LINKS: usize = 4;
    let bytes = evidence.bytes;
    let links = |volume: &Volume| {
        let is_written =
            |block: Block| volume.is_legal(block) && volume.looks_written(bytes, block);
        let written = volume.legal_blocks().filter(|&block| is_written(block));
        let (linked, stray): (Vec<Block>, Vec<Block>) = written
            .filter(|&block| !volume.next(block).is_null())
            .partition(|&block| is_written(volume.next(block)));
        let targets: HashSet<Block> = linked.iter().map(|&block| volume.next(block)).collect();
        targets.len().saturating_sub(stray.len() + linked.len() - targets.len())
    };
    let volumes = Geometry::allowed(Scheme::Chained, pins)
        .filter(|geometry| geometry.end(bytes.len()) > Block::FIRST);
    let volumes =
        volumes.filter_map(|it| widened(bytes, it, Revision::Counted, Superblock::default()));
    let best = volumes.map(|volume| (links(&volume), volume)).max_by_key(|(links, _)| *links);
    best.filter(|&(links, _)| links >= ENOUGH_LINKS).map_or(Vec::new(), |(_, volume)| {
        let mut gatherer = Gatherer::new(&volume, evidence);
        gatherer.lost_chains();
        gatherer.files
    })
}

struct Gatherer<'a> {
    volume: &'a Volume,
    evidence: Evidence<'a>,
    files: Vec<LooseFile>,
    /// By block. Each goes to one file, which keeps the result in proportion to the image.
    is_taken: Vec<bool>,
}

impl<'a> Gatherer<'a> {
    fn new(volume: &'a Volume, evidence: Evidence<'a>) -> Self {
        Self { volume, evidence, files: Vec::new(), is_taken: vec![false; volume.limit.index()] }
    }

    fn payloads(&self, blocks: &[Block]) -> Vec<Range<usize>> {
        blocks.iter().map(|&block| self.volume.geometry.payload(block)).collect()
    }

    fn take_chain(&mut self, first: Block, most: usize) -> Vec<Block> {
        let (volume, is_taken) = (self.volume, &mut self.is_taken);
        let take = |block: &Block| {
            volume.is_unowned(*block) && !std::mem::replace(&mut is_taken[block.index()], true)
        };
        volume.follow(first).take(most).take_while(take).collect()
    }

    /// Whole trees first, the largest first, since their entries have the names and the sizes.
    fn lost_chains(&mut self) {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let mut leaks = volume.leaks(bytes);
        leaks.sort_by_key(|leak| std::cmp::Reverse(leak.blocks));
        for leak in leaks.iter().filter(|leak| matches!(leak.holds, Holds::Entries(_))) {
            self.tree(leak.first);
        }
        let heads = volume.heads(|block| volume.is_leaked(block) && !self.is_taken[block.index()]);
        for head in heads {
            // What the drive held before it had a volume has no block headers.
            if volume.is_tidy(head)
                || volume.is_legal(volume.next(head)) && volume.is_tidy(volume.next(head))
            {
                let chain = self.take_chain(head, usize::MAX);
                self.nameless(&chain);
            }
        }
    }

    fn tree(&mut self, first: Block) {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let mut pending = vec![(None, format!("#{first}").into_bytes(), first, 0)];
        while let Some((parent, name, first, size)) = pending.pop() {
            let chain = self.take_chain(first, usize::MAX);
            let slots = chain.iter().flat_map(|&block| volume.named_slots(bytes, block));
            let directory = Some(self.files.len());
            self.files.push(LooseFile { parent, name, extents: None });
            for slot in slots.take(if size > 0 { size } else { usize::MAX }) {
                let (name, size) = (slot.name(&mut Default::default()).to_vec(), slot.size());
                if slot.is_directory() {
                    pending.extend((!volume.is_absurd(&slot)).then_some((
                        directory,
                        name,
                        slot.first(),
                        size as usize,
                    )));
                } else if !volume.is_absurd(&slot) {
                    let chain =
                        self.take_chain(slot.first(), volume.geometry.blocks_for_size(size));
                    let extents =
                        Some(first_bytes(self.payloads(&chain).into_iter(), size as usize));
                    let is_there = size == 0 || !chain.is_empty();
                    self.files.extend(is_there.then_some(LooseFile {
                        parent: directory,
                        name,
                        extents,
                    }));
                }
            }
        }
    }

    /// Freeing a file overwrites its pointers, but leaves its blocks side by side on the list.
    fn free_list(&mut self) {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let free: Vec<Block> = volume.blocks(Owner::FreeList).collect();
        let places: HashMap<Block, usize> = free.iter().copied().zip(0..).collect();
        let directories = volume.catalog.ids().filter(|&id| volume.is_directory(id));
        let live = directories.flat_map(|id| volume.blocks(Owner::Entry(id)));
        let freed = free.iter().copied().filter(|&block| volume.looks_like_directory(bytes, block));
        let slots = live.chain(freed).flat_map(|block| volume.geometry.slots(block));
        for slot in slots.map(|offset| Slot::read(bytes, offset)) {
            if let Some(&place) = places.get(&slot.first()).filter(|_| !slot.is_directory()) {
                self.deleted_entry(&slot, &free, place);
            }
        }
        let rest: Vec<Block> =
            free.into_iter().filter(|block| !self.is_taken[block.index()]).collect();
        self.nameless(&rest);
    }

    /// The file of an old entry whose first block is at `place` on the `free` list, if it still fits.
    fn deleted_entry(&mut self, slot: &Slot, free: &[Block], place: usize) {
        let (geometry, Evidence { bytes, contents, effort, .. }) =
            (self.volume.geometry, self.evidence);
        let count = geometry.blocks_for_size(slot.size());
        if count == 0 || !effort.spend(count * 2 * join::SEAM_EFFORT) {
            return;
        }
        let forward = free.get(place..place + count).map(<[Block]>::to_vec);
        let backward = (place + 1)
            .checked_sub(count)
            .map(|start| free[start..=place].iter().rev().copied().collect());
        let data = |block: Block| &bytes[geometry.payload(block)];
        let cost = |blocks: &[Block]| {
            let seams =
                blocks.windows(2).map(|pair| contents.continuation(data(pair[0]), data(pair[1])));
            let earlier = blocks.len().checked_sub(2).map_or(&[][..], |index| data(blocks[index]));
            let endings = contents.endings(earlier, data(blocks[blocks.len() - 1]));
            seams.map(|seam| seam.max(Bits(-1.0))).sum::<Bits>()
                + endings.evidence(geometry.tail_len(slot.size()))
        };
        let untaken = [forward, backward].into_iter().flatten();
        let untaken = untaken
            .filter(|blocks: &Vec<Block>| blocks.iter().all(|block| !self.is_taken[block.index()]));
        let best = untaken.map(|blocks| (cost(&blocks), blocks)).min_by(|a, b| a.0.order(b.0));
        let Some((_, blocks)) = best.filter(|&(cost, _)| cost < UNUSUAL) else { return };
        blocks.iter().for_each(|block| self.is_taken[block.index()] = true);
        let name = match slot.name(&mut Default::default()) {
            name if names::flaw(name).is_none() => name.to_vec(),
            _ => format!("#{}", slot.first()).into_bytes(),
        };
        let extents = Some(first_bytes(self.payloads(&blocks).into_iter(), slot.size() as usize));
        self.files.push(LooseFile { parent: None, name, extents });
    }

    /// Blocks that may hold several files, as an old free list does.
    fn nameless(&mut self, blocks: &[Block]) {
        let (volume, evidence) = (self.volume, self.evidence);
        let mut payloads = self.payloads(blocks);
        if blocks.iter().any(|&block| volume.looks_like_directory(evidence.bytes, block)) {
            payloads.retain(|it| {
                !volume.looks_like_directory(evidence.bytes, volume.geometry.block_at(it.start))
            });
        }
        for file in join::into_files(evidence, &payloads) {
            if file.iter().any(|payload| !is_blank(&evidence.bytes[payload.clone()])) {
                let number = volume.geometry.block_at(file[0].start);
                self.files.extend(join::loose_files(evidence, number, file));
            }
        }
    }
}
