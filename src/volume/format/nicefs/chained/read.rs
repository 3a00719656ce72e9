//! Follows every chain once, and records who owns each block.

use super::headers;
use crate::base::order::Order;
use crate::volume::format::nicefs::entries;
use crate::volume::format::nicefs::layout::{self, Block, Geometry, Revision, Slot, Superblock};
use crate::volume::format::nicefs::volume::{self, Chain, End, Owner, Ownership};
use crate::volume::fs::{EntryId, Field, ScanOptions, Unreadable};

pub(in crate::volume::format::nicefs) type Volume = volume::Volume<Chains>;

pub(in crate::volume::format::nicefs) struct Chains {
    pub revision: Revision,
    /// By block, below the volume's limit.
    next: Vec<Block>,
    owners: Vec<Option<Owner>>,
    /// The blocks whose reserved bytes are not zero, in order.
    pub untidy_blocks: Vec<Block>,
}

impl Ownership for Chains {
    const FIRST: Block = Block::FIRST;

    fn owner(&self, block: Block) -> Option<Owner> {
        *self.owners.get(block.index())?
    }

    fn read_directory(volume: &mut Volume, bytes: &[u8], id: EntryId) {
        volume.read_directory(bytes, id);
    }

    fn claim_files(volume: &mut Volume, _: &[u8], start: usize) {
        for id in volume.catalog.ids().skip(start) {
            if !volume.is_directory(id) {
                volume.records[id.index()].chain =
                    volume.claim(Owner::Entry(id), volume.record(id).chain.first);
            }
        }
    }
}

impl Volume {
    /// Walks the volume that `superblock` describes. It records no problems; see `check`.
    pub fn read(
        bytes: &[u8],
        geometry: Geometry,
        revision: Revision,
        superblock: Superblock,
        options: &ScanOptions,
    ) -> Result<Self, Unreadable> {
        let mut volume = Self::walk(bytes, geometry, superblock, options, |limit| {
            let (next, untidy_blocks) = headers::read(bytes, geometry, limit);
            Chains { revision, next, owners: vec![None; limit.index()], untidy_blocks }
        })?;
        volume.stale.order_by_key(|&(directory, _)| directory);
        volume.used = volume.records.iter().map(|record| usize::from(record.chain.len)).sum();
        volume.free = volume.claim(Owner::FreeList, superblock.free_list);
        Ok(volume)
    }

    fn read_directory(&mut self, bytes: &[u8], id: EntryId) {
        let record = *self.record(id);
        let mut wanted = match self.scheme.revision {
            Revision::Counted => record.size as usize,
            Revision::Slotted => usize::MAX,
        };
        let mut chain = Chain { first: record.chain.first, ..Chain::default() };
        let mut block = chain.first;
        chain.end = loop {
            if let Some(end) = self.end_at(Owner::Entry(id), block) {
                break end;
            }
            let named = self
                .geometry
                .slots(block)
                .map(|offset| (offset, Slot::read(bytes, offset)))
                .filter(|(_, slot)| slot.is_named());
            if entries::cannot_be_entries(
                named.clone().take(wanted).map(|(_, slot)| slot),
                |slot| self.is_absurd(slot),
            ) {
                break End::NotEntries(block);
            }
            for (offset, slot) in named {
                if wanted == 0 {
                    self.stale.push((id, offset));
                } else {
                    wanted -= 1;
                    self.add_entry(id, offset, &slot);
                }
            }
            block = self.extend(&mut chain, Owner::Entry(id), block);
        };
        self.records[id.index()].chain = chain;
    }

    /// Whether `slot` would have an error as an entry, whatever else the volume holds.
    pub fn is_absurd(&self, slot: &Slot) -> bool {
        const FAR_ENOUGH: usize = 32;
        let needed = match (slot.is_directory(), self.scheme.revision) {
            (false, _) => self.geometry.blocks_for_size(slot.size()),
            (true, Revision::Counted) => {
                (slot.size() as usize).div_ceil(self.geometry.slots_per_block())
            }
            (true, Revision::Slotted) if slot.size() > 0 => return true,
            (true, Revision::Slotted) => 0,
        };
        let needed = needed.max(usize::from(!slot.first().is_null())).min(FAR_ENOUGH);
        self.follow(slot.first()).take(needed).count() < needed
    }

    fn claim(&mut self, owner: Owner, first: Block) -> Chain {
        let mut chain = Chain { first, ..Chain::default() };
        let mut block = first;
        chain.end = loop {
            match self.end_at(owner, block) {
                Some(end) => break end,
                None => block = self.extend(&mut chain, owner, block),
            }
        };
        chain
    }

    /// Why a chain of `owner` cannot go on to `block`.
    fn end_at(&self, owner: Owner, block: Block) -> Option<End> {
        if block.is_null() {
            return Some(End::Null);
        }
        if !self.is_legal(block) {
            return Some(End::OutOfRange(block));
        }
        self.scheme.owners[block.index()]
            .map(|first| if first == owner { End::Cycle(block) } else { End::Shared(block) })
    }

    /// Gives `block` to `chain`, and returns the block that it points to.
    fn extend(&mut self, chain: &mut Chain, owner: Owner, block: Block) -> Block {
        self.scheme.owners[block.index()] = Some(owner);
        chain.last = block;
        chain.len += 1;
        self.next(block)
    }

    pub fn next(&self, block: Block) -> Block {
        self.scheme.next[block.index()]
    }

    /// The legal blocks from `first` on, whoever owns them. A cycle makes this endless.
    pub fn follow(&self, first: Block) -> impl Iterator<Item = Block> + Clone {
        let valid = |block: Block| self.is_legal(block).then_some(block);
        std::iter::successors(valid(first), move |&block| valid(self.next(block)))
    }

    pub fn blocks(&self, owner: Owner) -> impl Iterator<Item = Block> + Clone {
        let chain = self.chain(owner);
        self.follow(chain.first).take(chain.len.into())
    }

    /// The pointer in `owner`'s chain that follows `block`; after the null block, the first.
    pub fn pointer_after(&self, owner: Owner, block: Block) -> Field {
        match (owner, block.is_null()) {
            (Owner::Entry(id), true) => layout::FIRST_BLOCK.at(self.record(id).offset).of(id),
            (Owner::Entry(id), false) => self.geometry.next_pointer(block).of(id),
            (Owner::FreeList, true) => self.geometry.superblock(layout::FREE_LIST),
            (Owner::FreeList, false) => self.geometry.next_pointer(block),
        }
    }

    /// The pointer at which the walk along `owner`'s chain stopped.
    pub fn last_pointer(&self, owner: Owner) -> Field {
        self.pointer_after(owner, self.chain(owner).last)
    }

    /// Whether a file's chain has just the blocks that `size` needs, or one spare.
    pub fn fits(&self, size: u32, blocks: usize) -> bool {
        let needed = self.geometry.blocks_for_size(size);
        blocks == needed
            || blocks == needed + 1 && (size as usize).is_multiple_of(self.geometry.payload_len())
    }

    /// Whether a chain ends properly, and agrees with its entry's size.
    pub fn is_sound_chain(&self, owner: Owner) -> bool {
        let chain = self.chain(owner);
        let fits = |id: EntryId| match self.is_directory(id) {
            true => {
                self.record(id).size
                    == self.scheme.revision.directory_size(self.catalog.children(id).len())
            }
            false => self.fits(self.record(id).size, chain.len.into()),
        };
        chain.end == End::Null && owner.entry().is_none_or(fits)
    }
}
