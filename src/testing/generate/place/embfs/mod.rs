//! Lays out EMBFS images.

mod layout;

use std::ops::Range;

use fastrand::Rng;

pub(crate) use layout::{INODES, Layout, NAME_BYTES, POINTERS};

use super::canvas::Canvas;
use super::outline::{Item, Outline, ROOT};
use super::{Endian, Footprint, Obstacle, Placed, Unplaceable, spread};
use crate::base::dialect::Dialect;
use crate::base::tree::Tree;
use crate::testing::generate::dialects::Key;
use crate::testing::generate::{Generator, Placement, Position, Quirk, Shape};

/// With one sector more, an inclusive end would pass for an exclusive one.
const ROOMY_TABLE_EXCESS: usize = 2;

pub(crate) struct Embfs;

impl Generator for Embfs {
    fn name(&self) -> &'static str {
        "embfs"
    }

    fn keys(&self) -> &'static [Key] {
        const SECTOR_SIZES: &[&str] =
            &["512", "128", "256", "512", "128", "256", "1024", "2048", "4096", "8192", "16384"];
        const CHECKSUMS: &[&str] = &[
            "low",
            "low",
            "low",
            "low",
            "low",
            "low",
            "high",
            "sectors",
            "high-sectors",
            "xor",
            "uninverted",
            "zero",
        ];
        const FREE_INODES: &[&str] = &["name", "name", "name", "name", "erased", "acl"];
        &[
            Key { name: "endian", values: &["little", "big"], stated: false },
            Key { name: "lba", values: &["28", "48"], stated: false },
            Key { name: "layout", values: &["natural", "packed", "i386"], stated: false },
            Key { name: "magic", values: &["19781", "19781", "19781", "61371"], stated: false },
            Key { name: "version", values: &["1", "1", "1", "256"], stated: false },
            Key { name: "sector-size", values: SECTOR_SIZES, stated: true },
            Key { name: "inode-end", values: &["exclusive", "inclusive"], stated: false },
            Key { name: "inode-count", values: &["total", "total", "used"], stated: false },
            Key { name: "checksum", values: CHECKSUMS, stated: false },
            Key { name: "free-inode", values: FREE_INODES, stated: false },
            Key { name: "name-bytes", values: &["128"], stated: false },
            Key { name: "slash", values: &["forbidden"], stated: false },
        ]
    }

    fn guesses(&self) -> &'static [(&'static str, &'static [&'static str])] {
        // Bits 1 to 8 come last, since all files may well have the same permissions.
        const FLAGS: &[&str] = &[
            "flag15", "flag14", "flag13", "flag12", "flag11", "flag10", "flag9", "flag0", "flag1",
            "flag2", "flag3", "flag4", "flag5", "flag6", "flag7", "flag8",
        ];
        &[
            ("name-bytes", &["127"]),
            ("slash", &["allowed"]),
            ("inode-start", &["1", "2", "3", "4", "8"]),
            ("free-inode", FLAGS),
            ("checksum", &["ignored"]),
        ]
    }

    /// The i386 layout only exists with 48-bit LBAs.
    fn reconcile(&self, drawn: Dialect, pins: &Dialect) -> Dialect {
        match (drawn.get("layout"), pins.get("lba"), pins.get("layout")) {
            (Some("i386"), None, _) => drawn.with("lba", 48),
            (Some("i386"), Some("28"), None) => drawn.with("layout", "natural"),
            _ => drawn,
        }
    }

    fn shape(&self, dialect: &Dialect) -> Shape {
        let sector = Layout::of(dialect).sector;
        Shape {
            longest_name: dialect.number("name-bytes").map_or(NAME_BYTES, |most| most as usize),
            utf8_names: true,
            largest_file: (POINTERS * sector).min(32767),
            largest_mode: 0xffff,
            most_entries: INODES,
            directories: false,
            links: false,
            block: sector,
            entries_per_block: None,
            blocks_per_index: None,
        }
    }

    fn quirks(&self) -> &'static [Quirk] {
        use Quirk::*;
        &[ReservedSet, SpareBlock, RoomyTable, StrayPointers, UsedInBytes]
    }

    fn place(
        &self,
        tree: &Tree,
        dialect: &Dialect,
        placement: &Placement,
    ) -> Result<Placed, Unplaceable> {
        let mut rng = Rng::with_seed(placement.seed);
        let layout = Layout::of(dialect);
        let outline = Outline::new(tree, &self.shape(dialect), placement, &mut rng)?;
        let allotment = Allotment::new(&outline, &layout, dialect, placement, &mut rng)?;
        let size = allotment.sectors.saturating_mul(layout.sector);
        let mut writer = Writer {
            canvas: Canvas::new(size, Endian::of(dialect), placement)?,
            suspect: [Quirk::ReservedSet, Quirk::RoomyTable, Quirk::UsedInBytes]
                .into_iter()
                .any(|quirk| placement.has(quirk)),
            layout,
            dialect,
            placement,
        };
        writer.superblock(&allotment, tree.len());
        let footprints = writer.table(&allotment, &outline, &mut rng);
        let free = allotment.free.iter().map(|&lba| writer.bytes_of(lba)).collect();
        let footprints = outline.into_footprints(footprints);
        Ok(Placed { image: writer.canvas.bytes, footprints, free, suspect: writer.suspect })
    }
}

