//! All that a salvage takes out: the repaired tree, and under /lost+found what lies outside it.

use std::ops::Range;

use foldhash::HashSet;

use super::reference::{holes, homes};
use super::{examples, salvage_with};
use crate::base::limits::Limits;
use crate::base::order::Order;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Tree, TreePath};
use crate::volume::check::{Policy, Report, Verdicts};
use crate::volume::contents::{ContentModel, Holdings, Judge, Look, Reference, types};
use crate::volume::fs::bytes::joined;
use crate::volume::fs::names::Namer;
use crate::volume::fs::weights::ENOUGH_BYTES;
use crate::volume::fs::{
    Catalog, Clues, Effort, EntryId, FileSystem, LOST_AND_FOUND, LooseFile, Scan, Unreadable,
    Wanted,
};

pub(crate) struct Recovered {
    /// Of the repaired image; `None` if too little is left of the file system to scan.
    pub scan: Option<Box<dyn Scan>>,
    pub report: Report,
    loose: Vec<LooseFile>,
    /// The tree with the loose files in it, if there are any, and where each entry comes from.
    merged: Option<(Catalog, Vec<Provenance>)>,
}

#[derive(Clone, Copy)]
enum Provenance {
    Entry(EntryId),
    Loose(usize),
    /// A directory that the image does not have.
    New,
}

/// Repairs `image` as far as it can, gathers the loose files, and judges every file.
pub(crate) fn recover(
    file_system: &dyn FileSystem,
    image: &mut Workspace<'_>,
    policy: &Policy,
    wanted: Wanted,
) -> Result<Recovered, Unreadable> {
    let options = &policy.scan;
    let effort = &Effort::new(options.limits.repair_effort);
    let unknown = &options.unknown;
    let (reference, mut borrowed) = (policy.reference.as_deref(), Vec::new());
    let stored = reference.and_then(|_| file_system.scan(image, options).ok());
    let stored = stored.map(|it| homes::stray_paths(it.catalog())).unwrap_or_default();
    let salvaged =
        salvage_with(file_system, image, options, policy.reference.clone(), &mut borrowed);
    let (scan, mut report, loose) = match salvaged {
        Ok((scan, report)) => {
            let contents = &examples::learn(&*scan, image).consulting(policy.reference.clone());
            let is_damaged = report.errors_found > 0;
            let loose = scan.loose_files(
                Clues { is_damaged, ..Clues::of_losses(image, unknown, contents, effort) },
                wanted,
            );
            (Some(scan), report, loose)
        }
        Err(error @ Unreadable::NotFound(_)) => {
            let contents = &ContentModel::learn(image, &[]).consulting(policy.reference.clone());
            let clues = Clues::of_losses(image, unknown, contents, effort);
            let loose = Some(file_system.carve(clues, &options.pins))
                .filter(|it| shows_a_file(image, it, reference));
            (
                None,
                Report::of_carving(file_system.name(), options.pins.clone()),
                loose.ok_or(error)?,
            )
        }
        Err(error) => return Err(error),
    };
    if let Some(scan) = &scan {
        let faulty = scan.problems().errors().filter_map(|error| error.entry);
        report.may_differ.extend(faulty.map(|id| scan.catalog().path(id)));
    }
    let mut recovered = Recovered { scan, report, loose, merged: None };
    if !recovered.loose.is_empty() {
        recovered.merge(file_system);
    }
    if let Some(reference) = reference {
        let doubtful = HashSet::from_iter(&recovered.report.may_differ);
        let is_new = |path: &TreePath| doubtful.contains(path) && !stored.contains(path);
        let homes = homes::find(reference, &recovered, image, &is_new, file_system);
        let (catalog, old) = homes.outline.catalog(recovered.catalog());
        let sources =
            old.iter().map(|id| id.map_or(Provenance::New, |id| recovered.provenance(id)));
        recovered.merged = Some((catalog, sources.collect()));
        let emptied = HashSet::from_iter(homes.outline.emptied());
        recovered.report.may_differ.retain(|path| !emptied.contains(path));
        borrowed.extend(homes.borrowed);
        let judge = Judge {
            holdings: &recovered,
            bytes: image,
            unknown,
            written: &image.patch(),
            meter: None,
        };
        for filling in holes::fillings(reference, judge, false) {
            filling.write(image);
            borrowed.extend(filling.borrowed);
        }
    }
    let verdicts = Verdicts::of(&recovered, image, &image.patch(), policy, Look::All, borrowed);
    recovered.report = recovered.report.with_verdicts(verdicts, policy);
    Ok(recovered)
}

