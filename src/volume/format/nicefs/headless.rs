//! Weighs a design and a sector size without the superblock, in one pass over the blocks.
//!
//! Each block is read as entries for as long as that pays. A file speaks for the reading if it leads
//! to blocks of its own that fit its size, and against it if not. No tree is needed for that, so
//! directories that have lost their root still bear each other out.

use foldhash::HashSet;

use super::indexed::Shapes;
use super::layout::{BLOCK_RESERVED, Block, Geometry, NAME, Scheme, Slot};
use crate::volume::format::chance::{self, Files};
use crate::volume::fs::bytes::{is_zero, written_len};
use crate::volume::fs::weights::{FAULT, LEADS_TO_DATA, NONSENSE, UNUSUAL};
use crate::volume::fs::{Bits, names};

/// Which blocks a reading has accounted for.
pub(super) struct Taken(Vec<bool>);

impl Taken {
    /// The next `count` of `blocks`, unless one is missing or has been taken. Those before it stay
    /// taken, so that no block is walked twice.
    pub fn take(
        &mut self,
        blocks: impl Iterator<Item = Block>,
        count: usize,
    ) -> Option<Vec<Block>> {
        let is_new = |block: &Block| {
            self.0.get_mut(block.index()).is_some_and(|it| !std::mem::replace(it, true))
        };
        Some(Vec::from_iter(blocks.take(count).take_while(is_new))).filter(|it| it.len() == count)
    }
}

/// The cost against [`chance`]. `data_of` takes the data blocks of a file, if they fit its size.
pub(super) fn cost(
    bytes: &[u8],
    geometry: Geometry,
    first: Block,
    data_of: impl Fn(&Slot, &mut Taken) -> Option<Vec<Block>>,
) -> Bits {
    let end = geometry.end(bytes.len());
    let (files, mut taken) = (Files::of(bytes), Taken(vec![false; end.index()]));
    let (shapes, mut subdirectories) = (Shapes { bytes, geometry, limit: end }, HashSet::default());
    let mut of_entry = |slot: Slot| {
        let name = stored_name(&slot);
        let untidy = UNUSUAL.when(!slot.reserved_is_zero());
        let named = chance::of_name(name);
        // Noise is dismissed without a look at where it leads.
        if named > Bits::ZERO && untidy > Bits::ZERO {
            return NONSENSE;
        }
        let says_nothing = named.max(Bits::ZERO) + untidy;
        if slot.is_directory() && says_nothing == Bits::ZERO && shapes.is_legal(slot.first()) {
            subdirectories.extend(match geometry.scheme {
                Scheme::Chained => Some(slot.first()),
                Scheme::Indexed => shapes.listed(slot.first()).next(),
            });
        }
        if slot.is_directory() || slot.size() == 0 {
            return says_nothing;
        }
        let has_name = names::flaw(slot.name(&mut Default::default())).is_none();
        let Some(data) = has_name.then(|| data_of(&slot, &mut taken)).flatten() else {
            return FAULT;
        };
        let pieces = Vec::from_iter(data.iter().map(|&block| geometry.payload(block)));
        let has_untidy_start = geometry.scheme == Scheme::Chained
            && !is_zero(BLOCK_RESERVED.slice(&bytes[geometry.sector(slot.first())]));
        files.cost(name, slot.size() as usize, &pieces).map_or(says_nothing, |contents| {
            contents + named + untidy + UNUSUAL.when(has_untidy_start)
        })
    };
    let (mut tables, mut misses) = (Vec::new(), 0);
    for block in (first.0..end.0).map(Block) {
        let slots = geometry.slots(block).map(|it| Slot::read(bytes, it)).enumerate();
        let named = slots.filter(|(_, slot)| slot.is_named());
        let looks_the_part = named.clone().next().is_some_and(|(_, slot)| is_tidy_file(&slot));
        // Old data may follow the entries, so the block ends where it is cheapest.
        let sums = named.scan((Bits::ZERO, 0), |(sum, next), (place, slot)| {
            (*sum < FAULT * 2).then_some(())?;
            // Only a deletion leaves a gap between entries, but padding always does.
            *sum += of_entry(slot) + UNUSUAL.when(place != *next);
            *next = place + 1;
            Some(*sum)
        });
        let cost = sums.fold(Bits::ZERO, Bits::min) + Bits::one_of(block.index());
        match cost < Bits::ZERO {
            true => tables.push((block, cost)),
            false => misses += usize::from(looks_the_part),
        }
    }
    // In a list of records, the blocks that read as entries are also those that they lead to.
    // That is a fault in the directory and in the file.
    let own = |(block, cost): (Block, Bits)| match taken.take([block].into_iter(), 1) {
        Some(_) => cost + LEADS_TO_DATA.when(subdirectories.contains(&block)),
        None => FAULT * 2,
    };
    let gain: Bits = tables.into_iter().map(own).sum();
    // Where many records look like entries, some fit by chance. The others have to be called faults.
    let total = gain + FAULT * misses;
    let Some(top) = taken.0.iter().rposition(|&it| it).filter(|_| total < Bits::ZERO) else {
        return Bits::ZERO;
    };
    let others = (first.0..top as u16).map(Block).filter(|block| !taken.0[block.index()]);
    let unexplained = others.map(|block| written_len(&bytes[geometry.payload(block)])).sum();
    total + chance::of_the_rest(unexplained, &bytes[geometry.sector(Block(top as u16)).end..])
}

/// With any NULs inside it, which speak against it.
fn stored_name(slot: &Slot) -> &[u8] {
    let stored = NAME.slice(&slot.0);
    &stored[..stored.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

fn is_tidy_file(slot: &Slot) -> bool {
    slot.reserved_is_zero()
        && !slot.is_directory()
        && slot.size() > 0
        && !slot.first().is_null()
        && chance::of_name(stored_name(slot)) < Bits::ZERO
}
