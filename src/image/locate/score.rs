//! The one score of a reading: its cost in bits against "this is no such file system".
//!
//! The weights are those of a repair. Fields that make sense and files that are sound lower the cost,
//! and errors and damaged files raise it. A reading that an error hides from view is scored as its
//! repair leaves it, at the price of a fault for each repair.

use std::collections::HashSet;
use std::ops::Range;

use super::Found;
use super::contest::is_loose;
use super::search::Finder;
use crate::base::dialect::Dialect;
use crate::base::patch::Patch;
use crate::image::is_blank;
use crate::volume::contents::{Judge, Look, Verdict};
use crate::volume::fs::weights::{
    CHECKSUM, DAMAGED_DATA, FAULT, MAKES_SENSE, NEVER, SURE, UNUSUAL,
};
use crate::volume::fs::{
    Area, Bits, EntryId, Field, FieldKind, FileSystem, RegionKind, Scan, Unknown, Unreadable,
};
use crate::volume::repair;

/// How many repairs one search may try out. Together they get the effort of one.
pub(super) const MOST_REPAIRS: usize = 16;

/// Every sector size is a multiple of this, so the starts that one header allows are aligned alike.
const ALIGNMENT: usize = 64;

/// Beyond the first page of any flash.
const FAR: usize = 32 << 10;

/// So many blank bytes end the data.
const PADDING: usize = 64;

/// What a scan makes of some bytes.
#[derive(Clone, Debug, Default)]
pub(in crate::image) struct Score {
    pub cost: Bits,
    /// The part of it that comes from the verdicts on files.
    pub contents: Bits,
    pub errors: usize,
    pub has_entries: bool,
    /// Of the files that were judged and have something to judge them by.
    pub damaged_files: usize,
    /// Those of them that have not simply lost bytes.
    pub garbled_files: usize,
    pub sound_files: usize,
    /// After the last byte of a structure or a file that has no error.
    pub used: usize,
    /// Whether the data ends just there.
    pub fits: bool,
    /// How many bytes at its start the format leaves to others.
    pub boot_len: usize,
    /// The bytes from one entry of its table to the next, if it has a table.
    pub table_row: Option<usize>,
    /// Whether so many fields make sense far from its start that no bytes before them can have moved.
    pub is_anchored: bool,
}

