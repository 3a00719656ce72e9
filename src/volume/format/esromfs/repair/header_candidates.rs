//! Hypotheses about the header.

use super::super::detect::DAMAGED_BITS;
use super::super::read::Rom;
use super::super::{layout, rules};
use super::directory_candidates::name_cost;
use super::survey::ExtentSurvey;
use crate::volume::fs::bytes::{differing_bits, to_offset};
use crate::volume::fs::weights::{GONE, NEVER, SURE};
use crate::volume::fs::{Bits, EntryId, Field, Hypothesis, Severity, Suspect};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::distinct;

/// The fields that have only one right value. A header that nothing else bears out keeps them.
pub(super) fn identity(rom: &Rom, bytes: &[u8]) -> Vec<Suspect> {
    let is_only_error = rom.problems.count(Severity::Error) == 1;
    let magic = rom.style.magic.bytes();
    let storing =
        |field: Field, value: u64| Hypothesis::new(Bits::ZERO).setting(bytes, field, value);
    let hypothesis = if rom.problems.has(&rules::BAD_VERSION) {
        is_only_error.then(|| storing(layout::VERSION, 0))
    } else if rom.problems.has(&rules::BAD_BYTE_ORDER) {
        let order = storing(layout::BYTE_ORDER, rom.style.order_tag().into());
        (is_only_error || rom.catalog.len() > 1).then_some(order)
    } else {
        let restored = storing(layout::MAGIC, u32::from_be_bytes(magic).into());
        let restored = restored.exact_if(differing_bits(bytes, &magic) <= DAMAGED_BITS);
        rom.problems.has(&rules::BAD_MAGIC).then_some(restored)
    };
    Vec::from_iter(hypothesis.map(|only| Suspect::header(vec![only], GONE)))
}

/// The size of the file system. It claims what lies past the end, so that nothing else can.
pub(super) fn size(survey: &ExtentSurvey<'_>) -> Option<Suspect> {
    let (rom, bytes) = (survey.rom, survey.clues.bytes);
    let (field, stored) = (rom.header_field(layout::FS_SIZE), rom.header.size as usize);
    if rom.is_truncated() && rom.catalog.ids().any(|id| rom.is_cut_off(id)) {
        return None;
    }
    let is_possible = (rom.header.len()..=rom.image_len).contains(&stored);
    // What a misread directory claims, and what it lists, shows nothing. An odd name is a sign of one.
    let has_bad_name = |id: EntryId| name_cost(rom.catalog.name(id)) > Bits::ZERO;
    let is_witness = |id: EntryId| {
        !rom.is_misread(id)
            && !rom.is_misread(rom.catalog[id].parent)
            && !rom.catalog.children(id).any(has_bad_name)
    };
    let witnesses =
        rom.claims.iter().filter(|claim| !is_possible || claim.owner.is_none_or(is_witness));
    let reach = witnesses.map(|claim| to_offset(claim.extent.end())).max().unwrap_or(0);
    let others = field.one_bit_away(bytes).map(|size| size as usize).chain([reach, rom.image_len]);
    let mut sizes: Vec<usize> =
        others.filter(|_| !is_possible || reach > stored).chain([stored]).collect();
    sizes.retain(|&size| {
        (rom.header.len()..=rom.image_len).contains(&size) && survey.room_end(size) == rom.image_len
    });
    let corruption = survey.corruption(field);
    let hypothesis = |size: usize| {
        let fit = -SURE.when([rom.image_len, reach, stored].contains(&size));
        // Later steps may write to what this takes in, so more than a flipped bit needs sure evidence.
        let caution = SURE.when(is_possible && size > stored && (size ^ stored).count_ones() > 1);
        Hypothesis::new(corruption.was(size as u64) + fit + caution)
            .setting(bytes, field, size as u64)
            .claiming(Some(size..rom.image_len))
    };
    // What follows the file system is never ours to take for lack of a better explanation.
    let unexplained = corruption.overwritten + if is_possible { NEVER } else { GONE };
    Some(Suspect::header(distinct(sizes).into_iter().map(hypothesis).collect(), unexplained))
}

pub(super) fn label(survey: &ExtentSurvey<'_>) -> Suspect {
    let (bytes, field, start) = (survey.clues.bytes, layout::LABEL_LEN, layout::LABEL.offset);
    let room = survey.room_end(start) - start;
    let up_to_others =
        survey.starts_from(start + 1).iter().take(2).map(|&next| (next - start) as u64);
    let mut lens: Vec<u64> =
        field.one_bit_away(bytes).chain(up_to_others).chain([field.get(bytes)]).collect();
    lens.retain(|len| (1..=field.max().min(room as u64)).contains(len));
    let corruption = Corruption::of(bytes, field, 0);
    let hypothesis = |len: u64| {
        let label = start..start + len as usize;
        let cost = corruption.was(len) + survey.placement(None, &(0..label.end));
        Hypothesis::new(cost).setting(bytes, field, len).claiming(Some(label))
    };
    let hypotheses = distinct(lens).into_iter().map(hypothesis).collect();
    Suspect::header(hypotheses, corruption.overwritten + GONE)
}
