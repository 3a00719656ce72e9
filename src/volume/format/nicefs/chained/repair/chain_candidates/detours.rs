//! Where a chain may go instead of where its pointer leads.

use super::super::runs::Run;
use super::{Branch, Path, Reading, Tracer};
use crate::volume::format::nicefs::layout::{Block, Revision};
use crate::volume::format::nicefs::repair::nearest;
use crate::volume::fs::Bits;
use crate::volume::repair::cost::FAULT;

/// How many lost chains are tried for one pointer, of those that fit and of those that are broken.
const MOST_DISTANT: usize = 24;
/// With no more lost chains than this, every one is tried.
const FEW_HEADS: usize = 8;

impl Tracer<'_> {
    /// The blocks that the pointer at the end of `path` may have led to.
    fn targets(&self, path: &Path, stored: Block) -> Vec<Block> {
        let (survey, volume) = (self.survey, self.survey.volume);
        let holder = path.blocks.last().copied().unwrap_or_default();
        let size = self.stored_size();
        let missing = match self.reading {
            Reading::File(_) => {
                volume.geometry.blocks_for_size(size).checked_sub(path.blocks.len())
            }
            Reading::Directory(_) if volume.scheme.revision == Revision::Counted => {
                Some(usize::from(path.entries + path.skipped < size as usize))
            }
            _ => Some(0),
        };
        let is_plainly_wrong = match stored {
            Block::NULL => missing > Some(0),
            _ if !self.is_available(stored) => true,
            _ => {
                survey.inbound(stored).count > 1
                    || survey.is_wiped(stored)
                    || self.is_out_of_place(path, stored)
            }
        };
        let is_few = survey.heads.len() <= FEW_HEADS;
        // Among many lost chains, only the likeliest are tried.
        let may_fit = |head: Block| {
            let fits = |run: Run| Some(run.len.into()) == missing || survey.is_wiped(run.last);
            is_few
                || !matches!(self.reading, Reading::File(_))
                || survey.runs.starting_at(head).is_none_or(fits)
        };
        let has_likely_flip =
            survey.heads.len() > MOST_DISTANT && self.flips_to_heads(stored).any(may_fit);
        let mut targets: Vec<Block> = match (missing, self.reading) {
            (None, _) => return Vec::new(),
            (Some(0), Reading::File(_))
                if !(size as usize).is_multiple_of(volume.geometry.payload_len()) =>
            {
                return Vec::new();
            }
            _ if is_plainly_wrong && !has_likely_flip => stored.one_bit_away().collect(),
            _ => self
                .flips_to_heads(stored)
                .filter(|&head| is_plainly_wrong || may_fit(head))
                .collect(),
        };

        let is_wiped = self.is_lost(holder);
        // The free list takes data only where the count vouches for that.
        let may_jump = !matches!(self.reading, Reading::FreeList)
            || volume.count_agrees() && !stored.is_null();
        let may_be_wrong =
            is_plainly_wrong || is_few && !stored.is_null() && path.blocks.len() < FEW_HEADS;
        if may_jump && may_be_wrong {
            targets
                .extend([holder.after(), holder.before()].into_iter().filter(|_| is_plainly_wrong));
            match self.reading {
                _ if has_likely_flip && !is_wiped => {}
                Reading::File(_) if !(is_few && is_plainly_wrong) => {
                    let fitting = missing.and_then(|len| survey.heads_by_len.get(&len));
                    targets.extend(nearest(
                        fitting.map_or(&[], Vec::as_slice),
                        |&it| it,
                        holder,
                        MOST_DISTANT,
                    ));
                    targets.extend(nearest(&survey.broken_heads, |&it| it, holder, MOST_DISTANT));
                }
                Reading::Directory(_) if !is_few => {
                    survey.evidence.effort.spend(8 * survey.heads.len());
                    let is_directory =
                        |&&head: &&Block| survey.entries_evidence(head, usize::MAX) < Bits::ZERO;
                    targets.extend(survey.heads.iter().filter(is_directory).take(MOST_DISTANT));
                }
                _ => targets.extend(nearest(&survey.heads, |&it| it, holder, MOST_DISTANT)),
            }
        }
        // Boot code is never a guess worth making, since the detour would write to it.
        let is_boot_code = |block: Block| {
            let is_near = !is_wiped && (block.0 ^ stored.0).is_power_of_two();
            volume.is_reserved(block)
                && (!volume.is_tidy(block) || survey.is_wiped(block) && !is_near)
        };
        let is_directory = matches!(self.reading, Reading::Directory(_));
        let suits = |block: Block| {
            let is_near = (block.0 ^ stored.0).is_power_of_two();
            !is_directory
                || !self.is_noise(block)
                    && (is_near || survey.entries_evidence(block, usize::MAX) <= Bits::ZERO)
        };
        targets
            .retain(|&it| it != stored && self.is_available(it) && !is_boot_code(it) && suits(it));
        targets.sort_unstable();
        targets.dedup();
        targets
    }

    pub(super) fn is_out_of_place(&self, path: &Path, block: Block) -> bool {
        (path.blocks.is_empty() || matches!(self.reading, Reading::Directory(_)))
            && self.kind_cost(path, block) > Bits::ZERO
    }

    pub(super) fn detours(&self, index: usize, path: &Path, stored: Block) -> Vec<Branch> {
        let (survey, volume) = (self.survey, self.survey.volume);
        let holder = path.blocks.last().copied().unwrap_or_default();
        let is_directory = matches!(self.reading, Reading::Directory(_));
        // What follows a wiped directory block may as well be a subdirectory, so the count must fit.
        if is_directory
            && !holder.is_null()
            && survey.is_wiped(holder)
            && survey.unowned == Bits::ZERO
        {
            return Vec::new();
        }
        let targets = self.targets(path, stored);
        let leaving = if targets.is_empty() { Bits::ZERO } else { self.leaving(path, stored) };
        let may_skip = is_directory && volume.is_legal(stored) && survey.is_wiped(stored);
        let branch = |target: Block| {
            let after = || survey.runs.entries_from(survey.evidence.bytes, target);
            let held = || path.entries + path.skipped + volume.geometry.slots_per_block() + after();
            let skips_a_block = may_skip && after() > 0 && held() == self.stored_size() as usize;
            let damage = match skips_a_block {
                true => -FAULT,
                false => {
                    self.damage(holder, stored, Some(target)) + leaving + self.link(path, target)
                }
            };
            let cost = path.cost + damage + self.arriving(target) + self.kind_cost(path, target);
            Branch {
                cost,
                path: index,
                len: path.blocks.len(),
                entries: path.entries,
                target,
                skips_a_block,
            }
        };
        targets.into_iter().map(branch).collect()
    }
}
