//! Numbered jobs on several threads, started in order.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::{panic, thread};

use super::subject::Halt;

/// As many jobs as there are processors.
pub(crate) fn default_jobs() -> NonZeroUsize {
    thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}

/// Calls `work` with 0, 1, 2... until one call returns `false` or halts. Calls that have begun by
/// then are finished, so the numbers that were worked on have no gaps.
///
/// The threads spend their time waiting for child processes, so they are not taken from a pool.
pub(crate) fn count_up(
    jobs: NonZeroUsize,
    work: impl Fn(u64) -> Result<bool, Halt> + Sync,
) -> Result<(), Halt> {
    let (next, stop) = (AtomicU64::new(0), AtomicBool::new(false));
    let worker = || {
        let _ends_the_others = Raise(&stop);
        while !stop.load(Ordering::Relaxed) {
            if !work(next.fetch_add(1, Ordering::Relaxed))? {
                break;
            }
        }
        Ok(())
    };
    thread::scope(|scope| {
        // If the system has no more threads to give, fewer will do.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, worker).ok();
        let others: Vec<_> = (1..jobs.get()).map_while(spawn).collect();
        others.into_iter().fold(worker(), |outcome, other| {
            outcome.and(other.join().unwrap_or_else(|panic| panic::resume_unwind(panic)))
        })
    })
}

/// Sets the flag however its scope is left.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
