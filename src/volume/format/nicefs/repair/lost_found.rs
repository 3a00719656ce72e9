//! Finds a home for leaked blocks: the free list, or an entry in /lost+found.

use super::super::layout::{self, Block, MAX_SIZE, Slot};
use super::super::leak::{Holds, Leak};
use super::super::rules;
use super::super::store::Store;
use super::super::volume::Volume;
use super::Mendable;
use crate::base::text::Count;
use crate::base::tree::TreePath;
use crate::volume::contents::join::Appraisal;
use crate::volume::fs::budgets::JOINING;
use crate::volume::fs::names::Namer;
use crate::volume::fs::{
    Clues, EditError, Effort, EntryId, Grade, LOST_AND_FOUND, Mender, Obstacle, Problem, Touched,
};

const READ_WRITE: u8 = 3;

/// An entry for something lost.
struct Foundling {
    slot: Slot,
    leak: Leak,
    /// If its size is a guess: an entry for a copy that keeps every byte, and those bytes.
    whole: Option<(Slot, Vec<u8>)>,
}

impl<S: Mendable> Volume<S> {
    /// The leaks that are to be repaired, each with its problem.
    fn wanted_leaks(
        &self,
        mender: &Mender<'_, '_>,
        wanted: impl Fn(Holds) -> bool,
    ) -> Vec<(&Problem, Leak)> {
        let problems = mender.wanted(&self.problems, &[&rules::LEAKED_BLOCK]);
        let leaks = if problems.is_empty() { Vec::new() } else { S::leaks(self, mender.image) };
        problems.into_iter().zip(leaks).filter(|(_, leak)| wanted(leak.holds)).collect()
    }

    /// A blank block that is counted as active may have been wiped, and a chain of them was a file.
    pub fn free_idle_leaks(&self, mender: &mut Mender<'_, '_>) {
        let were_idle = self.superblock.active <= self.active();
        let is_idle = |holds| {
            matches!(holds, Holds::Nothing | Holds::Freed) || holds == Holds::Zeros && were_idle
        };
        self.free_leaks(mender, is_idle, if were_idle { Grade::Exact } else { Grade::Inferred });
    }

    fn free_leaks(&self, mender: &mut Mender<'_, '_>, wanted: impl Fn(Holds) -> bool, best: Grade) {
        let (mut leaked, count) =
            (self.leaked_count(), self.geometry.superblock(layout::ACTIVE_COUNT));
        for (problem, Leak { holds, data, blocks, .. }) in self.wanted_leaks(mender, wanted) {
            let freed = self.with_room(mender, 0, |store| {
                data.iter().rev().for_each(|&block| store.push_free(block));
                Ok(())
            });
            if let Err(why) = freed {
                return mender.give_up(problem, why);
            }
            // They come off the count as far as the rest of the leaks cannot account for it.
            leaked -= blocks;
            let stored = count.get(mender.image) as usize;
            let counted = stored.saturating_sub(self.active() + leaked).min(blocks);
            count.store(mender.image, (stored - counted) as u64);

            let is_unknown = |&block: &Block| mender.unknown.touches(self.geometry.sector(block));
            let grade = if data.iter().any(is_unknown) { Grade::Lossy } else { best };
            let blocks =
                Count(blocks as u64, if holds == Holds::Freed { "block" } else { "blank block" });
            mender.record(problem, grade, format_args!("put {blocks} on the free list"));
        }
    }

    /// Directories go first, so that the faults inside them can be explained before the other
    /// leaks are taken for files.
    pub fn adopt_directories(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(mender, |holds| matches!(holds, Holds::Entries(_)));
    }

    pub fn adopt_files(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(mender, |holds| matches!(holds, Holds::File | Holds::Data | Holds::Zeros));
        if mender.steps.is_empty() {
            // Zeros are not worth keeping at the price of the room that data needs.
            self.free_leaks(mender, |holds| holds == Holds::Zeros, Grade::Lossy);
        }
    }

