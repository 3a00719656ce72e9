//! The file in which a driver logs its writes.

use crate::base::text::{self, Escaped};
use crate::base::tree::percent::{self, EncodingError};
use crate::base::tree::syntax::LineError;
use crate::testing::conform::write_log::{Event, WriteLog};

#[derive(Debug, thiserror::Error)]
pub(super) enum BadLogLine {
    #[error("`{}` is not `write OFFSET DATA`, `sync` or `done`", excerpt(.0))]
    Malformed(Vec<u8>),
    #[error("OFFSET `{}` is not decimal", excerpt(.0))]
    Offset(Vec<u8>),
    #[error("in DATA, {0}")]
    Data(#[from] EncodingError),
}

fn excerpt(word: &[u8]) -> Escaped<'_> {
    Escaped(&word[..word.len().min(40)])
}

/// Reads lines of `write OFFSET DATA`, `sync` and `done`.
pub(super) fn parse(file: &[u8]) -> Result<WriteLog, LineError<BadLogLine>> {
    let mut log = WriteLog::default();
    for (line, words) in text::lines(&text::decode(file)) {
        match words {
            b"done" => log.events.push(Event::Done),
            b"sync" => log.events.push(Event::Sync),
            _ => add_write(&mut log, words).map_err(|reason| LineError { line, reason })?,
        }
    }
    Ok(log)
}

fn add_write(log: &mut WriteLog, line: &[u8]) -> Result<(), BadLogLine> {
    let mut words = line.splitn(3, |&byte| byte == b' ');
    let (Some(b"write"), Some(digits)) = (words.next(), words.next()) else {
        return Err(BadLogLine::Malformed(line.to_vec()));
    };
    let offset = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    let offset = offset.ok_or_else(|| BadLogLine::Offset(digits.to_vec()))?;
    log.write(offset, percent::decode(words.next().unwrap_or_default())?);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_writes_by_operation_and_names_a_bad_line() {
        let log = parse(b"write 7 a%00\r\nwrite 9\ndone\ndone\nwrite 0 b\nsync").unwrap();
        assert_eq!(log.batches().map(<[_]>::len).collect::<Vec<_>>(), [2, 0, 2]);
        assert_eq!((log.writes[0].offset, &*log.writes[0].data), (7, &b"a\0"[..]));
        let error = |file: &[u8]| parse(file).unwrap_err().to_string();
        assert_eq!(error(b"done\nwrite 512.0 a"), "line 2: OFFSET `512.0` is not decimal");
        assert!(error(b"flush").contains("is not `write OFFSET DATA`, `sync` or `done`"));
    }
}
