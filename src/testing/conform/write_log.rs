//! The writes that a driver made, in order, from which the image at any power cut follows.

use std::ops::Range;

/// A write that reaches the medium whole or not at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AtomicWrite {
    pub offset: usize,
    pub data: Vec<u8>,
}

impl AtomicWrite {
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset.saturating_add(self.data.len())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct WriteLog {
    /// The writes of each operation that is done.
    pub operations: Vec<Vec<AtomicWrite>>,
    /// Those since, such as an unmount makes.
    pub trailing: Vec<AtomicWrite>,
}

impl WriteLog {
    pub fn end_operation(&mut self) {
        self.operations.push(std::mem::take(&mut self.trailing));
    }

    /// The writes of each operation, and then the trailing ones.
    pub fn batches(&self) -> impl Iterator<Item = &[AtomicWrite]> {
        self.operations.iter().chain([&self.trailing]).map(Vec::as_slice)
    }
}

/// An image that logs the writes to it, for a [`LoggingDriver`](super::LoggingDriver).
#[derive(Debug)]
pub struct Medium {
    pub(super) image: Vec<u8>,
    pub(super) log: WriteLog,
}

impl Medium {
    /// The whole image, with every write so far.
    pub fn bytes(&self) -> &[u8] {
        &self.image
    }

    /// Writes `data` in one step. The power may fail before or after it, but not during it.
    ///
    /// # Panics
    ///
    /// If the write does not lie inside the image.
    pub fn write(&mut self, offset: usize, data: &[u8]) {
        let write = AtomicWrite { offset, data: data.to_vec() };
        self.image[write.range()].copy_from_slice(data);
        self.log.trailing.push(write);
    }

    /// Marks the end of an operation, whatever its reply.
    pub fn done(&mut self) {
        self.log.end_operation();
    }
}
