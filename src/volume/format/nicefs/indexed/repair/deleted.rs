//! Finds files outside the tree: on the free list, and in blocks that a reformat left behind.

use std::ops::Range;

use foldhash::HashMap;

use super::super::leaks::{Holds, Leak};
use super::super::read::Volume;
use super::rebuild_header::is_tree;
use crate::base::dialect::Dialect;
use crate::volume::contents::join;
use crate::volume::format::nicefs::layout::{Block, Geometry, Scheme, Slot, Superblock};
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::bytes::first_bytes;
use crate::volume::fs::{Evidence, LooseFile, ScanOptions, Wanted, names};

/// The volume with every sector of the image in it, as if all had been handed out.
fn widened(volume: &Volume, bytes: &[u8]) -> Option<Volume> {
    let superblock = Superblock { next_free: volume.image_end, ..volume.superblock };
    Volume::read(bytes, volume.geometry, superblock, &ScanOptions::default()).ok()
}

/// Whether some unowned block lists an entry whose blocks are there.
pub(super) fn holds_a_tree(volume: &Volume, bytes: &[u8]) -> bool {
    widened(volume, bytes).is_some_and(|wide| wide.leaks(bytes).iter().any(is_tree))
}

pub(super) fn loose_files(
    volume: &Volume,
    evidence: Evidence<'_>,
    wanted: Wanted,
) -> Vec<LooseFile> {
    let wide = (wanted == Wanted::Deleted).then(|| widened(volume, evidence.bytes)).flatten();
    let mut gatherer = Gatherer::new(wide.as_ref().unwrap_or(volume), evidence);
    if wide.is_some() || volume.limit == volume.superblock.next_free {
        // What lies past nextFreeBlock and has no index may be anything that the drive held before.
        gatherer.leaks(gatherer.volume.leaks(evidence.bytes), |block| volume.is_leaked(block));
    }
    if wide.is_some() {
        gatherer.free_list();
    }
    gatherer.files
}

