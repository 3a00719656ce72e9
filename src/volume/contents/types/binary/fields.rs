//! Reads the numbers of a binary file, and never past its end.

use std::ops::Range;

use super::Stop;

/// A place in a file. Numbers are `u64`, so that sums of 32-bit fields cannot overflow.
#[derive(Clone, Copy)]
pub(super) struct Fields<'a> {
    pub data: &'a [u8],
    pub at: usize,
    pub is_big_endian: bool,
}

impl<'a> Fields<'a> {
    pub fn big(data: &'a [u8]) -> Self {
        Self { data, at: 0, is_big_endian: true }
    }

    pub fn little(data: &'a [u8]) -> Self {
        Self { data, at: 0, is_big_endian: false }
    }

    /// Another place in the same file.
    pub fn seek(self, at: u64) -> Result<Self, Stop> {
        Ok(Self { at: self.span(at, 0)?.start, ..self })
    }

    /// The `len` bytes from `start`, if the file has them.
    pub fn span(&self, start: u64, len: u64) -> Result<Range<usize>, Stop> {
        match start.checked_add(len) {
            Some(end) if end <= self.data.len() as u64 => Ok(start as usize..end as usize),
            _ => Err(self.too_short()),
        }
    }

    pub fn bytes(&self, range: Range<usize>) -> &'a [u8] {
        self.data.get(range).unwrap_or_default()
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes(self.at..self.data.len())
    }

    pub fn take(&mut self, len: u64) -> Result<&'a [u8], Stop> {
        let range = self.span(self.at as u64, len)?;
        self.at = range.end;
        Ok(self.bytes(range))
    }

    /// Passes `bytes` if they come next, and says whether they do.
    pub fn skip(&mut self, bytes: &[u8]) -> bool {
        self.rest().starts_with(bytes) && self.take(bytes.len() as u64).is_ok()
    }

    /// Passes the one of `signatures` that comes next.
    pub fn signature(&mut self, signatures: &[&[u8]]) -> Result<(), Stop> {
        let longest = signatures.iter().map(|it| it.len()).max().unwrap_or(0);
        let place = self.at..self.at + longest.min(self.rest().len());
        require(signatures.iter().any(|it| self.skip(it)), &place, "it lacks its signature")
    }

    pub fn number(&mut self, width: u64) -> Result<u64, Stop> {
        let bytes = self.take(width)?.iter();
        let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        Ok(if self.is_big_endian { bytes.fold(0, append) } else { bytes.rfold(0, append) })
    }

    /// A number for each of `widths`.
    pub fn numbers<const N: usize>(&mut self, mut widths: [u64; N]) -> Result<[u64; N], Stop> {
        for width in &mut widths {
            *width = self.number(*width)?;
        }
        Ok(widths)
    }

    /// Unless `holds`, blames the bytes from `start` to here.
    pub fn check(&self, holds: bool, start: usize, reason: &'static str) -> Result<(), Stop> {
        require(holds, &(start..self.at), reason)
    }

    pub fn too_short(&self) -> Stop {
        Stop::Flaw(self.data.len()..self.data.len(), "it ends too soon")
    }
}

pub(super) fn require(holds: bool, place: &Range<usize>, reason: &'static str) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(Stop::Flaw(place.clone(), reason)) }
}

/// Whether the four bytes of `tag` can name a chunk or a table.
pub(super) fn is_tag(tag: &[u8]) -> bool {
    tag.iter().all(|byte| (b' '..=b'~').contains(byte))
}
