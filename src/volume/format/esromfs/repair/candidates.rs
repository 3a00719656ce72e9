//! Names the entries that the damage may have hit.

use std::ops::Range;

use foldhash::HashSet;

use super::super::layout::{self, COUNT, Extent};
use super::super::read::{Claim, Rom, Walk};
use super::super::rules;
use super::space::Space;
use super::survey::ExtentSurvey;
use super::{directory_candidates, extent_candidates, header_candidates};
use crate::base::tree::Kind;
use crate::volume::contents::texture::Texture;
use crate::volume::fs::budgets::{EXTENTS, TOO_MANY};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{FAULT, GONE, UNUSUAL};
use crate::volume::fs::{Bits, Clues, EntryId, Field, Suspect};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::distinct;

pub(super) fn suspects(rom: &Rom, clues: Clues<'_>) -> Vec<Suspect> {
    let mut suspects = header_candidates::identity(rom, clues.bytes);
    let is_unreadable = [&rules::BAD_VERSION, &rules::BAD_BYTE_ORDER, &rules::HEADER_LOST]
        .into_iter()
        .any(|rule| rom.problems.has(rule));
    if is_unreadable || !clues.is_damaged {
        return suspects;
    }
    let space = Space::new(rom, clues.bytes);
    let mut owners = broken(rom);
    owners.extend(silent(rom, &space));
    // What lies past the end of a truncated image is gone, not misplaced.
    let is_gone =
        |id: EntryId| rom.is_cut_off(id) && rom.record(id).extent.end() <= rom.header.size.into();
    owners.retain(|owner| !(rom.is_truncated() && owner.is_some_and(is_gone)));
    let owners = distinct(owners);

    if !clues.effort.spend(owners.len() * EXTENTS) {
        return suspects;
    }
    let survey = ExtentSurvey::new(rom, clues, space, |owner| owners.binary_search(&owner).is_ok());
    suspects.extend(header_candidates::size(&survey));
    // A writer may give files one extent, so only the first of them claims it.
    let mut extents = HashSet::default();
    for &owner in owners.iter().take_while(|_| !clues.effort.is_exhausted()) {
        suspects.push(match owner {
            Some(id) => {
                let Extent { address, size } = rom.record(id).extent;
                entry(&survey, id, !extents.insert((address, size)) && !rom.is_directory(id))
            }
            None => header_candidates::label(&survey),
        });
    }
    suspects
}

/// The owners that an error concerns; `None` is the label.
fn broken(rom: &Rom) -> Vec<Option<EntryId>> {
    let errors = rom.problems.errors();
    let errors = errors.filter(|it| ![&rules::BAD_NAME, &rules::DUPLICATE_NAME].contains(&it.rule));
    let mut owners = Vec::from_iter(rom.problems.has(&rules::EMPTY_LABEL).then_some(None));
    for id in errors.filter_map(|problem| problem.entry) {
        owners.push(Some(id));
        match rom.record(id).walk {
            Walk::Blocked(Some(other)) | Walk::Repeats(other) => owners.push(Some(other)),
            _ => {}
        }
    }
    owners.extend(rom.overlaps.iter().flat_map(|(one, other)| [one.owner, other.owner]));
    owners
}

/// The files that break no rule, but lie beside unowned data or on top of each other.
fn silent(rom: &Rom, space: &Space<'_>) -> Vec<Option<EntryId>> {
    if !space.shows_loss(Vec::new()) && space.alignment == 1 || space.strays().count() > TOO_MANY {
        return Vec::new();
    }
    // What is left of a file that is cut off claims nothing, but is not lost.
    let is_cut = |gap: &Range<usize>| rom.is_truncated() && gap.end == rom.image_len;
    let is_stray =
        |at: usize| space.gap_at(at).is_some_and(|gap| space.is_stray(gap) && !is_cut(gap));
    let is_odd = |(index, claim): &(usize, &Claim)| {
        let range = claim.extent.within(rom.image_len);
        let is_twin =
            |other: usize| rom.claims.get(other).is_some_and(|it| it.extent == claim.extent);
        is_stray(range.start.saturating_sub(1))
            || is_stray(range.end)
            || is_twin(index + 1)
            || is_twin(index.wrapping_sub(1))
    };
    let odd = rom.claims.iter().enumerate().filter(is_odd).map(|(_, claim)| claim.owner);
    odd.filter(|owner| owner.is_some_and(|id| !rom.is_directory(id))).collect()
}

