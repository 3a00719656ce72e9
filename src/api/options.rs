//! Options for the library's calls.

use super::{Error, ErrorKind, Format};
use crate::base::dialect::Dialect;
use crate::base::limits::Limits;
use crate::volume::check::Policy;
pub use crate::volume::fs::BuildOptions;
use crate::volume::fs::{Grade, ScanOptions};

/// How to read, check and repair an image. Start from `Options::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The parts of the dialect to pin. The rest is detected.
    pub dialect: Dialect,
    /// Bounds on the work that the image can cause.
    pub limits: Limits,
    /// A check or a repair treats warnings as errors.
    pub strict: bool,
    /// The names of rules that a check or a repair treats as notes.
    pub allow: Vec<String>,
    /// Require a bootable NiceFS.
    pub boot: bool,
    /// A salvage also takes deleted files, and what a reformat left, under `/lost+found`.
    pub deleted: bool,
    /// A repair accepts EMBFS contents whose checksum nothing explains.
    pub restamp: bool,
    /// A repair goes on even if the image looks like an unknown dialect.
    pub force: bool,
}

impl Options {
    pub(super) fn policy(&self, format: Format, apply: Option<Grade>) -> Result<Policy, Error> {
        format.validate(&self.dialect)?;
        let rule = |name: &String| {
            crate::volume::format::rule(name).ok_or_else(|| {
                Error::new(ErrorKind::BadOption, format!("there is no rule `{name}`"))
            })
        };
        Ok(Policy {
            scan: ScanOptions {
                pins: self.dialect.clone(),
                boot: self.boot,
                limits: self.limits,
                ..ScanOptions::default()
            },
            strict: self.strict,
            allowed: self.allow.iter().map(rule).collect::<Result<_, _>>()?,
            apply,
            restamp: self.restamp,
            force: self.force,
            grow_to: 0,
        })
    }
}
