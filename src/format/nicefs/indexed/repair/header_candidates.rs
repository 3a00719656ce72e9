//! Hypotheses about the superblock. One wrong number there shows all over the volume, so each is
//! tried on a whole new scan, and pays for the errors that it leaves.

use super::super::super::layout::{
    self, Block, DIRECTORY, PERMISSIONS, SIGNATURE, Slot, Superblock,
};
use super::super::super::{detect, rules};
use super::super::layout::FIRST_STORAGE;
use super::super::leaks::Holds;
use super::super::read::Volume;
use crate::fs::bytes::{differing_bits, is_blank};
use crate::fs::{Bits, EntryId, Evidence, Hypothesis, ScanOptions, Scope, Severity, Suspect};
use crate::repair::cost::{self, FAULT, GONE, UNOWNED};

pub(super) fn suspects(volume: &Volume, evidence: Evidence<'_>) -> Vec<Suspect> {
    let header = Header { volume, evidence };
    [header.signature(), header.root(), header.next_free()].into_iter().flatten().collect()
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

    fn signature(&self) -> Option<Suspect> {
        let (geometry, bytes) = (self.volume.geometry, self.evidence.bytes);
        let magic = geometry.superblock(layout::MAGIC);
        self.volume.problems.has(&rules::BAD_MAGIC).then(|| {
            let is_near = differing_bits(magic.slice(bytes), SIGNATURE) <= detect::DAMAGED_BITS;
            let restored = Hypothesis::new(Bits::ZERO)
                .setting(bytes, magic, u64::from_be_bytes(*SIGNATURE))
                .exact_if(is_near && detect::other_version(bytes, geometry).is_none());
            Suspect {
                entry: None,
                scope: Scope::Volume,
                hypotheses: vec![restored],
                unexplained: GONE,
            }
        })
    }

    /// The root has lost its directory bit, or all of its entry.
    fn root(&self) -> Option<Suspect> {
        let (volume, bytes) = (self.volume, self.evidence.bytes);
        let (offset, stored) = (volume.geometry.root_slot(), volume.superblock.root);
        let [mode, size, first] =
            [layout::MODE, layout::SIZE, FIRST_STORAGE].map(|it| it.at(offset).of(EntryId::ROOT));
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
        let hides_nothing = !is_wiped || volume.leaked_count() == 0;
        let mut hypotheses =
            Vec::from_iter((!stored.is_directory()).then(|| marked.exact_if(hides_nothing)));
        // A subdirectory must not take the root's place, so only one that leaves no leak may.
        if let (true, [leak]) = (is_wiped, &volume.leaks(bytes)[..])
            && let (Holds::Entries(_), Some(&index)) = (leak.holds, leak.index.first())
        {
            let root =
                Slot::new(b"", DIRECTORY | PERMISSIONS, volume.slots_in_use(bytes, leak), index);
            let left = self.errors_under(Superblock { root, ..volume.superblock });
            hypotheses.extend(left.map(|left| storing(left - cost_of_errors(volume), root)));
        }
        Some(Suspect {
            entry: Some(EntryId::ROOT),
            scope: Scope::Volume,
            hypotheses,
            unexplained: GONE,
        })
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
