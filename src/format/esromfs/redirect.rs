//! Guesses why a directory cannot be read as its entry says: its address, its size, its count, the
//! length of a name in it, or its type.

use super::layout::{self, COUNT, DirSize};
use super::orphans::{self, Subtree, Table};
use super::read::{Claim, Rom};
use super::rescue;
use super::space::Space;
use crate::fs::{Candidate, EntryId, Field, doubt, names};
use crate::tree::Kind;

/// How many unowned directories are looked at, from the largest down, and how many are tried.
const SUBTREES_SEEN: usize = 256;
const SUBTREES_TRIED: usize = 4;
/// A wrong name length shows within this many entries.
const NAMES_TRIED: usize = 4;
/// Up to this many entries, every length is tried for a name.
const SMALL_DIRECTORY: usize = 256;
/// No directory that is worth copying for a trial is longer.
const LONGEST_TABLE: usize = 64 << 20;

pub(super) struct Misread<'a> {
    rom: &'a Rom,
    bytes: &'a [u8],
    id: EntryId,
    /// As its entry states them.
    address: usize,
    size: u32,
    space: Space<'a>,
}

impl<'a> Misread<'a> {
    pub fn new(rom: &'a Rom, bytes: &'a [u8], id: EntryId) -> Self {
        let extent = rom.record(id).extent;
        let own = Claim { extent: rom.occupied(id), owner: Some(id) };
        Self {
            rom,
            bytes,
            id,
            address: extent.start(),
            size: extent.size,
            space: Space::new(rom, bytes, Some(own)),
        }
    }

    pub fn candidates(&self) -> Vec<Candidate> {
        let mut candidates = self.known_places();
        if candidates.iter().all(|candidate| candidate.bits > 1) {
            candidates.extend(self.lost_directories());
        }
        candidates.extend(self.table_fields());
        candidates.extend(self.measured_size());
        candidates.extend(self.as_file());
        candidates
    }

    fn table_at(&self, bytes: &[u8], address: usize) -> Option<Table> {
        Table::read(bytes, address, self.rom.style.order, usize::MAX, &mut bytes.len())
    }

    /// Unowned directories of the right size that are one bit away, and any place for an empty one.
    fn known_places(&self) -> Vec<Candidate> {
        let (rom, field) = (self.rom, self.rom.address_field(self.id));
        // Any four zeros read as an empty directory, so the size has to say that it is one.
        let is_empty = self.size == rom.style.dir_size.of(COUNT.width, 0)
            && (self.id != EntryId::ROOT || !self.space.shows_loss(Vec::new()));
        let fits = |&address: &usize| {
            let table = self
                .space
                .gap_at(address)
                .and_then(|gap| self.table_at(&self.bytes[..gap.end], address));
            table.is_some_and(|table| table.has_size(self.size) && (table.entries > 0 || is_empty))
        };
        let near = field.one_bit_away(self.bytes).map(|address| address as usize);
        let mut addresses: Vec<usize> = near.filter(fits).collect();
        if is_empty {
            let mut starts =
                self.space.gaps.iter().map(|gap| gap.start.next_multiple_of(self.space.alignment));
            let empty =
                rom.catalog.ids().find(|&other| other != self.id && rom.is_empty_directory(other));
            addresses.extend(starts.find(fits));
            addresses.extend(empty.map(|other| rom.record(other).extent.start()));
        }
        addresses
            .into_iter()
            .map(|address| Candidate::set(self.bytes, field, address as u64))
            .collect()
    }

    /// The root can only be a directory that leaves no other unowned. One that has lost its size too
    /// must leave no data either, or it may be a subdirectory whose parent is damaged.
    fn lost_directories(&self) -> Vec<Candidate> {
        let subtrees = orphans::subtrees(self.bytes, self.rom.style.order, &self.space.gaps);
        let holds_all = |subtree: &Subtree| !self.space.shows_loss(subtree.ranges.clone());
        let suits = |subtree: &&Subtree| match (
            self.id == EntryId::ROOT,
            subtree.table.has_size(self.size),
        ) {
            (false, has_size) => has_size,
            (true, true) => subtrees.len() == 1 || holds_all(subtree),
            (true, false) => self.rom.record(self.id).table_len == 0 && holds_all(subtree),
        };
        let fitting = subtrees.iter().take(SUBTREES_SEEN).filter(suits).take(SUBTREES_TRIED);
        fitting.map(|subtree| self.pointed_at(subtree.table)).collect()
    }

    fn pointed_at(&self, table: Table) -> Candidate {
        let (rom, bytes) = (self.rom, self.bytes);
        let candidate = Candidate::set(bytes, rom.address_field(self.id), table.address as u64);
        if table.has_size(self.size) {
            return candidate;
        }
        let below = rescue::read_from(bytes, rom.style, table, &Default::default());
        let size =
            below.map_or(rom.style, |below| below.style).dir_size.of(table.len, table.entries);
        let writes = [candidate.writes, vec![rom.size_field(self.id).write(bytes, size.into())]];
        let action = format_args!("make the directory at byte 0x{:x} the root", table.address);
        Candidate::new(bytes, writes.concat(), action).touching([self.id])
    }

