#![no_main]

libfuzzer_sys::fuzz_target!(|choices: &[u8]| fsvet_fuzz::targets::sources(choices));
