//! Everything that needs an operating system.

mod error;
#[cfg(feature = "cli")]
pub(crate) mod files;
#[cfg(feature = "cli")]
pub(crate) mod fuzz;
#[cfg(feature = "cli")]
pub(crate) mod host;
// The fuzz targets run it on a disk in memory, and need none of the others.
pub(crate) mod journal;
#[cfg(feature = "cli")]
pub(crate) mod program;
#[cfg(feature = "cli")]
pub(crate) mod system;

pub(crate) use error::Error;
