//! Numbered jobs on several threads, started in order.

use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::{panic, thread};

/// As many jobs as there are processors.
pub(crate) fn default_jobs() -> NonZeroUsize {
    static JOBS: LazyLock<NonZeroUsize> =
        LazyLock::new(|| thread::available_parallelism().unwrap_or(NonZeroUsize::MIN));
    *JOBS
}

/// Calls `work` once with each number below `count`, on every processor.
pub(crate) fn for_each(count: usize, work: &(dyn Fn(usize) + Sync)) {
    let Some(many) = NonZeroUsize::new(count).filter(|_| count > 1) else {
        return (0..count).for_each(work);
    };
    let Ok(()) = count_up::<Infallible>(default_jobs().min(many), |index| {
        Ok((index < count as u64).then(|| work(index as usize)).is_some())
    });
}

/// What `work` makes of each item, in order.
pub(crate) fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let results = Mutex::new(Vec::from_iter(items.iter().map(|_| None)));
    for_each(items.len(), &|index| {
        let result = work(&items[index]);
        results.lock().unwrap_or_else(PoisonError::into_inner)[index] = Some(result);
    });
    results.into_inner().unwrap_or_else(PoisonError::into_inner).into_iter().flatten().collect()
}

/// Calls `work` with 0, 1, 2... until one call returns `false` or fails. Calls that have begun by
/// then are finished, so the numbers that were worked on have no gaps.
pub(crate) fn count_up<E: Send>(
    jobs: NonZeroUsize,
    work: impl Fn(u64) -> Result<bool, E> + Sync,
) -> Result<(), E> {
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

/// How much of some work is done, for another thread to show.
#[derive(Debug, Default)]
pub(crate) struct Meter {
    done: AtomicU64,
    total: AtomicU64,
}

impl Meter {
    pub fn expect(&self, more: u64) {
        self.total.fetch_add(more, Ordering::Relaxed);
    }

    pub fn advance(&self, amount: u64) {
        self.done.fetch_add(amount, Ordering::Relaxed);
    }

    /// What is done, and what is expected in all.
    pub fn read(&self) -> (u64, u64) {
        (self.done.load(Ordering::Relaxed), self.total.load(Ordering::Relaxed))
    }
}

/// Sets the flag however its scope is left.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
