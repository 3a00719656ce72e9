//! Whether an operation has room, given that drivers allocate differently.
//!
//! An operation never fits if even the tightest packing of its result is too large. It surely fits
//! if it does for the most wasteful honest driver. That one never reuses a directory slot, keeps a
//! spare block wherever the format tolerates one, and writes a whole new copy of a file before it
//! frees the old.

use super::bounds::entry_counts;
use super::operations::moved;
use crate::base::tree::{Kind, Operation, Tree, TreePath};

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

    fn most_blocks(self, size: Size) -> u64 {
        let spare_index_block = u64::from(self.numbers_per_index_block.is_some());
        let data_blocks = match size {
            Size::Bytes(bytes) => bytes / self.bytes_per_block + 1,
            Size::Slots(count) => self.slots_per_block.map_or(0, |slots| count / slots + 1),
        };
        self.with_index(data_blocks) + spare_index_block
    }
}

/// How large a wasteful driver may take a file or a directory to be.
#[derive(Clone, Copy, Debug)]
pub(super) enum Size {
    /// Of a file.
    Bytes(u64),
    /// Of a directory.
    Slots(u64),
}

/// The blocks of one path in the first image.
#[derive(Clone, Copy, Debug)]
pub(super) struct Owned {
    pub blocks: u64,
    /// Those of its index blocks that come after the first spare one.
    pub surplus: u64,
}

impl Owned {
    pub const NONE: Self = Self { blocks: 0, surplus: 0 };
}

/// The space that a wasteful driver may have set aside for one path.
#[derive(Clone, Debug)]
pub(super) struct Allocation {
    pub path: TreePath,
    pub size: Size,
    /// Until the path is written, it counts as no less than these blocks, and the surplus on top.
    pub owned: Owned,
}

impl Allocation {
    pub fn new(path: TreePath, size: Size) -> Self {
        Self { path, size, owned: Owned::NONE }
    }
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
    overlooked: u64,
    packing: Packing,
    allocations: Vec<Allocation>,
}

impl Room {
    pub(super) fn new(
        packing: Packing,
        capacity: u64,
        overlooked: u64,
        allocations: Vec<Allocation>,
    ) -> Self {
        Self { capacity, overlooked, packing, allocations }
    }

    /// Whether there is room for `operation`, which results in the tree `after`.
    pub fn fit(&self, operation: &Operation, after: &Tree) -> Fit {
        let new_copy = |path| self.packing.most_blocks(written_size(after, path));
        let new_slot = self.packing.with_index(self.packing.slots_per_block.is_some().into());
        let wanted = match operation {
            Operation::Remove { .. } => 0,
            Operation::Move { .. } => new_slot,
            Operation::Append { path, .. } | Operation::Truncate { path, .. } => new_copy(path),
            Operation::Put { path, .. } | Operation::Mkdir { path, .. } => {
                new_copy(path) + new_slot
            }
        };
        let most_blocks = |Allocation { size, owned, .. }: &Allocation| {
            self.packing.most_blocks(*size).max(owned.blocks) + owned.surplus
        };
        let held: u64 = self.allocations.iter().map(most_blocks).sum();
        if self.packing.blocks_needed(after) > self.capacity {
            Fit::Never
        } else if wanted == 0 || held + wanted + self.overlooked <= self.capacity {
            Fit::Surely
        } else {
            Fit::Maybe
        }
    }

    /// Notes that `operation` was carried out and resulted in the tree `after`.
    pub fn record(&mut self, operation: &Operation, after: &Tree) {
        match operation {
            Operation::Remove { path } => self.allocations.retain(|it| it.path != *path),
            Operation::Move { from, to } => {
                for Allocation { path, .. } in &mut self.allocations {
                    // A file `/a/b` stays when a file `/a` moves.
                    if let Some(new_path) = moved(path, from, to)
                        && after.get(path).is_none()
                    {
                        *path = new_path;
                    }
                }
                self.take_slot(to);
            }
            Operation::Put { path, .. }
            | Operation::Append { path, .. }
            | Operation::Truncate { path, .. }
            | Operation::Mkdir { path, .. } => self.store(path, written_size(after, path)),
        }
    }

    fn find(&mut self, path: &TreePath) -> Option<&mut Allocation> {
        self.allocations.iter_mut().find(|allocation| allocation.path == *path)
    }

    fn store(&mut self, path: &TreePath, size: Size) {
        let keeps_blocks = self.packing.files_keep_blocks;
        let Some(allocation) = self.find(path) else {
            self.allocations.push(Allocation::new(path.clone(), size));
            return self.take_slot(path);
        };
        allocation.owned = Owned::NONE;
        allocation.size = match (allocation.size, size) {
            (Size::Bytes(old), Size::Bytes(new)) if keeps_blocks => Size::Bytes(old.max(new)),
            _ => size,
        };
    }

    fn take_slot(&mut self, path: &TreePath) {
        let directory = path.parent().and_then(|parent| self.find(&parent));
        if let Some(Allocation { size: Size::Slots(count), .. }) = directory {
            *count += 1;
        }
    }
}

/// The size of `path` when it has just been written.
fn written_size(tree: &Tree, path: &TreePath) -> Size {
    match tree.get(path) {
        Some(node) if node.kind != Kind::Directory => Size::Bytes(node.data.len() as u64),
        _ => Size::Slots(0),
    }
}
