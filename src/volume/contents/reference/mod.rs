//! Other copies of the files: a backup, or what the image was built from.
//!
//! They may be older, and may be other files altogether. So they are evidence, and never the truth.

mod borders;
mod likeness;

use std::fmt;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use self::likeness::Index;
use super::texture::{head, tail};
use crate::base::order::Order;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::names;
use crate::volume::fs::weights::ENOUGH_BYTES;

/// Files that an image may hold too, for [`Options::reference`](crate::Options::reference).
///
/// ```
/// use fsvet::{BuildOptions, Format, Node, Options, Reference, Tree};
///
/// let text = |name: &str| Node::file(0, format!("print('{name}')\n").repeat(40));
/// let files = Tree::from_iter([("/boot.lua", text("boot")), ("/shell.lua", text("shell"))]);
/// let esromfs = Format::by_name("esromfs").unwrap();
/// let mut image = esromfs.build(&files, &BuildOptions::default())?;
///
/// // The first sector is erased, and with it the header and every name.
/// image[..512].fill(0xff);
///
/// let mut reference = Reference::default();
/// reference.add("the sources", files.clone());
/// let mut options = Options::default();
/// options.reference = Some(reference.into());
/// let (salvaged, _) = esromfs.salvage(&image, &options)?;
/// assert_eq!(salvaged.get(&"/shell.lua".into()), files.get(&"/shell.lua".into()));
/// # Ok::<(), fsvet::Error>(())
/// ```
#[derive(Default)]
pub struct Reference {
    originals: Vec<Original>,
    by_hash: HashMap<u128, usize>,
    paths: HashSet<TreePath>,
    /// The hashes of how files start and end.
    heads: HashSet<u64>,
    tails: HashSet<u64>,
    /// Made when first needed, since a healthy image never asks.
    index: OnceLock<Index>,
}

/// The contents of a file, and each place in the reference that has them.
pub(crate) struct Original {
    pub data: Vec<u8>,
    /// In order of path.
    pub places: Vec<Place>,
}

pub(crate) struct Place {
    pub source: Arc<str>,
    pub path: TreePath,
}

impl Original {
    pub fn is_at(&self, path: &TreePath) -> bool {
        self.nearest(path).path == *path
    }

    /// Its place at `path`, or else any.
    pub fn nearest(&self, path: &TreePath) -> &Place {
        let found = self.places.binary_search_by(|it| it.path.cmp(path));
        &self.places[found.unwrap_or(0)]
    }
}

impl Reference {
    /// Adds the regular files of `tree`. Reports say that they come from `source`.
    pub fn add(&mut self, source: &str, tree: Tree) {
        let source = Arc::<str>::from(source);
        self.index.take();
        // A tree takes any path, and these become those of files that are written out.
        let is_usable = |(path, node): &(TreePath, Node)| {
            node.kind == Kind::File
                && !path.is_root()
                && path.names().all(|it| names::flaw(it).is_none())
        };
        for (path, node) in tree.into_nodes().filter(is_usable) {
            let number = *self.by_hash.entry(xxh3_128(&node.data)).or_insert_with(|| {
                self.heads.insert(xxh3_64(head(&node.data, ENOUGH_BYTES)));
                self.tails.insert(tail_hash(&node.data));
                self.originals.push(Original { data: node.data, places: Vec::new() });
                self.originals.len() - 1
            });
            self.paths.insert(path.clone());
            self.originals[number].places.push(Place { source: source.clone(), path });
        }
        self.originals.iter_mut().for_each(|it| it.places.order_by(|a, b| a.path.cmp(&b.path)));
    }

    pub(crate) fn has_path(&self, path: &TreePath) -> bool {
        self.paths.contains(path)
    }

    pub(crate) fn same_as(&self, data: &[u8]) -> Option<&Original> {
        let original = &self.originals[*self.by_hash.get(&xxh3_128(data))?];
        (original.data == data).then_some(original)
    }

    pub(super) fn starts_a_file(&self, data: &[u8]) -> bool {
        self.heads.contains(&xxh3_64(head(data, ENOUGH_BYTES)))
    }

    pub(super) fn ends_a_file(&self, data: &[u8]) -> bool {
        self.tails.contains(&tail_hash(data))
    }
}

/// Blank bytes end many files, so it takes in what comes before them.
fn tail_hash(data: &[u8]) -> u64 {
    let near = tail(data, 16 * ENOUGH_BYTES);
    xxh3_64(tail(near, near.len() - written_len(near) + ENOUGH_BYTES))
}

impl fmt::Debug for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reference").field("files", &self.paths.len()).finish_non_exhaustive()
    }
}
