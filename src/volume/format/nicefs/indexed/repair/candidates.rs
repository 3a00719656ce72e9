//! Proposes whole accounts of one entry: its kind, its index chain, its size and its data blocks.
//!
//! The index chain is the stored one, or takes one *detour* at a doubtful link: to a block one bit
//! away, or to a lost index that fits. The size is the stored one, or one that suits the chain. For each
//! such *frame*, [`super::list_candidates`] then chooses the data blocks. A chain with several wrong
//! links is put back in several rounds.

use std::ops::RangeInclusive;

use foldhash::HashSet;

use super::super::layout::NUMBER;
use super::list_candidates::{self, BlockList};
use super::survey::IndexSurvey;
use crate::volume::format::nicefs::layout::{self, Block, MAX_SIZE, Slot};
use crate::volume::format::nicefs::leak::{Holds, Leak};
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::budgets::{FEW, GLANCE, NEARBY, VISIT};
use crate::volume::fs::weights::{FAULT, GONE, SURE, UNOWNED, UNUSUAL};
use crate::volume::fs::{Bits, Endings, EntryId, Field, Hypothesis, Suspect};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::{distinct, nearest};

/// What an entry is taken to be, but for its data blocks.
pub(super) struct Frame {
    pub is_directory: bool,
    pub size: u32,
    pub index: Vec<Block>,
    /// By index block.
    pub is_wiped: Vec<bool>,
}

pub(super) fn suspect(survey: &IndexSurvey<'_>, id: EntryId) -> Suspect {
    let volume = survey.volume;
    let (is_directory, first) = (volume.is_directory(id), volume.record(id).chain.first);
    let may_be_other = match is_directory {
        true => id != EntryId::ROOT,
        false => {
            survey.shapes().list(first).next().is_some_and(|it| survey.holds_entries(it.target))
        }
    };
    let kinds = [Some(is_directory), may_be_other.then_some(!is_directory)].into_iter().flatten();
    let hypotheses =
        kinds.flat_map(|is_directory| FrameProposer { survey, id, is_directory }.hypotheses());
    let hypotheses =
        Hypothesis::cheapest_for(volume.catalog.name(id), survey.clues, hypotheses.collect());
    Suspect::owner(Some(id), is_directory || may_be_other, hypotheses, survey.loss(first))
}

/// An entry, taken for a file or for a directory.
struct FrameProposer<'a> {
    survey: &'a IndexSurvey<'a>,
    id: EntryId,
    is_directory: bool,
}

