//! Checks, repairs, builds and reads esromfs, EMBFS and NiceFS images.
//!
//! [`Format`] works on images in memory. Files, wrappers and the undo journal belong to the `fsvet`
//! command. To test your own reader, writer or driver, see [`conform`] and [`fuzz`]. Turn off the default `cli`
//! feature to leave out what only the command needs.
//!
//! ```
//! use fsvet::{BuildOptions, Format, Grade, Node, Options, Tree};
//!
//! let nicefs = Format::by_name("nicefs").unwrap();
//! let tree = Tree::from_iter([("/init.lua", Node::file(5, "print('hi')\n".repeat(100)))]);
//! let mut image = nicefs.build(&tree, &BuildOptions::default())?;
//!
//! // Flip a bit in the pointer from the file's first block to its second.
//! image[3 * 512] ^= 0x40;
//! let options = Options::default();
//! let report = nicefs.check(&image, &options)?;
//! assert_eq!(report.findings[0].rule.name, "nicefs.block-out-of-range");
//!
//! nicefs.repair(&mut image, Grade::Inferred, &options)?;
//! assert_eq!(nicefs.read(&image, &options)?, tree);
//! # Ok::<(), fsvet::Error>(())
//! ```

// The unit tests cover the command's modules too.
#![cfg(any(not(test), feature = "cli"))]

mod api;
mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
pub mod conform;
#[cfg(feature = "toolkit")]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "the harness opens no files"))]
mod device;
mod dialect;
mod format;
mod fs;
pub mod fuzz;
mod generate;
#[cfg(any(test, feature = "harness"))]
#[doc(hidden)]
pub mod harness;
#[cfg(feature = "cli")]
mod host;
#[cfg(feature = "cli")]
mod inspect;
mod limits;
#[cfg(feature = "toolkit")]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "the harness opens no files"))]
mod locate;
mod model;
mod patch;
mod registry;
mod repair;
mod size;
#[cfg(feature = "toolkit")]
mod system;
mod text;
mod tree;

pub use api::{BuildOptions, Error, ErrorKind, Format, Options};
pub use check::{Finding, Repair, Report};
pub use dialect::Dialect;
pub use fs::{Basis, Grade, Rule, Severity};
pub use limits::Limits;
pub use tree::{Kind, Node, Operation, Tree, TreePath};
