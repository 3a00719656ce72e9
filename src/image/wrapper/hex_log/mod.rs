//! Hex dumps as text: a capture of U-Boot's `md`, or the output of `xxd`, `hexdump -C`, `od` or
//! PowerShell's `Format-Hex`.
//!
//! A row is an address, words of hex digits, and usually the same bytes again as text. That text
//! column is the only check that a row has: it shows where the hex ends, in which order the bytes of
//! a word are printed, and whether a serial line has garbled the row. All other lines are noise.

mod line;

use line::{Check, LONGEST_LINE, Line, Parser, Row};

use super::memory::Memory;
use super::records::{SAMPLE_LEN, is_text};
use super::{Form, Packing};
use crate::base::text::{self, Count};
use crate::image::Error;
use crate::volume::fs::Cause;

/// How much chatter may come before the first rows.
const LONGEST_PREAMBLE: usize = 1 << 20;

/// Whether `file` starts as text, but for some noise.
pub(super) fn is_mostly_text(file: &[u8]) -> bool {
    let start = text::decode(&file[..file.len().min(SAMPLE_LEN)]);
    let controls = start.iter().filter(|&&byte| !is_text(byte)).count();
    // No-break spaces, and the text column of `Format-Hex`, may be a third of a row.
    let foreign = String::from_utf8_lossy(&start).chars().filter(|it| !it.is_ascii()).count();
    controls <= start.len() / 8 && foreign <= start.len() / 3
}

/// Whether two rows that belong together come early in `file`.
pub(super) fn has_rows(file: &[u8]) -> bool {
    let lines = parse(&file[..file.len().min(LONGEST_PREAMBLE)]);
    lines.array_windows().any(|[(_, line), (_, next)]| {
        line.row().is_some_and(|row| {
            matches!(next, Line::Repeat) || next.row().is_some_and(|next| next.address == row.end())
        })
    })
}

/// The numbered lines that are not noise, with addresses in the radix in which most rows join up.
fn parse(file: &[u8]) -> Vec<(usize, Line)> {
    let (text, mut parser) = (text::decode(file), Parser::default());
    let lines = text::lines(&text).filter_map(|(number, line)| Some((number, parser.parse(line)?)));
    let mut lines = Vec::from_iter(lines);
    let joined = |&radix: &u64| {
        let pairs = lines.array_windows().filter_map(|[(_, line), (_, next)]| {
            let (row, next) = (line.row()?, in_radix(next.address()?, radix)?);
            Some(next.checked_sub(in_radix(row.address, radix)?)? == row.bytes.len() as u64)
        });
        pairs.filter(|&joins| joins).count()
    };
    // The last wins a tie.
    let radix = [10, 8, 16].into_iter().max_by_key(joined).unwrap_or(16);
    for (_, line) in &mut lines {
        match (line.address().and_then(|address| in_radix(address, radix)), line) {
            (Some(read), Line::Row(Row { address, .. }) | Line::End(address)) => *address = read,
            (read, Line::Garbled { address, .. }) => *address = read,
            (_, Line::Repeat) => {}
            (None, line) => *line = Line::Garbled { address: None, len: LONGEST_LINE },
        }
    }
    lines
}

/// What the hex digits of `address` mean in `radix`.
fn in_radix(address: u64, radix: u64) -> Option<u64> {
    let mut digits = (0..16).rev().map(|place| address >> (4 * place) & 15);
    digits.try_fold(0, |value, digit| (digit < radix).then(|| value * radix + digit))
}

/// How the rows of one log look.
struct Style {
    reverses_words: bool,
    /// The bytes in a full row, if most rows have a text column that agrees.
    checked_len: Option<usize>,
    /// The length of the words in most rows.
    word_len: usize,
}

impl Style {
    fn of(lines: &[(usize, Line)]) -> Self {
        let rows = || lines.iter().filter_map(|(_, line)| line.row());
        let agreeing = |order: usize| rows().filter(move |row| row.checks[order] == Check::Agrees);
        let order = usize::from(agreeing(1).count() > agreeing(0).count());
        let is_checked = 2 * agreeing(order).count() > rows().count();
        let longest = agreeing(order).map(|row| row.bytes.len()).max();
        let mut word_lens = Vec::from_iter(rows().map(|row| row.word_len));
        word_lens.sort_unstable();
        let word_len = word_lens.get(word_lens.len() / 2).copied().unwrap_or(1);
        Self { reverses_words: order == 1, checked_len: longest.filter(|_| is_checked), word_len }
    }

