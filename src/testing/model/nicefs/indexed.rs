//! Files and directories in the `indexed` revision, where a chain of index blocks lists the data.
//!
//! A list is read in two goes. The walk of the tree claims its index blocks and the data blocks that
//! the entry needs. A later number is a spare block only if nothing else owns it, so the rest of the
//! list is judged when the whole tree and the free list have been claimed.

use std::ops::Range;

use super::SLOT_BYTES;
use super::decode::{Entry, Owner, Stored, Walk};
use super::volume::{Block, FIRST_BLOCK, NULL, Volume};
use crate::base::tree::Kind;
use crate::testing::model::Flaw;
use crate::testing::model::bytes::first_nonzero;
use crate::testing::model::flaw::{Message, message};
use crate::testing::model::room::{Owned, Size};

/// The length of the list in one index block, which starts with a link.
pub(super) fn numbers_per_block(sector_size: usize) -> usize {
    sector_size / 2 - 1
}

/// The list of an entry whose index chain has been claimed.
#[derive(Clone, Copy)]
struct List<'a> {
    volume: Volume<'a>,
    entry: Entry,
}

impl List<'_> {
    /// The bytes of data that the entry's size stands for.
    fn bytes(self) -> usize {
        self.entry.size * if self.entry.is_directory() { SLOT_BYTES } else { 1 }
    }

    /// How many data blocks the entry needs.
    fn needed(self) -> usize {
        self.bytes().div_ceil(self.volume.sector_size)
    }

    /// Where the numbers after the first `skipped` are stored, in each index block.
    fn areas(self, mut skipped: usize) -> impl Iterator<Item = Range<usize>> {
        self.volume.chain(self.entry.pointer_field()).map(move |block| {
            let here = skipped.min(numbers_per_block(self.volume.sector_size));
            skipped -= here;
            self.volume.area(block, 2 + 2 * here)
        })
    }

    /// Where each number after the first `skipped` is stored.
    fn fields(self, skipped: usize) -> impl Iterator<Item = usize> {
        self.areas(skipped).flat_map(|area| area.step_by(2))
    }

    /// The data blocks that the entry needs, which have been claimed. Each is split where the size
    /// ends, into the part in use and the rest.
    fn data_areas(self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let mut left = self.bytes();
        self.fields(0).take(self.needed()).map(move |field| {
            let Range { start, end } = self.volume.area(self.volume.block_at(field), 0);
            let used = left.min(end - start);
            left -= used;
            (start..start + used, start + used..end)
        })
    }
}

