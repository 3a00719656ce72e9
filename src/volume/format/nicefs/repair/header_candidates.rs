//! Hypotheses about the signature and about the root entry.

use super::super::layout::{self, DIRECTORY, SIGNATURE, Slot};
use super::super::volume::Volume;
use super::super::{rules, signature};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, EntryId, Field, Hypothesis, Scope, Suspect};
use crate::volume::repair::cost::GONE;

impl<S> Volume<S> {
    pub fn suspect_signature(&self, bytes: &[u8]) -> Option<Suspect> {
        self.problems.has(&rules::BAD_MAGIC).then(|| {
            let is_plain = signature::is_recognisable(bytes, self.geometry)
                && signature::other_version(bytes, self.geometry).is_none();
            let restored = Hypothesis::new(Bits::ZERO)
                .setting(
                    bytes,
                    self.geometry.superblock(layout::MAGIC),
                    u64::from_be_bytes(*SIGNATURE),
                )
                .exact_if(is_plain);
            Suspect {
                entry: None,
                scope: Scope::Volume,
                hypotheses: vec![restored],
                unexplained: GONE,
            }
        })
    }

    /// The root has lost its directory bit, or all of its entry. In that case `lost_roots` gives the
    /// entries that it may have had, each with its cost. `first` is what the scheme calls its pointer.
    pub fn suspect_root(
        &self,
        bytes: &[u8],
        first: Field,
        has_leaks: bool,
        lost_roots: impl FnOnce() -> Vec<(Bits, Slot)>,
    ) -> Option<Suspect> {
        let (offset, stored) = (self.geometry.root_slot(), self.superblock.root);
        let [mode, size, first] =
            [layout::MODE, layout::SIZE, first].map(|it| it.at(offset).of(EntryId::ROOT));
        let is_wiped = is_blank(&bytes[mode.offset..first.range().end]);
        if stored.is_directory() && !is_wiped {
            return None;
        }
        let storing = |(cost, slot): (Bits, Slot)| {
            Hypothesis::new(cost)
                .setting(bytes, mode, slot.0[layout::MODE.offset].into())
                .setting(bytes, size, slot.size().into())
                .setting(bytes, first, slot.first().into())
        };
        let mut hypotheses = Vec::new();
        if !stored.is_directory() {
            let marked = storing((Bits::ZERO, stored.with_mode(stored.mode() | DIRECTORY)));
            hypotheses.push(marked.exact_if(!(is_wiped && has_leaks)));
        }
        if is_wiped {
            hypotheses.extend(lost_roots().into_iter().map(storing));
        }
        Some(Suspect {
            entry: Some(EntryId::ROOT),
            scope: Scope::Volume,
            hypotheses,
            unexplained: GONE,
        })
    }
}
