//! Where a chain may go instead of where its pointer leads.

use super::super::tails::ChainTail;
use super::{Branch, ChainRole, ChainRoute, Tracer};
use crate::volume::format::nicefs::layout::{Block, Revision};
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::Bits;
use crate::volume::fs::budgets::{FEW, GLANCE, NEARBY, STEP};
use crate::volume::fs::weights::FAULT;
use crate::volume::repair::shortlist::{distinct, nearest};

impl Tracer<'_> {
    /// How many more blocks the size asks for, as far as it says. `None` if there are too many.
    fn missing(&self, route: &ChainRoute) -> Option<usize> {
        let (volume, size) = (self.survey.volume, self.stored_size());
        match self.role {
            ChainRole::File(_) => {
                let may_have_a_spare =
                    (size as usize).is_multiple_of(volume.geometry.payload_len());
                let missing = volume.geometry.blocks_for_size(size).checked_sub(route.blocks.len());
                missing.filter(|&missing| missing > 0 || may_have_a_spare)
            }
            ChainRole::Directory(_) if volume.scheme.revision == Revision::Counted => {
                Some(usize::from(route.entries + route.skipped < size as usize))
            }
            _ => Some(0),
        }
    }

    /// The blocks that the pointer at the end of `route` may have led to.
    fn targets(&self, route: &ChainRoute, stored: Block) -> Vec<Block> {
        let (survey, volume, holder) = (self.survey, self.survey.volume, route.last());
        let Some(missing) = self.missing(route) else { return Vec::new() };
        let is_plainly_wrong = match stored {
            Block::NULL => missing > 0,
            _ if !self.is_available(stored) => true,
            _ => {
                survey.inbound(stored).count > 1
                    || survey.is_wiped(stored)
                    || self.is_out_of_place(route, stored)
            }
        };
        // Among many lost chains, only the likeliest are tried.
        let may_fit = |head: Block| {
            let fits =
                |tail: ChainTail| usize::from(tail.len) == missing || survey.is_wiped(tail.last);
            self.tries_any_length() || survey.lost.tails.starting_at(head).is_none_or(fits)
        };
        let has_likely_flip =
            survey.lost.heads.len() > NEARBY && self.flips_to_heads(stored).any(may_fit);
        let mut targets: Vec<Block> = match is_plainly_wrong && !has_likely_flip {
            true => stored.one_bit_away().collect(),
            false => self
                .flips_to_heads(stored)
                .filter(|&head| is_plainly_wrong || may_fit(head))
                .collect(),
        };
        let is_wiped = self.is_lost(holder);
        // The free list takes data only where the count vouches for that.
        let may_jump =
            self.owner() != Owner::FreeList || volume.count_agrees() && !stored.is_null();
        if may_jump && is_plainly_wrong {
            targets.extend([holder.after(), holder.before()]);
            if is_wiped || !has_likely_flip {
                targets.extend(self.distant_heads(holder, missing));
            }
        }
        let suits = |&block: &Block| {
            let is_near = (block.0 ^ stored.0).is_power_of_two();
            // Boot code is never a guess worth making, since the detour would write to it.
            let is_a_guess = is_wiped || !is_near;
            let may_be_boot_code = volume.is_reserved(block)
                && (!volume.is_tidy(block) || is_a_guess && survey.is_wiped(block));
            let may_hold_entries =
                || !self.is_noise(block) && (is_near || survey.as_entries(block) <= Bits::ZERO);
            !may_be_boot_code && (!self.is_directory() || may_hold_entries())
        };
        distinct(
            targets.into_iter().filter(|&it| it != stored && self.is_available(it)).filter(suits),
        )
    }

    fn tries_any_length(&self) -> bool {
        self.survey.lost.heads.len() <= FEW || !matches!(self.role, ChainRole::File(_))
    }

    /// The lost chains that are tried for a pointer in `holder` that was overwritten.
    fn distant_heads(&self, holder: Block, missing: usize) -> Vec<Block> {
        let (survey, lost) = (self.survey, &self.survey.lost);
        if !self.tries_any_length() {
            let fitting = lost.heads_by_len.get(&missing).map_or(&[][..], Vec::as_slice);
            [fitting, &lost.broken_heads].map(|heads| nearest(heads, holder, NEARBY)).concat()
        } else if self.is_directory() && lost.heads.len() > FEW {
            survey.clues.effort.spend(GLANCE * lost.heads.len());
            lost.heads.iter().copied().filter(|&it| survey.holds_entries(it)).take(NEARBY).collect()
        } else {
            nearest(&lost.heads, holder, NEARBY).to_vec()
        }
    }

    pub(super) fn is_out_of_place(&self, route: &ChainRoute, block: Block) -> bool {
        (route.blocks.is_empty() || self.is_directory())
            && self.kind_cost(route, block) > Bits::ZERO
    }

    pub(super) fn detours(&self, route: &ChainRoute, stored: Block) -> Vec<(Bits, Branch)> {
        let (survey, volume, holder) = (self.survey, self.survey.volume, route.last());
        let is_wiped_directory =
            |block| self.is_directory() && volume.is_legal(block) && survey.is_wiped(block);
        // What follows a wiped directory block may as well be a subdirectory, so the count must fit.
        if is_wiped_directory(holder) && survey.lost.unowned == Bits::ZERO {
            return Vec::new();
        }
        let targets = self.targets(route, stored);
        survey.clues.effort.spend(STEP * targets.len());
        let leaving = if targets.is_empty() { Bits::ZERO } else { self.leaving(route, stored) };
        let (may_skip, slots) = (is_wiped_directory(stored), volume.geometry.slots_per_block());
        let branch = |target: Block| {
            let makes_up_the_size = || {
                let after = survey.lost.tails.entries_from(volume, survey.clues.bytes, target);
                after > 0
                    && route.entries + route.skipped + slots + after == self.stored_size() as usize
            };
            let (skipped, damage) = match may_skip && makes_up_the_size() {
                true => (slots, -FAULT),
                false => (
                    0,
                    self.damage(holder, stored, Some(target)) + leaving + self.link(route, target),
                ),
            };
            let cost = route.cost + damage + self.arriving(target) + self.kind_cost(route, target);
            (cost, Branch { len: route.blocks.len(), entries: route.entries, target, skipped })
        };
        targets.into_iter().map(branch).collect()
    }
}
