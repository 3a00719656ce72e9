//! Judging other people's code.

pub mod conform;
pub mod fuzz;
pub(crate) mod generate;
pub(crate) mod model;
