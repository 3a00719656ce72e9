//! What the search needs to know about every block: who points to it, and what it looks like.

use std::cell::OnceCell;

use foldhash::HashMap;

use super::super::read::Volume;
use super::runs::Runs;
use crate::volume::format::nicefs::layout::{BLOCK_RESERVED, Block, Slot};
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, EntryId, Evidence, names};
use crate::volume::repair::cost::{Habit, UNOWNED};

/// How many slots of a block decide whether it holds entries.
const SLOTS_SEEN: usize = 6;

/// The pointers that lead to one block.
#[derive(Clone, Copy, Default)]
pub(super) struct Inbound {
    pub count: u8,
    /// Whether one lies in a block that has no owner.
    pub is_from_orphan: bool,
}

pub(super) struct Survey<'a> {
    pub volume: &'a Volume,
    pub evidence: Evidence<'a>,
    pub runs: Runs<'a>,
    /// The first block that was never handed out.
    pub end: Block,
    /// By block.
    inbound: Vec<Inbound>,
    /// By block, and remembered, since thousands of chains may pass through one.
    as_entries: Vec<OnceCell<Bits>>,
    /// The unowned blocks that nothing points to, in order.
    pub heads: Vec<Block>,
    /// Those whose chains end properly, by length, and the others.
    pub heads_by_len: HashMap<usize, Vec<Block>>,
    pub broken_heads: Vec<Block>,
    /// Whether the writer clears block headers.
    pub headers_are_tidy: bool,
    /// Whether a block is followed by the next one, or by the one before.
    forward: Habit,
    backward: Habit,
    /// Whether an entry starts just past the entry before it.
    in_entry_order: Habit,
    /// The cost of a chain having no owner. A wiped directory explains any number.
    pub unowned: Bits,
}

impl<'a> Survey<'a> {
    pub fn new(volume: &'a Volume, evidence: Evidence<'a>) -> Self {
        let untidy =
            volume.scheme.untidy_blocks.iter().filter_map(|&block| volume.owner(block)?.entry());
        let mut survey = Self {
            volume,
            evidence,
            runs: Runs::of(volume),
            end: match volume.limit == volume.superblock.next_free {
                true => volume.limit,
                false => volume.written_top(evidence.bytes),
            },
            inbound: vec![Inbound::default(); volume.limit.index()],
            as_entries: vec![OnceCell::new(); volume.limit.index()],
            heads: Vec::new(),
            heads_by_len: HashMap::default(),
            broken_heads: Vec::new(),
            headers_are_tidy: untidy.count() * 2 <= volume.used,
            forward: Habit::default(),
            backward: Habit::default(),
            in_entry_order: Habit::default(),
            unowned: UNOWNED,
        };
        survey.count_pointers();
        survey.find_heads();
        survey.learn_placement();
        if evidence.has_losses || volume.catalog.ids().any(|id| survey.has_lost_entries(id)) {
            survey.unowned = Bits::ZERO;
        }
        survey
    }

    fn count_pointers(&mut self) {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let mut pointers: Vec<(Block, bool)> =
            volume.owners().map(|owner| (volume.chain(owner).first, false)).collect();
        for block in volume.legal_blocks() {
            let is_orphan = volume.is_unowned(block);
            if is_orphan && self.points_anywhere(block) {
                continue;
            }
            pointers.push((volume.next(block), is_orphan));
            if is_orphan && self.entries_evidence(block, usize::MAX) < Bits::ZERO {
                pointers.extend(volume.named_slots(bytes, block).map(|slot| (slot.first(), true)));
            }
        }
        for (target, is_from_orphan) in pointers.into_iter().filter(|it| volume.is_legal(it.0)) {
            let inbound = &mut self.inbound[target.index()];
            inbound.count = inbound.count.saturating_add(1);
            inbound.is_from_orphan |= is_from_orphan;
        }
    }

    fn find_heads(&mut self) {
        let volume = self.volume;
        self.heads = self.end.below().filter(|&block| self.is_head(block)).collect();
        for head in self.heads.clone() {
            let last = self.lost_chain(head).enumerate().last();
            match last.filter(|&(_, last)| volume.next(last).is_null()) {
                Some((index, last)) => {
                    self.heads_by_len.entry(index + 1).or_default().push(head);
                    self.broken_heads.extend(self.is_wiped(last).then_some(head));
                }
                None => self.broken_heads.push(head),
            }
        }
    }

    /// Whether an unowned block is wiped, or holds old data or boot code, so that its pointer is none.
    fn points_anywhere(&self, block: Block) -> bool {
        self.is_wiped(block) || self.volume.is_reserved(block) && !self.volume.is_tidy(block)
    }

    /// The unowned blocks that only `head` leads to.
    pub fn lost_chain(&self, head: Block) -> impl Iterator<Item = Block> {
        std::iter::successors(Some(head), |&block| {
            let next = self.volume.next(block);
            let is_own = self.volume.is_unowned(next) && self.inbound(next).count == 1;
            (is_own && !self.points_anywhere(block)).then_some(next)
        })
    }