/// The files in an image that has neither a superblock nor enough of a tree to rebuild one.
pub(in crate::volume::format::nicefs) fn carve(
    evidence: Evidence<'_>,
    pins: &Dialect,
) -> Vec<LooseFile> {
    /// Fewer blocks than this in files with an index may be chance.
    const ENOUGH_BLOCKS: usize = 8;
    let volumes =
        Geometry::allowed(Scheme::Indexed, pins).filter_map(|it| Volume::bare(evidence.bytes, it));
    let readings = volumes.map(|volume| {
        let leaks = volume.leaks(evidence.bytes);
        let indexed = leaks.iter().filter(|leak| !leak.index.is_empty() && leak.data.len() > 1);
        (indexed.map(|leak| leak.blocks).sum::<usize>(), volume, leaks)
    });
    let best =
        readings.max_by_key(|&(blocks, ..)| blocks).filter(|&(blocks, ..)| blocks >= ENOUGH_BLOCKS);
    best.map_or(Vec::new(), |(_, volume, leaks)| {
        let listed = leaks.iter().filter(|leak| !leak.index.is_empty()).flat_map(|leak| &leak.data);
        let top = listed.copied().max().unwrap_or_default();
        let mut gatherer = Gatherer::new(&volume, evidence);
        gatherer.leaks(leaks, |block| block < top);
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

    /// Takes `blocks`, up to the first that is in use or taken.
    fn take(&mut self, blocks: impl Iterator<Item = Block>) -> Vec<Block> {
        let (volume, is_taken) = (self.volume, &mut self.is_taken);
        let is_idle = |block: Block| {
            volume.is_legal(block) && volume.owner(block).and_then(Owner::entry).is_none()
        };
        blocks
            .take_while(|&block| {
                is_idle(block) && !std::mem::replace(&mut is_taken[block.index()], true)
            })
            .collect()
    }

    fn sectors(&self, blocks: &[Block]) -> Vec<Range<usize>> {
        blocks.iter().map(|&block| self.volume.geometry.sector(block)).collect()
    }

    /// Whole trees first, the largest first, since their entries have the names and the sizes.
    fn leaks(&mut self, mut leaks: Vec<Leak>, may_be_loose: impl Fn(Block) -> bool) {
        leaks.sort_by_key(|leak| {
            (!matches!(leak.holds, Holds::Entries(_)), std::cmp::Reverse(leak.blocks))
        });
        for leak in leaks {
            match leak.holds {
                Holds::Entries(_) if is_tree(&leak) || may_be_loose(leak.first()) => {
                    self.tree(&leak)
                }
                Holds::File => self.nameless(leak.first(), leak.data),
                Holds::Data => {
                    let loose: Vec<Block> =
                        leak.data.into_iter().filter(|&block| may_be_loose(block)).collect();
                    for file in self.volume.joined(self.evidence, &loose) {
                        self.nameless(file[0], file);
                    }
                }
                _ => {}
            }
        }
    }

    fn tree(&mut self, leak: &Leak) {
        let (geometry, shapes) = (self.volume.geometry, self.volume.shapes(self.evidence.bytes));
        let blocks = self.take(leak.data.iter().copied());
        let mut pending =
            vec![(None, format!("#{}", leak.first()).into_bytes(), blocks, usize::MAX)];
        while let Some((parent, name, blocks, size)) = pending.pop() {
            let directory = Some(self.files.len());
            self.files.push(LooseFile { parent, name, extents: None });
            let slots = blocks.iter().flat_map(|&block| shapes.slots(block)).take(size);
            for slot in slots.filter(|slot| slot.is_named() && !shapes.is_absurd(slot)) {
                let (name, size) =
                    (slot.name(&mut Default::default()).to_vec(), slot.size() as usize);
                let listed = shapes.list(slot.first()).take(geometry.needed_by(&slot));
                let blocks = self.take(listed.map(|number| number.target));
                if slot.is_directory() {
                    pending.push((directory, name, blocks, size));
                } else if size == 0 || !blocks.is_empty() {
                    let extents = Some(first_bytes(self.sectors(&blocks).into_iter(), size));
                    self.files.push(LooseFile { parent: directory, name, extents });
                }
            }
        }
    }

    fn nameless(&mut self, number: Block, blocks: Vec<Block>) {
        let blocks = self.take(blocks.into_iter());
        if !blocks.is_empty() {
            self.files.extend(join::loose_files(self.evidence, number, self.sectors(&blocks)));
        }
    }

    /// Freeing a file overwrites the first two bytes of each of its blocks, but its index keeps their order.
    fn free_list(&mut self) {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let (shapes, is_free) =
            (volume.shapes(bytes), |block| volume.owner(block) == Some(Owner::FreeList));
        let directories = volume.catalog.ids().filter(|&id| volume.is_directory(id));
        let live =
            directories.flat_map(|id| volume.numbers(bytes, id)).filter(|&it| volume.owns(it));
        let slots = live.flat_map(|number| shapes.slots(number.target));
        let old_entries: HashMap<Block, Slot> = slots
            .filter(|slot| is_free(slot.first()) && shapes.bears_out(slot))
            .map(|slot| (slot.first(), slot))
            .collect();
        for index in volume.linked(bytes, Owner::FreeList) {
            if shapes.listed_count(index).is_none() || !shapes.listed(index).all(is_free) {
                continue;
            }
            let listed: Vec<Block> = shapes.listed(index).collect();
            match old_entries.get(&index) {
                Some(slot) if slot.is_directory() => {}
                Some(slot) => {
                    let name = match slot.name(&mut Default::default()) {
                        name if names::flaw(name).is_none() => name.to_vec(),
                        _ => format!("#{index}").into_bytes(),
                    };
                    let blocks = self.take(listed.into_iter());
                    let extents =
                        Some(first_bytes(self.sectors(&blocks).into_iter(), slot.size() as usize));
                    self.files.push(LooseFile { parent: None, name, extents });
                }
                None => self.nameless(index, listed),
            }
        }
    }
}
