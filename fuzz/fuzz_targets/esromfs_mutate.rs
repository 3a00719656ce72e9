#![no_main]

libfuzzer_sys::fuzz_target!(|image: &[u8]| fsvet::harness::targets::mutated("esromfs", image));

libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], len: usize, max_len: usize, seed: u32| {
    fsvet::harness::mutate("esromfs", buffer, len, max_len, seed)
});
