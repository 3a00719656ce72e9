//! Walks every directory once, never reading a byte as part of two.
//!
//! Directories are read breadth first, and the bytes of each are noted. One that starts in noted
//! bytes, or runs into them, stops there, which also ends every cycle. If some directory is
//! damaged, a second walk reads on past the damage, as far as the next directory that the first
//! walk found.

use std::collections::BTreeMap;
use std::ops::Range;

use super::layout::{self, COUNT, DirSize, EXECUTABLE, Extent, Header, RawEntry, Style};
use super::resync;
use crate::base::patch::Write;
use crate::base::tree::Kind;
use crate::volume::fs::weights::UNUSUAL;
use crate::volume::fs::{
    Bits, Catalog, Choice, EntryId, Field, Problems, ScanOptions, Unreadable, names,
};
use crate::volume::repair::cost::Corruption;

/// How far a directory could be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Walk {
    /// All that its count promises. Files and links have this too.
    #[default]
    Whole,
    /// The count or an entry lies past the end of the image.
    PastEnd,
    /// What follows the entries that were read is no entry.
    Garbage,
    /// It starts inside or runs into this directory, or the header if `None`.
    Blocked(Option<EntryId>),
    /// This directory has the same address, and came first.
    Repeats(EntryId),
}

/// An entry as it is stored.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Record {
    /// Of the entry itself; 0 for the root.
    pub offset: usize,
    pub extent: Extent,
    /// The bytes that were read of a directory, its count included.
    pub table_len: u32,
    pub walk: Walk,
    /// Whether its type, attributes or name need a closer look.
    pub unusual: bool,
}

/// Bytes that an entry owns, or the header if `owner` is `None`. Never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Claim {
    pub extent: Extent,
    pub owner: Option<EntryId>,
}

/// The end and the owner of each directory that has been read, by address.
type Tables = BTreeMap<usize, (usize, Option<EntryId>)>;

/// How many bytes are searched for the entries after damaged ones.
const MOST_RESYNCED: usize = 16 << 20;

/// What a first walk has shown, for a second one that reads on past damaged entries.
struct Resync {
    tables: Tables,
    dir_size: DirSize,
    budget: usize,
}

/// An esromfs image as one pass found it.
pub(super) struct Rom {
    pub style: Style,
    pub header: Header,
    pub label: Vec<u8>,
    pub image_len: usize,
    pub catalog: Catalog,
    /// By entry.
    pub records: Vec<Record>,
    /// Those that lie wholly in the image, in order of address.
    pub claims: Vec<Claim>,
    /// Each claim that starts inside an earlier one, after the one that reaches furthest.
    pub overlaps: Vec<(Claim, Claim)>,
    pub problems: Problems,
    /// What would restore a lost header.
    pub restoration: Vec<Write>,
}

impl Rom {
    /// Walks the tree that `header` describes. It records no problems; see `check`.
    pub fn read(
        bytes: &[u8],
        style: Style,
        header: Header,
        options: &ScanOptions,
    ) -> Result<Self, Unreadable> {
        let bytes = &bytes[..bytes.len().min(layout::MAX_FS_SIZE as usize)];
        let (rom, tables) = Self::walk(bytes, style, header, options, None)?;
        // Only now is it known which bytes are other directories', and so not worth searching.
        let mut resync =
            Resync { tables, dir_size: rom.style.dir_size, budget: bytes.len().min(MOST_RESYNCED) };
        let has_more = |id: EntryId| {
            rom.is_directory(id) && !rom.later_entries(bytes, id, &mut resync).is_empty()
        };
        if !rom.catalog.ids().any(has_more) {
            return Ok(rom);
        }
        resync.budget = bytes.len().min(MOST_RESYNCED);
        Ok(Self::walk(bytes, style, header, options, Some(resync))?.0)
    }

