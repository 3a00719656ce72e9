//! The thing under test, be it a program or a Rust value, and what it can answer.

use std::{fmt, io};

use super::case::{Input, Role};
use super::failure::Failure;
use super::hardships::Fault;
use super::write_log::WriteLog;
use crate::base::tree::Tree;

pub(crate) trait Subject: Sync {
    fn role(&self) -> Role;

    fn attempt(&self, request: Request<'_>) -> Result<Attempt, Halt>;

    /// Whether trees come or go by way of a host directory, which cannot show all of them.
    fn uses_host_directory(&self) -> bool {
        false
    }

    /// Whether such a directory shows which files are executable.
    fn shows_modes(&self) -> bool {
        true
    }

    /// Why it cannot be blamed for failing to read `tree`, if that is so.
    fn excuse(&self, _tree: &Tree) -> Result<Option<String>, Halt> {
        Ok(None)
    }

    /// Whether a loader can be told what to load. If not, it loads the boot file.
    fn takes_path(&self) -> bool {
        true
    }
}

/// What one run is to do.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    /// A loader is given one path at a time.
    pub input: &'a Input,
    /// The tree of an image without errors. It only sets how much output is too much, and whether
    /// the output is worth reading.
    pub expected: Option<&'a Tree>,
    pub wants_log: bool,
    pub fault: Option<Fault>,
    /// No process that has run before may take it.
    pub is_fresh: bool,
}

impl<'a> Request<'a> {
    pub fn new(input: &'a Input, expected: Option<&'a Tree>) -> Self {
        Self { input, expected, wants_log: false, fault: None, is_fresh: false }
    }
}

pub(crate) struct Attempt {
    pub answer: Answer,
    pub stderr: Vec<u8>,
    /// The image that it wrote to, where the answer does not hold that.
    pub left: Option<Vec<u8>>,
    /// Those of a driver that went on to refuse.
    pub replies: Vec<Reply>,
    /// Whether it made the call that was to fail.
    pub has_met_fault: bool,
}

impl Attempt {
    pub fn quiet(answer: Answer) -> Self {
        Self { answer, stderr: Vec::new(), left: None, replies: Vec::new(), has_met_fault: false }
    }

    /// The image that it wrote to, however it ended.
    pub fn image(&self) -> Option<&[u8]> {
        match &self.answer {
            Answer::Image(image) | Answer::Edited { image, .. } => Some(image),
            _ => self.left.as_deref(),
        }
    }
}

pub(crate) enum Answer {
    /// What a reader listed or an extractor unpacked.
    Tree(Tree),
    /// What a loader printed.
    Contents(Vec<u8>),
    /// What a writer built or a formatter left.
    Image(Vec<u8>),
    /// What a driver said and left.
    Edited {
        replies: Vec<Reply>,
        image: Vec<u8>,
        log: Option<WriteLog>,
    },
    /// It claims success, but what it produced cannot be used.
    Garbled(Failure),
    Refused,
    Unsupported,
    /// It did something that no input excuses.
    Broke(Failure),
    /// It was not run, or cannot be judged, for this reason.
    Inapplicable(String),
}

/// A driver's answer to one operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// The operation was carried out.
    Ok,
    /// The operation is not possible, and nothing changed.
    Fail,
    /// The driver lacks this operation, and nothing changed.
    Unsupported,
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ok => "ok",
            Self::Fail => "fail",
            Self::Unsupported => "unsupported",
        })
    }
}

/// Why a run cannot go on. None of these is a verdict on the subject.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Halt {
    #[error("cannot start `{program}`: {reason}")]
    CannotStart { program: String, reason: String },
    #[error("interrupted")]
    Interrupted,
    #[error("cannot set up a case: {0}")]
    Io(#[from] io::Error),
}
