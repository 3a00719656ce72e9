//! Everything that needs an operating system.

#[cfg(feature = "cli")]
pub(crate) mod host;
pub(crate) mod system;