/// Any bytes can be cut into pieces, so a carving counts only if one of them is of a known type,
/// or in the reference.
fn shows_a_file(bytes: &[u8], files: &[LooseFile], reference: Option<&Reference>) -> bool {
    let mut files = files.iter().filter_map(|file| file.extents.as_ref());
    files.any(|extents| {
        let start = extents.first().map_or(&[][..], |it| &bytes[it.clone()]);
        let is_original = |it: &Reference| it.same_as(&joined(bytes, extents)).is_some();
        start.len() >= ENOUGH_BYTES
            && (types::extension(start).is_some() || reference.is_some_and(is_original))
    })
}

impl Holdings for Recovered {
    fn catalog(&self) -> &Catalog {
        match (&self.merged, &self.scan) {
            (Some((catalog, _)), _) => catalog,
            (None, Some(scan)) => scan.catalog(),
            (None, None) => unreachable!("a carving without files is an error"),
        }
    }

    fn extents(&self, bytes: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        match self.provenance(entry) {
            Provenance::Loose(index) => self.loose[index].extents.clone().unwrap_or_default(),
            _ => self.origin(entry).map_or(Vec::new(), |(scan, id)| scan.extents(bytes, id)),
        }
    }

    fn origin(&self, entry: EntryId) -> Option<(&dyn Scan, EntryId)> {
        let Provenance::Entry(id) = self.provenance(entry) else { return None };
        Some((self.scan.as_deref()?, id))
    }
}

impl Recovered {
    fn provenance(&self, entry: EntryId) -> Provenance {
        self.merged.as_ref().map_or(Provenance::Entry(entry), |(_, from)| from[entry.index()])
    }

    pub fn tree(&self, bytes: &[u8], limits: &Limits) -> Result<Tree, Unreadable> {
        self.catalog().read(bytes, |id| self.extents(bytes, id), limits)
    }

    fn merge(&mut self, file_system: &dyn FileSystem) {
        let empty = Catalog::new();
        let tree = self.scan.as_ref().map_or(&empty, |scan| scan.catalog());
        let home = tree
            .child(EntryId::ROOT, LOST_AND_FOUND)
            .filter(|&id| tree[id].kind == Kind::Directory);
        let mut by_parent: Vec<usize> = (0..self.loose.len()).collect();
        by_parent.order_by_key(|&index| self.loose[index].parent);
        let loose_in = |parent: Option<usize>| {
            let start = by_parent.partition_point(|&index| self.loose[index].parent < parent);
            &by_parent
                [start..by_parent.partition_point(|&index| self.loose[index].parent <= parent)]
        };
        let mode =
            |kind| file_system.mode_from_host(kind, if kind == Kind::File { 0o644 } else { 0o755 });

        let (mut catalog, mut sources) = (Catalog::new(), vec![Provenance::Entry(EntryId::ROOT)]);
        let mut found = Vec::new();
        let mut next = 0;
        while let Some(directory) = catalog.id(next) {
            let source = sources[next];
            next += 1;
            if let Provenance::Entry(old) = source {
                for id in tree.children(old) {
                    let entry = &tree[id];
                    catalog.push(directory, tree.name(id), entry.kind, entry.mode, entry.size);
                    sources.push(Provenance::Entry(id));
                }
            }
            let parent = match source {
                Provenance::Entry(EntryId::ROOT) if home.is_none() => {
                    let name = Namer::of(&catalog, directory).fresh(LOST_AND_FOUND, usize::MAX);
                    catalog.push(directory, &name, Kind::Directory, mode(Kind::Directory), 0);
                    sources.push(Provenance::New);
                    continue;
                }
                Provenance::Entry(id) if Some(id) != home => continue,
                Provenance::Loose(index) => Some(index),
                _ => None,
            };
            let mut namer = Namer::of(&catalog, directory);
            for &index in loose_in(parent) {
                let LooseFile { name, extents, .. } = &self.loose[index];
                let kind = if extents.is_some() { Kind::File } else { Kind::Directory };
                let size = extents.iter().flatten().map(|extent| extent.len() as u64).sum();
                let id =
                    catalog.push(directory, &namer.fresh(name, usize::MAX), kind, mode(kind), size);
                sources.push(Provenance::Loose(index));
                found.extend(parent.is_none().then_some(id));
            }
        }
        self.report.may_differ.extend(found.into_iter().map(|id| catalog.path(id)));
        self.report.files = catalog.count(Kind::File);
        self.merged = Some((catalog, sources));
    }
}
