//! A bare file system, in memory: read it, check it, repair it and show it.

pub(crate) mod check;
pub(crate) mod contents;
pub(crate) mod format;
pub(crate) mod fs;
pub(crate) mod inspect;
pub(crate) mod repair;
