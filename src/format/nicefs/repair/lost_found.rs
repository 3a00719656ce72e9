//! Finds a home for leaked blocks: the free list if they are blank, and /lost+found otherwise.

use super::super::layout::{self, Block, DIRECTORY, FIXED_SECTORS, MAX_SIZE, PERMISSIONS, Slot};
use super::super::leaks::{Holds, Leak};
use super::super::read::{End, Volume};
use super::super::rules;
use super::super::store::Store;
use crate::fs::names::Namer;
use crate::fs::{EditError, EntryId, Grade, LOST_AND_FOUND, Mender, Problem, Touched};
use crate::repair::content::join::Appraisal;
use crate::text::Count;
use crate::tree::TreePath;

const READ_WRITE: u8 = 3;

/// Where what is found goes.
enum Home {
    Existing(EntryId),
    New(Vec<u8>),
}

/// An entry for a lost chain.
struct Foundling {
    slot: Slot,
    last: Block,
    /// If its size is a guess: an entry for a copy that keeps every byte, and those bytes.
    whole: Option<(Slot, Vec<u8>)>,
}

impl Volume {
    /// The leaks that are to be repaired, each with its problem.
    fn wanted_leaks(
        &self,
        mender: &Mender<'_, '_>,
        wanted: impl Fn(&Leak) -> bool,
    ) -> Vec<(&Problem, Leak)> {
        let problems = mender.wanted(&self.problems, &[&rules::LEAKED_BLOCK]);
        let leaks = if problems.is_empty() { Vec::new() } else { self.leaks(mender.image) };
        problems.into_iter().zip(leaks).filter(|(_, leak)| wanted(leak)).collect()
    }

    /// A chain of zeros that is counted as active was a file of zeros.
    fn is_disposable(&self, leak: &Leak) -> bool {
        leak.holds == Holds::Nothing
            || leak.holds == Holds::Zeros && self.superblock.active <= FIXED_SECTORS + self.used
    }

    pub fn free_blank_leaks(&self, mender: &mut Mender<'_, '_>) {
        let leaks = self.wanted_leaks(mender, |leak| self.is_disposable(leak));
        // A blank block that was in use may have been wiped.
        let is_unknown = |&block: &Block| mender.unknown.touches(self.geometry.sector(block));
        let grade = match self.superblock.active <= FIXED_SECTORS + self.used {
            _ if leaks.iter().flat_map(|(_, leak)| &leak.chain).any(is_unknown) => Grade::Lossy,
            true => Grade::Exact,
            false => Grade::Inferred,
        };
        self.free(mender, leaks, grade);
    }

    fn free(&self, mender: &mut Mender<'_, '_>, leaks: Vec<(&Problem, Leak)>, grade: Grade) {
        let mut leaked = self.unowned_count() - self.reserved;
        for (problem, leak) in leaks {
            let freed = self.with_room(mender, 0, |store| {
                leak.chain.iter().rev().for_each(|&block| store.push_free(block));
                Ok(())
            });
            if let Err(why) = freed {
                return mender.give_up(problem, why);
            }
            leaked -= leak.blocks;
            let count = self.geometry.superblock(layout::ACTIVE_COUNT);
            let counted = (count.get(mender.image) as usize)
                .saturating_sub(FIXED_SECTORS + self.used + leaked)
                .min(leak.blocks);
            count.store(mender.image, count.get(mender.image) - counted as u64);
            mender.record(
                problem,
                grade,
                format_args!("put {} on the free list", Count(leak.blocks as u64, "blank block")),
            );
        }
    }

    /// Directories go first, so that the faults inside them can be explained before the loose
    /// chains are taken for files.
    pub fn adopt_directories(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(
            mender,
            self.wanted_leaks(mender, |leak| matches!(leak.holds, Holds::Entries(_))),
        );
    }

