//! Tells a damaged volume of chains from a damaged `indexed` one.
//!
//! Counting errors would not do: read the wrong way, a volume has a bad root and some leaks, which
//! is few. So each reading collects *signs* that only its own writer leaves: blocks of its shape, entries
//! whose blocks fit their sizes, and counters that add up. It wins with more than twice the other's.

use super::chained;
use super::indexed::{self, Shapes};
use super::layout::{BLOCK_HEADER_LEN, BLOCK_RESERVED, Block, Geometry, Scheme, Slot, Superblock};
use super::volume::{End, Owner};
use crate::volume::fs::bytes::{is_blank, is_zero};
use crate::volume::fs::{EntryId, Unreadable};

/// One sign may be chance.
const ENOUGH: usize = 2;

const UNDECIDED: &str = "this NiceFS is damaged, and too little is left to tell its revision. \
    Repairing it as the wrong one would ruin it, so say which it is: --revision counted, \
    --revision slotted or --revision indexed";

/// The scheme of a damaged image, given its best reading in each. `geometry` is that of either.
pub(super) fn weigh(
    bytes: &[u8],
    geometry: Geometry,
    chained: Option<&chained::Volume>,
    indexed: Option<&indexed::Volume>,
) -> Result<Scheme, Unreadable> {
    let superblocks =
        chained.map(|it| it.superblock).into_iter().chain(indexed.map(|it| it.superblock));
    let geometry = Geometry { scheme: Scheme::Indexed, ..geometry };
    let end = geometry.end(bytes.len());
    // Past the blocks that the volume has handed out, the drive may hold an older one.
    let tops = superblocks
        .flat_map(|it| [it.next_free.index(), it.active + 1, it.root.first().index() + 1]);
    let top = Block(tops.max().unwrap_or(0).min(end.index()) as u16);
    let (headers, indexes) = signs_in_blocks(Shapes { bytes, geometry, limit: end }, top);

    let for_chained = headers + chained.map_or(0, signs_in_chained);
    let for_indexed = indexes + indexed.map_or(0, signs_in_indexed);
    // A volume without a single block has nothing to lose, so a little is enough for the default.
    let is_new =
        chained.is_some_and(|it| it.superblock.root.first().is_null() && it.free.first.is_null());
    match (for_chained, for_indexed) {
        (1, 0) if is_new && headers == 0 => Ok(Scheme::Chained),
        (chained, indexed) if chained >= ENOUGH && chained > 2 * indexed => Ok(Scheme::Chained),
        (chained, indexed) if indexed >= ENOUGH && indexed > 2 * chained => Ok(Scheme::Indexed),
        _ => Err(Unreadable::Undecided(UNDECIDED)),
    }
}

/// An index block is enough on its own, unless it has just one number.
fn signs_of_an_index(shapes: Shapes<'_>, block: Block) -> usize {
    let is_index = shapes.looks_like_index(block, |listed| shapes.is_legal(listed));
    if is_index { shapes.listed(block).take(ENOUGH).count() } else { 0 }
}

/// The signs of chains and of index blocks in the blocks below `top`, as `shapes` numbers them.
fn signs_in_blocks(shapes: Shapes<'_>, top: Block) -> (usize, usize) {
    let blocks = || (1..top.0).map(Block);
    let mut is_listed = vec![false; shapes.limit.index()];
    let mut for_indexed = 0;
    for block in blocks() {
        let first_slot = Slot::read(shapes.sector(block), 0);
        let count = shapes.listed_count(block);
        if let Some(signs @ 1..) = count.map(|_| signs_of_an_index(shapes, block)) {
            let listed = shapes.listed(block).filter(|&listed| shapes.is_legal(listed));
            listed.for_each(|listed| is_listed[listed.index()] = true);
            for_indexed += signs;
        } else if count.is_some_and(|count| count < BLOCK_RESERVED.width / 2) {
            // An index block whose numbers are wrong.
            for_indexed += 1;
        } else {
            for_indexed +=
                usize::from(first_slot.reserved_is_zero() && shapes.is_telling(&first_slot));
        }
    }
    let has_header = |block: Block| {
        shapes.is_legal(block) && !is_listed[block.index()] && {
            let (header, data) = shapes.sector(block).split_at(BLOCK_HEADER_LEN);
            is_zero(BLOCK_RESERVED.slice(header)) && !is_blank(data)
        }
    };
    // A null slot looks like a header too, so entries after one count only if they lead to another.
    let is_chained = |block: Block| {
        let mut entries = shapes.slots(block).skip(1).filter(Slot::is_named).peekable();
        let leads_on = |slot: Slot| {
            let target = slot.first().before().before();
            target != block && has_header(target) && !shapes.bears_out(&slot)
        };
        let is_data = |slot: &Slot| {
            let is_short_text = slot.first().is_null() && (slot.mode() == 0 || slot.size() > 0);
            is_short_text || !slot.reserved_is_zero()
        };
        entries.peek().is_some_and(is_data) || entries.any(leads_on)
    };
    (blocks().filter(|&block| has_header(block) && is_chained(block)).count(), for_indexed)
}

/// A guess from the superblock and one block, which is enough to say where the volume ends.
pub(super) fn starts_like_indexed(
    bytes: &[u8],
    geometry: Geometry,
    superblock: &Superblock,
) -> bool {
    let geometry = Geometry { scheme: Scheme::Indexed, ..geometry };
    let shapes = Shapes { bytes, geometry, limit: geometry.end(bytes.len()) };
    match superblock.root.first() {
        Block::NULL => superblock.active == 0,
        first if first < Block::FIRST => true,
        first => {
            shapes.is_legal(first)
                && shapes.looks_like_index(first, |block| block < superblock.next_free)
        }
    }
}

fn signs_in_chained(volume: &chained::Volume) -> usize {
    let is_sound = |id: EntryId| volume.is_sound_chain(Owner::Entry(id));
    let has_contents =
        |id: EntryId| volume.catalog[id].size > 0 || volume.catalog.children(id).len() > 0;
    let entries = volume.catalog.ids().filter(|&id| has_contents(id) && is_sound(id)).count();
    let root = volume.record(EntryId::ROOT).chain;
    let has_root = is_sound(EntryId::ROOT) || root.len > 0 && volume.is_tidy(root.first);
    let is_all_owned = volume.limit == volume.superblock.next_free
        && volume.limit >= Block::FIRST
        && volume.unowned_count() == 0;
    let has_free_list = volume.free.end == End::Null || volume.free.len > 0;
    entries + counters(has_root && has_free_list, [volume.count_agrees(), is_all_owned])
}

fn signs_in_indexed(volume: &indexed::Volume) -> usize {
    let entries =
        volume.catalog.ids().filter(|&id| volume.needed(id) > 0 && volume.is_sound(id)).count();
    let is_all_owned = volume.limit == volume.superblock.next_free && volume.unowned_count() == 0;
    let leads_somewhere = volume.is_sound(EntryId::ROOT) && volume.free.end == End::Null;
    entries + counters(leads_somewhere, [volume.count_agrees(), is_all_owned])
}

/// The counters that `add_up` are signs if the superblock `leads_somewhere` in that reading.
fn counters(leads_somewhere: bool, add_up: [bool; 2]) -> usize {
    add_up.into_iter().filter(|&adds_up| adds_up && leads_somewhere).count()
}
