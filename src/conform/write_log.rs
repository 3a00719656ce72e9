//! The writes that a driver made, in order, from which the image at any power cut follows.

use std::ops::Range;

#[cfg(feature = "cli")]
use crate::text::{self, Escaped};
#[cfg(feature = "cli")]
use crate::tree::percent::{self, LineError};

/// A write that reaches the medium whole or not at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AtomicWrite {
    pub offset: usize,
    pub data: Vec<u8>,
}

impl AtomicWrite {
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset.saturating_add(self.data.len())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct WriteLog {
    /// The writes of each operation that is done.
    pub operations: Vec<Vec<AtomicWrite>>,
    /// Those since, such as an unmount makes.
    pub trailing: Vec<AtomicWrite>,
}

impl WriteLog {
    /// Reads lines of `write OFFSET DATA` and `done`.
    #[cfg(feature = "cli")]
    pub fn parse(file: &[u8]) -> Result<Self, LineError> {
        let mut log = Self::default();
        for (line, words) in text::lines(&text::decode(file)) {
            match words {
                b"done" => log.end_operation(),
                _ => log.trailing.push(write(words).map_err(|reason| LineError { line, reason })?),
            }
        }
        Ok(log)
    }

    pub fn end_operation(&mut self) {
        self.operations.push(std::mem::take(&mut self.trailing));
    }

    /// The writes of each operation, and then the trailing ones.
    pub fn batches(&self) -> impl Iterator<Item = &[AtomicWrite]> {
        self.operations.iter().chain([&self.trailing]).map(Vec::as_slice)
    }
}

#[cfg(feature = "cli")]
fn write(line: &[u8]) -> Result<AtomicWrite, String> {
    let shown = |word: &[u8]| Escaped(&word[..word.len().min(40)]).to_string();
    let mut words = line.splitn(3, |&byte| byte == b' ');
    let (Some(b"write"), Some(digits)) = (words.next(), words.next()) else {
        return Err(format!("`{}` is not `write OFFSET DATA` or `done`", shown(line)));
    };
    let offset = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    Ok(AtomicWrite {
        offset: offset.ok_or_else(|| format!("OFFSET `{}` is not decimal", shown(digits)))?,
        data: percent::decode(words.next().unwrap_or_default())
            .map_err(|reason| format!("in DATA, {reason}"))?,
    })
}

/// An image that logs the writes to it, for a [`LoggingDriver`](super::LoggingDriver).
#[derive(Debug)]
pub struct Medium {
    pub(super) image: Vec<u8>,
    pub(super) log: WriteLog,
}

impl Medium {
    /// The whole image, with every write so far.
    pub fn bytes(&self) -> &[u8] {
        &self.image
    }

    /// Writes `data` in one step. The power may fail before or after it, but not during it.
    ///
    /// # Panics
    ///
    /// If the write does not lie inside the image.
    pub fn write(&mut self, offset: usize, data: &[u8]) {
        let write = AtomicWrite { offset, data: data.to_vec() };
        self.image[write.range()].copy_from_slice(data);
        self.log.trailing.push(write);
    }

    /// Marks the end of an operation, whatever its reply.
    pub fn done(&mut self) {
        self.log.end_operation();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_writes_by_operation_and_names_a_bad_line() {
        let log = WriteLog::parse(b"write 7 a%00\r\nwrite 9\ndone\ndone\nwrite 0 b").unwrap();
        assert_eq!(log.batches().map(<[_]>::len).collect::<Vec<_>>(), [2, 0, 1]);
        assert_eq!(log.operations[0][0], AtomicWrite { offset: 7, data: b"a\0".to_vec() });
        let error = |file: &[u8]| WriteLog::parse(file).unwrap_err().to_string();
        assert_eq!(error(b"done\nwrite 512.0 a"), "line 2: OFFSET `512.0` is not decimal");
        assert!(error(b"flush").contains("is not `write OFFSET DATA` or `done`"));
    }
}
