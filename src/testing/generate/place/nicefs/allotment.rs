//! Decides which blocks and slots hold what.

use fastrand::Rng;

use super::super::outline::{Item, Outline};
use super::super::{Obstacle, Unplaceable, spread};
use super::{LAST_BLOCK, entry, first_block, is_slotted};
use crate::base::dialect::Dialect;
use crate::base::tree::Kind;
use crate::testing::generate::{Placement, Quirk, Shape};

/// As many as `mkfs.nicefs -F 10` sets aside.
const RESERVED_RUN: usize = 7;

/// The number of a block.
#[derive(Clone, Copy)]
pub(super) struct Block(pub usize);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occupant {
    Nobody,
    Entry(usize),
    /// What is left of an entry that a smaller size has dropped.
    Stale,
}

/// What one item is stored in.
#[derive(Default)]
pub(super) struct Storage {
    /// A file has none.
    pub slots: Vec<Occupant>,
    pub data: Vec<Block>,
    pub index: Vec<Block>,
}

/// Which blocks and slots hold what.
pub(super) struct Allotment {
    /// By item.
    pub storage: Vec<Storage>,
    pub free: Vec<Block>,
    pub next_free: Block,
    pub suspect: bool,
}

impl Allotment {
    pub fn new(
        outline: &Outline<'_>,
        shape: &Shape,
        dialect: &Dialect,
        placement: &Placement,
        rng: &mut Rng,
    ) -> Result<Self, Unplaceable> {
        let reserves = placement.has(Quirk::ReservedRun);
        let has_spare_indexes = placement.spare_indexes && shape.blocks_per_index.is_some();
        let (mut storage, mut data_blocks, mut suspect) = (Vec::new(), Vec::new(), reserves);
        for item in &outline.items {
            let slots = slots_of(item, dialect, placement, rng);
            let ends_on_border =
                item.kind == Kind::File && item.data.len().is_multiple_of(shape.block);
            let is_spare_a_quirk = ends_on_border && placement.has(Quirk::SpareBlock);
            let spare = is_spare_a_quirk || has_spare_indexes && item.kind == Kind::Directory;
            let bytes = item.data.len() + slots.len() * entry::BYTES;
            data_blocks.push(bytes.div_ceil(shape.block) + usize::from(spare));
            suspect |= is_spare_a_quirk || slots.contains(&Occupant::Stale);
            storage.push(Storage { slots, ..Storage::default() });
        }
        let length = |&data: &usize| shape.with_index(data) + usize::from(has_spare_indexes);
        let lengths: Vec<usize> = data_blocks.iter().map(length).collect();

        let deal = spread::sectors(&lengths, &outline.order, placement, rng);
        let first = first_block(dialect) + if reserves { RESERVED_RUN } else { 0 };
        let next_free = Block(first + deal.total);
        if next_free.0 > LAST_BLOCK + 1 {
            return Err(Obstacle::NoSuchBlock(next_free.0 - 1).into());
        }
        for ((storage, dealt), data) in storage.iter_mut().zip(&deal.chains).zip(data_blocks) {
            // Each index block comes just before the blocks that it lists.
            for (place, sector) in dealt.iter().enumerate() {
                let starts_a_list =
                    shape.blocks_per_index.is_some_and(|it| place.is_multiple_of(it + 1));
                let is_index = starts_a_list || storage.data.len() == data;
                (if is_index { &mut storage.index } else { &mut storage.data })
                    .push(Block(first + sector));
            }
        }
        let mut free: Vec<Block> = deal.free.iter().map(|sector| Block(first + sector)).collect();
        placement.free_list.arrange(&mut free, rng);
        Ok(Self { storage, free, next_free, suspect })
    }
}

fn slots_of(
    item: &Item<'_>,
    dialect: &Dialect,
    placement: &Placement,
    rng: &mut Rng,
) -> Vec<Occupant> {
    if item.kind != Kind::Directory {
        return Vec::new();
    }
    let spread = spread::slots(&item.children, placement.holes, usize::MAX, rng);
    let slots = spread.into_iter().map(|slot| slot.map_or(Occupant::Nobody, Occupant::Entry));
    let counts = !is_slotted(dialect) && !item.children.is_empty();
    slots.chain((counts && placement.has(Quirk::StaleSlots)).then_some(Occupant::Stale)).collect()
}
