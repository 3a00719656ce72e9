//! What a walk finds out about a volume of any revision, and the order in which it goes.
//!
//! The first owner to reach a block keeps it. Directories go before files, so that a stray pointer in
//! a file hides no subtree, and /lost+found goes last, so that nothing in it takes a block from the
//! live tree.

use std::fmt::{self, Display};

use super::layout::{self, Block, FIXED_SECTORS, Geometry, Slot, Superblock};
use crate::base::limits::Limits;
use crate::base::patch::Write;
use crate::base::tree::Kind;
use crate::volume::fs::{
    Catalog, EntryId, Field, LOST_AND_FOUND, Problems, ScanOptions, Unreadable, Usage,
};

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

/// The part of a walk that depends on how an entry leads to its blocks.
pub(super) trait Ownership: Sized {
    /// The lowest number that a data block can have.
    const FIRST: Block;

    fn owner(&self, block: Block) -> Option<Owner>;

    /// Claims the blocks of a directory, and adds its entries.
    fn read_directory(volume: &mut Volume<Self>, bytes: &[u8], id: EntryId);

    /// Claims the blocks of the files among the entries from `start` on.
    fn claim_files(volume: &mut Volume<Self>, bytes: &[u8], start: usize);
}

/// A volume as one pass found it.
pub(super) struct Volume<S> {
    pub geometry: Geometry,
    pub superblock: Superblock,
    /// The first block that the image does not have.
    pub image_end: Block,
    /// The first block that no pointer may name.
    pub limit: Block,
    pub catalog: Catalog,
    /// By entry. In the `indexed` revision, each chain is that of the index blocks.
    pub records: Vec<Record>,
    pub free: Chain,
    /// The blocks of files and directories.
    pub used: usize,
    /// Entries whose reserved bytes are not zero.
    pub untidy_entries: Vec<EntryId>,
    /// Named slots past the size of their directory, by directory.
    pub stale: Vec<(EntryId, usize)>,
    /// How many blocks from the first on are set aside.
    pub reserved: usize,
    pub problems: Problems,
    /// What would restore a lost superblock.
    pub restoration: Vec<Write>,
    /// What only a volume of chains has, or only an indexed one.
    pub scheme: S,
}

impl<S: Ownership> Volume<S> {
    /// Walks the tree that `superblock` describes. `scheme` is given the limit on block numbers.
    pub fn walk(
        bytes: &[u8],
        geometry: Geometry,
        superblock: Superblock,
        options: &ScanOptions,
        scheme: impl FnOnce(Block) -> S,
    ) -> Result<Self, Unreadable> {
        let image_end = geometry.end(bytes.len());
        let in_range = (S::FIRST..=image_end).contains(&superblock.next_free);
        let limit =
            if in_range { superblock.next_free } else { image_end.max(Block::NULL.after()) };
        let mut volume = Self {
            geometry,
            superblock,
            image_end,
            limit,
            catalog: Catalog::new(),
            records: Vec::with_capacity(Catalog::FEW + 1),
            free: Chain { first: superblock.free_list, ..Chain::default() },
            used: 0,
            untidy_entries: Vec::new(),
            stale: Vec::new(),
            reserved: 0,
            problems: Problems::new(options.limits.findings_per_rule),
            restoration: Vec::new(),
            scheme: scheme(limit),
        };
        volume.records.push(Record::new(geometry.root_slot(), &superblock.root));
        volume.read_tree(bytes, &options.limits)?;
        Ok(volume)
    }

