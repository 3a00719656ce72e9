//! Files and directories in the `counted` and `slotted` revisions, where each is a chain of blocks.

use super::decode::{Entry, FIRST_BLOCK, Owner, SIZE_AND_MODE, Walk};
use super::{BLOCK_HEADER_BYTES, Revision, SLOT_BYTES};
use crate::model::Flaw;
use crate::model::bytes::first_nonzero;
use crate::model::room::Holding;

impl Walk<'_> {
    /// Where the data of each block of `entry` starts.
    fn data_areas(&mut self, entry: &Entry) -> Result<Vec<usize>, Flaw> {
        let blocks = self.chain(Owner::Chain(entry.path.clone()), entry.offset + FIRST_BLOCK)?;
        let starts: Vec<usize> = blocks.iter().map(|&block| self.start_of(block)).collect();
        let reserved = |start: &usize| first_nonzero(self.image, start + 2, BLOCK_HEADER_BYTES - 2);
        if let Some(byte) = starts.iter().find_map(reserved) {
            let message = format!("the reserved bytes in a block of {} are not all 0", entry.path);
            self.warnings.push(Flaw::spec(byte, message));
        }
        Ok(starts.iter().map(|start| start + BLOCK_HEADER_BYTES).collect())
    }

    pub(super) fn chained_contents(&mut self, file: &Entry) -> Result<Vec<u8>, Flaw> {
        let Entry { path, size, .. } = file;
        let areas = self.data_areas(file)?;
        let per_block = self.sector_size - BLOCK_HEADER_BYTES;
        let (found, needed) = (areas.len(), size.div_ceil(per_block));
        if found != needed {
            let message = format!(
                "the size of {path} is {size}, which needs a chain of length {needed}, not {found}"
            );
            let flaw = Flaw::ruling(file.offset + SIZE_AND_MODE, message);
            if found != needed + 1 || size % per_block != 0 {
                return Err(flaw);
            }
            self.warnings.push(flaw);
        }
        self.holdings.insert(path.clone(), Holding::Bytes(*size as u64));
        let pieces: Vec<&[u8]> = areas.iter().map(|&at| &self.image[at..at + per_block]).collect();
        let mut contents = pieces.concat();
        contents.truncate(*size);
        Ok(contents)
    }

    /// The offsets of the slots that are the entries of `directory`.
    pub(super) fn chained_slots(&mut self, directory: &Entry) -> Result<Vec<usize>, Flaw> {
        let Entry { path, size, .. } = directory;
        let per_block = self.sector_size - BLOCK_HEADER_BYTES;
        let areas = self.data_areas(directory)?.into_iter();
        let mut slots: Vec<usize> =
            areas.flat_map(|area| (area..area + per_block).step_by(SLOT_BYTES)).collect();
        let all_slots = slots.len();
        self.holdings.insert(path.clone(), Holding::Slots(all_slots as u64));
        slots.retain(|&slot| self.is_named(slot));

        let field = directory.offset + SIZE_AND_MODE;
        let mismatch = |but: String| format!("the size of directory {path} is {size}, but {but}");
        let named = || mismatch(format!("the number of its named slots is {}", slots.len()));
        match self.revision {
            Revision::Slotted if *size != 0 => {
                return Err(Flaw::ruling(field, mismatch("the slotted revision stores 0".into())));
            }
            Revision::Counted if *size > all_slots => {
                let message = mismatch(format!("its blocks have room for {all_slots} entries"));
                return Err(Flaw::spec(field, message));
            }
            Revision::Counted if *size > slots.len() => return Err(Flaw::ruling(field, named())),
            Revision::Counted if *size < slots.len() => {
                self.warnings.push(Flaw::ruling(field, named()));
                slots.truncate(*size);
            }
            _ => {}
        }
        Ok(slots)
    }
}
