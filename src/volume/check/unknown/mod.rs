//! Names the files and structures that lie in bytes which the device could not supply.
//!
//! A scan reads filler like any other byte, so this is a step of its own, the same for every
//! format: it lays the unknown ranges over the scan's map and extents, and adds what they touch to
//! a finished report. Slack and unused space do not count. No repair settles such a finding.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Repair;
use super::report::MAX_PATH_BYTES;
use super::{Finding, Policy, Report};
use crate::base::order::Order;
use crate::base::patch::Workspace;
use crate::base::text::Count;
use crate::base::tree::{Kind, TreePath};
use crate::volume::fs::Grade;
use crate::volume::fs::{
    Area, Cause, DumpRule, EntryId, FileSystem, Problem, Problems, RegionKind, Rule, Scan,
    ScanOptions, Unreadable,
};

/// What unknown bytes can be part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Header,
    /// A table that is no directory's own.
    Table,
    Entry(EntryId),
    FreeList,
    Reserved,
}

/// The ranges of one cause, with the bytes before each, so that any stretch is measured at once.
struct Measure<'a> {
    ranges: &'a [Range<usize>],
    before: Vec<usize>,
}

impl<'a> Measure<'a> {
    fn new(ranges: &'a [Range<usize>]) -> Self {
        let sums = ranges.iter().scan(0, |sum, range| {
            *sum += range.len();
            Some(*sum)
        });
        Self { ranges, before: std::iter::once(0).chain(sums).collect() }
    }

    /// The first unknown part of `stretch`, and the length of all of them.
    fn of(&self, stretch: &Range<usize>) -> Option<(Range<usize>, usize)> {
        let from = self.ranges.partition_point(|range| range.end <= stretch.start);
        let to = self.ranges.partition_point(|range| range.start < stretch.end);
        let met = self.ranges.get(from..to).filter(|_| !stretch.is_empty())?;
        let (first, last) = (met.first()?, met.last()?);
        let outside =
            stretch.start.saturating_sub(first.start) + last.end.saturating_sub(stretch.end);
        let part = first.start.max(stretch.start)..first.end.min(stretch.end);
        Some((part, self.before[to] - self.before[from] - outside))
    }
}

/// The unknown bytes of one holder.
struct Loss {
    cause: Cause,
    first: Range<usize>,
    /// Bytes of a file's contents or a link's target.
    contents: usize,
}

fn losses(scan: &dyn Scan, bytes: &[u8], options: &ScanOptions) -> BTreeMap<Holder, Loss> {
    let causes = options.unknown.by_cause();
    let measures: Vec<_> = causes.map(|(cause, ranges)| (cause, Measure::new(ranges))).collect();
    let mut losses = BTreeMap::new();
    let mut visit = |holder, stretch: Range<usize>, is_contents: bool, least: Cause| {
        for (cause, measure) in measures.iter().filter(|(cause, _)| *cause >= least) {
            let Some((first, len)) = measure.of(&stretch) else { continue };
            let new = || Loss { cause: *cause, first: first.clone(), contents: 0 };
            let loss = losses.entry(holder).or_insert_with(new);
            if *cause > loss.cause {
                *loss = new();
            }
            loss.contents += if is_contents && *cause == loss.cause { len } else { 0 };
        }
    };
    let (catalog, map) = (scan.catalog(), scan.map(bytes));
    for id in catalog.ids().filter(|&id| catalog[id].kind != Kind::Directory) {
        for extent in scan.extents(bytes, id) {
            visit(Holder::Entry(id), extent, true, Cause::Gap);
        }
    }
    for region in &map.regions {
        let holder = match region.kind {
            RegionKind::Table | RegionKind::Index => {
                region.owner.map_or(Holder::Table, Holder::Entry)
            }
            RegionKind::Reserved => Holder::Reserved,
            _ => continue,
        };
        // Any slot may have held an entry, but it is no surprise if an unused one is erased.
        visit(holder, region.range.clone(), false, Cause::FailedChecksum);
    }
    for field in &map.fields {
        let holder = match (field.area, field.owner) {
            (Area::Header, _) => Holder::Header,
            (Area::FreeList, _) => Holder::FreeList,
            (_, owner) => owner.map_or(Holder::Table, Holder::Entry),
        };
        visit(holder, field.range(), false, Cause::Gap);
    }
    losses
}

