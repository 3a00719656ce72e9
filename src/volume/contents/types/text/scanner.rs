//! What the readers of text share.

use memchr::{memchr, memmem};

use super::{Body, Stop};
use crate::volume::fs::Effort;

pub(super) type Parsed<T = ()> = Result<T, Stop>;

pub(super) const CUT_OFF: &str = "it is cut off";
pub(super) const TOO_DEEP: Stop = Stop::Unjudged("it is nested too deeply");
/// As in Lua itself, whose parser needs the most stack.
pub(super) const MOST_DEPTH: usize = 200;

/// A place in a text. It only moves on, so it also tells how much was looked at.
#[derive(Clone, Copy, Default)]
pub(super) struct Scanner<'a> {
    pub data: &'a [u8],
    /// Never past the end of `data`.
    pub at: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self { data, at: 0 }
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.data[self.at..]
    }

    pub fn peek(&self) -> Option<u8> {
        self.data.get(self.at).copied()
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.peek().inspect(|_| self.at += 1)
    }

    /// Whether `word` is next, in either case.
    pub fn sees(&self, word: &[u8]) -> bool {
        self.rest().get(..word.len()).is_some_and(|next| next.eq_ignore_ascii_case(word))
    }

    #[inline]
    pub fn eat(&mut self, word: &[u8]) -> bool {
        let is_next = self.rest().starts_with(word);
        self.at += if is_next { word.len() } else { 0 };
        is_next
    }

    pub fn take(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let taken = leading(self.rest(), is_wanted);
        self.at += taken.len();
        taken
    }

    pub fn space(&mut self) -> &'a [u8] {
        self.take(|byte| byte.is_ascii_whitespace())
    }

    /// Moves past the line break, and gives the line without the space around it.
    pub fn line(&mut self) -> &'a [u8] {
        let rest = self.rest();
        let len = memchr(b'\n', rest).map_or(rest.len(), |at| at + 1);
        self.at += len;
        rest[..len].trim_ascii()
    }

    /// Moves past `marker`, and gives what is before it.
    pub fn until(&mut self, marker: &[u8]) -> Parsed<&'a [u8]> {
        let (start, rest) = (self.at, self.rest());
        let found =
            if let [byte] = marker { memchr(*byte, rest) } else { memmem::find(rest, marker) };
        self.at += found.map_or(rest.len(), |len| len + marker.len());
        found.map(|len| &rest[..len]).ok_or_else(|| self.cut_off(start))
    }

    /// Moves past space, and gives the end of the first line break in it, or else its start.
    pub fn line_break(&mut self) -> usize {
        let start = self.at;
        start + memchr(b'\n', self.space()).map_or(0, |at| at + 1)
    }

    /// The flaw of a text that ends within what began at `start`.
    pub fn cut_off(&self, start: usize) -> Stop {
        self.flaw(start, CUT_OFF)
    }

    /// A flaw from `start` up to and with the next byte.
    pub fn flaw(&self, start: usize, reason: &'static str) -> Stop {
        let end = self.data.len().min(self.at + 1);
        let reason = if self.peek().is_none() { CUT_OFF } else { reason };
        Stop::Flaw(start.min(end.saturating_sub(1))..end, reason)
    }
}

pub(super) fn plausible(data: &[u8]) -> Body {
    Body { len: data.len(), is_verified: false }
}

/// The end that `find` gives, paid for by how far it went.
pub(super) fn one_end<'a>(
    data: &'a [u8],
    effort: &Effort,
    find: impl FnOnce(&mut Scanner<'a>) -> Option<usize>,
) -> Vec<usize> {
    let mut text = Scanner::new(data);
    let end = find(&mut text);
    effort.spend(text.at + 1);
    end.into_iter().collect()
}

pub(super) fn is_one_bit_apart(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len() && crate::volume::fs::bytes::differing_bits(a, b) == 1
}

/// The bytes at the start of `text` that pass `test`.
pub(super) fn leading(text: &[u8], test: impl Fn(u8) -> bool) -> &[u8] {
    &text[..text.iter().position(|&byte| !test(byte)).unwrap_or(text.len())]
}

pub(super) fn starts_with_any(text: &[u8], starts: &[&str]) -> bool {
    starts.iter().any(|start| text.starts_with(start.as_bytes()))
}

pub(super) fn has_any(text: &[u8], words: &[&str]) -> bool {
    words
        .iter()
        .map(|word| word.as_bytes())
        .any(|word| memchr::memchr_iter(word[0], text).any(|at| text[at..].starts_with(word)))
}
