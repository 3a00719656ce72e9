//! Files and directories in the `indexed` revision, where a chain of index blocks lists the data.
//!
//! A list is read in two goes. The walk of the tree claims its index blocks and the data blocks that
//! the entry needs. A later number is a spare block only if nothing else owns it, so the rest of the
//! list is judged when the whole tree and the free list have been claimed.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::SLOT_BYTES;
use super::decode::{Block, Entry, FIRST_BLOCK, NULL, Owner, SIZE_AND_MODE, Walk};
use crate::model::Flaw;
use crate::model::bytes::first_nonzero;
use crate::model::room::{Holding, Owned};
use crate::tree::TreePath;

/// The length of the list in one index block, which starts with a link.
pub(super) fn numbers_per_block(sector_size: usize) -> usize {
    sector_size / 2 - 1
}

/// An entry and the blocks that it has been found to own.
pub(super) struct List {
    entry: Entry,
    index_blocks: Vec<Block>,
    data_blocks: Vec<Block>,
}

impl Walk<'_> {
    pub(super) fn check_padding(&mut self, end_of_superblock: usize) {
        let length = 2 * self.sector_size - end_of_superblock;
        if let Some(byte) = first_nonzero(self.image, end_of_superblock, length) {
            self.warnings.push(Flaw::spec(byte, "the rest of sector 2 is not all 0"));
        }
    }

    pub(super) fn indexed_contents(&mut self, file: &Entry) -> Result<Vec<u8>, Flaw> {
        let blocks = self.needed_blocks(file, file.size.div_ceil(self.sector_size))?;
        self.holdings.insert(file.path.clone(), Holding::Bytes(file.size as u64));
        let data = |&block| &self.image[self.start_of(block)..][..self.sector_size];
        let mut contents = blocks.iter().map(data).collect::<Vec<_>>().concat();
        contents.truncate(file.size);
        Ok(contents)
    }

    /// The offsets of the slots that are the entries of `directory`.
    pub(super) fn indexed_slots(&mut self, directory: &Entry) -> Result<Vec<usize>, Flaw> {
        let needed = directory.size.div_ceil(self.sector_size / SLOT_BYTES);
        let blocks = self.needed_blocks(directory, needed)?;
        self.holdings.insert(directory.path.clone(), Holding::Slots(directory.size as u64));
        let slots = self.slots(&blocks).into_iter().take(directory.size);
        Ok(slots.filter(|&slot| self.is_named(slot)).collect())
    }

    fn slots(&self, data_blocks: &[Block]) -> Vec<usize> {
        let starts = data_blocks.iter().map(|&block| self.start_of(block));
        starts.flat_map(|start| (start..start + self.sector_size).step_by(SLOT_BYTES)).collect()
    }

    /// Where each number of a list is stored.
    fn fields(&self, index_blocks: &[Block]) -> Vec<usize> {
        let starts = index_blocks.iter().map(|&block| self.start_of(block));
        starts.flat_map(|start| (start + 2..start + self.sector_size).step_by(2)).collect()
    }

    /// Claims the index chain of `entry`, and the first `needed` blocks of its list.
    fn needed_blocks(&mut self, entry: &Entry, needed: usize) -> Result<Vec<Block>, Flaw> {
        let Entry { path, size, offset, .. } = entry;
        let index_blocks = self.chain(Owner::Chain(path.clone()), offset + FIRST_BLOCK)?;
        let fields = self.fields(&index_blocks);
        let falls_short = |field, but: String| {
            let needs = format!("which needs a list of length {needed}");
            Flaw::ruling(field, format!("the size of {path} is {size}, {needs}, but {but}"))
        };
        if fields.len() < needed {
            let but = format!("its index blocks have room for {}", fields.len());
            return Err(falls_short(offset + SIZE_AND_MODE, but));
        }
        let owner = Rc::new(Owner::List(path.clone()));
        let mut data_blocks = Vec::new();
        for (place, &field) in fields[..needed].iter().enumerate() {
            if self.block_at(field) == NULL {
                return Err(falls_short(field, format!("number {place} of the list is 0")));
            }
            data_blocks.push(self.claim(&owner, field)?);
        }
        self.lists.push(List {
            entry: entry.clone(),
            index_blocks,
            data_blocks: data_blocks.clone(),
        });
        Ok(data_blocks)
    }

    /// Judges what lies past the size of each entry, and gives what each owns.
    pub(super) fn finish_lists(&mut self) -> Result<BTreeMap<TreePath, Owned>, Flaw> {
        let mut lists = std::mem::take(&mut self.lists);
        let (mut mentions, mut owned) = (Vec::new(), BTreeMap::new());
        for list in &mut lists {
            let mut fields = self.claim_spare_blocks(list);
            fields.extend(self.stale_pointers(list));
            owned.insert(list.entry.path.clone(), self.check_chain_length(list));
            mentions.extend(fields.into_iter().map(|field| (&list.entry, self.block_at(field))));
        }
        let leaked: BTreeSet<Block> = self.leaked().collect();
        if let Some((entry, block)) = mentions.iter().find(|(_, block)| leaked.contains(block)) {
            let message = format!(
                "the size of {} is {}, which leaves out block {}, so that it has leaked",
                entry.path, entry.size, block.0
            );
            return Err(Flaw::ruling(entry.offset + SIZE_AND_MODE, message));
        }
        Ok(owned)
    }

    /// Adds the spare blocks to `list`, and gives the places of its stray numbers.
    fn claim_spare_blocks(&mut self, list: &mut List) -> Vec<usize> {
        let Entry { path, size, .. } = &list.entry;
        let rest = self.fields(&list.index_blocks).split_off(list.data_blocks.len());
        let candidates = if list.entry.is_directory() {
            rest.iter().take_while(|&&field| self.block_at(field) != NULL).count()
        } else {
            usize::from(size % self.sector_size == 0)
        };
        let owner = Rc::new(Owner::List(path.clone()));
        let mut strays = Vec::new();
        for (place, field) in rest.into_iter().enumerate() {
            let block = self.block_at(field);
            if place < candidates && self.is_unowned(block) {
                self.owners.insert(block, owner.clone());
                list.data_blocks.push(block);
                if !list.entry.is_directory() {
                    let message = format!("{path} has the spare data block {}", block.0);
                    self.warnings.push(Flaw::ruling(field, message));
                }
            } else if block != NULL {
                strays.push(field);
            }
        }
        if let Some(&field) = strays.first() {
            let number = self.block_at(field).0;
            let message = format!("the list of {path} has the stray number {number}");
            self.warnings.push(Flaw::ruling(field, message));
        }
        strays
    }

    /// The places of the pointers in the stale slots of `list`.
    fn stale_pointers(&mut self, list: &List) -> Vec<usize> {
        let Entry { path, size, .. } = &list.entry;
        if !list.entry.is_directory() {
            return Vec::new();
        }
        let mut stale = self.slots(&list.data_blocks).split_off(*size);
        stale.retain(|&slot| self.is_named(slot));
        if let Some(&slot) = stale.first() {
            let message =
                format!("the size of directory {path} is {size}, but a later slot is named");
            self.warnings.push(Flaw::ruling(slot, message));
        }
        stale.iter().map(|slot| slot + FIRST_BLOCK).collect()
    }

    fn check_chain_length(&mut self, List { entry, index_blocks, data_blocks }: &List) -> Owned {
        let found = index_blocks.len();
        let enough = data_blocks.len().div_ceil(numbers_per_block(self.sector_size));
        let surplus = found.saturating_sub(enough + 1);
        if surplus > 0 && !entry.is_directory() {
            let message =
                format!("{} has {found} index blocks, where {enough} would do", entry.path);
            self.warnings.push(Flaw::ruling(entry.offset + FIRST_BLOCK, message));
        }
        Owned { blocks: (found + data_blocks.len()) as u64, surplus: surplus as u64 }
    }
}
