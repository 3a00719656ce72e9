//! Lays out esromfs images.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use super::canvas::Canvas;
use super::outline::{Item, Outline, ROOT};
use super::{Endian, Footprint, Placed, Slot, Unplaceable};
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Tree};
use crate::testing::generate::dialects::Key;
use crate::testing::generate::{Gaps, Generator, Placement, Quirk, Shape};

/// The fields of the header.
pub(crate) mod header {
    use super::Slot;

    pub const MAGIC: Slot = Slot::new(0, 4);
    pub const BYTE_ORDER: Slot = Slot::new(4, 1);
    pub const VERSION: Slot = Slot::new(5, 1);
    pub const SIZE: Slot = Slot::new(6, 4);
    pub const ROOT_SIZE: Slot = Slot::new(10, 4);
    pub const ROOT_ADDRESS: Slot = Slot::new(14, 4);
    pub const LABEL_LENGTH: Slot = Slot::new(18, 1);
    pub const LABEL: usize = 19;
}

/// The fields of a directory entry.
pub(crate) mod entry {
    use super::Slot;

    pub const TYPE: Slot = Slot::new(0, 1);
    pub const SIZE: Slot = Slot::new(1, 4);
    pub const ADDRESS: Slot = Slot::new(5, 4);
    pub const ATTRIBUTES: Slot = Slot::new(9, 1);
    pub const NAME_LENGTH: Slot = Slot::new(10, 1);
    pub const NAME: usize = 11;
}

/// The number of entries, at the start of a directory.
pub(crate) const COUNT: Slot = Slot::new(0, 4);

const MAGIC: u64 = 0x322f_8f3b;
const LONGEST_NAME: usize = 255;

pub(crate) struct Esromfs;

impl Generator for Esromfs {
    fn name(&self) -> &'static str {
        "esromfs"
    }

    fn keys(&self) -> &'static [Key] {
        &[
            Key { name: "endian", values: &["little", "big"], stated: true },
            Key { name: "magic-order", values: &["little", "little", "swapped"], stated: false },
            Key { name: "dir-size", values: &["bytes", "bytes", "body", "entries"], stated: false },
        ]
    }

    /// Only a big-endian image can have its magic swapped.
    fn reconcile(&self, drawn: Dialect, pins: &Dialect) -> Dialect {
        match (Endian::of(&drawn), pins.get("magic-order"), pins.get("endian")) {
            (Endian::Little, Some("swapped"), None) => drawn.with("endian", "big"),
            (Endian::Little, None, _) => drawn.with("magic-order", "little"),
            _ => drawn,
        }
    }

    fn shape(&self, _: &Dialect) -> Shape {
        Shape {
            longest_name: LONGEST_NAME,
            utf8_names: false,
            largest_file: u32::MAX as usize,
            largest_mode: 1,
            most_entries: usize::MAX,
            directories: true,
            links: true,
            block: 256,
            entries_per_block: None,
            blocks_per_index: None,
        }
    }

    fn quirks(&self) -> &'static [Quirk] {
        use Quirk::*;
        &[ReservedSet, SharedExtents, SharedEmptyDirectories, TrailingNul]
    }

    fn place(
        &self,
        tree: &Tree,
        dialect: &Dialect,
        placement: &Placement,
    ) -> Result<Placed, Unplaceable> {
        let mut rng = Rng::with_seed(placement.seed);
        let outline = Outline::new(tree, &self.shape(dialect), placement, &mut rng)?;
        let allotment = Allotment::new(&outline, placement, &mut rng);
        let mut writer = Writer {
            canvas: Canvas::new(allotment.size, Endian::of(dialect), placement)?,
            footprints: vec![Footprint::default(); outline.items.len()],
            suspect: allotment.shares,
            items: &outline.items,
            allotment,
            dialect,
            placement,
        };
        writer.header();
        (0..outline.items.len()).for_each(|item| writer.extent(item));
        let Writer { canvas, footprints, suspect, .. } = writer;
        let footprints = outline.into_footprints(footprints);
        Ok(Placed { image: canvas.bytes, footprints, free: Vec::new(), suspect })
    }
}

/// Where each item's extent goes.
struct Allotment {
    extents: Vec<Range<usize>>,
    size: usize,
    shares: bool,
}

