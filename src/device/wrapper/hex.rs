//! Intel HEX files. Offset 0 is the lowest address, and what no record covers is erased flash.

use std::borrow::Cow;
use std::ops::Range;

use ihex::{ReaderError, Record};

use super::{ERASED_BYTE, Encoding, Layer, extend};
use crate::device::error::{Context, Error};
use crate::text;

/// The addresses that a record reaches without a new base.
const BANK: u64 = 1 << 16;

/// What DOS tools put at the end of a text file.
const END_OF_TEXT: u8 = 0x1a;

/// Whether the file starts as text with something like a record in it.
pub(super) fn is_hex(file: &[u8]) -> bool {
    const SHORTEST_RECORD: usize = 11;
    let start = text::decode(&file[..file.len().min(4096)]);
    let is_text = |byte: &u8| !byte.is_ascii_control() || b"\t\n\r\x1a".contains(byte);
    let like_a_record = |line: &[u8]| {
        let digits = line.iter().filter(|byte| byte.is_ascii_hexdigit()).count();
        line[0] == b':' && line.len() >= SHORTEST_RECORD && digits * 10 >= line.len() * 9
    };
    start.iter().all(is_text) && text::lines(&start).any(|(_, line)| like_a_record(line))
}

/// A data record.
struct Data {
    line: usize,
    /// Where it stands in the text.
    span: Range<usize>,
    offset: u16,
    address: u64,
    bytes: Vec<u8>,
}

impl Data {
    fn end(&self) -> u64 {
        self.address + self.bytes.len() as u64
    }
}

/// What the last extended address record adds to each offset.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Base {
    Linear(u16),
    Segment(u16),
}

impl Base {
    fn address(self) -> u64 {
        match self {
            Self::Linear(high) => u64::from(high) << 16,
            Self::Segment(paragraph) => u64::from(paragraph) << 4,
        }
    }

    fn record(self) -> Record {
        match self {
            Self::Linear(high) => Record::ExtendedLinearAddress(high),
            Self::Segment(paragraph) => Record::ExtendedSegmentAddress(paragraph),
        }
    }
}

struct Records {
    /// In the order of the file.
    data: Vec<Data>,
    last_base: Base,
    /// Where the end-of-file record starts in the text.
    end_of_file: Option<usize>,
    /// The first thing that is wrong.
    damage: Option<String>,
}

impl Records {
    fn parse(text: &[u8]) -> Self {
        let mut records =
            Self { data: Vec::new(), last_base: Base::Linear(0), end_of_file: None, damage: None };
        let is_comment =
            |line: &[u8]| matches!(line, [b';' | b'#' | END_OF_TEXT, ..] | [b'/', b'/', ..]);
        for (number, line) in text::lines(text).filter(|(_, line)| !is_comment(line)) {
            let line = line.strip_suffix(&[END_OF_TEXT]).unwrap_or(line);
            let start = line.as_ptr().addr() - text.as_ptr().addr();
            match (parse_record(line), records.end_of_file) {
                (Ok(Record::EndOfFile) | Err(_), Some(_)) => {}
                (Ok(_), Some(_)) => {
                    records.fault(number, "a record follows the end-of-file record")
                }
                (Ok(record), None) => records.add(record, number, start..start + line.len()),
                (Err(reason), None) => records.fault(number, &reason),
            }
        }
        if records.end_of_file.is_none() {
            let truncated = "the Intel HEX file has no end-of-file record, so it may be truncated";
            records.damage.get_or_insert_with(|| truncated.to_owned());
        }
        records
    }

    fn add(&mut self, record: Record, line: usize, span: Range<usize>) {
        match record {
            Record::Data { offset, value: bytes } if !bytes.is_empty() => {
                let address = self.last_base.address() + u64::from(offset);
                self.data.push(Data { line, span, offset, address, bytes });
            }
            Record::ExtendedLinearAddress(high) => self.last_base = Base::Linear(high),
            Record::ExtendedSegmentAddress(paragraph) => self.last_base = Base::Segment(paragraph),
            Record::EndOfFile => self.end_of_file = Some(span.start),
            _ => {}
        }
    }

    fn fault(&mut self, line: usize, reason: &str) {
        self.damage.get_or_insert_with(|| format!("bad Intel HEX record on line {line}: {reason}"));
    }

    fn lowest_address(&self) -> u64 {
        self.data.iter().map(|data| data.address).min().unwrap_or(0)
    }
}

fn parse_record(line: &[u8]) -> Result<Record, String> {
    Record::from_record_string(&String::from_utf8_lossy(line)).map_err(|error| match error {
        ReaderError::ChecksumMismatch(right, found) => {
            format!("its checksum is {found:02X} and should be {right:02X}")
        }
        other => other.to_string(),
    })
}

pub(super) fn unpack(file: &[u8], limit: u64) -> Result<Layer, Error> {
    let mut records = Records::parse(&text::decode(file));
    let lowest = records.lowest_address();
    let mut data = std::mem::take(&mut records.data);
    data.sort_by_key(|data| data.address);
    let len = data.iter().map(Data::end).max().unwrap_or(0) - lowest;
    let within_limit = usize::try_from(len).ok().filter(|_| len <= limit);
    let Some(len) = within_limit else {
        // A bad address record scatters the data, and is then the cause to name.
        let too_large = Error::TooLarge("the HEX file's address range", limit);
        return Err(records.damage.map_or(too_large, Error::DamagedWrapper));
    };

    let mut contents = Vec::new();
    extend(&mut contents, len, ERASED_BYTE)?;
    let mut filled: usize = 0;
    for record in &data {
        let start = (record.address - lowest) as usize;
        let target = &mut contents[start..start + record.bytes.len()];
        let shared = filled.saturating_sub(start).min(target.len());
        if target[..shared] != record.bytes[..shared] {
            let reason = format!("another record has other bytes for {:#x}", record.address);
            records.fault(record.line, &reason);
        }
        target.copy_from_slice(&record.bytes);
        filled = filled.max(start + target.len());
    }
    Ok(Layer { encoding: Encoding::Hex, contents, damage: records.damage })
}

