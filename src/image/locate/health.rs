//! Weighs a possible file system by what a scan makes of it.

use std::collections::HashSet;

use super::Found;
use super::search::Finder;
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::volume::check::Policy;
use crate::volume::fs::{
    Catalog, EntryId, FileSystem, Grade, LOST_AND_FOUND, Scan, Severity, Unreadable,
};
use crate::volume::repair;

/// How many repairs one search may try out. Together they get the effort of one.
const MOST_REPAIRS: usize = 32;

/// How well some bytes read as a file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Health {
    pub has_entries: bool,
    /// Entries that have contents and nothing wrong with them. Chance produces none, though a line
    /// of text followed by zeros does read as an empty file.
    pub sound: usize,
    pub errors: usize,
    /// Whether the header is also found with every dialect key at its default.
    pub usual: bool,
}

impl Health {
    pub fn is_clean(self) -> bool {
        self.errors == 0
    }

    pub fn is_convincing(self) -> bool {
        self.is_clean() || self.sound > 0
    }

    /// Greater is better.
    pub fn rank(self) -> impl Ord {
        (self.is_clean(), self.sound, self.usual, std::cmp::Reverse(self.errors))
    }
}

impl Finder<'_> {
    /// `None` if the format finds nothing there.
    pub fn health(&self, found: &Found) -> Option<Health> {
        let usual = self.is_usual(found);
        match found.file_system.scan(self.bytes(&found.region), &self.options) {
            Ok(scan) => {
                let errors = scan.problems().count(Severity::Error);
                let sound = match sound_entries(&*scan) {
                    0 if errors > 0 && found.is_open_ended() => self.sound_once_repaired(found),
                    sound => sound,
                };
                Some(Health { has_entries: scan.catalog().len() > 1, sound, errors, usual })
            }
            Err(Unreadable::NotFound(_)) => None,
            Err(Unreadable::Undecided(_)) => {
                Some(Health { has_entries: false, sound: 0, errors: 1, usual })
            }
            // It is recognised, and whoever opens it learns why it cannot be read.
            Err(_) => Some(Health { has_entries: true, sound: 1, errors: 1, usual }),
        }
    }

    /// One bad pointer can hide every file, and leave nothing to tell the true start from a rival.
    pub fn sound_once_repaired(&self, found: &Found) -> usize {
        self.repairs.update(|count| count + 1);
        if self.repairs.get() > MOST_REPAIRS {
            return 0;
        }
        let mut policy = Policy {
            scan: self.options.clone(),
            apply: Some(Grade::Inferred),
            ..Policy::default()
        };
        policy.scan.limits.repair_effort /= MOST_REPAIRS as u64;
        let sound = self.device.on_copy(found.region.clone(), |repaired| {
            let report = repair::repair(found.file_system, repaired, &policy).ok();
            let report = report.filter(|report| report.errors_left == 0)?;
            let sound = sound_entries(&*found.file_system.scan(repaired, &self.options).ok()?);
            // With enough repairs any start gives files, so each repair but the first takes one off.
            Some((sound + 1).saturating_sub(report.errors_found.max(1)))
        });
        sound.ok().flatten().unwrap_or(0)
    }

    pub fn is_usual(&self, found: &Found) -> bool {
        let pins = defaults(found.file_system).overlaid(&self.options.pins);
        found.file_system.probe(self.bytes(&found.region), &pins).is_some()
    }

    /// Takes out of `others` each that is only a file in `outer`, and tells whether there was one.
    pub fn remove_files_of(&self, outer: &Found, others: &mut Vec<Found>) -> bool {
        let before = others.len();
        let bytes = self.bytes(&outer.region);
        let Ok(scan) = outer.file_system.scan(bytes, &self.options) else { return false };
        remove_files(&*scan, bytes, &[], outer, others);
        // The damage may be what hides the file.
        if scan.problems().has_errors() && !others.is_empty() {
            // Without room for a copy, the hidden files stay among the rivals.
            let _ = self.device.on_copy(outer.region.clone(), |repaired| {
                if let Ok((scan, report)) =
                    repair::salvage(outer.file_system, repaired, &self.options)
                {
                    remove_files(&*scan, repaired, &report.may_differ, outer, others);
                }
            });
        }
        others.len() < before
    }
}

fn sound_entries(scan: &dyn Scan) -> usize {
    let problems = scan.problems().iter().filter(|problem| problem.rule.severity > Severity::Note);
    let faulty: HashSet<EntryId> = problems.filter_map(|problem| problem.entry).collect();
    let catalog = scan.catalog();
    let is_sound =
        |&id: &EntryId| catalog[id].size > 0 && !faulty.contains(&id) && !is_loose(catalog, id);
    catalog.ids().filter(is_sound).count()
}

/// A repair keeps unowned bytes as loose files, which proves nothing about whose they are.
fn is_loose(catalog: &Catalog, id: EntryId) -> bool {
    catalog[id].depth == 2 && catalog.name(catalog[id].parent) == LOST_AND_FOUND
}

fn defaults(file_system: &dyn FileSystem) -> Dialect {
    let pairs = file_system.settings().iter().filter_map(|one| Some((one.key, one.default?)));
    pairs.fold(Dialect::new(), |dialect, (key, value)| dialect.with(key, value))
}

/// Removes each of `others` that starts in a file that is large enough to be it. Its own files,
/// which a search from the wrong start may come upon, are all smaller. A file that a repair has both
/// found and `changed` is too unsure to count.
fn remove_files(
    scan: &dyn Scan,
    bytes: &[u8],
    changed: &[TreePath],
    outer: &Found,
    others: &mut Vec<Found>,
) {
    let catalog = scan.catalog();
    let stated_len = |inner: &Found| (inner.stated_end() - inner.region.start) as u64;
    let shortest = others.iter().map(stated_len).min().unwrap_or(u64::MAX);
    let is_guess = |id: EntryId| {
        let path = catalog.path(id);
        is_loose(catalog, id)
            || path.names().next() == Some(LOST_AND_FOUND) && changed.binary_search(&path).is_ok()
    };
    for id in catalog.ids().filter(|&id| catalog[id].size >= shortest && !is_guess(id)) {
        let extents = scan.extents(bytes, id);
        others.retain(|inner| {
            let start = inner.region.start.wrapping_sub(outer.region.start);
            catalog[id].size < stated_len(inner) || !extents.iter().any(|at| at.contains(&start))
        });
    }
}
