//! The file in which a driver logs its writes.

use crate::base::text::{self, Escaped};
use crate::base::tree::percent::{self, EncodingError};
use crate::base::tree::syntax::LineError;
use crate::testing::conform::write_log::{AtomicWrite, WriteLog};

#[derive(Debug, thiserror::Error)]
pub(super) enum BadLogLine {
    #[error("`{}` is not `write OFFSET DATA` or `done`", excerpt(.0))]
    Malformed(Vec<u8>),
    #[error("OFFSET `{}` is not decimal", excerpt(.0))]
    Offset(Vec<u8>),
    #[error("in DATA, {0}")]
    Data(#[from] EncodingError),
}

fn excerpt(word: &[u8]) -> Escaped<'_> {
    Escaped(&word[..word.len().min(40)])
}

/// Reads lines of `write OFFSET DATA` and `done`.
pub(super) fn parse(file: &[u8]) -> Result<WriteLog, LineError<BadLogLine>> {
    let mut log = WriteLog::default();
    for (line, words) in text::lines(&text::decode(file)) {
        match words {
            b"done" => log.end_operation(),
            _ => log.trailing.push(write(words).map_err(|reason| LineError { line, reason })?),
        }
    }
    Ok(log)
}

fn write(line: &[u8]) -> Result<AtomicWrite, BadLogLine> {
    let mut words = line.splitn(3, |&byte| byte == b' ');
    let (Some(b"write"), Some(digits)) = (words.next(), words.next()) else {
        return Err(BadLogLine::Malformed(line.to_vec()));
    };
    let offset = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    Ok(AtomicWrite {
        offset: offset.ok_or_else(|| BadLogLine::Offset(digits.to_vec()))?,
        data: percent::decode(words.next().unwrap_or_default())?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_writes_by_operation_and_names_a_bad_line() {
        let log = parse(b"write 7 a%00\r\nwrite 9\ndone\ndone\nwrite 0 b").unwrap();
        assert_eq!(log.batches().map(<[_]>::len).collect::<Vec<_>>(), [2, 0, 1]);
        assert_eq!(log.operations[0][0], AtomicWrite { offset: 7, data: b"a\0".to_vec() });
        let error = |file: &[u8]| parse(file).unwrap_err().to_string();
        assert_eq!(error(b"done\nwrite 512.0 a"), "line 2: OFFSET `512.0` is not decimal");
        assert!(error(b"flush").contains("is not `write OFFSET DATA` or `done`"));
    }
}
