//! The ways to read a superblock.
//!
//! Each of the ten struct layouts reads other numbers from the same bytes. A guess is a layout, a
//! sector size and a place for the table. It is intact if the superblock agrees with it, and
//! damaged if one number would have to be wrong.

use super::dialect::{self, DEFAULT_MAGIC, SECTOR_SIZES};
use super::layout::{Geometry, INODES, Inode, Layout, Lba, MAX_SECTORS, POINTERS, Superblock};
use super::read::Partition;
use crate::base::dialect::Dialect;
use crate::volume::fs::ScanOptions;
use crate::volume::fs::bytes::until_nul;

/// How many spare sectors a table may have, and still be found from its end.
const MOST_SPARE: u64 = 16;
/// How far what wiped the superblock may have reached.
const NEAR_THE_START: usize = 32 << 10;

/// One way to read a superblock.
#[derive(Clone, Copy)]
pub(super) struct Guess {
    pub geometry: Geometry,
    pub superblock: Superblock,
}

impl Guess {
    /// How many numbers must be wrong for this reading to be right.
    fn faults(&self) -> usize {
        let Self { geometry, superblock } = self;
        let (least, size) = (geometry.table_end().0, superblock.part_size);
        let sound_size = (least..=MAX_SECTORS).contains(&size);
        let most = if sound_size { size } else { least };
        usize::from(superblock.sector_size != geometry.sector_len as u64)
            + usize::from(superblock.inode_start != geometry.table)
            + usize::from(!(least - 1..=most).contains(&superblock.inode_end.0))
            + usize::from(!sound_size)
            + usize::from(superblock.num_inodes > INODES as u64)
    }

    /// Whether it takes both a wrong start and spare sectors for the table to be where it is guessed.
    fn is_far_fetched(&self) -> bool {
        self.superblock.inode_start != self.geometry.table
            && self.superblock.inode_end > self.geometry.table_end()
    }

    pub fn claims_no_data(&self) -> bool {
        self.superblock.part_used
            == self.geometry.superblock_sectors() + self.geometry.table_sectors()
    }

    /// The partition, not yet checked.
    pub fn read(&self, bytes: &[u8], options: &ScanOptions) -> Partition {
        Partition::read(bytes, self.geometry, self.superblock, options)
    }

    /// Whether some inode has a name and sizes that make sense, or has at least a checksum to try.
    /// That is far quicker than reading the table, which the image must have.
    pub fn shows_a_file(&self, bytes: &[u8]) -> bool {
        let Geometry { layout, sector_len, .. } = self.geometry;
        self.geometry.inodes().filter(|&offset| bytes[offset] != 0).any(|offset| {
            let inode = &bytes[offset..];
            let [size, sectors] = [&layout.size_virt, &layout.size_phys]
                .map(|field| usize::from(layout.short(field, inode)));
            sectors <= POINTERS
                && size <= sectors * sector_len
                && (size > 0 || str::from_utf8(until_nul(layout.name.slice(inode))).is_ok())
        })
    }

    /// Whether the superblock is more than chance: it has the usual magic number, the image is
    /// valid, or the rest bears it out.
    pub fn is_borne_out(&self, bytes: &[u8], options: &ScanOptions) -> bool {
        self.has_usual_magic(options) || {
            let partition = self.read(bytes, options).check(bytes);
            !partition.problems.has_errors()
                || partition.rules_out_chance(bytes, self.faults() == 0)
        }
    }

    fn has_usual_magic(&self, options: &ScanOptions) -> bool {
        self.superblock.magic == options.pins.number(dialect::MAGIC.key).unwrap_or(DEFAULT_MAGIC)
    }

    /// The same for one of many guesses, most of which a glance at the table dismisses.
    pub fn is_credible(&self, bytes: &[u8], options: &ScanOptions) -> bool {
        let geometry = self.geometry;
        let shows_data =
            || resembles_table(bytes, geometry.sector(geometry.table).start, geometry.layout);
        geometry.fits(bytes.len())
            && (!self.is_far_fetched() || self.shows_a_file(bytes))
            && (self.has_usual_magic(options) || self.claims_no_data() || shows_data())
            && self.is_borne_out(bytes, options)
    }

    fn is_possible(&self, pins: &Dialect) -> bool {
        let table = self.geometry.table.0;
        (self.geometry.superblock_sectors()..MAX_SECTORS).contains(&table)
            && pins.number(dialect::INODE_START.key).is_none_or(|pinned| pinned == table)
    }
}

