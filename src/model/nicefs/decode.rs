//! Reads a NiceFS image in one dialect and accounts for every block.

use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;

use super::{
    BLOCK_HEADER_BYTES, LAST_SECTOR, LEADING_SECTORS, Revision, SLOT_BYTES, dialect_of, packing,
};
use crate::model::bytes::{Endian, first_nonzero};
use crate::model::reading::GrowingTree;
use crate::model::room::Holding;
use crate::model::{Flaw, Reading, Room};
use crate::tree::{Node, TreePath};

// Offsets in the superblock.
const NEXT_FREE_BLOCK: usize = 8;
const FREE_LIST: usize = 10;
const ACTIVE_BLOCK_COUNT: usize = 12;
const ROOT_ENTRY: usize = 14;

// Offsets in an entry, which starts with its name.
const SIZE_AND_MODE: usize = 16;
const FIRST_BLOCK: usize = 19;
const ENTRY_RESERVED: usize = 21;

const DIRECTORY_BIT: u32 = 8;

/// A sector's number, counted from 1.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Block(usize);

const NULL: Block = Block(0);
const FIRST_DATA_BLOCK: Block = Block(LEADING_SECTORS + 1);

#[derive(PartialEq, Eq)]
enum Owner {
    FreeList,
    Entry(TreePath),
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FreeList => f.write_str("the free list"),
            Self::Entry(path) => write!(f, "the chain of {path}"),
        }
    }
}

struct Entry {
    path: TreePath,
    offset: usize,
    /// All four bits.
    mode: u32,
    size: usize,
}

struct Walk<'a> {
    image: &'a [u8],
    sector_size: usize,
    revision: Revision,
    next_free: Block,
    owners: BTreeMap<Block, Rc<Owner>>,
    tree: GrowingTree,
    holdings: BTreeMap<TreePath, Holding>,
    warnings: Vec<Flaw>,
}

/// Decodes `image`, which has the magic at `sector_size`.
pub(super) fn decode(
    image: &[u8],
    sector_size: usize,
    revision: Revision,
) -> Result<Reading, Flaw> {
    let superblock = sector_size;
    let sectors = (image.len() / sector_size).min(LAST_SECTOR);
    let mut walk = Walk {
        image,
        sector_size,
        revision,
        next_free: next_free_block(image, superblock, sectors)?,
        owners: BTreeMap::new(),
        tree: GrowingTree::for_image(image),
        holdings: BTreeMap::new(),
        warnings: Vec::new(),
    };
    walk.read_tree(superblock + ROOT_ENTRY)?;
    let in_use = walk.owners.len();
    walk.chain(Owner::FreeList, superblock + FREE_LIST)?;
    let reserved = walk.reserved_run()?;
    walk.check_active_count(superblock + ACTIVE_BLOCK_COUNT, in_use, reserved)?;

    let capacity = sectors - LEADING_SECTORS - reserved;
    Ok(Reading {
        tree: walk.tree.finish(),
        dialect: dialect_of(sector_size, revision),
        warnings: walk.warnings,
        unowned_blocks: reserved as u64,
        room: Room::new(packing(sector_size), capacity as u64, 0, walk.holdings),
    })
}

fn next_free_block(image: &[u8], superblock: usize, sectors: usize) -> Result<Block, Flaw> {
    if sectors < LEADING_SECTORS {
        let message = format!("the image ends after {} bytes, inside sector 2", image.len());
        return Err(Flaw::ruling(superblock, message));
    }
    let field = superblock + NEXT_FREE_BLOCK;
    let block = Block(Endian::Big.unsigned(image, field, 2) as usize);
    if block < FIRST_DATA_BLOCK || block > Block(sectors + 1) {
        let message = format!(
            "nextFreeBlock is {}, but with {sectors} sectors it must be from 3 to {}",
            block.0,
            sectors + 1
        );
        return Err(Flaw::ruling(field, message));
    }
    Ok(block)
}

