//! The operations that a driver applies, and their one-line text form.

use std::fmt;

use super::syntax::{SyntaxError, Words};
use super::{TreePath, percent};

/// One change to a file system. `Display` gives its line in the driver protocol.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's line says what its fields are")]
pub enum Operation {
    /// Creates or replaces the file `path`, `mode` included.
    Put { mode: u32, path: TreePath, data: Vec<u8> },
    /// Adds `data` to the end of the file `path`.
    Append { path: TreePath, data: Vec<u8> },
    /// Cuts the file `path` to `size` bytes, or extends it with zeros.
    Truncate { path: TreePath, size: u64 },
    /// Creates the directory `path`.
    Mkdir { mode: u32, path: TreePath },
    /// Removes the file or empty directory `path`.
    Remove { path: TreePath },
    /// Moves `from` to `to`, which must not exist.
    Move { from: TreePath, to: TreePath },
}

/// Parses one trimmed line. `None` is an operation that this version does not know.
pub(crate) fn parse(line: &[u8]) -> Result<Option<Operation>, SyntaxError> {
    let mut words = Words(line);
    let operation = match words.word("the operation")? {
        b"put" => Operation::Put {
            mode: words.number("MODE")?,
            path: words.path("PATH")?,
            data: words.data()?,
        },
        b"append" => Operation::Append { path: words.path("PATH")?, data: words.data()? },
        b"truncate" => {
            Operation::Truncate { path: words.path("PATH")?, size: words.number("SIZE")? }
        }
        b"mkdir" => Operation::Mkdir { mode: words.number("MODE")?, path: words.path("PATH")? },
        b"rm" => Operation::Remove { path: words.path("PATH")? },
        b"mv" => Operation::Move { from: words.path("FROM")?, to: words.path("TO")? },
        _ => return Ok(None),
    };
    words.finish()?;
    Ok(Some(operation))
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |bytes: &[u8]| match bytes {
            [] => String::new(),
            _ => format!(" {}", percent::encode(bytes)),
        };
        match self {
            Self::Put { mode, path, data } => {
                write!(f, "put {mode}{}{}", word(path.as_bytes()), word(data))
            }
            Self::Append { path, data } => {
                write!(f, "append{}{}", word(path.as_bytes()), word(data))
            }
            Self::Truncate { path, size } => write!(f, "truncate{} {size}", word(path.as_bytes())),
            Self::Mkdir { mode, path } => write!(f, "mkdir {mode}{}", word(path.as_bytes())),
            Self::Remove { path } => write!(f, "rm{}", word(path.as_bytes())),
            Self::Move { from, to } => {
                write!(f, "mv{}{}", word(from.as_bytes()), word(to.as_bytes()))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_operation_reads_back_as_written() {
        for line in [
            "put 3 /a x%00",
            "put 0 /a",
            "append /a%20b z",
            "truncate /a 9",
            "mkdir 7 /d",
            "rm /d",
            "mv /a /b",
        ] {
            assert_eq!(parse(line.as_bytes()).unwrap().unwrap().to_string(), line);
        }
    }

    #[test]
    fn tells_unknown_operations_from_malformed_ones() {
        assert_eq!(parse(b"chmod 7 /a"), Ok(None));
        assert_eq!(parse(b"rm /a /b").unwrap_err().to_string(), "`/b` is one word too many");
        assert_eq!(parse(b"mv /a").unwrap_err().to_string(), "TO is missing");
    }
}
