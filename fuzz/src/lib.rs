//! The bodies of the targets, and for the build without a sanitizer a quicker allocator.

pub use fsvet::harness::{FormatParts, mutate, targets};

#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
