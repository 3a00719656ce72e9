//! Judges one salvage against what could be recovered at best.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use super::damage::{Calamity, Casualty};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Tree, TreePath};
use crate::dev::promises::{Undamaged, is_listed};
use crate::volume::check::Policy;
use crate::volume::fs::{FileSystem, Grade};
use crate::volume::repair;

/// How many of some things came out one way.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Share {
    pub part: u64,
    pub whole: u64,
}

impl Share {
    pub fn note(&mut self, is_part: bool) {
        *self += Self { part: is_part.into(), whole: 1 };
    }

    pub fn percent(self) -> f64 {
        100.0 * self.part as f64 / self.whole as f64
    }

    /// As the cell of a table, which is empty if there was nothing to count.
    pub fn cell(self) -> String {
        if self.whole == 0 { " |".into() } else { format!(" {:.1}% |", self.percent()) }
    }
}

impl AddAssign for Share {
    fn add_assign(&mut self, other: Self) {
        *self = Self { part: self.part + other.part, whole: self.whole + other.whole };
    }
}

#[derive(Debug, Default)]
pub(super) struct Recoveries {
    /// Of the files whose bytes are all still there, those that came back under any path.
    pub back: Share,
    /// Of the same, on images in which a check finds errors: those that are wrong and not listed.
    pub unlisted: Share,
    /// Of the files that lost bytes of their own, those that are wrong and not listed.
    pub hit_and_unlisted: Share,
    /// Of the repairs of each grade that name a file, those that gave back its bytes.
    pub repairs: BTreeMap<Grade, Share>,
    /// Of the plans with each weakest grade, those that gave back the whole tree.
    pub plans: BTreeMap<Grade, Share>,
    pub broken: Vec<String>,
}

impl Recoveries {
    pub fn merged(mut self, other: Self) -> Self {
        self.back += other.back;
        self.unlisted += other.unlisted;
        self.hit_and_unlisted += other.hit_and_unlisted;
        other
            .repairs
            .into_iter()
            .for_each(|(grade, share)| *self.repairs.entry(grade).or_default() += share);
        other
            .plans
            .into_iter()
            .for_each(|(grade, share)| *self.plans.entry(grade).or_default() += share);
        self.broken.extend(other.broken);
        self
    }

    pub fn add(
        &mut self,
        file_system: &dyn FileSystem,
        original: &Undamaged<'_>,
        damage: Calamity,
        case: &Casualty,
        name: &str,
    ) {
        if let Err(promise) = original.repair(&case.image, &Policy::default()) {
            self.broken.push(format!("{name}: {promise}"));
        }
        let mut scratch = case.image.clone();
        let mut image = Workspace::new(&mut scratch);
        let recovered =
            repair::recover(file_system, &mut image, &Policy::default(), damage.wanted()).ok();
        let tree = recovered
            .as_ref()
            .and_then(|it| it.tree(&image, &Limits::default()).ok())
            .unwrap_or_default();
        let report = recovered.map(|it| it.report);
        let is_listed = |path: &TreePath| report.as_ref().is_some_and(|it| is_listed(it, path));
        let data = |tree: &'_ Tree, path: &TreePath| tree.get(path).map(|node| node.data.clone());
        let is_right = |path: &TreePath| data(&tree, path) == data(&original.tree, path);
        let is_seen = report.as_ref().is_some_and(|it| it.errors_found > 0);

        let catalog = original.scan.catalog();
        let mut is_whole_tree = true;
        for id in catalog.ids().filter(|&id| catalog[id].kind == Kind::File) {
            let path = catalog.path(id);
            if case.in_flux.as_ref() == Some(&path)
                || case.only.as_ref().is_some_and(|only| !only.contains(&path))
            {
                continue;
            }
            is_whole_tree &= is_right(&path);
            let is_misleading = tree.get(&path).is_some() && !is_right(&path) && !is_listed(&path);
            let mut extents = original.scan.extents(original.bytes, id).into_iter();
            if !extents.all(|extent| case.image.get(extent.clone()) == original.bytes.get(extent)) {
                self.hit_and_unlisted.note(is_misleading);
                continue;
            }
            let wanted = data(&original.tree, &path).unwrap_or_default();
            self.back.note(tree.iter().any(|(_, node)| node.data == wanted));
            if is_seen {
                self.unlisted.note(is_misleading);
            }
        }
        let Some(report) = report else { return };
        for finding in &report.findings {
            let file = finding.path.as_ref().filter(|&path| {
                case.in_flux.as_ref() != Some(path)
                    && original.tree.get(path).is_some_and(|it| it.kind == Kind::File)
            });
            if let Some((repair, path)) = finding.repair.as_ref().zip(file) {
                self.repairs.entry(repair.grade).or_default().note(is_right(path));
            }
        }
        report
            .cure
            .into_iter()
            .for_each(|grade| self.plans.entry(grade).or_default().note(is_whole_tree));
    }
}
