//! Judges the superblock and the inodes.

use std::fmt;

use super::dialect::{self, DEFAULT_MAGIC, DEFAULT_VERSION};
use super::free_inode::{FreeInode, Table};
use super::layout::{INODES, Lba, POINTERS};
use super::read::{File, Partition};
use super::rules;
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::text::{Count, Escaped};
use crate::volume::fs::bytes::is_zero;
use crate::volume::fs::names::NameRules;
use crate::volume::fs::{Choice, EntryId, Field, Problems};

const NAME_RULES: NameRules =
    NameRules { bad: &rules::BAD_NAME, duplicate: &rules::DUPLICATE_NAME };

const WRECKED: &str =
    "the inode is erased or holds noise: its name is not UTF-8, and its sizes are illegal";

impl Partition {
    /// Records every problem.
    pub fn check(mut self, bytes: &[u8]) -> Self {
        let problems = std::mem::take(&mut self.problems);
        let mut checker = Checker { partition: &self, problems };
        checker.identity(&self.pins);
        checker.geometry();
        checker.names();
        for file in self.files.iter().filter(|file| !file.is_wrecked) {
            checker.sizes(file);
            checker.contents(file);
        }
        checker.cross_links();
        checker.counts(bytes);
        checker.dialect();
        self.problems = checker.problems;
        self
    }
}

struct Checker<'a> {
    partition: &'a Partition,
    problems: Problems,
}

