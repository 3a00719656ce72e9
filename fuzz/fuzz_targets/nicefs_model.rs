#![no_main]

use fsvet_fuzz::{FormatParts, targets};

libfuzzer_sys::fuzz_target!(|choices: &[u8]| targets::model(FormatParts::NICEFS, choices));
