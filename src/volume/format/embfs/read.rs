//! Reads the inode table, and settles the dialect.

use std::ops::Range;

use super::dialect::{self, Checksum, InodeCount, NameBytes, Slash, TableEnd};
use super::free_inode::{FreeInode, Table};
use super::layout::{Geometry, INODES, Inode, Lba, MAX_SECTORS, NAME_LEN, Superblock};
use crate::base::dialect::Dialect;
use crate::base::patch::Write;
use crate::base::tree::Kind;
use crate::volume::fs::bytes::until_nul;
use crate::volume::fs::names::flaw;
use crate::volume::fs::{Catalog, Choice, EntryId, Field, Problems, ScanOptions};

/// An inode in use.
#[derive(Clone, Copy, Debug)]
pub(super) struct File {
    pub id: EntryId,
    pub inode: Inode,
    /// What i_checksum should be, if the contents can be read.
    pub computed: Option<u16>,
    pub has_utf8_name: bool,
    /// Whether its sizes make sense too.
    pub is_plausible: bool,
    /// Whether nothing in it does, as in an erased sector or one full of noise.
    pub is_wrecked: bool,
}

impl File {
    pub fn is_verified(&self) -> bool {
        self.computed == Some(self.inode.checksum)
    }
}

/// How many of the inodes in use are of each kind.
#[derive(Clone, Copy, Default)]
pub(super) struct InodeCounts {
    /// With contents that satisfy the checksum or, where that is always 0, with legal pointers.
    pub witnesses: usize,
    /// The witnesses whose checksum is not one that blank bytes would give.
    pub confirmed: usize,
    /// With contents, by their sizes or by their first pointer.
    pub filled: usize,
    /// With a name and sizes that make sense.
    pub plausible: usize,
    /// With neither, and not erased.
    pub noise: usize,
}

impl InodeCounts {
    fn of(partition: &Partition) -> Self {
        let mut counts = Self::default();
        for file in &partition.files {
            let Inode { size, sector_count, pointers, .. } = file.inode;
            let has_sound_sizes = file.inode.has_sound_sizes(partition.geometry.sector_len);
            let is_witness = size > 0
                && file.is_verified()
                && (partition.checksum.is_a_check()
                    || file.inode.sectors().iter().all(|&lba| partition.is_usable(lba)));
            let is_filled = has_sound_sizes && size > 0
                || (size != 0 || sector_count != 0) && partition.is_usable(pointers[0]);
            counts.witnesses += usize::from(is_witness);
            counts.confirmed += usize::from(partition.is_confirmed(file));
            counts.filled += usize::from(is_filled);
            counts.plausible += usize::from(file.is_plausible);
            let is_erased = partition.catalog.name(file.id).starts_with(&[0xff]);
            counts.noise += usize::from(!has_sound_sizes && !file.has_utf8_name && !is_erased);
        }
        counts
    }

    /// Random bytes now and then pass for a filled inode, but then its neighbours are noise.
    pub fn filled_beyond_chance(self) -> usize {
        self.filled.saturating_sub(self.noise)
    }
}

/// An EMBFS partition as one pass found it.
#[derive(Clone)]
pub(super) struct Partition {
    /// Where things are, even if the superblock says otherwise.
    pub geometry: Geometry,
    pub superblock: Superblock,
    pub table_end: TableEnd,
    pub inode_count: InodeCount,
    pub checksum: Checksum,
    pub free_inode: FreeInode,
    pub name_bytes: NameBytes,
    pub pins: Dialect,
    pub label: Vec<u8>,
    pub image_sectors: u64,
    pub catalog: Catalog,
    pub files: Vec<File>,
    pub counts: InodeCounts,
    pub problems: Problems,
    /// What would restore a lost superblock.
    pub restoration: Vec<Write>,
}

