//! Follows every pointer once, and records which one owns each block.
//!
//! The first pointer to reach a block keeps it, so the walk takes the most trustworthy ones first:
//! directories, then the index blocks that files need, their data blocks, the free list, and last
//! whatever is spare. A wrong pointer then seldom hides a right one.

use super::layout::{FIRST, FIRST_STORAGE, NEXT_INDEX, Pointer};
use super::shapes::Shapes;
use crate::base::order::Order;
use crate::volume::format::nicefs::entries;
use crate::volume::format::nicefs::layout::{self, Block, Geometry, Slot, Superblock};
use crate::volume::format::nicefs::volume::{self, End, Owner, Ownership};
use crate::volume::fs::bytes::is_zero;
use crate::volume::fs::{EntryId, Field, ScanOptions, Unreadable};

/// Who has a block, and by which pointer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub owner: Owner,
    /// The offset of the pointer. No block lies beyond 4 GiB.
    pointer: u32,
    /// Whether it is an index block or a free one, and not a data block.
    pub is_linked: bool,
}

pub(in crate::volume::format::nicefs) type Volume = volume::Volume<Indexes>;

#[derive(Default)]
pub(in crate::volume::format::nicefs) struct Indexes {
    /// By block, below the volume's limit.
    claims: Vec<Option<Claim>>,
    /// The entries that do not own all the data blocks that they need, in order.
    pub(super) incomplete: Vec<EntryId>,
    /// The entries with numbers past those that they need, in order.
    pub(super) overlong: Vec<EntryId>,
    /// Those of these numbers that own a spare block, in order of offset.
    pub(super) spares: Vec<Pointer>,
}

impl Ownership for Indexes {
    const FIRST: Block = FIRST;

    fn owner(&self, block: Block) -> Option<Owner> {
        self.claims.get(block.index())?.map(|claim| claim.owner)
    }

    fn read_directory(volume: &mut Volume, bytes: &[u8], id: EntryId) {
        volume.read_directory(bytes, id);
    }

    fn claim_files(volume: &mut Volume, bytes: &[u8], start: usize) {
        let files: Vec<EntryId> =
            volume.catalog.ids().skip(start).filter(|&id| !volume.is_directory(id)).collect();
        files.iter().for_each(|&id| volume.claim_needed_indexes(bytes, id));
        // In a large volume, noise in an index block names blocks of many other files.
        let (noisy, tidy): (Vec<_>, Vec<_>) =
            files.iter().partition(|&&id| volume.has_more_numbers(bytes, id));
        for id in tidy.into_iter().chain(noisy) {
            let numbers = volume.numbers(bytes, id).take(volume.needed(id));
            let owned = numbers.filter(|&it| volume.claim(Owner::Entry(id), it, false)).count();
            volume.scheme.incomplete.extend((owned < volume.needed(id)).then_some(id));
        }
    }
}

impl Volume {
    /// Walks the volume that `superblock` describes. It records no problems; see `check`.
    pub fn read(
        bytes: &[u8],
        geometry: Geometry,
        superblock: Superblock,
        options: &ScanOptions,
    ) -> Result<Self, Unreadable> {
        let unclaimed =
            |limit: Block| Indexes { claims: vec![None; limit.index()], ..Indexes::default() };
        let mut volume = Self::walk(bytes, geometry, superblock, options, unclaimed)?;
        volume.claim_chain(bytes, Owner::FreeList, usize::MAX);
        for id in volume.catalog.ids() {
            volume.claim_chain(bytes, Owner::Entry(id), usize::MAX);
        }
        for id in volume.catalog.ids() {
            volume.claim_spare_data(bytes, id);
        }
        volume.scheme.incomplete.sort_unstable();
        volume.scheme.spares.sort_unstable_by_key(|number| number.offset);
        volume.stale.order_by_key(|&(directory, _)| directory);
        Ok(volume)
    }

