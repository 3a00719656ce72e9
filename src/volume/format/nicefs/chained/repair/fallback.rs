//! The fallback: cuts and copies that make every chain sound.

use super::super::read::Volume;
use crate::base::text::{ByteRanges, Count};
use crate::volume::format::nicefs::layout::{self, Block, FIXED_SECTORS, MAX_SIZE, Revision, Slot};
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::{End, Owner, Record};
use crate::volume::fs::names::Namer;
use crate::volume::fs::{EntryId, Grade, Mender, Problem, Scan};

impl Volume {
    /// Evidence is used up as this goes, so the order matters: bounds, chains, sizes, and only
    /// then what is left without an owner.
    pub(super) fn take_next_step(&self, mender: &mut Mender<'_, '_>) {
        let stages = [
            Self::restore_superblock,
            Self::mend_bounds,
            Self::raise_next_free,
            Self::end_free_list,
            Self::clear_erased_slots,
            Self::cut_chains,
            Self::copy_shared_blocks,
            Self::name_nameless_entries,
            Self::mend_sizes,
            Self::free_idle_leaks,
            Self::recount,
            Self::rename,
            Self::adopt_directories,
            Self::adopt_files,
            Self::tidy,
        ];
        mender.first_of(self, &stages);
    }

    /// Blocks that were written and are pointed to belong to the volume, whatever nextFreeBlock says.
    fn raise_next_free(&self, mender: &mut Mender<'_, '_>) {
        let mut beyond =
            self.broken_chains(mender).filter(|&(_, owner)| self.leads_beyond(mender.image, owner));
        if let Some((problem, _)) = beyond.next()
            && let Some(top) = self.unbounded_top(mender.image)
            && top > self.limit
        {
            self.set_next_free(mender, problem, Grade::Inferred, top);
        }
    }

    fn mend_bounds(&self, mender: &mut Mender<'_, '_>) {
        for problem in
            mender.wanted(&self.problems, &[&rules::TRUNCATED, &rules::NEXT_FREE_OUT_OF_RANGE])
        {
            if self.image_end < Block::FIRST && !self.grow(mender, FIXED_SECTORS) {
                return mender.give_up(problem, mender.no_room());
            }
            // Blocks that were written may still be needed, though nothing leads to them now.
            let next_free =
                if self.count_agrees() { self.top() } else { self.written_top(mender.image) };
            let cut: Vec<Owner> = self.owners().filter(|&owner| self.is_cut_off(owner)).collect();
            let grade =
                cut.iter().map(|&owner| self.cut(mender, owner)).max().unwrap_or(Grade::Exact);
            self.set_next_free(mender, problem, grade, next_free);
            if !cut.is_empty() {
                let chains = Count(cut.len() as u64, "chain");
                mender.record(problem, grade, format_args!("end {chains} where the image ends"));
            }
        }
    }

