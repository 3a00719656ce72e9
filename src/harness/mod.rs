//! Entry points for this repository's fuzz targets, benchmarks and campaigns. Not a stable API.

pub mod campaign;
mod promises;

mod agreement;
pub mod bench;
mod mutator;
mod repairs;
mod round_trips;
mod sequences;
mod subject;
pub mod targets;
#[cfg(test)]
mod tests;
mod texts;

pub use mutator::mutate;
use promises::ensure;
pub use subject::Subject;
use subject::Verdict;