    fn read_tree(&mut self, bytes: &[u8], limits: &Limits) -> Result<(), Unreadable> {
        self.descend(bytes, EntryId::ROOT, limits)?;
        let lost =
            self.catalog.child(EntryId::ROOT, LOST_AND_FOUND).filter(|&id| self.is_directory(id));
        self.read_entries_from(bytes, 1, lost, limits)?;
        if let Some(lost) = lost {
            let start = self.catalog.len();
            self.descend(bytes, lost, limits)?;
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
                self.descend(bytes, id, limits)?;
            }
            index += 1;
        }
        S::claim_files(self, bytes, start);
        Ok(())
    }

    fn descend(&mut self, bytes: &[u8], id: EntryId, limits: &Limits) -> Result<(), Unreadable> {
        S::read_directory(self, bytes, id);
        self.catalog.check_depth(id, limits)
    }

    /// Adds the entry in `slot`, which lies at `offset`.
    #[inline]
    pub fn add_entry(&mut self, parent: EntryId, offset: usize, slot: &Slot) {
        let (kind, size) =
            if slot.is_directory() { (Kind::Directory, 0) } else { (Kind::File, slot.size()) };
        let (buffer, mode) = (&mut Default::default(), slot.mode() & layout::PERMISSIONS);
        let id = self.catalog.push(parent, slot.name(buffer), kind, mode.into(), size.into());
        self.records.push(Record::new(offset, slot));
        if !slot.reserved_is_zero() {
            self.untidy_entries.push(id);
        }
    }

    pub fn record(&self, id: EntryId) -> &Record {
        &self.records[id.index()]
    }

    pub fn size_field(&self, id: EntryId) -> Field {
        layout::SIZE.at(self.record(id).offset).of(id)
    }

    /// The offsets of a directory's stale slots.
    pub fn stale_slots(&self, id: EntryId) -> &[(EntryId, usize)] {
        let start = self.stale.partition_point(|&(directory, _)| directory < id);
        &self.stale[start..self.stale.partition_point(|&(directory, _)| directory <= id)]
    }

    pub fn named_slots<'a>(
        &self,
        bytes: &'a [u8],
        block: Block,
    ) -> impl Iterator<Item = Slot> + use<'a, S> {
        self.geometry.slots(block).map(|offset| Slot::read(bytes, offset)).filter(Slot::is_named)
    }

    pub fn is_directory(&self, id: EntryId) -> bool {
        self.catalog[id].kind == Kind::Directory
    }

    pub fn owners(&self) -> impl Iterator<Item = Owner> + use<S> {
        self.catalog.ids().map(Owner::Entry).chain([Owner::FreeList])
    }

    pub fn chain(&self, owner: Owner) -> Chain {
        owner.entry().map_or(self.free, |id| self.record(id).chain)
    }

    /// `owner` in a sentence.
    pub fn describe(&self, owner: Owner) -> impl Display {
        fmt::from_fn(move |f| match owner {
            Owner::Entry(id) => self.catalog.path(id).fmt(f),
            Owner::FreeList => f.write_str("the free list"),
        })
    }

    /// Whether a pointer may name `block`.
    pub fn is_legal(&self, block: Block) -> bool {
        (S::FIRST..self.limit).contains(&block)
    }

    pub fn legal_blocks(
        &self,
    ) -> impl DoubleEndedIterator<Item = Block> + ExactSizeIterator + Clone + use<S> {
        (S::FIRST.0..self.limit.0).map(Block)
    }

    pub fn owner(&self, block: Block) -> Option<Owner> {
        self.scheme.owner(block)
    }

    pub fn is_unowned(&self, block: Block) -> bool {
        self.is_legal(block) && self.owner(block).is_none()
    }

    pub fn is_reserved(&self, block: Block) -> bool {
        (S::FIRST.index()..S::FIRST.index() + self.reserved).contains(&block.index())
    }

    pub fn is_leaked(&self, block: Block) -> bool {
        self.is_unowned(block) && !self.is_reserved(block)
    }

    pub fn unowned_count(&self) -> usize {
        self.legal_blocks().len() - self.used - usize::from(self.free.len)
    }

    pub fn leaked_count(&self) -> usize {
        self.unowned_count() - self.reserved
    }

    /// The first block above all that have an owner.
    pub fn top(&self) -> Block {
        self.legal_blocks().rfind(|&block| !self.is_unowned(block)).map_or(S::FIRST, Block::after)
    }

    /// What activeBlockCount should be.
    pub fn active(&self) -> usize {
        FIXED_SECTORS - self.geometry.unnumbered() + self.used
    }

    /// Whether activeBlockCount says that no unowned block was in use.
    pub fn count_agrees(&self) -> bool {
        self.superblock.active == self.active()
    }

    pub fn sector_usage(&self) -> Usage {
        let unnumbered = self.geometry.unnumbered();
        Usage {
            unit: "block",
            unit_bytes: self.geometry.sector_len,
            first_unit: 1,

            unnumbered: unnumbered as u64,
            used: (FIXED_SECTORS + self.used) as u64,
            total: (unnumbered + self.image_end.index()) as u64 - 1,
        }
    }
}

impl Record {
    fn new(offset: usize, slot: &Slot) -> Self {
        Self { offset, size: slot.size(), chain: Chain { first: slot.first(), ..Chain::default() } }
    }
}
