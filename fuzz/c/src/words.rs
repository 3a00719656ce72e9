//! Strings that the code under test may be looking for, where no engine traces its comparisons.

use std::fs;
use std::ops::RangeInclusive;
use std::path::Path;

use fastrand::Rng;
use object::{Object, ObjectSection};

/// Shorter strings are found by chance, and longer ones are messages.
const LENGTHS: RangeInclusive<usize> = 3..=32;

pub struct Words(Vec<Vec<u8>>);

impl Words {
    /// The short C strings among the constants of `program`. Most of them are the
    /// sanitizer's and the engine's, which does no harm. A program that cannot be read has none.
    pub fn in_program(program: &Path) -> Self {
        let file = fs::read(program).unwrap_or_default();
        let elf = object::File::parse(&*file).ok();
        let constants = elf.and_then(|elf| elf.section_by_name(".rodata")?.data().ok());
        let is_word =
            |text: &&[u8]| LENGTHS.contains(&text.len()) && text.iter().all(u8::is_ascii_graphic);
        Self::of(
            constants
                .unwrap_or_default()
                .split(|&byte| byte == 0)
                .filter(is_word)
                .map(<[u8]>::to_vec),
        )
    }

    /// The entries of dictionary files. One that cannot be read is left to the engine to complain of.
    pub fn in_dictionaries<'a>(files: impl Iterator<Item = &'a Path>) -> Self {
        let texts: Vec<Vec<u8>> = files.filter_map(|file| fs::read(file).ok()).collect();
        Self::of(
            texts.iter().flat_map(|text| text.split(|&byte| byte == b'\n')).filter_map(word_in),
        )
    }

    fn of(words: impl Iterator<Item = Vec<u8>>) -> Self {
        let mut words: Vec<_> = words.collect();
        words.sort_unstable();
        words.dedup();
        Self(words)
    }

    /// Puts one of the words at the start of `buffer`, if it fits, and gives its length.
    pub fn offer(&self, rng: &mut Rng, buffer: &mut [u8]) -> Option<usize> {
        let word = rng.choice(&self.0)?;
        buffer.get_mut(..word.len())?.copy_from_slice(word);
        Some(word.len())
    }
}

/// The bytes in a line such as `name="a\x00\"b"`.
fn word_in(line: &[u8]) -> Option<Vec<u8>> {
    let line =
        Some(line.trim_ascii()).filter(|line| !line.starts_with(b"#"))?.strip_suffix(b"\"")?;
    let mut rest = &line[line.iter().position(|&byte| byte == b'"')? + 1..];
    let mut word = Vec::new();
    loop {
        let (byte, after) = match rest {
            [] => return Some(word),
            [b'\\', b'x', after @ ..] => {
                let (digits, after) = after.split_at_checked(2)?;
                (u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?, after)
            }
            [b'\\', byte, after @ ..] | [byte, after @ ..] => (*byte, after),
        };
        word.push(byte);
        rest = after;
    }
}
