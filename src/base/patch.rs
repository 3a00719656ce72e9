//! Changes to an image as values, and the scratch copy on which they are worked out.

use std::ops::{Deref, Range};

/// Bytes to store at an offset from the start of the file system.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Write {
    pub offset: usize,
    pub bytes: Vec<u8>,
}

impl Write {
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.bytes.len()
    }
}

/// Writes in order of offset, none overlapping. Only a patch for a copy reaches past the end.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg(feature = "toolkit")]
pub(crate) struct Patch {
    pub writes: Vec<Write>,
}

#[cfg(feature = "toolkit")]
impl Patch {
    /// The writes that turn `old` into `new`, which is at least as long.
    pub fn between(old: &[u8], new: &[u8]) -> Self {
        const PIECE: usize = 64;
        let mut scratch = old.to_vec();
        let mut workspace = Workspace::new(&mut scratch);
        workspace.grow(new.len());
        for (index, piece) in new.chunks(PIECE).enumerate() {
            let offset = index * PIECE;
            if workspace[offset..][..piece.len()] != *piece {
                // Byte by byte, since a neighbour that has not changed may not be ours to write.
                (offset..).zip(piece).for_each(|(at, &byte)| workspace.write(at, &[byte]));
            }
        }
        workspace.patch()
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    /// The length that an image needs for this patch.
    pub fn end(&self) -> usize {
        self.writes.last().map_or(0, |write| write.range().end)
    }

    #[cfg(any(test, feature = "harness"))]
    pub fn apply(&self, image: &mut Vec<u8>) {
        image.resize(image.len().max(self.end()), 0);
        for write in &self.writes {
            image[write.range()].copy_from_slice(&write.bytes);
        }
    }
}

/// Sorts `ranges` and joins those that touch.
pub(crate) fn merge(ranges: &mut Vec<Range<usize>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, run| {
        let touches = next.start <= run.end;
        if touches {
            run.end = run.end.max(next.end);
        }
        touches
    });
}

/// A point in a workspace's history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    writes: usize,
    len: usize,
}

/// A scratch copy of a file system that remembers each write, so that it can take writes back
/// and hand over the rest as a [`Patch`].
pub(crate) struct Workspace<'a> {
    scratch: &'a mut [u8],
    /// Takes over from `scratch` once the file system has grown.
    grown: Option<Vec<u8>>,
    overwritten: Vec<Write>,
}

impl<'a> Workspace<'a> {
    pub fn new(scratch: &'a mut [u8]) -> Self {
        Self { scratch, grown: None, overwritten: Vec::new() }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        self.grown.as_deref_mut().unwrap_or(self.scratch)
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let target = &mut self.bytes_mut()[offset..offset + bytes.len()];
        if target != bytes {
            let old = target.to_vec();
            target.copy_from_slice(bytes);
            self.overwritten.push(Write { offset, bytes: old });
        }
    }

    pub fn zero(&mut self, range: Range<usize>) {
        self.write(range.start, &vec![0; range.len()]);
    }

    /// Extends the file system with zeros to at least `len` bytes.
    pub fn grow(&mut self, len: usize) {
        if len > self.len() {
            self.grown.get_or_insert_with(|| self.scratch.to_vec()).resize(len, 0);
        }
    }

    pub fn mark(&self) -> Mark {
        Mark { writes: self.overwritten.len(), len: self.len() }
    }

    pub fn roll_back(&mut self, mark: Mark) {
        for old in self.overwritten.split_off(mark.writes).iter().rev() {
            self.bytes_mut()[old.range()].copy_from_slice(&old.bytes);
        }
        if let Some(grown) = &mut self.grown {
            grown.truncate(mark.len);
        }
    }

    /// Returns whether there was one.
    #[cfg(any(test, feature = "harness"))]
    pub fn take_back_last_write(&mut self) -> bool {
        let earlier = self.overwritten.len().checked_sub(1);
        earlier.map(|writes| self.roll_back(Mark { writes, len: self.len() })).is_some()
    }

    /// Everything written so far.
    #[cfg(feature = "toolkit")]
    pub fn patch(&self) -> Patch {
        let mut ranges: Vec<Range<usize>> = self.overwritten.iter().map(Write::range).collect();
        ranges.push(self.scratch.len()..self.len());
        merge(&mut ranges);
        let writes = ranges
            .into_iter()
            .filter(|range| !range.is_empty())
            .map(|range| Write { offset: range.start, bytes: self[range].to_vec() })
            .collect();
        Patch { writes }
    }
}

impl Deref for Workspace<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.grown.as_deref().unwrap_or(self.scratch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_holds_what_was_not_rolled_back() {
        let mut scratch = *b"abcdef";
        let mut workspace = Workspace::new(&mut scratch);
        workspace.write(1, b"XY");
        workspace.write(2, b"ZW");
        let mark = workspace.mark();
        workspace.grow(12);
        workspace.write(5, b"gone");
        workspace.roll_back(mark);
        workspace.grow(8);
        let mut image = b"abcdef".to_vec();
        workspace.patch().apply(&mut image);
        assert_eq!(image, b"aXZWef\0\0");
        assert_eq!(workspace.patch().writes.len(), 2);
    }
}
