#![no_main]

use fsvet::harness::{Subject, mutate, targets};
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};

fuzz_target!(|image: &[u8]| -> Corpus {
    if targets::mutated(Subject::EMBFS, image) { Corpus::Keep } else { Corpus::Reject }
});

fuzz_mutator!(|buffer: &mut [u8], len: usize, max_len: usize, seed: u32| {
    mutate(Subject::EMBFS, buffer, len, max_len, seed)
});
