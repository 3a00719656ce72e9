//! Rust code as a subject.

use std::panic::{self, AssertUnwindSafe};

use super::case::{Input, Role};
use super::failure::Failure;
use super::medium::Medium;
use super::subject::{Answer, Attempt, Halt, Reply, Request, Subject};
use crate::base::text::Escaped;
use crate::base::tree::{Operation, Tree, TreePath};

/// Why an implementation gives no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Declined {
    /// The image is damaged, or the format cannot hold the tree. A program would exit with 65.
    Refused,
    /// The input needs something that is not implemented, so the case is skipped. A program would
    /// exit with 77.
    Unsupported,
}

/// Code that reads images.
pub trait Reader: Sync {
    /// Every file, directory and link in `image`.
    fn read(&self, image: &[u8]) -> Result<Tree, Declined>;
}

/// Code that builds images.
pub trait Writer: Sync {
    /// An image that holds `tree`.
    fn write(&self, tree: &Tree) -> Result<Vec<u8>, Declined>;
}

/// Code that changes images in place.
pub trait Driver: Sync {
    /// Applies `operations` to `image` in order, and gives a reply for each.
    fn apply(&self, image: &mut [u8], operations: &[Operation]) -> Result<Vec<Reply>, Declined>;
}

/// Code that changes images through a [`Medium`], so that its power can be cut and its calls can fail.
pub trait LoggingDriver: Sync {
    /// Applies `operations` in order, calls [`Medium::done`] after each, and gives a reply for each.
    fn apply(&self, medium: &mut Medium, operations: &[Operation]) -> Result<Vec<Reply>, Declined>;
}

/// Code that looks up one file, as boot code does.
pub trait Loader: Sync {
    /// The contents of the file at `path`. It refuses a missing path and a directory.
    fn load(&self, image: &[u8], path: &TreePath) -> Result<Vec<u8>, Declined>;

    /// Return `false` to be asked only for `/init.lua`.
    fn takes_path(&self) -> bool {
        true
    }
}

/// Code that formats a drive in place.
pub trait Formatter: Sync {
    /// Makes an empty volume on `drive`, whatever that holds. It refuses a drive that is too small.
    fn format(&self, drive: &mut [u8]) -> Result<(), Declined>;
}

pub(crate) enum InProcess<'a> {
    Reader(&'a dyn Reader),
    Writer(&'a dyn Writer),
    Driver(&'a dyn Driver),
    LoggingDriver(&'a dyn LoggingDriver),
    Loader(&'a dyn Loader),
    Formatter(&'a dyn Formatter),
}

impl InProcess<'_> {
    fn call(&self, request: Request<'_>) -> Attempt {
        let declined = |why| match why {
            Declined::Refused => Answer::Refused,
            Declined::Unsupported => Answer::Unsupported,
        };
        let (Self::LoggingDriver(driver), Input::Operations { image, operations }) =
            (self, request.input)
        else {
            return Attempt::quiet(self.call_plainly(request.input).unwrap_or_else(declined));
        };
        let mut medium = Medium::new(image.clone(), request.fault);
        let outcome = driver.apply(&mut medium, operations);
        let has_met_fault = medium.has_met_fault();
        let (image, log) = (medium.image, Some(medium.log));
        let (answer, left) = match outcome {
            Ok(replies) => (Answer::Edited { replies, image, log }, None),
            Err(why) => (declined(why), Some(image)),
        };
        Attempt { left, has_met_fault, ..Attempt::quiet(answer) }
    }

    fn call_plainly(&self, input: &Input) -> Result<Answer, Declined> {
        match (self, input) {
            (Self::Reader(reader), Input::Image(image)) => reader.read(image).map(Answer::Tree),
            (Self::Writer(writer), Input::Tree(tree)) => writer.write(tree).map(Answer::Image),
            (Self::Driver(driver), Input::Operations { image, operations }) => {
                let mut image = image.clone();
                let replies = driver.apply(&mut image, operations)?;
                Ok(Answer::Edited { replies, image, log: None })
            }
            (Self::Loader(loader), Input::Lookups { image, paths }) => loader
                .load(image, paths.first().ok_or(Declined::Unsupported)?)
                .map(Answer::Contents),
            (Self::Formatter(formatter), Input::Drive(drive)) => {
                let mut drive = drive.clone();
                formatter.format(&mut drive).map(|()| Answer::Image(drive))
            }
            _ => Err(Declined::Unsupported),
        }
    }
}

impl Subject for InProcess<'_> {
    fn role(&self) -> Role {
        match self {
            Self::Reader(_) => Role::Reader,
            Self::Writer(_) => Role::Writer,
            Self::Driver(_) | Self::LoggingDriver(_) => Role::Driver,
            Self::Loader(_) => Role::Loader,
            Self::Formatter(_) => Role::Formatter,
        }
    }

    fn takes_path(&self) -> bool {
        matches!(self, Self::Loader(loader) if loader.takes_path())
    }

    fn attempt(&self, request: Request<'_>) -> Result<Attempt, Halt> {
        Ok(panic::catch_unwind(AssertUnwindSafe(|| self.call(request))).unwrap_or_else(|payload| {
            let formatted = payload.downcast_ref::<String>().map(String::as_str);
            let message = formatted.or(payload.downcast_ref::<&str>().copied());
            let message = message.unwrap_or_default().as_bytes();
            let failure = Failure::new("panics").signed(message);
            Attempt::quiet(Answer::Broke(failure.with("message", Escaped(message))))
        }))
    }
}
