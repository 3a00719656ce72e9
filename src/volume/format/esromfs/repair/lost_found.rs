//! Sorts the unowned bytes into room for a repair and data for /lost+found.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;

use super::super::layout::{Extent, MAX_NAME};
use super::super::read::{Rom, Walk};
use super::orphans::{self, EntryTable};
use super::rewrite::{NewEntry, NoRoom, Rewrite};
use super::space::{Space, without};
use crate::base::text::Count;
use crate::base::tree::{Kind, TreePath};
use crate::volume::contents::texture::starts_wiped;
use crate::volume::contents::types;
use crate::volume::fs::budgets::SKIMMED_BYTES;
use crate::volume::fs::bytes::{blank_len, is_blank, written_len};
use crate::volume::fs::names::Namer;
use crate::volume::fs::weights::ENOUGH_BYTES;
use crate::volume::fs::{
    Clues, ContentEvidence, EntryId, Grade, LOST_AND_FOUND, LooseFile, Mender, Problem, Touched,
    Wanted,
};

#[derive(Default)]
pub(super) struct Strays {
    pub blank: Vec<Range<usize>>,
    directories: Vec<EntryTable>,
    data: Vec<Range<usize>>,
}

impl Strays {
    /// Unless the repair has `lost_track` of something, what is not blank is only left alone.
    pub fn find(rom: &Rom, bytes: &[u8], lost_track: bool) -> Self {
        let space = Space::new(rom, bytes);
        let mut strays = Self::default();
        // What is left of a file that runs off the end is still that file's.
        let end = rom.bounds().end;
        let files = rom.catalog.ids().filter(|&id| rom.catalog[id].kind == Kind::File);
        let cut =
            files.map(|id| rom.record(id).extent).filter(|it| it.end() > rom.image_len as u64);
        let mut taken: Vec<Range<usize>> = cut.map(|extent| extent.within(end)).collect();
        // The data that a damaged directory should hold is left for the search to give back to it.
        let mut is_deferred = false;
        if lost_track {
            let mut covered = BTreeMap::new();
            for subtree in
                orphans::subtrees(bytes, rom.style.order, &without(&space.gaps, taken.clone()))
            {
                // A file may hold what looks like a directory.
                let table = subtree.table.range();
                if covered.range(..table.end).next_back().is_none_or(|(_, &end)| end <= table.start)
                {
                    is_deferred |= subtree.is_flawed;
                    covered.extend(subtree.ranges.iter().map(|range| (range.start, range.end)));
                    taken.extend(subtree.ranges);
                    strays.directories.push(subtree.table);
                }
            }
        }
        for gap in without(&space.gaps, taken) {
            let data = written_part(bytes, &gap);
            let margins = [gap.start..data.start, data.end..gap.end];
            strays.blank.extend(margins.into_iter().filter(|range| !range.is_empty()));
            if lost_track && !is_deferred && space.is_stray(&data) {
                strays.data.push(data);
            }
        }
        strays
    }

    /// Gives everything that was found an entry, as part of the repair of `problem`.
    pub fn adopt(
        &self,
        rom: &Rom,
        mender: &mut Mender<'_, '_>,
        rewrite: &mut Rewrite<'_>,
        problem: &Problem,
    ) -> Result<(), NoRoom> {
        if self.directories.is_empty() && self.data.is_empty() {
            return Ok(());
        }
        let catalog = &rom.catalog;
        let usable = |&id: &EntryId| rom.is_directory(id) && rom.record(id).walk == Walk::Whole;
        let existing = catalog
            .children(EntryId::ROOT)
            .filter(|&id| catalog.name(id).starts_with(LOST_AND_FOUND))
            .find(usable);
        let home = existing.map_or_else(
            || Namer::of(catalog, EntryId::ROOT).fresh(LOST_AND_FOUND, MAX_NAME),
            |id| catalog.name(id).to_vec(),
        );
        let path = TreePath::root().join(&home);

        let mut namer = existing.map(|id| Namer::of(catalog, id)).unwrap_or_default();
        let mut named = |name: String, kind: Kind, extent: Extent| {
            NewEntry::new(kind, namer.fresh(name.as_bytes(), MAX_NAME), extent)
        };
        let directory = |&EntryTable { address, len, entries }: &EntryTable| {
            let extent =
                Extent { address: address as u32, size: rom.style.dir_size.of(len, entries) };
            named(format!("#{address:x}"), Kind::Directory, extent)
        };
        let mut entries: Vec<NewEntry> = self.directories.iter().map(directory).collect();
        let mut pieces = 0;
        for data in &self.data {
            let (files, whole) = told_apart(mender.contents, mender.image, data);
            pieces += files.len();
            entries.extend(
                files.into_iter().map(|(name, file)| named(name, Kind::File, Extent::of(file))),
            );
            if let Some(name) = whole.filter(|_| mender.leeway.grow_to > 0) {
                let copy = mender.image[data.clone()].to_vec();
                let copy = rewrite.place(mender.image, &copy).ok();
                entries.extend(copy.map(|extent| named(name, Kind::File, extent)));
            }
        }
        mender.touched.extend(entries.iter().map(|entry| Touched::New(path.join(&entry.name))));
        let (directories, pieces) =
            (Count(self.directories.len() as u64, "directory"), Count(pieces as u64, "piece"));
        let action = format_args!("keep {directories} and {pieces} of unowned data in {path}");
        mender.record(problem, Grade::Lossy, action);
        match existing {
            Some(id) => rewrite.store(id).extend(entries),
            None => {
                let extent = rewrite.place_directory(mender.image, &entries)?;
                rewrite.store(EntryId::ROOT).push(NewEntry::new(Kind::Directory, home, extent));
            }
        }
        Ok(())
    }
}

