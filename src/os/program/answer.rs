//! Makes an answer of what a program printed and left behind.

use std::{fs, io};

use super::process::{Ending, Finished};
use super::scratch::RunDirectory;
use super::{Program, TIMES_OUT, directory};
use crate::base::text::ShownPath;
use crate::os::system::process::HAS_TEXT_MODE;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::failure::Failure;
use crate::testing::conform::protocol::{self, REFUSED, UNSUPPORTED};
use crate::testing::conform::subject::{Answer, Attempt, Request};

/// The largest image of a writer, and the largest log of a driver, that is judged.
pub(super) const LARGEST_FILE: usize = 1 << 30;

/// A program that has finished a case, and what it left.
pub(super) struct Run<'a> {
    pub program: &'a Program,
    pub request: Request<'a>,
    pub left: Left,
    pub finished: Finished,
}

pub(super) enum Left {
    Files(RunDirectory),
    /// What came in frames.
    Pieces {
        image: Option<Vec<u8>>,
        log: Vec<u8>,
    },
}

impl Run<'_> {
    pub fn into_attempt(mut self) -> Attempt {
        let answer = self.answer();
        let writes = matches!(self.program.role, Role::Writer | Role::Driver | Role::Formatter);
        let went_wrong = matches!(answer, Answer::Broke(_) | Answer::Garbled(_) | Answer::Refused);
        let left = (writes && went_wrong).then(|| self.take_image(LARGEST_FILE).ok()).flatten();
        let replies = left.as_ref().and_then(|_| protocol::replies(&self.finished.stdout).ok());
        let Finished { stderr, has_met_fault, .. } = self.finished;
        Attempt { answer, stderr, left, replies: replies.unwrap_or_default(), has_met_fault }
    }

    fn answer(&mut self) -> Answer {
        let status = match self.status().and_then(|status| self.check_manners().map(|()| status)) {
            Ok(status) => status,
            Err(failure) => return Answer::Broke(failure),
        };
        let product = match (status, self.program.role) {
            (REFUSED, _) => Ok(Answer::Refused),
            (UNSUPPORTED, _) => Ok(Answer::Unsupported),
            (_, Role::Writer) => self.built(),
            (_, Role::Formatter) => {
                self.take_image(self.request.input.size() + 1).map(Answer::Image)
            }
            (_, Role::Loader) => Ok(Answer::Contents(self.loaded().to_vec())),
            (_, Role::Driver) => self.edited(),
            _ if self.request.expected.is_none() => Err(Failure::new("the image is damaged")),
            (_, Role::Reader) => protocol::listed(&self.finished.stdout, self.program.ignored),
            (_, Role::Extractor) => self.unpacked(),
        };
        product.unwrap_or_else(Answer::Garbled)
    }

    fn status(&self) -> Result<i32, Failure> {
        let failure = match self.finished.ending {
            Ending::Exited(status @ (0 | REFUSED | UNSUPPORTED)) => {
                match &self.finished.sanitizer_report {
                    Some(line) => protocol::sanitizer_report(line),
                    None => return Ok(status),
                }
            }
            Ending::Exited(status) => {
                protocol::wrong_status(format!("exits with status {status}"), status)
                    .signed(&self.finished.stderr)
            }
            Ending::Crashed(ref cause) => {
                Failure::new(format!("is killed by {cause}")).signed(&self.finished.stderr)
            }
            Ending::TimedOut => Failure { runaway: true, ..Failure::new(TIMES_OUT) }
                .with("limit", format!("{} s (--timeout)", self.program.timeout.as_secs_f64())),
            Ending::Flooded => protocol::endless_output(),
            Ending::Left => Failure::new("exits without ending its answer"),
        };
        Err(failure)
    }

    /// A reader, a loader or an extractor leaves all as it was, but for `{dir}`.
    fn check_manners(&self) -> Result<(), Failure> {
        let (Input::Image(before) | Input::Lookups { image: before, .. }, Left::Files(scratch)) =
            (self.request.input, &self.left)
        else {
            return Ok(());
        };
        let after = directory::read_file(&scratch.image(), before.len() + 1).map_err(|error| {
            protocol::changed_image(format!("it can no longer be read: {error}"))
        })?;
        protocol::check_unchanged(before, &after)?;
        let is_extractor = self.program.role == Role::Extractor;
        match is_extractor.then(|| scratch.trespass()).flatten() {
            Some(path) => {
                Err(Failure::new("writes outside its directory").with("created", ShownPath(&path)))
            }
            None => Ok(()),
        }
    }

    /// Lua cannot take its standard output out of text mode, so that is not held against a loader.
    fn loaded(&self) -> &[u8] {
        let printed = &self.finished.stdout;
        let is_printed = |wanted: &&[u8]| HAS_TEXT_MODE && in_text_mode(wanted) == *printed;
        let Input::Lookups { paths, .. } = self.request.input else { return printed };
        let wanted = paths.first().and_then(|path| self.request.expected?.get(path));
        wanted.map(|file| &*file.data).filter(is_printed).unwrap_or(printed)
    }

    fn unpacked(&self) -> Result<Answer, Failure> {
        let Left::Files(scratch) = &self.left else { return Ok(Answer::Unsupported) };
        let most = protocol::output_allowed(self.request.input, self.request.expected);
        directory::read(&scratch.files(), most).map(Answer::Tree).map_err(|reason| {
            Failure::new("leaves files that cannot be read").with("fault", reason)
        })
    }

    fn built(&mut self) -> Result<Answer, Failure> {
        if let Left::Files(scratch) = &self.left
            && fs::metadata(scratch.image()).is_ok_and(|it| it.len() > LARGEST_FILE as u64)
        {
            return Ok(Answer::Inapplicable("the image is over 1 GiB, too large to judge".into()));
        }
        self.take_image(LARGEST_FILE).map(Answer::Image)
    }

    fn take_image(&mut self, most: usize) -> Result<Vec<u8>, Failure> {
        let image = match &mut self.left {
            Left::Files(scratch) => directory::read_file(&scratch.image(), most),
            Left::Pieces { image, .. } => {
                image.take().ok_or_else(|| io::Error::other("the answer has no piece `image`"))
            }
        };
        image.map_err(|error| Failure::new("leaves no image").with("fault", error))
    }

    fn edited(&mut self) -> Result<Answer, Failure> {
        let replies = protocol::replies(&self.finished.stdout)?;
        let mut log = None;
        if self.request.wants_log && self.request.expected.is_some() {
            let file = match &mut self.left {
                Left::Files(scratch) => {
                    directory::read_file(&scratch.writes(), LARGEST_FILE + 1)
                        .map_err(|it| Failure::new("leaves no log of writes").with("fault", it))?
                }
                Left::Pieces { log, .. } => std::mem::take(log),
            };
            if file.len() > LARGEST_FILE {
                return Ok(Answer::Inapplicable(
                    "the log is over 1 GiB, too large to judge".into(),
                ));
            }
            let malformed = |error| Failure::new("writes a malformed log").with("fault", error);
            log = Some(super::log::parse(&file).map_err(malformed)?);
        }
        let image = self.take_image(self.request.input.size() + 1)?;
        Ok(Answer::Edited { replies, image, log })
    }
}

/// `bytes` as a C runtime on Windows prints them by default.
fn in_text_mode(bytes: &[u8]) -> Vec<u8> {
    bytes.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..])
}
