//! Checks, repairs, builds and reads esromfs, EMBFS and NiceFS images.
#![allow(dead_code, unused_imports)]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

mod blackbox;

pub mod conform;

mod device;

mod dialect;

mod format;

mod fsck;

mod generate;

#[cfg(any(test, feature = "harness"))]
#[doc(hidden)]
pub mod harness;

#[cfg(feature = "cli")]
mod host;

mod inspect;

mod limits;

mod locate;

mod model;

mod patch;

mod text;

mod tree;

mod volume;

pub use dialect::Dialect;
pub use limits::Limits;
pub use tree::{Kind, Node, Operation, Tree, TreePath};
