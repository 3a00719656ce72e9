//! The fallback for an entry that lacks some of its blocks: it gets a new list of what can be had.
//!
//! A file keeps its own blocks, gets a copy of each that it shares, and ends with the last of either.
//! A gap before that is filled with zeros or, without room, closed. A directory keeps its own blocks only.

use std::ops::Range;

use foldhash::HashSet;

use super::super::read::Volume;
use super::super::store::IndexedStore;
use crate::base::patch::merge;
use crate::base::text::{ByteRanges, Count};
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::{EditError, EntryId, Grade, Mender, Problem};

/// What becomes of one of the blocks that an entry needs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum BlockFate {
    Kept(Block),
    Copied(Block),
    Lost,
}

/// The new list of one entry, planned before anything is written.
pub(super) struct Relisting {
    id: EntryId,
    /// Those of its index blocks that may be written to.
    index: Vec<Block>,
    /// Up to the last block that is not lost.
    fates: Vec<BlockFate>,
    /// The contents of the blocks to copy.
    copies: Vec<u8>,
}

impl Volume {
    /// The blocks that some pointer names without owning them.
    pub(super) fn contested(&self, bytes: &[u8]) -> HashSet<Block> {
        let numbers = self.scheme.incomplete.iter().flat_map(|&id| self.bad_numbers(bytes, id));
        let links = self.catalog.ids().filter_map(|id| match self.record(id).chain.end {
            End::Shared(block) => Some(block),
            _ => None,
        });
        numbers.map(|number| number.target).chain(links).collect()
    }

    /// Whether `id` is a file that goes on in blocks of another owner.
    pub(super) fn needs_copies(&self, bytes: &[u8], id: EntryId) -> bool {
        let shares_a_block =
            || self.bad_numbers(bytes, id).any(|it| self.owner(it.target).is_some());
        !self.is_directory(id) && (self.shared_index(id).is_some() || shares_a_block())
    }

    /// The index block of another entry in which the list of `id` goes on.
    fn shared_index(&self, id: EntryId) -> Option<Block> {
        let chain = self.record(id).chain;
        let End::Shared(block) = chain.end else { return None };
        let is_needed = usize::from(chain.len) < self.geometry.indexes_for(self.needed(id));
        (is_needed && self.claim_on(block)?.is_linked).then_some(block)
    }

    /// The plan for `id`. Without `may_copy`, what it shares is lost.
    pub(super) fn relisting(
        &self,
        bytes: &[u8],
        id: EntryId,
        contested: &HashSet<Block>,
        may_copy: bool,
    ) -> Relisting {
        let (shapes, may_copy) = (self.shapes(bytes), may_copy && !self.is_directory(id));
        let fate = |block: Block, is_own: bool| match is_own {
            true => BlockFate::Kept(block),
            false if may_copy && self.is_legal(block) => BlockFate::Copied(block),
            false => BlockFate::Lost,
        };
        let own = self.numbers(bytes, id).map(|number| fate(number.target, self.owns(number)));
        let shared = self
            .shared_index(id)
            .filter(|_| may_copy)
            .into_iter()
            .flat_map(|index| shapes.list(index));
        let mut fates: Vec<BlockFate> =
            own.chain(shared.map(|it| fate(it.target, false))).take(self.needed(id)).collect();
        fates.truncate(
            fates.iter().rposition(|&fate| fate != BlockFate::Lost).map_or(0, |last| last + 1),
        );
        // A block that lists nothing of use, or that another wants, may be no index block at all.
        let is_index = |&index: &Block| {
            !contested.contains(&index) && shapes.numbers(index).any(|number| self.owns(number))
        };
        let index = self.linked(bytes, Owner::Entry(id)).filter(is_index).collect();
        let copied = fates
            .iter()
            .filter_map(|&fate| if let BlockFate::Copied(it) = fate { Some(it) } else { None });
        Relisting {
            id,
            index,
            copies: copied.flat_map(|block| shapes.sector(block)).copied().collect(),
            fates,
        }
    }

