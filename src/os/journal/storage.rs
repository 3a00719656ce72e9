//! The few operations that the journal needs from a disk.

use std::io;
use std::path::PathBuf;

/// The files that take part in a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Slot {
    Image,
    /// The next version of an image that is replaced as a whole.
    Replacement,
    /// The journal of a write that has not finished.
    Pending,
    /// The journal of a repair that was made on top of this many others.
    Undo(usize),
    /// A pending journal that did not belong to the image.
    Stale,
}

/// Nothing is durable until it is synced: contents by [`Storage::sync`], and names by
/// [`Storage::sync_directory`].
pub(crate) trait Storage {
    /// For messages.
    fn path(&self, slot: Slot) -> PathBuf;

    /// `None` if there is no such file.
    fn len(&mut self, slot: Slot) -> io::Result<Option<usize>>;

    fn read_at(&mut self, slot: Slot, offset: usize, buffer: &mut [u8]) -> io::Result<()>;

    /// The first offset of the image from `offset` on that may hold something other than zeros.
    fn next_data(&mut self, offset: usize) -> Option<usize> {
        Some(offset)
    }

    /// Fails if the image may not be changed. It is called before anything is written.
    fn claim_image(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Makes an empty file in place of any that was there.
    fn create(&mut self, slot: Slot) -> io::Result<()>;

    fn write_at(&mut self, slot: Slot, offset: usize, bytes: &[u8]) -> io::Result<()>;

    fn sync(&mut self, slot: Slot) -> io::Result<()>;

    fn rename(&mut self, from: Slot, to: Slot) -> io::Result<()>;

    /// Succeeds if there is no such file.
    fn remove(&mut self, slot: Slot) -> io::Result<()>;

    fn sync_directory(&mut self, slot: Slot) -> io::Result<()>;
}
