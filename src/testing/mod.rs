//! Judging other people's code. `generate` makes inputs, `model` knows the right answers, and
//! `conform` and `fuzz` compare. Nothing here starts a process: that is for `os::program`.

pub mod conform;
pub mod fuzz;
pub(crate) mod generate;
pub(crate) mod model;
