//! Finds, adds and removes entries in a time that does not grow with their directory.

use foldhash::HashMap;

use super::layout::{Block, ENTRY_LEN, FIRST_BLOCK, MAX_SIZE, NEXT_BLOCK, SIZE, Slot};
use super::store::{Linkage, Store};
use crate::volume::fs::{EditError, Field};

/// What a run of operations remembers of each directory that it has looked into.
#[derive(Default)]
pub(super) struct Directories {
    /// By the first block, which stays when the directory's own entry moves.
    listings: HashMap<Block, Listing>,
    /// The listings that would be wrong if the image were rolled back to the start of the operation.
    unsettled: Vec<Block>,
}

#[derive(Default)]
struct Listing {
    places: HashMap<Vec<u8>, usize>,
    /// Known once the directory has been stored without holes, stale slots or spare blocks.
    blocks: Option<Blocks>,
}

struct Blocks {
    /// Empty in a volume of chains.
    index: Vec<Block>,
    data: Vec<Block>,
}

fn name_of(entry: &Slot) -> Vec<u8> {
    entry.name(&mut Default::default()).to_vec()
}

impl Directories {
    /// The offset of each entry of the directory at `offset`, by name.
    pub fn places<L: Linkage>(
        &mut self,
        store: &Store<'_, '_, L>,
        offset: usize,
    ) -> &HashMap<Vec<u8>, usize> {
        let read = || Listing::of(store, store.entries(offset), None);
        &self.listings.entry(store.slot(offset).first()).or_insert_with(read).places
    }

    /// Adds `entry` to the directory at `offset`, and returns where it is.
    pub fn insert<L: Linkage>(
        &mut self,
        store: &mut Store<'_, '_, L>,
        offset: usize,
        entry: Slot,
    ) -> Result<usize, EditError> {
        let (first, name) = (store.slot(offset).first(), name_of(&entry));
        let Some(Listing { places, blocks: Some(blocks) }) = self.listings.get_mut(&first) else {
            self.store_anew(store, offset, &|entries| entries.push(entry))?;
            return Ok(self.places(store, offset)[&name]);
        };
        let count = places.len();
        if count == MAX_SIZE as usize {
            return Err(EditError::NoRoom);
        }
        if count == blocks.data.len() * store.geometry.slots_per_block() {
            blocks.grow(store, offset)?;
        }
        let place = blocks.place(store, count);
        store.image.write(place, &entry.0);
        SIZE.at(offset).store(store.image, store.scheme.directory_size(count + 1).into());
        places.insert(name, place);
        Ok(place)
    }

    /// Takes `name` out of the directory at `offset`. The last entry fills the hole, so that no
    /// other has to move.
    pub fn remove<L: Linkage>(
        &mut self,
        store: &mut Store<'_, '_, L>,
        offset: usize,
        name: &[u8],
    ) -> Result<(), EditError> {
        let first = store.slot(offset).first();
        let Some(Listing { places, blocks: Some(blocks) }) = self.listings.get_mut(&first) else {
            return self.store_anew(store, offset, &|entries| {
                if let Some(index) = entries.iter().position(|entry| name_of(entry) == name) {
                    entries.swap_remove(index);
                }
            });
        };
        let Some(hole) = places.remove(name) else { return Ok(()) };
        let count = places.len();
        let last = blocks.place(store, count);
        if last != hole {
            let moved = store.slot(last);
            store.image.write(hole, &moved.0);
            places.insert(name_of(&moved), hole);
        }
        if count.is_multiple_of(store.geometry.slots_per_block()) {
            blocks.shrink(store, offset);
        } else {
            store.image.zero(last..last + ENTRY_LEN);
        }
        SIZE.at(offset).store(store.image, store.scheme.directory_size(count).into());
        if count == 0 {
            self.forget(first);
        }
        Ok(())
    }

    /// Drops the listing of the directory that starts with `first`, which another may soon do.
    pub fn forget(&mut self, first: Block) {
        self.listings.remove(&first);
    }

    /// Has that listing dropped if the operation fails.
    pub fn unsettle(&mut self, first: Block) {
        self.unsettled.push(first);
    }

    pub fn end_operation(&mut self, is_rolled_back: bool) {
        for first in self.unsettled.drain(..).filter(|_| is_rolled_back) {
            self.listings.remove(&first);
        }
    }

    /// The first change to a directory, which tidies it.
    fn store_anew<L: Linkage>(
        &mut self,
        store: &mut Store<'_, '_, L>,
        offset: usize,
        change: &dyn Fn(&mut Vec<Slot>),
    ) -> Result<(), EditError> {
        let old_first = store.slot(offset).first();
        let places = store.change_entries(offset, change)?;
        self.forget(old_first);
        let (first, geometry) = (store.slot(offset).first(), store.geometry);
        if !first.is_null() {
            let data = store.resize(offset, places.len().div_ceil(geometry.slots_per_block()))?;
            let next =
                |&block: &Block| Some(Block::read(geometry.next_pointer(block), store.image));
            let index = std::iter::successors(Some(first), next);
            let index = index.take(geometry.indexes_for(data.len())).collect();
            self.listings.insert(first, Listing::of(store, places, Some(Blocks { index, data })));
            self.unsettle(first);
        }
        Ok(())
    }
}

