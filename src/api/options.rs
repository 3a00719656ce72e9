//! Options for the library's calls.

use std::sync::Arc;

use super::{Error, ErrorCause, Format};
use crate::base::dialect::Dialect;
use crate::base::limits::Limits;
use crate::volume::check::Policy;
use crate::volume::contents::Reference;
use crate::volume::format;
pub use crate::volume::fs::BuildOptions;
use crate::volume::fs::{Grade, ScanOptions, validate_pin};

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
    /// A check, a repair or a salvage judges every file, and lists all the verdicts in
    /// [`Report::contents`](crate::Report::contents).
    pub contents: bool,
    /// Other copies of the files. A check verifies the files that it finds there. A repair or a salvage
    /// also takes names and lost bytes from it, and lists those in
    /// [`Report::reference`](crate::Report::reference).
    pub reference: Option<Arc<Reference>>,
}

impl Options {
    /// Without a `format`, each pin has to suit one of them.
    pub(crate) fn policy(
        &self,
        format: Option<Format>,
        apply: Option<Grade>,
    ) -> Result<Policy, Error> {
        validate(format, &self.dialect)?;
        let rule = |name: &String| {
            format::rule(name).ok_or_else(|| {
                Error::new(ErrorCause::BadOption, format!("there is no rule `{name}`"))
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
            contents: self.contents,
            reference: self.reference.clone(),
            ..Policy::default()
        })
    }
}

pub(super) fn validate(format: Option<Format>, dialect: &Dialect) -> Result<(), Error> {
    let formats = format.as_ref().map_or(format::ALL, |format| std::slice::from_ref(&format.0));
    let validated = dialect.iter().try_for_each(|(key, value)| validate_pin(formats, key, value));
    validated.map_err(|reason| Error::new(ErrorCause::BadOption, reason))
}
