//! Hex dumps as text: a capture of U-Boot's `md`, or the output of `xxd`, `hexdump -C` or `od`.
//!
//! A row is an address, words of hex digits, and usually the same bytes again as text. That text
//! column is the only check that a row has: it shows where the hex ends, in which order the bytes of
//! a word are printed, and whether a serial line has garbled the row. All other lines are noise.

use super::memory::Memory;
use super::records::{SAMPLE_LEN, decode_hex, is_text};
use super::{Form, Packing};
use crate::base::text::{self, Count};
use crate::image::Error;
use crate::volume::fs::Cause;

/// How much chatter may come before the first rows.
const LONGEST_PREAMBLE: usize = 1 << 20;

/// More than the widest row that `xxd` prints.
const LONGEST_LINE: usize = 2048;

/// How many words, such as a timestamp, may come before a row's address.
const MOST_LEADING_WORDS: usize = 4;

/// Whether `file` starts as text, but for some noise.
pub(super) fn is_mostly_text(file: &[u8]) -> bool {
    let start = text::decode(&file[..file.len().min(SAMPLE_LEN)]);
    let mut noise = start.iter().filter(|&&byte| !byte.is_ascii() || !is_text(byte));
    noise.nth(start.len() / 8).is_none()
}

/// Whether two rows that belong together come early in `file`.
pub(super) fn has_rows(file: &[u8]) -> bool {
    let start = text::decode(&file[..file.len().min(LONGEST_PREAMBLE)]);
    let mut end = None;
    text::lines(&start).any(|(_, line)| match Line::parse(line) {
        Line::Row(row) => end.replace(row.end()) == Some(row.address),
        Line::Repeat => end.is_some(),
        _ => false,
    })
}

/// What the text column says about a row's bytes, from the least reassuring.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Check {
    Differs,
    Absent,
    /// It agrees, and something else follows it.
    Overrun,
    Agrees,
}

struct Row {
    address: u64,
    /// As they are printed.
    bytes: Vec<u8>,
    word_len: usize,
    /// With the bytes of each word as they are printed, and with them reversed.
    checks: [Check; 2],
}

enum Line {
    Row(Row),
    /// `*`: the row above goes on up to the next address.
    Repeat,
    /// An address alone, as ends a `hexdump`.
    End(u64),
    /// It starts like a row, and has this many characters.
    Garbled(usize),
    Noise,
}

impl Line {
    fn parse(line: &[u8]) -> Self {
        let line = without_controls(&line[..line.len().min(LONGEST_LINE)]);
        let mut rest = line.trim_ascii();
        if rest == b"*" {
            return Self::Repeat;
        }
        for leading in 0..=MOST_LEADING_WORDS {
            let (word, after) = split_word(rest);
            if let Some((address, has_colon)) = address(word) {
                let is_first = leading == 0;
                match Row::parse(address, after) {
                    Some(row) if is_first || has_colon || row.check() == Check::Agrees => {
                        return Self::Row(row);
                    }
                    None if has_colon => return Self::Garbled(line.len()),
                    None if is_first && after.is_empty() => return Self::End(address),
                    _ => {}
                }
            }
            rest = after.trim_ascii_start();
        }
        Self::Noise
    }
}

/// `line` without a terminal's escape sequences, and without stray bytes at its start.
fn without_controls(line: &[u8]) -> Vec<u8> {
    let mut pieces = line.split(|&byte| byte == 0x1b);
    let mut plain = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let last = piece.iter().skip(1).position(u8::is_ascii_alphabetic);
        plain.extend_from_slice(last.map_or(piece, |last| &piece[last + 2..]));
    }
    plain.drain(..plain.iter().take_while(|byte| !byte.is_ascii_graphic()).count());
    plain
}

fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()))
}

/// The address that `word` spells, and whether it ends in a colon.
fn address(word: &[u8]) -> Option<(u64, bool)> {
    let (digits, has_colon) = word.strip_suffix(b":").map_or((word, false), |it| (it, true));
    let digits = digits.strip_prefix(b"0x").unwrap_or(digits);
    let is_address =
        digits.len() >= if has_colon { 4 } else { 6 } && digits.iter().all(u8::is_ascii_hexdigit);
    let digits = str::from_utf8(digits).ok().filter(|_| is_address)?;
    Some((u64::from_str_radix(digits, 16).ok()?, has_colon))
}

impl Row {
    /// The text column may itself look like hex, so each wide space is tried as its start.
    fn parse(address: u64, mut rest: &[u8]) -> Option<Self> {
        let (mut bytes, mut word_len) = (Vec::new(), None);
        let mut best: Option<(usize, [Check; 2])> = None;
        loop {
            let (word, after) = split_word(rest.trim_ascii_start());
            let len = *word_len.get_or_insert(word.len() / 2);
            let fits = (1..=2 * len).contains(&word.len()) && bytes.len().is_multiple_of(len);
            let Some(decoded) = decode_hex(word).filter(|_| fits) else { break };
            bytes.extend(decoded);
            rest = after;
            if matches!(rest, [] | [b'\t', ..] | [b' ', b' ' | b'|' | b'>', ..]) {
                let checks = [1, len].map(|len| check(&bytes, len, rest.trim_ascii()));
                if best.is_none_or(|(_, [a, b])| checks[0].max(checks[1]) >= a.max(b)) {
                    best = Some((bytes.len(), checks));
                }
            }
        }
        let (len, checks) = best?;
        bytes.truncate(len);
        Some(Self { address, bytes, word_len: word_len?, checks })
    }

