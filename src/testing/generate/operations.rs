//! Sequences of operations for a driver.

use std::collections::BTreeMap;

use arbitrary::Unstructured;

use super::trees::DEEPEST;
use super::{Draw, Shape, contents, names};
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};

/// How long and how heavy a sequence of operations is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Workload {
    pub steps: usize,
    /// The most bytes that one operation adds to a file.
    pub largest_write: usize,
    /// Whether files mostly grow in the first two thirds, so as to fill a small disk, and mostly
    /// go in the last.
    pub fills: bool,
}

/// What the next operation is meant to do.
#[derive(Clone, Copy)]
enum Intent {
    Create,
    Replace,
    Append,
    Truncate,
    Mkdir,
    Remove,
    Move,
    Fail,
}

pub(super) fn draw(
    u: &mut Unstructured<'_>,
    start: &Tree,
    shape: &Shape,
    workload: &Workload,
) -> Vec<Operation> {
    use Intent::*;
    let size = |node: &Node| (node.kind != Kind::Directory).then_some(node.data.len());
    let sizes = start.iter().map(|(path, node)| (path.clone(), size(node))).collect();
    let mut planner = Planner { u, shape, largest_write: workload.largest_write, sizes };
    let mut operations = Vec::new();
    while operations.len() < workload.steps && !planner.u.is_empty() {
        let intents = match (workload.fills, operations.len() * 3 < workload.steps * 2) {
            (true, true) => [
                Create, Create, Create, Create, Append, Append, Append, Mkdir, Replace, Truncate,
                Move, Remove,
            ],
            (true, false) => [
                Remove, Remove, Remove, Remove, Truncate, Truncate, Create, Create, Append,
                Replace, Move, Fail,
            ],
            (false, _) => [
                Create, Create, Replace, Append, Append, Truncate, Truncate, Mkdir, Remove, Move,
                Fail, Fail,
            ],
        };
        let intent = planner.u.one_of(intents);
        let operation = planner.plan(intent).or_else(|| planner.plan(Create));
        operations.push(operation.unwrap_or_else(|| planner.one_file_too_many()));
    }
    operations
}

struct Planner<'a, 'bytes> {
    u: &'a mut Unstructured<'bytes>,
    shape: &'a Shape,
    largest_write: usize,
    /// What exists if there was room for everything so far. A directory has no size.
    sizes: BTreeMap<TreePath, Option<usize>>,
}

impl Planner<'_, '_> {
    /// `None` if the tree offers nothing to carry out `intent` on.
    fn plan(&mut self, intent: Intent) -> Option<Operation> {
        let has_room = self.sizes.len() < self.shape.most_entries;
        match intent {
            Intent::Create => self.unused_path().filter(|_| has_room).map(|path| self.put(path)),
            Intent::Replace => self.file().map(|(path, _)| self.put(path)),
            Intent::Append => self.append(),
            Intent::Truncate => self.truncate(),
            Intent::Mkdir => self.mkdir(),
            Intent::Remove => self.remove(),
            Intent::Move => self.rename(),
            Intent::Fail => self.failure(),
        }
    }

    fn put(&mut self, path: TreePath) -> Operation {
        let size = contents::size(self.u, self.shape, self.largest_write);
        self.sizes.insert(path.clone(), Some(size));
        Operation::Put { mode: self.mode(), path, data: contents::draw(self.u, size) }
    }

    fn append(&mut self) -> Option<Operation> {
        let (path, size) = self.file()?;
        let most = self.largest_write.min(self.shape.largest_file.saturating_sub(size));
        let to_border = self.shape.block - size % self.shape.block;
        let any = contents::size(self.u, self.shape, most);
        let added = self.u.one_of([any, any, to_border, to_border + 1]).min(most);
        self.sizes.insert(path.clone(), Some(size + added));
        Some(Operation::Append { path, data: contents::draw(self.u, added) })
    }

    fn truncate(&mut self) -> Option<Operation> {
        let (path, old) = self.file()?;
        let any = contents::size(self.u, self.shape, old + self.largest_write);
        let size = self.u.one_of([any, any, any, old / 2, old]);
        self.sizes.insert(path.clone(), Some(size));
        Some(Operation::Truncate { path, size: size as u64 })
    }

    fn mkdir(&mut self) -> Option<Operation> {
        let path = self.unused_path().filter(|_| self.shape.directories)?;
        self.sizes.insert(path.clone(), None);
        Some(Operation::Mkdir { mode: self.mode(), path })
    }

    fn remove(&mut self) -> Option<Operation> {
        let path = self.existing(|planner, path| !planner.holds_anything(path))?;
        self.sizes.remove(&path);
        Some(Operation::Remove { path })
    }

