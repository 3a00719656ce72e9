//! Lets a memory map survive a file that shrinks or a disk that fails.
//!
//! Touching such a page raises SIGBUS. The handler here puts zeros in its place and records it,
//! and the reader checks that record before it believes what it has read.
#![allow(unsafe_code, reason = "a signal handler")]

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::{io, mem, ptr};

/// The pages that could not be read, in any map of one file.
pub(crate) struct FaultLog {
    /// Where each ends in the file, or 0 for an entry that is not written yet.
    ends: [AtomicUsize; 1024],
    /// Passes the length of `ends` when that is full.
    count: AtomicUsize,
}

impl Default for FaultLog {
    fn default() -> Self {
        Self { ends: [const { AtomicUsize::new(0) }; _], count: AtomicUsize::new(0) }
    }
}

impl FaultLog {
    /// Tells whether there was room. It is safe in a signal handler.
    fn record(&self, end: usize) -> bool {
        self.ends.iter().any(|known| known.load(SeqCst) == end)
            || self
                .ends
                .get(self.count.fetch_add(1, SeqCst))
                .map(|it| it.store(end, SeqCst))
                .is_some()
    }

    /// `None` if there were too many to record.
    pub fn pages(&self) -> Option<impl Iterator<Item = Range<usize>>> {
        let page_size = HANDLER.get()?.page_size;
        let ends = self.ends.get(..self.count.load(SeqCst))?.iter().map(|end| end.load(SeqCst));
        Some(ends.map(move |end| end.saturating_sub(page_size)..end))
    }
}

/// A map's place in the handler's table. It must be dropped before the map.
pub(crate) struct Watch {
    slot: &'static Slot,
    _log: Arc<FaultLog>,
}

impl Watch {
    pub fn new(map: &[u8], file_offset: usize, log: &Arc<FaultLog>) -> io::Result<Self> {
        HANDLER.get_or_init(install);
        let address = Arc::as_ptr(log).cast_mut();
        let claim = |slot: &&Slot| {
            slot.fault.compare_exchange(ptr::null_mut(), address, SeqCst, SeqCst).is_ok()
        };
        let slot = SLOTS.iter().find(claim).ok_or(io::Error::other("too many images are open"))?;
        let addresses = map.as_ptr_range();
        slot.file_offset.store(file_offset, SeqCst);
        slot.start.store(addresses.start.addr(), SeqCst);
        slot.end.store(addresses.end.addr(), SeqCst);
        Ok(Self { slot, _log: Arc::clone(log) })
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.slot.end.store(0, SeqCst);
        self.slot.fault.store(ptr::null_mut(), SeqCst);
    }
}

/// The addresses of one map. A signal handler can take no lock, hence a fixed table of atomics.
struct Slot {
    start: AtomicUsize,
    end: AtomicUsize,
    /// Where the map starts in its file.
    file_offset: AtomicUsize,
    /// Null while the slot is free.
    fault: AtomicPtr<FaultLog>,
}

impl Slot {
    const fn free() -> Self {
        let fault = AtomicPtr::new(ptr::null_mut());
        Self {
            start: AtomicUsize::new(0),
            end: AtomicUsize::new(0),
            file_offset: AtomicUsize::new(0),
            fault,
        }
    }

    fn holds(&self, address: usize) -> bool {
        address < self.end.load(SeqCst) && self.start.load(SeqCst) <= address
    }
}

static SLOTS: [Slot; 2048] = [const { Slot::free() }; 2048];

struct Handler {
    previous: libc::sigaction,
    page_size: usize,
}

static HANDLER: OnceLock<Handler> = OnceLock::new();

fn install() -> Handler {
    // SAFETY: zeros are a valid `sigaction`, and `on_sigbus` only makes signal-safe calls.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        let mut previous = mem::zeroed();
        action.sa_sigaction = on_sigbus as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &action, &mut previous);
        Handler { previous, page_size: libc::sysconf(libc::_SC_PAGESIZE) as usize }
    }
}

extern "C" fn on_sigbus(signal: c_int, info: *mut libc::siginfo_t, _context: *mut c_void) {
    let Some(handler) = HANDLER.get() else { return };
    // SAFETY: the kernel passes a valid `info`. The thread that faulted borrows the map, which
    // keeps its slot and its log alive, and the new pages replace only pages of that map.
    unsafe {
        let address = (*info).si_addr().addr();
        if let Some(slot) = SLOTS.iter().find(|slot| slot.holds(address)) {
            let page = address - address % handler.page_size;
            let end =
                slot.file_offset.load(SeqCst) + page + handler.page_size - slot.start.load(SeqCst);
            // Once the log is full nothing that was read is believed, so the rest need not fault.
            let is_recorded = (*slot.fault.load(SeqCst)).record(end);
            let zeros = libc::mmap(
                page as *mut c_void,
                if is_recorded { handler.page_size } else { slot.end.load(SeqCst) - page },
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED | libc::MAP_NORESERVE,
                -1,
                0,
            );
            if zeros != libc::MAP_FAILED {
                return;
            }
        }
        // Not ours: the access is retried and meets whatever handled the signal before.
        libc::sigaction(signal, &handler.previous, ptr::null_mut());
    }
}