impl Score {
    /// `written` is what a repair has changed in `bytes`, and is no evidence.
    pub fn of(scan: &dyn Scan, bytes: &[u8], written: &Patch) -> Self {
        let (catalog, map) = (scan.catalog(), scan.map(bytes));
        let errors = scan.problems().errors().count();
        let faulty: HashSet<EntryId> = scan.problems().errors().filter_map(|it| it.entry).collect();
        let is_sound = |owner: Option<EntryId>| owner.is_none_or(|id| !faulty.contains(&id));
        // Nothing checks where an empty entry points, and blank bytes check out everywhere.
        let is_filled = |id: EntryId| catalog[id].size > 0 || catalog.children(id).len() > 0;
        let of_header: Vec<Range<usize>> = scan
            .problems()
            .errors()
            .filter(|it| it.entry.is_none())
            .map(|it| it.range.clone())
            .take(PADDING)
            .collect();
        let field_cost = |field: &Field| {
            let is_wrong = || of_header.iter().any(|it| it.contains(&field.offset));
            match (field.area, field.kind, field.owner) {
                _ if written.touches(&field.range()) || is_blank(field.slice(bytes)) => Bits::ZERO,
                // Every driver has the magic number in its code, so its width is not what it is worth.
                (_, FieldKind::Magic, _) => MAKES_SENSE * if is_wrong() { 1 } else { 2 },
                (_, FieldKind::Name | FieldKind::Reserved | FieldKind::Flags, _) => Bits::ZERO,
                (Area::Header, ..) => -UNUSUAL.when(!is_wrong()),
                (_, FieldKind::Pointer | FieldKind::Size, Some(id)) if field.width > 1 => {
                    MAKES_SENSE.when(is_sound(Some(id)) && is_filled(id))
                }
                _ => Bits::ZERO,
            }
        };
        let (mut near, mut far) = (Bits::ZERO, Bits::ZERO);
        for field in &map.fields {
            *(if field.offset < FAR { &mut near } else { &mut far }) += field_cost(field);
        }
        let mut score = Self {
            cost: near + far + of_errors(errors),
            is_anchored: far < -NEVER,
            errors,
            has_entries: catalog.len() > 1,
            ..Self::default()
        };

        let unknown = &Unknown::default();
        let judged =
            Judge { holdings: &scan, bytes, unknown, written, meter: None }.files(Look::Glance);
        let is_evidence = |id| is_sound(Some(id)) && (written.is_empty() || !is_loose(catalog, id));
        for (id, judgement) in judged.files.into_iter().filter(|it| is_evidence(it.0)) {
            let ends_a_line = || {
                scan.extents(bytes, id).last().is_some_and(|it| bytes[it.clone()].ends_with(b"\n"))
            };
            score.damaged_files += usize::from(judgement.verdict == Verdict::Damaged);
            score.garbled_files +=
                usize::from(judgement.verdict == Verdict::Damaged && !judgement.is_loss);
            score.sound_files += usize::from(judgement.verdict > Verdict::Unknown);
            score.contents += match judgement.verdict {
                Verdict::Damaged => DAMAGED_DATA,
                Verdict::Unknown => Bits::ZERO,
                Verdict::Plausible => -UNUSUAL - UNUSUAL.when(ends_a_line()),
                Verdict::Verified => -CHECKSUM,
            };
        }

        let extents =
            catalog.ids().filter(|&id| is_sound(Some(id))).flat_map(|id| scan.extents(bytes, id));
        let fields = map.fields.iter().filter(|it| is_sound(it.owner)).map(Field::range);
        score.used = extents.chain(fields).map(|range| range.end).max().unwrap_or(0);
        let (own, after) = bytes.split_at(score.used);
        let is_followed = !is_blank(&after[..after.len().min(PADDING)]);
        score.fits = !is_followed && own.last().is_some_and(|last| after.first() != Some(last));
        score.cost += score.contents + UNUSUAL.when(is_followed) + MAKES_SENSE.when(score.fits);
        let boot =
            map.regions.iter().find(|it| it.kind == RegionKind::Reserved && it.range.start == 0);
        let mut rows =
            map.fields.iter().filter(|it| (it.area, it.kind) == (Area::Table, FieldKind::Name));
        let table_row =
            rows.next().zip(rows.next()).map(|(one, next)| one.offset.abs_diff(next.offset));
        Self { boot_len: boot.map_or(0, |it| it.range.end), table_row, ..score }
    }

    /// What speaks for the reading, as against there being less in it to go wrong.
    pub fn evidence(&self) -> Bits {
        of_errors(self.errors) - self.cost
    }

    pub fn is_clean(&self) -> bool {
        self.errors == 0
    }

    /// Whether the contents speak against the reading, and not only against some files.
    pub fn looks_misread(&self) -> bool {
        self.garbled_files >= 4 && self.garbled_files >= 3 * self.sound_files
    }
}

/// One cause shows as many errors.
fn of_errors(count: usize) -> Bits {
    if count == 0 { -SURE } else { FAULT + Bits::one_of(count) * 2 }
}

