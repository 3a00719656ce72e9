//! Motorola S-records.

use super::records::{self, Collector};
use super::{Form, Packing};
use crate::base::text;
use crate::image::Error;

pub(super) fn is_srec(file: &[u8]) -> bool {
    records::starts_like(file, b'S')
}

enum Record {
    Header,
    Data {
        address: u64,
        bytes: Vec<u8>,
    },
    /// How many data records came before, in so many bytes.
    Count {
        count: u64,
        width: usize,
    },
    End,
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("it is not an S, a digit and pairs of hex digits")]
    Syntax,
    #[error("S4 is reserved")]
    Reserved,
    #[error("its length is not the one that it states")]
    Length,
    #[error("its checksum is {found:02X} and should be {right:02X}")]
    Checksum { found: u8, right: u8 },
}

fn parse(line: &[u8]) -> Result<Record, Fault> {
    let [b'S' | b's', kind @ b'0'..=b'9', digits @ ..] = line else { return Err(Fault::Syntax) };
    let bytes: Vec<u8> = records::decode_hex(digits).ok_or(Fault::Syntax)?.collect();
    let [len, ref body @ .., found] = bytes[..] else { return Err(Fault::Length) };
    if usize::from(len) != body.len() + 1 {
        return Err(Fault::Length);
    }
    let right = !body.iter().fold(len, |sum, &byte| sum.wrapping_add(byte));
    if found != right {
        return Err(Fault::Checksum { found, right });
    }
    let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    match kind {
        b'0' => Ok(Record::Header),
        b'1'..=b'3' => {
            let width = usize::from(kind - b'0') + 1;
            let (address, bytes) = body.split_at_checked(width).ok_or(Fault::Length)?;
            Ok(Record::Data { address: number(address), bytes: bytes.to_vec() })
        }
        b'4' => Err(Fault::Reserved),
        b'5' | b'6' if body.len() > 4 => Err(Fault::Length),
        b'5' | b'6' => Ok(Record::Count { count: number(body), width: body.len() }),
        _ => Ok(Record::End),
    }
}

/// Files may be joined, each with its own count and end. Either of those shows that one is whole.
pub(super) fn unpack(file: &[u8], limit: u64) -> Result<Packing, Error> {
    let mut collector = Collector::new(Form::Srec, "S-record");
    let (mut seen, mut is_closed) = (0_u64, false);
    for (number, line) in records::lines(&text::decode(file)) {
        match parse(line) {
            Ok(Record::Header) if is_closed => (seen, is_closed) = (0, false),
            Ok(Record::Header) => {}
            Ok(Record::Data { address, bytes }) => {
                collector.memory.store(address, &bytes, number);
                (seen, is_closed) = (seen + 1, false);
            }
            Ok(Record::Count { count, width }) => {
                if count > seen % (1 << (8 * width)) {
                    collector.reject(number, &[], format!("it counts {count} records, not {seen}"));
                    collector.memory.distrust_gaps();
                }
                is_closed = true;
            }
            Ok(Record::End) => (seen, is_closed) = (0, true),
            // Such as the prompt at the end of a capture.
            Err(_) if is_closed && !line[0].eq_ignore_ascii_case(&b'S') => {}
            Err(fault) => {
                collector.reject(number, line, fault);
                seen += 1;
            }
        }
    }
    if !is_closed {
        collector.lose_end("count or termination record");
    }
    collector.finish(limit)
}
