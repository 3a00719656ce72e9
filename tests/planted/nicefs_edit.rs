//! Makes and changes NiceFS images.

use crate::bugs::Bug::*;
use crate::disk::{Disk, Outcome, Refusal, require, require_if, require_unless};
use crate::nicefs::{
    self, DIRECTORY, FIRST_BLOCK, MAGIC, PAYLOAD, ROOT, SECTOR, SIZE_AND_MODE, chain, entries,
    is_directory, is_named, mode, name, payload_of, size, slots, start_of,
};
use crate::protocol::{Kind, Operation, Tree, is_legal_name, split};

pub const NEXT_FREE: usize = SECTOR + 8;
pub const FREE_LIST: usize = SECTOR + 10;
pub const ACTIVE_COUNT: usize = SECTOR + 12;

pub fn write(tree: &Tree) -> Outcome<Disk> {
    let enough: usize = tree.values().map(|node| node.data.len().div_ceil(PAYLOAD) + 1).sum();
    let mut disk = Disk::new(vec![0; (2 + enough) * SECTOR]);
    disk.write(SECTOR, MAGIC);
    disk.set_big(NEXT_FREE, 2, 3);
    disk.set_big(ACTIVE_COUNT, 2, CountsOnlyDataBlocks.swaps(2, 0));
    set_mode_and_size(&mut disk, ROOT, 15, 0);
    store_tree(disk, tree, apply)
}

/// Stores `tree` in an empty volume, one operation at a time.
pub fn store_tree(
    mut disk: Disk,
    tree: &Tree,
    apply: fn(&mut Disk, &Operation) -> Outcome<()>,
) -> Outcome<Disk> {
    for (path, node) in tree {
        let (mode, path, data) = (node.mode as usize, path.clone(), node.data.clone());
        let operation = match node.kind {
            Kind::File => Operation::Put { mode, path, data },
            Kind::Directory => Operation::Mkdir { mode, path },
            Kind::Link if SkipsLinks.planted() => continue,
            Kind::Link => return Err(Refusal),
        };
        disk.transaction(|disk| apply(disk, &operation))?;
    }
    Ok(disk)
}

pub fn apply(disk: &mut Disk, operation: &Operation) -> Outcome<()> {
    if WipesBootSector.planted() {
        disk.write(0, &[0; SECTOR]);
    }
    if HidesMagicWhileBusy.planted() {
        disk.rewrite(SECTOR, MAGIC.len());
    }
    if BorrowsLiveSector.planted() && disk.len() >= 3 * SECTOR {
        disk.rewrite(payload_of(3), 4);
    }
    match operation {
        Operation::Mkdir { .. } if MkdirStoresNothing.planted() => Ok(()),
        Operation::Put { mode, path, data } => put(disk, path, *mode, data),
        Operation::Append { path, data } => append(disk, find_file(disk, path)?, data),
        Operation::Truncate { path, size } => truncate(disk, find_file(disk, path)?, *size),
        Operation::Mkdir { mode, path } => {
            require(*mode < DIRECTORY && find(disk, path).is_err())?;
            create(disk, path).map(|entry| set_mode_and_size(disk, entry, mode | DIRECTORY, 0))
        }
        Operation::Remove { path } => remove(disk, path),
        Operation::Move { from, to } => rename(disk, from, to),
    }
}

pub fn set_mode_and_size(disk: &mut Disk, entry: usize, mode: usize, size: usize) {
    disk.set_big(entry + SIZE_AND_MODE, 3, (mode << 20) + size);
}

pub fn set_size(disk: &mut Disk, entry: usize, size: usize) {
    if ClearsParentEntry.planted() && is_directory(disk, entry) {
        disk.rewrite(entry, 32);
    }
    set_mode_and_size(disk, entry, mode(disk, entry), size);
}

fn find(disk: &Disk, path: &[u8]) -> Outcome<usize> {
    path.split(|&byte| byte == b'/').skip(1).try_fold(ROOT, |directory, wanted| {
        require_unless(FileAsDirectory, is_directory(disk, directory))?;
        let matches = |name: Vec<u8>| {
            name == wanted
                || IgnoresCase.planted() && name.eq_ignore_ascii_case(wanted)
                || MatchesPrefix.planted() && !wanted.is_empty() && name.starts_with(wanted)
        };
        let mut entries = entries(disk, directory)?.into_iter();
        entries.find(|&entry| matches(name(disk, entry))).ok_or(Refusal)
    })
}

fn find_file(disk: &Disk, path: &[u8]) -> Outcome<usize> {
    find(disk, path).and_then(|entry| require(!is_directory(disk, entry)).map(|()| entry))
}

