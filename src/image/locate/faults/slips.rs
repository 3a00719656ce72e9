//! Infers where a dump has dropped, repeated or gained some bytes.
//!
//! A file system says where things should start: its files, or its sectors. The bytes show where things
//! do start: after a line, after blank bytes, at a signature. The cheapest way to match the two, with a
//! price on each change of the distance between them, proposes the slips. Each is then undone on trial,
//! and stays undone if the score says so.

use std::borrow::Cow;
use std::ops::Range;

use super::super::Found;
use super::{Score, is_text, score_in_place_of, score_of};
use crate::base::tree::Kind;
use crate::image::{Device, Error, Transform, is_blank};
use crate::volume::contents::texture::SECTOR;
use crate::volume::contents::types;
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::weights::{FAULT, MOST, SURE, UNUSUAL};
use crate::volume::fs::{Bits, Cause, Effort, Scan, ScanOptions};

/// How far things may have moved in all.
const REACH: usize = 4096;
/// So many blank bytes, and then so many that are not, show a start.
const BLANK_RUN: usize = 8;
const WRITTEN_RUN: usize = 3;
/// The proposals that are tried, and the places that are tried for one.
const MOST_PROPOSALS: usize = 16;
const MOST_PLACES: usize = 12;
/// The starts that are matched. More are thinned out.
const MOST_STARTS: usize = 1 << 14;
/// What all scans of the directories may cost, and what one counts as at least, in entries.
const MOST_ENTRIES_SCANNED: u64 = 1 << 19;
const LEAST_SCAN: usize = 1 << 10;

/// Undoes the slips in `found`, and gives the bits that this gains.
pub(super) fn undo(
    device: &mut Device,
    options: &ScanOptions,
    found: &Found,
) -> Result<Bits, Error> {
    let (base, bytes) = (found.region.start, &device.bytes()[found.region.clone()]);
    let Expected { starts, unit } = Expected::of(found, bytes, options);
    let proposals = matched(
        &starts,
        if unit > 1 { unit / 2 } else { REACH },
        &Starts { bytes, are_aligned: unit > 1 },
    );
    if proposals.is_empty() {
        return Ok(Bits::ZERO);
    }
    // The score has the last one, which is the end.
    let starts = if unit > 1 { &[] } else { &starts[..starts.len() - 1] };
    let first =
        score_of(found, bytes, options).unwrap_or_else(|| Score { errors: 1, ..Score::default() });
    let (depth, first_cost) = (device.depth(), first.cost - marks(bytes, starts));
    // Bytes may also be missing at the end.
    let missing = found.stated_end().saturating_sub(found.region.end).min(REACH);
    let padded =
        (missing > 0).then(|| score_of(found, &[bytes, &vec![0; missing]].concat(), options));
    let if_cut = padded.flatten().map_or(first_cost, |it| it.cost - marks(bytes, starts));
    let (mut cost, mut undone, mut since) = (first_cost, 0, None);
    for Proposal { between, moved_by } in proposals.into_iter().take(MOST_PROPOSALS) {
        // Sectors look alike, so they show a distance only up to a multiple of their length.
        let (unit, by) = (unit as isize, moved_by - undone);
        let by = if unit > 1 { (by + unit / 2).rem_euclid(unit) - unit / 2 } else { by };
        let lengths = (-2..=2).filter(|&it| it == 0 || unit > 1).map(|sectors| by + sectors * unit);
        let now = |at: usize| (base + at).saturating_add_signed(-undone).min(device.bytes().len());
        // One that did not pay on its own may be part of this one.
        let between = *since.get_or_insert(now(between.start))..now(between.end);
        if by == 0 {
            since = None;
            continue;
        }
        let mut trial = Trial { device, options, found, starts };
        let Some(slip) = trial.best(between, &Vec::from_iter(lengths), unit as usize)? else {
            continue;
        };
        if slip.cost + SURE <= cost {
            device.undo(Transform::Slip { at: slip.at, by: slip.by })?;
            device.distrust(slip.doubt, Cause::Slip);
            (cost, undone, since) = (slip.cost - rarity(slip.by), undone + slip.by, None);
        }
    }
    // Damage can pass for a small gain, and a volume without errors needs files that are the better for it.
    let is_better = |now: Score| match first.is_clean() {
        true => now.damaged_files < first.damaged_files,
        false if now.errors > first.errors => now.sound_files > first.sound_files,
        false => now.evidence() >= first.evidence() + SURE * 2,
    };
    if cost + SURE * 3 > first_cost.min(if_cut)
        || !score_in_place_of(device, options, found).is_some_and(is_better)
    {
        device.leave(depth);
        return Ok(Bits::ZERO);
    }
    Ok((first_cost - cost - FAULT).max(Bits::ZERO))
}

