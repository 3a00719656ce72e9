//! Memory maps of files, whose pages that cannot be read go into a [`FaultLog`].
#![allow(unsafe_code, reason = "another process can change a mapped file")]

use std::fs::File;
use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use memmap2::{Mmap, MmapMut, MmapOptions};

use super::native::faults::{FaultLog, Watch};

/// A file's bytes, to read.
pub(crate) struct FileMap {
    _watch: Watch,
    map: Mmap,
}

impl FileMap {
    pub fn new(file: &File, len: usize, log: &Arc<FaultLog>) -> io::Result<Self> {
        // SAFETY: the map is only read as plain bytes. Pages that go away are replaced, or on
        // Windows cannot go away.
        let map = unsafe { MmapOptions::new().len(len).map(file) }?;
        Ok(Self { _watch: Watch::new(&map, 0, log)?, map })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.map
    }
}

/// A private, writable copy of part of a file.
pub(crate) struct PrivateMap {
    _watch: Watch,
    map: MmapMut,
}

impl PrivateMap {
    pub fn new(file: &File, range: Range<usize>, log: &Arc<FaultLog>) -> io::Result<Self> {
        let mut options = MmapOptions::new();
        options.offset(range.start as u64).len(range.len()).no_reserve_swap();
        // SAFETY: as for the read-only map; writes never reach the file.
        let map = unsafe { options.map_copy(file) }?;
        Ok(Self { _watch: Watch::new(&map, range.start, log)?, map })
    }
}

impl Deref for PrivateMap {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map
    }
}

impl DerefMut for PrivateMap {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.map
    }
}
