//! What else the program was linked with.

use std::ffi::{c_char, c_int, c_uint, c_void};

use libc::FILE;

type Text = *mut *const c_char;

/// The twin of `fsvet_linked` in `linked.c`.
#[repr(C)]
pub struct Linked {
    pub read: Option<unsafe extern "C" fn(*const u8, usize, *mut FILE) -> c_int>,
    pub drive: Option<unsafe extern "C" fn(*mut u8, usize, *mut FILE, *mut FILE) -> c_int>,
    pub mutate: Option<unsafe extern "C" fn(*mut u8, usize, usize) -> usize>,
    afl_coverage: *const c_void,
    pub undefined_behaviour:
        Option<unsafe extern "C" fn(Text, Text, Text, *mut c_uint, *mut c_uint, Text)>,
}

// SAFETY: `linked.c` defines it with this layout, as a constant.
unsafe extern "C" {
    #[link_name = "fsvet_linked"]
    pub safe static LINKED: Linked;
}

impl Linked {
    pub fn has_afl(&self) -> bool {
        !self.afl_coverage.is_null()
    }
}