/// What speaks for files having these `starts`.
fn marks(bytes: &[u8], starts: &[usize]) -> Bits {
    starts.iter().map(|&at| Bits(Starts { bytes, are_aligned: false }.at(at))).sum()
}

fn rarity(by: isize) -> Bits {
    UNUSUAL + Bits::one_of(by.unsigned_abs())
}

/// Where a file system says that things start.
struct Expected {
    starts: Vec<usize>,
    /// The length of a sector, or 1.
    unit: usize,
}

impl Expected {
    fn of(found: &Found, bytes: &[u8], options: &ScanOptions) -> Self {
        let scan_of =
            |bytes: &[u8]| found.file_system.scan(bytes, &ScanOptions::silent(&options.pins)).ok();
        let (mut scan, mut bytes) = (scan_of(bytes), Cow::from(bytes));
        if scan.as_ref().is_some_and(|it| it.usage().unit_bytes == 1 && it.problems().has_errors())
        {
            let stated = found.stated_end() - found.region.start;
            bytes = with_tables_in_place(&bytes, stated.min(bytes.len() + REACH), scan_of).into();
            scan = scan_of(&bytes);
        }
        let bytes = &*bytes;
        let files = scan.iter().flat_map(|scan| {
            scan.catalog().ids().flat_map(|id| scan.extents(bytes, id).into_iter().next())
        });
        let mut starts = Vec::from_iter(files.map(|extent| extent.start));
        // Too much has moved for a scan only in a format with sectors.
        let unit = scan.as_ref().map_or(SECTOR, |scan| scan.usage().unit_bytes);
        let end = found.stated_end() - found.region.start;
        if unit > 1 {
            // A block's contents may follow a header.
            let shown = || {
                (2 * unit..bytes.len().min(4 * unit))
                    .find(|&at| Starts { bytes, are_aligned: true }.at(at) > 0.0)
            };
            let first = starts.first().copied().or_else(shown).unwrap_or(0) % unit;
            starts = (first..end.min(bytes.len())).step_by(unit).collect();
        } else {
            starts.push(end);
        }
        starts.sort_unstable();
        starts.dedup();
        let step = starts.len().div_ceil(MOST_STARTS).max(1);
        Self { starts: starts.into_iter().step_by(step).collect(), unit }
    }
}

/// The first `len` bytes, with each directory that has errors fetched from the nearest place where it
/// has none. Only then do they tell where the later files should start.
fn with_tables_in_place(
    bytes: &[u8],
    len: usize,
    scan_of: impl Fn(&[u8]) -> Option<Box<dyn Scan>>,
) -> Vec<u8> {
    let mut image = bytes[..len.min(bytes.len())].to_vec();
    image.resize(len, 0);
    let (mut tried, mut known, effort) =
        (Vec::new(), Vec::new(), Effort::new(MOST_ENTRIES_SCANNED));
    while let Some(scan) =
        scan_of(&image).filter(|it| effort.spend(it.catalog().len() + tried.len()))
    {
        let (count, is_directory) =
            (scan.catalog().len(), |id| scan.catalog()[id].kind == Kind::Directory);
        let faulty = scan.problems().errors().filter(|it| it.entry.is_none_or(is_directory));
        let Some(start) =
            faulty.map(|it| it.range.start).find(|it| *it < len && !tried.contains(it))
        else {
            break;
        };
        // How long it is shows only once it can be read.
        let window = start
            ..tried
                .iter()
                .copied()
                .filter(|&it| it > start)
                .fold(len.min(start + REACH), usize::min);
        tried.push(start);
        let nearest = (0..=REACH as isize / 4).flat_map(|by| [by, -by]);
        let starts_with_a_count = |&by: &isize| {
            let moved = start.checked_add_signed(by).and_then(|at| bytes.get(at..));
            matches!(moved, Some([1..=0xff, _, 0, 0, ..] | [0, 0, _, 1..=0xff, ..]))
        };
        let distances = known.clone().into_iter().chain(nearest).filter(starts_with_a_count);
        let distances =
            distances.take_while(|_| effort.spend((count + len / SECTOR).max(LEAST_SCAN)));
        let as_it_was = image[window.clone()].to_vec();
        let mut fits = |&by: &isize| {
            let moved =
                start.checked_add_signed(by).and_then(|at| bytes.get(at..)).unwrap_or_default();
            let moved = &moved[..moved.len().min(window.len())];
            image[start..][..moved.len()].copy_from_slice(moved);
            let scan = scan_of(&image)
                .filter(|it| it.catalog().len() > count && effort.spend(it.catalog().len()));
            scan.is_some_and(|it| it.problems().errors().all(|it| it.range.start != start))
        };
        match { distances }.find(&mut fits) {
            Some(by) => known.insert(0, by),
            None => image[window].copy_from_slice(&as_it_was),
        }
    }
    image
}

