#![no_main]

libfuzzer_sys::fuzz_target!(|choices: &[u8]| fsvet::harness::targets::repair("nicefs", choices));
