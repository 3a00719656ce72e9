//! Proposes extents for a file or a link: as stored, one bit away, or beside another extent.
//!
//! Each is priced by the damage that it assumes, by whether it abuts its neighbours as the writer's
//! extents do, and by how much its first and last bytes look like those of a file.

use std::ops::Range;

use super::super::layout::Extent;
use super::survey::ExtentSurvey;
use crate::base::order::Order;
use crate::base::tree::Kind;
use crate::volume::fs::budgets::{BORDER_BYTES, EXTENTS_WEIGHED, STEP};
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::weights::{FAULT, SURE, UNOWNED, UNUSUAL};
use crate::volume::fs::{Bits, EntryId, Hypothesis};
use crate::volume::repair::shortlist::distinct;

/// Unless the extent `may_differ` from the stored one, only that is proposed.
pub(super) fn hypotheses(
    survey: &ExtentSurvey<'_>,
    id: EntryId,
    kind: Kind,
    may_differ: bool,
    is_twin: bool,
) -> Vec<Hypothesis> {
    let (rom, bytes) = (survey.rom, survey.clues.bytes);
    let stored = rom.record(id).extent;
    let (address, size) = (rom.address_field(id), rom.size_field(id));
    let [of_address, of_size] = [address, size].map(|field| survey.corruption(field));
    let damage = |extent: Extent| of_address.was(extent.address) + of_size.was(extent.size);
    let is_free = |extent: &Extent| match extent.size {
        0 => kind == Kind::File,
        _ => extent.end() <= survey.room_end(extent.start()).min(rom.image_len) as u64,
    };
    let mut extents = if may_differ { others(survey, id) } else { Vec::new() };
    survey.clues.effort.spend(STEP * extents.len());
    extents.retain(|extent| *extent != stored && is_free(extent));
    let priced = |extent: Extent| {
        let is_overwritten = damage(extent) > SURE * 2 || stored.size == 0 || stored.address == 0;
        let placement = match is_overwritten && extent != stored && extent.size > 0 {
            true => survey.placement_by_contents(id, &extent.within(rom.image_len)),
            false => placement(survey, id, extent),
        };
        (damage(extent) + placement, extent)
    };
    let mut priced_extents: Vec<(Bits, Extent)> =
        distinct(extents).into_iter().map(priced).collect();
    priced_extents.order_by(|a, b| a.0.order(b.0));
    priced_extents.truncate(EXTENTS_WEIGHED);
    priced_extents.extend(is_free(&stored).then(|| priced(stored)));

    let hypothesis = |(cost, extent): (Bits, Extent)| {
        let range = extent.within(rom.image_len);
        Hypothesis::new(cost + contents(survey, &range))
            .setting(bytes, address, extent.address.into())
            .setting(bytes, size, extent.size.into())
            .holding(Vec::from_iter((kind == Kind::File).then(|| range.clone())))
            .claiming((!is_twin || extent != stored).then_some(range))
    };
    let all = priced_extents.into_iter().map(hypothesis).collect();
    Hypothesis::cheapest_for(rom.catalog.name(id), survey.clues, all)
}

/// The extents that differ from the stored one in the address, in the size, or where that is
/// impossible, in both.
fn others(survey: &ExtentSurvey<'_>, id: EntryId) -> Vec<Extent> {
    let (rom, bytes) = (survey.rom, survey.clues.bytes);
    let stored = rom.record(id).extent;
    let (start, len, alignment) = (stored.start(), stored.size as usize, survey.space.alignment);
    let mut extents = Vec::new();
    if len > rom.image_len {
        extents.extend(survey.lost_pieces().iter().cloned().map(Extent::of));
    } else if len > 0 {
        let [starts, ends] = survey.openings();
        let before_ends =
            ends.iter().filter_map(|end| Some(end.checked_sub(len)? / alignment * alignment));
        let near = rom.address_field(id).one_bit_away(bytes).map(|address| address as usize);
        let addresses = near.chain(starts.iter().copied()).chain(before_ends);
        extents.extend(addresses.map(|address| Extent { address: address as u32, ..stored }));
    }
    let pieces =
        survey.lost_pieces().iter().filter(|piece| piece.start == start || piece.len() == len);
    extents.extend(pieces.cloned().map(Extent::of));
    let room_end = survey.room_end(start);
    let later = survey
        .starts_from(start.saturating_add(1))
        .iter()
        .take(2)
        .filter(|_| start < rom.image_len);
    let up_to_others = later.flat_map(|&next| {
        let end = next.min(room_end);
        let last = end.saturating_sub(BORDER_BYTES.max(alignment)).max(start);
        [end - start, last + written_len(&bytes[last..end]) - start]
    });
    let sizes = rom.size_field(id).one_bit_away(bytes).chain(up_to_others.map(|len| len as u64));
    // An address that means nothing is a sign of an empty file.
    let empty = (start == 0 || len > rom.image_len).then_some(0);
    let sizes = sizes.filter(|&size| size > 0 || len.is_power_of_two()).chain(empty);
    extents.extend(sizes.map(|size| Extent { size: size as u32, ..stored }));
    extents
}

fn placement(survey: &ExtentSurvey<'_>, id: EntryId, extent: Extent) -> Bits {
    match extent {
        // An empty file's address means nothing, and most writers leave 0 there.
        Extent { address: 0, size: 0 } => -UNOWNED + FAULT.when(survey.shows_loss),
        Extent { size: 0, .. } => UNUSUAL,
        _ => survey.placement(Some(id), &extent.within(survey.rom.image_len)),
    }
}

/// The cost of `range` holding just one file.
pub(super) fn contents(survey: &ExtentSurvey<'_>, range: &Range<usize>) -> Bits {
    let (clues, bytes) = (survey.clues, survey.clues.bytes);
    if range.is_empty() {
        return Bits::ZERO;
    }
    let data = &bytes[range.clone()];
    let before = &bytes[range.start.saturating_sub(BORDER_BYTES)..range.start];
    let after = &bytes[range.end..bytes.len().min(range.end + BORDER_BYTES)];
    // Blank space is everywhere, and a file is seldom nothing else.
    clues.contents.start(before, data)
        + clues.contents.end(data, after)
        + UNUSUAL.when(survey.space.is_blank(range))
}
