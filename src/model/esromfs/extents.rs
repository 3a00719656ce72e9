//! Who owns which bytes of an esromfs image.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use crate::model::Flaw;
use crate::tree::TreePath;

#[derive(Clone)]
pub(super) enum Owner {
    Header,
    Directory(TreePath),
    EmptyDirectory(TreePath),
    /// A file or a link.
    Contents(TreePath),
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header => f.write_str("the header"),
            Self::Directory(path) | Self::EmptyDirectory(path) => write!(f, "directory {path}"),
            Self::Contents(path) => write!(f, "the content of {path}"),
        }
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
    ) -> Result<Option<Flaw>, Flaw> {
        let nearest = self.0.range(..extent.end).next_back();
        let Some((&start, (end, rival))) = nearest.filter(|(_, (end, _))| *end > extent.start)
        else {
            self.0.insert(extent.start, (extent.end, owner));
            return Ok(None);
        };
        let identical = extent == (start..*end);
        match (&owner, rival) {
            (Owner::Contents(_), Owner::Contents(_))
            | (Owner::EmptyDirectory(_), Owner::EmptyDirectory(_))
                if identical =>
            {
                let message = format!("{owner} shares bytes {extent:?} with an earlier entry");
                Ok(Some(Flaw::ruling(field, message)))
            }
            (Owner::Directory(_), Owner::Directory(_)) if identical => {
                let message = format!("{owner} is {rival} again: both have the address {start}");
                Err(Flaw::ruling(field, message))
            }
            _ => Err(Flaw::ruling(
                field,
                format!("{owner} (bytes {extent:?}) overlaps {rival} (bytes {start}..{end})"),
            )),
        }
    }
}
