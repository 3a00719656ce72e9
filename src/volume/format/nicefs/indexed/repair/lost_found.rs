//! Sorts leaked blocks: those that are blank or were free go to the free list, and the others to /lost+found.

use super::super::leaks::{Holds, Leak};
use super::super::read::{Indexes, Volume};
use super::super::store::IndexedStore;
use crate::base::text::Count;
use crate::volume::contents::join;
use crate::volume::format::nicefs::layout::{Block, MAX_SIZE};
use crate::volume::format::nicefs::repair::{Adoption, Foundling, Remains};
use crate::volume::fs::names::Namer;
use crate::volume::fs::{EditError, Effort, EntryId, Evidence, Mender};

/// The effort for joining loose blocks, which covers a whole volume of them.
const JOINING_EFFORT: u64 = 1 << 27;

impl Adoption for Indexes {
    type Leak = Leak;

    fn leaks(volume: &Volume, bytes: &[u8]) -> Vec<Leak> {
        volume.leaks(bytes)
    }

    fn blocks_in(leak: &Leak) -> usize {
        leak.blocks
    }

    fn can_extend(volume: &Volume, directory: EntryId) -> bool {
        volume.is_sound(directory)
    }

    /// Loose blocks may make several files.
    fn foundlings(
        volume: &Volume,
        mender: &Mender<'_, '_>,
        leak: &Leak,
        namer: &mut Namer,
        may_guess_size: bool,
    ) -> Vec<Foundling> {
        let remains = Remains { linked: &leak.index, data: &leak.data };
        if let Holds::Entries(_) = leak.holds {
            return vec![remains.as_directory(namer, volume.slots_in_use(mender.image, leak))];
        } else if !leak.is_loose() {
            return vec![remains.as_file(volume, mender, namer, may_guess_size)];
        }
        let effort = &Effort::new(JOINING_EFFORT);
        let evidence = Evidence::of_losses(mender.image, mender.unknown, mender.contents, effort);
        let file = |data: &Vec<Block>| {
            Remains { linked: &[], data }.as_file(volume, mender, namer, may_guess_size)
        };
        volume.joined(evidence, &leak.data).iter().map(file).collect()
    }

    fn attach(
        store: &mut IndexedStore<'_, '_>,
        offset: usize,
        foundling: &Foundling,
    ) -> Result<(), EditError> {
        if foundling.last_linked.is_null() {
            return store.attach(offset, &[], &foundling.data);
        }
        store.point(store.geometry.next_pointer(foundling.last_linked), Block::NULL);
        Ok(())
    }
}

impl Volume {
    pub(super) fn free_leaks(&self, mender: &mut Mender<'_, '_>) {
        let mut leaked = self.leaked_count();
        let is_disposable = |leak: &Leak| matches!(leak.holds, Holds::Freed | Holds::Nothing);
        for (problem, leak) in self.wanted_leaks(mender, is_disposable) {
            if let Err(why) = self.free_blocks(mender, &leak.data, &mut leaked) {
                return mender.give_up(problem, why);
            }
            let noun = if leak.holds == Holds::Freed { "block" } else { "blank block" };
            let action = format_args!("put {} on the free list", Count(leak.blocks as u64, noun));
            mender.record(problem, self.grade_of_freeing(mender, &leak.data), action);
        }
    }

    /// Directories go first, so that the faults inside them can be explained before the loose
    /// blocks are taken for files.
    pub(super) fn adopt_directories(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(mender, |leak| matches!(leak.holds, Holds::Entries(_)));
    }

    pub(super) fn adopt_files(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(mender, |leak| matches!(leak.holds, Holds::File | Holds::Data));
    }

    /// The size for a lost directory: its slots up to the last named one.
    pub(super) fn slots_in_use(&self, bytes: &[u8], leak: &Leak) -> u32 {
        let starts = (0..).step_by(self.geometry.slots_per_block());
        let blocks = starts.zip(&leak.data).filter(|&(_, &block)| self.is_unowned(block));
        let slots =
            blocks.flat_map(|(start, &block)| (start + 1..).zip(self.shapes(bytes).slots(block)));
        slots.filter(|(_, slot)| slot.is_named()).last().map_or(0, |(count, _)| MAX_SIZE.min(count))
    }

    /// The blocks of each file among loose `blocks`, by what their contents say.
    pub(super) fn joined(&self, evidence: Evidence<'_>, blocks: &[Block]) -> Vec<Vec<Block>> {
        let sectors: Vec<_> = blocks.iter().map(|&block| self.geometry.sector(block)).collect();
        let files = join::into_files(evidence, &sectors);
        let pieces =
            files.iter().flat_map(|file| file.chunks(MAX_SIZE as usize / self.geometry.sector_len));
        pieces
            .map(|piece| piece.iter().map(|it| self.geometry.block_at(it.start)).collect())
            .collect()
    }
}
