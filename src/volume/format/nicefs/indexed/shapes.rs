//! Reads blocks as index blocks or as entries, whoever owns them, and judges how well that fits.
//!
//! A block does not say what it is. But an index block has a shape that data seldom has, a few legal
//! numbers and then zeros, and an entry is borne out if its index block lists just what its size needs.

use foldhash::HashSet;

use super::layout::{FIRST, NEXT_INDEX, NUMBER, Pointer};
use crate::volume::format::nicefs::layout::{Block, Geometry, Slot};
use crate::volume::fs::bytes::is_zero;
use crate::volume::fs::names;

#[derive(Clone, Copy)]
pub(in crate::volume::format::nicefs) struct Shapes<'a> {
    pub bytes: &'a [u8],
    pub geometry: Geometry,
    /// The first block that no pointer may name. The image has all below it.
    pub limit: Block,
}

impl<'a> Shapes<'a> {
    pub fn is_legal(self, block: Block) -> bool {
        (FIRST..self.limit).contains(&block)
    }

    pub fn sector(self, block: Block) -> &'a [u8] {
        &self.bytes[self.geometry.sector(block)]
    }

    /// The first two bytes of an index block or of a free block.
    pub fn link(self, block: Block) -> Block {
        Block::read(self.geometry.next_pointer(block), self.bytes)
    }

    /// The legal blocks from `first` on. A cycle makes this endless.
    pub fn follow(self, first: Block) -> impl Iterator<Item = Block> + Clone + use<'a> {
        let legal = move |block: Block| self.is_legal(block).then_some(block);
        std::iter::successors(legal(first), move |&block| legal(self.link(block)))
    }

    /// Every number in `index`, zeros included.
    pub(super) fn numbers(self, index: Block) -> impl Iterator<Item = Pointer> + Clone + use<'a> {
        let start = self.geometry.number_offset(index, 0);
        let pointer = move |(place, &number): (usize, &[u8; NUMBER.width])| Pointer {
            offset: start + place * NUMBER.width,
            target: Block(u16::from_be_bytes(number)),
        };
        self.stored_numbers(index).iter().enumerate().map(pointer)
    }

    fn stored_numbers(self, index: Block) -> &'a [[u8; NUMBER.width]] {
        self.sector(index)[NEXT_INDEX.width..].as_chunks().0
    }

    /// The numbers in the index blocks from `first` on. A cycle makes this endless.
    pub(super) fn list(self, first: Block) -> impl Iterator<Item = Pointer> + Clone + use<'a> {
        self.follow(first).flat_map(move |index| self.numbers(index))
    }

    /// The numbers in `index` before the first 0.
    pub fn listed(self, index: Block) -> impl Iterator<Item = Block> + Clone + use<'a> {
        self.numbers(index).map(|number| number.target).take_while(|block| !block.is_null())
    }

    /// How many numbers `block` lists, if it has some and only zeros after them.
    pub fn listed_count(self, block: Block) -> Option<usize> {
        let numbers = self.stored_numbers(block);
        let is_null = |number: &[u8; NUMBER.width]| *number == [0; NUMBER.width];
        if is_null(&numbers[0]) {
            return None;
        }
        let count = numbers.iter().position(is_null).unwrap_or(numbers.len());
        is_zero(numbers[count..].as_flattened()).then_some(count)
    }

    /// Whether `block` has the shape of an index block, most of whose numbers are `plausible`.
    pub fn looks_like_index(self, block: Block, plausible: impl Fn(Block) -> bool) -> bool {
        let link = self.link(block);
        let may_be_last = link.is_null();
        let count =
            (may_be_last || self.is_legal(link)).then(|| self.listed_count(block)).flatten();
        let Some(count) = count else { return false };
        let is_full = count == self.geometry.numbers_per_index();
        let has_blank_spare = || is_zero(self.sector(link));
        let is_linked_well =
            may_be_last || if is_full { !self.may_be_noise(block) } else { has_blank_spare() };
        let good = self.listed(block).filter(|&it| it != block && plausible(it));
        let are_enough = |good: usize| good > 0 && count - good <= (count / 4).max(1);
        let distinct = || {
            let mut good: Vec<Block> = good.clone().collect();
            good.sort_unstable();
            good.dedup();
            good.len()
        };
        is_linked_well && are_enough(good.clone().count()) && (count == 1 || are_enough(distinct()))
    }

    /// In a volume so large that most numbers are legal, only their order tells a list from noise.
    fn may_be_noise(self, index: Block) -> bool {
        let pairs = self.listed(index).zip(self.listed(index).skip(1));
        let neighbours = || pairs.filter(|(one, next)| one.0.abs_diff(next.0) < 16).count();
        self.limit.0 > u16::MAX / 2 && neighbours() * 8 < self.geometry.numbers_per_index()
    }

    pub fn slots(self, block: Block) -> impl Iterator<Item = Slot> + Clone + use<'a> {
        self.geometry.slots(block).map(move |offset| Slot::read(self.bytes, offset))
    }

    /// Whether `slot` would have an error as an entry, whatever else the volume holds.
    pub fn is_absurd(self, slot: &Slot) -> bool {
        const FAR_ENOUGH: usize = 8;
        let needed = self.geometry.needed_by(slot).min(FAR_ENOUGH);
        let legal = self.list(slot.first()).take(needed).filter(|it| self.is_legal(it.target));
        !slot.first().is_null() && !self.is_legal(slot.first()) || legal.count() < needed
    }

    /// The same by a longer look. In a large volume any bytes are legal numbers, but they soon repeat.
    pub fn is_impossible(self, slot: &Slot) -> bool {
        let needed = self.geometry.needed_by(slot).min(2 * self.geometry.numbers_per_index());
        let mut seen = HashSet::default();
        let is_usable = |it: &Pointer| self.is_legal(it.target) && seen.insert(it.target);
        self.is_absurd(slot)
            || self.list(slot.first()).take(needed).take_while(is_usable).count() < needed
    }

    /// Whether the first index block of `slot` lists just what its size needs, or some spare blocks.
    pub fn bears_out(self, slot: &Slot) -> bool {
        if !self.is_legal(slot.first()) {
            return false;
        }
        let needed = self.geometry.needed_by(slot).min(self.geometry.numbers_per_index());
        let spare = match slot.is_directory() {
            true => usize::MAX,
            false => self.geometry.ends_with_a_block(slot.size()).into(),
        };
        let fits = |count: usize| count.checked_sub(needed).is_some_and(|more| more <= spare);
        needed > 0 && self.listed_count(slot.first()).is_some_and(fits) && !self.is_absurd(slot)
    }

    /// Whether `slot` is too much like an entry to be chance.
    pub fn is_telling(self, slot: &Slot) -> bool {
        // A short text followed by zeros reads as an empty file with mode 0.
        let is_empty_entry = slot.size() == 0 && slot.first().is_null() && slot.mode() != 0;
        if !(is_empty_entry && slot.reserved_is_zero() || self.bears_out(slot)) {
            return false;
        }
        let buffer = &mut Default::default();
        let name = slot.name(buffer);
        names::flaw(name).is_none() && (!is_empty_entry || slot.0.starts_with(name))
    }

    /// Whether `blocks` hold entries, judged by their first few.
    pub fn look_like_entries(self, blocks: &[Block]) -> bool {
        const SEEN: usize = 16;
        let blocks = blocks.iter().take(SEEN).filter(|&&block| self.is_legal(block));
        let named = blocks.flat_map(|&block| self.slots(block)).filter(Slot::is_named).take(SEEN);
        let (mut all, mut sound, mut is_told) = (0, 0, false);
        for slot in named {
            let is_telling = self.is_telling(&slot);
            all += 1;
            sound += usize::from(is_telling || slot.reserved_is_zero());
            is_told |= is_telling;
        }
        is_told && sound * 4 >= all * 3
    }
}
