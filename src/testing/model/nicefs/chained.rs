//! Files and directories in the `counted` and `slotted` revisions, where each is a chain of blocks.

use std::ops::Range;

use super::decode::{Entry, Owner, Stored, Walk};
use super::volume::Volume;
use super::{BLOCK_HEADER_BYTES, Revision, SLOT_BYTES};
use crate::base::tree::Kind;
use crate::testing::model::Flaw;
use crate::testing::model::bytes::first_nonzero;
use crate::testing::model::flaw::{Message, message};
use crate::testing::model::room::{Owned, Size};

/// Where the data lies in each block of `entry`, whose chain has been claimed.
fn data_areas(volume: Volume, entry: Entry) -> impl Iterator<Item = Range<usize>> {
    volume.chain(entry.pointer_field()).map(move |block| volume.area(block, BLOCK_HEADER_BYTES))
}

impl Walk<'_> {
    /// Claims the blocks of `entry`, checks their headers and gives their number.
    fn claim_data_blocks(&mut self, entry: Entry) -> Result<usize, Flaw> {
        let volume = self.volume;
        let length = self.claim_chain(Owner::Chain(entry.id), entry.pointer_field())?;
        let reserved =
            |block| first_nonzero(volume.image, volume.start_of(block) + 2, BLOCK_HEADER_BYTES - 2);
        if let Some(byte) = volume.chain(entry.pointer_field()).find_map(reserved) {
            let path = self.entries.path(entry.id);
            let message = message!("the reserved bytes in a block of {path} are not all 0");
            self.warnings.push(Flaw::spec(byte, message));
        }
        Ok(length)
    }

    pub(super) fn read_chained_file(&mut self, file: Entry) -> Result<(), Flaw> {
        let (volume, size) = (self.volume, file.size);
        let per_block = volume.sector_size - BLOCK_HEADER_BYTES;
        let (found, needed) = (self.claim_data_blocks(file)?, size.div_ceil(per_block));
        if found != needed {
            let path = self.entries.path(file.id);
            let message = message!(
                "the size of {path} is {size}, which needs a chain of length {needed}, not {found}"
            );
            let flaw = Flaw::ruling(file.size_field(), message);
            if found != needed + 1 || size % per_block != 0 {
                return Err(flaw);
            }
            self.warnings.push(flaw);
        }
        self.stored.push(Stored {
            entry: file,
            size: Size::Bytes(size as u64),
            owned: Owned::NONE,
        });
        let pieces = data_areas(volume, file).map(|area| &volume.image[area]);
        self.entries.fill(file.id, Kind::File, file.mode, size, pieces)
    }

    /// Puts the offsets of the entries of `directory` into `slots`, which is empty.
    pub(super) fn chained_slots(
        &mut self,
        directory: Entry,
        slots: &mut Vec<usize>,
    ) -> Result<(), Flaw> {
        let (volume, size, field) = (self.volume, directory.size, directory.size_field());
        let per_block = (volume.sector_size - BLOCK_HEADER_BYTES) / SLOT_BYTES;
        let all_slots = self.claim_data_blocks(directory)? * per_block;
        let mismatch = |reason: Message| {
            let path = self.entries.path(directory.id);
            message!("the size of directory {path} is {size}, but {reason}")
        };
        if volume.revision == Revision::Slotted && size != 0 {
            return Err(Flaw::ruling(field, mismatch(message!("the slotted revision stores 0"))));
        }
        if size > all_slots {
            let reason = message!("its blocks have room for {all_slots} entries");
            return Err(Flaw::spec(field, mismatch(reason)));
        }
        data_areas(volume, directory).for_each(|area| slots.extend(volume.named_slots(area)));
        let named = slots.len();
        if volume.revision == Revision::Counted && size != named {
            let reason = message!("the number of its named slots is {named}");
            let flaw = Flaw::ruling(field, mismatch(reason));
            if size > named {
                return Err(flaw);
            }
            self.warnings.push(flaw);
            slots.truncate(size);
        }
        let size = Size::Slots(all_slots as u64);
        self.stored.push(Stored { entry: directory, size, owned: Owned::NONE });
        Ok(())
    }
}