/// A problem for each file and structure of `scan` that touches `options.unknown`.
pub(crate) fn problems(
    file_system: &dyn FileSystem,
    scan: &dyn Scan,
    bytes: &[u8],
    options: &ScanOptions,
) -> Problems {
    let mut problems = Problems::new(options.limits.findings_per_rule);
    if options.unknown.is_empty() {
        return problems;
    }
    for (holder, loss) in losses(scan, bytes, options) {
        let is_harmless = matches!(holder, Holder::FreeList | Holder::Reserved);
        let is_assumed = is_harmless || loss.cause == Cause::Gap;
        let rule = if is_assumed { DumpRule::AssumedBytes } else { DumpRule::UnknownBytes };
        let entry = if let Holder::Entry(id) = holder { Some(id) } else { None };
        let message = std::fmt::from_fn(|f| f.write_str(&describe(scan, holder, &loss)));
        problems.add(rule.in_format(file_system), loss.first.clone(), entry, message);
    }
    problems
}

fn describe(scan: &dyn Scan, holder: Holder, loss: &Loss) -> String {
    let Loss { cause, contents, .. } = *loss;
    let whole = match holder {
        Holder::Header => "the header".to_owned(),
        Holder::Table => "the table of files".to_owned(),
        Holder::FreeList => "the free list".to_owned(),
        Holder::Reserved => "the reserved sectors".to_owned(),
        Holder::Entry(id) if scan.catalog()[id].kind == Kind::Directory => {
            format!("the directory {}", scan.catalog().path(id))
        }
        Holder::Entry(id) if contents == 0 => format!("the record of {}", scan.catalog().path(id)),
        Holder::Entry(id) => scan.catalog().path(id).to_string(),
    };
    match contents {
        _ if !cause.leaves_filler() => format!("{whole} may be wrong: {cause}"),
        0 => format!("a part of {whole} is unknown: {cause}"),
        1 => format!("1 byte of {whole} is unknown: {cause}"),
        _ => format!("{} of {whole} are unknown: {cause}", Count(contents as u64, "byte")),
    }
}

/// A problem with the path of its entry, which outlives the scan.
type Named = (Problem, Option<TreePath>);

fn named(
    file_system: &dyn FileSystem,
    scan: &dyn Scan,
    bytes: &[u8],
    policy: &Policy,
) -> Vec<Named> {
    let mut path_bytes = 0;
    let name = |problem: &Problem| {
        let entry = problem.entry.filter(|_| path_bytes <= MAX_PATH_BYTES);
        let path = entry.map(|id| scan.catalog().path(id));
        path_bytes += path.as_ref().map_or(0, |path| path.as_bytes().len());
        (problem.clone(), path)
    };
    problems(file_system, scan, bytes, &policy.scan).iter().map(name).collect()
}

/// `report`, which is about `scan`, with the findings on unknown bytes.
pub(crate) fn amend(
    mut report: Report,
    file_system: &dyn FileSystem,
    scan: &dyn Scan,
    bytes: &[u8],
    policy: &Policy,
) -> Report {
    report.add_unknown(named(file_system, scan, bytes, policy), policy);
    report
}

