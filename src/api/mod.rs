//! The library's face.

mod entry;
mod error;
mod format;
mod fsck;
mod image;
mod merge;
mod options;
mod rescue;
mod salvage;
mod survey;
mod volume;

pub use entry::{Entry, File, ReadDir};
pub use error::{Error, ErrorCause, ErrorKind, Limit};
pub use format::Format;
pub(crate) use fsck::Fsck;
pub use image::{Image, Selection};
pub use merge::Merge;
pub(crate) use merge::Opened;
pub use options::{BuildOptions, Options};
pub use rescue::{Packing, Repaired, Rescue};
pub use salvage::{Salvage, Salvaged};
pub use survey::{Summary, Survey};
pub use volume::Volume;
