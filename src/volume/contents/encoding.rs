//! Whether a file is text, and whether its encoding holds throughout.
//!
//! A byte that is out of place once or twice is damage. One that is so again and again is a habit
//! of the file, such as an 8-bit encoding or the backspaces of a formatted manual.

use std::borrow::Cow;
use std::ops::Range;

use memchr::memmem;

use super::texture::{Texture, head, is_ascii_text};
use crate::volume::fs::ByteOrder;
use crate::volume::fs::budgets::TEXTURE_BYTES;
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::weights::{ENOUGH_BYTES, HABITUAL};

/// A C string ends in a NUL, which may be padded to a word.
const TERMINATOR: usize = 4;

pub(super) enum Encoding<'a> {
    Text(Text<'a>),
    /// Text but for these bytes.
    Flawed(Range<usize>, &'static str),
    /// These bytes, at least, are not text.
    Binary(Range<usize>),
}

pub(super) struct Text<'a> {
    pub title: &'static str,
    /// Without a byte order mark or a terminator. Wider encodings are turned into UTF-8.
    pub bytes: Cow<'a, [u8]>,
    /// Where those start in the file, unless they were converted.
    pub offset: Option<usize>,
}

pub(super) fn of(data: &[u8]) -> Encoding<'_> {
    if let Some(wide) = Wide::of(data) {
        return wide.decode(data);
    }
    let start = if data.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
    // DOS and XMODEM end text with 0x1A.
    let len = data.len() - data.iter().rev().take_while(|&&byte| byte == 0x1a).count();
    let zeros = data[..len].iter().rev().take(TERMINATOR).take_while(|&&byte| byte == 0).count();
    let text = &data[..(len - zeros).max(start)];
    let strays = Strays::of(text);
    let sound =
        |title| Encoding::Text(Text { title, bytes: text[start..].into(), offset: Some(start) });
    let Some(span) = strays.span.clone() else {
        return if text.len() > start { sound("text") } else { Encoding::Binary(0..data.len()) };
    };
    let (before, stretch) = (span.start, &data[span.clone()]);
    let is_inside = before >= ENOUGH_BYTES && text.len() - span.end >= ENOUGH_BYTES;
    let is_sparse = strays.count * ENOUGH_BYTES <= text.len();
    if is_inside && stretch.len() >= ENOUGH_BYTES && written_len(stretch) == 0 {
        Encoding::Flawed(span, "it has a wiped stretch")
    } else if strays.kinds_of_control() > HABITUAL || memmem::find(text, &[0xff; 4]).is_some() {
        match is_inside && stretch.len() > TEXTURE_BYTES && Texture::of(stretch) == Texture::Noise {
            true => Encoding::Flawed(span, "it has a stretch of noise"),
            false => Encoding::Binary(span),
        }
    } else if strays.has_habit(0) {
        Encoding::Binary(span)
    } else if let Some(at) = strays.lone_control() {
        match is_sparse {
            true => Encoding::Flawed(at..at + 1, "it has a stray control character"),
            false => Encoding::Binary(span),
        }
    } else if let Some(at) = strays.misspelling(text).filter(|_| is_sparse) {
        Encoding::Flawed(at..at + 1, "a byte does not fit its encoding")
    } else if strays.invalid_count == 0 {
        sound("text")
    } else if text.iter().any(u8::is_ascii_whitespace) {
        sound("text in an 8-bit encoding")
    } else {
        Encoding::Binary(span)
    }
}

/// The bytes that UTF-8 text would not have.
struct Strays {
    count: usize,
    /// From the first to the last.
    span: Option<Range<usize>>,
    /// For each control character, how often it occurs, and where first.
    controls: [(usize, usize); 128],
    /// The places of the first bytes that are not UTF-8.
    invalid: Vec<usize>,
    invalid_count: usize,
    has_utf8: bool,
}