/// The number of a sector, from 0.
#[derive(Clone, Copy)]
struct Lba(usize);

/// Which sectors hold what.
struct Allotment {
    table: Range<usize>,
    chains: Vec<Vec<Lba>>,
    free: Vec<Lba>,
    sectors: usize,
}

impl Allotment {
    fn new(
        outline: &Outline<'_>,
        layout: &Layout,
        dialect: &Dialect,
        placement: &Placement,
        rng: &mut Rng,
    ) -> Result<Self, Unplaceable> {
        let extra = usize::from(placement.has(Quirk::SpareBlock));
        let length =
            |item: &Item<'_>| (item.data.len().div_ceil(layout.sector) + extra).min(POINTERS);
        let mut lengths: Vec<usize> = outline.items.iter().map(length).collect();
        lengths[ROOT] = 0;
        let deal = spread::sectors(&lengths, &outline.order, placement, rng);

        let first = layout.superblock_sectors();
        let start = match (dialect.number("inode-start"), placement.root) {
            (Some(pinned), _) => pinned.min(u32::MAX.into()) as usize,
            (None, Position::First) => first,
            (None, position) => {
                first + placement.skip + position.among(deal.total - placement.skip)
            }
        };
        if start < first {
            return Err(Obstacle::TableInSuperblock(start).into());
        }
        let excess = if placement.has(Quirk::RoomyTable) { ROOMY_TABLE_EXCESS } else { 0 };
        let table = start..start + layout.table_sectors() + excess;
        let around_table = |dealt: &[usize]| -> Vec<Lba> {
            let lba = |lba| Lba(if lba < start { lba } else { lba + table.len() });
            dealt.iter().map(|index| lba(first + index)).collect()
        };
        Ok(Self {
            chains: deal.chains.iter().map(|chain| around_table(chain)).collect(),
            free: around_table(&deal.free),
            sectors: (first + deal.total + table.len()).max(table.end) + placement.spare,
            table,
        })
    }
}

struct Writer<'a> {
    canvas: Canvas,
    suspect: bool,
    layout: Layout,
    dialect: &'a Dialect,
    placement: &'a Placement,
}

