//! The entry points of libFuzzer. AFL++ calls all but the mutator too.

use std::ffi::{CStr, OsStr, c_char, c_int, c_uint};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{LazyLock, Once};
use std::{env, process, slice};

use fastrand::Rng;
use fsvet::fuzz::{Fuzzer, foreign};

use crate::linked::LINKED;
use crate::words::Words;
use crate::{bytes, call, give_up};

/// libFuzzer's own defaults are 4 KiB, which is a mere eight sectors, and twenty minutes.
const DEFAULT_FLAGS: [&CStr; 2] = [c"-max_len=1048576", c"-timeout=10"];

static FUZZER: LazyLock<Fuzzer> = LazyLock::new(|| {
    let runs_under_afl = LINKED.has_afl() && env::var_os("__AFL_SHM_ID").is_some();
    let fuzzer = foreign::from_environment(call::call, runs_under_afl);
    let fuzzer = fuzzer.unwrap_or_else(|reason| give_up(reason));
    match (foreign::is_for_driver(&fuzzer), LINKED.read, LINKED.drive) {
        (false, Some(_), _) | (true, _, Some(_)) => fuzzer,
        (false, None, Some(_)) => {
            give_up("there is no fsvet_read; for fsvet_drive, set FSVET_ROLE=driver")
        }
        (is_driver, ..) => {
            let name = if is_driver { "fsvet_drive" } else { "fsvet_read" };
            give_up(format_args!("the program has no {name}; in C++, declare it extern \"C\""))
        }
    }
});

/// Checks the settings, and puts our defaults before the user's flags, which so win.
///
/// # Safety
/// The arguments must point to those of `main`.
#[unsafe(no_mangle)]
unsafe extern "C" fn LLVMFuzzerInitialize(
    argc: &mut c_int,
    argv: &mut *const *const c_char,
) -> c_int {
    LazyLock::force(&FUZZER);
    // SAFETY: `argv` has `argc` strings, and then a null pointer.
    let given = unsafe { slice::from_raw_parts(*argv, *argc as usize + 1) };
    let [program, words @ .., end] = given else { return 0 };
    // SAFETY: each is a C string.
    let is_file =
        |&word| Path::new(OsStr::from_bytes(unsafe { CStr::from_ptr(word) }.to_bytes())).is_file();
    // With a length limit, libFuzzer would cut a file that it replays, and refuse to minimise one.
    let defaults = if words.iter().any(is_file) { &DEFAULT_FLAGS[1..] } else { &DEFAULT_FLAGS };
    if !LINKED.has_afl() {
        let defaults: Vec<_> = defaults.iter().map(|flag| flag.as_ptr()).collect();
        *argc += defaults.len() as c_int;
        *argv = [&[*program], &defaults[..], words, &[*end]].concat().leak().as_ptr();
    }
    0
}

/// # Safety
/// `data` must point to `size` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn LLVMFuzzerTestOneInput(data: *const u8, size: usize) -> c_int {
    // This late, it runs before libFuzzer's handler, which does not return.
    static HANDLER: Once = Once::new();
    // SAFETY: the handler is a plain function, and lives as long as the process.
    HANDLER.call_once(|| _ = unsafe { libc::atexit(at_exit) });

    // SAFETY: the caller's promise.
    if let Err(report) = FUZZER.check(unsafe { bytes(data, size) }) {
        eprintln!("\n{report}");
        process::abort();
    }
    0
}

/// # Safety
/// `data` must point to `size` bytes, in a buffer of at least `max_size`.
#[unsafe(no_mangle)]
unsafe extern "C" fn LLVMFuzzerCustomMutator(
    data: *mut u8,
    size: usize,
    max_size: usize,
    seed: c_uint,
) -> usize {
    static WORDS: LazyLock<Words> = LazyLock::new(|| Words::in_program("/proc/self/exe".as_ref()));
    let mut rng = Rng::with_seed(!u64::from(seed));
    let engine = |bytes: &mut [u8], size: usize, max_size: usize| {
        assert!(size.max(max_size) <= bytes.len());
        // libFuzzer does not see what a hand-written loop compares with.
        if size == 0
            && rng.u8(..8) == 0
            && let Some(length) = WORDS.offer(&mut rng, &mut bytes[..max_size])
        {
            return length;
        }
        // SAFETY: the buffer is large enough.
        LINKED.mutate.map_or(size, |mutate| unsafe { mutate(bytes.as_mut_ptr(), size, max_size) })
    };
    // SAFETY: the caller's promise.
    let buffer = unsafe { slice::from_raw_parts_mut(data, size.max(max_size)) };
    FUZZER.mutate(buffer, size, max_size, seed, engine)
}

extern "C" fn at_exit() {
    if call::is_calling() {
        eprintln!("\nfsvet: the function called exit(); it must return its status instead");
        process::abort();
    }
    match foreign::summary(&FUZZER) {
        Ok(line) => eprintln!("fsvet: {line}"),
        Err(lines) => {
            eprintln!("fsvet: {lines}");
            // SAFETY: unlike `exit`, this may be called while the process is exiting.
            unsafe { libc::_exit(1) }
        }
    }
}
