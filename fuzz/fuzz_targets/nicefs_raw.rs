#![no_main]

use fsvet_fuzz::{FormatParts, targets};

libfuzzer_sys::fuzz_target!(|image: &[u8]| targets::raw(FormatParts::NICEFS, image));
