//! What `mkfs` asks of a format.

use std::fmt;
use std::io::{self, Write};
use std::ops::Range;

use super::EntryId;
use crate::dialect::Dialect;
use crate::tree::TreePath;

#[derive(Clone, Debug, Default)]
pub(crate) struct BuildOptions {
    /// Settings that are left out take their defaults.
    pub dialect: Dialect,
    /// Without one, the file system just fits its contents.
    pub size: Option<u64>,
    pub label: Option<Vec<u8>>,
}

/// Something that a format cannot hold, with the limit that it passes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Refusal {
    pub path: Option<TreePath>,
    pub reason: String,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "{path}: {}", self.reason),
            None => f.write_str(&self.reason),
        }
    }
}

/// The contents of the files and links in a source catalog.
pub(crate) trait Contents {
    /// Writes exactly the entry's size, or fails. Entries that are not empty are asked for once
    /// each, in rising order.
    fn copy(&mut self, entry: EntryId, out: &mut dyn Write) -> io::Result<()>;
}

/// A new file system with everything placed, ready to stream out.
pub(crate) trait Blueprint {
    /// The length of the image.
    fn image_len(&self) -> u64;

    /// Bytes that are written as zeros, but must be left alone on a device that exists.
    fn kept(&self) -> Range<usize> {
        0..0
    }

    /// Writes the image from its first byte to the last one in use. The rest may hold anything.
    fn write(&self, contents: &mut dyn Contents, out: &mut dyn Write) -> io::Result<()>;
}