impl Walk<'_> {
    fn number(&self, offset: usize, width: usize) -> usize {
        Endian::Big.unsigned(self.image, offset, width) as usize
    }

    fn start_of(&self, block: Block) -> usize {
        (block.0 - 1) * self.sector_size
    }

    fn read_tree(&mut self, root_offset: usize) -> Result<(), Flaw> {
        let root = self.entry(TreePath::root(), root_offset);
        if root.mode & DIRECTORY_BIT == 0 {
            let message = format!("the root's mode is {}, without the directory bit 8", root.mode);
            return Err(Flaw::ruling(root_offset + SIZE_AND_MODE, message));
        }
        let mut unread = vec![root];
        while let Some(directory) = unread.pop() {
            for slot in self.live_slots(&directory)? {
                let mut name = self.image[slot..slot + SIZE_AND_MODE].to_vec();
                name.retain(|&byte| byte != 0);
                let entry = self.entry(self.tree.admit(&directory.path, &name, slot)?, slot);
                let permissions = entry.mode & !DIRECTORY_BIT;
                if entry.mode & DIRECTORY_BIT == 0 {
                    let contents = self.contents(&entry)?;
                    self.tree.insert(entry.path, Node::file(permissions, contents))?;
                } else {
                    self.tree.insert(entry.path.clone(), Node::directory(permissions))?;
                    unread.push(entry);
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

    /// Claims the blocks of the chain whose first number is stored at `field`.
    fn chain(&mut self, owner: Owner, mut field: usize) -> Result<Vec<Block>, Flaw> {
        let owner = Rc::new(owner);
        let mut blocks = Vec::new();
        loop {
            let block = Block(self.number(field, 2));
            if block == NULL {
                return Ok(blocks);
            }
            let trouble = if block < FIRST_DATA_BLOCK {
                "but data blocks start at 3".to_owned()
            } else if block >= self.next_free {
                format!("but nextFreeBlock is {}", self.next_free.0)
            } else if let Some(rival) = self.owners.insert(block, owner.clone()) {
                let cycle = rival == owner;
                if cycle { "which closes a cycle".into() } else { format!("which is in {rival}") }
            } else {
                blocks.push(block);
                field = self.start_of(block);
                continue;
            };
            return Err(Flaw::ruling(
                field,
                format!("{owner} leads to block {}, {trouble}", block.0),
            ));
        }
    }

    /// Where the data of each block of `entry` starts.
    fn data_areas(&mut self, entry: &Entry) -> Result<Vec<usize>, Flaw> {
        let blocks = self.chain(Owner::Entry(entry.path.clone()), entry.offset + FIRST_BLOCK)?;
        let starts: Vec<usize> = blocks.iter().map(|&block| self.start_of(block)).collect();
        let reserved = |start: &usize| first_nonzero(self.image, start + 2, BLOCK_HEADER_BYTES - 2);
        if let Some(byte) = starts.iter().find_map(reserved) {
            let message = format!("the reserved bytes in a block of {} are not all 0", entry.path);
            self.warnings.push(Flaw::spec(byte, message));
        }
        Ok(starts.iter().map(|start| start + BLOCK_HEADER_BYTES).collect())
    }

    fn contents(&mut self, file: &Entry) -> Result<Vec<u8>, Flaw> {
        let Entry { path, size, .. } = file;
        let areas = self.data_areas(file)?;
        let per_block = self.sector_size - BLOCK_HEADER_BYTES;
        let (found, needed) = (areas.len(), size.div_ceil(per_block));
        if found != needed {
            let message = format!(
                "the size of {path} is {size}, which needs a chain of length {needed}, not {found}"
            );
            let flaw = Flaw::ruling(file.offset + SIZE_AND_MODE, message);
            if found != needed + 1 || size % per_block != 0 {
                return Err(flaw);
            }
            self.warnings.push(flaw);
        }
        self.holdings.insert(path.clone(), Holding::Bytes(*size as u64));
        let pieces: Vec<&[u8]> = areas.iter().map(|&at| &self.image[at..at + per_block]).collect();
        let mut contents = pieces.concat();
        contents.truncate(*size);
        Ok(contents)
    }

    /// The offsets of the slots that are the entries of `directory`.
    fn live_slots(&mut self, directory: &Entry) -> Result<Vec<usize>, Flaw> {
        let Entry { path, size, .. } = directory;
        let per_block = self.sector_size - BLOCK_HEADER_BYTES;
        let areas = self.data_areas(directory)?.into_iter();
        let mut slots: Vec<usize> =
            areas.flat_map(|area| (area..area + per_block).step_by(SLOT_BYTES)).collect();
        let all_slots = slots.len();
        self.holdings.insert(path.clone(), Holding::Slots(all_slots as u64));
        slots.retain(|&slot| first_nonzero(self.image, slot, SIZE_AND_MODE).is_some());

        let field = directory.offset + SIZE_AND_MODE;
        let mismatch = |but: String| format!("the size of directory {path} is {size}, but {but}");
        let named = || mismatch(format!("the number of its named slots is {}", slots.len()));
        match self.revision {
            Revision::Slotted if *size != 0 => {
                return Err(Flaw::ruling(field, mismatch("the slotted revision stores 0".into())));
            }
            Revision::Counted if *size > all_slots => {
                let message = mismatch(format!("its blocks have room for {all_slots} entries"));
                return Err(Flaw::spec(field, message));
            }
            Revision::Counted if *size > slots.len() => return Err(Flaw::ruling(field, named())),
            Revision::Counted if *size < slots.len() => {
                self.warnings.push(Flaw::ruling(field, named()));
                slots.truncate(*size);
            }
            _ => {}
        }
        Ok(slots)
    }

    /// The length of the unowned run that starts at sector 3. No other block may be unowned.
    fn reserved_run(&mut self) -> Result<usize, Flaw> {
        let run_end = self.owners.keys().next().copied().unwrap_or(self.next_free);
        let mut rest = (run_end.0..self.next_free.0).map(Block);
        if let Some(leaked) = rest.find(|block| !self.owners.contains_key(block)) {
            let message = format!(
                "block {} has leaked: it is below nextFreeBlock ({}) but neither in use nor free",
                leaked.0, self.next_free.0
            );
            return Err(Flaw::ruling(self.start_of(leaked), message));
        }
        if run_end > FIRST_DATA_BLOCK {
            let message = format!("blocks 3 to {} are neither in use nor free", run_end.0 - 1);
            self.warnings.push(Flaw::ruling(self.start_of(FIRST_DATA_BLOCK), message));
        }
        Ok(run_end.0 - FIRST_DATA_BLOCK.0)
    }

    fn check_active_count(&self, field: usize, in_use: usize, unowned: usize) -> Result<(), Flaw> {
        let (stored, actual) = (self.number(field, 2), LEADING_SECTORS + in_use);
        if stored == actual {
            return Ok(());
        }
        let mut message = format!(
            "activeBlockCount is {stored}, but sectors 1 and 2 and the blocks in use make {actual}"
        );
        if stored != actual + unowned {
            return Err(Flaw::spec(field, message));
        }
        // Whether blocks set aside count as active is not for the spec to say: it has none.
        message += &format!("; the {unowned} from block 3 on have leaked");
        Err(Flaw::ruling(field, message))
    }
}
