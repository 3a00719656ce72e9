//! Linux, macOS and their relatives.

pub(crate) mod directory;
pub(super) mod faults;
pub(crate) mod file;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "macos.rs")]
mod kernel;
pub(crate) mod process;
pub(crate) mod shell;