    /// Carries `plan` out as the repair of `problem`.
    pub(super) fn relist(
        &self,
        mender: &mut Mender<'_, '_>,
        problem: &Problem,
        mut plan: Relisting,
    ) {
        let (id, is_directory) = (plan.id, self.is_directory(plan.id));
        let new_blocks =
            plan.fates.iter().filter(|fate| !matches!(fate, BlockFate::Kept(_))).count();
        let room = new_blocks + self.geometry.indexes_for(plan.fates.len());
        let mut attempt = |plan: &Relisting, fills| {
            self.with_room(mender, room, |store| self.store_list(store, plan, fills))
        };
        let mut has_filled = !is_directory;
        let result = attempt(&plan, has_filled).or_else(|_| {
            has_filled = false;
            attempt(&plan, false)
        });
        // Without room even for an index block, a list that has none is lost.
        let result = result.or_else(|why| {
            (plan.copies.is_empty() && plan.index.is_empty()).then_some(()).ok_or(why)?;
            plan.fates.clear();
            attempt(&plan, false)
        });
        if let Err(why) = result {
            return mender.give_up(problem, why);
        }
        let lost = self.lost_ranges(&plan);
        let has_gaps = plan.fates.contains(&BlockFate::Lost);
        let path = self.catalog.path(id);
        let gaps = match has_filled {
            _ if !has_gaps => "",
            true => ", with zeros in each gap",
            false => ", with each gap closed",
        };
        let slots = Count(lost.iter().map(|it| it.len() as u64).sum(), "slot");
        let action = match &lost[..] {
            [] if plan.copies.is_empty() => {
                format!("end the index of {path} with the blocks that it needs")
            }
            [] => format!("give {path} its own copy of the shared blocks"),
            _ if is_directory => format!("keep {path} without {slots}"),
            _ => format!("keep {path} without {}{gaps}", ByteRanges(&lost)),
        };
        let grade = if lost.is_empty() { Grade::Inferred } else { Grade::Lossy };
        mender.record(problem, grade, action);
        mender.touch(id);
        let others = plan.fates.iter().filter_map(|&fate| match fate {
            BlockFate::Copied(block) => self.owner(block)?.entry(),
            _ => None,
        });
        let mut others: Vec<EntryId> = others.collect();
        others.dedup();
        others.into_iter().for_each(|other| mender.touch(other));
    }

    /// How much of the size of `id` one data block holds.
    fn size_per_block(&self, id: EntryId) -> usize {
        if self.is_directory(id) {
            self.geometry.slots_per_block()
        } else {
            self.geometry.sector_len
        }
    }

    /// The bytes of a file, or the slots of a directory, that `plan` gives up.
    fn lost_ranges(&self, plan: &Relisting) -> Vec<Range<usize>> {
        let (size, each) = (self.record(plan.id).size as usize, self.size_per_block(plan.id));
        let gaps = (0..).zip(&plan.fates).filter(|&(_, &fate)| fate == BlockFate::Lost);
        let tail = plan.fates.len() * each..size;
        let mut ranges: Vec<Range<usize>> =
            gaps.map(|(place, _)| place * each..(place + 1) * each).collect();
        ranges.extend((!tail.is_empty()).then_some(tail));
        merge(&mut ranges);
        ranges
    }

    fn store_list(
        &self,
        store: &mut IndexedStore<'_, '_>,
        plan: &Relisting,
        fills_gaps: bool,
    ) -> Result<(), EditError> {
        let (record, each) = (self.record(plan.id), self.size_per_block(plan.id));
        let (mut data, mut copies) = (Vec::new(), plan.copies.chunks(self.geometry.sector_len));
        for &fate in plan.fates.iter().filter(|&&fate| fills_gaps || fate != BlockFate::Lost) {
            let block = if let BlockFate::Kept(block) = fate { block } else { store.allocate()? };
            if let BlockFate::Copied(_) = fate {
                store
                    .image
                    .write(self.geometry.sector(block).start, copies.next().unwrap_or_default());
            }
            data.push(block);
        }
        let size = (record.size as usize).min(plan.fates.len() * each)
            - (plan.fates.len() - data.len()) * each;
        let (index, surplus) =
            plan.index.split_at(plan.index.len().min(self.geometry.indexes_for(data.len())));
        store.attach(record.offset, index, &data)?;
        store.release(surplus);
        self.size_field(plan.id).store(store.image, size as u64);
        Ok(())
    }
}
