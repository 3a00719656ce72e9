//! Allocates, links and frees blocks in place, for edits and repairs.
//!
//! The free list, and any chain that is passed in, must be sound.

use super::layout::{self, Block, ENTRY_LEN, Geometry, SIZE, Slot};
use super::volume::{Ownership, Volume};
use crate::base::patch::Workspace;
use crate::volume::fs::{EditError, Field};

/// What the revisions do differently: how an entry leads to its blocks, and a directory to its entries.
pub(super) trait Linkage: Ownership {
    /// Whether the free list and nextFreeBlock of `volume` are sound, as `bytes` now have them.
    fn can_allocate(volume: &Volume<Self>, bytes: &[u8]) -> bool;

    /// The size to store for a directory of `entries` that has no empty slots.
    fn directory_size(&self, entries: usize) -> u32;

    /// The offsets of the entries of the directory at `offset`.
    fn entries(store: &Store<'_, '_, Self>, offset: usize) -> Vec<usize>;

    /// Gives the entry at `offset` just `len` data blocks, and returns them. Its size is not changed.
    fn resize(
        store: &mut Store<'_, '_, Self>,
        offset: usize,
        len: usize,
    ) -> Result<Vec<Block>, EditError>;
}

pub(super) struct Store<'a, 'w, L> {
    pub image: &'a mut Workspace<'w>,
    pub geometry: Geometry,
    pub scheme: &'a L,
}

impl<L: Linkage> Volume<L> {
    pub fn store<'a, 'w>(&'a self, image: &'a mut Workspace<'w>) -> Store<'a, 'w, L> {
        Store { image, geometry: self.geometry, scheme: &self.scheme }
    }
}

impl<L: Linkage> Store<'_, '_, L> {
    pub fn slot(&self, offset: usize) -> Slot {
        Slot::read(self.image, offset)
    }

    pub fn point(&mut self, pointer: Field, block: Block) {
        pointer.store(self.image, block.into());
    }

    pub fn count_active(&mut self, change: i64) {
        let count = self.geometry.superblock(layout::ACTIVE_COUNT);
        count.store(self.image, count.get(self.image).saturating_add_signed(change));
    }

    /// A zeroed block: the one freed last, or else the next that was never used.
    pub fn allocate(&mut self) -> Result<Block, EditError> {
        let (free_list, next_free) = (
            self.geometry.superblock(layout::FREE_LIST),
            self.geometry.superblock(layout::NEXT_FREE),
        );
        let mut block = Block::read(free_list, self.image);
        if block.is_null() {
            block = Block::read(next_free, self.image);
            if block >= self.geometry.end(self.image.len()) {
                return Err(EditError::NoRoom);
            }
            self.point(next_free, block.after());
        } else {
            self.point(free_list, Block::read(self.geometry.next_pointer(block), self.image));
        }
        self.image.zero(self.geometry.sector(block));
        self.count_active(1);
        Ok(block)
    }

    /// Puts `block` at the head of the free list, without counting it.
    pub fn push_free(&mut self, block: Block) {
        let free_list = self.geometry.superblock(layout::FREE_LIST);
        self.point(self.geometry.next_pointer(block), Block::read(free_list, self.image));
        self.point(free_list, block);
    }

    /// Frees `blocks`, which were active. They will be used again in this order.
    pub fn release(&mut self, blocks: &[Block]) {
        for &block in blocks.iter().rev() {
            self.push_free(block);
            self.count_active(-1);
        }
    }

    pub fn resize(&mut self, offset: usize, len: usize) -> Result<Vec<Block>, EditError> {
        L::resize(self, offset, len)
    }

    /// Makes the file at `offset` its first `kept` bytes followed by `data`.
    pub fn rewrite_from(
        &mut self,
        offset: usize,
        kept: usize,
        data: &[u8],
    ) -> Result<(), EditError> {
        let size = (kept + data.len()) as u32;
        let chain = self.resize(offset, self.geometry.blocks_for_size(size))?;
        let payload_len = self.geometry.payload_len();
        let (mut skip, mut rest) = (kept % payload_len, data);
        for &block in &chain[kept / payload_len..] {
            let payload = self.geometry.payload(block);
            let (start, piece);
            (start, (piece, rest)) =
                (payload.start + skip, rest.split_at(rest.len().min(payload_len - skip)));
            self.image.write(start, piece);
            self.image.zero(start + piece.len()..payload.end);
            skip = 0;
        }
        SIZE.at(offset).store(self.image, size.into());
        Ok(())
    }

    pub fn entries(&self, offset: usize) -> Vec<usize> {
        L::entries(self, offset)
    }

    /// Changes the list of entries of the directory at `offset`, and stores it without holes, stale
    /// slots or spare blocks. Returns where the entries now are.
    pub fn change_entries(
        &mut self,
        offset: usize,
        change: impl FnOnce(&mut Vec<Slot>),
    ) -> Result<Vec<usize>, EditError> {
        let mut entries: Vec<Slot> =
            self.entries(offset).into_iter().map(|entry| self.slot(entry)).collect();
        change(&mut entries);
        if entries.len() > layout::MAX_SIZE as usize {
            return Err(EditError::NoRoom);
        }
        let geometry = self.geometry;
        let chain = self.resize(offset, entries.len().div_ceil(geometry.slots_per_block()))?;
        let mut places: Vec<usize> =
            chain.into_iter().flat_map(|block| geometry.slots(block)).collect();
        for (index, &place) in places.iter().enumerate() {
            self.image.write(place, entries.get(index).map_or(&[0; ENTRY_LEN], |entry| &entry.0));
        }
        SIZE.at(offset).store(self.image, self.scheme.directory_size(entries.len()).into());
        places.truncate(entries.len());
        Ok(places)
    }

    /// Adds `entry` to the directory at `offset`, and returns where it is.
    pub fn insert(&mut self, offset: usize, entry: Slot) -> Result<usize, EditError> {
        let places = self.change_entries(offset, |entries| entries.push(entry))?;
        Ok(places[places.len() - 1])
    }
}