    fn learn_placement(&mut self) {
        let volume = self.volume;
        for id in volume.catalog.ids().filter(|&id| volume.record(id).chain.len > 0) {
            self.in_entry_order.note(volume.record(id).chain.first == self.usual_start(id));
            let blocks = volume.blocks(Owner::Entry(id));
            for (block, next) in blocks.clone().zip(blocks.skip(1)) {
                self.forward.note(next == block.after());
                self.backward.note(next.after() == block);
            }
        }
    }

    fn usual_start(&self, id: EntryId) -> Block {
        let volume = self.volume;
        let earlier = id.index().checked_sub(1).and_then(|index| volume.catalog.id(index));
        earlier.map_or(Block::FIRST, |earlier| volume.record(earlier).chain.last.after())
    }

    /// The cost of the writer having put `target` after `holder`, or first if that is null.
    pub fn placement(&self, id: EntryId, holder: Block, target: Block) -> Bits {
        let by_chance = 1.0 / self.volume.limit.index() as f32;
        if holder.is_null() {
            self.in_entry_order.evidence(target == self.usual_start(id), by_chance)
        } else if target.after() == holder {
            self.backward.evidence(true, by_chance)
        } else {
            self.forward.evidence(target == holder.after(), by_chance)
        }
    }

    pub fn inbound(&self, block: Block) -> Inbound {
        self.inbound.get(block.index()).copied().unwrap_or_default()
    }

    pub fn is_head(&self, block: Block) -> bool {
        self.volume.is_unowned(block) && self.inbound(block).count == 0
    }

    pub fn payload(&self, block: Block) -> &'a [u8] {
        &self.evidence.bytes[self.volume.geometry.payload(block)]
    }

    /// Whether the block's header says nothing: it is unknown, or the sector is blank or noise.
    pub fn is_wiped(&self, block: Block) -> bool {
        let (volume, place) = (self.volume, self.volume.geometry.sector(block));
        let sector = &self.evidence.bytes[place];
        let is_noise = || {
            let set = BLOCK_RESERVED.slice(sector).iter().filter(|&&byte| byte != 0).count();
            // A free block need not be tidy, and noise seldom passes for a pointer in a small volume.
            let has_pointer = volume.next(block) < volume.limit && volume.limit.index() < 1 << 12;
            let is_free = volume.owner(block) == Some(Owner::FreeList);
            self.headers_are_tidy && set * 2 > BLOCK_RESERVED.width && !has_pointer && !is_free
        };
        is_blank(sector)
            || !volume.is_tidy(block) && is_noise()
            || self.evidence.unknown.touches(volume.geometry.next_pointer(block).range())
    }

    /// Whether `id` is a directory that lacks entries, and whose chain stops at a wiped block.
    pub fn has_lost_entries(&self, id: EntryId) -> bool {
        let (volume, record) = (self.volume, self.volume.record(id));
        let last = match record.chain.end {
            End::NotEntries(block) => block,
            _ => record.chain.last,
        };
        let listed = volume.catalog.children(id).len();
        volume.is_directory(id)
            && (listed < record.size as usize || record.size == 0 && listed == 0)
            && !last.is_null()
            && !self.heads.is_empty()
            && self.is_wiped(last)
            && self.inbound(last).count == 1
            && (record.size > 0 || self.heads.len() > 1)
    }

    /// The cost of the first `wanted` named slots of `block` being entries, against their being data.
    pub fn entries_evidence(&self, block: Block, wanted: usize) -> Bits {
        match self.as_entries.get(block.index()).filter(|_| wanted >= SLOTS_SEEN) {
            Some(known) => *known.get_or_init(|| self.weigh_slots(block, SLOTS_SEEN)),
            None => self.weigh_slots(block, wanted.min(SLOTS_SEEN)),
        }
    }

    fn weigh_slots(&self, block: Block, count: usize) -> Bits {
        const LEADS_SOMEWHERE: Bits = Bits(-8.0);
        const ONLY_TIDY: Bits = Bits(-1.0);
        const NONSENSE: Bits = Bits(12.0);
        let cost = |slot: Slot| {
            // A short text followed by zeros reads as an empty file with mode 0.
            let is_telling = slot.mode() != 0 || !slot.first().is_null();
            let is_sound = !self.volume.is_absurd(&slot)
                && names::flaw(slot.name(&mut Default::default())).is_none();
            match (is_sound, slot.reserved_is_zero()) {
                (true, _) => LEADS_SOMEWHERE.when(is_telling),
                (false, true) => ONLY_TIDY,
                (false, false) => NONSENSE,
            }
        };
        let slots = self.volume.named_slots(self.evidence.bytes, block);
        slots.take(count).map(cost).sum()
    }
}
