#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fsvet::harness::targets::repair("nicefs", input));
