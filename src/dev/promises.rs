//! The promises of a repair, as checks on an image whose undamaged form is known.

use std::ops::Range;

use crate::base::limits::Limits;
use crate::base::patch::{Patch, Workspace};
use crate::base::tree::{Kind, Tree, TreePath};
use crate::testing::model;
use crate::volume::check::{self, Policy, Report};
use crate::volume::format;
use crate::volume::fs::{
    Area, EntryId, FieldKind, FileSystem, Grade, Map, RegionKind, Rule, Scan, ScanOptions, Severity,
};
use crate::volume::repair;

/// An image without errors, read once for any number of trials.
pub(crate) struct Original<'a> {
    file_system: &'a dyn FileSystem,
    pub bytes: &'a [u8],
    pub scan: Box<dyn Scan>,
    pub map: Map,
    pub tree: Tree,
}

/// What `fsck -y` made of a damaged image.
pub(crate) struct Outcome {
    pub report: Report,
    pub image: Vec<u8>,
    pub tree: Tree,
    /// Files that the damage did not touch, and that lost their path or bytes all the same. The
    /// promises allow that only where the report lists them.
    pub bystanders: usize,
}

pub(super) fn ensure(holds: bool, broken: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(broken()) }
}

fn run(file_system: &dyn FileSystem, image: &[u8], policy: &Policy) -> Option<(Report, Patch)> {
    let mut scratch = image.to_vec();
    let mut workspace = Workspace::new(&mut scratch);
    let report = repair::repair(file_system, &mut workspace, policy).ok()?;
    Some((report, workspace.patch()))
}

/// Repairs `damaged`, and checks the promises that do not depend on what it was before.
pub(super) fn repair_unknown(
    file_system: &dyn FileSystem,
    damaged: &[u8],
    policy: &Policy,
) -> Result<Option<(Outcome, Patch)>, String> {
    let policy = Policy { apply: Some(Grade::Lossy), ..policy.clone() };
    let Some((report, patch)) = run(file_system, damaged, &policy) else { return Ok(None) };
    let mut image = damaged.to_vec();
    patch.apply(&mut image);
    ensure(report.errors_found > 0 || patch.is_empty(), || {
        "an image without errors was written to".into()
    })?;
    ensure(image.len() as u64 <= policy.grow_to.max(damaged.len() as u64), || {
        "the image grew".into()
    })?;
    one_run_is_enough(file_system, &report, &image, &policy)?;

    let scan = file_system
        .scan(&image, &policy.scan)
        .map_err(|error| format!("the repaired image: {error}"))?;
    let tree =
        format::read_tree(&*scan, &image, &Limits::default()).map_err(|error| error.to_string())?;
    Ok(Some((Outcome { report, image, tree, bystanders: 0 }, patch)))
}

fn one_run_is_enough(
    file_system: &dyn FileSystem,
    report: &Report,
    image: &[u8],
    policy: &Policy,
) -> Result<(), String> {
    let second = check::check(file_system, image, policy)
        .map_err(|error| format!("the second check: {error}"))?;
    // Errors that are left may show only in the dialect that was repaired.
    let shows_when_pinned = || {
        let scan = file_system.scan(image, &ScanOptions::silent(&report.dialect));
        let is_grave = |&(rule, _): &(&Rule, usize)| {
            rule.severity >= if policy.strict { Severity::Warning } else { Severity::Error }
        };
        report.errors_left > 0 && scan.is_ok_and(|it| it.problems().by_rule().iter().any(is_grave))
    };
    ensure((second.errors_left == 0) == (report.errors_left == 0) || shows_when_pinned(), || {
        format!(
            "{} errors were said to be left, but the second check finds {:?}",
            report.errors_left, second.findings
        )
    })?;
    if report.errors_left > 0 {
        let explained = report.findings.iter().any(|finding| finding.obstacle.is_some())
            || !report.omitted.is_empty();
        return ensure(explained, || {
            format!("errors are left without a reason: {:?}", report.findings)
        });
    }
    let unrepaired = report.findings.iter().find(|finding| {
        finding.severity == Severity::Error
            && !finding.repair.as_ref().is_some_and(|repair| repair.applied)
    });
    ensure(unrepaired.is_none() || !report.omitted.is_empty(), || {
        format!("an error is gone without a repair: {unrepaired:?}")
    })?;
    match model::by_name(file_system.name()).map(|model| model.decode(image, &policy.scan.pins)) {
        Some(Err(flaw)) if flaw.basis != model::Basis::TooLarge => {
            Err(format!("the model rejects the repaired image: {flaw}"))
        }
        _ => Ok(()),
    }
}