    fn walk(
        bytes: &[u8],
        style: Style,
        header: Header,
        options: &ScanOptions,
        mut resync: Option<Resync>,
    ) -> Result<(Self, Tables), Unreadable> {
        let mut rom = Self {
            style,
            header,
            label: bytes[layout::LABEL.offset..header.len().min(bytes.len())].to_vec(),
            image_len: bytes.len(),
            catalog: Catalog::new(),
            records: Vec::with_capacity(Catalog::FEW + 1),
            claims: Vec::new(),
            overlaps: Vec::new(),
            problems: Problems::new(options.limits.findings_per_rule),
            restoration: Vec::new(),
        };
        rom.records.push(Record { extent: header.root, ..Record::default() });
        // Without the label, so that a wrong label length cannot hide the root.
        let mut tables = BTreeMap::from([(0, (layout::LABEL.offset, None))]);
        let mut index = 0;
        while let Some(id) = rom.catalog.id(index) {
            if rom.is_directory(id) {
                rom.records[index].walk = rom.read_directory(bytes, id, &mut tables);
                if let Some(resync) = &mut resync {
                    rom.resynchronise(bytes, id, resync, &mut tables);
                }
                rom.catalog.check_depth(id, &options.limits)?;
            }
            index += 1;
        }
        rom.style.dir_size = rom.likeliest_dir_size(options);
        rom.claims = rom.sorted_claims();
        Ok((rom, tables))
    }

