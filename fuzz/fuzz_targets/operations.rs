#![no_main]

libfuzzer_sys::fuzz_target!(|text: &[u8]| fsvet_fuzz::targets::operations(text));
