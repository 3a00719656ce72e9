//! What the search needs to know about every block, and which owners it suspects.
//!
//! A block is *at stake* if it is not plain who should have it: it is lost and nothing points to it,
//! two pointers name it, or it is close to such a block. Only pointers that are plainly wrong, or that
//! name a block at stake, are weighed. A hypothesis gains for each block at stake that it gives an owner.

use std::cell::RefCell;

use foldhash::HashMap;

use super::super::layout::{FIRST, Pointer};
use super::super::leaks::{Holds, Leak};
use super::super::read::Volume;
use super::super::shapes::Shapes;
use crate::volume::contents::join::SEAM_EFFORT;
use crate::volume::format::nicefs::layout::{Block, Slot};
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, Endings, EntryId, Evidence};
use crate::volume::repair::cost::{self, FAULT, GONE, Habit, UNOWNED};

/// With more lost pieces than this that no wrong pointer is close to, the damage is no stray pointer.
const FEW_UNEXPLAINED: usize = 16;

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
    /// Another block of something lost.
    SpokenFor,
}

pub(super) struct Survey<'a> {
    pub volume: &'a Volume,
    pub shapes: Shapes<'a>,
    pub evidence: Evidence<'a>,
    /// By block.
    standings: Vec<Standing>,
    /// By block: whether two pointers name it.
    is_contested: Vec<bool>,
    /// By entry, and then for the free list.
    is_suspect: Vec<bool>,
    /// The lost files and directories that have an index, in order of their first block.
    pub lost_indexes: Vec<Leak>,
    /// The lost blocks that no index lists, in order.
    pub loose: Vec<Block>,
    /// Whether a block is followed by the next one, or by the one before.
    forward: Habit,
    backward: Habit,
    /// Whether an entry starts just past the entry before it.
    in_entry_order: Habit,
    seams: RefCell<HashMap<(Block, Block, usize), Bits>>,
    endings: RefCell<HashMap<Block, Endings>>,
}

impl<'a> Survey<'a> {
    /// `None` if nothing is wrong with any entry's blocks or with the free list.
    pub fn new(volume: &'a Volume, evidence: Evidence<'a>) -> Option<Self> {
        let concerns_blocks =
            |rule| rules::OF_CHAINS.contains(&rule) || rule == &rules::LEAKED_BLOCK;
        volume.problems.by_rule().iter().find(|&&(rule, _)| concerns_blocks(rule))?;
        evidence
            .effort
            .spend(4 * volume.limit.index() + 32 * volume.unowned_count())
            .then_some(())?;
        let mut survey = Self {
            volume,
            shapes: volume.shapes(evidence.bytes),
            evidence,
            standings: vec![Standing::Settled; volume.limit.index()],
            is_contested: vec![false; volume.limit.index()],
            is_suspect: vec![false; volume.catalog.len() + 1],
            lost_indexes: Vec::new(),
            loose: Vec::new(),
            forward: Habit::default(),
            backward: Habit::default(),
            in_entry_order: Habit::default(),
            seams: RefCell::default(),
            endings: RefCell::default(),
        };
        survey.find_heads();
        let wrong = survey.suspect_the_broken();
        survey.suspect_the_silent(&wrong);
        survey.learn_placement();
        Some(survey)
    }

    fn find_heads(&mut self) {
        let volume = self.volume;
        let unowned = volume.legal_blocks().filter(|&block| volume.is_unowned(block));
        unowned.for_each(|block| self.standings[block.index()] = Standing::SpokenFor);
        for leak in volume.lost(self.shapes.bytes, |block| volume.is_unowned(block)) {
            let first = [leak.first()];
            let heads = if leak.is_loose() { &leak.data[..] } else { &first };
            for &head in heads {
                let needs_no_owner = leak.is_loose() && !volume.is_leaked(head);
                self.standings[head.index()] =
                    if needs_no_owner { Standing::SetAside } else { Standing::Head(leak.holds) };
            }
            match leak.index.is_empty() {
                true => self.loose.extend(heads),
                false => self.lost_indexes.push(leak),
            }
        }
        self.loose.sort_unstable();
        self.lost_indexes.sort_by_key(Leak::first);
    }

