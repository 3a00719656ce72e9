//! The mapfiles of GNU ddrescue, which say how much of a failing drive was read.

use std::ops::Range;

use crate::base::text;
use crate::volume::fs::Cause;

/// What a rescue has finished.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mapfile {
    /// In order.
    finished: Vec<Range<u64>>,
    /// Where its last block ends.
    len: u64,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum MapfileError {
    #[error("line {0} is not a position, a size and one of ? * / - +, as in a ddrescue mapfile")]
    Syntax(usize),
    #[error("the block on line {0} starts before the end of the one above it")]
    Overlap(usize),
    #[error("it lists no blocks, so it is no ddrescue mapfile")]
    Empty,
}

impl Mapfile {
    pub fn parse(file: &[u8]) -> Result<Self, MapfileError> {
        let text = text::decode(file);
        let mut map = Self { finished: Vec::new(), len: 0 };
        let mut is_first = true;
        for (line, bytes) in text::lines(&text) {
            let content = String::from_utf8_lossy(bytes);
            let content = content.split('#').next().unwrap_or_default();
            let words: Vec<&str> = content.split_whitespace().collect();
            let block = match words[..] {
                [] => continue,
                // Where the rescue was, and in which pass.
                [_, "?" | "*" | "/" | "-" | "F" | "G" | "+", ..] if is_first => None,
                [start, len, status @ ("?" | "*" | "/" | "-" | "+")] => {
                    let range = number(start).zip(number(len));
                    let range = range.and_then(|(start, len)| Some(start..start.checked_add(len)?));
                    Some((range.ok_or(MapfileError::Syntax(line))?, status == "+"))
                }
                _ => return Err(MapfileError::Syntax(line)),
            };
            is_first = false;
            let Some((range, is_finished)) = block else { continue };
            if range.start < map.len {
                return Err(MapfileError::Overlap(line));
            }
            map.len = range.end;
            map.finished.extend(is_finished.then_some(range));
        }
        if map.len == 0 { Err(MapfileError::Empty) } else { Ok(map) }
    }

    /// The length of the drive.
    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// All of the first `len` bytes that it does not mark as finished.
    pub(crate) fn unfinished(&self, len: usize) -> impl Iterator<Item = (Range<usize>, Cause)> {
        let within = move |offset: u64| offset.min(len as u64) as usize;
        let starts = std::iter::once(0).chain(self.finished.iter().map(|range| range.end));
        let ends = self.finished.iter().map(|range| range.start).chain([u64::MAX]);
        starts.zip(ends).map(move |(start, end)| (within(start)..within(end), Cause::NotRescued))
    }
}

/// An integer as C writes it.
fn number(word: &str) -> Option<u64> {
    match word.as_bytes() {
        [b'0', b'x' | b'X', ..] => u64::from_str_radix(&word[2..], 16).ok(),
        [b'0', _, ..] => u64::from_str_radix(word, 8).ok(),
        _ => word.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::fs::Unknown;

    #[test]
    fn all_that_is_not_finished_is_unknown() {
        let text = "# Mapfile\r\n0x200 ? 1\r\n0x0 0x200 +\r\n512 01000 -  # bad\r\n0x400 0x100 /\r\n\
                    0x500 0x100 +\r\n0x700 0x100 +\r\n";
        let map = Mapfile::parse(text.as_bytes()).unwrap();
        let unknown = Unknown::from_iter(map.unfinished(0x900));
        assert_eq!(
            Vec::from_iter(unknown.within(0..0x900)),
            [0x200..0x500, 0x600..0x700, 0x800..0x900]
        );
    }

    #[test]
    fn a_bad_line_is_named() {
        for (text, error) in [
            ("0 +\n0 1 +\n1 x -\n", MapfileError::Syntax(3)),
            ("0 +\n0 0xffffffffffffffff +\n2 0xffffffffffffffff +", MapfileError::Syntax(3)),
            ("0 +\n0 9 +\n\n8 1 -\n", MapfileError::Overlap(4)),
            ("# nothing\n", MapfileError::Empty),
        ] {
            assert_eq!(Mapfile::parse(text.as_bytes()), Err(error));
        }
    }
}
