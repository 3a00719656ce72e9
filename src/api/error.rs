//! The one error type of the library.

use std::io;

use crate::base::tree::TreePath;
use crate::image;
use crate::image::locate::OpenError;
use crate::volume::fs::{Catalog, EditError, PathFault, Problem, Refusal, Rule, Unreadable};

/// Why a call failed. `Display` names the cause, with any text from an image escaped.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    cause: ErrorCause,
    message: String,
}

/// What kind of thing went wrong. [`ErrorCause`] says more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes hold no file system of this format.
    NotFound,
    /// A revision or an archive member that fsvet does not read, or an edit of a read-only format.
    Unsupported,
    /// One of the [`Limits`](crate::Limits) was reached.
    LimitReached,
    /// The image has errors, and the call needs one without.
    Damaged,
    /// The format or the image cannot hold what it was given.
    DoesNotFit,
    /// The operation does not suit the tree: a path is missing, exists, or is of the wrong kind.
    BadPath,
    /// An option or a [`Selection`](crate::Selection) names something that does not exist.
    BadOption,
    /// The image allows several readings, and a [`Selection`](crate::Selection) has to choose one.
    Ambiguous,
    /// Memory ran out, or the bytes could not be read.
    System,
    /// The files that were given do not make one image.
    BadInput,
}

/// Exactly what went wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorCause {
    /// No file system was found, or none of the format that was asked for.
    NoFileSystem,
    /// It looks like the format of this name without its header. Select that format to open it.
    LostHeader(&'static str),
    /// It is a container that has to be unpacked first, such as 7z. The message says how.
    UnreadableContainer,
    /// It holds several file systems, which [`Image::list`](crate::Image::list) describes.
    SeveralFileSystems,
    /// Two partition tables disagree on the selected partition.
    SeveralTables,
    /// Nothing shows the size of the sectors in which the partition table counts.
    UnknownSectorSize,
    /// It has no such archive member, partition or offset.
    NoSuchPlace,
    /// The revision is one that fsvet does not read, or too little is left to tell which it is.
    UnknownRevision,
    /// The archive member is encrypted, or packed in a way that fsvet does not read.
    UnreadableMember,
    /// The format cannot be edited.
    ReadOnly,
    /// This limit was reached.
    Limit(Limit),
    /// The image breaks a rule.
    #[non_exhaustive]
    Broken {
        /// The first rule that it breaks.
        rule: &'static Rule,
        /// Where, in bytes from the start of the file system.
        offset: u64,
        /// The file or directory that it concerns.
        path: Option<TreePath>,
    },
    /// The gzip stream or the HEX file around the image is damaged.
    DamagedWrapper,
    /// The file is a later part of an image in several files.
    LaterPart,
    /// The file is a part of an image, of which another part is missing.
    MissingPart,
    /// The reads to merge are not of the same contents.
    DifferentContents,
    /// The format cannot hold these.
    Refused(Vec<Refusal>),
    /// The image is full.
    NoRoom,
    /// The path does not suit the call.
    Path(TreePath, PathFault),
    /// A dialect key, a value, a rule name, a transform or a mapfile is not valid.
    BadOption,
    /// Memory ran out, or the bytes could not be read.
    System(io::ErrorKind),
}

/// A bound that an image can reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// [`Limits::depth`](crate::Limits::depth).
    Depth,
    /// [`Limits::decompressed_bytes`](crate::Limits::decompressed_bytes).
    DecompressedBytes,
    /// [`Limits::archive_members`](crate::Limits::archive_members).
    ArchiveMembers,
    /// [`Limits::extracted_bytes`](crate::Limits::extracted_bytes).
    ExtractedBytes,
    /// How many wrappers may lie one inside another. It cannot be raised.
    Layers,
}

impl Error {
    pub(super) fn new(cause: ErrorCause, message: impl ToString) -> Self {
        Self { cause, message: message.to_string() }
    }

