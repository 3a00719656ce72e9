//! For each problem, the guesses at what the damage was.

use super::layout::{self, COUNT, DirSize, KINDS};
use super::orphans::{self, Subtree, Table};
use super::read::{Claim, Rom, Walk};
use super::refit::Misfit;
use super::rules;
use super::space::Space;
use crate::tree::Kind;
use crate::volume::{Candidate, EntryId, Problem, names};

/// How many of the extents in one overlap, or of the entries before a bad one, are suspected.
const SUSPECTS: usize = 4;
/// How many unowned directories are looked at, from the largest down.
const MANY: usize = 256;

impl Rom {
    pub fn explain(&self, bytes: &[u8], problem: &Problem) -> Vec<Candidate> {
        let is = |rule| problem.rule == rule;
        if self.problems.has(&rules::BAD_VERSION) {
            let reset = Candidate::set(bytes, layout::VERSION, 0).only_if_complete();
            return Vec::from_iter(is(&rules::BAD_VERSION).then_some(reset));
        }
        match problem.entry {
            _ if is(&rules::BAD_MAGIC) => vec![
                Candidate::restore(
                    bytes,
                    layout::MAGIC,
                    &self.style.magic.bytes(),
                    "write the magic number again",
                )
                .exact(),
            ],
            _ if is(&rules::BAD_BYTE_ORDER) => {
                let candidate =
                    Candidate::set(bytes, layout::BYTE_ORDER, self.style.order_tag().into());
                vec![if self.catalog.len() > 1 { candidate } else { candidate.only_if_complete() }]
            }
            _ if is(&rules::TRUNCATED) || is(&rules::BAD_SIZE) => self.file_system_sizes(bytes),
            _ if is(&rules::EMPTY_LABEL) => Misfit::new(self, bytes, None, true).candidates(),
            _ if is(&rules::EXTENT_OVERLAP) => self
                .parties(problem)
                .into_iter()
                .flat_map(|owner| self.suspect(bytes, owner, false))
                .collect(),
            Some(id) if is(&rules::BAD_TYPE) => self.kinds(bytes, id, &KINDS),
            Some(id) if is(&rules::EMPTY_LINK) => {
                [self.suspect(bytes, Some(id), true), self.kinds(bytes, id, &[Kind::File])].concat()
            }
            Some(id) if is(&rules::ADDRESS_OUT_OF_RANGE) => {
                [self.suspect(bytes, Some(id), true), self.file_system_sizes(bytes)].concat()
            }
            Some(_) if rules::OF_DIRECTORIES.contains(&problem.rule) => self
                .parties(problem)
                .into_iter()
                .flat_map(|owner| self.suspect(bytes, owner, false))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// The owners that are involved in a problem.
    fn parties(&self, problem: &Problem) -> Vec<Option<EntryId>> {
        let start =
            self.overlaps.partition_point(|(_, claim)| claim.extent.start() < problem.range.start);
        let here = self
            .overlaps
            .get(start)
            .filter(|(_, claim)| claim.extent.start() == problem.range.start);
        match (here, problem.entry.map(|id| self.record(id).walk)) {
            (_, Some(Walk::Blocked(other))) => vec![problem.entry, other],
            (_, Some(Walk::Repeats(other))) => vec![problem.entry, Some(other)],
            (Some(&(cover, _)), _) if problem.rule == &rules::EXTENT_OVERLAP => {
                let inside =
                    self.overlaps[start..].iter().take_while(|pair| pair.0 == cover).take(SUSPECTS);
                inside.map(|(_, claim)| claim.owner).chain([cover.owner]).collect()
            }
            _ => vec![problem.entry],
        }
    }

    fn suspect(&self, bytes: &[u8], owner: Option<EntryId>, certain: bool) -> Vec<Candidate> {
        let Some(id) = owner.filter(|&id| self.is_directory(id)) else {
            return Misfit::new(self, bytes, owner, certain).candidates();
        };
        let space = Space::new(self, bytes, Some(Claim { extent: self.occupied(id), owner }));
        let mut candidates = self.directory_addresses(bytes, id, &space);
        candidates.extend(self.table_fields(bytes, id));
        // Both of these make the directory hold less, which must not hide entries that were lost.
        let stated = self.record(id).extent.within(bytes.len());
        if let Some((len, entries)) = self.measured(id) {
            let size = self.style.dir_size.of(len, entries);
            let table = stated.start..stated.start + len;
            let candidate = Candidate::set(bytes, self.size_field(id), size.into());
            let hides_nothing = size > self.record(id).extent.size
                || candidate.bits == 1
                    && (entries > 0
                        || space.margins(&stated).is_none()
                        || stated.end == bytes.len());
            if space.margins(&table).is_some() && (hides_nothing || !space.shows_loss(vec![table]))
            {
                candidates.push(candidate);
            }
        }
        let table =
            Table::read(bytes, stated.start, self.style.order, usize::MAX, &mut bytes.len());
        let has_entries =
            self.catalog.children(id).len() > 0 || table.is_some_and(|table| table.entries > 0);
        let is_unowned = stated.is_empty() || space.margins(&stated).is_some();
        if id != EntryId::ROOT && !has_entries && is_unowned && !space.shows_loss(vec![stated]) {
            candidates.extend(self.kinds(bytes, id, &[Kind::File]));
        }
        candidates
    }

    fn kinds(&self, bytes: &[u8], id: EntryId, kinds: &[Kind]) -> Vec<Candidate> {
        kinds
            .iter()
            .map(|&kind| {
                Candidate::set(
                    bytes,
                    self.entry_field(id, layout::TYPE),
                    layout::type_of(kind).into(),
                )
            })
            .collect()
    }

    /// Sizes that hold everything: one bit away, or up to the end of the last extent or of the image.
    fn file_system_sizes(&self, bytes: &[u8]) -> Vec<Candidate> {
        let field = self.header_field(layout::FS_SIZE);
        let reach = self.claims.iter().map(|claim| claim.extent.end()).max().unwrap_or(0);
        let possible = reach..=self.image_len as u64;
        let distant = if self.is_truncated() { *possible.end() } else { reach };
        let sizes =
            field.one_bit_away(bytes).chain([distant]).filter(|size| possible.contains(size));
        // Whatever lies past the end of a truncated image is gone, not misplaced.
        let cut = self.is_truncated() && self.catalog.ids().any(|id| self.is_cut_off(id));
        // What follows the file system is not ours to take on the word of one damaged entry.
        let outside =
            self.problems.of(&rules::ADDRESS_OUT_OF_RANGE).filter_map(|problem| problem.entry);
        let witnesses =
            outside.filter(|&id| !self.is_directory(id) && !self.is_cut_off(id)).take(3).count();
        let doubtful = self.bounds().end < self.image_len && witnesses < 3;
        let candidates = sizes.filter(|_| !cut).map(|size| Candidate::set(bytes, field, size));
        candidates.map(|candidate| Candidate { must_finish: doubtful, ..candidate }).collect()
    }

    /// Whether some of an entry's contents lie past the end of the image.
    pub fn is_cut_off(&self, id: EntryId) -> bool {
        let record = self.record(id);
        match self.is_directory(id) {
            true => record.walk == Walk::PastEnd,
            false => record.extent.size > 0 && record.extent.end() > self.image_len as u64,
        }
    }

    /// Unowned directories of the right size.
    fn directory_addresses(&self, bytes: &[u8], id: EntryId, space: &Space<'_>) -> Vec<Candidate> {
        let (field, size) = (self.address_field(id), self.record(id).extent.size);
        let mut budget = bytes.len();
        let mut fits = |address: usize| {
            let table = space.gap_at(address).and_then(|gap| {
                Table::read(&bytes[..gap.end], address, self.style.order, usize::MAX, &mut budget)
            });
            table.is_some_and(|table| table.has_size(size))
        };
        let mut addresses: Vec<usize> = field
            .one_bit_away(bytes)
            .map(|address| address as usize)
            .filter(|&address| fits(address))
            .collect();
        if size == self.style.dir_size.of(COUNT.width, 0) {
            let starts = space.gaps.iter().map(|gap| gap.start.next_multiple_of(space.alignment));
            addresses.extend(starts.filter(|&address| fits(address)).take(1));
            let empty = self.catalog.ids().find(|&other| {
                other != id && self.is_directory(other) && self.is_empty_directory(other)
            });
            addresses.extend(empty.map(|other| self.record(other).extent.start()));
        }
        let mut candidates: Vec<Candidate> = addresses
            .into_iter()
            .map(|address| Candidate::set(bytes, field, address as u64))
            .collect();
        if candidates.iter().all(|candidate| candidate.bits > 1) {
            let lost_root = id == EntryId::ROOT && self.record(id).table_len == 0;
            let suits = |subtree: &Subtree| {
                subtree.table.has_size(size)
                    || lost_root && !space.shows_loss(subtree.ranges.clone())
            };
            let subtrees = orphans::subtrees(bytes, self.style.order, &space.gaps);
            let fitting =
                subtrees.iter().take(MANY).filter(|subtree| suits(subtree)).take(SUSPECTS);
            candidates.extend(fitting.map(|subtree| self.pointed_at(bytes, id, subtree.table)));
        }
        candidates
    }

    fn pointed_at(&self, bytes: &[u8], id: EntryId, table: Table) -> Candidate {
        let candidate = Candidate::set(bytes, self.address_field(id), table.address as u64);
        if table.has_size(self.record(id).extent.size) {
            return candidate;
        }
        let dialect = self.dir_size_in(bytes, table);
        let size = self.size_field(id).write(bytes, dialect.of(table.len, table.entries).into());
        Candidate::new(
            bytes,
            [candidate.writes, vec![size]].concat(),
            format_args!("make the directory at byte 0x{:x} the root", table.address),
        )
    }

    /// The dialect that the directories in `table` follow.
    fn dir_size_in(&self, bytes: &[u8], table: Table) -> DirSize {
        super::rescue::read_from(bytes, self.style, table, &Default::default())
            .map_or(self.style.dir_size, |rom| rom.style.dir_size)
    }

    /// Changes to the count or to a name's length after which the directory reads without a flaw,
    /// and agrees with its size.
    fn table_fields(&self, bytes: &[u8], id: EntryId) -> Vec<Candidate> {
        let record = self.record(id);
        let (start, size) = (record.extent.start(), record.extent.size);
        if start.saturating_add(COUNT.width) > bytes.len() {
            return Vec::new();
        }
        let mut len = COUNT.width;
        let ends = layout::entries_after(bytes, start, self.style.order).map_while(|(_, entry)| {
            len += entry.len();
            entry.kind().filter(|_| !entry.stored_name.is_empty()).map(|_| len)
        });
        let by_size = std::iter::once(COUNT.width).chain(ends).zip(0..).find(|&(len, entries)| {
            Table { address: start, len, entries }.has_size(size)
                && self.style.dir_size.of(len, entries) <= size
        });
        let mut candidates = Vec::from_iter(
            by_size.map(|(_, entries)| Candidate::set(bytes, self.count_field(id), entries as u64)),
        );

        let children = self.catalog.children(id);
        let flawed =
            children.clone().find(|&child| names::flaw(self.catalog.name(child)).is_some());
        let unread = start + COUNT.width.max(record.table_len as usize);
        let offsets =
            children.rev().take(SUSPECTS).chain(flawed).map(|child| self.record(child).offset);
        for offset in
            offsets.chain([unread]).filter(|offset| offset + layout::NAME.offset <= bytes.len())
        {
            let field = layout::NAME_LEN.at(offset).of(id);
            candidates.extend(
                field.one_bit_away(bytes).map(|len| Candidate::set(bytes, field, len).doubted(4)),
            );
        }
        let longest = match self.style.dir_size {
            DirSize::Entries => {
                (size as usize).saturating_mul(layout::NAME.offset + layout::MAX_NAME)
            }
            _ => size as usize,
        };
        let mut copy =
            bytes[start..bytes.len().min(start + COUNT.width + longest.min(64 << 20))].to_vec();
        candidates.retain(|candidate| {
            let write = &candidate.writes[0];
            let Some(place) = copy.get_mut(write.offset - start..write.range().end - start) else {
                return false;
            };
            place.copy_from_slice(&write.bytes);
            let table = Table::read(&copy, 0, self.style.order, usize::MAX, &mut { usize::MAX });
            copy[write.offset - start..][..write.bytes.len()]
                .copy_from_slice(&bytes[write.range()]);
            table.is_some_and(|table| table.has_size(size))
        });
        candidates
    }
}
