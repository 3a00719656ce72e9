//! Sorts the blocks without an owner into what they were, each of which is one finding.
//!
//! Index blocks are known by their shape, and bring the blocks that they list. Those that list
//! entries are directories, and bring all that lies below them. Blocks that link to each other were
//! on the free list, if activeBlockCount leaves room for that. What remains is loose.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::read::Volume;
use super::shapes::Shapes;
use crate::base::order::Order;
use crate::volume::format::nicefs::layout::{Block, Slot};
use crate::volume::format::nicefs::leak::{Holds, Leak};
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::bytes::is_blank;

impl Volume {
    /// Every leaked block in just one group.
    pub(super) fn leaks(&self, bytes: &[u8]) -> Vec<Leak> {
        if self.leaked_count() == 0 {
            Vec::new()
        } else {
            self.lost(bytes, |it| self.is_leaked(it))
        }
    }

    /// Every block that `is_lost` in just one group.
    pub(super) fn lost(&self, bytes: &[u8], is_lost: impl Fn(Block) -> bool) -> Vec<Leak> {
        let (shapes, blocks) = (self.shapes(bytes), (0..self.limit.0).map(Block));
        let mut grouper = IndexGrouper { shapes, is_open: blocks.map(is_lost).collect() };
        let mut indexes = grouper.open_blocks();
        let lost_count = indexes.len();
        let is_plausible = |block| grouper.is_open(block) || self.is_cut_off(block);
        indexes.retain(|&block| {
            shapes.looks_like_index(block, is_plausible) && !grouper.was_freed(block)
        });
        let listed: HashSet<Block> =
            indexes.iter().flat_map(|&index| shapes.listed(index)).collect();
        indexes.retain(|index| !listed.contains(index));
        let is_bare =
            |block: Block| !listed.contains(&block) && indexes.binary_search(&block).is_err();

        let uncounted = (self.used + lost_count).saturating_sub(self.superblock.active);
        let ends_a_list = |link: Block| link.is_null() || self.owner(link) == Some(Owner::FreeList);
        let mut leaks = grouper.freed(is_bare, ends_a_list, uncounted);

        let followers: HashSet<Block> = indexes.iter().map(|&index| shapes.link(index)).collect();
        let heads = indexes.iter().copied().filter(|index| !followers.contains(index));
        let lists_entries =
            |&index: &Block| shapes.look_like_entries(&Vec::from_iter(shapes.listed(index)));
        let (directories, files): (Vec<Block>, Vec<Block>) = heads.partition(lists_entries);
        let mut bare = grouper.open_blocks();
        bare.retain(|&block| is_bare(block) && shapes.look_like_entries(&[block]));
        leaks.extend(grouper.trees(&directories, &bare));
        leaks.extend(files.into_iter().filter_map(|index| grouper.file(index)));

        let (blank, data): (Vec<Block>, Vec<Block>) =
            grouper.open_blocks().into_iter().partition(|&block| is_blank(shapes.sector(block)));
        let loose = [(Holds::Data, data), (Holds::Nothing, blank)].into_iter();
        let loose = loose.filter(|(_, blocks)| !blocks.is_empty());
        leaks.extend(loose.map(|(holds, blocks)| Leak::unlinked(holds, blocks)));
        leaks
    }
}

struct IndexGrouper<'a> {
    shapes: Shapes<'a>,
    /// By block: whether it is lost, and in no group yet.
    is_open: Vec<bool>,
}