    /// Gives the `wanted` leaks entries in /lost+found.
    fn adopt(&self, mender: &mut Mender<'_, '_>, wanted: impl Fn(Holds) -> bool) {
        let leaks = self.wanted_leaks(mender, wanted);
        if leaks.is_empty() {
            return;
        }
        let parts: Vec<Vec<Leak>> =
            leaks.iter().map(|(_, leak)| self.parts(mender, leak)).collect();
        // Without room for the copies, files keep all their blocks.
        let mut attempt =
            |may_guess_sizes| self.try_to_adopt(mender, &leaks, &parts, may_guess_sizes);
        if let Err(why) = attempt(true).or_else(|_| attempt(false)) {
            leaks.iter().for_each(|(problem, _)| mender.give_up(problem, why));
        }
    }

    /// What gets one entry each. Loose blocks may make several files, and so does a long chain.
    fn parts(&self, mender: &Mender<'_, '_>, leak: &Leak) -> Vec<Leak> {
        let most = MAX_SIZE as usize / self.geometry.payload_len();
        match leak.holds {
            Holds::Entries(_) | Holds::File => vec![leak.clone()],
            holds if leak.is_loose() => {
                let effort = &Effort::new(JOINING);
                let clues = Clues::of_losses(mender.image, mender.unknown, mender.contents, effort);
                let files = self.joined(clues, &leak.data);
                let parts = files.iter().flat_map(|file| file.chunks(most));
                parts.map(|part| Leak::unlinked(holds, part.to_vec())).collect()
            }
            holds => leak.data.chunks(most).map(|part| Leak::chain(holds, part.to_vec())).collect(),
        }
    }

    /// A directory, or a file of the size that its contents show, or else of all its blocks.
    fn foundling(
        &self,
        mender: &Mender<'_, '_>,
        leak: &Leak,
        namer: &mut Namer,
        may_guess_size: bool,
    ) -> Foundling {
        let first = leak.linked.first().copied().unwrap_or_default();
        let mut fresh = |name: &str| namer.fresh(name.as_bytes(), layout::NAME.width);
        if leak.is_directory() {
            let (name, size) =
                (fresh(&format!("#{}", leak.first())), S::size_of(self, mender.image, leak));
            return Foundling {
                slot: Slot::directory(&name, size, first),
                leak: leak.clone(),
                whole: None,
            };
        }
        let own = leak.data.iter().take_while(|&&block| self.is_unowned(block)).count();
        let payloads = self.payloads(&leak.data[..own]);
        let appraisal = Appraisal::of(mender.contents, mender.image, &payloads);
        let held = leak.data.len() * self.geometry.payload_len();
        let is_whole = own == leak.data.len() && held <= MAX_SIZE as usize;
        let is_guess =
            is_whole && !appraisal.is_sure && may_guess_size && leak.holds != Holds::Zeros;
        let is_cut = is_whole && appraisal.is_sure || is_guess;
        let size = if is_cut { appraisal.size } else { held.min(MAX_SIZE as usize) };
        let [name, copy] = appraisal.names(leak.first());
        let slot = Slot::new(&fresh(&name), READ_WRITE, size as u32, first);
        let contents =
            || payloads.iter().flat_map(|it| &mender.image[it.clone()]).copied().collect();
        let whole =
            is_guess.then(|| (Slot::new(&fresh(&copy), READ_WRITE, 0, Block::NULL), contents()));
        Foundling { slot, leak: leak.clone(), whole }
    }

