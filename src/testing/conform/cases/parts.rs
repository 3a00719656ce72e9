//! The pieces that the tree of a case is put together from.

use xxhash_rust::xxh3::xxh3_64;

use super::Run;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::testing::conform::case::LONGEST_UNDISPUTED_NAME;
use crate::testing::generate::{Budget, Shape, Texture, with_seed};

type Grow = dyn Fn(&mut Tree, &Run) + Send + Sync;

/// Some files, directories or links, not yet made. Missing parents are made with them.
pub(super) struct Part {
    /// Roughly the bytes that they take, where that can be many.
    pub weight: usize,
    grow: Box<Grow>,
}

impl Part {
    pub fn new(weight: usize, grow: impl Fn(&mut Tree, &Run) + Send + Sync + 'static) -> Self {
        Self { weight, grow: Box::new(grow) }
    }

    pub fn add_to(&self, tree: &mut Tree, run: &Run) {
        (self.grow)(tree, run);
    }
}

/// Contents that differ from those of any other `key` or size, and need no escaping in a listing.
pub(super) fn letters(key: &[u8], size: usize) -> Vec<u8> {
    Texture::Letters.bytes(size, xxh3_64(key) ^ size as u64)
}

/// A name of `length` bytes whose end shows where it was cut.
pub(super) fn long_name(length: usize) -> String {
    ('a'..='z').chain('0'..='9').cycle().take(length).collect()
}

/// The mode that the format's users would expect.
fn usual_mode(shape: &Shape, kind: Kind) -> u32 {
    match (shape.largest_mode, kind) {
        (1, _) => 0,
        (7, Kind::Directory) => 7,
        (7, _) => 3,
        _ => 0o644,
    }
}

pub(super) fn insert(tree: &mut Tree, run: &Run, path: TreePath, kind: Kind, data: Vec<u8>) {
    let missing = |parent: &TreePath| !parent.is_root() && tree.get(parent).is_none();
    let parents = std::iter::successors(path.parent(), TreePath::parent).take_while(missing);
    for parent in parents.collect::<Vec<_>>() {
        tree.insert(parent, Node::directory(usual_mode(&run.shape, Kind::Directory)));
    }
    tree.insert(path, Node { kind, mode: usual_mode(&run.shape, kind), data });
}

fn node(path: impl AsRef<[u8]>, kind: Kind, data: Vec<u8>) -> Part {
    let path = TreePath::new(path.as_ref());
    Part::new(data.len(), move |tree, run| insert(tree, run, path.clone(), kind, data.clone()))
}

/// A file of `size` letters.
pub(super) fn file(path: impl AsRef<[u8]>, size: usize) -> Part {
    let path = TreePath::new(path.as_ref());
    Part::new(size, move |tree, run| {
        insert(tree, run, path.clone(), Kind::File, letters(path.as_bytes(), size));
    })
}

pub(super) fn file_of(path: impl AsRef<[u8]>, data: impl Into<Vec<u8>>) -> Part {
    node(path, Kind::File, data.into())
}

pub(super) fn directory(path: impl AsRef<[u8]>) -> Part {
    node(path, Kind::Directory, Vec::new())
}

pub(super) fn link(path: impl AsRef<[u8]>, target: impl Into<Vec<u8>>) -> Part {
    node(path, Kind::Link, target.into())
}

/// `path` with `mode`, and a few bytes if it is a file. A link leads to `/target`.
pub(super) fn with_mode(path: String, kind: Kind, mode: u32) -> Part {
    let data: &[u8] = match kind {
        Kind::File => b"data",
        Kind::Link => b"/target",
        Kind::Directory => b"",
    };
    Part::new(0, move |tree, _| {
        tree.insert(&*path, Node { kind, mode, data: data.to_vec() });
    })
}

/// `count` files named `0`, `1`, ... in `directory`, which is empty for the root. Past the first
/// twenty only the last has contents, to keep the image small.
pub(super) fn crowd(directory: &'static str, count: usize) -> Part {
    Part::new(count * 32, move |tree, run| {
        for index in 0..count {
            let path = TreePath::new(format!("{directory}/{index}"));
            let size = if index < 20 || index + 1 == count { 3 + index % 5 } else { 0 };
            insert(tree, run, path.clone(), Kind::File, letters(path.as_bytes(), size));
        }
    })
}

/// `depth` directories called `name`, one inside the other, and a file in the last.
pub(super) fn nest(depth: usize, name: &str) -> Part {
    let leaf = file(format!("/{name}").repeat(depth) + "/leaf", 4);
    Part { weight: depth * depth * (name.len() + 1), ..leaf }
}

/// A little of all that the format has. Edits of the bytes rely on these paths:
///
/// - `/first` (three blocks, or the largest file), `/second` (two), `/small` (one), `/empty`
/// - with directories: `/dir/inner`, `/dir/sub/deep` and the empty `/vacant`
/// - with links: `/link`
pub(super) fn usual() -> Part {
    Part::new(0, |tree, run| {
        let Shape { block, largest_file, directories, links, .. } = run.shape;
        let mut parts = vec![
            file("/first", (2 * block + 10).min(largest_file)),
            file("/second", block + 5),
            file("/small", 10),
            file("/empty", 0),
        ];
        if directories {
            parts.extend([file("/dir/inner", 20), file("/dir/sub/deep", 7), directory("/vacant")]);
        }
        parts.extend(links.then(|| link("/link", "first")));
        parts.iter().for_each(|part| part.add_to(tree, run));
    })
}

/// The generator's tree for `seed`.
pub(super) fn drawn(seed: u64, budget: Budget) -> Part {
    let budget = Budget { longest_name: LONGEST_UNDISPUTED_NAME, ..budget };
    Part::new(budget.bytes, move |tree, run| {
        *tree = with_seed(seed, |u| run.generator.tree(u, &run.dialect, &budget));
    })
}
