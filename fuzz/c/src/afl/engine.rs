//! Stands in for the engine's mutations, which AFL++ does not lend to a custom mutator.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::{env, fs};

use fastrand::Rng;

pub struct Engine {
    pub rng: Rng,
    words: Vec<Vec<u8>>,
}

impl Engine {
    /// It knows the words of each dictionary file that `afl-fuzz` was given with `-x`. Those that
    /// cannot be read are left to `afl-fuzz` to complain of.
    pub fn new(seed: u64) -> Self {
        let options: Vec<OsString> = env::args_os().take_while(|word| word != "--").collect();
        let files = options.windows(2).filter(|pair| pair[0].as_bytes() == b"-x");
        let text: Vec<_> = files.filter_map(|pair| fs::read(&pair[1]).ok()).collect();
        let lines = text.iter().flat_map(|text| text.split(|&byte| byte == b'\n'));
        let mut words: Vec<_> = lines.filter_map(word_in).collect();
        words.sort_unstable();
        words.dedup();
        Self { rng: Rng::with_seed(seed), words }
    }

    /// Changes the first `size` bytes of `buffer`, and gives their new number.
    pub fn mutate(&mut self, buffer: &mut [u8], size: usize, max_size: usize) -> usize {
        let Self { rng, words } = self;
        let (at, byte) = (rng.usize(..size.max(1)), [rng.u8(..)]);
        match rng.u8(..4) {
            choice if choice == 0 || size == 0 => {
                let word = words.get(rng.usize(..=words.len())).map_or(&byte[..], Vec::as_slice);
                if size + word.len() <= max_size {
                    buffer.copy_within(at..size, at + word.len());
                    buffer[at..at + word.len()].copy_from_slice(word);
                    return size + word.len();
                }
            }
            1 if size > 1 => {
                buffer.copy_within(at + 1..size, at);
                return size - 1;
            }
            2 => buffer[at] ^= 1 << rng.u8(..8),
            _ => buffer[at] = byte[0],
        }
        size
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