    fn try_to_adopt(
        &self,
        mender: &mut Mender<'_, '_>,
        leaks: &[(&Problem, Leak)],
        parts: &[Vec<Leak>],
        may_guess_sizes: bool,
    ) -> Result<(), Obstacle> {
        if !S::can_extend(self, EntryId::ROOT) {
            return Err(Obstacle::UnsoundRoot);
        }
        let is_home = |&id: &EntryId| {
            self.catalog.name(id).starts_with(LOST_AND_FOUND)
                && self.is_directory(id)
                && S::can_extend(self, id)
        };
        let home = self.catalog.children(EntryId::ROOT).find(is_home);
        let new_name =
            || Namer::of(&self.catalog, EntryId::ROOT).fresh(LOST_AND_FOUND, layout::NAME.width);
        let directory =
            home.map_or_else(|| TreePath::root().join(&new_name()), |id| self.catalog.path(id));
        let mut namer = home.map_or_else(Namer::default, |id| Namer::of(&self.catalog, id));
        let mut foundling = |part| self.foundling(mender, part, &mut namer, may_guess_sizes);
        let by_leak: Vec<Vec<Foundling>> =
            parts.iter().map(|parts| parts.iter().map(&mut foundling).collect()).collect();

        let all: Vec<&Foundling> = by_leak.iter().flatten().collect();
        self.with_room(mender, self.room_for(&all), |store| {
            if self.count_agrees() {
                store.count_active(leaks.iter().map(|(_, leak)| leak.blocks as i64).sum());
            }
            let offset = match home {
                Some(id) => self.record(id).offset,
                None => store.insert(
                    self.geometry.root_slot(),
                    Slot::directory(directory.name(), 0, Block::NULL),
                )?,
            };
            add_to_directory(store, offset, &all)
        })?;
        for ((problem, _), foundlings) in leaks.iter().zip(&by_leak) {
            foundlings.iter().for_each(|foundling| record(mender, problem, &directory, foundling));
        }
        Ok(())
    }

    /// The most blocks that `found` take: for their entries, indexes and copies, and for the home's entry.
    fn room_for(&self, found: &[&Foundling]) -> usize {
        let geometry = self.geometry;
        let with_index = |blocks: usize| blocks + geometry.indexes_for(blocks);
        let copies = found.iter().filter_map(|it| it.whole.as_ref());
        let entries = (found.len() + copies.clone().count()).div_ceil(geometry.slots_per_block());
        let indexes = found.iter().map(|it| geometry.indexes_for(it.leak.data.len()));
        let copies = copies.map(|(_, data)| with_index(data.len() / geometry.payload_len()));
        with_index(entries) + indexes.chain(copies).sum::<usize>() + with_index(1)
    }
}

fn add_to_directory<S: Mendable>(
    store: &mut Store<'_, '_, S>,
    offset: usize,
    found: &[&Foundling],
) -> Result<(), EditError> {
    let copies = || found.iter().filter_map(|it| it.whole.as_ref());
    let slots = || found.iter().map(|it| it.slot).chain(copies().map(|&(slot, _)| slot));
    let places = store.change_entries(offset, |entries| entries.extend(slots()))?;
    let (places, of_copies) = places[places.len() - slots().count()..].split_at(found.len());
    places.iter().zip(found).try_for_each(|(&place, it)| S::attach(store, place, &it.leak))?;
    let mut copies = of_copies.iter().zip(copies());
    copies.try_for_each(|(&place, (_, data))| store.rewrite_from(place, 0, data))
}

fn record(
    mender: &mut Mender<'_, '_>,
    problem: &Problem,
    directory: &TreePath,
    Foundling { slot, whole, .. }: &Foundling,
) {
    let path = |slot: &Slot| directory.join(slot.name(&mut Default::default()));
    let whole = whole.as_ref().map(|(copy, _)| path(copy));
    let size = match &whole {
        _ if slot.is_directory() => String::new(),
        Some(copy) => format!(", cut to a likely {} bytes, and uncut as {copy}", slot.size()),
        None => format!(", with {} bytes", slot.size()),
    };
    let action = format_args!("keep it without its name as {}{size}", path(slot));
    mender.record(problem, Grade::Lossy, action);
    mender.touched.extend([path(slot)].into_iter().chain(whole).map(Touched::New));
}

impl<S: Mendable> Store<'_, '_, S> {
    pub fn end_chain(&mut self, chain: &[Block]) {
        if let Some(&last) = chain.last() {
            self.point(self.geometry.next_pointer(last), Block::NULL);
        }
    }
}
