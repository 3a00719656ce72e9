//! Finds a home for leaked blocks: the free list if they were on it or are blank, and /lost+found otherwise.

use super::super::super::layout::{self, Block, DIRECTORY, MAX_SIZE, PERMISSIONS, Slot};
use super::super::super::rules;
use super::super::leaks::{Holds, Leak};
use super::super::read::Volume;
use super::super::store::IndexedStore;
use crate::fs::names::Namer;
use crate::fs::{
    EditError, Effort, EntryId, Evidence, Grade, LOST_AND_FOUND, Mender, Problem, Touched,
};
use crate::repair::content::join::{self, Appraisal};
use crate::text::Count;
use crate::tree::TreePath;

const READ_WRITE: u8 = 3;
/// The effort for joining loose blocks, which covers a whole volume of them.
const JOINING_EFFORT: u64 = 1 << 27;

/// An entry for something lost.
struct Foundling {
    slot: Slot,
    /// The last of its index blocks, if it has any; otherwise `data` needs some.
    last_index: Option<Block>,
    data: Vec<Block>,
    /// If its size is a guess: an entry for a copy that keeps every byte, and those bytes.
    whole: Option<(Slot, Vec<u8>)>,
}

impl Volume {
    /// The leaks that are to be repaired, each with its problem.
    fn wanted_leaks(
        &self,
        mender: &Mender<'_, '_>,
        wanted: impl Fn(Holds) -> bool,
    ) -> Vec<(&Problem, Leak)> {
        let problems = mender.wanted(&self.problems, &[&rules::LEAKED_BLOCK]);
        let leaks = if problems.is_empty() { Vec::new() } else { self.leaks(mender.image) };
        problems.into_iter().zip(leaks).filter(|(_, leak)| wanted(leak.holds)).collect()
    }

    pub(super) fn free_leaks(&self, mender: &mut Mender<'_, '_>) {
        let mut leaked = self.leaked_count();
        for (problem, leak) in
            self.wanted_leaks(mender, |holds| matches!(holds, Holds::Freed | Holds::Nothing))
        {
            let freed = self.with_room(mender, 0, |store| {
                leak.data.iter().rev().for_each(|&block| store.push_free(block));
                Ok(())
            });
            if let Err(why) = freed {
                return mender.give_up(problem, why);
            }
            leaked -= leak.blocks;
            let count = self.geometry.superblock(layout::ACTIVE_COUNT);
            let counted = (count.get(mender.image) as usize)
                .saturating_sub(self.used + leaked)
                .min(leak.blocks);
            count.store(mender.image, count.get(mender.image) - counted as u64);
            // A blank block that was in use may have been wiped.
            let is_unknown = |&block: &Block| mender.unknown.touches(self.geometry.sector(block));
            let grade = match self.superblock.active <= self.used {
                _ if leak.data.iter().any(is_unknown) => Grade::Lossy,
                true => Grade::Exact,
                false => Grade::Inferred,
            };
            let blocks = Count(
                leak.blocks as u64,
                if leak.holds == Holds::Freed { "block" } else { "blank block" },
            );
            mender.record(problem, grade, format_args!("put {blocks} on the free list"));
        }
    }

    /// Directories go first, so that the faults inside them can be explained before the loose
    /// blocks are taken for files.
    pub(super) fn adopt_directories(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(mender, self.wanted_leaks(mender, |holds| matches!(holds, Holds::Entries(_))));
    }

    pub(super) fn adopt_files(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(
            mender,
            self.wanted_leaks(mender, |holds| matches!(holds, Holds::File | Holds::Data)),
        );
    }

    fn adopt(&self, mender: &mut Mender<'_, '_>, leaks: Vec<(&Problem, Leak)>) {
        if leaks.is_empty() {
            return;
        }
        // Without room for the copies, files keep all their blocks.
        let result = self
            .adopt_into(mender, &leaks, true)
            .or_else(|_| self.adopt_into(mender, &leaks, false));
        if let Err(why) = result {
            leaks.iter().for_each(|(problem, _)| mender.give_up(problem, why));
        }
    }

    fn adopt_into(
        &self,
        mender: &mut Mender<'_, '_>,
        leaks: &[(&Problem, Leak)],
        may_guess_sizes: bool,
    ) -> Result<(), &'static str> {
        if !self.is_sound(EntryId::ROOT) {
            return Err("the repair needs a sound root directory");
        }
        let is_home = |&id: &EntryId| {
            self.catalog.name(id).starts_with(LOST_AND_FOUND)
                && self.is_directory(id)
                && self.is_sound(id)
        };
        let home = self.catalog.children(EntryId::ROOT).find(is_home);
        let new_name =
            || Namer::of(&self.catalog, EntryId::ROOT).fresh(LOST_AND_FOUND, layout::NAME.width);
        let directory =
            home.map_or_else(|| TreePath::root().join(&new_name()), |id| self.catalog.path(id));
        let mut namer = home.map_or_else(Namer::default, |id| Namer::of(&self.catalog, id));
        let found: Vec<Vec<Foundling>> = leaks
            .iter()
            .map(|(_, leak)| self.entries_for(mender, leak, &mut namer, may_guess_sizes))
            .collect();

