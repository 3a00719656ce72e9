//! One call of the author's function.

use std::ffi::{CStr, c_char, c_int};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::{io, ptr, slice};

use fsvet::fuzz::foreign::{Call, Return};
use libc::FILE;

use crate::give_up;
use crate::linked::LINKED;

/// Only its capacity is used, and only the pages that are written cost memory.
static OUTPUT: Mutex<Vec<u8>> = Mutex::new(Vec::new());

static IS_CALLING: AtomicBool = AtomicBool::new(false);
static SANITIZER_REPORT: Mutex<Option<Vec<u8>>> = Mutex::new(None);

/// What a stream buffers, which `malloc` would otherwise have to find for each call.
type StreamBuffer = [MaybeUninit<u8>; 4096];

pub fn is_calling() -> bool {
    IS_CALLING.load(Relaxed)
}

pub fn call(Call { image, operations, most_output }: Call<'_>) -> Return {
    let mut buffer = OUTPUT.lock().unwrap_or_else(PoisonError::into_inner);
    buffer.reserve(most_output);
    // SAFETY: the buffer has that capacity, and outlives the stream.
    let output = unsafe { Stream::open(buffer.as_mut_ptr(), most_output, c"w") };
    let mut copy = ExactBuffer::of(image);

    IS_CALLING.store(true, Relaxed);
    let status = invoke(&mut copy, operations, &output);
    IS_CALLING.store(false, Relaxed);

    image.copy_from_slice(copy.bytes());
    let output = match output.written() {
        // SAFETY: the stream has written that many bytes of the buffer.
        Some(len) => unsafe { slice::from_raw_parts(buffer.as_ptr(), len) }.to_vec(),
        None => vec![0; most_output],
    };
    let sanitizer_report = SANITIZER_REPORT.lock().unwrap_or_else(PoisonError::into_inner).take();
    Return { status, output, sanitizer_report }
}

fn invoke(image: &mut ExactBuffer, operations: Option<&[u8]>, output: &Stream) -> c_int {
    let (start, size) = (image.start(), image.len);
    match (operations, LINKED.read, LINKED.drive) {
        // SAFETY: the arguments are as the header describes them.
        (None, Some(read), _) => unsafe { read(start, size, output.0) },
        (Some(lines), _, Some(drive)) => {
            // SAFETY: the lines outlive the stream, which only reads them.
            let input = unsafe { Stream::open(lines.as_ptr().cast_mut(), lines.len(), c"r") };
            // SAFETY: the arguments are as the header describes them.
            unsafe { drive(start, size, input.0, output.0) }
        }
        _ => unreachable!("the function was looked for at the start"),
    }
}

/// Bytes at the very end of a block from `malloc`, so that a sanitizer sees any step past them.
struct ExactBuffer {
    block: *mut u8,
    len: usize,
}

impl ExactBuffer {
    fn of(bytes: &[u8]) -> Self {
        // SAFETY: any size may be asked for.
        let block = unsafe { libc::malloc(bytes.len().max(1)) }.cast::<u8>();
        if block.is_null() {
            give_up("out of memory");
        }
        // SAFETY: the block is new, and large enough.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), block, bytes.len()) };
        Self { block, len: bytes.len() }
    }

    /// `malloc` gives a byte even if none is asked for, so an empty buffer starts after that.
    fn start(&self) -> *mut u8 {
        self.block.wrapping_add(usize::from(self.len == 0))
    }

    fn bytes(&self) -> &[u8] {
        // SAFETY: the block holds that many bytes, and no call is running.
        unsafe { slice::from_raw_parts(self.block, self.len) }
    }
}

impl Drop for ExactBuffer {
    fn drop(&mut self) {
        // SAFETY: it came from `malloc`, and is freed only here.
        unsafe { libc::free(self.block.cast()) }
    }
}

/// A C stream on memory.
struct Stream(*mut FILE, *mut StreamBuffer);

impl Stream {
    /// # Safety
    /// `size` bytes from `start` must stay valid for `mode` while the stream lives.
    unsafe fn open(start: *mut u8, size: usize, mode: &CStr) -> Self {
        // SAFETY: the caller's promise. Not every C library opens an empty buffer.
        let file = unsafe {
            match size {
                0 => libc::fopen(c"/dev/null".as_ptr(), mode.as_ptr()),
                _ => libc::fmemopen(start.cast(), size, mode.as_ptr()),
            }
        };
        if file.is_null() {
            give_up(format_args!("cannot open a stream: {}", io::Error::last_os_error()));
        }
        let buffer = Box::into_raw(Box::<StreamBuffer>::new_uninit()).cast::<StreamBuffer>();
        // SAFETY: the stream is unused, and the buffer is freed only after it is closed.
        unsafe { libc::setvbuf(file, buffer.cast(), libc::_IOFBF, size_of::<StreamBuffer>()) };
        Self(file, buffer)
    }

    /// How many bytes have been written, unless they did not fit.
    fn written(&self) -> Option<usize> {
        // SAFETY: the stream is open.
        unsafe {
            let fits = libc::fflush(self.0) == 0 && libc::ferror(self.0) == 0;
            libc::ftell(self.0).try_into().ok().filter(|_| fits)
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // SAFETY: the stream is open, and both it and its buffer are given up only here.
        unsafe {
            libc::fclose(self.0);
            drop(Box::from_raw(self.1));
        }
    }
}

/// UndefinedBehaviorSanitizer calls this for each report, and by default carries on afterwards.
#[unsafe(no_mangle)]
extern "C" fn __ubsan_on_report() {
    let Some(describe) = LINKED.undefined_behaviour else { return };
    let [mut kind, mut message, mut file, mut address] = [ptr::null::<c_char>(); 4];
    let (mut line, mut column) = (0, 0);
    // SAFETY: a report is under way, so it sets each pointer to a C string.
    let [message, file] = unsafe {
        describe(&mut kind, &mut message, &mut file, &mut line, &mut column, &mut address);
        [message, file].map(|text| CStr::from_ptr(text).to_string_lossy())
    };
    let report = format!("{file}:{line}:{column}: runtime error: {message}");
    SANITIZER_REPORT.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(report.into());
}
