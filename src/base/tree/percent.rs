//! The `%XX` encoding, and the words that listings and operations are made of.

use std::str::FromStr;

use super::TreePath;
use crate::base::text::Escaped;

/// Appends `bytes`, writing `%` and everything outside `!` to `~` as `%XX`.
pub(crate) fn encode_into(out: &mut Vec<u8>, bytes: &[u8]) {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    for &byte in bytes {
        if byte.is_ascii_graphic() && byte != b'%' {
            out.push(byte);
        } else {
            out.extend([b'%', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]]);
        }
    }
}

pub(crate) fn encode(bytes: &[u8]) -> String {
    let mut out = Vec::with_capacity(bytes.len());
    encode_into(&mut out, bytes);
    out.into_iter().map(char::from).collect()
}

pub(crate) fn decode(word: &[u8]) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::with_capacity(word.len());
    let mut rest = word.iter().copied();
    while let Some(byte) = rest.next() {
        if byte == b'%' {
            let mut digit = || char::from(rest.next()?).to_digit(16);
            let (high, low) = digit().zip(digit()).ok_or("`%` needs two hex digits after it")?;
            bytes.push((high * 16 + low) as u8);
        } else if byte.is_ascii_graphic() {
            bytes.push(byte);
        } else {
            return Err(format!("byte 0x{byte:02x} must be written %{byte:02X}"));
        }
    }
    Ok(bytes)
}

/// A line of a listing or of operations that does not parse.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {reason}")]
pub(crate) struct LineError {
    pub line: usize,
    pub reason: String,
}

/// The rest of a line, taken a word at a time.
pub(super) struct Words<'a>(pub &'a [u8]);

impl<'a> Words<'a> {
    pub fn word(&mut self, what: &str) -> Result<&'a [u8], String> {
        let end = self.0.iter().position(|&byte| byte == b' ').unwrap_or(self.0.len());
        let word = &self.0[..end];
        if word.is_empty() {
            let hint = if self.0.is_empty() { "" } else { "; words have one space between them" };
            return Err(format!("{what} is missing{hint}"));
        }
        self.0 = self.0.get(end + 1..).unwrap_or_default();
        Ok(word)
    }

    pub fn number<T: FromStr>(&mut self, what: &str) -> Result<T, String> {
        let word = self.word(what)?;
        str::from_utf8(word)
            .ok()
            .filter(|_| word.iter().all(u8::is_ascii_digit))
            .and_then(|digits| digits.parse().ok())
            .ok_or_else(|| format!("{what} `{}` is not a decimal number in range", excerpt(word)))
    }

    pub fn path(&mut self, what: &str) -> Result<TreePath, String> {
        let path = decode(self.word(what)?).map_err(|reason| format!("in {what}, {reason}"))?;
        if path.first() != Some(&b'/') {
            return Err(format!("{what} `{}` does not start with /", excerpt(&path)));
        }
        Ok(TreePath::new(path))
    }

    pub fn data(&mut self) -> Result<Vec<u8>, String> {
        decode(std::mem::take(&mut self.0)).map_err(|reason| format!("in DATA, {reason}"))
    }

    pub fn finish(self) -> Result<(), String> {
        match self.0 {
            [] => Ok(()),
            rest => Err(format!("`{}` is one word too many", excerpt(rest))),
        }
    }
}

pub(super) fn excerpt(word: &[u8]) -> Escaped<'_> {
    Escaped(&word[..word.len().min(60)])
}