        let all = || found.iter().flatten();
        let copies = || all().filter_map(|it| it.whole.as_ref());
        let with_index = |blocks: usize| blocks + self.geometry.indexes_for(blocks);
        let room = with_index(
            (all().count() + copies().count()).div_ceil(self.geometry.slots_per_block()),
        ) + all().map(|it| self.geometry.indexes_for(it.data.len())).sum::<usize>()
            + copies()
                .map(|(_, data)| with_index(data.len() / self.geometry.sector_len))
                .sum::<usize>()
            + with_index(1);
        self.with_room(mender, room, |store| {
            if self.count_agrees() {
                store.count_active(leaks.iter().map(|(_, leak)| leak.blocks as i64).sum());
            }
            let new_home = Slot::new(directory.name(), DIRECTORY | PERMISSIONS, 0, Block::NULL);
            let offset = match home {
                Some(id) => self.record(id).offset,
                None => store.insert(self.geometry.root_slot(), new_home)?,
            };
            self.store_foundlings(store, offset, &Vec::from_iter(all()))
        })?;
        let path = |slot: &Slot| directory.join(slot.name(&mut Default::default()));
        for ((problem, _), entries) in leaks.iter().zip(&found) {
            for Foundling { slot, whole, .. } in entries {
                let whole = whole.as_ref().map(|(copy, _)| path(copy));
                let size = match &whole {
                    _ if slot.is_directory() => String::new(),
                    Some(copy) => {
                        format!(", cut to a likely {} bytes, and uncut as {copy}", slot.size())
                    }
                    None => format!(", with {} bytes", slot.size()),
                };
                mender.record(
                    problem,
                    Grade::Lossy,
                    format_args!("keep it without its name as {}{size}", path(slot)),
                );
                mender.touched.extend([path(slot)].into_iter().chain(whole).map(Touched::New));
            }
        }
        Ok(())
    }

    /// Adds `found` to the directory at `offset`.
    fn store_foundlings(
        &self,
        store: &mut IndexedStore<'_, '_, '_>,
        offset: usize,
        found: &[&Foundling],
    ) -> Result<(), EditError> {
        let copies = || found.iter().filter_map(|it| it.whole.as_ref());
        let slots = || found.iter().map(|it| it.slot).chain(copies().map(|&(slot, _)| slot));
        let places = store.change_entries(offset, |entries| entries.extend(slots()))?;
        let (places, of_copies) = places[places.len() - slots().count()..].split_at(found.len());
        for (&place, foundling) in places.iter().zip(found) {
            match foundling.last_index {
                Some(last) => store.point(self.geometry.next_pointer(last), Block::NULL),
                None => store.attach(place, &[], &foundling.data)?,
            }
        }
        of_copies
            .iter()
            .zip(copies())
            .try_for_each(|(&place, (_, data))| store.rewrite_from(place, 0, data))
    }

    /// The size for a lost directory: its slots up to the last named one.
    pub(super) fn slots_in_use(&self, bytes: &[u8], leak: &Leak) -> u32 {
        let starts = (0..).step_by(self.geometry.slots_per_block());
        let blocks = starts.zip(&leak.data).filter(|&(_, &block)| self.is_unowned(block));
        let slots =
            blocks.flat_map(|(start, &block)| (start + 1..).zip(self.shapes(bytes).slots(block)));
        slots.filter(|(_, slot)| slot.is_named()).last().map_or(0, |(count, _)| MAX_SIZE.min(count))
    }

    /// The blocks of each file among loose `blocks`, by what their contents say.
    pub(super) fn joined(&self, evidence: Evidence<'_>, blocks: &[Block]) -> Vec<Vec<Block>> {
        let sectors: Vec<_> = blocks.iter().map(|&block| self.geometry.sector(block)).collect();
        let files = join::into_files(evidence, &sectors);
        let pieces =
            files.iter().flat_map(|file| file.chunks(MAX_SIZE as usize / self.geometry.sector_len));
        pieces
            .map(|piece| piece.iter().map(|it| self.geometry.block_at(it.start)).collect())
            .collect()
    }

    fn entries_for(
        &self,
        mender: &Mender<'_, '_>,
        leak: &Leak,
        namer: &mut Namer,
        may_guess_size: bool,
    ) -> Vec<Foundling> {
        let (bytes, last_index) = (&**mender.image, leak.index.last().copied());
        let first = leak.index.first().copied().unwrap_or_default();
        let mut fresh = |name: &str| namer.fresh(name.as_bytes(), layout::NAME.width);
        if let Holds::Entries(_) = leak.holds {
            let name = fresh(&format!("#{}", leak.first()));
            let slot =
                Slot::new(&name, DIRECTORY | PERMISSIONS, self.slots_in_use(bytes, leak), first);
            return vec![Foundling { slot, last_index, data: leak.data.clone(), whole: None }];
        }
        let effort = &Effort::new(JOINING_EFFORT);
        let evidence = Evidence::of_losses(bytes, mender.unknown, mender.contents, effort);
        let files = if leak.is_loose() {
            self.joined(evidence, &leak.data)
        } else {
            vec![leak.data.clone()]
        };
        let file = |data: Vec<Block>| {
            let own = data.iter().take_while(|&&block| self.is_unowned(block));
            let sectors: Vec<_> = own.map(|&block| self.geometry.sector(block)).collect();
            let (appraisal, held) = (
                Appraisal::of(mender.contents, bytes, &sectors),
                data.len() * self.geometry.sector_len,
            );
            let [name, copy] = appraisal.names(if first.is_null() { data[0] } else { first });
            let is_whole = sectors.len() == data.len() && held <= MAX_SIZE as usize;
            let is_guess = is_whole && !appraisal.is_sure && may_guess_size;
            let size = if is_whole && appraisal.is_sure || is_guess {
                appraisal.size
            } else {
                held.min(MAX_SIZE as usize)
            };
            let contents = || sectors.iter().flat_map(|it| &bytes[it.clone()]).copied().collect();
            Foundling {
                slot: Slot::new(&fresh(&name), READ_WRITE, size as u32, first),
                last_index,
                whole: is_guess
                    .then(|| (Slot::new(&fresh(&copy), READ_WRITE, 0, Block::NULL), contents())),
                data,
            }
        };
        files.into_iter().map(file).collect()
    }
}
