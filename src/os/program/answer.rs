//! Makes an answer of what a program printed and left behind.

use std::fs;

use super::process::{Ending, Finished};
use super::scratch::RunDirectory;
use super::{Program, TIMES_OUT, directory};
use crate::base::text::ShownPath;
use crate::os::system::process::HAS_TEXT_MODE;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::failure::Failure;
use crate::testing::conform::protocol::{self, REFUSED, UNSUPPORTED};
use crate::testing::conform::subject::{Answer, Attempt};

/// The largest image of a writer, and the largest log of a driver, that is judged.
const LARGEST_FILE: usize = 1 << 30;

/// A program that has ended, and what it left.
pub(super) struct Run<'a> {
    pub program: &'a Program,
    pub input: &'a Input,
    /// The contents that a loader should print.
    pub wanted: Option<&'a [u8]>,
    pub scratch: RunDirectory,
    pub finished: Finished,
    pub stdout_bytes: usize,
}

impl Run<'_> {
    pub fn into_attempt(self, image_is_sound: bool) -> Attempt {
        let answer = self.answer(image_is_sound);
        let writes = matches!(self.program.role, Role::Writer | Role::Driver | Role::Formatter);
        let went_wrong = matches!(answer, Answer::Broke(_) | Answer::Garbled(_) | Answer::Refused);
        let left = (writes && went_wrong).then(|| self.image(LARGEST_FILE).ok()).flatten();
        Attempt { answer, stderr: self.finished.stderr, left }
    }

    fn answer(&self, image_is_sound: bool) -> Answer {
        let status = match self.status().and_then(|status| self.check_manners().map(|()| status)) {
            Ok(status) => status,
            Err(failure) => return Answer::Broke(failure),
        };
        let product = match (status, self.program.role) {
            (REFUSED, _) => Ok(Answer::Refused),
            (UNSUPPORTED, _) => Ok(Answer::Unsupported),
            (_, Role::Writer) => self.built(),
            (_, Role::Formatter) => self.image(self.input.size() + 1).map(Answer::Image),
            (_, Role::Loader) => Ok(Answer::Contents(self.loaded().to_vec())),
            (_, Role::Driver) => self.edited(image_is_sound),
            _ if !image_is_sound => Err(Failure::new("the image is damaged")),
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
        };
        Err(failure)
    }

    /// A reader, a loader or an extractor leaves all as it was, but for `{dir}`.
    fn check_manners(&self) -> Result<(), Failure> {
        let (Input::Image(before) | Input::Lookups { image: before, .. }) = self.input else {
            return Ok(());
        };
        let after =
            directory::read_file(&self.scratch.image(), before.len() + 1).map_err(|error| {
                protocol::changed_image(format!("it can no longer be read: {error}"))
            })?;
        protocol::check_unchanged(before, &after)?;
        let is_extractor = self.program.role == Role::Extractor;
        match is_extractor.then(|| self.scratch.trespass()).flatten() {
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
        self.wanted.filter(is_printed).unwrap_or(printed)
    }

    fn unpacked(&self) -> Result<Answer, Failure> {
        directory::read(&self.scratch.files(), self.stdout_bytes).map(Answer::Tree).map_err(
            |reason| Failure::new("leaves files that cannot be read").with("fault", reason),
        )
    }

    fn built(&self) -> Result<Answer, Failure> {
        let size = fs::metadata(self.scratch.image()).map_or(0, |metadata| metadata.len());
        if size > LARGEST_FILE as u64 {
            return Ok(Answer::Inapplicable("the image is over 1 GiB, too large to judge".into()));
        }
        self.image(LARGEST_FILE).map(Answer::Image)
    }

    fn image(&self, most: usize) -> Result<Vec<u8>, Failure> {
        directory::read_file(&self.scratch.image(), most)
            .map_err(|error| Failure::new("leaves no image").with("fault", error))
    }

    fn edited(&self, image_is_sound: bool) -> Result<Answer, Failure> {
        let replies = protocol::replies(&self.finished.stdout)?;
        let image = self.image(self.input.size() + 1)?;
        if !self.program.logs_writes || !image_is_sound {
            return Ok(Answer::Edited { replies, image, log: None });
        }
        let file = directory::read_file(&self.scratch.writes(), LARGEST_FILE + 1)
            .map_err(|error| Failure::new("leaves no log of writes").with("fault", error))?;
        if file.len() > LARGEST_FILE {
            return Ok(Answer::Inapplicable("the log is over 1 GiB, too large to judge".into()));
        }
        let log = super::log::parse(&file)
            .map_err(|error| Failure::new("writes a malformed log").with("fault", error))?;
        Ok(Answer::Edited { replies, image, log: Some(log) })
    }
}

/// `bytes` as a C runtime on Windows prints them by default.
fn in_text_mode(bytes: &[u8]) -> Vec<u8> {
    bytes.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..])
}
