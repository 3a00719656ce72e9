//! An allocator that hands out two huge pages from front to back, and then leaves all to the system.
//!
//! One huge page costs about as much as forty small ones, and replaces 512. Nothing in the arena is
//! used twice, so it adds at most its own size to what the process needs.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::{Advice, MmapMut, MmapRaw};

const HUGE_PAGE: usize = 2 << 20;
const LEN: usize = 2 * HUGE_PAGE;

pub(super) struct Arena {
    /// `None` where the system gives no huge pages.
    space: LazyLock<Option<Space>>,
    used: AtomicUsize,
}

/// `LEN` bytes of zeros, from the first multiple of `HUGE_PAGE` in a map.
struct Space {
    map: MmapRaw,
    skipped: usize,
}

impl Space {
    /// It must not allocate.
    fn of_huge_pages() -> Option<Self> {
        let map = MmapRaw::from(MmapMut::map_anon(HUGE_PAGE + LEN).ok()?);
        map.advise(Advice::HugePage).ok()?;
        let skipped = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        let space = Self { map, skipped };
        // The kernel takes the advice even if it will not follow it. If it does, a write to the
        // start of the page brings in its middle too.
        let mut is_resident = 0;
        // SAFETY: both addresses lie in the map, and `mincore` writes one byte for one page.
        unsafe {
            space.start().write_volatile(0);
            libc::mincore(space.start().add(HUGE_PAGE / 2).cast(), 1, &mut is_resident);
        }
        (is_resident & 1 == 1).then_some(space)
    }

    fn start(&self) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(self.skipped)
    }
}

impl Arena {
    pub const fn new() -> Self {
        Self { space: LazyLock::new(Space::of_huge_pages), used: AtomicUsize::new(0) }
    }

    /// Zeros that nobody has had before, if there is room.
    fn take(&self, layout: Layout) -> Option<*mut u8> {
        let space = self.space.as_ref().filter(|_| layout.align() <= HUGE_PAGE)?;
        let start = |used: usize| (used + layout.align() - 1) & !(layout.align() - 1);
        let end = |used: usize| Some(start(used) + layout.size()).filter(|&end| end <= LEN);
        let used = self.used.try_update(Relaxed, Relaxed, end).ok()?;
        Some(space.start().wrapping_add(start(used)))
    }

    fn holds(&self, block: *mut u8) -> bool {
        let offset = |space: &Space| block.addr().wrapping_sub(space.start().addr());
        self.space.as_ref().is_some_and(|space| offset(space) < LEN)
    }
}

// SAFETY: `take` gives each byte of the arena out once, aligned as asked, and the map lives as long
// as the arena. Every other block comes from `System` and goes back to it.
unsafe impl GlobalAlloc for Arena {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.take(layout).unwrap_or_else(|| unsafe { System.alloc(layout) })
    }

    #[inline(never)]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        self.take(layout).unwrap_or_else(|| unsafe { System.alloc_zeroed(layout) })
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if !self.holds(block) {
            unsafe { System.dealloc(block, layout) }
        }
    }

    #[inline(never)]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if !self.holds(block) {
            return unsafe { System.realloc(block, layout, size) };
        }
        let moved = unsafe { self.alloc(Layout::from_size_align_unchecked(size, layout.align())) };
        if !moved.is_null() {
            unsafe { ptr::copy_nonoverlapping(block, moved, size.min(layout.size())) };
        }
        moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_aligned_apart_and_kept_through_growth_past_the_arena() {
        let (arena, mut rng) = (Arena::new(), fastrand::Rng::with_seed(1));
        let mut blocks = Vec::new();
        // SAFETY: each block is used within its size, and freed once with its layout.
        unsafe {
            for fill in 1..=u8::MAX {
                let layout =
                    Layout::from_size_align(rng.usize(1..LEN / 100), 1 << rng.u8(..13)).unwrap();
                let block = arena.alloc_zeroed(layout);
                assert!(block.addr().is_multiple_of(layout.align()));
                assert_eq!(
                    std::slice::from_raw_parts(block, layout.size()),
                    vec![0; layout.size()]
                );
                block.write_bytes(fill, layout.size());
                let resized =
                    Layout::from_size_align(rng.usize(1..LEN / 100), layout.align()).unwrap();
                let kept = vec![fill; layout.size().min(resized.size())];
                blocks.push((arena.realloc(block, layout, resized.size()), resized, kept));
            }
            assert_eq!(arena.holds(blocks[0].0), arena.space.is_some());
            assert!(!blocks.iter().all(|&(block, ..)| arena.holds(block)));
            for (block, layout, kept) in blocks {
                assert_eq!(std::slice::from_raw_parts(block, kept.len()), kept);
                arena.dealloc(block, layout);
            }
        }
    }
}
