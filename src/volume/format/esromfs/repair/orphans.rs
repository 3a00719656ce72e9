//! Finds directories in bytes that nothing owns.
//!
//! Every unowned byte is tried as the count that starts a directory, and is kept if that many sound
//! entries follow. Those that no other points to are the tops of subtrees.

use std::cmp::Reverse;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::super::layout::{self, COUNT, EXECUTABLE, Extent, RawEntry};
use crate::base::order::Order;
use crate::base::tree::Kind;
use crate::volume::contents::types;
use crate::volume::fs::budgets::SEARCHED_BYTES;
use crate::volume::fs::{ByteOrder, names};

/// A directory that reads whole, and whose entries point inside the image with few exceptions.
#[derive(Clone, Copy, Debug)]
pub(super) struct EntryTable {
    pub address: usize,
    pub len: usize,
    pub entries: usize,
}

impl EntryTable {
    /// The directory at `address`, if it ends within `bytes`. Its entries may reach to `bound`.
    /// `budget` is the number of entries that may still be looked at.
    pub fn read(
        bytes: &[u8],
        address: usize,
        order: ByteOrder,
        bound: usize,
        budget: &mut usize,
    ) -> Option<Self> {
        let count = COUNT.ordered(order).get(bytes.get(address..)?.get(..COUNT.width)?) as usize;
        if count > (bytes.len() - address) / layout::NAME.offset {
            return None;
        }
        let mut table = Self { address, len: COUNT.width, entries: 0 };
        let mut outside = 0;
        for (_, entry) in layout::entries_after(bytes, address, order).take(count) {
            *budget = budget.checked_sub(1)?;
            let is_outside = entry.end() > bound as u64;
            outside += usize::from(is_outside);
            let is_stray = is_outside && (entry.attributes > EXECUTABLE || outside * 2 > count);
            if entry.kind().is_none() || is_stray || names::flaw(entry.name()).is_some() {
                return None;
            }
            table.len += entry.len();
            table.entries += 1;
        }
        (table.entries == count).then_some(table)
    }

    pub fn entries<'a>(
        &self,
        bytes: &'a [u8],
        order: ByteOrder,
    ) -> impl Iterator<Item = RawEntry<'a>> + use<'a> {
        layout::entries_after(bytes, self.address, order).take(self.entries).map(|(_, entry)| entry)
    }

    pub fn range(&self) -> Range<usize> {
        self.address..self.address + self.len
    }
}

/// An unowned directory that no other points to, with everything below it.
pub(super) struct Subtree {
    pub table: EntryTable,
    pub ranges: Vec<Range<usize>>,
    /// Whether one of them is not where it can be, so that what it should hold is still unowned.
    pub is_flawed: bool,
}

impl Subtree {
    pub fn len(&self) -> usize {
        self.ranges.iter().map(Range::len).sum()
    }
}

/// The subtrees that lie wholly in `gaps`, the largest first.
pub(super) fn subtrees(bytes: &[u8], order: ByteOrder, gaps: &[Range<usize>]) -> Vec<Subtree> {
    let tables = tables(bytes, order, gaps);
    let children = children(bytes, order, &tables);
    let mut unvisited: HashMap<usize, EntryTable> =
        tables.iter().map(|table| (table.address, *table)).collect();
    let is_unowned = |range: &Range<usize>| {
        gaps.get(gaps.partition_point(|gap| gap.end <= range.start))
            .is_some_and(|gap| gap.start <= range.start && range.end <= gap.end)
    };

    let mut subtrees = Vec::new();
    for &table in tables.iter().filter(|table| !children.contains(&table.address)) {
        let mut ranges = Vec::new();
        let mut pending = vec![table];
        while let Some(table) = pending.pop() {
            ranges.push(table.range());
            for entry in table.entries(bytes, order) {
                match unvisited.remove(&entry.extent.start()).filter(|_| is_directory(&entry)) {
                    Some(child) => pending.push(child),
                    None if is_directory(&entry) => ranges.push(
                        Extent { size: COUNT.width as u32, ..entry.extent }.within(bytes.len()),
                    ),
                    None if entry.extent.size > 0 => ranges.push(entry.extent.within(bytes.len())),
                    None => {}
                }
            }
        }
        // One that mostly points into live data is an old copy of a directory.
        let all = ranges.len();
        ranges.retain(|range| !range.is_empty() && is_unowned(range));
        ranges.sort_unstable_by_key(|range| range.start);
        let overlap =
            ranges.windows(2).any(|pair| pair[1].start < pair[0].end && pair[0] != pair[1]);
        if ranges.len() * 3 > all * 2 {
            subtrees.push(Subtree { table, is_flawed: overlap || ranges.len() < all, ranges });
        }
    }
    subtrees.order_by_key(|subtree| Reverse(subtree.len()));
    subtrees
}

fn is_directory(entry: &RawEntry<'_>) -> bool {
    entry.kind() == Some(Kind::Directory)
}

/// The addresses of the directories that `tables` list.
pub(super) fn children(bytes: &[u8], order: ByteOrder, tables: &[EntryTable]) -> HashSet<usize> {
    let entries = tables.iter().flat_map(|table| table.entries(bytes, order));
    entries.filter(is_directory).map(|entry| entry.extent.start()).collect()
}

/// Every directory with entries in `gaps`.
pub(super) fn tables(bytes: &[u8], order: ByteOrder, gaps: &[Range<usize>]) -> Vec<EntryTable> {
    let mut unsearched = gaps.iter().map(Range::len).sum::<usize>().min(SEARCHED_BYTES);
    let (mut budget, mut tables) = (unsearched, Vec::new());
    for gap in gaps {
        let counts =
            bytes[gap.clone()].array_windows().take(unsearched).map(|&count| match order {
                ByteOrder::Little => u32::from_le_bytes(count),
                ByteOrder::Big => u32::from_be_bytes(count),
            });
        let possible = 1..=gap.len() / layout::NAME.offset;
        let mut files = types::BinaryFiles::among(&bytes[gap.clone()]);
        for (address, count) in (gap.start..).zip(counts) {
            if possible.contains(&(count as usize)) {
                let room = &bytes[..gap.end];
                let table = EntryTable::read(room, address, order, bytes.len(), &mut budget);
                // The tables of a picture or a program may read as a directory too.
                tables.extend(table.filter(|_| !files.cover(address - gap.start)));
            }
        }
        unsearched = unsearched.saturating_sub(gap.len());
    }
    tables
}