impl Partition {
    /// Reads the table at `geometry`, as much of it as the image has. It records no problems.
    pub fn read(
        bytes: &[u8],
        geometry: Geometry,
        superblock: Superblock,
        options: &ScanOptions,
    ) -> Self {
        let (layout, pins) = (geometry.layout, &options.pins);
        let mut catalog = Catalog::with_capacity(INODES, INODES * NAME_LEN / 2);
        let mut files = Vec::with_capacity(INODES);
        let table = Table { bytes, geometry, superblock: &superblock };
        let free_inode = FreeInode::pinned(pins).flatten().unwrap_or_else(|| table.evident_rule());
        let (mut slashed, mut are_safe) = (0, true);
        for offset in geometry.inodes().filter(|&offset| {
            offset + layout.inode_len <= bytes.len() && free_inode.is_used(layout, &bytes[offset..])
        }) {
            let inode = Inode::read(bytes, layout, offset);
            let (name, flags) = (
                until_nul(layout.name.at(offset).slice(bytes)),
                layout.short(&layout.flags, &bytes[offset..]) & !free_inode.flag(),
            );
            let id =
                catalog.push(EntryId::ROOT, name, Kind::File, flags.into(), inode.len() as u64);
            let has_utf8_name = name.is_ascii() || str::from_utf8(name).is_ok();
            let is_plausible = has_utf8_name && inode.has_sound_sizes(geometry.sector_len);
            let is_wrecked = (name.is_empty()
                || !has_utf8_name && !inode.has_sound_sizes(geometry.sector_len))
                && !(1..MAX_SECTORS.min(geometry.sectors(bytes.len())))
                    .contains(&inode.pointers[0].0);
            if has_utf8_name && name.contains(&b'/') {
                slashed += 1;
                are_safe &= name.split(|&byte| byte == b'/').all(|part| flaw(part).is_none());
            }
            files.push(File { id, inode, computed: None, has_utf8_name, is_plausible, is_wrecked });
        }
        // One flipped bit can make one slash. A path in a clean image must not lead out of a directory.
        catalog.is_flat =
            Slash::pinned(pins).map_or(slashed >= 2 && are_safe, |it| it == Some(Slash::Allowed));
        let wrong_bits = |stored: u64, expected: u64| (stored ^ expected).count_ones();
        let end_misfit = |end: &TableEnd| {
            superblock.inode_end.0.saturating_add(end.shortfall()) != geometry.table_end().0
        };
        let mut partition = Self {
            geometry,
            superblock,
            table_end: TableEnd::allowed(pins)
                .min_by_key(end_misfit)
                .unwrap_or(TableEnd::Exclusive),
            inode_count: InodeCount::allowed(pins)
                .min_by_key(|count| wrong_bits(superblock.num_inodes, count.of(files.len())))
                .unwrap_or(InodeCount::Total),
            checksum: Checksum::chosen(pins),
            free_inode,
            name_bytes: NameBytes::chosen(pins),
            pins: pins.clone(),
            label: until_nul(layout.label.slice(bytes)).to_vec(),
            image_sectors: geometry.sectors(bytes.len()),
            catalog,
            files,
            counts: InodeCounts::default(),
            problems: Problems::new(options.limits.findings_per_rule),
            restoration: Vec::new(),
        };
        partition.settle_checksum(bytes, pins);
        partition.counts = InodeCounts::of(&partition);
        partition
    }

    /// Takes the kind of checksum that the fewest files fail.
    fn settle_checksum(&mut self, bytes: &[u8], pins: &Dialect) {
        let mut fewest = usize::MAX;
        let pinned = self.checksum;
        for kind in Checksum::allowed(pins).filter(|&it| it != Checksum::Ignored || it == pinned) {
            let mut sums = [None; INODES];
            let mut failures = 0;
            for (sum, File { inode, .. }) in sums.iter_mut().zip(&self.files) {
                *sum = self.compute(bytes, kind, inode);
                // A file that cannot be read still tells against checksums that are always 0.
                let expected = if kind == Checksum::Zero { Some(0) } else { *sum };
                failures += usize::from(expected != Some(inode.checksum));
                if failures == fewest {
                    break;
                }
            }
            // Without checksums, damaged files are accepted. So most files must show that there are none.
            let is_minority = kind == Checksum::Zero
                && fewest < usize::MAX
                && failures > {
                    let inodes = self.files.iter().map(|file| &file.inode);
                    inodes.filter(|inode| inode.size != 0 && inode.checksum == 0).count()
                };
            if failures < fewest && !is_minority {
                (fewest, self.checksum) = (failures, kind);
                self.files.iter_mut().zip(sums).for_each(|(file, sum)| file.computed = sum);
            }
            if fewest == 0 {
                break;
            }
        }
    }

    /// Whether `file` has contents, and a checksum that holds and that blank bytes would not give.
    pub fn is_confirmed(&self, file: &File) -> bool {
        self.checksum.is_a_check()
            && file.inode.size > 0
            && file.is_verified()
            && ![0, u16::MAX].contains(&file.inode.checksum)
    }

    /// The kind of checksum that the image follows; while no file confirms one, each that it might.
    pub fn possible_checksums(&self) -> Vec<Checksum> {
        match self.counts.witnesses > 0 || !self.checksum.is_a_check() {
            true => vec![self.checksum],
            false => Checksum::allowed(&self.pins).filter(|kind| kind.is_a_check()).collect(),
        }
    }

    /// The checksum of `inode`'s contents, if its sizes are sound and its sectors exist.
    pub fn compute(&self, bytes: &[u8], kind: Checksum, inode: &Inode) -> Option<u16> {
        let readable = inode.has_sound_sizes(self.geometry.sector_len)
            && inode.sectors().iter().all(|lba| lba.0 < self.image_sectors);
        let sectors = inode.sectors().iter().map(|&lba| &bytes[self.geometry.sector(lba)]);
        readable.then(|| match kind {
            Checksum::Ignored => inode.checksum,
            _ => kind.of(sectors, inode.len()),
        })
    }

