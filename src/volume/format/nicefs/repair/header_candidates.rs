//! Hypotheses about the superblock. One wrong number there shows all over the volume, so each is
//! tried on a whole new scan, and pays for the errors that it leaves.

use super::super::layout::{self, Block, DIRECTORY, SIGNATURE, Slot, Superblock};
use super::super::volume::Volume;
use super::super::{rules, signature};
use super::Mendable;
use crate::volume::fs::budgets::STEP;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{FAULT, GONE, UNOWNED};
use crate::volume::fs::{Bits, Clues, EntryId, Hypothesis, Severity, Suspect};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::distinct;

impl<S: Mendable> Volume<S> {
    /// `next_free` has what else nextFreeBlock may have been, if it is in doubt.
    pub fn header_suspects(&self, clues: Clues<'_>, next_free: Option<Vec<Block>>) -> Vec<Suspect> {
        let next_free = next_free.map(|values| self.suspect_next_free(clues, values));
        [self.suspect_signature(clues.bytes), self.suspect_root(clues), next_free]
            .into_iter()
            .flatten()
            .collect()
    }

    fn cost_of_errors(&self) -> Bits {
        let leaks = self.problems.of(&rules::LEAKED_BLOCK).count();
        FAULT * (self.problems.count(Severity::Error) - leaks) + UNOWNED * leaks
    }

    fn errors_under(&self, clues: Clues<'_>, superblock: Superblock) -> Option<Bits> {
        clues.effort.spend(self.image_end.index() + STEP * self.catalog.len()).then_some(())?;
        Some(S::checked(S::under(self, clues.bytes, superblock)?, clues.bytes).cost_of_errors())
    }

    fn suspect_signature(&self, bytes: &[u8]) -> Option<Suspect> {
        self.problems.has(&rules::BAD_MAGIC).then(|| {
            let is_plain = signature::is_recognisable(bytes, self.geometry)
                && signature::other_version(bytes, self.geometry).is_none();
            let (field, magic) =
                (self.geometry.superblock(layout::MAGIC), u64::from_be_bytes(*SIGNATURE));
            let restored = Hypothesis::new(Bits::ZERO).setting(bytes, field, magic);
            Suspect::header(vec![restored.exact_if(is_plain)], GONE)
        })
    }

    /// The root has lost its directory bit, or all of its entry.
    fn suspect_root(&self, clues: Clues<'_>) -> Option<Suspect> {
        let (bytes, offset, stored) =
            (clues.bytes, self.geometry.root_slot(), self.superblock.root);
        let fields = [layout::MODE, layout::SIZE, S::FIRST_POINTER]
            .map(|it| it.at(offset).of(EntryId::ROOT));
        let is_wiped = is_blank(&bytes[fields[0].offset..fields[2].range().end]);
        if stored.is_directory() && !is_wiped {
            return None;
        }
        let storing = |cost: Bits, slot: Slot| {
            let values =
                [slot.0[layout::MODE.offset].into(), slot.size().into(), slot.first().into()];
            Hypothesis::new(cost).setting_all(bytes, fields.into_iter().zip(values))
        };
        let mut hypotheses = Vec::new();
        if !stored.is_directory() {
            let marked = storing(Bits::ZERO, stored.with_mode(stored.mode() | DIRECTORY));
            hypotheses.push(marked.exact_if(!is_wiped || self.leaked_count() == 0));
        }
        // A subdirectory must not take the root's place, so only one that leaves no leak may.
        if is_wiped
            && let [leak] = &S::leaks(self, bytes)[..]
            && leak.is_directory()
            && !leak.linked.is_empty()
        {
            // While the root is lost, nothing shows whether directories state their sizes.
            for size in distinct([0, S::size_of(self, bytes, leak)]) {
                let root = Slot::directory(b"", size, leak.first());
                let left = self.errors_under(clues, Superblock { root, ..self.superblock });
                hypotheses.extend(left.map(|left| storing(left - self.cost_of_errors(), root)));
            }
        }
        Some(Suspect { entry: Some(EntryId::ROOT), ..Suspect::header(hypotheses, GONE) })
    }

    fn suspect_next_free(&self, clues: Clues<'_>, values: Vec<Block>) -> Suspect {
        let (field, stored) =
            (self.geometry.superblock(layout::NEXT_FREE), self.superblock.next_free);
        let corruption = Corruption::of(clues.bytes, field, 2 * u64::from(self.image_end));
        let is_possible = stored == self.limit;
        let hypothesis = |next_free: Block| {
            // Never having handed blank blocks out is as good as freeing them.
            let is_idle =
                is_possible && next_free < stored && self.is_blank_from(clues.bytes, next_free);
            let left = self.errors_under(clues, Superblock { next_free, ..self.superblock })?;
            let hypothesis = Hypothesis::new(corruption.was(next_free).when(!is_idle) + left);
            Some(
                hypothesis
                    .setting(clues.bytes, field, next_free.into())
                    .exact_if(self.count_agrees()),
            )
        };
        let others = distinct(values).into_iter().filter(|&value| value != stored);
        let mut hypotheses: Vec<Hypothesis> = others.filter_map(hypothesis).collect();
        hypotheses.extend(is_possible.then(|| Hypothesis::new(self.cost_of_errors())));
        Suspect::header(hypotheses, self.cost_of_errors() + corruption.overwritten + GONE)
    }

    /// Whether the legal blocks from `first` on are blank.
    pub fn is_blank_from(&self, bytes: &[u8], first: Block) -> bool {
        (first.0..self.limit.0).all(|block| is_blank(&bytes[self.geometry.sector(Block(block))]))
    }
}
