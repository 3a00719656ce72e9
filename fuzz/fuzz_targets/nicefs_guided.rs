//! Our own driver, fuzzed through the public API as anyone else's would be.
#![no_main]

use std::sync::LazyLock;

use fsvet::conform::{Declined, Driver, Reply, Suite};
use fsvet::fuzz::Fuzzer;
use fsvet::{Dialect, Format, Operation, Options};
use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};

struct Ours;

impl Driver for Ours {
    fn apply(&self, image: &mut [u8], operations: &[Operation]) -> Result<Vec<Reply>, Declined> {
        let nicefs = Format::by_name("nicefs").ok_or(Declined::Unsupported)?;
        let mut options = Options::default();
        options.dialect = dialect();
        let reply = |operation| match nicefs.apply(image, operation, &options) {
            Ok(()) => Reply::Ok,
            Err(_) => Reply::Fail,
        };
        Ok(operations.iter().map(reply).collect())
    }
}

/// Small sectors bring every border within reach of small inputs.
fn dialect() -> Dialect {
    Dialect::new().with("revision", "indexed").with("sector-size", 64)
}

static FUZZER: LazyLock<Fuzzer> =
    LazyLock::new(|| Fuzzer::driver(&Suite::new("nicefs").dialect(dialect()), Ours).unwrap());

fuzz_target!(|input: &[u8]| FUZZER.check(input).unwrap());

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    FUZZER.mutate(data, size, max_size, seed, fuzzer_mutate)
});