/// What `id` may have been, as each kind of entry. `is_twin` says that another claims its extent.
fn entry(survey: &ExtentSurvey<'_>, id: EntryId, is_twin: bool) -> Suspect {
    let (rom, bytes) = (survey.rom, survey.clues.bytes);
    let stored = rom.raw(bytes, id).map_or(Some(Kind::Directory), |raw| raw.kind());
    let mut hypotheses = Vec::new();
    for kind in layout::KINDS {
        let is_kept = stored == Some(kind);
        let may_differ = is_kept || stored.is_none();
        // Nothing tells a file from a link, unless it is an empty one.
        let is_possible = match (stored, kind) {
            _ if id == EntryId::ROOT => is_kept,
            (Some(Kind::File), Kind::Link) => false,
            (Some(Kind::Link), Kind::File) => rom.record(id).extent.size == 0,
            _ => true,
        };
        let of_kind = match kind {
            _ if !is_possible => continue,
            Kind::Directory => directory_candidates::hypotheses(survey, id, is_kept),
            _ => extent_candidates::hypotheses(survey, id, kind, may_differ, is_twin),
        };
        hypotheses.extend(of_kind.into_iter().map(|mut hypothesis| {
            if is_kept {
                return hypothesis;
            }
            let (field, tag) = (rom.entry_field(id, layout::TYPE), layout::type_of(kind).into());
            hypothesis.cost += Corruption::of(bytes, field, 0).was(tag);
            // A file's bytes seldom read as entries.
            hypothesis.cost += FAULT * rom.catalog.children(id).len().min(2);
            hypothesis.setting(bytes, field, tag)
        }));
    }
    // A misdirected directory may seem to lie outside the file system, where nothing is ours.
    hypotheses.retain(|it| it.edits.iter().all(|(field, _)| field.range().end <= rom.bounds().end));
    let is_directory = |&(field, value): &(Field, u64)| {
        field.name == layout::TYPE.name && value == u64::from(layout::type_of(Kind::Directory))
    };
    let may_be_directory =
        rom.is_directory(id) || hypotheses.iter().any(|it| it.edits.iter().any(is_directory));
    let lost = unexplained(survey, id) + (FAULT + GONE).when(stored.is_none());
    // A writer may have let files overlap, against the ruling.
    let as_stored = hypotheses.iter().find(|it| it.is_as_stored() && !rom.is_directory(id));
    let unexplained = as_stored.map_or(lost, |it| lost.min(it.cost + FAULT + GONE + UNUSUAL));
    Suspect::owner(Some(id), may_be_directory, hypotheses, unexplained)
}

/// The cost of an entry's contents being gone: wiped where they were, or at an address that is lost.
fn unexplained(survey: &ExtentSurvey<'_>, id: EntryId) -> Bits {
    let (rom, bytes) = (survey.rom, survey.clues.bytes);
    let extent = rom.record(id).extent;
    let size = survey.corruption(rom.size_field(id)).overwritten;
    let address = survey.corruption(rom.address_field(id)).overwritten;
    let lost = address + size.when(extent.size as usize > rom.image_len) + GONE;
    let table = extent.within(rom.image_len);
    let is_wiped = || {
        let start =
            &bytes[table.start..rom.image_len.min(table.start + COUNT.width + layout::NAME.offset)];
        let count = start.get(..COUNT.width).map(|count| COUNT.ordered(rom.style.order).get(count));
        let has_lost_more_than_one = count != Some(rom.catalog.children(id).len() as u64 + 1);
        has_lost_more_than_one && (is_blank(start) || Texture::of(start) == Texture::Noise)
            || survey.clues.unknown.touches(table.clone())
    };
    let has_room = !table.is_empty() && survey.table_room_end(table.start) >= table.end;
    if !(rom.is_misread(id) && has_room && is_wiped()) {
        return lost;
    }
    let leaves_no_orphans = !survey.space.shows_loss(vec![table.clone()]);
    lost.min(FAULT + UNUSUAL.when(leaves_no_orphans) * 2 + survey.placement(Some(id), &table))
}
