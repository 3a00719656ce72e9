//! Entry points for this repository's fuzz targets, benchmarks and campaigns. Not a stable API.

mod promises;