    pub fn adopt_files(&self, mender: &mut Mender<'_, '_>) {
        self.adopt(
            mender,
            self.wanted_leaks(mender, |leak| matches!(leak.holds, Holds::Data | Holds::Zeros)),
        );
        if mender.steps.is_empty() {
            // Zeros are not worth keeping at the price of the room that data needs.
            self.free(
                mender,
                self.wanted_leaks(mender, |leak| leak.holds == Holds::Zeros),
                Grade::Lossy,
            );
        }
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

    fn home(&self) -> Home {
        let usable =
            |&id: &EntryId| self.is_directory(id) && self.record(id).chain.end == End::Null;
        let existing = self
            .catalog
            .children(EntryId::ROOT)
            .filter(|&id| self.catalog.name(id).starts_with(LOST_AND_FOUND))
            .find(usable);
        existing.map_or_else(
            || {
                Home::New(
                    Namer::of(&self.catalog, EntryId::ROOT)
                        .fresh(LOST_AND_FOUND, layout::NAME.width),
                )
            },
            Home::Existing,
        )
    }

    fn adopt_into(
        &self,
        mender: &mut Mender<'_, '_>,
        leaks: &[(&Problem, Leak)],
        may_guess_sizes: bool,
    ) -> Result<(), &'static str> {
        if self.record(EntryId::ROOT).chain.end != End::Null {
            return Err("the repair needs a sound root directory");
        }
        let home = self.home();
        let (directory, mut namer) = match &home {
            Home::Existing(id) => (self.catalog.path(*id), Namer::of(&self.catalog, *id)),
            Home::New(name) => (TreePath::root().join(name), Namer::default()),
        };
        let found: Vec<Vec<Foundling>> = leaks
            .iter()
            .map(|(_, leak)| self.entries_for(mender, leak, &mut namer, may_guess_sizes))
            .collect();
        let all = || found.iter().flatten();
        let copies = || all().filter_map(|it| it.whole.as_ref());
        let copied: usize =
            copies().map(|(_, data)| data.len() / self.geometry.payload_len()).sum();
        let blocks =
            (all().count() + copies().count()).div_ceil(self.geometry.slots_per_block()) + 1;
        self.with_room(mender, blocks + copied, |store| {
            all().for_each(|it| store.point(self.geometry.next_pointer(it.last), Block::NULL));
            if self.count_agrees() {
                store.count_active(leaks.iter().map(|(_, leak)| leak.blocks as i64).sum());
            }
            let offset = self.open(store, &home)?;
            let slots = || all().map(|it| it.slot).chain(copies().map(|&(slot, _)| slot));
            let places = store.change_entries(offset, |entries| entries.extend(slots()))?;
            let places = &places[places.len() - copies().count()..];
            places
                .iter()
                .zip(copies())
                .try_for_each(|(&at, (_, data))| store.rewrite_from(at, 0, data))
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
                let action = format_args!("keep it without its name as {}{size}", path(slot));
                mender.record(problem, Grade::Lossy, action);
                mender.touched.extend([path(slot)].into_iter().chain(whole).map(Touched::New));
            }
        }
        Ok(())
    }

    /// The offset of the home's entry.
    fn open(&self, store: &mut Store<'_, '_>, home: &Home) -> Result<usize, EditError> {
        match home {
            Home::Existing(id) => Ok(self.record(*id).offset),
            Home::New(name) => store.insert(
                self.geometry.root_slot(),
                Slot::new(name, DIRECTORY | PERMISSIONS, 0, Block::NULL),
            ),
        }
    }

    /// Entries for a leak. A chain too long for one file becomes several.
    fn entries_for(
        &self,
        mender: &Mender<'_, '_>,
        leak: &Leak,
        namer: &mut Namer,
        may_guess_size: bool,
    ) -> Vec<Foundling> {
        let mut fresh = |name: &str| namer.fresh(name.as_bytes(), layout::NAME.width);
        if let (Holds::Entries(count), Some(&last)) = (leak.holds, leak.chain.last()) {
            let (name, size) =
                (fresh(&format!("#{}", leak.first)), self.revision.directory_size(count));
            let slot = Slot::new(&name, DIRECTORY | PERMISSIONS, size, leak.first);
            return vec![Foundling { slot, last, whole: None }];
        }
        let file = |chain: &[Block]| {
            let payloads: Vec<_> =
                chain.iter().map(|&block| self.geometry.payload(block)).collect();
            let data =
                || payloads.iter().flat_map(|it| &mender.image[it.clone()]).copied().collect();
            let appraisal = Appraisal::of(mender.contents, mender.image, &payloads);
            let [name, copy] = appraisal.names(chain[0]);
            let is_guess = !appraisal.is_sure && may_guess_size && leak.holds == Holds::Data;
            let size = if appraisal.is_sure || is_guess {
                appraisal.size
            } else {
                chain.len() * payloads[0].len()
            };
            Foundling {
                slot: Slot::new(&fresh(&name), READ_WRITE, size as u32, chain[0]),
                last: chain[chain.len() - 1],
                whole: is_guess
                    .then(|| (Slot::new(&fresh(&copy), READ_WRITE, 0, Block::NULL), data())),
            }
        };
        leak.chain.chunks(MAX_SIZE as usize / self.geometry.payload_len()).map(file).collect()
    }
}
