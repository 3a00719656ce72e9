//! How far the volume reaches, whatever nextFreeBlock says.

use super::super::layout::FIRST;
use super::super::read::Volume;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::rules;

impl Volume {
    /// What else nextFreeBlock may have been, if it is impossible, or shuts out blocks in use, or
    /// takes in blocks that never were.
    pub(super) fn other_bounds(&self, bytes: &[u8]) -> Option<Vec<Block>> {
        let stored = self.superblock.next_free;
        let is_possible = stored == self.limit;
        let may_be_low = is_possible && self.problems.has(&rules::BLOCK_OUT_OF_RANGE);
        let may_be_high = !is_possible || self.top() < stored && self.count_agrees();
        let is_cut_off = self.owners().any(|owner| self.reaches_past_the_end(bytes, owner));
        if is_cut_off || !may_be_low && !may_be_high {
            return None;
        }
        let wide = self.widened(bytes)?;
        // Each block below nextFreeBlock is counted as active, or is free, or is set aside.
        let set_aside = if is_possible { self.reserved } else { 0 };
        let accounted = 1 + self.superblock.active + usize::from(wide.free.len) + set_aside;
        let (accounted, top) = (Block(accounted.min(u16::MAX.into()) as u16), wide.top());
        let is_allowed = |&value: &Block| match is_possible {
            true if value > stored => {
                may_be_low && accounted > stored && value <= top.max(accounted)
            }
            true => may_be_high && value >= self.top(),
            false => value >= top || value >= accounted,
        };
        let values = stored.one_bit_away().chain([top, accounted]).filter(is_allowed);
        Some(values.filter(|value| (FIRST..=self.image_end).contains(value)).collect())
    }
}
