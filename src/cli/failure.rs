//! How a command ends: exit statuses, and failures with their messages.

use std::fmt::Display;
use std::path::Path;

use super::output;
use crate::api::{Error, ErrorCause, ErrorKind};

/// An exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Status(pub u8);

impl Status {
    pub const SUCCESS: Self = Self(0);
    /// The command failed, or for `conform` and `fuzz` the program under test did. For `diff`,
    /// there are differences.
    pub const FAILED: Self = Self(1);

    /// As a shell reports a program that Ctrl-C has ended.
    pub const INTERRUPTED: Self = Self(130);

    // The bits of fsck(8).
    pub const CORRECTED: Self = Self(1);
    pub const ERRORS_LEFT: Self = Self(4);
    pub const COULD_NOT_CHECK: Self = Self(8);
}

impl std::ops::BitOrAssign for Status {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

/// What a command returns.
pub(super) type Outcome = Result<Status, Failure>;

/// Why a command stopped. Any error converts into one with `?`.
#[derive(Debug)]
pub(super) struct Failure {
    cause: Cause,
    message: String,
}

#[derive(Clone, Copy, Debug)]
enum Cause {
    CouldNotRun,
    Usage,
    Refused,
}

impl Failure {
    /// The command could not do its work.
    pub fn new(message: impl Display) -> Self {
        Self { cause: Cause::CouldNotRun, message: message.to_string() }
    }

    /// The arguments make no sense.
    pub fn usage(message: impl Display) -> Self {
        Self { cause: Cause::Usage, message: message.to_string() }
    }

    /// The image has errors, or the format cannot hold the tree.
    pub fn refused(message: impl Display) -> Self {
        Self { cause: Cause::Refused, message: message.to_string() }
    }

    /// An image whose own bytes are at fault is refused. Any other cause is a plain failure.
    pub fn of_image(error: Error) -> Self {
        let is_refused = match error.kind() {
            ErrorKind::NotFound | ErrorKind::LimitReached | ErrorKind::Damaged => true,
            _ => *error.reason() == ErrorCause::UnknownRevision,
        };
        if is_refused { Self::refused(error) } else { Self::new(error) }
    }

    /// This failure with the file that it concerns in front.
    #[must_use]
    pub fn about(self, path: &Path) -> Self {
        Self { message: format!("{}: {}", output::shown(path), self.message), ..self }
    }

    pub fn message(&self) -> &str {
        &self.message
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}

/// Names the file that an error concerns: `fs::read(path).about(path)?`.
pub(super) trait About<T> {
    fn about(self, path: &Path) -> Result<T, Failure>;
}

impl<T, E: Into<Failure>> About<T> for Result<T, E> {
    fn about(self, path: &Path) -> Result<T, Failure> {
        self.map_err(|error| error.into().about(path))
    }
}

/// The statuses with which a command says that it did not get to a result.
#[derive(Clone, Copy, Debug)]
pub(super) struct Convention {
    could_not_run: Status,
    usage: Status,
    refused: Status,
}

impl Convention {
    pub fn of(command: Option<&str>) -> Self {
        let (could_not_run, usage, refused) = match command {
            Some("fsck") => (Status::COULD_NOT_CHECK, Status(16), Status::COULD_NOT_CHECK),
            Some("conform" | "fuzz" | "diff") => (Status(2), Status(2), Status(2)),
            // These play the roles of a program under test, for which 1 would be a crash.
            Some("dump" | "extract" | "apply" | "mkfs") => (Status::FAILED, Status(2), Status(65)),
            _ => (Status::FAILED, Status(2), Status::FAILED),
        };
        Self { could_not_run, usage, refused }
    }

    pub fn report(self, failure: &Failure) -> Status {
        output::complain(&failure.message);
        match failure.cause {
            Cause::CouldNotRun => self.could_not_run,
            Cause::Usage => self.usage,
            Cause::Refused => self.refused,
        }
    }

    /// Prints what clap has to say, which may be the help or the version that was asked for.
    pub fn report_usage(self, error: &clap::Error) -> Status {
        // Nobody may be listening, and there is nowhere else to say so.
        let _ = error.print();
        if error.use_stderr() { self.usage } else { Status::SUCCESS }
    }
}
