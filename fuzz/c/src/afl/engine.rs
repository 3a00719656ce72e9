//! Stands in for the engine's mutations, which AFL++ does not lend to a custom mutator.

use std::env;
use std::ffi::OsString;
use std::path::Path;

use fastrand::Rng;

use crate::words::Words;

pub struct Engine {
    pub rng: Rng,
    given: Words,
    found: Words,
}

impl Engine {
    /// It takes its words from the command line of `afl-fuzz`: from each dictionary after `-x`, and
    /// from the program after `--`.
    pub fn new(seed: u64) -> Self {
        let arguments: Vec<OsString> = env::args_os().collect();
        let after = |flag: &'static str| {
            arguments.windows(2).filter(move |pair| pair[0] == flag).map(|pair| Path::new(&pair[1]))
        };
        let found = Words::in_program(after("--").next().unwrap_or(Path::new("")));
        Self { rng: Rng::with_seed(seed), given: Words::in_dictionaries(after("-x")), found }
    }

    /// Changes the first `size` bytes of `buffer`, and gives their new number.
    pub fn mutate(&mut self, buffer: &mut [u8], size: usize, max_size: usize) -> usize {
        let Self { rng, given, found } = self;
        if size == 0 {
            let words = if rng.bool() { given } else { found };
            return words.offer(rng, &mut buffer[..max_size]).unwrap_or(0);
        }
        let at = rng.usize(..size);
        match rng.u8(..4) {
            0 if size < max_size => {
                buffer.copy_within(at..size, at + 1);
                buffer[at] = rng.u8(..);
                return size + 1;
            }
            1 if size > 1 => {
                buffer.copy_within(at + 1..size, at);
                return size - 1;
            }
            2 => buffer[at] ^= 1 << rng.u8(..8),
            _ => buffer[at] = rng.u8(..),
        }
        size
    }
}
