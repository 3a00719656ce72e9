//! The device of a driver in Rust.

use super::hardships::{Access, Fault};
use super::write_log::{Event, WriteLog};

/// An image that logs the writes to it, for a [`LoggingDriver`](super::LoggingDriver).
#[derive(Debug)]
pub struct Medium {
    pub(super) image: Vec<u8>,
    pub(super) log: WriteLog,
    /// Its number counts down to the call that fails.
    fault: Option<Fault>,
}

/// A read or a write that a [`Medium`] did not carry out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MediumError {
    /// Not all the bytes lie inside the image.
    #[error("the bytes lie outside the medium")]
    OutOfRange,
    /// [`Suite::check_io_errors`](super::Suite::check_io_errors) made it fail.
    #[error("the medium has failed")]
    Fault,
}

impl Medium {
    pub(super) fn new(image: Vec<u8>, fault: Option<Fault>) -> Self {
        Self { image, log: WriteLog::default(), fault }
    }

    /// The whole image, with every write so far. This cannot be made to fail.
    pub fn bytes(&self) -> &[u8] {
        &self.image
    }

    /// Writes `data` in one step. This cannot be made to fail.
    ///
    /// # Panics
    ///
    /// If the write does not lie inside the image.
    pub fn write(&mut self, offset: usize, data: &[u8]) {
        self.image[offset..][..data.len()].copy_from_slice(data);
        self.log.write(offset, data.to_vec());
    }

    /// Fills `buffer` with the bytes at `offset`.
    pub fn try_read(&mut self, offset: usize, buffer: &mut [u8]) -> Result<(), MediumError> {
        // Junk, so that it shows if the error is ignored.
        self.admit(Access::Read, offset, buffer.len()).inspect_err(|_| buffer.fill(0xa5))?;
        buffer.copy_from_slice(&self.image[offset..][..buffer.len()]);
        Ok(())
    }

    /// Writes `data` in one step, or changes nothing.
    pub fn try_write(&mut self, offset: usize, data: &[u8]) -> Result<(), MediumError> {
        self.admit(Access::Write, offset, data.len()).map(|()| self.write(offset, data))
    }

    /// Waits until all writes so far are on the medium. Once a driver calls this at all, the writes
    /// between two calls may reach the medium in any order.
    pub fn sync(&mut self) {
        self.log.events.push(Event::Sync);
    }

    /// Marks the end of an operation, whatever its reply.
    pub fn done(&mut self) {
        self.log.events.push(Event::Done);
    }

    pub(super) fn has_met_fault(&self) -> bool {
        self.fault.is_some_and(|fault| fault.number == 0)
    }

    fn admit(&mut self, access: Access, offset: usize, len: usize) -> Result<(), MediumError> {
        if offset.checked_add(len).is_none_or(|end| end > self.image.len()) {
            return Err(MediumError::OutOfRange);
        }
        let Some(fault) = self.fault.as_mut().filter(|it| it.access == access && it.number > 0)
        else {
            return Ok(());
        };
        fault.number -= 1;
        if fault.number == 0 { Err(MediumError::Fault) } else { Ok(()) }
    }
}
