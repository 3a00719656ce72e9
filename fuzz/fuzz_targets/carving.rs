#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fsvet_fuzz::targets::carving(bytes));
