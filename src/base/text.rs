//! Text that crosses the program's edge: names from images going out, users' files coming in.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fmt;
use std::ops::Range;
use std::path::{self, Path};

/// Shows untrusted bytes so that they cannot steer a terminal or forge a line.
pub(crate) struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            let (text, mut written) = (chunk.valid(), 0);
            for (at, special) in
                text.match_indices(|c: char| c == '\\' || c.is_control() || is_invisible(c))
            {
                f.write_str(&text[written..at])?;
                written = at + special.len();
                match special.as_bytes() {
                    b"\\" => f.write_str("\\\\")?,
                    &[byte] => write_hex(f, byte)?,
                    _ => write!(f, "{}", special.escape_unicode())?,
                }
            }
            f.write_str(&text[written..])?;
            chunk.invalid().iter().try_for_each(|&byte| write_hex(f, byte))?;
        }
        Ok(())
    }
}

/// Ranges of a file, as a phrase such as `480 bytes (1440..1920)`.
pub(crate) struct ByteRanges<'a>(pub &'a [Range<usize>]);

impl fmt::Display for ByteRanges<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 4;
        let total: usize = self.0.iter().map(Range::len).sum();
        let mut ranges: Vec<String> =
            self.0.iter().take(SHOWN).map(|it| format!("{it:?}")).collect();
        ranges.extend((self.0.len() > SHOWN).then(|| "and more".to_owned()));
        write!(f, "{} ({})", Count(total as u64, "byte"), ranges.join(", "))
    }
}

/// Shows a host path as [`Escaped`] does, but for the backslashes that separate its names.
pub(crate) struct ShownPath<'a>(pub &'a Path);

impl fmt::Display for ShownPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_separator = |&byte: &u8| byte == b'\\' && path::is_separator('\\');
        let mut names = self.0.as_os_str().as_encoded_bytes().split(is_separator).map(Escaped);
        names.next().map_or(Ok(()), |first| first.fmt(f))?;
        names.try_for_each(|name| write!(f, "\\{name}"))
    }
}

fn write_hex(f: &mut fmt::Formatter<'_>, byte: u8) -> fmt::Result {
    let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
    let escape = [b'\\', b'x', digit(byte >> 4), digit(byte & 15)];
    f.write_str(str::from_utf8(&escape).map_err(|_| fmt::Error)?)
}

/// Characters that reorder or break the text around them, or that XML forbids.
fn is_invisible(c: char) -> bool {
    matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
        | '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

/// `word` as a POSIX shell takes it.
pub(crate) fn quoted(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    shlex::Quoter::new().allow_nul(true).quote(&word).unwrap_or_default().into_owned()
}

/// A count with its noun: "1 file", "2 files", "2 entries".
pub(crate) struct Count(pub u64, pub &'static str);

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0, self.1.strip_suffix("ry")) {
            (1, _) => write!(f, "1 {}", self.1),
            (count, Some(stem)) => write!(f, "{count} {stem}ries"),
            (count, None) => write!(f, "{count} {}s", self.1),
        }
    }
}

/// The bytes of a text file without its byte-order mark, and as UTF-8 if it was UTF-16.
pub(crate) fn decode(file: &[u8]) -> Cow<'_, [u8]> {
    let utf16 = |body: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = body.as_chunks::<2>();
        let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
        let mut text = String::from_utf16_lossy(&units);
        text.extend(rest.iter().map(|_| char::REPLACEMENT_CHARACTER));
        Cow::Owned(text.into_bytes())
    };
    match file {
        [0xef, 0xbb, 0xbf, body @ ..] => Cow::Borrowed(body),
        [0xff, 0xfe, body @ ..] => utf16(body, u16::from_le_bytes),
        [0xfe, 0xff, body @ ..] => utf16(body, u16::from_be_bytes),
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => utf16(file, u16::from_le_bytes),
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => utf16(file, u16::from_be_bytes),
        _ => Cow::Borrowed(file),
    }
}

/// The lines of `text` that are not blank, trimmed and numbered from 1. Any line end will do.
pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    text.split(|&byte| byte == b'\n')
        .flat_map(|line| line.trim_ascii_end().split(|&byte| byte == b'\r'))
        .zip(1..)
        .map(|(line, number)| (number, line.trim_ascii()))
        .filter(|(_, line)| !line.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_whatever_could_steer_a_terminal() {
        let shown = Escaped("é\x1b[2J\n\u{9b}\u{202e}\\".as_bytes()).to_string();
        assert_eq!(shown, r"é\x1b[2J\x0a\u{9b}\u{202e}\\");
        assert_eq!(Escaped(b"a\xff").to_string(), r"a\xff");
    }

    #[test]
    fn decodes_what_editors_save() {
        for file in [&b"\xef\xbb\xbfok"[..], b"\xff\xfeo\0k\0", b"\xfe\xff\0o\0k", b"o\0k\0"] {
            assert_eq!(&*decode(file), b"ok");
        }
    }

    #[test]
    fn numbers_lines_whatever_ends_them() {
        let found: Vec<_> = lines(b"a\r\n\r\n b \rc\n").collect();
        assert_eq!(found, [(1, &b"a"[..]), (3, b"b"), (4, b"c")]);
    }
}
