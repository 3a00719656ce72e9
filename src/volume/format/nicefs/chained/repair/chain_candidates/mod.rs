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

use super::survey::ChainSurvey;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::budgets::{MOST_DETOURS, STEP, VISIT};
use crate::volume::fs::weights::{FAULT, GONE, SURE, UNOWNED, UNUSUAL};
use crate::volume::fs::{Bits, EntryId, Hypothesis};
use crate::volume::repair::shortlist::advance;

/// What an owner's chain is taken to hold.
#[derive(Clone, Copy)]
pub(super) enum ChainRole {
    File(EntryId),
    Directory(EntryId),
    FreeList,
}

/// The start of a chain.
#[derive(Default)]
struct ChainRoute {
    cost: Bits,
    blocks: Vec<Block>,
    /// Each pointer that differs from the stored one: the block that holds it, and its target.
    detours: Vec<(Block, Block)>,
    /// In a directory: the named slots so far, and those in wiped blocks that it leaves out.
    entries: usize,
    skipped: usize,
}

impl ChainRoute {
    /// Null before the first block.
    fn last(&self) -> Block {
        self.blocks.last().copied().unwrap_or_default()
    }

    fn branched(&self, cost: Bits, branch: Branch) -> Self {
        let Branch { len, entries, target, skipped } = branch;
        let blocks = self.blocks[..len].to_vec();
        let detour = (blocks.last().copied().unwrap_or_default(), target);
        let detours = [&self.detours[..], &[detour]].concat();
        Self { cost, blocks, detours, entries, skipped: self.skipped + skipped }
    }
}

/// A route that is a detour longer than the first `len` blocks of another.
struct Branch {
    len: usize,
    entries: usize,
    target: Block,
    skipped: usize,
}

pub(super) struct Tracer<'a> {
    survey: &'a ChainSurvey<'a>,
    /// By block: the number of the last walk that came by.
    visits: Vec<u32>,
    walks: u32,
    role: ChainRole,
}

impl<'a> Tracer<'a> {
    pub fn new(survey: &'a ChainSurvey<'a>) -> Self {
        let visits = vec![0; survey.volume.limit.index()];
        Self { survey, visits, walks: 0, role: ChainRole::FreeList }
    }

    /// The cost of the rest of the chain being gone.
    pub fn unexplained(&mut self, role: ChainRole) -> Bits {
        self.role = role;
        let (survey, volume, owner) = (self.survey, self.survey.volume, self.owner());
        let is_for_the_fallback = |id| {
            survey.has_lost_entries(id) || volume.nameless_slot(survey.clues.bytes, id).is_some()
        };
        if owner.entry().is_some_and(is_for_the_fallback) {
            return Bits::ZERO;
        }
        let last = volume.chain(owner).last;
        // If no chain is lost, then the block that looks wiped had no successor that survived.
        let is_alone = survey.lost.heads.is_empty() && self.is_lost(last) && volume.count_agrees();
        // The fallback would write to its last block, which may be boot code.
        let ends_in_noise = !last.is_null() && self.is_noise(last) && !self.is_lost(last);
        let doubt = FAULT.when(is_alone) + (FAULT + UNUSUAL).when(ends_in_noise);
        GONE + self.damage(last, self.stored_after(last), None) + doubt
    }

    pub fn hypotheses(&mut self, role: ChainRole) -> Vec<Hypothesis> {
        let mut bound = self.unexplained(role) + SURE;
        let (mut beam, mut found) = (vec![ChainRoute::default()], Vec::new());
        while !beam.is_empty() && !self.survey.clues.effort.is_exhausted() {
            let known = found.len();
            let detours = |route: &mut ChainRoute| self.walk(route, &mut found);
            advance(&mut beam, MOST_DETOURS, detours, |it, cost, to| Some(it.branched(cost, to)));
            // One that is dearer than this could not win even if a later detour found a lost chain.
            bound = found[known..].iter().map(|it| it.cost + SURE + UNOWNED).fold(bound, Bits::min);
            beam.retain(|route| route.cost < bound);
        }
        let name = self.owner().entry().map_or(&[][..], |id| self.survey.volume.catalog.name(id));
        Hypothesis::cheapest_for(name, self.survey.clues, found)
    }

    fn is_directory(&self) -> bool {
        matches!(self.role, ChainRole::Directory(_))
    }

    fn owner(&self) -> Owner {
        match self.role {
            ChainRole::File(id) | ChainRole::Directory(id) => Owner::Entry(id),
            ChainRole::FreeList => Owner::FreeList,
        }
    }

    fn stored_size(&self) -> u32 {
        self.owner().entry().map_or(0, |id| self.survey.volume.record(id).size)
    }

    fn is_available(&self, block: Block) -> bool {
        block < self.survey.lost.end
            && self.survey.is_available(block)
            && self.visits[block.index()] != self.walks
    }

    fn stored_after(&self, holder: Block) -> Block {
        let volume = self.survey.volume;
        if holder.is_null() { volume.chain(self.owner()).first } else { volume.next(holder) }
    }

    /// Follows the stored pointers from the end of `route`, noting where it could end. Gives the
    /// detours that it could take.
    fn walk(&mut self, route: &mut ChainRoute, found: &mut Vec<Hypothesis>) -> Vec<(Bits, Branch)> {
        let (survey, mut branches) = (self.survey, Vec::new());
        self.walks += 1;
        route.blocks.iter().for_each(|block| self.visits[block.index()] = self.walks);
        survey.clues.effort.spend(VISIT + route.blocks.len());
        if let Some(&(_, target)) = route.detours.last() {
            self.enter(route, target);
        }
        while survey.clues.effort.spend(2 * STEP) {
            let stored = self.stored_after(route.last());
            found.extend(self.endings_of(route, stored));
            branches.extend(self.detours(route, stored));
            let is_nonsense = |block| self.kind_cost(route, block) > SURE || self.is_noise(block);
            if !self.is_available(stored) || self.is_directory() && is_nonsense(stored) {
                break;
            }
            self.enter(route, stored);
        }
        branches
    }

    fn is_noise(&self, block: Block) -> bool {
        self.survey.is_wiped(block) && !self.survey.volume.is_tidy(block)
    }

    fn enter(&mut self, route: &mut ChainRoute, block: Block) {
        self.visits[block.index()] = self.walks;
        let is_reached_by_detour = route.detours.last().is_some_and(|&(_, target)| target == block);
        if self.is_directory() {
            route.cost += self.kind_cost(route, block).when(!is_reached_by_detour);
            route.entries += self.survey.volume.named_slots(self.survey.clues.bytes, block).count();
        } else if route.blocks.is_empty() && !is_reached_by_detour {
            route.cost += self.kind_cost(route, block);
        }
        let is_untidy = self.survey.lost.headers_are_tidy && !self.survey.volume.is_tidy(block);
        route.cost +=
            UNUSUAL.when(is_untidy && self.owner() != Owner::FreeList && !self.is_lost(block));
        route.blocks.push(block);
    }
}