impl<'a> Original<'a> {
    pub fn new(file_system: &'a dyn FileSystem, bytes: &'a [u8]) -> Result<Self, String> {
        let scan = file_system
            .scan(bytes, &ScanOptions::default())
            .map_err(|error| format!("the original: {error}"))?;
        ensure(!scan.problems().has_errors(), || "the original has errors".into())?;
        let tree = format::read_tree(&*scan, bytes, &Limits::default())
            .map_err(|error| error.to_string())?;
        Ok(Self { file_system, bytes, map: scan.map(bytes), scan, tree })
    }

    /// Repairs `damaged`, and says which promise that breaks, if any. `None` is an image that could
    /// not be read, and so was not written to.
    pub fn repair(&self, damaged: &[u8], policy: &Policy) -> Result<Option<Outcome>, String> {
        let Some((mut outcome, patch)) = repair_unknown(self.file_system, damaged, policy)? else {
            return Ok(None);
        };
        let damage = changed_ranges(self.bytes, damaged);
        // With the header wrong and more besides, nothing says what the rest of the image was.
        let header = |range: &Range<usize>| {
            self.map
                .regions
                .iter()
                .any(|region| region.kind == RegionKind::Header && meet(&region.range, range))
        };
        if !patch.is_empty() && (self.is_one_field(&damage) || !damage.iter().any(header)) {
            self.bounds_are_kept(&patch, policy)?;
            outcome.bystanders = self.bystanders(&damage, &outcome)?;
        }
        Ok(Some(outcome))
    }

    /// Whether a check without repairs shows the same plan, and `-p` makes only exact repairs. After
    /// one fault, `-p` must not change what `-y` then makes of it; after several, the order of the
    /// guesses may.
    pub fn gentler_runs_agree(&self, damaged: &[u8], outcome: &Outcome) -> Result<(), String> {
        let plan = |report: &Report| {
            report
                .findings
                .iter()
                .map(|finding| finding.repair.clone().map(|repair| (repair.action, repair.grade)))
                .collect::<Vec<_>>()
        };
        let with = |apply| {
            run(self.file_system, damaged, &Policy { apply, ..Policy::default() })
                .ok_or("a gentler run cannot read the image")
        };
        let (checked, untouched) = with(None)?;
        ensure(untouched.is_empty(), || "a check wrote to the image".into())?;
        ensure(plan(&checked) == plan(&outcome.report), || "a check shows another plan".into())?;

        let (preened, patch) = with(Some(Grade::Exact))?;
        let mut applied = preened
            .findings
            .iter()
            .filter_map(|finding| finding.repair.as_ref())
            .filter(|repair| repair.applied);
        ensure(applied.all(|repair| repair.grade == Grade::Exact), || {
            "-p made a repair that is not exact".into()
        })?;
        if !self.is_one_field(&changed_ranges(self.bytes, damaged)) {
            return Ok(());
        }
        let mut image = damaged.to_vec();
        patch.apply(&mut image);
        let finished = self.repair(&image, &Policy::default())?;
        ensure(finished.is_some_and(|finished| finished.tree == outcome.tree), || {
            "-p and then -y gives another tree than -y".into()
        })
    }

    fn is_one_field(&self, damage: &[Range<usize>]) -> bool {
        let holds_all = |range: Range<usize>| {
            damage.iter().all(|hit| range.start <= hit.start && hit.end <= range.end)
        };
        self.map.fields.iter().any(|field| holds_all(field.range()))
    }

