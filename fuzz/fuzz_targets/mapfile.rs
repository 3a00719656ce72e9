#![no_main]

libfuzzer_sys::fuzz_target!(|text: &[u8]| fsvet::harness::targets::mapfile(text));
