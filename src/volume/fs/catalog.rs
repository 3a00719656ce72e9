//! The names, kinds and sizes in a file system, without the contents.

use std::ops::Range;

use super::Unreadable;
use crate::base::limits::Limits;
use crate::base::tree::{Kind, Node, Tree, TreePath};

/// An entry's place in its catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EntryId(u32);

impl EntryId {
    pub const ROOT: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// The root is its own parent.
    pub parent: EntryId,
    pub kind: Kind,
    /// As in the listing.
    pub mode: u32,
    /// Bytes of contents; 0 for a directory.
    pub size: u64,
    /// 0 for the root.
    pub depth: u32,
    name_end: usize,
    children: Range<u32>,
}

/// A flat tree in which the children of each directory are neighbours and follow their parent.
#[derive(Clone, Debug)]
pub(crate) struct Catalog {
    entries: Vec<Entry>,
    names: Vec<u8>,
    /// Whether there are no directories, and a name may contain slashes.
    pub is_flat: bool,
}

impl Catalog {
    /// The entries that a new catalog has room for, so that a small one never has to grow.
    pub const FEW: usize = 15;

    /// A catalog that holds only the root.
    pub fn new() -> Self {
        Self::with_capacity(Self::FEW, 16 * Self::FEW)
    }

    /// The same, with room for `count` more entries and for `name_bytes` of their names.
    pub fn with_capacity(count: usize, name_bytes: usize) -> Self {
        let root = Entry {
            parent: EntryId::ROOT,
            kind: Kind::Directory,
            mode: 0,
            size: 0,
            depth: 0,
            name_end: 0,
            children: 0..0,
        };
        let mut entries = Vec::with_capacity(count + 1);
        entries.push(root);
        Self { entries, names: Vec::with_capacity(name_bytes), is_flat: false }
    }

    /// Adds an entry. All children of one directory must be added one after another.
    #[inline]
    pub fn push(
        &mut self,
        parent: EntryId,
        name: &[u8],
        kind: Kind,
        mode: u32,
        size: u64,
    ) -> EntryId {
        let id = self.entries.len() as u32;
        let directory = &mut self.entries[parent.index()];
        if directory.children.is_empty() {
            directory.children = id..id;
        }
        debug_assert_eq!(directory.children.end, id, "siblings must be neighbours");
        directory.children.end = id + 1;
        let depth = directory.depth + 1;
        self.names.extend_from_slice(name);
        let name_end = self.names.len();
        self.entries.push(Entry { parent, kind, mode, size, depth, name_end, children: 0..0 });
        EntryId(id)
    }

    /// The number of entries, the root included.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The entry at `index`, for walking a catalog while it grows.
    pub fn id(&self, index: usize) -> Option<EntryId> {
        (index < self.len()).then_some(EntryId(index as u32))
    }

    /// Every entry, the root first.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = EntryId> + ExactSizeIterator + use<> {
        (0..self.entries.len() as u32).map(EntryId)
    }

    pub fn children(
        &self,
        directory: EntryId,
    ) -> impl DoubleEndedIterator<Item = EntryId> + ExactSizeIterator + Clone + use<> {
        self[directory].children.clone().map(EntryId)
    }

    /// The entry and then each directory above it, without the root.
    pub fn lineage(&self, id: EntryId) -> impl Iterator<Item = EntryId> {
        std::iter::successors(Some(id), |&id| Some(self[id].parent))
            .take_while(|&id| id != EntryId::ROOT)
    }

    /// Whether `id` is `directory`, or lies below it.
    pub fn is_inside(&self, id: EntryId, directory: EntryId) -> bool {
        directory == EntryId::ROOT || self.lineage(id).any(|above| above == directory)
    }

    /// Fails if the children of `directory` lie deeper than the limit.
    pub fn check_depth(&self, directory: EntryId, limits: &Limits) -> Result<(), Unreadable> {
        let too_deep = self[directory].depth >= limits.depth && self.children(directory).len() > 0;
        if too_deep { Err(Unreadable::TooDeep(limits.depth)) } else { Ok(()) }
    }

    pub fn name(&self, id: EntryId) -> &[u8] {
        let start = id.index().checked_sub(1).map_or(0, |before| self.entries[before].name_end);
        &self.names[start..self[id].name_end]
    }

    /// The names of the children of `directory`, with nothing between them.
    pub fn joined_names(&self, directory: EntryId) -> &[u8] {
        let end_before = |id: u32| self.entries[id.saturating_sub(1) as usize].name_end;
        let children = &self[directory].children;
        &self.names[end_before(children.start)..end_before(children.end)]
    }

    pub fn path(&self, id: EntryId) -> TreePath {
        let mut names: Vec<&[u8]> = self.lineage(id).map(|id| self.name(id)).collect();
        names.push(b"");
        names.reverse();
        TreePath::new(names.join(&b'/'))
    }

    pub fn child(&self, directory: EntryId, name: &[u8]) -> Option<EntryId> {
        self.children(directory).find(|&child| self.name(child) == name)
    }

    /// The entry at `path`. Links are not followed.
    pub fn find(&self, path: &TreePath) -> Option<EntryId> {
        if self.is_flat && !path.is_root() {
            return self.child(EntryId::ROOT, &path.as_bytes()[1..]);
        }
        path.names().try_fold(EntryId::ROOT, |directory, name| self.child(directory, name))
    }

    /// Every entry with its contents. Of two entries with one path, the first stays.
    pub fn read(
        &self,
        bytes: &[u8],
        extents: impl Fn(EntryId) -> Vec<Range<usize>>,
        limits: &Limits,
    ) -> Result<Tree, Unreadable> {
        let mut budget = limits.extracted_bytes;
        let mut tree = Tree::new();
        for id in self.ids().skip(1).rev() {
            let mut data = Vec::new();
            for extent in extents(id) {
                budget = budget
                    .checked_sub(extent.len() as u64)
                    .ok_or(Unreadable::TooLarge(limits.extracted_bytes))?;
                data.extend_from_slice(&bytes[extent]);
            }
            tree.insert(self.path(id), Node { kind: self[id].kind, mode: self[id].mode, data });
        }
        Ok(tree)
    }

    pub fn count(&self, kind: Kind) -> u64 {
        self.entries[1..].iter().filter(|entry| entry.kind == kind).count() as u64
    }
}

impl std::ops::Index<EntryId> for Catalog {
    type Output = Entry;

    fn index(&self, id: EntryId) -> &Entry {
        &self.entries[id.index()]
    }
}
