//! Proposes whole chains for one owner.
//!
//! A chain follows the stored pointers, but may take a *detour* at any of them: to a block one bit
//! away, or, where the pointer is plainly wrong, to any lost chain that could fit. A detour costs the
//! damage that it assumes, plus how much worse the new link suits the contents and the writer's habits
//! than the stored one, less what it gains by giving a lost chain an owner. Chains with one detour are
//! traced first, the cheapest of those are given a second, and so on.

mod detours;
mod endings;
mod links;

use foldhash::HashMap;

use super::survey::Survey;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::{Bits, Endings, EntryId, Hypothesis};
use crate::volume::repair::cost::{FAULT, GONE, SURE, UNOWNED, UNUSUAL};

/// How many chains get another detour, and how many hypotheses an owner gets.
const BEAM_WIDTH: usize = 6;
const MOST_HYPOTHESES: usize = 12;

/// What an owner's chain is taken to hold.
#[derive(Clone, Copy)]
pub(super) enum Reading {
    File(EntryId),
    Directory(EntryId),
    FreeList,
}

/// The start of a chain.
#[derive(Clone)]
struct Path {
    cost: Bits,
    blocks: Vec<Block>,
    /// Each pointer that differs from the stored one: the block that holds it, and its target.
    detours: Vec<(Block, Block)>,
    /// In a directory: the named slots so far, and those in wiped blocks that it leaves out.
    entries: usize,
    skipped: usize,
}

/// A path that is a detour longer than the first `len` blocks of another.
struct Branch {
    cost: Bits,
    path: usize,
    len: usize,
    entries: usize,
    target: Block,
    skips_a_block: bool,
}

pub(super) struct Tracer<'a> {
    survey: &'a Survey<'a>,
    /// By entry, and then for the free list.
    is_suspect: Vec<bool>,
    /// By block: the number of the last walk that came by.
    visits: Vec<u32>,
    walks: u32,
    endings: HashMap<Block, Endings>,
    reading: Reading,
}

impl<'a> Tracer<'a> {
    pub fn new(survey: &'a Survey<'a>, suspects: &[Owner]) -> Self {
        let entries = survey.volume.catalog.len();
        let mut is_suspect = vec![false; entries + 1];
        suspects
            .iter()
            .for_each(|it| is_suspect[it.entry().map_or(entries, EntryId::index)] = true);
        let visits = vec![0; survey.volume.limit.index()];
        Self {
            survey,
            is_suspect,
            visits,
            walks: 0,
            endings: HashMap::default(),
            reading: Reading::FreeList,
        }
    }

    /// The cost of the rest of `owner`'s chain being gone.
    pub fn unexplained(&mut self, reading: Reading) -> Bits {
        self.reading = reading;
        let owner = self.owner();
        let (survey, volume) = (self.survey, self.survey.volume);
        let chain = volume.chain(owner);
        if owner.entry().is_some_and(|id| survey.has_lost_entries(id)) {
            return Bits::ZERO;
        }
        if owner.entry().is_some_and(|id| volume.nameless_slot(survey.evidence.bytes, id).is_some())
        {
            return UNUSUAL;
        }
        let stored = Block::read(volume.last_pointer(owner), survey.evidence.bytes);
        let stray = if chain.end == End::Null && volume.is_sound_chain(owner) {
            chain.first
        } else {
            stored
        };
        // If no chain is lost, then the block that looks wiped had no successor that survived.
        let is_alone = survey.heads.is_empty() && self.is_lost(chain.last);
        let ends_in_noise =
            !chain.last.is_null() && self.is_noise(chain.last) && !self.is_lost(chain.last);
        GONE + (FAULT + UNUSUAL).when(ends_in_noise)
            + self.damage(chain.last, stray, None)
            + FAULT.when(is_alone && volume.count_agrees())
    }

