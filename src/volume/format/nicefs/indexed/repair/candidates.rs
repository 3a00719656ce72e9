//! Proposes whole accounts of one entry: its kind, its index chain, its size and its data blocks.
//!
//! The index chain is the stored one, or takes one *detour* at a doubtful link: to a block one bit
//! away, or to a lost index that fits. The size is the stored one, or one that suits the chain. For each
//! such *frame*, [`super::list_candidates`] then chooses the data blocks. A chain with several wrong
//! links is put back in several rounds.

use foldhash::HashSet;

use super::super::layout::NUMBER;
use super::super::leaks::{Holds, Leak};
use super::list_candidates::{self, List};
use super::survey::Survey;
use crate::base::patch::merge;
use crate::volume::format::nicefs::layout::{self, Block, DIRECTORY, MAX_SIZE, Slot};
use crate::volume::format::nicefs::repair::nearest;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::bytes::is_zero;
use crate::volume::fs::{Bits, EntryId, Field, Hypothesis, Scope, Suspect};
use crate::volume::repair::cost::{self, FAULT, GONE, SURE, UNOWNED, UNUSUAL};

const MOST_HYPOTHESES: usize = 12;
/// How many lost indexes are tried for one link.
const MOST_DISTANT: usize = 24;
/// With no more lost indexes than this, even those of another length are tried.
const FEW: usize = 8;

/// What an entry is taken to be, but for its data blocks.
pub(super) struct Frame {
    pub is_directory: bool,
    pub size: u32,
    pub index: Vec<Block>,
    /// By index block.
    pub is_wiped: Vec<bool>,
}

pub(super) fn suspect(survey: &Survey<'_>, id: EntryId) -> Suspect {
    let volume = survey.volume;
    let (is_directory, first) = (volume.is_directory(id), volume.record(id).chain.first);
    let first_data = survey.shapes.list(first).next().filter(|it| volume.is_legal(it.target));
    let may_be_other = match is_directory {
        true => id != EntryId::ROOT,
        false => {
            first_data.is_some_and(|it| survey.entries_evidence(it.target, usize::MAX) < Bits::ZERO)
        }
    };
    let kinds = [Some(is_directory), may_be_other.then_some(!is_directory)].into_iter().flatten();
    let readings = kinds.map(|is_directory| Reading { survey, id, is_directory });
    Suspect {
        entry: Some(id),
        scope: if is_directory || may_be_other { Scope::Directory } else { Scope::File },
        hypotheses: cheapest(readings.flat_map(|reading| reading.hypotheses()).collect()),
        unexplained: survey.loss(first),
    }
}

/// The cheapest few. The simplest stay too, for when the others' blocks turn out to be taken.
pub(super) fn cheapest(mut hypotheses: Vec<Hypothesis>) -> Vec<Hypothesis> {
    hypotheses.sort_by(|a, b| a.cost.order(b.cost));
    let (mut fewest, mut rank) = (usize::MAX, 0..);
    let mut seen: Vec<Vec<(Field, u64)>> = Vec::new();
    hypotheses.retain(|it| {
        let is_simpler = it.edits.len() < fewest;
        fewest = fewest.min(it.edits.len());
        let is_kept =
            !seen.contains(&it.edits) && (rank.next() < Some(MOST_HYPOTHESES) || is_simpler);
        seen.extend(is_kept.then(|| it.edits.clone()));
        is_kept
    });
    hypotheses
}

/// An entry, taken for a file or for a directory.
struct Reading<'a> {
    survey: &'a Survey<'a>,
    id: EntryId,
    is_directory: bool,
}

