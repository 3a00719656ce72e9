//! Changes to whole blocks, tables and headers, and to the length of the image.

use std::ops::Range;

use arbitrary::Unstructured;

use super::{Change, Mutator, pick_where};
use crate::testing::generate::{Draw, Fill};
use crate::volume::fs::RegionKind;

/// The largest sector of any format. Of a longer extent, only so much is wiped or copied.
const LONGEST: usize = 16384;

impl Mutator {
    pub(super) fn structure_change(
        &self,
        image: &[u8],
        u: &mut Unstructured<'_>,
    ) -> Option<Change> {
        let target = self.structure(u)?;
        Some(match u.within(0..=7) {
            0..=2 => poke(image, target, u),
            3 | 4 => wipe(target, u),
            5 => {
                let from = self.structure(u)?;
                let len = from.len().min(target.len());
                Change::Copy { from: from.start..from.start + len, to: target.start }
            }
            6 => Change::Truncate { len: u.one_of([target.start, target.end - 1]) },
            _ => Change::Truncate { len: u.within(target.start..=target.end - 1) },
        })
    }

    /// The bytes of one structure; never none.
    fn structure(&self, u: &mut Unstructured<'_>) -> Option<Range<usize>> {
        let kind = u.one_of([
            RegionKind::Data,
            RegionKind::Data,
            RegionKind::Table,
            RegionKind::Header,
            RegionKind::Free,
        ]);
        let kind = self.or_index(kind, u);
        let region = pick_where(u, &self.map.regions, |r| r.kind == kind && !r.range.is_empty())?;
        Some(region.range.start..region.range.end.min(region.range.start + LONGEST))
    }

    /// Where there are index blocks, they take half of the turns of files and directories.
    pub(super) fn or_index(&self, kind: RegionKind, u: &mut Unstructured<'_>) -> RegionKind {
        let has_indexes = || self.map.regions.iter().any(|region| region.kind == RegionKind::Index);
        if matches!(kind, RegionKind::Data | RegionKind::Table) && has_indexes() && u.one_in(2) {
            RegionKind::Index
        } else {
            kind
        }
    }
}

/// Changes one byte in `range`, if it has any.
pub(super) fn poke(image: &[u8], range: Range<usize>, u: &mut Unstructured<'_>) -> Change {
    let offset = u.within(range.start..=range.end.saturating_sub(1));
    Change::flip_byte(image, offset, if offset < image.len() { u.within(0..=7) as u8 } else { 0 })
}

fn wipe(range: Range<usize>, u: &mut Unstructured<'_>) -> Change {
    let fill = u.one_of([Fill::Zeros, Fill::Zeros, Fill::Ones, Fill::Garbage]);
    let seed = if fill == Fill::Garbage { u.seed() } else { 0 };
    Change::wipe(range, fill, &mut fastrand::Rng::with_seed(seed))
}
