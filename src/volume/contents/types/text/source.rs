//! The tokens that languages of source code share.

use std::ops::{Deref, DerefMut};

use super::scanner::{Parsed, Scanner, plausible};
use super::{Body, Stop, template};

const IS_WORD: [bool; 256] = {
    let (mut table, mut byte) = ([true; 256], 0u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

/// Bytes beyond ASCII count as letters.
pub(super) fn is_word(byte: u8) -> bool {
    IS_WORD[usize::from(byte)]
}

/// A scanner that knows where its tokens are.
#[derive(Default)]
pub(super) struct Lexer<'a> {
    scanner: Scanner<'a>,
    /// Of the current token.
    pub start: usize,
    /// Of the token before it.
    pub last_end: usize,
}

impl<'a> Deref for Lexer<'a> {
    type Target = Scanner<'a>;

    fn deref(&self) -> &Self::Target {
        &self.scanner
    }
}

impl DerefMut for Lexer<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.scanner
    }
}

impl<'a> Lexer<'a> {
    /// Starts after a byte order mark and a `#!` line.
    pub fn new(data: &'a [u8]) -> Self {
        let mut text = Self { scanner: Scanner::new(data), ..Self::default() };
        text.eat("\u{feff}".as_bytes());
        if text.eat(b"#!") {
            text.skip_line();
        }
        text
    }

    pub fn token(&self) -> &'a [u8] {
        &self.data[self.start..self.at]
    }

    /// The next byte, or zero at the end.
    pub fn ahead(&self) -> u8 {
        self.peek().unwrap_or(0)
    }

    pub fn skip_blanks(&mut self) {
        self.take(|byte| matches!(byte, b' ' | b'\t'..=b'\r'));
    }

    pub fn skip_line(&mut self) {
        let rest = self.rest();
        self.at += memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
    }

    pub fn starts_line(&self) -> bool {
        matches!(self.data[..self.start], [] | [.., b'\n'] | [0xef, 0xbb, 0xbf])
    }

    pub fn bad_token<T>(&self, reason: &'static str) -> Parsed<T> {
        Err(Stop::Flaw(self.start.min(self.at.saturating_sub(1))..self.at, reason))
    }

    /// For a token that the text ends in.
    pub fn unfinished<T>(&self) -> Parsed<T> {
        Err(self.cut_off(self.start))
    }

    /// Blames the token before as well, since either may be the wrong one.
    pub fn misfit<T>(&self) -> Parsed<T> {
        if self.start == self.data.len() {
            return self.unfinished();
        }
        let before = self.data[..self.last_end.saturating_sub(1)].iter().rev();
        let start = self.last_end.saturating_sub(1 + before.take_while(|&&it| is_word(it)).count());
        Err(Stop::Flaw(start..self.at, "a word or sign is out of place"))
    }

    /// Passes the rest of a `/* comment */`.
    pub fn comment(&mut self) -> Parsed {
        let rest = self.rest();
        let end = memchr::memchr_iter(b'/', rest).find(|&at| rest[..at].ends_with(b"*"));
        self.at += end.map_or(rest.len(), |end| end + 1);
        end.map_or_else(|| self.unfinished(), |_| Ok(()))
    }

    /// Passes the rest of a string. Any escape is let through, as in Lua 5.1, scripts and CSS.
    pub fn string(&mut self, quote: u8) -> Parsed {
        loop {
            self.take(|byte| byte != quote && byte != b'\\' && byte != b'\n');
            match self.byte() {
                Some(b'\\') if self.eat(b"z") => self.skip_blanks(),
                Some(b'\\') if self.eat(b"\r\n") || self.byte().is_some() => {}
                Some(byte) if byte == quote => return Ok(()),
                _ => return self.bad_token("a string is not closed"),
            }
        }
    }

    /// Passes a number from its first byte, with one of `suffixes` in either case.
    pub fn number(&mut self, suffixes: &[&str], separator: Option<u8>) -> Parsed {
        self.at = self.start;
        let is_hex = self.eat(b"0x") || self.eat(b"0X");
        let _ = is_hex || self.eat(b"0b") || self.eat(b"0B") || self.eat(b"0o") || self.eat(b"0O");
        let is_digit = |byte: u8| {
            byte.is_ascii_digit() || is_hex && byte.is_ascii_hexdigit() || Some(byte) == separator
        };
        let mut digits = self.take(is_digit).len();
        if self.eat(b".") {
            digits += self.take(is_digit).len();
        }
        if self.ahead().to_ascii_lowercase() == if is_hex { b'p' } else { b'e' } {
            self.at += 1;
            let _ = self.eat(b"-") || self.eat(b"+");
            digits = digits.min(self.take(|byte| byte.is_ascii_digit()).len());
        }
        let suffix = self.take(is_word);
        let is_known = |known: &&str| suffix.eq_ignore_ascii_case(known.as_bytes());
        if digits > 0 && (suffix.is_empty() || suffixes.iter().any(is_known)) {
            return Ok(());
        }
        self.bad_token("a number is malformed")
    }
}

/// A flaw counts only in text that has shown itself to be of the language, and is no template.
pub(super) fn assess(data: &[u8], parsed: Parsed, is_recognised: bool) -> Parsed<Body> {
    match parsed {
        Err(Stop::Flaw(..)) if !is_recognised => Err(Stop::Unjudged("it is in another language")),
        Err(stop) => Err(template::excuse_token(data, stop)),
        Ok(()) => Ok(plausible(data)),
    }
}
