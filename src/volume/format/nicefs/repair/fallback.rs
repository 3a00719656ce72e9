//! The steps of the fallback that concern the superblock and the entries, and room for the others.

use super::super::layout::{self, ENTRY_LEN, Slot};
use super::super::rules;
use super::super::store::{Linkage, Store};
use super::super::volume::Volume;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{EditError, EntryId, Field, Grade, Mender, Scan, names};

impl<S: Linkage> Volume<S> {
    pub fn restore_superblock(&self, mender: &mut Mender<'_, '_>) {
        for problem in mender.wanted(&self.problems, &[&rules::SUPERBLOCK_LOST]) {
            self.restoration
                .iter()
                .for_each(|write| mender.image.write(write.offset, &write.bytes));
            mender.record(problem, Grade::Inferred, "write a new superblock");
        }
    }

    /// An erased slot is as empty as a zeroed one, though it reads as a directory.
    pub fn clear_erased_slots(&self, mender: &mut Mender<'_, '_>) {
        for (problem, id) in mender.wanted_entries(&self.problems, &[&rules::BLOCK_OUT_OF_RANGE]) {
            let slot = self.record(id).offset..self.record(id).offset + ENTRY_LEN;
            if id != EntryId::ROOT && is_blank(&mender.image[slot.clone()]) {
                mender.image.zero(slot);
                mender.touch(self.catalog[id].parent);
                mender.record(problem, Grade::Lossy, "clear the erased slot");
            }
        }
    }

    /// The count is evidence about lost blocks, so it stays until none is in doubt.
    pub fn recount(&self, mender: &mut Mender<'_, '_>) {
        let in_doubt = !mender.wanted(&self.problems, rules::OF_CHAINS).is_empty()
            || !mender.wanted(&self.problems, &[&rules::LEAKED_BLOCK]).is_empty();
        for problem in
            mender.wanted(&self.problems, &[&rules::ACTIVE_COUNT]).into_iter().filter(|_| !in_doubt)
        {
            mender.set(
                problem,
                Grade::Exact,
                self.geometry.superblock(layout::ACTIVE_COUNT),
                self.active() as u64,
            );
        }
    }

    pub fn rename(&self, mender: &mut Mender<'_, '_>)
    where
        Self: Scan,
    {
        let renamed =
            names::rename(self, mender, &[&rules::BAD_NAME, &rules::DUPLICATE_NAME], |name| {
                (name.to_vec(), layout::NAME.width)
            });
        for (id, name) in renamed {
            let offset = self.record(id).offset;
            mender.image.write(offset, &Slot::read(mender.image, offset).named(&name).0);
        }
    }

    /// Clears the reserved bytes of every entry, and the `others` that the scheme has.
    pub fn clear_reserved_bytes(
        &self,
        mender: &mut Mender<'_, '_>,
        others: impl IntoIterator<Item = Field>,
    ) {
        let problems = mender.wanted(&self.problems, &[&rules::RESERVED_BYTES]);
        if problems.is_empty() {
            return;
        }
        let untidy = self.untidy_entries.iter().chain([&EntryId::ROOT]);
        let fields = untidy.map(|&id| layout::ENTRY_RESERVED.at(self.record(id).offset));
        fields.chain(others).for_each(|field| mender.image.zero(field.range()));
        for problem in problems {
            mender.record(problem, Grade::Exact, "clear the reserved bytes");
        }
    }

    /// The sectors that the volume may come to have.
    pub fn most_sectors(&self, mender: &Mender<'_, '_>) -> usize {
        self.geometry.sectors(mender.image.len().max(mender.leeway.grow_to))
    }

    /// Lengthens the image to `sectors`, as far as it may be. Returns whether it has that many.
    pub fn grow(&self, mender: &mut Mender<'_, '_>, sectors: usize) -> bool {
        let possible = sectors.min(self.most_sectors(mender));
        mender.image.grow(possible * self.geometry.sector_len);
        possible == sectors
    }

    /// Runs `change`, which takes up to `blocks` new blocks. If it fails, nothing is changed.
    pub fn with_room<T>(
        &self,
        mender: &mut Mender<'_, '_>,
        blocks: usize,
        change: impl Fn(&mut Store<'_, '_, S>) -> Result<T, EditError>,
    ) -> Result<T, &'static str> {
        if !S::can_allocate(self, mender.image) {
            return Err("the repair needs a sound free list and nextFreeBlock");
        }
        let before = mender.image.mark();
        let attempt = |mender: &mut Mender<'_, '_>| {
            let result = change(&mut self.store(mender.image));
            result.inspect_err(|_| mender.image.roll_back(before)).map_err(|_| mender.no_room())
        };
        attempt(mender).or_else(|_| {
            self.grow(mender, self.geometry.sectors(mender.image.len()) + blocks);
            attempt(mender)
        })
    }
}
