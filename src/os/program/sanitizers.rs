//! The sanitizers of C and C++ compilers, some of which report a fault and then carry on.

use std::process::Command;

use memchr::memmem;

const VARIABLES: [&str; 4] = ["ASAN_OPTIONS", "UBSAN_OPTIONS", "MSAN_OPTIONS", "TSAN_OPTIONS"];

/// What the first line of each one's report holds.
const MARKERS: [&str; 7] = [
    "runtime error:",
    "ERROR: AddressSanitizer",
    "ERROR: HWAddressSanitizer",
    "ERROR: LeakSanitizer",
    "ERROR: UndefinedBehaviorSanitizer",
    "WARNING: MemorySanitizer",
    "WARNING: ThreadSanitizer",
];

/// Makes each stop at its first report, unless the user has set its options.
pub(super) fn make_halt(command: &mut Command) {
    for variable in VARIABLES.into_iter().filter(|name| std::env::var_os(name).is_none()) {
        command.env(variable, "halt_on_error=1");
    }
}

/// The line that starts the first report in `stderr`.
pub(super) fn report_in(stderr: &[u8]) -> Option<Vec<u8>> {
    let at = MARKERS.iter().filter_map(|marker| memmem::find(stderr, marker.as_bytes())).min()?;
    let start = memchr::memrchr(b'\n', &stderr[..at]).map_or(0, |end| end + 1);
    stderr[start..].split(|&byte| byte == b'\n').next().map(<[u8]>::to_vec)
}
