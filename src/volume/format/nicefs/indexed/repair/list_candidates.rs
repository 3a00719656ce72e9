//! Chooses the data blocks of one entry, given its index blocks and its size.
//!
//! Numbers that nothing speaks against stay. The others are decided in order by a beam search. Each
//! may stay, change to a block at stake, or be given up as a *hole* for the fallback. A choice costs
//! the damage that it assumes, plus how badly the block suits its neighbours and the writer's habits.
//! In an index block that is wiped every number is open, and so the same search carves the file.

use foldhash::HashSet;

use super::candidates::Frame;
use super::survey::IndexSurvey;
use crate::volume::format::nicefs::layout::{Block, Slot};
use crate::volume::fs::Bits;
use crate::volume::fs::budgets::{
    ALL_PAIRS, BEAM_WIDTH, GLANCE, MOST_OPEN, NEARBY, SLOTS_SEEN, STEP,
};
use crate::volume::fs::weights::{GONE, SURE};
use crate::volume::repair::shortlist::{advance, distinct, nearest};

/// The data blocks of an entry, as far as its index chain reaches. A hole is null.
pub(super) struct BlockList {
    pub cost: Bits,
    pub blocks: Vec<Block>,
}

/// The choices for the first few open numbers.
struct ListStart {
    cost: Bits,
    /// Each block with its place, in order of block. Holes are left out.
    picks: Vec<(Block, usize)>,
    /// The latest choice, and its place.
    last: Option<(Block, usize)>,
}

/// The cheapest lists for `frame`.
pub(super) fn lists(survey: &IndexSurvey<'_>, frame: &Frame) -> Vec<BlockList> {
    let chooser = ListChooser::new(survey, frame);
    let mut beam = vec![ListStart { cost: chooser.cost_of_kind(), picks: Vec::new(), last: None }];
    for &place in &chooser.open {
        advance(
            &mut beam,
            BEAM_WIDTH,
            |start| chooser.choices(place, start),
            |start, cost, block| {
                let pick = Some((block, place)).filter(|_| !block.is_null());
                let (lower, higher) =
                    start.picks.split_at(start.picks.partition_point(|it| it.0 < block));
                Some(ListStart {
                    cost,
                    picks: [lower, pick.as_slice(), higher].concat(),
                    last: pick,
                })
            },
        );
        if survey.clues.effort.is_exhausted() {
            return Vec::new();
        }
    }
    let list = |ListStart { cost, picks, .. }| {
        let mut blocks = chooser.settled.clone();
        picks.into_iter().for_each(|(block, place)| blocks[place] = block);
        BlockList { cost, blocks }
    };
    beam.into_iter().map(list).collect()
}

struct ListChooser<'a> {
    survey: &'a IndexSurvey<'a>,
    frame: &'a Frame,
    /// By place in the list.
    stored: Vec<Block>,
    /// The same, but null where the number is open.
    settled: Vec<Block>,
    /// The places of the open numbers.
    open: Vec<usize>,
    /// The index blocks, and the data blocks that stay.
    taken: HashSet<Block>,
}

impl<'a> ListChooser<'a> {
    fn new(survey: &'a IndexSurvey<'a>, frame: &'a Frame) -> Self {
        let numbers = frame.index.iter().flat_map(|&index| survey.shapes().numbers(index));
        let needed = survey.volume.geometry.needed(frame.is_directory, frame.size);
        let stored: Vec<Block> = numbers.take(needed).map(|number| number.target).collect();
        let taken = frame.index.iter().copied().collect();
        let mut chooser =
            Self { survey, frame, settled: stored.clone(), stored, open: Vec::new(), taken };
        // A hole after a hole costs nothing, so there is no more to choose than each block at stake
        // and a hole before it.
        let mut blanks_left = 2 * survey.lost.at_stake + 1;
        for place in 0..chooser.stored.len() {
            let block = chooser.stored[place];
            if chooser.is_wrong(place) || survey.is_at_stake(block) || !chooser.taken.insert(block)
            {
                chooser.settled[place] = Block::NULL;
                let is_blank = chooser.is_blank(place) && chooser.follows_an_open_place(place);
                if chooser.open.len() < MOST_OPEN && (blanks_left > 0 || !is_blank) {
                    blanks_left -= usize::from(is_blank);
                    chooser.open.push(place);
                }
            }
        }
        chooser
    }

    /// Whether what is stored at `place` says nothing.
    fn is_blank(&self, place: usize) -> bool {
        self.is_wiped(place) || self.stored[place].is_null()
    }

    fn follows_an_open_place(&self, place: usize) -> bool {
        place > 0 && self.settled[place - 1].is_null()
    }

    fn is_wiped(&self, place: usize) -> bool {
        self.frame.is_wiped[place / self.survey.volume.geometry.numbers_per_index()]
    }

