#![no_main]

use fsvet::harness::{Subject, targets};

libfuzzer_sys::fuzz_target!(|image: &[u8]| targets::raw(Subject::NICEFS, image));