    fn check(&self) -> Check {
        self.checks[0].max(self.checks[1])
    }

    fn end(&self) -> u64 {
        self.address.saturating_add(self.bytes.len() as u64)
    }
}

/// Compares `column` with `bytes`, each `word_len` of which are reversed.
fn check(bytes: &[u8], word_len: usize, column: &[u8]) -> Check {
    let bytes = bytes.chunks(word_len).flat_map(|word| word.iter().rev());
    let shown: Vec<u8> =
        bytes.map(|&it| if matches!(it, b' '..=b'~') { it } else { b'.' }).collect();
    let framed = match column {
        [b'|', inner @ .., b'|'] | [b'>', inner @ .., b'<'] => inner,
        _ => column,
    };
    if column == shown.trim_ascii() || framed == shown {
        Check::Agrees
    } else if column.is_empty() {
        Check::Absent
    } else if column.starts_with(shown.trim_ascii_start()) {
        Check::Overrun
    } else {
        Check::Differs
    }
}

/// How the rows of one log look.
struct Style {
    reverses_words: bool,
    /// The bytes in a full row, if most rows have a text column that agrees.
    checked_len: Option<usize>,
}

impl Style {
    fn of(lines: &[(usize, Line)]) -> Self {
        let rows = || lines.iter().filter_map(|(_, line)| line.row());
        let agreeing = |order: usize| rows().filter(move |row| row.checks[order] == Check::Agrees);
        let order = usize::from(agreeing(1).count() > agreeing(0).count());
        let is_checked = 2 * agreeing(order).count() > rows().count();
        let longest = agreeing(order).map(|row| row.bytes.len()).max();
        Self { reverses_words: order == 1, checked_len: longest.filter(|_| is_checked) }
    }

    /// The bytes of `row`, unless it is garbled.
    fn bytes(&self, row: &Row) -> Option<Vec<u8>> {
        let is_sound =
            self.checked_len.is_none_or(|len| match row.checks[usize::from(self.reverses_words)] {
                Check::Agrees => true,
                Check::Overrun | Check::Absent => row.bytes.len() == len,
                Check::Differs => false,
            });
        let words = row.bytes.chunks(if self.reverses_words { row.word_len } else { 1 });
        is_sound.then(|| words.flat_map(|word| word.iter().rev()).copied().collect())
    }
}

impl Line {
    fn row(&self) -> Option<&Row> {
        if let Self::Row(row) = self { Some(row) } else { None }
    }
}

/// Whether `row` has a garbled address: it stands in for the one row that its neighbours lack.
fn is_stray(before: &Line, row: &Row, after: &Line) -> bool {
    before.row().zip(after.row()).is_some_and(|(before, after)| {
        before.end() != row.address
            && after.address.checked_sub(before.end()) == Some(row.bytes.len() as u64)
    })
}

pub(super) fn unpack(file: &[u8], limit: u64) -> Result<Packing, Error> {
    let text = text::decode(file);
    let lines = text::lines(&text).map(|(number, line)| (number, Line::parse(line)));
    let lines: Vec<_> = lines.filter(|(_, line)| !matches!(line, Line::Noise)).collect();
    let style = Style::of(&lines);
    let at = |index: usize| lines.get(index).map_or(&Line::Noise, |(_, line)| line);

    let mut memory = Memory::new(Cause::BadRecord);
    // A log leaves nothing out, and whoever sees a garbled row dumps it again.
    (memory.gap, memory.tail, memory.later_wins) = (Cause::BadRecord, None, true);
    let mut garbled = Vec::new();
    for (index, &(number, ref line)) in lines.iter().enumerate() {
        let len = match line {
            Line::Row(row) => {
                let is_placed = !is_stray(at(index.wrapping_sub(1)), row, at(index + 1));
                if let Some(bytes) = style.bytes(row).filter(|_| is_placed) {
                    let end = match (at(index + 1), at(index + 2)) {
                        (Line::Repeat, &(Line::Row(Row { address, .. }) | Line::End(address))) => {
                            address.max(row.end())
                        }
                        _ => row.end(),
                    };
                    memory.repeat(row.address..end, &bytes, number);
                    continue;
                }
                LONGEST_LINE
            }
            Line::Garbled(len) => *len,
            _ => continue,
        };
        memory.skip_bad_line(len);
        garbled.push(number);
    }
    let remark = match (memory.finish(limit)?.first(), garbled.first()) {
        (_, Some(first)) => Some(format!(
            "the log has {}, the first on line {first}",
            Count(garbled.len() as u64, "garbled row")
        )),
        (Some(conflict), None) => Some(format!(
            "line {} shows other bytes for {:#x} than an earlier one; the later ones count",
            conflict.line, conflict.addresses.start
        )),
        (None, None) => None,
    };
    Ok(Packing::of_memory(Form::HexLog, memory, remark))
}
