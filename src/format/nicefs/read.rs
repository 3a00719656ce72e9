//! Follows every chain once, and records who owns each block.

use super::entries::{self, Entries};
use super::headers;
use super::layout::{self, Block, Geometry, Revision, Slot, Superblock};
use super::orphans::Memo;
use crate::fs::{Catalog, EntryId, Field, LOST_AND_FOUND, Problems, ScanOptions, Unreadable};
use crate::limits::Limits;
use crate::patch::Write;
use crate::tree::Kind;

/// What a chain belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    Entry(EntryId),
    FreeList,
}

impl Owner {
    pub fn entry(self) -> Option<EntryId> {
        match self {
            Self::Entry(id) => Some(id),
            Self::FreeList => None,
        }
    }
}

/// Why the walk along a chain stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum End {
    #[default]
    Null,
    OutOfRange(Block),
    Cycle(Block),
    /// Another chain had this block first.
    Shared(Block),
    /// A directory leads to this block, which holds no entries.
    NotEntries(Block),
}

/// The blocks that one owner was the first to reach.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Chain {
    pub first: Block,
    /// Null if there are none.
    pub last: Block,
    pub len: u16,
    pub end: End,
}

/// An entry as it is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    pub offset: usize,
    pub size: u32,
    pub chain: Chain,
}

/// A NiceFS volume as one pass found it.
pub(super) struct Volume {
    pub geometry: Geometry,
    pub revision: Revision,
    pub superblock: Superblock,
    /// The first block that the image does not have.
    pub image_end: Block,
    /// The first block that no pointer may name.
    pub limit: Block,
    pub catalog: Catalog,
    /// By entry.
    pub records: Vec<Record>,
    pub free: Chain,
    /// By block, below `limit`.
    next: Vec<Block>,
    owners: Vec<Option<Owner>>,
    /// The blocks of files and directories.
    pub used: usize,
    /// Blocks whose reserved bytes are not zero, and entries likewise.
    pub untidy_blocks: Vec<Block>,
    pub untidy_entries: Vec<EntryId>,
    /// Named slots past the size of their directory, by directory.
    pub stale: Vec<(EntryId, usize)>,
    /// How many blocks from 3 on are set aside.
    pub reserved: usize,
    pub problems: Problems,
    /// What would restore a lost superblock.
    pub restoration: Vec<Write>,
    pub memo: Memo,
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
        let image_end = geometry.end(bytes.len());
        let in_range = (Block::FIRST..=image_end).contains(&superblock.next_free);
        let limit = if in_range { superblock.next_free } else { image_end };
        let (next, untidy_blocks) = headers::read(bytes, geometry, limit);
        let mut volume = Self {
            geometry,
            revision,
            superblock,
            image_end,
            limit,
            catalog: Catalog::new(),
            records: Vec::with_capacity(Catalog::FEW + 1),
            free: Chain::default(),
            next,
            owners: vec![None; limit.index()],
            used: 0,
            untidy_blocks,
            untidy_entries: Vec::new(),
            stale: Vec::new(),
            reserved: 0,
            problems: Problems::new(options.limits.findings_per_rule),
            restoration: Vec::new(),
            memo: Memo::default(),
        };