impl Finder<'_> {
    /// Of the bytes as they stand, wherever they lie. `None` if the format finds nothing there.
    pub fn score(&self, found: &Found) -> Option<Score> {
        let key = (found.file_system.name(), found.region.clone());
        if let Some(score) = self.scores.borrow().get(&key) {
            return score.clone();
        }
        let bytes = self.bytes(&found.region);
        let unscanned = |cost| Some(Score { cost, errors: 1, ..Score::default() });
        let score = match found.file_system.scan(bytes, &self.options) {
            Ok(scan) => Some(Score::of(&*scan, bytes, &Patch::default())),
            Err(Unreadable::NotFound(_)) => None,
            Err(Unreadable::Undecided(_)) => unscanned(MAKES_SENSE * 2 + FAULT),
            // It is recognised, and whoever opens it learns why it cannot be read.
            Err(_) => unscanned(MAKES_SENSE * 8),
        };
        self.scores.borrow_mut().insert(key, score.clone());
        score
    }

    pub fn is_clean(&self, found: &Found) -> bool {
        self.score(found).is_some_and(|it| it.is_clean())
    }

    /// The whole cost of `found`, with that of its place and its dialect. A repair is tried out only
    /// if the cost would otherwise be over `enough`.
    pub fn cost(&self, found: &Found, enough: Bits) -> Option<Bits> {
        // A partition may be too short for what it holds. If the table is in that, it is a file.
        let (end, is_cut) = (self.device.bytes().len(), found.stated_end() > found.region.end);
        let is_cut = is_cut && found.region.end < end && found.starts_its_area();
        let whole = Found {
            region: found.region.start..if is_cut { end } else { found.region.end },
            ..found.clone()
        };
        let prior = self.place_cost(found)
            + UNUSUAL.when(!self.is_usual(found) && found.probe.is_some())
            + FAULT.when(is_cut && found.stated_end() >= end);
        let score = self.score(&whole)?;
        let is_hidden = !score.is_clean() && prior + score.cost > enough;
        let repaired = is_hidden.then(|| self.cost_once_repaired(&whole)).flatten();
        Some(prior + repaired.map_or(score.cost, |it| it.min(score.cost)))
    }

    /// Whether `found` is sure to be a file system.
    pub fn is_convincing(&self, found: &Found) -> bool {
        self.cost(found, -SURE).is_some_and(|cost| cost <= -SURE)
    }

    /// A file system is expected where a table points, at the first byte, and where erased flash ends.
    fn place_cost(&self, found: &Found) -> Bits {
        let (area, start) = (&found.area, found.region.start);
        let (before, own) = self.bytes(&area.range).split_at(start - area.range.start);
        let ends_padding =
            before.last() == Some(&0xff) && own.first() != Some(&0xff) && is_blank(before);
        match before.is_empty() || ends_padding {
            true => -SURE - UNUSUAL.when(before.is_empty() && !area.partitions.is_empty()),
            false => Bits::one_of(area.range.len()) - UNUSUAL.when(start % ALIGNMENT == 0),
        }
    }

    fn cost_once_repaired(&self, found: &Found) -> Option<Bits> {
        let key = (found.file_system.name(), found.region.clone());
        if let Some(&cost) = self.repaired.borrow().get(&key) {
            return cost;
        }
        self.repair_room.set(self.repair_room.get().checked_sub(1)?);
        let mut options = self.options.clone();
        options.limits.repair_effort /= MOST_REPAIRS as u64;
        let cost = self.device.on_copy(found.region.clone(), |repaired| {
            let (scan, report) = repair::salvage(found.file_system, repaired, &options).ok()?;
            let score = Score::of(&*scan, repaired, &repaired.patch());
            // It is free of errors only by the repair.
            Some(score.cost + SURE.when(score.is_clean()) + FAULT * report.errors_found)
        });
        *self.repaired.borrow_mut().entry(key).or_insert(cost.ok()?)
    }

    /// Whether the header is also found with every dialect key at its default.
    pub fn is_usual(&self, found: &Found) -> bool {
        let pins = defaults(found.file_system).overlaid(&self.options.pins);
        found.file_system.probe(self.bytes(&found.region), &pins).is_some()
    }
}

fn defaults(file_system: &dyn FileSystem) -> Dialect {
    let pairs = file_system.settings().iter().filter_map(|one| Some((one.key, one.default?)));
    pairs.fold(Dialect::new(), |dialect, (key, value)| dialect.with(key, value))
}
