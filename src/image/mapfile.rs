//! The mapfiles of GNU ddrescue, which say how much of a failing drive was read.

use std::ops::Range;

use crate::base::text;
use crate::volume::fs::Cause;

/// What a rescue has finished, by positions in its output.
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
    #[error("the command on line {0} has a position or a sector size that is no number")]
    Position(usize),
}

impl Mapfile {
    pub fn parse(file: &[u8]) -> Result<Self, MapfileError> {
        let text = text::decode(file);
        let mut map = Self { finished: Vec::new(), len: 0 };
        let (mut is_first, mut shift) = (true, 0);
        for (line, bytes) in text::lines(&text) {
            let content = String::from_utf8_lossy(bytes);
            if let Some(command) = content.strip_prefix("# Command line:") {
                shift = output_shift(command).ok_or(MapfileError::Position(line))?;
            }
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
        let moved = |position: u64| (i128::from(position) + shift).clamp(0, u64::MAX.into()) as u64;
        map.finished.iter_mut().for_each(|range| *range = moved(range.start)..moved(range.end));
        map.len = moved(map.len);
        if map.len == 0 { Err(MapfileError::Empty) } else { Ok(map) }
    }

    /// The map of `len` bytes that are all finished, but for the ordered `doubts`.
    pub fn text(len: usize, doubts: &[Range<usize>]) -> String {
        let mut text = "# Mapfile. Created by fsvet merge\n# current_pos current_status\n0x00000000 +\n# pos size status\n".to_owned();
        let edges = doubts.iter().flat_map(|it| [it.start, it.end]);
        let edges = Vec::from_iter([0].into_iter().chain(edges).chain([len]));
        for (&[start, end], status) in edges.array_windows().zip(['+', '-'].into_iter().cycle()) {
            if start < end {
                text += &format!("{start:#010x} {:#010x} {status}\n", end - start);
            }
        }
        text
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

/// How much further on `command` wrote each byte than it read it. A map counts in the input.
fn output_shift(command: &str) -> Option<i128> {
    const SHORT_WITH_VALUE: &str = "abceEFHiKmorsTxXZ";
    const LONG: [(&str, char); 4] = [
        ("input-position", 'i'),
        ("output-position", 'o'),
        ("sector-size", 'b'),
        ("block-size", 'b'),
    ];
    let mut words = command.split_whitespace().take_while(|&word| word != "--");
    // Its options only choose blocks of a map.
    if words.next().is_some_and(|program| program.contains("ddrescuelog")) {
        return Some(0);
    }
    let (mut input, mut output, mut sector_size) = (0, None, 512);
    while let Some(word) = words.next() {
        let option = if let Some(long) = word.strip_prefix("--") {
            let (name, value) = long.split_once('=').unwrap_or((long, ""));
            let known = LONG.iter().find(|(full, _)| name.len() >= 2 && full.starts_with(name));
            known.map(|&(_, letter)| (letter, value))
        } else {
            let letters = word.strip_prefix('-').unwrap_or_default();
            let first = letters.char_indices().find(|&(_, it)| SHORT_WITH_VALUE.contains(it));
            first.map(|(at, letter)| (letter, &letters[at + 1..]))
        };
        let Some((letter, joined)) = option else { continue };
        let value = if joined.is_empty() { words.next().unwrap_or_default() } else { joined };
        match letter {
            'i' => input = size(value, sector_size)?,
            'o' => output = Some(size(value, sector_size)?),
            'b' => sector_size = size(value, 1)?,
            _ => {}
        }
    }
    Some(i128::from(output.unwrap_or(input)) - i128::from(input))
}

/// A number with ddrescue's suffixes, as in `4Ki`, `1MB` or `63s`.
fn size(word: &str, sector_size: u64) -> Option<u64> {
    let word = word.replace('_', "");
    let is_hex = word.starts_with("0x") || word.starts_with("0X");
    let is_digit = |it: char| it.is_ascii_digit() || is_hex && "xXabcdefABCDEF".contains(it);
    let (digits, suffix) = word.split_at(word.find(|it| !is_digit(it)).unwrap_or(word.len()));
    let unit = if suffix.ends_with('s') { sector_size } else { 1 };
    let power =
        |letter: &u8| b"KMGTPE".iter().zip(1..).find(|it| it.0.eq_ignore_ascii_case(letter));
    let multiple = match suffix.strip_suffix(['s', 'B']).unwrap_or(suffix).as_bytes() {
        [] => 1,
        [letter] => 1000_u64.pow(power(letter)?.1),
        [letter, b'i'] => 1024_u64.pow(power(letter)?.1),
        _ => return None,
    };
    number(digits)?.checked_mul(multiple)?.checked_mul(unit)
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
    fn positions_are_moved_to_where_the_command_wrote() {
        for (options, bad) in [
            ("-i 512 -o 0", 9488),
            ("-i512", 10_000),
            ("-dfi0x400 -r3 -o1k", 9976),
            ("--input-position=4KiB --output-position 0", 5904),
            ("--inp 2s --out=01000", 9488),
            ("-b 4096 -i1s -o0", 5904),
            ("-m -i9 --idirect -o 1_000", 11_000),
            ("-o1M -- -i5", 1_010_000),
        ] {
            let text = format!(
                "# Command line: ddrescue {options} in out map\n0 +\n0 10000 +\n10000 9 -\n10009 9 +"
            );
            let map = Mapfile::parse(text.as_bytes()).unwrap();
            let unknown = Unknown::from_iter(map.unfinished(map.len() as usize));
            assert_eq!(unknown.within(0..1 << 30).last(), Some(bad..bad + 9), "{options}");
            assert_eq!(map.len(), bad as u64 + 18, "{options}");
        }
    }

    #[test]
    fn a_bad_line_is_named() {
        for (text, error) in [
            ("0 +\n0 1 +\n1 x -\n", MapfileError::Syntax(3)),
            ("0 +\n0 0xffffffffffffffff +\n2 0xffffffffffffffff +", MapfileError::Syntax(3)),
            ("0 +\n0 9 +\n\n8 1 -\n", MapfileError::Overlap(4)),
            ("# Command line: ddrescue -o 99E\n", MapfileError::Position(1)),
            ("# nothing\n", MapfileError::Empty),
        ] {
            assert_eq!(Mapfile::parse(text.as_bytes()), Err(error));
        }
    }
}