/// `file` with the records that differ from `contents` rewritten, and new ones before its end for
/// bytes that no record covered.
pub(super) fn repack(file: &[u8], contents: &[u8]) -> Result<Vec<u8>, Error> {
    let text = text::decode(file);
    let records = Records::parse(&text);
    let lowest = records.lowest_address();
    let mut writer = Writer::like(&text, &records);
    let mut uncovered = contents.to_vec();
    let mut copied = 0;
    for record in &records.data {
        let range = (record.address - lowest) as usize..(record.end() - lowest) as usize;
        let new = contents.get(range.clone()).ok_or(Error::PastTheEnd)?;
        if new != record.bytes {
            writer.text.extend_from_slice(&text[copied..record.span.start]);
            writer.record(&Record::Data { offset: record.offset, value: new.to_vec() })?;
            copied = record.span.end;
        }
        uncovered[range].fill(ERASED_BYTE);
    }
    let end_of_file = records.end_of_file.unwrap_or(text.len());
    writer.text.extend_from_slice(&text[copied..end_of_file]);
    writer.add_records(lowest, &uncovered, contents)?;
    writer.text.extend_from_slice(&text[end_of_file..]);
    Ok(match text {
        Cow::Borrowed(text) => [&file[..file.len() - text.len()], &writer.text].concat(),
        Cow::Owned(_) => utf16_like(file, &writer.text),
    })
}

/// Writes records in the style of an existing file.
struct Writer {
    text: Vec<u8>,
    lower_case: bool,
    line_end: &'static [u8],
    record_len: usize,
    base: Base,
}

impl Writer {
    fn like(text: &[u8], records: &Records) -> Self {
        let mut digits = records.data.iter().flat_map(|data| &text[data.span.clone()]);
        let letter = digits.find(|byte| byte.is_ascii_alphabetic());
        let line_end: &[u8] = match text.iter().position(|&byte| byte == b'\r') {
            Some(at) if text.get(at + 1) == Some(&b'\n') => b"\r\n",
            Some(_) => b"\r",
            None => b"\n",
        };
        Self {
            text: Vec::with_capacity(text.len()),
            lower_case: letter.is_some_and(u8::is_ascii_lowercase),
            line_end,
            record_len: records.data.iter().map(|data| data.bytes.len()).max().unwrap_or(16),
            base: records.last_base,
        }
    }

    fn record(&mut self, record: &Record) -> Result<(), Error> {
        let line = record.to_record_string().map_err(std::io::Error::other);
        let mut line = line.during("encode a HEX record")?;
        if self.lower_case {
            line.make_ascii_lowercase();
        }
        self.text.extend_from_slice(line.as_bytes());
        Ok(())
    }

    fn line(&mut self, record: &Record) -> Result<(), Error> {
        self.record(record)?;
        self.text.extend_from_slice(self.line_end);
        Ok(())
    }

    /// Adds records for the bytes of `uncovered` that are not erased. A record spans erased bytes
    /// only where `contents` is erased too, so it never contradicts another.
    fn add_records(&mut self, lowest: u64, uncovered: &[u8], contents: &[u8]) -> Result<(), Error> {
        let is_written = |&byte: &u8| byte != ERASED_BYTE;
        let mut start = 0;
        while let Some(skipped) = uncovered[start..].iter().position(is_written) {
            start += skipped;
            let address = lowest + start as u64;
            let room = self.record_len.min((BANK - address % BANK) as usize);
            let pairs = uncovered[start..].iter().zip(&contents[start..]).take(room);
            let value: Vec<u8> = pairs.take_while(|(a, b)| a == b).map(|(&byte, _)| byte).collect();
            start += value.len();
            self.select_bank(address)?;
            self.line(&Record::Data { offset: (address % BANK) as u16, value })?;
        }
        Ok(())
    }

    fn select_bank(&mut self, address: u64) -> Result<(), Error> {
        let bank = u16::try_from(address / BANK).map_err(|_| Error::PastTheEnd)?;
        if self.base.address() == u64::from(bank) * BANK {
            return Ok(());
        }
        self.base = match (self.base, bank.checked_mul(1 << 12)) {
            (Base::Segment(_), Some(paragraph)) => Base::Segment(paragraph),
            (Base::Segment(_), None) => {
                // Some readers add the two kinds of base.
                self.line(&Base::Segment(0).record())?;
                Base::Linear(bank)
            }
            (Base::Linear(_), _) => Base::Linear(bank),
        };
        self.line(&self.base.record())
    }
}

/// `new` as UTF-16 with the byte order of `file`, and its byte-order mark if it has one.
fn utf16_like(file: &[u8], new: &[u8]) -> Vec<u8> {
    let unit = if matches!(file[0], 0 | 0xfe) { u16::to_be_bytes } else { u16::to_le_bytes };
    let mark = matches!(file[0], 0xfe | 0xff).then_some(0xfeff);
    let new = String::from_utf8_lossy(new);
    mark.into_iter().chain(new.encode_utf16()).flat_map(unit).collect()
}
