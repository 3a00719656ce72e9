//! Hypotheses about the superblock. One wrong number there shows all over the volume, so each is
//! tried on a whole new scan, and pays for the errors that it leaves.

use super::super::layout::{
    self, Block, DIRECTORY, PERMISSIONS, Revision, SIGNATURE, Slot, Superblock,
};
use super::super::leaks::Holds;
use super::super::read::{End, Volume};
use super::super::{detect, rules};
use crate::fs::bytes::{differing_bits, is_blank};
use crate::fs::{Bits, Choice, EntryId, Hypothesis, ScanOptions, Scope, Severity, Suspect};
use crate::repair::cost::{self, FAULT, GONE, UNOWNED};

pub(super) fn suspects(volume: &Volume, bytes: &[u8]) -> Vec<Suspect> {
    let suspects = [signature(volume, bytes), root(volume, bytes), next_free(volume, bytes)];
    suspects.into_iter().flatten().collect()
}

fn signature(volume: &Volume, bytes: &[u8]) -> Option<Suspect> {
    let magic = volume.geometry.superblock(layout::MAGIC);
    volume.problems.has(&rules::BAD_MAGIC).then(|| {
        let is_near = differing_bits(magic.slice(bytes), SIGNATURE) <= detect::DAMAGED_BITS;
        let restored = Hypothesis::new(Bits::ZERO)
            .setting(bytes, magic, u64::from_be_bytes(*SIGNATURE))
            .exact_if(is_near && detect::other_version(bytes, volume.geometry).is_none());
        Suspect { entry: None, scope: Scope::Volume, hypotheses: vec![restored], unexplained: GONE }
    })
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

/// The root has lost its directory bit, or all of its entry.
fn root(volume: &Volume, bytes: &[u8]) -> Option<Suspect> {
    let (offset, stored) = (volume.geometry.root_slot(), volume.superblock.root);
    let [mode, size, first] =
        [layout::MODE, layout::SIZE, layout::FIRST_BLOCK].map(|it| it.at(offset).of(EntryId::ROOT));
    let is_wiped = is_blank(&bytes[mode.offset..first.range().end]);
    if stored.is_directory() && !is_wiped {
        return None;
    }
    let storing = |cost: Bits, slot: Slot| {
        Hypothesis::new(cost)
            .setting(bytes, mode, slot.0[layout::MODE.offset].into())
            .setting(bytes, size, slot.size().into())
            .setting(bytes, first, slot.first().into())
    };
    let marked = storing(Bits::ZERO, stored.with_mode(stored.mode() | DIRECTORY));
    let hides_nothing = !is_wiped || !volume.problems.has(&rules::LEAKED_BLOCK);
    let mut hypotheses =
        Vec::from_iter((!stored.is_directory()).then(|| marked.exact_if(hides_nothing)));
    // A subdirectory must not take the root's place, so only one that leaves no leak may.
    if let (true, [leak]) = (is_wiped, &volume.leaks(bytes)[..])
        && let Holds::Entries(count) = leak.holds
    {
        hypotheses.extend(Revision::ALL.iter().filter_map(|&revision| {
            let size = revision.directory_size(count);
            let root = Slot::new(b"", DIRECTORY | PERMISSIONS, size, leak.first);
            let left =
                errors_with(volume, bytes, revision, Superblock { root, ..volume.superblock })?;
            Some(storing(left - cost_of_errors(volume), root))
        }));
    }
    Some(Suspect {
        entry: Some(EntryId::ROOT),
        scope: Scope::Volume,
        hypotheses,
        unexplained: GONE,
    })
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
    let in_use = volume.orphans().top;
    let raised = may_be_low.then(|| volume.unbounded(bytes)).flatten().map(|&(top, _)| top);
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
        let cost = damage + errors_with(volume, bytes, volume.revision, superblock)?;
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
