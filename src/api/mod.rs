//! The library's face.

mod entry;
mod error;
mod format;
mod fsck;
mod image;
mod merge;
mod options;
mod survey;
mod volume;

pub use entry::{Entry, File, ReadDir};
pub use error::{Error, ErrorCause, ErrorKind, Limit};
pub use format::Format;
pub(crate) use fsck::Fsck;
pub use image::{Image, Selection};
pub(crate) use merge::Opened;
pub use options::{BuildOptions, Options};
pub use survey::{Summary, Survey};
pub use volume::Volume;
