//! Reads NiceFS with 512-byte sectors. An entry is known by its offset.

use std::collections::BTreeSet;

use crate::bugs::{Bug::*, spend};
use crate::disk::{Disk, Outcome, require, require_if, require_unless};
use crate::protocol::{Kind, Node, Tree, join, until_nul};

pub const MAGIC: &[u8] = b"NiceFS1\0";
pub const SECTOR: usize = 512;
pub const PAYLOAD: usize = SECTOR - 32;
pub const ROOT: usize = SECTOR + 14;
pub const SIZE_AND_MODE: usize = 16;
pub const FIRST_BLOCK: usize = 19;
pub const DIRECTORY: usize = 8;

pub fn read(disk: &Disk) -> Outcome<Tree> {
    require(disk.get(SECTOR..SECTOR + 8) == Some(MAGIC))?;
    require_unless(NoSuperblockCheck, disk.len() >= 2 * SECTOR)?;
    require(is_directory(disk, ROOT))?;
    require_if(ChecksRootName, !is_named(disk, ROOT))?;
    let (mut tree, mut visited) = (Tree::new(), BTreeSet::new());
    let mut unread = vec![(Vec::new(), ROOT)];
    while let Some((parent, directory)) = unread.pop() {
        for entry in entries(disk, directory)? {
            require_unless(NoNestingGuard, visited.insert(entry))?;
            let path = join(&parent, &name(disk, entry))?;
            let mode = (mode(disk, entry) & ModeKeepsDirectoryBit.swaps(7, 15)) as i64;
            let node = if is_directory(disk, entry) {
                unread.push((path.clone(), entry));
                Node { kind: Kind::Directory, mode, data: Vec::new() }
            } else {
                Node { kind: Kind::File, mode, data: contents(disk, entry)? }
            };
            tree.insert(path, node);
        }
    }
    Ok(tree)
}

pub fn start_of(block: usize) -> usize {
    (block - 1) * SECTOR
}

pub fn payload_of(block: usize) -> usize {
    start_of(block) + SECTOR - PAYLOAD
}

pub fn mode(disk: &Disk, entry: usize) -> usize {
    disk.big(entry + SIZE_AND_MODE, 3) >> 20
}

pub fn is_directory(disk: &Disk, entry: usize) -> bool {
    mode(disk, entry) & DIRECTORY != 0
}

pub fn size(disk: &Disk, entry: usize) -> usize {
    let bits = SixteenBitSize.swaps(ModeBitInSize.swaps(20, 21), 16);
    disk.big(entry + SIZE_AND_MODE, 3) % (1 << bits)
}

pub fn name(disk: &Disk, entry: usize) -> Vec<u8> {
    let field = disk.slice(entry, FifteenByteName.swaps(16, 15));
    let mut name = NameEndsAtNul.swaps(field, until_nul(field)).to_vec();
    name.retain(|&byte| byte != 0);
    name
}

pub fn chain(disk: &Disk, entry: usize) -> Outcome<Vec<usize>> {
    let mut blocks = Vec::new();
    let mut block = disk.big(entry + FIRST_BLOCK, 2);
    while block != 0 {
        require_if(SignedBlockNumber, block < 0x8000)?;
        require_unless(NoBlockCheck, (3..=disk.len() / SECTOR).contains(&block))?;
        require_if(RefusesLastSector, block < disk.len() / SECTOR)?;
        require_if(ShortChainLimit, blocks.len() < 2048)?;
        require_if(GuardsOnlyFirstBlock, blocks.first() != Some(&block))?;
        let is_unguarded_ring = SearchesRingForever.planted() && is_directory(disk, entry);
        if NoChainGuard.planted() || is_unguarded_ring || GuardsOnlyFirstBlock.planted() {
            spend(SECTOR);
        } else {
            require(blocks.len() < disk.len() / SECTOR)?;
        }
        require_if(ForwardChainsOnly, blocks.last() < Some(&block))?;
        blocks.push(block);
        block = disk.big(start_of(block), 2);
    }
    Ok(blocks)
}

/// Every slot of a directory, named or not.
pub fn slots(disk: &Disk, directory: usize) -> Outcome<Vec<usize>> {
    let mut blocks = chain(disk, directory)?;
    assert!(!blocks.is_empty() || !ReadsNullBlock.planted(), "seek before the start");
    blocks.truncate(FirstDirectoryBlockOnly.swaps(usize::MAX, 1));
    let payloads = blocks.into_iter().map(payload_of);
    Ok(payloads.flat_map(|payload| (payload..payload + PAYLOAD).step_by(32)).collect())
}

pub fn is_named(disk: &Disk, slot: usize) -> bool {
    let examined = NamedByFirstByte.swaps(EmptyMeansZeroed.swaps(16, 32), 1);
    disk.slice(slot, examined).iter().any(|&byte| byte != 0)
}

pub fn entries(disk: &Disk, directory: usize) -> Outcome<Vec<usize>> {
    let count = size(disk, directory) & ByteDirectorySize.swaps(!0, 0xff);
    let slots = slots(disk, directory)?.into_iter().take(CountsEmptySlots.swaps(usize::MAX, count));
    let slots = slots.take_while(|&slot| !StopsAtEmptySlot.planted() || is_named(disk, slot));
    Ok(slots.filter(|&slot| is_named(disk, slot)).take(count).collect())
}

pub fn contents(disk: &Disk, file: usize) -> Outcome<Vec<u8>> {
    let (blocks, mut size) = (chain(disk, file)?, size(disk, file));
    require_unless(TrustsFileSize, size <= blocks.len() * PAYLOAD)?;
    let mut data = Vec::new();
    for index in 0..size.div_ceil(PAYLOAD) {
        let block = ContiguousChain.swaps(blocks[index], blocks[0] + index);
        data.extend_from_slice(disk.slice(payload_of(block), PAYLOAD));
    }
    if LastBlockModulo.planted() && size > 0 {
        size = data.len() - PAYLOAD + size % PAYLOAD;
    }
    data.truncate(size);
    Ok(data)
}
