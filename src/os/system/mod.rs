//! What differs between operating systems. `unix` and `windows` offer the same items, so that the
//! rest of the library need not ask which system it runs on.

mod mapping;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
mod native;

pub(crate) use mapping::{FileMap, PrivateMap};
pub(crate) use native::faults::FaultLog;
pub(crate) use native::file;
pub(crate) use native::{directory, process, shell};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(windows, expect(dead_code, reason = "Windows has fewer kinds"))]
pub(crate) enum FileKind {
    File,
    Directory,
    Link,
    Pipe,
    Socket,
    BlockDevice,
    CharacterDevice,
    Unknown,
}

/// Tells one file from every other, whatever it is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    volume: u64,
    /// `None` for a block device, which is the same under any node.
    index: Option<u64>,
}

impl FileId {
    /// The file that `path` leads to, if there is one.
    pub fn at(path: &std::path::Path) -> Option<Self> {
        file::status_at(path).ok()?.id
    }
}

/// What the system knows of a file.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FileStatus {
    pub kind: FileKind,
    /// `None` for a pipe or a console on Windows.
    pub id: Option<FileId>,
    /// Of a file's contents or a link's target.
    pub len: u64,
    /// The bits of `0o777`. Windows gives the usual ones for the kind.
    pub permissions: u32,
}

impl FileStatus {
    pub fn is_same_file(&self, other: &Self) -> bool {
        self.id.is_some() && self.id == other.id
    }
}

/// What a running program did next.
pub(crate) enum Event<'a> {
    Stdout(&'a [u8]),
    Stderr(&'a [u8]),
    /// The program itself has ended. Its output may still be on the way.
    Exited,
    /// The deadline has passed with nothing to read, or nothing more can come.
    Silence,
}

/// A piece of one word in a command for the user to paste into a shell.
pub(crate) enum Piece {
    Text(String),
    /// Bytes from an image, which must not reach a terminal as they are.
    Untrusted(Vec<u8>),
    /// A name in the command's temporary directory.
    Temporary(&'static str),
}
