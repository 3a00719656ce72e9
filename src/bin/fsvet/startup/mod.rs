//! Makes the command start sooner on Linux with glibc. The library has none of this.
//!
//! Most of a check's few milliseconds go to loading shared libraries and to page faults. So the
//! command needs no shared library but the C library, and takes its first memory from huge pages.
#![allow(unsafe_code)]

mod arena;

#[global_allocator]
static ALLOCATOR: arena::Arena = arena::Arena::new();

// With the unwinder linked in, the linker leaves out libgcc_s.so.
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

/// Progress bars call this, and nothing else needs libm.so.
// SAFETY: it has the signature and the meaning of the C function whose place it takes.
#[cfg(not(target_feature = "crt-static"))]
#[unsafe(no_mangle)]
extern "C" fn pow(base: f64, exponent: f64) -> f64 {
    libm::pow(base, exponent)
}
