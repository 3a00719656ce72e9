//! What it costs to keep a link of a chain, to leave it, or to make a new one.

use super::{Path, Reading, Tracer};
use crate::volume::contents::join::SEAM_EFFORT;
use crate::volume::format::nicefs::layout::{Block, Revision};
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::Bits;
use crate::volume::repair::cost::{self, FAULT, GONE, UNUSUAL};

impl Tracer<'_> {
    /// The cost of `block` holding what this kind of owner keeps.
    pub(super) fn kind_cost(&self, path: &Path, block: Block) -> Bits {
        let wanted = (self.stored_size() as usize).checked_sub(path.entries);
        let wanted = wanted.filter(|_| self.survey.volume.scheme.revision == Revision::Counted);
        match self.reading {
            // Past the entries there may be old data, but only where there are entries.
            Reading::Directory(_) => {
                let of_entries = self.survey.entries_evidence(block, wanted.unwrap_or(usize::MAX));
                let is_own = self.survey.volume.owner(block) == Some(self.owner());
                if of_entries < Bits::ZERO || is_own {
                    of_entries
                } else {
                    self.survey.entries_evidence(block, usize::MAX)
                }
            }
            Reading::File(_) => -self.survey.entries_evidence(block, usize::MAX),
            Reading::FreeList => Bits::ZERO,
        }
        .max(Bits::ZERO)
    }

    /// The cost of the pointer in `holder` having come to be `stored`, if it was `target` or unknown.
    /// What is damaged under every explanation is left out.
    pub(super) fn damage(&self, holder: Block, stored: Block, target: Option<Block>) -> Bits {
        let volume = self.survey.volume;
        if self.is_lost(holder) {
            return Bits::ZERO;
        }
        let plausible = 2 * u64::from(volume.limit);
        let from =
            |value: Block| cost::changed_number(stored.into(), value.into(), u16::BITS, plausible);
        let overwritten = cost::overwritten_number(stored.into(), u16::BITS, plausible);
        let is_impossible = !stored.is_null() && !volume.is_legal(stored);
        let least = self.flips_to_heads(stored).map(from).fold(overwritten, Bits::min);
        target.map_or(overwritten, from) - least.when(is_impossible)
    }

    /// Whether `holder` is a block of this file that is wiped, so that its pointer says nothing. One
    /// that another chain leads to may be that chain's last, and blank by right.
    pub(super) fn is_lost(&self, holder: Block) -> bool {
        let (survey, volume) = (self.survey, self.survey.volume);
        matches!(self.reading, Reading::File(_))
            && !holder.is_null()
            && survey.inbound(holder).count <= 1
            && volume.owner(holder).is_none_or(|owner| owner == self.owner())
            && survey.is_wiped(holder)
    }

    pub(super) fn flips_to_heads(&self, stored: Block) -> impl Iterator<Item = Block> {
        stored.one_bit_away().filter(|&block| self.survey.is_head(block))
    }

    /// How well `target` suits the end of `path`.
    pub(super) fn link(&self, path: &Path, target: Block) -> Bits {
        let (survey, holder) = (self.survey, path.blocks.last().copied().unwrap_or_default());
        let (Reading::File(id) | Reading::Directory(id)) = self.reading else { return Bits::ZERO };
        // With the pointer gone, nothing narrows the choice down.
        let placement = survey.placement(id, holder, target)
            + Bits::one_of(survey.end.index()).when(self.is_lost(holder));
        if matches!(self.reading, Reading::Directory(_)) || survey.is_wiped(target) {
            return placement;
        }
        let (contents, payload) = (survey.evidence.contents, survey.payload(target));
        let left = (self.stored_size() as usize).saturating_sub(path.blocks.len() * payload.len());
        let data = &payload[..if left == 0 { payload.len() } else { left.min(payload.len()) }];
        survey.evidence.effort.spend(SEAM_EFFORT);
        placement
            + match path.blocks.iter().rev().take(16).find(|&&block| !survey.is_wiped(block)) {
                _ if holder.is_null() => contents.start(&[], data),
                Some(&block) if block == holder => {
                    contents.continuation(survey.payload(block), data)
                }
                Some(&block) => contents.kinship(survey.payload(block), data),
                None => Bits::ZERO,
            }
    }

    /// What it costs to turn away from `stored`, whatever comes in its place.
    pub(super) fn leaving(&self, path: &Path, stored: Block) -> Bits {
        let survey = self.survey;
        if !survey.volume.is_legal(stored) || path.blocks.last().is_some_and(|&it| self.is_lost(it))
        {
            return Bits::ZERO;
        }
        // A ring does not keep itself from being lost.
        let is_own_ring = survey.volume.chain(self.owner()).end == End::Cycle(stored)
            && self.is_available(stored);
        let becomes_lost = survey.inbound(stored).count == 1 || is_own_ring;
        self.worth(stored).when(becomes_lost) - self.link(path, stored)
    }

    /// The cost of the chain at `block` having no owner. A wiped block is simply freed, or set aside.
    fn worth(&self, block: Block) -> Bits {
        if self.survey.is_wiped(block) {
            self.survey.unowned.min(UNUSUAL)
        } else {
            self.survey.unowned
        }
    }

    /// What it gains to give `target` a new pointer.
    pub(super) fn arriving(&self, target: Block) -> Bits {
        let (survey, volume) = (self.survey, self.survey.volume);
        let inbound = survey.inbound(target);
        let is_freed_by_another = volume.owner(target).is_some_and(|owner| owner != self.owner());
        let is_directory = matches!(self.reading, Reading::Directory(_));
        let holds_data = || {
            volume.named_slots(survey.evidence.bytes, target).next().is_some()
                && survey.entries_evidence(target, usize::MAX) >= Bits::ZERO
        };
        let gain = match inbound.count {
            _ if inbound.is_from_orphan => FAULT,
            _ if is_directory && holds_data() => Bits::ZERO,
            _ if survey.is_wiped(target) && self.owner() != Owner::FreeList => Bits(1.0),
            0 => -self.worth(target),
            1 => -self.worth(target).when(is_freed_by_another),
            _ => Bits::ZERO,
        };
        // activeBlockCount says whether the lost blocks were in use.
        let lost = volume.leaked_count();
        let all_were_active = volume.superblock.active >= volume.active() + lost;
        gain + match self.reading {
            Reading::FreeList if volume.count_agrees() => {
                -GONE.when(inbound.count == 0 && !survey.is_wiped(target))
            }
            Reading::FreeList => GONE.when(all_were_active),
            _ => Bits::ZERO,
        }
    }
}