/// The reading that takes the superblock at its word, in each layout that gives a `wanted` sector
/// size and number of inodes.
fn stated<'a>(
    bytes: &'a [u8],
    pins: &'a Dialect,
    wanted: impl Fn(usize, usize) -> bool,
) -> impl Iterator<Item = Guess> {
    let layouts = Layout::allowed(pins).filter(|layout| layout.superblock_len <= bytes.len());
    layouts.filter_map(move |layout| {
        let sector_len = layout.short(&layout.sector_size, bytes).into();
        wanted(sector_len, layout.int(&layout.num_inodes, bytes) as usize).then(|| {
            let superblock = Superblock::read(bytes, layout);
            let geometry = Geometry { layout, sector_len, table: superblock.inode_start };
            Guess { geometry, superblock }
        })
    })
}

fn is_allowed(sector_len: usize, pins: &Dialect) -> bool {
    sector_len.is_power_of_two() && dialect::sector_sizes(pins).any(|len| len == sector_len)
}

/// The readings in which every number of the superblock can be right.
pub(super) fn intact<'a>(bytes: &'a [u8], pins: &'a Dialect) -> impl Iterator<Item = Guess> {
    stated(bytes, pins, |sector_len, inodes| inodes <= INODES && is_allowed(sector_len, pins))
        .filter(|guess| guess.faults() == 0 && guess.is_possible(pins))
}

/// The readings in which just one number is wrong, and whose table the image has.
pub(super) fn damaged(bytes: &[u8], pins: &Dialect) -> Vec<Guess> {
    let mut guesses = Vec::new();
    let has_hope = |sector_len, inodes| inodes <= INODES || SECTOR_SIZES.contains(&sector_len);
    for Guess { geometry: as_stated, superblock } in stated(bytes, pins, has_hope) {
        let mut consider = |geometry: Geometry| {
            let guess = Guess { geometry, superblock };
            if geometry.fits(bytes.len()) && guess.faults() == 1 && guess.is_possible(pins) {
                guesses.push(guess);
            }
        };
        for sector_len in dialect::sector_sizes(pins) {
            consider(Geometry { sector_len, ..as_stated });
            if sector_len == as_stated.sector_len && superblock.inode_end.0 <= superblock.part_size
            {
                starts_for_end(superblock.inode_end, as_stated)
                    .filter(|&table| table != as_stated.table)
                    .for_each(|table| consider(Geometry { table, ..as_stated }));
            }
        }
    }
    guesses
}

/// The readings in which both ends of the table's range are wrong, and it starts one bit away or
/// where most do. There are many, so only a checksum can bear one out.
pub(super) fn doubly_damaged(bytes: &[u8], pins: &Dialect) -> Vec<Guess> {
    let legal = stated(bytes, pins, |sector_len, _| is_allowed(sector_len, pins));
    let moved = legal.flat_map(|Guess { geometry, superblock }| {
        let starts =
            geometry.layout.inode_start.one_bit_away(bytes).chain([geometry.superblock_sectors()]);
        starts.map(move |start| Guess {
            geometry: Geometry { table: Lba(start), ..geometry },
            superblock,
        })
    });
    moved
        .filter(|it| {
            it.geometry.fits(bytes.len())
                && it.is_possible(pins)
                && it.faults() == 2
                && it.shows_a_file(bytes)
        })
        .collect()
}

/// Where a table starts if `end` is exclusive, if it is inclusive, or if there are spare sectors.
fn starts_for_end(end: Lba, geometry: Geometry) -> impl Iterator<Item = Lba> {
    let exact = end.0.saturating_sub(geometry.table_sectors());
    [exact, exact + 1].into_iter().chain((exact.saturating_sub(MOST_SPARE)..exact).rev()).map(Lba)
}

/// Whether some inode of a table at `offset` has contents, and at most two that are in use are
/// absurd. Near the start of the image, what took the superblock may have taken the first inodes too.
pub(super) fn resembles_table(bytes: &[u8], offset: usize, layout: &Layout) -> bool {
    let (mut is_filled, mut absurd, mut may_be_lost) = (false, 0, offset < NEAR_THE_START);
    let inodes = bytes[offset..].chunks_exact(layout.inode_len).take(INODES);
    for inode in inodes.filter(|inode| !matches!(inode[0], 0 | 0xff)) {
        let count = usize::from(layout.short(&layout.size_phys, inode));
        if count <= POINTERS {
            let is_possible = |lba: &Lba| (1..MAX_SECTORS).contains(&lba.0);
            is_filled = is_filled
                || count > 0 && Inode::read(inode, layout, 0).sectors().iter().all(is_possible);
            may_be_lost = false;
        } else if !may_be_lost {
            absurd += 1;
            if absurd > 2 {
                return false;
            }
        }
    }
    is_filled
}
