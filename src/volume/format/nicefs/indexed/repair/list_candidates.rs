//! Chooses the data blocks of one entry, given its index blocks and its size.
//!
//! Numbers that nothing speaks against stay. The others are decided in order by a beam search. Each
//! may stay, change to a block at stake, or be given up as a *hole* for the fallback. A choice costs
//! the damage that it assumes, plus how badly the block suits its neighbours and the writer's habits.
//! In an index block that is wiped every number is open, and so the same search carves the file.

use foldhash::HashSet;

use super::candidates::Frame;
use super::survey::Survey;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::repair::nearest;
use crate::volume::fs::Bits;
use crate::volume::repair::cost::{FAULT, GONE, SURE};

const BEAM_WIDTH: usize = 6;
/// How many lost blocks are tried for a wrong number, and for one in a wiped block.
const MOST_DISTANT: usize = 24;
const MOST_CARVED: usize = 160;
/// Numbers after this many open ones wait for the next round.
const MOST_OPEN: usize = 1024;
/// The cost of a hole that follows another.
const LONGER_HOLE: Bits = Bits(1.0);

/// The data blocks of an entry, as far as its index chain reaches. A hole is null.
#[derive(Clone)]
pub(super) struct List {
    pub cost: Bits,
    pub blocks: Vec<Block>,
}

/// The choices for the first few open numbers.
#[derive(Clone, Default)]
struct Partial {
    cost: Bits,
    picks: Vec<Block>,
}

/// The cheapest lists for `frame`.
pub(super) fn lists(survey: &Survey<'_>, frame: &Frame) -> Vec<List> {
    let chooser = Chooser::new(survey, frame);
    let mut beam = vec![Partial { cost: chooser.cost_of_kind(), picks: Vec::new() }];
    for &place in &chooser.open {
        let mut options: Vec<(Bits, usize, Block)> = Vec::new();
        for (rank, partial) in beam.iter().enumerate() {
            let choices = chooser.choices(place, partial);
            options.extend(
                choices.into_iter().map(|(block, cost)| (partial.cost + cost, rank, block)),
            );
        }
        if !survey.evidence.effort.spend(options.len() * (8 + beam[0].picks.len() / 16)) {
            return Vec::new();
        }
        options.sort_by(|a, b| a.0.order(b.0));
        let width = if chooser.open.len() == 1 { 2 * BEAM_WIDTH } else { BEAM_WIDTH };
        let longer = |&(cost, rank, block): &(Bits, usize, Block)| Partial {
            cost,
            picks: [&beam[rank].picks[..], &[block]].concat(),
        };
        beam = options.iter().take(width).map(longer).collect();
    }
    let list = |partial: Partial| {
        let mut blocks = chooser.settled.clone();
        chooser.open.iter().zip(partial.picks).for_each(|(&place, block)| blocks[place] = block);
        List { cost: partial.cost, blocks }
    };
    beam.into_iter().map(list).collect()
}

struct Chooser<'a> {
    survey: &'a Survey<'a>,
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

impl<'a> Chooser<'a> {
    fn new(survey: &'a Survey<'a>, frame: &'a Frame) -> Self {
        let numbers = frame.index.iter().flat_map(|&index| survey.shapes.numbers(index));
        let needed = survey.volume.geometry.needed(frame.is_directory, frame.size);
        let stored: Vec<Block> = numbers.take(needed).map(|number| number.target).collect();
        let taken = frame.index.iter().copied().collect();
        let mut chooser =
            Self { survey, frame, settled: stored.clone(), stored, open: Vec::new(), taken };
        for place in 0..chooser.stored.len() {
            let block = chooser.stored[place];
            if chooser.is_wrong(place) || survey.is_at_stake(block) || !chooser.taken.insert(block)
            {
                chooser.settled[place] = Block::NULL;
                chooser.open.extend((chooser.open.len() < MOST_OPEN).then_some(place));
            }
        }
        chooser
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
        let earlier = place * self.survey.volume.geometry.slots_per_block();
        match self.frame.is_directory {
            true => {
                self.survey.entries_evidence(block, self.frame.size as usize - earlier).max(-SURE)
            }
            false => (-self.survey.entries_evidence(block, usize::MAX)).max(Bits::ZERO),
        }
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
        let neighbour = self.written_before(place, before);
        let placement = survey.placement(neighbour, block).when(!neighbour.is_null());
        match self.frame.is_directory || place > 0 && before.is_null() {
            true => placement,
            false => {
                placement
                    + survey.seam(before, block, len.min(self.frame.size as usize - place * len))
            }
        }
    }