impl Checker<'_> {
    fn identity(&mut self, pins: &Dialect) {
        let (layout, superblock) = (self.partition.geometry.layout, &self.partition.superblock);
        for (field, value, key, default, note) in [
            (
                layout.magic,
                superblock.magic,
                dialect::MAGIC.key,
                DEFAULT_MAGIC,
                &rules::OTHER_MAGIC,
            ),
            (
                layout.version,
                superblock.version,
                dialect::VERSION.key,
                DEFAULT_VERSION,
                &rules::OTHER_VERSION,
            ),
        ] {
            if let Some(pinned) = pins.number(key).filter(|&pinned| pinned != value) {
                self.problems.add(
                    &rules::BAD_MAGIC,
                    field.range(),
                    None,
                    format_args!("{} is 0x{value:x}, not the pinned 0x{pinned:x}", field.name),
                );
            } else if value != default {
                self.problems.add(
                    note,
                    field.range(),
                    None,
                    format_args!("{} is 0x{value:x}; fsvet writes 0x{default:x}", field.name),
                );
            }
        }
    }

    fn geometry(&mut self) {
        let partition = self.partition;
        let (geometry, superblock) = (partition.geometry, &partition.superblock);
        let layout = geometry.layout;
        if superblock.sector_size != geometry.sector_len as u64 {
            let message = format_args!(
                "s_sector_sz is {}, but the table is found with sectors of {} bytes",
                superblock.sector_size as i16, geometry.sector_len
            );
            self.problems.add(&rules::BAD_SECTOR_SIZE, layout.sector_size.range(), None, message);
        }
        let (size, table_end) = (superblock.part_size as i32, geometry.table_end());
        if !partition.has_sound_size() {
            let message = format_args!(
                "s_part_size is {size}, but the table alone needs {table_end} sectors"
            );
            self.problems.add(&rules::BAD_PARTITION_SIZE, layout.part_size.range(), None, message);
        }
        if partition.size().max(table_end.0) > partition.image_sectors {
            let message = format_args!(
                "s_part_size is {size}, but the image has {}",
                Count(partition.image_sectors, "sector")
            );
            self.problems.add(&rules::TRUNCATED, layout.part_size.range(), None, message);
        }
        let (start, end) = (superblock.inode_start, superblock.inode_end);
        if start != geometry.table {
            let message = format_args!(
                "s_inode_start is {start}, but the table is found at {}",
                geometry.table
            );
            self.problems.add(&rules::BAD_TABLE_RANGE, layout.inode_start.range(), None, message);
        }
        let needed = Count(geometry.table_sectors(), "sector");
        if partition.table().end != partition.stated_table_end() {
            let message = format_args!(
                "s_inode_end is {end}, for a table of {needed} at {} in a partition of {size}",
                geometry.table
            );
            self.problems.add(&rules::BAD_TABLE_RANGE, layout.inode_end.range(), None, message);
        } else if partition.table().end > table_end {
            let message =
                format_args!("the table has sectors {start} to {end}, but needs {needed}");
            self.problems.add(&rules::ROOMY_TABLE, layout.inode_end.range(), None, message);
        }
    }

    fn names(&mut self) {
        let partition = self.partition;
        let place = |id: EntryId| {
            partition
                .file(id)
                .map_or(0..0, |file| Partition::field(file, partition.geometry.layout.name).range())
        };
        NAME_RULES.check(&partition.catalog, EntryId::ROOT, place, &mut self.problems);
        for file in &partition.files {
            let name = Escaped(partition.catalog.name(file.id));
            if name.0.len() > partition.name_bytes.most() {
                let message = "the name fills its field, and so has no NUL";
                self.problems.add(&rules::BAD_NAME, place(file.id), Some(file.id), message);
            }
            if file.has_utf8_name {
                continue;
            }
            let message = fmt::from_fn(|f| match file.is_wrecked {
                true => f.write_str(WRECKED),
                false => write!(f, "the name `{name}` is not UTF-8"),
            });
            self.problems.add(&rules::NAME_NOT_UTF8, place(file.id), Some(file.id), message);
        }
    }

    fn sizes(&mut self, file: &File) {
        let geometry = self.partition.geometry;
        let (layout, inode, id) = (geometry.layout, &file.inode, Some(file.id));
        let place = |field: Field| Partition::field(file, field).range();
        let (size, count) = (inode.size, inode.sectors().len());
        if count as i16 != inode.sector_count {
            let message = format_args!(
                "i_size_phys is {}; it must be from 0 to {POINTERS}",
                inode.sector_count
            );
            return self.problems.add(&rules::BAD_SIZE, place(layout.size_phys), id, message);
        }
        let sectors = Count(count as u64, "sector");
        if !inode.has_sound_sizes(geometry.sector_len) {
            let message = format_args!(
                "i_size_virt is {size}, in {sectors} of {} bytes",
                geometry.sector_len
            );
            return self.problems.add(&rules::BAD_SIZE, place(layout.size_virt), id, message);
        }
        if inode.len().div_ceil(geometry.sector_len) < count {
            self.problems.add(
                &rules::SPARE_SECTOR,
                place(layout.size_phys),
                id,
                format_args!("{sectors} for {}", Count(size as u64, "byte")),
            );
        }
        if let Some(index) = (count..POINTERS).find(|&index| inode.pointers[index] != Lba(0)) {
            let message = format_args!(
                "i_offset[{index}] is {}, but the file has {sectors}",
                inode.pointers[index]
            );
            self.problems.add(&rules::STRAY_POINTER, place(layout.pointers[index]), id, message);
        }
    }

    /// Pointers, and the checksum if they are sound.
    fn contents(&mut self, file: &File) {
        let partition = self.partition;
        let layout = partition.geometry.layout;
        let mut forbidden = file
            .inode
            .sectors()
            .iter()
            .enumerate()
            .filter_map(|(index, &lba)| Some((index, lba, partition.forbids(lba)?)))
            .peekable();
        if let (None, Some(computed)) = (forbidden.peek(), file.computed)
            && !file.is_verified()
        {
            let stored = file.inode.checksum;
            let hint = match (stored ^ computed).count_ones() {
                1 => "\nthey differ in one bit, so the checksum itself may be what is damaged",
                _ => "\na 16-bit checksum can show damaged data, but is too weak to correct it",
            };
            let message = format_args!(
                "i_checksum is 0x{stored:04x}, but the contents give 0x{computed:04x}{hint}"
            );
            self.problems.add(
                &rules::CHECKSUM_MISMATCH,
                Partition::field(file, layout.checksum).range(),
                Some(file.id),
                message,
            );
        }
        for (index, lba, why) in forbidden {
            let place = Partition::field(file, layout.pointers[index]).range();
            self.problems.add(
                &rules::LBA_OUT_OF_RANGE,
                place,
                Some(file.id),
                format_args!("i_offset[{index}] is {lba}, which is {why}"),
            );
        }
    }

    /// Of the users of one sector, the first whose checksum holds is taken for its owner.
    fn cross_links(&mut self) {
        let partition = self.partition;
        // Sectors that differ in their low bits are different.
        let mut seen = 0_u128;
        let is_new = |(.., lba): (_, _, Lba)| {
            let bit = 1 << (lba.0 % u64::from(u128::BITS));
            seen ^= bit;
            seen & bit != 0
        };
        if partition.pointers().all(is_new) {
            return;
        }
        let mut uses: Vec<_> =
            partition.pointers().filter(|&(.., lba)| partition.forbids(lba).is_none()).collect();
        uses.order_by_key(|&(file, _, lba)| (lba, !file.is_verified()));
        for same in uses.chunk_by(|a, b| a.2 == b.2) {
            for &(file, index, lba) in &same[1..] {
                let place =
                    Partition::field(file, partition.geometry.layout.pointers[index]).range();
                let owner = partition.catalog.path(same[0].0.id);
                self.problems.add(
                    &rules::CROSS_LINK,
                    place,
                    Some(file.id),
                    format_args!("i_offset[{index}] is {lba}, which {owner} uses already"),
                );
            }
        }
    }

    fn counts(&mut self, bytes: &[u8]) {
        let partition = self.partition;
        let (layout, superblock) = (partition.geometry.layout, &partition.superblock);
        let used = partition.files.len();
        if superblock.num_inodes != partition.inode_count.of(used) {
            let message = format_args!(
                "s_num_inodes is {}, with {used} of {INODES} inodes in use",
                superblock.num_inodes as i32
            );
            self.problems.add(&rules::INODE_COUNT, layout.num_inodes.range(), None, message);
        }
        // Whether the spare sectors of a roomy table count as used is anybody's guess.
        let expected = partition.used_sectors();
        let spare = partition.table().end.0 - partition.geometry.table_end().0;
        if superblock.part_used != expected && superblock.part_used != expected - spare {
            let hint = fmt::from_fn(|f| {
                let table = Table { bytes, geometry: partition.geometry, superblock };
                let is_open = FreeInode::pinned(&partition.pins).is_none();
                table.suiting_flags().take(is_open.into()).try_for_each(|flag| {
                    let pin = flag.noted(Dialect::new());
                    write!(
                        f,
                        "\nit is right with --dialect {pin}, if a flag marks your inodes as used"
                    )
                })
            });
            let message = format_args!(
                "s_part_used is {}, but {expected} sectors are in use{hint}",
                superblock.part_used as i32
            );
            self.problems.add(&rules::USED_COUNT, layout.part_used.range(), None, message);
        }
        if !is_zero(layout.reserved.slice(bytes)) {
            self.problems.add(
                &rules::RESERVED_BYTES,
                layout.reserved.range(),
                None,
                "s_reserved is not zero",
            );
        }
    }

    fn dialect(&mut self) {
        let partition = self.partition;
        let layout = partition.geometry.layout;
        self.note(layout.order, layout.num_inodes);
        self.note(layout.width, layout.inode_start);
        self.note(layout.packing, layout.num_inodes);
        self.note(partition.table_end, layout.inode_end);
        self.note(partition.inode_count, layout.num_inodes);
        self.note(partition.free_inode, layout.num_inodes);
        if let Some(file) = partition.files.first() {
            self.note(partition.slash(), Partition::field(file, layout.name));
            self.note(partition.checksum, Partition::field(file, layout.checksum));
        }
    }

    fn note<C: Choice>(&mut self, choice: C, field: Field) {
        if choice != C::ALL[0] {
            let message = format_args!(
                "the image follows the dialect {}={} ({})",
                C::SETTING.key,
                choice.word(),
                C::SETTING.help
            );
            self.problems.add(&rules::DIALECT, field.range(), None, message);
        }
    }
}
