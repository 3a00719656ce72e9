//! Fuzzing a program, as `fsvet fuzz` does: in a process of its own, and without coverage. It shares
//! recipes, shrinking and saved failures with [the guided fuzzer](crate::fuzz).

mod campaign;
mod draw;
mod replay;

pub(crate) use campaign::{Campaign, Observer, Shard, Statistics};
pub(crate) use replay::Replay;
