//! Changes the chain of an entry, for edits and repairs.

use super::read::{Chains, Volume};
use crate::volume::format::nicefs::layout::{Block, FIRST_BLOCK, Revision};
use crate::volume::format::nicefs::store::{Linkage, Store};
use crate::volume::format::nicefs::volume::End;
use crate::volume::fs::EditError;

impl Store<'_, '_, Chains> {
    /// The blocks of the entry at `offset`.
    fn chain(&self, offset: usize) -> Vec<Block> {
        let some = |block: Block| (!block.is_null()).then_some(block);
        let next =
            |&block: &Block| some(Block::read(self.geometry.next_pointer(block), self.image));
        std::iter::successors(some(self.slot(offset).first()), next).collect()
    }

    /// Gives the entry at `offset` a chain of just `len` blocks, and returns them.
    fn set_chain_len(&mut self, offset: usize, len: usize) -> Result<Vec<Block>, EditError> {
        let mut chain = self.chain(offset);
        let geometry = self.geometry;
        let last_pointer = |chain: &[Block]| {
            chain.last().map_or(FIRST_BLOCK.at(offset), |&last| geometry.next_pointer(last))
        };
        self.release(&chain.split_off(len.min(chain.len())));
        self.point(last_pointer(&chain), Block::NULL);
        while chain.len() < len {
            let block = self.allocate()?;
            self.point(last_pointer(&chain), block);
            chain.push(block);
        }
        Ok(chain)
    }
}

impl Linkage for Chains {
    fn can_allocate(volume: &Volume, _: &[u8]) -> bool {
        volume.free.end == End::Null
            && volume.limit == volume.superblock.next_free
            && volume.limit >= Block::FIRST
    }

    fn directory_size(&self, entries: usize) -> u32 {
        self.revision.directory_size(entries)
    }

    fn entries(store: &Store<'_, '_, Self>, offset: usize) -> Vec<usize> {
        let count = match store.scheme.revision {
            Revision::Counted => store.slot(offset).size() as usize,
            Revision::Slotted => usize::MAX,
        };
        let slots = store.chain(offset).into_iter().flat_map(|block| store.geometry.slots(block));
        slots.filter(|&slot| store.slot(slot).is_named()).take(count).collect()
    }

    fn resize(
        store: &mut Store<'_, '_, Self>,
        offset: usize,
        len: usize,
    ) -> Result<Vec<Block>, EditError> {
        store.set_chain_len(offset, len)
    }
}
