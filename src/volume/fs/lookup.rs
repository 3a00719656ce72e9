//! Paths inside an image, as users type them.

use std::fmt;

use super::{Catalog, EntryId};
use crate::base::tree::{Kind, TreePath};

/// As many as Linux follows.
const MOST_LINKS: usize = 40;
const LONGEST_TARGET: u64 = 64 << 10;

/// Why a path does not suit a lookup or an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PathFault {
    /// Nothing has that path.
    NotFound,
    /// The directory that is to hold it does not exist.
    NoParent,
    /// Something has that path already.
    Exists,
    /// It is a directory, and a file is needed.
    IsDirectory,
    /// It leads through or to a file, and a directory is needed.
    NotADirectory,
    /// The directory to remove holds something.
    NotEmpty,
    /// A directory is to move below itself.
    IntoItself,
    /// The root is to be removed or moved.
    Root,
    /// A link on the way leads to nothing.
    DanglingLink,
    /// More than 40 links lie on the way, as in a loop.
    TooManyLinks,
    /// A link on the way has a target of more than 64 KiB.
    LongTarget,
}

impl fmt::Display for PathFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NotFound => "no such file or directory",
            Self::NoParent => "its directory does not exist",
            Self::Exists => "already exists",
            Self::IsDirectory => "is a directory",
            Self::NotADirectory => "not a directory",
            Self::NotEmpty => "the directory is not empty",
            Self::IntoItself => "a directory cannot move into itself",
            Self::Root => "the root cannot be removed or moved",
            Self::DanglingLink => "a link leads to nothing in the image",
            Self::TooManyLinks => "too many levels of links",
            Self::LongTarget => "a link's target is too long to follow",
        })
    }
}

/// The names in `path`, without `.` and the empty ones between slashes.
pub(crate) fn plain_names(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
}

/// What to do with a link at the end of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LastLink {
    Follow,
    Keep,
}

impl Catalog {
    /// The entry at `path`. Links lead only to other entries: `/` and `/..` are the image's root.
    pub fn resolve(
        &self,
        path: &TreePath,
        last: LastLink,
        target_of: &dyn Fn(EntryId) -> Vec<u8>,
    ) -> Result<EntryId, PathFault> {
        if let Some(file) = self.is_flat.then(|| self.find(path)).flatten() {
            return Ok(file);
        }
        let mut pending: Vec<Vec<u8>> = plain_names(path.as_bytes()).rev().map(Vec::from).collect();
        let mut here = EntryId::ROOT;
        let mut links = 0;
        while let Some(name) = pending.pop() {
            if self[here].kind != Kind::Directory {
                return Err(PathFault::NotADirectory);
            }
            let next =
                if name == b".." { Some(self[here].parent) } else { self.child(here, &name) };
            let next =
                next.ok_or(if links == 0 { PathFault::NotFound } else { PathFault::DanglingLink })?;
            if self[next].kind != Kind::Link || pending.is_empty() && last == LastLink::Keep {
                here = next;
                continue;
            }
            links += 1;
            if links > MOST_LINKS {
                return Err(PathFault::TooManyLinks);
            }
            if self[next].size > LONGEST_TARGET {
                return Err(PathFault::LongTarget);
            }
            let target = target_of(next);
            if target.starts_with(b"/") {
                here = EntryId::ROOT;
            }
            pending.extend(plain_names(&target).rev().map(Vec::from));
        }
        Ok(here)
    }
}