    fn suspect(&mut self, owner: Owner) {
        let place = self.place_of(owner);
        self.is_suspect[place] = true;
    }

    fn place_of(&self, owner: Owner) -> usize {
        owner.entry().map_or(self.volume.catalog.len(), EntryId::index)
    }

    fn dispute(&mut self, block: Block) {
        if let Some(owner) = self.volume.owner(block) {
            self.standings[block.index()] = Standing::Disputed;
            self.suspect(owner);
        }
    }

    fn contest(&mut self, block: Block) {
        self.is_contested
            .get_mut(block.index())
            .into_iter()
            .for_each(|is_contested| *is_contested = true);
        self.dispute(block);
    }

    /// Suspects whatever breaks a rule, and whatever it runs into. Returns the wrong pointers' values.
    fn suspect_the_broken(&mut self) -> Vec<Block> {
        let (volume, bytes) = (self.volume, self.shapes.bytes);
        let problems = volume.problems.iter().filter(|it| rules::OF_CHAINS.contains(&it.rule));
        let mut broken: Vec<Owner> =
            problems.map(|it| it.entry.map_or(Owner::FreeList, Owner::Entry)).collect();
        broken.sort_by_key(|owner| owner.entry());
        broken.dedup();
        let mut wrong = Vec::new();
        for owner in broken {
            self.suspect(owner);
            let chain = volume.chain(owner);
            let lacks_blocks = owner.entry().is_some_and(|id| !volume.is_sound(id));
            if chain.end != End::Null || chain.len == 0 && lacks_blocks {
                wrong.push(Block::read(volume.last_link(owner), bytes));
            }
            let Some(id) = owner.entry() else { continue };
            let mut before = Block::NULL;
            let has_wiped_index = self.has_wiped_index(id);
            for number in
                volume.numbers(bytes, id).take(volume.needed(id)).filter(|_| !has_wiped_index)
            {
                if !volume.owns(number) {
                    wrong.push(number.target);
                    // The block that belongs here may have gone to another wrong pointer.
                    if volume.owner(before.after()).is_some_and(|other| other != owner)
                        && !self.is_near_a_head(number.target)
                    {
                        self.dispute(before.after());
                    }
                }
                before = number.target;
            }
        }
        wrong.iter().for_each(|&block| self.contest(block));
        // A wrong pointer may also have taken a spare block, whose owner then seems sound.
        for &id in volume.scheme.overlong.iter().filter(|&&id| volume.is_sound(id)) {
            let strays: Vec<Pointer> = volume.strays(bytes, id).take(FEW_UNEXPLAINED).collect();
            let disputed: Vec<Block> =
                strays.iter().map(|it| it.target).filter(|&it| self.is_near_a_head(it)).collect();
            disputed.into_iter().for_each(|block| self.dispute(block));
        }
        wrong
    }

