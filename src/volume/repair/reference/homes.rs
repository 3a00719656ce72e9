//! Finds the paths of files and directories that have lost their names.
//!
//! A directory goes where most of its files are in the reference. A file takes the path of the original
//! that it is most like, the best pairs first. Nothing that has its own name is ever displaced.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use foldhash::HashSet;

use super::outline::Outline;
use crate::base::order::Order;
use crate::base::tree::{Kind, TreePath};
use crate::volume::check::{Borrowed, Loan};
use crate::volume::contents::{Holdings, Original, Place, Reference, types};
use crate::volume::fs::budgets::{FEW, MANY, SEARCHED_BYTES};
use crate::volume::fs::bytes::{is_blank, joined};
use crate::volume::fs::{Catalog, Effort, EntryId, FileSystem, LOST_AND_FOUND};

pub(in super::super) struct Homes {
    pub outline: Outline,
    pub borrowed: Vec<Borrowed>,
}

/// What lies where a repair puts the things that it finds. A format without directories has them in the root.
fn strays(catalog: &Catalog) -> impl Iterator<Item = EntryId> {
    catalog.children(EntryId::ROOT).flat_map(|id| {
        let (name, all) = (catalog.name(id), catalog.children(id));
        let below = all.filter(move |_| name.starts_with(LOST_AND_FOUND));
        below.chain(name.starts_with(b"#").then_some(id))
    })
}

pub(in super::super) fn stray_paths(catalog: &Catalog) -> HashSet<TreePath> {
    strays(catalog).map(|id| catalog.path(id)).collect()
}

/// `is_new` says whether a path was made by the repair.
pub(in super::super) fn find(
    reference: &Reference,
    holdings: &dyn Holdings,
    bytes: &[u8],
    is_new: &dyn Fn(&TreePath) -> bool,
    file_system: &dyn FileSystem,
) -> Homes {
    let catalog = holdings.catalog();
    let room = Effort::new((4 * bytes.len() + SEARCHED_BYTES) as u64);
    let mode = file_system.mode_from_host(Kind::Directory, 0o755);
    let homes = Homes { outline: Outline::of(catalog, mode), borrowed: Vec::new() };
    let mut finder = Finder { reference, holdings, bytes, room, homes };
    let is_wanted = |&id: &EntryId| !types::is_whole(catalog.name(id)) && is_new(&catalog.path(id));
    let (directories, files): (Vec<EntryId>, _) =
        strays(catalog).filter(is_wanted).partition(|&id| catalog[id].kind == Kind::Directory);
    finder.place_directories(&directories);
    finder.place_files(&files);
    finder.homes
}

struct Finder<'a> {
    reference: &'a Reference,
    holdings: &'a dyn Holdings,
    bytes: &'a [u8],
    /// For reading files, which may overlap.
    room: Effort,
    homes: Homes,
}

/// An original that a file may be a version of.
struct Kin<'a> {
    original: &'a Original,
    /// Of every thousand bytes of both, those that they share.
    share: usize,
    is_same: bool,
}

impl Kin<'_> {
    /// Tells originals apart without comparing them.
    fn key(&self) -> *const Original {
        self.original
    }
}

