//! Entry points for this repository's fuzz targets, benchmarks and campaigns. Not a stable API.

pub mod campaign;
mod promises;

mod agreement;
pub mod bench;
mod contents;
mod mutator;
mod parts;
mod repairs;
mod round_trips;
mod salvage;
pub(crate) mod sample;
mod sequences;
mod streams;
pub mod targets;
#[cfg(test)]
mod tests;
mod texts;
pub(crate) mod wrappers;

pub use mutator::mutate;
pub use parts::FormatParts;
use parts::{Verdict, ensure};
