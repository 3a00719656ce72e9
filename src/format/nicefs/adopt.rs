//! Finds a home for leaked blocks: the free list if they are blank, and /lost+found otherwise.

use super::layout::{self, Block, DIRECTORY, FIXED_SECTORS, MAX_SIZE, PERMISSIONS, Slot};
use super::leaks::{Holds, Leak};
use super::read::{End, Volume};
use super::rules;
use super::store::Store;
use crate::fs::names::Namer;
use crate::fs::{EditError, EntryId, Grade, LOST_AND_FOUND, Mender, Problem, Touched};
use crate::text::Count;
use crate::tree::TreePath;

const READ_WRITE: u8 = 3;

/// Where what is found goes.
enum Home {
    Existing(EntryId),
    New(Vec<u8>),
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
        self.free(mender, self.wanted_leaks(mender, |leak| self.is_disposable(leak)), Grade::Exact);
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
        let mut result = self.adopt_into(mender, &leaks, self.home());
        if result.is_err() && mender.leeway.reading_only {
            // Even a full volume has the slots in which the lost entries were.
            result = self.adopt_into(mender, &leaks, Home::Existing(EntryId::ROOT));
        }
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
        home: Home,
    ) -> Result<(), &'static str> {
        if self.record(EntryId::ROOT).chain.end != End::Null {
            return Err("the repair needs a sound root directory");
        }
        let (directory, mut namer) = match &home {
            Home::Existing(id) => (self.catalog.path(*id), Namer::of(&self.catalog, *id)),
            Home::New(name) => (TreePath::root().join(name), Namer::default()),
        };
        let found: Vec<Vec<(Slot, Block)>> =
            leaks.iter().map(|(_, leak)| self.entries_for(leak, &mut namer)).collect();
        let all = || found.iter().flatten();
        let blocks = all().count().div_ceil(self.geometry.slots_per_block()) + 1;
        self.with_room(mender, blocks, |store| {
            all().for_each(|&(_, last)| store.point(self.geometry.next_pointer(last), Block::NULL));
            if self.count_agrees() {
                store.count_active(leaks.iter().map(|(_, leak)| leak.blocks as i64).sum());
            }
            let offset = self.open(store, &home)?;
            store.change_entries(offset, |entries| entries.extend(all().map(|&(slot, _)| slot)))
        })?;
        for ((problem, _), entries) in leaks.iter().zip(&found) {
            for (slot, _) in entries {
                let path = directory.join(slot.name(&mut Default::default()));
                let lost = if slot.is_directory() { "its name" } else { "its name and exact size" };
                mender.record(
                    problem,
                    Grade::Lossy,
                    format_args!("keep it as {path}, without {lost}"),
                );
                mender.touched.push(Touched::New(path));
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

    /// Entries for a leak, each with its last block. A chain too long for one file becomes several.
    fn entries_for(&self, leak: &Leak, namer: &mut Namer) -> Vec<(Slot, Block)> {
        let payload_len = self.geometry.payload_len();
        let longest = if matches!(leak.holds, Holds::Entries(_)) {
            usize::MAX
        } else {
            MAX_SIZE as usize / payload_len
        };
        let entry = |chain: &[Block]| {
            let (mode, size) = match leak.holds {
                Holds::Entries(count) => {
                    (DIRECTORY | PERMISSIONS, self.revision.directory_size(count))
                }
                _ => (READ_WRITE, (chain.len() * payload_len) as u32),
            };
            let name = namer.fresh(format!("#{}", chain[0]).as_bytes(), layout::NAME.width);
            (Slot::new(&name, mode, size, chain[0]), chain[chain.len() - 1])
        };
        leak.chain.chunks(longest).map(entry).collect()
    }
}
