//! Reads a NiceFS image as boot code does: it follows pointers and checks no accounts.
//!
//! A chain is followed until it ends, leaves the drive or meets itself. A directory with fewer
//! named slots than its size has those that it has, and of two entries with one name the first
//! counts. Nothing looks at the counters or the free list.

use std::collections::BTreeSet;
use std::ops::Range;

use super::indexed::numbers_per_block;
use super::volume::{
    DIRECTORY_BIT, FIRST_BLOCK, NAME_BYTES, ROOT_ENTRY, SIZE_AND_MODE, mode_and_size, name_in,
};
use super::{BLOCK_HEADER_BYTES, LEADING_SECTORS, MAGIC, Revision, SLOT_BYTES};
use crate::base::tree::{Node, TreePath};
use crate::testing::model::bytes::Endian;
use crate::testing::model::{Reachable, Wanted};

pub(super) fn reach(
    image: &[u8],
    sector_size: usize,
    revision: Revision,
    wanted: Wanted<'_>,
) -> Reachable {
    let mut walk = Walk { image, sector_size, revision, found: Reachable::default() };
    if image.len() < LEADING_SECTORS * sector_size
        || walk.bytes(sector_size..sector_size + MAGIC.len()) != MAGIC
    {
        return walk.found;
    }
    let mut unread = vec![(TreePath::root(), sector_size + ROOT_ENTRY)];
    while let Some((path, entry)) = unread.pop() {
        let (mode, size) = mode_and_size(walk.number(entry + SIZE_AND_MODE, 3));
        let node = if mode & DIRECTORY_BIT == 0 {
            walk.contents(entry, size).map(|contents| Node::file(mode, contents))
        } else {
            let mut seen = BTreeSet::new();
            let entries = walk.entries(&path, entry, size).into_iter();
            unread.extend(entries.filter(|(path, _)| wanted(path) && seen.insert(path.clone())));
            Some(Node::directory(mode & !DIRECTORY_BIT))
        };
        if let Some(node) = node.filter(|_| !path.is_root()) {
            walk.found.tree.insert(path, node);
        }
    }
    walk.found
}

struct Walk<'a> {
    image: &'a [u8],
    sector_size: usize,
    revision: Revision,
    found: Reachable,
}

impl<'a> Walk<'a> {
    fn bytes(&mut self, range: Range<usize>) -> &'a [u8] {
        self.found.read.push(range.clone());
        &self.image[range]
    }

    fn number(&mut self, offset: usize, width: usize) -> usize {
        Endian::Big.unsigned(self.bytes(offset..offset + width), 0, width) as usize
    }

    /// Where the block starts whose number is stored at `field`, if the drive has it.
    fn block_at(&mut self, field: usize) -> Option<usize> {
        let number = self.number(field, 2);
        let sector =
            if self.revision == Revision::Indexed { number + LEADING_SECTORS } else { number };
        let sectors = LEADING_SECTORS + 1..=self.image.len() / self.sector_size;
        sectors.contains(&sector).then(|| (sector - 1) * self.sector_size)
    }

    /// Where the first `most` blocks in the chain of `entry` start.
    fn chain(&mut self, entry: usize, most: usize) -> Vec<usize> {
        let (mut starts, mut seen, mut link) = (Vec::new(), BTreeSet::new(), entry + FIRST_BLOCK);
        while starts.len() < most
            && let Some(start) = self.block_at(link).filter(|&start| seen.insert(start))
        {
            starts.push(start);
            link = start;
        }
        starts
    }

    /// The data areas that hold the first `bytes` bytes of `entry`, as far as they can be found.
    fn areas(&mut self, entry: usize, bytes: usize) -> Vec<Range<usize>> {
        let sector = self.sector_size;
        if self.revision != Revision::Indexed {
            let starts = self.chain(entry, bytes.div_ceil(sector - BLOCK_HEADER_BYTES)).into_iter();
            return starts.map(|start| start + BLOCK_HEADER_BYTES..start + sector).collect();
        }
        let needed = bytes.div_ceil(sector);
        let lists = self.chain(entry, needed.div_ceil(numbers_per_block(sector))).into_iter();
        let fields = lists.flat_map(|start| (start + 2..start + sector).step_by(2)).take(needed);
        fields.map_while(|field| self.block_at(field)).map(|start| start..start + sector).collect()
    }

    fn contents(&mut self, file: usize, size: usize) -> Option<Vec<u8>> {
        let mut contents = Vec::new();
        for area in self.areas(file, size) {
            contents.extend_from_slice(self.bytes(area));
        }
        contents.truncate(size);
        (contents.len() == size).then_some(contents)
    }

    /// The path and the offset of each entry of `directory`.
    fn entries(
        &mut self,
        path: &TreePath,
        directory: usize,
        size: usize,
    ) -> Vec<(TreePath, usize)> {
        let (most_slots, most_named) = match self.revision {
            Revision::Counted => (usize::MAX, size),
            Revision::Slotted => (usize::MAX, usize::MAX),
            Revision::Indexed => (size, usize::MAX),
        };
        let areas = self.areas(directory, most_slots.saturating_mul(SLOT_BYTES));
        let slots = areas.into_iter().flat_map(|area| area.step_by(SLOT_BYTES)).take(most_slots);
        let named = slots.filter_map(|slot| {
            let name = name_in(self.bytes(slot..slot + NAME_BYTES));
            (!name.is_empty()).then(|| (path.join(&name), slot))
        });
        named.take(most_named).collect()
    }
}
