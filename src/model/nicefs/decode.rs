//! Reads a NiceFS image in one dialect and accounts for every block.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::rc::Rc;

use super::indexed::List;
use super::{LEADING_SECTORS, Revision, SLOT_BYTES, dialect_of, packing};
use crate::model::bytes::{Endian, first_nonzero};
use crate::model::reading::GrowingTree;
use crate::model::room::Holding;
use crate::model::{Flaw, Reading, Room};
use crate::tree::{Node, TreePath};

// Offsets in the superblock.
const NEXT_FREE_BLOCK: usize = 8;
const FREE_LIST: usize = 10;
const ACTIVE_BLOCK_COUNT: usize = 12;
pub(super) const ROOT_ENTRY: usize = 14;

// Offsets in an entry, which starts with its name.
pub(super) const SIZE_AND_MODE: usize = 16;
pub(super) const FIRST_BLOCK: usize = 19;
const ENTRY_RESERVED: usize = 21;

pub(super) const DIRECTORY_BIT: u32 = 8;

/// A block's number. Sector 3 is block 1 in the `indexed` revision, and block 3 in the others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Block(pub usize);

pub(super) const NULL: Block = Block(0);

#[derive(PartialEq, Eq)]
pub(super) enum Owner {
    FreeList,
    /// An entry's chain: of data blocks or, in the `indexed` revision, of index blocks.
    Chain(TreePath),
    /// The data blocks that an entry's index blocks name.
    List(TreePath),
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FreeList => f.write_str("the free list"),
            Self::Chain(path) => write!(f, "the chain of {path}"),
            Self::List(path) => write!(f, "the list of {path}"),
        }
    }
}

#[derive(Clone)]
pub(super) struct Entry {
    pub path: TreePath,
    pub offset: usize,
    /// All four bits.
    mode: u32,
    pub size: usize,
}

impl Entry {
    pub fn is_directory(&self) -> bool {
        self.mode & DIRECTORY_BIT != 0
    }
}

pub(super) struct Walk<'a> {
    pub image: &'a [u8],
    pub sector_size: usize,
    pub revision: Revision,
    /// The block in sector 3.
    first: Block,
    next_free: Block,
    pub owners: BTreeMap<Block, Rc<Owner>>,
    tree: GrowingTree,
    /// The lists of the `indexed` revision, whose ends can only be judged after the walk.
    pub lists: Vec<List>,
    pub holdings: BTreeMap<TreePath, Holding>,
    pub warnings: Vec<Flaw>,
}

/// Decodes `image`, which has the magic at `sector_size`.
pub(super) fn decode(
    image: &[u8],
    sector_size: usize,
    revision: Revision,
) -> Result<Reading, Flaw> {
    let superblock = sector_size;
    let volume = volume(image, sector_size, revision)?;
    let mut walk = Walk {
        image,
        sector_size,
        revision,
        first: Block(volume.start),
        next_free: next_free_block(image, superblock, &volume)?,
        owners: BTreeMap::new(),
        tree: GrowingTree::for_image(image),
        lists: Vec::new(),
        holdings: BTreeMap::new(),
        warnings: Vec::new(),
    };
    walk.read_tree(superblock + ROOT_ENTRY)?;
    walk.chain(Owner::FreeList, superblock + FREE_LIST)?;
    let mut owned = BTreeMap::new();
    if revision == Revision::Indexed {
        walk.check_padding(superblock + ROOT_ENTRY + SLOT_BYTES);
        owned = walk.finish_lists()?;
    }
    let reserved = walk.reserved_run()?;
    walk.check_active_count(superblock + ACTIVE_BLOCK_COUNT, reserved)?;

    let capacity = (volume.len() - reserved) as u64;
    Ok(Reading {
        tree: walk.tree.finish(),
        dialect: dialect_of(sector_size, revision),
        warnings: walk.warnings,
        unowned_blocks: reserved as u64,
        room: Room::new(packing(sector_size, revision), capacity, 0, walk.holdings).owning(owned),
    })
}

/// The numbers of the volume's blocks.
fn volume(image: &[u8], sector_size: usize, revision: Revision) -> Result<Range<usize>, Flaw> {
    let sectors = (image.len() / sector_size).min(revision.most_sectors());
    if sectors < LEADING_SECTORS {
        let message = format!("the image ends after {} bytes, inside sector 2", image.len());
        return Err(Flaw::ruling(sector_size, message));
    }
    let first = if revision == Revision::Indexed { 1 } else { LEADING_SECTORS + 1 };
    Ok(first..first + sectors - LEADING_SECTORS)
}

fn next_free_block(image: &[u8], superblock: usize, volume: &Range<usize>) -> Result<Block, Flaw> {
    let field = superblock + NEXT_FREE_BLOCK;
    let number = Endian::Big.unsigned(image, field, 2) as usize;
    if number < volume.start || number > volume.end {
        let message = format!(
            "nextFreeBlock is {number}, but with {} sectors it must be from {} to {}",
            LEADING_SECTORS + volume.len(),
            volume.start,
            volume.end
        );
        return Err(Flaw::ruling(field, message));
    }
    Ok(Block(number))
}