/// Runs `repair` and amends its report. A repair can bring to light a file with unknown bytes, and
/// it can also move or cut one, so the image counts both as it was and as it is left.
pub(crate) fn around_repair<'w>(
    file_system: &dyn FileSystem,
    image: &mut Workspace<'w>,
    policy: &Policy,
    repair: impl FnOnce(&mut Workspace<'w>) -> Result<(Box<dyn Scan>, Report), Unreadable>,
) -> Result<(Box<dyn Scan>, Report), Unreadable> {
    if policy.scan.unknown.is_empty() {
        return repair(image);
    }
    let mut before = named(file_system, &*file_system.scan(image, &policy.scan)?, image, policy);
    let (left, mut report) = repair(image)?;
    let mut all = named(file_system, &*left, image, policy);
    let paths: BTreeSet<_> = all.iter().filter_map(|(_, path)| path.as_ref()).collect();
    let places: BTreeSet<_> = all.iter().map(|(problem, _)| problem.key()).collect();
    before.retain(|(problem, path)| match path {
        Some(path) => !paths.contains(path),
        None => !places.contains(&problem.key()),
    });
    all.append(&mut before);
    report.add_unknown(all, policy);
    Ok((left, report))
}

impl Report {
    fn add_unknown(&mut self, problems: Vec<Named>, policy: &Policy) {
        if problems.is_empty() {
            return;
        }
        let mut told: BTreeMap<&str, usize> = BTreeMap::new();
        for (Problem { rule, range, message, .. }, path) in problems {
            self.count(rule, false, policy);
            self.may_differ.extend(path.clone());
            let told = told.entry(rule.name).or_default();
            if !message.is_empty() && *told < policy.scan.limits.findings_per_rule {
                *told += 1;
                let mut finding = Finding::new(rule, policy.severity(rule), range, path, &message);
                let obstacle = "only a better dump can supply these bytes";
                finding.obstacle = policy.counts(rule).then(|| obstacle.to_owned());
                self.findings.push(finding);
            } else if let Some((_, count)) = self.omitted.iter_mut().find(|it| it.0 == rule) {
                *count += 1;
            } else {
                self.omitted.push((rule, 1));
            }
        }
        self.may_differ.sort_unstable();
        self.may_differ.dedup();
        self.findings.order_by_key(|finding| Reverse(finding.severity));
    }

    /// Adds the finding that the wrapper has this `damage`, which a copy is without. If it `is_mended`,
    /// so is the file after a repair in place.
    pub(crate) fn add_damaged_wrapper(
        &mut self,
        file_system: &dyn FileSystem,
        policy: &Policy,
        damage: &str,
        is_mended: bool,
        applied: bool,
    ) {
        let rule = DumpRule::DamagedWrapper.in_format(file_system);
        let mut finding = Finding::new(rule, policy.severity(rule), 0..0, None, damage);
        let action = match is_mended {
            true => "put back what was flipped".to_owned(),
            false => "write what it holds to a new file, with -o".to_owned(),
        };
        // What the wrapper has lost has findings of its own.
        let grade = if policy.scan.unknown.is_empty() { Grade::Exact } else { Grade::Lossy };
        finding.repair = Some(Repair { action, grade, applied });
        let cure = if self.errors_left == 0 { Some(Grade::Exact) } else { self.cure };
        self.count(rule, applied, policy);
        self.cure = if is_mended { cure } else { self.cure };
        self.findings.insert(0, finding);
        self.findings.order_by_key(|finding| Reverse(finding.severity));
    }

    fn count(&mut self, rule: &'static Rule, is_repaired: bool, policy: &Policy) {
        if policy.counts(rule) {
            self.errors_found += 1;
            self.errors_left += usize::from(!is_repaired);
            self.cure = self.cure.filter(|_| is_repaired);
        }
    }

    /// Whether a file or a structure has unknown bytes, even if that counts as no error.
    pub(crate) fn is_incomplete(&self) -> bool {
        let rules = self.findings.iter().map(|finding| finding.rule);
        let mut rules = rules.chain(self.omitted.iter().map(|&(rule, _)| rule));
        rules.any(|rule| DumpRule::of(rule).is_some_and(|it| it != DumpRule::DamagedWrapper))
    }
}

#[cfg(test)]
mod tests;