    /// The bytes of `row`, unless it is garbled.
    fn bytes(&self, row: &Row) -> Option<Vec<u8>> {
        let is_sound =
            self.checked_len.is_none_or(|len| match row.checks[usize::from(self.reverses_words)] {
                Check::Agrees => true,
                Check::Overrun | Check::Absent => row.bytes.len() == len,
                Check::Differs => false,
            });
        // Octal words with one wrong digit still pass for hex, but for longer words.
        let is_sound =
            is_sound && (row.word_len <= self.word_len || row.checks.contains(&Check::Agrees));
        let words = row.bytes.chunks(if self.reverses_words { row.word_len } else { 1 });
        is_sound.then(|| words.flat_map(|word| word.iter().rev()).copied().collect())
    }
}

/// Whether the row at `index` has a garbled address, as its neighbours show.
fn is_stray(lines: &[(usize, Line)], index: usize, row: &Row) -> bool {
    let at = |step| lines.get(index.wrapping_add_signed(step)).map(|(_, line)| line);
    match (at(-2), at(-1), at(1), at(2)) {
        // It stands in for the one row that they lack.
        (_, Some(Line::Row(before)), Some(Line::Row(after)), _) => {
            before.end() != row.address
                && after.address.checked_sub(before.end()) == Some(row.bytes.len() as u64)
        }
        // Only what follows can vouch for the end of a repeat, unless that starts a second try.
        (Some(Line::Row(before)), Some(Line::Repeat), after, beyond) => {
            let goes_on = |line: &Line| line.address().filter(|&next| next > before.end());
            let is_contradicted = match after {
                Some(Line::Repeat) => beyond.and_then(goes_on).is_some_and(|next| next < row.end()),
                Some(Line::Garbled { .. }) | None => false,
                Some(after) => goes_on(after).is_some_and(|next| next != row.end()),
            };
            is_contradicted
                || !row.address.abs_diff(before.address).is_multiple_of(before.bytes.len() as u64)
        }
        _ => false,
    }
}

/// Where the repeats of `row` end, if `after` follow its `*`, each with whether it can be trusted.
/// Garbled lines there held a row each, and must not be filled in.
fn repeat_end<'a>(row: &Row, after: impl Iterator<Item = (&'a Line, bool)>) -> u64 {
    let mut end = u64::MAX;
    for (lost, (line, is_sound)) in (0..).zip(after) {
        let start = line.address().map(|it| it.saturating_sub(lost * row.bytes.len() as u64));
        end = end.min(start.filter(|&start| start > row.end()).unwrap_or(u64::MAX));
        if is_sound || matches!(line, Line::Repeat) {
            break;
        }
    }
    if end == u64::MAX { row.end() } else { end }
}

pub(super) fn unpack(file: &[u8], limit: u64) -> Result<Packing, Error> {
    let lines = parse(file);
    let style = Style::of(&lines);
    let sound_bytes = |index: usize| {
        style.bytes(lines[index].1.row().filter(|row| !is_stray(&lines, index, row))?)
    };
    let judged = |index: usize| {
        let (_, line) = &lines[index];
        (line, matches!(line, Line::End(_)) || sound_bytes(index).is_some())
    };

    let mut memory = Memory::new(Cause::BadRecord);
    // A log leaves nothing out, and whoever sees a garbled row dumps it again.
    (memory.gap, memory.tail, memory.later_wins) = (Cause::BadRecord, None, true);
    let mut garbled = Vec::new();
    for (index, &(number, ref line)) in lines.iter().enumerate() {
        let len = match (line, sound_bytes(index)) {
            (Line::Row(row), Some(bytes)) => {
                let end = match lines.get(index + 1) {
                    Some((_, Line::Repeat)) => {
                        repeat_end(row, (index + 2..lines.len()).map(judged))
                    }
                    _ => row.end(),
                };
                memory.repeat(row.address..end, &bytes, number);
                continue;
            }
            (Line::Row(_), None) => LONGEST_LINE,
            (&Line::Garbled { len, .. }, _) => len,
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
