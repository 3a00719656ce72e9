//! The entries found so far in an image, and the rules on names that all formats share.
//!
//! Names and contents stay in the image. Most attempts to decode end in an error or lose to another
//! dialect, so paths are put together and contents copied only for the one that is kept.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use foldhash::fast::FixedState;

use super::bounds::illegal_name;
use super::flaw::message;
use super::{Basis, Flaw};
use crate::base::tree::{Kind, Node, Tree, TreePath};

/// How many entries there is room for from the start. Few images have more.
const USUAL_ENTRIES: usize = 14;

/// An entry, or the root.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct EntryId(usize);

impl EntryId {
    pub const ROOT: Self = Self(usize::MAX);
}

struct Entry<'a> {
    parent: EntryId,
    name: Cow<'a, [u8]>,
    path_length: usize,
    kind: Kind,
    mode: u32,
    /// Which of all the pieces make up its contents.
    pieces: Range<usize>,
}

pub(super) struct Entries<'a> {
    entries: Vec<Entry<'a>>,
    /// The hasher is fixed so that a fuzzer sees the same coverage for the same image.
    by_name: HashMap<(EntryId, Cow<'a, [u8]>), EntryId, FixedState>,
    pieces: Vec<&'a [u8]>,
    /// Shared contents and deep nesting let a small image describe a huge tree.
    bytes_left: usize,
    pub names_may_have_slashes: bool,
}

impl<'a> Entries<'a> {
    pub fn for_image(image: &[u8]) -> Self {
        Self {
            entries: Vec::new(),
            by_name: HashMap::default(),
            pieces: Vec::new(),
            bytes_left: image.len().saturating_mul(16).max(64 << 20),
            names_may_have_slashes: false,
        }
    }

    /// Adds an entry whose name is stored at `offset`. [`Self::fill`] gives it the rest.
    pub fn add(
        &mut self,
        parent: EntryId,
        name: Cow<'a, [u8]>,
        offset: usize,
    ) -> Result<EntryId, Flaw> {
        if let Some(reason) = illegal_name(&name, self.names_may_have_slashes) {
            let parent = self.path(parent);
            return Err(Flaw::ruling(offset, message!("in directory {parent}, {reason}")));
        }
        if self.entries.is_empty() {
            self.entries.reserve(USUAL_ENTRIES);
            self.by_name.reserve(USUAL_ENTRIES);
            self.pieces.reserve(USUAL_ENTRIES);
        }
        let id = EntryId(self.entries.len());
        if let Some(first) = self.by_name.insert((parent, name.clone()), id) {
            let path = self.path(first);
            return Err(Flaw::ruling(offset, message!("a second entry is named {path}")));
        }
        let path_length = self.entry(parent).map_or(0, |it| it.path_length) + 1 + name.len();
        self.entries.push(Entry {
            parent,
            name,
            path_length,
            kind: Kind::File,
            mode: 0,
            pieces: 0..0,
        });
        Ok(id)
    }

    /// Says what `id` is. Its contents are the first `size` bytes of `pieces`.
    pub fn fill(
        &mut self,
        id: EntryId,
        kind: Kind,
        mode: u32,
        size: usize,
        pieces: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<(), Flaw> {
        let (first, mut left) = (self.pieces.len(), size);
        for piece in pieces {
            let length = piece.len().min(left);
            self.pieces.push(&piece[..length]);
            left -= length;
        }
        let entry = &mut self.entries[id.0];
        (entry.kind, entry.mode, entry.pieces) = (kind, mode, first..self.pieces.len());
        self.bytes_left =
            self.bytes_left.checked_sub(entry.path_length + size).ok_or_else(|| {
                let message = message!("the paths and contents are too large to hold in memory");
                Flaw { basis: Basis::TooLarge, ..Flaw::spec(0, message) }
            })?;
        Ok(())
    }

    /// `None` for the root.
    fn entry(&self, id: EntryId) -> Option<&Entry<'a>> {
        self.entries.get(id.0)
    }

    pub fn child(&self, directory: EntryId, name: &'a [u8]) -> Option<EntryId> {
        self.by_name.get(&(directory, name.into())).copied()
    }

    /// The root is its own parent.
    pub fn parent(&self, id: EntryId) -> EntryId {
        self.entry(id).map_or(EntryId::ROOT, |entry| entry.parent)
    }

    pub fn kind(&self, id: EntryId) -> Kind {
        self.entry(id).map_or(Kind::Directory, |entry| entry.kind)
    }

    /// The contents of `id`, a piece at a time.
    pub fn contents(&self, id: EntryId) -> &[&'a [u8]] {
        self.entry(id).map_or(&[], |entry| &self.pieces[entry.pieces.clone()])
    }

    pub fn path(&self, mut id: EntryId) -> TreePath {
        let mut path = vec![b'/'; self.entry(id).map_or(1, |entry| entry.path_length)];
        while let Some(Entry { parent, name, path_length, .. }) = self.entry(id) {
            path[path_length - name.len()..*path_length].copy_from_slice(name);
            id = *parent;
        }
        TreePath::new(path)
    }

    /// Every path and node, in the order in which they were added.
    pub fn nodes(&self) -> impl Iterator<Item = (TreePath, Node)> {
        self.entries.iter().enumerate().map(|(index, &Entry { kind, mode, .. })| {
            let id = EntryId(index);
            (self.path(id), Node { kind, mode, data: self.contents(id).concat() })
        })
    }

    pub fn to_tree(&self) -> Tree {
        self.nodes().collect()
    }
}
