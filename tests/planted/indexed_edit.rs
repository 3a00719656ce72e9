//! Makes and changes images of the `indexed` revision of NiceFS.

use crate::bugs::Bug::*;
use crate::disk::{Disk, Outcome, Refusal, require, require_if};
use crate::indexed::{
    SLOTS, data_blocks, entries, find, index_chain, is_in, needed, number_at, numbers, per_index,
    slots, start_of,
};
use crate::nicefs::{
    DIRECTORY, FIRST_BLOCK, MAGIC, ROOT, SECTOR, SIZE_AND_MODE, is_directory, is_named, mode, size,
};
use crate::nicefs_edit::{ACTIVE_COUNT, FREE_LIST, NEXT_FREE, set_mode_and_size, store_tree};
use crate::protocol::{Operation, Tree, is_legal_name, split};

pub fn format(disk: &mut Disk) -> Outcome<()> {
    require(disk.len() >= 2 * SECTOR)?;
    disk.write(SECTOR, &[0; SECTOR]);
    disk.write(SECTOR, MAGIC);
    disk.set_big(NEXT_FREE, 2, FormatsNextFreeAsZero.swaps(1, 0));
    disk.set_big(ACTIVE_COUNT, 2, FormatsAsCounted.swaps(0, 2));
    set_mode_and_size(disk, ROOT, 15, 0);
    Ok(())
}

pub fn write(tree: &Tree) -> Outcome<Disk> {
    let enough: usize = tree.values().map(|node| node.data.len() / (SECTOR - 4) + 4).sum();
    let mut disk = Disk::new(vec![0; (2 + enough) * SECTOR]);
    format(&mut disk)?;
    store_tree(disk, tree, apply)
}

pub fn apply(disk: &mut Disk, operation: &Operation) -> Outcome<()> {
    let find_file = |disk: &Disk, path| {
        find(disk, path).and_then(|it| require(!is_directory(disk, it)).map(|()| it))
    };
    match operation {
        Operation::Put { mode, path, data } => {
            require(*mode < DIRECTORY)?;
            let file = find(disk, path).or_else(|_| create(disk, path, &[0; 16]))?;
            require(!is_directory(disk, file))?;
            resize(disk, file, 0)?;
            set_mode_and_size(disk, file, *mode, 0);
            append(disk, file, data)
        }
        Operation::Append { path, data } => append(disk, find_file(disk, path)?, data),
        Operation::Truncate { path, size: new } => {
            let file = find_file(disk, path)?;
            require(*new < 1 << 20)?;
            match new.checked_sub(size(disk, file)) {
                Some(more) => append(disk, file, &vec![0; more]),
                None => resize(disk, file, *new).map(drop),
            }
        }
        Operation::Mkdir { mode, path } => {
            require(*mode < DIRECTORY && find(disk, path).is_err())?;
            create(disk, path, &[0; 16])
                .map(|entry| set_mode_and_size(disk, entry, mode | DIRECTORY, 0))
        }
        Operation::Remove { path } => remove(disk, path),
        Operation::Move { from, to } => {
            let (directory, old) = (find(disk, split(from).0)?, find(disk, from)?);
            require(find(disk, to).is_err() && !to.starts_with(&[from, &b"/"[..]].concat()))?;
            let fields = disk.slice(old + SIZE_AND_MODE, 16).to_vec();
            create(disk, to, &fields)?;
            disk.sync();
            unlink(disk, directory, old);
            Ok(())
        }
    }
}

fn count_active(disk: &mut Disk, change: isize) {
    disk.set_big(ACTIVE_COUNT, 2, disk.big(ACTIVE_COUNT, 2).wrapping_add_signed(change));
}

fn allocate(disk: &mut Disk) -> Outcome<usize> {
    let freed = disk.big(FREE_LIST, 2);
    let block = if freed == 0 { disk.big(NEXT_FREE, 2) } else { freed };
    let past_the_end = CountsSectorsAsBlocks.planted() && block <= disk.len() / SECTOR;
    require((is_in(disk, block) || past_the_end) && block < 0xffff)?;
    match freed {
        0 => disk.set_big(NEXT_FREE, 2, block + 1),
        _ => disk.set_big(FREE_LIST, 2, disk.big(start_of(block), 2)),
    }
    count_active(disk, 1);
    disk.sync();
    Ok(block)
}

fn free(disk: &mut Disk, block: usize) -> Outcome<()> {
    require(is_in(disk, block))?;
    disk.sync();
    disk.set_big(start_of(block), 2, disk.big(FREE_LIST, 2));
    disk.sync();
    disk.set_big(FREE_LIST, 2, block);
    count_active(disk, -1);
    Ok(())
}

fn new_index(disk: &mut Disk, is_first: bool) -> Outcome<usize> {
    let block = allocate(disk)?;
    let is_left_alone = UnclearedIndex.planted() || !is_first && UnclearedSecondIndex.planted();
    if !is_left_alone {
        let kept = IndexKeepsFreeLink.swaps(0, 2);
        disk.write(start_of(block) + kept, &vec![0; SECTOR - kept]);
    }
    if WriterLeavesIndexUncounted.planted() || DriverLeavesIndexUncounted.planted() {
        count_active(disk, -1);
    }
    Ok(block)
}

/// The data blocks that `entry` owns. A sound volume has no spare block that another owner has too.
fn owned(disk: &Disk, entry: usize) -> Outcome<Vec<usize>> {
    let (blocks, needed) = (data_blocks(disk, entry)?, needed(disk, entry));
    let most_spare = match is_directory(disk, entry) {
        true => ForgetsSpareDirectoryBlock.swaps(usize::MAX, 0),
        false => size(disk, entry).is_multiple_of(SECTOR).into(),
    };
    let later = numbers(disk, entry)?.into_iter().skip(needed).take(most_spare);
    Ok(blocks.into_iter().chain(later.take_while(|&block| block != 0)).collect())
}

