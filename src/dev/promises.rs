//! The promises of a repair, as checks on an image whose undamaged form is known.

use std::ops::Range;

use self::BrokenPromise::*;
use crate::base::limits::Limits;
use crate::base::patch::{Patch, Workspace};
use crate::base::tree::{Kind, Tree, TreePath};
use crate::testing::model;
use crate::volume::check::{self, Finding, Policy, Report};
use crate::volume::format;
use crate::volume::fs::{
    Area, EntryId, FieldKind, FileSystem, Grade, Map, RegionKind, Rule, Scan, ScanOptions,
    Severity, Unreadable,
};
use crate::volume::repair;

/// An image without errors, read once for any number of trials.
pub(crate) struct Undamaged<'a> {
    file_system: &'a dyn FileSystem,
    pub bytes: &'a [u8],
    pub scan: Box<dyn Scan>,
    pub map: Map,
    pub tree: Tree,
}

/// What `fsck -y` made of a damaged image.
pub(crate) struct RepairedImage {
    pub report: Report,
    pub image: Vec<u8>,
    pub tree: Tree,
    /// Files that the damage did not touch, and that lost their path or bytes all the same. The
    /// promises allow that only where the report lists them.
    pub bystanders: usize,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BrokenPromise {
    #[error("{0}")]
    CannotRead(#[from] Unreadable),
    #[error("the original has errors")]
    UnsoundOriginal,
    #[error("an image without errors, or one that was only checked, was written to")]
    NeedlessWrite,
    #[error("the image grew")]
    Grew,
    #[error("{0} errors were said to be left, but the second check finds {1:?}")]
    SecondCheck(usize, Vec<Finding>),
    #[error("errors are left without a reason: {0:?}")]
    NoReason(Vec<Finding>),
    #[error("an error is gone without a repair: {0:?}")]
    NoRepair(Box<Finding>),
    #[error("the model rejects the repaired image: {0}")]
    Rejected(model::Flaw),
    #[error("the repair wrote to bytes {0:?}, which are not the file system's")]
    Trespass(Range<usize>),
    #[error("{0} was not damaged, but has changed and is not listed: {1:?}")]
    Bystander(TreePath, Vec<Finding>),
    #[error("a check shows another plan")]
    OtherPlan,
    #[error("-p made a repair that is not exact")]
    InexactPreen,
    #[error("-p and then -y gives another tree than -y")]
    PreenMatters,
    #[error("undo does not restore the bytes")]
    Irreversible,
    #[error("a salvage has files in {0}, which is no directory")]
    NoDirectory(TreePath),
    #[error("a salvage of a sound image changes {0}")]
    SalvageHarms(TreePath),
}

/// Success, or the promise that was broken.
pub(crate) type Kept<T = ()> = Result<T, BrokenPromise>;

impl BrokenPromise {
    pub fn unless(self, is_kept: bool) -> Kept {
        if is_kept { Ok(()) } else { Err(self) }
    }
}

fn run(file_system: &dyn FileSystem, image: &[u8], policy: &Policy) -> Kept<(Report, Patch)> {
    let mut scratch = image.to_vec();
    let mut workspace = Workspace::new(&mut scratch);
    let report = repair::repair(file_system, &mut workspace, policy)?;
    Ok((report, workspace.patch()))
}

/// Repairs `damaged`, and checks the promises that do not depend on what it was before.
pub(super) fn repair_unknown(
    file_system: &dyn FileSystem,
    damaged: &[u8],
    policy: &Policy,
) -> Kept<Option<(RepairedImage, Patch)>> {
    let policy = Policy { apply: Some(Grade::Lossy), ..policy.clone() };
    let Ok((report, patch)) = run(file_system, damaged, &policy) else { return Ok(None) };
    let mut image = damaged.to_vec();
    patch.apply(&mut image);
    NeedlessWrite.unless(report.errors_found > 0 || patch.is_empty())?;
    Grew.unless(image.len() as u64 <= policy.grow_to.max(damaged.len() as u64))?;
    one_run_is_enough(file_system, &report, &image, &policy)?;

    let scan = file_system.scan(&image, &policy.scan)?;
    let tree = format::read_tree(&*scan, &image, &Limits::default())?;
    Ok(Some((RepairedImage { report, image, tree, bystanders: 0 }, patch)))
}

fn one_run_is_enough(
    file_system: &dyn FileSystem,
    report: &Report,
    image: &[u8],
    policy: &Policy,
) -> Kept {
    let second = check::check(file_system, image, policy)?;
    // Errors that are left may show only in the dialect that was repaired.
    let shows_when_pinned = || {
        let scan = file_system.scan(image, &ScanOptions::silent(&report.dialect));
        let is_grave = |&(rule, _): &(&Rule, usize)| {
            rule.severity >= if policy.strict { Severity::Warning } else { Severity::Error }
        };
        report.errors_left > 0 && scan.is_ok_and(|it| it.problems().by_rule().iter().any(is_grave))
    };
    if (second.errors_left == 0) != (report.errors_left == 0) && !shows_when_pinned() {
        return Err(SecondCheck(report.errors_left, second.findings));
    }
    if report.errors_left > 0 {
        let has_reason = report.findings.iter().any(|finding| finding.obstacle.is_some());
        let is_explained = has_reason || !report.omitted.is_empty();
        return if is_explained { Ok(()) } else { Err(NoReason(report.findings.clone())) };
    }
    let unrepaired = report.findings.iter().find(|finding| {
        finding.severity == Severity::Error
            && !finding.repair.as_ref().is_some_and(|repair| repair.applied)
    });
    if let Some(finding) = unrepaired.filter(|_| report.omitted.is_empty()) {
        return Err(NoRepair(finding.clone().into()));
    }
    match model::by_name(file_system.name()).map(|model| model.decode(image, &policy.scan.pins)) {
        Some(Err(flaw)) if flaw.basis != model::Basis::TooLarge => Err(Rejected(flaw)),
        _ => Ok(()),
    }
}

impl<'a> Undamaged<'a> {
    pub fn new(file_system: &'a dyn FileSystem, bytes: &'a [u8]) -> Kept<Self> {
        let scan = file_system.scan(bytes, &ScanOptions::default())?;
        UnsoundOriginal.unless(!scan.problems().has_errors())?;
        let tree = format::read_tree(&*scan, bytes, &Limits::default())?;
        Ok(Self { file_system, bytes, map: scan.map(bytes), scan, tree })
    }

    /// Repairs `damaged`, and says which promise that breaks, if any. `None` is an image that could
    /// not be read, and so was not written to.
    pub fn repair(&self, damaged: &[u8], policy: &Policy) -> Kept<Option<RepairedImage>> {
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
    pub fn gentler_runs_agree(&self, damaged: &[u8], outcome: &RepairedImage) -> Kept {
        let repairs =
            |report: &Report| Vec::from_iter(report.findings.iter().map(|it| it.repair.clone()));
        let plan = |report| {
            Vec::from_iter(repairs(report).into_iter().map(|it| it.map(|it| (it.action, it.grade))))
        };
        let with = |apply| run(self.file_system, damaged, &Policy { apply, ..Policy::default() });
        let (checked, untouched) = with(None)?;
        NeedlessWrite.unless(untouched.is_empty())?;
        OtherPlan.unless(plan(&checked) == plan(&outcome.report))?;

        let (preened, patch) = with(Some(Grade::Exact))?;
        let mut applied = repairs(&preened).into_iter().flatten().filter(|repair| repair.applied);
        InexactPreen.unless(applied.all(|repair| repair.grade == Grade::Exact))?;
        if !self.is_one_field(&changed_ranges(self.bytes, damaged)) {
            return Ok(());
        }
        let mut image = damaged.to_vec();
        patch.apply(&mut image);
        let finished = self.repair(&image, &Policy::default())?;
        PreenMatters.unless(finished.is_some_and(|finished| finished.tree == outcome.tree))
    }

    fn is_one_field(&self, damage: &[Range<usize>]) -> bool {
        let holds_all = |range: Range<usize>| {
            damage.iter().all(|hit| range.start <= hit.start && hit.end <= range.end)
        };
        self.map.fields.iter().any(|field| holds_all(field.range()))
    }

    /// Sector 1 of NiceFS, and whatever follows a file system that states its size.
    fn bounds_are_kept(&self, patch: &Patch, policy: &Policy) -> Kept {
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
        hit.map_or(Ok(()), |range| Err(Trespass(range)))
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

    fn bystanders(&self, damage: &[Range<usize>], outcome: &RepairedImage) -> Kept<usize> {
        let catalog = self.scan.catalog();
        let victims = self.victims(damage);
        let untouched = catalog.ids().filter(|&id| {
            catalog[id].kind != Kind::Directory
                && !victims.iter().any(|&victim| catalog.is_inside(id, victim))
        });
        let data =
            |path: &TreePath| [&outcome.tree, &self.tree].map(|it| it.get(path).map(|it| &it.data));
        let is_changed = |path: &TreePath| matches!(data(path), [now, before] if now != before);
        // An image that is left with errors has made no claim to be whole.
        let claimed = untouched.filter(|_| outcome.report.errors_left == 0);
        let changed: Vec<TreePath> =
            claimed.map(|id| catalog.path(id)).filter(is_changed).collect();
        match changed.iter().find(|path| !is_listed(&outcome.report, path)) {
            Some(path) => Err(Bystander(path.clone(), outcome.report.findings.clone())),
            None => Ok(changed.len()),
        }
    }
}

/// Whether `report` says that `path`, or a directory above it, may differ.
pub(super) fn is_listed(report: &Report, path: &TreePath) -> bool {
    let mut lineage = std::iter::successors(Some(path.clone()), TreePath::parent);
    lineage.any(|path| report.may_differ.contains(&path))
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