    /// Whether the number at `place` cannot stay, or hardly.
    fn is_wrong(&self, place: usize) -> bool {
        let block = self.stored[place];
        self.is_wiped(place)
            || !self.survey.is_available(block)
            || self.frame.is_directory && self.kind_evidence(place, block) > Bits::ZERO
    }

    /// The cost of `block` holding what this kind of entry keeps at `place`.
    fn kind_evidence(&self, place: usize, block: Block) -> Bits {
        if !self.frame.is_directory {
            return (-self.survey.as_entries(block)).max(Bits::ZERO);
        }
        let earlier = place * self.survey.volume.geometry.slots_per_block();
        let slots = self.survey.shapes().slots(block).take(self.frame.size as usize - earlier);
        self.survey.as_first_entries(block, slots.filter(Slot::is_named).take(SLOTS_SEEN).count())
    }

    /// A file whose first block stays and holds entries is likely a directory's.
    fn cost_of_kind(&self) -> Bits {
        let first =
            self.settled.first().filter(|block| !block.is_null() && !self.frame.is_directory);
        first.map_or(Bits::ZERO, |&block| self.kind_evidence(0, block))
    }

    /// What the writer allocated just before the block at `place`, which follows the data block `before`.
    fn written_before(&self, place: usize, before: Block) -> Block {
        let per_index = self.survey.volume.geometry.numbers_per_index();
        if place.is_multiple_of(per_index) { self.frame.index[place / per_index] } else { before }
    }

    /// The cost of `block` at `place` following `before`, which is null at the start and after a hole.
    fn link(&self, place: usize, before: Block, block: Block) -> Bits {
        let (survey, len) = (self.survey, self.survey.volume.geometry.sector_len);
        let placement = survey.placement(self.written_before(place, before), block);
        if self.frame.is_directory || place > 0 && before.is_null() {
            return placement;
        }
        placement + survey.seam(before, block, len.min(self.frame.size as usize - place * len))
    }

    /// How well `block` suits `place`, between `before` and the next block if that stays.
    fn fit(&self, place: usize, before: Block, block: Block) -> Bits {
        let after = self.settled.get(place + 1).filter(|after| !after.is_null());
        let onward = after.map_or(Bits::ZERO, |&after| self.link(place + 1, block, after));
        self.link(place, before, block) + onward + self.kind_evidence(place, block)
    }

    /// What the number at `place` may have been after `start`, each with the cost up to there.
    fn choices(&self, place: usize, start: &ListStart) -> Vec<(Bits, Block)> {
        let (survey, stored, is_wiped) = (self.survey, self.stored[place], self.is_wiped(place));
        let before = match start.last {
            Some((block, last)) if last + 1 == place => block,
            _ => place.checked_sub(1).map_or(Block::NULL, |before| self.settled[before]),
        };
        let is_free = |block: Block| {
            start.picks.binary_search_by_key(&block, |it| it.0).is_err()
                && survey.is_available(block)
                && !self.taken.contains(&block)
        };
        let corruption = survey.corruption(stored);
        let mut targets = self.targets(place, before, is_free);
        targets.retain(|&block| survey.is_at_stake(block) && is_free(block));
        targets.extend((!is_wiped && is_free(stored)).then_some(stored));
        let cost = |block: Block| {
            let damage = if is_wiped { Bits::ZERO } else { corruption.was(block) };
            (start.cost + damage + survey.gain(block) + self.fit(place, before, block), block)
        };
        let hole = match place > 0 && before.is_null() && self.is_blank(place) {
            true => Bits::ZERO,
            false => GONE + corruption.overwritten.when(!is_wiped),
        };
        let choices = distinct(targets).into_iter().map(cost);
        let choices = Vec::from_iter(choices.chain([(start.cost + hole, Block::NULL)]));
        survey.clues.effort.spend(choices.len() * (2 * GLANCE + start.picks.len() / STEP));
        choices
    }

    fn targets(&self, place: usize, before: Block, is_free: impl Fn(Block) -> bool) -> Vec<Block> {
        let (survey, stored, loose) = (self.survey, self.stored[place], &self.survey.lost.loose);
        let neighbour = self.written_before(place, before);
        let mut targets = Vec::with_capacity(2 * NEARBY);
        targets.extend([neighbour.after(), neighbour.before()]);
        let distant = if self.is_wiped(place) {
            let is_sure = |&block: &Block| {
                survey.is_head(block) && is_free(block) && self.link(place, before, block) < -SURE
            };
            if targets.iter().any(is_sure) { 0 } else { ALL_PAIRS }
        } else {
            targets.extend(self.settled.get(place + 1).map(|after| after.before()));
            targets.extend(stored.one_bit_away());
            let is_in_doubt =
                self.is_wrong(place) || survey.is_contested(stored) || !is_free(stored);
            let is_explained = loose.len() > NEARBY && survey.is_near_a_head(stored);
            if is_in_doubt && !is_explained { NEARBY } else { 0 }
        };
        targets.extend(nearest(loose, neighbour, distant));
        targets
    }
}