    /// How well `block` suits `place`, between `before` and the next block if that stays.
    fn fit(&self, place: usize, before: Block, block: Block) -> Bits {
        let after = self.settled.get(place + 1).filter(|after| !after.is_null());
        let onward = after.map_or(Bits::ZERO, |&after| self.link(place + 1, block, after));
        self.link(place, before, block) + onward + self.kind_evidence(place, block)
    }

    /// What the number at `place` may have been, after the choices in `partial`.
    fn choices(&self, place: usize, partial: &Partial) -> Vec<(Block, Bits)> {
        let (survey, stored, is_wiped) = (self.survey, self.stored[place], self.is_wiped(place));
        let follows_open =
            partial.picks.len().checked_sub(1).is_some_and(|last| self.open[last] + 1 == place);
        let before = match follows_open {
            true => partial.picks[partial.picks.len() - 1],
            false => place.checked_sub(1).map_or(Block::NULL, |before| self.settled[before]),
        };
        let is_free = |block: &Block| {
            survey.is_available(*block)
                && !self.taken.contains(block)
                && !partial.picks.contains(block)
        };
        let cost = |block: Block| {
            let damage =
                if is_wiped { survey.gain(block) } else { survey.redirection(stored, block) };
            (block, damage + self.fit(place, before, block))
        };
        let mut targets = self.targets(place, before, is_free);
        targets.retain(|block| {
            is_free(block) && survey.is_at_stake(*block) && (is_wiped || *block != stored)
        });
        let mut choices: Vec<(Block, Bits)> = targets.into_iter().map(cost).collect();
        if !is_wiped && is_free(&stored) {
            // A directory's block that holds no entries may be the right one, and wiped.
            let fit = self.fit(place, before, stored);
            choices.push((
                stored,
                survey.gain(stored)
                    + if self.is_wrong(place) { fit.min(FAULT + GONE) } else { fit },
            ));
        }
        let hole = match (follows_open && before.is_null(), is_wiped) {
            (true, _) if is_wiped || stored.is_null() => LONGER_HOLE,
            (_, true) => GONE,
            _ => survey.loss(stored),
        };
        choices.push((Block::NULL, hole));
        choices
    }

    fn targets(&self, place: usize, before: Block, is_free: impl Fn(&Block) -> bool) -> Vec<Block> {
        let (survey, stored) = (self.survey, self.stored[place]);
        let neighbour = self.written_before(place, before);
        let mut targets = vec![neighbour.after(), neighbour.before()];
        let distant = |most| nearest(&survey.loose, |&block| block, neighbour, most);
        if self.is_wiped(place) {
            let is_usual = |block: &Block| {
                survey.is_head(*block) && is_free(block) && self.link(place, before, *block) < -SURE
            };
            targets.extend(if targets.iter().any(is_usual) { &[] } else { distant(MOST_CARVED) });
        } else {
            let is_in_doubt =
                self.is_wrong(place) || survey.is_contested(stored) || !is_free(&stored);
            let is_explained = survey.loose.len() > MOST_DISTANT && survey.is_near_a_head(stored);
            targets.extend(self.settled.get(place + 1).map(|after| after.before()));
            targets.extend(stored.one_bit_away());
            let may_be_any = is_in_doubt && !is_explained
                || survey.is_disputed(stored) && survey.loose.len() <= BEAM_WIDTH;
            targets.extend(if may_be_any { distant(MOST_DISTANT) } else { &[] });
        }
        targets.sort_unstable();
        targets.dedup();
        targets
    }
}
