//! Ends a chain: finds the sizes that suit it, and states it as a hypothesis.

use std::ops::Range;

use super::{ChainRole, ChainRoute, Tracer};
use crate::base::patch::merge;
use crate::base::text::{ByteRanges, Count};
use crate::volume::format::nicefs::layout::{self, Block, MAX_SIZE, Revision};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::UNUSUAL;
use crate::volume::fs::{Bits, Endings, EntryId, Field, FieldKind, Hypothesis};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::distinct;

impl Tracer<'_> {
    /// The hypotheses in which the chain ends with `route`.
    pub(super) fn endings_of(&self, route: &ChainRoute, stored: Block) -> Vec<Hypothesis> {
        let (survey, holder) = (self.survey, route.last());
        let is_stopped =
            stored.is_null() || !self.is_available(stored) || survey.inbound(stored).count > 1;
        let sizes = match self.role {
            ChainRole::File(_) => self.file_sizes(route, stored.is_null()),
            ChainRole::Directory(id) => self.directory_sizes(id, route, stored, is_stopped),
            ChainRole::FreeList => Vec::from_iter(is_stopped.then_some((0, Bits::ZERO))),
        };
        let ending = match stored.is_null() || sizes.is_empty() {
            true => Bits::ZERO,
            false => self.damage(holder, stored, Some(Block::NULL)) + self.leaving(route, stored),
        };
        let hypothesis = |(size, cost)| self.hypothesis(route, size, route.cost + ending + cost);
        sizes.into_iter().map(hypothesis).collect()
    }

    /// The stored size if it fits; where the chain ends by itself, also others that do.
    fn file_sizes(&self, route: &ChainRoute, ends_here: bool) -> Vec<(u32, Bits)> {
        let (survey, geometry, stored) =
            (self.survey, self.survey.volume.geometry, self.stored_size());
        let fits = |size: u32| size <= MAX_SIZE && survey.volume.fits(size, route.blocks.len());
        if !fits(stored) && !ends_here {
            return Vec::new();
        }
        // A size that was never updated is less than the chain holds.
        let held = route.blocks.len() * geometry.payload_len();
        let corruption = Corruption::of_number(stored.into(), layout::SIZE.bits, held as u64);
        let Some(&last) = route.blocks.last() else { return vec![(0, corruption.was(0_u32))] };
        // A chain that stops at a wiped block may have gone on, and noise shows no end.
        let may_have_gone_on = !fits(stored) && !survey.lost.heads.is_empty();
        if survey.is_wiped(last) && (may_have_gone_on || !survey.volume.is_tidy(last)) {
            return Vec::from_iter(fits(stored).then_some((stored, Bits::ZERO)));
        }
        let ending = |size: u32| match geometry.blocks_for_size(size) == route.blocks.len() {
            true => survey.size_evidence(&route.blocks, size),
            false => UNUSUAL,
        };
        if fits(stored) {
            return vec![(stored, ending(stored))];
        }
        let visible =
            held - geometry.payload_len() + survey.ending(&route.blocks, Endings::likeliest);
        let near = (0..layout::SIZE.bits).map(|bit| stored ^ 1 << bit);
        let sizes = distinct(near.chain([visible as u32]).filter(|&size| fits(size)));
        sizes.into_iter().map(|size| (size, corruption.was(size) + ending(size))).collect()
    }

    fn directory_sizes(
        &self,
        id: EntryId,
        route: &ChainRoute,
        stored: Block,
        is_stopped: bool,
    ) -> Vec<(u32, Bits)> {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.clues.bytes);
        let (size, named) = (self.stored_size(), route.entries as u32);
        let is_stopped = is_stopped || self.is_out_of_place(route, stored) || self.is_noise(stored);
        let awaits_the_fallback =
            !stored.is_null() && route.detours.is_empty() && survey.has_lost_entries(id);
        if !is_stopped || awaits_the_fallback {
            return Vec::new();
        }
        let held = route.blocks.len() * volume.geometry.slots_per_block();
        let corruption = Corruption::of_number(size.into(), layout::SIZE.bits, 2 * held as u64);
        survey.clues.effort.spend(held);
        if volume.scheme.revision == Revision::Slotted {
            return vec![(0, corruption.was(0_u32))];
        }
        let stale = |size: u32| {
            let slots = route.blocks.iter().flat_map(|&block| volume.named_slots(bytes, block));
            let hides_something = slots.skip(size as usize).any(|it| volume.is_leaked(it.first()));
            (!hides_something).then(|| UNUSUAL.when(size < named))
        };
        if route.skipped > 0 {
            return vec![(named, Bits::ZERO)];
        }
        if let Some(cost) = Some(size).filter(|&size| size <= named).and_then(stale) {
            return vec![(size, cost)];
        }
        // Entries that were wiped are a loss, which only the fallback may accept.
        let is_wiped = route.blocks.last().is_some_and(|&last| survey.is_wiped(last));
        let may_hide = size > named && !survey.lost.heads.is_empty();
        if may_hide && is_wiped || !stored.is_null() {
            return Vec::new();
        }
        let near = (0..layout::SIZE.bits).map(|bit| size ^ 1 << bit).filter(|&value| value < named);
        let cost = |value| Some((value, corruption.was(value) + stale(value)?));
        let is_explained =
            named > size || (named ^ size).is_power_of_two() || !route.detours.is_empty();
        near.chain(is_explained.then_some(named)).filter_map(cost).collect()
    }

    /// A few lost chains that get an owner if `route` is a directory of `size`. Only slots that are
    /// not entries now can lead to one.
    fn revealed(&self, route: &ChainRoute, size: u32) -> Vec<Block> {
        let (survey, volume) = (self.survey, self.survey.volume);
        let blocks = route.blocks.iter().filter(|_| self.is_directory());
        let slots = blocks.flat_map(|&block| volume.named_slots(survey.clues.bytes, block));
        let is_counted = volume.scheme.revision == Revision::Counted;
        let entries = slots.take(if is_counted { size as usize } else { usize::MAX });
        let lost = entries.filter(|slot| survey.is_head(slot.first()) && !volume.is_absurd(slot));
        lost.map(|slot| slot.first()).take(2).collect()
    }

    fn hypothesis(&self, route: &ChainRoute, size: u32, cost: Bits) -> Hypothesis {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.clues.bytes);
        let owner = self.owner();
        survey.clues.effort.spend(route.blocks.len());
        let revealed = self.revealed(route, size);
        let claims = route.blocks.iter().chain(&revealed).map(|&it| volume.geometry.sector(it));
        let mut hypothesis =
            Hypothesis::new(cost - survey.lost.unowned * revealed.len()).claiming(claims);
        if matches!(self.role, ChainRole::File(_)) {
            hypothesis = hypothesis.holding(volume.extents_of(&route.blocks, size));
        }
        if let Some(id) = owner.entry() {
            if volume.is_directory(id) != self.is_directory() {
                let (mode, other) = volume.other_kind(bytes, id);
                let is_blank = route.blocks.iter().all(|&block| is_blank(survey.payload(block)));
                hypothesis.cost +=
                    Corruption::of(bytes, mode, 0).was(other) + UNUSUAL.when(is_blank);
                hypothesis = hypothesis.setting(bytes, mode, other);
            }
            hypothesis = hypothesis.setting(bytes, volume.size_field(id), size.into());
        }
        let last = (route.last(), Block::NULL);
        let mut has_wiped_pointer = false;
        for &(holder, target) in route.detours.iter().chain([&last]) {
            let pointer = volume.pointer_after(owner, holder);
            let is_wiped = self.is_lost(holder);
            has_wiped_pointer |= is_wiped && pointer.get(bytes) != u64::from(target);
            hypothesis = hypothesis.setting(bytes, pointer, target.into());
            if is_wiped && !volume.is_tidy(holder) && !hypothesis.is_as_stored() {
                let reserved =
                    Field { owner: pointer.owner, ..layout::BLOCK_RESERVED.at(pointer.offset) };
                hypothesis.edits.push((reserved, 0));
            }
        }
        let nothing_is_lost = volume.unowned_count() == volume.reserved;
        let only_ends =
            route.detours.is_empty() && hypothesis.edits.len() == 1 && size == self.stored_size();
        match self.role {
            ChainRole::FreeList => {
                hypothesis.exact_if(volume.count_agrees() && (nothing_is_lost || !only_ends))
            }
            ChainRole::Directory(_) if route.skipped > 0 => hypothesis
                .losing(Some(format!("{} are lost", Count(route.skipped as u64, "entry")))),
            ChainRole::File(id) if has_wiped_pointer => {
                hypothesis.losing(Some(self.loss(id, route, size)))
            }
            _ => {
                let is_pointer =
                    hypothesis.edits.iter().all(|(it, _)| it.kind == FieldKind::Pointer);
                let keeps_its_own_blocks = volume.chain(owner).last == last.0 && size > 0;
                hypothesis
                    .exact_if(only_ends && is_pointer && keeps_its_own_blocks && nothing_is_lost)
            }
        }
    }

    fn loss(&self, id: EntryId, route: &ChainRoute, size: u32) -> String {
        let (survey, len) = (self.survey, self.survey.volume.geometry.payload_len());
        let wiped = (0..).zip(&route.blocks).filter(|&(_, &block)| survey.is_wiped(block));
        let mut ranges: Vec<Range<usize>> =
            wiped.map(|(index, _)| index * len..(size as usize).min((index + 1) * len)).collect();
        merge(&mut ranges);
        format!("{} of {} are lost", ByteRanges(&ranges), survey.volume.catalog.path(id))
    }
}