    pub fn hypotheses(&mut self, reading: Reading) -> Vec<Hypothesis> {
        let mut bound = self.unexplained(reading) + SURE;
        let start = Path {
            cost: Bits::ZERO,
            blocks: Vec::new(),
            detours: Vec::new(),
            entries: 0,
            skipped: 0,
        };
        let (mut beam, mut found) = (vec![start], Vec::new());
        while !beam.is_empty() && !self.survey.evidence.effort.is_exhausted() {
            let (mut branches, known) = (Vec::new(), found.len());
            for (index, path) in beam.iter_mut().enumerate() {
                self.walk(index, path, &mut branches, &mut found);
            }
            // One that is dearer than this could not win even if a later detour found a lost chain.
            let best = found[known..].iter().map(|it: &Hypothesis| it.cost + SURE + UNOWNED);
            bound = best.fold(bound, Bits::min);
            branches.retain(|branch| branch.cost < bound);
            branches.sort_by(|a, b| a.cost.order(b.cost));
            let width = if beam[0].detours.is_empty() { 2 * BEAM_WIDTH } else { BEAM_WIDTH };
            beam =
                branches.iter().take(width).map(|it| self.branched(&beam[it.path], it)).collect();
        }
        Hypothesis::keep_cheapest(&mut found, MOST_HYPOTHESES);
        found
    }

    fn owner(&self) -> Owner {
        match self.reading {
            Reading::File(id) | Reading::Directory(id) => Owner::Entry(id),
            Reading::FreeList => Owner::FreeList,
        }
    }

    fn stored_size(&self) -> u32 {
        self.owner().entry().map_or(0, |id| self.survey.volume.record(id).size)
    }

    fn branched(&self, path: &Path, branch: &Branch) -> Path {
        let blocks = path.blocks[..branch.len].to_vec();
        let detour = (blocks.last().copied().unwrap_or_default(), branch.target);
        let skipped =
            usize::from(branch.skips_a_block) * self.survey.volume.geometry.slots_per_block();
        Path {
            cost: branch.cost,
            blocks,
            detours: [&path.detours[..], &[detour]].concat(),
            entries: branch.entries,
            skipped: path.skipped + skipped,
        }
    }

    fn is_available(&self, block: Block) -> bool {
        let volume = self.survey.volume;
        let is_suspect = |owner: Owner| {
            self.is_suspect[owner.entry().map_or(volume.catalog.len(), EntryId::index)]
        };
        (Block::FIRST..self.survey.end).contains(&block)
            && self.visits[block.index()] != self.walks
            && volume.owner(block).is_none_or(is_suspect)
    }

    fn stored_after(&self, holder: Block) -> Block {
        let volume = self.survey.volume;
        if holder.is_null() { volume.chain(self.owner()).first } else { volume.next(holder) }
    }

    /// Follows the stored pointers from the end of `path`, noting where it could end or branch.
    fn walk(
        &mut self,
        index: usize,
        path: &mut Path,
        branches: &mut Vec<Branch>,
        found: &mut Vec<Hypothesis>,
    ) {
        let survey = self.survey;
        self.walks += 1;
        path.blocks.iter().for_each(|block| self.visits[block.index()] = self.walks);
        survey.evidence.effort.spend(64 + path.blocks.len());
        if let Some(&(_, target)) = path.detours.last() {
            self.enter(path, target);
        }
        while survey.evidence.effort.spend(32) {
            let stored = self.stored_after(path.blocks.last().copied().unwrap_or_default());
            found.extend(self.endings_of(path, stored));
            branches.extend(self.detours(index, path, stored));
            let is_nonsense = |block| self.kind_cost(path, block) > SURE || self.is_noise(block);
            if !self.is_available(stored)
                || matches!(self.reading, Reading::Directory(_)) && is_nonsense(stored)
            {
                break;
            }
            self.enter(path, stored);
        }
    }

    fn is_noise(&self, block: Block) -> bool {
        self.survey.is_wiped(block) && !self.survey.volume.is_tidy(block)
    }

    fn enter(&mut self, path: &mut Path, block: Block) {
        self.visits[block.index()] = self.walks;
        let is_reached_by_detour = path.detours.last().is_some_and(|&(_, target)| target == block);
        if let Reading::Directory(_) = self.reading {
            path.cost += self.kind_cost(path, block).when(!is_reached_by_detour);
            path.entries +=
                self.survey.volume.named_slots(self.survey.evidence.bytes, block).count();
        } else if path.blocks.is_empty() && !is_reached_by_detour {
            path.cost += self.kind_cost(path, block);
        }
        let is_untidy = self.survey.headers_are_tidy && !self.survey.volume.is_tidy(block);
        path.cost +=
            UNUSUAL.when(is_untidy && self.owner() != Owner::FreeList && !self.is_lost(block));
        path.blocks.push(block);
    }
}
