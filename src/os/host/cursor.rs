//! The open directories of a tree that is being written.

use std::collections::VecDeque;
use std::io;

use crate::os::system::directory::Directory;
use crate::volume::fs::{EntryId, HostNames};

/// A tree may nest deeper than a process may have open files.
const MOST_OPEN: usize = 32;

/// Opens directories one name at a time and never through a link, so it cannot leave its root.
pub(super) struct Cursor {
    root: Directory,
    /// The last directories on the way to the latest one, each inside the one before.
    trail: VecDeque<(EntryId, Directory)>,
}

impl Cursor {
    pub fn new(root: Directory) -> Self {
        Self { root, trail: VecDeque::new() }
    }

    pub fn open(&mut self, names: &HostNames<'_>, wanted: EntryId) -> io::Result<&Directory> {
        let position = |id: EntryId| self.trail.iter().rposition(|&(open, _)| open == id);
        let catalog = names.catalog;
        let missing: Vec<EntryId> =
            catalog.lineage(wanted).take_while(|&id| position(id).is_none()).collect();
        let nearest_open = missing.last().map_or(wanted, |&id| catalog[id].parent);
        self.trail.truncate(position(nearest_open).map_or(0, |index| index + 1));
        for &id in missing.iter().rev() {
            let directory = self.latest().enter(names.get(id))?;
            self.trail.push_back((id, directory));
            if self.trail.len() > MOST_OPEN {
                self.trail.pop_front();
            }
        }
        Ok(self.latest())
    }

    fn latest(&self) -> &Directory {
        self.trail.back().map_or(&self.root, |(_, directory)| directory)
    }
}