    /// Suspects the owners that look sound, but may be what something lost belongs to.
    fn suspect_the_silent(&mut self, wrong: &[Block]) {
        let volume = self.volume;
        let mut is_explained = vec![false; volume.limit.index()];
        let near_the_wrong = wrong.iter().flat_map(|block| block.one_bit_away());
        near_the_wrong
            .filter(|&it| volume.is_legal(it))
            .for_each(|it| is_explained[it.index()] = true);
        let heads =
            volume.legal_blocks().filter(|&it| matches!(self.standing(it), Standing::Head(_)));
        let heads: Vec<Block> = heads.collect();
        let unexplained: Vec<Block> =
            heads.iter().copied().filter(|it| !is_explained[it.index()]).collect();
        if unexplained.len() <= FEW_UNEXPLAINED {
            unexplained
                .iter()
                .flat_map(|head| head.one_bit_away())
                .for_each(|block| self.dispute(block));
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
        let Some(first) = self.volume.numbers(self.shapes.bytes, id).next() else { return false };
        let is_lost = |slot: Slot| self.is_head(slot.first()) && self.shapes.bears_out(&slot);
        self.volume.owns(first) && self.shapes.slots(first.target).any(is_lost)
    }

    fn learn_placement(&mut self) {
        /// More entries than this teach nothing new.
        const MOST_SEEN: usize = 256;
        let volume = self.volume;
        let ids = volume.catalog.ids().step_by(volume.catalog.len().div_ceil(MOST_SEEN));
        for id in ids.filter(|&id| volume.needed(id) > 0 && volume.is_sound(id)) {
            let first = volume.record(id).chain.first;
            self.in_entry_order.note(Some(first) == self.usual_start(id));
            let blocks = self.shapes.listed(first).take(volume.needed(id).min(MOST_SEEN));
            for (block, next) in [first].into_iter().chain(blocks.clone()).zip(blocks) {
                self.forward.note(next == block.after());
                self.backward.note(next.after() == block);
            }
        }
    }

    fn usual_start(&self, id: EntryId) -> Option<Block> {
        let volume = self.volume;
        let earlier = (0..id.index()).rev().take(8).filter_map(|index| volume.catalog.id(index));
        let Some(earlier) = earlier.into_iter().find(|&it| volume.needed(it) > 0) else {
            return Some(FIRST);
        };
        let last = volume.numbers(self.shapes.bytes, earlier).nth(volume.needed(earlier) - 1)?;
        Some(last.target.after())
    }

    /// The owners that the search is to weigh. What the image's end has cut off is for the fallback.
    pub fn suspects(&self) -> impl Iterator<Item = Owner> {
        let volume = self.volume;
        let suspects = volume.owners().filter(|&owner| self.is_suspect[self.place_of(owner)]);
        suspects.filter(|&owner| !volume.reaches_past_the_end(self.shapes.bytes, owner))
    }

    fn standing(&self, block: Block) -> Standing {
        self.standings.get(block.index()).copied().unwrap_or_default()
    }

    /// Whether a hypothesis may have `block`.
    pub fn is_available(&self, block: Block) -> bool {
        self.volume.is_legal(block)
            && self.volume.owner(block).is_none_or(|owner| self.is_suspect[self.place_of(owner)])
    }

    pub fn is_head(&self, block: Block) -> bool {
        matches!(self.standing(block), Standing::Head(_) | Standing::SetAside)
    }

    pub fn is_near_a_head(&self, block: Block) -> bool {
        block.one_bit_away().any(|near| self.is_head(near))
    }

    pub fn is_at_stake(&self, block: Block) -> bool {
        !matches!(self.standing(block), Standing::Settled | Standing::SpokenFor)
    }

    pub fn is_disputed(&self, block: Block) -> bool {
        self.standing(block) == Standing::Disputed
    }

    pub fn is_contested(&self, block: Block) -> bool {
        self.is_contested.get(block.index()) == Some(&true)
    }

    /// Whether `block` is lost, and may have been on the free list.
    pub fn was_freed(&self, block: Block) -> bool {
        let volume = self.volume;
        let some_were_free = volume.superblock.active < volume.used + volume.unowned_count();
        some_were_free
            && matches!(self.standing(block), Standing::Head(Holds::Freed | Holds::Nothing))
    }

    /// What it gains, as a negative cost, to give `block` an owner.
    pub fn gain(&self, block: Block) -> Bits {
        -UNOWNED.when(matches!(self.standing(block), Standing::Head(_) | Standing::Disputed))
    }

    /// The cost of a pointer to `target` having come to be `stored`, with what `target` gains by it.
    pub fn redirection(&self, stored: Block, target: Block) -> Bits {
        let damage =
            cost::changed_number(stored.into(), target.into(), u16::BITS, self.plausible());
        damage + self.gain(target) + FAULT.when(self.standing(target) == Standing::SpokenFor)
    }

    /// The cost of a pointer being `stored`, and of what it led to being gone.
    pub fn loss(&self, stored: Block) -> Bits {
        GONE + cost::overwritten_number(stored.into(), u16::BITS, self.plausible())
    }

    fn plausible(&self) -> u64 {
        2 * u64::from(self.volume.limit)
    }

    /// Whether nothing is left of `index`, which should list `count` blocks.
    pub fn is_wiped(&self, index: Block, count: usize) -> bool {
        let volume = self.volume;
        let is_nonsense = |number: &Pointer| {
            let is_its_own =
                volume.is_unowned(number.target) || volume.is_owned_through(number.target, index);
            !number.target.is_null() && !is_its_own
        };
        let is_mostly_nonsense = |count: usize| {
            self.shapes.numbers(index).take(count).filter(is_nonsense).count() * 2 > count
        };
        is_blank(self.shapes.sector(index))
            || self.evidence.unknown.touches(volume.geometry.sector(index))
            || is_mostly_nonsense(count) && is_mostly_nonsense(volume.geometry.numbers_per_index())
    }

    fn has_wiped_index(&self, id: EntryId) -> bool {
        let (volume, per_index) = (self.volume, self.volume.geometry.numbers_per_index());
        let counts =
            (1..=volume.needed(id)).rev().step_by(per_index).map(|left| left.min(per_index));
        let mut indexes = volume.linked(self.shapes.bytes, Owner::Entry(id)).zip(counts);
        indexes.any(|(index, count)| self.is_wiped(index, count))
    }

    /// The cost of the writer having put `block` after `before`.
    pub fn placement(&self, before: Block, block: Block) -> Bits {
        match block.after() == before {
            true => self.backward.evidence(true, self.by_chance()),
            false => self.forward.evidence(block == before.after(), self.by_chance()),
        }
    }

    /// The cost of the writer having started `id` at `block`.
    pub fn first_placement(&self, id: EntryId, block: Block) -> Bits {
        self.in_entry_order.evidence(Some(block) == self.usual_start(id), self.by_chance())
    }

    fn by_chance(&self) -> f32 {
        1.0 / self.volume.limit.index() as f32
    }

    /// The cost of the first `len` bytes of `block` following `before` in a file, or starting one.
    pub fn seam(&self, before: Block, block: Block, len: usize) -> Bits {
        let weigh = || {
            let (contents, data) = (self.evidence.contents, &self.shapes.sector(block)[..len]);
            match self.evidence.effort.spend(SEAM_EFFORT) {
                true if before.is_null() => contents.start(&[], data),
                true => contents.continuation(self.shapes.sector(before), data),
                false => Bits::ZERO,
            }
        };
        *self.seams.borrow_mut().entry((before, block, len)).or_insert_with(weigh)
    }

    /// Asks where a file ends in the block `last`, which follows `before` unless that is null.
    pub fn ending<T>(&self, before: Block, last: Block, ask: impl FnOnce(&Endings) -> T) -> T {
        let weigh = || {
            self.evidence.effort.spend(SEAM_EFFORT + self.volume.geometry.sector_len);
            let earlier =
                if self.volume.is_legal(before) { self.shapes.sector(before) } else { &[] };
            self.evidence.contents.endings(earlier, self.shapes.sector(last))
        };
        ask(self.endings.borrow_mut().entry(last).or_insert_with(weigh))
    }

    /// The cost of the first `wanted` slots of `block` being entries, against their being data.
    pub fn entries_evidence(&self, block: Block, wanted: usize) -> Bits {
        const TELLING: Bits = Bits(-8.0);
        const NONSENSE: Bits = Bits(6.0);
        const SLOTS_SEEN: usize = 6;
        let cost = |slot: Slot| match self.shapes.is_telling(&slot) {
            true => TELLING,
            false => NONSENSE
                .when(!slot.reserved_is_zero() || slot.mode() == 0 && slot.first().is_null()),
        };
        self.evidence.effort.spend(16 * SLOTS_SEEN);
        self.shapes
            .slots(block)
            .take(wanted)
            .filter(Slot::is_named)
            .take(SLOTS_SEEN)
            .map(cost)
            .sum()
    }
}