impl Writer<'_> {
    fn bytes_of(&self, Lba(lba): Lba) -> Range<usize> {
        lba * self.layout.sector..(lba + 1) * self.layout.sector
    }

    fn superblock(&mut self, allotment: &Allotment, files: usize) {
        let Self { canvas, layout, dialect, placement, .. } = self;
        let fields = &layout.superblock;
        let in_files: usize = allotment.chains.iter().map(Vec::len).sum();
        let used = layout.superblock_sectors() + allotment.table.len() + in_files;
        let unit = if placement.has(Quirk::UsedInBytes) { layout.sector } else { 1 };
        let counts_used = dialect.get("inode-count") == Some("used");
        let inclusive = dialect.get("inode-end") == Some("inclusive");
        canvas.set(0, fields.magic, dialect.number("magic").unwrap_or(0x4d45) as usize);
        canvas.set(0, fields.num_inodes, if counts_used { files } else { INODES });
        canvas.set(0, fields.part_size, allotment.sectors);
        canvas.set(0, fields.part_used, used * unit);
        canvas.set(0, fields.version, dialect.number("version").unwrap_or(1) as usize);
        canvas.set(0, fields.sector_size, layout.sector);
        canvas.set(0, fields.inode_start, allotment.table.start);
        canvas.set(0, fields.inode_end, allotment.table.end - usize::from(inclusive));
        canvas.zero(fields.label.clone());
        canvas.copy(fields.label.start, placement.label(fields.label.len()));
        canvas.reserved(fields.reserved.clone(), placement.has(Quirk::ReservedSet));
    }

    fn table(
        &mut self,
        allotment: &Allotment,
        outline: &Outline<'_>,
        rng: &mut Rng,
    ) -> Vec<Footprint> {
        let files = &outline.items[ROOT].children;
        let mut slots = spread::slots(files, self.placement.holes, INODES - files.len(), rng);
        slots.resize(INODES, None);
        let (start, size) =
            (self.bytes_of(Lba(allotment.table.start)).start, self.layout.inode.size);
        let mut footprints = vec![Footprint::default(); outline.items.len()];
        footprints[ROOT].extents.push(start..start + INODES * size);
        for (at, slot) in (start..).step_by(size).zip(slots) {
            match slot {
                Some(file) => {
                    footprints[file] = self.file(at, &outline.items[file], &allotment.chains[file])
                }
                None => self.free_inode(at..at + size),
            }
        }
        footprints
    }

    fn free_inode(&mut self, place: Range<usize>) {
        self.name(place.start, b"", place.len());
        let inode = &mut self.canvas.bytes[place];
        if self.dialect.get("free-inode") == Some("erased") && !self.placement.fill_idle_fields {
            inode.fill(0xff);
        }
        self.layout.inode.mark(inode, false, self.dialect);
    }

    /// Writes `name`, and a NUL if `room` allows. The rest of `room` means nothing.
    fn name(&mut self, at: usize, name: &[u8], room: usize) {
        self.canvas.idle(at..at + room);
        self.canvas.zero(at..at + room.min(name.len() + 1));
        self.canvas.copy(at, name);
    }

    fn file(&mut self, at: usize, item: &Item<'_>, chain: &[Lba]) -> Footprint {
        let fields = self.layout.inode.clone();
        let extents: Vec<_> = chain.iter().map(|&lba| self.bytes_of(lba)).collect();
        for (extent, piece) in extents.iter().zip(item.data.chunks(self.layout.sector)) {
            self.canvas.copy(extent.start, piece);
        }
        let stray = self.placement.has(Quirk::StrayPointers) && chain.len() < POINTERS;
        for index in 0..POINTERS {
            let lba = chain.get(index).map_or(if stray { 0x0bad + index } else { 0 }, |lba| lba.0);
            self.canvas.set(at, fields.pointer.nth(index), lba);
        }
        self.name(at, item.path.name(), NAME_BYTES);
        self.canvas.set(at, fields.size_virt, item.data.len());
        self.canvas.set(at, fields.size_phys, chain.len());
        self.canvas.set(at, fields.checksum, self.checksum(item.data, &extents) as usize);
        self.canvas.set(at, fields.flags, item.mode);
        self.canvas.idle(at + fields.acls.start..at + fields.acls.end);
        fields.mark(&mut self.canvas.bytes[at..], true, self.dialect);
        self.suspect |= stray || chain.len() > item.data.len().div_ceil(self.layout.sector);
        Footprint { entry: at, extents, ..Footprint::default() }
    }

    fn checksum(&self, data: &[u8], sectors: &[Range<usize>]) -> u32 {
        let of_sectors = || {
            let mut hasher = crc32fast::Hasher::new();
            sectors.iter().for_each(|sector| hasher.update(&self.canvas.bytes[sector.clone()]));
            hasher.finalize()
        };
        match self.dialect.get("checksum") {
            Some("zero") => 0,
            Some("high") => crc32fast::hash(data) >> 16,
            Some("xor") => (crc32fast::hash(data) >> 16) ^ (crc32fast::hash(data) & 0xffff),
            Some("uninverted") => !crc32fast::hash(data) & 0xffff,
            Some("sectors") => of_sectors() & 0xffff,
            Some("high-sectors") => of_sectors() >> 16,
            _ => crc32fast::hash(data) & 0xffff,
        }
    }
}