impl Reading<'_> {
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
        (link, Block::read(link, self.survey.shapes.bytes))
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
            if survey.evidence.effort.is_exhausted() {
                break;
            }
        }
        found
    }

    /// The blocks `before`, then `start`, and then those that the stored links lead to.
    fn follow(&self, before: &[Block], start: Block) -> Vec<Block> {
        let (survey, mut index) = (self.survey, before.to_vec());
        let mut seen: HashSet<Block> = index.iter().copied().collect();
        for block in survey.shapes.follow(start) {
            if !survey.is_available(block)
                || !seen.insert(block)
                || !survey.evidence.effort.spend(64)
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
        let (shapes, left) = (survey.shapes, self.left(size, index.len()));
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
        let lost = &survey.lost_indexes;
        let is_explained =
            lost.len() > MOST_DISTANT && targets.iter().any(|&it| survey.is_head(it));
        if is_plainly_wrong && !is_explained && survey.evidence.effort.spend(lost.len()) {
            let fits = |leak: &&Leak| match leak.holds {
                _ if lost.len() <= FEW => true,
                Holds::Entries(_) => self.is_directory,
                _ => leak.data.len() == left,
            };
            let fitting: Vec<Block> = lost.iter().filter(fits).map(Leak::first).collect();
            let near = survey.volume.geometry.block_at(self.link_after(index).0.offset);
            targets.extend(nearest(&fitting, |&block| block, near, MOST_DISTANT));
        }
        targets.retain(|target| *target != stored && !index.contains(target));
        targets.sort_unstable();
        targets.dedup();
        targets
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
                if survey.evidence.effort.spend(64 + frame.index.len() * geometry.sector_len / 4) {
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
        let (survey, geometry, stored) =
            (self.survey, self.survey.volume.geometry, self.stored_size());
        let numbers =
            chain.iter().flat_map(|&index| survey.shapes.numbers(index)).map(|it| it.target);
        let listed: Vec<Block> =
            numbers.clone().take_while(|&block| survey.volume.is_legal(block)).collect();
        let ends_properly =
            numbers.clone().nth(listed.len()).unwrap_or(self.link_after(chain).1).is_null();
        let is_wiped = (0..).zip(chain).any(|(depth, &index)| self.is_wiped(index, stored, depth));
        let nothing_is_lost = survey.volume.leaked_count() == 0;
        let (fits, likeliest): (std::ops::RangeInclusive<usize>, usize) = match listed[..] {
            _ if !ends_properly || is_wiped && !(nothing_is_lost || stored.is_power_of_two()) => {
                return vec![(stored, Bits::ZERO)];
            }
            [] if !nothing_is_lost && !stored.is_power_of_two() => {
                return vec![(stored, Bits::ZERO)];
            }
            [] => (0..=0, 0),
            _ if self.is_directory => {
                let slots = listed.iter().flat_map(|&block| survey.shapes.slots(block));
                let named = (1..)
                    .zip(slots)
                    .filter(|(_, slot)| slot.is_named())
                    .map(|(count, _)| count)
                    .last();
                let held = listed.len() * geometry.slots_per_block();
                if (named.unwrap_or(0)..=held).contains(&(stored as usize)) {
                    return vec![(stored, Bits::ZERO)];
                }
                (0..=held, named.unwrap_or(0))
            }
            _ if listed.len() == self.needed(stored) => return vec![(stored, Bits::ZERO)],
            [.., last] => {
                let before = listed.len().checked_sub(2).map_or(Block::NULL, |place| listed[place]);
                let earlier = (listed.len() - 1) * geometry.sector_len;
                let tail = survey.ending(before, last, |endings| endings.likeliest());
                (earlier..=earlier + geometry.sector_len, earlier + tail)
            }
        };
        let near = (0..layout::SIZE.bits).map(|bit| stored ^ 1 << bit);
        let others = near
            .chain([likeliest as u32])
            .filter(|&size| fits.contains(&(size as usize)) && size <= MAX_SIZE);
        let plausible = 2 * *fits.end() as u64;
        let damage = |size: u32| {
            cost::changed_number(stored.into(), size.into(), layout::SIZE.bits, plausible)
        };
        let mut sizes: Vec<u32> = others.chain([stored]).collect();
        sizes.sort_unstable();
        sizes.dedup();
        sizes.into_iter().map(|size| (size, damage(size))).collect()
    }

    /// Whether the chain of `frame` has room for all the numbers that it needs.
    fn is_long_enough(&self, frame: &Frame) -> bool {
        self.left(frame.size, frame.index.len()) == 0
    }

    /// The cost of the links, and of whatever the index blocks hold beyond the needed numbers.
    fn chain_cost(&self, frame: &Frame) -> Bits {
        let (survey, mut cost) = (self.survey, Bits::ZERO);
        let is_blank_spare = |block| is_zero(survey.shapes.sector(block));
        for depth in 0..=frame.index.len() {
            let stored = self.link_after(&frame.index[..depth]).1;
            let target = frame.index.get(depth).copied().unwrap_or_default();
            let is_lost_anyway = depth > 0 && frame.is_wiped[depth - 1];
            let is_spare = self.left(frame.size, depth) == 0;
            cost += match target {
                Block::NULL if !is_spare => {
                    if is_lost_anyway {
                        GONE
                    } else {
                        survey.loss(stored)
                    }
                }
                _ if is_lost_anyway => survey.gain(target),
                Block::NULL => survey.redirection(stored, target),
                _ if is_spare && !is_blank_spare(target) => UNUSUAL + FAULT,
                _ => survey.redirection(stored, target) + UNUSUAL.when(is_spare),
            };
        }
        let first = frame.index.first().filter(|_| self.needed(frame.size) > 0);
        cost += first.map_or(Bits::ZERO, |&first| survey.first_placement(self.id, first));
        let intact =
            frame.index.iter().zip(&frame.is_wiped).take_while(|&(_, &is_wiped)| !is_wiped);
        let later = intact
            .flat_map(|(&index, _)| survey.shapes.numbers(index))
            .skip(self.needed(frame.size));
        let may_have_spare =
            self.is_directory || survey.volume.geometry.ends_with_a_block(frame.size);
        let extra = later.filter(|number| !number.target.is_null()).take(2).count();
        let extra_cost =
            if may_have_spare && extra == 1 || self.is_directory { UNUSUAL } else { FAULT };
        cost + FAULT * frame.is_wiped.iter().filter(|&&is_wiped| is_wiped).count()
            + extra_cost.when(extra > 0)
    }

    /// How well the size suits what the last blocks hold.
    fn size_evidence(&self, frame: &Frame, blocks: &[Block]) -> Bits {
        let (survey, geometry) = (self.survey, self.survey.volume.geometry);
        if !self.is_directory {
            let before = blocks.len().checked_sub(2).map_or(Block::NULL, |place| blocks[place]);
            let last = blocks
                .last()
                .filter(|last| !last.is_null() && blocks.len() == self.needed(frame.size));
            let evidence = |&last| {
                survey.ending(before, last, |it| it.evidence(geometry.tail_len(frame.size)))
            };
            return last.map_or(Bits::ZERO, evidence).within(GONE);
        }
        let listed = frame.index.iter().flat_map(|&index| survey.shapes.listed(index));
        let spare = listed.skip(blocks.len()).take_while(|&block| survey.is_available(block));
        let places =
            blocks.iter().copied().chain(spare).zip((0..).step_by(geometry.slots_per_block()));
        let places = places.filter(|(block, _)| !block.is_null());
        let slots = places.flat_map(|(block, start)| (start..).zip(survey.shapes.slots(block)));
        let (mut revealed, mut stale, mut ends_with_an_entry) = (0, 0, frame.size == 0);
        for (place, slot) in slots.filter(|(_, slot): &(usize, Slot)| slot.is_named()) {
            survey.evidence.effort.spend(4);
            let is_entry = place < frame.size as usize;
            revealed += usize::from(
                is_entry && survey.is_head(slot.first()) && survey.shapes.bears_out(&slot),
            );
            stale += usize::from(!is_entry);
            ends_with_an_entry |= place + 1 == frame.size as usize;
        }
        UNUSUAL * stale.min(3) + UNUSUAL.when(!ends_with_an_entry) - UNOWNED * revealed.min(2)
    }

    fn hypothesis(&self, frame: &Frame, list: &List, cost: Bits) -> Hypothesis {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.shapes.bytes);
        let (geometry, id) = (volume.geometry, self.id);
        survey.evidence.effort.spend(list.blocks.len());
        let owned = frame.index.iter().chain(&list.blocks).filter(|block| !block.is_null());
        let mut claims = owned.map(|&block| geometry.sector(block)).collect();
        merge(&mut claims);
        let cost = cost + list.cost + self.size_evidence(frame, &list.blocks);
        let mut hypothesis = Hypothesis::new(cost).claiming(claims);
        if volume.is_directory(id) != self.is_directory {
            let mode = layout::MODE.at(volume.record(id).offset).of(id);
            let other = mode.get(bytes) ^ u64::from(DIRECTORY << 4);
            hypothesis.cost +=
                cost::changed(bytes, mode, other, 0) + SURE.when(frame.is_wiped.contains(&true));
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
