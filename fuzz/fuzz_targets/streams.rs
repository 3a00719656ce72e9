#![no_main]

libfuzzer_sys::fuzz_target!(|contents: &[u8]| fsvet_fuzz::targets::streams(contents));
