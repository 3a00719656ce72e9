//! Choices from unstructured bytes that cannot fail.

use std::ops::RangeInclusive;

use arbitrary::Unstructured;

/// Enough for several hundred entries or operations. Contents cost a few bytes whatever their size.
const BYTES_PER_SEED: usize = 16 << 10;

/// Calls `generate` with bytes that depend on `seed` alone.
pub(crate) fn with_seed<T>(seed: u64, generate: impl FnOnce(&mut Unstructured<'_>) -> T) -> T {
    let mut bytes = vec![0; BYTES_PER_SEED];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    generate(&mut Unstructured::new(&bytes))
}

/// Once the bytes run out, each method gives its simplest answer: the lowest, the first, or no.
pub(crate) trait Draw {
    /// A number in `range`, or its start if it is empty.
    fn within(&mut self, range: RangeInclusive<usize>) -> usize;

    /// A seed for a long run of choices that a fuzzer need not steer one by one.
    fn seed(&mut self) -> u64;

    fn one_in(&mut self, times: usize) -> bool {
        self.within(1..=times) == times
    }

    /// One of `choices`, unless there are none.
    fn pick<'a, T>(&mut self, choices: &'a [T]) -> Option<&'a T> {
        choices.get(self.within(0..=choices.len().saturating_sub(1)))
    }

    fn one_of<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        const { assert!(N > 0) };
        choices[self.within(0..=N - 1)]
    }
}

impl Draw for Unstructured<'_> {
    fn within(&mut self, range: RangeInclusive<usize>) -> usize {
        let lowest = *range.start();
        if range.is_empty() { lowest } else { self.int_in_range(range).unwrap_or(lowest) }
    }

    fn seed(&mut self) -> u64 {
        self.arbitrary::<u32>().unwrap_or_default().into()
    }
}
