//! Bytes as text without addresses: the plain hex of `xxd -p`, and the C arrays of `xxd -i`.

use super::memory::Memory;
use super::records::{SAMPLE_LEN, decode_hex, is_text};
use super::{Form, Packing, Part};
use crate::base::text;
use crate::image::Error;
use crate::volume::fs::Cause;

/// Fewer bytes than this are no image.
const FEWEST_BYTES: usize = 16;

/// `None` if `file` is in neither form.
pub(super) fn unpack(file: &[u8], limit: u64) -> Result<Option<Packing>, Error> {
    let start = text::decode(&file[..file.len().min(SAMPLE_LEN)]);
    let digits = || text::lines(&start).filter(|(_, line)| is_digits(line)).map(|it| it.1.len());
    // One letter over and over is filler.
    if !start.iter().all(|&byte| is_text(byte)) || start.iter().all(|&byte| byte == start[0]) {
        Ok(None)
    } else if digits().sum::<usize>() >= (start.len() / 2).max(2 * FEWEST_BYTES) {
        let mut widths = Vec::from_iter(digits());
        widths.sort_unstable();
        plain(&text::decode(file), widths[widths.len() / 2], limit).map(Some)
    } else if elements(&start).filter_map(element).count() >= FEWEST_BYTES {
        arrays(&text::decode(file), limit)
    } else {
        Ok(None)
    }
}

fn is_digits(line: &[u8]) -> bool {
    line.iter().all(u8::is_ascii_hexdigit)
}

/// Bytes that follow each other, and some that are lost among them.
struct Sequence {
    bytes: Vec<u8>,
    memory: Memory,
    /// Where `bytes` start.
    address: u64,
    damage: Option<String>,
}

impl Sequence {
    fn new() -> Self {
        let mut memory = Memory::new(Cause::BadRecord);
        memory.tail = None;
        Self { bytes: Vec::new(), memory, address: 0, damage: None }
    }

    fn len(&self) -> u64 {
        self.address + self.bytes.len() as u64
    }

    fn lose(&mut self, len: usize, why: impl FnOnce() -> String) {
        self.memory.store(self.address, &self.bytes, 0);
        self.memory.lose(self.len()..self.len() + len as u64);
        self.address = self.len() + len as u64;
        self.bytes.clear();
        self.damage.get_or_insert_with(why);
    }

    fn finish(mut self, form: Form, limit: u64) -> Result<Packing, Error> {
        self.memory.store(self.address, &self.bytes, 0);
        self.memory.finish(limit)?;
        Ok(Packing::of_memory(form, self.memory, self.damage))
    }
}

/// All lines but the last have `width` digits, which tells how much a garbled one held.
fn plain(text: &[u8], width: usize, limit: u64) -> Result<Packing, Error> {
    let is_row =
        |line: &[u8]| 4 * line.iter().filter(|it| it.is_ascii_hexdigit()).count() > 3 * line.len();
    let mut rows = text::lines(text).filter(|(_, line)| is_row(line)).peekable();
    let is_full = |line: &[u8]| line.len().is_multiple_of(width) && is_digits(line);
    let mut sequence = Sequence::new();
    while let Some((number, line)) = rows.next() {
        if let Some(bytes) = decode_hex(line).filter(|_| is_full(line) || rows.peek().is_none()) {
            sequence.bytes.extend(bytes);
            continue;
        }
        // A stray line end makes two lines of one.
        let rest = rows.next_if(|(_, next)| line.len() + next.len() <= width + 1);
        let digits = line.len() + rest.map_or(0, |(_, rest)| rest.len());
        let len = ((digits + width / 2) / width).max(1) * width / 2;
        sequence
            .lose(len.min(16 * digits), || format!("line {number} of the plain hex is garbled"));
    }
    sequence.finish(Form::PlainHex, limit)
}

fn elements(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|word| !word.is_empty())
}

fn element(word: &[u8]) -> Option<u8> {
    let [b'0', b'x' | b'X', high, low] = *word else { return None };
    decode_hex(&[high, low])?.next()
}

/// Each array is a part. `xxd -i` prints a list without braces if it reads a pipe.
fn arrays(text: &[u8], limit: u64) -> Result<Option<Packing>, Error> {
    let text = without_comments(&String::from_utf8_lossy(text));
    let (mut arrays, mut before) = (Vec::new(), None);
    for piece in text.split('{') {
        let declaration = before.replace(piece);
        let (list, after) = piece.split_once('}').unzip();
        let list = list.unwrap_or(piece).as_bytes();
        if elements(list).filter_map(element).count() < FEWEST_BYTES {
            continue;
        }
        let mut sequence = Sequence::new();
        for word in elements(list) {
            match (element(word), sequence.len()) {
                (Some(byte), _) => sequence.bytes.push(byte),
                // A lost comma joins two.
                (None, at) => sequence
                    .lose(word.split(|&it| it == b'x').count().max(2) - 1, || {
                        format!("element {at} of the C array is garbled")
                    }),
            }
        }
        let len = sequence.len();
        if declaration.is_some() && after.is_none() {
            sequence.memory.tail = Some(Cause::LostEnd);
            sequence.damage = Some("the C array is cut short".to_owned());
        } else if let Some(stated) = after.and_then(stated_len).filter(|&stated| stated != len) {
            // Nothing shows from where on the bytes have moved.
            sequence.memory.lose(0..len);
            sequence.damage = Some(format!("the C array has {len} bytes, and states {stated}"));
        }
        arrays.push((declaration.and_then(name), sequence.finish(Form::CArray, limit)?));
    }
    if arrays.len() < 2 {
        return Ok(arrays.pop().map(|(_, packing)| packing));
    }
    let parts = arrays.into_iter().flat_map(|(name, Packing { parts, damage, .. })| {
        let name = name.map(|name| name.as_bytes().to_vec());
        parts.into_iter().map(move |it| Part { name: name.clone(), remark: damage.clone(), ..it })
    });
    Ok(Some(Packing { form: Form::CArray, parts: parts.collect(), damage: None, explains: true }))
}

fn without_comments(mut text: &str) -> String {
    let mut code = String::new();
    while let Some((before, after)) = text.split_once('/') {
        code.push_str(before);
        let past = |end| after[1..].split_once(end).map_or("", |(_, rest)| rest);
        text = match after.as_bytes() {
            [b'/', ..] => past("\n"),
            [b'*', ..] => past("*/"),
            _ => after,
        };
    }
    code + text
}

/// The word before the last `[`.
fn name(declaration: &str) -> Option<&str> {
    declaration.rsplit_once('[')?.0.split_whitespace().next_back()
}

/// The number in `; unsigned int name_len = 512;`.
fn stated_len(after: &str) -> Option<u64> {
    let (variable, value) = after.split(';').nth(1)?.split_once('=')?;
    value.trim().parse().ok().filter(|_| variable.trim_end().to_lowercase().ends_with("_len"))
}
