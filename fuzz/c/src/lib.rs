//! The C boundary of `fsvet::fuzz`. `docs/fuzzing-programs.md` is the manual.
//!
//! The static library is linked into the author's program, and gives it the entry points of
//! libFuzzer, which AFL++ calls too. The shared library is loaded by `afl-fuzz` as its mutator.

mod afl;
mod call;
mod linked;
mod target;
mod words;

use std::fmt::Display;

/// The system's allocator belongs to the sanitizer, where it is many times slower.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// A sanitizer also stands in for these functions, and tells the engine what `memcmp` compared. Our
// own comparisons would crowd out the author's, so our calls go to `plain.c`. This reaches all of
// our code because the release profile links it into one object.
std::arch::global_asm!(
    ".set memcmp, fsvet_plain_memcmp",
    ".set bcmp, fsvet_plain_memcmp",
    ".set memcpy, fsvet_plain_memmove",
    ".set memmove, fsvet_plain_memmove",
    ".set memset, fsvet_plain_memset",
);

/// Ends a campaign that cannot start, with the status that `fsvet fuzz` has for that.
fn give_up(reason: impl Display) -> ! {
    eprintln!("fsvet: {reason}");
    std::process::exit(2)
}

/// The bytes that C handed over.
///
/// # Safety
/// `data` must point to `size` bytes that stay as they are meanwhile, unless `size` is 0.
unsafe fn bytes<'a>(data: *const u8, size: usize) -> &'a [u8] {
    // SAFETY: the caller's promise.
    if size == 0 { &[] } else { unsafe { std::slice::from_raw_parts(data, size) } }
}
