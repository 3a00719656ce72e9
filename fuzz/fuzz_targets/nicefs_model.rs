#![no_main]

use fsvet::harness::{FormatParts, targets};

libfuzzer_sys::fuzz_target!(|choices: &[u8]| targets::model(FormatParts::NICEFS, choices));