        volume.records.push(Record::new(geometry.root_slot(), &superblock.root));
        volume.read_tree(bytes, &options.limits)?;
        volume.stale.sort_by_key(|&(directory, _)| directory);
        volume.used = volume.records.iter().map(|record| usize::from(record.chain.len)).sum();
        volume.free = volume.claim(Owner::FreeList, superblock.free_list);
        Ok(volume)
    }

    /// The first to reach a block keeps it. Directories go before files, so that a stray pointer
    /// in a file hides no subtree, and /lost+found goes last, so that nothing in it takes a block
    /// from the live tree.
    fn read_tree(&mut self, bytes: &[u8], limits: &Limits) -> Result<(), Unreadable> {
        self.read_directory(bytes, EntryId::ROOT, limits)?;
        let lost =
            self.catalog.child(EntryId::ROOT, LOST_AND_FOUND).filter(|&id| self.is_directory(id));
        self.read_entries_from(bytes, 1, lost, limits)?;
        if let Some(lost) = lost {
            let start = self.catalog.len();
            self.read_directory(bytes, lost, limits)?;
            self.read_entries_from(bytes, start, None, limits)?;
        }
        Ok(())
    }

    fn read_entries_from(
        &mut self,
        bytes: &[u8],
        start: usize,
        except: Option<EntryId>,
        limits: &Limits,
    ) -> Result<(), Unreadable> {
        let mut index = start;
        while let Some(id) = self.catalog.id(index) {
            if self.is_directory(id) && Some(id) != except {
                self.read_directory(bytes, id, limits)?;
            }
            index += 1;
        }
        for id in self.catalog.ids().skip(start) {
            if !self.is_directory(id) {
                self.records[id.index()].chain =
                    self.claim(Owner::Entry(id), self.record(id).chain.first);
            }
        }
        Ok(())
    }

    fn read_directory(
        &mut self,
        bytes: &[u8],
        id: EntryId,
        limits: &Limits,
    ) -> Result<(), Unreadable> {
        let record = *self.record(id);
        let mut wanted = match self.revision {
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
        self.catalog.check_depth(id, limits)
    }

    fn add_entry(&mut self, parent: EntryId, offset: usize, slot: &Slot) {
        let id = entries::push(&mut self.catalog, parent, slot);
        self.records.push(Record::new(offset, slot));
        if !slot.reserved_is_zero() {
            self.untidy_entries.push(id);
        }
    }

    /// Whether `slot` would have an error as an entry, whatever else the volume holds.
    pub fn is_absurd(&self, slot: &Slot) -> bool {
        const FAR_ENOUGH: usize = 32;
        let needed = match (slot.is_directory(), self.revision) {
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
        if !self.is_valid(block) {
            return Some(End::OutOfRange(block));
        }
        self.owners[block.index()]
            .map(|first| if first == owner { End::Cycle(block) } else { End::Shared(block) })
    }

    /// Gives `block` to `chain`, and returns the block that it points to.
    fn extend(&mut self, chain: &mut Chain, owner: Owner, block: Block) -> Block {
        self.owners[block.index()] = Some(owner);
        chain.last = block;
        chain.len += 1;
        self.next(block)
    }

    pub fn entries(&self) -> Entries<'_> {
        Entries { geometry: self.geometry, catalog: &self.catalog, records: &self.records }
    }

    pub fn is_valid(&self, block: Block) -> bool {
        (Block::FIRST..self.limit).contains(&block)
    }

    pub fn next(&self, block: Block) -> Block {
        self.next[block.index()]
    }

    pub fn owner(&self, block: Block) -> Option<Owner> {
        *self.owners.get(block.index())?
    }

    pub fn is_unowned(&self, block: Block) -> bool {
        self.is_valid(block) && self.owner(block).is_none()
    }

    pub fn unowned_count(&self) -> usize {
        self.limit.below().count() - self.used - usize::from(self.free.len)
    }

    pub fn is_reserved(&self, block: Block) -> bool {
        (Block::FIRST.index()..Block::FIRST.index() + self.reserved).contains(&block.index())
    }

    pub fn is_leaked(&self, block: Block) -> bool {
        self.is_unowned(block) && !self.is_reserved(block)
    }

    pub fn record(&self, id: EntryId) -> &Record {
        &self.records[id.index()]
    }

    /// The offsets of a directory's stale slots.
    pub fn stale_slots(&self, id: EntryId) -> &[(EntryId, usize)] {
        let start = self.stale.partition_point(|&(directory, _)| directory < id);
        &self.stale[start..self.stale.partition_point(|&(directory, _)| directory <= id)]
    }

    pub fn is_directory(&self, id: EntryId) -> bool {
        self.catalog[id].kind == Kind::Directory
    }

    pub fn chain(&self, owner: Owner) -> Chain {
        owner.entry().map_or(self.free, |id| self.record(id).chain)
    }

    pub fn owners(&self) -> impl Iterator<Item = Owner> + use<> {
        self.catalog.ids().map(Owner::Entry).chain([Owner::FreeList])
    }

    /// The valid blocks from `first` on, whoever owns them. A cycle makes this endless.
    pub fn follow(&self, first: Block) -> impl Iterator<Item = Block> + Clone {
        let valid = |block: Block| self.is_valid(block).then_some(block);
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

    pub fn size_field(&self, id: EntryId) -> Field {
        layout::SIZE.at(self.record(id).offset).of(id)
    }
}

impl Record {
    pub fn new(offset: usize, slot: &Slot) -> Self {
        Self { offset, size: slot.size(), chain: Chain { first: slot.first(), ..Chain::default() } }
    }
}
