//! Intel HEX files. What no record covers is erased flash.

use std::borrow::Cow;
use std::ops::Range;

use ihex::{ReaderError, Record};

use super::records::{self, Collector};
use super::{ERASED_BYTE, Form, Packing};
use crate::base::text;
use crate::image::{Context, Error};

/// The addresses that a record reaches without a new base.
const BANK: u64 = 1 << 16;

pub(super) fn is_hex(file: &[u8]) -> bool {
    records::starts_like(file, b':')
}

/// A data record.
struct Data {
    /// Where it stands in the text.
    span: Range<usize>,
    base: Base,
    offset: u16,
    bytes: Vec<u8>,
}

impl Data {
    /// The address of its byte at `index`. In a segment, offsets wrap.
    fn address(&self, index: usize) -> u64 {
        let offset = u64::from(self.offset) + index as u64;
        self.base.address() + if let Base::Segment(_) = self.base { offset % BANK } else { offset }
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
    collector: Collector,
}

impl Records {
    fn parse(text: &[u8]) -> Self {
        let collector = Collector::new(Form::Hex, "Intel HEX record");
        let mut records =
            Self { data: Vec::new(), last_base: Base::Linear(0), end_of_file: None, collector };
        for (number, line) in records::lines(text) {
            let start = line.as_ptr().addr() - text.as_ptr().addr();
            match (parse_record(line), records.end_of_file) {
                (Ok(Record::EndOfFile) | Err(_), Some(_)) => {}
                (Ok(_), Some(_)) => records.collector.reject(
                    number,
                    line,
                    "a record follows the end-of-file record",
                ),
                (Ok(record), None) => records.add(record, number, start..start + line.len()),
                (Err(reason), None) => records.collector.reject(number, line, reason),
            }
        }
        if records.end_of_file.is_none() {
            records.collector.lose_end("end-of-file record");
        }
        records
    }

    fn add(&mut self, record: Record, line: usize, span: Range<usize>) {
        match record {
            Record::Data { offset, value: bytes } if !bytes.is_empty() => {
                let data = Data { span, base: self.last_base, offset, bytes };
                let in_bank = data.bytes.len().min((BANK - u64::from(offset)) as usize);
                let (head, rest) = data.bytes.split_at(in_bank);
                self.collector.memory.store(data.address(0), head, line);
                self.collector.memory.store(data.address(in_bank), rest, line);
                self.data.push(data);
            }
            Record::ExtendedLinearAddress(high) => self.last_base = Base::Linear(high),
            Record::ExtendedSegmentAddress(paragraph) => self.last_base = Base::Segment(paragraph),
            Record::EndOfFile => self.end_of_file = Some(span.start),
            _ => {}
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum BadHexRecord {
    #[error("its checksum is {found:02X} and should be {right:02X}")]
    Checksum { found: u8, right: u8 },
    #[error(transparent)]
    Malformed(ReaderError),
}

fn parse_record(line: &[u8]) -> Result<Record, BadHexRecord> {
    Record::from_record_string(&String::from_utf8_lossy(line)).map_err(|error| match error {
        ReaderError::ChecksumMismatch(right, found) => BadHexRecord::Checksum { found, right },
        other => BadHexRecord::Malformed(other),
    })
}

pub(super) fn unpack(file: &[u8], limit: u64) -> Result<Packing, Error> {
    Records::parse(&text::decode(file)).collector.finish(limit)
}

/// `file` with the records rewritten that differ from `contents`, which start at the address
/// `start`. Bytes that no record covered get new ones if they are not erased or lie in `written`.
pub(super) fn repack(
    file: &[u8],
    start: u64,
    contents: &[u8],
    written: &[Range<usize>],
) -> Result<Vec<u8>, Error> {
    let text = text::decode(file);
    let records = Records::parse(&text);
    let mut writer = Writer::like(&text, &records);
    let need = |&byte: &u8| if byte == ERASED_BYTE { Need::May } else { Need::Must };
    let mut needs: Vec<Need> = contents.iter().map(need).collect();
    written.iter().for_each(|range| needs[range.clone()].fill(Need::Must));
    let mut copied = 0;
    for record in &records.data {
        let mut value = record.bytes.clone();
        for (index, byte) in value.iter_mut().enumerate() {
            let offset = record.address(index).checked_sub(start);
            if let Some(offset) = offset.filter(|&offset| offset < contents.len() as u64) {
                (*byte, needs[offset as usize]) = (contents[offset as usize], Need::Has);
            }
        }
        if value != record.bytes {
            writer.text.extend_from_slice(&text[copied..record.span.start]);
            writer.record(&Record::Data { offset: record.offset, value })?;
            copied = record.span.end;
        }
    }
    let end_of_file = records.end_of_file.unwrap_or(text.len());
    writer.text.extend_from_slice(&text[copied..end_of_file]);
    writer.add_records(start, &needs, contents)?;
    writer.text.extend_from_slice(&text[end_of_file..]);
    Ok(match text {
        Cow::Borrowed(text) => [&file[..file.len() - text.len()], &writer.text].concat(),
        Cow::Owned(_) => utf16_like(file, &writer.text),
    })
}

/// Whether a byte is to get a new record.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Has,
    May,
    Must,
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

    fn add_records(&mut self, lowest: u64, needs: &[Need], contents: &[u8]) -> Result<(), Error> {
        let mut start = 0;
        while let Some(skipped) = needs[start..].iter().position(|&need| need == Need::Must) {
            start += skipped;
            let address = lowest + start as u64;
            let room = self.record_len.min((BANK - address % BANK) as usize);
            let len = needs[start..].iter().take(room).take_while(|&&it| it != Need::Has).count();
            let value = contents[start..start + len].to_vec();
            start += len;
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
