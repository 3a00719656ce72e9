//! Where the bytes of an image are stored.

use std::io::{self, Write};
use std::ops::{DerefMut, Range};

use super::{CHUNK, Error};
use crate::volume::fs::Unknown;

/// Receives a piece of a medium and its offset.
pub(crate) type Visitor<'a> = &'a mut dyn FnMut(usize, &[u8]) -> Result<(), Error>;

/// A private copy, in which only the pages that are written cost memory.
pub(crate) type Mapped = Box<dyn DerefMut<Target = [u8]>>;

/// The bytes of an image, exactly as they are stored. The defaults suit bytes in memory. A file or
/// a drive may be huge, and may fail while it is read.
pub(crate) trait Medium: Send + Sync {
    fn bytes(&self) -> &[u8];

    fn is_block_device(&self) -> bool {
        false
    }

    /// The logical sector size of a block device.
    fn sector_size(&self) -> Option<usize> {
        None
    }

    /// Whether it was put together from several files.
    fn is_joined(&self) -> bool {
        false
    }

    /// The sectors that are known to be unreadable. They read as zeros.
    fn unreadable(&self) -> Unknown {
        Unknown::default()
    }

    /// Tells whether more has failed to read than [`Medium::unreadable`] gave, which now gives it.
    fn admit_read_errors(&self) -> Result<bool, Error> {
        Ok(false)
    }

    /// Fails if filler was read that the caller does not know of.
    fn confirm(&self) -> Result<(), Error> {
        Ok(())
    }

    /// `None` if it has no cheaper copy to offer than a plain one.
    fn map_copy(&self, _range: Range<usize>) -> Result<Option<Mapped>, Error> {
        Ok(None)
    }

    /// Writes `range` to `out` without keeping it in memory.
    fn stream(&self, range: Range<usize>, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.bytes()[range])
    }

    /// Shows `range` to `visit` piece by piece, without the holes of a sparse file.
    fn visit_data(&self, range: Range<usize>, visit: Visitor<'_>) -> Result<(), Error> {
        visit_memory(self.bytes(), range, visit)
    }
}

pub(crate) struct InMemory<T>(pub T);

impl<T: AsRef<[u8]> + Send + Sync> Medium for InMemory<T> {
    fn bytes(&self) -> &[u8] {
        self.0.as_ref()
    }
}

pub(crate) fn visit_memory(
    bytes: &[u8],
    range: Range<usize>,
    visit: Visitor<'_>,
) -> Result<(), Error> {
    let mut chunks = range.clone().step_by(CHUNK).zip(bytes[range].chunks(CHUNK));
    chunks.try_for_each(|(offset, chunk)| visit(offset, chunk))
}