impl Strays {
    fn of(text: &[u8]) -> Self {
        let mut strays = Self {
            count: 0,
            span: None,
            controls: [(0, 0); 128],
            invalid: Vec::new(),
            invalid_count: 0,
            has_utf8: false,
        };
        // Without an early exit, this is compiled to wide comparisons.
        let is_plain = |piece: &[u8]| {
            let is_plain = |byte: u8| (b' '..=b'~').contains(&byte) | (byte == b'\n');
            piece.iter().fold(true, |all, &byte| all & (is_plain(byte) | (byte == b'\t')))
        };
        let mut at = 0;
        while at < text.len() {
            let end = text.len().min(at + ENOUGH_BYTES);
            if is_plain(&text[at..end]) {
                at = end;
            }
            while at < end {
                at += strays.take(text, at);
            }
            // Nothing that follows can make text of what starts like this.
            if at <= 2 * TEXTURE_BYTES
                && let Some(Range { start: start @ ..ENOUGH_BYTES, .. }) = strays.span
                && strays.kinds_of_control() > HABITUAL
            {
                return Self { span: Some(start..text.len()), ..strays };
            }
        }
        strays
    }

    /// Notes the character at `at`, and gives its length.
    fn take(&mut self, text: &[u8], at: usize) -> usize {
        let byte = text[at];
        match byte {
            _ if is_ascii_text(byte) => return 1,
            ..0x80 => {
                let (count, first) = &mut self.controls[usize::from(byte)];
                (*first, *count) = (if *count == 0 { at } else { *first }, *count + 1);
            }
            _ => {
                let len = byte.leading_ones() as usize;
                if text.get(at..at + len).is_some_and(|it| std::str::from_utf8(it).is_ok()) {
                    self.has_utf8 = true;
                    return len;
                }
                self.invalid_count += 1;
                self.invalid.extend((self.invalid_count <= 2 * HABITUAL).then_some(at));
            }
        }
        self.count += 1;
        self.span.get_or_insert(at..at).end = at + 1;
        1
    }

    fn kinds_of_control(&self) -> usize {
        self.controls.iter().filter(|&&(count, _)| count > 0).count()
    }

    fn has_habit(&self, control: u8) -> bool {
        self.controls[usize::from(control)].0 >= HABITUAL
    }

    /// The first control character, unless the file has a habit of them.
    fn lone_control(&self) -> Option<usize> {
        let seen = self.controls.iter().filter(|&&(count, _)| count > 0);
        let first = seen.map(|&(_, first)| first).min();
        first.filter(|_| !(0..128).any(|control| self.has_habit(control)))
    }

    /// A byte that is not UTF-8, unless an 8-bit encoding explains all such.
    fn misspelling(&self, text: &[u8]) -> Option<usize> {
        let first = *self.invalid.first().filter(|_| self.invalid_count == self.invalid.len())?;
        let is_accident = self.has_utf8
            || self.invalid.iter().any(|&at| spoils_a_word(text, at))
            || !self.invalid.iter().any(|&at| is_western(text, at));
        is_accident.then_some(first)
    }
}

/// Whether the byte at `at` is what Latin-1 or Windows-1252 text often has in such a place.
fn is_western(text: &[u8], at: usize) -> bool {
    let [before, after] = [at.wrapping_sub(1), at + 1].map(|at| *text.get(at).unwrap_or(&b' '));
    let is_letter = |byte: u8| byte.is_ascii_alphabetic() || byte >= 0xc0;
    let is_in = |all: &str| all.contains(char::from(text[at]));
    match text[at] {
        // Windows has its quotation marks, dashes and euro here.
        0x80 | 0x85 | 0x91..=0x97 | 0x99 => true,
        _ if is_in("©«»§£·×±") => {
            before.is_ascii_whitespace() || after.is_ascii_whitespace()
        }
        _ if is_in("°µ²³") => !before.is_ascii_digit() || !after.is_ascii_digit(),
        _ if is_in("®") => is_letter(before) && !is_letter(after),
        _ if is_in("ÄÅÉÖØÜ") => !is_letter(before) && is_letter(after),
        _ if is_in("àè") => true,
        _ => is_in("ßáäåçéíñóöøúü") && (is_letter(before) || is_letter(after)),
    }
}