impl Allotment {
    fn new(outline: &Outline<'_>, placement: &Placement, rng: &mut Rng) -> Self {
        let mut end = header::LABEL + placement.label(LONGEST_NAME).len() + placement.skip;
        let mut extents = vec![0..0; outline.items.len()];
        let mut shares = false;
        let mut first_with: BTreeMap<&[u8], usize> = BTreeMap::new();
        for &number in &outline.order {
            let item = &outline.items[number];
            let length = extent_length(item, &outline.items, placement);
            if length == 0 {
                continue;
            }
            let may_share = match item.kind {
                Kind::Directory => {
                    item.children.is_empty() && placement.has(Quirk::SharedEmptyDirectories)
                }
                _ => placement.has(Quirk::SharedExtents),
            };
            let first =
                if may_share { *first_with.entry(item.data).or_insert(number) } else { number };
            if first != number {
                extents[number] = extents[first].clone();
                shares = true;
                continue;
            }
            let start = match placement.gaps {
                Gaps::None => end,
                Gaps::Aligned(alignment) => end.next_multiple_of(alignment.max(1)),
                Gaps::UpTo(most) => end + rng.usize(..=most),
            };
            end = start + length;
            extents[number] = start..end;
        }
        Self { extents, size: end + placement.spare, shares }
    }
}

fn extent_length(item: &Item<'_>, items: &[Item<'_>], placement: &Placement) -> usize {
    let entry_length = |&child: &usize| entry::NAME + name_length(&items[child], placement);
    match item.kind {
        Kind::Directory => COUNT.width + item.children.iter().map(entry_length).sum::<usize>(),
        _ => item.data.len(),
    }
}

fn name_length(item: &Item<'_>, placement: &Placement) -> usize {
    (item.path.name().len() + usize::from(placement.has(Quirk::TrailingNul))).min(LONGEST_NAME)
}

/// What the size field of a directory holds, given its extent's length and its entries.
fn directory_size(dialect: &Dialect, bytes: usize, entries: usize) -> usize {
    match dialect.get("dir-size") {
        Some("body") => bytes - COUNT.width,
        Some("entries") => entries,
        _ => bytes,
    }
}

struct Writer<'a> {
    canvas: Canvas,
    footprints: Vec<Footprint>,
    suspect: bool,
    items: &'a [Item<'a>],
    allotment: Allotment,
    dialect: &'a Dialect,
    placement: &'a Placement,
}

impl Writer<'_> {
    fn header(&mut self) {
        let endian = Endian::of(self.dialect);
        let swapped = self.dialect.get("magic-order") == Some("swapped");
        let magic_order = if swapped { endian } else { Endian::Little };
        header::MAGIC.store(&mut self.canvas.bytes, magic_order, MAGIC);
        let label = self.placement.label(LONGEST_NAME);
        self.canvas.set(0, header::BYTE_ORDER, usize::from(endian == Endian::Big));
        self.canvas.set(0, header::VERSION, 0);
        self.canvas.set(0, header::SIZE, self.allotment.size);
        self.canvas.set(0, header::ROOT_SIZE, self.stated_size(ROOT));
        self.canvas.set(0, header::ROOT_ADDRESS, self.allotment.extents[ROOT].start);
        self.canvas.set(0, header::LABEL_LENGTH, label.len());
        self.canvas.copy(header::LABEL, label);
    }

    fn stated_size(&self, number: usize) -> usize {
        let (item, bytes) = (&self.items[number], self.allotment.extents[number].len());
        match item.kind {
            Kind::Directory => directory_size(self.dialect, bytes, item.children.len()),
            _ => bytes,
        }
    }

    fn extent(&mut self, number: usize) {
        let (item, extent) = (&self.items[number], self.allotment.extents[number].clone());
        if item.kind == Kind::Directory {
            self.canvas.set(extent.start, COUNT, item.children.len());
            let mut at = extent.start + COUNT.width;
            for &child in &item.children {
                at = self.entry(at, child);
            }
        } else {
            self.canvas.copy(extent.start, item.data);
        }
        self.footprints[number].extents.extend(Some(extent).filter(|extent| !extent.is_empty()));
    }

    /// Writes the entry of item `number`, and returns where the next one goes.
    fn entry(&mut self, at: usize, number: usize) -> usize {
        let item = &self.items[number];
        let (name, stored) = (item.path.name(), name_length(item, self.placement));
        let reserved = if self.placement.has(Quirk::ReservedSet) { 0xfe } else { 0 };
        let kind = match item.kind {
            Kind::File => 0,
            Kind::Directory => 1,
            Kind::Link => 2,
        };
        let end = at + entry::NAME + stored;
        self.canvas.zero(at..end);
        self.canvas.set(at, entry::TYPE, kind);
        self.canvas.set(at, entry::SIZE, self.stated_size(number));
        self.canvas.set(at, entry::ADDRESS, self.allotment.extents[number].start);
        if self.allotment.extents[number].is_empty() {
            self.canvas.idle(at + entry::ADDRESS.offset..at + entry::ADDRESS.end());
        }
        self.canvas.set(at, entry::ATTRIBUTES, item.mode | reserved);
        self.canvas.set(at, entry::NAME_LENGTH, stored);
        self.canvas.copy(at + entry::NAME, name);
        self.suspect |= reserved != 0 || stored > name.len();
        self.footprints[number].entry = at;
        end
    }
}