    /// Sector 1 of NiceFS, and whatever follows a file system that states its size.
    fn bounds_are_kept(&self, patch: &Patch, policy: &Policy) -> Result<(), String> {
        let probe = self
            .file_system
            .probe(self.bytes, &self.scan.dialect())
            .filter(|probe| probe.intact && !probe.open_ended && policy.grow_to == 0);
        let boot_sector = self
            .map
            .regions
            .iter()
            .filter(|region| region.kind == RegionKind::Reserved && region.range.start == 0);
        let mut forbidden = boot_sector
            .map(|region| region.range.clone())
            .chain(probe.map(|probe| probe.len as usize..usize::MAX));
        let hit =
            forbidden.find(|range| patch.writes.iter().any(|write| meet(&write.range(), range)));
        ensure(hit.is_none(), || {
            format!("the repair wrote to bytes {hit:?}, which are not the file system's")
        })
    }

    /// The entries whose own fields or contents were damaged.
    fn victims(&self, damage: &[Range<usize>]) -> Vec<EntryId> {
        let catalog = self.scan.catalog();
        let mut victims = Vec::new();
        for hit in damage {
            let mut explained = false;
            for field in self.map.fields.iter().filter(|field| meet(&field.range(), hit)) {
                explained |= field.offset <= hit.start && hit.end <= field.range().end;
                // The length of a name also says where the following entries are.
                let shifts_others =
                    field.kind == FieldKind::Size && field.area == Area::Table && field.width == 1;
                victims.extend(
                    field.owner.map(|id| if shifts_others { catalog[id].parent } else { id }),
                );
            }
            let regions =
                self.map.regions.iter().filter(|region| !explained && meet(&region.range, hit));
            victims.extend(regions.filter_map(|region| region.owner));
        }
        victims
    }

    fn bystanders(&self, damage: &[Range<usize>], outcome: &Outcome) -> Result<usize, String> {
        let catalog = self.scan.catalog();
        let victims = self.victims(damage);
        let untouched = catalog.ids().filter(|&id| {
            catalog[id].kind != Kind::Directory
                && !victims.iter().any(|&victim| catalog.is_inside(id, victim))
        });
        let data = |tree: &'_ Tree, path: &TreePath| tree.get(path).map(|node| node.data.clone());
        let changed: Vec<TreePath> = untouched
            .map(|id| catalog.path(id))
            .filter(|path| data(&outcome.tree, path) != data(&self.tree, path))
            .collect();
        // An image that is left with errors has made no claim to be whole.
        let unlisted = changed
            .iter()
            .find(|path| !outcome.lists(path))
            .filter(|_| outcome.report.errors_left == 0);
        ensure(unlisted.is_none(), || {
            format!(
                "{unlisted:?} was not damaged, but has changed and is not listed: {:?}",
                outcome.report.findings
            )
        })?;
        Ok(if outcome.report.errors_left == 0 { changed.len() } else { 0 })
    }
}

impl Outcome {
    /// Whether the report says that `path`, or a directory above it, may differ.
    pub fn lists(&self, path: &TreePath) -> bool {
        std::iter::successors(Some(path.clone()), TreePath::parent)
            .any(|path| self.report.may_differ.contains(&path))
    }
}

fn meet(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start < b.end && b.start < a.end
}

/// The runs of bytes that differ, or that `damaged` has lost at its end.
fn changed_ranges(original: &[u8], damaged: &[u8]) -> Vec<Range<usize>> {
    const PIECE: usize = 256;
    let mut ranges: Vec<Range<usize>> = Vec::new();
    let pieces = (0..original.len()).step_by(PIECE).map(|at| at..original.len().min(at + PIECE));
    let changed = pieces.filter(|piece| damaged.get(piece.clone()) != original.get(piece.clone()));
    for offset in changed.flatten().filter(|&offset| damaged.get(offset) != original.get(offset)) {
        match ranges.last_mut() {
            Some(last) if last.end == offset => last.end += 1,
            _ => ranges.push(offset..offset + 1),
        }
    }
    ranges
}
