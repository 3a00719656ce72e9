//! The words that listings and operations are made of, and what can be wrong with a line of them.

use std::str::FromStr;

use super::TreePath;
use super::percent::{EncodingError, decode};
use crate::base::text::Escaped;

/// A line of a text file that does not parse.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {reason}")]
pub(crate) struct LineError<Reason = SyntaxError> {
    pub line: usize,
    pub reason: Reason,
}

/// `what` names a word as the manual does, such as `MODE`.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SyntaxError {
    #[error("{what} is missing")]
    MissingWord { what: &'static str },
    #[error("{what} is missing; words have one space between them")]
    ExtraSpace { what: &'static str },
    #[error("`{}` is one word too many", excerpt(.0))]
    ExtraWord(Vec<u8>),
    #[error("{what} `{}` is not a decimal number in range", excerpt(word))]
    NotANumber { what: &'static str, word: Vec<u8> },
    #[error("in {what}, {cause}")]
    Encoding { what: &'static str, cause: EncodingError },
    #[error("{what} `{}` does not start with /", excerpt(path))]
    RelativePath { what: &'static str, path: Vec<u8> },
    #[error("KIND `{}` is not f, d or l", excerpt(.0))]
    UnknownKind(Vec<u8>),
    #[error("{0} is listed twice")]
    ListedTwice(TreePath),
    #[error("the root must not be listed")]
    RootListed,
    #[error("a directory has no DATA; a space in PATH is written %20")]
    DirectoryWithData,
    #[error("there is no such operation")]
    UnknownOperation,
    #[error("it does not start with an operation's name")]
    NoOperation,
}

/// The rest of a line, taken a word at a time.
pub(super) struct Words<'a>(pub &'a [u8]);

impl<'a> Words<'a> {
    pub fn word(&mut self, what: &'static str) -> Result<&'a [u8], SyntaxError> {
        let end = self.0.iter().position(|&byte| byte == b' ').unwrap_or(self.0.len());
        let word = &self.0[..end];
        if word.is_empty() {
            return Err(match self.0 {
                [] => SyntaxError::MissingWord { what },
                _ => SyntaxError::ExtraSpace { what },
            });
        }
        self.0 = self.0.get(end + 1..).unwrap_or_default();
        Ok(word)
    }

    pub fn number<T: FromStr>(&mut self, what: &'static str) -> Result<T, SyntaxError> {
        let word = self.word(what)?;
        str::from_utf8(word)
            .ok()
            .filter(|_| word.iter().all(u8::is_ascii_digit))
            .and_then(|digits| digits.parse().ok())
            .ok_or_else(|| SyntaxError::NotANumber { what, word: word.to_vec() })
    }

    pub fn path(&mut self, what: &'static str) -> Result<TreePath, SyntaxError> {
        let path =
            decode(self.word(what)?).map_err(|cause| SyntaxError::Encoding { what, cause })?;
        if path.first() != Some(&b'/') {
            return Err(SyntaxError::RelativePath { what, path });
        }
        Ok(TreePath::new(path))
    }

    pub fn data(&mut self) -> Result<Vec<u8>, SyntaxError> {
        decode(std::mem::take(&mut self.0))
            .map_err(|cause| SyntaxError::Encoding { what: "DATA", cause })
    }

    pub fn finish(self) -> Result<(), SyntaxError> {
        match self.0 {
            [] => Ok(()),
            rest => Err(SyntaxError::ExtraWord(rest.to_vec())),
        }
    }
}

fn excerpt(word: &[u8]) -> Escaped<'_> {
    Escaped(&word[..word.len().min(60)])
}