    /// The problems at the ends of chains, with their owners.
    fn broken_chains<'a>(
        &'a self,
        mender: &Mender<'_, '_>,
    ) -> impl Iterator<Item = (&'a Problem, Owner)> + use<'a> {
        let problems = mender.wanted(&self.problems, &rules::OF_CHAINS[..rules::OF_CHAIN_ENDS]);
        problems
            .into_iter()
            .map(|problem| (problem, problem.entry.map_or(Owner::FreeList, Owner::Entry)))
    }

    fn end_free_list(&self, mender: &mut Mender<'_, '_>) {
        if let Some((problem, owner)) =
            self.broken_chains(mender).find(|&(_, owner)| owner == Owner::FreeList)
        {
            let grade = self.cut(mender, owner);
            mender.record(problem, grade, self.describe_ending(owner, self.free.last));
        }
    }

    fn cut_chains(&self, mender: &mut Mender<'_, '_>) {
        for (problem, owner) in
            self.broken_chains(mender).filter(|&(_, owner)| self.needs_copy(owner).is_none())
        {
            let grade = self.cut(mender, owner);
            let ending = self.describe_ending(owner, self.chain(owner).last);
            let loss = owner.entry().map_or(String::new(), |id| self.describe_loss(id));
            mender.record(problem, grade, format_args!("{ending}{loss}"));
        }
    }

    /// What an entry loses if it keeps only its own blocks, as the end of a sentence.
    fn describe_loss(&self, id: EntryId) -> String {
        let lost = self.size_held(id) as usize..self.record(id).size as usize;
        match self.is_directory(id) {
            _ if lost.is_empty() => String::new(),
            true => format!(", without {}", Count(lost.len() as u64, "entry")),
            false => format!(", without {}", ByteRanges(&[lost])),
        }
    }

    /// Where a directory lacks one entry, a slot that leads to lost blocks has only lost its name.
    pub fn nameless_slot(&self, bytes: &[u8], id: EntryId) -> Option<usize> {
        let lacks_one = self.is_directory(id)
            && self.scheme.revision == Revision::Counted
            && self.record(id).size == self.size_held(id) + 1;
        let blocks = self.blocks(Owner::Entry(id)).take_while(|_| lacks_one);
        blocks.flat_map(|block| self.geometry.slots(block)).find(|&offset| {
            let slot = Slot::read(bytes, offset);
            !slot.is_named() && self.is_leaked(slot.first()) && !self.is_absurd(&slot)
        })
    }

    fn name_nameless_entries(&self, mender: &mut Mender<'_, '_>) {
        for (problem, id) in mender.wanted_entries(&self.problems, &[&rules::DIRECTORY_SIZE]) {
            if let Some(offset) = self.nameless_slot(mender.image, id) {
                self.give_name(mender, problem, id, &mut Namer::of(&self.catalog, id), offset);
            }
        }
    }

    /// Ends a chain with its last own block, and fits the size to what is left.
    fn cut(&self, mender: &mut Mender<'_, '_>, owner: Owner) -> Grade {
        self.last_pointer(owner).store(mender.image, Block::NULL.into());
        let Owner::Entry(id) = owner else { return Grade::Exact };
        let size = self.record(id).size;
        let left = size.min(self.size_held(id));
        self.size_field(id).store(mender.image, left.into());
        mender.touch(id);
        if left < size || self.is_directory(id) { Grade::Lossy } else { Grade::Inferred }
    }

    /// The size that an entry's own blocks can account for.
    fn size_held(&self, id: EntryId) -> u32 {
        match self.is_directory(id) {
            true => self.scheme.revision.directory_size(self.catalog.children(id).len()),
            false => u32::from(self.record(id).chain.len) * self.geometry.payload_len() as u32,
        }
    }

    /// The file, if `owner` is one whose contents go on in another owner's blocks.
    fn needs_copy(&self, owner: Owner) -> Option<EntryId> {
        let shared = matches!(self.chain(owner).end, End::Shared(_));
        owner.entry().filter(|&id| {
            shared && !self.is_directory(id) && self.size_held(id) < self.record(id).size
        })
    }

    fn copy_shared_blocks(&self, mender: &mut Mender<'_, '_>) {
        if mender.leeway.reading_only {
            return;
        }
        let mut room = self.room(mender);
        for (problem, owner) in self.broken_chains(mender) {
            let Some(id) = self.needs_copy(owner) else { continue };
            let (record, kept) = (self.record(id), self.size_held(id) as usize);
            let needed = self.geometry.blocks_for_size(record.size) - usize::from(record.chain.len);
            if needed > room {
                mender.give_up(problem, mender.no_room());
                continue;
            }
            let extents = self.extents(mender.image, id).into_iter().skip(record.chain.len.into());
            let rest: Vec<u8> = extents.flat_map(|extent| &mender.image[extent]).copied().collect();
            let copied = self.with_room(mender, needed, |store| {
                store.point(self.last_pointer(owner), Block::NULL);
                store.rewrite_from(record.offset, kept, &rest)
            });
            if let Err(why) = copied {
                mender.give_up(problem, why);
                continue;
            }
            room -= needed;
            let whole = kept + rest.len() == record.size as usize;
            let action =
                format_args!("give {} its own copy of the shared blocks", self.describe(owner));
            mender.record(problem, if whole { Grade::Inferred } else { Grade::Lossy }, action);
            mender.touch(id);
            if let End::Shared(block) = record.chain.end
                && let Some(Owner::Entry(other)) = self.owner(block)
            {
                mender.touch(other);
            }
        }
    }

    fn mend_sizes(&self, mender: &mut Mender<'_, '_>) {
        for (problem, id) in
            mender.wanted_entries(&self.problems, &[&rules::CHAIN_LENGTH, &rules::DIRECTORY_SIZE])
        {
            let (size, held) = (self.record(id).size, self.size_held(id));
            mender.touch(id);
            if held > MAX_SIZE {
                let (owner, needed) = (Owner::Entry(id), self.geometry.blocks_for_size(size));
                let last = self.blocks(owner).take(needed).last().unwrap_or_default();
                self.pointer_after(owner, last).store(mender.image, Block::NULL.into());
                mender.record(problem, Grade::Inferred, self.describe_ending(owner, last));
            } else {
                let new = held + self.stale_slots(id).len() as u32;
                let (new, loss) = (new.min(MAX_SIZE), self.describe_loss(id));
                self.size_field(id).store(mender.image, new.into());
                let grade = if new < size { Grade::Lossy } else { Grade::Inferred };
                mender.record(problem, grade, format_args!("set fileSize to {new}{loss}"));
            }
        }
    }

    /// Warnings, for a strict check. They wait while anything worse is left.
    fn tidy(&self, mender: &mut Mender<'_, '_>) {
        if mender.has_errors(&self.problems) {
            return;
        }
        let is_in_use = |&&block: &&Block| self.owner(block).and_then(Owner::entry).is_some();
        let header = |&block| layout::BLOCK_RESERVED.at(self.geometry.sector(block).start);
        let untidy = self.scheme.untidy_blocks.iter().filter(is_in_use);
        self.clear_unused_bytes(mender, untidy.map(header));
        for (problem, id) in mender.wanted_entries(&self.problems, &[&rules::SPARE_BLOCK]) {
            let Record { offset, size, chain } = *self.record(id);
            let (needed, action) =
                (self.geometry.blocks_for_size(size), format!("free block {}", chain.last));
            match self.with_room(mender, 0, |store| store.resize(offset, needed)) {
                Ok(_) => mender.record(problem, Grade::Exact, action),
                Err(why) => mender.give_up(problem, why),
            }
        }
    }
}
