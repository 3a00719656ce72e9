//! Reads a NiceFS image as boot code does: it follows pointers and checks no accounts.
//!
//! A chain is followed until it ends, leaves the drive or meets itself. A directory with fewer
//! named slots than its size has those that it has, and of two entries with one name the first
//! counts. Nothing looks at the counters or the free list.

use std::borrow::Cow;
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
    let mut walk = Walk::new(image, sector_size, revision);
    let mut unread = Vec::from_iter(walk.root().map(|root| (TreePath::root(), root)));
    while let Some((path, entry)) = unread.pop() {
        let (mode, size) = walk.mode_and_size(entry);
        let node = if mode & DIRECTORY_BIT == 0 {
            walk.contents(entry, size).map(|contents| Node::file(mode, contents))
        } else {
            let mut seen = BTreeSet::new();
            let areas = walk.areas(entry, walk.most_slots(size).saturating_mul(SLOT_BYTES));
            let entries = walk.entries(areas, size).map(|(name, slot)| (path.join(&name), slot));
            unread.extend(entries.filter(|(path, _)| wanted(path) && seen.insert(path.clone())));
            Some(Node::directory(mode & !DIRECTORY_BIT))
        };
        if let Some(node) = node.filter(|_| !path.is_root()) {
            walk.found.tree.insert(path, node);
        }
    }
    walk.found
}

pub(super) struct Walk<'a> {
    image: &'a [u8],
    sector_size: usize,
    revision: Revision,
    found: Reachable,
}

impl<'a> Walk<'a> {
    pub fn new(image: &'a [u8], sector_size: usize, revision: Revision) -> Self {
        Self { image, sector_size, revision, found: Reachable::default() }
    }

    /// Where the root's entry is, if there is a superblock.
    pub fn root(&mut self) -> Option<usize> {
        let start = self.sector_size;
        let is_present = self.image.len() >= LEADING_SECTORS * start
            && self.bytes(start..start + MAGIC.len()) == MAGIC;
        is_present.then_some(start + ROOT_ENTRY)
    }

    pub fn mode_and_size(&mut self, entry: usize) -> (u32, usize) {
        mode_and_size(self.number(entry + SIZE_AND_MODE, 3))
    }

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

    /// Where the first `most` blocks in the chain of `entry` start, for as long as each `is_new`.
    pub fn chain(
        &mut self,
        entry: usize,
        most: usize,
        mut is_new: impl FnMut(usize) -> bool,
    ) -> Vec<usize> {
        let (mut starts, mut link) = (Vec::new(), entry + FIRST_BLOCK);
        while starts.len() < most
            && let Some(start) = self.block_at(link).filter(|&start| is_new(start))
        {
            starts.push(start);
            link = start;
        }
        starts
    }

    /// The first `most` data areas that `chain` holds or lists, as far as they can be found.
    pub fn areas_of(&mut self, chain: Vec<usize>, most: usize) -> Vec<Range<usize>> {
        let (sector, starts) = (self.sector_size, chain.into_iter());
        if self.revision != Revision::Indexed {
            return starts
                .take(most)
                .map(|start| start + BLOCK_HEADER_BYTES..start + sector)
                .collect();
        }
        let fields = starts.flat_map(|start| (start + 2..start + sector).step_by(2)).take(most);
        fields.map_while(|field| self.block_at(field)).map(|start| start..start + sector).collect()
    }

    /// The data areas that hold the first `bytes` bytes of `entry`, as far as they can be found.
    fn areas(&mut self, entry: usize, bytes: usize) -> Vec<Range<usize>> {
        let (area_bytes, areas_per_link) = match self.revision {
            Revision::Indexed => (self.sector_size, numbers_per_block(self.sector_size)),
            _ => (self.sector_size - BLOCK_HEADER_BYTES, 1),
        };
        let (needed, mut seen) = (bytes.div_ceil(area_bytes), BTreeSet::new());
        let chain = self.chain(entry, needed.div_ceil(areas_per_link), |start| seen.insert(start));
        self.areas_of(chain, needed)
    }

    fn contents(&mut self, file: usize, size: usize) -> Option<Vec<u8>> {
        let mut contents = Vec::new();
        for area in self.areas(file, size) {
            contents.extend_from_slice(self.bytes(area));
        }
        contents.truncate(size);
        (contents.len() == size).then_some(contents)
    }

    /// How many slots of a directory of `size` can be entries.
    fn most_slots(&self, size: usize) -> usize {
        if self.revision == Revision::Indexed { size } else { usize::MAX }
    }

    /// The name and the offset of each entry in the `areas` of a directory of `size`.
    pub fn entries(
        &mut self,
        areas: impl IntoIterator<Item = Range<usize>>,
        size: usize,
    ) -> impl Iterator<Item = (Cow<'a, [u8]>, usize)> {
        let most_named = if self.revision == Revision::Counted { size } else { usize::MAX };
        let slots = areas.into_iter().flat_map(|area| area.step_by(SLOT_BYTES));
        let named = slots.take(self.most_slots(size)).filter_map(|slot| {
            let name = name_in(self.bytes(slot..slot + NAME_BYTES));
            (!name.is_empty()).then_some((name, slot))
        });
        named.take(most_named)
    }
}