/// Where the bytes show that things start.
struct Starts<'a> {
    bytes: &'a [u8],
    /// Whether blank bytes lie between files, and not only the end of the last one.
    are_aligned: bool,
}

impl Starts<'_> {
    /// How much the bytes around `at` speak for it, in bits.
    fn at(&self, at: usize) -> f32 {
        let Some((before @ [.., last], after)) = self.bytes.split_at_checked(at) else {
            return 0.0;
        };
        let is_written =
            || after.get(..WRITTEN_RUN).is_some_and(|it| it.iter().all(|byte| byte != last));
        if matches!(last, 0 | 0xff)
            && is_written()
            && at >= BLANK_RUN
            && is_blank(&before[at - BLANK_RUN..])
        {
            return 2.0 * UNUSUAL.0;
        } else if self.are_aligned {
            return 0.0;
        }
        let is_end = || {
            after.first().is_none_or(|it| it != last && is_blank(&after[..after.len().min(SECTOR)]))
        };
        let starts_text = || !is_text(*last) && after.iter().take(BLANK_RUN).all(|&it| is_text(it));
        match (last, after) {
            _ if types::has_signature(after) || is_end() => MOST.0,
            (b'\n', [b' ' | b'\t' | b'\r' | b'\n', ..]) => 1.0,
            (b'\n', _) => UNUSUAL.0 + 1.0,
            _ if starts_text() => UNUSUAL.0,
            _ => 0.0,
        }
    }
}

/// A change of the distance between where things should start and where they do.
struct Proposal {
    /// From the last start at the old distance to the first at the new one, as they lie.
    between: Range<usize>,
    moved_by: isize,
}

/// The best way to match the `expected` starts, each up to `reach` bytes away.
fn matched(expected: &[usize], reach: usize, shown: &Starts<'_>) -> Vec<Proposal> {
    /// One start that is matched, after those from `earlier` back.
    #[derive(Clone, Copy)]
    struct Match {
        at: usize,
        moved_by: isize,
        earlier: Option<usize>,
    }
    let end = shown.bytes.len().min(expected.last().map_or(0, |last| last + reach));
    let starts: Vec<(usize, f32)> =
        (1..=end).map(|at| (at, shown.at(at))).filter(|it| it.1 > 0.0).collect();
    // The ends of the runs of matches at one distance. The first has matched nothing.
    let mut runs = vec![[Match { at: 0, moved_by: 0, earlier: None }; 2]];
    // For each distance, the best gain that ends there, and its run.
    let mut paths = vec![(f32::NEG_INFINITY, 0); 2 * reach + 1];
    paths[reach].0 = 0.0;
    let mut best = (0.0, 0, 0);
    for &place in expected {
        let (gain, run, last) = best;
        let near = &starts[starts.partition_point(|it| it.0 + reach < place)..];
        for &(at, bits) in near.iter().take_while(|it| it.0 <= place + reach) {
            let (moved_by, path) = (at as isize - place as isize, &mut paths[at + reach - place]);
            let changed = gain
                - FAULT.0
                - (moved_by.abs_diff(runs[run][0].moved_by) + 1).ilog2() as f32 / 2.0;
            if changed > path.0 && changed + bits > gain - FAULT.0 {
                let earlier = Match { at: last, earlier: Some(run), ..runs[run][0] };
                runs.push([Match { at, moved_by, earlier: None }, earlier]);
                *path = (changed, runs.len() - 1);
            }
            path.0 += bits;
            if path.0 > best.0 {
                best = (path.0, path.1, at);
            }
        }
    }
    let (mut proposals, mut run) = (Vec::new(), best.1);
    while let [first, Match { at, earlier: Some(earlier), .. }] = runs[run] {
        proposals.push(Proposal { between: at.min(first.at)..first.at, moved_by: first.moved_by });
        run = earlier;
    }
    proposals.reverse();
    proposals
}

