//! Sorts leaked chains: blank ones go to the free list, and the others to /lost+found.

use super::super::leaks::{Holds, Leak};
use super::super::read::{Chains, Volume};
use crate::base::text::Count;
use crate::volume::format::nicefs::layout::{Block, MAX_SIZE};
use crate::volume::format::nicefs::repair::{Adoption, Foundling, Remains};
use crate::volume::format::nicefs::store::Store;
use crate::volume::format::nicefs::volume::End;
use crate::volume::fs::names::Namer;
use crate::volume::fs::{EditError, EntryId, Grade, Mender, Problem};

impl Adoption for Chains {
    type Leak = Leak;

    fn leaks(volume: &Volume, bytes: &[u8]) -> Vec<Leak> {
        volume.leaks(bytes)
    }

    fn blocks_in(leak: &Leak) -> usize {
        leak.blocks
    }

    fn can_extend(volume: &Volume, directory: EntryId) -> bool {
        volume.record(directory).chain.end == End::Null
    }

    /// A chain too long for one file becomes several.
    fn foundlings(
        volume: &Volume,
        mender: &Mender<'_, '_>,
        leak: &Leak,
        namer: &mut Namer,
        may_guess_size: bool,
    ) -> Vec<Foundling> {
        if let Holds::Entries(count) = leak.holds {
            let remains = Remains { linked: &leak.chain, data: &leak.chain };
            return vec![remains.as_directory(namer, volume.scheme.revision.directory_size(count))];
        }
        let may_guess_size = may_guess_size && leak.holds == Holds::Data;
        let file = |chain| {
            Remains { linked: chain, data: chain }.as_file(volume, mender, namer, may_guess_size)
        };
        leak.chain.chunks(MAX_SIZE as usize / volume.geometry.payload_len()).map(file).collect()
    }

    fn attach(
        store: &mut Store<'_, '_, Self>,
        _: usize,
        foundling: &Foundling,
    ) -> Result<(), EditError> {
        store.point(store.geometry.next_pointer(foundling.last_linked), Block::NULL);
        Ok(())
    }
}

impl Volume {
    /// A chain of zeros that is counted as active was a file of zeros.
    fn is_disposable(&self, leak: &Leak) -> bool {
        leak.holds == Holds::Nothing
            || leak.holds == Holds::Zeros && self.superblock.active <= self.active()
    }

    pub(super) fn free_blank_leaks(&self, mender: &mut Mender<'_, '_>) {
        let leaks = self.wanted_leaks(mender, |leak| self.is_disposable(leak));
        let grade = self.grade_of_freeing(mender, leaks.iter().flat_map(|(_, leak)| &leak.chain));
        self.free(mender, leaks, grade);
    }

    fn free(&self, mender: &mut Mender<'_, '_>, leaks: Vec<(&Problem, Leak)>, grade: Grade) {
        let mut leaked = self.leaked_count();
        for (problem, leak) in leaks {
            if let Err(why) = self.free_blocks(mender, &leak.chain, &mut leaked) {
                return mender.give_up(problem, why);
            }
            let blocks = Count(leak.blocks as u64, "blank block");
            mender.record(problem, grade, format_args!("put {blocks} on the free list"));
        }
    }

    /// Directories go first, so that the faults inside them can be explained before the loose
    /// chains are taken for files.
    pub(super) fn adopt_directories(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(mender, |leak| matches!(leak.holds, Holds::Entries(_)));
    }

    pub(super) fn adopt_files(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(mender, |leak| matches!(leak.holds, Holds::Data | Holds::Zeros));
        if mender.steps.is_empty() {
            // Zeros are not worth keeping at the price of the room that data needs.
            let zeros = self.wanted_leaks(mender, |leak| leak.holds == Holds::Zeros);
            self.free(mender, zeros, Grade::Lossy);
        }
    }
}
