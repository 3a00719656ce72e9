//! Ends a chain: finds the sizes that suit it, and states it as a hypothesis.

use std::ops::Range;

use super::{Path, Reading, Tracer};
use crate::base::patch::merge;
use crate::base::text::Count;
use crate::volume::contents::join::SEAM_EFFORT;
use crate::volume::format::nicefs::layout::{self, Block, DIRECTORY, MAX_SIZE, Revision, Slot};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, EntryId, Field, Hypothesis};
use crate::volume::repair::ByteRanges;
use crate::volume::repair::cost::{self, FAULT, GONE, UNUSUAL};

impl Tracer<'_> {
    /// The hypotheses in which the chain ends with `path`.
    pub(super) fn endings_of(&mut self, path: &Path, stored: Block) -> Vec<Hypothesis> {
        let (survey, holder) = (self.survey, path.blocks.last().copied().unwrap_or_default());
        let is_stopped =
            stored.is_null() || !self.is_available(stored) || survey.inbound(stored).count > 1;
        let sizes = match self.reading {
            Reading::File(_) => self.file_sizes(path, stored.is_null()),
            Reading::Directory(id) => self.directory_sizes(id, path, stored, is_stopped),
            Reading::FreeList => Vec::from_iter(is_stopped.then_some((0, Bits::ZERO))),
        };
        let ending = match stored.is_null() || sizes.is_empty() {
            true => Bits::ZERO,
            false => self.damage(holder, stored, Some(Block::NULL)) + self.leaving(path, stored),
        };
        sizes
            .into_iter()
            .map(|(size, cost)| self.hypothesis(path, size, path.cost + ending + cost))
            .collect()
    }

    /// The stored size if it fits; where the chain ends by itself, also others that do.
    fn file_sizes(&mut self, path: &Path, ends_here: bool) -> Vec<(u32, Bits)> {
        let (survey, geometry, stored) =
            (self.survey, self.survey.volume.geometry, self.stored_size());
        let fits = |size: u32| size <= MAX_SIZE && survey.volume.fits(size, path.blocks.len());
        if !fits(stored) && !ends_here {
            return Vec::new();
        }
        let Some((&last, earlier)) = path.blocks.split_last() else {
            let emptied = cost::changed_number(stored.into(), 0, layout::SIZE.bits, 0) + UNUSUAL;
            return vec![(0, emptied.when(stored > 0))];
        };
        if survey.is_wiped(last) && !(fits(stored) && survey.volume.is_tidy(last)) {
            // A chain that stops at a wiped block may have gone on.
            let has_gone_on = !fits(stored) && !survey.heads.is_empty();
            if has_gone_on || !survey.volume.is_tidy(last) {
                return Vec::from_iter(fits(stored).then_some((stored, Bits::ZERO)));
            }
        }
        let endings = self.endings.entry(last).or_insert_with(|| {
            survey.evidence.effort.spend(SEAM_EFFORT + geometry.sector_len);
            let before = earlier.last().map_or(&[][..], |&block| survey.payload(block));
            survey.evidence.contents.endings(before, survey.payload(last))
        });
        let ending = |size: u32| match geometry.blocks_for_size(size) == path.blocks.len() {
            true => endings.evidence(geometry.tail_len(size)).within(GONE),
            false => UNUSUAL,
        };
        if fits(stored) {
            return vec![(stored, ending(stored))];
        }
        let held = path.blocks.len() * geometry.payload_len();
        let visible = (held - geometry.payload_len() + endings.likeliest()) as u32;
        let near =
            (0..layout::SIZE.bits).map(|bit| stored ^ 1 << bit).filter(|&size| size != visible);
        // A size that was never updated is less than the chain holds.
        let damage = |size: u32| {
            cost::changed_number(stored.into(), size.into(), layout::SIZE.bits, held as u64)
        };
        near.chain([visible])
            .filter(|&size| fits(size))
            .map(|size| (size, damage(size) + ending(size)))
            .collect()
    }

    fn directory_sizes(
        &self,
        id: EntryId,
        path: &Path,
        stored: Block,
        is_stopped: bool,
    ) -> Vec<(u32, Bits)> {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.evidence.bytes);
        let (size, named) = (self.stored_size(), path.entries as u32);
        let is_stopped = is_stopped || self.is_out_of_place(path, stored) || self.is_noise(stored);
        let damage =
            |value: u32| cost::changed_number(size.into(), value.into(), layout::SIZE.bits, 64);
        if !is_stopped
            || !stored.is_null() && survey.has_lost_entries(id) && path.detours.is_empty()
        {
            return Vec::new();
        }
        survey.evidence.effort.spend(path.blocks.len() * volume.geometry.slots_per_block());
        let places = || path.blocks.iter().flat_map(|&block| volume.geometry.slots(block));
        let slots = || places().map(|offset| Slot::read(bytes, offset));
        let leads_to_lost = |slot: &Slot| volume.is_leaked(slot.first());
        if volume.scheme.revision == Revision::Slotted {
            return vec![(0, damage(0))];
        }
        let stale = |size: u32| {
            let mut beyond = slots().filter(Slot::is_named).skip(size as usize);
            (!beyond.any(|slot| leads_to_lost(&slot))).then(|| UNUSUAL.when(size < named))
        };
        if path.skipped > 0 {
            return vec![(named, Bits::ZERO)];
        }
        if let Some(cost) = Some(size).filter(|&size| size <= named).and_then(stale) {
            return vec![(size, cost)];
        }
        // Entries that were wiped are a loss, which only the fallback may accept.
        let is_wiped = path.blocks.last().is_some_and(|&last| survey.is_wiped(last));
        let may_hide = size > named && !survey.heads.is_empty();
        if may_hide && is_wiped || !stored.is_null() {
            return Vec::new();
        }
        let near = (0..layout::SIZE.bits).map(|bit| size ^ 1 << bit).filter(|&value| value < named);
        let cost = |value| Some((value, damage(value) + stale(value)? + FAULT.when(may_hide)));
        let is_explained =
            named > size || (named ^ size).is_power_of_two() || !path.detours.is_empty();
        near.chain(is_explained.then_some(named)).filter_map(cost).collect()
    }

    /// A few lost chains that get an owner if `path` is a directory of `size`. Only slots that are
    /// not entries now can lead to one.
    fn revealed(&self, path: &Path, size: u32) -> Vec<Block> {
        let (survey, volume) = (self.survey, self.survey.volume);
        let blocks = path.blocks.iter().filter(|_| matches!(self.reading, Reading::Directory(_)));
        let slots = blocks.flat_map(|&block| volume.named_slots(survey.evidence.bytes, block));
        let entries = slots.take(if volume.scheme.revision == Revision::Counted {
            size as usize
        } else {
            usize::MAX
        });
        let lost = entries.filter(|slot| survey.is_head(slot.first()) && !volume.is_absurd(slot));
        lost.map(|slot| slot.first()).take(2).collect()
    }

    fn hypothesis(&self, path: &Path, size: u32, cost: Bits) -> Hypothesis {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.evidence.bytes);
        let owner = self.owner();
        survey.evidence.effort.spend(path.blocks.len());
        let revealed = self.revealed(path, size);
        let mut claims = path
            .blocks
            .iter()
            .chain(&revealed)
            .map(|&block| volume.geometry.sector(block))
            .collect();
        merge(&mut claims);
        let mut hypothesis =
            Hypothesis::new(cost - survey.unowned * revealed.len()).claiming(claims);
        if let Some(id) = owner.entry() {
            if volume.is_directory(id) != matches!(self.reading, Reading::Directory(_)) {
                let mode = layout::MODE.at(volume.record(id).offset).of(id);
                let other = mode.get(bytes) ^ u64::from(DIRECTORY << 4);
                let is_blank = path.blocks.iter().all(|&block| is_blank(survey.payload(block)));
                hypothesis.cost += cost::changed(bytes, mode, other, 0) + UNUSUAL.when(is_blank);
                hypothesis = hypothesis.setting(bytes, mode, other);
            }
            hypothesis = hypothesis.setting(bytes, volume.size_field(id), size.into());
        }
        let last = (path.blocks.last().copied().unwrap_or_default(), Block::NULL);
        let mut has_wiped_pointer = false;
        for &(holder, target) in path.detours.iter().chain([&last]) {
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
            path.detours.is_empty() && hypothesis.edits.len() == 1 && size == self.stored_size();
        match self.reading {
            Reading::FreeList => {
                hypothesis.exact_if(volume.count_agrees() && (nothing_is_lost || !only_ends))
            }
            Reading::Directory(_) if path.skipped > 0 => {
                hypothesis.losing(Some(format!("{} are lost", Count(path.skipped as u64, "entry"))))
            }
            Reading::File(id) if has_wiped_pointer => {
                hypothesis.losing(Some(self.loss(id, path, size)))
            }
            _ => {
                let is_pointer = hypothesis.edits.iter().all(|(field, _)| field.width == 2);
                let is_own_end = volume.chain(owner).last == last.0;
                hypothesis
                    .exact_if(only_ends && is_pointer && is_own_end && nothing_is_lost && size > 0)
            }
        }
    }

    fn loss(&self, id: EntryId, path: &Path, size: u32) -> String {
        let (survey, len) = (self.survey, self.survey.volume.geometry.payload_len());
        let wiped = (0..).zip(&path.blocks).filter(|&(_, &block)| survey.is_wiped(block));
        let mut ranges: Vec<Range<usize>> =
            wiped.map(|(index, _)| index * len..(size as usize).min((index + 1) * len)).collect();
        merge(&mut ranges);
        format!("{} of {} are lost", ByteRanges(&ranges), survey.volume.catalog.path(id))
    }
}
