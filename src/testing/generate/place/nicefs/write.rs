//! Turns an allotment into bytes.

use std::ops::Range;

use super::super::canvas::Canvas;
use super::super::outline::{Item, Outline, ROOT};
use super::super::{Endian, Footprint, Placed, Unplaceable};
use super::allotment::{Allotment, Block, Occupant};
use super::{
    NEXT_BLOCK, NUMBER, block_header, entry, first_block, is_indexed, is_slotted, sector_size,
    superblock,
};
use crate::base::dialect::Dialect;
use crate::base::tree::Kind;
use crate::testing::generate::{Placement, Quirk};

/// The boot sector and the superblock.
const LEADING_SECTORS: usize = 2;

pub(super) fn image(
    outline: Outline<'_>,
    allotment: &Allotment,
    dialect: &Dialect,
    placement: &Placement,
) -> Result<Placed, Unplaceable> {
    let sector = sector_size(dialect);
    let sectors = LEADING_SECTORS + allotment.next_free.0 - first_block(dialect) + placement.spare;
    let mut writer = Writer {
        canvas: Canvas::new(sectors * sector, Endian::Big, placement)?,
        footprints: vec![Footprint::default(); outline.items.len()],
        items: &outline.items,
        allotment,
        sector,
        dialect,
        placement,
        suspect: allotment.suspect || placement.has(Quirk::ReservedSet),
    };
    writer.superblock();
    writer.link(&allotment.free);
    for item in 0..outline.items.len() {
        writer.data(item);
        writer.index(item);
    }
    let free = allotment.free.iter().map(|&block| writer.bytes_of(block)).collect();
    let Writer { canvas, footprints, suspect, .. } = writer;
    Ok(Placed {
        image: canvas.bytes,
        footprints: outline.into_footprints(footprints),
        free,
        suspect,
    })
}

/// What a pointer to the start of `chain` holds.
fn head(chain: &[Block]) -> usize {
    chain.first().map_or(0, |block| block.0)
}

struct Writer<'a> {
    canvas: Canvas,
    footprints: Vec<Footprint>,
    items: &'a [Item<'a>],
    allotment: &'a Allotment,
    sector: usize,
    dialect: &'a Dialect,
    placement: &'a Placement,
    suspect: bool,
}

impl Writer<'_> {
    fn bytes_of(&self, Block(number): Block) -> Range<usize> {
        let start = (LEADING_SECTORS + number - first_block(self.dialect)) * self.sector;
        start..start + self.sector
    }

    fn reserved(&mut self, range: Range<usize>) {
        self.canvas.reserved(range, self.placement.has(Quirk::ReservedSet));
    }

    fn superblock(&mut self) {
        let at = self.sector;
        let in_use: usize =
            self.allotment.storage.iter().map(|it| it.data.len() + it.index.len()).sum();
        let also_counted = if is_indexed(self.dialect) { 0 } else { LEADING_SECTORS };
        self.canvas.copy(at, b"NiceFS1\0");
        self.canvas.set(at, superblock::NEXT_FREE_BLOCK, self.allotment.next_free.0);
        self.canvas.set(at, superblock::FREE_LIST, head(&self.allotment.free));
        self.canvas.set(at, superblock::ACTIVE_BLOCK_COUNT, also_counted + in_use);
        let root = at + superblock::ROOT_ENTRY;
        self.entry(root, ROOT);
        self.canvas.idle(root..root + entry::NAME_BYTES);
        if is_indexed(self.dialect) {
            self.reserved(root + entry::BYTES..2 * at);
        }
    }

    fn link(&mut self, chain: &[Block]) {
        for (place, &block) in chain.iter().enumerate() {
            self.canvas.set(self.bytes_of(block).start, NEXT_BLOCK, head(&chain[place + 1..]));
        }
    }

    fn data(&mut self, number: usize) {
        let (item, storage, header) =
            (&self.items[number], &self.allotment.storage[number], block_header(self.dialect));
        let mut pieces = item.data.chunks(self.sector - header);
        let mut occupants = storage.slots.iter().copied();
        if header > 0 {
            self.link(&storage.data);
        }
        for &block in &storage.data {
            let bytes = self.bytes_of(block);
            let body = bytes.start + header;
            if header > 0 {
                self.reserved(bytes.start + NEXT_BLOCK.end()..body);
            }
            if item.kind != Kind::Directory {
                self.canvas.copy(body, pieces.next().unwrap_or_default());
            } else if header == 0 && occupants.len() == 0 {
                self.canvas.zero(bytes.clone());
            } else {
                for at in (body..bytes.end).step_by(entry::BYTES) {
                    self.slot(at, occupants.next().unwrap_or(Occupant::Nobody));
                }
            }
            self.footprints[number].extents.push(bytes);
        }
    }

    fn index(&mut self, number: usize) {
        let storage = &self.allotment.storage[number];
        let per_index = (self.sector - NUMBER.offset) / NUMBER.width;
        let mut numbers: Vec<usize> = storage.data.iter().map(|block| block.0).collect();
        // A number that is in use, and one that no block has. Neither can be a spare block.
        if self.placement.has(Quirk::StrayPointers) {
            numbers.extend([head(&storage.index), self.allotment.next_free.0]);
            self.suspect |= storage.data.len() < storage.index.len() * per_index;
        }
        let mut lists = numbers.chunks(per_index);
        for &block in &storage.index {
            let bytes = self.bytes_of(block);
            self.canvas.zero(bytes.clone());
            for (place, &listed) in lists.next().unwrap_or_default().iter().enumerate() {
                self.canvas.set(bytes.start, NUMBER.nth(place), listed);
            }
            self.footprints[number].indexes.push(bytes);
        }
        self.link(&storage.index);
    }

    fn slot(&mut self, at: usize, occupant: Occupant) {
        self.canvas.zero(at..at + entry::BYTES);
        match occupant {
            Occupant::Nobody => self.canvas.idle(at + entry::NAME_BYTES..at + entry::BYTES),
            Occupant::Entry(number) => self.entry(at, number),
            Occupant::Stale => self.canvas.copy(at, b"stale-slot"),
        }
    }

    fn entry(&mut self, at: usize, number: usize) {
        let (item, storage) = (&self.items[number], &self.allotment.storage[number]);
        let indexed = is_indexed(self.dialect);
        let size = match item.kind {
            Kind::Directory if indexed => {
                storage.slots.iter().filter(|&&it| it != Occupant::Stale).count()
            }
            Kind::Directory if is_slotted(self.dialect) => 0,
            Kind::Directory => item.children.len(),
            _ => item.data.len(),
        };
        let mode = item.mode | if item.kind == Kind::Directory { entry::DIRECTORY } else { 0 };
        self.canvas.copy(at, item.path.name());
        self.canvas.set(at, entry::MODE_AND_SIZE, mode << entry::SIZE_BITS | size);
        self.canvas.set(
            at,
            entry::FIRST_BLOCK,
            head(if indexed { &storage.index } else { &storage.data }),
        );
        self.reserved(at + entry::FIRST_BLOCK.end()..at + entry::BYTES);
        self.footprints[number].entry = at;
    }
}
