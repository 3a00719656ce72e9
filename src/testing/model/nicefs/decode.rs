//! Reads a NiceFS image in one dialect and accounts for every block.

use super::volume::{
    ACTIVE_BLOCK_COUNT, Block, DIRECTORY_BIT, ENTRY_RESERVED, FIRST_BLOCK, FREE_LIST, NAME_BYTES,
    NULL, ROOT_ENTRY, SIZE_AND_MODE, Volume, mode_and_size, name_in,
};
use super::{LEADING_SECTORS, Revision, SLOT_BYTES, dialect_of, packing};
use crate::base::tree::Kind;
use crate::testing::model::bytes::first_nonzero;
use crate::testing::model::entries::{Entries, EntryId};
use crate::testing::model::flaw::{Message, message};
use crate::testing::model::room::{Allocation, Owned, Size};
use crate::testing::model::{Flaw, Reading, Room};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    FreeList,
    /// An entry's chain: of data blocks or, in the `indexed` revision, of index blocks.
    Chain(EntryId),
    /// The data blocks that an entry's index blocks name.
    List(EntryId),
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub id: EntryId,
    pub offset: usize,
    /// All four bits.
    pub mode: u32,
    pub size: usize,
}

impl Entry {
    pub fn is_directory(self) -> bool {
        self.mode & DIRECTORY_BIT != 0
    }

    pub fn size_field(self) -> usize {
        self.offset + SIZE_AND_MODE
    }

    pub fn pointer_field(self) -> usize {
        self.offset + FIRST_BLOCK
    }
}

/// An entry whose blocks have been claimed, and the space that it takes.
pub(super) struct Stored {
    pub entry: Entry,
    pub size: Size,
    pub owned: Owned,
}

pub(super) struct Walk<'a> {
    pub volume: Volume<'a>,
    /// By block, up to `nextFreeBlock`.
    pub owners: Vec<Option<Owner>>,
    pub entries: Entries<'a>,
    pub stored: Vec<Stored>,
    pub warnings: Vec<Flaw>,
}

impl<'a> Walk<'a> {
    /// Checks all of `image`, which has the magic at `sector_size`.
    pub fn new(image: &'a [u8], sector_size: usize, revision: Revision) -> Result<Self, Flaw> {
        let volume = Volume::new(image, sector_size, revision)?;
        let mut walk = Self {
            volume,
            owners: vec![None; volume.next_free.0],
            entries: Entries::for_image(image),
            stored: Vec::new(),
            warnings: Vec::new(),
        };
        let superblock = sector_size;
        walk.read_tree(superblock + ROOT_ENTRY)?;
        walk.claim_chain(Owner::FreeList, superblock + FREE_LIST)?;
        if revision == Revision::Indexed {
            walk.check_padding(superblock + ROOT_ENTRY + SLOT_BYTES);
            walk.finish_lists()?;
        }
        walk.check_unowned_blocks()?;
        walk.check_active_count(superblock + ACTIVE_BLOCK_COUNT)?;
        Ok(walk)
    }

    pub fn into_reading(self) -> Reading {
        let Volume { sector_size, revision, blocks, .. } = self.volume;
        let reserved = self.reserved_blocks();
        let capacity = (blocks - reserved) as u64;
        let allocations = self.stored.iter().map(|&Stored { entry, size, owned }| Allocation {
            path: self.entries.path(entry.id),
            size,
            owned,
        });
        Reading {
            tree: self.entries.to_tree(),
            dialect: dialect_of(sector_size, revision),
            unowned_blocks: reserved as u64,
            room: Room::new(packing(sector_size, revision), capacity, 0, allocations.collect()),
            warnings: self.warnings,
        }
    }

    fn read_tree(&mut self, root_offset: usize) -> Result<(), Flaw> {
        let root = self.read_entry(EntryId::ROOT, root_offset);
        if !root.is_directory() {
            let message = message!("the root's mode is {}, without the directory bit 8", root.mode);
            return Err(Flaw::convention(root.size_field(), message));
        }
        let is_indexed = self.volume.revision == Revision::Indexed;
        let (mut unread, mut slots) = (vec![root], Vec::new());
        while let Some(directory) = unread.pop() {
            if is_indexed {
                self.indexed_slots(directory, &mut slots)?;
            } else {
                self.chained_slots(directory, &mut slots)?;
            }
            for slot in slots.drain(..) {
                let name = name_in(&self.volume.image[slot..slot + NAME_BYTES]);
                let id = self.entries.add(directory.id, name, slot)?;
                let entry = self.read_entry(id, slot);
                if entry.is_directory() {
                    self.entries.fill(id, Kind::Directory, entry.mode & !DIRECTORY_BIT, 0, [])?;
                    unread.push(entry);
                } else if is_indexed {
                    self.read_indexed_file(entry)?;
                } else {
                    self.read_chained_file(entry)?;
                }
            }
        }
        Ok(())
    }