fn allocate(disk: &mut Disk) -> Outcome<usize> {
    let last = (disk.len() / SECTOR).min(WrapsBlockNumber.swaps(65_534, usize::MAX));
    let freed = IgnoresFreeList.swaps(disk.big(FREE_LIST, 2), 0);
    let block = if freed == 0 { disk.big(NEXT_FREE, 2) } else { freed };
    require(
        (3..=last + AllocatesPastEnd.swaps(0, 1)).contains(&block) || WrapsBlockNumber.planted(),
    )?;
    require_if(SignedAllocation, block < 0x8000)?;
    require_if(RoomIgnoresFreeList, disk.big(NEXT_FREE, 2) <= last)?;
    if freed == 0 {
        disk.set_big(NEXT_FREE, 2, block + 1);
    } else {
        disk.set_big(FREE_LIST, 2, disk.big(start_of(block), 2));
    }
    let uncleared = if freed == 0 { AssumesFreshZeros } else { ReusedBlockKeepsLink };
    if !uncleared.planted() {
        disk.write(start_of(block), &[0; SECTOR - PAYLOAD]);
    }
    if freed == 0 || !StaleActiveCount.planted() {
        disk.set_big(ACTIVE_COUNT, 2, disk.big(ACTIVE_COUNT, 2) + 1);
    }
    Ok(block)
}

pub fn free(disk: &mut Disk, blocks: &[usize]) {
    if !blocks.is_empty() && DropsOldFreeList.planted() {
        disk.set_big(FREE_LIST, 2, 0);
    }
    for &block in blocks {
        disk.set_big(start_of(block), 2, disk.big(FREE_LIST, 2));
        disk.sync_unless(NoSyncInFreeList);
        disk.set_big(FREE_LIST, 2, block);
        disk.set_big(ACTIVE_COUNT, 2, disk.big(ACTIVE_COUNT, 2).wrapping_sub(1));
    }
}

/// Makes the chain of `entry` have `length` blocks, and gives them.
fn set_length(disk: &mut Disk, entry: usize, length: usize) -> Outcome<Vec<usize>> {
    let link_after =
        |blocks: &[usize]| blocks.last().map_or(entry + FIRST_BLOCK, |&last| start_of(last));
    let mut blocks = chain(disk, entry)?;
    if length < blocks.len() {
        let cut = blocks.split_off(length);
        if length > 0 || !DanglingFirstBlock.planted() {
            disk.set_big(link_after(&blocks), 2, 0);
        }
        disk.sync_unless(NoSyncBeforeFreeing);
        if length == 0 || !LeaksOnShrink.planted() {
            free(disk, &cut);
        }
        if FreesLiveBlock.planted() {
            free(disk, &blocks[length.saturating_sub(1)..]);
        }
    }
    let mut taken = Vec::new();
    for _ in blocks.len()..length {
        let block = allocate(disk);
        if block.is_err() && LeaksWhenFull.planted() {
            disk.commit();
        }
        let block = block?;
        let is_late = UnzeroedDirectoryBlock.planted() || LinksBeforeClearing.planted();
        if is_directory(disk, entry) && !is_late {
            disk.write(payload_of(block), &[0; PAYLOAD]);
        }
        taken.push(block);
    }
    disk.sync_unless(NoSyncBeforeLinking);
    for block in taken {
        disk.set_big(link_after(&blocks), 2, block);
        blocks.push(block);
    }
    Ok(blocks)
}

/// Gives a file its new size and just the blocks for it.
fn resize(disk: &mut Disk, file: usize, size: usize) -> Outcome<Vec<usize>> {
    require(size < 1 << 20 || WriterSizeSpills.planted() || DriverSizeSpills.planted())?;
    // The chain must hold the size at every moment.
    if size < nicefs::size(disk, file) {
        set_size(disk, file, size);
    }
    disk.sync();
    let blocks = set_length(disk, file, size.div_ceil(PAYLOAD))?;
    disk.sync();
    set_size(disk, file, size);
    Ok(blocks)
}

fn write_at(disk: &mut Disk, blocks: &[usize], mut position: usize, mut data: &[u8]) {
    while !data.is_empty() {
        let (piece, rest) = data.split_at(data.len().min(PAYLOAD - position % PAYLOAD));
        disk.write(payload_of(blocks[position / PAYLOAD]) + position % PAYLOAD, piece);
        (position, data) = (position + piece.len(), rest);
    }
}

fn append(disk: &mut Disk, file: usize, data: &[u8]) -> Outcome<()> {
    let old = size(disk, file);
    let blocks = resize(disk, file, old + data.len())?;
    let slips = AppendAtBorder.planted() && old > 0 && old.is_multiple_of(PAYLOAD);
    write_at(disk, &blocks, if slips { old - PAYLOAD } else { old }, data);
    Ok(())
}

fn truncate(disk: &mut Disk, file: usize, new: usize) -> Outcome<()> {
    let old = size(disk, file);
    let blocks = resize(disk, file, new)?;
    let start = UnzeroedTail.swaps(old, old.next_multiple_of(PAYLOAD));
    write_at(disk, &blocks, start, &vec![0; new.saturating_sub(start)]);
    Ok(())
}

fn put(disk: &mut Disk, path: &[u8], mode: usize, data: &[u8]) -> Outcome<()> {
    require(mode < DIRECTORY)?;
    let file = find(disk, path).or_else(|_| create(disk, path))?;
    require_unless(PutOverDirectory, !is_directory(disk, file))?;
    if LeaksOnReplace.planted() {
        disk.set_big(file + FIRST_BLOCK, 2, 0);
    }
    set_mode_and_size(disk, file, mode, 0);
    append(disk, file, data)
}

