//! Finds the volume in an image that has lost its superblock.
//!
//! Read as a volume with an empty root, all of the image is lost, and sorts into trees like any other
//! leak. The largest is the root, unless files outside it show that the root is lost too.

use super::super::layout::FIRST;
use super::super::read::{Indexes, Volume};
use super::super::shapes::Shapes;
use crate::base::patch::Write;
use crate::volume::contents::texture::Texture;
use crate::volume::format::nicefs::layout::{Block, Geometry, Slot, Superblock};
use crate::volume::format::nicefs::leak::{Holds, Leak};
use crate::volume::format::nicefs::repair::Mendable;
use crate::volume::format::nicefs::{headless, rules};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, Problems, ScanOptions};

/// That the image holds index blocks in this `geometry`.
pub(in crate::volume::format::nicefs) fn cost_without_header(
    bytes: &[u8],
    geometry: Geometry,
) -> Bits {
    let shapes = Shapes { bytes, geometry, limit: geometry.end(bytes.len()) };
    headless::cost(bytes, geometry, FIRST, |slot, taken| {
        let (first, needed) = (slot.first(), geometry.needed_by(slot));
        shapes.bears_out(slot).then_some(())?;
        let indexes = taken.take(shapes.follow(first), geometry.indexes_for(needed))?;
        let last = *indexes.last()?;
        // Any bytes read as a full index block, so the list has to be seen to end.
        (shapes.link(last).is_null() && shapes.listed_count(last).is_some()).then_some(())?;
        taken.take(indexes.iter().flat_map(|&index| shapes.listed(index)), needed)
    })
}

/// Whether `leak` is a directory with something below it.
pub(super) fn is_tree(leak: &Leak) -> bool {
    leak.is_directory() && leak.blocks > leak.linked.len() + leak.data.len()
}

impl Volume {
    /// The whole image as a volume in which nothing has an owner.
    pub(super) fn bare(bytes: &[u8], geometry: Geometry) -> Option<Self> {
        let root = Slot::directory(b"", 0, Block::NULL);
        let next_free = Some(geometry.end(bytes.len())).filter(|&end| end > FIRST)?;
        let superblock = Superblock { next_free, free_list: Block::NULL, active: 0, root };
        Self::read(bytes, geometry, superblock, &ScanOptions::default()).ok()
    }
}

pub(in crate::volume::format::nicefs) fn rebuild(
    bytes: &[u8],
    geometry: Geometry,
    options: &ScanOptions,
) -> Option<Volume> {
    let bare = Volume::bare(bytes, geometry)?;
    let (leaks, shapes) = (bare.leaks(bytes), bare.shapes(bytes));
    let largest = leaks.iter().filter(|leak| is_tree(leak)).max_by_key(|leak| leak.blocks)?;
    // The root is often the first thing that a writer stores.
    let others = leaks.iter().filter(|leak| is_tree(leak) || !leak.linked.is_empty()).count() - 1;
    let is_root = !largest.linked.is_empty() && (others == 0 || largest.first() == FIRST);
    let mut superblock = bare.superblock;
    if is_root {
        superblock.root =
            Slot::directory(b"", Indexes::size_of(&bare, bytes, largest), largest.first());
    }
    let rooted = Volume::read(bytes, geometry, superblock, options).ok()?;
    let lost = rooted.leaks(bytes);

    // What the drive held before may link up by chance, but not with the volume's own blocks.
    let mut is_known = vec![true; rooted.limit.index()];
    let doubtful = lost.iter().filter(|leak| !is_tree(leak) && leak.linked.is_empty());
    doubtful.flat_map(|leak| &leak.data).for_each(|block| is_known[block.index()] = false);
    let mut top = rooted.legal_blocks().rfind(|block| is_known[block.index()])?.after();
    let is_former_list =
        |leak: &&Leak| leak.holds == Holds::Freed && leak.data.iter().any(|&block| block <= top);
    let free = lost.iter().filter(is_former_list).max_by_key(|leak| leak.blocks);
    top = free.iter().flat_map(|leak| &leak.data).map(|block| block.after()).fold(top, Block::max);
    // Where more than the superblock is lost, files without an index may lie above all the rest.
    let is_written =
        |block| matches!(Texture::of(shapes.sector(block)), Texture::Text | Texture::Binary);
    while !is_root && rooted.is_legal(top) && is_written(top) {
        top = top.after();
    }
    superblock.next_free = top;
    superblock.free_list = free.map_or(Block::NULL, |leak| leak.first());

    // A run from block 1 on may be boot code, and stays set aside if the rest is whole.
    let mut volume = Volume::read(bytes, geometry, superblock, options).ok()?;
    let unowned = volume.legal_blocks().filter(|&block| volume.is_unowned(block));
    let lost = unowned
        .zip(FIRST.0..)
        .skip_while(|&(block, number)| is_root && others == 0 && block.0 == number);
    superblock.active = volume.used
        + lost.filter(|&(block, _)| !is_blank(shapes.sector(block)) || !is_root).count();
    volume.superblock = superblock;

    let mut sector = superblock.encode().to_vec();
    sector.resize(geometry.sector_len, 0);
    let header = Write { offset: geometry.sector_len, bytes: sector };
    volume.problems = Problems::new(options.limits.findings_per_rule);
    let message = format_args!(
        "sector 2 holds no superblock, but block {} starts a directory that nothing points to",
        largest.first()
    );
    volume.problems.add(&rules::SUPERBLOCK_LOST, header.range(), None, message);
    volume.restoration = vec![header];
    Some(volume)
}
