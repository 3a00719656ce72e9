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
pub(crate) struct Patch {
    pub writes: Vec<Write>,
}

impl Patch {
    /// The writes that turn `old` into `new`, which is at least as long.
    pub fn between(old: &[u8], new: &[u8]) -> Self {
        const PIECE: usize = 64;
        let mut workspace = Workspace::over(old);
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

    pub fn touches(&self, range: &Range<usize>) -> bool {
        let next = self.writes.partition_point(|write| write.range().end <= range.start);
        self.writes.get(next).is_some_and(|write| write.offset < range.end)
    }

    pub fn apply(&self, image: &mut Vec<u8>) {
        image.resize(image.len().max(self.end()), 0);
        for write in &self.writes {
            image[write.range()].copy_from_slice(&write.bytes);
        }
    }
}

/// Why an image is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Intent {
    /// It can be undone afterwards.
    Repair,
    Edit,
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
    scratch: Scratch<'a>,
    /// The length before anything was written.
    first_len: usize,
    overwritten: Vec<Write>,
}

/// The bytes of a workspace. Borrowed ones are copied when they cannot take a change.
enum Scratch<'a> {
    ReadOnly(&'a [u8]),
    Lent(&'a mut [u8]),
    Owned(Vec<u8>),
}

impl<'a> Workspace<'a> {
    pub fn new(scratch: &'a mut [u8]) -> Self {
        Self { first_len: scratch.len(), scratch: Scratch::Lent(scratch), overwritten: Vec::new() }
    }

    /// One that can grow without a second copy.
    pub fn owning(bytes: Vec<u8>) -> Self {
        Self { first_len: bytes.len(), scratch: Scratch::Owned(bytes), overwritten: Vec::new() }
    }

    /// One that costs nothing until it is written to.
    pub fn over(bytes: &'a [u8]) -> Self {
        Self { first_len: bytes.len(), scratch: Scratch::ReadOnly(bytes), overwritten: Vec::new() }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        if let Scratch::ReadOnly(bytes) = self.scratch {
            self.scratch = Scratch::Owned(bytes.to_vec());
        }
        match &mut self.scratch {
            Scratch::ReadOnly(_) => unreachable!("it was just copied"),
            Scratch::Lent(bytes) => bytes,
            Scratch::Owned(bytes) => bytes,
        }
    }

    /// Leaves out the bytes at either end that stay the same, which may not be ours to write.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let old = &self[offset..offset + bytes.len()];
        if old == bytes {
            return;
        }
        let differs = |(old, new): (&u8, &u8)| old != new;
        let start = old.iter().zip(bytes).position(differs).unwrap_or(0);
        let end = old.iter().zip(bytes).rposition(differs).map_or(start, |last| last + 1);
        let old = Write { offset: offset + start, bytes: old[start..end].to_vec() };
        self.bytes_mut()[old.range()].copy_from_slice(&bytes[start..end]);
        self.overwritten.push(old);
    }

    pub fn zero(&mut self, range: Range<usize>) {
        self.write(range.start, &vec![0; range.len()]);
    }

    /// Extends the file system with zeros to at least `len` bytes.
    pub fn grow(&mut self, len: usize) {
        if len > self.len() {
            let mut bytes = match &mut self.scratch {
                Scratch::Owned(bytes) => std::mem::take(bytes),
                _ => self.to_vec(),
            };
            // Doubling a large image would cost as much as a second copy.
            bytes.reserve_exact(len - bytes.len());
            bytes.resize(len, 0);
            self.scratch = Scratch::Owned(bytes);
        }
    }

    pub fn is_changed(&self) -> bool {
        self.mark() != Mark { writes: 0, len: self.first_len }
    }

    pub fn mark(&self) -> Mark {
        Mark { writes: self.overwritten.len(), len: self.len() }
    }

    pub fn roll_back(&mut self, mark: Mark) {
        for old in self.overwritten.split_off(mark.writes).iter().rev() {
            self.bytes_mut()[old.range()].copy_from_slice(&old.bytes);
        }
        if let Scratch::Owned(bytes) = &mut self.scratch {
            bytes.truncate(mark.len);
        }
    }

    /// Returns whether there was one.
    pub fn take_back_last_write(&mut self) -> bool {
        let earlier = self.overwritten.len().checked_sub(1);
        earlier.map(|writes| self.roll_back(Mark { writes, len: self.len() })).is_some()
    }

    /// Everything written so far.
    pub fn patch(&self) -> Patch {
        let mut ranges: Vec<Range<usize>> = self.overwritten.iter().map(Write::range).collect();
        ranges.push(self.first_len..self.len());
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
        match &self.scratch {
            Scratch::ReadOnly(bytes) => bytes,
            Scratch::Lent(bytes) => bytes,
            Scratch::Owned(bytes) => bytes,
        }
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

    #[test]
    fn a_write_ends_with_its_last_change() {
        let mut workspace = Workspace::over(b"abcdef");
        workspace.write(0, b"abXdYf");
        assert_eq!(workspace.patch().writes, [Write { offset: 2, bytes: b"XdY".to_vec() }]);
    }
}