impl Walk<'_> {
    pub(super) fn check_padding(&mut self, end_of_superblock: usize) {
        let length = 2 * self.volume.sector_size - end_of_superblock;
        if let Some(byte) = first_nonzero(self.volume.image, end_of_superblock, length) {
            self.warnings.push(Flaw::spec(byte, message!("the rest of sector 2 is not all 0")));
        }
    }

    pub(super) fn read_indexed_file(&mut self, file: Entry) -> Result<(), Flaw> {
        let list = List { volume: self.volume, entry: file };
        self.claim_needed_blocks(list, Size::Bytes(file.size as u64))?;
        let pieces = list.data_areas().map(|(used, _)| &list.volume.image[used]);
        self.entries.fill(file.id, Kind::File, file.mode, file.size, pieces)
    }

    /// Puts the offsets of the entries of `directory` into `slots`, which is empty.
    pub(super) fn indexed_slots(
        &mut self,
        directory: Entry,
        slots: &mut Vec<usize>,
    ) -> Result<(), Flaw> {
        let list = List { volume: self.volume, entry: directory };
        self.claim_needed_blocks(list, Size::Slots(directory.size as u64))?;
        list.data_areas().for_each(|(used, _)| slots.extend(list.volume.named_slots(used)));
        Ok(())
    }

    /// Claims the index chain of an entry, and the data blocks that it needs.
    fn claim_needed_blocks(&mut self, list: List, size: Size) -> Result<(), Flaw> {
        let (entry, needed) = (list.entry, list.needed());
        let index_blocks = self.claim_chain(Owner::Chain(entry.id), entry.pointer_field())?;
        let room = index_blocks * numbers_per_block(self.volume.sector_size);
        let falls_short = |walk: &Self, field, reason: Message| {
            let (path, size) = (walk.entries.path(entry.id), entry.size);
            let message = message!(
                "the size of {path} is {size}, which needs a list of length {needed}, but {reason}"
            );
            Err(Flaw::ruling(field, message))
        };
        if room < needed {
            let reason = message!("its index blocks have room for {room}");
            return falls_short(self, entry.size_field(), reason);
        }
        for (place, field) in list.fields(0).take(needed).enumerate() {
            if self.volume.block_at(field) == NULL {
                return falls_short(self, field, message!("number {place} of the list is 0"));
            }
            self.claim(Owner::List(entry.id), field)?;
        }
        self.stored.push(Stored { entry, size, owned: Owned::NONE });
        Ok(())
    }

    /// Judges what lies past the size of each entry, and notes all that each owns.
    pub(super) fn finish_lists(&mut self) -> Result<(), Flaw> {
        // The blocks that stray numbers and stale slots name, each with its entry.
        let mut mentions = Vec::new();
        for index in 0..self.stored.len() {
            let list = List { volume: self.volume, entry: self.stored[index].entry };
            let (spare, strays) = self.claim_spare_blocks(list);
            let stale = self.stale_slots(list, &spare).into_iter();
            for field in strays.into_iter().chain(stale.map(|slot| slot + FIRST_BLOCK)) {
                mentions.push((list.entry, self.volume.block_at(field)));
            }
            self.stored[index].owned = self.check_chain_length(list, spare.len());
        }
        let end_of_run = self.end_of_reserved_run();
        let has_leaked = |block| block >= end_of_run && self.is_unowned(block);
        if let Some((entry, block)) = mentions.into_iter().find(|&(_, block)| has_leaked(block)) {
            let path = self.entries.path(entry.id);
            let message = message!(
                "the size of {path} is {}, which leaves out block {}, so that it has leaked",
                entry.size,
                block.0
            );
            return Err(Flaw::ruling(entry.size_field(), message));
        }
        Ok(())
    }

    /// Gives the spare blocks of `list`, and where its stray numbers are stored.
    fn claim_spare_blocks(&mut self, list: List) -> (Vec<Block>, Vec<usize>) {
        let (List { volume, entry }, needed) = (list, list.needed());
        let is_set = |field: &usize| volume.block_at(*field) != NULL;
        let most_spare = if entry.is_directory() {
            usize::MAX
        } else {
            usize::from(entry.size % volume.sector_size == 0)
        };
        let (mut spare, mut strays) = (Vec::new(), Vec::new());
        for field in list.fields(needed).take(most_spare).take_while(is_set) {
            let block = volume.block_at(field);
            if !self.is_unowned(block) {
                strays.push(field);
                continue;
            }
            self.owners[block.0] = Some(Owner::List(entry.id));
            spare.push(block);
            if !entry.is_directory() {
                let path = self.entries.path(entry.id);
                let message = message!("{path} has the spare data block {}", block.0);
                self.warnings.push(Flaw::ruling(field, message));
            }
        }
        for area in list.areas(needed + spare.len() + strays.len()) {
            if first_nonzero(volume.image, area.start, area.len()).is_some() {
                strays.extend(area.step_by(2).filter(is_set));
            }
        }
        if let Some(&field) = strays.first() {
            let (path, number) = (self.entries.path(entry.id), volume.block_at(field).0);
            let message = message!("the list of {path} has the stray number {number}");
            self.warnings.push(Flaw::ruling(field, message));
        }
        (spare, strays)
    }

    /// The named slots of a directory that come after its size.
    fn stale_slots(&mut self, list: List, spare: &[Block]) -> Vec<usize> {
        let List { volume, entry } = list;
        if !entry.is_directory() {
            return Vec::new();
        }
        let rests = list.data_areas().map(|(_, rest)| rest);
        let areas = rests.chain(spare.iter().map(|&block| volume.area(block, 0)));
        let stale: Vec<usize> = areas.flat_map(|area| volume.named_slots(area)).collect();
        if let Some(&slot) = stale.first() {
            let (path, size) = (self.entries.path(entry.id), entry.size);
            let message =
                message!("the size of directory {path} is {size}, but a later slot is named");
            self.warnings.push(Flaw::ruling(slot, message));
        }
        stale
    }

    fn check_chain_length(&mut self, list: List, spare_blocks: usize) -> Owned {
        let (List { volume, entry }, data_blocks) = (list, list.needed() + spare_blocks);
        let found = volume.chain(entry.pointer_field()).count();
        let enough = data_blocks.div_ceil(numbers_per_block(volume.sector_size));
        let surplus = found.saturating_sub(enough + 1);
        if surplus > 0 && !entry.is_directory() {
            let path = self.entries.path(entry.id);
            let message = message!("{path} has {found} index blocks, where {enough} would do");
            self.warnings.push(Flaw::ruling(entry.pointer_field(), message));
        }
        Owned { blocks: (found + data_blocks) as u64, surplus: surplus as u64 }
    }
}