    fn rename(&mut self) -> Option<Operation> {
        let from = self.existing(|_, _| true)?;
        let to = self.unused_path().filter(|to| !to.is_below(&from))?;
        let moved = self.sizes.extract_if(.., |path, _| *path == from || path.is_below(&from));
        for (path, size) in moved.collect::<Vec<_>>() {
            let rest = &path.as_bytes()[from.as_bytes().len()..];
            self.sizes.insert(TreePath::new([to.as_bytes(), rest].concat()), size);
        }
        Some(Operation::Move { from, to })
    }

    /// An operation that fails however much room there is.
    fn failure(&mut self) -> Option<Operation> {
        let (mode, data) = (self.mode(), b"lost".to_vec());
        let too_large = self.shape.largest_file + 1;
        Some(match self.u.within(0..=16) {
            0 | 1 => Operation::Put { mode, path: self.impossible_path()?, data },
            2 | 3 => Operation::Put { mode, path: self.directory(), data },
            4 => Operation::Append { path: self.not_a_file()?, data },
            5 => Operation::Truncate { path: self.not_a_file()?, size: 1 },
            6 => Operation::Truncate { path: self.file()?.0, size: too_large as u64 },
            7 => {
                let (path, size) = self.file()?;
                let excess = too_large.saturating_sub(size);
                let affordable = excess <= 4 * self.largest_write;
                Operation::Append { path, data: affordable.then(|| vec![b'x'; excess])? }
            }
            8 => Operation::Mkdir { mode, path: self.existing(|_, _| true)? },
            9 if self.shape.directories => Operation::Mkdir { mode, path: self.impossible_path()? },
            9 => Operation::Mkdir { mode, path: self.unused_path()? },
            10 => Operation::Remove { path: self.unused_path()? },
            11 => {
                let full = self.existing(Self::holds_anything);
                Operation::Remove { path: full.unwrap_or_else(TreePath::root) }
            }
            12 => Operation::Remove { path: TreePath::root() },
            _ => return self.failing_move(),
        })
    }

    fn failing_move(&mut self) -> Option<Operation> {
        let (from, to) = match self.u.within(0..=3) {
            0 => (self.unused_path()?, self.unused_path()?),
            1 => (self.existing(|_, _| true)?, self.existing(|_, _| true)?),
            2 => (self.existing(|_, _| true)?, self.impossible_path()?),
            _ => {
                let inner = self.existing(|planner, path| planner.sizes[path].is_none())?;
                let outer = inner.parent().filter(|parent| !parent.is_root());
                (outer.unwrap_or_else(|| inner.clone()), inner.join(b"inside"))
            }
        };
        Some(Operation::Move { from, to })
    }

    /// For when nothing else can be planned: the table is full, or the drawn name was taken.
    fn one_file_too_many(&mut self) -> Operation {
        let path = TreePath::from("/extra");
        if self.sizes.len() < self.shape.most_entries || self.sizes.contains_key(&path) {
            return self.put(path);
        }
        Operation::Put { mode: self.mode(), path, data: Vec::new() }
    }

    fn mode(&mut self) -> u32 {
        contents::mode(self.u, self.shape)
    }

    fn existing(&mut self, suits: impl Fn(&Self, &TreePath) -> bool) -> Option<TreePath> {
        let paths: Vec<&TreePath> = self.sizes.keys().filter(|path| suits(self, path)).collect();
        self.u.pick(&paths).map(|&path| path.clone())
    }

    fn holds_anything(&self, directory: &TreePath) -> bool {
        let next = self.sizes.range(directory.join(b"")..).next();
        next.is_some_and(|(path, _)| path.is_below(directory))
    }

    fn file(&mut self) -> Option<(TreePath, usize)> {
        let path = self.existing(|planner, path| planner.sizes[path].is_some())?;
        let size = self.sizes[&path]?;
        Some((path, size))
    }

    fn directory(&mut self) -> TreePath {
        let shallow = |planner: &Self, path: &TreePath| {
            planner.sizes[path].is_none() && path.names().count() < DEEPEST
        };
        let chosen = if self.u.one_in(3) { None } else { self.existing(shallow) };
        chosen.unwrap_or_else(TreePath::root)
    }

    fn not_a_file(&mut self) -> Option<TreePath> {
        if self.u.one_in(2) { Some(self.directory()) } else { self.unused_path() }
    }

    /// A legal path that names nothing yet, in a directory that exists.
    fn unused_path(&mut self) -> Option<TreePath> {
        let neighbour = self.existing(|_, _| true).unwrap_or_else(TreePath::root);
        let name = names::draw(self.u, self.shape, usize::MAX, neighbour.name());
        Some(self.directory().join(&name)).filter(|path| !self.sizes.contains_key(path))
    }

    /// A path that has no directory to be in, or a name that is too long.
    fn impossible_path(&mut self) -> Option<TreePath> {
        Some(match self.u.within(0..=2) {
            0 => self.unused_path()?.join(b"orphan"),
            1 => self.file()?.0.join(b"below-a-file"),
            _ => self.directory().join(&names::letters(self.shape.longest_name + 1, self.u.seed())),
        })
    }
}
