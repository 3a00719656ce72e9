//! Why a file cannot be opened, written or put back.

use std::path::PathBuf;

use crate::base::text::ShownPath;
use crate::image;

/// The messages do not name the image; the caller does.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Image(#[from] image::Error),
    /// Only the last step failed.
    #[error("it is written, but a power cut could still take that back: {0}")]
    Unsynced(image::Error),
    #[error("{} is an undo journal; name another file for the output", ShownPath(.0))]
    IsJournal(PathBuf),
    #[error("it is {0}, not an image file or a block device")]
    NotAnImage(&'static str),
    #[error("a stream cannot be changed in place; write a copy with `fsck -y -o`")]
    Stream,
    #[error("its part {}: {}", ShownPath(.0), .1)]
    UnreadablePart(PathBuf, Box<Self>),
    #[error("it is open for reading only")]
    ReadOnly,
    #[error("another process is writing to it and holds its lock")]
    Locked,
    #[error("{0}; --undo-file keeps the journal in another place")]
    JournalUnwritable(image::Error),
    #[error("it exists; use --force to overwrite it")]
    Exists,
    #[error("{} is the image itself, or a part of it; name another file for the output", ShownPath(.0))]
    SameFile(PathBuf),
    #[error("{} exists and is not a regular file", ShownPath(.0))]
    NotAFile(PathBuf),
    #[error("nothing to undo: there is no journal at {}", ShownPath(.0))]
    NoJournal(PathBuf),
    #[error("{} is not an undo journal; it was left alone", ShownPath(.0))]
    NotAJournal(PathBuf),
    #[error("the undo journal {} is damaged", ShownPath(.0))]
    DamagedJournal(PathBuf),
    #[error("the undo journal {} has version {}; a newer fsvet can read it", ShownPath(.0), .1)]
    NewerJournal(PathBuf, u32),
    #[error("it has changed since the repair that {} records; nothing was undone", ShownPath(.0))]
    Changed(PathBuf),
}