impl IndexGrouper<'_> {
    fn is_open(&self, block: Block) -> bool {
        self.is_open.get(block.index()) == Some(&true)
    }

    fn open_blocks(&self) -> Vec<Block> {
        let mut blocks: Vec<Block> = (0..self.shapes.limit.0).map(Block).collect();
        blocks.retain(|block| self.is_open[block.index()]);
        blocks
    }

    fn take(&mut self, block: Block) -> bool {
        self.is_open.get_mut(block.index()).is_some_and(std::mem::take)
    }

    /// Whether `index` lies on one list with the blocks that it lists.
    fn was_freed(&self, index: Block) -> bool {
        let (shapes, link) = (self.shapes, self.shapes.link(index));
        shapes.listed(index).any(|it| it == link || shapes.is_legal(it) && shapes.link(it) == index)
    }

    /// The chains of blocks that no index has to do with, the longest first, up to `most` blocks.
    fn freed(
        &mut self,
        is_bare: impl Fn(Block) -> bool,
        ends_a_list: impl Fn(Block) -> bool,
        mut most: usize,
    ) -> Vec<Leak> {
        let shapes = self.shapes;
        let mut heads = if most > 0 { self.open_blocks() } else { Vec::new() };
        heads.retain(|&block| is_bare(block));
        let followers: HashSet<Block> = heads.iter().map(|&block| shapes.link(block)).collect();
        heads.retain(|block| !followers.contains(block));
        let chain = |head: Block| {
            Vec::from_iter(shapes.follow(head).take_while(|&it| is_bare(it) && self.take(it)))
        };
        let mut chains: Vec<Vec<Block>> = heads.into_iter().map(chain).collect();
        chains.order_by_key(|chain| Reverse(chain.len()));
        chains.retain(|chain| {
            let is_list = match chain[..] {
                [only] => ends_a_list(shapes.link(only)) && !is_blank(shapes.sector(only)),
                [.., last] => ends_a_list(shapes.link(last)) || chain.len() > 2,
                [] => false,
            };
            let is_kept = is_list && chain.len() <= most;
            most -= if is_kept { chain.len() } else { 0 };
            chain.iter().for_each(|block| self.is_open[block.index()] = !is_kept);
            is_kept
        });
        chains.into_iter().map(|chain| Leak::unlinked(Holds::Freed, chain)).collect()
    }

    /// Takes the index chain from `first` and up to `most` of the blocks that it lists. Also gives
    /// those of them that were still to be had.
    fn storage(&mut self, first: Block, most: usize) -> (Leak, Vec<Block>) {
        let shapes = self.shapes;
        let longest = shapes.geometry.indexes_for(most) + 1;
        let index: Vec<Block> =
            shapes.follow(first).take(longest).take_while(|&it| self.take(it)).collect();
        let numbers = index.iter().flat_map(|&index| shapes.numbers(index)).map(|it| it.target);
        let data: Vec<Block> = numbers.take(most).take_while(|block| !block.is_null()).collect();
        let own: Vec<Block> = data.iter().copied().filter(|&block| self.take(block)).collect();
        (Leak { holds: Holds::File, blocks: index.len() + own.len(), linked: index, data }, own)
    }

    fn file(&mut self, first: Block) -> Option<Leak> {
        let has_data = self.shapes.listed(first).any(|block| self.is_open(block));
        (has_data && self.is_open(first)).then(|| self.storage(first, usize::MAX).0)
    }

    fn named_slots(&self, blocks: &[Block]) -> Vec<Slot> {
        blocks.iter().flat_map(|&block| self.shapes.slots(block)).filter(Slot::is_named).collect()
    }

    /// The trees below the `directories`, which are index blocks, and below the `bare` blocks of entries.
    fn trees(&mut self, directories: &[Block], bare: &[Block]) -> Vec<Leak> {
        let shapes = self.shapes;
        if directories.is_empty() && bare.is_empty() {
            return Vec::new();
        }
        let mut blocks = bare.to_vec();
        let before = self.is_open.clone();
        directories.iter().for_each(|&first| blocks.extend(self.storage(first, usize::MAX).1));
        self.is_open = before;
        let slots = blocks.iter().flat_map(|&block| shapes.slots(block)).filter(Slot::is_named);
        let children: HashSet<Block> = slots.map(|slot| slot.first()).collect();
        let tops = directories.iter().filter(|first| !children.contains(first));
        let mut trees: Vec<Leak> = tops.filter_map(|&first| self.tree(first, true)).collect();
        trees.extend(bare.iter().filter_map(|&block| self.tree(block, false)));
        // Directories that only point to each other are still there.
        trees.extend(directories.iter().filter_map(|&first| self.tree(first, true)));
        trees
    }

    fn tree(&mut self, first: Block, has_index: bool) -> Option<Leak> {
        let (mut leak, own) = match has_index {
            true => self.is_open(first).then(|| self.storage(first, usize::MAX))?,
            false => {
                self.take(first).then(|| (Leak::unlinked(Holds::Data, vec![first]), vec![first]))?
            }
        };
        let mut pending = self.named_slots(&own);
        leak.holds = Holds::Entries(pending.len());
        while let Some(slot) = pending.pop() {
            let is_sound = self.shapes.bears_out(&slot);
            let most = if is_sound { usize::MAX } else { self.shapes.geometry.needed_by(&slot) };
            let (below, own) = self.storage(slot.first(), most);
            leak.blocks += below.blocks;
            if slot.is_directory() {
                pending.extend(self.named_slots(&own).into_iter().take(slot.size() as usize));
            }
        }
        Some(leak)
    }
}