impl Walk<'_> {
    fn number(&self, offset: usize, width: usize) -> usize {
        Endian::Big.unsigned(self.image, offset, width) as usize
    }

    pub fn block_at(&self, field: usize) -> Block {
        Block(self.number(field, 2))
    }

    pub fn start_of(&self, block: Block) -> usize {
        (LEADING_SECTORS + block.0 - self.first.0) * self.sector_size
    }

    /// Whether `block` is legal and has no owner so far.
    pub fn is_unowned(&self, block: Block) -> bool {
        (self.first..self.next_free).contains(&block) && !self.owners.contains_key(&block)
    }

    pub fn is_named(&self, slot: usize) -> bool {
        first_nonzero(self.image, slot, SIZE_AND_MODE).is_some()
    }

    fn read_tree(&mut self, root_offset: usize) -> Result<(), Flaw> {
        let root = self.entry(TreePath::root(), root_offset);
        if !root.is_directory() {
            let message = format!("the root's mode is {}, without the directory bit 8", root.mode);
            return Err(Flaw::convention(root_offset + SIZE_AND_MODE, message));
        }
        let indexed = self.revision == Revision::Indexed;
        let mut unread = vec![root];
        while let Some(directory) = unread.pop() {
            let slots = if indexed {
                self.indexed_slots(&directory)?
            } else {
                self.chained_slots(&directory)?
            };
            for slot in slots {
                let mut name = self.image[slot..slot + SIZE_AND_MODE].to_vec();
                name.retain(|&byte| byte != 0);
                let entry = self.entry(self.tree.admit(&directory.path, &name, slot)?, slot);
                let permissions = entry.mode & !DIRECTORY_BIT;
                if entry.is_directory() {
                    self.tree.insert(entry.path.clone(), Node::directory(permissions))?;
                    unread.push(entry);
                } else {
                    let contents = if indexed {
                        self.indexed_contents(&entry)?
                    } else {
                        self.chained_contents(&entry)?
                    };
                    self.tree.insert(entry.path, Node::file(permissions, contents))?;
                }
            }
        }
        Ok(())
    }

    fn entry(&mut self, path: TreePath, offset: usize) -> Entry {
        let reserved =
            first_nonzero(self.image, offset + ENTRY_RESERVED, SLOT_BYTES - ENTRY_RESERVED);
        if let Some(byte) = reserved {
            let message = format!("the reserved bytes in the entry of {path} are not all 0");
            self.warnings.push(Flaw::spec(byte, message));
        }
        let packed = self.number(offset + SIZE_AND_MODE, 3);
        Entry { path, offset, mode: (packed >> 20) as u32, size: packed % (1 << 20) }
    }

    /// Gives `owner` the block whose number is stored at `field`.
    pub fn claim(&mut self, owner: &Rc<Owner>, field: usize) -> Result<Block, Flaw> {
        let block = self.block_at(field);
        let trouble = if block < self.first {
            format!("but data blocks start at {}", self.first.0)
        } else if block >= self.next_free {
            format!("but nextFreeBlock is {}", self.next_free.0)
        } else {
            match self.owners.get(&block) {
                None => {
                    self.owners.insert(block, owner.clone());
                    return Ok(block);
                }
                Some(rival) if rival != owner => format!("which is in {rival}"),
                Some(rival) if matches!(**rival, Owner::List(_)) => "for the second time".into(),
                Some(_) => "which closes a cycle".into(),
            }
        };
        Err(Flaw::ruling(field, format!("{owner} leads to block {}, {trouble}", block.0)))
    }

    /// Claims the blocks of the chain whose first number is stored at `field`.
    pub fn chain(&mut self, owner: Owner, mut field: usize) -> Result<Vec<Block>, Flaw> {
        let owner = Rc::new(owner);
        let mut blocks = Vec::new();
        while self.block_at(field) != NULL {
            let block = self.claim(&owner, field)?;
            blocks.push(block);
            field = self.start_of(block);
        }
        Ok(blocks)
    }

    /// The legal blocks after the reserved run that have no owner.
    pub fn leaked(&self) -> impl Iterator<Item = Block> {
        let rest = (self.end_of_run().0..self.next_free.0).map(Block);
        rest.filter(|&block| self.is_unowned(block))
    }

    fn end_of_run(&self) -> Block {
        self.owners.keys().next().copied().unwrap_or(self.next_free)
    }

    /// The length of the unowned run that starts at sector 3. No other block may be unowned.
    fn reserved_run(&mut self) -> Result<usize, Flaw> {
        if let Some(leaked) = self.leaked().next() {
            let message = format!(
                "block {} has leaked: it is below nextFreeBlock ({}) but neither in use nor free",
                leaked.0, self.next_free.0
            );
            return Err(Flaw::ruling(self.start_of(leaked), message));
        }
        let (first, end) = (self.first.0, self.end_of_run().0);
        if end > first {
            let message = format!("blocks {first} to {} are neither in use nor free", end - 1);
            self.warnings.push(Flaw::ruling(self.start_of(self.first), message));
        }
        Ok(end - first)
    }

    fn check_active_count(&self, field: usize, unowned: usize) -> Result<(), Flaw> {
        let in_use = self.owners.values().filter(|owner| ***owner != Owner::FreeList).count();
        let (what, actual) = match self.revision {
            Revision::Indexed => ("the blocks in use", in_use),
            _ => ("sectors 1 and 2 and the blocks in use", LEADING_SECTORS + in_use),
        };
        let stored = self.number(field, 2);
        if stored == actual {
            return Ok(());
        }
        let mut message = format!("activeBlockCount is {stored}, but {what} make {actual}");
        if stored != actual + unowned {
            return Err(Flaw::spec(field, message));
        }
        // Whether blocks set aside count as active is not for the spec to say: it has none.
        message += &format!("; the {unowned} from block {} on have leaked", self.first.0);
        Err(Flaw::ruling(field, message))
    }
}
