//! Hypotheses about the superblock. One wrong number there shows all over the volume, so each is
//! tried on a whole new scan, and pays for the errors that it leaves.

use super::super::layout::FIRST_STORAGE;
use super::super::leaks::Holds;
use super::super::read::Volume;
use crate::volume::format::nicefs::layout::{self, Block, Slot, Superblock};
use crate::volume::format::nicefs::rules;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, Evidence, Hypothesis, ScanOptions, Scope, Severity, Suspect};
use crate::volume::repair::cost::{self, FAULT, GONE, UNOWNED};

pub(super) fn suspects(volume: &Volume, evidence: Evidence<'_>) -> Vec<Suspect> {
    let (header, bytes) = (Header { volume, evidence }, evidence.bytes);
    let root = volume.suspect_root(bytes, FIRST_STORAGE, volume.leaked_count() > 0, || {
        Vec::from_iter(header.lost_root())
    });
    [volume.suspect_signature(bytes), root, header.next_free()].into_iter().flatten().collect()
}

struct Header<'a> {
    volume: &'a Volume,
    evidence: Evidence<'a>,
}

fn cost_of_errors(volume: &Volume) -> Bits {
    let count = |rule| volume.problems.of(rule).count();
    let leaks = count(&rules::LEAKED_BLOCK);
    let others = volume.problems.count(Severity::Error) - leaks;
    FAULT * others + GONE * count(&rules::BLOCK_OUT_OF_RANGE) + UNOWNED * leaks
}

impl Header<'_> {
    /// The volume as it would be under `superblock`.
    fn under(&self, superblock: Superblock) -> Option<Volume> {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        self.evidence
            .effort
            .spend(volume.image_end.index() + 16 * volume.catalog.len())
            .then_some(())?;
        Volume::read(bytes, volume.geometry, superblock, &ScanOptions::silent(&Default::default()))
            .ok()
    }

    fn errors_under(&self, superblock: Superblock) -> Option<Bits> {
        Some(cost_of_errors(&self.under(superblock)?.check(self.evidence.bytes, false)))
    }

    /// A subdirectory must not take the root's place, so only one that leaves no leak may.
    fn lost_root(&self) -> Option<(Bits, Slot)> {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let [leak] = &volume.leaks(bytes)[..] else { return None };
        let &index = leak.index.first().filter(|_| matches!(leak.holds, Holds::Entries(_)))?;
        let root = Slot::directory(b"", volume.slots_in_use(bytes, leak), index);
        let left = self.errors_under(Superblock { root, ..volume.superblock })?;
        Some((left - cost_of_errors(volume), root))
    }

    /// nextFreeBlock is impossible, or shuts out blocks in use, or takes in blocks that never were.
    fn next_free(&self) -> Option<Suspect> {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let (field, stored) =
            (volume.geometry.superblock(layout::NEXT_FREE), volume.superblock.next_free);
        let is_possible = stored == volume.limit;
        let may_be_low = is_possible && volume.problems.has(&rules::BLOCK_OUT_OF_RANGE);
        let may_be_high = !is_possible || volume.top() < stored && volume.count_agrees();
        let is_cut_off = volume.owners().any(|owner| volume.reaches_past_the_end(bytes, owner));
        if is_cut_off || !may_be_low && !may_be_high {
            return None;
        }
        let wide = self.under(Superblock { next_free: volume.image_end, ..volume.superblock })?;
        // Each block below nextFreeBlock is counted as active, or is free, or is set aside.
        let set_aside = if is_possible { volume.reserved } else { 0 };
        let accounted = 1 + volume.superblock.active + usize::from(wide.free.len) + set_aside;
        let (accounted, top) = (Block(accounted.min(u16::MAX.into()) as u16), wide.top());
        let is_allowed = |&value: &Block| match is_possible {
            true if value > stored => {
                may_be_low && accounted > stored && value <= top.max(accounted)
            }
            true => may_be_high && value >= volume.top(),
            false => value >= top || value >= accounted,
        };
        let mut values: Vec<Block> =
            stored.one_bit_away().chain([top, accounted]).filter(is_allowed).collect();
        values.retain(|&value| value != stored && (Block(1)..=volume.image_end).contains(&value));
        values.sort_unstable();
        values.dedup();

        let plausible = 2 * u64::from(volume.image_end);
        let hypothesis = |next_free: Block| {
            // Never having handed blank blocks out is as good as freeing them.
            let mut given_back =
                (next_free.0..stored.0).map(|block| volume.shapes(bytes).sector(Block(block)));
            let is_idle = is_possible && next_free < stored && given_back.all(is_blank);
            let damage = cost::changed(bytes, field, next_free.into(), plausible).when(!is_idle);
            let cost = damage + self.errors_under(Superblock { next_free, ..volume.superblock })?;
            Some(
                Hypothesis::new(cost)
                    .setting(bytes, field, next_free.into())
                    .exact_if(volume.count_agrees()),
            )
        };
        let mut hypotheses: Vec<Hypothesis> = values.into_iter().filter_map(hypothesis).collect();
        hypotheses.extend(is_possible.then(|| Hypothesis::new(cost_of_errors(volume))));
        let least = hypotheses.iter().map(|it| it.cost).fold(cost_of_errors(volume), Bits::max);
        let unexplained = least + cost::overwritten(bytes, field, plausible) + GONE;
        Some(Suspect { entry: None, scope: Scope::Volume, hypotheses, unexplained })
    }
}
