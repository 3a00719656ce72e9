//! The files, directories and links of a volume.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::{fmt, vec};

use super::{Error, Volume};
use crate::base::order::Order;
use crate::base::tree::{Kind, TreePath};
use crate::volume::contents::{Judgement, Look};
use crate::volume::fs::{Catalog, EntryId, PathFault};

/// A file, directory or link in a [`Volume`].
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub(super) volume: &'a Volume,
    pub(crate) id: EntryId,
}

impl<'a> Entry<'a> {
    /// Its name, as it is stored. In a volume with errors it may be `..`, or hold a `/`.
    pub fn name(&self) -> &'a [u8] {
        self.catalog().name(self.id)
    }

    /// Its path, with no link in it.
    pub fn path(&self) -> TreePath {
        self.catalog().path(self.id)
    }

    /// What it is.
    pub fn kind(&self) -> Kind {
        self.catalog()[self.id].kind
    }

    /// As [`Node::mode`](crate::Node::mode).
    pub fn mode(&self) -> u32 {
        self.catalog()[self.id].mode
    }

    /// The bytes in a file or in a link's target; 0 for a directory.
    pub fn size(&self) -> u64 {
        self.catalog()[self.id].size
    }

    /// The entries of this directory, in order of name.
    pub fn read_dir(&self) -> Result<ReadDir<'a>, Error> {
        if self.kind() != Kind::Directory {
            return Err(PathFault::NotADirectory.at(&self.path()).into());
        }
        let mut children: Vec<EntryId> = self.catalog().children(self.id).collect();
        children.order_by_key(|&id| self.catalog().name(id));
        Ok(ReadDir { volume: self.volume, children: children.into_iter() })
    }

    /// Opens a file's contents or a link's target. One that has an error of its own is refused.
    pub fn open(&self) -> Result<File<'a>, Error> {
        if self.kind() == Kind::Directory {
            return Err(PathFault::IsDirectory.at(&self.path()).into());
        }
        match self.volume.error_of(self.id) {
            Some(error) => Err(Error::broken(error, self.catalog())),
            None => Ok(self.open_as_it_is()),
        }
    }

    /// What this file's contents say about it. [`Volume::check`] knows a little more: a sector that
    /// is plainly lost in one file counts against the others that share it.
    pub fn judge(&self) -> Result<Judgement, Error> {
        if self.kind() == Kind::Directory {
            return Err(PathFault::IsDirectory.at(&self.path()).into());
        }
        Ok(self.volume.judge(Look::Only(self.id), None)?.remove(0).1)
    }

    pub(crate) fn open_as_it_is(&self) -> File<'a> {
        let mut len = 0;
        let extents = self.volume.scan.extents(self.volume.bytes(), self.id).into_iter();
        let extents = extents.map(|extent| {
            len += extent.len() as u64;
            (extent, len)
        });
        File { volume: self.volume, extents: extents.collect(), position: 0 }
    }

    fn catalog(&self) -> &'a Catalog {
        self.volume.scan.catalog()
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Entry").field(&self.kind()).field(&self.path()).finish()
    }
}

/// The entries of a directory, in order of name.
#[derive(Clone, Debug)]
pub struct ReadDir<'a> {
    volume: &'a Volume,
    children: vec::IntoIter<EntryId>,
}

impl<'a> Iterator for ReadDir<'a> {
    type Item = Entry<'a>;

    fn next(&mut self) -> Option<Entry<'a>> {
        self.children.next().map(|id| self.volume.entry(id))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.children.size_hint()
    }
}

impl ExactSizeIterator for ReadDir<'_> {}

/// An open file, which reads straight from the image.
#[derive(Clone, Debug)]
pub struct File<'a> {
    volume: &'a Volume,
    /// Each with the position in the file at which it ends.
    extents: Vec<(Range<usize>, u64)>,
    position: u64,
}

impl File<'_> {
    /// Writes all of it to `out`, without keeping it in memory. Confirm the image afterwards.
    pub(crate) fn stream(&self, out: &mut dyn Write) -> io::Result<()> {
        let located = &self.volume.located;
        self.extents.iter().try_for_each(|(extent, _)| located.stream(extent.clone(), out))
    }
}

impl Read for File<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        let first = self.extents.partition_point(|&(_, end)| end <= self.position);
        for (extent, end) in &self.extents[first..] {
            let start = extent.end - (end - self.position) as usize;
            let count = (&self.volume.bytes()[start..extent.end]).read(&mut buffer[filled..])?;
            filled += count;
            self.position += count as u64;
            if filled == buffer.len() {
                break;
            }
        }
        Ok(filled)
    }
}

impl Seek for File<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => {
                self.extents.last().map_or(0, |it| it.1).checked_add_signed(step)
            }
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