    /// The entries of a damaged directory that lie past those read, and within its stated size.
    fn later_entries<'a>(
        &self,
        bytes: &'a [u8],
        id: EntryId,
        resync: &mut Resync,
    ) -> Vec<(usize, RawEntry<'a>)> {
        let Record { extent, table_len, walk, .. } = *self.record(id);
        let (address, read) = (extent.start(), self.catalog.children(id).len());
        let start = address.saturating_add(COUNT.width.max(table_len as usize));
        let has_own_size = |dialect: &DirSize| dialect.of(start - address, read) == extent.size;
        let is_inside_another = || {
            resync.tables.range(..address).next_back().is_some_and(|(_, &(end, _))| end > address)
        };
        let may_have_more = match walk {
            // An entry that follows at once shows that the count is wrong, and no entry.
            Walk::Whole => {
                !DirSize::ALL.iter().any(has_own_size)
                    && resync::flawless_entry(bytes, start, self.style.order, bytes.len()).is_none()
            }
            Walk::Repeats(_) => false,
            _ => !is_inside_another(),
        };
        if !may_have_more {
            return Vec::new();
        }
        let (len, most) = match resync.dir_size {
            DirSize::Bytes => (extent.size as usize, usize::MAX),
            DirSize::Body => ((extent.size as usize).saturating_add(COUNT.width), usize::MAX),
            DirSize::Entries => {
                let longest = layout::NAME.offset + layout::MAX_NAME;
                let count = extent.size as usize;
                (count.saturating_mul(longest), count.saturating_sub(read + 1))
            }
        };
        let next_table = resync
            .tables
            .range(address.saturating_add(1)..)
            .next()
            .map_or(bytes.len(), |(&at, _)| at);
        let end =
            next_table.min(address.saturating_add(len)).min(start.saturating_add(resync.budget));
        resync.budget -= end.saturating_sub(start);
        resync::entries_from(&bytes[..end.min(bytes.len())], start, self.style.order, bytes.len())
            .take(most)
            .collect()
    }

    fn resynchronise(
        &mut self,
        bytes: &[u8],
        id: EntryId,
        resync: &mut Resync,
        tables: &mut Tables,
    ) {
        let address = self.record(id).extent.start();
        let is_taken = tables
            .range(..=address)
            .next_back()
            .is_some_and(|(_, &(end, owner))| end > address && owner != Some(id));
        let bound =
            tables.range(address.saturating_add(1)..).next().map_or(bytes.len(), |(&at, _)| at);
        for (offset, entry) in self
            .later_entries(bytes, id, resync)
            .into_iter()
            .filter(|(at, entry)| !is_taken && at + entry.len() <= bound)
        {
            self.add_entry(id, offset, &entry);
            let (record, end) = (&mut self.records[id.index()], offset + entry.len());
            (record.walk, record.table_len) = (Walk::Garbage, (end - address) as u32);
            tables.insert(address, (end, Some(id)));
        }
    }

    fn read_directory(&mut self, bytes: &[u8], id: EntryId, tables: &mut Tables) -> Walk {
        let address = self.record(id).extent.start();
        match tables.range(..=address).next_back() {
            Some((&start, &(_, Some(first)))) if start == address => return Walk::Repeats(first),
            Some((_, &(end, owner))) if end > address => return Walk::Blocked(owner),
            _ => {}
        }
        let (bound, cut_short) = match tables.range(address..).next() {
            Some((&start, &(_, owner))) => (start, Walk::Blocked(owner)),
            None => (bytes.len(), Walk::PastEnd),
        };
        if address.saturating_add(COUNT.width) > bound {
            return cut_short;
        }
        let mut entries = layout::entries_after(&bytes[..bound], address, self.style.order);
        let mut end = address + COUNT.width;
        let stop = (0..self.count_field(id).get(bytes)).find_map(|_| {
            let Some((offset, entry)) = entries.next() else { return Some(cut_short) };
            end += entry.len();
            (!self.add_entry(id, offset, &entry)).then(|| {
                end = offset;
                Walk::Garbage
            })
        });
        // A count with nothing readable behind it is most likely another owner's data.
        if stop.is_none() || self.catalog.children(id).len() > 0 {
            self.records[id.index()].table_len = (end - address) as u32;
            tables.insert(address, (end, Some(id)));
        }
        stop.unwrap_or(Walk::Whole)
    }

    /// Adds `entry`, unless so much is wrong with it that it cannot be one.
    #[inline(always)]
    fn add_entry(&mut self, parent: EntryId, offset: usize, entry: &RawEntry<'_>) -> bool {
        let odd_type = entry.kind().is_none();
        let odd_attributes = entry.attributes > EXECUTABLE;
        let outside = entry.end() > (self.image_len as u64).max(self.header.size.into());
        let zeroed = entry.stored_name.is_empty() && entry.extent == Extent::default();
        let errors = || {
            usize::from(odd_type)
                + usize::from(outside)
                + usize::from(names::flaw(entry.name()).is_some())
        };
        if zeroed || (odd_type || outside) && errors() >= 2 {
            return false;
        }
        let kind = entry.kind().unwrap_or(Kind::File);
        let size = if kind == Kind::Directory { 0 } else { entry.extent.size };
        self.catalog.push(
            parent,
            entry.name(),
            kind,
            (entry.attributes & EXECUTABLE).into(),
            size.into(),
        );
        let unusual = odd_type || odd_attributes || entry.name().len() < entry.stored_name.len();
        self.records.push(Record { offset, extent: entry.extent, unusual, ..Record::default() });
        true
    }

    /// The dialect under which the directories' sizes cost least. Any misfit costs more than
    /// being unusual, so one that they all follow wins.
    fn likeliest_dir_size(&self, options: &ScanOptions) -> DirSize {
        let sizes: Vec<_> = self
            .catalog
            .ids()
            .filter_map(|id| Some((self.record(id).extent.size, self.measured(id)?)))
            .collect();
        let is_usual = |&(size, (len, entries)): &(u32, (usize, usize))| {
            size == DirSize::Bytes.of(len, entries)
        };
        if DirSize::Bytes.is_allowed(&options.pins) && sizes.iter().all(is_usual) {
            return DirSize::Bytes;
        }
        let cost = |dialect: DirSize| {
            let misfits =
                sizes.iter().filter(|&&(size, (len, entries))| size != dialect.of(len, entries));
            // A table that has no entries and does not fit may be wiped, and then says nothing.
            let damage = |&(size, (len, entries)): &(u32, (usize, usize))| {
                let value = if entries == 0 && size as usize > 2 * COUNT.width {
                    !size
                } else {
                    dialect.of(len, entries)
                };
                Corruption::of_number(size.into(), u32::BITS, 2 * self.image_len as u64).was(value)
            };
            let damage: Bits = misfits.map(damage).sum();
            damage + UNUSUAL.when(dialect != DirSize::Bytes)
        };
        let costs = DirSize::allowed(&options.pins).map(|dialect| (cost(dialect), dialect));
        costs.min_by(|a, b| a.0.order(b.0)).map_or(DirSize::Bytes, |(_, dialect)| dialect)
    }

    /// The bytes and entries of a directory that could be read whole.
    pub fn measured(&self, id: EntryId) -> Option<(usize, usize)> {
        match self.record(id).walk {
            _ if !self.is_directory(id) => None,
            Walk::Whole => {
                Some((self.record(id).table_len as usize, self.catalog.children(id).len()))
            }
            Walk::Repeats(first) if self.is_empty_directory(first) => self.measured(first),
            _ => None,
        }
    }

    pub fn is_empty_directory(&self, id: EntryId) -> bool {
        self.record(id).walk == Walk::Whole && self.record(id).table_len as usize == COUNT.width
    }

    fn sorted_claims(&self) -> Vec<Claim> {
        let header = Claim { extent: Extent::of(0..self.header.len()), owner: None };
        let entries =
            self.catalog.ids().map(|id| Claim { extent: self.occupied(id), owner: Some(id) });
        let mut claims = Vec::with_capacity(self.catalog.len() + 1);
        claims.push(header);
        claims.extend(
            entries.filter(|claim| {
                claim.extent.size > 0 && claim.extent.end() <= self.image_len as u64
            }),
        );
        claims.sort_by_key(|claim| claim.extent);
        claims
    }

    /// The bytes that an entry's contents take.
    pub fn occupied(&self, id: EntryId) -> Extent {
        let record = self.record(id);
        if self.is_directory(id) {
            Extent { size: record.table_len, ..record.extent }
        } else {
            record.extent
        }
    }

    /// The bytes that count as the file system: its stated size, where that is possible.
    pub fn bounds(&self) -> Range<usize> {
        let size = self.header.size as usize;
        0..if size < self.header.len() { self.image_len } else { size.min(self.image_len) }
    }

    /// The stretches of the file system that nothing claims.
    pub fn gaps(&self) -> Vec<Range<usize>> {
        let end = self.bounds().end;
        let claimed = self.claims.iter().map(|claim| claim.extent.within(end));
        let mut gaps = Vec::new();
        let mut covered = 0;
        for range in claimed.chain(std::iter::once(end..end)) {
            if covered < range.start {
                gaps.push(covered..range.start);
            }
            covered = covered.max(range.end);
        }
        gaps
    }

    pub fn record(&self, id: EntryId) -> &Record {
        &self.records[id.index()]
    }

    pub fn is_directory(&self, id: EntryId) -> bool {
        self.catalog[id].kind == Kind::Directory
    }

    /// An entry other than the root, as it is stored.
    pub fn raw<'a>(&self, bytes: &'a [u8], id: EntryId) -> Option<RawEntry<'a>> {
        RawEntry::read(&bytes[self.record(id).offset..], self.style.order)
            .filter(|_| id != EntryId::ROOT)
    }

    pub fn header_field(&self, field: Field) -> Field {
        field.ordered(self.style.order)
    }

    pub fn entry_field(&self, id: EntryId, field: Field) -> Field {
        field.ordered(self.style.order).at(self.record(id).offset).of(id)
    }

    pub fn size_field(&self, id: EntryId) -> Field {
        self.entry_field(id, if id == EntryId::ROOT { layout::ROOT_SIZE } else { layout::SIZE })
    }

    pub fn address_field(&self, id: EntryId) -> Field {
        self.entry_field(
            id,
            if id == EntryId::ROOT { layout::ROOT_ADDRESS } else { layout::ADDRESS },
        )
    }

    pub fn name_field(&self, bytes: &[u8], id: EntryId) -> Field {
        Field {
            width: self.entry_field(id, layout::NAME_LEN).get(bytes) as usize,
            ..self.entry_field(id, layout::NAME)
        }
    }

    pub fn count_field(&self, id: EntryId) -> Field {
        COUNT.ordered(self.style.order).at(self.record(id).extent.start()).of(id)
    }
}
