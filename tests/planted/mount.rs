//! What a driver checks before its first operation. Only a bug makes it repair anything.

use crate::bugs::Bug::*;
use crate::dialect::dialect;
use crate::disk::{Disk, Outcome, require};
use crate::embfs::{self, Geometry};
use crate::embfs_edit;
use crate::nicefs::{self, FIRST_BLOCK, ROOT, chain, entries, is_directory, is_named, size, slots};
use crate::nicefs_edit::{self, ACTIVE_COUNT, FREE_LIST, NEXT_FREE};

/// A power cut can leave a file with a wrong size or checksum, so only the pointers are checked.
pub fn embfs(disk: &mut Disk) -> Outcome<()> {
    let geometry = Geometry::of(disk)?;
    let files = geometry.files(disk);
    let mut sectors = files.iter().flat_map(|&file| embfs::sectors(disk, file));
    require(sectors.all(|lba| lba < geometry.part_size))?;
    if ReformatsWhenCountIsOff.planted()
        && disk.little(embfs::PART_USED, 4) != embfs_edit::used_sectors(disk)?
    {
        embfs_edit::format(disk)?;
    }
    if EndsTableAtBadChecksum.planted() {
        let intact = files.iter().take_while(|&&file| embfs::is_intact(disk, &geometry, file));
        for &file in &files[intact.count()..] {
            dialect().free_inode.release(disk, file);
        }
    }
    Ok(())
}

pub fn nicefs(disk: &mut Disk) -> Outcome<()> {
    nicefs::read(disk)?;
    // Each entry, after that of its directory.
    let (mut tree, mut next) = (vec![(ROOT, ROOT)], 0);
    while let Some(&(_, directory)) = tree.get(next) {
        next += 1;
        if is_directory(disk, directory) {
            let found = entries(disk, directory)?;
            if found.len() < size(disk, directory) {
                lower_size(disk, directory)?;
            }
            tree.extend(found.into_iter().map(|entry| (directory, entry)));
        }
    }
    if FreesBlocksOfTwin.planted() {
        remove_twin(disk, &tree)?;
    }
    if SweepsSubdirectories.planted() {
        sweep(disk, &tree)?;
    }
    Ok(())
}

fn lower_size(disk: &mut Disk, directory: usize) -> Outcome<()> {
    assert!(!TrustsDirectorySize.planted(), "null pointer");
    if RecountsUpToHole.planted() {
        let count = slots(disk, directory)?.iter().take_while(|&&it| is_named(disk, it)).count();
        nicefs_edit::set_size(disk, directory, count);
    }
    Ok(())
}

/// Removes the second name that an interrupted move has left.
fn remove_twin(disk: &mut Disk, tree: &[(usize, usize)]) -> Outcome<()> {
    let first_block = |entry| disk.big(entry + FIRST_BLOCK, 2);
    let is_twin = |entry| {
        tree.iter().any(|&(_, other)| other < entry && first_block(other) == first_block(entry))
    };
    if let Some(&(directory, twin)) = tree.iter().find(|it| first_block(it.1) != 0 && is_twin(it.1))
    {
        let blocks = chain(disk, twin)?;
        nicefs_edit::unlink(disk, directory, twin);
        nicefs_edit::free(disk, &blocks);
    }
    Ok(())
}

/// Builds a new free list if blocks have leaked.
fn sweep(disk: &mut Disk, tree: &[(usize, usize)]) -> Outcome<()> {
    let (mut owned, mut marked) = (2, Vec::new());
    for &(directory, entry) in tree {
        let blocks = chain(disk, entry)?;
        owned += blocks.len();
        marked.extend(blocks.into_iter().filter(|_| directory == ROOT));
    }
    if owned != disk.big(ACTIVE_COUNT, 2) {
        let end = disk.big(NEXT_FREE, 2).min(disk.len() / nicefs::SECTOR + 1);
        disk.set_big(FREE_LIST, 2, 0);
        disk.set_big(ACTIVE_COUNT, 2, end - 1);
        nicefs_edit::free(disk, &Vec::from_iter((3..end).filter(|it| !marked.contains(it))));
    }
    Ok(())
}
