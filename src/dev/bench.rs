//! What the benchmarks time.

use super::FormatParts;
use crate::base::dialect::Dialect;
use crate::testing::generate::{Budget, Fill, Placement, with_seed};
use crate::volume::check::{self, Policy};

/// A scattered image of about 40 entries, or of 12 in EMBFS, in the default dialect.
pub fn image(format: FormatParts) -> Vec<u8> {
    let generator = format.generator;
    let dialect = generator.default_dialect(&Dialect::new());
    let tree = with_seed(1, |u| generator.tree(u, &dialect, &Budget::CAMPAIGN));
    let placed = generator.place(&tree, &dialect, &Placement::scattered(1, Fill::Zeros));
    placed.expect("the generator's own tree fits").image
}

/// Checks `image`, and gives the number of errors if it can be read.
pub fn check(format: FormatParts, image: &[u8]) -> Option<usize> {
    let report = check::check(format.file_system, image, &Policy::default());
    report.ok().map(|report| report.errors_found)
}
