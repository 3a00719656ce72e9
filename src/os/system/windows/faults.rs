//! A mapped file cannot shrink on Windows, so there are no faults to record. A disk that fails
//! under a map ends the process, which is why only very large files are mapped.

use std::io;
use std::ops::Range;
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct FaultLog;

impl FaultLog {
    pub fn pages(&self) -> Option<impl Iterator<Item = Range<usize>>> {
        Some(std::iter::empty())
    }
}

pub(crate) struct Watch;

impl Watch {
    pub fn new(_map: &[u8], _file_offset: usize, _log: &Arc<FaultLog>) -> io::Result<Self> {
        Ok(Self)
    }
}
