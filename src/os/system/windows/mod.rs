//! Windows. The items are described where `unix` has them; comments here say what differs.

pub(crate) mod directory;
pub(super) mod faults;
pub(crate) mod file;
mod job;
pub(crate) mod process;
pub(crate) mod shell;
