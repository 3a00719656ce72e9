#![no_main]

use fsvet::harness::{Subject, targets};

libfuzzer_sys::fuzz_target!(|choices: &[u8]| targets::model(Subject::EMBFS, choices));
