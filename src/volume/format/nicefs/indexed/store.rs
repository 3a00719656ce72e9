//! Changes the index blocks of an entry, for edits and repairs.

use super::layout::{FIRST_STORAGE, Pointer, index_block};
use super::read::{Indexes, Volume};
use super::shapes::Shapes;
use crate::volume::format::nicefs::layout::{Block, MAX_SIZE, NEXT_FREE};
use crate::volume::format::nicefs::store::{Linkage, Store};
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::EditError;

pub(super) type IndexedStore<'a, 'w> = Store<'a, 'w, Indexes>;

impl IndexedStore<'_, '_> {
    fn shapes(&self) -> Shapes<'_> {
        Shapes {
            bytes: self.image,
            geometry: self.geometry,
            limit: self.geometry.end(self.image.len()),
        }
    }

    /// Makes the entry at `offset` list `data`, in the blocks `index` and as many more as it takes.
    pub(super) fn attach(
        &mut self,
        offset: usize,
        index: &[Block],
        data: &[Block],
    ) -> Result<(), EditError> {
        let mut index = index.to_vec();
        while index.len() < self.geometry.indexes_for(data.len()) {
            index.push(self.allocate()?);
        }
        let mut lists = data.chunks(self.geometry.numbers_per_index());
        for (place, &block) in index.iter().enumerate() {
            let next = index.get(place + 1).copied().unwrap_or_default();
            let numbers = lists.next().unwrap_or_default().iter().copied();
            self.image.write(
                self.geometry.sector(block).start,
                &index_block(self.geometry, next, numbers),
            );
        }
        self.point(FIRST_STORAGE.at(offset), index.first().copied().unwrap_or_default());
        Ok(())
    }
}

impl Linkage for Indexes {
    fn can_allocate(volume: &Volume, bytes: &[u8]) -> bool {
        let next_free = Block::read(volume.geometry.superblock(NEXT_FREE), bytes);
        let list_ends = volume.free.end == End::Null
            || Block::read(volume.last_link(Owner::FreeList), bytes).is_null();
        list_ends && (volume.top()..=volume.geometry.end(bytes.len())).contains(&next_free)
    }

    fn directory_size(&self, entries: usize) -> u32 {
        entries.min(MAX_SIZE as usize) as u32
    }

    fn entries(store: &Store<'_, '_, Self>, offset: usize) -> Vec<usize> {
        let directory = store.slot(offset);
        let numbers =
            store.shapes().list(directory.first()).take(store.geometry.needed_by(&directory));
        let slots = numbers.flat_map(|number| store.geometry.slots(number.target));
        slots.take(directory.size() as usize).filter(|&slot| store.slot(slot).is_named()).collect()
    }

    fn resize(
        store: &mut Store<'_, '_, Self>,
        offset: usize,
        len: usize,
    ) -> Result<Vec<Block>, EditError> {
        // Whether a number owns a spare block depends on the whole volume, so the scan says which do.
        // That stays true through any edits: they make no spare blocks, and clear each number that they free.
        let (entry, geometry, spares) = (store.slot(offset), store.geometry, &store.scheme.spares);
        let mut index: Vec<Block> = store.shapes().follow(entry.first()).collect();
        let mut numbers = store.shapes().list(entry.first());
        let needed = numbers.by_ref().take(geometry.needed_by(&entry));
        let mut data: Vec<Block> = needed.map(|number| number.target).collect();
        let is_spare = |number: &Pointer| {
            spares
                .binary_search_by_key(&number.offset, |it| it.offset)
                .is_ok_and(|at| spares[at] == *number)
        };
        let spare =
            numbers.take_while(|it| !it.target.is_null()).filter(is_spare).map(|it| it.target);
        let spare: Vec<Block> = spare.collect();

        let unlisted = [
            index.split_off(geometry.indexes_for(len).min(index.len())),
            data.split_off(len.min(data.len())),
            spare,
        ];
        store.release(&unlisted.concat());
        while data.len() < len {
            if index.len() < geometry.indexes_for(data.len() + 1) {
                index.push(store.allocate()?);
            }
            data.push(store.allocate()?);
        }
        store.attach(offset, &index, &data)?;
        Ok(data)
    }
}
