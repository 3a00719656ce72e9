#![no_main]

libfuzzer_sys::fuzz_target!(|image: &[u8]| fsvet::harness::targets::raw("nicefs", image));
