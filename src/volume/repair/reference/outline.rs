//! A tree of names in which entries can be moved.

use foldhash::HashMap;

use crate::base::tree::{Kind, Operation, TreePath};
use crate::volume::fs::{Catalog, EntryId};

/// The place of a node. Those of the catalog come first, each at the index of its entry.
type NodeId = usize;

struct Node {
    name: Vec<u8>,
    /// `None` for the root, and once it is removed.
    parent: Option<NodeId>,
    is_directory: bool,
    children: usize,
}

pub(in super::super) struct Outline {
    nodes: Vec<Node>,
    by_name: HashMap<(NodeId, Vec<u8>), NodeId>,
    /// The mode of new directories.
    mode: u32,
    /// What it takes to do the same to an image.
    pub operations: Vec<Operation>,
}

impl Outline {
    pub fn of(catalog: &Catalog, mode: u32) -> Self {
        let mut outline =
            Self { nodes: Vec::new(), by_name: HashMap::default(), mode, operations: Vec::new() };
        for id in catalog.ids() {
            let parent = (id != EntryId::ROOT).then(|| catalog[id].parent.index());
            outline.push(parent, catalog.name(id), catalog[id].kind == Kind::Directory);
        }
        outline
    }

    fn push(&mut self, parent: Option<NodeId>, name: &[u8], is_directory: bool) -> NodeId {
        self.nodes.push(Node { name: Vec::new(), parent: None, is_directory, children: 0 });
        let id = self.nodes.len() - 1;
        parent.inspect(|&parent| self.attach(id, parent, name));
        id
    }

    fn attach(&mut self, id: NodeId, parent: NodeId, name: &[u8]) {
        (self.nodes[id].parent, self.nodes[id].name) = (Some(parent), name.to_vec());
        self.nodes[parent].children += 1;
        self.by_name.entry((parent, name.to_vec())).or_insert(id);
    }

    fn detach(&mut self, id: NodeId) -> Option<NodeId> {
        let parent = self.nodes[id].parent.take()?;
        self.nodes[parent].children -= 1;
        self.by_name.remove(&(parent, self.nodes[id].name.clone()));
        Some(parent)
    }

    fn path(&self, id: NodeId) -> TreePath {
        let lineage = std::iter::successors(Some(id), |&id| self.nodes[id].parent);
        let mut names = Vec::from_iter(lineage.map(|id| &self.nodes[id].name[..]));
        names.reverse();
        TreePath::new(names.join(&b'/'))
    }

    fn child(&self, parent: NodeId, name: &[u8]) -> Option<NodeId> {
        self.by_name.get(&(parent, name.to_vec())).copied()
    }

    /// The directory `path`, and whether it exists. Where a file is in the way, the name gets a `~`: that
    /// may be what damage made of the directory's entry, but it may also be right.
    pub fn directory(&self, path: &TreePath) -> (TreePath, bool) {
        let (mut free, mut node) = (TreePath::root(), Some(0));
        for mut name in path.names().map(<[u8]>::to_vec) {
            let child = |name: &[u8]| self.child(node?, name);
            while child(&name).is_some_and(|it| !self.nodes[it].is_directory) {
                name.push(b'~');
            }
            (free, node) = (free.join(&name), child(&name));
        }
        (free, node.is_some())
    }

    /// Moves `entry` to `to` unless something is in the way, and removes the directories that this
    /// leaves empty.
    pub fn relocate(&mut self, entry: EntryId, to: &TreePath) -> Option<()> {
        let (id, names, mut parent) = (entry.index(), Vec::from_iter(to.names()), 0);
        let (name, directories) = names.split_last()?;
        for &name in directories {
            parent = match self.child(parent, name) {
                Some(found) => Some(found).filter(|&it| it != id && self.nodes[it].is_directory)?,
                None => {
                    let new = self.push(Some(parent), name, true);
                    self.operations
                        .push(Operation::Mkdir { mode: self.mode, path: self.path(new) });
                    new
                }
            };
        }
        self.child(parent, name).is_none().then_some(())?;
        self.operations.push(Operation::Move { from: self.path(id), to: to.clone() });
        let mut left = self.detach(id);
        self.attach(id, parent, name);
        while let Some(empty) = left.filter(|&it| it > 0 && self.nodes[it].children == 0) {
            self.operations.push(Operation::Remove { path: self.path(empty) });
            left = self.detach(empty);
        }
        Some(())
    }

    /// The directories that it has removed.
    pub fn emptied(&self) -> impl Iterator<Item = &TreePath> {
        self.operations.iter().filter_map(|it| match it {
            Operation::Remove { path } => Some(path),
            _ => None,
        })
    }

    /// The tree as it is now, and for each of its entries the one of the `old` catalog, if it is not new.
    pub fn catalog(&self, old: &Catalog) -> (Catalog, Vec<Option<EntryId>>) {
        let mut children = vec![Vec::new(); self.nodes.len()];
        for (id, node) in self.nodes.iter().enumerate() {
            node.parent.inspect(|&parent| children[parent].push(id));
        }
        let (mut catalog, mut order, mut next) = (Catalog::new(), vec![0], 0);
        while let Some(directory) = catalog.id(next) {
            for &id in &children[order[next]] {
                let of_old = old.id(id).map(|id| (old[id].kind, old[id].mode, old[id].size));
                let (kind, mode, size) = of_old.unwrap_or((Kind::Directory, self.mode, 0));
                catalog.push(directory, &self.nodes[id].name, kind, mode, size);
                order.push(id);
            }
            next += 1;
        }
        (catalog, order.into_iter().map(|id| old.id(id)).collect())
    }
}
