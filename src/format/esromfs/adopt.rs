//! Sorts the unowned bytes into room for a repair and data for /lost+found.

use std::ops::Range;

use super::layout::{Extent, MAX_NAME};
use super::orphans::{self, Table};
use super::read::{Rom, Walk};
use super::rewrite::{NewEntry, NoRoom, Rewrite};
use super::space::{Space, without};
use crate::fs::bytes::{blank_len, is_blank, written_len};
use crate::fs::names::Namer;
use crate::fs::{EntryId, Grade, LOST_AND_FOUND, Mender, Problem, Touched};
use crate::text::Count;
use crate::tree::{Kind, TreePath};

/// A shorter blank run next to lost data may be part of it.
const LONG_BLANK: usize = 32;
/// How much of each end of a gap is looked at for blank space.
const MAX_BLANK: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Strays {
    pub blank: Vec<Range<usize>>,
    directories: Vec<Table>,
    data: Vec<Range<usize>>,
}

impl Strays {
    /// Unless the repair has `lost_track` of something, what is not blank is only left alone.
    pub fn find(rom: &Rom, bytes: &[u8], lost_track: bool) -> Self {
        let space = Space::new(rom, bytes, None);
        let mut strays = Self::default();
        // What is left of a file that runs off the end is still that file's.
        let end = rom.bounds().end;
        let files = rom
            .catalog
            .ids()
            .filter(|&id| rom.catalog[id].kind == Kind::File)
            .map(|id| rom.record(id).extent);
        let mut taken: Vec<Range<usize>> = files
            .filter(|extent| extent.end() > rom.image_len as u64)
            .map(|extent| extent.within(end))
            .collect();
        if lost_track {
            let mut covered = std::collections::BTreeMap::new();
            for subtree in
                orphans::subtrees(bytes, rom.style.order, &without(&space.gaps, taken.clone()))
            {
                // A file may hold what looks like a directory.
                let table = subtree.table.range();
                if covered.range(..table.end).next_back().is_none_or(|(_, &end)| end <= table.start)
                {
                    covered.extend(subtree.ranges.iter().map(|range| (range.start, range.end)));
                    taken.extend(subtree.ranges);
                    strays.directories.push(subtree.table);
                }
            }
        }
        for gap in without(&space.gaps, taken) {
            let data = written_part(bytes, &gap);
            strays.blank.extend(
                [gap.start..data.start, data.end..gap.end]
                    .into_iter()
                    .filter(|range| !range.is_empty()),
            );
            if lost_track && space.is_stray(&data) {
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
        let directories = self.directories.iter().map(|table| {
            (
                Kind::Directory,
                Extent {
                    address: table.address as u32,
                    size: rom.style.dir_size.of(table.len, table.entries),
                },
            )
        });
        let files = self.data.iter().map(|range| (Kind::File, Extent::of(range.clone())));
        let entry = |(kind, extent): (Kind, Extent)| {
            NewEntry::new(
                kind,
                namer.fresh(format!("#{:x}", extent.address).as_bytes(), MAX_NAME),
                extent,
            )
        };
        let entries: Vec<NewEntry> = directories.chain(files).map(entry).collect();
        mender.touched.extend(entries.iter().map(|entry| Touched::New(path.join(&entry.name))));
        let (directories, pieces) = (
            Count(self.directories.len() as u64, "directory"),
            Count(self.data.len() as u64, "piece"),
        );
        mender.record(
            problem,
            Grade::Lossy,
            format_args!("keep {directories} and {pieces} of unowned data in {path}"),
        );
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

/// `gap` without long blank runs at its ends.
fn written_part(bytes: &[u8], gap: &Range<usize>) -> Range<usize> {
    let front = &bytes[gap.start..gap.end.min(gap.start + MAX_BLANK)];
    if front.len() == gap.len() && is_blank(front) {
        return gap.end..gap.end;
    }
    let lead = blank_len(front);
    let start = gap.start + if lead >= LONG_BLANK { lead } else { 0 };
    let back = &bytes[start.max(gap.end.saturating_sub(MAX_BLANK))..gap.end];
    let tail = back.len() - written_len(back);
    start..gap.end - if tail >= LONG_BLANK { tail } else { 0 }
}
