//! Why a device cannot be read or written.

use std::fmt::Display;
use std::io;
use std::path::PathBuf;

use super::Form;
use crate::base::text::ShownPath;

/// The messages do not name the image; the caller does.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("cannot {action}: {cause}")]
    Io { action: String, cause: io::Error },
    /// What was to go into a new image could not be read.
    #[error("{0}")]
    Contents(io::Error),
    #[error("the file shrank or could not be read while it was in use")]
    Vanished,
    #[error("the sector at offset {0:#x} cannot be read; `fsvet extract --salvage` reads past it")]
    BadSector(usize),
    #[error("{0} holds more than the limit of {1} bytes; raise it with --max-decompressed")]
    TooLarge(&'static str, u64),
    #[error("there is not enough memory for its {0} bytes")]
    OutOfMemory(usize),
    #[error("it is wrapped more than {0} times over")]
    TooManyLayers(usize),
    #[error(
        "its parts unpack to more than the limit of {0} bytes; choose one with --member, or raise \
         the limit with --max-decompressed"
    )]
    TooMuchInParts(u64),
    #[error("it has more members than the limit of {0}; raise it with --max-members")]
    TooManyMembers(usize),
    #[error(transparent)]
    UnreadableMember(#[from] MemberFault),
    #[error(
        "{0}; `fsck -y -o OUT` writes a copy of what it still holds, and `fsvet extract --salvage` \
         takes the files out"
    )]
    DamagedWrapper(String),
    #[error("its form ({0}) cannot be changed in place; `fsck -y -o OUT` writes a copy that can")]
    ReadOnlyForm(Form),
    #[error(
        "it is the first part of an image in several files, which cannot be changed all at once; \
         `fsck -y -o OUT` writes the joined image\n  if it is an image by itself, rename it"
    )]
    InParts,
    #[error("it is a later part of an image in several files; name the first, {}", ShownPath(.0))]
    LaterPart(PathBuf),
    #[error("it is a part of an image in several files, and {} is missing", ShownPath(.0))]
    MissingPart(PathBuf),
    #[error("the change reaches past the end of the image")]
    PastTheEnd,
    #[error("the change would overwrite data at offset {0:#x}, outside the file system")]
    OutsideFileSystem(usize),
    /// Holds the container, with its article.
    #[error(
        "the file system lies inside {0}, which a write could break; take it out first, or write \
         a bare copy with `fsck -y -o`"
    )]
    InContainer(&'static str),
    /// Holds what else claims the bytes, and the offset of the file system.
    #[error(
        "the same bytes also hold {0}, which may be newer; if that is a leftover, give \
         --offset {1:#x} to write regardless"
    )]
    Contested(String, usize),
    #[error(
        "the signs of a file system at offset {0:#x} are too weak to write on; if it is one, give \
         --offset {0:#x}, or write a copy with `fsck -y -o OUT`"
    )]
    Unconvincing(usize),
    #[error(
        "the file system was found by a search, and what surrounds it may be a container that a \
         write would break; if this is a plain dump, give --offset {0:#x}"
    )]
    NoPlainDump(usize),
    #[error(
        "the change reaches past the end of the partition, at offset {0:#x}; correct the \
         partition table first"
    )]
    PastThePartition(usize),
    #[error("the file system needs {needed} bytes, and there is room for {room}")]
    NoRoom { needed: u64, room: u64 },
    #[error("a compressed or HEX image on a block device cannot be replaced atomically")]
    PackedDevice,
    #[error(
        "its repeats stand for {len} bytes; to spend that much memory on them, raise \
         --max-decompressed to {weight}"
    )]
    MostlyFiller { len: u64, weight: u64 },
}

/// Why one member of an archive cannot be unpacked.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum MemberFault {
    #[error("it is encrypted")]
    Encrypted,
    #[error("it is compressed with another method than deflate")]
    UnknownMethod,
    #[error("its header is damaged")]
    DamagedHeader,
    #[error("its list of holes is damaged or cut short")]
    DamagedHoles,
    #[error("it has holes in an old PAX form")]
    OldPaxHoles,
    #[error(
        "it is compressed with a window of more than 128 MiB or a SHA-256 check; unpack it first"
    )]
    UnusualStream,
}

/// Says what was being done when a system call failed.
pub(crate) trait Context<T> {
    fn during(self, action: impl Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn during(self, action: impl Display) -> Result<T, Error> {
        self.map_err(|cause| Error::Io { action: action.to_string(), cause: cause.into() })
    }
}
