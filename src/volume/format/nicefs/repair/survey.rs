//! What the search needs to know about the blocks of a volume: who may have them, and how well
//! they suit a place.

use std::cell::{OnceCell, RefCell};

use foldhash::HashMap;

use super::super::layout::{Block, Slot};
use super::super::rules;
use super::super::volume::{Owner, Volume};
use super::Mendable;
use crate::volume::fs::budgets::{GLANCE, SEAM, SLOTS_SEEN, STEP};
use crate::volume::fs::weights::{GONE, MAKES_SENSE, NONSENSE, UNUSUAL};
use crate::volume::fs::{Bits, Clues, Endings, EntryId, Habit};
use crate::volume::repair::cost::Corruption;

pub(in super::super) struct BlockSurvey<'a, S, Lost> {
    pub volume: &'a Volume<S>,
    pub clues: Clues<'a>,
    /// What the scheme finds out about the blocks that have no owner.
    pub lost: Lost,
    /// By entry, and then for the free list.
    is_suspect: Vec<bool>,
    /// Whether a block is followed by the next one, or by the one before.
    forward: Habit,
    backward: Habit,
    // Remembered, since thousands of hypotheses may pass through one block.
    placements: OnceCell<[Bits; 3]>,
    as_entries: Vec<OnceCell<Bits>>,
    seams: RefCell<HashMap<(Block, Block, usize), Bits>>,
    endings: RefCell<HashMap<Block, Endings>>,
}

impl<'a, S: Mendable, Lost: Default> BlockSurvey<'a, S, Lost> {
    /// Suspects whatever breaks a rule. `None` if nothing is wrong with any owner's blocks.
    pub fn begin(volume: &'a Volume<S>, clues: Clues<'a>) -> Option<Self> {
        let concerns_blocks =
            |rule| rules::OF_CHAINS.contains(&rule) || rule == &rules::LEAKED_BLOCK;
        volume.problems.by_rule().iter().find(|&&(rule, _)| concerns_blocks(rule))?;
        clues
            .effort
            .spend(GLANCE * volume.limit.index() + STEP * volume.unowned_count())
            .then_some(())?;
        let mut survey = Self {
            volume,
            clues,
            lost: Lost::default(),
            is_suspect: vec![false; volume.catalog.len() + 1],
            forward: Habit::default(),
            backward: Habit::default(),
            placements: OnceCell::new(),
            as_entries: vec![OnceCell::new(); volume.limit.index()],
            seams: RefCell::default(),
            endings: RefCell::default(),
        };
        for problem in volume.problems.iter().filter(|it| rules::OF_CHAINS.contains(&it.rule)) {
            survey.suspect(problem.entry.map_or(Owner::FreeList, Owner::Entry));
        }
        Some(survey)
    }

    fn place_of(&self, owner: Owner) -> usize {
        owner.entry().map_or(self.volume.catalog.len(), EntryId::index)
    }

    pub fn suspect(&mut self, owner: Owner) {
        let place = self.place_of(owner);
        self.is_suspect[place] = true;
    }

    pub fn suspects(&self) -> Vec<Owner> {
        self.volume.owners().filter(|&owner| self.is_suspect[self.place_of(owner)]).collect()
    }

    /// Whether a hypothesis may have `block`.
    pub fn is_available(&self, block: Block) -> bool {
        self.volume.is_legal(block)
            && self.volume.owner(block).is_none_or(|owner| self.is_suspect[self.place_of(owner)])
    }

    /// Notes the order of the `blocks` of one entry.
    pub fn learn_placement(&mut self, blocks: impl Iterator<Item = Block> + Clone) {
        for (block, next) in blocks.clone().zip(blocks.skip(1)) {
            self.forward.note(next == block.after());
            self.backward.note(next.after() == block);
        }
    }

    /// The cost of the writer having put `block` after `before`, unless that is null.
    pub fn placement(&self, before: Block, block: Block) -> Bits {
        let [forward, backward, elsewhere] = *self.placements.get_or_init(|| {
            let cases = [(self.forward, true), (self.backward, true), (self.forward, false)];
            cases
                .map(|(habit, is_followed)| habit.evidence(is_followed, self.volume.limit.0.into()))
        });
        match before {
            Block::NULL => Bits::ZERO,
            _ if block == before.after() => forward,
            _ if block.after() == before => backward,
            _ => elsewhere,
        }
    }

    /// Of a pointer that holds `stored`.
    pub fn corruption(&self, stored: Block) -> Corruption {
        Corruption::of_number(stored.into(), u16::BITS, 2 * u64::from(self.volume.limit))
    }

    pub fn payload(&self, block: Block) -> &'a [u8] {
        &self.clues.bytes[self.volume.geometry.payload(block)]
    }

    /// The cost of the first `len` bytes of `block` following `before` in a file, or starting one.
    pub fn seam(&self, before: Block, block: Block, len: usize) -> Bits {
        let (contents, data) = (self.clues.contents, &self.payload(block)[..len]);
        let weigh = || match self.clues.effort.spend(SEAM) {
            true if before.is_null() => contents.start(&[], data),
            true => contents.continuation(self.payload(before), data),
            false => Bits::ZERO,
        };
        *self.seams.borrow_mut().entry((before, block, len)).or_insert_with(weigh)
    }

    /// Asks where a file ends in the last of its `blocks`, of which there must be one.
    pub fn ending<T>(&self, blocks: &[Block], ask: impl FnOnce(&Endings) -> T) -> T {
        let last = blocks[blocks.len() - 1];
        let weigh = || {
            self.clues.effort.spend(SEAM + self.volume.geometry.sector_len);
            let before = blocks.iter().nth_back(1).filter(|&&block| self.volume.is_legal(block));
            let earlier = before.map_or(&[][..], |&block| self.payload(block));
            self.clues.contents.endings(earlier, self.payload(last))
        };
        ask(self.endings.borrow_mut().entry(last).or_insert_with(weigh))
    }

    /// The cost of a file of `size` ending in the last of its `blocks`.
    pub fn size_evidence(&self, blocks: &[Block], size: u32) -> Bits {
        self.ending(blocks, |it| it.evidence(self.volume.geometry.tail_len(size))).within(GONE)
    }

    /// The cost of `block` holding entries, against its holding data.
    pub fn as_entries(&self, block: Block) -> Bits {
        *self.as_entries[block.index()].get_or_init(|| self.weigh_slots(block, SLOTS_SEEN))
    }

    /// The same for only the first `count` of its named slots.
    pub fn as_first_entries(&self, block: Block, count: usize) -> Bits {
        if count < SLOTS_SEEN { self.weigh_slots(block, count) } else { self.as_entries(block) }
    }

    pub fn holds_entries(&self, block: Block) -> bool {
        self.volume.is_legal(block) && self.as_entries(block) < Bits::ZERO
    }

    fn weigh_slots(&self, block: Block, count: usize) -> Bits {
        let (volume, bytes) = (self.volume, self.clues.bytes);
        let cost = |slot: Slot| {
            self.clues.effort.spend(STEP);
            match slot.reserved_is_zero() {
                _ if S::is_telling(volume, bytes, &slot) => MAKES_SENSE,
                // A short text followed by zeros reads as an empty file with mode 0.
                true => UNUSUAL.when(slot.mode() == 0 && slot.first().is_null()),
                false => NONSENSE,
            }
        };
        volume.named_slots(bytes, block).take(count).map(cost).sum()
    }
}
