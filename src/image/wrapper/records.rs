//! What Intel HEX and S-record files share: a record on each line, and comments among them.

use std::fmt::Display;

use super::memory::Memory;
use super::{Form, Packing};
use crate::base::text;
use crate::image::Error;
use crate::volume::fs::Cause;

/// What DOS tools put at the end of a text file.
const END_OF_TEXT: u8 = 0x1a;

/// As much of a file as is looked at to tell whether it is text.
pub(super) const SAMPLE_LEN: usize = 4096;

pub(crate) fn is_text(byte: u8) -> bool {
    !byte.is_ascii_control() || b"\t\n\r\x1a".contains(&byte)
}

/// Whether the file starts with something like a record, or as text with one in it. A record is
/// `mark` and then hex digits.
pub(super) fn starts_like(file: &[u8], mark: u8) -> bool {
    const SHORTEST_RECORD: usize = 10;
    let start = text::decode(&file[..file.len().min(SAMPLE_LEN)]);
    let like_a_record = |(_, line): (usize, &[u8])| {
        let digits = || line.iter().filter(|byte| byte.is_ascii_hexdigit()).count();
        line[0].eq_ignore_ascii_case(&mark)
            && line.len() >= SHORTEST_RECORD
            && digits() * 10 >= line.len() * 9
    };
    let text_len = start.iter().take_while(|&&byte| is_text(byte)).count();
    let looked_at = if text_len == start.len() { usize::MAX } else { 1 };
    text::lines(&start[..text_len]).take(looked_at).any(like_a_record)
}

/// The numbered lines that are not comments.
pub(super) fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let is_comment =
        |line: &[u8]| matches!(line, [b';' | b'#' | END_OF_TEXT, ..] | [b'/', b'/', ..]);
    let lines = text::lines(text).filter(move |(_, line)| !is_comment(line));
    lines.map(|(number, line)| (number, line.strip_suffix(&[END_OF_TEXT]).unwrap_or(line)))
}

/// The bytes that pairs of hex digits spell.
pub(super) fn decode_hex(digits: &[u8]) -> Option<impl Iterator<Item = u8>> {
    let (pairs, odd) = digits.as_chunks::<2>();
    let value = |digit: u8| (digit & 15) + if digit > b'9' { 9 } else { 0 };
    let is_hex = odd.is_empty() && digits.iter().all(u8::is_ascii_hexdigit);
    is_hex.then(|| pairs.iter().map(move |&[high, low]| value(high) << 4 | value(low)))
}

/// The data of a file's records, and the first thing that is wrong with them.
pub(super) struct Collector {
    form: Form,
    /// What a message calls a record.
    noun: &'static str,
    pub memory: Memory,
    pub damage: Option<String>,
}

impl Collector {
    pub fn new(form: Form, noun: &'static str) -> Self {
        Self { form, noun, memory: Memory::new(Cause::BadRecord), damage: None }
    }

    pub fn reject(&mut self, number: usize, line: &[u8], reason: impl Display) {
        self.memory.skip_bad_line(line.len());
        self.blame(number, reason);
    }

    fn blame(&mut self, number: usize, reason: impl Display) {
        let noun = self.noun;
        self.damage.get_or_insert_with(|| format!("bad {noun} on line {number}: {reason}"));
    }

    /// Notes that the file lacks its `last_record`.
    pub fn lose_end(&mut self, last_record: &str) {
        let form = self.form;
        self.memory.tail = Some(Cause::LostEnd);
        self.damage.get_or_insert_with(|| {
            format!("the {form} file has no {last_record}, so it may be truncated")
        });
    }

    pub fn finish(mut self, limit: u64) -> Result<Packing, Error> {
        if let Some(conflict) = self.memory.finish(limit)?.first() {
            let address = conflict.addresses.start;
            self.blame(conflict.line, format!("another record has other bytes for {address:#x}"));
        }
        Ok(Packing::of_memory(self.form, self.memory, self.damage))
    }
}
