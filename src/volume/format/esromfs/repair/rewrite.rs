//! Stores changed entries: in their directory if it still fits, and otherwise in a new place.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::super::layout::{self, Extent, MAX_FS_SIZE, RawEntry};
use super::super::read::Rom;
use crate::base::patch::Workspace;
use crate::base::tree::Kind;
use crate::volume::fs::EntryId;

/// Neither a blank gap nor growth can hold what a repair has to store.
pub(super) struct NoRoom;

/// An entry that is about to be stored.
#[derive(Clone, Debug)]
pub(super) struct NewEntry {
    pub type_tag: u8,
    pub extent: Extent,
    pub attributes: u8,
    pub name: Vec<u8>,
}

impl NewEntry {
    pub fn new(kind: Kind, name: Vec<u8>, extent: Extent) -> Self {
        Self { type_tag: layout::type_of(kind), extent, attributes: 0, name }
    }

    fn raw(&self) -> RawEntry<'_> {
        RawEntry {
            type_tag: self.type_tag,
            extent: self.extent,
            attributes: self.attributes,
            stored_name: &self.name,
        }
    }
}

pub(super) struct Rewrite<'a> {
    rom: &'a Rom,
    /// Blank space, by length and then address.
    free: BTreeSet<(usize, usize)>,
    /// The size of the file system, and the most that it may become.
    size: usize,
    max_size: usize,
    /// `None` removes an entry.
    changed: HashMap<EntryId, Option<NewEntry>>,
    /// The directories to store, each with the entries that it gains.
    dirty: BTreeMap<EntryId, Vec<NewEntry>>,
    /// Directories that may not stay where they are.
    evicted: HashSet<EntryId>,
}

impl<'a> Rewrite<'a> {
    pub fn new(rom: &'a Rom, blank: impl Iterator<Item = Range<usize>>, grow_to: usize) -> Self {
        let size = rom.bounds().end;
        Self {
            rom,
            free: blank.map(|range| (range.len(), range.start)).collect(),
            size,
            max_size: grow_to.clamp(size, size.max(MAX_FS_SIZE as usize)),
            changed: HashMap::default(),
            dirty: BTreeMap::new(),
            evicted: HashSet::default(),
        }
    }

    fn current(&self, bytes: &[u8], id: EntryId) -> Option<NewEntry> {
        let stored = || {
            self.rom.raw(bytes, id).map(|raw| NewEntry {
                type_tag: raw.type_tag,
                extent: raw.extent,
                attributes: raw.attributes,
                name: raw.stored_name.to_vec(),
            })
        };
        self.changed.get(&id).cloned().unwrap_or_else(stored)
    }

    pub fn change(&mut self, bytes: &[u8], id: EntryId, change: impl FnOnce(&mut NewEntry)) {
        let mut entry = self.current(bytes, id);
        entry.as_mut().map(change);
        self.changed.insert(id, entry);
        self.store(self.rom.catalog[id].parent);
    }

    pub fn remove(&mut self, id: EntryId) {
        self.changed.insert(id, None);
        self.store(self.rom.catalog[id].parent);
    }

    /// Has `directory` stored again, with the entries that could be read. Returns those it gains.
    pub fn store(&mut self, directory: EntryId) -> &mut Vec<NewEntry> {
        self.dirty.entry(directory).or_default()
    }

    pub fn evict(&mut self, directory: EntryId) {
        self.evicted.insert(directory);
        self.store(directory);
    }

    /// Whether `len` more bytes have any chance of fitting.
    pub fn might_hold(&self, len: u64) -> bool {
        len <= (self.free.iter().map(|&(len, _)| len).sum::<usize>() + self.max_size - self.size)
            as u64
    }

    /// Writes `data` to the tightest blank gap, or else past the end.
    pub fn place(&mut self, image: &mut Workspace<'_>, data: &[u8]) -> Result<Extent, NoRoom> {
        let start = match self.free.range((data.len(), 0)..).next().copied() {
            Some((len, start)) => {
                self.free.remove(&(len, start));
                self.free.insert((len - data.len(), start + data.len()));
                start
            }
            None if data.len() <= self.max_size - self.size => {
                self.size += data.len();
                image.grow(self.size);
                self.size - data.len()
            }
            None => return Err(NoRoom),
        };
        image.write(start, data);
        Ok(Extent::of(start..start + data.len()))
    }

    /// Writes a new directory, and returns the address and size for its entry.
    pub fn place_directory(
        &mut self,
        image: &mut Workspace<'_>,
        entries: &[NewEntry],
    ) -> Result<Extent, NoRoom> {
        let table =
            layout::encode_directory(entries.iter().map(NewEntry::raw), self.rom.style.order);
        Ok(Extent {
            size: self.rom.style.dir_size.of(table.len(), entries.len()),
            ..self.place(image, &table)?
        })
    }

    /// Stores every changed directory, children first, and then the size.
    pub fn finish(mut self, image: &mut Workspace<'_>) -> Result<(), NoRoom> {
        let rom = self.rom;
        // A directory that shares bytes with a file cannot change without changing the file.
        let entangled = rom.overlaps.iter().flat_map(|(a, b)| [a.owner, b.owner]).flatten();
        self.evicted.extend(entangled.filter(|&id| rom.is_directory(id)));
        while let Some((id, gained)) = self.dirty.pop_last() {
            let entries: Vec<NewEntry> = rom
                .catalog
                .children(id)
                .filter_map(|child| self.current(image, child))
                .chain(gained)
                .collect();
            let table =
                layout::encode_directory(entries.iter().map(NewEntry::raw), rom.style.order);
            let old = rom.occupied(id);
            let extent = if table.len() <= old.size as usize
                && old.end() <= rom.bounds().end as u64
                && !self.evicted.contains(&id)
            {
                image.write(old.start(), &table);
                image.zero(old.start() + table.len()..old.end() as usize);
                Extent { size: rom.style.dir_size.of(table.len(), entries.len()), ..old }
            } else {
                self.place_directory(image, &entries)?
            };
            if id == EntryId::ROOT {
                rom.address_field(id).store(image, extent.address.into());
                rom.size_field(id).store(image, extent.size.into());
            } else if extent != rom.record(id).extent {
                self.change(image, id, |entry| entry.extent = extent);
            }
        }
        rom.header_field(layout::FS_SIZE).store(image, self.size as u64);
        Ok(())
    }
}
