//! Hypotheses about the superblock. One wrong number there shows all over the volume, so each is
//! tried on a whole new scan, and pays for the errors that it leaves.

use super::super::leaks::{Holds, Leak};
use super::super::read::Volume;
use crate::volume::format::nicefs::layout::{self, Block, Revision, Slot, Superblock};
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::End;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, Choice, Hypothesis, ScanOptions, Scope, Severity, Suspect};
use crate::volume::repair::cost::{self, FAULT, GONE, UNOWNED};

pub(super) fn suspects(volume: &Volume, bytes: &[u8]) -> Vec<Suspect> {
    let has_leaks = volume.problems.has(&rules::LEAKED_BLOCK);
    let root =
        volume.suspect_root(bytes, layout::FIRST_BLOCK, has_leaks, || lost_roots(volume, bytes));
    [volume.suspect_signature(bytes), root, next_free(volume, bytes)]
        .into_iter()
        .flatten()
        .collect()
}

/// The cost of the errors that the volume would have under `superblock`.
fn errors_with(
    volume: &Volume,
    bytes: &[u8],
    revision: Revision,
    superblock: Superblock,
) -> Option<Bits> {
    let options = ScanOptions::silent(&Default::default());
    let other = Volume::read(bytes, volume.geometry, revision, superblock, &options).ok()?;
    Some(cost_of_errors(&other.check(bytes, false)))
}

fn cost_of_errors(volume: &Volume) -> Bits {
    let leaks = volume.problems.of(&rules::LEAKED_BLOCK).count();
    FAULT * (volume.problems.count(Severity::Error) - leaks) + UNOWNED * leaks
}

/// A subdirectory must not take the root's place, so only one that leaves no leak may.
fn lost_roots(volume: &Volume, bytes: &[u8]) -> Vec<(Bits, Slot)> {
    let [Leak { holds: Holds::Entries(count), first, .. }] = volume.leaks(bytes)[..] else {
        return Vec::new();
    };
    let as_root = |&revision: &Revision| {
        let root = Slot::directory(b"", revision.directory_size(count), first);
        let left = errors_with(volume, bytes, revision, Superblock { root, ..volume.superblock })?;
        Some((left - cost_of_errors(volume), root))
    };
    Revision::ALL.iter().filter_map(as_root).collect()
}

/// nextFreeBlock is impossible, or shuts out blocks in use, or takes in blocks that never were.
fn next_free(volume: &Volume, bytes: &[u8]) -> Option<Suspect> {
    let (field, stored) =
        (volume.geometry.superblock(layout::NEXT_FREE), volume.superblock.next_free);
    let is_possible = stored == volume.limit;
    let is_cut = !is_possible && volume.owners().any(|owner| volume.is_cut_off(owner));
    if is_cut && volume.written_top(bytes) == volume.image_end {
        return None;
    }
    let is_shut_out = |end: End| matches!(end, End::OutOfRange(block) if (volume.limit..volume.image_end).contains(&block));
    let may_be_low = volume.owners().any(|owner| is_shut_out(volume.chain(owner).end));
    let in_use = volume.top();
    let raised = may_be_low.then(|| volume.unbounded_top(bytes)).flatten();
    let least = match raised.filter(|&top| top > volume.limit) {
        Some(top) => top,
        None if !is_possible || (Block::FIRST.after()..stored).contains(&in_use) => in_use,
        None => return None,
    };
    // Blocks that were written may be a lost file, unless the count says that none is lost.
    let written = volume.written_top(bytes).max(least);
    let is_blank_above = || {
        is_blank(&bytes[volume.geometry.sector(least).start..volume.geometry.sector(stored).start])
    };
    let is_idle = is_possible && least < stored && volume.count_agrees() && is_blank_above();
    let is_allowed = |value: Block| {
        let is_flip = (value.0 ^ stored.0).is_power_of_two();
        (least..=volume.image_end).contains(&value)
            && (is_flip || !is_cut)
            && match is_possible && value < stored {
                true => {
                    value == least
                        && value >= written
                        && (is_idle || is_flip && volume.count_agrees())
                }
                false => value >= written || volume.count_agrees(),
            }
    };
    let near = field.one_bit_away(bytes).map(|value| Block(value as u16));
    let mut values: Vec<Block> =
        near.chain([least, written]).filter(|&it| it != stored && is_allowed(it)).collect();
    values.sort_unstable();
    values.dedup();

    let plausible = 2 * u64::from(volume.image_end);
    let hypothesis = |next_free: Block| {
        let superblock = Superblock { next_free, ..volume.superblock };
        // Never having handed blank blocks out is as good as freeing them.
        let damage = cost::changed(bytes, field, next_free.into(), plausible).when(!is_idle);
        let cost = damage + errors_with(volume, bytes, volume.scheme.revision, superblock)?;
        Some(
            Hypothesis::new(cost)
                .setting(bytes, field, next_free.into())
                .exact_if(volume.count_agrees()),
        )
    };
    let mut hypotheses: Vec<Hypothesis> = values.into_iter().filter_map(hypothesis).collect();
    hypotheses.extend(is_possible.then(|| Hypothesis::new(cost_of_errors(volume))));
    let unexplained = cost_of_errors(volume) + cost::overwritten(bytes, field, plausible) + GONE;
    Some(Suspect { entry: None, scope: Scope::Volume, hypotheses, unexplained })
}
