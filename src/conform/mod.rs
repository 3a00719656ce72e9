//! The conformance suite for readers, writers and drivers.

pub(crate) mod case;
pub(crate) mod cases;
