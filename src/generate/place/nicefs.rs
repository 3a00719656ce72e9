//! Lays out NiceFS images.

use std::ops::Range;

use fastrand::Rng;

use super::canvas::Canvas;
use super::outline::{Item, Outline, ROOT};
use super::{Endian, Placed, Site, Slot, Unplaceable, spread};
use crate::dialect::Dialect;
use crate::generate::dialects::Key;
use crate::generate::{Generator, Placement, Quirk, Shape};
use crate::tree::{Kind, Tree};

/// The fields of the superblock, which is sector 2.
pub(crate) mod superblock {
    use super::Slot;

    pub const NEXT_FREE_BLOCK: Slot = Slot::new(8, 2);
    pub const FREE_LIST: Slot = Slot::new(10, 2);
    pub const ACTIVE_BLOCK_COUNT: Slot = Slot::new(12, 2);
    pub const ROOT_ENTRY: usize = 14;
}

/// The fields of a directory entry. The name comes first.
pub(crate) mod entry {
    use super::Slot;

    pub const NAME_BYTES: usize = 16;
    pub const MODE_AND_SIZE: Slot = Slot::new(16, 3);
    pub const FIRST_BLOCK: Slot = Slot::new(19, 2);
    pub const BYTES: usize = 32;
    pub const SIZE_BITS: usize = 20;
    pub const DIRECTORY: usize = 8;
}

pub(crate) const NEXT_BLOCK: Slot = Slot::new(0, 2);
pub(crate) const BLOCK_HEADER: usize = 32;
pub(crate) const FIRST_DATA_BLOCK: usize = 3;
pub(crate) const LAST_BLOCK: usize = 65534;

/// As many as `mkfs.nicefs -F 10` sets aside.
const RESERVED_RUN: usize = 7;

pub(crate) struct Nicefs;

pub(crate) fn sector_size(dialect: &Dialect) -> usize {
    super::sector_size(dialect, 64..=4096)
}

pub(crate) fn is_slotted(dialect: &Dialect) -> bool {
    dialect.get("revision") == Some("slotted")
}

impl Generator for Nicefs {
    fn name(&self) -> &'static str {
        "nicefs"
    }

    fn keys(&self) -> &'static [Key] {
        const SECTOR_SIZES: &[&str] =
            &["512", "64", "128", "256", "512", "128", "1024", "2048", "4096"];
        &[
            Key { name: "sector-size", values: SECTOR_SIZES, stated: false },
            Key { name: "revision", values: &["counted", "counted", "slotted"], stated: false },
        ]
    }

    fn shape(&self, dialect: &Dialect) -> Shape {
        let block = sector_size(dialect) - BLOCK_HEADER;
        Shape {
            longest_name: entry::NAME_BYTES,
            utf8_names: false,
            largest_file: (1 << entry::SIZE_BITS) - 1,
            largest_mode: 7,
            most_entries: usize::MAX,
            directories: true,
            links: false,
            block,
            entries_per_block: Some(block / entry::BYTES),
        }
    }

    fn endian(&self, _: &Dialect) -> Endian {
        Endian::Big
    }

    fn quirks(&self) -> &'static [Quirk] {
        &[Quirk::ReservedSet, Quirk::SpareBlock, Quirk::ReservedRun, Quirk::StaleSlots]
    }

    fn place(
        &self,
        tree: &Tree,
        dialect: &Dialect,
        placement: &Placement,
    ) -> Result<Placed, Unplaceable> {
        let mut rng = Rng::with_seed(placement.seed);
        let outline = Outline::new(tree, &self.shape(dialect), placement, &mut rng)?;
        let plan = Plan::new(&outline, dialect, placement, &mut rng)?;
        let sector = sector_size(dialect);
        let sectors = plan.next_free.0 - 1 + placement.spare;
        let mut writer = Writer {
            canvas: Canvas::new(sectors * sector, self.endian(dialect), placement)?,
            sites: vec![Site::default(); outline.items.len()],
            items: &outline.items,
            plan: &plan,
            sector,
            slotted: is_slotted(dialect),
            reserved_set: placement.has(Quirk::ReservedSet),
        };
        writer.superblock();
        writer.link(&plan.free);
        (0..outline.items.len()).for_each(|item| writer.chain(item));
        let free = plan.free.iter().map(|&block| writer.bytes_of(block)).collect();
        let Writer { canvas, sites, reserved_set, .. } = writer;
        let sites = outline.into_sites(sites);
        Ok(Placed { image: canvas.bytes, sites, free, suspect: plan.suspect || reserved_set })
    }
}

/// The number of a sector, from 1.
#[derive(Clone, Copy)]
struct Block(usize);

/// What a pointer to the start of `chain` holds.
fn head(chain: &[Block]) -> usize {
    chain.first().map_or(0, |block| block.0)
}

#[derive(Clone, Copy)]
enum Occupant {
    Nobody,
    Entry(usize),
    /// What is left of an entry that a smaller size has dropped.
    Stale,
}

/// Which blocks and slots hold what.
struct Plan {
    /// For each item; a file has none.
    slots: Vec<Vec<Occupant>>,
    chains: Vec<Vec<Block>>,
    free: Vec<Block>,
    next_free: Block,
    suspect: bool,
}

