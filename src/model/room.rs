//! Whether an operation has room, given that drivers allocate differently.
//!
//! An operation never fits if even the tightest packing of its result is too large. It surely fits
//! if it does for the most wasteful honest driver. That one never reuses a directory slot, keeps a
//! spare block wherever the format tolerates one, and writes a whole new copy of a file before it
//! frees the old.

use std::collections::BTreeMap;

use super::bounds::entry_counts;
use super::operations::moved;
use crate::tree::{Kind, Operation, Tree, TreePath};

/// Whether an operation that is otherwise legal has room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fit {
    /// Every driver must succeed.
    Surely,
    /// Either reply is right.
    Maybe,
    /// Every driver must fail.
    Never,
}

/// How a format turns files and directories into blocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Packing {
    pub bytes_per_block: u64,
    /// `None` if entries lie in a table of their own and take no blocks.
    pub slots_per_block: Option<u64>,
    /// `None` if the format has no index blocks.
    pub numbers_per_index_block: Option<u64>,
    /// Whether a file may keep the blocks of its greatest size after it shrinks.
    pub files_keep_blocks: bool,
}

impl Packing {
    pub fn blocks_needed(self, tree: &Tree) -> u64 {
        let sizes = tree.iter().map(|(_, node)| node.data.len() as u64);
        let files: u64 =
            sizes.map(|size| self.with_index(size.div_ceil(self.bytes_per_block))).sum();
        let directories = self.slots_per_block.map_or(0, |slots| {
            entry_counts(tree).values().map(|count| self.with_index(count.div_ceil(slots))).sum()
        });
        files + directories
    }

    /// `data_blocks`, and the index blocks that are enough to list them.
    fn with_index(self, data_blocks: u64) -> u64 {
        data_blocks
            + self.numbers_per_index_block.map_or(0, |numbers| data_blocks.div_ceil(numbers))
    }

    fn most_blocks(self, holding: Holding) -> u64 {
        let spare_index_block = u64::from(self.numbers_per_index_block.is_some());
        let data_blocks = match holding {
            Holding::Bytes(size) => size / self.bytes_per_block + 1,
            Holding::Slots(count) => self.slots_per_block.map_or(0, |slots| count / slots + 1),
        };
        self.with_index(data_blocks) + spare_index_block
    }
}

/// The space that a wasteful driver may have set aside for one path.
#[derive(Clone, Copy, Debug)]
pub(super) enum Holding {
    /// For a file.
    Bytes(u64),
    /// For a directory.
    Slots(u64),
}

/// The blocks of one path in the first image.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Owned {
    pub blocks: u64,
    /// Those of its index blocks that come after the first spare one.
    pub surplus: u64,
}

/// The space in one image, followed through a sequence of operations.
///
/// Ask [`Room::fit`] about each operation that the model can apply, and [`Room::record`] those
/// that the driver carried out.
#[derive(Clone, Debug)]
pub(crate) struct Room {
    /// The blocks that files and directories may take, those in use included.
    pub capacity: u64,
    /// How many of them an honest driver might never look at.
    obscure: u64,
    packing: Packing,
    holdings: BTreeMap<TreePath, Holding>,
    /// A path is here for as long as it may keep all that it owned.
    owned: BTreeMap<TreePath, Owned>,
}

impl Room {
    pub(super) fn new(
        packing: Packing,
        capacity: u64,
        obscure: u64,
        holdings: BTreeMap<TreePath, Holding>,
    ) -> Self {
        Self { capacity, obscure, packing, holdings, owned: BTreeMap::new() }
    }

    /// Lets each path count as no less than the blocks that it has `owned`, and its surplus on top.
    pub(super) fn owning(self, owned: BTreeMap<TreePath, Owned>) -> Self {
        Self { owned, ..self }
    }

    /// Whether there is room for `operation`, which results in the tree `after`.
    pub fn fit(&self, operation: &Operation, after: &Tree) -> Fit {
        let new_copy = |path| self.packing.most_blocks(fresh_holding(after, path));
        let new_slot = self.packing.with_index(self.packing.slots_per_block.is_some().into());
        let wanted = match operation {
            Operation::Remove { .. } => 0,
            Operation::Move { .. } => new_slot,
            Operation::Append { path, .. } | Operation::Truncate { path, .. } => new_copy(path),
            Operation::Put { path, .. } | Operation::Mkdir { path, .. } => {
                new_copy(path) + new_slot
            }
        };
        let most_blocks = |(path, &holding)| {
            let owned = self.owned.get(path).copied().unwrap_or_default();
            self.packing.most_blocks(holding).max(owned.blocks) + owned.surplus
        };
        let held: u64 = self.holdings.iter().map(most_blocks).sum();
        if self.packing.blocks_needed(after) > self.capacity {
            Fit::Never
        } else if wanted == 0 || held + wanted + self.obscure <= self.capacity {
            Fit::Surely
        } else {
            Fit::Maybe
        }
    }

    /// Notes that `operation` was carried out and resulted in the tree `after`.
    pub fn record(&mut self, operation: &Operation, after: &Tree) {
        match operation {
            Operation::Remove { path } => {
                self.holdings.remove(path);
                self.owned.remove(path);
            }
            Operation::Move { from, to } => {
                move_keys(&mut self.holdings, from, to);
                move_keys(&mut self.owned, from, to);
                self.take_slot(to);
            }
            Operation::Put { path, .. }
            | Operation::Append { path, .. }
            | Operation::Truncate { path, .. }
            | Operation::Mkdir { path, .. } => self.store(path, fresh_holding(after, path)),
        }
    }

    fn store(&mut self, path: &TreePath, fresh: Holding) {
        let holding = match (self.holdings.get(path), fresh) {
            (Some(&Holding::Bytes(old)), Holding::Bytes(new)) if self.packing.files_keep_blocks => {
                Holding::Bytes(old.max(new))
            }
            _ => fresh,
        };
        self.owned.remove(path);
        if self.holdings.insert(path.clone(), holding).is_none() {
            self.take_slot(path);
        }
    }

    fn take_slot(&mut self, path: &TreePath) {
        let directory = path.parent().and_then(|parent| self.holdings.get_mut(&parent));
        if let Some(Holding::Slots(count)) = directory {
            *count += 1;
        }
    }
}

fn move_keys<T>(map: &mut BTreeMap<TreePath, T>, from: &TreePath, to: &TreePath) {
    *map = std::mem::take(map)
        .into_iter()
        .map(|(path, value)| (moved(&path, from, to).unwrap_or(path), value))
        .collect();
}

/// What `path` holds when it has just been written.
fn fresh_holding(tree: &Tree, path: &TreePath) -> Holding {
    match tree.get(path) {
        Some(node) if node.kind != Kind::Directory => Holding::Bytes(node.data.len() as u64),
        _ => Holding::Slots(0),
    }
}
