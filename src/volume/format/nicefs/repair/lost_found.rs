//! Finds a home for leaked blocks: the free list, or an entry in /lost+found.

use std::ops::Range;

use super::super::layout::{self, Block, MAX_SIZE, Slot};
use super::super::rules;
use super::super::store::{Linkage, Store};
use super::super::volume::Volume;
use crate::base::tree::TreePath;
use crate::volume::contents::join::Appraisal;
use crate::volume::fs::names::Namer;
use crate::volume::fs::{EditError, EntryId, Grade, LOST_AND_FOUND, Mender, Problem, Touched};

const READ_WRITE: u8 = 3;

/// What a scheme does with the blocks that it has lost.
pub(in crate::volume::format::nicefs) trait Adoption:
    Linkage
{
    /// Leaked blocks that belong together.
    type Leak;

    /// One for each problem about a leak, in the same order.
    fn leaks(volume: &Volume<Self>, bytes: &[u8]) -> Vec<Self::Leak>;

    fn blocks_in(leak: &Self::Leak) -> usize;

    /// Whether entries can be added to `directory`.
    fn can_extend(volume: &Volume<Self>, directory: EntryId) -> bool;

    /// The entries that `leak` is to get.
    fn foundlings(
        volume: &Volume<Self>,
        mender: &Mender<'_, '_>,
        leak: &Self::Leak,
        namer: &mut Namer,
        may_guess_size: bool,
    ) -> Vec<Foundling>;

    /// Makes the new entry at `offset` the proper owner of the blocks of `foundling`.
    fn attach(
        store: &mut Store<'_, '_, Self>,
        offset: usize,
        foundling: &Foundling,
    ) -> Result<(), EditError>;
}

/// An entry for something lost.
pub(in crate::volume::format::nicefs) struct Foundling {
    slot: Slot,
    /// The block in which its chain, or that of its index blocks, has to end. Null if it has none.
    pub last_linked: Block,
    pub data: Vec<Block>,
    /// If its size is a guess: an entry for a copy that keeps every byte, and those bytes.
    whole: Option<(Slot, Vec<u8>)>,
}

/// The blocks of something lost.
pub(in crate::volume::format::nicefs) struct Remains<'a> {
    /// Its chain, or that of its index blocks.
    pub linked: &'a [Block],
    pub data: &'a [Block],
}

impl Remains<'_> {
    fn first(&self) -> Block {
        self.linked.first().copied().unwrap_or_default()
    }

    /// The block after which it is named.
    fn number(&self) -> Block {
        self.linked.iter().chain(self.data).copied().next().unwrap_or_default()
    }

    fn with_entry(&self, slot: Slot, whole: Option<(Slot, Vec<u8>)>) -> Foundling {
        let last_linked = self.linked.last().copied().unwrap_or_default();
        Foundling { slot, last_linked, data: self.data.to_vec(), whole }
    }

    pub fn as_directory(&self, namer: &mut Namer, size: u32) -> Foundling {
        let name = namer.fresh(format!("#{}", self.number()).as_bytes(), layout::NAME.width);
        self.with_entry(Slot::directory(&name, size, self.first()), None)
    }

    /// A file of the size that its contents show, or else of all its blocks.
    pub fn as_file<S: Linkage>(
        &self,
        volume: &Volume<S>,
        mender: &Mender<'_, '_>,
        namer: &mut Namer,
        may_guess_size: bool,
    ) -> Foundling {
        let own = self.data.iter().take_while(|&&block| volume.is_unowned(block));
        let payloads: Vec<Range<usize>> =
            own.map(|&block| volume.geometry.payload(block)).collect();
        let appraisal = Appraisal::of(mender.contents, mender.image, &payloads);
        let held = self.data.len() * volume.geometry.payload_len();
        let is_whole = payloads.len() == self.data.len() && held <= MAX_SIZE as usize;
        let is_guess = is_whole && !appraisal.is_sure && may_guess_size;
        let size = if is_whole && appraisal.is_sure || is_guess {
            appraisal.size
        } else {
            held.min(MAX_SIZE as usize)
        };
        let mut file = |name: &str, size: usize, first: Block| {
            Slot::new(
                &namer.fresh(name.as_bytes(), layout::NAME.width),
                READ_WRITE,
                size as u32,
                first,
            )
        };
        let [name, copy] = appraisal.names(self.number());
        let contents =
            || payloads.iter().flat_map(|it| &mender.image[it.clone()]).copied().collect();
        let slot = file(&name, size, self.first());
        self.with_entry(slot, is_guess.then(|| (file(&copy, 0, Block::NULL), contents())))
    }
}

