//! A tree as a numbered list, in the orders that a placement asks for.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{Footprint, Obstacle, Unplaceable};
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::testing::generate::{Placement, Shape};

/// The number of the root in an [`Outline`].
pub(super) const ROOT: usize = 0;

pub(super) struct Item<'a> {
    pub path: TreePath,
    pub kind: Kind,
    pub mode: usize,
    pub data: &'a [u8],
    /// The numbers of a directory's entries, in the order in which it lists them.
    pub children: Vec<usize>,
}

pub(super) struct Outline<'a> {
    pub items: Vec<Item<'a>>,
    /// The number of every item, in their order on the medium.
    pub order: Vec<usize>,
}

impl<'a> Outline<'a> {
    pub fn new(
        tree: &'a Tree,
        shape: &Shape,
        placement: &Placement,
        rng: &mut Rng,
    ) -> Result<Self, Unplaceable> {
        if tree.len() > shape.most_entries {
            return Err(Obstacle::TooManyEntries(shape.most_entries).into());
        }
        let item = |path, kind, mode: u32, data| Item {
            path,
            kind,
            mode: mode as usize,
            data,
            children: Vec::new(),
        };
        let mut items = vec![item(TreePath::root(), Kind::Directory, shape.largest_mode, &[][..])];
        for (path, node) in tree.iter() {
            check(path, node, shape)?;
            let parent = parent_of(path, &items).ok_or_else(|| Obstacle::Orphan(path.clone()))?;
            let number = items.len();
            items[parent].children.push(number);
            items.push(item(path.clone(), node.kind, node.mode, &node.data));
        }
        for item in &mut items {
            placement.entries.arrange(&mut item.children, rng);
        }
        let mut order: Vec<usize> = (1..items.len()).collect();
        placement.extents.arrange(&mut order, rng);
        order.insert(placement.root.among(order.len()), ROOT);
        Ok(Self { items, order })
    }

    /// Pairs each item's path with its footprint.
    pub fn into_footprints(self, footprints: Vec<Footprint>) -> BTreeMap<TreePath, Footprint> {
        self.items.into_iter().map(|item| item.path).zip(footprints).collect()
    }
}

fn parent_of(path: &TreePath, sorted: &[Item<'_>]) -> Option<usize> {
    let parent = path.parent()?;
    let found = sorted.binary_search_by(|item| item.path.cmp(&parent)).ok()?;
    (sorted[found].kind == Kind::Directory).then_some(found)
}

/// Refuses only what has no encoding. An illegal name that fits makes a damaged image.
fn check(path: &TreePath, node: &Node, shape: &Shape) -> Result<(), Obstacle> {
    let obstacle = match node.kind {
        Kind::Directory if !shape.directories => Obstacle::Directory,
        Kind::Link if !shape.links => Obstacle::Link,
        _ if path.name().len() > shape.longest_name => Obstacle::LongName,
        _ if node.data.len() > shape.largest_file => Obstacle::LargeFile,
        _ if node.mode > shape.largest_mode => Obstacle::LargeMode,
        _ => return Ok(()),
    };
    Err(obstacle(path.clone()))
}
