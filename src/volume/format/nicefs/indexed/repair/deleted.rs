//! Finds files outside the tree: on the free list, and in blocks that a reformat left behind.

use foldhash::HashMap;

use super::super::read::{Indexes, Volume};
use super::rebuild_header::is_tree;
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::volume::format::nicefs::layout::{Block, Geometry, Scheme, Slot};
use crate::volume::format::nicefs::leak::{Holds, Leak};
use crate::volume::format::nicefs::repair::Gatherer;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::weights::ENOUGH_SIGHTINGS;
use crate::volume::fs::{Clues, LooseFile, Wanted};

/// Whether some unowned block lists an entry whose blocks are there.
pub(super) fn holds_a_tree(volume: &Volume, bytes: &[u8]) -> bool {
    volume.widened(bytes).is_some_and(|wide| wide.leaks(bytes).iter().any(is_tree))
}

pub(super) fn loose_files(volume: &Volume, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile> {
    // What lies past nextFreeBlock and has no index may be anything that the drive held before.
    let lost = |it: &mut Gatherer<'_, Indexes>| {
        it.leaks(it.volume.leaks(clues.bytes), |block| volume.is_leaked(block))
    };
    volume.gather(clues, wanted, lost, |it| it.freed_files())
}

/// The files in an image that has neither a superblock nor enough of a tree to rebuild one.
pub(in crate::volume::format::nicefs) fn carve(clues: Clues<'_>, pins: &Dialect) -> Vec<LooseFile> {
    let volumes =
        Geometry::allowed(Scheme::Indexed, pins).filter_map(|it| Volume::bare(clues.bytes, it));
    let readings = volumes.map(|volume| {
        let leaks = volume.leaks(clues.bytes);
        let indexed = leaks.iter().filter(|leak| !leak.linked.is_empty() && leak.data.len() > 1);
        (indexed.map(|leak| leak.blocks).sum::<usize>(), volume, leaks)
    });
    let best = readings
        .max_by_key(|&(blocks, ..)| blocks)
        .filter(|&(blocks, ..)| blocks >= ENOUGH_SIGHTINGS);
    best.map_or(Vec::new(), |(_, volume, leaks)| {
        let listed =
            leaks.iter().filter(|leak| !leak.linked.is_empty()).flat_map(|leak| &leak.data);
        let top = listed.copied().max().unwrap_or_default();
        let mut gatherer = Gatherer::new(&volume, clues);
        gatherer.leaks(leaks, |block| block < top);
        gatherer.files
    })
}

impl Gatherer<'_, Indexes> {
    /// Whole trees first, the largest first, since their entries have the names and the sizes.
    fn leaks(&mut self, mut leaks: Vec<Leak>, may_be_loose: impl Fn(Block) -> bool) {
        leaks.order_by_key(|leak| (!leak.is_directory(), std::cmp::Reverse(leak.blocks)));
        for leak in leaks {
            match leak.holds {
                Holds::Entries(_) if is_tree(&leak) || may_be_loose(leak.first()) => {
                    self.tree(leak.first(), leak.data)
                }
                Holds::File => self.listed(leak.first(), leak.data),
                Holds::Data => {
                    let loose: Vec<Block> =
                        leak.data.into_iter().filter(|&block| may_be_loose(block)).collect();
                    for file in self.volume.joined(self.clues, &loose) {
                        self.listed(file[0], file);
                    }
                }
                _ => {}
            }
        }
    }

    fn listed(&mut self, number: Block, blocks: Vec<Block>) {
        let blocks = self.take(blocks);
        self.nameless(number, &blocks);
    }

    /// Freeing a file overwrites the first two bytes of each of its blocks, but its index keeps their order.
    fn freed_files(&mut self) {
        let (volume, bytes) = (self.volume, self.clues.bytes);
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
                Some(slot) => self.deleted(slot, listed),
                None => self.listed(index, listed),
            }
        }
    }
}
