//! Which blocks are in doubt, and so which owners are suspect.
//!
//! A block is *at stake* if it is not plain who should have it: it is lost and nothing points to it,
//! two pointers name it, or it is close to such a block. Only pointers that are plainly wrong, or that
//! name a block at stake, are weighed. A hypothesis gains for each block at stake that it gives an owner.

use super::super::layout::Pointer;
use super::super::read::{Indexes, Volume};
use super::super::shapes::Shapes;
use crate::base::order::Order;
use crate::volume::format::nicefs::layout::{Block, Slot};
use crate::volume::format::nicefs::leak::{Holds, Leak};
use crate::volume::format::nicefs::repair::BlockSurvey;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::budgets::FEW;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{GONE, UNOWNED};
use crate::volume::fs::{Bits, Clues, EntryId};
use crate::volume::repair::shortlist::distinct;

pub(super) type IndexSurvey<'a> = BlockSurvey<'a, Indexes, LostBlocks>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Standing {
    #[default]
    Settled,
    /// Owned, but perhaps by the wrong pointer.
    Disputed,
    /// The first block of something lost.
    Head(Holds),
    /// The same in the reserved run, where it needs no owner.
    SetAside,
}

#[derive(Default)]
pub(super) struct LostBlocks {
    /// By block.
    standings: Vec<Standing>,
    /// By block: whether two pointers name it.
    is_contested: Vec<bool>,
    /// How many blocks are at stake.
    pub at_stake: usize,
    /// The lost files and directories that have an index, in order of their first block.
    pub indexes: Vec<Leak>,
    /// The lost blocks that no index lists, in order.
    pub loose: Vec<Block>,
}

impl<'a> IndexSurvey<'a> {
    pub(super) fn new(volume: &'a Volume, clues: Clues<'a>) -> Option<Self> {
        let mut survey = Self::begin(volume, clues)?;
        survey.lost.standings = vec![Standing::Settled; volume.limit.index()];
        survey.lost.is_contested = vec![false; volume.limit.index()];
        survey.find_heads();
        let wrong = survey.wrong_pointers();
        for &block in wrong.iter().filter(|&&block| volume.is_legal(block)) {
            survey.lost.is_contested[block.index()] = true;
            survey.dispute(block);
        }
        survey.suspect_the_silent(&wrong);
        survey.lost.at_stake = volume.legal_blocks().filter(|&it| survey.is_at_stake(it)).count();
        for id in volume.catalog.ids().filter(|&id| volume.needed(id) > 0 && volume.is_sound(id)) {
            let index = volume.record(id).chain.first;
            let data = survey.shapes().listed(index).take(volume.needed(id));
            survey.learn_placement([index].into_iter().chain(data));
        }
        Some(survey)
    }

