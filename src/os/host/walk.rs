//! A depth-first walk through a catalog, in order of name.

use std::cmp::Reverse;

use crate::base::tree::Kind;
use crate::volume::fs::{Catalog, EntryId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Visit {
    /// An entry of any kind, before what it holds.
    Enter(EntryId),
    /// A directory, after what it holds.
    Leave(EntryId),
}

/// Visits everything below one directory.
pub(crate) struct Walk<'a> {
    catalog: &'a Catalog,
    pending: Vec<Visit>,
}

impl<'a> Walk<'a> {
    pub fn below(catalog: &'a Catalog, directory: EntryId) -> Self {
        let mut walk = Self { catalog, pending: Vec::new() };
        walk.push_children(directory);
        walk
    }

    /// Passes over the rest of `directory`, its `Leave` included.
    pub fn skip_rest_of(&mut self, directory: EntryId) {
        while self.pending.pop().is_some_and(|visit| visit != Visit::Leave(directory)) {}
    }

    /// Each entry, before what it holds.
    pub fn top_down(self) -> impl Iterator<Item = EntryId> {
        self.filter_map(|visit| match visit {
            Visit::Enter(id) => Some(id),
            Visit::Leave(_) => None,
        })
    }

    /// Each entry, after what it holds.
    pub fn bottom_up(self) -> impl Iterator<Item = EntryId> {
        let catalog = self.catalog;
        self.filter_map(|visit| match visit {
            Visit::Enter(id) => (catalog[id].kind != Kind::Directory).then_some(id),
            Visit::Leave(id) => Some(id),
        })
    }

    fn push_children(&mut self, directory: EntryId) {
        let mut children: Vec<EntryId> = self.catalog.children(directory).collect();
        children.sort_unstable_by_key(|&id| Reverse((self.catalog.name(id), id)));
        self.pending.extend(children.into_iter().map(Visit::Enter));
    }
}

impl Iterator for Walk<'_> {
    type Item = Visit;

    fn next(&mut self) -> Option<Visit> {
        let visit = self.pending.pop()?;
        if let Visit::Enter(id) = visit
            && self.catalog[id].kind == Kind::Directory
        {
            self.pending.push(Visit::Leave(id));
            self.push_children(id);
        }
        Some(visit)
    }
}
