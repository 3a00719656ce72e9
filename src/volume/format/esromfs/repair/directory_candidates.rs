//! Proposes a place and a reading for a directory.
//!
//! The places are the stored address, those one bit away, and unowned bytes that start with a
//! table. At each, the entries are walked, and the table may end wherever its count or its size says.
//! At the stored address the walk may also take another length for a name near the point where it
//! goes astray, or pass over one entry whose numbers are all overwritten.

use std::collections::VecDeque;
use std::ops::Range;

use super::super::layout::{self, COUNT, DirSize, EXECUTABLE, Extent, RawEntry};
use super::super::resync::flawless_entry;
use super::orphans::{self, EntryTable};
use super::survey::ExtentSurvey;
use super::{extent_candidates, rebuild_header};
use crate::base::tree::Kind;
use crate::volume::fs::budgets::{GLANCE, MOST_HYPOTHESES, NAMES_TRIED, NEARBY, STEP};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{FAULT, IS_A_TABLE, UNOWNED, UNUSUAL};
use crate::volume::fs::{Bits, Choice, EntryId, Field, Hypothesis, names};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::{advance, distinct};

/// What an entry has lost if it is a wreck.
const NUMBERS: [Field; 4] = [layout::TYPE, layout::SIZE, layout::ADDRESS, layout::ATTRIBUTES];

/// A walk through the first entries of a table.
#[derive(Clone)]
struct TableWalk {
    table: EntryTable,
    cost: Bits,
    /// The name lengths that it changes.
    lengths: Vec<(Field, u64)>,
    /// The offset of the entry whose numbers it takes for lost.
    wreck: Option<usize>,
}

struct TableProposer<'a> {
    survey: &'a ExtentSurvey<'a>,
    id: EntryId,
    stored: Extent,
    /// The ways in which a size may measure a table.
    dialects: Vec<DirSize>,
}

/// Unless the entry `is_directory` as stored, it is only proposed that it is one as it stands.
pub(super) fn hypotheses(
    survey: &ExtentSurvey<'_>,
    id: EntryId,
    is_directory: bool,
) -> Vec<Hypothesis> {
    let rom = survey.rom;
    // With one directory and that one damaged, the dialect is a guess too.
    let mut others = rom.catalog.ids().filter(|&other| other != id && rom.is_directory(other));
    let is_settled = !is_directory || others.any(|other| !rom.is_misread(other));
    let dialects = if is_settled { vec![rom.style.dir_size] } else { DirSize::ALL.to_vec() };
    let proposer = TableProposer { survey, id, stored: rom.record(id).extent, dialects };
    let mut found = proposer.at(proposer.stored.start(), is_directory);
    if is_directory {
        found.extend(
            proposer.other_places().into_iter().flat_map(|address| proposer.at(address, false)),
        );
        found.extend(proposer.shared_counts());
        found.extend(proposer.as_lost_root());
    }
    Hypothesis::cheapest(found)
}

