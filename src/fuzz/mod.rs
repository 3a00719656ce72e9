//! Fuzzing other people's programs from the outside, judged as the conformance suite judges.

mod campaign;
mod damage;
mod draw;
mod export;
mod finding;
mod recipe;
mod saved;
mod shrink;

pub(crate) use campaign::{Campaign, Observer, Shard, Statistics};
pub(crate) use export::export;
pub(crate) use finding::Finding;
pub(crate) use saved::Replay;
