//! Reads the `indexed` revision of NiceFS with 512-byte sectors. An entry is known by its offset.

use std::collections::BTreeSet;

use crate::bugs::{Bug::*, spend};
use crate::disk::{Disk, Outcome, Refusal, require, require_if, require_unless};
use crate::nicefs::{FIRST_BLOCK, MAGIC, ROOT, SECTOR, is_directory, is_named, mode, name, size};
use crate::protocol::{Kind, Node, Tree, join};

pub const SLOTS: usize = SECTOR / 32;

/// The numbers in an index block.
pub fn per_index() -> usize {
    let is_wrong = ReadsNumberPastIndex.planted() || WritesNumberPastIndex.planted();
    SECTOR / 2 - usize::from(!is_wrong)
}

pub fn start_of(block: usize) -> usize {
    let is_wrong = BlockIsSector.planted() || LoadsBlockAsSector.planted();
    SECTOR * if is_wrong { block - 1 } else { block + 1 }
}

pub fn number_at(index: usize, place: usize) -> usize {
    start_of(index) + 2 + 2 * place
}

pub fn is_in(disk: &Disk, block: usize) -> bool {
    (RefusesBlockOne.swaps(1, 3)..disk.len() / SECTOR - 1).contains(&block)
}

pub fn read(disk: &Disk) -> Outcome<Tree> {
    require(
        disk.len() >= 2 * SECTOR && disk.slice(SECTOR, 8) == MAGIC && is_directory(disk, ROOT),
    )?;
    let (mut tree, mut visited) = (Tree::new(), BTreeSet::new());
    let mut unread = vec![(Vec::new(), ROOT)];
    while let Some((parent, directory)) = unread.pop() {
        for entry in entries(disk, directory)? {
            require(visited.insert(entry))?;
            let (path, mode) = (join(&parent, &name(disk, entry))?, mode(disk, entry) as i64 & 7);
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

pub fn find(disk: &Disk, path: &[u8]) -> Outcome<usize> {
    path.split(|&byte| byte == b'/').skip(1).try_fold(ROOT, |directory, wanted| {
        require(is_directory(disk, directory))?;
        entries(disk, directory)?.into_iter().find(|&it| name(disk, it) == wanted).ok_or(Refusal)
    })
}

pub fn load(disk: &Disk, path: &[u8]) -> Outcome<Vec<u8>> {
    require(disk.len() >= 2 * SECTOR && disk.slice(SECTOR, 8) == MAGIC)?;
    let file = find(disk, path)?;
    require(!is_directory(disk, file))?;
    contents(disk, file)
}

pub fn index_chain(disk: &Disk, entry: usize) -> Outcome<Vec<usize>> {
    let mut blocks = Vec::new();
    let mut block = disk.big(entry + FIRST_BLOCK, 2);
    while block != 0 {
        require_unless(TrustsIndexLink, is_in(disk, block))?;
        require_if(ForwardIndexesOnly, blocks.last() < Some(&block))?;
        require_if(GuardsOnlyFirstIndex, blocks.first() != Some(&block))?;
        if NoIndexGuard.planted() || GuardsOnlyFirstIndex.planted() {
            spend(SECTOR);
        } else {
            require(blocks.len() < disk.len() / SECTOR)?;
        }
        blocks.push(block);
        let link = disk.big(start_of(block), 2);
        block = if link == 0 { 0 } else { AdjacentIndexes.swaps(link, block + 1 + per_index()) };
    }
    let only_first = FirstIndexOnly.planted() || LoadsFirstIndexOnly.planted();
    blocks.truncate(if only_first { 1 } else { usize::MAX });
    Ok(blocks)
}

/// Every number in the index blocks of `entry`, zeros included.
pub fn numbers(disk: &Disk, entry: usize) -> Outcome<Vec<usize>> {
    let in_index = |index| (0..per_index()).map(move |place| disk.big(number_at(index, place), 2));
    Ok(index_chain(disk, entry)?.into_iter().flat_map(in_index).collect())
}

pub fn needed(disk: &Disk, entry: usize) -> usize {
    size(disk, entry).div_ceil(if is_directory(disk, entry) { SLOTS } else { SECTOR })
}

/// The data blocks that the size of `entry` needs.
pub fn data_blocks(disk: &Disk, entry: usize) -> Outcome<Vec<usize>> {
    let (mut blocks, needed) = (numbers(disk, entry)?, needed(disk, entry));
    require_if(RefusesSpareIndex, blocks.len() < needed + per_index())?;
    require_if(WantsFinalZero, blocks.is_empty() || blocks.contains(&0))?;
    require_if(RefusesSpareDirectoryBlock, blocks.get(needed).is_none_or(|&block| block == 0))?;
    if !(FirstIndexOnly.planted() || LoadsFirstIndexOnly.planted()) {
        require_unless(TrustsListLength, blocks.len() >= needed)?;
        assert!(blocks.len() >= needed, "read past the end of the list");
    }
    blocks.truncate(needed);
    if EndsListAtZeroByte.planted() {
        blocks.truncate(blocks.iter().take_while(|&&block| block & 0xff != 0).count());
    }
    if ContiguousData.planted() {
        blocks = (0..blocks.len()).map(|place| blocks[0] + place).collect();
    }
    require_if(SignedDataNumber, blocks.iter().all(|&block| block < 0x8000))?;
    require_unless(TrustsDataNumbers, blocks.iter().all(|&block| is_in(disk, block)))?;
    Ok(blocks)
}

/// Every slot in the blocks that a directory needs, within its size or not.
pub fn slots(disk: &Disk, directory: usize) -> Outcome<Vec<usize>> {
    let starts = data_blocks(disk, directory)?.into_iter().map(start_of);
    Ok(starts.flat_map(|start| (start..start + SECTOR).step_by(32)).collect())
}

pub fn entries(disk: &Disk, directory: usize) -> Outcome<Vec<usize>> {
    let (mut slots, size) = (slots(disk, directory)?, size(disk, directory));
    if SizeCountsNamedSlots.planted() {
        require(slots.iter().filter(|&&slot| is_named(disk, slot)).count() >= size)?;
    }
    slots.truncate(size);
    if StopsAtNullSlot.planted() || LoadsUpToNullSlot.planted() {
        slots.truncate(slots.iter().take_while(|&&slot| is_named(disk, slot)).count());
    }
    let is_entry = |&slot: &usize| {
        is_named(disk, slot)
            || ListsNullSlots.planted()
            || NullByPointer.planted() && disk.big(slot + FIRST_BLOCK, 2) != 0
    };
    Ok(slots.into_iter().filter(is_entry).collect())
}

pub fn contents(disk: &Disk, file: usize) -> Outcome<Vec<u8>> {
    let header = SkipsDataHeader.swaps(0, 32);
    let blocks = data_blocks(disk, file)?.into_iter();
    let mut data: Vec<u8> = blocks
        .flat_map(|block| disk.slice(start_of(block) + header, SECTOR - header))
        .copied()
        .collect();
    data.truncate(size(disk, file));
    Ok(data)
}
