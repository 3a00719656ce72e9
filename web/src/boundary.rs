//! What the worker imports and exports. The memory stays Rust's: the worker only copies in and out.
#![expect(unsafe_code, reason = "naming a symbol counts as unsafe; no block here is")]

use std::cell::RefCell;

use crate::Engine;

#[link(wasm_import_module = "worker")]
unsafe extern "C" {
    safe fn progress(text: *const u8, len: usize, share: f64);
    safe fn reply(bytes: *const u8, len: usize, is_failure: bool);
}

thread_local!(static ENGINE: RefCell<Engine> = RefCell::default());

/// Tells the user what is being done, and how much of it if that is known.
pub fn show(text: &str, share: Option<f64>) {
    progress(text.as_ptr(), text.len(), share.unwrap_or(f64::NAN));
}

/// Adds a buffer for the worker to fill.
#[unsafe(no_mangle)]
extern "C" fn reserve(len: usize) -> *mut u8 {
    ENGINE.with_borrow_mut(|engine| engine.buffers.push_mut(vec![0; len]).as_mut_ptr())
}

/// Takes the last buffer for a request, and replies to it.
#[unsafe(no_mangle)]
extern "C" fn ask() {
    // The worker quotes the last stage if the engine stops.
    std::panic::set_hook(Box::new(|panic| show(&panic.to_string(), None)));
    match ENGINE.with_borrow_mut(Engine::answer).map_err(|failure| failure.to_string()) {
        Ok(bytes) => reply(bytes.as_ptr(), bytes.len(), false),
        Err(message) => reply(message.as_ptr(), message.len(), true),
    }
}
