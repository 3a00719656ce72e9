#![no_main]

use fsvet_fuzz::{FormatParts, mutate, targets};
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};

fuzz_target!(|image: &[u8]| -> Corpus {
    if targets::mutated(FormatParts::ESROMFS, image) { Corpus::Keep } else { Corpus::Reject }
});

fuzz_mutator!(|buffer: &mut [u8], len: usize, max_len: usize, seed: u32| {
    mutate(FormatParts::ESROMFS, buffer, len, max_len, seed)
});