impl Listing {
    fn of<L: Linkage>(
        store: &Store<'_, '_, L>,
        places: Vec<usize>,
        blocks: Option<Blocks>,
    ) -> Self {
        let named = places.into_iter().map(|place| (name_of(&store.slot(place)), place));
        Self { places: named.collect(), blocks }
    }
}

impl Blocks {
    /// The offset of the slot that has `count` before it.
    fn place<L>(&self, store: &Store<'_, '_, L>, count: usize) -> usize {
        let slots = store.geometry.slots_per_block();
        store.geometry.payload(self.data[count / slots]).start + count % slots * ENTRY_LEN
    }

    /// Where the number of one more data block goes, for the directory at `offset`.
    fn data_pointer<L>(&self, store: &Store<'_, '_, L>, offset: usize) -> Field {
        let Some(&index) = self.index.last() else { return link_after(store, offset, &self.data) };
        let numbers_before = self.data.len() % store.geometry.numbers_per_index();
        NEXT_BLOCK.at(store.geometry.number_offset(index, numbers_before))
    }

    /// After a failure it is as it was.
    fn grow<L: Linkage>(
        &mut self,
        store: &mut Store<'_, '_, L>,
        offset: usize,
    ) -> Result<(), EditError> {
        let needs_index = self.index.len() < store.geometry.indexes_for(self.data.len() + 1);
        let index = needs_index.then(|| store.allocate()).transpose()?;
        let data = store.allocate()?;
        if let Some(index) = index {
            store.point(link_after(store, offset, &self.index), index);
            self.index.push(index);
        }
        store.point(self.data_pointer(store, offset), data);
        self.data.push(data);
        Ok(())
    }

    fn shrink<L: Linkage>(&mut self, store: &mut Store<'_, '_, L>, offset: usize) {
        let data = self.data.pop();
        let is_spare = self.index.len() > store.geometry.indexes_for(self.data.len());
        let index = self.index.pop_if(|_| is_spare);
        store.release(&Vec::from_iter(index.into_iter().chain(data)));
        let pointer = match index {
            Some(_) => link_after(store, offset, &self.index),
            None => self.data_pointer(store, offset),
        };
        store.point(pointer, Block::NULL);
    }
}

/// The pointer that ends `chain`, which the entry at `offset` starts.
fn link_after<L>(store: &Store<'_, '_, L>, offset: usize, chain: &[Block]) -> Field {
    chain.last().map_or(FIRST_BLOCK.at(offset), |&last| store.geometry.next_pointer(last))
}

#[cfg(test)]
mod tests {
    use crate::base::dialect::Dialect;
    use crate::base::patch::Workspace;
    use crate::base::tree::{Operation, Tree, TreePath};
    use crate::volume::format::{NiceFs, build};
    use crate::volume::fs::{BuildOptions, EditError, FileSystem, ScanOptions};

    /// A new editor reads each directory from the image, and so cannot be misled by a listing.
    #[test]
    fn a_long_run_gives_the_bytes_that_single_operations_give() {
        for (seed, revision) in (0..).zip(["counted", "slotted", "indexed"].repeat(2)) {
            let mut random = fastrand::Rng::with_seed(seed);
            let dialect = Dialect::new().with("revision", revision).with("sector-size", 64);
            let size = Some(if seed < 3 { 64 << 10 } else { 5 << 10 });
            let options = BuildOptions { dialect: dialect.clone(), size, label: None };
            let empty = build(&NiceFs, &Tree::new(), &options).unwrap();
            let scan = NiceFs.scan(&empty, &ScanOptions::silent(&dialect)).unwrap();
            let (mut run, mut single) = (Workspace::over(&empty), Workspace::over(&empty));
            let (mut editor, mut was_full) = (scan.editor(), false);
            for step in 0..1500 {
                let mut path = || {
                    let directory = ["", "", "", "/0", "/1", "/0/1"][random.usize(..6)];
                    let names = if random.u8(..8) == 0 { 2 } else { 120 };
                    TreePath::new(format!("{directory}/{}", random.u8(..names)))
                };
                let (path, to) = (path(), path());
                let operation = match random.u8(..6) + if step < 900 { 0 } else { 3 } {
                    0 => Operation::Mkdir { mode: 7, path },
                    1..4 => Operation::Put { mode: 7, path, data: vec![1; random.usize(..3) * 50] },
                    4 => Operation::Move { from: path, to },
                    _ => Operation::Remove { path },
                };
                let reply = editor.apply(&mut run, &operation);
                assert_eq!(reply, scan.apply(&mut single, &operation), "{operation}");
                assert!(*run == *single, "{revision}, step {step}: {operation}");
                was_full |= reply == Err(EditError::NoRoom);
            }
            assert_eq!(was_full, seed >= 3);
        }
    }
}
