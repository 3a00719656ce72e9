//! Loads one file from NiceFS, and formats a drive.

use crate::bugs::Bug::*;
use crate::disk::{Disk, Outcome, Refusal, require, require_if, require_unless};
use crate::nicefs::{
    FIRST_BLOCK, MAGIC, PAYLOAD, ROOT, SECTOR, SIZE_AND_MODE, chain, contents, entries,
    is_directory, name, payload_of, read, slots,
};
use crate::nicefs_edit::{ACTIVE_COUNT, FREE_LIST, NEXT_FREE};
use crate::protocol::{Kind, split, until_nul};

pub fn load(disk: &Disk, path: &[u8]) -> Outcome<Vec<u8>> {
    require(disk.len() >= 2 * SECTOR && disk.slice(SECTOR, MAGIC.len()) == MAGIC)?;
    let file = match find(disk, path) {
        Err(_) if LoadsNothingQuietly.planted() => return Ok(Vec::new()),
        Err(_) if LoadsFromAnyDirectory.planted() => {
            let mut files = read(disk)?.into_iter().filter(|(_, node)| node.kind == Kind::File);
            let namesake = files.find(|(other, _)| split(other).1 == split(path).1);
            return namesake.map(|(_, node)| node.data).ok_or(Refusal);
        }
        found => found?,
    };
    require_unless(LoadsDirectory, !is_directory(disk, file))?;
    require_if(EmptyMeansMissing, disk.big(file + FIRST_BLOCK, 2) != 0)?;
    let mut data = contents(disk, file)?;
    if LoadsWholeBlocks.planted() {
        let payloads = chain(disk, file)?.into_iter().map(payload_of);
        data = payloads.flat_map(|payload| disk.slice(payload, PAYLOAD)).copied().collect();
    }
    data.truncate(LoadsFirstBlockOnly.swaps(usize::MAX, PAYLOAD));
    data.truncate(LoadsUntilNul.swaps(usize::MAX, until_nul(&data).len()));
    data.extend(LoadsWithNewline.swaps(None, Some(b'\n')));
    Ok(data)
}

fn find(disk: &Disk, path: &[u8]) -> Outcome<usize> {
    path.split(|&byte| byte == b'/').skip(1).try_fold(ROOT, |directory, wanted| {
        require(is_directory(disk, directory))?;
        let matches = |name: Vec<u8>| {
            name == wanted
                || LoadsLongerName.planted() && name.starts_with(wanted)
                || LoadsShorterName.planted() && wanted.starts_with(&name)
                || LoadsAnyCase.planted() && name.eq_ignore_ascii_case(wanted)
        };
        let mut entries = entries(disk, directory)?;
        if SearchesOneBlock.planted() {
            let first_block = slots(disk, directory)?.first().map(|slot| slot / SECTOR);
            entries.retain(|entry| Some(entry / SECTOR) == first_block);
        }
        entries.into_iter().find(|&entry| matches(name(disk, entry))).ok_or(Refusal)
    })
}

pub fn format(disk: &mut Disk) -> Outcome<()> {
    let sectors = (disk.len() / SECTOR) & NarrowSectorCount.swaps(!0, 0xffff);
    require_unless(GrowsSmallDrive, sectors >= NarrowSectorCount.swaps(2, 3))?;
    let is_formatted = disk.get(SECTOR..SECTOR + MAGIC.len()) == Some(MAGIC);
    if is_formatted && SkipsFormattedDrive.planted() {
        return Ok(());
    }
    if CutsDrive.planted() {
        *disk = Disk::new(disk[..2 * SECTOR].to_vec());
    }
    disk.write(0, &vec![0; ClearsBootSector.swaps(0, SECTOR)]);
    disk.write(SECTOR, &MAGIC[..UnterminatedMagic.swaps(8, 7)]);
    for (field, value, is_kept) in [
        (NEXT_FREE, 3, is_formatted && KeepsHighWaterMark.planted()),
        (FREE_LIST, 0, KeepsFreeList.planted()),
        (ACTIVE_COUNT, 2, false),
        (ROOT + SIZE_AND_MODE + 1, 0, KeepsRootSize.planted()),
        (ROOT + FIRST_BLOCK, 0, KeepsRootBlock.planted()),
    ] {
        if !is_kept {
            disk.set_big(field, 2, LittleEndianCounters.swaps(value, value << 8));
        }
    }
    disk.write(ROOT + FIRST_BLOCK + 2, &vec![0; KeepsReservedBytes.swaps(11, 0)]);
    disk.write(ROOT, &[0; SIZE_AND_MODE]);
    disk.write(ROOT + SIZE_AND_MODE, &[0xf0]);
    Ok(())
}
