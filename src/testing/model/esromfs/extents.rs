//! Who owns which bytes of an esromfs image.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::testing::model::Flaw;
use crate::testing::model::entries::{Entries, EntryId};
use crate::testing::model::flaw::{Message, message};

#[derive(Clone, Copy)]
pub(super) enum Owner {
    Header,
    Directory(EntryId),
    EmptyDirectory(EntryId),
    /// A file or a link.
    Contents(EntryId),
}

impl Owner {
    fn describe(self, entries: &Entries) -> Message {
        let (what, path) = match self {
            Self::Header => return message!("the header"),
            Self::Directory(id) | Self::EmptyDirectory(id) => ("directory", entries.path(id)),
            Self::Contents(id) => ("the content of", entries.path(id)),
        };
        message!("{what} {path}")
    }
}

/// Extents that do not overlap: the end and the first owner of each, by start.
#[derive(Default)]
pub(super) struct Extents(BTreeMap<usize, (usize, Owner)>);

impl Extents {
    /// Gives `extent`, which is not empty, to `owner`, whose address is stored at `field`.
    /// Sharing that the rulings tolerate gives a warning.
    pub fn claim(
        &mut self,
        extent: Range<usize>,
        owner: Owner,
        field: usize,
        entries: &Entries,
    ) -> Result<Option<Flaw>, Flaw> {
        let nearest = self.0.range(..extent.end).next_back();
        let Some((&start, &(end, other))) = nearest.filter(|(_, (end, _))| *end > extent.start)
        else {
            self.0.insert(extent.start, (extent.end, owner));
            return Ok(None);
        };
        let identical = extent == (start..end);
        let this = owner.describe(entries);
        let message = match (owner, other) {
            (Owner::Contents(_), Owner::Contents(_))
            | (Owner::EmptyDirectory(_), Owner::EmptyDirectory(_))
                if identical =>
            {
                let message = message!("{this} shares bytes {extent:?} with an earlier entry");
                return Ok(Some(Flaw::ruling(field, message)));
            }
            (Owner::Directory(_), Owner::Directory(_)) if identical => {
                let other = other.describe(entries);
                message!("{this} is {other} again: both have the address {start}")
            }
            _ => {
                let other = other.describe(entries);
                message!("{this} (bytes {extent:?}) overlaps {other} (bytes {start}..{end})")
            }
        };
        Err(Flaw::ruling(field, message))
    }
}
