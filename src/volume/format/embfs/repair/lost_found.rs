//! Finds the files that have no inode: by what a free inode still says, and by joining sectors.

use std::ops::Range;

use super::super::dialect::{self, Checksum, SECTOR_SIZES};
use super::super::free_inode::FreeInode;
use super::super::layout::{Inode, Lba, NAME_LEN, POINTERS};
use super::super::read::Partition;
use super::SHORTEST_SECTOR;
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::volume::contents::join::{self, Appraisal};
use crate::volume::contents::texture::starts_wiped;
use crate::volume::fs::budgets::{JOINING, SECTORS_SEEN, WEIGHED_BYTES};
use crate::volume::fs::bytes::{first_bytes, is_blank, until_nul};
use crate::volume::fs::names::Namer;
use crate::volume::fs::weights::UNUSUAL;
use crate::volume::fs::{Bits, Clues, Effort, EntryId, LooseFile, Mender, Touched, Wanted};

const READABLE: u32 = 0o644;

/// Whether s_part_used counts more sectors than have an owner, and there is data for them.
pub(super) fn misses_sectors(partition: &Partition, bytes: &[u8]) -> bool {
    let counted = partition.used_sectors() + 1..=partition.size();
    counted.contains(&partition.superblock.part_used)
        && unowned_data(partition, bytes).next().is_some()
}

pub(super) fn unowned_data(partition: &Partition, bytes: &[u8]) -> impl Iterator<Item = Lba> {
    partition
        .unowned()
        .take(SECTORS_SEEN)
        .filter(|&lba| !is_blank(&bytes[partition.geometry.sector(lba)]))
}

/// The free inodes that still describe a file whose checksum holds.
pub(super) fn deleted_inodes(partition: &Partition, bytes: &[u8]) -> Vec<Inode> {
    let (layout, free) = (partition.geometry.layout, partition.free_inodes(bytes).into_iter());
    let is_whole = |inode: &Inode| {
        let holds = |kind: Checksum| partition.compute(bytes, kind, inode) == Some(inode.checksum);
        let is_unowned =
            |&lba: &Lba| partition.is_usable(lba) && partition.pointers().all(|(.., it)| it != lba);
        inode.size > 0
            && inode.sectors().iter().all(is_unowned)
            && partition.possible_checksums().into_iter().any(holds)
    };
    free.map(|offset| Inode::read(bytes, layout, offset)).filter(is_whole).collect()
}

/// The sectors of each file that can be joined from the unowned ones, leaving out those of `known`.
fn joined(partition: &Partition, clues: Clues<'_>, known: &[Inode]) -> Vec<Vec<Range<usize>>> {
    let is_known = |lba: &Lba| known.iter().any(|inode| inode.sectors().contains(lba));
    let unowned = partition.unowned().take(SECTORS_SEEN).filter(|lba| !is_known(lba));
    join_sectors(clues, unowned.map(|lba| partition.geometry.sector(lba)).collect())
}

fn join_sectors(clues: Clues<'_>, sectors: Vec<Range<usize>>) -> Vec<Vec<Range<usize>>> {
    let has_data =
        |index: usize| sectors.get(index).is_some_and(|it| !is_blank(&clues.bytes[it.clone()]));
    // A blank sector between two others may be part of a file.
    let wanted = (0..sectors.len())
        .filter(|&at| has_data(at) || has_data(at.wrapping_sub(1)) && has_data(at + 1));
    let most = sectors.first().map_or(0, |sector| WEIGHED_BYTES / sector.len());
    let wanted: Vec<Range<usize>> = wanted.take(most).map(|at| sectors[at].clone()).collect();
    let mut files = join::into_files(clues, &wanted);
    files.retain(|file| file.iter().any(|sector| !is_blank(&clues.bytes[sector.clone()])));
    files
}

fn numbered(clues: Clues<'_>, files: Vec<Vec<Range<usize>>>) -> impl Iterator<Item = LooseFile> {
    files
        .into_iter()
        .flat_map(move |file| join::loose_files(clues, file[0].start / file[0].len(), file))
}