    pub(super) fn shapes(&self) -> Shapes<'a> {
        self.volume.shapes(self.clues.bytes)
    }

    fn find_heads(&mut self) {
        let (volume, lost) = (self.volume, &mut self.lost);
        for leak in volume.lost(self.clues.bytes, |block| volume.is_unowned(block)) {
            let first = [leak.first()];
            let heads = if leak.is_loose() { &leak.data[..] } else { &first };
            for &head in heads {
                let needs_no_owner = leak.is_loose() && !volume.is_leaked(head);
                lost.standings[head.index()] =
                    if needs_no_owner { Standing::SetAside } else { Standing::Head(leak.holds) };
            }
            match leak.linked.is_empty() {
                true => lost.loose.extend(heads),
                false => lost.indexes.push(leak),
            }
        }
        lost.loose.sort_unstable();
        lost.indexes.order_by_key(Leak::first);
    }

    fn dispute(&mut self, block: Block) {
        if let Some(owner) = self.volume.owner(block) {
            self.lost.standings[block.index()] = Standing::Disputed;
            self.suspect(owner);
        }
    }

    /// What the pointers hold by which the suspects break a rule.
    fn wrong_pointers(&self) -> Vec<Block> {
        let (volume, bytes, mut wrong) = (self.volume, self.clues.bytes, Vec::new());
        for owner in self.suspects() {
            let chain = volume.chain(owner);
            let lacks_blocks = owner.entry().is_some_and(|id| !volume.is_sound(id));
            if chain.end != End::Null || chain.len == 0 && lacks_blocks {
                wrong.push(Block::read(volume.last_link(owner), bytes));
            }
            if let Some(id) = owner.entry().filter(|&id| !self.has_wiped_index(id)) {
                wrong.extend(volume.bad_numbers(bytes, id).map(|number| number.target));
            }
        }
        wrong
    }

    /// Suspects the owners that look sound, but may be what something lost belongs to.
    fn suspect_the_silent(&mut self, wrong: &[Block]) {
        let volume = self.volume;
        let wrong = distinct(wrong.iter().copied());
        let is_head = |&block: &Block| matches!(self.standing(block), Standing::Head(_));
        let heads: Vec<Block> = volume.legal_blocks().filter(is_head).collect();
        let is_unexplained =
            |head: &&Block| head.one_bit_away().all(|it| wrong.binary_search(&it).is_err());
        let unexplained: Vec<&Block> = heads.iter().filter(is_unexplained).take(FEW + 1).collect();
        // With more, the damage is no stray pointer.
        if unexplained.len() <= FEW {
            unexplained.iter().flat_map(|it| it.one_bit_away()).for_each(|it| self.dispute(it));
        }
        if heads.iter().any(|&head| self.was_freed(head)) {
            self.suspect(Owner::FreeList);
        }
        for id in volume.catalog.ids().filter(|&id| !heads.is_empty() && volume.is_sound(id)) {
            if !volume.is_directory(id) && self.lists_something_lost(id) {
                self.suspect(Owner::Entry(id));
            }
        }
    }

    /// Whether the file `id`, read as a directory, leads to something lost.
    fn lists_something_lost(&self, id: EntryId) -> bool {
        let Some(first) = self.volume.numbers(self.clues.bytes, id).next() else { return false };
        let is_lost = |slot: Slot| self.is_head(slot.first()) && self.shapes().bears_out(&slot);
        self.volume.owns(first) && self.shapes().slots(first.target).any(is_lost)
    }

    fn standing(&self, block: Block) -> Standing {
        self.lost.standings.get(block.index()).copied().unwrap_or_default()
    }

    pub(super) fn is_head(&self, block: Block) -> bool {
        matches!(self.standing(block), Standing::Head(_) | Standing::SetAside)
    }

    pub(super) fn is_near_a_head(&self, block: Block) -> bool {
        block.one_bit_away().any(|near| self.is_head(near))
    }

    pub(super) fn is_at_stake(&self, block: Block) -> bool {
        self.standing(block) != Standing::Settled
    }

    pub(super) fn is_disputed(&self, block: Block) -> bool {
        self.standing(block) == Standing::Disputed
    }

    pub(super) fn is_contested(&self, block: Block) -> bool {
        self.lost.is_contested.get(block.index()) == Some(&true)
    }

    /// Whether `block` is lost, and may have been on the free list.
    pub(super) fn was_freed(&self, block: Block) -> bool {
        let volume = self.volume;
        let some_were_free = volume.superblock.active < volume.used + volume.unowned_count();
        some_were_free
            && matches!(self.standing(block), Standing::Head(Holds::Freed | Holds::Nothing))
    }

    /// What it gains, as a negative cost, to give `block` an owner.
    pub(super) fn gain(&self, block: Block) -> Bits {
        -UNOWNED.when(matches!(self.standing(block), Standing::Head(_) | Standing::Disputed))
    }

    /// The cost of a pointer to `target` having come to be `stored`, with what `target` gains by it.
    pub(super) fn redirection(&self, stored: Block, target: Block) -> Bits {
        self.corruption(stored).was(target) + self.gain(target)
    }

    /// The cost of a pointer being `stored`, and of what it led to being gone.
    pub(super) fn loss(&self, stored: Block) -> Bits {
        GONE + self.corruption(stored).overwritten
    }

    /// Whether nothing is left of `index`, which should list `count` blocks.
    pub(super) fn is_wiped(&self, index: Block, count: usize) -> bool {
        let volume = self.volume;
        let is_nonsense = |number: &Pointer| {
            let is_its_own =
                volume.is_unowned(number.target) || volume.is_owned_through(number.target, index);
            !number.target.is_null() && !is_its_own
        };
        let is_mostly_nonsense = |count: usize| {
            self.shapes().numbers(index).take(count).filter(is_nonsense).count() * 2 > count
        };
        is_blank(self.shapes().sector(index))
            || self.clues.unknown.touches(volume.geometry.sector(index))
            || is_mostly_nonsense(count) && is_mostly_nonsense(volume.geometry.numbers_per_index())
    }

    fn has_wiped_index(&self, id: EntryId) -> bool {
        let (volume, per_index) = (self.volume, self.volume.geometry.numbers_per_index());
        let counts =
            (1..=volume.needed(id)).rev().step_by(per_index).map(|left| left.min(per_index));
        let mut indexes = volume.linked(self.clues.bytes, Owner::Entry(id)).zip(counts);
        indexes.any(|(index, count)| self.is_wiped(index, count))
    }
}