    fn read_directory(&mut self, bytes: &[u8], id: EntryId) {
        self.claim_needed_indexes(bytes, id);
        let (shapes, mut owned) = (self.shapes(bytes), 0);
        let sizes_left = (1..=self.record(id).size as usize).rev();
        for (number, left) in
            self.numbers(bytes, id).zip(sizes_left.step_by(self.geometry.slots_per_block()))
        {
            let named = || shapes.slots(number.target).take(left).filter(Slot::is_named);
            if self.is_unowned(number.target)
                && !entries::cannot_be_entries(named(), |slot| shapes.is_impossible(slot))
            {
                owned += usize::from(self.claim(Owner::Entry(id), number, false));
                self.read_slots(bytes, id, number.target, left);
            }
        }
        self.scheme.incomplete.extend((owned < self.needed(id)).then_some(id));
    }

    /// Reads a block of `directory`, of which the first `counted` slots are within its size.
    fn read_slots(&mut self, bytes: &[u8], directory: EntryId, block: Block, counted: usize) {
        for (place, offset) in self.geometry.slots(block).enumerate() {
            let slot = Slot::read(bytes, offset);
            if slot.is_named() && place >= counted {
                self.stale.push((directory, offset));
            } else if slot.is_named() {
                self.add_entry(directory, offset, &slot);
            }
        }
    }

    fn claim_needed_indexes(&mut self, bytes: &[u8], id: EntryId) {
        self.claim_chain(bytes, Owner::Entry(id), self.geometry.indexes_for(self.needed(id)));
    }

    /// Goes on along the links of `owner`, until they end or it has `most` blocks.
    fn claim_chain(&mut self, bytes: &[u8], owner: Owner, most: usize) {
        let mut chain = self.chain(owner);
        while usize::from(chain.len) < most {
            let offset = self.link_after(owner, chain.last).offset;
            let target =
                if chain.len == 0 { chain.first } else { self.shapes(bytes).link(chain.last) };
            if !self.claim(owner, Pointer { offset, target }, true) {
                chain.end = match self.claim_on(target) {
                    Some(claim) if claim.owner == owner && claim.is_linked => End::Cycle(target),
                    _ => self.why_not(target),
                };
                break;
            }
            (chain.last, chain.len) = (target, chain.len + 1);
        }
        *owner.entry().map_or(&mut self.free, |id| &mut self.records[id.index()].chain) = chain;
    }

    /// Whether its index blocks have numbers past those that `id` needs.
    fn has_more_numbers(&self, bytes: &[u8], id: EntryId) -> bool {
        let (needed, per_index) = (self.needed(id), self.geometry.numbers_per_index());
        let mut indexes = self.linked(bytes, Owner::Entry(id)).enumerate().skip(needed / per_index);
        let has_more = |(place, index): (usize, Block)| {
            let unused =
                self.geometry.unused_numbers(index, needed.saturating_sub(place * per_index));
            !is_zero(unused.slice(bytes))
        };
        indexes.any(has_more)
    }

    fn claim_spare_data(&mut self, bytes: &[u8], id: EntryId) {
        if !self.has_more_numbers(bytes, id) {
            return;
        }
        self.scheme.overlong.push(id);
        let most = match self.is_directory(id) {
            true => usize::MAX,
            false => self.geometry.ends_with_a_block(self.record(id).size).into(),
        };
        let later = self.numbers(bytes, id).skip(self.needed(id)).take(most);
        for number in later.take_while(|number| !number.target.is_null()) {
            if self.claim(Owner::Entry(id), number, false) {
                self.scheme.spares.push(number);
                if self.is_directory(id) {
                    self.read_slots(bytes, id, number.target, 0);
                }
            }
        }
    }

    /// Gives `owner` the block that `pointer` names, if it is to be had.
    #[inline]
    fn claim(&mut self, owner: Owner, pointer: Pointer, is_linked: bool) -> bool {
        let is_open = self.is_unowned(pointer.target);
        if is_open {
            let claim = Claim { owner, pointer: pointer.offset as u32, is_linked };
            self.scheme.claims[pointer.target.index()] = Some(claim);
            self.used += usize::from(owner != Owner::FreeList);
        }
        is_open
    }

