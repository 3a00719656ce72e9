//! Trees that a format can hold, biased to its boundaries.

use arbitrary::Unstructured;

use super::{Budget, Draw, Shape, contents, names};
use crate::base::tree::{Node, Tree, TreePath};

/// Keeps a path of the longest names well inside what a host directory allows.
pub(super) const DEEPEST: usize = 8;

/// Keeps a chain of links well inside what any resolver follows.
const MOST_LINKS: usize = 6;

pub(super) fn draw(u: &mut Unstructured<'_>, shape: &Shape, budget: &Budget) -> Tree {
    let mut wanted = u.within(budget.entries.clone());
    if wanted > shape.most_entries {
        wanted = shape.most_entries - u.one_of([0, 0, 1, 2, 4]).min(shape.most_entries);
    }
    let mut grower = Grower {
        shape,
        budget,
        wanted,
        tree: Tree::new(),
        paths: Vec::new(),
        directories: vec![TreePath::root()],
        links: 0,
        bytes_left: budget.bytes,
    };
    while grower.tree.len() < wanted {
        grower.grow(u);
    }
    grower.tree
}

struct Grower<'a> {
    shape: &'a Shape,
    budget: &'a Budget,
    wanted: usize,
    tree: Tree,
    /// In order of creation.
    paths: Vec<TreePath>,
    /// Those that may hold more.
    directories: Vec<TreePath>,
    links: usize,
    bytes_left: usize,
}

impl Grower<'_> {
    fn grow(&mut self, u: &mut Unstructured<'_>) {
        let parent = if u.one_in(3) { self.directories.last() } else { u.pick(&self.directories) };
        let parent = parent.cloned().unwrap_or_else(TreePath::root);
        match u.within(0..=15) {
            9..=12 if self.shape.directories => self.add_directory(u, &parent),
            13 | 14 if self.shape.links && self.links < MOST_LINKS => self.add_link(u, &parent),
            15 => self.fill_block(u, &parent),
            _ => self.add_file(u, &parent),
        }
    }

    fn add(&mut self, u: &mut Unstructured<'_>, parent: &TreePath, node: Node) -> TreePath {
        let neighbour = self.paths.last().map_or(&b""[..], TreePath::name);
        let mut path =
            parent.join(&names::draw(u, self.shape, self.budget.longest_name, neighbour));
        let mut number = self.tree.len();
        while self.tree.get(&path).is_some() {
            path = parent.join(format!("f{number}").as_bytes());
            number += 1;
        }
        self.tree.insert(path.clone(), node);
        self.paths.push(path.clone());
        path
    }

    fn add_file(&mut self, u: &mut Unstructured<'_>, parent: &TreePath) {
        let twin = if u.one_in(10) { u.pick(&self.paths) } else { None };
        let data = match twin.and_then(|path| self.tree.get(path)) {
            Some(twin) if twin.data.len() <= self.bytes_left => twin.data.clone(),
            _ => {
                let size = contents::size(u, self.shape, self.bytes_left * 3 / 4);
                contents::draw(u, size)
            }
        };
        self.bytes_left -= data.len();
        let file = Node::file(contents::mode(u, self.shape), data);
        self.add(u, parent, file);
    }

    fn add_directory(&mut self, u: &mut Unstructured<'_>, parent: &TreePath) {
        let directory = Node::directory(contents::mode(u, self.shape));
        let path = self.add(u, parent, directory);
        if path.names().count() < DEEPEST {
            self.directories.push(path);
        }
    }

    /// A link names something older than itself, so it neither dangles nor loops.
    fn add_link(&mut self, u: &mut Unstructured<'_>, parent: &TreePath) {
        let Some(target) = u.pick(&self.paths) else { return self.add_file(u, parent) };
        let spelled = if u.one_in(2) { relative(parent, target) } else { target.as_bytes().into() };
        let link = Node::link(contents::mode(u, self.shape), spelled);
        self.links += 1;
        self.add(u, parent, link);
    }

    /// Adds files until the last block of `directory` is just full, or one over.
    fn fill_block(&mut self, u: &mut Unstructured<'_>, directory: &TreePath) {
        let per_block = self.shape.entries_per_block.unwrap_or(1);
        let held = self.paths.iter().filter(|path| path.parent().as_ref() == Some(directory));
        let missing = per_block - held.count() % per_block + u.within(0..=1);
        let affordable = self.tree.len() + missing <= self.wanted;
        for _ in 0..if affordable { missing } else { 1 } {
            self.add_file(u, directory);
        }
    }
}

/// The way from the directory `from` to `target`.
fn relative(from: &TreePath, target: &TreePath) -> Vec<u8> {
    let holder = target.parent().unwrap_or_else(TreePath::root);
    let shared = from.names().zip(holder.names()).take_while(|(a, b)| a == b).count();
    let up = from.names().skip(shared).map(|_| &b".."[..]);
    up.chain(target.names().skip(shared)).collect::<Vec<_>>().join(&b'/')
}
