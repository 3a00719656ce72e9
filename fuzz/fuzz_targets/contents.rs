#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| fsvet_fuzz::targets::contents(file));