    /// The size of what was read. A smaller one must not hide that entries were lost.
    fn measured_size(&self) -> Option<Candidate> {
        let (len, entries) = self.rom.measured(self.id)?;
        let size = self.rom.style.dir_size.of(len, entries);
        let candidate = Candidate::set(self.bytes, self.rom.size_field(self.id), size.into());
        let table = self.address..self.address + len;
        let stated = self.address..self.address + self.size as usize;
        let may_be_wiped = entries == 0 && self.space.margins(&stated).is_some();
        let hides_nothing = size > self.size || candidate.bits == 1 && !may_be_wiped;
        self.space.margins(&table)?;
        (hides_nothing || !self.space.shows_loss(vec![table])).then_some(candidate)
    }

    /// The guess that it is a file, unless that would hide entries.
    fn as_file(&self) -> Vec<Candidate> {
        let stated = self.rom.record(self.id).extent.within(self.bytes.len());
        let has_entries = self.rom.catalog.children(self.id).len() > 0
            || self.table_at(self.bytes, stated.start).is_some_and(|table| table.entries > 0);
        let is_unowned = stated.is_empty() || self.space.margins(&stated).is_some();
        if self.id == EntryId::ROOT
            || has_entries
            || !is_unowned
            || self.space.shows_loss(vec![stated])
        {
            return Vec::new();
        }
        self.rom.kinds(self.bytes, self.id, &[Kind::File])
    }

    /// Changes to the count or to a name's length after which the directory reads without a flaw,
    /// and agrees with its size.
    fn table_fields(&self) -> Vec<Candidate> {
        // Bytes that the header or another entry has are not this directory's to change.
        let Some([_, after]) = self.space.margins(&(self.address..self.address + COUNT.width))
        else {
            return Vec::new();
        };
        // Damaged entries claim bytes at random, so the table may reach past its gap.
        let longest_entry = layout::NAME.offset + layout::MAX_NAME;
        let unit = if self.rom.style.dir_size == DirSize::Entries { longest_entry } else { 1 };
        let reach = self.size as usize * unit + COUNT.width;
        let len = (after.end - self.address).max(reach).min(LONGEST_TABLE);
        let mut copy = self.bytes[self.address..self.bytes.len().min(self.address + len)].to_vec();

        let mut is_cure = |&(field, value): &(Field, u64)| {
            let local = Field { offset: field.offset - self.address, ..field };
            local.range().end <= copy.len() && {
                local.set(&mut copy, value);
                let table = self.table_at(&copy, 0);
                local.set(&mut copy, field.get(self.bytes));
                table.is_some_and(|table| table.has_size(self.size))
            }
        };
        let count = self.count_by_size().filter(&mut is_cure);
        let try_any = !self.agrees() && self.rom.catalog.children(self.id).len() <= SMALL_DIRECTORY;
        let lengths = self.name_lengths().flat_map(|field| {
            let stored = field.get(self.bytes);
            (1..=field.max())
                .filter(move |len| try_any || (len ^ stored).is_power_of_two())
                .map(move |len| (field, len))
        });
        let names = lengths.filter(is_cure);
        let candidate = |(field, value)| Candidate::set(self.bytes, field, value);
        count
            .map(candidate)
            .into_iter()
            .chain(names.map(|name| candidate(name).doubted(doubt::SLIGHT)))
            .collect()
    }

    /// Whether it reads whole, and as its size says.
    fn agrees(&self) -> bool {
        self.rom
            .measured(self.id)
            .is_some_and(|(len, entries)| self.rom.style.dir_size.of(len, entries) == self.size)
    }

    /// The number of entries that fill the size, if the count does not already.
    fn count_by_size(&self) -> Option<(Field, u64)> {
        let (rom, dialect) = (self.rom, self.rom.style.dir_size);
        if self.agrees() {
            return None;
        }
        let entries = layout::entries_after(self.bytes, self.address, rom.style.order);
        let plausible = entries
            .take_while(|(_, entry)| entry.kind().is_some() && !entry.stored_name.is_empty());
        let lens = plausible.map(|(offset, entry)| offset + entry.len() - self.address);
        let mut tables = std::iter::once(COUNT.width)
            .chain(lens)
            .zip(0..)
            .map(|(len, entries)| Table { address: self.address, len, entries });
        // With one directory and that one damaged, the dialect is a guess too.
        let is_sure =
            rom.catalog.ids().any(|other| other != self.id && rom.measured(other).is_some());
        let table = tables.find(|table| {
            dialect.of(table.len, table.entries) == self.size
                || !is_sure && table.entries > 0 && table.has_size(self.size)
        })?;
        Some((rom.count_field(self.id), table.entries as u64))
    }

    /// The lengths of the last few names that were read, of the next, and of the first with a flaw.
    fn name_lengths(&self) -> impl Iterator<Item = Field> {
        let rom = self.rom;
        let children = rom.catalog.children(self.id);
        let flawed = children.clone().find(|&child| names::flaw(rom.catalog.name(child)).is_some());
        let read =
            children.rev().take(NAMES_TRIED).chain(flawed).map(|child| rom.record(child).offset);
        let next = self.address + COUNT.width.max(rom.record(self.id).table_len as usize);
        let offsets =
            read.chain([next]).filter(|offset| offset + layout::NAME.offset <= self.bytes.len());
        offsets.map(|offset| layout::NAME_LEN.at(offset).of(self.id))
    }
}
