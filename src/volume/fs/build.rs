//! What `mkfs` asks of a format.

use std::fmt;
use std::io::{self, Write};
use std::ops::Range;

use super::{Catalog, EntryId};
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;

/// How to build an image. Start from `BuildOptions::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BuildOptions {
    /// The dialect to write. Keys that are left out take their defaults.
    pub dialect: Dialect,
    /// The image's length in bytes. Without one, it just fits its contents.
    pub size: Option<u64>,
    /// The label, for a format that has one.
    pub label: Option<Vec<u8>>,
}

/// Something that a format cannot hold, with the limit that it passes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// `None` if it concerns the whole file system.
    pub path: Option<TreePath>,
    /// One line, with the limit.
    pub reason: String,
}

impl Refusal {
    /// A refusal that concerns the whole file system.
    pub(crate) fn general(reason: impl ToString) -> Self {
        Self { path: None, reason: reason.to_string() }
    }

    /// One refusal for each objection to each entry of `source`.
    pub(crate) fn of_entries<I>(source: &Catalog, objections: impl Fn(EntryId) -> I) -> Vec<Self>
    where
        I: IntoIterator<Item = Option<String>>,
    {
        let mut refusals = Vec::new();
        for id in source.ids().skip(1) {
            let reasons = objections(id).into_iter().flatten();
            refusals.extend(reasons.map(|reason| Self { path: Some(source.path(id)), reason }));
        }
        refusals
    }
}

/// Why `value`, which is `what`, cannot be stored where `limit` is the most.
pub(crate) fn over_limit(what: &str, value: u64, limit: u64) -> Option<String> {
    (value > limit).then(|| format!("{what} is {value}; the limit is {limit}"))
}

/// The objection to a `--size` that is less than the `needed` bytes.
pub(crate) fn too_small(size: Option<u64>, needed: u64) -> Option<Refusal> {
    let size = size.filter(|&size| size < needed)?;
    Some(Refusal::general(format_args!("the file system needs {needed} bytes; the size is {size}")))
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