    /// The write that corrects the checksum of `file`, whose inode or contents may have changed.
    pub fn new_checksum(&self, changed: &[u8], file: &File) -> Option<Write> {
        let layout = self.geometry.layout;
        let inode = Inode::read(changed, layout, file.inode.offset);
        let computed = self.compute(changed, self.checksum, &inode)?;
        let field = Self::field(file, layout.checksum);
        (computed != inode.checksum).then(|| field.write(changed, computed.into()))
    }

    /// The part of the dialect that says where each inode is.
    pub fn whereabouts(&self) -> Dialect {
        let place = self.geometry.layout.dialect();
        place
            .with(dialect::SECTOR_SIZE.key, self.geometry.sector_len)
            .with(dialect::INODE_START.key, self.geometry.table)
    }

    pub fn dialect(&self) -> Dialect {
        let numbers = self
            .whereabouts()
            .with(dialect::MAGIC.key, self.superblock.magic)
            .with(dialect::VERSION.key, self.superblock.version);
        let inodes = self.free_inode.noted(self.name_bytes.noted(self.slash().noted(numbers)));
        self.table_end.noted(self.inode_count.noted(self.checksum.noted(inodes)))
    }

    pub fn slash(&self) -> Slash {
        if self.catalog.is_flat { Slash::Allowed } else { Slash::Forbidden }
    }

    /// The offsets of the free inodes that `bytes` has.
    pub fn free_inodes(&self, bytes: &[u8]) -> Vec<usize> {
        let layout = self.geometry.layout;
        let whole = self.geometry.inodes().filter(|at| at + layout.inode_len <= bytes.len());
        whole.filter(|&at| !self.free_inode.is_used(layout, &bytes[at..])).collect()
    }

    /// Whether the superblock leads to the table that was read.
    pub fn is_where_stated(&self) -> bool {
        self.superblock.inode_start == self.geometry.table
            && self.superblock.sector_size == self.geometry.sector_len as u64
    }

    pub fn has_sound_size(&self) -> bool {
        (self.geometry.table_end().0..=MAX_SECTORS).contains(&self.superblock.part_size)
    }

    /// The sectors of the partition: as stated, where that is possible.
    pub fn size(&self) -> u64 {
        if self.has_sound_size() {
            self.superblock.part_size
        } else {
            self.image_sectors.min(MAX_SECTORS)
        }
    }

    /// The first LBA after the table, as stated.
    pub fn stated_table_end(&self) -> Lba {
        Lba(self.superblock.inode_end.0.saturating_add(self.table_end.shortfall()))
    }

    /// The sectors set aside for the table: as stated, where that is possible.
    pub fn table(&self) -> Range<Lba> {
        let (stated, least) = (self.stated_table_end(), self.geometry.table_end());
        self.geometry.table..if (least..=Lba(self.size())).contains(&stated) {
            stated
        } else {
            least
        }
    }

    /// Why no file may use `lba`, as the end of a sentence.
    pub fn forbids(&self, lba: Lba) -> Option<&'static str> {
        match lba.0 {
            number if number >= self.size() => Some("past the end of the partition"),
            number if number >= self.geometry.layout.lba_limit() => Some("too wide for an LBA"),
            number if number < self.geometry.superblock_sectors() => Some("in the superblock"),
            _ => self.table().contains(&lba).then_some("in the inode table"),
        }
    }

    /// Whether `lba` is a data sector that the image has.
    pub fn is_usable(&self, lba: Lba) -> bool {
        lba.0 < self.image_sectors && self.forbids(lba).is_none()
    }

    /// Each pointer in use, with its file and its index.
    pub fn pointers(&self) -> impl Iterator<Item = (&File, usize, Lba)> {
        self.files.iter().flat_map(|file| {
            file.inode.sectors().iter().enumerate().map(move |(index, &lba)| (file, index, lba))
        })
    }

    /// The usable sectors that no file has, in order.
    pub fn unowned(&self) -> impl Iterator<Item = Lba> {
        let owned: Vec<Lba> = self.pointers().map(|(.., lba)| lba).collect();
        let (table, end) = (
            self.table(),
            self.size().min(self.image_sectors).min(self.geometry.layout.lba_limit()),
        );
        let outside_table =
            (self.geometry.superblock_sectors()..table.start.0.min(end)).chain(table.end.0..end);
        outside_table.map(Lba).filter(move |lba| !owned.contains(lba))
    }

    /// What s_part_used should be.
    pub fn used_sectors(&self) -> u64 {
        let table = self.table();
        self.geometry.superblock_sectors()
            + (table.end.0 - table.start.0)
            + self.pointers().count() as u64
    }

    pub fn file(&self, id: EntryId) -> Option<&File> {
        self.files.iter().find(|file| file.id == id)
    }

    pub fn field(file: &File, field: Field) -> Field {
        field.at(file.inode.offset).of(file.id)
    }
}