/// Gives `entry` its new size and just the blocks for it, which it returns.
fn resize(disk: &mut Disk, entry: usize, size: usize) -> Outcome<Vec<usize>> {
    require(size < 1 << 20)?;
    let (mut index, mut data) = (index_chain(disk, entry)?, owned(disk, entry)?);
    let link_after =
        |index: &[usize]| index.last().map_or(entry + FIRST_BLOCK, |&last| start_of(last));
    let length = size.div_ceil(if is_directory(disk, entry) { SLOTS } else { SECTOR });
    let place_of =
        |index: &[usize], place: usize| number_at(index[place / per_index()], place % per_index());
    if ForgetsSpareIndex.planted() {
        index.truncate(data.len().div_ceil(per_index()));
    }
    let cut = data.split_off(length.min(data.len()));
    if !cut.is_empty() {
        set_mode_and_size(disk, entry, mode(disk, entry), size);
        disk.sync();
    }
    for (place, block) in (length..).zip(cut) {
        if FreesBeforeUnlisting.planted() {
            free(disk, block)?;
        }
        if !TakesBackOldNumbers.planted() {
            disk.set_big(place_of(&index, place), 2, 0);
        }
        if !FreesBeforeUnlisting.planted() {
            free(disk, block)?;
        }
    }
    let surplus = index.split_off(length.div_ceil(per_index()).min(index.len()));
    if !(DanglingIndexLink.planted() && length > 0 || DanglingFirstStorage.planted() && length == 0)
    {
        disk.set_big(link_after(&index), 2, 0);
    }
    let freed = if LeaksIndexBlocks.planted() {
        0
    } else {
        LeaksSecondIndex.swaps(usize::MAX, 1 - index.len().min(1))
    };
    surplus.into_iter().take(freed).try_for_each(|block| free(disk, block))?;

    while data.len() < length {
        if index.len() * per_index() == data.len() {
            require_if(OneIndexLimit, index.is_empty())?;
            let block = new_index(disk, index.is_empty())?;
            disk.sync_unless(NoSyncAfterNewIndex);
            if index.is_empty() || !UnlinkedSecondIndex.planted() {
                disk.set_big(link_after(&index), 2, block);
            }
            index.push(block);
        }
        let old = TakesBackOldNumbers.swaps(0, disk.big(place_of(&index, data.len()), 2));
        let block = if old == 0 { allocate(disk) } else { Ok(old) };
        if block.is_err() && KeepsIndexWhenFull.planted() {
            disk.set_big(link_after(&index[..index.len() - 1]), 2, 0);
            disk.commit();
        }
        data.push(block?);
        if is_directory(disk, entry) {
            disk.write(start_of(data[data.len() - 1]), &[0; SECTOR]);
            disk.sync();
        }
        disk.set_big(place_of(&index, data.len() - 1), 2, data[data.len() - 1]);
    }
    disk.sync();
    set_mode_and_size(disk, entry, mode(disk, entry), size);
    Ok(data)
}

fn append(disk: &mut Disk, file: usize, mut data: &[u8]) -> Outcome<()> {
    let mut position = size(disk, file);
    let blocks = resize(disk, file, position + data.len())?;
    while !data.is_empty() {
        let (piece, rest) = data.split_at(data.len().min(SECTOR - position % SECTOR));
        let place =
            AppendsUnderFirstIndex.swaps(position / SECTOR, position / SECTOR % per_index());
        disk.write(start_of(blocks[place]) + position % SECTOR, piece);
        (position, data) = (position + piece.len(), rest);
    }
    Ok(())
}

/// Adds an entry for `path`, with these `fields` after its name.
fn create(disk: &mut Disk, path: &[u8], fields: &[u8]) -> Outcome<usize> {
    let (parent, name) = split(path);
    require(is_legal_name(name) && name.len() <= 16)?;
    let directory = find(disk, parent)?;
    require(is_directory(disk, directory))?;
    let (count, old) = (size(disk, directory), slots(disk, directory)?);
    let null = old.iter().take(count).position(|&slot| !is_named(disk, slot));
    let place = InsertsAtEntryCount.swaps(null.unwrap_or(count), entries(disk, directory)?.len());
    // A slot past the size is cleared before the size takes it in.
    if let Some(&slot) = old.get(place) {
        disk.write(slot, &[0; 32]);
    }
    if place == count {
        resize(disk, directory, count + 1)?;
    } else if NullReuseRaisesSize.planted() {
        set_mode_and_size(disk, directory, mode(disk, directory), count + 1);
    }
    let entry = slots(disk, directory)?[place];
    disk.write(entry, &[name, &[0; 16][name.len()..], fields].concat());
    Ok(entry)
}

fn unlink(disk: &mut Disk, directory: usize, entry: usize) {
    disk.write(entry, &[0; 32]);
    if RemovalLowersSize.planted() {
        set_mode_and_size(disk, directory, mode(disk, directory), size(disk, directory) - 1);
    }
}

fn remove(disk: &mut Disk, path: &[u8]) -> Outcome<()> {
    let (directory, entry) = (find(disk, split(path).0)?, find(disk, path)?);
    if is_directory(disk, entry) {
        require_if(EmptyMeansSizeZero, size(disk, entry) == 0)?;
        entries(disk, entry)?.is_empty().then_some(()).ok_or(Refusal)?;
    }
    resize(disk, entry, 0)?;
    unlink(disk, directory, entry);
    Ok(())
}