impl<S: Adoption> Volume<S> {
    /// The leaks that are to be repaired, each with its problem.
    pub fn wanted_leaks(
        &self,
        mender: &Mender<'_, '_>,
        wanted: impl Fn(&S::Leak) -> bool,
    ) -> Vec<(&Problem, S::Leak)> {
        let problems = mender.wanted(&self.problems, &[&rules::LEAKED_BLOCK]);
        let leaks = if problems.is_empty() { Vec::new() } else { S::leaks(self, mender.image) };
        problems.into_iter().zip(leaks).filter(|(_, leak)| wanted(leak)).collect()
    }

    /// Puts `blocks` on the free list, and takes them off the number that are `leaked`. They come off
    /// activeBlockCount too, as far as the rest of the leaks cannot account for that.
    pub fn free_blocks(
        &self,
        mender: &mut Mender<'_, '_>,
        blocks: &[Block],
        leaked: &mut usize,
    ) -> Result<(), &'static str> {
        self.with_room(mender, 0, |store| {
            blocks.iter().rev().for_each(|&block| store.push_free(block));
            Ok(())
        })?;
        *leaked -= blocks.len();
        let count = self.geometry.superblock(layout::ACTIVE_COUNT);
        let stored = count.get(mender.image) as usize;
        let counted = stored.saturating_sub(self.active() + *leaked).min(blocks.len());
        count.store(mender.image, (stored - counted) as u64);
        Ok(())
    }

    /// How sure it is that `blocks` held nothing. A blank one that was in use may have been wiped.
    pub fn grade_of_freeing<'b>(
        &self,
        mender: &Mender<'_, '_>,
        blocks: impl IntoIterator<Item = &'b Block>,
    ) -> Grade {
        let is_unknown = |&block: &Block| mender.unknown.touches(self.geometry.sector(block));
        match self.superblock.active <= self.active() {
            _ if blocks.into_iter().any(is_unknown) => Grade::Lossy,
            true => Grade::Exact,
            false => Grade::Inferred,
        }
    }

    /// Gives the `wanted` leaks entries in /lost+found.
    pub fn adopt(&self, mender: &mut Mender<'_, '_>, wanted: impl Fn(&S::Leak) -> bool) {
        let leaks = self.wanted_leaks(mender, wanted);
        if leaks.is_empty() {
            return;
        }
        // Without room for the copies, files keep all their blocks.
        let result = self
            .try_to_adopt(mender, &leaks, true)
            .or_else(|_| self.try_to_adopt(mender, &leaks, false));
        if let Err(why) = result {
            leaks.iter().for_each(|(problem, _)| mender.give_up(problem, why));
        }
    }

    fn try_to_adopt(
        &self,
        mender: &mut Mender<'_, '_>,
        leaks: &[(&Problem, S::Leak)],
        may_guess_sizes: bool,
    ) -> Result<(), &'static str> {
        if !S::can_extend(self, EntryId::ROOT) {
            return Err("the repair needs a sound root directory");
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
        let foundlings =
            |(_, leak): &(_, _)| S::foundlings(self, mender, leak, &mut namer, may_guess_sizes);
        let by_leak: Vec<Vec<Foundling>> = leaks.iter().map(foundlings).collect();

        let all: Vec<&Foundling> = by_leak.iter().flatten().collect();
        self.with_room(mender, self.room_for(&all), |store| {
            if self.count_agrees() {
                store.count_active(leaks.iter().map(|(_, leak)| S::blocks_in(leak) as i64).sum());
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
        let indexes = found.iter().map(|it| geometry.indexes_for(it.data.len()));
        let copies = copies.map(|(_, data)| with_index(data.len() / geometry.payload_len()));
        with_index(entries) + indexes.chain(copies).sum::<usize>() + with_index(1)
    }
}

fn add_to_directory<S: Adoption>(
    store: &mut Store<'_, '_, S>,
    offset: usize,
    found: &[&Foundling],
) -> Result<(), EditError> {
    let copies = || found.iter().filter_map(|it| it.whole.as_ref());
    let slots = || found.iter().map(|it| it.slot).chain(copies().map(|&(slot, _)| slot));
    let places = store.change_entries(offset, |entries| entries.extend(slots()))?;
    let (places, of_copies) = places[places.len() - slots().count()..].split_at(found.len());
    places
        .iter()
        .zip(found)
        .try_for_each(|(&place, foundling)| S::attach(store, place, foundling))?;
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
