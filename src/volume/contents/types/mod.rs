//! The types of file that fsvet can read, and how it tells which one a file has.

mod binary;
mod file_type;
mod text;

use std::fmt::Display;
use std::sync::LazyLock;

pub(crate) use self::file_type::{Body, FileType, Stop};
use super::texture::{head, text_len};
use crate::volume::fs::Effort;
use crate::volume::fs::budgets::{BEST_RATIO, HEAD_BYTES};

pub(crate) fn all() -> impl DoubleEndedIterator<Item = &'static dyn FileType> {
    binary::ALL.iter().chain(text::ALL).copied()
}

/// Of xz, PDF and compiled Lua, which fsvet does not read. They still show where a file starts.
const OTHER_SIGNATURES: [&[u8]; 3] = [b"\xfd7zXZ\0", b"%PDF-", b"\x1bLua"];

/// The extensions of text whose syntax is not judged.
const OF_TEXT: &str = "c conf cpp go h hpp ini java md php pl pm po py rb rs rst sh sql tcl tex toml \
                       txt yaml yml";

/// Those of text that may hold any key and any encoding, as an editor's key maps do.
const OF_KEYSTROKES: &str = "vim";

fn has_extension<'a>(name: &[u8], mut extensions: impl Iterator<Item = &'a str>) -> bool {
    let own = memchr::memrchr(b'.', name).map(|dot| &name[dot + 1..]);
    own.is_some_and(|own| extensions.any(|it| own.eq_ignore_ascii_case(it.as_bytes())))
}

/// The type that the extension of `name` stands for.
pub(super) fn promised(name: &[u8]) -> Option<&'static dyn FileType> {
    all().find(|it| has_extension(name, it.extensions().iter().copied()))
}

pub(super) fn promises_text(name: &[u8]) -> bool {
    has_extension(name, OF_TEXT.split(' '))
}

pub(super) fn promises_keystrokes(name: &[u8]) -> bool {
    has_extension(name, OF_KEYSTROKES.split(' '))
}

/// Each signature with its type, by its first byte, since this is asked at every byte of a gap.
type Signatures = Vec<(&'static [u8], Option<&'static dyn FileType>)>;

fn signatures_at(data: &[u8]) -> impl Iterator<Item = Option<&'static dyn FileType>> {
    static BY_FIRST_BYTE: LazyLock<Vec<Signatures>> = LazyLock::new(|| {
        let mut table = vec![Vec::new(); 256];
        let known = all().flat_map(|it| it.signatures().iter().map(move |&own| (own, Some(it))));
        for (signature, file_type) in known.chain(OTHER_SIGNATURES.map(|it| (it, None))) {
            table[usize::from(signature[0])].push((signature, file_type));
        }
        table
    });
    let candidates = data.first().map_or(&[][..], |&byte| &BY_FIRST_BYTE[usize::from(byte)]);
    let types =
        candidates.iter().filter(|(signature, _)| data.starts_with(signature)).map(|it| it.1);
    types.filter(|file_type| file_type.is_none_or(|it| it.is_meant(data)))
}

/// The type whose signature `data` starts with.
pub(super) fn signed(data: &[u8]) -> Option<&'static dyn FileType> {
    signatures_at(data).next()?
}

/// Whether a file that is not text starts here. Text may quote another text's signature.
pub(crate) fn has_signature(data: &[u8]) -> bool {
    signatures_at(data).any(|it| it.is_none_or(|it| !it.is_text()))
}

/// Whether `data` starts like a file of a type that fsvet does not read, and that is not text.
pub(super) fn is_unread_type(data: &[u8]) -> bool {
    let is_unread = |known: infer::Type| {
        known.matcher_type() != infer::MatcherType::Text
            && !binary::ALL.iter().any(|it| it.extensions().contains(&known.extension()))
    };
    signatures_at(data).any(|it| it.is_none())
        || infer::get(head(data, HEAD_BYTES)).is_some_and(is_unread)
}

/// A file that other bytes may follow.
pub(super) struct Leading {
    pub file_type: &'static dyn FileType,
    /// The lengths that it may have, in rising order. There is at least one.
    pub ends: Vec<usize>,
}

impl Leading {
    /// The longest file that `data` starts with, where the first `text` bytes are text.
    pub fn of(data: &[u8], text: usize, effort: &Effort) -> Option<Self> {
        let read = |file_type: &'static dyn FileType| {
            let own = if file_type.is_text() { &data[..text] } else { data };
            let ends = (!effort.is_exhausted()).then(|| file_type.ends(own, effort))?;
            Some(Self { file_type, ends }).filter(|it| it.len() > 0)
        };
        signatures_at(data).flatten().find_map(read).or_else(|| {
            let texts = text::ALL.iter().rev().copied().filter(|_| text > 0);
            texts.filter_map(read).max_by_key(Self::len)
        })
    }

    /// The same where only slack can follow, so that more text of its type is more of the file.
    pub fn before_slack(data: &[u8], text: usize, effort: &Effort) -> Option<Self> {
        let mut file = Self::of(data, text, effort)?;
        while file.file_type.is_text()
            && !effort.is_exhausted()
            && let start = text - data[file.len()..text].trim_ascii_start().len()
            && let Some(more @ 1..) = file.file_type.ends(&data[start..text], effort).pop()
        {
            file.ends.push(start + more);
        }
        Some(file)
    }

    /// The same for bytes that are asked about only once.
    pub fn alone(data: &[u8]) -> Option<Self> {
        Self::before_slack(data, text_len(data), &Effort::new(BEST_RATIO * data.len() as u64))
    }

    pub fn len(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }
}

/// The whole files of known types, other than text, that lie among some bytes.
pub(crate) struct BinaryFiles<'a> {
    data: &'a [u8],
    /// They have been read up to here.
    at: usize,
    effort: Effort,
}

impl<'a> BinaryFiles<'a> {
    pub fn among(data: &'a [u8]) -> Self {
        Self { data, at: 0, effort: Effort::new(BEST_RATIO * data.len() as u64) }
    }

    /// Whether one holds the byte at `offset`, which is no less than in the last call.
    pub fn cover(&mut self, offset: usize) -> bool {
        while self.at < offset {
            self.at += Leading::of(&self.data[self.at..], 0, &self.effort).map_or(1, |it| it.len());
        }
        self.at > offset
    }
}

/// Marks the copy that keeps every byte, beside a file whose end is a guess.
pub(crate) const WHOLE: &str = "whole";

pub(crate) fn is_whole(name: &[u8]) -> bool {
    name.starts_with(b"#")
        && name.strip_suffix(WHOLE.as_bytes()).is_some_and(|it| it.ends_with(b"."))
}

/// The name for a file that was found at the block or address `number`.
pub(crate) fn name(number: &dyn Display, extension: Option<&str>) -> String {
    extension.map_or_else(|| format!("#{number}"), |extension| format!("#{number}.{extension}"))
}

/// The extension for the nameless file `data`, if its type is plain. It promises no syntax that the
/// file lacks, for the file would then look damaged.
pub(crate) fn extension(data: &[u8]) -> Option<&'static str> {
    let start = head(data, HEAD_BYTES);
    let is_text = !start.is_empty() && text_len(start) == start.len();
    let own =
        is_text.then(|| Leading::alone(data)).flatten().map(|it| it.file_type).or(signed(data));
    let own = own.map(|it| it.extensions()[0]);
    own.or_else(|| infer::get(start).map(|known| known.extension())).or(is_text.then_some("txt"))
}