impl FrameProposer<'_> {
    fn stored_size(&self) -> u32 {
        self.survey.volume.record(self.id).size
    }

    fn needed(&self, size: u32) -> usize {
        self.survey.volume.geometry.needed(self.is_directory, size)
    }

    /// How many of the blocks that `size` needs belong in the index blocks from `depth` on.
    fn left(&self, size: u32, depth: usize) -> usize {
        self.needed(size).saturating_sub(depth * self.survey.volume.geometry.numbers_per_index())
    }

    fn is_wiped(&self, index: Block, size: u32, depth: usize) -> bool {
        let count = self.left(size, depth).min(self.survey.volume.geometry.numbers_per_index());
        count > 0 && self.survey.is_wiped(index, count)
    }

    /// The link after the blocks `index`, and what it holds.
    fn link_after(&self, index: &[Block]) -> (Field, Block) {
        let last = index.last().copied().unwrap_or_default();
        let link = self.survey.volume.link_after(Owner::Entry(self.id), last);
        (link, Block::read(link, self.survey.clues.bytes))
    }

    fn hypotheses(&self) -> Vec<Hypothesis> {
        let survey = self.survey;
        let stored = self.follow(&[], self.link_after(&[]).1);
        let mut found = self.with_chain(&stored);
        for depth in
            (0..=stored.len()).take_while(|&depth| self.left(self.stored_size(), depth) > 0)
        {
            for target in self.detours(&stored[..depth]) {
                found.extend(self.with_chain(&self.follow(&stored[..depth], target)));
            }
            if survey.clues.effort.is_exhausted() {
                break;
            }
        }
        found
    }

    /// The blocks `before`, then `start`, and then those that the stored links lead to.
    fn follow(&self, before: &[Block], start: Block) -> Vec<Block> {
        let (survey, mut index) = (self.survey, before.to_vec());
        let mut seen: HashSet<Block> = index.iter().copied().collect();
        for block in survey.shapes().follow(start) {
            if !survey.is_available(block)
                || !seen.insert(block)
                || !survey.clues.effort.spend(VISIT)
            {
                break;
            }
            index.push(block);
            if self.is_wiped(block, self.stored_size(), index.len() - 1) {
                break;
            }
        }
        index
    }

    /// The blocks that the link after `index` may have led to instead.
    fn detours(&self, index: &[Block]) -> Vec<Block> {
        let (survey, size, stored) = (self.survey, self.stored_size(), self.link_after(index).1);
        let (shapes, left) = (survey.shapes(), self.left(size, index.len()));
        let expected = left.min(survey.volume.geometry.numbers_per_index());
        let is_plainly_wrong = !survey.is_available(stored)
            || survey.is_contested(stored)
            || shapes.listed_count(stored) != Some(expected)
            || index.last().is_some_and(|&last| self.is_wiped(last, size, index.len() - 1));
        let may_be_index = |&block: &Block| {
            survey.is_head(block)
                || survey.is_available(block) && shapes.listed_count(block).is_some()
        };
        let is_wanted = |&block: &Block| is_plainly_wrong || survey.is_at_stake(block);
        let mut targets: Vec<Block> =
            stored.one_bit_away().filter(is_wanted).filter(may_be_index).collect();
        let lost = &survey.lost.indexes;
        let is_explained = lost.len() > NEARBY && targets.iter().any(|&it| survey.is_head(it));
        if is_plainly_wrong && !is_explained && survey.clues.effort.spend(lost.len()) {
            let fits = |leak: &&Leak| match leak.holds {
                _ if lost.len() <= FEW => true,
                Holds::Entries(_) => self.is_directory,
                _ => leak.data.len() == left,
            };
            let fitting: Vec<Block> = lost.iter().filter(fits).map(Leak::first).collect();
            let near = survey.volume.geometry.block_at(self.link_after(index).0.offset);
            targets.extend(nearest(&fitting, near, NEARBY));
        }
        // Nothing in a wiped block shows that the link led there.
        let is_another_index = |&it: &Block| {
            it != stored && !index.contains(&it) && !self.is_wiped(it, size, index.len())
        };
        distinct(targets).into_iter().filter(is_another_index).collect()
    }

    fn with_chain(&self, chain: &[Block]) -> Vec<Hypothesis> {
        let (survey, geometry) = (self.survey, self.survey.volume.geometry);
        let mut found = Vec::new();
        for (size, cost) in self.sizes(chain) {
            let needed = geometry.indexes_for(self.needed(size)).min(chain.len());
            let mut lens = vec![needed, chain.len().min(needed + 1), chain.len()];
            lens.dedup();
            for index in lens.into_iter().map(|len| chain[..len].to_vec()) {
                let is_wiped =
                    (0..).zip(&index).map(|(depth, &it)| self.is_wiped(it, size, depth)).collect();
                let frame = Frame { is_directory: self.is_directory, size, index, is_wiped };
                if survey
                    .clues
                    .effort
                    .spend(VISIT + frame.index.len() * geometry.sector_len / GLANCE)
                {
                    let cost = cost + self.chain_cost(&frame);
                    let lists = list_candidates::lists(survey, &frame);
                    found.extend(lists.iter().map(|list| self.hypothesis(&frame, list, cost)));
                }
            }
        }
        found
    }

    /// The stored size and, where `chain` speaks against it, others. Each comes with its cost.
    fn sizes(&self, chain: &[Block]) -> Vec<(u32, Bits)> {
        let stored = self.stored_size();
        let Some((fitting, likeliest)) = self.better_sizes(chain) else {
            return vec![(stored, Bits::ZERO)];
        };
        let others = (0..layout::SIZE.bits).map(|bit| stored ^ 1 << bit).chain([likeliest as u32]);
        let others = others.filter(|&size| fitting.contains(&(size as usize)) && size <= MAX_SIZE);
        let corruption =
            Corruption::of_number(stored.into(), layout::SIZE.bits, 2 * *fitting.end() as u64);
        distinct(others.chain([stored])).into_iter().map(|it| (it, corruption.was(it))).collect()
    }

    /// The sizes that suit what `chain` lists and the likeliest of them, if the stored one does not.
    fn better_sizes(&self, chain: &[Block]) -> Option<(RangeInclusive<usize>, usize)> {
        let (survey, geometry, stored) =
            (self.survey, self.survey.volume.geometry, self.stored_size());
        let numbers = chain.iter().flat_map(|&it| survey.shapes().numbers(it)).map(|it| it.target);
        let listed: Vec<Block> =
            numbers.clone().take_while(|&block| survey.volume.is_legal(block)).collect();
        // A list that stops at a wrong number says nothing about its length.
        let stop = numbers.clone().nth(listed.len()).unwrap_or(self.link_after(chain).1);
        if !stop.is_null() {
            None
        } else if listed.is_empty() {
            // While blocks are lost, the list may be what was wiped, unless one flip explains the size.
            let was_empty = survey.volume.leaked_count() == 0 || stored.is_power_of_two();
            was_empty.then_some((0..=0, 0))
        } else if self.is_directory {
            let slots = (1..).zip(listed.iter().flat_map(|&block| survey.shapes().slots(block)));
            let named = slots.filter(|(_, slot)| slot.is_named()).last().map_or(0, |it| it.0);
            let held = listed.len() * geometry.slots_per_block();
            (!(named..=held).contains(&(stored as usize))).then_some((0..=held, named))
        } else {
            let earlier = (listed.len() - 1) * geometry.sector_len;
            let likeliest = || earlier + survey.ending(&listed, Endings::likeliest);
            (listed.len() != self.needed(stored))
                .then(|| (earlier..=earlier + geometry.sector_len, likeliest()))
        }
    }

    /// Whether the chain of `frame` has room for all the numbers that it needs.
    fn is_long_enough(&self, frame: &Frame) -> bool {
        self.left(frame.size, frame.index.len()) == 0
    }

    /// The cost of the links, and of whatever the index blocks hold beyond the needed numbers.
    fn chain_cost(&self, frame: &Frame) -> Bits {
        let (survey, mut cost) = (self.survey, Bits::ZERO);
        for depth in 0..=frame.index.len() {
            let stored = self.link_after(&frame.index[..depth]).1;
            let target = frame.index.get(depth).copied().unwrap_or_default();
            let is_lost_anyway = depth > 0 && frame.is_wiped[depth - 1];
            let is_needed = self.left(frame.size, depth) > 0;
            cost += match (target.is_null() && is_needed, is_lost_anyway) {
                (true, true) => GONE,
                (true, false) => survey.loss(stored),
                (false, true) => survey.gain(target),
                (false, false) => survey.redirection(stored, target),
            };
        }
        let intact =
            frame.index.iter().zip(&frame.is_wiped).take_while(|&(_, &is_wiped)| !is_wiped);
        let numbers = intact.flat_map(|(&index, _)| survey.shapes().numbers(index));
        let has_more = numbers.skip(self.needed(frame.size)).any(|it| !it.target.is_null());
        cost + FAULT * frame.is_wiped.iter().filter(|&&it| it).count() + UNUSUAL.when(has_more)
    }

    /// How well the size suits what the last blocks hold.
    fn size_evidence(&self, frame: &Frame, blocks: &[Block]) -> Bits {
        let (survey, geometry) = (self.survey, self.survey.volume.geometry);
        if !self.is_directory {
            let has_its_last = blocks.len() == self.needed(frame.size)
                && blocks.last().is_some_and(|it| !it.is_null());
            return if has_its_last {
                survey.size_evidence(blocks, frame.size)
            } else {
                Bits::ZERO
            };
        }
        let listed = frame.index.iter().flat_map(|&index| survey.shapes().listed(index));
        let spare = listed.skip(blocks.len()).take_while(|&block| survey.is_available(block));
        let places =
            blocks.iter().copied().chain(spare).zip((0..).step_by(geometry.slots_per_block()));
        let places = places.filter(|(block, _)| !block.is_null());
        let slots = places.flat_map(|(block, start)| (start..).zip(survey.shapes().slots(block)));
        let (mut revealed, mut stale, mut ends_with_an_entry) = (false, 0, frame.size == 0);
        for (place, slot) in slots.filter(|(_, slot): &(usize, Slot)| slot.is_named()) {
            survey.clues.effort.spend(GLANCE);
            let is_entry = place < frame.size as usize;
            revealed |=
                is_entry && survey.is_head(slot.first()) && survey.shapes().bears_out(&slot);
            stale += usize::from(!is_entry);
            ends_with_an_entry |= place + 1 == frame.size as usize;
        }
        // However many stale slots there are, one fault can leave them all.
        (UNUSUAL * stale).min(SURE) + UNUSUAL.when(!ends_with_an_entry) - UNOWNED.when(revealed)
    }

    fn hypothesis(&self, frame: &Frame, list: &BlockList, cost: Bits) -> Hypothesis {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.clues.bytes);
        let (geometry, id) = (volume.geometry, self.id);
        survey.clues.effort.spend(list.blocks.len());
        let owned = frame.index.iter().chain(&list.blocks).filter(|block| !block.is_null());
        let claims = owned.map(|&block| geometry.sector(block));
        let cost = cost + list.cost + self.size_evidence(frame, &list.blocks);
        let mut hypothesis = Hypothesis::new(cost).claiming(claims);
        if !self.is_directory && !list.blocks.iter().any(|block| block.is_null()) {
            hypothesis = hypothesis.holding(volume.extents_of(&list.blocks, frame.size));
        }
        if volume.is_directory(id) != self.is_directory {
            let (mode, other) = volume.other_kind(bytes, id);
            hypothesis.cost += Corruption::of(bytes, mode, 0).was(other);
            hypothesis = hypothesis.setting(bytes, mode, other);
        }
        hypothesis = hypothesis.setting(bytes, volume.size_field(id), frame.size.into());
        let mut lists = list.blocks.chunks(geometry.numbers_per_index());
        for depth in 0..=frame.index.len() {
            let link = self.link_after(&frame.index[..depth]).0;
            let ending = self.is_long_enough(frame).then_some(Block::NULL);
            let target = frame.index.get(depth).copied().or(ending);
            let mut values: Vec<(Field, Block)> = Vec::new();
            let mut is_written_anew = false;
            if let Some(&holder) = frame.index[..depth].last() {
                let listed = lists.next().unwrap_or_default().iter().enumerate();
                let numbers = listed.map(|(place, &it)| {
                    (NUMBER.at(geometry.number_offset(holder, place)).of(id), it)
                });
                values.extend(numbers.filter(|(_, block)| !block.is_null()));
                is_written_anew = frame.is_wiped[depth - 1];
                if is_written_anew && values.is_empty() {
                    continue;
                }
            }
            values.extend(target.map(|target| (link, target)));
            if is_written_anew {
                let whole = Field {
                    width: geometry.sector_len,
                    offset: link.offset,
                    ..geometry.unused_numbers(frame.index[depth - 1], 0)
                };
                hypothesis.edits.push((whole.of(id), 0));
            }
            let is_news = |&(field, block): &(Field, Block)| {
                block != if is_written_anew { Block::NULL } else { Block::read(field, bytes) }
            };
            hypothesis.edits.extend(
                values.into_iter().filter(is_news).map(|(field, block)| (field, block.into())),
            );
        }
        let only_ends = matches!(hypothesis.edits[..], [(field, 0)] if field == volume.last_link(Owner::Entry(id)));
        hypothesis.exact_if(only_ends && volume.leaked_count() == 0 && self.needed(frame.size) > 0)
    }
}
