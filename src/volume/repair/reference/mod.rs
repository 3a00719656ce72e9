//! What a repair takes from a reference: evidence for its plan, names, and lost bytes.
//!
//! What survives on the image always wins. So the plan is first made without the reference, and the one
//! with it stands only if it leaves every file alone that the first is sure of, and every size that
//! the first has kept.

pub(super) mod holes;
pub(super) mod homes;
pub(super) mod outline;

use foldhash::HashSet;
use xxhash_rust::xxh3::Xxh3;

use super::plan::{PlannedChange, RepairPlanner};
use crate::base::patch::{Mark, Workspace};
use crate::base::tree::{Kind, Operation};
use crate::volume::check::{Borrowed, Policy};
use crate::volume::contents::Judge;
use crate::volume::fs::budgets::SEARCHED_BYTES;
use crate::volume::fs::{EntryId, FallbackStep, FileSystem, Grade, Scan, Touched, Unreadable};

const NOT_MOVED: &str = "the reference has names for files that cannot be moved in this image; \
    `fsvet extract --reference` takes them out under those";

/// The plan for `image`.
pub(super) fn planned<'a, 'w>(
    file_system: &'a dyn FileSystem,
    image: &'a mut Workspace<'w>,
    policy: &'a Policy,
    reading_only: bool,
) -> Result<RepairPlanner<'a, 'w>, Unreadable> {
    let start = image.mark();
    let new = |image: &'a mut Workspace<'w>| {
        image.roll_back(start);
        let mut planner = RepairPlanner::new(file_system, image, policy, reading_only)?;
        planner.fill_holes(true);
        Ok::<_, Unreadable>(planner)
    };
    let planner = new(image)?;
    let Some(reference) = policy.reference.as_deref() else { return planner.planned() };
    let nameless_before = homes::stray_paths(planner.scan.catalog());
    let stored = planner.fingerprints().unwrap_or_default();
    let mut planner = planner.planned()?;
    if let Some(plain) = planner.fingerprints().filter(|_| !planner.changes.is_empty()) {
        let (as_stored, is_guess) =
            (contents(&stored), |id| planner.report.doubts(&planner.scan.catalog().path(id)));
        let sure = plain.iter().filter(|it| as_stored.contains(&it.contents) || !is_guess(it.id));
        let sure = HashSet::from_iter(sure.map(|it| it.contents));
        planner = new(planner.image)?;
        planner.consulted = policy.reference.clone();
        planner = planner.planned()?;
        let left = planner.fingerprints().unwrap_or_default();
        let stored_sizes = sizes(&stored);
        if sure.is_subset(&contents(&left))
            && (&stored_sizes & &sizes(&plain)).is_subset(&sizes(&left))
        {
            // A size that the reference has suggested may be that of an older version.
            let plain = contents(&plain);
            let resized = left
                .iter()
                .filter(|it| !plain.contains(&it.contents) && !stored_sizes.contains(&it.size));
            let paths = Vec::from_iter(resized.map(|it| planner.scan.catalog().path(it.id)));
            planner.report.touch(&*planner.scan, paths.into_iter().map(Touched::Mistakable));
        } else {
            planner = new(planner.image)?.planned()?;
        }
    }
    // A salvage does the rest on all that it takes out, and not only on what has an entry.
    if !reading_only && (planner.is_damaged || !policy.scan.unknown.is_empty()) {
        let is_new = |path: &_| planner.report.doubts(path) && !nameless_before.contains(path);
        let homes = homes::find(reference, &&*planner.scan, planner.image, &is_new, file_system);
        planner.move_home(homes);
        planner.fill_holes(false);
    }
    Ok(planner)
}

/// Tells a file again in another plan: hashes of its name with its size, and with its contents.
struct Fingerprint {
    id: EntryId,
    size: u128,
    contents: u128,
}

fn contents(files: &[Fingerprint]) -> HashSet<u128> {
    files.iter().map(|it| it.contents).collect()
}