impl<'a> Finder<'a> {
    /// The best few, of those that share at least half.
    fn kin(&self, id: EntryId) -> Vec<Kin<'a>> {
        let extents = self.holdings.extents(self.bytes, id);
        let len: usize = extents.iter().map(|it| it.len()).sum();
        if len == 0 || !self.room.spend(len) {
            return Vec::new();
        }
        let data = joined(self.bytes, &extents);
        if let Some(original) = self.reference.same_as(&data) {
            return vec![Kin { original, share: 1000, is_same: true }];
        }
        let kin = self.reference.likenesses(&data).map(|it| {
            let share = 2000 * it.shared as u64 / (len + it.original.data.len()) as u64;
            Kin { original: it.original, share: share as usize, is_same: false }
        });
        let mut kin = Vec::from_iter(kin.filter(|it| it.share >= 500));
        kin.order_by_key(|it| Reverse(it.share));
        kin.truncate(FEW);
        kin
    }

    fn place_directories(&mut self, directories: &[EntryId]) {
        let catalog = self.holdings.catalog();
        let mut pending = Vec::from_iter(directories.iter().filter_map(|&id| {
            let (path, place) = self.likeliest_path(id)?;
            Some((id, path, place))
        }));
        pending.order_by(|a, b| b.1.cmp(&a.1));
        while let Some((id, path, original)) = pending.pop() {
            let place = Place { path, source: original.source.clone() };
            match (catalog[id].kind, self.homes.outline.directory(&place.path)) {
                (Kind::Directory, (_, true)) => {
                    let child = |child| (child, place.path.join(catalog.name(child)), original);
                    pending.extend(catalog.children(id).map(child));
                }
                (Kind::Directory, (to, false)) => drop(self.relocate(id, to, &place, false)),
                _ => drop(self.relocate_file(id, &place, false)),
            }
        }
    }

    /// The path of `directory` by which the most files below it are where their originals are.
    fn likeliest_path(&self, directory: EntryId) -> Option<(TreePath, &'a Place)> {
        let catalog = self.holdings.catalog();
        let (mut below, mut next) = (vec![directory], 0);
        while let Some(&id) = below.get(next).filter(|_| below.len() < MANY) {
            below.extend(catalog.children(id).take(MANY));
            next += 1;
        }
        let mut votes: BTreeMap<TreePath, (usize, &Place)> = BTreeMap::new();
        for id in below.into_iter().filter(|&id| catalog[id].kind == Kind::File).take(FEW) {
            for place in self.kin(id).iter().flat_map(|it| it.original.places.iter().take(MANY)) {
                let mut steps = catalog.lineage(id).take_while(|&it| it != directory);
                let above = steps.try_fold(place.path.clone(), |path, step| {
                    path.parent().filter(|_| path.name() == catalog.name(step))
                });
                above.into_iter().for_each(|path| votes.entry(path).or_insert((0, place)).0 += 1);
            }
        }
        let most = votes.values().map(|it| it.0).max()?;
        votes.retain(|_, it| it.0 == most);
        votes.pop_first().filter(|_| votes.is_empty()).map(|(path, (_, place))| (path, place))
    }

    fn place_files(&mut self, files: &[EntryId]) {
        let extents = |id| self.holdings.extents(self.bytes, id);
        let (mut pairs, mut unexplained, mut starts) =
            (Vec::new(), BTreeSet::new(), HashSet::default());
        let mut claims: BTreeMap<_, (usize, bool)> = BTreeMap::new();
        for &id in files {
            let (kin, extents) = (self.kin(id), extents(id));
            starts.extend(extents.first().map(|it| it.start));
            if kin.first().is_none_or(|it| !it.is_same) {
                unexplained.extend(extents.into_iter().flat_map(|it| [it.start, it.end]));
            }
            if let Some(best) = kin.first() {
                let (all, is_mixed) = claims.entry(best.key()).or_default();
                (*all, *is_mixed) = (*all + 1, *is_mixed || !best.is_same);
            }
            pairs.extend(kin.into_iter().map(|it| (id, it)));
        }
        pairs.order_by_key(|(_, it)| Reverse((it.is_same, it.share)));
        let unit = self.holdings.unit();
        // What lies beside it may have been added to the stored version, along with blank bytes between them.
        let stands_alone = |id: EntryId| {
            let all = extents(id);
            let (start, end) = (all[0].start, all[all.len() - 1].end);
            let before = unexplained.range(..=start).next_back().map(|&at| at..start);
            let behind = unexplained.range(end..).next().map(|&at| end..at);
            let is_apart = || before.into_iter().chain(behind).all(|gap| self.is_a_divide(gap));
            let after = |until: usize| &self.bytes[end..until.min(self.bytes.len())];
            match unit {
                Some(1) => is_apart(),
                Some(unit) => end % unit > 0 && is_blank(after(end.next_multiple_of(unit))),
                None => is_apart() && (starts.contains(&end) || is_blank(after(end + 1))),
            }
        };
        // If another file is like it too, the one that is the same may be a leftover of the old version.
        let is_contested = |kin: &Kin<'_>| {
            claims
                .get(&kin.key())
                .is_some_and(|&(all, is_mixed)| is_mixed && all > kin.original.places.len())
        };
        let are_sure = Vec::from_iter(
            pairs.iter().map(|(id, it)| it.is_same && !is_contested(it) && stands_alone(*id)),
        );
        let (mut placed, mut offered) = (HashSet::default(), BTreeMap::new());
        for ((id, kin), is_sure) in pairs.into_iter().zip(are_sure) {
            // A place that was in the way once still is.
            let places = offered.entry(kin.key()).or_insert(kin.original.places.iter());
            if !placed.contains(&id) && places.any(|it| self.relocate_file(id, it, is_sure)) {
                placed.insert(id);
            }
        }
    }

    /// Whether `gap` holds more than blank bytes. Only its blank start costs effort.
    fn is_a_divide(&self, gap: Range<usize>) -> bool {
        let mut parts = self.bytes[gap].chunks(MANY).take_while(|it| self.room.spend(it.len()));
        parts.any(|it| !is_blank(it))
    }

    fn relocate_file(&mut self, id: EntryId, place: &Place, is_sure: bool) -> bool {
        let (directory, _) =
            self.homes.outline.directory(&place.path.parent().unwrap_or_else(TreePath::root));
        self.relocate(id, directory.join(place.path.name()), place, is_sure)
    }

    fn relocate(&mut self, id: EntryId, to: TreePath, place: &Place, is_sure: bool) -> bool {
        let is_moved = self.homes.outline.relocate(id, &to).is_some();
        let loan = Loan::Path { was: self.holdings.catalog().path(id), is_sure };
        self.homes.borrowed.extend(is_moved.then(|| Borrowed::new(to, place, loan)));
        is_moved
    }
}
