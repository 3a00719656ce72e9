//! The fallback: cuts and copies that make every entry sound.

use foldhash::{HashMap, HashSet};

use super::super::layout::{FIRST, NUMBER};
use super::super::read::Volume;
use crate::volume::format::nicefs::layout::{self, Block, FIXED_SECTORS, MAX_SIZE, Slot};
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::names::Namer;
use crate::volume::fs::{EntryId, Grade, Mender, Problem};

const CLEAR_STRAYS: &str = "clear the numbers past those that it needs";

impl Volume {
    /// Evidence is used up as this goes, so the order matters: bounds, lists, sizes, and only then
    /// what is left without an owner.
    pub(super) fn take_next_step(&self, mender: &mut Mender<'_, '_>) {
        let stages = [
            Self::restore_superblock,
            Self::mend_bounds,
            Self::end_free_list,
            Self::clear_erased_slots,
            Self::cut_lists,
            Self::copy_shared_blocks,
            Self::raise_sizes,
            Self::name_nameless_entries,
            Self::free_idle_leaks,
            Self::recount,
            Self::rename,
            Self::adopt_directories,
            Self::adopt_files,
            Self::tidy,
        ];
        mender.first_of(self, &stages);
    }

    /// All that the image's end has cut off goes in one step, before a new block can get its number.
    fn mend_bounds(&self, mender: &mut Mender<'_, '_>) {
        let rules = [&rules::TRUNCATED, &rules::NEXT_FREE_OUT_OF_RANGE];
        let Some(&problem) = mender.wanted(&self.problems, &rules).first() else { return };
        if self.image_end < FIRST && !self.grow(mender, FIXED_SECTORS) {
            return mender.give_up(problem, mender.no_room());
        }
        let (bytes, contested) = (&**mender.image, self.contested(mender.image));
        let cut =
            self.catalog.ids().filter(|&id| self.reaches_past_the_end(bytes, Owner::Entry(id)));
        let plans: Vec<_> = cut.map(|id| self.relisting(bytes, id, &contested, false)).collect();
        // Blocks that were written may still be needed, though nothing leads to them now.
        let is_written = |&block: &Block| !is_blank(self.shapes(bytes).sector(block));
        let written = self.legal_blocks().rfind(is_written).filter(|_| !self.count_agrees());
        let next_free = self.top().max(written.map_or(FIRST, Block::after));
        let grade =
            if plans.is_empty() && self.count_agrees() { Grade::Exact } else { Grade::Inferred };
        self.set_next_free(mender, problem, grade, next_free);
        if !plans.is_empty() && self.leaked_count() == 0 {
            self.geometry.superblock(layout::ACTIVE_COUNT).store(mender.image, self.used as u64);
        }
        if self.free.end != End::Null {
            self.last_link(Owner::FreeList).store(mender.image, Block::NULL.into());
        }
        plans.into_iter().for_each(|plan| self.relist(mender, problem, plan));
    }

    fn end_free_list(&self, mender: &mut Mender<'_, '_>) {
        let problems = mender.wanted(&self.problems, rules::OF_CHAINS);
        if let Some(problem) = problems.into_iter().find(|problem| problem.entry.is_none()) {
            let link = self.last_link(Owner::FreeList);
            link.store(mender.image, Block::NULL.into());
            let action = format_args!("set {} to 0", self.describe_pointer(Owner::FreeList, link));
            mender.record(problem, Grade::Exact, action);
        }
    }

    /// Each entry whose blocks are not sound, with the first of its problems.
    fn broken_entries(&self, mender: &Mender<'_, '_>) -> Vec<(&Problem, EntryId)> {
        let mut seen = HashSet::default();
        let mut broken = mender.wanted_entries(&self.problems, rules::OF_CHAINS);
        broken.retain(|&(_, id)| !self.is_sound(id) && seen.insert(id));
        broken
    }

    /// This goes before any copying, since a block that one entry gives up may be another's own.
    fn cut_lists(&self, mender: &mut Mender<'_, '_>) {
        let (bytes, contested) = (&**mender.image, self.contested(mender.image));
        let mut broken = self.broken_entries(mender);
        broken.retain(|&(_, id)| !self.needs_copies(bytes, id));
        let plan = |(problem, id)| (problem, self.relisting(bytes, id, &contested, false));
        let plans: Vec<_> = broken.into_iter().map(plan).collect();
        plans.into_iter().for_each(|(problem, plan)| self.relist(mender, problem, plan));
    }

