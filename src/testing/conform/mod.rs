//! The conformance suite for readers, writers and drivers.
//!
//! `fsvet conform` runs it on a program in any language. Rust code can also run it from a
//! `#[test]`: implement [`Reader`], [`Loader`], [`Writer`], [`Formatter`], [`Driver`] or
//! [`LoggingDriver`] and hand that to a [`Suite`]. The
//! cases and verdicts are the same, and a panic fails its case. There is no time limit, so use the
//! command to find out which input makes your code hang.
//!
//! ```
//! use fsvet::Tree;
//! use fsvet::conform::{Declined, Reader, Suite};
//!
//! /// The first draft of a reader, which checks the magic number and finds no files.
//! struct Draft;
//!
//! impl Reader for Draft {
//!     fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
//!         match image {
//!             [0x3b, 0x8f, 0x2f, 0x32, ..] => Ok(Tree::new()),
//!             _ => Err(Declined::Refused),
//!         }
//!     }
//! }
//!
//! // A test would return or unwrap this, and so print the report.
//! let outcome = Suite::new("esromfs").filter("valid/name").check_reader(&Draft);
//! assert!(outcome.unwrap_err().to_string().contains("an entry is missing"));
//! ```

pub(crate) mod case;
pub(crate) mod case_runner;
pub(crate) mod cases;
pub(crate) mod conclusion;
pub(crate) mod config;
pub(crate) mod diagnosis;
pub(crate) mod dialect_hint;
pub(crate) mod excerpt;
pub(crate) mod failure;
pub(crate) mod filter;
pub(crate) mod hardships;
pub(crate) mod ignored;
pub(crate) mod in_process;
pub(crate) mod judge;
pub(crate) mod known;
pub(crate) mod like;
mod medium;
pub(crate) mod probes;
pub(crate) mod protocol;
pub(crate) mod report;
pub(crate) mod results;
pub(crate) mod run;
pub(crate) mod saved;
pub(crate) mod setup_error;
pub(crate) mod subject;
mod suite;
pub(crate) mod write_log;

pub use in_process::{Declined, Driver, Formatter, Loader, LoggingDriver, Reader, Writer};
pub use medium::{Medium, MediumError};
pub use subject::Reply;
pub use suite::{Suite, SuiteError};
