//! Fonts: tables with checksums, bare or packed. Font crates do not test the checksums.

use std::ops::Range;

use super::fields::{Fields, is_tag, require};
use super::inflate::{Framing, inflate};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

const FLAVOURS: &[&[u8]] = &[b"\0\x01\0\0", b"OTTO", b"true", b"typ1"];
/// What all the words of a font add up to.
const WHOLE_SUM: u32 = 0xb1b0_afba;
/// The word in `head` that brings this about.
const ADJUSTMENT: Range<usize> = 8..12;
const BAD_SUM: &str = "the checksum of a table fails";
const BAD_HEADER: &str = "its header is invalid";

/// The version alone starts all sorts of files. These add 8 to 31 tables, and what follows from that.
static STARTS: [[u8; 10]; 24] = {
    let (mut starts, mut count) = ([[0; 10]; 24], 8u8);
    while count < 32 {
        let (log, [high, low]) = (count.ilog2(), (16u16 << count.ilog2()).to_be_bytes());
        starts[count as usize - 8] = [0, 1, 0, 0, 0, count, high, low, 0, log as u8];
        count += 1;
    }
    starts
};
static SIGNATURES: [&[u8]; 25] = {
    let (mut signatures, mut index) = ([b"OTTO\0".as_slice(); 25], 0);
    while index < STARTS.len() {
        signatures[index] = &STARTS[index];
        index += 1;
    }
    signatures
};

/// TrueType, too.
pub(super) struct OpenType;
pub(super) struct Woff;
pub(super) struct Woff2;

impl FileType for OpenType {
    fn title(&self) -> &'static str {
        "OpenType"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["ttf", "otf"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &SIGNATURES
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut file = Fields::big(data);
        if file.skip(b"ttcf") {
            return Err(Stop::Unjudged("it is a collection of fonts"));
        }
        file.signature(FLAVOURS)?;
        let [count, _hints] = file.numbers([2, 6])?;
        let tables = directory(&mut file, count, |file| {
            let [sum, offset, len] = file.numbers([4; 3])?;
            Ok([offset, len, len, sum])
        })?;
        let end = tables.last().map_or(file.at, |table| table.place.end);
        // Not every writer pads the last table.
        let padded = end.next_multiple_of(4);
        let len =
            if data.get(end..padded).is_some_and(|it| checksum(it) == 0) { padded } else { end };
        for table in &tables {
            // Some writers add up `head` before its last change. The whole then vouches for it.
            let holds =
                table.holds(&file) || table.is_head && checksum(file.bytes(0..end)) == WHOLE_SUM;
            require(holds, &table.place, BAD_SUM)?;
        }
        Ok(Body { len, is_verified: true })
    }
}

impl FileType for Woff {
    fn title(&self) -> &'static str {
        "WOFF"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["woff"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"wOFF\0\x01\0\0", b"wOFFOTTO", b"wOFFtrue"]
    }

    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop> {
        let mut file = Fields::big(data);
        file.signature(self.signatures())?;
        let [len, count, reserved, _unpacked_len, _version] = file.numbers([4, 2, 2, 4, 4])?;
        let [notes, notes_len, _, private, private_len] = file.numbers([4; 5])?;
        file.check(reserved == 0, 0, BAD_HEADER)?;
        let tables = directory(&mut file, count, |file| file.numbers([4; 4]))?;
        let end = tables.last().map_or(0, |table| table.place.end as u64);
        let end = end.max(notes + notes_len).max(private + private_len);
        file.check((end..end + 4).contains(&len), 0, "its tables do not fit its length")?;
        for table in &tables {
            if table.len == table.place.len() as u64 {
                require(table.holds(&file), &table.place, BAD_SUM)?;
            } else {
                let mut packed =
                    Fields { data: file.bytes(0..table.place.end), at: table.place.start, ..file };
                let len = inflate(&mut packed, Framing::Zlib, effort)?.len;
                require(len == table.len, &table.place, "a table unpacks to another length")?;
            }
        }
        if notes_len > 0 {
            inflate(&mut file.seek(notes)?, Framing::Zlib, effort)?;
        }
        Ok(Body { len: file.span(0, len)?.end, is_verified: true })
    }
}

impl FileType for Woff2 {
    fn title(&self) -> &'static str {
        "WOFF2"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["woff2"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"wOF2\0\x01\0\0", b"wOF2OTTO", b"wOF2true", b"wOF2ttcf"]
    }

    /// Its Brotli stream has no checksum, and is not worth a decoder.
    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut file = Fields::big(data);
        file.signature(self.signatures())?;
        let [len, count, reserved, _unpacked_len, packed] = file.numbers([4, 2, 2, 4, 4])?;
        file.check(count > 0 && reserved == 0 && file.at as u64 + packed < len, 0, BAD_HEADER)?;
        Ok(Body { len: file.span(0, len)?.end, is_verified: false })
    }
}

struct Table {
    is_head: bool,
    place: Range<usize>,
    /// When it is unpacked.
    len: u64,
    sum: u64,
}

impl Table {
    fn holds(&self, file: &Fields) -> bool {
        let bytes = file.bytes(self.place.clone());
        let adjustment = bytes.get(ADJUSTMENT).filter(|_| self.is_head).map_or(0, checksum);
        // Writers disagree on whether it counts.
        let sum = checksum(bytes);
        [sum, sum.wrapping_sub(adjustment)].contains(&(self.sum as u32))
    }
}

/// The tables in the order of their places. `entry` reads an offset, both lengths and a checksum.
fn directory(
    file: &mut Fields,
    count: u64,
    entry: fn(&mut Fields) -> Result<[u64; 4], Stop>,
) -> Result<Vec<Table>, Stop> {
    let mut tables = Vec::new();
    for _ in 0..count {
        let (start, tag, [offset, stored, len, sum]) = (file.at, file.take(4)?, entry(file)?);
        file.check(is_tag(tag), start, "a table has no name")?;
        tables.push(Table { is_head: tag == b"head", place: file.span(offset, stored)?, len, sum });
    }
    tables.retain(|table| !table.place.is_empty() || table.sum != 0);
    tables.sort_unstable_by_key(|table| table.place.start);
    let are_apart = tables.is_sorted_by(|a, b| a.place.end <= b.place.start);
    let follow = tables.first().is_some_and(|table| table.place.start >= file.at);
    let heads = tables.iter().filter(|table| table.is_head).count();
    file.check(are_apart && follow && heads <= 1, 0, "its list of tables is invalid")?;
    Ok(tables)
}

fn checksum(bytes: &[u8]) -> u32 {
    let (words, rest) = bytes.as_chunks();
    let last = std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
    words.iter().chain([&last]).fold(0, |sum, &word| sum.wrapping_add(u32::from_be_bytes(word)))
}
