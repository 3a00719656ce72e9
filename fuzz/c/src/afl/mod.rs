//! The custom mutator that `afl-fuzz` loads from the shared library.

mod engine;

use std::ffi::{c_int, c_uint, c_void};

use fsvet::fuzz::{Fuzzer, foreign};

use crate::{bytes, call, give_up};
use engine::Engine;

/// AFL++ offers one parent many times. As under libFuzzer, each child in a row of this many is made
/// from the one before.
const ROW: usize = 4;

struct State {
    fuzzer: Fuzzer,
    engine: Engine,
    /// The last child is the first `child_size` bytes.
    buffer: Vec<u8>,
    child_size: usize,
    calls: usize,
    restamped: Vec<u8>,
}

#[unsafe(no_mangle)]
extern "C" fn afl_custom_init(_afl: *mut c_void, seed: c_uint) -> Box<State> {
    let fuzzer = foreign::from_environment(call::call, true).unwrap_or_else(|why| give_up(why));
    let (buffer, child_size, calls, restamped) = Default::default();
    Box::new(State {
        fuzzer,
        engine: Engine::new(seed.into()),
        buffer,
        child_size,
        calls,
        restamped,
    })
}

#[unsafe(no_mangle)]
extern "C" fn afl_custom_deinit(_: Box<State>) {}

/// # Safety
/// `parent` must point to `size` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn afl_custom_fuzz(
    state: &mut State,
    parent: *const u8,
    size: usize,
    child: &mut *mut u8,
    _other: *const u8,
    _other_size: usize,
    max_size: usize,
) -> usize {
    let State { fuzzer, engine, buffer, child_size, calls, .. } = state;
    buffer.resize(buffer.len().max(size).max(max_size), 0);
    if calls.is_multiple_of(ROW) {
        // SAFETY: the caller's promise.
        buffer[..size].copy_from_slice(unsafe { bytes(parent, size) });
        *child_size = size;
    }
    *calls += 1;
    let seed = engine.rng.u32(..);
    let engine = |bytes: &mut [u8], size, max_size| engine.mutate(bytes, size, max_size);
    *child_size = fuzzer.mutate(buffer, *child_size, max_size, seed, engine);
    *child = buffer.as_mut_ptr();
    *child_size
}

/// A name that AFL++ changes in place spoils a checksum, and then no answer would be judged.
///
/// # Safety
/// `input` must point to `size` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn afl_custom_post_process(
    state: &mut State,
    input: *mut u8,
    size: usize,
    output: &mut *mut u8,
) -> usize {
    // SAFETY: the caller's promise.
    let given = unsafe { bytes(input, size) };
    *output = input;
    if *given != state.buffer[..state.child_size]
        && let Some(restamped) = foreign::restamped(&state.fuzzer, given)
    {
        state.restamped = restamped;
        *output = state.restamped.as_mut_ptr();
    }
    size
}

/// Asks for no trimming, which would cut a valid image down to a damaged one.
#[unsafe(no_mangle)]
extern "C" fn afl_custom_init_trim(_: &mut State, _input: *const u8, _size: usize) -> c_int {
    0
}

/// AFL++ heeds the function above only if this one and the next exist.
#[unsafe(no_mangle)]
extern "C" fn afl_custom_trim(_: &mut State, _output: *mut *mut u8) -> usize {
    0
}

#[unsafe(no_mangle)]
extern "C" fn afl_custom_post_trim(_: &mut State, _succeeded: u8) -> c_int {
    0
}