pub(super) fn loose_files(
    partition: &Partition,
    clues: Clues<'_>,
    wanted: Wanted,
) -> Vec<LooseFile> {
    let bytes = clues.bytes;
    if wanted != Wanted::Deleted && !misses_sectors(partition, bytes) {
        return Vec::new();
    }
    let inodes = deleted_inodes(partition, bytes);
    let deleted = inodes.iter().map(|inode| {
        let sectors = inode.sectors().iter().map(|&lba| partition.geometry.sector(lba));
        let lost = usize::from(matches!(partition.free_inode, FreeInode::Name | FreeInode::Erased));
        let name = match str::from_utf8(until_nul(&bytes[inode.offset..][lost..NAME_LEN])) {
            Ok(rest) if !rest.is_empty() => "_".repeat(lost) + rest,
            _ => format!("#{}", inode.pointers[0]),
        };
        LooseFile::new(name, first_bytes(sectors, inode.len()))
    });
    deleted.chain(numbered(clues, joined(partition, clues, &inodes))).collect()
}

/// Gives free inodes to the files that can be joined, and returns how many got one.
pub(super) fn adopt(partition: &Partition, mender: &mut Mender<'_, '_>) -> usize {
    let (geometry, layout) = (partition.geometry, partition.geometry.layout);
    let effort = &Effort::new(JOINING);
    let clues = Clues::of_losses(mender.image, mender.unknown, mender.contents, effort);
    let mut files = joined(partition, clues, &[]);
    files.iter_mut().for_each(|file| file.retain(|sector| sector.end <= mender.leeway.own_bytes));
    let per_file = POINTERS.min(geometry.max_file_size() / geometry.sector_len);
    let free = partition.free_inodes(mender.image);
    let mut namer = Namer::of(&partition.catalog, EntryId::ROOT);
    let mut adopted = 0;
    for (offset, sectors) in
        free.into_iter().zip(files.iter().flat_map(|file| file.chunks(per_file)))
    {
        let appraisal = Appraisal::of(mender.contents, mender.image, sectors);
        let mut inode = Inode { offset, ..Inode::default() };
        (inode.size, inode.sector_count) = (appraisal.size as i16, sectors.len() as i16);
        for (pointer, sector) in inode.pointers.iter_mut().zip(sectors) {
            *pointer = Lba((sector.start / geometry.sector_len) as u64);
        }
        let name = namer.fresh(appraisal.names(inode.pointers[0])[0].as_bytes(), NAME_LEN);
        mender.image.write(offset, &partition.free_inode.new_inode(layout, &name, READABLE));
        partition.store_stamped(mender.image, inode);
        mender.touched.push(Touched::New(TreePath::root().join(&name)));
        adopted += 1;
    }
    adopted
}

/// The files in an image whose start is wiped, and with it the inode table. Each starts a sector,
/// so the places where data follows blank slack give the sector size away.
pub(in super::super) fn carve(clues: Clues<'_>, pins: &Dialect) -> Vec<LooseFile> {
    let bytes = &clues.bytes[..clues.bytes.len().min(SECTORS_SEEN * SECTOR_SIZES[0])];
    let is_start = |&at: &usize| is_blank(&bytes[at - 4..at]) && bytes[at] != bytes[at - 1];
    let starts: Vec<usize> =
        (SHORTEST_SECTOR..bytes.len()).step_by(SHORTEST_SECTOR).filter(is_start).collect();
    let cost = |sector_len: usize| {
        let start = |at: &usize| {
            if at.is_multiple_of(sector_len) {
                -Bits::one_of(sector_len / SHORTEST_SECTOR)
            } else {
                UNUSUAL
            }
        };
        starts.iter().map(start).sum::<Bits>()
    };
    let sector_len = dialect::sector_sizes(pins).min_by(|&a, &b| cost(a).order(cost(b)));
    let Some(sector_len) = sector_len.filter(|_| starts_wiped(bytes)) else { return Vec::new() };
    let sectors = (1..bytes.len() / sector_len).map(|lba| lba * sector_len..(lba + 1) * sector_len);
    numbered(clues, join_sectors(clues, sectors.collect())).collect()
}