/// The files that `data` seems to consist of, each with a name. If that is a guess, also the name for
/// a copy of it all.
fn told_apart(
    contents: &dyn ContentEvidence,
    bytes: &[u8],
    data: &Range<usize>,
) -> (Vec<(String, Range<usize>)>, Option<String>) {
    let name = |start: usize, extension| types::name(&format_args!("{start:x}"), extension);
    let files = contents.split(&bytes[data.clone()]);
    let files = files.into_iter().map(|file| data.start + file.start..data.start + file.end);
    let files: Vec<_> =
        files.map(|it| (name(it.start, types::extension(&bytes[it.clone()])), it)).collect();
    let is_whole = data.is_empty() || matches!(&files[..], [(_, only)] if only == data);
    (files, (!is_whole).then(|| name(data.start, Some(types::WHOLE))))
}

fn loose_data(clues: Clues<'_>, data: &Range<usize>) -> impl Iterator<Item = LooseFile> {
    let (files, whole) = told_apart(clues.contents, clues.bytes, data);
    let files = files.into_iter().chain(whole.map(|name| (name, data.clone())));
    files.map(|(name, extent)| LooseFile::new(name, vec![extent]))
}

/// Unowned data that the fallback had no cause to adopt. With deleted files, also what lies past the
/// end, where a larger image may have been.
pub(super) fn loose_files(rom: &Rom, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile> {
    let bytes = clues.bytes;
    let space = Space::new(rom, bytes);
    let mut gaps: Vec<Range<usize>> =
        space.gaps.iter().filter(|gap| !space.is_filler(gap)).cloned().collect();
    match wanted {
        Wanted::Deleted => gaps.push(rom.bounds().end..bytes.len()),
        Wanted::Lost if clues.is_damaged && space.shows_loss(Vec::new()) => {}
        Wanted::Lost => return Vec::new(),
    }
    let (order, mut files) = (rom.style.order, Vec::new());
    // Besides the lost directories, this finds the old copies of those that a repair has moved.
    let tables = orphans::tables(bytes, order, &gaps);
    let mut taken: Vec<Range<usize>> = tables.iter().map(EntryTable::range).collect();
    let mut unvisited: HashMap<usize, EntryTable> =
        tables.into_iter().map(|it| (it.address, it)).collect();
    for subtree in orphans::subtrees(bytes, order, &gaps) {
        let top = subtree.table.address;
        let mut pending = vec![(None, format!("#{top:x}").into_bytes(), top)];
        while let Some((parent, name, address)) = pending.pop() {
            let directory = Some(files.len());
            files.push(LooseFile { parent, name, extents: None });
            for entry in
                unvisited.remove(&address).iter().flat_map(|table| table.entries(bytes, order))
            {
                let (name, extents) =
                    (entry.name().to_vec(), Some(vec![entry.extent.within(bytes.len())]));
                match entry.kind() {
                    Some(Kind::Directory) => pending.push((directory, name, entry.extent.start())),
                    _ => files.push(LooseFile { parent: directory, name, extents }),
                }
            }
        }
        taken.extend(subtree.ranges);
    }
    for gap in without(&gaps, taken).iter().filter(|gap| !space.is_filler(gap)) {
        files.extend(loose_data(clues, &written_part(bytes, gap)));
    }
    files
}

/// The files in an image whose start is wiped, and with it every directory.
pub(in super::super) fn carve(clues: Clues<'_>) -> Vec<LooseFile> {
    let data = written_part(clues.bytes, &(0..clues.bytes.len()));
    if starts_wiped(clues.bytes) && !data.is_empty() {
        loose_data(clues, &data).collect()
    } else {
        Vec::new()
    }
}

/// `gap` without long blank runs at its ends. A short one may be part of the data.
fn written_part(bytes: &[u8], gap: &Range<usize>) -> Range<usize> {
    let front = &bytes[gap.start..gap.end.min(gap.start + SKIMMED_BYTES)];
    if front.len() == gap.len() && is_blank(front) {
        return gap.end..gap.end;
    }
    let lead = blank_len(front);
    let start = gap.start + if lead >= ENOUGH_BYTES { lead } else { 0 };
    let back = &bytes[start.max(gap.end.saturating_sub(SKIMMED_BYTES))..gap.end];
    let tail = back.len() - written_len(back);
    start..gap.end - if tail >= ENOUGH_BYTES { tail } else { 0 }
}
