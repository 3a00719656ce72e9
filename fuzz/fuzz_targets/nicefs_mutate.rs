#![no_main]

libfuzzer_sys::fuzz_target!(|image: &[u8]| fsvet::harness::targets::mutated("nicefs", image));

libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], len: usize, max_len: usize, seed: u32| {
    fsvet::harness::mutate("nicefs", buffer, len, max_len, seed)
});