    fn read_entry(&mut self, id: EntryId, offset: usize) -> Entry {
        let reserved =
            first_nonzero(self.volume.image, offset + ENTRY_RESERVED, SLOT_BYTES - ENTRY_RESERVED);
        if let Some(byte) = reserved {
            let path = self.entries.path(id);
            let message = message!("the reserved bytes in the entry of {path} are not all 0");
            self.warnings.push(Flaw::spec(byte, message));
        }
        let (mode, size) = mode_and_size(self.volume.number(offset + SIZE_AND_MODE, 3));
        Entry { id, offset, mode, size }
    }

    fn describe(&self, owner: Owner) -> Message {
        let (what, path) = match owner {
            Owner::FreeList => return message!("the free list"),
            Owner::Chain(id) => ("chain", self.entries.path(id)),
            Owner::List(id) => ("list", self.entries.path(id)),
        };
        message!("the {what} of {path}")
    }

    /// Whether `block` is legal and has no owner so far.
    pub fn is_unowned(&self, block: Block) -> bool {
        block >= self.volume.first && self.owners.get(block.0).is_some_and(Option::is_none)
    }

    /// Gives `owner` the block whose number is stored at `field`.
    pub fn claim(&mut self, owner: Owner, field: usize) -> Result<Block, Flaw> {
        let Volume { first, next_free, .. } = self.volume;
        let block = self.volume.block_at(field);
        let reason = match self.owners.get(block.0) {
            _ if block < first => message!("but data blocks start at {}", first.0),
            None => message!("but nextFreeBlock is {}", next_free.0),
            Some(None) => {
                self.owners[block.0] = Some(owner);
                return Ok(block);
            }
            Some(&Some(other)) if other != owner => {
                let other = self.describe(other);
                message!("which is in {other}")
            }
            Some(Some(Owner::List(_))) => message!("for the second time"),
            Some(Some(_)) => message!("which closes a cycle"),
        };
        let owner = self.describe(owner);
        Err(Flaw::ruling(field, message!("{owner} leads to block {}, {reason}", block.0)))
    }

    /// Claims the chain whose first number is stored at `field`, and gives its length.
    pub fn claim_chain(&mut self, owner: Owner, mut field: usize) -> Result<usize, Flaw> {
        let mut length = 0;
        while self.volume.block_at(field) != NULL {
            let block = self.claim(owner, field)?;
            field = self.volume.start_of(block);
            length += 1;
        }
        Ok(length)
    }

    /// The length of the reserved run: the unowned blocks from sector 3 on.
    fn reserved_blocks(&self) -> usize {
        self.owners[self.volume.first.0..].iter().take_while(|owner| owner.is_none()).count()
    }

    /// The first block after the reserved run. An unowned one from here on has leaked.
    pub fn end_of_reserved_run(&self) -> Block {
        Block(self.volume.first.0 + self.reserved_blocks())
    }

    fn check_unowned_blocks(&mut self) -> Result<(), Flaw> {
        let Volume { first, next_free, .. } = self.volume;
        let end = self.end_of_reserved_run();
        if let Some(leaked) = (end.0..next_free.0).find(|&block| self.owners[block].is_none()) {
            let message = message!(
                "block {leaked} has leaked: it is below nextFreeBlock ({}) but neither in use nor free",
                next_free.0
            );
            return Err(Flaw::ruling(self.volume.start_of(Block(leaked)), message));
        }
        if end > first {
            let message =
                message!("blocks {} to {} are neither in use nor free", first.0, end.0 - 1);
            self.warnings.push(Flaw::ruling(self.volume.start_of(first), message));
        }
        Ok(())
    }

    fn check_active_count(&self, field: usize) -> Result<(), Flaw> {
        let in_use = self.owners.iter().flatten().filter(|&&it| it != Owner::FreeList).count();
        let (what, actual) = match self.volume.revision {
            Revision::Indexed => ("the blocks in use", in_use),
            _ => ("sectors 1 and 2 and the blocks in use", LEADING_SECTORS + in_use),
        };
        let stored = self.volume.number(field, 2);
        if stored == actual {
            return Ok(());
        }
        let mismatch = message!("activeBlockCount is {stored}, but {what} make {actual}");
        let (reserved, first) = (self.reserved_blocks(), self.volume.first.0);
        if stored != actual + reserved {
            return Err(Flaw::spec(field, mismatch));
        }
        // Whether blocks set aside count as active is not for the spec to say: it has none.
        let message = message!("{mismatch}; the {reserved} from block {first} on have leaked");
        Err(Flaw::ruling(field, message))
    }
}
