//! Why the suite or a fuzzer cannot start with the options that it was given.

use super::case::Role;
use super::known::BadEntry;
use crate::base::dialect::Dialect;
use crate::base::tree::syntax::LineError;
use crate::testing::generate::Unplaceable;
use crate::volume::fs::BadPin;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SetupError {
    #[error("there is no format `{0}`")]
    UnknownFormat(String),
    #[error(transparent)]
    Pin(#[from] BadPin),
    #[error("with {given}, {cause}")]
    NoImage { given: Dialect, cause: Unplaceable },
    #[error("the image to take the dialect from has an error in every dialect: {0}")]
    UnsoundSample(String),
    #[error(transparent)]
    Filter(#[from] globset::Error),
    #[error("known failures: {0}")]
    KnownFailures(#[from] LineError<BadEntry>),
    #[error("{format} is read-only, so it has no driver role")]
    NoDriverRole { format: &'static str },
    #[error("no {} case is chosen", .0.name())]
    NoCaseChosen(Role),
}
