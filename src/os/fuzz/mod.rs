//! Fuzzing a program, as `fsvet fuzz` does: a process for each input, and no coverage. It shares
//! recipes, shrinking and saved failures with [the guided fuzzer](crate::fuzz).

mod campaign;
mod dialect_search;
mod draw;
mod replay;

pub(crate) use campaign::{Campaign, Observer, Shard, Statistics};
pub(crate) use replay::Replay;
