//! What it costs to keep a link of a chain, to leave it, or to make a new one.

use super::{ChainRole, ChainRoute, Tracer};
use crate::volume::format::nicefs::layout::{Block, Revision};
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::Bits;
use crate::volume::fs::weights::{FAULT, GONE, UNUSUAL};

impl Tracer<'_> {
    /// The cost of `block` holding what this kind of owner keeps.
    pub(super) fn kind_cost(&self, route: &ChainRoute, block: Block) -> Bits {
        let wanted = (self.stored_size() as usize).checked_sub(route.entries);
        let wanted = wanted.filter(|_| self.survey.volume.scheme.revision == Revision::Counted);
        let cost = match self.role {
            // Past the entries there may be old data.
            ChainRole::Directory(_) => {
                self.survey.as_first_entries(block, wanted.unwrap_or(usize::MAX))
            }
            ChainRole::File(_) => -self.survey.as_entries(block),
            ChainRole::FreeList => Bits::ZERO,
        };
        cost.max(Bits::ZERO)
    }

    /// The cost of the pointer in `holder` having come to be `stored`, if it was `target` or unknown.
    /// What is damaged under every explanation is left out.
    pub(super) fn damage(&self, holder: Block, stored: Block, target: Option<Block>) -> Bits {
        if self.is_lost(holder) {
            return Bits::ZERO;
        }
        let corruption = self.survey.corruption(stored);
        let damage = target.map_or(corruption.overwritten, |it| corruption.was(it));
        if stored.is_null() || self.survey.volume.is_legal(stored) {
            return damage;
        }
        let flips = self.flips_to_heads(stored).map(|head| corruption.was(head));
        damage - flips.fold(corruption.overwritten, Bits::min)
    }

    /// Whether `holder` is a block of this file that is wiped, so that its pointer says nothing. One
    /// that another chain leads to may be that chain's last, and blank by right.
    pub(super) fn is_lost(&self, holder: Block) -> bool {
        let (survey, volume) = (self.survey, self.survey.volume);
        matches!(self.role, ChainRole::File(_))
            && !holder.is_null()
            && survey.inbound(holder).count <= 1
            && volume.owner(holder).is_none_or(|owner| owner == self.owner())
            && survey.is_wiped(holder)
    }

    pub(super) fn flips_to_heads(&self, stored: Block) -> impl Iterator<Item = Block> {
        stored.one_bit_away().filter(|&block| self.survey.is_head(block))
    }

    /// How well `target` suits the end of `route`.
    pub(super) fn link(&self, route: &ChainRoute, target: Block) -> Bits {
        let (survey, holder) = (self.survey, route.last());
        if self.owner() == Owner::FreeList {
            return Bits::ZERO;
        }
        // With the pointer gone, nothing narrows the choice down.
        let placement = survey.placement(holder, target)
            + Bits::one_of(survey.lost.end.index()).when(self.is_lost(holder));
        if self.is_directory()
            || survey.is_wiped(target)
            || !holder.is_null() && survey.is_wiped(holder)
        {
            return placement;
        }
        let full = survey.volume.geometry.payload_len();
        let left = (self.stored_size() as usize).saturating_sub(route.blocks.len() * full);
        placement + survey.seam(holder, target, if left == 0 { full } else { left.min(full) })
    }

    /// What it costs to turn away from `stored`, whatever comes in its place.
    pub(super) fn leaving(&self, route: &ChainRoute, stored: Block) -> Bits {
        let survey = self.survey;
        if !survey.volume.is_legal(stored) || self.is_lost(route.last()) {
            return Bits::ZERO;
        }
        // A ring does not keep itself from being lost.
        let is_own_ring = survey.volume.chain(self.owner()).end == End::Cycle(stored)
            && self.is_available(stored);
        let becomes_lost = survey.inbound(stored).count == 1 || is_own_ring;
        self.worth(stored).when(becomes_lost) - self.link(route, stored)
    }

    /// The cost of the chain at `block` having no owner. A wiped block is simply freed, or set aside.
    fn worth(&self, block: Block) -> Bits {
        let unowned = self.survey.lost.unowned;
        if self.survey.is_wiped(block) { unowned.min(UNUSUAL) } else { unowned }
    }

    /// What it gains to give `target` a new pointer.
    pub(super) fn arriving(&self, target: Block) -> Bits {
        let (survey, volume) = (self.survey, self.survey.volume);
        let inbound = survey.inbound(target);
        let holds_data = || {
            volume.named_slots(survey.clues.bytes, target).next().is_some()
                && !survey.holds_entries(target)
        };
        let gain = match inbound.count {
            _ if inbound.is_from_orphan => FAULT,
            _ if self.is_directory() && holds_data() => Bits::ZERO,
            _ if survey.is_wiped(target) && self.owner() != Owner::FreeList => Bits::ZERO,
            0 => -self.worth(target),
            _ => Bits::ZERO,
        };
        // activeBlockCount says whether the lost blocks were in use.
        let lost = volume.leaked_count();
        let all_were_active = volume.superblock.active >= volume.active() + lost;
        gain + match self.role {
            ChainRole::FreeList if volume.count_agrees() => {
                -GONE.when(inbound.count == 0 && !survey.is_wiped(target))
            }
            ChainRole::FreeList => GONE.when(all_were_active),
            _ => Bits::ZERO,
        }
    }
}