    pub(super) fn broken(problem: &Problem, catalog: &Catalog) -> Self {
        let (rule, offset) = (problem.rule, problem.range.start as u64);
        let path = problem.entry.map(|id| catalog.path(id));
        Self::new(ErrorCause::Broken { rule, offset, path }, problem)
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        use ErrorCause as Cause;
        match self.cause {
            Cause::NoFileSystem | Cause::LostHeader(_) | Cause::UnreadableContainer => {
                ErrorKind::NotFound
            }
            Cause::SeveralFileSystems | Cause::SeveralTables | Cause::UnknownSectorSize => {
                ErrorKind::Ambiguous
            }
            Cause::UnknownRevision | Cause::UnreadableMember | Cause::ReadOnly => {
                ErrorKind::Unsupported
            }
            Cause::Limit(_) => ErrorKind::LimitReached,
            Cause::Broken { .. } | Cause::DamagedWrapper => ErrorKind::Damaged,
            Cause::Refused(_) | Cause::NoRoom => ErrorKind::DoesNotFit,
            Cause::Path(..) => ErrorKind::BadPath,
            Cause::NoSuchPlace | Cause::BadOption => ErrorKind::BadOption,
            Cause::LaterPart | Cause::MissingPart | Cause::DifferentContents => ErrorKind::BadInput,
            Cause::System(_) => ErrorKind::System,
        }
    }

    /// Exactly what went wrong.
    ///
    /// ```
    /// use fsvet::{ErrorCause, Image, Options, Selection};
    ///
    /// let opened = Image::new(b"not an image").open(&Selection::default(), &Options::default());
    /// assert_eq!(opened.unwrap_err().reason(), &ErrorCause::NoFileSystem);
    /// ```
    pub fn reason(&self) -> &ErrorCause {
        &self.cause
    }
}

impl From<Unreadable> for Error {
    fn from(error: Unreadable) -> Self {
        let cause = match error {
            Unreadable::NotFound(_) => ErrorCause::NoFileSystem,
            Unreadable::Unsupported { .. } | Unreadable::Undecided(_) => {
                ErrorCause::UnknownRevision
            }
            Unreadable::TooDeep(_) => ErrorCause::Limit(Limit::Depth),
            Unreadable::TooLarge(_) => ErrorCause::Limit(Limit::ExtractedBytes),
        };
        Self::new(cause, error)
    }
}

impl From<image::Error> for Error {
    fn from(error: image::Error) -> Self {
        use image::Error::*;
        let cause = match &error {
            TooLarge(..) | TooMuchInParts(_) | MostlyFiller { .. } => {
                ErrorCause::Limit(Limit::DecompressedBytes)
            }
            TooManyMembers(_) => ErrorCause::Limit(Limit::ArchiveMembers),
            TooManyLayers(_) => ErrorCause::Limit(Limit::Layers),
            UnreadableMember(_) => ErrorCause::UnreadableMember,
            DamagedWrapper(_) => ErrorCause::DamagedWrapper,
            LaterPart(_) => ErrorCause::LaterPart,
            MissingPart(_) => ErrorCause::MissingPart,
            OutOfMemory(_) => ErrorCause::System(io::ErrorKind::OutOfMemory),
            Io { cause, .. } | Contents(cause) => ErrorCause::System(cause.kind()),
            // The rest concern files and writing to them, which only the command does.
            _ => ErrorCause::System(io::ErrorKind::Other),
        };
        Self::new(cause, error)
    }
}

impl From<OpenError> for Error {
    fn from(error: OpenError) -> Self {
        use OpenError::*;
        let cause = match error {
            Device(error) => return error.into(),
            Unreadable(error) => return error.into(),
            NotFound(_) | OtherFormat { .. } => ErrorCause::NoFileSystem,
            Scattered(_) => ErrorCause::UnreadableContainer,
            LostHeader { name, .. } => ErrorCause::LostHeader(name),
            Several(_) | SeveralMembers(_) => ErrorCause::SeveralFileSystems,
            TwoTables(_) => ErrorCause::SeveralTables,
            UnknownSectorSize => ErrorCause::UnknownSectorSize,
            NoMember { .. } | NoTable | NoPartition { .. } | PastTheEnd { .. } => {
                ErrorCause::NoSuchPlace
            }
        };
        Self::new(cause, error)
    }
}

impl From<EditError> for Error {
    fn from(error: EditError) -> Self {
        let cause = match error.clone() {
            EditError::Path(path, fault) => ErrorCause::Path(path, fault),
            EditError::OverLimit(path, reason) => {
                ErrorCause::Refused(vec![Refusal { path: Some(path), reason }])
            }
            EditError::NoRoom => ErrorCause::NoRoom,
            EditError::ReadOnly(_) => ErrorCause::ReadOnly,
        };
        Self::new(cause, error)
    }
}

impl From<Vec<Refusal>> for Error {
    fn from(refusals: Vec<Refusal>) -> Self {
        let lines: Vec<String> = refusals.iter().map(Refusal::to_string).collect();
        Self::new(ErrorCause::Refused(refusals), lines.join("\n"))
    }
}
