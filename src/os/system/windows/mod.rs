//! Windows. The items are described where `unix` has them; comments here say what differs.

#[cfg(feature = "cli")]
pub(crate) mod directory;
pub(super) mod faults;
pub(crate) mod file;
#[cfg(feature = "cli")]
mod job;
#[cfg(feature = "cli")]
pub(crate) mod process;
#[cfg(feature = "cli")]
pub(crate) mod shell;