/// Whether the file has the word around `at` elsewhere, without the top bit of that byte.
fn spoils_a_word(text: &[u8], at: usize) -> bool {
    let is_letter = |byte: &&u8| byte.is_ascii_alphabetic();
    let start = at - text[..at].iter().rev().take(ENOUGH_BYTES).take_while(is_letter).count();
    let end = at + 1 + text[at + 1..].iter().take(ENOUGH_BYTES).take_while(is_letter).count();
    let word: Vec<u8> = text[start..end].iter().map(|byte| byte & 0x7f).collect();
    let stands_alone = |place: usize| {
        let beside = [place.wrapping_sub(1), place + word.len()];
        !beside.into_iter().filter_map(|at| text.get(at)).any(u8::is_ascii_alphabetic)
    };
    word.len() > HABITUAL && memmem::find_iter(text, &word).any(stands_alone)
}

/// UTF-16 or UTF-32, in either byte order.
#[derive(Clone, Copy)]
struct Wide {
    width: usize,
    order: ByteOrder,
}

impl Wide {
    const MARK: u32 = 0xfeff;

    /// By the byte order mark or, without one, by a start that is all ASCII.
    fn of(data: &[u8]) -> Option<Self> {
        let fits = |wide: &Self| {
            let start = Vec::from_iter(wide.units(head(data, ENOUGH_BYTES)));
            let is_ascii = |&unit: &u32| u8::try_from(unit).is_ok_and(is_ascii_text);
            start.first() == Some(&Self::MARK)
                || start.len() > HABITUAL && start.iter().all(is_ascii)
        };
        let orders = |width| [ByteOrder::Little, ByteOrder::Big].map(|order| Self { width, order });
        let may_be_wide = head(data, 2).iter().any(|byte| matches!(byte, 0 | 0xff));
        [4, 2].into_iter().filter(|_| may_be_wide).flat_map(orders).find(fits)
    }

    fn units(self, data: &[u8]) -> impl Iterator<Item = u32> {
        let append = |unit: u32, &byte: &u8| unit << 8 | u32::from(byte);
        data.chunks_exact(self.width).map(move |bytes| match self.order {
            ByteOrder::Little => bytes.iter().rfold(0, append),
            ByteOrder::Big => bytes.iter().fold(0, append),
        })
    }

    fn decode(self, data: &[u8]) -> Encoding<'static> {
        let is_terminated = data.ends_with(&[0; 4][..self.width]);
        let data = &data[..data.len() - if is_terminated { self.width } else { 0 }];
        let characters: &mut dyn Iterator<Item = Option<char>> = match self.width {
            2 => &mut char::decode_utf16(self.units(data).map(|it| it as u16)).map(Result::ok),
            _ => &mut self.units(data).map(char::from_u32),
        };
        let is_text = |&it: &char| it != '\u{ffff}' && (it.is_whitespace() || !it.is_control());
        let text: String = characters.map_while(|it| it.filter(is_text)).collect();
        let len: usize = text.chars().map(|it| self.width.max(2 * it.len_utf16())).sum();
        let flaw = len..data.len().min(len + self.width);
        match text.strip_prefix('\u{feff}') {
            marked if len == data.len() => {
                let bytes = Vec::from(marked.unwrap_or(&text)).into();
                Encoding::Text(Text { title: "UTF-16 or UTF-32 text", bytes, offset: None })
            }
            Some(read) if !read.is_empty() => Encoding::Flawed(flaw, "its encoding breaks off"),
            // A table of small numbers may start like text.
            _ => Encoding::Binary(flaw),
        }
    }
}
