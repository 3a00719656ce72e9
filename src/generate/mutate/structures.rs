//! Changes to whole blocks, tables and headers, and to the length of the image.

use std::ops::Range;

use arbitrary::Unstructured;

use super::mutation::Change;
use super::{Mutator, pick_where};
use crate::fs::{Area, Role};
use crate::generate::Draw;
use crate::patch::Write;

/// The largest sector of any format. Of a longer extent, only so much is wiped or copied.
const LONGEST: usize = 16384;

impl Mutator {
    pub(super) fn structure_change(
        &self,
        image: &[u8],
        aim: Option<Area>,
        u: &mut Unstructured<'_>,
    ) -> Option<Change> {
        let target = self.structure(aim, u)?;
        Some(match u.within(0..=7) {
            0..=2 => poke(image, target, u),
            3 | 4 => wipe(target, u),
            5 => {
                let from = self.structure(None, u)?;
                let len = from.len().min(target.len());
                Change::Copy { from: from.start..from.start + len, to: target.start }
            }
            6 => Change::Truncate { len: u.one_of([target.start, target.end - 1]) },
            _ => Change::Truncate { len: u.within(target.start..=target.end - 1) },
        })
    }

    /// The bytes of one structure; never none.
    fn structure(&self, aim: Option<Area>, u: &mut Unstructured<'_>) -> Option<Range<usize>> {
        let role = match aim {
            Some(Area::Header) => Role::Header,
            Some(Area::Table) => Role::Table,
            Some(Area::Chain) => Role::Data,
            Some(Area::FreeList) => Role::Free,
            None => u.one_of([Role::Data, Role::Data, Role::Table, Role::Header, Role::Free]),
        };
        let region = pick_where(u, &self.map.regions, |r| r.role == role && !r.range.is_empty())?;
        Some(region.range.start..region.range.end.min(region.range.start + LONGEST))
    }
}

/// Changes one byte in `range`, if it has any.
pub(super) fn poke(image: &[u8], range: Range<usize>, u: &mut Unstructured<'_>) -> Change {
    let offset = u.within(range.start..=range.end.saturating_sub(1));
    let flipped = image.get(offset).map(|byte| byte ^ 1 << u.within(0..=7));
    Change::Bytes { write: Write { offset, bytes: Vec::from_iter(flipped) }, what: "a flipped bit" }
}

fn wipe(range: Range<usize>, u: &mut Unstructured<'_>) -> Change {
    let mut bytes = vec![0; range.len()];
    let what = match u.within(0..=3) {
        0 | 1 => "zeros",
        2 => {
            bytes.fill(0xff);
            "0xFF"
        }
        _ => {
            fastrand::Rng::with_seed(u.seed()).fill(&mut bytes);
            "noise"
        }
    };
    Change::Bytes { write: Write { offset: range.start, bytes }, what }
}