fn sizes(files: &[Fingerprint]) -> HashSet<u128> {
    files.iter().map(|it| it.size).collect()
}

impl RepairPlanner<'_, '_> {
    /// Those of all files. None if they overlap too much to read.
    fn fingerprints(&self) -> Option<Vec<Fingerprint>> {
        let (catalog, mut room) = (self.scan.catalog(), 4 * self.image.len() + SEARCHED_BYTES);
        let fingerprint = |id: EntryId| {
            let mut hash = Xxh3::new();
            hash.update(catalog.name(id));
            let size = hash.digest128() ^ u128::from(catalog[id].size);
            for extent in self.scan.extents(self.image, id) {
                room = room.checked_sub(extent.len())?;
                hash.update(&self.image[extent]);
            }
            Some(Fingerprint { id, size, contents: hash.digest128() })
        };
        catalog.ids().filter(|&id| catalog[id].kind == Kind::File).map(fingerprint).collect()
    }

    /// A checksum in an entry decides about a filling, so such files come before any repair of it.
    fn fill_holes(&mut self, with_checksums: bool) {
        let Some(reference) = self.policy.reference.as_deref() else { return };
        if with_checksums && !self.is_damaged {
            return;
        }
        let (unknown, written) = (&self.options.unknown, &self.image.patch());
        let judge =
            Judge { holdings: &&*self.scan, bytes: self.image, unknown, written, meter: None };
        let fillings = holes::fillings(reference, judge, with_checksums);
        // Each checksum needs a scan of its own.
        for batch in fillings.chunks(if with_checksums { 1 } else { usize::MAX }) {
            let (before, id) = (self.image.mark(), batch[0].entry);
            batch.iter().for_each(|it| it.write(self.image));
            let fits = |after: &dyn Scan| after.checksum_of(id).is_some_and(|(_, fits)| fits);
            let Some(after) = self.rescan().ok().filter(|it| !with_checksums || fits(&**it)) else {
                self.image.roll_back(before);
                continue;
            };
            let action = "fill its lost bytes from the reference";
            let own =
                self.scan.problems().errors().filter(|it| with_checksums && it.entry == Some(id));
            let steps = own.map(|it| FallbackStep {
                problem: it.key(),
                action: action.to_owned(),
                grade: Grade::Inferred,
            });
            let steps = steps.collect();
            self.borrowed.extend(batch.iter().flat_map(|it| it.borrowed.iter().cloned()));
            self.take_step(before, steps, after);
        }
    }

    fn move_home(&mut self, homes: homes::Homes) {
        let (before, mut moved, mut removed) = (self.image.mark(), HashSet::default(), Vec::new());
        if !self.scan.problems().has_errors() {
            let mut editor = self.scan.editor();
            for operation in &homes.outline.operations {
                match (editor.apply(self.image, operation), operation) {
                    (Ok(()), Operation::Move { to, .. }) => drop(moved.insert(to)),
                    (Ok(()), Operation::Remove { path }) => removed.push(path),
                    _ => {}
                }
            }
        }
        let (done, left): (Vec<Borrowed>, _) =
            homes.borrowed.into_iter().partition(|it| moved.contains(&it.path));
        let after = self.rescan().ok().filter(|it| !done.is_empty() && !it.problems().has_errors());
        if !left.is_empty() {
            self.report.remark(NOT_MOVED.into());
        }
        let Some(after) = after else { return self.image.roll_back(before) };
        removed.into_iter().for_each(|path| self.report.forget(path));
        self.borrowed.extend(done);
        self.take_step(before, Vec::new(), after);
    }

    fn take_step(&mut self, before: Mark, steps: Vec<FallbackStep>, after: Box<dyn Scan>) {
        let repairs = self.report.mended(&*self.scan, &*after, steps);
        let change = PlannedChange { before, grade: Grade::Inferred, repairs, writes: Vec::new() };
        self.advance([change], after);
    }
}