    fn copy_shared_blocks(&self, mender: &mut Mender<'_, '_>) {
        let contested = self.contested(mender.image);
        let mut room = self.room(mender);
        let mut plans = Vec::new();
        for (problem, id) in self.broken_entries(mender) {
            let own =
                self.numbers(mender.image, id).take(self.needed(id)).filter(|&it| self.owns(it));
            let wanted = self.needed(id) - own.count();
            let has_gaps = self.bad_numbers(mender.image, id).any(|it| !self.is_legal(it.target));
            if mender.leeway.reading_only && !has_gaps || !self.needs_copies(mender.image, id) {
                continue;
            }
            if wanted > room {
                mender.give_up(problem, mender.no_room());
                continue;
            }
            room -= wanted;
            plans.push((problem, self.relisting(mender.image, id, &contested, true)));
        }
        plans.into_iter().for_each(|(problem, plan)| self.relist(mender, problem, plan));
    }

    /// Takes in the blocks and the slots past a size that lead to something lost.
    fn raise_sizes(&self, mender: &mut Mender<'_, '_>) {
        let rules = [&rules::CHAIN_LENGTH, &rules::DIRECTORY_SIZE];
        let mut seen = HashSet::default();
        for (problem, id) in mender.wanted_entries(&self.problems, &rules) {
            if !self.is_sound(id) || !seen.insert(id) {
                continue;
            }
            mender.touch(id);
            if let Some(size) = self.size_that_loses_nothing(mender.image, id) {
                mender.set(problem, Grade::Inferred, self.size_field(id), size.into());
                continue;
            }
            let strays: Vec<_> = self.strays(mender.image, id).collect();
            strays.iter().for_each(|it| mender.image.zero(NUMBER.at(it.offset).range()));
            mender.record(problem, Grade::Inferred, CLEAR_STRAYS);
        }
    }

    /// The size that takes in the lost blocks which directly follow in the list, or else the stale slots.
    fn size_that_loses_nothing(&self, bytes: &[u8], id: EntryId) -> Option<u32> {
        let (geometry, size) = (self.geometry, self.record(id).size as usize);
        let mut seen = HashSet::default();
        let numbers = self
            .numbers(bytes, id)
            .take_while(|&it| self.owns(it) || self.is_leaked(it.target) && seen.insert(it.target));
        let blocks: Vec<Block> = numbers.map(|number| number.target).collect();
        let held = if self.is_directory(id) {
            let slots = blocks.iter().flat_map(|&block| self.shapes(bytes).slots(block));
            let leads_to_a_leak =
                |(_, slot): &(usize, Slot)| slot.is_named() && self.is_leaked(slot.first());
            (1..).zip(slots).filter(leads_to_a_leak).last()?.0
        } else {
            blocks.iter().rposition(|&block| self.is_leaked(block))? * geometry.sector_len
                + geometry.sector_len
        };
        let held = held.min(MAX_SIZE as usize);
        (held > size).then_some(held as u32)
    }

    /// A null slot that leads to a lost index of just its size has only lost its name.
    fn name_nameless_entries(&self, mender: &mut Mender<'_, '_>) {
        let problems = mender.wanted(&self.problems, &[&rules::LEAKED_BLOCK]);
        let mut by_start: HashMap<usize, &Problem> =
            problems.iter().map(|&it| (it.range.start, it)).collect();
        let directories =
            self.catalog.ids().filter(|&id| self.is_directory(id) && self.is_sound(id));
        for id in directories.filter(|_| !problems.is_empty()) {
            let (bytes, size) = (&**mender.image, self.record(id).size as usize);
            let blocks = self.numbers(bytes, id).take(self.needed(id));
            let places = blocks.flat_map(|it| self.geometry.slots(it.target)).take(size);
            let with_its_problem = |offset: usize| {
                let slot = Some(Slot::read(bytes, offset))
                    .filter(|it| !it.is_named() && self.shapes(bytes).bears_out(it))?;
                Some((offset, by_start.remove(&self.geometry.sector(slot.first()).start)?))
            };
            let nameless: Vec<(usize, &Problem)> = places.filter_map(with_its_problem).collect();
            let mut namer = None;
            for (offset, problem) in nameless {
                let namer = namer.get_or_insert_with(|| Namer::of(&self.catalog, id));
                self.give_name(mender, problem, id, namer, offset);
            }
        }
    }

    /// Warnings, for a strict check. They wait while anything worse is left.
    fn tidy(&self, mender: &mut Mender<'_, '_>) {
        if mender.has_errors(&self.problems) {
            return;
        }
        self.clear_unused_bytes(mender, [self.geometry.superblock_padding(mender.image.len())]);
        for (problem, id) in
            mender.wanted_entries(&self.problems, &[&rules::SPARE_BLOCK, &rules::STRAY_POINTER])
        {
            let (grade, action) = match problem.rule == &rules::SPARE_BLOCK {
                true => (Grade::Exact, "free the spare blocks"),
                false => (Grade::Inferred, CLEAR_STRAYS),
            };
            let (offset, needed) = (self.record(id).offset, self.needed(id));
            match self.with_room(mender, 0, |store| store.resize(offset, needed)) {
                Ok(_) => mender.record(problem, grade, action),
                Err(why) => mender.give_up(problem, why),
            }
        }
    }
}
