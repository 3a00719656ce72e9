//! The steps of the fallback that concern the superblock and the entries, and room for the others.

use super::super::layout::{self, Block, ENTRY_LEN, Slot};
use super::super::rules;
use super::super::store::Store;
use super::super::volume::Volume;
use super::Mendable;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::names::Namer;
use crate::volume::fs::{
    EditError, EntryId, Field, Grade, Mender, Obstacle, Problem, Scan, Touched, names,
};

impl<S: Mendable> Volume<S> {
    pub fn restore_superblock(&self, mender: &mut Mender<'_, '_>) {
        for problem in mender.wanted(&self.problems, &[&rules::SUPERBLOCK_LOST]) {
            mender.restore(problem, &self.restoration, "write a new superblock");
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
        let problems = mender.wanted(&self.problems, &[&rules::ACTIVE_COUNT]);
        if let Some(problem) = problems.first().filter(|_| !in_doubt) {
            let count = self.geometry.superblock(layout::ACTIVE_COUNT);
            mender.set(problem, Grade::Exact, count, self.active() as u64);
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

    /// Names the slot at `offset` in `directory`, which has lost only its name.
    pub fn give_name(
        &self,
        mender: &mut Mender<'_, '_>,
        problem: &Problem,
        directory: EntryId,
        namer: &mut Namer,
        offset: usize,
    ) {
        let slot = Slot::read(mender.image, offset);
        let name = namer.fresh(format!("#{}", slot.first()).as_bytes(), layout::NAME.width);
        mender.image.write(offset, &slot.named(&name).0);
        let path = self.catalog.path(directory).join(&name);
        let action = format_args!("call the entry that lost its name {path}");
        mender.record(problem, Grade::Lossy, action);
        mender.touched.push(Touched::New(path));
    }

    /// Clears stale slots, and the reserved bytes of every entry and the `others` that the scheme has.
    pub fn clear_unused_bytes(
        &self,
        mender: &mut Mender<'_, '_>,
        others: impl IntoIterator<Item = Field>,
    ) {
        let problems = mender.wanted(&self.problems, &[&rules::RESERVED_BYTES]);
        if !problems.is_empty() {
            let untidy = self.untidy_entries.iter().chain([&EntryId::ROOT]);
            let fields = untidy.map(|&id| layout::ENTRY_RESERVED.at(self.record(id).offset));
            fields.chain(others).for_each(|field| mender.image.zero(field.range()));
        }
        problems.iter().for_each(|it| mender.record(it, Grade::Exact, "clear the reserved bytes"));
        for (problem, id) in mender.wanted_entries(&self.problems, &[&rules::STALE_SLOT]) {
            self.stale_slots(id).iter().for_each(|&(_, at)| mender.image.zero(at..at + ENTRY_LEN));
            mender.record(problem, Grade::Inferred, "clear the stale slots");
        }
    }

    pub fn set_next_free(
        &self,
        mender: &mut Mender<'_, '_>,
        problem: &Problem,
        grade: Grade,
        to: Block,
    ) {
        mender.set(problem, grade, self.geometry.superblock(layout::NEXT_FREE), to.into());
    }

    /// How many more blocks can be allocated.
    pub fn room(&self, mender: &Mender<'_, '_>) -> usize {
        let end = self.geometry.end(mender.image.len().max(mender.leeway.grow_to));
        usize::from(self.free.len) + end.index().saturating_sub(self.limit.index())
    }

    /// Lengthens the image to `sectors`, as far as it may be. Returns whether it has that many.
    pub fn grow(&self, mender: &mut Mender<'_, '_>, sectors: usize) -> bool {
        let possible =
            sectors.min(self.geometry.sectors(mender.image.len().max(mender.leeway.grow_to)));
        mender.image.grow(possible * self.geometry.sector_len);
        possible == sectors
    }

    /// Runs `change`, which takes up to `blocks` new blocks. If it fails, nothing is changed.
    pub fn with_room<T>(
        &self,
        mender: &mut Mender<'_, '_>,
        blocks: usize,
        change: impl Fn(&mut Store<'_, '_, S>) -> Result<T, EditError>,
    ) -> Result<T, Obstacle> {
        if !S::can_allocate(self, mender.image) {
            return Err(Obstacle::UnsoundFreeList);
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