    /// Why a pointer to `target` does not own it.
    pub(super) fn why_not(&self, target: Block) -> End {
        match self.claim_on(target) {
            _ if target.is_null() => End::Null,
            _ if !self.is_legal(target) => End::OutOfRange(target),
            Some(_) => End::Shared(target),
            None => End::NotEntries(target),
        }
    }

    pub fn shapes<'a>(&self, bytes: &'a [u8]) -> Shapes<'a> {
        Shapes { bytes, geometry: self.geometry, limit: self.limit }
    }

    pub(super) fn claim_on(&self, block: Block) -> Option<Claim> {
        *self.scheme.claims.get(block.index())?
    }

    /// Whether it is this very pointer that owns the block which it names.
    pub(super) fn owns(&self, pointer: Pointer) -> bool {
        self.claim_on(pointer.target).is_some_and(|claim| claim.pointer as usize == pointer.offset)
    }

    /// Whether `block` is owned by one of the numbers in `index`.
    pub fn is_owned_through(&self, block: Block, index: Block) -> bool {
        let place = self.geometry.sector(index);
        self.claim_on(block).is_some_and(|claim| place.contains(&(claim.pointer as usize)))
    }

    /// Whether the volume says that it has `block`, and the image does not.
    pub fn is_cut_off(&self, block: Block) -> bool {
        (self.limit..self.superblock.next_free).contains(&block)
    }

    /// How many data blocks the size of `id` needs.
    pub fn needed(&self, id: EntryId) -> usize {
        self.geometry.needed(self.is_directory(id), self.record(id).size)
    }

    /// Whether `id` owns all that it needs, and its index chain ends properly.
    pub fn is_sound(&self, id: EntryId) -> bool {
        self.record(id).chain.end == End::Null && self.scheme.incomplete.binary_search(&id).is_err()
    }

    /// The index blocks of an entry, or the free blocks.
    pub fn linked<'a>(
        &self,
        bytes: &'a [u8],
        owner: Owner,
    ) -> impl Iterator<Item = Block> + Clone + use<'a> {
        let chain = self.chain(owner);
        self.shapes(bytes).follow(chain.first).take(chain.len.into())
    }

    /// Every number in the index blocks that `id` owns.
    pub(super) fn numbers<'a>(
        &self,
        bytes: &'a [u8],
        id: EntryId,
    ) -> impl Iterator<Item = Pointer> + Clone + use<'a> {
        let shapes = self.shapes(bytes);
        self.linked(bytes, Owner::Entry(id)).flat_map(move |index| shapes.numbers(index))
    }

    /// The numbers that `id` needs and that own nothing.
    pub(super) fn bad_numbers(&self, bytes: &[u8], id: EntryId) -> impl Iterator<Item = Pointer> {
        self.numbers(bytes, id).take(self.needed(id)).filter(|&number| !self.owns(number))
    }

    /// The numbers past those that `id` needs, unless they are 0 or own a spare block.
    pub(super) fn strays(
        &self,
        bytes: &[u8],
        id: EntryId,
    ) -> impl Iterator<Item = Pointer> + Clone {
        let later = self.numbers(bytes, id).skip(self.needed(id));
        later.filter(|&number| !number.target.is_null() && !self.owns(number))
    }

    /// The link of `owner` that follows `block`; after the null block, the first.
    pub fn link_after(&self, owner: Owner, block: Block) -> Field {
        match (owner, block.is_null()) {
            (Owner::Entry(id), true) => FIRST_STORAGE.at(self.record(id).offset).of(id),
            (Owner::Entry(id), false) => NEXT_INDEX.at(self.geometry.sector(block).start).of(id),
            (Owner::FreeList, true) => self.geometry.superblock(layout::FREE_LIST),
            (Owner::FreeList, false) => self.geometry.next_pointer(block),
        }
    }

    /// The link at which the walk along `owner`'s chain stopped.
    pub fn last_link(&self, owner: Owner) -> Field {
        self.link_after(owner, self.chain(owner).last)
    }
}