impl TableProposer<'_> {
    fn bytes(&self) -> &[u8] {
        self.survey.clues.bytes
    }

    fn damage(&self, field: Field, value: usize) -> Bits {
        self.survey.corruption(field).was(value as u64)
    }

    fn other_places(&self) -> Vec<usize> {
        let (survey, rom) = (self.survey, self.survey.rom);
        let near =
            rom.address_field(self.id).one_bit_away(self.bytes()).map(|address| address as usize);
        let lost =
            survey.lost_tables().iter().filter(|table| self.has_size(table)).take(MOST_HYPOTHESES);
        let openings = survey.openings()[0].iter().copied();
        let places = near.chain(lost.map(|table| table.address)).chain(openings);
        let places = distinct(places.filter(|&address| address != self.stored.start()));
        survey.clues.effort.spend(STEP * places.len() + survey.lost_tables().len());
        places
    }

    fn has_size(&self, table: &EntryTable) -> bool {
        self.dialects.iter().any(|dialect| dialect.of(table.len, table.entries) == self.stored.size)
    }

    /// The hypotheses in which the table is at `address`. Only if it `may_be_damaged` can its count,
    /// its size or its names be wrong too.
    fn at(&self, address: usize, may_be_damaged: bool) -> Vec<Hypothesis> {
        let room =
            &self.bytes()[..self.survey.table_room_end(address).min(self.survey.rom.image_len)];
        if room.len().saturating_sub(address) < COUNT.width {
            return Vec::new();
        }
        let table = EntryTable { address, len: COUNT.width, entries: 0 };
        let mut beam =
            vec![TableWalk { table, cost: Bits::ZERO, lengths: Vec::new(), wreck: None }];
        let mut found = Vec::new();
        let mut moves = |start: &mut TableWalk| {
            let (ends, turns) = self.walk(room, start.clone());
            let is_sound = |it: &TableWalk| self.has_size(&it.table) && self.has_count(&it.table);
            let is_astray =
                may_be_damaged && !ends.iter().any(|it| is_sound(it) && it.cost < FAULT);
            let ends = ends.iter().filter(|end| may_be_damaged || is_sound(end));
            found.extend(ends.flat_map(|end| self.ending(end)));
            // Up to two lengths in one table may be wrong.
            let turns = turns.into_iter().filter(move |it| is_astray && it.lengths.len() < 2);
            turns.flat_map(|it| self.other_lengths(room, &it)).map(|it| (it.cost, it))
        };
        while !beam.is_empty() {
            advance(&mut beam, NEARBY, &mut moves, |_, _, walk| Some(walk));
        }
        found
    }

    fn count_field(&self, table: &EntryTable) -> Field {
        COUNT.ordered(self.survey.rom.style.order).at(table.address).of(self.id)
    }

    fn has_count(&self, table: &EntryTable) -> bool {
        self.count_field(table).get(self.bytes()) == table.entries as u64
    }

    /// Reads on as long as there are entries. Gives the points at which the table may end, and
    /// those after which a name length may be wrong.
    fn walk(&self, room: &[u8], mut walk: TableWalk) -> (Vec<TableWalk>, Vec<TableWalk>) {
        let rom = self.survey.rom;
        let (mut ends, mut turns, mut first_odd) = (Vec::new(), VecDeque::new(), None);
        let mut limits_passed = 0;
        while limits_passed < 2 && self.survey.clues.effort.spend(2 * GLANCE) {
            let limits =
                usize::from(self.has_count(&walk.table)) + usize::from(self.has_size(&walk.table));
            ends.extend((limits > 0).then(|| walk.clone()));
            limits_passed += limits.min(2 - usize::from(self.dialects.len() > 1 && limits < 2));
            turns.push_back(walk.clone());
            if turns.len() > NAMES_TRIED {
                turns.pop_front();
            }
            let entry = RawEntry::read(&room[walk.table.range().end..], rom.style.order);
            let Some((entry, impossible_numbers)) =
                entry.map(|it| (it, self.impossible_numbers(&it))).filter(|it| it.1 < 2)
            else {
                break;
            };
            let odd_name = name_cost(entry.name());
            if odd_name > Bits::ZERO {
                first_odd.get_or_insert_with(|| walk.clone());
            }
            walk.cost += FAULT * impossible_numbers + odd_name;
            walk.table.len += entry.len();
            walk.table.entries += 1;
        }
        (ends, turns.into_iter().chain(first_odd).collect())
    }

    /// How many of an entry's numbers cannot be right.
    fn impossible_numbers(&self, entry: &RawEntry<'_>) -> usize {
        let rom = self.survey.rom;
        let is_outside = entry.end() > (rom.image_len as u64).max(rom.header.size.into());
        let is_nameless = entry.stored_name.is_empty();
        usize::from(entry.kind().is_none()) + usize::from(is_outside) + 2 * usize::from(is_nameless)
    }

    /// `walk`, one entry longer, with each other length for that entry's name that leads on.
    fn other_lengths(&self, room: &[u8], walk: &TableWalk) -> Vec<TableWalk> {
        let (rom, offset) = (self.survey.rom, walk.table.range().end);
        let Some(numbers) = room.get(offset..offset + layout::NAME.offset) else {
            return Vec::new();
        };
        let field = layout::NAME_LEN.at(offset).of(self.id);
        let named = [&numbers[..layout::NAME_LEN.offset], b"\x01x"].concat();
        let is_wrecked = is_blank(numbers)
            || RawEntry::read(&named, rom.style.order).is_some_and(|it| {
                self.impossible_numbers(&it) + usize::from(it.attributes > EXECUTABLE) >= 2
            });
        self.survey.clues.effort.spend(GLANCE * layout::MAX_NAME);
        let corruption = Corruption::of(room, field, 0);
        let longer = |len: usize| {
            let name =
                room.get(offset + layout::NAME.offset..offset + layout::NAME.offset + len)?;
            let EntryTable { address, len: before, entries } = walk.table;
            let table = EntryTable {
                address,
                len: before + layout::NAME.offset + len,
                entries: entries + 1,
            };
            let is_last = self.has_size(&table) && self.has_count(&table);
            if !is_last {
                flawless_entry(room, table.range().end, rom.style.order, usize::MAX)?;
            }
            let name = name.strip_suffix(b"\0").unwrap_or(name);
            let damage = match is_wrecked {
                true if walk.wreck.is_some() || name_cost(name) > Bits::ZERO => return None,
                true => FAULT * NUMBERS.len(),
                false if field.get(room) == len as u64 => return None,
                false => corruption.was(len as u64) + name_cost(name),
            };
            Some(TableWalk {
                table,
                cost: walk.cost + damage,
                lengths: [&walk.lengths[..], &[(field, len as u64)]].concat(),
                wreck: walk.wreck.or(is_wrecked.then_some(offset)),
            })
        };
        (1..=layout::MAX_NAME).filter_map(longer).collect()
    }

    /// The hypotheses in which the table ends as in `walk`.
    fn ending(&self, walk: &TableWalk) -> Vec<Hypothesis> {
        let (survey, rom, bytes, table) = (self.survey, self.survey.rom, self.bytes(), walk.table);
        let size = if self.has_size(&table) {
            self.stored.size
        } else {
            rom.style.dir_size.of(table.len, table.entries)
        };
        let is_count_wrecked = self.count_field(&table).get(bytes).count_ones() > 1;
        let is_shorter = size < self.stored.size || is_count_wrecked && table.entries == 0;
        let shows_loss = || survey.space.shows_loss(vec![table.range()]);
        // Any four zeros read as an empty directory, and a wiped one starts with them.
        let is_empty_root = self.id == EntryId::ROOT && table.address != self.stored.start();
        let stated_end = table.address.saturating_add(self.stored.size as usize);
        let may_be_wiped = is_shorter && survey.table_room_end(table.address) >= stated_end;
        if table.entries == 0 && (may_be_wiped || is_empty_root) && shows_loss() {
            return Vec::new();
        }
        let room = &bytes[..survey.table_room_end(table.range().end).min(rom.image_len)];
        let goes_on =
            flawless_entry(room, table.range().end, rom.style.order, rom.image_len).is_some();
        let changes = [
            (rom.address_field(self.id), table.address),
            (rom.size_field(self.id), size as usize),
            (self.count_field(&table), table.entries),
        ];
        let is_moved = table.address != self.stored.start();
        let is_resized = size != self.stored.size || !self.has_count(&table);
        let cost = walk.cost
            + changes.iter().map(|&(field, value)| self.damage(field, value)).sum()
            + survey.placement(Some(self.id), &table.range())
            + IS_A_TABLE.when(table.entries > 0)
            + FAULT.when(is_moved && survey.is_lost_child(table.address))
            + (UNOWNED * 2).when(is_resized && (goes_on || may_be_wiped && shows_loss()));
        let edits = changes.map(|(field, value)| (field, value as u64));
        let hypothesis = Hypothesis::new(cost)
            .setting_all(bytes, edits)
            .setting_all(bytes, walk.lengths.iter().copied())
            .claiming(Some(table.range()));
        match walk.wreck {
            Some(offset) => self.with_new_numbers(&hypothesis, offset),
            None => vec![hypothesis],
        }
    }

    /// `hypothesis`, with the entry at `offset` given each lost file or directory in turn.
    fn with_new_numbers(&self, hypothesis: &Hypothesis, offset: usize) -> Vec<Hypothesis> {
        let (survey, rom) = (self.survey, self.survey.rom);
        let is_table = |piece: &&Range<usize>| {
            survey.lost_tables().iter().any(|it| piece.contains(&it.address))
        };
        let files = survey.lost_pieces().iter().filter(|piece| !is_table(piece)).map(|piece| {
            let contents = extent_candidates::contents(survey, piece);
            (Kind::File, piece.clone(), piece.len() as u32, contents)
        });
        let subtrees = orphans::subtrees(self.bytes(), rom.style.order, &survey.space.gaps);
        let directories =
            subtrees.iter().take(MOST_HYPOTHESES).map(|orphans::Subtree { table, .. }| {
                let size = rom.style.dir_size.of(table.len, table.entries);
                (Kind::Directory, table.range(), size, IS_A_TABLE - UNOWNED)
            });
        let own_table = &hypothesis.claims[0];
        let places = files
            .chain(directories)
            .filter(|(_, place, ..)| place.end <= own_table.start || own_table.end <= place.start);
        let completed = |(kind, place, size, contents): (Kind, Range<usize>, u32, Bits)| {
            let fields = NUMBERS.map(|field| field.ordered(rom.style.order).at(offset).of(self.id));
            let values = [layout::type_of(kind).into(), size.into(), place.start as u64, 0];
            // Every other reading gives the entry a place for free, so the fit only ranks these.
            let fit = contents + survey.placement_by_contents(self.id, &place);
            let hypothesis =
                Hypothesis { cost: hypothesis.cost + fit.halved().halved(), ..hypothesis.clone() };
            hypothesis
                .setting_all(self.bytes(), fields.into_iter().zip(values))
                .claiming(Some(place))
        };
        places.map(completed).collect()
    }

    /// An empty directory needs no bytes of its own, since it may share the count of another.
    fn shared_counts(&self) -> Option<Hypothesis> {
        let (rom, field) = (self.survey.rom, self.survey.rom.address_field(self.id));
        let is_empty =
            self.stored.size == rom.style.dir_size.of(COUNT.width, 0) && self.id != EntryId::ROOT;
        let others =
            rom.catalog.ids().take_while(|_| is_empty && self.survey.clues.effort.spend(1));
        let addresses = others
            .filter(|&it| it != self.id && rom.is_empty_directory(it))
            .map(|it| rom.record(it).extent.start());
        let (cost, address) = addresses
            .map(|address| (self.damage(field, address), address))
            .min_by(|a, b| a.0.order(b.0))?;
        let sharing = if address == self.stored.start() { -UNOWNED } else { UNUSUAL };
        Some(Hypothesis::new(cost + sharing).setting(self.bytes(), field, address as u64))
    }

    /// A root that has lost its size too must leave no data unowned, or it may be a subdirectory.
    fn as_lost_root(&self) -> Option<Hypothesis> {
        let (survey, rom, bytes) = (self.survey, self.survey.rom, self.bytes());
        if self.id != EntryId::ROOT || rom.record(self.id).table_len > 0 {
            return None;
        }
        let subtree =
            orphans::subtrees(bytes, rom.style.order, &survey.space.gaps).into_iter().next()?;
        let table = Some(subtree.table)
            .filter(|it| !self.has_size(it) && !survey.space.shows_loss(subtree.ranges))?;
        let below = rebuild_header::read_from(bytes, rom.style, table, &Default::default())?;
        let size = below.style.dir_size.of(table.len, table.entries);
        let (address_field, size_field) = (rom.address_field(self.id), rom.size_field(self.id));
        let cost = self.damage(address_field, table.address) + UNUSUAL + IS_A_TABLE - UNOWNED;
        let moved = Hypothesis::new(cost).setting(bytes, address_field, table.address as u64);
        Some(moved.setting(bytes, size_field, size.into()).claiming(Some(table.range())))
    }
}

/// The cost of a writer having stored `name`, against an ordinary one.
pub(super) fn name_cost(name: &[u8]) -> Bits {
    // A name has at most 255 bytes, and a count of one byte is many times faster.
    let control_bytes: u8 = name.iter().map(|byte| u8::from(byte.is_ascii_control())).sum();
    FAULT.when(names::flaw(name).is_some()) + UNUSUAL.halved() * usize::from(control_bytes.min(4))
}