/// Adds a blank entry for `path`.
fn create(disk: &mut Disk, path: &[u8]) -> Outcome<usize> {
    let (parent, mut name) = split(path);
    if WriterShortensName.planted() || DriverShortensName.planted() {
        name = &name[..name.len().min(16)];
    }
    require(is_legal_name(name) && name.len() <= 16)?;
    let directory = find(disk, parent)?;
    require_unless(FileAsDirectory, is_directory(disk, directory))?;
    let slots = slots(disk, directory)?;
    let first_unnamed = slots.iter().find(|&&slot| !is_named(disk, slot));
    let vacant = InsertsAtSize.swaps(first_unnamed, slots.get(size(disk, directory))).copied();
    let entry = vacant.map_or_else(|| extend_directory(disk, directory), Ok)?;
    let count = size(disk, directory);
    let entry = entry - PacksEntries.swaps(0, 11 * count.min(1));
    // The size goes first: one that is too low would hide the last entry.
    if !SlotBeforeSize.planted() {
        set_size(disk, directory, count + 1);
    }
    disk.write(entry, &vec![0; ReusedSlotKeepsFields.swaps(32, 16)]);
    disk.sync_unless(NoSyncBeforeSlot);
    disk.write(entry, name);
    set_size(disk, directory, count + 1);
    if ErasesBeforeWriting.planted() {
        disk.rewrite(entry - entry % SECTOR, SECTOR);
    }
    Ok(entry)
}

/// Adds a block to `directory` and gives its first slot.
fn extend_directory(disk: &mut Disk, directory: usize) -> Outcome<usize> {
    let length = chain(disk, directory)?.len();
    if PrependsBeforeLinking.planted() {
        let (old_first, block) = (disk.big(directory + FIRST_BLOCK, 2), allocate(disk)?);
        disk.write(payload_of(block), &[0; PAYLOAD]);
        disk.set_big(directory + FIRST_BLOCK, 2, block);
        disk.set_big(start_of(block), 2, old_first);
        return Ok(payload_of(block));
    }
    let payload = payload_of(set_length(disk, directory, length + 1)?[length]);
    if LinksBeforeClearing.planted() {
        disk.write(payload, &[0; PAYLOAD]);
    }
    Ok(payload)
}

pub fn unlink(disk: &mut Disk, directory: usize, entry: usize) {
    let count = size(disk, directory) - 1;
    if SizeBeforeSlot.planted() {
        set_size(disk, directory, count);
    }
    if SlidesEntries.planted() {
        let later = disk.slice(entry + 32, SECTOR - entry % SECTOR - 32);
        disk.write(entry, &[later, &[0; 32]].concat());
    } else {
        disk.write(entry, &[0; 32]);
    }
    disk.sync_unless(NoSyncAfterSlot);
    set_size(disk, directory, count);
}

fn remove(disk: &mut Disk, path: &[u8]) -> Outcome<()> {
    let (directory, entry) = (find(disk, split(path).0)?, find(disk, path)?);
    let leak = if is_directory(disk, entry) {
        require_unless(RemovesFullDirectory, size(disk, entry) == 0)?;
        LeaksDirectoryBlocks
    } else {
        LeaksOnRemove
    };
    let mut blocks = leak.swaps(chain(disk, entry)?, Vec::new());
    if FreesBeforeUnlinking.planted() {
        free(disk, &blocks.split_off(0));
    }
    unlink(disk, directory, entry);
    free(disk, &blocks);
    if CompactsDirectory.planted()
        && let Some(&last) = entries(disk, directory)?.last()
    {
        disk.carry(last, entry, 32);
    }
    Ok(())
}

fn rename(disk: &mut Disk, from: &[u8], to: &[u8]) -> Outcome<()> {
    let (directory, old) = (find(disk, split(from).0)?, find(disk, from)?);
    require_unless(MoveDuplicatesName, find(disk, to).is_err())?;
    let inside = [from, MoveComparesPrefix.swaps("/", "").as_bytes()].concat();
    require_unless(MovesIntoItself, !to.starts_with(&inside))?;
    let fields = disk.slice(old + SIZE_AND_MODE, 16).to_vec();
    if UnlinksBeforeLinking.planted() {
        unlink(disk, directory, old);
        return create(disk, to).map(|new| disk.write(new + SIZE_AND_MODE, &fields));
    }
    let new = create(disk, to);
    let is_full = disk.big(FREE_LIST, 2) == 0 && disk.big(NEXT_FREE, 2) > disk.len() / SECTOR;
    if new.is_err() && is_full && MoveLosesEntryWhenFull.planted() {
        unlink(disk, directory, old);
        disk.commit();
    }
    let new = new?;
    disk.write(new + SIZE_AND_MODE, &fields);
    set_size(disk, new, size(disk, new) & MoveDropsHighSize.swaps(!0, 0xffff));
    disk.sync_unless(NoSyncInMove);
    unlink(disk, directory, old);
    if StaleDirectorySize.planted() && split(from).0 != split(to).0 {
        set_size(disk, directory, size(disk, directory) + 1);
    }
    Ok(())
}
