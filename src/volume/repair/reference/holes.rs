//! Fills the lost bytes of a file, where an original has the same bytes on both sides of them.

use std::ops::Range;

use crate::base::patch::{Patch, Workspace, Write, merge};
use crate::volume::check::{Borrowed, Loan};
use crate::volume::contents::{Judge, Judgement, Look, Reference, SuspectPart, Verdict, judge};
use crate::volume::fs::budgets::BEST_RATIO;
use crate::volume::fs::bytes::joined;
use crate::volume::fs::{Effort, EntryId};

/// All that one file gets.
pub(in super::super) struct Filling {
    pub entry: EntryId,
    writes: Vec<Write>,
    pub borrowed: Vec<Borrowed>,
}

impl Filling {
    pub fn write(&self, image: &mut Workspace<'_>) {
        self.writes.iter().for_each(|it| image.write(it.offset, &it.bytes));
    }
}

/// Of the files with a checksum in their entry, which the caller has to try, or else of the others.
pub(in super::super) fn fillings(
    reference: &Reference,
    judge: Judge<'_>,
    with_checksums: bool,
) -> Vec<Filling> {
    let has_checksum =
        |id| judge.holdings.origin(id).is_some_and(|(scan, id)| scan.checksum_of(id).is_some());
    if with_checksums && !judge.holdings.catalog().ids().any(has_checksum) {
        return Vec::new();
    }
    let mut files = judge.files(Look::All).files;
    files.retain(|(id, it)| it.verdict == Verdict::Damaged && has_checksum(*id) == with_checksums);
    let sector_len = judge.sector_len();
    let filling = |(id, judgement): &(EntryId, Judgement)| {
        let data = joined(judge.bytes, &judge.holdings.extents(judge.bytes, *id));
        let suspect = judge.suspect_parts(*id, &data, judgement, sector_len);
        (!suspect.is_empty()).then(|| filling(reference, judge, *id, &suspect, with_checksums))?
    };
    files.iter().filter_map(filling).collect()
}

fn filling(
    reference: &Reference,
    volume: Judge<'_>,
    entry: EntryId,
    suspect: &[SuspectPart],
    has_checksum: bool,
) -> Option<Filling> {
    let (catalog, extents) =
        (volume.holdings.catalog(), volume.holdings.extents(volume.bytes, entry));
    let mut data = joined(volume.bytes, &extents).into_owned();
    let path = catalog.path(entry);
    let likeness =
        reference.likenesses(&data).max_by_key(|it| (it.shared, it.original.is_at(&path)))?;
    let (mut holes, mut is_lost) = (Vec::new(), true);
    for &[before, after] in likeness.matches.array_windows() {
        let hole = before.end()..after.at;
        if before.shift() != after.shift() || hole.is_empty() {
            continue;
        }
        let original = &likeness.original.data[before.from + before.len..after.from];
        let first = suspect.partition_point(|it| it.range.end <= hole.start);
        let past = suspect.partition_point(|it| it.range.start < hole.end);
        let mut parts = suspect[first..past].to_vec();
        // A compressed file is noise throughout, and a lost sector of it has nothing of the original.
        let share = |range: &Range<usize>| range.end.min(hole.end) - range.start.max(hole.start);
        parts.retain(|it| !it.is_noise || 2 * share(&it.range) > it.range.len());
        let mut mended = data[hole.clone()].to_vec();
        for part in &parts {
            let start = part.range.start.saturating_sub(hole.start);
            let range = start..start + share(&part.range);
            mended[range.clone()].copy_from_slice(&original[range]);
        }
        if mended == original {
            data[hole].copy_from_slice(original);
            is_lost &= parts.iter().all(|it| it.is_lost);
            holes.extend(parts.into_iter().map(|it| it.range));
        }
    }
    // Bytes that only might be lost are replaced on the word of a checksum alone.
    let verdict =
        judge(catalog.name(entry), &data, &Effort::new(BEST_RATIO * data.len() as u64)).verdict;
    let is_borne_out =
        has_checksum || verdict == Verdict::Verified || is_lost && verdict != Verdict::Damaged;
    (is_borne_out && !holes.is_empty()).then_some(())?;
    merge(&mut holes);
    let (mut writes, mut rest) = (Vec::new(), &data[..]);
    for extent in extents {
        let own = rest.split_off(..extent.len())?;
        let changes = Patch::between(&volume.bytes[extent.clone()], own).writes.into_iter();
        writes.extend(changes.map(|it| Write { offset: extent.start + it.offset, ..it }));
    }
    let place = likeness.original.nearest(&path);
    let loan = |it: Range<usize>| Loan::Bytes(it.start as u64..it.end as u64);
    let borrowed = holes.into_iter().map(|it| Borrowed::new(path.clone(), place, loan(it)));
    Some(Filling { entry, writes, borrowed: borrowed.collect() })
}