struct Slip {
    at: usize,
    by: isize,
    /// With the rarity of the slip.
    cost: Bits,
    /// Where else it could be, once it is undone.
    doubt: Range<usize>,
}

struct Trial<'a> {
    device: &'a mut Device,
    options: &'a ScanOptions,
    found: &'a Found,
    starts: &'a [usize],
}

impl Trial<'_> {
    fn cost(&mut self, at: usize, by: isize) -> Result<Option<Bits>, Error> {
        let depth = self.device.depth();
        match self.device.undo(Transform::Slip { at, by }) {
            Err(Error::TooLarge(..) | Error::TooManyLayers(_)) => return Ok(None),
            result => result?,
        }
        let cost = score_in_place_of(self.device, self.options, self.found).map(|it| it.cost);
        let marks = marks(&self.device.bytes()[self.found.region.start..], self.starts);
        self.device.leave(depth);
        Ok(cost.map(|cost| cost + rarity(by) - marks))
    }

    /// The cheapest slip of one of these `lengths` that lies `between` two starts.
    fn best(
        &mut self,
        between: Range<usize>,
        lengths: &[isize],
        unit: usize,
    ) -> Result<Option<Slip>, Error> {
        let last = |by: isize| between.end.saturating_sub(by.max(0) as usize).max(between.start);
        let mut costs = Vec::new();
        for &by in lengths {
            costs.extend(self.cost(between.start.midpoint(last(by)), by)?.map(|cost| (cost, by)));
        }
        let Some(&(_, by)) = costs.iter().min_by(|a, b| a.0.order(b.0)) else { return Ok(None) };
        let (range, bytes) = (between.start..last(by), self.device.bytes());
        // Bytes that were read twice show just where, and so does padding that ends too late.
        let len = by.max(0) as usize;
        let is_repeat = |&at: &usize| {
            len >= BLANK_RUN
                && at >= len
                && bytes
                    .get(at..at + len)
                    .is_some_and(|it| *it == bytes[at - len..at] && written_len(it) > 0)
        };
        let step = range.len().div_ceil(MOST_PLACES).max(unit / 2).max(SECTOR / 16);
        let mut places = Vec::from_iter(range.clone().step_by(step).chain([range.end]));
        let repeat = range.clone().take(16 * REACH).find(is_repeat);
        places.extend(repeat);
        places.sort_unstable();
        let mut costs = Vec::new();
        for at in places {
            costs.extend(self.cost(at, by)?.map(|cost| (cost, at)));
        }
        let Some(&(cost, at)) = costs
            .iter()
            .min_by(|a, b| a.0.order(b.0).then((Some(b.1) == repeat).cmp(&(Some(a.1) == repeat))))
        else {
            return Ok(None);
        };
        // It lies no further off than the nearest places that are surely worse.
        let is_worse = |it: &&(Bits, usize)| it.0 >= cost + SURE;
        let start = costs
            .iter()
            .filter(is_worse)
            .map(|it| it.1)
            .rfind(|&it| it < at)
            .unwrap_or(range.start);
        let end =
            costs.iter().filter(is_worse).map(|it| it.1).find(|&it| it > at).unwrap_or(range.end);
        Ok(Some(Slip { at, by, cost, doubt: start..(end + (-by).max(0) as usize).max(at + 1) }))
    }
}
