//! Checks, repairs, builds and reads esromfs, EMBFS and NiceFS images.
//!
//! [`Image`] takes the bytes of a file in any form, lists the file systems in them, and opens one as a
//! [`Volume`] to read and check, or as a [`Rescue`] to salvage and repair. [`Format`] builds, edits,
//! repairs and salvages bare images. All work in memory: files and the undo journal belong to the `fsvet` command. To test your own reader,
//! writer or driver, see [`conform`] and [`fuzz`]. Turn off the default `cli` feature to leave out
//! what only the command needs.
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

// Some items serve only the command or the harness. The build with both finds what is dead.
#![cfg_attr(
    not(all(feature = "cli", any(test, feature = "harness"))),
    allow(dead_code, unused_imports)
)]
// The unit tests cover the command's modules too.
#![cfg(any(not(test), feature = "cli"))]

mod api;
mod base;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(any(test, feature = "harness"))]
#[doc(hidden)]
pub mod dev;
mod image;
#[cfg(any(feature = "cli", feature = "harness"))]
mod os;
mod testing;
mod volume;

pub use api::{
    BuildOptions, Entry, Error, ErrorCause, ErrorKind, File, Format, Image, Limit, Merge, Options,
    Packing, ReadDir, Repaired, Rescue, Salvage, Salvaged, Selection, Summary, Survey, Volume,
};
pub use base::dialect::Dialect;
pub use base::limits::Limits;
pub use base::tree::{Kind, Node, Operation, Tree, TreePath};
#[cfg(feature = "harness")]
#[doc(hidden)]
pub use dev as harness;
pub use testing::{conform, fuzz};
pub use volume::check::{Borrowed, Comparison, Finding, Loan, Repair, Report};
pub use volume::contents::{Judgement, Reference, Verdict};
pub use volume::fs::{Basis, Grade, PathFault, Refusal, Rule, Severity, Usage};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