impl Plan {
    fn new(
        outline: &Outline<'_>,
        dialect: &Dialect,
        placement: &Placement,
        rng: &mut Rng,
    ) -> Result<Self, Unplaceable> {
        let payload = sector_size(dialect) - BLOCK_HEADER;
        let reserves = placement.has(Quirk::ReservedRun);
        let (mut all_slots, mut lengths, mut suspect) = (Vec::new(), Vec::new(), reserves);
        for item in &outline.items {
            let mut slots = Vec::new();
            if item.kind == Kind::Directory {
                let spread = spread::slots(&item.children, placement.holes, usize::MAX, rng);
                slots.extend(
                    spread.iter().map(|slot| slot.map_or(Occupant::Nobody, Occupant::Entry)),
                );
            }
            let counts = !is_slotted(dialect) && !item.children.is_empty();
            let stale = counts && placement.has(Quirk::StaleSlots);
            slots.extend(stale.then_some(Occupant::Stale));
            let ends_on_border = item.kind == Kind::File && item.data.len().is_multiple_of(payload);
            let spare = ends_on_border && placement.has(Quirk::SpareBlock);
            let bytes = item.data.len() + slots.len() * entry::BYTES;
            lengths.push(bytes.div_ceil(payload) + usize::from(spare));
            all_slots.push(slots);
            suspect |= stale || spare;
        }

        let deal = spread::sectors(&lengths, &outline.order, placement, rng);
        let first = FIRST_DATA_BLOCK + if reserves { RESERVED_RUN } else { 0 };
        let next_free = Block(first + deal.total);
        if next_free.0 > LAST_BLOCK + 1 {
            return Err(Unplaceable(format!("it would need block {}", next_free.0 - 1)));
        }
        let numbered = |dealt: &[usize]| dealt.iter().map(|index| Block(first + index)).collect();
        let chains = deal.chains.iter().map(|chain| numbered(chain)).collect();
        let mut free: Vec<Block> = numbered(&deal.free);
        placement.free_list.arrange(&mut free, rng);
        Ok(Self { slots: all_slots, chains, free, next_free, suspect })
    }
}

struct Writer<'a> {
    canvas: Canvas,
    sites: Vec<Site>,
    items: &'a [Item<'a>],
    plan: &'a Plan,
    sector: usize,
    slotted: bool,
    reserved_set: bool,
}

impl Writer<'_> {
    fn bytes_of(&self, Block(number): Block) -> Range<usize> {
        (number - 1) * self.sector..number * self.sector
    }

    fn superblock(&mut self) {
        let at = self.sector;
        let in_use: usize = self.plan.chains.iter().map(Vec::len).sum();
        self.canvas.copy(at, b"NiceFS1\0");
        self.canvas.set(at, superblock::NEXT_FREE_BLOCK, self.plan.next_free.0);
        self.canvas.set(at, superblock::FREE_LIST, head(&self.plan.free));
        self.canvas.set(at, superblock::ACTIVE_BLOCK_COUNT, 2 + in_use);
        let root = at + superblock::ROOT_ENTRY;
        self.entry(root, ROOT);
        self.canvas.idle(root..root + entry::NAME_BYTES);
    }

    fn link(&mut self, chain: &[Block]) {
        for (index, &block) in chain.iter().enumerate() {
            self.canvas.set(self.bytes_of(block).start, NEXT_BLOCK, head(&chain[index + 1..]));
        }
    }

    fn chain(&mut self, number: usize) {
        let (item, plan) = (&self.items[number], self.plan);
        let mut pieces = item.data.chunks(self.sector - BLOCK_HEADER);
        let mut occupants = plan.slots[number].iter().copied();
        self.link(&plan.chains[number]);
        for &block in &plan.chains[number] {
            let bytes = self.bytes_of(block);
            let body = bytes.start + BLOCK_HEADER;
            self.canvas.reserved(bytes.start + NEXT_BLOCK.end()..body, self.reserved_set);
            if item.kind == Kind::Directory {
                for at in (body..bytes.end).step_by(entry::BYTES) {
                    self.slot(at, occupants.next().unwrap_or(Occupant::Nobody));
                }
            } else {
                self.canvas.copy(body, pieces.next().unwrap_or_default());
            }
            self.sites[number].extents.push(bytes);
        }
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
        let item = &self.items[number];
        let (mode, size) = match item.kind {
            Kind::Directory if self.slotted => (item.mode | entry::DIRECTORY, 0),
            Kind::Directory => (item.mode | entry::DIRECTORY, item.children.len()),
            _ => (item.mode, item.data.len()),
        };
        self.canvas.copy(at, item.path.name());
        self.canvas.set(at, entry::MODE_AND_SIZE, mode << entry::SIZE_BITS | size);
        self.canvas.set(at, entry::FIRST_BLOCK, head(&self.plan.chains[number]));
        self.canvas.reserved(at + entry::FIRST_BLOCK.end()..at + entry::BYTES, self.reserved_set);
        self.sites[number].entry = at;
    }
}
